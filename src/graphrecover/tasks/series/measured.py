"""Filling the gaps of the nodes that have readings.

Each patch is filled by its Gaussian process. Some are then filled again with readings hidden in
the shape of the gaps. That sizes the errors, and decides how far to move towards two simpler
estimates. Gaps at the ends of the record have readings on one side only, and trials of their own.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.tasks.series.estimate import Traits, estimate
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.tasks.series.holdouts import (
    HiddenErrors,
    Uncertainty,
    hidden_at_ends,
    hidden_like,
    loneliness,
)
from graphrecover.tasks.series.patches import Factors, Patch, patches
from graphrecover.tasks.series.process import Geometry

# Trials go on until they span this many cells, which tells a coverage to about 1%. A large
# network also tries a share of its patches, as they differ.
_TRIED_CELLS, _TRIED_SHARE, _MOST_TRIALS = 200_000, 0.1, 6
_END_TRIALS = 16  # over the number of gaps at an end, each of which gives one error's worth
_FEWEST = 50  # hidden readings, to judge a kind of gap on its own


@dataclass(frozen=True)
class _Cells:
    """Filled cells, with an entry for each.

    Attributes:
        moves: The ways to two rivals: the straight line, and the network's shared patterns.
        means: The mean of the node's readings.
        length: That of the gap; in one at an end, the distance from the readings.
        company: How many of these cells are in the gap, or in one at an end, up to this one.
        silence: The share of the node's informants that have no reading either.
    """

    node: Indices
    time: Indices
    values: Floats
    deviations: Floats
    moves: Floats
    means: Floats
    length: Floats
    company: Floats
    silence: Floats
    is_open: Mask

    @classmethod
    def joined(cls, each: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(one).values() for one in each), strict=True)))

    def where(self, chosen: Mask) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    @property
    def kind(self) -> Indices:
        """A number that is nearer for cells that are more alike."""
        return np.asarray(loneliness(self.silence) + 10 * self.is_open)


def fill_measured(
    adjacency: sp.csr_array, table: Floats, traits: Traits, ledger: Ledger
) -> tuple[Floats, list[Uncertainty]]:
    """A table in which each node has a reading, without its gaps; and the errors to expect."""
    missing, every = np.isnan(table), patches(adjacency)
    needed = [patch for patch in every if missing[patch.nodes[: patch.core]].any()]
    filled, factors, rng = table.copy(), None, np.random.default_rng(0)

    def fill(patch: Patch, window: slice, scored: Mask) -> _Cells:
        """The `scored` cells of a patch's core, from its other readings in a `window` of time."""
        rest = np.where(scored, np.nan, table[patch.nodes, window])
        kept = ~np.isnan(rest).all(axis=1)
        scored = (scored & (np.arange(len(rest)) < patch.core)[:, None])[kept]
        nodes, rest, times = patch.nodes[kept], rest[kept], rest.shape[1]
        geometry, gaps = Geometry.of(adjacency, nodes), Gaps.of(np.isnan(rest))
        at, means = (gaps.node, gaps.time), np.nanmean(rest, axis=1)[gaps.node]
        silence, is_open = geometry.silence(np.isnan(rest))[at], gaps.is_open(times)
        rest[at], deviations = estimate(rest, gaps, geometry, traits, ledger)
        shared = factors.with_rows(nodes, rest, window).explain(rest) if factors else rest
        moves = np.column_stack([gaps.straight_line(rest), shared[at]]) - rest[at][:, None]
        length = np.where(is_open, gaps.depth(times), gaps.length).astype(np.float64)
        gap = np.cumsum(gaps.time == gaps.before + 1)
        company = np.minimum(np.bincount(gap, scored[at])[gap], length)
        found = rest[at], deviations, moves, means, length, company, silence, is_open
        return _Cells(nodes[gaps.node], gaps.time + window.start, *found).where(scored[at])

    each = []
    for number, patch in enumerate(needed, 1):
        progress.info("Filling patch %d of %d", number, len(needed))
        cells = fill(patch, slice(0, None), missing[patch.nodes])
        filled[cells.node, cells.time] = cells.values
        each.append(cells)
    if not needed:
        return filled, []
    real = _Cells.joined(each)
    if len(every) > 1:
        factors = Factors.of(filled)
        real.moves[:, 1] = factors.explain(filled)[real.node, real.time] - real.values

    progress.info("Filling readings that were held out")
    each, size, ends = [], len(needed[0].nodes), real.where(real.is_open)
    most = int(_MOST_TRIALS / np.clip(np.mean(~missing), 1 / 4, 1))  # sparse tables hide less
    count = min(math.ceil(_TRIED_CELLS / (size * table.shape[1])), most)
    for patch, _ in _spread(needed, real.node, max(count, 2, int(_TRIED_SHARE * len(needed)))):
        own = missing[patch.nodes]
        silence = Geometry.of(adjacency, patch.nodes).silence(own)
        each.append(fill(patch, slice(0, None), hidden_like(own, silence, rng)))
    if len(ends.node):
        gaps = np.sum(size ** -(ends.silence**2)) / (2 * ends.length.mean() - 1) / len(needed)
        # They get a trial for each hundredth of the cells that they hold, if the record has room.
        count = math.ceil(min(_END_TRIALS / max(gaps, 1), 100 * real.is_open.mean()))
        count = min(count, table.shape[1] // _END_TRIALS)
        for patch, cut in _spread(needed, ends.node, count):
            each.append(fill(patch, *hidden_at_ends(missing[patch.nodes], cut, rng)))

    held, parts, kinds = _Cells.joined(each), [], real.kind
    for kind in np.unique(kinds):
        # Where too few hidden readings are of the same kind, those of the next stand in.
        unlike = np.abs(held.kind - kind)
        like = held.where(unlike <= np.sort(unlike)[:_FEWEST].max(initial=0))
        cells, truth = real.where(kinds == kind), table[like.node, like.time]
        cells, like = _blended(cells, like, truth)
        filled[cells.node, cells.time] = cells.values
        parts.append(_uncertainty(cells, like, truth, size))
    return filled, parts


def _spread(needed: list[Patch], nodes: Indices, count: int) -> list[tuple[Patch, float]]:
    """Patches at even steps through the cells of these `nodes`, and the steps. One may recur."""
    cells = np.bincount(nodes, minlength=1 + max(patch.nodes.max() for patch in needed))
    totals = np.cumsum([cells[patch.nodes[: patch.core]].sum() for patch in needed])
    shares = (np.arange(count) + 0.5) / count
    return [(needed[np.searchsorted(totals, share * totals[-1])], share) for share in shares]


def _blended(cells: _Cells, held: _Cells, truth: Floats) -> list[_Cells]:
    """Both, as the mean with the rivals that best fits the `truth` in gaps of like length."""
    from scipy.optimize import nnls

    bands, held_bands = (np.log2(one.length).astype(np.intp) for one in (cells, held))
    shares = np.zeros((max(bands.max(), held_bands.max(initial=0)) + 1, 2))
    for band in np.flatnonzero(np.bincount(held_bands) >= _FEWEST):
        own, misses = held.where(held_bands == band), (truth - held.values)[held_bands == band]
        unit = np.linalg.norm(misses) or 1
        best, rest = nnls(own.moves / unit, misses / unit)
        # As by James and Stein, a gain counts only as far as it exceeds what chance would give.
        gain = (1 - rest**2) * np.sum(1 / own.company)
        shares[band] = best / max(best.sum(), 1) * (1 - 1 / max(gain, 1))
    return [
        replace(one, values=one.values + np.sum(one.moves * shares[own_bands], axis=1))
        for one, own_bands in ((cells, bands), (held, held_bands))
    ]


def _uncertainty(cells: _Cells, held: _Cells, truth: Floats, nodes: int) -> Uncertainty:
    # The few shortest copies must not stand for all the gaps, if those are shorter still. And
    # beyond the longest, the error grows like a random walk's.
    shortest, longest = np.quantile(held.length, [0.1, 1]) if len(truth) else (1, np.inf)
    deviations = cells.deviations * np.sqrt(np.maximum(cells.length / longest, 1))
    # A gap's errors are much alike, and so are those of nodes that all miss the same weather.
    worth = np.sum(nodes ** -(held.silence**2) / np.sqrt(held.company))
    errors = HiddenErrors(
        truth=truth,
        errors=held.values - truth,
        mean_errors=held.means - truth,
        deviations=held.deviations,
        distance=np.maximum(held.length, shortest),
        independent=max(float(worth), 1.0),
    )
    distance = np.maximum(cells.length, shortest)
    return Uncertainty(
        node=cells.node, time=cells.time, deviations=deviations, distance=distance, held=errors
    )
