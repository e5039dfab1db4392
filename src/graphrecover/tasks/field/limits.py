"""The range that the labels themselves show: a floor, a ceiling, and slopes that level off."""

import math
from dataclasses import replace

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.latent import Latent
from graphrecover.tasks.field.likelihood import Solution
from graphrecover.tasks.field.transform import skewness
from graphrecover.tasks.options import Limits
from graphrecover.validation.distances import Space

_FEWEST_TIED, _LEAST_SHARE = 3, 0.01  # of the labels, in a pile
# Rounding makes ties too, and may give one value half as many again as the next. A pile must be
# this unlikely to come of that, beside the values that hold the next so many labels.
_UNEVEN, _BY_CHANCE, _NEXT_LABELS = 1.5, 0.01, 10
# Faulty readings may pass a pile: this many for each of its labels, by this share of the range.
_STRAYS, _STRAY_REACH = 0.1, 0.02
_SKEWED = 0.5  # the usual mark of a moderate skew
_NOISE_REACH = 3.0  # in deviations
# A true value seldom passes the labels' range by more than this share of it. And however sure the
# model is of a slope, what it adds beyond that range may be out by this share, or by as
# large a share as predictions miss of held-out labels.
_OVERSHOOT, _SLOPE_DOUBT = 0.1, 0.2


def evident_limits(labels: Floats, solution: Solution, earlier: Limits) -> Limits:
    """The ends at which the labels stop. An `earlier` end stays if no label passes it."""
    labels = labels[~solution.outliers]
    piles = piled_limits(labels)
    low, high = piles.low, piles.high
    if low == -math.inf and _is_amount(labels, solution):
        low = 0.0
    return Limits(
        earlier.low if -math.inf < earlier.low <= labels.min() else low,
        earlier.high if labels.max() <= earlier.high < math.inf else high,
    )


def piled_limits(labels: Floats) -> Limits:
    """The ends at which the labels pile up."""
    values, counts = np.unique(labels, return_counts=True)
    if len(values) == 2 and values[0] in (0, -values[1]):  # no and yes
        return Limits(*map(float, values))
    return Limits(_pile(values, counts), -_pile(-values[::-1], counts[::-1]))


def is_skewed_from_zero(labels: Floats) -> bool:
    return bool(labels.min() >= 0 and skewness(labels) > _SKEWED)


def note_piles(labels: Floats, limits: Limits, ledger: Ledger) -> None:
    for end, side in (limits.low, "below"), (limits.high, "above"):
        if (count := int(np.sum(labels == end))) >= _FEWEST_TIED:
            ledger.notes.append(f"{count:,} labels pile up at {end:g}, so no result is {side} it.")


def _pile(values: Floats, counts: Indices) -> float:
    """The floor at which rising values with these counts pile up, or else −∞."""
    from scipy.special import bdtrc

    is_low = values - values[0] <= _STRAY_REACH * (values[-1] - values[0])
    at = int(np.argmax(counts * (is_low & (np.cumsum(counts) - counts <= _STRAYS * counts))))
    tied, inner = counts[at], counts[at + 1 : -1]  # the far end may be a pile too
    if tied < max(_FEWEST_TIED, _LEAST_SHARE * counts.sum()) or len(inner) == 0:
        return -math.inf
    is_unrounded = len(inner) >= _NEXT_LABELS and inner.max() == 1
    beside = inner[: np.searchsorted(np.cumsum(inner), max(_NEXT_LABELS, tied)) + 1]
    chance = bdtrc(tied - 1, tied + beside.sum(), _UNEVEN / (_UNEVEN + len(beside)))
    return float(values[at]) if is_unrounded or chance < _BY_CHANCE else -math.inf


def _is_amount(labels: Floats, solution: Solution) -> bool:
    """Whether the labels are skewed as by a floor of 0.

    A covariate may lend them its own skew, and lead to true negative values. So beside one, what
    it leaves must be skewed too, and the labels must come within their errors of 0.
    """
    if not is_skewed_from_zero(labels):
        return False
    if not (solution.chosen.transform.is_linear and solution.latent.coefficients.any()):
        return True
    error = solution.leave_out.error if solution.leave_out else 0.0
    is_near = labels.min() <= _NOISE_REACH * error
    return bool(is_near and skewness(_less_effects(solution.latent)) > _SKEWED)


def _less_effects(latent: Latent) -> Floats:
    """The labels as the model sees them, without what the covariates explain."""
    observed = latent.model.observed
    return observed.values - observed.design @ latent.model.posterior.coefficients


def plateaus(solution: Solution, domain: Domain) -> Limits:
    """The levels at which the field's slopes end, on the model's scale.

    Each lies beyond the labels by the usual overshoot; or farther, if they all lie on one slope
    towards it, or make a hilltop certain. As it is one level for all places, no slope turns back.
    """
    latent = solution.latent
    posterior, problem = latent.model.posterior, latent.model.observed.problem
    measured = _less_effects(latent)
    usual = np.ptp(measured) * (_OVERSHOOT + 1 / len(measured))  # few labels miss more of the range

    def reach(excess: Floats) -> float:
        if not usual or not np.any(excess > usual):
            return math.inf
        beyond, held = np.flatnonzero(excess > 0), solution.leave_out
        missed = max(_SLOPE_DOUBT, held.error / held.mean_error if held and held.mean_error else 0)
        space = domain.geometry()[0] or Space(problem.laplacian)
        steadiness = _steadiness(measured, space.nearest(beyond)[0][problem.positions])
        doubt = posterior.variances * latent.bars.scales**2 + (missed * excess) ** 2
        certain = np.nan_to_num(excess * usual**2 / (usual**2 + doubt))  # under a Gaussian prior
        return float(max(usual, usual * steadiness, certain.max()))

    low, high = float(measured.min()), float(measured.max())
    return Limits(low - reach(low - posterior.field), high + reach(posterior.field - high))


def _steadiness(values: Floats, distances: Floats) -> float:
    """The variance of a straight line through values by distance, over that of its misses."""
    values, distances = (each[np.isfinite(distances)] for each in (values, distances))
    if len(values) < 3 or not (np.ptp(values) and np.ptp(distances)):
        return 0.0
    explained = float(np.corrcoef(values, distances)[0, 1]) ** 2
    return explained / (1 - explained) if explained < 1 else math.inf


def levelled(latent: Latent, levels: Limits, places: Places) -> Places:
    """The same places, with the field held between its `plateaus`.

    A slope may yet go on, so what is taken off is added to the error bars. The covariates'
    effects are left alone.
    """
    field = places.read(latent.model.posterior.field)
    if not np.any((field < levels.low) | (field > levels.high)):
        return places
    shift = np.nan_to_num(field - levels.clip(field))
    trend = np.column_stack([places.trend[:, 0] - shift, places.trend[:, 1:]])
    return replace(places, trend=trend, unknown=np.hypot(places.unknown, latent.unit * shift))
