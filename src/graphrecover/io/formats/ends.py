"""Numbering the nodes of an edge list by first appearance."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd

from graphrecover.errors import InputError
from graphrecover.io.tables.table import Table
from graphrecover.model.arrays import Indices
from graphrecover.model.ids import Ids, some

# A whole number that went through a float: '7.0', or numpy.savetxt's '7.000e+00'.
_FLOATED = re.compile(r"^(?:\d{1,30}\.0+|\d\.\d{1,30}[eE]\+\d\d)$", re.MULTILINE)


def number_ends(table: Table, ends: tuple[int, int]) -> tuple[Ids, Indices, Indices]:
    """The distinct ids as text, and the position among them of each edge's two ends."""
    first, second = (table.plain_integers(column) for column in ends)
    if first is not None and second is not None:
        codes, numbers = _number_integers(np.column_stack([first, second]).ravel())
        nodes = np.fromiter(map(str, numbers.tolist()), object, len(numbers))
    else:
        cells = np.column_stack([table.raw_cells(column) for column in ends]).ravel()
        codes, nodes = _number_text(cells, table, ends)
    return nodes, codes[::2], codes[1::2]


def _number_integers(ends: Indices) -> tuple[Indices, Indices]:
    top = int(ends.max())
    if ends.min() < 0 or top > 2 * len(ends) or len(ends) >= 2**31:
        codes, numbers = pd.factorize(ends)
        return codes, numbers
    # Ids that are nearly consecutive index a table, which is much quicker than hashing them.
    first = np.full(top + 1, len(ends), np.int32)
    np.minimum.at(first, ends, np.arange(len(ends), dtype=np.int32))
    numbers = ends[np.sort(first[first < len(ends)])]
    first[numbers] = np.arange(len(numbers), dtype=np.int32)
    return first[ends], numbers


def _number_text(cells: Ids, table: Table, ends: tuple[int, int]) -> tuple[Indices, Ids]:
    # Ids are cleaned and checked once each, not once for every edge that they are in.
    codes, written = pd.factorize(cells)
    nodes = np.fromiter(map(str.strip, written), object, len(written))
    listed = "\n".join(nodes)
    if (nodes == "").any() or listed.count("\n") >= len(nodes):
        for column in ends:
            table.ids(column)  # raises, with the line
    if table.has_header and all((nodes == table.names[column]).any() for column in ends):
        _refuse_repeated_header(table, ends)
    if _FLOATED.search(listed):
        nodes = _restore_integers(nodes, table)
    if (nodes != written).any():
        merged, nodes = pd.factorize(nodes)
        codes = merged[codes]
    _warn_of_dropped_zeros(nodes, listed, table)
    return codes, nodes


def _refuse_repeated_header(table: Table, ends: tuple[int, int]) -> None:
    first, second = (table.cells(column) == table.names[column] for column in ends)
    if (repeats := first & second).any():
        raise InputError(
            f"The header is repeated on {table.where(int(np.argmax(repeats)))}. Remove that line."
        )


def _restore_integers(nodes: Ids, table: Table) -> Ids:
    """Write '7.0' as '7', unless the ids are such as '7.1', where the decimals matter."""
    text = pd.Series(nodes, dtype=object)
    floated = text.str.fullmatch(_FLOATED.pattern).to_numpy(bool)
    numbers = [Decimal(node) for node in nodes[floated]]
    if text[~floated].str.fullmatch(r"\d+\.\d+").any() or any(n != int(n) for n in numbers):
        return nodes
    restored = nodes.copy()
    restored[floated] = [str(int(number)) for number in numbers]
    table.source.warn(
        f"Reading ids such as {some(nodes[floated][:1])} as {some(restored[floated][:1])}."
    )
    return restored


def _warn_of_dropped_zeros(nodes: Ids, listed: str, table: Table) -> None:
    padded = re.findall(r"^(0+(\d+))$", listed, re.MULTILINE)
    known = set(nodes) if padded else set()
    if twins := next((pair for pair in padded if pair[1] in known), None):
        table.source.warn(
            f"{twins[0]!r} and {twins[1]!r} are read as two nodes. If a spreadsheet dropped the "
            "zeros of one column, restore them."
        )
