"""Labels that their neighbours contradict, and what is done about them.

A held-out error must be extreme in three ways. Beside the other labels' errors; beside the spread
of the labels, which spares the edges of a signal that is flat nearly everywhere; and beside the
errors around it and at its level, which spares a rough region, and the top of a skewed signal.

A logarithm hides a slipped decimal point, and the model allows a weakly joined node any value. So
an error may also be extreme as it stands, in the labels' units, if it is at least unlikely under
the model. Without that condition, every high label of a skewed signal would look wrong.

The true extremes of a heavy tail pass all these tests. Faults are more, or larger, than it allows.
"""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, sums
from graphrecover.errors import InputError, Option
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
_IN_TAIL = 5.0  # errors that tell a tail's index, times the root of their number
_TAIL_BY_CHANCE = 0.06
# A fit without the largest errors makes any tail seem thin, and one with them lets faults vouch
# for themselves. So they count, at the size of the next, for this share.
_COUNTED = 0.3
_LEVELS = (np.arange(32) + 0.5) / 32  # of quantiles that stand for a distribution

# A round takes back the outliers' neighbours, and finds outliers that others masked. Later ones
# seldom change anything.
_ROUNDS = 4
# If under this share of the large errors are gross, the rest are taken for the signal's own tail.
_LEAST_GROSS = 0.4

_LIKE = 0.2  # two errors agree if they have one sign, and the smaller is this share of the other
_PEAK_BY_CHANCE = 0.05  # the most groups of its size that scattered faults would form, for a peak
_SHORTEST = 4  # labels in a chain; fewer must adjoin
_SCATTERINGS = 200  # of the suspects at random, none of which may form so long a chain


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


class Trials(Protocol):
    """Ways to predict each observation from those that are kept."""

    def rough(self, kept: Mask) -> LeftOut:
        """With no model, and at next to no cost."""

    def fitted(self, kept: Mask) -> LeftOut: ...


class Screen:
    """This one keeps every observation. `drops` says whether a screen may leave some out."""

    drops: ClassVar[bool] = False

    def first_kept(self, count: int, trials: Trials) -> Mask:
        """The observations of the first fit."""
        return np.ones(count, dtype=bool)

    def kept(self, first: Mask, trials: Trials, voronoi: Voronoi) -> Mask:
        """Those of the last."""
        return first


class Dropping(Screen):
    """Keeps the observations that are not suspect under their own fit, and any peaks."""

    drops = True

    def first_kept(self, count: int, trials: Trials) -> Mask:
        """Leaving out the plainly wrong ones saves a search that they would mislead."""
        everything = trials.rough(np.ones(count, dtype=bool))
        if not (far := _far_out(everything)).any():
            return ~far
        without = trials.rough(~far)  # which clears their neighbours
        errors = np.where(np.isnan(without.errors), everything.errors, without.errors)
        without = without._replace(errors=errors)
        return ~(_suspects(without) & _gross_outliers(without).any())

    def kept(self, first: Mask, trials: Trials, voronoi: Voronoi) -> Mask:
        left_out, tried = trials.fitted(first), ~first
        if first.all() and not self._dropped(_suspects(left_out), left_out, None).any():
            return first
        for _ in range(_ROUNDS - 1):
            found = _suspects(left_out, voronoi) | (_suspects(left_out) & ~tried)
            if np.array_equal(~found, left_out.kept):
                break
            left_out, tried = trials.fitted(~found), tried | found
        # Peaks come back last, as a fit that bends to one makes suspects of its neighbours.
        if (found := _suspects(left_out, voronoi)).any():
            # Lesser suspects cluster in rough regions, so they cannot vouch for a large one.
            large, slot = found & _large_outliers(left_out), left_out.observed.problem.slot
            errors = left_out.label_errors  # as a logarithm would make any two look alike
            among_large = _peaks(large, errors, slot, voronoi)
            found &= ~np.where(large, among_large, _peaks(found, errors, slot, voronoi))
        return ~self._dropped(found, left_out, voronoi)

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        """Which of these suspects go."""
        return found


class DroppingIfGross(Dropping):
    """Real errors have heavy tails, so large ones go only if gross ones show that labels fail."""

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        if not found.any():
            return found
        gross = found & _gross_outliers(left_out, voronoi)
        large = found & _large_outliers(left_out)
        found = large if gross.sum() >= _LEAST_GROSS * large.sum() else gross
        # Until the suspects have been left out, they spoil the errors that would show a tail.
        return found if voronoi is None else found & ~_in_the_tail(found, left_out)


def parse_robust(robust: Any) -> Screen:
    if isinstance(robust, str) and robust == "auto":
        return DroppingIfGross()
    if not isinstance(robust, bool | np.bool_):
        raise InputError(Option("robust") + f" must be 'auto', True or False, not {robust!r}.")
    return Dropping() if robust else Screen()


def _peaks(suspects: Mask, errors: Floats, slot: Indices, voronoi: Voronoi) -> Mask:
    """The suspects that adjoin and agree, in groups that the lone ones could not explain.

    Two labels that are each other's nearest are less likely to fail together by chance than two
    that merely adjoin, so they are also judged as such. Those along a ridge or a river often have
    another label between them, so they are also judged as chains.

    Args:
        errors: Those of a model that saw no suspect.
        slot: Each observation's place among the labelled nodes.
    """
    if not suspects.any():
        return suspects
    nearest = sp.coo_array(voronoi.adjoining, copy=True)
    nearest.data *= voronoi.to_another[nearest.row] == voronoi.to_another[nearest.col]
    found = _chains(suspects, errors, slot, voronoi.adjoining)
    if (rest := suspects & ~found).any():
        found |= _groups(rest, errors, slot, voronoi.adjoining)
        found |= _groups(rest, errors, slot, sp.csr_array(nearest))
    return found


def _chains(suspects: Mask, errors: Floats, slot: Indices, adjoining: sp.csr_array) -> Mask:
    """Those that agree, at most two steps apart, in numbers that a permutation test rules out."""
    rows, found = np.flatnonzero(suspects), np.zeros(len(suspects), dtype=bool)
    if len(rows) < _SHORTEST:
        return found
    reach = sp.csr_array(adjoining + sp.eye_array(adjoining.shape[0]))
    chain, agrees = _linked(reach[slot[rows]], errors[rows])
    lengths = np.bincount(chain, agrees)[chain]
    rng, by_chance = np.random.default_rng(0), _SHORTEST - 1
    for _ in range(_SCATTERINGS):
        if by_chance >= lengths.max():
            break
        scattered = _linked(reach[rng.choice(slot, len(rows), replace=False)], errors[rows])
        by_chance = max(by_chance, np.bincount(*scattered).max())
    found[rows] = agrees & (lengths > by_chance)
    return found


def _linked(reach: sp.csr_array, errors: Floats) -> tuple[Indices, Mask]:
    """Each error's chain, and whether its size is like the chain's median.

    Two are linked if they have one sign, and their rows of `reach` share a node.
    """
    from scipy.sparse.csgraph import connected_components

    count, (row, node) = len(errors), reach.nonzero()
    shared = np.unique(2 * node + (errors[row] > 0), return_inverse=True)[1]
    links = sp.coo_array((np.ones(len(row)), (row, count + shared)), (count + len(row),) * 2)
    chain = np.unique(connected_components(links, directed=False)[1][:count], False, True)[1]
    sizes, members = np.abs(errors), np.bincount(chain)
    median = sizes[np.lexsort((sizes, chain))][members.cumsum() - 1 - members // 2][chain]
    return chain, np.minimum(sizes, median) >= _LIKE * np.maximum(sizes, median)


def _groups(suspects: Mask, errors: Floats, slot: Indices, adjoining: sp.csr_array) -> Mask:
    from scipy.sparse.csgraph import connected_components

    rows = np.flatnonzero(suspects)
    _, first, entry = np.unique(2 * slot[rows] + (errors[rows] > 0), True, True)
    nodes, sizes = slot[rows[first]], errors[rows[first]]  # an entry for each node and sign
    pairs = sp.coo_array(adjoining[nodes][:, nodes])
    one, other = sizes[pairs.row], sizes[pairs.col]
    smaller, larger = np.sort(np.abs([one, other]), axis=0)
    pairs.data *= (np.sign(one) == np.sign(other)) & (smaller >= _LIKE * larger)
    pairs.eliminate_zeros()
    group = connected_components(pairs, directed=False)[1][entry]

    members = np.bincount(group)
    repeats = np.bincount(slot)
    around = adjoining @ repeats + repeats - 1
    neighbours = np.bincount(group, around[slot[rows]]) / members
    lone = np.sum(members == 1)
    # Of a fault's neighbours, so many would be faults too, and half of those of its sign.
    alike = np.minimum(neighbours * (lone + members - 1) / len(slot) / 2, 0.5)
    is_peak = (members > 1) & (alike < 0.5) & (lone * alike ** (members - 1) < _PEAK_BY_CHANCE)
    found = np.zeros(len(suspects), dtype=bool)
    found[rows] = is_peak[group]
    return found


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


def _suspects(left_out: LeftOut, voronoi: Voronoi | None = None) -> Mask:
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


def _large_outliers(left_out: LeftOut) -> Mask:
    """Suspects that are too far out to be the rough spots of an otherwise smooth signal."""
    return _outliers(left_out, None, _LARGE, _usual(left_out))


def _gross_outliers(left_out: LeftOut, voronoi: Voronoi | None = None) -> Mask:
    """Those that no rough signal explains."""
    return _minority(_outliers(left_out, voronoi, _GROSS, _usual(left_out)), left_out)


def _far_out(left_out: LeftOut) -> Mask:
    """Those whose errors are gross beside the labels' spread, whatever the other errors are."""
    usual = _usual(left_out)
    if usual.sum() < _FEWEST:
        return np.zeros(len(usual), dtype=bool)
    return np.abs(left_out.errors) > _GROSS.spread * _spread(left_out.observed.values, usual)


def _in_the_tail(found: Mask, left_out: LeftOut) -> Mask:
    """Those of the `found` that only carry on a tail which the other errors have on their side.

    Leaving such a tail out would bias every total. So for each rank, a power law is fitted to the
    errors below it (Hill, 1975), and those down to it are faults if it predicts too few so large.
    """
    from scipy.special import bdtrc, gammaincinv

    spared, errors = np.zeros(len(found), dtype=bool), _towards_the_tail(found, left_out)
    rows = np.argsort(-errors)[: np.sum(errors > 0)]
    logs = np.log(errors[rows] + _typical(np.abs(errors)))
    while count := 2 * int(found[rows].sum()):  # as faults that were not found may lie among them
        tail = logs[-len(rows) :][: count + round(_IN_TAIL * len(found) ** 0.5)]
        if len(tail) < count + _FEWEST:
            break
        excess, ranks = tail[:-1] - tail[-1], np.arange(1, count + 1)
        below = np.cumsum(excess[::-1])[::-1][ranks] + _COUNTED * ranks * excess[ranks] + ROUNDING
        # The law's index is uncertain, so the chance is a mean over its gamma posterior.
        indices = gammaincinv(len(excess) - ranks, _LEVELS[:, None]) / below
        chances = bdtrc(ranks - 1, len(excess), np.exp(-indices * excess[:count])).mean(axis=0)
        chances *= ranks**1.25  # over 1, so that false alarms at all ranks have a bounded sum
        if chances.min() > _TAIL_BY_CHANCE:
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
