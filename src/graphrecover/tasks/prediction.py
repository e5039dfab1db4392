"""Estimates at some places, with their intervals and probabilities, in the user's units."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.errors import InputError
from graphrecover.gmrf.likelihood import Rates
from graphrecover.validation.calibration import check_level, labels_needed
from graphrecover.validation.error_bars import ErrorBars


@dataclass(frozen=True)
class Places:
    """Where a field is read: at its nodes, or at points between them.

    Attributes:
        trend: The design at each place, times `Field.trend`.
        unknown: The deviation, in the user's units, of an effect that the model cannot see.
        rows: For each point, weights on the nodes that sum to 1; None for the nodes themselves.
        shares: Weights with no negative entry, for the variances.
        extra: More variance at each point, in units of s².
        exposure: That of a fresh count at each place, or NaN for a typical one.
    """

    trend: Floats
    unknown: Floats
    rows: sp.csr_array | None = None
    shares: sp.csr_array | None = None
    extra: Floats | float = 0.0
    exposure: Floats | float = math.nan

    def read(self, at_nodes: Floats) -> Floats:
        return at_nodes if self.rows is None else self.rows @ at_nodes

    def average(self, at_nodes: Floats) -> Floats:
        return at_nodes if self.shares is None else self.shares @ at_nodes


@dataclass(frozen=True)
class GaussianPrediction:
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
    known_noise: float
    bars: ErrorBars

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """The ends of intervals that should hold a share `level` of fresh measurements."""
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
        """The chance that a fresh measurement exceeds a threshold."""
        unknown = np.divide(
            self.unknown, self.scales, np.zeros(len(self.std)), where=self.scales > 0
        )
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


@dataclass(frozen=True)
class RatePrediction:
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
        check_level(level)
        low, high = (self.rates.quantile((1 + side * level) / 2, self.exposure) for side in (-1, 1))
        return low, high

    def value_interval(self, level: float) -> tuple[Floats, Floats]:
        from scipy.special import ndtri

        check_level(level)
        links, rate = self.rates.links, self.rates.likelihood.rate
        half = ndtri((1 + level) / 2) * np.sqrt(self.rates.link_variance)
        return rate(links - half), rate(links + half)

    def above(self, threshold: float) -> Floats:
        return self.rates.above(threshold, self.exposure)


Prediction = GaussianPrediction | RatePrediction


def check_threshold(threshold: object) -> None:
    if not isinstance(threshold, Real) or math.isnan(threshold):
        raise InputError(f"The threshold must be one number, not {threshold!r}.")
