"""The estimated errors of recovered signals, each worked out when it is first needed."""

from typing import Any

from graphrecover.caching import cached_property
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.arrays import Floats
from graphrecover.model.problem import Problem
from graphrecover.model.signal import Signal
from graphrecover.statistics.calibration import doubt, warn_if_in_doubt
from graphrecover.statistics.holdouts import Holdouts, plan_holdouts
from graphrecover.statistics.intervals import Posterior, Widths, widths_from_balls
from graphrecover.statistics.leave_out import (
    HeldOut,
    LeaveOut,
    clearly_helps,
    predict_held_out,
    summarize,
    warn_if_unhelpful,
)

Fitted = tuple[Signal, float, Floats]  # a signal, its γ, and f(γ) on its problem's nodes

_POSTERIOR_SOLVES = 30  # its loose draws, in tight solves, for the choice of a solver


class ErrorBars:
    """Leave-out errors and intervals, for several signals. Set-ups are too large to keep."""

    def __init__(
        self, fits: list[Fitted], names: list[Any] | None, solver: LinearSolver | None
    ) -> None:
        members: dict[Problem, list[int]] = {}
        for j, (signal, _, _) in enumerate(fits):
            members.setdefault(signal.problem, []).append(j)
        self._groups = [
            _Group(problem, {j: fits[j] for j in own}, solver) for problem, own in members.items()
        ]
        self._names, self._count = names, len(fits)
        self._owes_a_check = False

    def check_that_the_graph_helps(self) -> None:
        """Warn if it does not. Where a quick look shows that it does, the folds can wait."""
        self._owes_a_check = all(group.clearly_helps() for group in self._groups)
        if not self._owes_a_check:
            warn_if_unhelpful(self._leave_out, self._names)

    def leave_out(self) -> list[LeaveOut | None]:
        if self._owes_a_check:
            warn_if_unhelpful(self._leave_out, self._names)
        self._warn_if_in_doubt("the leave-out error")
        return self._leave_out

    def half_widths(self, level: float) -> list[Floats]:
        widths = {j: own for group in self._groups for j, own in group.widths.items()}
        halves = [widths[j].at(level) for j in range(self._count)]
        self._warn_if_in_doubt("the intervals")
        return halves

    @cached_property
    def _leave_out(self) -> list[LeaveOut | None]:
        found = {
            j: summarize(group.holdouts, held.errors, held.mean_errors, held.entry)
            for group in self._groups
            for j, held in group.held_out.items()
        }
        return [found.get(j) for j in range(self._count)]

    def _warn_if_in_doubt(self, estimate: str) -> None:
        for group in self._groups:
            if doubt(group.holdouts):
                names = [repr(self._names[j]) for j in group.fits] if self._names else []
                warn_if_in_doubt(
                    group.holdouts, estimate + (f" of {', '.join(names)}" if names else "")
                )


class _Group:
    """The signals that were measured at the same nodes, and so share folds and set-ups."""

    def __init__(
        self, problem: Problem, fits: dict[int, Fitted], solver: LinearSolver | None
    ) -> None:
        self._problem, self.fits, self._solver = problem, fits, solver

    def clearly_helps(self) -> bool:
        return clearly_helps(self._problem, [signal for signal, _, _ in self.fits.values()])

    @cached_property
    def holdouts(self) -> Holdouts:
        problem = self._problem
        with guarded():
            return plan_holdouts(problem.laplacian, problem.labeled, problem.component)

    @cached_property
    def held_out(self) -> dict[int, HeldOut]:
        if not self.holdouts.folds:
            return {}
        pairs = [(signal, gamma) for signal, gamma, _ in self.fits.values()]
        with guarded():
            found = predict_held_out(self._workspace(1), self.holdouts, pairs)
        return dict(zip(self.fits, found, strict=True))

    @cached_property
    def widths(self) -> dict[int, Widths]:
        holdouts = self.holdouts
        if not holdouts.scattered:
            return {
                j: widths_from_balls(self._problem, gamma, holdouts, self.held_out[j])
                for j, (_, gamma, _) in self.fits.items()
            }
        with guarded():
            workspace, singles = self._workspace(_POSTERIOR_SOLVES), holdouts.one_at_a_time()
            gammas = sorted({gamma for _, gamma, _ in self.fits.values()})
            posteriors = {gamma: Posterior(workspace, gamma) for gamma in gammas}
            return {
                j: posteriors[gamma].widths(signal, values, singles, holdouts.node_distance)
                for j, (signal, gamma, values) in self.fits.items()
            }

    def _workspace(self, solves: float) -> Workspace:
        return Workspace(self._problem, self._solver, solves * len(self.fits), Ledger())
