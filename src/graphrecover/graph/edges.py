"""From listed pairs to a symmetric adjacency matrix, with one rule for every kind of input."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Ids, Indices, Mask, real_array, some
from graphrecover.errors import InputError, Message, Option

SYMMETRIZE = ("max", "mean", "sum")
_BITS = 31  # of a node's number
# A kernel evaluated in both directions differs by rounding, which is no conflict.
_AGREEMENT, _SINGLE_AGREEMENT = 1e-12, 1e-6


class ConflictingWeightsError(InputError):
    """A pair is listed with different weights. A reader may know why."""


class Repeat(NamedTuple):
    """A pair that is listed more than once, and not just as its edge's two directions.

    Attributes:
        ends: The two ids, for a message.
        is_two_way: Whether the list also has every edge in both directions.
    """

    ends: str
    is_two_way: bool

    def question(self) -> Message:
        """What must be settled before the pair's weight is taken for a physical quantity."""
        remedy = Message("set ", Option("symmetrize", "sum"))
        if self.is_two_way:
            remedy = "list each edge in one direction only, and " + remedy
        return (
            f"The pair ({self.ends}) is listed more than once, and was counted once. If such "
            "edges run in parallel, " + remedy + " when the graph is read or built; if they are "
            "one edge, set " + Option("symmetrize", "max") + "."
        )


def adjacency_from_pairs(
    ids: Ids, entries: sp.coo_array, symmetrize: str | None
) -> tuple[sp.csr_array, Repeat | None]:
    """Merge all non-zero entries of each unordered pair into one edge, and drop loops.

    A repeat is returned too, if there is one and `symmetrize` does not say what it means.
    """
    if symmetrize is not None and symmetrize not in SYMMETRIZE:
        raise InputError(
            Option("symmetrize") + f" must be 'max', 'mean' or 'sum', not {symmetrize!r}."
        )
    weight = real_array(entries.data, "Edge weights", copy=False)
    _check_weights(ids, entries.row, entries.col, weight)
    if not (listed := (entries.row != entries.col) & (weight != 0)).any():
        return sp.csr_array(entries.shape), None
    common, is_ordered = weight[np.argmax(listed)], np.all(entries.row[1:] >= entries.row[:-1])
    if symmetrize != "sum" and not is_ordered and np.all((weight == common) | ~listed):
        merged, repeat = _by_sorting(ids, entries.coords, listed, common)
    else:
        merged, repeat = _by_rows(ids, entries, weight, listed, symmetrize)
    if merged.data.max() > 1e100 or merged.data.min() < 1e-300:
        raise InputError("Edge weights must lie between 1e-300 and 1e100; rescale them.")
    return merged, None if symmetrize else repeat


def _by_sorting(
    ids: Ids, ends: tuple[Indices, Indices], listed: Mask, weight: float
) -> tuple[sp.csr_array, Repeat | None]:
    """For one weight and pairs in no order, one sort in both directions is quicker than SciPy."""
    both = np.stack(ends, dtype=np.int64)
    both <<= _BITS
    both[0] |= ends[1]
    both[1] |= ends[0]
    both <<= 1
    both[1] |= 1  # a last bit for the direction, so that only twins are equal
    both[:, ~listed] = -1
    pairs = both.ravel()
    pairs.sort()
    pairs = pairs[2 * np.count_nonzero(~listed) :]
    is_twin = pairs[1:] == pairs[:-1]
    pairs >>= 1
    is_again = pairs[1:] == pairs[:-1]
    is_two_way = len(pairs) + np.count_nonzero(is_twin) == 2 * np.count_nonzero(is_again)
    again = pairs[1:][is_twin if is_two_way else is_again][:1]
    repeat = Repeat(some(ids[[*divmod(again[0], 2**_BITS)]]), is_two_way) if len(again) else None
    index = _index_type(len(pairs) + len(ids))
    starts = np.searchsorted(pairs, np.arange(len(ids) + 1) << _BITS).astype(index)
    pairs &= 2**_BITS - 1
    merged = sp.csr_array((np.ones(len(pairs), bool), pairs.astype(index), starts), (len(ids),) * 2)
    merged.has_sorted_indices = True
    merged.sum_duplicates()
    del both, pairs  # which are as large as the weights
    merged.data = np.full(merged.nnz, weight)
    return merged, repeat


def _by_rows(
    ids: Ids, entries: sp.coo_array, weight: Floats, listed: Mask, symmetrize: str | None
) -> tuple[sp.csr_array, Repeat | None]:
    is_single, index = entries.dtype == np.float32, _index_type(2 * entries.nnz + len(ids))
    kept = slice(None) if listed.all() else listed
    ends = [end.astype(index, copy=False)[kept] for end in entries.coords]
    entries = sp.coo_array((weight[kept], ends), entries.shape)
    directed = entries.tocsr()  # which adds up twins: the entries with one source and target
    if symmetrize in ("sum", "mean"):
        merged = directed + directed.T
        if symmetrize == "mean":
            counts = sp.csr_array((np.ones(entries.nnz), entries.coords), entries.shape)
            merged.data /= (counts + counts.T).data
        return merged, None
    if has_twins := directed.nnz < entries.nnz:
        again = _in_short_rows(directed, entries.row)
        places = stored_at(directed, entries.row[again], entries.col[again])
        directed.data[places] = 0
        np.maximum.at(directed.data, places, entries.data[again])
    merged = directed.maximum(directed.T)
    if symmetrize or merged.nnz == 2 * entries.nnz:
        return merged, None

    if has_twins or not np.array_equal(merged.data, directed.data):
        _check_agreement(ids, entries, merged, is_single)
    is_two_way = directed.nnz == merged.nnz
    if has_twins:
        pair = [end[again][np.argmax(np.bincount(places)[places])] for end in ends]
    elif is_two_way:
        return merged, None
    else:
        pair = [end[0] for end in directed.minimum(directed.T).nonzero()]
    return merged, Repeat(some(ids[sorted(pair)]), is_two_way)


def stored_at(matrix: sp.csr_array, rows: Indices, columns: Indices) -> Indices:
    """The place of each pair among the stored entries, or −1."""
    if len(rows) == 0:
        return rows
    places = np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr
    found: Indices = sp.csr_array(places, matrix.shape)[rows, columns] - 1
    return found


def _index_type(largest: int) -> type[np.signedinteger[Any]]:
    return np.int32 if largest < 2**31 else np.int64


def _in_short_rows(merged: sp.csr_array, rows: Indices) -> Mask:
    """Which of the listed `rows` lost entries when they were `merged`. Usually few have."""
    is_short: Mask = np.bincount(rows, minlength=merged.shape[0]) > np.diff(merged.indptr)
    return is_short[rows]


def _check_weights(ids: Ids, source: Indices, target: Indices, weight: Floats) -> None:
    bad = ~((weight >= 0) & (weight < np.inf))
    loop = source == target
    bad &= ~loop
    if not bad.any():
        return
    if (weight[~loop] <= 0).all() and (weight[loop] > 0).any():
        raise InputError(
            "This looks like a Laplacian: it has a positive diagonal and negative weights off it. "
            "Pass the adjacency matrix W = diag(L) − L instead."
        )
    first = int(np.argmax(bad))
    kind = "negative" if weight[first] < 0 else "NaN or infinite"
    raise InputError(
        f"The graph has {kind} weights, such as {weight[first]:g} on the edge "
        f"({some(ids[[source[first], target[first]]])}). Weights are affinities, finite and at "
        "least 0: correct or remove those edges."
    )


def _check_agreement(
    ids: Ids, entries: sp.coo_array, largest: sp.csr_array, is_single: bool
) -> None:
    again = _in_short_rows(largest, np.concatenate(entries.coords))[: entries.nnz]
    source, target, weight = entries.row[again], entries.col[again], entries.data[again]
    most = largest[source, target]
    agreement = _SINGLE_AGREEMENT if is_single or _were_single(weight) else _AGREEMENT
    if (differs := most - weight > agreement * most).any():
        first, pairs = np.argmax(differs), np.sort([source[differs], target[differs]], axis=0)
        raise ConflictingWeightsError(
            f"The pair ({some(ids[pairs[:, 0]])}) is listed with conflicting weights, "
            f"{weight[first]:.13g} and {most[first]:.13g} ({np.unique(pairs, axis=1).shape[1]:,} "
            "such pairs in all). Set "
            + Option("symmetrize")
            + " to 'max', 'mean' or 'sum' to combine them."
        )


def _were_single(weight: Floats) -> bool:
    """Whether these are fractions that came through single precision."""
    with np.errstate(over="ignore"):
        return bool((weight.astype(np.float32) == weight).all() and (weight % 1).any())
