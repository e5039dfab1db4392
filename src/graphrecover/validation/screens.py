"""What is done about outliers: nothing, or leaving out those that are no true peak."""

from typing import Any, ClassVar, Protocol

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.errors import InputError, Option
from graphrecover.validation.distances import Voronoi
from graphrecover.validation.outliers import (
    LeftOut,
    far_out,
    gross_outliers,
    in_the_tail,
    large_outliers,
    suspects,
)

# A round takes back the outliers' neighbours, and finds outliers that others masked. Later ones
# seldom change anything.
_ROUNDS = 4
# If under this share of the large errors are gross, the rest are taken for the signal's own tail.
_LEAST_GROSS = 0.4

_LIKE = 0.2  # two errors agree if they have one sign, and the smaller is this share of the other
_PEAK_BY_CHANCE = 0.05  # the most groups of its size that scattered faults would form, for a peak
_SHORTEST = 4  # labels in a chain; fewer must adjoin
_SCATTERINGS = 200  # of the suspects at random, none of which may form so long a chain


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
        if not (far := far_out(everything)).any():
            return ~far
        without = trials.rough(~far)  # which clears their neighbours
        errors = np.where(np.isnan(without.errors), everything.errors, without.errors)
        without = without._replace(errors=errors)
        return ~(suspects(without) & gross_outliers(without).any())

    def kept(self, first: Mask, trials: Trials, voronoi: Voronoi) -> Mask:
        left_out, tried = trials.fitted(first), ~first
        if first.all() and not self._dropped(suspects(left_out), left_out, None).any():
            return first
        for _ in range(_ROUNDS - 1):
            found = suspects(left_out, voronoi) | (suspects(left_out) & ~tried)
            if np.array_equal(~found, left_out.kept):
                break
            left_out, tried = trials.fitted(~found), tried | found
        # Peaks come back last, as a fit that bends to one makes suspects of its neighbours.
        if (found := suspects(left_out, voronoi)).any():
            # Lesser suspects cluster in rough regions, so they cannot vouch for a large one.
            large, slot = found & large_outliers(left_out), left_out.observed.problem.slot
            errors = left_out.label_errors  # as a logarithm would make any two look alike
            among_large = peaks(large, errors, slot, voronoi)
            found &= ~np.where(large, among_large, peaks(found, errors, slot, voronoi))
        return ~self._dropped(found, left_out, voronoi)

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        """Which of these suspects go."""
        return found


class DroppingIfGross(Dropping):
    """Real errors have heavy tails, so large ones go only if gross ones show that labels fail."""

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        if not found.any():
            return found
        gross = found & gross_outliers(left_out, voronoi)
        large = found & large_outliers(left_out)
        found = large if gross.sum() >= _LEAST_GROSS * large.sum() else gross
        # Until the suspects have been left out, they spoil the errors that would show a tail.
        return found if voronoi is None else found & ~in_the_tail(found, left_out)


def parse_robust(robust: Any) -> Screen:
    if isinstance(robust, str) and robust == "auto":
        return DroppingIfGross()
    if not isinstance(robust, bool | np.bool_):
        raise InputError(Option("robust") + f" must be 'auto', True or False, not {robust!r}.")
    return Dropping() if robust else Screen()


def peaks(suspects: Mask, errors: Floats, slot: Indices, voronoi: Voronoi) -> Mask:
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
