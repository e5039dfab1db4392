"""Filling the gaps of the nodes that have readings.

Each patch is filled by its Gaussian process. Some are then filled again with readings hidden in
the shape of the gaps. For each kind of gap, that decides how far to move towards two simpler
estimates, the straight line in time and the network's shared patterns, and it sizes the errors.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.tasks.series.estimate import Traits, estimate
from graphrecover.tasks.series.factors import Factors
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.tasks.series.holdouts import KINDS, hidden_like, kind_of
from graphrecover.tasks.series.patches import Patch, patches
from graphrecover.tasks.series.process import Geometry
from graphrecover.tasks.series.uncertainty import HiddenErrors, Uncertainty

# Trials go on until they span this many cells, which tells a coverage to about 1%. A large
# network also tries a share of its patches, as they differ.
_REHEARSED_CELLS, _REHEARSED_SHARE = 200_000, 0.1
_FEWEST_REHEARSALS, _MOST_REHEARSALS = 2, 6
_FEWEST_TO_BLEND = 50  # hidden readings of one kind


@dataclass(frozen=True)
class _Trial:
    """An entry for each hidden reading. The rivals have a column each."""

    truth: Floats
    values: Floats
    deviations: Floats
    rivals: Floats
    node_means: Floats
    length: Indices
    empty: Mask


def fill_measured(
    adjacency: sp.csr_array, table: Floats, traits: Traits, ledger: Ledger
) -> tuple[Floats, list[Uncertainty]]:
    """A table in which each node has a reading, without its gaps; and the errors to expect."""
    missing = np.isnan(table)
    every = patches(adjacency)
    needed = [patch for patch in every if missing[patch.nodes[: patch.core]].any()]
    filled, deviations = table.copy(), np.zeros(table.shape)
    for number, patch in enumerate(needed, 1):
        progress.info("Filling patch %d of %d", number, len(needed))
        gaps, core = Gaps.of(missing[patch.nodes]), patch.nodes[: patch.core]
        found = estimate(table[patch.nodes], gaps, _geometry(adjacency, patch), traits, ledger)
        own = gaps.node < patch.core
        cells = core[gaps.node[own]], gaps.time[own]
        filled[cells], deviations[cells] = found[0][own], found[1][own]
    if not needed:
        return filled, []

    factors = Factors.of(filled) if len(every) > 1 else None
    rng, trials = np.random.default_rng(0), []
    for patch in _to_try(needed, missing):
        progress.info("Filling readings that were held out")
        geometry = _geometry(adjacency, patch)
        trials.append(_hide_and_fill(table, patch, geometry, traits, factors, rng, ledger))
    columns = ([getattr(one, field.name) for one in trials] for field in fields(_Trial))
    held = _Trial(*map(np.concatenate, columns))

    gaps = Gaps.of(missing)
    cells, empty = (gaps.node, gaps.time), _at_empty_times(gaps, missing)
    shares, rivals = _rivals_shares(held), _rivals(filled, gaps, factors)
    filled[cells] = _blend(filled[cells], rivals, shares[kind_of(gaps.length, empty)])
    blended = _blend(held.values, held.rivals, shares[kind_of(held.length, held.empty)])
    return filled, [
        Uncertainty(
            node=gaps.node[own],
            time=gaps.time[own],
            deviations=deviations[cells][own],
            distance=gaps.length[own].astype(np.float64),
            held=_held_out(held, blended, is_empty, len(needed[0].nodes)),
        )
        for is_empty in (False, True)
        if (own := empty == is_empty).any()
    ]


def _geometry(adjacency: sp.csr_array, patch: Patch) -> Geometry:
    return Geometry.of(adjacency[patch.nodes][:, patch.nodes].toarray())


def _to_try(needed: list[Patch], missing: Mask) -> list[Patch]:
    """Patches at even steps through the missing cells. One may come several times."""
    enough = _REHEARSED_CELLS / (len(needed[0].nodes) * missing.shape[1])
    count = max(math.ceil(min(enough, _MOST_REHEARSALS)), int(_REHEARSED_SHARE * len(needed)))
    count = max(count, _FEWEST_REHEARSALS)
    cells = np.cumsum([missing[patch.nodes[: patch.core]].sum() for patch in needed])
    return [needed[i] for i in np.searchsorted(cells, cells[-1] * (np.arange(count) + 0.5) / count)]


def _hide_and_fill(
    table: Floats,
    patch: Patch,
    geometry: Geometry,
    traits: Traits,
    factors: Factors | None,
    rng: np.random.Generator,
    ledger: Ledger,
) -> _Trial:
    """Fill a patch from scratch, with more gaps."""
    truth = table[patch.nodes]
    hidden = hidden_like(np.isnan(truth), rng)
    rest = np.where(hidden, np.nan, truth)
    missing, means = np.isnan(rest), np.nanmean(rest, axis=1)
    gaps = Gaps.of(missing)
    values, deviations = estimate(rest, gaps, geometry, traits, ledger)
    rest[gaps.node, gaps.time] = values
    rivals = _rivals(rest, gaps, factors and factors.with_rows(patch.nodes, rest))
    scored = hidden[gaps.node, gaps.time] & (gaps.node < patch.core)
    return _Trial(
        truth=truth[gaps.node, gaps.time][scored],
        values=values[scored],
        deviations=deviations[scored],
        rivals=rivals[scored],
        node_means=means[gaps.node[scored]],
        length=gaps.length[scored],
        empty=_at_empty_times(gaps, missing)[scored],
    )


def _at_empty_times(gaps: Gaps, missing: Mask) -> Mask:
    empty: Mask = (missing.sum(axis=0) == len(missing))[gaps.time]
    return empty


def _rivals(filled: Floats, gaps: Gaps, factors: Factors | None) -> Floats:
    """The simpler estimates at each of `gaps`, as columns."""
    shared = [factors.explain(filled)[gaps.node, gaps.time]] if factors else []
    return np.column_stack([gaps.straight_line(filled), *shared])


def _rivals_shares(held: _Trial) -> Floats:
    """For each kind of gap, the rivals' shares in the weighted mean that fits best."""
    from scipy.optimize import nnls

    shares, kinds = np.zeros((KINDS, held.rivals.shape[1])), kind_of(held.length, held.empty)
    unit = float(np.median(held.deviations)) if len(kinds) else 1.0
    for kind in np.flatnonzero(np.bincount(kinds) >= _FEWEST_TO_BLEND):
        own = kinds == kind
        moves, errors = held.rivals[own] - held.values[own, None], (held.truth - held.values)[own]
        best = nnls(moves / unit, errors / unit)[0]
        shares[kind] = best / max(best.sum(), 1)
    return shares


def _blend(values: Floats, rivals: Floats, shares: Floats) -> Floats:
    blended: Floats = values + np.sum(shares * (rivals - values[:, None]), axis=1)
    return blended


def _held_out(held: _Trial, values: Floats, empty: bool, nodes: int) -> HiddenErrors:
    """The errors at times with no reading, or at the others; all of them, if those are few."""
    own = held.empty == empty
    own |= own.sum() < _FEWEST_TO_BLEND
    # A gap's errors are much alike. At an empty time the nodes all miss the same weather, and
    # count as one.
    worth = 1 / (np.sqrt(held.length[own]) * np.where(held.empty[own], nodes, 1))
    return HiddenErrors(
        errors=(values - held.truth)[own],
        mean_errors=(held.node_means - held.truth)[own],
        deviations=held.deviations[own],
        distance=held.length[own].astype(np.float64),
        independent=max(float(worth.sum()), 1.0),
    )
