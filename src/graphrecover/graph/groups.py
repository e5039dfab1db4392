"""Groups of nodes that are joined far more strongly to each other than to the rest.

They are found by single linkage: edges are contracted from the heaviest down, a band of weights at
a time, and a cluster becomes a group once the edges that leave it are negligible.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, sums

# A cluster is a group when its own edges outweigh those that leave it this many times. With the
# band's width, that caps the condition number of one link within a group at about 1e7. Links in a
# chain multiply that by the square of their number, and proofs need it to stay below about 1e12.
_TIGHTNESS = 1e4
_BAND = 1e3


@dataclass(frozen=True)
class Merge:
    """What one band of weights does to the clusters that the heavier ones left.

    Attributes:
        into: The new cluster of each old one.
        closes: Whether each new cluster is a group. A whole component always is.
        floor: No edge contracted so far is lighter than this.
    """

    into: Indices
    closes: Mask
    floor: float


def merges(laplacian: sp.csr_array) -> list[Merge]:
    """The merges from single nodes to whole components."""
    count = laplacian.shape[0]
    heads = np.repeat(np.arange(count, dtype=laplacian.indices.dtype), np.diff(laplacian.indptr))
    upper = np.flatnonzero(heads < laplacian.indices)
    heads, tails, weights = heads[upper], laplacian.indices[upper], -laplacian.data[upper]
    volume: Floats = np.zeros(count)  # of the edges inside each cluster that no group holds yet
    found = []
    while len(weights):
        floor = float(weights.max()) / _BAND
        is_heavy = weights >= floor
        count, into = _clusters(heads[is_heavy], tails[is_heavy], count)
        heads, tails = into[heads], into[tails]
        leaves = heads != tails
        volume = sums(into, volume, count) + sums(heads, weights * ~leaves, count)
        heads, tails, weights = heads[leaves], tails[leaves], weights[leaves]
        boundary = sums(heads, weights, count) + sums(tails, weights, count)
        closes = volume > _TIGHTNESS * boundary
        volume[closes] = 0
        found.append(Merge(into, closes, floor))
    return found


def _clusters(heads: Indices, tails: Indices, size: int) -> tuple[int, Indices]:
    """The components of these edges. Rows need no sorting or merging for that."""
    from scipy.sparse.csgraph import connected_components

    starts = np.r_[0, np.cumsum(np.bincount(heads, minlength=size))].astype(tails.dtype)
    entries = np.ones(len(heads)), tails[np.argsort(heads, kind="stable")], starts
    count, cluster = connected_components(sp.csr_array(entries, (size, size)), connection="weak")
    return count, cluster
