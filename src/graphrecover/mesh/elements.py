"""The mesh of a line, a plane or a globe: finite elements (Lindgren, Rue and Lindström, 2011)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree, QhullError

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError
from graphrecover.geometry.search import Search
from graphrecover.graph.graph import Graph
from graphrecover.mesh.base import Mesh, Stencil, rows_of
from graphrecover.mesh.chart import Chart
from graphrecover.mesh.nodes import RADIUS, distinct_places, graded_lattice, remoteness

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]  # the other two corners, counterclockwise
_NO_WEIGHT = 1e-9  # the diagonal of a square has weight 0, which rounding turns into ±1e-16
_ON_THE_EDGE = -1e-9  # a barycentric coordinate above this does not lead out of a triangle

# The unit of mass, and so of stiffness, is a typical site's. It is at least this share of what
# evenly spread sites would have, or no stiffness in range would reach from one cluster to the next.
_LEAST_UNIT = 0.01
_MOST_SITES = 0.95  # whose reach sets that area, so that a few far ones do not coarsen the rest
_LEAST_MASS = 1e-4  # in those units: stiffness divides by the mass, and would lose its digits
_LEAST_REMOTE = 0.05  # of the area; among sites scattered at random, about 1% is
_REGULAR = 1.2  # the quartiles' ratio of the distances to the nearest site; at random it is 2.2
# What a mesh leaves unresolved rises at this rate for each edge's length from a site, so that it is
# level by the middle of an edge. At this height it averages 1 over a triangle of sites.
_RISE, _HEIGHT = 3.5, 1.15
_OUTLINE_SIDES = 32  # within 1% of the convex hull, which sites on a line would not have


@dataclass(frozen=True)
class Segments:
    """A path through `places`, which is one ascending column."""

    places: Floats

    @classmethod
    def of(cls, places: Floats) -> tuple[Self, Indices]:
        """The segments, and each place's node."""
        ascending, node = np.unique(places[:, 0], return_inverse=True)
        return cls(ascending[:, None]), node

    def weights(self) -> sp.csr_array:
        """One over each segment's length."""
        inverse = 1 / np.diff(self.places[:, 0])
        return sp.diags_array([inverse, inverse], offsets=[-1, 1], format="csr")

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """The ends of each point's segment, and their shares in it."""
        x, along = points[:, 0], self.places[:, 0]
        right = np.clip(np.searchsorted(along, x), 1, len(along) - 1)
        share = np.clip((x - along[right - 1]) / (along[right] - along[right - 1]), 0, 1)
        return np.column_stack([right - 1, right]), np.column_stack([1 - share, share])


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


@dataclass(frozen=True)
class ElementMesh(Mesh):
    """Its Laplacian and its mass are those of the space itself."""

    cells: Segments | Triangles

    @classmethod
    def around(cls, sites: Floats, on_globe: bool) -> Self:
        """The mesh of `sites`, which have one or two columns."""
        chart = Chart.around(sites, on_globe)
        charted = chart(sites)
        places, place = distinct_places(charted)
        kind, degree = (Segments, 2) if sites.shape[1] == 1 else (Triangles, 4)  # as on a grid
        cells, node = kind.of(np.vstack([places, graded_lattice(places)]))
        weights, measured = cells.weights(), node[: len(places)]
        weights /= np.median(weights.sum(axis=1)[measured]) / degree

        # The areas of the Voronoi cells, up to a factor. With them, M⁻¹L is exact for x² + y².
        start, end, weight, step = _edges(weights, cells.places)
        stretch, squares = chart.stretch(cells.places), (step**2).sum(axis=1)
        mass = np.bincount(start, weight * squares * stretch[end]) * stretch
        out = np.linalg.norm(cells.places - np.median(places, axis=0), axis=1)
        is_near = out <= RADIUS * np.quantile(out[measured], _MOST_SITES)
        even = mass[is_near & (np.linalg.norm(cells.places, axis=1) <= 1)].sum() / len(places)
        unit = max(float(np.median(mass[measured])), _LEAST_UNIT * even)
        mass = np.maximum(mass / unit, _LEAST_MASS) * degree
        displaced = (cells.places[node[place]] != charted).any(axis=1)
        spans = np.sqrt(squares * stretch[start] * stretch[end] * degree / unit)
        spacing = chart.radius * (unit / degree) ** 0.5
        lengths = sp.csr_array((spans, (start, end)), weights.shape)
        return cls(Graph(weights), mass, lengths, spacing, node[place], displaced, chart, cells)

    def gaps(self) -> Floats:
        """The lattice's nodes within a tight convex polygon around the sites, by their areas.

        There are none if little of it is void: single samples then resemble the whole. Between a
        raster's cells nothing is missing, so there only the voids count.
        """
        places, inside = self.cells.places, np.ones(self.graph.n_nodes, bool)
        angles = np.arange(_OUTLINE_SIDES) * (2 * np.pi / _OUTLINE_SIDES)
        for direction in np.column_stack([np.cos(angles), np.sin(angles)]):
            along = places @ direction[: places.shape[1]]
            inside &= along <= along[self._measured].max()
        search, is_gap = Search(places[self._measured]), inside & ~self._measured
        is_void = is_gap.copy()
        is_void[is_gap] = remoteness(search, places[is_gap]) > 0
        if not self.mass @ is_void > _LEAST_REMOTE * (self.mass @ inside):
            return np.zeros(len(places))
        steps = search.others(slice(None, None, 1 + search.size // 1000), 1)[0]
        low, high = np.quantile(steps, [0.25, 0.75])
        return self.mass * (is_void if high < _REGULAR * low else is_gap)

    def stencil(self, points: Floats) -> Stencil:
        """Beyond the mesh, a point takes its edge's value.

        On a globe, what lies beyond is a cap around the projection's pole. A point there is read
        between the two ends of the cap's diameter, so that the surface closes over it.
        """
        places = self.chart(points)
        nearness = RADIUS / np.maximum(np.linalg.norm(places, axis=1), RADIUS)  # 1 on the mesh
        places *= nearness[:, None]
        beyond = np.flatnonzero(nearness < 1)
        if self.chart.axes is None or not len(beyond):
            return self._within(places)
        ends = self._within(np.vstack([places, -places[beyond]]))
        shares = np.r_[1 + nearness, 1 - nearness[beyond]] / 2
        point = np.r_[np.arange(len(places)), beyond]
        return ends.mixed(sp.csr_array((shares, (point, np.arange(len(point))))))

    def _within(self, places: Floats) -> Stencil:
        """Linear in each cell, plus the curvature that the slopes at its corners imply.

        Half of each corner's tangent plane is added to the linear value, which is continuous from
        cell to cell and exact for a quadratic.
        """
        corners, shares = self.cells.locate(places)
        size, offsets = self.graph.n_nodes, places[:, None] - self.cells.places[corners]
        curvature = sum(
            rows_of(corners, shares * offsets[..., axis] / 2, size) @ slope
            for axis, slope in enumerate(self._slopes)
        )
        # Away from a measured corner, a point soon is as uncertain as a node that has only its
        # neighbours to go by. That goes by its distance, or the cells' edges would show.
        away = np.linalg.norm(offsets, axis=2) / self._edge_lengths[corners]
        unresolved = _HEIGHT * np.tanh(_RISE * away) * shares * self._measured[corners]
        linear = rows_of(corners, shares, size)
        return Stencil.of(linear, curvature, rows_of(corners, unresolved, size))

    @cached_property
    def _measured(self) -> Mask:
        measured: Mask = np.bincount(self.site_nodes, minlength=self.graph.n_nodes) > 0
        return measured

    @cached_property
    def _edge_lengths(self) -> Floats:
        """At each node, their root mean square by weight."""
        start, _, weight, step = _edges(self.graph.adjacency, self.cells.places)
        squares = np.bincount(start, weight * (step**2).sum(axis=1))
        return np.sqrt(squares / np.bincount(start, weight))

    @cached_property
    def _slopes(self) -> list[sp.csr_array]:
        """For each axis, the matrix from values to the slope that best fits each node's edges."""
        start, end, weight, step = _edges(self.graph.adjacency, self.cells.places)
        weight = weight / (step**2).sum(axis=1)  # which on a line is exact for a parabola
        moments = [[np.bincount(start, weight * one * other) for one in step.T] for other in step.T]
        slopes = []
        for row in np.linalg.inv(np.transpose(moments)).transpose(1, 0, 2):
            entries = weight * (row[start] * step).sum(axis=1)
            slope = sp.csr_array((entries, (start, end)), self.graph.adjacency.shape)
            slopes.append(slope - sp.diags_array(slope.sum(axis=1), format="csr"))
        return slopes


def _edges(weights: sp.csr_array, places: Floats) -> tuple[Indices, Indices, Floats, Floats]:
    """Each edge in both directions: its start, its end, its weight and its vector."""
    edges = weights.tocoo()
    return edges.row, edges.col, edges.data, places[edges.col] - places[edges.row]
