"""Cheap measures of a graph's structure, from which the first method is chosen."""

import numpy as np

from graphrecover.kernels.rows import Rows
from graphrecover.kernels.triangle import LowerTriangle

# Below this mean degree a graph is mostly trees and chains, as road networks are.
_THIN_DEGREE = 3.5
# A network with this share of leaves has a fringe of trees, along which sweeps are slow. Without it
# they take half the steps, on half the rows.
_LEAFY = 0.15
# In a ball of this many nodes, the outermost front holds about a tenth of them in the plane, a
# third in space, and more than this share in a social or high-dimensional graph.
_BALL, _EXPANDING_FRONT = 2000, 0.55
_HUB = 30  # times the mean degree
_SAMPLED_ROWS = 500
# Sweeps alone do badly once a typical row's weights differ by this factor.
_UNEVEN = 10
_CHAINED = 0.9  # a breadth-first order has up to three quarters


def is_thin(rows: Rows) -> bool:
    """Whether exact elimination would take much of it, for rows that store their diagonal."""
    if rows.entries < (_THIN_DEGREE + 1) * rows.size:
        return True
    return bool(np.count_nonzero(rows.stop - rows.start == 2) > _LEAFY * rows.size)


def is_expanding(rows: Rows) -> bool:
    """Whether balls grow so fast that a few sweeps reach every node."""
    count = min(_BALL, rows.size // 4)

    def vote(seed: int) -> bool:  # a small ball, whose front is the larger, rules most graphs out
        return all(
            _front_share(rows, seed, size) > _EXPANDING_FRONT for size in (count // 8, count)
        )

    votes = (vote(rows.size * k // 6) for k in (1, 3, 5))
    first = next(votes)
    return first if next(votes) == first else next(votes)  # the majority of three balls


def _front_share(rows: Rows, seed: int, count: int) -> float:
    """That of the outermost front in a ball of `count` nodes; or 0, if the component is smaller."""
    hops = rows.ball([seed], count)[1]
    return 1 - int(hops.searchsorted(hops[-1])) / len(hops) if len(hops) >= count else 0.0


def has_hubs(rows: Rows) -> bool:
    return bool((rows.stop - rows.start).max() > _HUB * rows.entries / rows.size)


def is_uneven(rows: Rows) -> bool:
    """Whether, at a third of the nodes or more, the weights of two edges are far apart."""
    sample = slice(None, None, max(1, rows.size // _SAMPLED_ROWS) | 1)
    start, stop = rows.start[sample], rows.stop[sample]
    has_edges = stop > start
    first, last = -rows.value[start[has_edges]], -rows.value[stop[has_edges] - 1]
    are_edges = (first > 0) & (last > 0)
    apart = np.maximum(first, last)[are_edges] > _UNEVEN * np.minimum(first, last)[are_edges]
    return bool(3 * apart.sum() > len(apart))


def is_chained(triangle: LowerTriangle) -> bool:
    """Whether nearly all nodes are joined to the one before, as along a lattice's rows."""
    sample = triangle.previous[:: max(1, triangle.size // _SAMPLED_ROWS) | 1]
    return bool(np.count_nonzero(sample) > _CHAINED * len(sample))
