"""A fitted field: what `fill` and `interpolate` share, over a problem's nodes and plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Mask
from graphrecover.gmrf.model import Model
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.posterior import BLOCK
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.spde import Operators
from graphrecover.gmrf.weights import settled, weight_range
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem
from graphrecover.validation.calibration import warn_if_in_doubt
from graphrecover.validation.cross_validation import HeldOut, LeaveOut
from graphrecover.validation.distances import Space
from graphrecover.validation.error_bars import ErrorBars
from graphrecover.validation.holdouts import Holdouts, plan_holdouts
from graphrecover.validation.outliers import GROSS, SUSPECT, find_outliers
from graphrecover.validation.selection import Request, select

# Each fold of balls costs a factorization. There are as many as add up to this many nodes, within
# these limits.
_FOLD_NODES, _FEWEST_FOLDS, _MOST_FOLDS = 200_000, 3, 20
# Up to this range of the edge weights, a given stiffness gets exactly the model that it names.
_EXACT_RANGE = 1e6
# The first round also drops the outliers' neighbours, the second takes those back and finds the
# outliers that were masked, and the third seldom changes anything.
_ROBUST_ROUNDS = 3
_BLOCK_ENTRIES = 4_000_000  # in the right-hand sides that are solved at once


@dataclass(frozen=True)
class Prediction:
    """Estimates at some places, in the user's units.

    Attributes:
        std: The deviation of the true value.
        fresh: The model's deviation of a fresh measurement, over s.
        scales, shapes: As in `bars`, at these places.
        unknown: The deviation of an effect that the model cannot see.
    """

    values: Floats
    std: Floats
    fresh: Floats
    scales: Floats
    shapes: Floats
    unknown: Floats | float
    bars: ErrorBars

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The ends of intervals that should hold a share `level` of fresh measurements."""
        half = self.fresh * self.bars.factors(level, self.scales, self.shapes)
        half = np.hypot(half, self.bars.student(level) * self.unknown)
        return self.values - half, self.values + half


@dataclass(frozen=True)
class Field:
    """A model with its error bars, in the user's units.

    Attributes:
        residuals: Each measurement less its prediction from the other nodes' labels, or NaN.
        outliers: The measurements that a robust fit dropped; or else those that are grossly wrong.
        leave_out: The error at hold-outs that resemble the gaps, without dropped measurements.
        centre, unit: The model sees (value − centre) / unit.
        solver: The one that the user named, if any.
    """

    model: Model
    bars: ErrorBars
    residuals: Floats
    outliers: Mask
    leave_out: LeaveOut | None
    centre: float
    unit: float
    solver: LinearSolver | None

    @property
    def coefficients(self) -> Floats:
        """One for each column of the design."""
        return self.unit * self.model.posterior.coefficients

    @property
    def trend(self) -> Floats:
        """The matrix that takes a row of the design to its effect, and then to its uncertainty."""
        posterior = self.model.posterior
        return np.column_stack([posterior.coefficients, posterior.trend_root])

    def predict(
        self,
        trend: Floats,
        rows: sp.csr_array | None = None,
        *,
        shares: sp.csr_array | None = None,
        extra: Floats | float = 0.0,
        unknown: Floats | float = 0.0,
    ) -> Prediction:
        """Estimates at the nodes, or at points between them.

        Args:
            trend: The design at each place, times `trend`.
            rows: For each point, weights on the nodes that sum to 1. By default, the nodes.
            shares: Weights with no negative entry for the variances, if `rows` has some.
            extra: More variance at each point, in units of s².
            unknown: The deviation, in the user's units, of an effect that the model cannot see.
        """
        posterior, bars, shares = (
            self.model.posterior,
            self.bars,
            rows if shares is None else shares,
        )
        values = self.centre + self.unit * (_mixed(rows, posterior.field) + trend[:, 0])
        variances = _mixed(shares, posterior.variances) + extra
        variances += np.sum((trend[:, 1:] - _mixed(rows, posterior.absorbed)) ** 2, axis=1)
        scales, shapes = _mixed(shares, bars.scales), _mixed(shares, bars.shapes)
        std = np.hypot(self.unit * np.sqrt(variances) * scales, unknown)
        fresh = self.unit * np.sqrt(variances + bars.noise)
        return Prediction(values, std, fresh, scales, shapes, unknown, bars)

    def std_of_sums(self, rows: sp.csr_array, trend: Floats) -> Floats:
        """The deviation of each weighted sum of the true values, given `trend` at the nodes.

        It takes one set-up, and half a solve for each row.
        """
        model, rows = self.model, sp.csr_array(rows * self.bars.scales)
        variances = np.sum((rows @ (trend[:, 1:] - model.posterior.absorbed)) ** 2, axis=1)
        solver = Solver(self.solver, Ledger(), at_any_cost=model.stiffness > 0)
        smoother = model.parameters.smoother(model.observed, solver)
        step = int(np.clip(_BLOCK_ENTRIES // rows.shape[1], 1, BLOCK))
        for start in range(0, rows.shape[0], step):
            block = rows[start : start + step].T.toarray(order="C")
            variances[start : start + step] += smoother.inverse_forms(block)
        std: Floats = self.unit * np.sqrt(variances)
        return std


def fit_field(
    problem: Problem,
    measured: Floats,
    design: Floats,
    *,
    stiffness: float | None,
    robust: bool,
    solver: LinearSolver | None,
    ledger: Ledger,
    space: Space | None = None,
    gaps: Floats | None = None,
) -> Field:
    """Choose a model for the measurements, fit it, and calibrate its error bars.

    Args:
        problem: A Laplacian's problem.
        measured: A value for each of its measurements.
        design: A row for each, from `Trend.design`.
        stiffness: α, or None to choose it.
        robust: Whether to drop outliers.
        solver: A named solver.
        ledger: Where to record the work and the notes.
        space: The geometry, if the graph is a mesh.
        gaps: How much each node counts among those that will be asked about. By default the
            unlabelled ones count equally.
    """
    everything, centre, unit = Observations.standardized(problem, measured, design, ledger)
    observed, row = everything.without_copies()
    laplacian = observed.laplacian
    request = Request(
        Operators.of(laplacian, space.mass if space else None), stiffness, space is not None
    )
    space = space or Space(laplacian.matrix)
    algebra = Solver(solver, ledger, at_any_cost=bool(stiffness) or space.lengths is not None)
    folds = min(max(_FOLD_NODES // problem.size, _FEWEST_FOLDS), _MOST_FOLDS)

    def fitted(kept: Mask) -> _Fitted:
        own = observed.subset(kept)
        holdouts = plan_holdouts(own.problem, space, gaps=gaps, ball_folds=folds)
        return _Fitted(kept, holdouts, *select(request, own, holdouts, algebra))

    (_, holdouts, model, held), errors, outliers = _screened(observed, fitted, robust, algebra)
    warn_if_in_doubt(holdouts, "the error bars")
    bars, leave_out = ErrorBars.of(model, held), held.summary(unit) if held else None
    is_ours = stiffness is None or weight_range(laplacian) > _EXACT_RANGE
    if model.stiffness > 0 and is_ours and not request.is_mesh:
        field = settled(
            model.posterior.field, model.observed.laplacian, model.observed.problem.labeled, algebra
        )
        model = replace(model, posterior=replace(model.posterior, field=field))
    ledger.notes += model.notes
    return Field(model, bars, unit * errors[row], outliers[row], leave_out, centre, unit, solver)


class _Fitted(NamedTuple):
    """The best model of the `kept` observations, and its errors at their hold-outs."""

    kept: Mask
    holdouts: Holdouts
    model: Model
    held: HeldOut | None


def _screened(
    observed: Observations, fitted: Callable[[Mask], _Fitted], robust: bool, solver: Solver
) -> tuple[_Fitted, Floats, Mask]:
    """The fit of all the observations, each one's leave-out error, and the gross outliers.

    If `robust`, it is the fit of those that are not suspect under it, and the outliers are the
    rest.
    """
    whole = fit = fitted(np.ones(len(observed.values), dtype=bool))
    voronoi, beyond = whole.holdouts.voronoi, SUSPECT if robust else GROSS
    errors, found = first_errors, _ = find_outliers(
        whole.model, observed, whole.kept, beyond, voronoi
    )
    if not robust:
        if found.any():  # their neighbours may be among them
            without = Model.at(whole.model.parameters, observed.subset(~found), solver)
            found &= find_outliers(without, observed, ~found, beyond, voronoi)[1]
        return whole, errors, found
    for _ in range(_ROBUST_ROUNDS):
        if not found.any():
            return whole, first_errors, found
        if np.array_equal(~found, fit.kept):
            break
        fit = fitted(~found)
        errors, found = find_outliers(fit.model, observed, fit.kept, beyond, voronoi)
    return fit, errors, ~fit.kept


def _mixed(weights: sp.csr_array | None, at_nodes: Floats) -> Floats:
    return at_nodes if weights is None else weights @ at_nodes
