"""Whether a graph's Cholesky factor is worth its time, and fits in memory.

The verdict on time depends on the graph alone, so that every install fits the same model.
"""

import math

import numpy as np
import scipy.sparse as sp

from graphrecover.linalg.factor import Factorizer
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.machine import available_bytes
from graphrecover.model.penalty import Laplacian

# Work is the sum of the squares of the factor's column lengths: about a nanosecond each.
# The plain factor competes with a dozen iterative solves, of a hundred operations for each entry.
_PLAIN_WORK, _PLAIN_WORK_PER_ENTRY = 3e8, 1e3
# A stiff one has no rival, so it may cost as much for each node as on a large plane mesh. A small
# graph is factored some twenty times.
_STIFF_WORK, _STIFF_WORK_PER_NODE = 1e9, 1e5
# Entries of L² for each node. Beyond this there are hubs, whose neighbours would all be joined.
_MOST_TWO_STEP = 1000
# In the plane, a front has up to this many times degree·√N nodes, and `growth` stays below the
# second even on roads with highways.
_FLAT_WIDTH, _FLAT_GROWTH = 0.3, 90
_ROAD_DEGREE = 4  # which the mean degree of a road network stays below
_MESH_DEGREES = 6, 20  # a triangulation's, and that of the densest graph of neighbours
_PLANAR_FILL, _STIFF_PLANAR_FILL = 2.5, 11.0  # entries of a mesh's factor, over N·log₂ N
_FIRST_TRIAL, _TRIAL_GROWTH = 500, 3  # nodes
# How many times larger than the last trial the graph may be, if it is flat and if it is not.
_FLAT_REACH, _REACH = 50, 2
_FILL_GROWTH = 1 / 4  # of a trial's entries per node, with each factor e in size
# An entry is stored in the factor, and twice more while it is copied for the variances.
_BYTES_PER_ENTRY = 32


def obstacle(
    laplacian: Laplacian, *, stiff: bool, at_any_cost: bool = False, planar: bool = False
) -> str | None:
    """Why L, or the stiff penalty, should not be factored; or None if it should.

    A graph known to be a `planar` triangulation needs no trials, which a graded one would mislead.
    """
    size, room = laplacian.matrix.shape[0], available_bytes() / _BYTES_PER_ENTRY
    slow, large = "would take too long", "would not fit in memory"
    if planar:
        fill = _STIFF_PLANAR_FILL if stiff else _PLANAR_FILL
        return None if fill * size * math.log2(size) < room else large
    if stiff:
        most_work = max(_STIFF_WORK, _STIFF_WORK_PER_NODE * size)
    else:
        most_work = max(_PLAIN_WORK, _PLAIN_WORK_PER_ENTRY * laplacian.matrix.nnz)
    is_timed = not at_any_cost and size**3 / 3 > most_work
    if not is_timed and size**2 / 2 < room:
        return None
    if stiff:
        lengths = np.diff(laplacian.matrix.indptr).astype(float)
        if is_timed and lengths @ lengths > _MOST_TWO_STEP * size:
            return slow
        if lengths.max() ** 2 > room:
            return large
    is_flat = laplacian.fronts.is_plane
    band = (2 if stiff else 1) * laplacian.fronts.width * size
    if (is_flat or not is_timed) and band < room:
        return None

    # Factor ever larger balls, and extrapolate as in the plane, where the cost grows most slowly.
    order, count = laplacian.fronts.order, _FIRST_TRIAL
    while True:
        count = min(count, len(order))
        entries, work = _cost(laplacian.matrix, np.sort(order[:count]), stiff)
        growth = len(order) / count
        if is_timed and not is_flat and work * growth**1.5 > most_work:
            return slow
        if entries * growth * (1 + _FILL_GROWTH * math.log(growth)) > room:
            return large
        if growth < (_FLAT_REACH if is_flat else _REACH):
            return None
        count *= _TRIAL_GROWTH


def _cost(laplacian: sp.csr_array, nodes: np.ndarray, stiff: bool) -> tuple[float, float]:
    """The entries and the work in the factor for some of the nodes."""
    pattern = abs(laplacian[nodes][:, nodes]).sign()
    pattern = pattern @ pattern if stiff else pattern
    triangle = Factorizer("qdldl", Ledger())(pattern, pattern.sum(axis=1) + 1).triangle()
    lengths = (triangle.ends - triangle.starts).astype(float)
    return float(lengths.sum()), float(lengths @ lengths)
