"""How far each node is from the labels."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.graph.fronts import hops

# The mean time T after which `remoteness` stops a walk. It then sees the shape of gaps
# some twenty edges wide, and its solve takes a few dozen products on a graph of any size.
_WALK_TIME = 100
# Remoteness only sorts nodes into bands, so two digits will do.
_WALK_TOLERANCE = 1e-2
# Conjugate gradients need at most √(2·_WALK_TIME)/2 steps to gain a factor e. This is ample.
_WALK_ITERATIONS = 60


@dataclass(frozen=True)
class Space:
    """A graph as a place. By default each edge has length 1, and each step of a walk takes time 1.

    Attributes:
        lengths: On a mesh, each edge's length.
        mass: On a mesh, each node's area, times the degree of a node whose edges have length 1.
    """

    laplacian: sp.csr_array
    lengths: sp.csr_array | None = None
    mass: Floats | None = None

    def nearest(self, sources: Indices) -> tuple[Floats, Indices]:
        """The length of the shortest path from each node to any source, and that source's place.

        They are infinity and −1 in a component with no source.
        """
        from scipy.sparse.csgraph import dijkstra

        if self.lengths is None:
            return hops(self.laplacian, sources)
        distance, _, source = dijkstra(
            self.lengths, indices=sources, min_only=True, return_predecessors=True
        )
        place = np.full(len(distance), -1)
        place[sources] = np.arange(len(sources))
        return distance, np.where(source < 0, -1, place[source.clip(0)])

    def remoteness(self, labeled: Indices) -> Floats:
        """The root of the mean time that a random walk takes from each node to a label.

        Interpolation averages the labels at which such walks end, so this is how far away a node's
        value comes from. Unlike a path's length, it tells the rim of a hole from a lone missing
        node, and does not depend on how a hole lies on a lattice. A long walk is stopped at random,
        and is then charged the square of the distance that remains.
        """
        from scipy.sparse.linalg import cg

        distance = self.nearest(labeled)[0]
        free = np.flatnonzero((distance > 0) & np.isfinite(distance))
        if len(free) == 0:
            return distance
        block, near = sp.csr_array(self.laplacian[free][:, free]), distance[free]
        degree, guess = block.diagonal(), near**2
        mass = degree if self.mass is None else self.mass[free]
        # (L + M/T)·time = M·(1 + guess/T), for the change from the guess, with a unit diagonal.
        root = np.sqrt(degree + mass / _WALK_TIME)
        rhs = (mass - block @ guess) / root
        block.data /= np.repeat(root, np.diff(block.indptr)) * root[block.indices]
        block.setdiag(1)
        enough = _WALK_TOLERANCE * float(np.linalg.norm(mass / root))
        change = cg(block, rhs, rtol=0.0, atol=enough, maxiter=_WALK_ITERATIONS)[0] / root
        # A barely attached node counts for nothing in that solve's norm, so it may be left far out.
        least, most = np.minimum(near, guess), (near + _WALK_TIME**0.5) ** 2 + guess
        distance[free] = np.sqrt(np.clip(guess + change, least, most))
        return distance


class Voronoi:
    """The cell of each labelled node: the nodes that are nearer to it than to any other."""

    def __init__(self, space: Space, labeled: Indices) -> None:
        self._space, self.labeled = space, labeled

    @cached_property
    def nearest(self) -> tuple[Floats, Indices]:
        """For each node: the distance to its cell's label, and that one's place in `labeled`."""
        return self._space.nearest(self.labeled)

    @property
    def cell(self) -> Indices:
        return self.nearest[1]

    @cached_property
    def to_another(self) -> Floats:
        """From each labelled node to the nearest other; infinite if it has none."""
        (distance, cell), (inside, outside, across) = self.nearest, self._borders
        # The shortest path to another label leaves the cell by one edge.
        lengths = np.full(len(self.labeled), np.inf)
        np.minimum.at(lengths, cell[inside], distance[inside] + across + distance[outside])
        return lengths

    @cached_property
    def adjoining(self) -> sp.csr_array:
        """A matrix over the labelled nodes, with 1 where two cells meet."""
        cell, (inside, outside, _) = self.cell.astype(np.int32), self._borders
        ends, shape = (cell[inside], cell[outside]), (len(self.labeled),) * 2
        return sp.csr_array((np.ones(len(inside), bool), ends), shape).astype(np.float32)

    @cached_property
    def _borders(self) -> tuple[Indices, Indices, Floats | float]:
        """The ends and the lengths of the edges between cells."""
        lengths, cell = self._space.lengths, self.cell.astype(np.int32)
        edges = self._space.laplacian if lengths is None else lengths
        row = np.repeat(np.arange(len(cell), dtype=np.int32), np.diff(edges.indptr))
        leaving = np.flatnonzero(cell.take(row) != cell.take(edges.indices))
        return row[leaving], edges.indices[leaving], 1.0 if lengths is None else edges.data[leaving]
