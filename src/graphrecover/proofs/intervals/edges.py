"""Intervals from limits on the edges: shortest paths from all the labels at once."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover import kernels
from graphrecover.arrays import Floats, Indices
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.ledger import progress
from graphrecover.native.interruption import interruptibly
from graphrecover.verify import paths
from graphrecover.verify.network import Range
from graphrecover.verify.paths import Forest
from graphrecover.verify.rounding import sum_above


class Conflict(NamedTuple):
    """A path between two labels, which rise along it by more than the sum of its caps."""

    path: Indices
    rise: float
    allowed: float

    @property
    def factor(self) -> float:
        return self.rise / self.allowed if self.allowed else math.inf


def edge_intervals(caps: sp.csr_array, readings: Range) -> Range:
    """The proved low and high ends. `caps` is symmetric, with an entry for each edge."""
    progress.info("Finding the shortest paths from the labels")
    return Range(0.0 - _ceiling(caps, -readings.low)[0], _ceiling(caps, readings.high)[0])


def worst_conflict(caps: sp.csr_array, readings: Range) -> Conflict | None:
    """The one that needs the greatest factor on the caps, by the method of Dinkelbach (1967).

    Each round stretches the caps to fit the last conflict, and finds the label furthest out.
    """
    worst, factor = None, 1.0
    while factor < math.inf:
        high, forest = _ceiling(caps * factor, readings.high)
        excess = readings.low - high
        last = int(np.argmax(excess))
        if not excess[last] > 0:
            break
        path = _path_to(last, forest.parent)
        rise = readings.low[last] - readings.high[path[0]]
        found = Conflict(path, float(rise), math.fsum(caps[path[:-1], path[1:]]))
        if worst is not None and not found.factor > factor:
            break
        worst, factor = found, found.factor
    return worst


def _ceiling(caps: sp.csr_array, own: Floats) -> tuple[Floats, Forest]:
    """A proved upper bound at every node, if some have their `own`; and the paths behind it."""
    labeled = np.flatnonzero(np.isfinite(own))
    ends, base = own[labeled], float(own.min())
    forest = Forest(base, *shortest_paths(caps, labeled, sum_above(ends, -base)))
    if (high := paths.ceiling(caps, labeled, ends, forest)) is None:
        raise ConvergenceError("The shortest paths did not pass our check. Please report this.")
    return np.minimum(high, own), forest


def shortest_paths(caps: sp.csr_array, roots: Indices, offsets: Floats) -> tuple[Floats, Indices]:
    """Each node's least offset plus distance from a root, and the node before it on that path."""
    if kernels.available() and caps.nnz < 2**31:
        from graphrecover.kernels.paths import shortest_paths as compiled

        start, index, own = (np.asarray(a, np.int32) for a in (caps.indptr, caps.indices, roots))
        lengths = np.ascontiguousarray(caps.data)
        return interruptibly(caps.nnz, lambda _: compiled(start, index, lengths, own, offsets))
    from scipy.sparse.csgraph import dijkstra

    size = caps.shape[0]  # which is also the number of an extra node, with an edge to each root
    rows = np.r_[caps.data, offsets], np.r_[caps.indices, roots], np.r_[caps.indptr, 0]
    rows[2][-1] = len(rows[0])
    extended = sp.csr_array(rows, (size + 1, size + 1))
    height, parent = dijkstra(extended, indices=size, return_predecessors=True)
    return height[:-1], np.where(parent == size, -1, parent)[:-1]


def _path_to(node: int, parent: Indices) -> Indices:
    """The nodes from the root of its tree down to `node`."""
    from scipy.sparse.csgraph import breadth_first_order

    size = len(parent)
    children = np.flatnonzero(parent >= 0)
    upwards = sp.csr_array((np.ones(len(children)), (children, parent[children])), (size, size))
    path: Indices = breadth_first_order(upwards, node, return_predecessors=False)[::-1]
    return path
