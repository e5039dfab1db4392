"""Upper bounds from limits on the edges, |fᵢ − fⱼ| ≤ cᵢⱼ, whatever search proposed them.

Along any path from a label, f is at most that label's upper end plus the sum of the caps. The
least such sum is attained (McShane, 1934). A lower bound on f is an upper bound on −f.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask
from graphrecover.verify.rounding import SHORT_FORMULA, TERM_OPERATIONS, sum_above


class Forest(NamedTuple):
    """A claim that each node lies at most `height` above `base`, by way of its `parent`.

    A node that goes by its own label has a negative parent.
    """

    base: float
    height: Floats
    parent: Indices


def ceiling(caps: sp.csr_array, labeled: Indices, ends: Floats, forest: Forest) -> Floats | None:
    """An upper bound at every node, for f ≤ `ends` at `labeled`; None if the claim is false."""
    base, height, parent = forest
    size, has_parent = len(height), parent >= 0
    is_root = height == np.inf  # of which nothing is claimed
    is_root[labeled] |= sum_above(ends, -base) <= height[labeled]

    # Each row has at most one entry for its parent, and none if the two are joined by no edge.
    entries = np.flatnonzero(caps.indices == np.repeat(parent, np.diff(caps.indptr)))
    children = np.flatnonzero(has_parent)
    if len(entries) != len(children):
        return None
    above, reached = height.take(parent.take(children)), height.take(children)
    is_held = np.all(above + caps.data.take(entries) <= reached)
    if not (is_held and np.all(has_parent | is_root) and height.min() >= 0):
        return None
    if _has_cycle(parent, children[above == reached]):
        return None

    # Each of a path's sums was rounded once, and none is above the last. One more adds the base.
    high = height * (1 + ROUNDING * (size + TERM_OPERATIONS))
    high += base + SHORT_FORMULA * abs(base)
    return high


def _has_cycle(parent: Indices, level: Indices) -> bool:
    """Whether parents lead in a circle, as they can only among nodes `level` with their parents."""
    is_level: Mask = np.zeros(len(parent), dtype=bool)
    is_level[level] = True
    ancestor = parent.copy()
    for _ in range(len(level).bit_length()):  # each round doubles the steps taken
        level = level[is_level[ancestor[level]]]
        ancestor[level] = ancestor[ancestor[level]]
    return bool(is_level[ancestor[level]].any())
