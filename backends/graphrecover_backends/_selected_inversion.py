"""Selected inversion in NumPy (Takahashi, Fagan and Chen, 1973), for a factor stored by columns.

It finds Z = (LDLᵀ)⁻¹ on the pattern of L, from the last column back. With J a supernode's columns,
R the rows below them, U = L_JJ⁻¹ and Y = L_RJ·U:

    Z_RJ = −Z_RR·Y            Z_JJ = UᵀD⁻¹U − YᵀZ_RJ

Supernodes of one shape and one depth in the elimination tree are done together.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover_backends._library import Floats

Indices = NDArray[np.integer[Any]]

_WIDEST = 96  # columns in a supernode: BLAS gains little from more
_BATCH_ENTRIES = 2_000_000  # in the fronts gathered at once, which bounds the memory to some 100 MB


def inverse_diagonal(lower: sp.csc_matrix, pivots: Floats) -> Floats:
    """The diagonal of Z. `lower` has all of L below its unit diagonal, and is overwritten."""
    lower.sort_indices()
    size, counts = len(pivots), np.diff(lower.indptr)
    column, parents = np.arange(size), np.full(size, -1)
    parents[counts > 0] = lower.indices[lower.indptr[:-1][counts > 0]]
    continues = np.r_[False, (parents == column + 1)[:-1] & (np.diff(counts) == -1)]
    run_start = np.maximum.accumulate(np.where(continues, 0, column))
    first = np.flatnonzero(np.r_[(column - run_start) % _WIDEST == 0, True])

    widths, last = np.diff(first), first[1:] - 1
    above = np.searchsorted(first, parents[last], side="right") - 1
    kinds = np.array([counts[last], widths, _depths(above)])
    order = np.lexsort(kinds)
    changes = np.flatnonzero(np.diff(kinds[:, order]).any(axis=0)) + 1
    # Entries ascend by column and then by row, so one search finds any of them.
    keys, diagonal = np.repeat(column * size, counts) + lower.indices, 1 / pivots
    for alike in np.split(order, changes):
        height, width, _ = map(int, kinds[:, alike[0]])
        step = max(1, _BATCH_ENTRIES // (height + width) ** 2)
        for start in range(0, len(alike), step):
            columns = first[alike[start : start + step], None] + np.arange(width)
            _invert_batch(lower, keys, diagonal, columns, height)
    return diagonal


def _invert_batch(
    lower: sp.csc_matrix, keys: Indices, diagonal: Floats, columns: Indices, height: int
) -> None:
    """Turn L and D⁻¹ into Z at `columns`, which has a row for each supernode."""
    count, width = columns.shape
    below = lower.indices[lower.indptr[columns[:, -1:]] + np.arange(height)].astype(np.int64)
    a, b = np.triu_indices(height, 1)
    front = np.empty((count, height, height))
    found = np.searchsorted(keys, below[:, a] * len(diagonal) + below[:, b])
    front[:, a, b] = front[:, b, a] = lower.data[found]
    front[:, np.arange(height), np.arange(height)] = diagonal[below]

    row, column = np.tril_indices(width + height, -1, width)
    places = lower.indptr[columns[:, column]] + (row - column - 1)
    panel = np.tile(np.eye(width + height, width), (count, 1, 1))
    panel[:, row, column] = lower.data[places]
    u = np.linalg.inv(panel[:, :width])
    y = panel[:, width:] @ u
    panel[:, width:] = -front @ y
    panel[:, :width] = u.mT @ (u * diagonal[columns, None]) - y.mT @ panel[:, width:]
    lower.data[places] = panel[:, row, column]
    diagonal[columns] = panel[:, np.arange(width), np.arange(width)]


def _depths(parents: Indices) -> Indices:
    """The depth of each node of a forest whose roots have the parent −1, by pointer jumping."""
    depths, ancestors = (parents >= 0).astype(np.int64), parents.copy()
    while len(open_ := np.flatnonzero(ancestors >= 0)):
        depths[open_] += depths[ancestors[open_]]
        ancestors[open_] = ancestors[ancestors[open_]]
    return depths
