"""The entries and the ids of a graph from a matrix, a frame or another library."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover import names
from graphrecover.arrays import (
    Floats,
    Ids,
    as_index,
    has_names,
    id_array,
    is_pandas,
    real_array,
    some,
)
from graphrecover.errors import InputError, Message, Text, note
from graphrecover.frames import as_pandas, has_default_labels, is_row_numbers
from graphrecover.geometry.geography import has_shapes
from graphrecover.geometry.joins import are_distances, checked_distances
from graphrecover.graph.ids import NodeIndex
from graphrecover.tables.points import frame_of_points

_FOR_DISTANCES = (
    "use Graph.from_points(distances, metric='precomputed'). If they are weights, pass them as a "
    "SciPy sparse matrix"
)
_WIDEST_EDGE_LIST = 4  # a wider square frame could be a graph of words, with 'from' and 'to'
Entries = tuple[Any, Ids | None]  # a matrix, repeats included, and the ids if there are any


def with_index(adjacency: Any) -> Any:
    """A table of a library that has no index keeps its rows' ids in a column."""
    is_indexed = is_pandas(adjacency) or not has_names(adjacency)
    return as_pandas(adjacency) if is_indexed else frame_of_points(adjacency, "euclidean")[0]


def entries_and_ids(adjacency: Any, nodes: Any) -> tuple[sp.coo_array, NodeIndex]:
    """What a matrix, a frame or another library's graph lists."""
    if has_shapes(adjacency):
        raise InputError("These are shapes. Use Graph.from_polygons or Graph.from_points.")
    if (foreign := _foreign_entries(adjacency)) is not None:
        entries, own = _matrix_entries(foreign[0]), foreign[1]
        if own is not None and nodes is not None:
            nodes = renamed(own, nodes, "This graph", "reorder it in its own library")
        elif own is not None:  # networkx orders its nodes by first appearance
            nodes = NodeIndex(len(own), own, incidental=hasattr(adjacency, "is_multigraph"))
    else:
        entries, nodes = _square_entries(adjacency, nodes)
        if not sp.issparse(adjacency):
            refuse_distances(entries, _FOR_DISTANCES)
    return entries, NodeIndex.of(entries.shape[0], nodes)


def distances_and_ids(given: Any, nodes: Any) -> tuple[Any, NodeIndex]:
    """A checked square of distances. A frame's rows are matched to its columns by label."""
    if is_pandas(given):
        entries, nodes = _square_entries(given, nodes)
        given = entries.toarray()
    table = checked_distances(given)
    return table, NodeIndex.of(table.shape[0], nodes)


def _matrix_entries(matrix: Any) -> sp.coo_array:
    """The listed entries of a matrix, repeats included."""
    if not sp.issparse(matrix):
        if isinstance(matrix, str) or hasattr(matrix, "__fspath__"):
            raise InputError(f"{matrix!r} is a file name; read it with read_graph first.")
        matrix = real_array(matrix, "Edge weights")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, but the shape is {matrix.shape}. Use "
            "Graph.from_edges for a list of edges, Graph.from_points for coordinates, or "
            "read_graph for a file."
        )
    if matrix.shape[0] == 0:
        raise InputError("The graph has no nodes; give at least one.")
    return sp.coo_array(matrix)


def _square_entries(square: Any, nodes: Any) -> tuple[sp.coo_array, Any]:
    """The entries of a matrix or a frame; and the `nodes`, or else the frame's own ids."""
    if not (is_pandas(square) and square.ndim == 2):
        return _matrix_entries(square), nodes
    entries, own = _frame_entries(square)
    if nodes is not None and not has_default_labels(square.columns):
        nodes = renamed(own, nodes, "A DataFrame", "pass frame.loc[nodes, nodes]")
    return entries, own if nodes is None else nodes


def _frame_entries(frame: Any) -> tuple[sp.coo_array, Ids]:
    """The entries and the ids of a DataFrame, whose rows and columns are matched by label."""
    rows, columns = id_array(frame.index, "The index"), id_array(frame.columns, "The columns")
    ends = names.end_columns([*map(str, columns[:_WIDEST_EDGE_LIST])], certain=True)
    if ends and is_row_numbers(frame.index) and len(columns) <= _WIDEST_EDGE_LIST:
        raise InputError(
            f"This frame lists edges. Pass its columns {some(columns[list(ends)])} to "
            "Graph.from_edges."
        )
    values = real_array(frame, "Edge weights")
    place = _places(rows, columns)
    is_square = len(rows) == len(columns)
    if is_square and place is not None and (place >= 0).all():
        return _matrix_entries(values[np.argsort(place)]), columns
    is_crosstab = frame.index.name is not None and frame.columns.name is not None
    if place is None or has_default_labels(frame.index) or has_default_labels(frame.columns):
        return _matrix_entries(values), columns
    # Labels that were only respelt, as R does with 'New York', leave the others in their places.
    in_place = ((place < 0) | (place == np.arange(len(rows)))).all()
    if not is_crosstab and ((place < 0).all() or (is_square and in_place)):
        entries = _matrix_entries(values)
        if not np.allclose(values, values.T, rtol=1e-6, atol=0):
            raise InputError(
                f"The frame's rows ({some(rows[place < 0], 3)}) are not named as its columns are. "
                "If they are the same nodes, pass frame.set_axis(frame.index, axis=1); if they are "
                "other nodes, use Graph.from_edges."
            )
        return entries, columns
    new = place < 0
    nodes = id_array([*rows, *np.delete(columns, place[~new])], "nodes")
    column_place = np.full(len(columns), -1)
    column_place[place[~new]] = np.flatnonzero(~new)
    column_place[column_place < 0] = np.arange(len(rows), len(nodes))
    row, column = np.nonzero(values)
    entries = values[row, column], (row, column_place[column])
    return sp.coo_array(entries, shape=(len(nodes),) * 2), nodes


def _places(rows: Ids, columns: Ids) -> Any:
    """The column of each row, or −1; `None` if labels repeat. Headers from a CSV file are text."""
    if rows.dtype != columns.dtype:
        rows, columns = (np.array([*map(str, ids.tolist())], object) for ids in (rows, columns))
    if not (as_index(rows).is_unique and as_index(columns).is_unique):
        return None
    return as_index(columns).get_indexer(as_index(rows))


def renamed(own: Ids, nodes: Any, kind: str, remedy: str) -> Ids:
    """New names for nodes that have their `own`. The same ones in another order would swap them."""
    new = id_array(nodes, "nodes")
    if new.tolist() != own.tolist() and len(new) == len(own) and as_index(new).isin(own).all():
        raise InputError(
            f"{kind} keeps its own order, so nodes cannot reorder it. Leave nodes out, or {remedy}."
        )
    return new


def refuse_distances(entries: sp.coo_array, remedy: Text) -> None:
    """Stop at a full table of distances, whose largest numbers would join the least alike."""
    if are_distances(entries):
        raise InputError(
            "These look like distances, and not like weights: they are 0 from each node to itself, "
            "and obey the triangle inequality. To join each node to its nearest, " + remedy + "."
        )


def _foreign_entries(graph: Any) -> Entries | None:
    """The weights and the ids of another library's graph; `None` for any other object.

    Those graphs are known by their attributes alone, so that no library is imported.
    """
    kind = type(graph)
    if hasattr(graph, "is_multigraph"):
        return _networkx(graph)
    if is_pygsp(graph):
        if getattr(graph, "lap_type", "combinatorial") != "combinatorial":
            note(f"lap_type={graph.lap_type!r} is not used: roughness is measured with D − W.")
        return graph.W, None
    if hasattr(kind, "sparse") and hasattr(kind, "unique_ids"):
        return _libpysal_graph(graph)
    if hasattr(kind, "id_order"):  # libpysal's W and WSP
        return graph.sparse, _ids(graph.id_order)
    if hasattr(kind, "get_edgelist") and hasattr(kind, "vcount"):
        return _igraph(graph)
    if hasattr(kind, "weighted_edge_list") and hasattr(kind, "node_indices"):
        return _rustworkx(graph)
    if "weight_matrix" in getattr(graph, "__dict__", ()):  # GraphLearning
        return graph.weight_matrix, _ids(getattr(graph, "node_names", None))
    return None


def attribute_question(graph: Any) -> Message | None:
    """What the other attributes of the edges of networkx or igraph leave open about their flows."""
    if hasattr(graph, "is_multigraph"):
        held = [data for *_, data in graph.edges(data=True)]
        columns = {name: [data.get(name) for data in held] for name in set().union(*held)}
    elif hasattr(graph, "get_edgelist") and hasattr(graph, "vcount"):
        columns = {name: graph.es[name] for name in graph.edge_attributes()}
    else:
        return None
    for name in sorted(columns.keys() - {"weight"}, key=str):
        cells = set(map(str, columns[name]))
        is_quantity = "weight" not in columns and isinstance(columns[name][0], float | int)
        if (names.switch(str(name)) and len(cells) > 1) or (
            (is_quantity or names.is_multiplicity(str(name))) and cells - {"1", "1.0", "True"}
        ):
            return Message(
                f"The edges have the attribute {name!r}, which is not used. Build the graph with "
                "Graph.from_edges, from the edges in use and their true weights."
            )
    return None


def is_pygsp(graph: Any) -> bool:
    return hasattr(graph, "W") and hasattr(graph, "n_vertices")


def _networkx(graph: Any) -> Entries:
    position = dict(zip(graph, range(len(graph)), strict=True))
    absent = object()
    edges = list(graph.edges(data="weight", default=absent))
    source, target, given = zip(*edges, strict=True) if edges else ((), (), ())
    ends = [np.fromiter(map(position.__getitem__, end), np.int64) for end in (source, target)]
    return _matrix(len(graph), np.column_stack(ends), _or_unit(given, absent)), _ids(list(graph))


def _ids(given: Any) -> Ids | None:
    return None if given is None else id_array(given, "nodes")


def _libpysal_graph(graph: Any) -> Entries:
    """From its table of pairs, in which a node without neighbours has a loop of weight 0."""
    ids, weights = id_array(graph.unique_ids, "nodes"), graph.adjacency
    index = NodeIndex(len(ids), ids)
    ends = [index.require(weights.index.get_level_values(end), "Neighbours") for end in (0, 1)]
    return _matrix(len(ids), np.column_stack(ends), weights), ids


def _igraph(graph: Any) -> Entries:
    """The edge attribute ``weight`` and the vertex attribute ``name``, where it has them.

    A graph that came from networkx has its ids in ``_nx_name``.
    """
    has_weights = "weight" in graph.edge_attributes()
    weights = graph.es["weight"] if has_weights else [None] * graph.ecount()
    held = [key for key in ("name", "_nx_name") if key in graph.vertex_attributes()]
    ids = graph.vs[held[0]] if held else None
    return _matrix(graph.vcount(), graph.get_edgelist(), _weights(weights)), _ids(ids)


def _rustworkx(graph: Any) -> Entries:
    """The nodes' payloads are the ids if they can be; else the indices, which may have gaps."""
    indices = np.array(graph.node_indices(), np.int64)
    ends = np.searchsorted(indices, np.array(graph.edge_list(), np.int64))
    if not hasattr(graph, "in_degree"):  # undirected, so that A–B and B–A are parallel edges
        ends.sort(axis=-1)
    payloads = [
        payload.get("__networkx_node__") if isinstance(payload, dict) else payload
        for payload in graph.nodes()
    ]
    are_ids = all(isinstance(payload, str | int | np.integer | tuple) for payload in payloads)
    ids = _ids(payloads) if are_ids and len(set(payloads)) == len(payloads) else indices
    return _matrix(len(indices), ends, _weights(graph.edges())), ids


def _weights(payloads: Sequence[Any]) -> Floats:
    """An edge holds a number, a mapping that may have a ``weight``, or nothing, which is 1."""
    return _or_unit([held.get("weight") if isinstance(held, dict) else held for held in payloads])


def _or_unit(given: Sequence[Any], absent: object = None) -> Floats:
    """The edges' weights, with 1 for those that are `absent`, as those libraries have it."""
    weight = real_array([1.0 if value is absent else value for value in given], "Edge weights")
    if (count := sum(value is absent for value in given)) and (weight != 1).any():
        note(f"Using 1 for the {count:,} edges that have no 'weight'.")
    return weight


def _matrix(size: int, ends: Any, weights: Any) -> sp.coo_array:
    source, target = np.array(ends, np.int64).reshape(-1, 2).T
    return sp.coo_array((real_array(weights, "Edge weights"), (source, target)), (size, size))
