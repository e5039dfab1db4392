"""Labels that are counts, each with its exposure. The field is the link of their rate.

Each count is replaced by the Gaussian observation that has its log-likelihood's gradient and
curvature. At the posterior's mode that would be Laplace's approximation. Here both are averaged
over the posterior, which gives the closest Gaussian (Opper and Archambeau, 2009; Khan and Lin,
2017). The parameters that suit the pseudo-observations then suit the counts, so REML serves
unchanged.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask, some, sums
from graphrecover.errors import ConvergenceError, InputError
from graphrecover.gmrf.families import WIDEST, Family, Rates
from graphrecover.gmrf.noise import CountNoise
from graphrecover.gmrf.observations import Observations, usual_gamma
from graphrecover.gmrf.patches import patches
from graphrecover.gmrf.prior import Prior
from graphrecover.gmrf.search import Model, Parameters
from graphrecover.gmrf.solver import Solver
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.domain import Places
from graphrecover.tasks.field.fitter import Chosen, Fitter
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent
from graphrecover.tasks.field.likelihood import AnyLabels, Likelihood, Recipe, Solution
from graphrecover.validation.cross_validation import HeldOut
from graphrecover.validation.error_bars import ErrorBars

# Jeffreys's prior for a component's level, as events that are spread over its exposure. Without
# them, a level with no event at all would be infinite.
_PRIOR_EVENTS = 0.5
_LEAST_CURVATURE = 0.01  # for each of those events, so that in all it adds next to no precision
_FELT_NUGGET = 0.02  # at which rates scatter by 15%
_SETTLED = 0.02  # the root-mean-square move of the links in a round, in their own deviations
_CHOOSING_ROUNDS, _MOST_ROUNDS = 25, 200  # nine fits in ten settle within twenty
_LONGEST_MOVE = 2.0  # of a link in one round, as Newton's step overshoots on an exponential
_ENOUGH_IN_PATCHES = 2000  # labels, from which their parameters serve for the whole graph

_WHOLE = 1e-9  # the share by which a count may miss a whole number, as a rate times an exposure may


@dataclass(frozen=True)
class Counts:
    """A count and its exposure for each of a problem's measurements. `added` events are ours."""

    family: Family
    counts: Floats
    exposure: Floats
    added: Floats | float = 0.0

    def subset(self, rows: Mask | Indices) -> Self:
        return replace(self, counts=self.counts[rows], exposure=self.exposure[rows])

    def regularized(self, problem: Problem) -> Self:
        component = problem.component[problem.positions]
        shares = self.exposure / sums(component, self.exposure, problem.n_components)[component]
        added = _PRIOR_EVENTS * shares
        exposure = self.exposure + 2 * added / self.family.highest
        return replace(self, counts=self.counts + added, exposure=exposure, added=added)

    def first_links(self, problem: Problem) -> Floats:
        """Each rate, shrunk towards its component's by the exposure that one event takes."""
        component, size = problem.component[problem.positions], problem.n_components
        counts, exposure = (sums(component, own, size) for own in (self.counts, self.exposure))
        pooled = (counts / exposure)[component]
        extra = 1 / self.family.variance(pooled)
        return self.family.link((self.counts + extra * pooled) / (self.exposure + extra))

    def rough_links(self) -> tuple[Floats, Floats]:
        """A link for each count alone, and its precision."""
        trials = 2 * _PRIOR_EVENTS / self.family.highest
        rates = (self.counts + _PRIOR_EVENTS) / (self.exposure + trials)
        pooled = self.family.variance(np.array(np.average(rates, weights=self.exposure)))
        return self.family.link(rates), 1 / (1 / (self.exposure * pooled) + _FELT_NUGGET)

    def pseudo_observations(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Their values and variances, for links with this posterior."""
        rates = self.family.moments(means, variances)
        # Where a rate is all but 0 or 1, the added events pull with no curvature to match. That
        # would put the value so far out that rounding drowns the others.
        curvature = np.maximum(self.exposure * rates.noise, _LEAST_CURVATURE * self.added)
        return means + (self.counts - self.exposure * rates.mean) / curvature, 1 / curvature

    def observations(self, problem: Problem, design: Floats) -> Observations:
        """The first pseudo-observations. A single trial cannot show overdispersion."""
        own, exact = self.regularized(problem), np.zeros(len(self.counts))
        values, variances = own.pseudo_observations(own.first_links(problem), exact)
        can_vary = bool(self.exposure.max() * self.family.highest > 1)
        noise = CountNoise(variances, usual_gamma(problem, 1.0), _FELT_NUGGET * can_vary)
        return Observations(problem, values, design, noise).with_nugget(0.0)


def _fitted(
    prior: Prior, observed: Observations, counts: Counts, solver: Solver, at: Parameters | None
) -> Model:
    """From `Counts.observations`: the model at given parameters, or else at the likeliest."""
    if at is not None:
        return _settled(prior, observed, counts, solver, at, searching=False)
    if (sample := patches(prior, observed)) is None:
        return _settled(prior, observed, counts, solver, None, searching=True)
    rows = sample.rows
    start = _settled(sample.prior, sample.observed, counts.subset(rows), solver, None, True)
    at = replace(start.parameters, prior=prior)
    return _settled(prior, observed, counts, solver, at, len(rows) < _ENOUGH_IN_PATCHES)


def _with_working(observed: Observations, values: Floats, variances: Floats) -> Observations:
    """With other pseudo-observations, which are also called working values."""
    noise = replace(cast(CountNoise, observed.noise), variances=variances)
    return replace(observed, values=values, noise=noise).with_nugget(0.0)


def _settled(
    prior: Prior,
    observed: Observations,
    counts: Counts,
    solver: Solver,
    parameters: Parameters | None,
    searching: bool,
) -> Model:
    has_failures = (counts.counts < counts.exposure * counts.family.highest).any()
    if parameters is None and not (counts.counts.any() and has_failures):
        parameters, searching = Parameters.usual(prior, observed), False
    counts = counts.regularized(observed.problem)

    def fit(own: Observations, before: Model | None) -> Model:
        at = before.parameters if before else parameters
        if at is None or searching:
            return Model.fit(prior, own, solver, at)
        return Model.at(at, own, solver)

    model, is_settled = _rounds(fit, observed, counts, _CHOOSING_ROUNDS)
    if is_settled:
        return model
    # The choice of covariates and parameters goes round in circles. With that fixed, the closest
    # Gaussian is the least of a convex function.
    fixed = replace(observed, shrinkage=model.posterior.shrinkage)
    final, is_settled = _rounds(
        lambda own, _: Model.at(model.parameters, own, solver), fixed, counts, _MOST_ROUNDS
    )
    if not is_settled:
        raise ConvergenceError(
            "The model of the counts did not settle. Check the exposures, and leave out any "
            "covariate that all but fixes the counts."
        )
    return replace(final, n_parameters=model.n_parameters)


def _rounds(
    fit: Callable[[Observations, Model | None], Model],
    observed: Observations,
    counts: Counts,
    most: int,
) -> tuple[Model, bool]:
    """The settled model and True; or else the late one with most covariates, and False."""
    means, variances = counts.first_links(observed.problem), np.zeros(len(counts.counts))
    step, last = 1.0, np.zeros((2, len(means)))
    model = fullest = fit(observed, None)
    for number in range(most):
        found, spread = model.own_predictors()
        shift, growth = found - means, np.minimum(spread, WIDEST) - variances
        moves = np.array([shift, growth / 2]) / np.sqrt(spread)
        if np.linalg.norm(moves) <= _SETTLED * len(means) ** 0.5:
            return model, True
        # Shorter steps end an oscillation, unless it is between two sets of covariates.
        swings = np.vdot(moves, last) < 0 and np.vdot(moves, moves) > np.vdot(last, last) / 2
        step, last = (step / 2 if swings else min(1.25 * step, 1)), moves
        means = means + step * np.clip(shift, -_LONGEST_MOVE, _LONGEST_MOVE)
        variances = variances + step * growth
        model = fit(_with_working(observed, *counts.pseudo_observations(means, variances)), model)
        if number < most / 2 or _directions(model) >= _directions(fullest):
            fullest = model
    return fullest, False


def _directions(model: Model) -> int:
    return len(model.posterior.shrinkage.precision)


@dataclass(frozen=True)
class Counting(Likelihood):
    """The link stands for a transform, and the overdispersion for a screen."""

    family: Family

    gives_rates = True
    unlike_numbers = "counts, whose noise and overdispersion are part of their model"

    def informative(self, labels: AnyLabels) -> AnyLabels:
        """Those with some exposure."""
        values, exposure = labels.values, labels.side
        has_trials = math.isfinite(self.family.highest)
        faults = [
            (values < 0, "The counts of {} are negative. Correct them, or leave them empty."),
            (
                _is_fraction(values),
                "The counts of {} are not whole numbers. Give the counts, and not their rates.",
            ),
            (
                ~(exposure >= 0) | np.isinf(exposure) | ((exposure == 0) & (values > 0)),
                "The counts of {} have no exposure: it is missing, zero, negative or infinite. "
                "Give each a positive one.",
            ),
            (
                has_trials & _is_fraction(exposure),
                "The trials of {} are not whole numbers. Give their number as the exposure.",
            ),
            (
                has_trials & (values > exposure),
                "There are more successes than trials at {}. Give the trials as the exposure.",
            ),
        ]
        for is_wrong, message in faults:
            if is_wrong.any():
                raise InputError(message.format(some(labels.ids[is_wrong])))
        if not (kept := exposure > 0).any():
            raise InputError("Every exposure is zero. Give some counts a positive one.")
        return replace(labels, values=np.rint(values)).subset(kept)

    def by_node(self, labels: Labels) -> Labels:
        _, first, slot = np.unique(labels.positions, return_index=True, return_inverse=True)
        counts, exposure = (sums(slot, each, len(first)) for each in (labels.values, labels.side))
        return replace(labels.subset(first), values=counts, side=exposure)

    def weights(self, labels: Labels) -> Floats:
        return np.ones(len(labels.values))

    def rough_field(self, labels: Labels) -> tuple[Floats, Floats]:
        return Counts(self.family, labels.values, labels.side).rough_links()

    def fit(self, fitter: Fitter, labels: Labels, recipe: Recipe) -> Solution:
        """The error bars are the model's own, as the counts' noise would swamp any calibration."""
        counts, solver = Counts(self.family, labels.values, labels.side), fitter.solver
        first = counts.observations(fitter.problem, labels.design)
        at = fitter.parameters(recipe.chosen) if recipe.chosen else None
        if at is not None and recipe.chosen and recipe.chosen.working is not None:
            fixed = replace(first, shrinkage=recipe.chosen.shrinkage)
            model = Model.at(at, _with_working(fixed, *recipe.chosen.working), solver)
            model = replace(model, n_parameters=recipe.chosen.n_parameters)
        else:
            model = _fitted(fitter.first_prior(first), first, counts, solver, at)
        links, rates = model.observed.values, labels.values / labels.side
        variances = model.gamma * model.posterior.error_variances + model.parameters.nugget

        def errors_of(rows: Indices | slice, working: Floats) -> Floats:
            return rates[rows] - self.family.moments(links[rows] - working, variances[rows]).mean

        leave_out = None
        if (held := HeldOut.of_model(model, fitter.holdouts, solver)) is not None:
            pooled = labels.values.sum() / labels.side.sum()
            leave_out = held.summary(errors_of(held.rows, held.errors), rates[held.rows] - pooled)
        bars, spread = ErrorBars.of(model, None), float(np.std(model.own_predictors()[0]))
        bars = replace(bars, freedom=max(bars.freedom, 1))  # the scale is known
        latent = Latent(fitter.finished(model), bars, 0.0, 1.0, spread, solver.named)
        residuals = errors_of(slice(None), model.posterior.errors)
        working = np.array([links, cast(CountNoise, model.observed.noise).variances])
        chosen = replace(Chosen.of(model), working=working, shrinkage=model.observed.shrinkage)
        return Solution(latent, chosen, residuals, np.zeros(len(rates), bool), leave_out, None)

    def predict(self, latent: Latent, labels: Labels, places: Places) -> "RatePredictive":
        links, deviations, _ = latent.at(places)
        given = np.broadcast_to(places.side, len(links))
        exposure = np.where(given > 0, given, np.quantile(labels.side, 0.5, method="lower"))
        return RatePredictive(self.family.moments(links, deviations**2), exposure)

    def signal(self, field: Floats) -> Floats:
        return self.family.rate(field)


@dataclass(frozen=True)
class RatePredictive:
    """Rates whose links are Gaussian, and the exposure of a fresh count at each."""

    rates: Rates
    exposure: Floats

    @property
    def values(self) -> Floats:
        return self.rates.mean

    @property
    def std(self) -> Floats:
        return np.sqrt(self.rates.variance)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """As counts are whole, these hold at least their share."""
        low, high = (self.rates.quantile((1 + side * level) / 2, self.exposure) for side in (-1, 1))
        return low, high

    def value_interval(self, level: float) -> tuple[Floats, Floats]:
        from scipy.special import ndtri

        links, rate = self.rates.links, self.rates.family.rate
        half = ndtri((1 + level) / 2) * np.sqrt(self.rates.link_variance)
        return rate(links - half), rate(links + half)

    def above(self, threshold: float) -> Floats:
        return self.rates.above(threshold, self.exposure)


def _is_fraction(values: Floats) -> Mask:
    return np.abs(values - np.rint(values)) > _WHOLE * np.abs(values)
