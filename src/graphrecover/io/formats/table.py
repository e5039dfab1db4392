"""Whether a table holds edges, points or a matrix, which may have ids along its edges."""

import numpy as np

from graphrecover import names
from graphrecover.arrays import Ids, some
from graphrecover.errors import InputError, Option, message_of
from graphrecover.graph.graph import Graph
from graphrecover.io.formats import edges, places
from graphrecover.io.listing import Listing, weighted
from graphrecover.io.source import Source
from graphrecover.io.tables import read_table
from graphrecover.io.tables.table import Table
from graphrecover.tables.points import find_coordinates

_TABLE_SUFFIXES = (".csv", ".tsv", ".edges", ".edgelist")
_WIDEST_EDGE_LIST = 4  # source, target, weight and time
_MARGINS = ("", "total", "sum", "all", "degree")  # columns of numbers that are no nodes


def read_graph_table(source: Source) -> tuple[str, Listing | Graph]:
    """The kind of the table, given or detected, and its content."""
    try:
        table = read_table(source, source.options, insist=True)
        kind = source.options.format or _kind(table.taken_from[0] if table.taken_from else table)
        if kind == "points":
            return kind, places.read(table)
        return kind, _matrix(table) if kind == "matrix" else edges.read(table)
    except InputError as error:
        if source.suffix in _TABLE_SUFFIXES or source.notes.get("table") != "delimited":
            raise
        remedy = " The file was taken for a table. If it is none, set " + Option("format")
        raise InputError(message_of(error) + remedy + ", or export a list of edges.") from None


def _kind(table: Table) -> str:
    if table.options.coordinates is not None:
        return "points"
    if table.options.ends is not None or names.end_columns(table.names, certain=True):
        return "edges"
    if _is_labelled(table):
        return "matrix"
    if table.options.weight_rule == "nearest":
        return "matrix" if _is_bare(table) else "edges"
    if table.options.k is not None or _has_coordinates(table):
        return "points"
    if _is_bare(table):
        return "matrix"
    edges.check_detected(table)
    return "edges"


def _has_coordinates(table: Table) -> bool:
    """Whether the rows are points. An edge may have a midpoint too, under a name such as pos_x."""
    coordinates = find_coordinates(table)
    if coordinates is None:
        return False
    plain = all(len(names.words(table.names[column])) == 1 for column in coordinates.columns)
    has_ends = names.end_columns(table.names) or names.are_ends(*[*table.names, ""][:2])
    return (plain and len(coordinates.columns) > 1) or not has_ends


def _is_labelled(table: Table) -> bool:
    """Whether the first row lists the nodes that one column does, or most of them."""
    if _labelled(table):
        return True
    across = set(table.names[1:]) - {""}
    if len(across) < _WIDEST_EDGE_LIST or table.height > 2 * table.width:
        return False
    return 2 * len(across & set(table.cells(0))) > min(len(across), table.height)


def _labelled(table: Table) -> tuple[Table, int, list[int]] | None:
    """The rows below the ids, the column that lists them again, and each row's own column."""
    if not 1 - table.has_header < table.height <= table.width - table.has_header:
        return None
    if not table.has_header:
        # Ids that are numbers do not show as a header, and a short edge list may repeat its first.
        is_square = table.height == table.width and table.width >= (4 if table.is_whole(0) else 3)
        if not is_square and table.height <= _WIDEST_EDGE_LIST:
            return None
        table = table.headed()
    text = [column for column in range(table.width) if not table.is_numeric(column)]
    for beside in dict.fromkeys([0, table.width - 1, *text]):
        for spelling in (str, str.casefold):
            above = {spelling(name): c for c, name in enumerate(table.names) if c != beside}
            own = [above.get(spelling(node), beside) for node in table.cells(beside)]
            others = set(range(table.width)) - {beside, *own}
            if (
                len({beside, *own}) == table.height + 1
                and not {*own} & {*text}
                and (not others or table.height > 1)
                and all(column in text or _is_margin(table, column) for column in others)
            ):
                return table, beside, own
    return None


def _is_margin(table: Table, column: int) -> bool:
    """Any other column of numbers could be that of a node whose row was cut off."""
    name = table.names[column]
    is_empty = not table.has_numbers(column)
    return is_empty or name.casefold() in _MARGINS or names.is_counter(name)


def _is_bare(table: Table) -> bool:
    """Whether the table is a square of numbers, perhaps with ids above it or beside it."""
    if _row_names(table) is not None:
        return True
    if not all(map(table.is_numeric, range(table.width))) or names.end_columns(table.names):
        return False
    if table.height - _has_numbers_above(table) != table.width:
        return False
    if table.width > _WIDEST_EDGE_LIST:
        return True
    if table.width == 2 or names.affinity_column(table.names) is not None:
        return False
    entries = np.nan_to_num(table.block([*range(table.width)]))[-table.width :]
    symmetric, hollow = (entries == entries.T).all(), not entries.diagonal().any()
    if symmetric != hollow and (hollow or table.height == table.width):
        raise InputError(
            "This small square table could be an adjacency matrix or a list of edges. "
            "Set " + Option("format") + " to 'matrix' or 'edges'."
        )
    return bool(symmetric and hollow)


def _matrix(table: Table) -> Listing:
    """The non-zero entries. An empty cell is no edge."""
    if table.taken_from is not None:
        raise InputError("A matrix keeps all its rows. Leave " + Option("where") + " out.")
    if labelled := _labelled(table):
        table, beside, columns = labelled
        nodes = table.ids(beside)
        if others := sorted(set(range(table.width)) - {beside, *columns}):
            table.source.notes["left out"] = ", ".join(map(table.describe, others))
    else:
        table, nodes, columns = _by_position(table)
    entries = np.nan_to_num(table.block(columns))
    source, target = np.nonzero(entries)
    return weighted(nodes, source, target, entries[source, target])


def _by_position(table: Table) -> tuple[Table, Ids, list[int]]:
    """The rows, the ids and the columns of a square that has ids along one edge at most."""
    beside = 0 if _is_labelled(table) else _row_names(table)
    columns = [column for column in range(table.width) if column != beside]
    if _has_numbers_above(table):
        table = table.headed()
    above = np.array([table.names[column] for column in columns], object)
    nodes: Ids = above if table.has_header else np.arange(len(columns))
    unmatched = ""
    if beside is not None:
        nodes = table.ids(beside)
        if table.has_header:
            lone = sorted(set(above) ^ set(nodes)) or ["repeated ids"]
            unmatched = f", and only one edge has {some(lone)}"
    if table.height != len(columns) or not columns or unmatched:
        raise InputError(
            f"An adjacency matrix is square, with the same ids along both edges. This has "
            f"{table.height:,} rows and {len(columns):,} columns{unmatched}. Check that it is "
            "whole, and has no other columns of numbers."
        )
    return table, nodes, columns


def _row_names(table: Table) -> int | None:
    """The column of text, or with no name, that stands beside a square of numbers."""
    if table.height != table.width - 1 or table.width < _WIDEST_EDGE_LIST:
        return None
    text = [column for column in range(table.width) if not table.is_numeric(column)]
    if text == [table.width - 1] and table.width > _WIDEST_EDGE_LIST:
        return text[0]
    return 0 if text == [0] or (not text and table.has_header and not table.names[0]) else None


def _has_numbers_above(table: Table) -> bool:
    """Whether a first row that counts 0, 1, 2 … or 1, 2, 3 … stands above a square."""
    if table.has_header or table.height != table.width + 1:
        return False
    counts = ([str(start + step) for step in range(table.width)] for start in (0, 1))
    return table.row(0) in counts
