"""The graph that a signal lives on."""

import copy
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, frozen, id_array, is_pandas, real_array
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Message, note
from graphrecover.frames import as_pandas, has_default_labels, is_row_numbers
from graphrecover.geometry.geography import Shapes, has_shapes
from graphrecover.geometry.joins import (
    checked_surface,
    cotangent_weights,
    nearest_weights,
    touching_pairs,
)
from graphrecover.geometry.points import checked_rows, refuse_doubtful_places
from graphrecover.graph.edges import adjacency_from_pairs
from graphrecover.graph.grid import Cells
from graphrecover.graph.ids import NodeIndex, frame_index, number_by_appearance
from graphrecover.graph.matrices import (
    attribute_question,
    distances_and_ids,
    entries_and_ids,
    is_pygsp,
    renamed,
    with_index,
)
from graphrecover.graph.placement import Placement, at_points, given_placement
from graphrecover.tables.points import axes_of, frame_of_points, in_order_of


class Graph:
    """An immutable, undirected graph whose weights are affinities: larger means more alike.

    All the non-zero entries listed for an unordered pair are one edge. They must agree, unless
    `symmetrize` says to take their ``"max"``, ``"mean"`` or ``"sum"``. Self-loops are ignored.

    Args:
        adjacency: A SciPy sparse matrix, a square array, or a graph of networkx, PyGSP, libpysal,
            igraph, rustworkx or GraphLearning.
        nodes: An id for each node. By default a matrix has 0 … N−1, and a graph its own.
        symmetrize: How to combine conflicting weights.
        coordinates: Where the nodes lie, for pictures, maps and unmeasured stations: an array in
            the nodes' order, or a frame or a mapping by id. A frame may have shapes, or the
            columns ``x`` and ``y``, or ``latitude`` and ``longitude``.

    Example:
        >>> import graphrecover as gr
        >>> gr.Graph([[0, 2, 0], [2, 0, 1], [0, 1, 0]], nodes=["A", "B", "C"])
        Graph(n_nodes=3, n_edges=2)
        >>> gr.Graph.from_edges(["B", "A"], ["A", "C"], [2, 1]).nodes.tolist()
        ['B', 'A', 'C']
    """

    _index: NodeIndex
    _adjacency: sp.csr_array
    _placement = Placement()
    _question: Message | None = None  # see `require_physical_weights`
    _parallel: sp.csr_array | None = None  # see `parallel_pairs`

    def __init__(
        self,
        adjacency: Any,
        nodes: Any = None,
        *,
        symmetrize: str | None = None,
        coordinates: Any = None,
    ) -> None:
        adjacency, nodes = with_index(adjacency), as_pandas(nodes)
        if isinstance(adjacency, Graph):
            self._placement, self._question = adjacency._placement, adjacency._question
            self._parallel = adjacency._parallel
            if nodes is not None and not adjacency._index.numbered:
                nodes = renamed(adjacency.nodes, nodes, "A Graph", "reorder its adjacency")
            nodes, adjacency = adjacency._index if nodes is None else nodes, adjacency._adjacency
        elif is_pygsp(adjacency) and np.ndim(getattr(adjacency, "coords", ())) == 2:
            self._placement = Placement(np.array(adjacency.coords, dtype=np.float64))
        entries, self._index = entries_and_ids(adjacency, nodes)
        self._question = self._question or attribute_question(adjacency)
        merged, repeat = adjacency_from_pairs(self.nodes, entries, symmetrize)
        self._adjacency = _read_only(merged)
        if symmetrize == "sum" and entries.nnz > self.n_edges and self._parallel is None:
            ends = np.minimum(*entries.coords), np.maximum(*entries.coords)
            self._parallel = sp.csr_array((np.abs(np.sign(entries.data)), ends), entries.shape) > 1
        if repeat is not None:
            self._question = repeat.question()
            note(f"A pair that is listed more than once, such as ({repeat.ends}), is one edge.")
        if isinstance(coordinates, Placement):  # from one of our own constructors
            self._placement = coordinates
        elif coordinates is not None:
            self._placement = given_placement(coordinates, self._index)

    @classmethod
    def from_edges(
        cls,
        source: Any,
        target: Any,
        weight: Any = None,
        *,
        nodes: Any = None,
        symmetrize: str | None = None,
        coordinates: Any = None,
    ) -> Self:
        """The graph with an edge from each `source` id to its `target` id.

        Args:
            source: The id of one end of each edge.
            target: The id of its other end.
            weight: Each edge's affinity; 1 by default.
            nodes: All the ids in order, isolated ones included. By default, nodes are in order of
                first appearance.
            symmetrize: ``"max"``, ``"mean"`` or ``"sum"``, to combine conflicting weights.
            coordinates: Where the nodes lie, as for `Graph`.
        """
        source, nodes = as_pandas(source), as_pandas(nodes)
        weight = in_order_of(source, weight, "weight")
        target = id_array(in_order_of(source, target, "target"), "target")
        source = id_array(source, "source")
        count = len(source)
        weight = np.ones(count) if weight is None else real_array(weight, "Edge weights")
        if len(target) != count or weight.shape != (count,):
            raise InputError(
                f"There are {count:,} sources, {len(target):,} targets and {weight.size:,} "
                "weights; give one of each for every edge."
            )
        ends = np.column_stack([source, target]).ravel()
        if nodes is None:
            codes, nodes = number_by_appearance(ends)
            index = NodeIndex(len(nodes), nodes, known_distinct=True, incidental=True)
        else:
            nodes = id_array(nodes, "nodes")
            index = NodeIndex(len(nodes), nodes)
            codes = index.require(ends, "Edge ends")
        entries = sp.coo_array((weight, (codes[::2], codes[1::2])), shape=(len(nodes),) * 2)
        return cls(entries, index, symmetrize=symmetrize, coordinates=coordinates)

    @classmethod
    def from_grid(cls, shape: Any, mask: Any = None, *, wrap: Any = None) -> Self:
        """The graph of an array's cells, each joined to its neighbours along the axes.

        Nodes are 0 … N−1 in C order, as in ``array.ravel()``. Labels and covariates may then be
        arrays of this shape, or DataArrays.

        Args:
            shape: The number of cells along each axis, or one number for a line. Or a DataArray,
                whose coordinates then place the cells.
            mask: An array of that shape, true for the cells to keep. They keep their numbers as
                ids, so ``array[mask] = fit.values`` puts a result back.
            wrap: The axis or axes whose ends meet, by number or by a DataArray's names. By default,
                one whose longitudes go round the globe, if `shape` or `mask` is a DataArray.
        """
        cells = Cells.of(shape, mask, wrap)
        ids = None if cells.mask is None else cells.kept
        index = NodeIndex(len(cells.kept), ids, known_distinct=True)
        return cls(cells.entries(), index, coordinates=Placement.of_cells(cells))

    @classmethod
    def from_points(
        cls,
        points: Any,
        k: int = 10,
        *,
        nodes: Any = None,
        metric: str | None = None,
        weights: str = "unit",
        connect: bool = False,
    ) -> "Graph":
        """The graph with an edge where either point is among the other's `k` nearest.

        Args:
            points: A row of coordinates for each node, dense or in a SciPy sparse matrix. A
                DataFrame's index gives the ids. A GeoDataFrame's own system settles the metric.
            k: The number of neighbours.
            nodes: An id for each point.
            metric: ``"euclidean"``; ``"cosine"`` for the angle between rows; or ``"haversine"`` for
                latitude and longitude in degrees: in that order, unless a DataFrame's columns say
                which is which. With ``"precomputed"``, `points` is a square of distances, in which
                NaN, or an entry that a sparse matrix does not store, is not known.
            weights: ``"unit"``; or ``"gaussian"`` for exp(−4d²/r²), where r is a point's distance
                to its `k`-th nearest, averaged over the two ends.
            connect: Whether to join the graph's pieces, by their nearest points.
        """
        if metric == "precomputed":
            table, index = distances_and_ids(with_index(points), as_pandas(nodes))
            return cls(nearest_weights(table, k, metric, weights, connect), index)
        given, nodes = points, in_order_of(points, nodes, "nodes")
        points, metric = frame_of_points(points, metric)
        if nodes is None and is_pandas(given) and not given.index.equals(points.index):
            # A column gave the ids, but the frame's other columns still have its row numbers.
            rows = {"": id_array(given.index, "The index")}
            nodes = NodeIndex(len(points), points.index, name=points.index.name, aliases=rows)
        elif is_pandas(points) and nodes is not None and not is_row_numbers(points.index):
            own = id_array(points.index, "The index")
            nodes = renamed(own, nodes, "A DataFrame", "pass points.loc[nodes]")
        if has_shapes(points):
            index = frame_index(points) if nodes is None else NodeIndex(len(points), nodes)
            return near(Shapes.of(points), index, k, weights, connect)
        if nodes is None and is_pandas(points) and not has_default_labels(points.index):
            nodes = points.index
        array = checked_rows(points, metric)
        if metric == "haversine" and (is_pandas(points) or not isinstance(nodes, NodeIndex)):
            refuse_doubtful_places(array, on_globe=True)  # a GIS file's own system leaves no doubt
        index = NodeIndex.of(array.shape[0], nodes)
        placement = None if sp.issparse(array) else at_points(array, axes_of(points), metric)
        joins = nearest_weights(array, k, metric, weights, connect)
        return cls(joins, index, coordinates=placement)

    @classmethod
    def from_mesh(cls, vertices: Any, faces: Any) -> Self:
        """The graph of a surface's vertices, 0 … N−1, with cotangent weights, made positive.

        Roughness is then that on the surface itself, however unevenly it was cut into faces.

        Args:
            vertices: A row of x, y and perhaps z for each vertex.
            faces: A row for each triangle or other polygon, with the numbers of its corners.
        """
        vertices, triangles = checked_surface(as_pandas(vertices), as_pandas(faces))
        placement = Placement(vertices, tuple("xyz"[: vertices.shape[1]]), triangles=triangles)
        return cls(cotangent_weights(vertices, triangles), coordinates=placement)

    @classmethod
    def from_polygons(cls, frame: Any) -> "Graph":
        """The graph with a unit edge where two polygons share a side or a corner, or overlap.

        Args:
            frame: A GeoDataFrame or a GeoSeries. Its index gives the ids.
        """
        if not has_shapes(frame):
            raise InputError(
                f"frame must be a GeoDataFrame or a GeoSeries, not a {type(frame).__name__}. For a "
                "file, use read_graph."
            )
        shapes = Shapes.of(frame)
        if shapes.are_points:
            raise InputError("These shapes are points, which do not touch. Use Graph.from_points.")
        return touching(shapes, frame_index(frame))

    @property
    def nodes(self) -> np.ndarray[Any, Any]:
        """The node ids, in the order that every array of values follows."""
        return self._index.ids

    @property
    def adjacency(self) -> sp.csr_array:
        """The symmetric matrix of weights, W: a new copy, which other libraries may change."""
        return self._adjacency.copy()

    @property
    def laplacian(self) -> sp.csr_array:
        """L = D − W, where D holds the row sums of W."""
        return self._laplacian

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        """The number of distinct pairs with a positive weight."""
        return int(self._adjacency.nnz) // 2

    @property
    def n_components(self) -> int:
        """The number of connected components; an isolated node is one."""
        return int(self._component.max()) + 1

    @cached_property
    def _laplacian(self) -> sp.csr_array:
        return _read_only(sp.diags_array(self._degree, format="csr") - self._adjacency)

    @cached_property
    def _degree(self) -> Floats:
        degree: Floats = self._adjacency @ np.ones(self.n_nodes)
        return frozen(degree)

    @cached_property
    def _component(self) -> Indices:
        from scipy.sparse.csgraph import connected_components

        # On a symmetric matrix strong components are the components, and need no transpose.
        component: Indices = connected_components(self._adjacency, connection="strong")[1]
        return frozen(component)

    def __repr__(self) -> str:
        return f"Graph(n_nodes={self.n_nodes}, n_edges={self.n_edges})"


def as_graph(graph: Any) -> Graph:
    """`graph` itself, or the `Graph` made from it."""
    return graph if isinstance(graph, Graph) else Graph(graph)


def index_of(graph: Graph) -> NodeIndex:
    """The way from an id to its node's position."""
    return graph._index


def weights_of(graph: Graph) -> sp.csr_array:
    """The adjacency matrix itself, which is read-only."""
    return graph._adjacency


def parallel_pairs(graph: Graph) -> sp.csr_array | None:
    """An upper triangle that is true where several weights were summed, if any may have been."""
    return graph._parallel


def degrees_of(graph: Graph) -> Floats:
    """The sum of the weights at each node."""
    return graph._degree


def components_of(graph: Graph) -> Indices:
    """The number of each node's connected component, from 0."""
    return graph._component


def placement_of(graph: Graph) -> Placement:
    """Where the nodes lie."""
    return graph._placement


def touching(shapes: Shapes, index: NodeIndex) -> Graph:
    """The graph of the polygons that touch."""
    pairs = touching_pairs(shapes)
    entries = sp.coo_array((np.ones(len(pairs[0])), pairs), shape=(len(index.ids),) * 2)
    return Graph(entries, index, symmetrize="max", coordinates=Placement.of_shapes(shapes))


def near(shapes: Shapes, index: NodeIndex, k: int, weights: str, connect: bool) -> Graph:
    """The graph of the points that are among each other's `k` nearest."""
    metric = shapes.system.metric
    shapes.refuse_volume()
    joins = nearest_weights(checked_rows(shapes.sites(), metric), k, metric, weights, connect)
    return Graph(joins, index, coordinates=Placement.of_shapes(shapes))


def questioned(graph: Graph, question: Message) -> Graph:
    """The last step in making a graph whose weights rest on a default."""
    graph._question = question
    return graph


def require_physical_weights(graph: Graph) -> None:
    """Refuse weights that would do as affinities, but may not be the network's conductances."""
    if graph._question is not None:
        raise InputError("Flows depend on every edge's true weight. " + graph._question)


def on_cells(graph: Graph, cells: Cells) -> Graph:
    """The same grid, once more is known of where its `cells` lie."""
    placed = copy.copy(graph)
    placed._placement = Placement.of_cells(cells)
    return placed


def _read_only(matrix: sp.csr_array) -> sp.csr_array:
    matrix.sum_duplicates()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix
