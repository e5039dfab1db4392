"""A breadth-first sweep, which shows how narrow a graph is and numbers neighbours closely."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.model.arrays import Indices


@dataclass(frozen=True)
class Fronts:
    """The sweep of the largest component (Cuthill and McKee, 1969).

    Attributes:
        order: Its nodes, as they were reached.
        width: The mean distance, in that order, from a node back to its first neighbour. Times
            the number of nodes, it bounds the size of a Cholesky factor in that order.
        growth: The largest square of that distance over the number of nodes reached by then. In
            the plane it stays the same at any size, and anywhere else it grows.
    """

    order: Indices
    width: float
    growth: float

    @classmethod
    def of(cls, laplacian: sp.csr_array, component: Indices) -> "Fronts":
        from scipy.sparse.csgraph import breadth_first_order

        start = np.argmax(component == np.argmax(np.bincount(component))) if component.any() else 0
        order, parent = breadth_first_order(laplacian, start)
        place = np.empty(len(component), dtype=order.dtype)
        place[order] = np.arange(len(order), dtype=order.dtype)
        reached = np.arange(1.0, len(order), max(1, len(order) // 5000))
        if len(reached) == 0:
            return cls(order, 0, 0)
        front = reached - place[parent[order[reached.astype(np.intp)]]]
        return cls(order, float(front.mean()), float(np.max(front**2 / reached)))


def has_hubs(laplacian: sp.csr_array) -> bool:
    return bool(np.diff(laplacian.indptr).max() > 30 * laplacian.nnz / laplacian.shape[0])


def is_scattered(laplacian: sp.csr_array) -> bool:
    """Whether neighbours' numbers are so far apart that products would wait on memory."""
    size = laplacian.shape[0]
    if size < 50_000 or laplacian.nnz < 4.3 * size:
        return False
    entries = np.arange(0, laplacian.nnz, laplacian.nnz // 1000, dtype=laplacian.indptr.dtype)
    rows = np.searchsorted(laplacian.indptr, entries, side="right") - 1
    far = np.mean(np.abs(laplacian.indices[entries] - rows) > 10_000 + size // 50)
    return bool(far > 0.4) and not has_hubs(laplacian)
