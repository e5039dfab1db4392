"""`read_graph`: from a file of any format to a `Graph`."""

import scipy.sparse as sp

from graphrecover.errors import InputError
from graphrecover.io.formats import read_format
from graphrecover.io.listing import Points
from graphrecover.io.options import Options
from graphrecover.io.source import FilePath, Source, opened
from graphrecover.io.weights import edge_weights
from graphrecover.model.graph import Graph
from graphrecover.model.ids import NodeIndex

DEFAULT_NEIGHBOURS = 10


def read_graph(
    path: FilePath,
    *,
    format: str | None = None,
    weights: str | None = None,
    symmetrize: str | None = None,
    k: int | None = None,
    id_column: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Graph:
    """Read a graph from a file, which may be compressed. The content settles what is not given.

    Args:
        path: The file.
        format: ``"edges"``, ``"matrix"`` or ``"points"`` for a table; or ``"mtx"``, ``"mat"``,
            ``"npz"``, ``"npy"``, ``"graphml"``, ``"gexf"``, ``"gml"``, ``"pajek"``, ``"gal"``,
            ``"gwt"``, ``"metis"`` or ``"dimacs"``.
        weights: ``"unit"``; ``"affinity"`` for the file's values as they are; ``"inverse"`` for
            one over them; or ``"NAME"`` or ``"inverse:NAME"`` to pick the column, attribute or
            variable. By default, lengths and times give unit weights and a warning.
        symmetrize: ``"max"``, ``"mean"`` or ``"sum"``, to combine conflicting weights.
        k: The number of neighbours of each point in a table of coordinates; 10 by default.
        id_column: The column of a table of points, or the node attribute, that holds the ids.
        separator: A table's separator: one character, ``"tab"`` or ``"space"``.
        decimal: A table's decimal mark, ``"."`` or ``","``.
        header: Whether a table's first row names its columns.
    """
    options = Options(separator, decimal, header, id_column, weights, k)
    return read_graph_with_notes(path, options, format, symmetrize)[0]


def read_graph_with_notes(
    path: FilePath, options: Options, format: str | None, symmetrize: str | None
) -> tuple[Graph, dict[str, str]]:
    """The graph, and how its file was read."""
    with opened(path) as source:
        content = read_format(source, format, options)
        if isinstance(content, Points):
            return _nearest_neighbours(content, source, options), source.notes
        if options.k is not None:
            raise InputError(
                f"k (--k) is for a table of points, but the format is {source.notes['format']!r}. "
                "Leave k out, or set format (--format) to 'points'."
            )
        entries = edge_weights(content, source, options), (content.source, content.target)
        size = len(content.nodes)
        index = NodeIndex(size, content.nodes, known_distinct=content.distinct)
        matrix = sp.coo_array(entries, shape=(size, size))
        return Graph(matrix, index, symmetrize=symmetrize), source.notes


def _nearest_neighbours(points: Points, source: Source, options: Options) -> Graph:
    if options.weights not in (None, "unit"):
        raise InputError("A table of points gives unit weights. Leave weights (--weights) out.")
    k = DEFAULT_NEIGHBOURS if options.k is None else options.k
    source.notes.update(neighbours=f"{k} nearest ({points.metric})", weights="unit")
    return Graph.from_points(points.coordinates, k, nodes=points.nodes, metric=points.metric)
