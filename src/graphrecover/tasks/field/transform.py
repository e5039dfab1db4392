"""The scale on which labels are modelled. Every result is mapped back to the labels' own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from graphrecover.arrays import Floats, Mask, some
from graphrecover.errors import InputError, Option
from graphrecover.gmrf.observations import Observations
from graphrecover.proofs.search.roots import root
from graphrecover.tasks.field.labels import Labels
from graphrecover.validation.distances import Voronoi
from graphrecover.validation.screens import neighbours_means

_NODES = 12  # of the Gauss–Hermite rule, which gives a deviation to about 1%
# Far from the labels the model's variance has no bound, and its exponential would rule every total.
# So no result is more than this many of their deviations above the largest, on the model's scale.
_HEADROOM = 1.0
# A transform must take this much off the deviance, and this much more for each label. The latter
# is errors smaller by 2.5%, below which a large sample would show a gain that no user could see.
_BY_CHANCE, _PER_LABEL = 4.0, 0.05
_SMEARING = 0.5, 2.0  # beyond which a wrong total is no fault of the errors' shape
_MOST_LIFT = 2.0  # a larger factor would blow up the rare draws of a place that is all but dry
_FEWEST = 20  # labels, whose skew says anything
_LEAST_SKEW = 0.25  # with less, a transform would skew the labels more the other way
_MOST_TIED = 0.1  # of the labels, at the least one: a logarithm would set such a pile far apart


@dataclass(frozen=True)
class Transform:
    """An increasing map from the labels y to the values z that the likelihood sees; here, z = y.

    A label's z is the field plus Gaussian noise, whose deviation is `noise`. The true value is the
    mean of the labels that a place would give, so that totals come out right.

    Attributes:
        name: What the user calls it.
        is_linear: Whether a mean of the y is that of the z, mapped back. Otherwise it takes draws.
    """

    name: ClassVar[str | None] = None
    is_linear: ClassVar[bool] = True

    def admits(self, labels: Floats) -> Mask:
        """Which y have a z."""
        return np.ones(len(labels), dtype=bool)

    def for_labels(self, labels: Floats, means: Floats, doubt: Floats) -> Self:
        """The same map, with what it must know in order to map results back.

        Left out of the fit, each label's z is predicted by `means`, with the deviations `doubt`.
        """
        return self

    def forward(self, labels: Floats) -> Floats:
        """z for each y. A threshold below the range of y gets −∞."""
        return labels

    def inverse(self, values: Floats) -> Floats:
        """y for any real z."""
        return values

    def stretch(self, labels: Floats) -> Floats:
        """dy/dz at each y, which converts standard errors and effects, and gives the Jacobian."""
        return np.ones(len(labels))

    def signal(self, values: Floats, noise: Floats) -> Floats:
        """The true values where the field has these."""
        return values

    def mean(self, means: Floats, deviations: Floats, noise: Floats) -> Floats:
        """That of each true value, where the field is Gaussian."""
        return means

    def moments(self, means: Floats, deviations: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """A factor on each `signal` that makes its average the `mean`; and its deviation then."""
        return np.ones(len(means)), deviations

    def errors(self, labels: Floats, values: Floats, errors: Floats, doubt: Floats) -> Floats:
        """The errors in y of predictions that miss these z by `errors`, with deviations `doubt`."""
        return errors  # with all their digits, however far from 0 the labels are


IDENTITY = Transform()


@dataclass(frozen=True)
class Power(Transform, ABC):
    """For positive and skewed signals (Box and Cox, 1964). It keeps three facts of the labels.

    Attributes:
        largest, spread: The maximum and the deviation of their z.
        smearing: The factor on a deviation of z, where it raises a mean. Errors are not quite
            Gaussian, so it is set to give left-out labels their true total (after Duan, 1983).
    """

    largest: float = math.inf
    spread: float = math.inf
    smearing: float = 1.0

    is_linear = False

    @abstractmethod
    def _expected(self, means: Floats, deviations: Floats) -> Floats:
        """The mean of y, where z is Gaussian."""

    def for_labels(self, labels: Floats, means: Floats, doubt: Floats) -> Self:
        values, known = self.forward(labels), np.isfinite(means + doubt)
        own = replace(self, largest=float(values.max()), spread=float(values.std()), smearing=1.0)
        if known.sum() < _FEWEST:
            return own

        def excess(smearing: float) -> float:
            predicted = replace(own, smearing=smearing).mean(means, doubt, np.zeros(len(means)))
            return float(np.sum((predicted - labels)[known]) / (labels[known].sum() or 1))

        return replace(own, smearing=root(excess, 1.0, *_SMEARING, 1e-9))

    def signal(self, values: Floats, noise: Floats) -> Floats:
        return self._expected(self._capped(values), self.smearing * np.fmin(noise, self.spread))

    def mean(self, means: Floats, deviations: Floats, noise: Floats) -> Floats:
        """Doubt raises it, but by no more than the labels vary, and never past the largest."""
        ceiling = self.inverse(np.maximum(means, self.largest))
        return np.minimum(self.signal(means, np.hypot(deviations, noise)), ceiling)

    def moments(self, means: Floats, deviations: Floats, noise: Floats) -> tuple[Floats, Floats]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        draws = (self.signal(means + node * deviations, noise) for node in nodes)
        unit = self.inverse(np.array([self.largest]))[0] or 1.0
        average, std = moments_of(draws, weights, self.signal(means, noise), unit)
        mean = self.mean(means, deviations, noise)
        is_lifted = average > mean / _MOST_LIFT
        factors = np.divide(mean, average, out=np.ones(len(mean)), where=is_lifted)
        return factors, factors * std

    def errors(self, labels: Floats, values: Floats, errors: Floats, doubt: Floats) -> Floats:
        return labels - self.mean(values - errors, doubt, np.zeros(len(labels)))

    def _capped(self, values: Floats) -> Floats:
        return np.minimum(values, self.largest + _HEADROOM * self.spread)


class Root(Power):
    """Every z below 0 stands for a y of 0, as dry ground does on a map of rain."""

    name = "sqrt"

    def admits(self, labels: Floats) -> Mask:
        return labels >= 0

    def forward(self, labels: Floats) -> Floats:
        return np.where(labels >= 0, np.sqrt(np.abs(labels)), -np.inf)

    def inverse(self, values: Floats) -> Floats:
        return np.maximum(self._capped(values), 0) ** 2

    def stretch(self, labels: Floats) -> Floats:
        """A zero counts as half the least positive label."""
        least = labels[labels > 0].min() if (labels > 0).any() else 1.0
        return 2 * np.sqrt(np.maximum(labels, least / 2))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _expected(self, means: Floats, deviations: Floats) -> Floats:
        from scipy.special import ndtr

        scores = np.where(deviations == 0, np.copysign(np.inf, means), means / deviations)
        density = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        squares = (means**2 + deviations**2) * ndtr(scores) + means * deviations * density
        expected: Floats = np.maximum(squares, 0)
        return expected


class Logarithm(Power):
    name = "log"

    def admits(self, labels: Floats) -> Mask:
        return labels > 0

    def forward(self, labels: Floats) -> Floats:
        return np.log(labels, out=np.full(len(labels), -np.inf), where=labels > 0)

    def inverse(self, values: Floats) -> Floats:
        return np.exp(self._capped(values))

    def stretch(self, labels: Floats) -> Floats:
        return labels

    def _expected(self, means: Floats, deviations: Floats) -> Floats:
        return np.exp(means + deviations**2 / 2)


TRANSFORMS = {each.name: each for each in (IDENTITY, Root(), Logarithm())}


def parse_transform(given: Any) -> Transform | None:
    """The one that is named, or None for ``"auto"``."""
    if given is not None and not (isinstance(given, str) and given in ("auto", *TRANSFORMS)):
        raise InputError(
            Option("transform") + f" must be 'auto', None, 'sqrt' or 'log', not {given!r}."
        )
    return TRANSFORMS.get(given)


def check_admitted(transform: Transform, labels: Labels) -> None:
    if (is_barred := ~transform.admits(labels.values)).any():
        raise InputError(
            Option("transform", transform.name) + " cannot take the labels of "
            f"{some(labels.ids[is_barred])}, which go down to {labels.values.min():g}. "
            "Correct them, or leave " + Option("transform") + " out."
        )


def is_clear_gain(deviance: float, count: int) -> bool:
    """Whether a transform that takes so much off the deviance of `count` labels is worth having."""
    return deviance > _BY_CHANCE + _PER_LABEL * count


def promising_power(labels: Observations, heard: Mask, voronoi: Voronoi) -> Transform | None:
    """Before there is a model: the one that makes `heard` labels most like their neighbours."""
    values, slot = labels.values[heard], labels.problem.slot[heard]
    if len(values) < _FEWEST or values.min() < 0 or skewness(values) < _LEAST_SKEW:
        return None
    everything, values = np.ones(len(values), dtype=bool), values / values.max()
    known = np.isfinite(neighbours_means(values, slot, everything, voronoi))
    if (count := int(known.sum())) < _FEWEST:
        return None

    def deviance(transform: Transform) -> float:
        mapped = transform.forward(values)
        squares = (mapped - neighbours_means(mapped, slot, everything, voronoi))[known] ** 2
        fit = count * math.log(squares @ labels.weights[heard][known] or 1.0)
        return fit + 2 * float(np.log(transform.stretch(values))[known].sum())

    deviances = {each: deviance(each) for each in _powers(values)}
    best = min(deviances, key=deviances.__getitem__)
    return best if is_clear_gain(deviance(IDENTITY) - deviances[best], count) else None


def evening_power(labels: Floats) -> Transform:
    """Before there is a graph: the one that leaves the labels least skewed, if they are skewed."""
    if labels.min() < 0 or skewness(labels) < _LEAST_SKEW:
        return IDENTITY
    return min(_powers(labels), key=lambda each: abs(skewness(each.forward(labels))))


def is_candidate(transform: Transform, labels: Floats) -> bool:
    """Whether it is among the powers that would be tried on these labels."""
    return transform.name in [each.name for each in _powers(labels)]


def _powers(labels: Floats) -> list[Transform]:
    """Those that may suit labels of which none is negative."""
    has_logarithm = labels.min() > 0 and np.mean(labels == labels.min()) <= _MOST_TIED
    return [Root(), Logarithm()] if has_logarithm else [Root()]


def moments_of(
    draws: Iterable[Floats], weights: Floats, centre: Floats, unit: Floats | float
) -> tuple[Floats, Floats]:
    """The weighted mean and deviation, summed about a `centre` and in a `unit` that keep digits."""
    first, second = np.zeros((2, len(centre)))
    for draw, weight in zip(draws, weights / weights.sum(), strict=True):
        away = (draw - centre) / unit
        first, second = first + weight * away, second + weight * away**2
    return centre + unit * first, unit * np.sqrt(np.maximum(second - first**2, 0))


def skewness(values: Floats) -> float:
    """0 for equal values."""
    if np.ptp(values) == 0:
        return 0.0
    centred = (values - values.mean()) / np.ptp(values)
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)
