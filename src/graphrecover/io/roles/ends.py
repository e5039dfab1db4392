"""The two columns of an edge list that hold the ends of its edges."""

from itertools import combinations

import pandas as pd

from graphrecover import names
from graphrecover.errors import InputError, Option
from graphrecover.io.tables.table import Table
from graphrecover.io.text import quoted

_MOST_CANDIDATES = 6  # the ends come early in a row, and every pair of these is compared
_FEWEST_TO_COUNT = 4  # rows; 1, 2, 3 is as likely to be the start of a path


def end_columns(table: Table) -> tuple[int, int]:
    """Those that the user or the header names; or else the first two, unless they cannot be."""
    if table.options.ends is not None:
        first, second = (table.find(name, Option("ends")) for name in table.options.ends)
        if first == second:
            raise InputError(Option("ends") + " names one column twice. Name two.")
        return first, second
    if named := names.end_columns(table.names):
        return named
    columns = candidates(table)
    if len(columns) < 2:
        raise InputError(
            f"An edge list needs two columns of node ids, but {table.where(0)} reads "
            f"{quoted(', '.join(table.first_row()))}. Name the columns source and target, or set "
            + Option("separator")
            + " or "
            + Option("format")
            + "."
        )
    first, second = columns[:2]
    if len(columns) == 2 or _are_paired(table, first, second):
        return first, second
    if table.counts_rows(first) and _are_paired(table, *columns[1:3]):
        return columns[1], columns[2]
    better = _better_ends(table, columns[:_MOST_CANDIDATES])
    doubt = (
        ""
        if better or not _numbers_edges(table, *columns[:3])
        else ", although the first only counts the rows"
    )
    first, second = better or (first, second)
    if table.has_header or better or doubt:
        table.source.warn(
            f"Taking {table.describe(first)} and {table.describe(second)} as the ends of the "
            f"edges{doubt}. To choose, set " + Option("ends") + "."
        )
    return first, second


def candidates(table: Table) -> list[int]:
    """The columns that their names do not rule out."""
    if not table.has_header:
        return list(range(table.width))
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


def _are_paired(table: Table, first: int, second: int) -> bool:
    is_alike = table.is_numeric(first) == table.is_numeric(second)
    return is_alike and names.are_ends(table.names[first], table.names[second])


def _better_ends(table: Table, columns: list[int]) -> tuple[int, int] | None:
    """Two columns that share their ids, if the first only names the edge or the second's node."""
    first, second = columns[:2]
    are_paired = _are_paired(table, second, columns[2]) and table.is_distinct(first)
    if are_paired and _overlap(_ids(table, second), _ids(table, columns[2])):
        return second, columns[2]
    # Numbers overlap by chance, as those of a tree's leaves and its counts do.
    is_alike = table.is_numeric(first) == table.is_numeric(second)
    is_few = table.height < _FEWEST_TO_COUNT or not table.is_distinct(first)
    if is_alike and (not table.has_header or (table.is_numeric(first) and is_few)):
        return None
    pairs = pd.DataFrame({"one": table.sample(first), "other": table.sample(second)})
    pairs = pairs[pairs["one"] != ""].drop_duplicates()
    # Nine in ten allows for misspelt names. An edge's own number passes this test too.
    is_name = pairs["one"].nunique() >= 0.9 * len(pairs)
    if not is_name or _ids(table, first) & _ids(table, second):
        return None
    ids = {c: _ids(table, c) for c in columns if table.is_whole(c) or not table.is_numeric(c)}
    if table.is_numeric(first):
        ids.pop(first, None)
    shared = [pair for pair in combinations(ids, 2) if _overlap(*map(ids.__getitem__, pair)) >= 0.5]
    # Codes are surer than names, which two places may share.
    return max(
        shared,
        key=lambda pair: (_are_paired(table, *pair), table.is_numeric(pair[0])),
        default=None,
    )


def _numbers_edges(table: Table, first: int, second: int, third: int) -> bool:
    """Whether the first column counts the rows, and the next two could well be the ends."""
    if table.height < _FEWEST_TO_COUNT or not table.counts_rows(first) or table.counts_rows(second):
        return False
    return table.is_whole(third) and _overlap(_ids(table, second), _ids(table, third)) >= 0.5


def _ids(table: Table, column: int) -> set[str]:
    return set(table.cells(column)) - {""}


def _overlap(one: set[str], other: set[str]) -> float:
    """The share of the larger set that is in both."""
    return len(one & other) / max(len(one), len(other), 1)
