"""Which of the three kinds of graph a table holds."""

from collections.abc import Callable

from graphrecover.io import names
from graphrecover.io.formats import edges, matrix, points
from graphrecover.io.listing import Listing, Points
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.tables import read_table
from graphrecover.io.tables.table import Table

_READERS: dict[str, Callable[[Table], Listing | Points]] = {
    "edges": edges.read,
    "matrix": matrix.read,
    "points": points.read,
}


def read_graph_table(
    source: Source, kind: str | None, options: Options
) -> tuple[str, Listing | Points]:
    """The kind of the table, given or detected, and its content."""
    wanted = [name for name in (options.id_column, options.weight_column) if name]
    table = read_table(source, options, wanted)
    kind = kind or _kind(table)
    return kind, _READERS[kind](table)


def _kind(table: Table) -> str:
    if names.end_columns(table.names, certain=True):
        return "edges"
    if matrix.is_labelled(table) or matrix.is_mislabelled(table):
        return "matrix"
    if table.options.k is not None or names.coordinate_columns(table.names):
        if table.options.k is None and table.width == 2 and all(map(table.is_whole, (0, 1))):
            table.source.warn(
                "Reading the two columns of whole numbers as coordinates. To choose, set format "
                "(--format) to 'points' or 'edges'."
            )
        return "points"
    if matrix.is_bare(table):
        return "matrix"
    edges.check_detected(table)
    return "edges"
