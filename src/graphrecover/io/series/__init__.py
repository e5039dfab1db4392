"""Tables of readings over time: wide, with a column for each node, or long, with a row for each."""

from dataclasses import replace

import numpy as np

from graphrecover.errors import InputError
from graphrecover.graph.graph import Graph
from graphrecover.graph.ids import some
from graphrecover.io.labels import labels_table
from graphrecover.io.options import Options
from graphrecover.io.series.long import LongTable, node_column, read_long
from graphrecover.io.series.moments import names_time
from graphrecover.io.series.nodes import are_nodes
from graphrecover.io.series.wide import WideTable, header_hint, read_wide
from graphrecover.io.source import FilePath, opened
from graphrecover.io.tables import numerals
from graphrecover.io.tables.table import Table


def read_series(
    path: FilePath,
    graph: Graph,
    options: Options,
    *,
    column: str | None = None,
    on_unknown: str = "raise",
    period: int | None = None,
) -> WideTable | LongTable:
    """The table in a file, as `fill_series` takes it and as it is to be written back.

    Args:
        path: The file.
        graph: The network, whose ids tell the two shapes apart.
        options: How the file is laid out.
        column: The column of values in a long table.
        on_unknown: ``"skip"`` leaves as they are the readings of nodes that the graph lacks.
        period: As for `fill_series`.
    """
    wanted = [column] if column else []
    with opened(path) as source:
        # A header of ids looks just like a row of numbers, so the first row is taken for one.
        table = labels_table(source, replace(options, header=options.header is not False), wanted)
        is_long = bool(column or options.id_column)
        if not is_long and _names_nodes(table, graph):
            return read_wide(table, graph, on_unknown)
        nodes = node_column(table, graph)
        if options.header is None and _header_is_data(table, graph, nodes):
            table = labels_table(source, replace(options, header=False), wanted)
        if not is_long and not table.has_header and table.width - graph.n_nodes in (0, 1):
            return read_wide(table, graph, on_unknown)
        if nodes is None:
            raise InputError(
                f"No node of the graph is named, either in the header "
                f"({some(np.array(table.names, object), 4)}) or down a column. Give a column for "
                "each node, or the columns node, time and value, with the graph's own ids: "
                f"{some(graph.nodes, 3)}." + header_hint(table)
            )
        return read_long(table, graph, nodes, column, on_unknown, period)


def _names_nodes(table: Table, graph: Graph) -> bool:
    """Whether the header is that of a wide table: mostly distinct ids, beside the times."""
    is_id = are_nodes(graph, table.names, meant=names_time(table.names[0]))
    ids = [name for name, known in zip(table.names, is_id, strict=True) if known]
    others = [name for name in table.names[1:] if not names_time(name)]
    # The first row of a long table with no header also holds an id, but then so does the next.
    is_long = table.width == 3 and len(ids) == 1 and are_nodes(graph, table.first_row())[is_id][0]
    return 2 * len(set(ids)) >= max(len(others), 1) and not is_long


def _header_is_data(table: Table, graph: Graph, nodes: int | None) -> bool:
    if nodes is not None:
        return bool(are_nodes(graph, table.names)[nodes])
    # Whole numbers could be the ids of another graph.
    cells = table.names[1:]
    are_values = all(numerals.is_number(cell) or numerals.is_missing(cell) for cell in cells)
    return are_values and not all(map(str.isdecimal, cells))
