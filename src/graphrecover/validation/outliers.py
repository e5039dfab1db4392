"""Labels that their neighbours contradict.

A held-out error must be extreme in three ways. Beside the other labels' errors; beside the spread
of the labels, which spares the edges of a signal that is flat nearly everywhere; and beside the
errors around it and at its level, which spares a rough region, and the top of a skewed signal.

A logarithm hides a slipped decimal point, and the model allows a weakly joined node any value. So
an error may also be extreme as it stands, in the labels' units, if it is at least unlikely under
the model. Without that condition, every high label of a skewed signal would look wrong.

The true extremes of a heavy tail pass all these tests. What sets faults apart from them is a gap.
"""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, sums
from graphrecover.geometry.search import Search
from graphrecover.gmrf.observations import Observations
from graphrecover.validation.distances import Voronoi


class _Beyond(NamedTuple):
    """A number of typical errors, of the errors around, and of the labels' deviations."""

    typical: float
    around: float
    spread: float


# Real errors have heavy tails, so these are far beyond what Gaussian ones would need.
_SUSPECT = _Beyond(5.0, 2.5, 0.75)
_LARGE = _Beyond(5.0, 2.5, 1.5)
_GROSS = _Beyond(8.0, 8.0, 2.5)
_UNLIKELY = 3.5  # typical errors, which one Gaussian error in 2,000 exceeds
# An error is of the faults' size from this share of the lesser ones', if it is this many typical
# ones. Such errors are rare if there is at most this share of one for each fault.
_NEARLY, _UNUSUAL, _RARE = 0.7, 2.0, 1 / 3

# The typical error is read at this quantile, where a Gaussian has 1.28 deviations. That leaves room
# for the outliers and for the neighbours whose predictions they spoil.
_QUANTILE, _GAUSSIAN_QUANTILE = 0.8, 1.2816
_TRIMMED = 0.05  # of the labels at each end, in their deviation
_FEWEST = 10  # errors, from which to tell what is typical
# A suspect's error counts for at most this many typical ones, so that outliers hide no others.
_LOUDEST = 3.0
_NEIGHBOURS = 7  # whose median a few wrong ones cannot move
# Errors have a tail on one side if they reach this much farther there on the model's scale, where
# chance may add the second figure over the root of their number. A logarithm also stretches the
# labels near 0, so as shares of the predictions they may instead reach so many times as far.
_LOPSIDED, _LOPSIDED_BY_CHANCE, _LOPSIDED_SHARES = 1.1, 3.0, 4.0
_IN_TAIL = 3.0  # errors that tell a tail's index, times the root of their number
_GAP_BY_CHANCE = 0.01


class LeftOut(NamedTuple):
    """How each observation is predicted by the `kept` ones at other nodes.

    Attributes:
        observed: All of them, on the model's scale.
        errors: NaN where there is no prediction.
        deviations: Those that are expected of the errors, up to a common factor.
        labels, label_errors: The observations and their errors, in the labels' units.
    """

    observed: Observations
    kept: Mask
    errors: Floats
    deviations: Floats
    labels: Floats
    label_errors: Floats


def neighbours_means(values: Floats, slot: Indices, kept: Mask, voronoi: Voronoi) -> Floats:
    """Before there is a model: for each value, the mean of those kept next to its node, or NaN."""
    size = len(voronoi.labeled)
    totals = voronoi.adjoining @ sums(slot[kept], values[kept], size)
    counts = voronoi.adjoining @ np.bincount(slot[kept], minlength=size)
    means: Floats = np.divide(totals, counts, out=np.full(size, np.nan), where=counts > 0)[slot]
    return means


def rough_suspects(sites: Floats, values: Floats) -> Mask:
    """Before there is a model: the values far from the median of those at the nearest sites."""
    if len(values) < _FEWEST:
        return np.zeros(len(values), dtype=bool)
    even = (sites - sites.min(axis=0)) / np.maximum(np.ptp(sites, axis=0), np.finfo(float).tiny)
    nearest = Search(even).others(slice(None), _NEIGHBOURS)[1]
    errors: Floats = np.abs(values - np.median(values[nearest], axis=1))
    return errors > max(
        _SUSPECT.typical * _typical(errors), _SUSPECT.spread * _spread(values, slice(None))
    )


def suspects(left_out: LeftOut, voronoi: Voronoi | None = None) -> Mask:
    """The observations that are likelier wrong than right, once some are known to be.

    With a `voronoi`, they must also stand out among the labels around them. That is a fair test
    only of those that are not kept, as a wrong label spoils its neighbours' errors too.
    """
    if (usual := _usual(left_out)).sum() < _FEWEST:  # all but a few are equal
        usual = np.isfinite(left_out.errors)
    found = _outliers(left_out, voronoi, _SUSPECT, usual)
    if found.any():
        found = (found | _alike(found, left_out, usual)) & ~_are_common(left_out)
    return _minority(found, left_out)


def large_outliers(left_out: LeftOut) -> Mask:
    """Suspects that are too far out to be the rough spots of an otherwise smooth signal."""
    return _outliers(left_out, None, _LARGE, _usual(left_out))


def gross_outliers(left_out: LeftOut, voronoi: Voronoi | None = None) -> Mask:
    """Those that no rough signal explains."""
    return _minority(_outliers(left_out, voronoi, _GROSS, _usual(left_out)), left_out)


def far_out(left_out: LeftOut) -> Mask:
    """Those whose errors are gross beside the labels' spread, whatever the other errors are."""
    usual = _usual(left_out)
    if usual.sum() < _FEWEST:
        return np.zeros(len(usual), dtype=bool)
    return np.abs(left_out.errors) > _GROSS.spread * _spread(left_out.observed.values, usual)


def in_the_tail(found: Mask, left_out: LeftOut) -> Mask:
    """Those of the `found` that only carry on a tail which the other errors have on their side.

    Leaving such a tail out would bias every total. Under a power law, the gaps between the logs of
    the largest errors, times their ranks, are exponential with one mean (Hill, 1975). Faults lie
    beyond gaps that are too wide for that (Bhattacharya, Kallitsis and Stoev, 2019).
    """
    spared, errors = np.zeros(len(found), dtype=bool), _towards_the_tail(found, left_out)
    rows = np.argsort(-errors)[: np.sum(errors > 0)]
    logs = np.log(errors[rows] + _typical(np.abs(errors)))
    while count := 2 * int(found[rows].sum()):  # as faults that were not found may lie among them
        gaps = -np.diff(logs[-len(rows) :][: count + round(_IN_TAIL * len(found) ** 0.5)])
        if len(gaps) < count + _FEWEST:
            break
        ranks = np.arange(1, len(gaps) + 1)
        below = np.cumsum((ranks * gaps)[::-1])[::-1]  # each one's sum with those under it
        # The chance that a gap leaves so small a share of that sum, times the tries so far.
        shares = below[1 : count + 1] / (below[:count] + ROUNDING)
        chances = ranks[:count] * shares ** (len(gaps) - ranks[:count])
        if chances.min() > _GAP_BY_CHANCE:
            spared[rows] = found[rows]
            break
        rows = rows[chances.argmin() + 1 :]
    return spared


def _towards_the_tail(found: Mask, left_out: LeftOut) -> Floats:
    """The labels' errors, positive on the side where those not `found` have a tail; or else 0."""
    errors, others = np.nan_to_num(left_out.label_errors), np.isfinite(left_out.errors) & ~found
    if others.sum() >= _FEWEST and (typical := _typical(np.abs(errors))):
        scores = left_out.errors / left_out.deviations
        shares = errors / (np.abs(left_out.labels - errors) + typical)
        beyond_chance = _LOPSIDED + _LOPSIDED_BY_CHANCE / others.sum() ** 0.5
        for own, ratio in (shares, _LOPSIDED_SHARES), (scores, beyond_chance):
            below, above = np.diff(np.quantile(own[others], [_TRIMMED, 0.5, 1 - _TRIMMED]))
            if max(below, above) > ratio * min(below, above):
                return errors if above > below else -errors
    return 0 * errors


def _usual(left_out: LeftOut) -> Mask:
    """A pile of equal labels sets no standard: beside dry gauges, any shower is extreme."""
    values, counts = np.unique(left_out.labels, return_counts=True)
    is_piled = (left_out.labels == values[counts.argmax()]) & (counts.max() >= _FEWEST)
    usual: Mask = np.isfinite(left_out.errors) & ~is_piled
    return usual


def _are_common(left_out: LeftOut) -> Mask:
    """Those whose value many share, such as a class's. A code for "missing" is seldom predicted."""
    values, known = left_out.observed.values, np.isfinite(left_out.errors)
    is_predicted = np.abs(left_out.errors) <= _SUSPECT.spread * _spread(values, known)
    _, value, counts = np.unique(left_out.labels, return_inverse=True, return_counts=True)
    predicted = np.bincount(value, is_predicted)
    common: Mask = ((predicted >= _FEWEST) & (2 * predicted > counts))[value]
    return common


def _outliers(left_out: LeftOut, voronoi: Voronoi | None, beyond: _Beyond, usual: Mask) -> Mask:
    """The errors that are so far beyond the `usual` ones."""
    if usual.sum() < _FEWEST:
        return np.zeros(len(usual), dtype=bool)

    caution = 1 + (_FEWEST / usual.sum()) ** 2  # as a few errors may all be small by chance

    def judged(errors: Floats, deviations: Floats | float, values: Floats) -> tuple[Floats, Mask]:
        scores = _scores(errors / deviations, usual)
        if not (stands_out := scores > beyond.typical * caution).any():
            return scores, stands_out
        around = _at_their_levels(scores, values - errors, usual)
        if voronoi is not None:
            around = np.maximum(around, _beside(scores, left_out, voronoi))
        stands_out &= scores > beyond.around * around
        return scores, stands_out & (np.abs(errors) > beyond.spread * _spread(values, usual))

    scores, is_extreme = judged(left_out.errors, left_out.deviations, left_out.observed.values)
    if (is_unlikely := (scores > _UNLIKELY) & ~is_extreme).any():
        is_extreme |= is_unlikely & judged(left_out.label_errors, 1.0, left_out.labels)[1]
    return is_extreme


def _alike(found: Mask, left_out: LeftOut, usual: Mask) -> Mask:
    """Where faults are many and errors of their size are otherwise rare, those are faults too."""
    if found.sum() < _FEWEST:
        return found
    sizes = np.abs(left_out.errors)
    is_large = sizes > _NEARLY * np.quantile(sizes[found], 1 - _QUANTILE)
    is_large &= _scores(left_out.errors / left_out.deviations, usual) > _UNUSUAL
    return is_large if np.sum(is_large & ~found) <= _RARE * found.sum() else found


def _minority(is_extreme: Mask, left_out: LeftOut) -> Mask:
    """The worst of them, as far as they are under half of their component's observations."""
    problem, scores = left_out.observed.problem, np.abs(left_out.errors) / left_out.deviations
    found, component = np.flatnonzero(is_extreme), problem.component[problem.positions]
    found = found[np.lexsort((-scores[found], component[found]))]
    rank = np.arange(len(found)) - np.searchsorted(component[found], component[found])
    is_extreme[found[2 * (rank + 1) >= np.bincount(component)[component[found]]]] = False
    return is_extreme


def _scores(errors: Floats, usual: Mask) -> Floats:
    """The size of each error, in typical ones; 0 if it is not known."""
    sizes = np.where(np.isfinite(errors), np.abs(errors), 0.0)
    scores: Floats = sizes / (max(_typical(sizes[usual]), ROUNDING * sizes.max()) or 1.0)
    return scores


def _typical(sizes: Floats) -> float:
    return float(np.quantile(sizes, _QUANTILE)) / _GAUSSIAN_QUANTILE


def _at_their_levels(scores: Floats, predictions: Floats, usual: Mask) -> Floats:
    """What each score would be, if they grew with the predictions' distance from their median."""
    levels: Floats = np.nan_to_num(np.abs(predictions - np.median(predictions[usual])))
    is_far = usual & (levels > np.quantile(levels[usual], _QUANTILE))
    return levels * (_typical(scores[is_far] / levels[is_far]) if is_far.any() else 0.0)


def _beside(scores: Floats, left_out: LeftOut, voronoi: Voronoi) -> Floats:
    """The root mean square of the scores next to each."""
    heard = np.where(left_out.kept, scores, np.minimum(scores, _LOUDEST))
    squares = left_out.observed.node_means(heard**2)
    around = voronoi.adjoining @ squares / np.maximum(voronoi.adjoining.sum(axis=1), 1)
    roots: Floats = np.sqrt(around[left_out.observed.problem.slot])
    return roots


def _spread(values: Floats, usual: Mask | slice) -> float:
    """The deviation of the `usual` ones, with the extremes pulled in unless the rest are equal."""
    labels = values[usual]
    trimmed = min(_TRIMMED * len(values) / len(labels), 1 - _QUANTILE)
    low = np.quantile(labels, trimmed, method="higher")
    high = np.quantile(labels, 1 - trimmed, method="lower")
    return float(np.clip(labels, low, high).std() if high > low else labels.std())
