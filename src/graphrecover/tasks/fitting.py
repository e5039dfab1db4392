"""From measurements on a graph to a `Field`: the model, the outliers and the error bars."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.gmrf.model import Model
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.search import Parameters
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.spde import Operators, Spde
from graphrecover.gmrf.variational import Counts, fit_counts
from graphrecover.gmrf.weights import settled, weight_range
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem
from graphrecover.tasks.field import Field
from graphrecover.validation.calibration import warn_if_in_doubt, warn_of_overstated_noise
from graphrecover.validation.cross_validation import HeldOut
from graphrecover.validation.distances import Space
from graphrecover.validation.error_bars import ErrorBars
from graphrecover.validation.holdouts import Holdouts, plan_holdouts
from graphrecover.validation.outliers import GROSS, SUSPECT, find_outliers
from graphrecover.validation.selection import Request, first_model, select

# Each fold of balls costs a factorization. There are as many as add up to this many nodes, within
# these limits.
_FOLD_NODES, _FEWEST_FOLDS, _MOST_FOLDS = 200_000, 3, 20
# Up to this range of the edge weights, a given stiffness gets exactly the model that it names.
_EXACT_RANGE = 1e6
# The first round also drops the outliers' neighbours, the second takes those back and finds the
# outliers that were masked, and the third seldom changes anything.
_ROBUST_ROUNDS = 3


@dataclass(frozen=True)
class Earlier:
    """A field whose parameters are to be kept.

    Attributes:
        is_same_graph: Whether its nodes and edges are those of the new problem.
        length, dimension: For another mesh: its unit of length over the old one's, and its axes.
    """

    field: Field
    is_same_graph: bool
    length: float = 1.0
    dimension: int = 2

    def parameters(self, operators: Operators) -> Parameters:
        model = self.field.model
        if self.is_same_graph:
            return model.parameters
        prior = model.parameters.prior
        assert isinstance(prior, Spde)
        operators = operators.evened() if prior.operators.is_evened else operators
        gamma = model.gamma * self.length ** (2 - self.dimension)
        prior = Spde(operators, model.stiffness / self.length**2)
        return Parameters(prior, np.empty(0), gamma, model.parameters.nugget)

    def model(self, observed: Observations, operators: Operators, solver: Solver) -> Model:
        """At the same nodes, the factor and the variances serve again."""
        parameters, old = self.parameters(operators), self.field.model.observed.problem
        pairs = (old.labeled, observed.problem.labeled), (old.precision, observed.problem.precision)
        if not self.is_same_graph or not all(
            len(one) == len(other) and np.allclose(one, other, 1e-13, 0) for one, other in pairs
        ):
            return Model.at(parameters, observed, solver)
        observed, smoother = observed.on(parameters.prior.laplacian), self.field.smoother
        solver.ledger.solvers |= smoother.ledger.solvers
        return Model.of(parameters, observed, smoother, 0)


def fit_field(
    problem: Problem,
    measured: Floats | Counts,
    design: Floats,
    *,
    stiffness: float | None,
    robust: bool,
    solver: LinearSolver | None,
    ledger: Ledger,
    is_noise_known: bool = False,
    earlier: Earlier | None = None,
    space: Space | None = None,
    gaps: Floats | None = None,
) -> Field:
    """Choose a model for the measurements, fit it, and calibrate its error bars.

    Args:
        problem: A Laplacian's problem.
        measured: A value or a count for each of its measurements.
        design: A row for each, from `Trend.design`.
        stiffness: α, or None to choose it.
        robust: Whether to drop outliers.
        solver: A named solver.
        ledger: Where to record the work and the notes.
        is_noise_known: Whether the problem's weights are the inverses of the noise's variances.
        earlier: A field whose parameters to keep.
        space: The geometry, if the graph is a mesh.
        gaps: How much each node counts among those that will be asked about. By default the
            unlabelled ones count equally.
    """
    values = measured.counts if isinstance(measured, Counts) else measured
    kept_unit = earlier.field.unit if earlier and is_noise_known else None  # which γ is then in
    if is_noise_known and kept_unit is None and np.ptp(values) == 0:
        kept_unit = float(np.median(problem.weights)) ** -0.5  # equal labels have no unit
    everything, centre, unit = Observations.standardized(problem, values, design, ledger, kept_unit)
    laplacian, is_mesh = everything.laplacian, space is not None
    request = Request(Operators.of(laplacian, space.mass if space else None), stiffness, is_mesh)
    space = space or Space(laplacian.matrix)
    is_wanted = bool(stiffness or (earlier and earlier.field.model.is_exact))
    algebra = Solver(solver, ledger, at_any_cost=is_wanted or space.lengths is not None)
    folds = min(max(_FOLD_NODES // problem.size, _FEWEST_FOLDS), _MOST_FOLDS)

    def holdouts_of(own: Observations) -> Holdouts:
        return plan_holdouts(own.problem, space, gaps=gaps, ball_folds=folds)

    if isinstance(measured, Counts):
        observed = measured.observations(everything.problem, design)
        at = earlier.parameters(request.operators) if earlier else None
        model = first_model(
            request, observed, lambda prior: fit_counts(prior, observed, measured, algebra, at)
        )
        ledger.notes += model.notes
        return _of_counts(model, measured, holdouts_of(observed), algebra)

    variances = 1 / problem.weights / unit / unit if is_noise_known else None
    old_noise = earlier.field.model.observed.noise if earlier else None
    if variances is not None:
        everything = everything.with_known_noise(variances, old_noise)
    observed, row = everything.without_copies()

    def fitted(kept: Mask) -> _Fitted:
        own = observed.subset(kept)
        if variances is not None:  # anew, as a dropped outlier may have set the range
            own = own.with_known_noise(variances[kept], old_noise)
        holdouts = holdouts_of(own)
        if earlier is None:
            return _Fitted(kept, holdouts, *select(request, own, holdouts, algebra))
        model = earlier.model(own, request.operators, algebra)
        return _Fitted(kept, holdouts, model, HeldOut.of_model(model, holdouts, algebra))

    (_, holdouts, model, held), errors, outliers = _screened(observed, fitted, robust, algebra)
    warn_if_in_doubt(holdouts, "the error bars")
    if variances is not None:
        warn_of_overstated_noise(errors / np.sqrt(variances))
    bars, leave_out = ErrorBars.of(model, held), held.summary(unit) if held else None
    is_ours = stiffness is None or weight_range(laplacian) > _EXACT_RANGE
    if model.stiffness > 0 and is_ours and not request.is_mesh:
        field = settled(
            model.posterior.field, model.observed.laplacian, model.observed.problem.labeled, algebra
        )
        model = replace(model, posterior=replace(model.posterior, field=field))
    ledger.notes += model.notes
    return Field(model, bars, unit * errors[row], outliers[row], leave_out, centre, unit, solver)


def _of_counts(model: Model, counts: Counts, holdouts: Holdouts, solver: Solver) -> Field:
    """The error bars are the model's own, since the counts' noise would swamp any calibration."""
    observed, posterior, rates = model.observed, model.posterior, counts.counts / counts.exposure
    variances = model.gamma * posterior.error_variances + model.parameters.nugget

    def errors_of(rows: Indices | slice, working: Floats) -> Floats:
        return (
            rates[rows]
            - counts.likelihood.moments(observed.values[rows] - working, variances[rows]).mean
        )

    leave_out = None
    if (held := HeldOut.of_model(model, holdouts, solver)) is not None:
        pooled = counts.counts.sum() / counts.exposure.sum()
        errors = errors_of(held.rows, held.errors)
        leave_out = replace(held, errors=errors, mean_errors=rates[held.rows] - pooled).summary()
    bars, residuals = ErrorBars.of(model, None), errors_of(slice(None), posterior.errors)
    bars = replace(bars, freedom=max(bars.freedom, 1))  # the scale is known
    outliers = np.zeros(len(rates), dtype=bool)
    return Field(model, bars, residuals, outliers, leave_out, 0.0, 1.0, solver.named, counts)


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
