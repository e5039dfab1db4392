"""Finite elements on Delaunay triangles (Lindgren, Rue and Lindström, 2011)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree, QhullError

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]  # the other two corners, counterclockwise
_NO_WEIGHT = 1e-9  # the diagonal of a square has weight 0, which rounding turns into ±1e-16
_ON_THE_EDGE = -1e-9  # a barycentric coordinate above this does not lead out of a triangle


@dataclass(frozen=True)
class Triangles:
    """A triangulation.

    Attributes:
        places: Each node's x and y.
        corners: Each triangle's nodes, counterclockwise.
        across: The triangle opposite each corner, or −1 at the mesh's edge.
    """

    places: Floats
    corners: Indices
    across: Indices

    @classmethod
    def of(cls, places: Floats) -> tuple[Self, Indices]:
        """The triangles, and each place's node: one too near another to tell apart shares its."""
        try:
            found = Delaunay(places)
        except QhullError as error:  # the lattice keeps the places from being degenerate
            raise MemoryError(
                "The mesh could not be triangulated, most likely for want of memory. Free some, "
                f"or use fewer samples. Qhull said: {str(error).strip().splitlines()[0]}"
            ) from None
        used = np.bincount(found.simplices.ravel(), minlength=len(places)) > 0
        node = np.cumsum(used, dtype=np.int32) - 1
        triangles = cls(places[used], node[found.simplices], found.neighbors)
        if not used.all():
            node[~used] = triangles._tree.query(places[~used])[1]
        return triangles, node

    def weights(self) -> sp.csr_array:
        """(cot a + cot b)/2 on each edge, for the two angles that face it."""
        at = self.places[self.corners]
        one, other = at[:, _NEXT] - at, at[:, _LAST] - at
        halves = (one * other).sum(axis=2) / (2 * _cross(one[:, :1], other[:, :1]))
        ends = self.corners[:, _NEXT].ravel(), self.corners[:, _LAST].ravel()
        directed = sp.csr_array((halves.ravel(), ends), shape=(len(self.places),) * 2)
        weights = directed + directed.T
        # Delaunay's triangles give no weight below 0, except along the mesh's edge.
        weights.data[weights.data < _NO_WEIGHT] = 0
        weights.eliminate_zeros()
        return weights

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """The corners of each point's triangle, and its barycentric coordinates there.

        Each point walks from its nearest node, always over the edge that it is most beyond. SciPy's
        own search starts where the last point ended, which would let the others asked for decide
        between two triangles.
        """
        triangle = self._triangle_at[self._tree.query(points)[1]]
        shares, walking = np.empty((len(points), 3)), np.arange(len(points))
        for _ in range(len(self.corners)):  # no such walk visits a Delaunay triangle twice
            to = self.places[self.corners[triangle[walking]]] - points[walking, None]
            opposite = _cross(to[:, _NEXT], to[:, _LAST])
            shares[walking] = here = opposite / opposite.sum(axis=1, keepdims=True)
            onward = self.across[triangle[walking], here.argmin(axis=1)]
            moves = (here.min(axis=1) < _ON_THE_EDGE) & (onward >= 0)
            walking = walking[moves]
            if not len(walking):
                shares = np.maximum(shares, 0)
                return self.corners[triangle], shares / shares.sum(axis=1, keepdims=True)
            triangle[walking] = onward[moves]
        raise ConvergenceError("Some points lie in no triangle. Merge sites that nearly coincide.")

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)

    @cached_property
    def _triangle_at(self) -> Indices:
        """One triangle at each node."""
        triangle = np.empty(len(self.places), np.intp)
        triangle[self.corners] = np.arange(len(self.corners))[:, None]
        return triangle


def _cross(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
