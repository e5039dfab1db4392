"""Distributions of counts: exponential families, with their canonical links.

A count y with the exposure e has the mean e·μ and the variance e·V(μ), and the field is the link η
of the rate μ. In η, the log-likelihood then has the gradient y − e·μ and the curvature e·V(μ).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask

# Gauss–Hermite quadrature, which gives a rate's mean to 0.1% while η has a deviation under 2.
_ABSCISSAE, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_MASSES = _MASSES / _MASSES.sum()
WIDEST = 4.0  # the variance of η from which an unbounded rate's mean would be all tail, and stops
# Beyond this variance of η, two moments say little of a count's tails; and beyond this mean, the
# count is as good as continuous, and the search for a discrete quantile may never end.
_WIDE, _MANY = 1.0, 1e7
_MOST_COUNTING_NOISE = 4.0  # as a variance of η, which half a success in one trial has
_BISECTIONS = 60
_SLACK = 4 * ROUNDING
_LEAST_EXCESS = 1e-6  # of a variance over its mean, which keeps a Poisson count within the family

_LARGEST_LOG = 300.0  # so that a rate's square is finite


class Family(ABC):
    """`highest` is the greatest rate."""

    highest: ClassVar[float] = math.inf

    @abstractmethod
    def link(self, rates: Floats) -> Floats:
        """η for each μ."""

    @abstractmethod
    def rate(self, predictors: Floats) -> Floats:
        """μ for each η."""

    @abstractmethod
    def variance(self, rates: Floats) -> Floats:
        """V(μ)."""

    def moments(self, means: Floats, variances: Floats) -> "Rates":
        """Those of the rates, where η is Gaussian."""
        rates = typical = self.rate(means + _ABSCISSAE[:, None] * np.sqrt(variances))
        if math.isinf(self.highest) and (variances > WIDEST).any():
            typical = self.rate(means + _ABSCISSAE[:, None] * np.sqrt(variances.clip(max=WIDEST)))
        mean = _MASSES @ typical
        spread, noise = _MASSES @ (rates - mean) ** 2, _MASSES @ self.variance(rates)
        return Rates(self, means, variances, mean, spread, noise)


@dataclass(frozen=True)
class Rates:
    """Uncertain rates: the mean and the variance of each η and of each μ, and the mean of V(μ).

    A fresh count is given the negative binomial or the binomial distribution that has its mean and
    its variance (Katz, 1965). Above half of a finite range, it is the failures that are counted.
    Where η is very uncertain or the count is huge, the count's own link is Gaussian instead.
    """

    family: Family
    links: Floats
    link_variance: Floats
    mean: Floats
    variance: Floats
    noise: Floats

    def quantile(self, share: float, exposure: Floats) -> Floats:
        """That of a fresh count over its exposure."""
        from scipy.special import ndtri

        is_flipped, highest = self._is_flipped, self.family.highest
        counts = self._of_counts("ppf", np.where(is_flipped, 1 - share, share), exposure)
        counts = np.where(is_flipped, highest * exposure - counts, counts)
        rows, score = np.flatnonzero(self._is_gaussian(exposure)), ndtri(share)
        links, own = self.links[rows], exposure[rows]
        step = abs(score) * np.sqrt(self.link_variance[rows] + _MOST_COUNTING_NOISE)
        for _ in range(_BISECTIONS):
            step /= 2
            links -= step * np.sign(self._scores(links, rows, own) - score)
        counts[rows] = np.rint(own * self.family.rate(links))
        return np.clip(counts / exposure, 0, highest)

    def above(self, threshold: float, exposure: Floats) -> Floats:
        """The chance that a fresh count over its exposure exceeds a threshold."""
        from scipy.special import ndtr

        is_flipped, highest = self._is_flipped, self.family.highest
        if not 0 <= threshold < highest:
            return np.full(len(self.mean), float(threshold < 0))
        most = np.floor(threshold * exposure * (1 + _SLACK))  # so that 0.29 × 100 is 29
        rarer = np.where(is_flipped, highest * exposure - most - 1, most)
        below = self._of_counts("cdf", rarer, exposure)
        chances = np.where(is_flipped, below, 1 - below)
        rows = np.flatnonzero(self._is_gaussian(exposure))
        rates = self._within((most[rows] + 0.5) / exposure[rows], exposure[rows])
        chances[rows] = ndtr(-self._scores(self.family.link(rates), rows, exposure[rows]))
        return chances

    @property
    def _is_flipped(self) -> Mask:
        return self.mean > self.family.highest / 2

    @property
    def _rarer(self) -> Floats:
        return np.where(self._is_flipped, self.family.highest - self.mean, self.mean)

    def _is_gaussian(self, exposure: Floats) -> Mask:
        return (self.link_variance > _WIDE) | (exposure * self._rarer > _MANY)

    def _within(self, rates: Floats, exposure: Floats) -> Floats:
        """Half a count or more from either end of their range."""
        return np.clip(rates, 0.5 / exposure, self.family.highest - 0.5 / exposure)

    def _scores(self, links: Floats, rows: Indices, exposure: Floats) -> Floats:
        """How many deviations the links of fresh counts are above their means."""
        rates = self._within(self.family.rate(links), exposure)
        variances = self.link_variance[rows] + 1 / (exposure * self.family.variance(rates))
        return (links - self.links[rows]) / np.sqrt(variances)

    def _of_counts(self, function: str, argument: Floats, exposure: Floats) -> Floats:
        """0 where the link is Gaussian."""
        from scipy.stats import binom, nbinom

        is_wanted = ~self._is_gaussian(exposure)
        mean = np.maximum(exposure * self._rarer, np.finfo(float).eps)
        excess = exposure * (self.noise + exposure * self.variance) / mean - 1
        over, under = is_wanted & (excess > -_LEAST_EXCESS), is_wanted & (excess <= -_LEAST_EXCESS)
        found, spread = np.zeros(len(mean)), np.maximum(excess[over], _LEAST_EXCESS)
        trials = np.maximum(np.rint(mean[under] / -excess[under]), np.ceil(mean[under]))
        found[over] = getattr(nbinom, function)(
            argument[over], mean[over] / spread, 1 / (1 + spread)
        )
        found[under] = getattr(binom, function)(argument[under], trials, mean[under] / trials)
        return found


class Poisson(Family):
    """Events in a population, an area or a time. The field is the log of their rate."""

    def link(self, rates: Floats) -> Floats:
        return np.log(rates)

    def rate(self, predictors: Floats) -> Floats:
        return np.exp(np.clip(predictors, -_LARGEST_LOG, _LARGEST_LOG))

    def variance(self, rates: Floats) -> Floats:
        return rates


class Binomial(Family):
    """Successes in trials. The field is the logit of their chance."""

    highest = 1.0

    def link(self, rates: Floats) -> Floats:
        return np.log(rates / (1 - rates))

    def rate(self, predictors: Floats) -> Floats:
        odds_against: Floats = np.exp(np.minimum(-predictors, _LARGEST_LOG))
        return 1 / (1 + odds_against)

    def variance(self, rates: Floats) -> Floats:
        return rates * (1 - rates)


FAMILIES: dict[str, Family] = {"poisson": Poisson(), "binomial": Binomial()}
