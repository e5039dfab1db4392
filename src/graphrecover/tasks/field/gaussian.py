"""Labels that are the signal plus Gaussian noise: which to keep, and on which scale to fit them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, some, sums
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option
from graphrecover.gmrf.noise import KnownNoise, Noise
from graphrecover.gmrf.observations import Observations, usual_gamma
from graphrecover.gmrf.search import Model
from graphrecover.tasks.field.domain import Places
from graphrecover.tasks.field.fitter import WEIGHT_RANGE, Chosen, Fitter
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent, Later, now
from graphrecover.tasks.field.likelihood import Likelihood, Recipe, Solution
from graphrecover.tasks.field.transform import (
    IDENTITY,
    Transform,
    is_candidate,
    is_clear_gain,
    promising_power,
    skewness,
)
from graphrecover.validation.calibration import labels_needed, warn_of_overstated_noise
from graphrecover.validation.cross_validation import HeldOut, LeaveOut, singly_helps
from graphrecover.validation.error_bars import ErrorBars
from graphrecover.validation.screens import LeftOut, Screen, neighbours_means

# Parameters are sought again if the labels that have come or gone since the last search hold this
# share of its squared errors. Fewer would change the noise's deviation by under 5%.
_STALE = 0.1
_STANDARD_ERRORS = 2.0  # by which squared errors must differ, to count as larger or smaller
# One huge error inflates its own standard error, so this factor counts whatever that is.
_CLEAR_FACTOR = 1.5
_LONG_TAIL = 0.5  # a skewness that 100 Gaussian values seldom reach

# A label that its transform does not admit is never fitted. It is judged as if it lay this many
# times as far below the median as the others reach.
_BARRED = 10.0


class Back(NamedTuple):
    """A transform that is ready to be undone; and each label, its z, and its error's deviation."""

    transform: Transform
    labels: Floats
    values: Floats
    doubt: Floats

    def errors(self, errors: Floats, rows: Mask | Indices | slice = slice(None)) -> Floats:
        """From some rows' errors in z to those of their means, in the labels' units."""
        return self.transform.errors(self.labels[rows], self.values[rows], errors, self.doubt[rows])


@dataclass
class Scale:
    """The labels under one transform. The model sees (z − `centre`) / `unit`.

    Attributes:
        subset: The observations of the labels to be kept.
        chosen: The parameters, unless they are to be sought.
    """

    fitter: Fitter
    labels: Floats
    transform: Transform
    centre: float
    unit: float
    subset: Callable[[Mask], Observations]
    chosen: Chosen | None
    _models: dict[bytes, Model] = field(default_factory=dict)
    _searched: Mask | None = None

    @cached_property
    def observed(self) -> Observations:
        return self.subset(np.ones(len(self.labels), dtype=bool))

    @cached_property
    def admitted(self) -> Mask:
        return self.transform.admits(self.labels)

    def model(self, kept: Mask) -> Model:
        if (key := kept.tobytes()) not in self._models:
            if (like := self._like(kept)) is None:
                self._models[key] = self.fitter.model(self.subset(kept), self.chosen)
                self._searched = kept
            else:
                model = Model.at(like.parameters, self.subset(kept), self.fitter.solver)
                self._models[key] = replace(model, n_parameters=like.n_parameters, notes=like.notes)
        return self._models[key]

    def rough(self, kept: Mask) -> LeftOut:
        """The labels around say nothing of one whose covariates set it apart."""
        observed, voronoi = self.observed, self.fitter.holdouts.voronoi
        means = neighbours_means(observed.values, observed.problem.slot, kept, voronoi)
        errors = observed.values - means + (np.nan if observed.design.shape[1] else 0)
        return self._with_labels(kept, errors, np.ones(len(kept)))

    def fitted(self, kept: Mask) -> LeftOut:
        return self.left_out(self.model(kept := kept & self.admitted), kept)

    def left_out(self, model: Model, kept: Mask) -> LeftOut:
        posterior, (errors, variances) = model.posterior, np.empty((2, len(kept)))
        errors[kept], variances[kept] = posterior.errors, posterior.error_variances
        errors[~kept], variances[~kept] = posterior.errors_at(self.observed.subset(~kept))
        noises = 1 / (model.gamma * self.observed.weights)
        return self._with_labels(kept, errors, np.sqrt(variances + noises))

    def screened(self, screen: Screen, first: Mask) -> Mask:
        """The labels to keep, from a `first` guess."""
        return screen.kept(first & self.admitted, self, self.fitter.holdouts.voronoi)

    def back(self, left_out: LeftOut, scales: Floats | float) -> Back:
        """How a model's predictions are mapped back. `scales` has its s at each label."""
        values, kept = self.centre + self.unit * self.observed.values, left_out.kept
        means = values - self.unit * left_out.errors
        doubt = self.unit * scales * left_out.deviations
        transform = self.transform.for_labels(self.labels[kept], means[kept], doubt[kept])
        return Back(transform, self.labels, values, doubt)

    def _with_labels(self, kept: Mask, errors: Floats, deviations: Floats) -> LeftOut:
        medians = self.transform.inverse(self.centre + self.unit * (self.observed.values - errors))
        return LeftOut(self.observed, kept, errors, deviations, self.labels, self.labels - medians)

    def _like(self, kept: Mask) -> Model | None:
        """The last search's model, if its parameters will do. With no outlier it is their own."""
        if self._searched is None or kept.all():
            return None
        last = self.fitted(self._searched)
        squares = np.nan_to_num(last.errors / last.deviations) ** 2
        is_stale = squares[kept != last.kept].sum() > _STALE * squares[last.kept].sum()
        return None if is_stale else self.model(last.kept)


def _best_scale(
    plain: Scale, promising: Callable[[Mask], Scale | None], screen: Screen
) -> tuple[Scale, Mask]:
    """The scale, and the labels to keep. `promising` proposes a power for some of them.

    A power is tried first, since skewed labels look wrong without it. But wrong ones may hide the
    need for it, or feign one, so it is judged on those that are kept. If it describes them better
    and yet predicts them worse, it says only which are outliers.
    """
    count = len(plain.labels)
    kept = rough = screen.first_kept(count, plain)
    if (power := promising(rough)) is None:
        kept = plain.screened(screen, rough)
        if np.array_equal(kept, rough) or (power := promising(kept)) is None:
            return plain, kept
    # The rough screen took a skewed signal's top too, which says most of how skewed it is.
    power = promising(kept | (plain.labels > 0)) or power
    kept = power.screened(screen, screen.first_kept(count, power))
    if not (power.admitted[kept].all() and _is_likelier(power, plain, kept)):
        return plain, plain.screened(screen, kept)
    return power if _is_safe(power, plain, kept) else plain, kept


def _still_suits(power: Scale, plain: Scale, kept: Mask) -> bool:
    """Whether a power that was chosen for other labels will do for these."""
    return is_candidate(power.transform, power.labels[kept]) and not _errs_more(power, plain, kept)


def _is_safe(power: Scale, plain: Scale, kept: Mask) -> bool:
    """Whether it may be used unasked.

    Under a power a covariate's effect grows ever faster, most of all beyond the labels, where
    nothing tests it. So the effects must have no long upper tail, and it must predict clearly
    better, and not just no worse.
    """
    if not plain.observed.design.shape[1]:
        return not _errs_more(power, plain, kept)
    model, (loss, noise) = power.model(kept), _loss(power, plain, kept)
    effects = model.observed.design @ model.posterior.coefficients
    return skewness(effects) < _LONG_TAIL and loss < -min(noise, 1 - 1 / _CLEAR_FACTOR)


def _is_likelier(power: Scale, plain: Scale, kept: Mask) -> bool:
    """Whether labels that are left out are clearly likelier under it."""
    rows = _predicted(power, plain, kept)

    def deviance(scale: Scale) -> float:
        stretch = scale.unit * scale.transform.stretch(scale.labels[rows])
        deviations = _size(scale.fitted(kept), rows) * scale.fitted(kept).deviations[rows]
        return 2 * float(np.log(deviations).sum() + np.log(stretch).sum())

    return bool(rows.any()) and is_clear_gain(deviance(plain) - deviance(power), int(rows.sum()))


def _errs_more(power: Scale, plain: Scale, kept: Mask) -> bool:
    loss, noise = _loss(power, plain, kept)
    return loss > min(noise, _CLEAR_FACTOR - 1)


def _loss(power: Scale, plain: Scale, kept: Mask) -> tuple[float, float]:
    """The share that it adds to squared errors in the labels' units, and what chance might."""
    if not (rows := _predicted(power, plain, kept)).any():
        return 0.0, 0.0

    def squares(scale: Scale) -> Floats:
        left_out = scale.fitted(kept)
        back = scale.back(left_out, _size(left_out, rows))
        return (back.errors(scale.unit * left_out.errors[rows], rows) / plain.unit) ** 2

    without = squares(plain)
    losses = (squares(power) - without) / max(without.mean(), ROUNDING**2)
    return float(losses.mean()), _STANDARD_ERRORS * float(losses.std()) / math.sqrt(len(losses))


def _predicted(power: Scale, plain: Scale, kept: Mask) -> Mask:
    rows: Mask = kept & np.isfinite(power.fitted(kept).errors + plain.fitted(kept).errors)
    return rows


def _size(left_out: LeftOut, rows: Mask) -> float:
    """The s that these errors show."""
    return max(math.sqrt(np.mean((left_out.errors / left_out.deviations)[rows] ** 2)), ROUNDING)


class Gaussian(Likelihood):
    """The noise is in proportion to each label's scale, as the model sees it."""

    is_direct = True
    has_typical_side = True

    def fit(self, fitter: Fitter, labels: Labels, recipe: Recipe) -> Solution:
        given = Observations(fitter.problem, labels.values, labels.design, Noise())
        given, row = without_copies(given)

        def scale(transform: Transform) -> Scale:
            values = transform.forward(given.values)
            centre = float(np.median(values))
            unit = float(np.abs(values - centre)[np.isfinite(values)].max()) or 1.0
            observed = replace(given, values=np.maximum((values - centre) / unit, -_BARRED))
            units = transform, centre, unit
            return Scale(fitter, given.values, *units, observed.subset, recipe.chosen)

        def power(heard: Mask) -> Scale | None:
            if recipe.transform is not None or recipe.chosen is not None:
                return None
            found = promising_power(given, heard, fitter.holdouts.voronoi)
            return scale(found) if found else None

        best, kept = _screened(scale(recipe.first_transform), power, recipe, row)
        if _is_inherited(recipe) and not _still_suits(best, scale(IDENTITY), kept):
            return self.fit(fitter, labels, recipe._replace(chosen=None))
        return _solution(best, kept, row)

    def predict(self, latent: Latent, labels: Labels, places: Places) -> "GaussianPredictive":
        bars, (means, deviations, variances) = latent.bars, latent.at(places)
        fresh = latent.unit * np.sqrt(variances + bars.noise)
        scales, shapes = places.average(bars.scales), places.average(bars.shapes)
        return GaussianPredictive(means, deviations, fresh, scales, shapes, places.unknown, bars)


class KnownGaussian(Gaussian):
    """Each label comes with its standard error."""

    has_typical_side = False

    def weights(self, labels: Labels) -> Floats:
        """The inverse variances. An exact label gets a tiny one."""
        if (is_wrong := ~((labels.side >= 0) & (labels.side <= 1e50))).any():
            raise InputError(
                Option("noise_std") + " is missing, negative or extreme for "
                f"{some(labels.ids[is_wrong])}. Give every label its standard error."
            )
        return np.maximum(labels.side, 1e-50) ** -2.0

    def fit(self, fitter: Fitter, labels: Labels, recipe: Recipe) -> Solution:
        """γ is in the square of the unit, so that is kept with it.

        No transform is sought, as the noise is known to add to the labels as they are.
        """
        transform, chosen = recipe.first_transform, recipe.chosen
        values = transform.forward(labels.values)
        weights = self.weights(labels) * transform.stretch(labels.values) ** 2
        centre = float(np.median(values))
        unit = chosen.own["unit"] if chosen else float(np.abs(values - centre).max())
        unit = unit or float(np.median(weights)) ** -0.5  # equal labels have none of their own
        plain = Observations(fitter.problem, (values - centre) / unit, labels.design, Noise())
        variances = 1 / weights / unit / unit

        def least(kept: Mask) -> float:
            """The variance that stands for none. A dropped outlier must not set it."""
            if chosen:
                return chosen.own["least"]
            return float(np.max(plain.values[kept] ** 2) or 1) / WEIGHT_RANGE

        def with_noise(kept: Mask) -> Observations:
            own, known = plain.subset(kept), np.maximum(variances[kept], least(kept))
            usual = usual_gamma(own.problem, np.var(own.values) + np.median(known))
            return replace(own, noise=KnownNoise(known, usual)).with_nugget(0.0)

        scale = Scale(fitter, labels.values, transform, centre, unit, with_noise, chosen)
        row = np.arange(len(values))
        found = _solution(*_screened(scale, lambda _: None, recipe, row), row)
        warn_of_overstated_noise(found.residuals * np.sqrt(self.weights(labels)))
        own = {"unit": unit, "least": least(~found.outliers)}
        return replace(found, chosen=replace(found.chosen, own=own))

    def predict(self, latent: Latent, labels: Labels, places: Places) -> "GaussianPredictive":
        known = latent.unit * (latent.model.gamma * latent.bars.noise) ** 0.5
        return replace(super().predict(latent, labels, places), known_noise=known)


def _is_inherited(recipe: Recipe) -> bool:
    """Whether its transform is a power that was chosen unasked, for other labels."""
    if recipe.transform is not None or recipe.chosen is None:
        return False
    return recipe.chosen.outliers is None and not recipe.chosen.transform.is_linear


def _screened(
    scale: Scale, power: Callable[[Mask], Scale | None], recipe: Recipe, row: Indices
) -> tuple[Scale, Mask]:
    """The scale, and the observations to keep. `row` has each label's."""
    if recipe.chosen is not None and recipe.chosen.outliers is not None:
        return scale, sums(row, recipe.chosen.outliers.astype(float), len(scale.labels)) == 0
    return _best_scale(scale, power, recipe.screen)


def _solution(scale: Scale, kept: Mask, row: Indices) -> Solution:
    """Calibrate the best model of the `kept` observations. A refit puts off what it can."""
    fitter, model = scale.fitter, scale.model(kept)
    holdouts, is_linear = fitter.holdouts_of(model.observed), scale.transform.is_linear
    may_wait = fitter.is_refit and scale.chosen is not None and is_linear
    held: HeldOut | Later[HeldOut | None] | None
    if may_wait:
        held = Later(partial(HeldOut.of_model, model, holdouts, fitter.solver))
    else:
        model, held = fitter.best_model(model, holdouts, scale.chosen)
    later, doubt = fitter.error_bars(model, held, holdouts)
    left_out, bars = scale.left_out(model, kept), later if may_wait else later.value
    scales = 1.0 if is_linear else later.value.scales[scale.observed.problem.positions]
    back = scale.back(left_out, scales)

    def summary(held: HeldOut | None) -> LeaveOut | None:
        if held is None:
            return None
        errors = back.errors(scale.unit * held.errors, np.flatnonzero(kept)[held.rows])
        return held.summary(errors, held.of_the_mean(scale.labels[kept]))

    leave_out = Later(lambda: summary(now(held)))
    residuals = back.errors(scale.unit * left_out.errors)
    may_wait = may_wait and bool(singly_helps(residuals[kept], scale.labels[kept]))
    units, spread = (scale.centre, scale.unit), float(np.std(model.observed.values))
    return Solution(
        Latent(fitter.finished(model), bars, *units, spread, fitter.solver.named),
        replace(Chosen.of(model), transform=back.transform),
        residuals[row],
        ~kept[row],
        leave_out if may_wait else leave_out.value,
        doubt,
    )


def without_copies(observed: Observations) -> tuple[Observations, Indices]:
    """One for each set of equal rows, if most repeats are mere copies; and where each one went.

    The fit at any parameters is the same. But the likelihood would take copies for proof that
    there is no noise.
    """
    problem, values, design = observed.problem, observed.values, observed.design
    rows = np.arange(len(values))
    if repeats := len(rows) - len(problem.labeled):
        mixed = np.sum(design * np.cos(np.arange(design.shape[1])), axis=1)
        order = np.lexsort((mixed, values, problem.slot))
        keys = np.array([mixed, values, problem.slot])[:, order]
        is_first = np.append(True, np.diff(keys).any(axis=0))
        if 2 * np.sum(~is_first) > repeats:
            first, rows[order] = order[is_first], np.cumsum(is_first) - 1
            weights = sums(rows, problem.weights, len(first))
            merged = problem.with_labels(problem.positions[first], weights)
            return observed.rows(first, merged), rows
    return observed, rows


@dataclass(frozen=True)
class GaussianPredictive:
    """`std` is the deviation of the true value.

    Attributes:
        fresh: The model's deviation of a fresh measurement, over s.
        scales, shapes: As in `bars`, at these places.
        unknown: As in `Places`.
        known_noise: The deviation of a typical measurement's noise, if it was given; or else 0.
    """

    values: Floats
    std: Floats
    fresh: Floats
    scales: Floats
    shapes: Floats
    unknown: Floats
    bars: ErrorBars
    known_noise: float = 0.0

    def interval(self, level: float) -> tuple[Floats, Floats]:
        half = self._half_width(level)
        return self.values - half, self.values + half

    def value_interval(self, level: float) -> tuple[Floats, Floats]:
        """Never wider than `interval`, since noise cannot bring a measurement nearer."""
        half = self.bars.student(level) * self.std
        if self.bars.labels >= labels_needed(level):  # otherwise both are Student's
            half = np.minimum(half, self._half_width(level))
        return self.values - half, self.values + half

    @np.errstate(over="ignore")  # a threshold may be any number of deviations away
    def above(self, threshold: float) -> Floats:
        unknown = self.unknown / np.where(self.scales > 0, self.scales, np.inf)
        distances = np.abs(threshold - self.values) / np.hypot(self.fresh, unknown)
        half = self.bars.tail(distances, self.scales, self.shapes) / 2 * (self.std > 0)
        if self.known_noise:
            by_noise = self.bars.student_tail(np.abs(threshold - self.values) / self.known_noise)
            half = np.maximum(half, by_noise / 2)
        return np.where(self.values > threshold, 1 - half, half)

    def _half_width(self, level: float) -> Floats:
        """Held-out errors set it, unless they are smaller than the known noise alone allows."""
        half = self.fresh * self.bars.factors(level, self.scales, self.shapes)
        student = self.bars.student(level)
        return np.maximum(np.hypot(half, student * self.unknown), student * self.known_noise)
