"""The graph that a signal lives on."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.errors import InputError
from graphrecover.model.arrays import Floats, Indices, frozen, is_pandas, real_array, whole_number
from graphrecover.model.edges import adjacency_from_pairs
from graphrecover.model.ids import NodeIndex, id_array
from graphrecover.model.points import checked_points, nearest_pairs


class Graph:
    """An immutable, undirected graph whose weights are affinities: larger means more alike.

    All the non-zero entries listed for an unordered pair are one edge. They must agree, unless
    `symmetrize` says to take their ``"max"``, ``"mean"`` or ``"sum"``. Self-loops are ignored.

    Args:
        adjacency: A SciPy sparse matrix, a square array, or a networkx or PyGSP graph.
        nodes: An id for each node. By default a matrix has 0 … N−1, and a networkx graph its own.
        symmetrize: How to combine conflicting weights.
    """

    _index: NodeIndex
    _adjacency: sp.csr_array
    _coordinates: Floats | None = None  # x and y first, for drawing

    def __init__(self, adjacency: Any, nodes: Any = None, *, symmetrize: str | None = None) -> None:
        if isinstance(adjacency, Graph):
            self._coordinates = adjacency._coordinates
            nodes = adjacency.nodes if nodes is None else nodes
            adjacency = adjacency.adjacency
        elif hasattr(adjacency, "W") and hasattr(adjacency, "n_vertices"):  # PyGSP
            if np.ndim(getattr(adjacency, "coords", ())) == 2:
                self._coordinates = np.array(adjacency.coords, dtype=np.float64)
            adjacency = adjacency.W
        elif hasattr(adjacency, "is_multigraph"):  # networkx
            nodes = list(adjacency) if nodes is None else _same_order(nodes, adjacency)
            adjacency = _networkx_entries(adjacency)
        elif is_pandas(adjacency) and adjacency.ndim == 2:
            if adjacency.shape[0] != adjacency.shape[1]:
                raise InputError(_NOT_SQUARE.format(adjacency.shape))
            nodes = adjacency.columns if nodes is None else nodes
            if set(adjacency.index) == set(adjacency.columns) and adjacency.index.is_unique:
                adjacency = adjacency.loc[adjacency.columns]
        entries = _matrix_entries(adjacency)
        self._index = nodes if isinstance(nodes, NodeIndex) else NodeIndex(entries.shape[0], nodes)
        self._adjacency = _read_only(
            adjacency_from_pairs(self.nodes, entries.row, entries.col, entries.data, symmetrize)
        )

    @classmethod
    def from_edges(
        cls,
        source: Any,
        target: Any,
        weight: Any = None,
        *,
        nodes: Any = None,
        symmetrize: str | None = None,
    ) -> Self:
        """The graph with an edge from each `source` id to its `target` id.

        Nodes are in order of first appearance, unless `nodes` lists them, isolated ones included.
        """
        source, target = id_array(source, "source"), id_array(target, "target")
        count = len(source)
        weight = np.ones(count) if weight is None else real_array(weight, "Edge weights")
        if len(target) != count or weight.shape != (count,):
            raise InputError(
                f"There are {count:,} sources, {len(target):,} targets and {weight.size:,} "
                "weights; give one of each for every edge."
            )
        ends = np.column_stack([source, target]).ravel()
        if nodes is None:
            codes, nodes = _number_by_appearance(ends)
            index = NodeIndex(len(nodes), nodes, known_distinct=True)
        else:
            nodes = id_array(nodes, "nodes")
            index = NodeIndex(len(nodes), nodes)
            codes = index.require(ends, "Edge ends")
        if len(nodes) == 0:
            raise InputError(_EMPTY)
        entries = sp.coo_array((weight, (codes[::2], codes[1::2])), shape=(len(nodes),) * 2)
        return cls(entries, index, symmetrize=symmetrize)

    @classmethod
    def from_points(
        cls, points: Any, k: int = 10, *, nodes: Any = None, metric: str = "euclidean"
    ) -> Self:
        """The graph with a unit edge where either point is among the other's `k` nearest.

        Args:
            points: A row of coordinates for each node. A DataFrame's index gives the ids.
            k: The number of neighbours.
            nodes: An id for each point.
            metric: ``"euclidean"``, or ``"haversine"`` for latitude and longitude in degrees.
        """
        array = checked_points(points, metric)
        source, target = nearest_pairs(array, whole_number(k, "k", 1), metric)
        entries = sp.coo_array((np.ones(len(source)), (source, target)), shape=(len(array),) * 2)
        graph = cls(entries, points.index if nodes is None and is_pandas(points) else nodes)
        graph._coordinates = array[:, ::-1] if metric == "haversine" else array
        return graph

    @property
    def nodes(self) -> np.ndarray[Any, Any]:
        """The node ids, in the order that every array of values follows."""
        return self._index.ids

    @property
    def adjacency(self) -> sp.csr_array:
        """The symmetric matrix of weights, W."""
        return self._adjacency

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
        degree = self._adjacency @ np.ones(self.n_nodes)
        return _read_only(sp.diags_array(degree, format="csr") - self._adjacency)

    @cached_property
    def _component(self) -> Indices:
        from scipy.sparse.csgraph import connected_components

        # On a symmetric matrix strong components are the components, and need no transpose.
        component: Indices = connected_components(self._adjacency, connection="strong")[1]
        return frozen(component)

    def __repr__(self) -> str:
        return f"Graph(n_nodes={self.n_nodes}, n_edges={self.n_edges})"


_EMPTY = "The graph has no nodes; give at least one."
_NOT_SQUARE = (
    "An adjacency matrix must be square, but the shape is {}. Use Graph.from_edges for a list "
    "of edges, Graph.from_points for coordinates, or read_graph for a file."
)


def as_graph(graph: Any) -> Graph:
    """`graph` itself, or the `Graph` made from it."""
    return graph if isinstance(graph, Graph) else Graph(graph)


def _read_only(matrix: sp.csr_array) -> sp.csr_array:
    matrix.sum_duplicates()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        frozen(array)
    return matrix


def _matrix_entries(matrix: Any) -> sp.coo_array:
    """The listed entries of a matrix, repeats included."""
    if not sp.issparse(matrix):
        if isinstance(matrix, str) or hasattr(matrix, "__fspath__"):
            raise InputError(f"{matrix!r} is a file name; read it with read_graph first.")
        single = getattr(matrix, "dtype", None) == np.float32
        matrix = real_array(matrix, "Edge weights").astype(
            np.float32 if single else np.float64, copy=False
        )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(_NOT_SQUARE.format(matrix.shape))
    if matrix.shape[0] == 0:
        raise InputError(_EMPTY)
    return sp.coo_array(matrix)


def _networkx_entries(graph: Any) -> sp.coo_array:
    if len(graph) == 0:
        raise InputError(_EMPTY)
    position = dict(zip(graph, range(len(graph)), strict=True))
    edges = list(graph.edges(data="weight", default=1.0))
    source, target, weight = zip(*edges, strict=True) if edges else ((), (), ())
    ends = [np.fromiter(map(position.__getitem__, end), np.int64) for end in (source, target)]
    return sp.coo_array((real_array(weight, "Edge weights"), ends), shape=(len(graph),) * 2)


def _same_order(nodes: Any, graph: Any) -> Any:
    """New names for a networkx graph's nodes; its own in another order would swap them."""
    names = id_array(nodes, "nodes").tolist()
    if names != list(graph) and all(name in graph for name in names):
        raise InputError(
            "A networkx graph keeps its own order, so nodes cannot reorder it. Leave nodes out, "
            "or pass networkx.to_scipy_sparse_array(graph, nodelist=nodes)."
        )
    return names


def _number_by_appearance(ends: Any) -> tuple[Indices, Any]:
    import pandas as pd

    try:
        codes, nodes = pd.factorize(ends)
    except TypeError:
        raise InputError("Node ids must be hashable: use numbers, text or tuples.") from None
    if (codes < 0).any():
        raise InputError(
            f"Edge {np.argmin(codes) // 2} (counting from 0) has a missing end (None or NaN); "
            "correct or remove it."
        )
    if nodes.dtype == object and len(set(map(type, nodes))) > 1:
        twice = pd.Series(nodes).map(str).duplicated().to_numpy()
        if twice.any():
            raise InputError(
                f"The id {nodes[twice][0]} is given both as a number and as text; "
                "convert source and target to one type."
            )
    return codes, nodes
