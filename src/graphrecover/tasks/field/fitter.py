"""From observations on a domain to a model: with parameters that are sought, or that were kept."""

import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property
from graphrecover.gmrf.observations import Observations, Shrinkage
from graphrecover.gmrf.prior import Prior
from graphrecover.gmrf.search import Model, Parameters
from graphrecover.gmrf.smoother import Factored, Smoother
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.spde import Operators, Spde, are_few
from graphrecover.gmrf.weights import settled, tempered, weight_range
from graphrecover.graph.penalty import Laplacian, Penalty
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.domain import Domain
from graphrecover.tasks.field.latent import Latent, Later, now
from graphrecover.tasks.field.transform import IDENTITY, Transform
from graphrecover.validation.calibration import doubt
from graphrecover.validation.cross_validation import HeldOut
from graphrecover.validation.distances import Space
from graphrecover.validation.error_bars import ErrorBars, extrapolated_variances, widened
from graphrecover.validation.holdouts import Holdouts, plan_holdouts

# Each fold of balls costs a factorization. There are as many as add up to this many nodes, within
# these limits.
_FOLD_NODES, _FEWEST_FOLDS, _MOST_FOLDS = 200_000, 3, 20
# Up to this range of the edge weights, a given stiffness gets exactly the model that it names.
_EXACT_RANGE = 1e6
# A label with this many times the median weight is as good as exact, and one with the inverse is
# as good as absent. A wider range would leave no digits in the leave-one-out errors.
WEIGHT_RANGE = 1e8
_TEMPERED = (
    "The edge weights span too wide a range to compute with, so the heaviest were capped or the "
    "links of barely attached nodes were raised."
)


@dataclass(frozen=True)
class Chosen:
    """All that a search decides. A fit that is given these makes none.

    Attributes:
        prior: As `Prior.describe` gives it.
        n_parameters: How many of them were chosen from the very labels that are to be fitted.
        is_exact: Whether they came from a factor, which is then had again at any cost.
        own: What the likelihood keeps besides.
        outliers: For a fit of the very same labels: which to leave out.
        working: Likewise, the values and the variances that stand in for counts, as two rows.
        shrinkage: Likewise, the prior of the coefficients, if it had to be fixed.
    """

    prior: dict[str, float]
    gamma: float
    nugget: float = 0.0
    n_parameters: int = 0
    is_exact: bool = False
    transform: Transform = IDENTITY
    own: dict[str, float] = field(default_factory=dict)
    outliers: Mask | None = None
    working: Floats | None = None
    shrinkage: Shrinkage | None = None

    @classmethod
    def of(cls, model: Model) -> Self:
        found, prior = model.parameters, model.parameters.describe()
        return cls(prior, found.gamma, found.nugget, model.n_parameters, model.is_exact)

    def moved(self, earlier: Domain, domain: Domain) -> Self:
        """For other labels, on a domain that may have another unit of length."""
        converted = self.converted(earlier.scale[0], domain)
        return replace(converted, n_parameters=0, outliers=None, working=None, shrinkage=None)

    def converted(self, spacing: float, domain: Domain) -> Self:
        """From the unit of length `spacing` to the domain's."""
        length, axes = domain.scale[0] / spacing, domain.scale[1]
        prior = self.prior | {"stiffness": self.prior["stiffness"] / length**2}
        return replace(self, prior=prior, gamma=self.gamma * length ** (2 - axes))


class Fitter:
    """The work that all fits on one domain share. It holds factors, so only a refit keeps it.

    Args:
        stiffness: α, or None to choose it.
        solver: The one that the user named, if any.
        ledger: Where to record the work and the notes.
        is_exact: Whether to factor at any cost.

    Attributes:
        problem: The domain's, with weights in a range that a factor can hold.
        earlier: A field on this graph, whose variances may serve again.
        is_refit: Whether it is kept, so that a fit may leave its error bars for later.
    """

    def __init__(
        self,
        domain: Domain,
        stiffness: float | None,
        solver: LinearSolver | None,
        ledger: Ledger,
        is_exact: bool = False,
    ) -> None:
        given, (space, self._gaps) = domain.problem, domain.geometry()
        assert isinstance(given.penalty, Laplacian)
        self._given, laplacian = given.penalty, tempered(given.penalty)
        ledger.notes += [_TEMPERED] * (laplacian is not given.penalty)
        self.domain, self.problem = domain, _problem(laplacian, given)
        self._operators = Operators.of(laplacian, space.mass if space else None)
        # On a mesh the weights and the masses come from a geometry, and so belong together.
        self._stiffness, self._is_mesh = stiffness, space is not None
        self._space = space or Space(laplacian.matrix)
        is_wanted = is_exact or self._space.lengths is not None
        self.solver = Solver(solver, ledger, at_any_cost=is_wanted)
        self.earlier: Latent | None = None
        self.is_refit = False
        self._factored: list[tuple[Parameters, Factored]] = []  # the last, which copies share

    def again(self, domain: Domain, ledger: Ledger) -> Self:
        """For a refit on the same graph. At the same nodes, the hold-outs and the factor stay."""
        other, problem = copy.copy(self), _problem(self.problem.penalty, domain.problem)
        other.domain, other.solver, other.is_refit = domain, self.solver.recording(ledger), True
        ledger.notes += [_TEMPERED] * (problem.penalty is not self._given)
        if problem.is_measured_at(self.problem.positions, self.problem.weights):
            other.holdouts, other.neighbours = self.holdouts, self.neighbours
        else:
            other.problem, other._factored = problem, []
            for name in "holdouts", "neighbours":
                vars(other).pop(name, None)
        return other

    @cached_property
    def holdouts(self) -> Holdouts:
        """Those of all the labels."""
        return self._planned(self.problem)

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """The rows of pairs of labels that have no other between them."""
        rows = np.empty(len(self.problem.labeled), dtype=np.intp)
        rows[self.problem.slot] = np.arange(len(self.problem.slot))  # one of each node's repeats
        one, other = self.holdouts.voronoi.adjoining.nonzero()
        return rows[one[one < other]], rows[other[one < other]]

    def holdouts_of(self, observed: Observations) -> Holdouts:
        """For some or all of the labels."""
        return self.holdouts if self._is_whole(observed) else self._planned(observed.problem)

    def parameters(self, chosen: Chosen) -> Parameters:
        operators = self._operators.evened() if chosen.prior.get("is_evened") else self._operators
        prior = Spde(operators, chosen.prior["stiffness"])
        return Parameters(prior, np.empty(0), chosen.gamma, chosen.nugget)

    def first_prior(self, observed: Observations) -> Prior:
        return Spde.for_labels(self._operators, self._stiffness, observed.problem)

    def model(self, observed: Observations, chosen: Chosen | None) -> Model:
        """At the `chosen` parameters, or else at the likeliest."""
        if chosen is None:
            return Model.fit(self.first_prior(observed), observed, self.solver)
        parameters = self.parameters(chosen)
        observed = observed.on(parameters.prior.laplacian)
        smoother = self._smoother(parameters, observed)
        model = Model.of(parameters, observed, smoother, chosen.n_parameters)
        if isinstance(smoother, Factored) and self._is_whole(observed):
            self._factored[:] = [(parameters, smoother)]
        return model

    def best_model(
        self, model: Model, holdouts: Holdouts, chosen: Chosen | None
    ) -> tuple[Model, HeldOut | None]:
        """This one, unless a rival predicts the hold-outs clearly better; and its errors there."""
        held, observed = HeldOut.of_model(model, holdouts, self.solver), model.observed
        is_settled = chosen is not None or self._stiffness is not None or self._is_mesh
        if held is None or is_settled or are_few(observed.problem):
            return model, held
        for prior, note in model.parameters.prior.rivals():
            rival = Model.fit(prior, observed, self.solver)
            its_held = HeldOut.of_model(rival, holdouts, self.solver)
            if its_held is not None and (gain := held.clear_gain(its_held)):
                note = f"{note}, which cut the error at held-out labels by {gain:.0%}."
                model, held = replace(rival, notes=(*rival.notes, note)), its_held
        return model, held

    def error_bars(
        self, model: Model, held: HeldOut | Later[HeldOut | None] | None, holdouts: Holdouts
    ) -> tuple[Later[ErrorBars], str | None]:
        """And why the labels cannot vouch for them, if so. A mesh widens its own, far out."""
        bars, reason = Later(lambda: ErrorBars.of(model, now(held))), doubt(holdouts)
        if reason is None or self._is_mesh:
            return bars, reason
        if (least := extrapolated_variances(model, holdouts.voronoi.nearest[0])) is None:
            return bars, reason
        self.solver.ledger.notes.append(
            f"Far from the labels the error bars are extrapolated, and errors may exceed the "
            f"leave-out error: {reason}."
        )
        return Later(lambda: widened(bars.value, model, least)), None

    def finished(self, model: Model) -> Model:
        """With its notes recorded, and its loosely attached nodes settled."""
        self.solver.ledger.notes += model.notes
        is_ours = self._stiffness is None and model.stiffness > 0
        if self._is_mesh or not (is_ours or weight_range(self._given) > _EXACT_RANGE):
            return model
        used, posterior = model.observed.laplacian, model.posterior
        weights = self._given if used is self.problem.penalty else used  # unless evened out
        mean = settled(posterior.field, weights, model.observed.problem.labeled)
        return replace(model, posterior=replace(posterior, field=mean))

    def _smoother(self, parameters: Parameters, observed: Observations) -> Smoother:
        """With whatever is left of an earlier one."""

        def is_alike(old: Parameters, problem: Problem) -> bool:
            return (
                old.gamma == parameters.gamma
                and old.describe() == parameters.describe()
                and np.array_equal(problem.labeled, observed.problem.labeled)
                and np.allclose(problem.precision, observed.problem.precision, 1e-13, 0)
            )

        for old, kept in self._factored:
            if is_alike(old, kept.problem):
                return kept.recording(self.solver)
        smoother = parameters.smoother(observed, self.solver)
        model = None if self.earlier is None else self.earlier.model
        if model is not None and is_alike(model.parameters, model.observed.problem):
            vars(smoother)["variances"] = model.posterior.of_field
        return smoother

    def _is_whole(self, observed: Observations) -> bool:
        return len(observed.problem.labeled) == len(self.problem.labeled)

    def _planned(self, problem: Problem) -> Holdouts:
        folds = min(max(_FOLD_NODES // problem.size, _FEWEST_FOLDS), _MOST_FOLDS)
        return plan_holdouts(problem, self._space, gaps=self._gaps, ball_folds=folds)


def _problem(penalty: Penalty, given: Problem) -> Problem:
    typical = np.median(given.weights)
    weights = np.clip(given.weights, typical / WEIGHT_RANGE, typical * WEIGHT_RANGE)
    return Problem(penalty, given.positions, weights)
