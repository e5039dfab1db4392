"""Likelihoods for counts: exponential families, with their canonical links.

A count y with the exposure e has the mean e·μ and the variance e·V(μ), and the field is the link η
of the rate μ. In η, the log-likelihood then has the gradient y − e·μ and the curvature e·V(μ).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from graphrecover.arrays import Floats, Mask

# Gauss–Hermite quadrature, which gives a rate's mean to 0.1% while η has a deviation under 2.
_ABSCISSAE, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_MASSES = _MASSES / _MASSES.sum()
_LEAST_EXCESS = 1e-6  # of a variance over its mean, which keeps a Poisson count within the family


class Likelihood(ABC):
    """A family. `highest` is the greatest rate."""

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
        rates = self.rate(means + _ABSCISSAE[:, None] * np.sqrt(variances))
        mean = _MASSES @ rates
        return Rates(self, mean, _MASSES @ (rates - mean) ** 2, _MASSES @ self.variance(rates))


@dataclass(frozen=True)
class Rates:
    """Uncertain rates: the mean and the variance of each μ, and the mean of V(μ).

    A fresh count is given the negative binomial or the binomial distribution that has its mean and
    its variance (Katz, 1965). Above half of a finite range, it is the failures that are counted.
    """

    likelihood: Likelihood
    mean: Floats
    variance: Floats
    noise: Floats

    def quantile(self, share: float, exposure: Floats) -> Floats:
        """That of a fresh count over its exposure."""
        is_flipped, highest = self._is_flipped, self.likelihood.highest
        counts = self._of_counts("ppf", np.where(is_flipped, 1 - share, share), exposure)
        rates = np.minimum(counts / exposure, highest)
        return np.where(is_flipped, highest - rates, rates)

    def above(self, threshold: float, exposure: Floats) -> Floats:
        """The chance that a fresh count over its exposure exceeds a threshold."""
        is_flipped, highest = self._is_flipped, self.likelihood.highest
        if not 0 <= threshold < highest:
            return np.full(len(self.mean), float(threshold < 0))
        most = np.floor(np.round(threshold * exposure, 9))  # so that 0.29 × 100 is 29
        below = self._of_counts(
            "cdf", np.where(is_flipped, highest * exposure - most - 1, most), exposure
        )
        return np.where(is_flipped, below, 1 - below)

    @property
    def _is_flipped(self) -> Mask:
        return self.mean > self.likelihood.highest / 2

    def _of_counts(self, function: str, argument: Floats, exposure: Floats) -> Floats:
        from scipy.stats import binom, nbinom

        rarer = np.where(self._is_flipped, self.likelihood.highest - self.mean, self.mean)
        mean = np.maximum(exposure * rarer, np.finfo(float).eps)
        excess = (exposure * self.noise + exposure**2 * self.variance) / mean - 1
        over, under = np.flatnonzero(excess > -_LEAST_EXCESS), excess <= -_LEAST_EXCESS
        found, spread = np.empty(len(mean)), np.maximum(excess[over], _LEAST_EXCESS)
        trials = np.maximum(np.rint(mean[under] / -excess[under]), np.ceil(mean[under]))
        cases: list[tuple[Any, ...]] = [
            (nbinom, over, mean[over] / spread, 1 / (1 + spread)),
            (binom, under, trials, mean[under] / trials),
        ]
        for family, rows, size, chance in cases:
            found[rows] = getattr(family, function)(argument[rows], size, chance)
        return found
