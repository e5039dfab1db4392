"""An edge list: two columns of ids, and perhaps more that describe the edges."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from graphrecover.errors import InputError
from graphrecover.io import names
from graphrecover.io.formats.ends import number_ends
from graphrecover.io.formats.preamble import apply_preamble
from graphrecover.io.listing import Listing
from graphrecover.io.tables.table import Table
from graphrecover.io.text import quoted
from graphrecover.model.arrays import Floats

_FRACTION = re.compile(r"[-+−]?\d*[.,]\d*[1-9]\d*(?:[eE]-\d+)?")


def read(table: Table) -> Listing:
    """The edges, with nodes in order of first appearance."""
    table = _settle_first_row(table)
    ends = names.end_columns(table.names) or _unnamed_ends(table)
    table.source.notes["ends"] = " and ".join(map(table.describe, ends))
    table.warn_of_totals()
    nodes, source, target = number_ends(table, ends)

    columns: dict[str, Callable[[], Floats]] = {}
    for column in range(table.width):
        if column not in ends and (name := _column_name(table, column)):
            columns.setdefault(name, partial(table.numbers, column, required=True))
    affinity = "column 3" if "column 3" in columns and not table.has_header else None
    return apply_preamble(Listing(nodes, source, target, columns, affinity, distinct=True), table)


def check_detected(table: Table) -> None:
    """Refuse a table that was taken for an edge list only for want of anything better."""
    if names.end_columns(table.names) or table.width < 2:
        return
    if not table.has_header and table.width > 4 and all(map(table.is_numeric, range(table.width))):
        raise InputError(
            f"A table of {table.height:,} rows and {table.width:,} columns of numbers is not "
            "square, and too wide for an edge list. If it is a matrix, it is cut short; if not, "
            "set format (--format) to 'edges' or 'points'."
        )
    for column in _end_candidates(table)[:2]:
        sample = table.sample(column)
        if 2 * sum(bool(_FRACTION.fullmatch(cell)) for cell in sample) > len(sample):
            raise InputError(
                f"The fractions in {table.describe(column)} look like coordinates or labels, not "
                "node ids. Set format (--format) to 'points' or 'edges', or give the graph's file."
            )


def _settle_first_row(table: Table) -> Table:
    """Where ids are text, only the rest of the table can show whether the first row is a header."""
    if table.has_header or table.options.header is not None or table.width < 2:
        return table
    first = table.first_row()
    if table.height == 1:
        if names.coordinate_columns(first) or names.id_column(first) is not None:
            raise InputError(
                "The table has a header and no rows of data. Export it again; or if that line is "
                "an edge, set header=False (--no-header)."
            )
        return table
    if any(re.search(r"^[-+.]?\d", cell) for cell in first):
        return table
    rest = table.without_first_row()
    if any(rest.holds(column, node).any() for column in (0, 1) for node in first[:2]):
        return table
    if set(map(names.shape, first[:2])) & set(map(names.shape, rest.first_row()[:2])):
        return table
    if names.end_columns(first) or names.coordinate_columns(first):
        table.source.notes["header"] = table.where(0)
        return replace(rest, header=first)
    table.source.warn(
        f"Reading {table.where(0)} ({quoted(', '.join(first))}) as an edge, although its nodes "
        "are in no other. If it names the columns, set header=True (--header)."
    )
    return table


def _end_candidates(table: Table) -> list[int]:
    if not table.has_header:
        return list(range(min(2, table.width)))
    weight = names.affinity_column(table.names)
    columns = [
        column
        for column, name in enumerate(table.names)
        if name and column != weight and name != table.options.weight_column
    ]
    # 'district' and 'candidate' are fine names for ends, so only spare columns are left out.
    ends = [column for column in columns if not _describes_edge(table.names[column])]
    return ends if len(ends) >= 2 else columns


def _describes_edge(name: str) -> bool:
    return names.is_counter(name) or names.is_length(name) or names.is_time(name)


def _unnamed_ends(table: Table) -> tuple[int, int]:
    candidates = _end_candidates(table)
    if len(candidates) < 2:
        raise InputError(
            f"An edge list needs two columns of node ids, but {table.where(0)} reads "
            f"{quoted(', '.join(table.first_row()))}. Name the columns source and target, or set "
            "separator (--separator) or format (--format)."
        )
    first, second = candidates[:2]
    if len(candidates) > 2:
        table.source.warn(
            f"Taking {table.describe(first)} and {table.describe(second)} as the ends of the "
            "edges. To choose, name two columns source and target."
        )
    return first, second


def _column_name(table: Table, column: int) -> str | None:
    """The name under which a column can supply weights, if it can."""
    name = table.names[column]
    if table.has_header:
        known = names.affinity_column([name]) is not None
        if known and table.holds(column, "").all() and table.options.weights is None:
            table.source.warn(f"Leaving out {table.describe(column)}, which is empty.")
            return None
        asked = bool(names.find_name([name], table.options.weight_column or "\n"))
        spare = names.is_counter(name) or name.casefold() in ("", "label")
        return name if known or asked or (table.has_numbers(column) and not spare) else None
    if not table.has_numbers(column):
        return None
    return f"time in column {column + 1}" if _holds_times(table, column) else f"column {column + 1}"


def _holds_times(table: Table, column: int) -> bool:
    """Whether a column looks like years, dates such as 20240131, or seconds since 1970."""
    cells = table.sample(column)
    if not all(re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d+)?", cell) for cell in cells):
        return False
    values = np.array(cells, dtype=float)
    years = table.is_whole(column) and values.min() >= 1900 and values.max() <= 2100
    dates = table.is_whole(column) and values.min() >= 19000101 and values.max() <= 21000101
    seconds = values.min() >= 3e8 and values.max() <= 8 * values.min()
    return bool(years or dates or seconds)
