"""A fitted signal, and every question about it, in the labels' units and at any places."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, whole_number
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, collected_warnings
from graphrecover.gmrf.anisotropy import Anisotropy
from graphrecover.inputs.trend import Guesses
from graphrecover.inputs.wrapping import refuse_wrapping
from graphrecover.linalg.ledger import Ledger
from graphrecover.native.resources import available_bytes
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.fitter import Chosen, Fitter
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent
from graphrecover.tasks.field.likelihood import Predictive, Recipe, Solution
from graphrecover.tasks.field.limits import evident_limits, levelled, note_piles, plateaus
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.field.transform import Transform, check_admitted, moments_of
from graphrecover.tasks.options import Limits, report_outliers
from graphrecover.validation.calibration import check_level, warn_of_doubt

if TYPE_CHECKING:
    import pandas as pd

_DRAWS_FOR_MEANS = 400  # which tell an interval's end to a tenth of a deviation
_SCORES = np.linspace(-5, 5, 51)  # of a Gaussian: even steps, as a limit puts a kink among them


@dataclass(frozen=True)
class Prediction:
    """A field at some places, with its transform undone, and within its limits.

    `noise` is the deviation of a label's noise, before the transform is undone. `is_direct` is the
    likelihood's.
    """

    predictive: Predictive
    noise: Floats
    transform: Transform
    limits: Limits
    is_direct: bool

    def values(self) -> Floats:
        return self.limits.clip(self.transform.mean(*self._moments))

    def std(self) -> Floats:
        """That of the draws, which stop at the limits. For rates it is the model's own."""
        factors, std = self.transform.moments(*self._moments)
        std, (means, deviations, noise) = std.copy(), self._moments
        if not self.is_direct or self.limits == Limits():
            return std

        def draw(score: float, at: Indices | slice) -> Floats:
            field = means[at] + score * deviations[at]
            return factors[at] * self.transform.signal(field, noise[at])

        least, most = (draw(score, slice(None)) for score in _SCORES[[0, -1]])
        cut = np.flatnonzero((least < self.limits.low) | (most > self.limits.high))
        draws = (self.limits.clip(draw(score, cut)) for score in _SCORES)
        centre, unit = self.limits.clip(draw(0, cut)), np.where(std[cut] > 0, std[cut], 1)
        std[cut] = moments_of(draws, np.exp(-(_SCORES**2) / 2), centre, unit)[1]
        return std

    def interval(self, level: float) -> Floats:
        """The low ends and the high ones, as two rows."""
        check_level(level)
        return self.limits.clip(self.transform.inverse(np.array(self.predictive.interval(level))))

    def value_interval(self, level: float) -> Floats:
        """From a low median of the labels to a high mean of them, so that it may reach a floor."""
        check_level(level)
        low, high = self.predictive.value_interval(level)
        ends = np.array([self.transform.inverse(low), self.transform.signal(high, self.noise)])
        if not self.transform.is_linear:  # the noise's lift must not pass a fresh measurement's end
            with collected_warnings():
                ends[1] = np.minimum(ends[1], np.maximum(self.interval(level)[1], self.values()))
        return self.limits.clip(ends)

    def above(self, threshold: float) -> Floats:
        if not isinstance(threshold, Real) or math.isnan(threshold):
            raise InputError(f"The threshold must be one number, not {threshold!r}.")
        (mapped,) = self.transform.forward(np.array([threshold], dtype=float))
        return self.limits.chances(self.predictive.above(mapped), threshold)

    def factors(self) -> Floats:
        """Those on draws of the true values, which make them average to the estimates."""
        return self.transform.moments(*self._moments)[0]

    @property
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        return self.predictive.values, self.predictive.std, self.noise


class Saved(NamedTuple):
    """What was found for these very labels, on a domain whose unit of length was `spacing`."""

    chosen: Chosen
    spacing: float
    anisotropy: Anisotropy | None
    limits: Limits
    guesses: Guesses


@dataclass(frozen=True)
class Field:
    """Labels, the model of them, and what was found. A pickle of it holds no factor."""

    labels: Labels
    domain: Domain
    settings: Settings
    solution: Solution
    limits: Limits

    @classmethod
    def fit(
        cls, labels: Labels, domain: Domain, settings: Settings, ledger: Ledger, start: "Start"
    ) -> Self:
        """With the parameters of its `start`, if it has one. It warns of what it finds."""
        if isinstance(start, Saved):
            same = start.chosen.converted(start.spacing, domain)
            fitter = Fitter(domain, settings.stiffness, settings.solver, ledger, same.is_exact)
            return replace(cls.by(fitter, labels, settings, same), limits=start.limits)
        chosen = start.solution.chosen.moved(start.domain, domain) if start else None
        if start is not None and domain.has_graph_of(start.domain):
            fitter = start._fitter.again(domain, ledger)
        else:
            is_exact = chosen is not None and chosen.is_exact
            fitter = Fitter(domain, settings.stiffness, settings.solver, ledger, is_exact)
        if settings.family == "auto":
            refuse_wrapping(labels.values, *fitter.neighbours, settings.title)
        if settings.transform is not None:
            check_admitted(settings.transform, labels)
        if chosen is not None and not chosen.transform.admits(labels.values).all():
            chosen = None  # its parameters mean nothing on another scale
        field = cls.by(fitter, labels, settings, chosen, start.limits if start else None)
        if fitter.is_refit:
            vars(field)["_fitter"] = fitter
        found = field.solution
        if settings.limits is None:
            note_piles(labels.values, field.limits, ledger)
        elif settings.likelihood.is_direct:
            field.limits.warn_of_labels_outside(labels.values)
        warn_of_doubt(found.doubt, "the error bars")
        report_outliers(labels.named, found.outliers, found.residuals, ledger)
        return field

    @classmethod
    def by(
        cls,
        fitter: Fitter,
        labels: Labels,
        settings: Settings,
        chosen: Chosen | None = None,
        earlier: Limits | None = None,
    ) -> Self:
        """One of any number of fits on a fitter's domain. It makes no search if given `chosen`."""
        recipe = Recipe(settings.transform, settings.screen, chosen)
        solution = settings.likelihood.fit(fitter, labels, recipe)
        limits = settings.limits or evident_limits(labels.values, solution, earlier or Limits())
        return cls(labels, fitter.domain, settings, solution, limits)

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_fitter"}

    @property
    def latent(self) -> Latent:
        return self.solution.latent

    @property
    def anisotropy(self) -> Anisotropy | None:
        return self.domain.anisotropy

    @property
    def transform(self) -> Transform:
        return self.solution.chosen.transform

    def coefficients(self) -> "pd.Series":
        """The effect of one unit of each covariate, averaged over the labels."""
        stretch = float(self.transform.stretch(self.labels.values[~self.solution.outliers]).mean())
        return self.labels.trend.in_user_units(stretch * self.latent.coefficients)

    def effects(
        self, covariates: Any, count: int, guesses: Guesses | None = None
    ) -> tuple[Floats, Floats]:
        """`Places.trend` and `Places.unknown`, for a frame of `count` rows or for None."""
        trend, latent = self.labels.trend, self.latent
        if covariates is None:  # at the labels' means, as the design is centred
            return np.zeros((count, latent.trend.shape[1])), np.zeros(count)
        known = covariates, guesses or {}
        return trend.times(*known, latent.trend), trend.unknown(*known, latent.coefficients)

    def unwrapped(self, values: Floats) -> Floats:
        """The same values, with any circle cut opposite the labels' mean."""
        likelihood, labels = self.settings.likelihood, self.labels.values
        mean = likelihood.average(sp.csr_array(np.full((1, len(labels)), 1 / len(labels))), labels)
        return likelihood.near(values, likelihood.near(mean, np.zeros(1)))

    def values(self, places: Places) -> Floats:
        """Those of `predict`, without the error bars where they do not depend on them."""
        if not (self.settings.likelihood.is_direct and self.transform.is_linear):
            return self.predict(places).values()
        return self.limits.clip(self.transform.inverse(self.latent.means(self._level(places))))

    def predict(self, places: Places) -> Prediction:
        likelihood, noise = self.settings.likelihood, self.latent.noise_at(places)
        predictive = likelihood.predict(self.latent, self.labels, self._level(places))
        return Prediction(predictive, noise, self.transform, self.limits, likelihood.is_direct)

    def sample(self, places: Places, count: int, seed: int) -> Floats:
        """Joint draws of the true values, a column each. `check_draws` checks the arguments."""
        draws, start = np.empty((len(places.trend), count)), 0
        for block in self._draws(places, count, seed):
            draws[:, start : start + block.shape[1]] = self.limits.clip(block)
            start += block.shape[1]
        return draws

    def means(self, weights: sp.csr_array, places: Places, level: float) -> "pd.DataFrame":
        """For each row of `weights` on the places, the mean of the true values, with its errors."""
        import pandas as pd

        check_level(level)
        clip, likelihood = self.limits.clip, self.settings.likelihood
        value = clip(likelihood.average(weights, self.values(places)))
        if likelihood.is_direct and self.transform.is_linear:
            std = self.latent.deviations_of_means(weights, self._level(places))
            half = self.latent.bars.student(level) * std
            low, high = value - half, value + half
        else:
            blocks = self._draws(places, _DRAWS_FOR_MEANS, 0)
            draws = np.hstack([likelihood.average(weights, block) for block in blocks])
            draws = likelihood.near(draws, value[:, None])
            std = draws.std(axis=1, ddof=1)
            low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1)
        found = pd.DataFrame({"value": value, "std": std, "low": clip(low), "high": clip(high)})
        found.loc[np.diff(weights.indptr) == 0] = np.nan
        return found

    def _draws(self, places: Places, count: int, seed: int) -> Iterator[Floats]:
        found, rng = self.predict(places), np.random.default_rng(seed)
        factors, noise = found.factors()[:, None], found.noise[:, None]
        for block in self.latent.draws(self._level(places), count, rng):
            yield factors * self.transform.signal(self.settings.likelihood.signal(block), noise)

    def _level(self, places: Places) -> Places:
        if self.settings.limits is not None:
            return places
        return levelled(self.latent, self._plateaus, places)

    @cached_property
    def _fitter(self) -> Fitter:
        """What its refits share, and theirs."""
        settings, is_exact = self.settings, self.solution.chosen.is_exact
        fitter = Fitter(self.domain, settings.stiffness, settings.solver, Ledger(), is_exact)
        fitter.earlier = self.latent
        return fitter

    @cached_property
    def _plateaus(self) -> Limits:
        return plateaus(self.solution, self.domain)


Start: TypeAlias = Field | Saved | None  # what has a fit's parameters, unless they are to be sought


def check_draws(count: Any, seed: Any, places: int) -> tuple[int, int]:
    """The count and the seed, if draws at so many places would fit in memory."""
    count, seed = whole_number(count, "count", 1), whole_number(seed, "seed", 0)
    needed = 2 * 8 * count * places  # the draws, and their copy in the user's order
    if needed > (room := available_bytes()):
        raise InputError(
            f"{count:,} draws at {places:,} places need {needed / 1e9:,.1f} GB, and "
            f"{room / 1e9:.1f} GB is free. Draw fewer at a time, each time with another seed."
        )
    return count, seed
