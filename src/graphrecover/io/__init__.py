"""Reading graphs and labels from files, and writing results. Each format loads on first use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from graphrecover.errors import InputError, note
from graphrecover.graph.graph import Graph
from graphrecover.io.options import Options, conditions, texts
from graphrecover.paths import FilePath

if TYPE_CHECKING:
    import pandas as pd


__all__ = ["read_graph", "read_labels"]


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
    ends: Sequence[str | int] | None = None,
    coordinates: Sequence[str | int] | None = None,
    encoding: str | None = None,
    where: Mapping[str, object] | None = None,
    layer: str | None = None,
    metric: str | None = None,
    connect: bool = False,
) -> Graph:
    """Read a graph from a file, which may be compressed. The content settles what is not given.

    Args:
        path: The file.
        format: ``"edges"``, ``"matrix"`` or ``"points"`` for a table; or ``"mtx"``, ``"mat"``,
            ``"npz"``, ``"npy"``, ``"graphml"``, ``"gexf"``, ``"gml"``, ``"pajek"``, ``"gal"``,
            ``"gwt"``, ``"metis"``, ``"dimacs"``, ``"adjlist"``, ``"inla"``, ``"tntp"``,
            ``"nodelink"``, ``"mesh"``, ``"shapefile"``, ``"geojson"``, ``"geopackage"`` or
            ``"geotiff"``.
        weights: ``"unit"``; ``"affinity"`` for the file's values as they are; ``"inverse"`` for
            one over them; ``"nearest"`` to take them as distances, and join each node to its `k`
            nearest; ``"NAME"``, ``"inverse:NAME"`` or ``"nearest:NAME"`` to pick the column,
            attribute or variable; or for points, ``"gaussian"``. By default, lengths and times
            give unit weights.
        symmetrize: ``"max"``, ``"mean"`` or ``"sum"``, to combine conflicting weights.
        k: The number of neighbours of each point, or for ``"nearest"``; 10 by default.
        id_column: The column of a table of points, or the node attribute, that holds the ids.
            ``"rows"`` numbers the points from 0 instead.
        separator: A table's separator: one character, ``"tab"`` or ``"space"``.
        decimal: A table's decimal mark, ``"."`` or ``","``.
        header: Whether a table's first row names its columns.
        ends: The two columns of an edge list that hold the ends, by name or by number from 1.
        coordinates: The columns that place the rows of a table of points, likewise.
        encoding: That of a text file, such as ``"cp1250"``, unless it is UTF-8, UTF-16 or UTF-32.
        where: Read only the rows or edges with these values, such as ``{"in_service": True}``. A
            list allows any of its values. A node whose edges are all left out stays a node.
        layer: The sheet of a workbook, or the layer of a GeoPackage, if several could be meant.
        metric: For a table of points, as for `Graph.from_points`. By default their names say.
        connect: Whether to join the pieces of a graph of nearest neighbours.

    Example:
        >>> import graphrecover as gr
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "pipes.csv")
        ...     _ = path.write_text("pipe,inlet,outlet\\nP1,A,B\\nP2,B,C\\n")
        ...     gr.read_graph(path, ends=["inlet", "outlet"])
        Graph(n_nodes=3, n_edges=2)
    """
    from graphrecover.io.formats import load_graph

    layout = separator, decimal, header, id_column, encoding, layer, conditions(where)
    options = Options(
        *layout,
        format=format,
        weights=weights,
        symmetrize=symmetrize,
        ends=texts(ends),
        coordinates=texts(coordinates),
        k=k,
        metric=metric,
        connect=connect,
    )
    graph, notes, _ = load_graph(path, options)
    if weights is None and notes["weights"].endswith("as affinities"):
        note(f"{path}: The weights are {notes['weights']}.")
    return graph


def read_labels(
    path: FilePath,
    column: str | Iterable[str] | None = None,
    *,
    id_column: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    encoding: str | None = None,
    where: Mapping[str, object] | None = None,
    layer: str | None = None,
) -> "pd.Series | pd.DataFrame":
    """Read measurements from a table or a GIS file, as a Series indexed by node id.

    Ids are text, as written. An empty or NA value is NaN, and an id that repeats is kept. Rows
    with coordinates and no ids are numbered from 0, and on a graph of points they go to the nodes
    at those coordinates.

    Args:
        path: The file.
        column: The column of values, by name or by its number from 1. A list gives a DataFrame.
            By default, the column named ``value``, or the only one with numbers.
        id_column: The column of ids, or ``"rows"`` for row numbers. By default, one named
            ``node`` or ``id``, or else the first.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        header: Whether the first row names the columns.
        missing: A further code for "no label", such as -9999 or ``"n.d."``; or a list of them.
        encoding: That of a text file, such as ``"cp1250"``, unless it is UTF-8, UTF-16 or UTF-32.
        where: Read only the rows with these values, such as ``{"year": 2020}``. A list allows any
            of its values.
        layer: The sheet of a workbook, or the layer of a GeoPackage, if several could be meant.

    Example:
        >>> import graphrecover as gr
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rain.csv")
        ...     _ = path.write_text("station,rain\\nA,7.5\\nB,-9999\\n")
        ...     gr.read_labels(path, missing=-9999).to_dict()
        {'A': 7.5, 'B': nan}
    """
    from graphrecover.io.columns import label_columns
    from graphrecover.io.source import opened
    from graphrecover.io.tables import read_table

    if (columns := texts(column)) == ():
        raise InputError("column is an empty list; name at least one, or leave it out.")
    layout = separator, decimal, header, id_column, encoding, layer, conditions(where)
    options = Options(*layout, column=columns or (), missing=texts(missing) or ())
    with opened(path, options) as source:
        labels = label_columns(read_table(source, options)).labels
    several = isinstance(column, Iterable) and not isinstance(column, str)
    return labels.to_frame() if several and labels.ndim == 1 else labels
