"""From errors at held-out labels to error bars at the other nodes, for any model.

A *score* is the size of a held-out error, over whatever deviation the model gave it. Where the
model is wrong about how errors grow away from the labels, scores drift with distance. That drift
is fitted and divided out, and a weighted conformal quantile of the rest sets the width
(Tibshirani, Barber, Candès and Ramdas, 2019). So nothing rests on Gaussian errors.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, Option, warn
from graphrecover.validation.holdouts import Holdouts, weighted_quantiles

# The drift is piecewise linear in the logarithms, between these quantiles of the distances.
_KNOTS = np.linspace(0.01, 0.99, 6)
_KNOT_DIGITS = 2  # so that knots a rounding apart are one
# The prior deviations of the drift's slope, and of its wandering over a factor e in distance.
# Errors seldom grow faster than the distance, and the model has usually caught some of that.
_SLOPE_DEVIATION, _WANDERING = 0.4, 0.3
_SCORE_INFORMATION = 1.75  # about its log scale, in one half-normal score: 1 over its squared CV
_NEWTON_STEPS = 12  # the fit is convex, and settles in about five

# Beyond this share of gaps that resemble no hold-out, a 90% interval may cover under 85%.
_MOST_OUT_OF_REACH = 0.05
# With fewer independent errors, their root mean square is often out by a factor of 1.4.
_FEWEST_INDEPENDENT = 12
# Standard errors are overstated if even the held-out errors are under this share of them, and
# chance would make them so small less often than this.
_OVERSTATED, _BY_CHANCE = 2 / 3, 1e-4


def check_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"The level must be between 0 and 1, such as 0.9, not {level!r}.")


def labels_needed(level: float) -> int:
    return math.ceil(level / (1 - level) - 1e-9)  # less the rounding of 1 − level


@dataclass(frozen=True)
class Calibration:
    """The factor by which a model's deviations become half-widths, at any distance and level."""

    scores: Floats  # with the drift divided out
    weights: Floats
    independent: float
    labels: int
    knots: Floats
    log_drift: Floats

    @classmethod
    def fit(
        cls,
        scores: Floats,
        distance: Floats,
        weights: Floats,
        independent: float,
        labels: int,
        *,
        may_fall: bool = True,
    ) -> "Calibration":
        """From scores at positive distances in any unit.

        They come from `labels` distinct labels, and are worth `independent` independent ones.
        """
        scores, knots, drift = np.abs(scores), np.zeros(1), np.zeros(1)
        if scores @ weights > 0:
            logs, weights = np.log(distance), weights / weights.sum()
            knots = np.unique(weighted_quantiles(logs, weights, _KNOTS).round(_KNOT_DIGITS))
            drift = _drift(scores / (scores @ weights), logs, weights * independent, knots)
            if not may_fall:
                drift = _rising(drift)
            scores = scores / np.exp(np.interp(logs, knots, drift))
        return cls(scores, weights, independent, labels, knots, drift)

    def quantile(self, level: float) -> float:
        """The score, less its drift, that a share `level` of new ones stay below."""
        # The node to be predicted counts as one more score, which may be the largest.
        share = np.array([level * (1 + 1 / self.independent)])
        if self.independent < self.labels:
            # The largest of many correlated scores is far beyond that of a few independent ones,
            # so the allowance for correlation stops halfway from the level to 1.
            share = np.minimum(share, max(level * (1 + 1 / self.labels), (level + 1) / 2))
        return float(weighted_quantiles(self.scores, self.weights, share)[0])

    def drift(self, distance: Floats) -> Floats:
        """The relative size of scores at `distance`. It is level beyond the hold-outs' range."""
        with np.errstate(divide="ignore"):
            relative: Floats = np.exp(np.interp(np.log(distance), self.knots, self.log_drift))
        return relative


def doubt(holdouts: Holdouts) -> str | None:
    """Why these hold-outs cannot tell the error in the gaps, if they cannot."""
    if holdouts.out_of_reach > _MOST_OUT_OF_REACH:
        return (
            f"{holdouts.out_of_reach:.0%} of the unlabelled nodes are much farther from a label "
            "than any label that can be held out"
        )
    if not holdouts.scattered and holdouts.independent < _FEWEST_INDEPENDENT:
        return "the labels lie in too few clusters"
    return None


def warn_if_in_doubt(holdouts: Holdouts, estimate: str) -> None:
    """Say so if the labels cannot vouch for `estimate`, such as "the leave-out error"."""
    warn_of_doubt(doubt(holdouts), estimate)


def warn_of_doubt(reason: str | None, estimate: str) -> None:
    if reason:
        warn(
            f"The labels cannot tell how large the error is away from them: {reason}. So "
            f"{estimate} may be far out. Spread some labels over the gaps; suggest lists where."
        )


def warn_of_overstated_noise(scores: Floats) -> None:
    """`scores` are leave-one-out errors over the given standard errors, or NaN."""
    from scipy.special import chdtr

    scores = scores[np.isfinite(scores)]
    if not 0 < np.abs(scores).max(initial=0) < math.sqrt(len(scores)):  # 0 if the labels are equal
        return
    share = math.sqrt(np.mean(scores**2))
    if share < _OVERSTATED and chdtr(len(scores), scores @ scores) < _BY_CHANCE:
        warn(
            Option("noise_std") + f" is at least {1 / share:.2g} times the labels' scatter, so the "
            "estimate is too smooth and its error bars too wide. Check that it holds standard "
            "errors in the labels' unit, or give it as " + Option("noise_scale") + "."
        )


def _rising(values: Floats) -> Floats:
    """The nearest sequence that never falls, by the min-max formula (Barlow and others, 1972)."""
    means = np.full((len(values),) * 2, -np.inf)
    for first in range(len(values)):
        onward = np.cumsum(values[first:]) / np.arange(1, len(values) - first + 1)
        means[first, first:] = np.minimum.accumulate(onward[::-1])[::-1]
    rising: Floats = means.max(axis=0)
    return rising


def _drift(scores: Floats, logs: Floats, counts: Floats, knots: Floats) -> Floats:
    """The log of the mean score at each knot: a gamma regression, with slopes shrunk to zero."""
    if len(knots) == 1:
        return np.zeros(1)
    basis = np.column_stack([np.interp(logs, knots, unit) for unit in np.eye(len(knots))])
    # Before the scores are seen, the drift is a line plus a random walk in the log distance.
    steps, spans = np.diff(np.eye(len(knots)), axis=0), np.diff(knots)
    covariance = _SLOPE_DEVIATION**2 * np.outer(spans, spans) + _WANDERING**2 * np.diag(spans)
    penalty = steps.T @ np.linalg.solve(covariance, steps)
    counts, drift = _SCORE_INFORMATION * counts, np.zeros(len(knots))
    for _ in range(_NEWTON_STEPS):
        ratio = scores / np.exp(basis @ drift)
        # A curvature of at least the expected one keeps each step below 1.
        curvature = (basis.T * (counts * np.maximum(ratio, 1))) @ basis + penalty
        drift += np.linalg.solve(curvature, basis.T @ (counts * (ratio - 1)) - penalty @ drift)
    return drift
