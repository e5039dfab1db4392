"""The estimated errors of recovered signals, each worked out when it is first needed."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.caching import cached_property
from graphrecover.errors import InputError
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.signal import Signal
from graphrecover.proofs.search.roots import log_ratio, root
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.field.fitter import Chosen, Fitter
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.recover.call import Column
from graphrecover.validation.calibration import doubt, labels_needed, warn_of_doubt
from graphrecover.validation.cross_validation import (
    STANDARD_ERRORS,
    HeldOut,
    LeaveOut,
    cross_validate,
    warn_if_unhelpful,
)
from graphrecover.validation.holdouts import Holdouts, plan_holdouts

_FOLD_TOLERANCES = 1e-3, 0.02  # for a fold's solve: as a rule, and where the errors are large
_LARGE_ERROR = 0.5  # of the labels' own deviation
_FOLD_SOLVES = 0.5  # such a solve, beside a tight one
# Beyond these multiples of the problem's unit, γ no longer changes the intervals, and the variances
# would lose their digits.
_GAMMA_RANGE = 1e-7, 1e6
# A quick look must explain this share of the variance, beyond doubt: an error 5% below the mean's.
_SCREENED_GAIN = 0.1
_SHARE_TOLERANCE = 1e-3  # in the sum of the labels' shares
_FEWEST_SCREENED = 30  # labels, below which their standard error means little


class Assessment:
    """Leave-out errors and intervals, for several signals. Set-ups are too large to keep."""

    def __init__(
        self, columns: list[Column], names: list[Any] | None, solver: LinearSolver | None
    ) -> None:
        members: dict[Problem, dict[int, Column]] = {}
        for j, column in enumerate(columns):
            members.setdefault(column.signal.problem, {})[j] = column
        self._groups = [_Group(problem, own, solver) for problem, own in members.items()]
        self._names, self._columns = names, columns
        self._owes_a_check = False

    def check_that_the_graph_helps(self, workspace: Workspace | None) -> None:
        """Warn if it does not. Where a quick look shows that it does, the folds can wait.

        Args:
            workspace: That of the only signal, whose set-up then serves the folds.
        """
        self._owes_a_check = all(map(_clearly_helps, self._columns))
        if not self._owes_a_check:
            self._leave_out = self._held_out(workspace)
            warn_if_unhelpful(self._leave_out, self._names)

    def leave_out(self) -> list[LeaveOut | None]:
        if self._owes_a_check:
            warn_if_unhelpful(self._leave_out, self._names)
        self._warn_if_in_doubt("the leave-out error", lambda group: doubt(group.holdouts))
        return self._leave_out

    def half_widths(self, level: float) -> list[Floats]:
        fields, halves = {j: own for group in self._groups for j, own in group.fields.items()}, []
        for field in map(fields.__getitem__, range(len(self._columns))):
            bars = field.latent.bars
            if bars.labels < labels_needed(level):
                raise InputError(
                    f"A {level:g} interval needs at least {labels_needed(level):,} labels that "
                    f"share a component with another; there are {bars.labels:,}. Add labels, or "
                    "lower the level."
                )
            places = Places(*field.effects(None, field.domain.problem.size))
            low, high = field.predict(places).interval(level)
            halves.append((high - low) / 2)
        self._warn_if_in_doubt("the intervals", _Group.doubt_of_intervals)
        return halves

    @cached_property
    def _leave_out(self) -> list[LeaveOut | None]:
        return self._held_out(None)

    def _held_out(self, workspace: Workspace | None) -> list[LeaveOut | None]:
        found = {j: own for group in self._groups for j, own in group.leave_out(workspace).items()}
        return [found.get(j) for j in range(len(self._columns))]

    def _warn_if_in_doubt(self, estimate: str, why: Callable[["_Group"], str | None]) -> None:
        for group in self._groups:
            names = [repr(self._names[j]) for j in sorted(group.columns)] if self._names else []
            warn_of_doubt(why(group), estimate + (f" of {', '.join(names)}" if names else ""))


class _Group:
    """The signals that were measured at the same nodes, and so share folds and set-ups."""

    def __init__(
        self, problem: Problem, columns: dict[int, Column], solver: LinearSolver | None
    ) -> None:
        self._problem, self._solver = problem, solver
        self.columns = dict(sorted(columns.items(), key=lambda item: item[1].gamma))

    def doubt_of_intervals(self) -> str | None:
        """It depends only on where the labels lie, so any signal will tell."""
        return next(iter(self.fields.values())).solution.doubt

    @cached_property
    def holdouts(self) -> Holdouts:
        with guarded():
            return plan_holdouts(self._problem)

    def leave_out(self, made: Workspace | None) -> dict[int, LeaveOut]:
        """By loose solves, which on a large graph cost far less than the variances of `fields`."""
        problem, holdouts = self._problem, self.holdouts
        workspace = made or Workspace(problem, self._solver, len(self.columns), Ledger())

        def errors(rest: Problem, hidden: Mask) -> dict[int, Floats]:
            fold, found = workspace.like(rest, _FOLD_SOLVES * len(self.columns)), {}
            for j, column in self.columns.items():
                measured = column.signal.measured
                known = Signal(rest, measured[~hidden])
                # A start from the full fit would hold the hidden labels, which a loose solve keeps.
                field = known.restore(fold.rough_fit(known.labels, column.gamma, tolerances[j]))
                found[j] = measured[hidden] - field[problem.positions[hidden]]
            return found

        with guarded():
            tolerances = {j: _fold_tolerance(column) for j, column in self.columns.items()}
            folds = cross_validate(holdouts, problem, errors)
        found = {}
        for j, column in self.columns.items():
            if held := HeldOut.of(holdouts, problem, [fold[j] for fold in folds]):
                found[j] = held.summary(held.errors, held.of_the_mean(column.signal.measured))
        return found

    @cached_property
    def fields(self) -> dict[int, Field]:
        """The fits of `fill`, with no stiffness and at each signal's γ."""
        problem, settings, found = self._problem, Settings(0.0, solver=self._solver), {}
        nodes, scales = problem.positions, problem.weights**-0.5
        with guarded():
            fitter = Fitter(Domain(problem, None), 0.0, self._solver, Ledger())
            fitter.holdouts = self.holdouts
            low, high = (fitter.problem.unit * end for end in _GAMMA_RANGE)
            for j, column in self.columns.items():
                chosen = Chosen({"stiffness": 0.0}, min(max(column.gamma, low), high))
                measured = column.signal.measured
                labels = Labels(nodes, nodes, measured - measured[0], scales)
                found[j] = Field.by(fitter, labels, settings, chosen)
                if fitter.earlier is None or fitter.earlier.model.gamma != chosen.gamma:
                    fitter.earlier = replace(found[j].latent)  # a copy, which alone gets a factor
        return found


def _quick_errors(column: Column) -> Floats:
    """Rough leave-one-out errors on the signal's scale, with no solve; NaN if there is no trace.

    A label's error is its gap over the share of it that the fit leaves. As in generalized
    cross-validation (Craven and Wahba, 1979), equally precise labels get equal shares, which
    overstates mere noise; and the shares add up to the trace.
    """
    signal, problem, trace = column.signal, column.signal.problem, column.trace
    gaps = problem.restrict(column.values)[problem.labeled] - signal.means
    precision = problem.precision / problem.precision.mean()

    def shortfall(pull: float) -> float:
        return log_ratio(trace, float(np.sum(1 / (1 + pull * precision))))

    pull = root(shortfall, len(gaps) / trace - 1, 0.0, math.inf, _SHARE_TOLERANCE)
    errors: Floats = gaps / signal.scale * (1 + pull * precision)
    return errors


def _clearly_helps(column: Column) -> bool:
    squares = column.signal.labels**2
    gains = squares - _quick_errors(column) ** 2
    assured = gains.mean() - STANDARD_ERRORS * gains.std() / math.sqrt(len(gains))
    return len(gains) >= _FEWEST_SCREENED and bool(assured >= _SCREENED_GAIN * squares.mean())


def _fold_tolerance(column: Column) -> float:
    """One that is far below the error that is being measured."""
    tight, loose = _FOLD_TOLERANCES
    is_rough = np.std(_quick_errors(column)) > _LARGE_ERROR * np.std(column.signal.labels)
    return loose if is_rough else tight
