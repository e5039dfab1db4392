"""The model of some observations: at given parameters, or at the likeliest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.errors import warn
from graphrecover.gmrf import reml
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.optimizer import Found, Quadratic, minimize
from graphrecover.gmrf.patches import patches
from graphrecover.gmrf.posterior import Posterior, Regression, learn_shrinkage, predict
from graphrecover.gmrf.prior import Precision, Prior
from graphrecover.gmrf.reduced_basis import Objective, Probed, Spectrum
from graphrecover.gmrf.reml import FEWEST_FOR_GAMMA
from graphrecover.gmrf.smoother import Iterated, Smoother, smoother_of
from graphrecover.gmrf.solver import Solver
from graphrecover.linalg.choice import is_small_world
from graphrecover.linalg.ledger import progress
from graphrecover.model.signal import Signal

# The search ends when a step would take less than the first figure off the deviance, times the
# square of the number of parameters. Where steps are dear it also gives up the second for each
# label, and on a large graph the third, which raised errors by 0.1% on average and 0.6% at most.
_LEAST_GAIN, _LEAST_GAIN_PER_LABEL, _LARGE_GAIN_PER_LABEL = 0.02, 0.002, 0.02
# Patches give only a start, which their own chance puts further out than this gain or these probes.
_PATCH_GAIN, _PATCH_PROBES = 1.0, 15
# Iterating with a stiffness takes several times as long. So in a small world it must promise more
# than chance does once in twenty, and besides that this share of the squared error.
_BY_CHANCE, _WORTH_ITERATING = 2.7, 0.04
_FEWEST_PROBES, _ITERATED_ENTRIES = 3, 50_000  # the most in all the probes, if there is no factor
_MOST_REGRESSORS = 8  # the effects of further covariates are held fixed during a search
# At this multiple of the usual γ, a label is interpolated; and at this multiple of the labels'
# density, they are averaged over thousands of their neighbours.
_FIRMEST, _SMOOTHEST = 1e3, 1e-4
# All the labels together must pull with this share of the trace of K, or rounding sets the level.
_LOOSEST = 1e-10
_FLAT = 1e-3  # the curvature that is given to a direction in which the likelihood has none
_DIFFERENCE = 1e-6  # a step for the derivatives of the hyperpriors


@dataclass(frozen=True)
class Parameters:
    """A prior with a value for each of its parameters; γ; and the noise's nugget."""

    prior: Prior
    values: Floats
    gamma: float
    nugget: float = 0.0

    @classmethod
    def usual(cls, prior: Prior, observed: Observations) -> Self:
        """Where noise and roughness are alike."""
        values = np.array([parameter.start for parameter in prior.parameters])
        starts = np.array([parameter.start for parameter in observed.noise.parameters])
        nugget = observed.noise.nugget_at(starts)
        return cls(prior, values, observed.gamma_unit * prior.usual_gamma(values), nugget)

    @classmethod
    def at(cls, point: Floats, prior: Prior, observed: Observations) -> Self:
        values, rest = np.split(point[1:], [len(prior.parameters)])
        nugget = observed.noise.nugget_at(rest)
        return cls(prior, values, observed.gamma_unit * math.exp(point[0]), nugget)

    def describe(self) -> dict[str, float]:
        """The prior's, by name."""
        return self.prior.describe(self.values)

    def point(self, observed: Observations) -> Floats:
        """The coordinates of a search."""
        excess = math.log(self.gamma / observed.gamma_unit)
        return np.concatenate([[excess], self.values, observed.noise.values_for(self.nugget)])

    def smoother(self, observed: Observations, solver: Solver) -> Smoother:
        """`observed` must have this nugget."""
        problem = observed.on(self.prior.precision(self.values, solver).penalty).problem
        return smoother_of(problem, self.prior.laplacian, self.gamma, solver)


def likeliest(
    prior: Prior, observed: Observations, solver: Solver, start: Parameters | None = None
) -> tuple[Parameters, Smoother]:
    """The parameters, and a smoother at them."""
    usual, graph, membrane = Parameters.usual(prior, observed), prior.laplacian, prior.membrane
    is_factored = solver.can_factor(graph, graph)
    # The reduced basis assumes a free scale.
    if not is_factored and membrane is prior and observed.noise.has_free_scale:
        return _by_iteration(prior, observed, solver)
    if (
        membrane is not None
        and prior.parameters
        and is_small_world(graph)
        and not solver.can_factor(prior.precision(usual.values, solver).penalty, graph)
    ):
        return _from_membrane(prior, membrane, observed, solver, start)
    per_label = 0.0 if is_factored else _LEAST_GAIN_PER_LABEL
    if start is None and (sample := patches(prior, observed)) is not None:
        per_label, part = _LARGE_GAIN_PER_LABEL, sample.observed
        rough = _Search(sample.prior, part, solver, most_probes=_PATCH_PROBES)
        enough = max(_LEAST_GAIN_PER_LABEL, _PATCH_GAIN / len(part.values))
        found = rough.run(usual.point(observed), enough)
        start = Parameters.at(found.best, prior, part)
    search = _Search(prior, observed, solver)
    return search.at(search.run((start or usual).point(observed), per_label).expanded)[:2]


def _from_membrane(
    prior: Prior, membrane: Prior, observed: Observations, solver: Solver, start: Parameters | None
) -> tuple[Parameters, Smoother]:
    """The likeliest membrane, unless the likelihood's slope there promises a clear gain.

    A few steps cross a small world, so there is no slope to carry on. Stiffness can only flatten
    the peaks at the labels, and a first step in α shows whether they are too high.
    """
    start = start and replace(start, prior=membrane, values=np.empty(0))
    found, smoother = likeliest(membrane, observed, solver, start)
    found = replace(found, prior=prior, values=np.array([own.low for own in prior.parameters]))
    search, point = _Search(prior, observed, solver), found.point(observed)
    search.keep(point, found, smoother)
    if search.promise(point) < _BY_CHANCE + _WORTH_ITERATING * len(observed.values):
        return found, smoother
    usual = Parameters.usual(prior, observed).point(observed)
    return search.at(search.run(usual, _LEAST_GAIN_PER_LABEL).expanded)[:2]


class _Search:
    """With a smoother at each step."""

    def __init__(
        self, prior: Prior, observed: Observations, solver: Solver, most_probes: int | None = None
    ) -> None:
        self._most_probes, self._signs = most_probes or reml.PROBED_ENTRIES, np.empty((0, 0))
        self._prior, self._observed, self._solver = prior, observed, solver
        self._before: Quadratic | None = None
        self._regressors: reml.Regressors | None = None
        self._latest: tuple[Floats, tuple[Parameters, Smoother, Precision]] | None = None

    def run(self, start: Floats, per_label: float) -> Found:
        least_gain = _LEAST_GAIN * len(start) ** 2 + per_label * len(self._observed.values)
        return minimize(self._expand, start, *_bounds(self._prior, self._observed), least_gain)

    def keep(self, point: Floats, parameters: Parameters, smoother: Smoother) -> None:
        """Take a smoother that is already at hand for a point."""
        precision = self._prior.precision(parameters.values, self._solver)
        self._latest = point, (parameters, smoother, precision)

    def promise(self, point: Floats) -> float:
        """What Newton's step from a point would take off the deviance."""
        return self._expand(point).least(*_bounds(self._prior, self._observed))[1]

    def at(self, point: Floats) -> tuple[Parameters, Smoother, Precision]:
        if self._latest is None or self._latest[0] is not point:
            self._latest = None  # so that two factors are never held at once
            prior, parameters = self._prior, Parameters.at(point, self._prior, self._observed)
            precision = prior.precision(parameters.values, self._solver)
            problem = self._observed.with_nugget(parameters.nugget).on(precision.penalty).problem
            smoother = smoother_of(problem, prior.laplacian, parameters.gamma, self._solver)
            self._latest = point, (parameters, smoother, precision)
        return self._latest[1]

    def _expand(self, point: Floats) -> Quadratic:
        parameters, smoother, precision = self.at(point)
        progress.info("Maximizing the likelihood, at γ = %.4g", parameters.gamma)
        observed = self._observed.with_nugget(parameters.nugget)
        self._regressors = self._regressors or _regressors(smoother, observed)
        if not self._signs.size:
            iterated = _ITERATED_ENTRIES // observed.problem.size
            self._signs = _signs(observed, self._most_probes if smoother.is_exact else iterated)
        columns = self._regressors, self._signs
        found = reml.expansion(point, smoother, precision, observed, *columns, parameters.nugget)
        # The hyperprior is on how far log γ is from the usual one.
        excess, direction = _log_ratio(point, parameters.values, self._prior.usual_gamma)
        excess /= reml.HYPERPRIOR_DEVIATION
        direction /= reml.HYPERPRIOR_DEVIATION
        roots, axes = np.linalg.eigh(found.curvature + 2 * np.outer(direction, direction))
        curvature = (axes * np.maximum(roots, _FLAT)) @ axes.T
        value, gradient = found.value + excess**2, found.gradient + 2 * excess * direction
        # The noise's prior is on the variance that the field has between the labels. On γ itself,
        # it would be met at no cost by the greatest stiffness.
        size, growth = _log_ratio(point, parameters.values, self._prior.firmness)
        nuggets, power = slice(1 + len(parameters.values), None), observed.noise.deviation_power
        size, growth[nuggets] = size + point[nuggets].sum(), 1
        found = Quadratic(point, value - power * size, gradient - power * growth, curvature)
        # For very smooth labels the average information is too small. A step that overshoots costs
        # little with a factor, but by iteration it is worth avoiding.
        before, self._before = self._before, found
        return found if smoother.is_exact or before is None else found.bent_to(before)


def _log_ratio(
    point: Floats, values: Floats, factor: Callable[[Floats], float]
) -> tuple[float, Floats]:
    """The log of γ over a factor that depends on the prior's `values`, and its gradient."""
    moves = [factor(values + step) / factor(values) for step in _DIFFERENCE * np.eye(len(values))]
    gradient = np.zeros(len(point))
    gradient[: 1 + len(values)] = np.append(1, -np.log(moves) / _DIFFERENCE)
    return point[0] - math.log(factor(values)), gradient


def _by_iteration(
    prior: Prior, observed: Observations, solver: Solver
) -> tuple[Parameters, Smoother]:
    problem, values = observed.problem, observed.values
    workspace = solver.workspace(problem)
    if observed.design.shape[1]:
        values = _regressors(Iterated(workspace, problem.unit), observed, most=0).columns[:, 0]
    (low,), (high,) = _bounds(prior, observed)
    repeats = len(values) - len(problem.labeled)
    probes = reml.probes(problem, _signs(observed), problem.precision)
    objective = Objective(Signal(problem, values), repeats, reml.HYPERPRIOR_DEVIATION, (low, high))
    basis = Spectrum(workspace) if probes.shape[1] == len(probes) else Probed(workspace, probes)
    gamma = float(np.clip(basis.likeliest(objective).gamma, *problem.unit * np.exp([low, high])))
    return Parameters(prior, np.empty(0), gamma), Iterated(workspace, gamma)


def _bounds(prior: Prior, observed: Observations) -> tuple[Floats, Floats]:
    problem = observed.problem
    _, low, high = np.reshape(prior.parameters, (-1, 3)).T
    stiffest = prior.usual_gamma(high) ** 2  # about the trace of K over that of L
    loosest = _LOOSEST * stiffest * problem.degree.sum() / problem.precision.sum() / problem.unit
    least = max(loosest, _SMOOTHEST * len(problem.labeled) / problem.size)
    firmest = _FIRMEST * (problem.unevenness if observed.noise.has_free_scale else 1)
    most = max(firmest * stiffest, 2 * least)
    shift = math.log(problem.unit / observed.gamma_unit)
    _, noise_low, noise_high = np.reshape(observed.noise.parameters, (-1, 3)).T
    return (
        np.concatenate([[math.log(least) + shift], low, noise_low]),
        np.concatenate([[math.log(most) + max(shift, 0)], high, noise_high]),
    )


def _signs(observed: Observations, most: int = reml.PROBED_ENTRIES) -> Floats:
    """Dealt out by the labels' sizes, so that neither numbering nor units can change the answer."""
    means = observed.node_means(observed.values)
    count = max(min(reml.PROBED_ENTRIES // len(means), most), _FEWEST_PROBES)
    if count < len(means):  # with the labels, they fill the solver's passes of four columns
        count -= (count + 1) % 4
    if observed.noise.parameters:  # the values of such observations change from fit to fit
        return reml.signs(len(means), count)
    return reml.signs(len(means), count, np.argsort(np.abs(means - means.mean()), kind="stable"))


def _regressors(
    smoother: Smoother, observed: Observations, most: int = _MOST_REGRESSORS
) -> reml.Regressors:
    """The covariates that a first fit frees, and the values less the others' effects."""
    if observed.design.shape[1] == 0:
        return reml.Regressors(observed.values[:, None], np.empty(0), observed.freedom)
    shrinkage, smoothed = learn_shrinkage(smoother, observed, rough=True)
    remainder = Regression.of(smoothed.gram, shrinkage.precision).remainder
    kept = min(shrinkage.free, most)
    values = observed.values + observed.design @ (shrinkage.basis[:, kept:] @ remainder[kept:-1])
    columns = np.column_stack([observed.design @ shrinkage.basis[:, :kept], values])
    return reml.Regressors(columns, shrinkage.precision[:kept], observed.freedom - kept)


@dataclass(frozen=True)
class Model:
    """It holds no factor, so it is small and can be pickled.

    Attributes:
        observed: The observations, on the prior's graph.
        n_parameters: How many were chosen from them.
        is_exact: Whether it came from a factor.
        notes: What the user should be told of it.
    """

    parameters: Parameters
    observed: Observations
    posterior: Posterior
    n_parameters: int
    is_exact: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def fit(
        cls, prior: Prior, observed: Observations, solver: Solver, start: Parameters | None = None
    ) -> Self:
        """At the likeliest parameters."""
        observed = observed.on(prior.laplacian)
        if note := _lack_of_evidence(observed, warning=start is None):
            usual = Parameters.usual(prior, observed)
            usual = replace(usual, gamma=usual.gamma * prior.usual_gamma(usual.values))
            return replace(cls.at(usual, observed, solver), notes=(note,))
        parameters, smoother = likeliest(prior, observed, solver, start)
        count = len(parameters.point(observed))
        return cls.of(parameters, observed.with_nugget(parameters.nugget), smoother, count)

    @classmethod
    def at(cls, parameters: Parameters, observed: Observations, solver: Solver) -> Self:
        """At given parameters."""
        observed = observed.on(parameters.prior.laplacian).with_nugget(parameters.nugget)
        return cls.of(parameters, observed, parameters.smoother(observed, solver), 0)

    @classmethod
    def of(
        cls, parameters: Parameters, observed: Observations, smoother: Smoother, n_parameters: int
    ) -> Self:
        progress.info("Solving at γ = %.4g", parameters.gamma)
        notes = () if smoother.is_exact else ("With no factor, variances come from random draws.",)
        posterior = Posterior.of(smoother, observed)
        return cls(parameters, observed, posterior, n_parameters, smoother.is_exact, notes)

    @property
    def gamma(self) -> float:
        return self.parameters.gamma

    @property
    def stiffness(self) -> float:
        return self.parameters.describe().get("stiffness", 0.0)

    @property
    def noises(self) -> Floats:
        """The variance of each observation."""
        return 1 / (self.gamma * self.observed.weights)

    @property
    def noise(self) -> float:
        """That of a typical one."""
        return float(1 / (self.gamma * np.median(self.observed.weights)))

    @property
    def own_shares(self) -> Floats:
        """The share of each residual that is the observation's own term, and not noise."""
        return self.parameters.nugget * self.observed.weights

    def own_predictors(self) -> tuple[Floats, Floats]:
        """The mean and the variance, outright, of each observation less its known noise."""
        observed, shares = self.observed, self.own_shares
        residuals, variances = self.posterior.errors_at(observed)
        spread = (1 - shares) ** 2 * self.gamma * variances + (1 - shares) * self.parameters.nugget
        return observed.values - (1 - shares) * residuals, spread

    def errors_without(self, hidden: Mask, solver: Solver) -> Floats:
        """Some observations less their predictions from the others, at the same parameters."""
        rest, held = self.observed.subset(~hidden), self.observed.subset(hidden)
        smoother = self.parameters.smoother(rest, solver)
        field, coefficients = predict(smoother, rest, self.posterior.shrinkage)
        errors: Floats = held.values - held.read(field) - held.design @ coefficients
        return errors


def _lack_of_evidence(observed: Observations, warning: bool) -> str | None:
    """Why the labels are too few or too even to choose parameters from, if they are."""
    problem, signal = observed.problem, Signal(observed.problem, observed.values)
    if observed.noise.has_free_scale and not signal.labels.any() and signal.scatter == 0:
        return "The labels are constant on each component: any parameters will do."
    if observed.freedom >= FEWEST_FOR_GAMMA and len(problem.labeled) > problem.n_components:
        return None
    note = (
        "There are too few labels to choose the model, so each counts as much as its node's "
        "edges. Add labels."
    )
    if warning:
        warn(note)
    return note
