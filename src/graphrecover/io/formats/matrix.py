"""An adjacency matrix as a table, with or without the ids along its edges."""

import numpy as np

from graphrecover.errors import InputError
from graphrecover.io import names
from graphrecover.io.listing import Listing, weighted
from graphrecover.io.tables.table import Table
from graphrecover.model.arrays import Floats
from graphrecover.model.ids import Ids, NodeIndex

_WIDEST_EDGE_LIST = 4  # source, target, weight and time


def is_labelled(table: Table) -> bool:
    """Whether the first row and the first column list the same nodes."""
    if table.width < 3 - table.has_header:
        return False
    if table.has_header:
        if table.height != table.width - 1:
            return False
        across, down = table.names[1:], table.cells(0)
    else:
        if table.height != table.width or (table.width <= 3 and table.is_whole(0)):
            return False
        across, down = table.first_row()[1:], table.cells(0)[1:]
    if len(set(down)) < len(down) or set(across) != set(down):
        return False
    body = table if table.has_header else table.without_first_row()
    return all(map(body.is_numeric, range(1, table.width)))


def is_mislabelled(table: Table) -> bool:
    """Whether most names in the header are also ids down the first column, but not all."""
    across = set(table.names[1:]) - {""}
    if len(across) < _WIDEST_EDGE_LIST or table.height > 2 * table.width:
        return False
    return 2 * len(across & set(table.cells(0))) > min(len(across), table.height)


def is_bare(table: Table) -> bool:
    """Whether the table is a square of numbers, perhaps with ids above it or beside it."""
    if _has_row_names(table):
        return True
    if not all(map(table.is_numeric, range(table.width))) or names.end_columns(table.names):
        return False
    if table.height - _has_numbers_above(table) != table.width:
        return False
    if table.width > _WIDEST_EDGE_LIST:
        return True
    if table.width == 2 or names.affinity_column(table.names) is not None:
        return False
    entries = _entries(table, range(table.width))[-table.width :]
    symmetric, hollow = (entries == entries.T).all(), not entries.diagonal().any()
    if symmetric != hollow and (hollow or table.height == table.width):
        raise InputError(
            "This small square table could be an adjacency matrix or a list of edges. Set format "
            "(--format) to 'matrix' or 'edges'."
        )
    return bool(symmetric and hollow)


def read(table: Table) -> Listing:
    """The non-zero entries. An empty cell is no edge."""
    beside = is_labelled(table) or is_mislabelled(table) or _has_row_names(table)
    columns = range(int(beside), table.width)
    above: list[str] | None = table.names[beside:] if table.has_header else None
    if above is None and (is_labelled(table) or _has_numbers_above(table)):
        above, table = table.first_row()[beside:], table.without_first_row()
    if table.height != len(columns) or not columns:
        raise InputError(
            f"An adjacency matrix is square, but this has {table.height:,} rows and "
            f"{len(columns):,} columns. Check that it is whole, and has the same ids along both "
            "edges."
        )
    entries = _entries(table, columns)
    nodes: Ids = np.arange(len(columns))
    if beside:
        nodes = table.ids(0)
        if above is not None:
            entries = entries[:, NodeIndex(len(above), above).require(nodes, "Row names")]
    elif above is not None:
        nodes = np.array(above, dtype=object)
    source, target = np.nonzero(entries)
    return weighted(nodes, source, target, entries[source, target])


def _entries(table: Table, columns: range) -> Floats:
    return np.nan_to_num(np.column_stack([table.numbers(column) for column in columns]))


def _has_row_names(table: Table) -> bool:
    """Whether text, or a column with no name, stands to the left of a square of numbers."""
    if table.height != table.width - 1 or table.width <= _WIDEST_EDGE_LIST - 1:
        return False
    if not all(map(table.is_numeric, range(1, table.width))):
        return False
    return not table.is_numeric(0) or (table.has_header and not table.names[0])


def _has_numbers_above(table: Table) -> bool:
    """Whether a first row that counts 0, 1, 2 … or 1, 2, 3 … stands above a square."""
    if table.has_header or table.height != table.width + 1:
        return False
    counts = ([str(start + step) for step in range(table.width)] for start in (0, 1))
    return table.first_row() in counts
