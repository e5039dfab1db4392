"""An edge list: two columns of ids, and perhaps more that describe the edges."""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Indices
from graphrecover.errors import InputError, Option
from graphrecover.io.formats.appearance import number_ends
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing
from graphrecover.io.source import quoted
from graphrecover.io.tables.selection import chooses_rows, refuse_edges_out_of_use
from graphrecover.io.tables.table import Table
from graphrecover.tables.ends import OtherIds, Pair, advice, candidates, end_columns, named_ends
from graphrecover.tables.points import holds_shapes

_FRACTION = re.compile(r"[-+−]?\d*[.,]\d*[1-9]\d*(?:[eE]-\d+)?")
_FEWEST_PAIRED = 6  # nodes; two lone edges are an ordinary small example
_PAIRS_SEEN = 20_000  # rows; only if these look like lone pairs are all of them examined
_SNAP = re.compile(r"^# *Nodes: *\d+,?\s+Edges: *(\d{1,18})\b", re.MULTILINE)
_KONECT = re.compile(
    r"% *(sym|asym|bip)\b.*(?:\n% *(\d{1,18})[ \t]+(\d{1,18})[ \t]+\d+[ \t]*$)?", re.MULTILINE
)


def read(table: Table) -> Listing:
    """The edges, with nodes in order of first appearance."""
    whole, rows = table.taken_from or (table, slice(None))
    if table.taken_from is None:
        whole = table = _settle_first_row(table)
    refuse_edges_out_of_use(table)
    possible = possible_ends(whole)
    named = {column for pair in named_ends(whole, possible) for column in pair}
    ends = ends_among(whole, possible, table.options.other_ids)
    table.source.notes["ends"] = " and ".join(map(table.describe, ends))
    nodes, *pairs = number_ends(_filled_down(whole, ends[0]), ends)
    others = [column for column in range(table.width) if column not in ends]
    columns: dict[str, Callable[[], Floats]] = {}
    for column in others:
        if not _numbers_edges(table, column, ends) and (name := _column_name(table, column, named)):
            columns.setdefault(name, partial(table.numbers, column, required=True))
    is_third = "column 3" in columns and not table.has_header and set(ends) == {0, 1}
    listing = Listing(
        nodes, pairs[0][rows], pairs[1][rows], columns, "column 3" if is_third else None,
        distinct=True, incidental=True,
        limits={table.title(column): partial(table.limits, column) for column in others},
    )  # fmt: skip
    # Columns that are no ends, such as a name and its code, join each id to just one other.
    if table.options.ends is None and not named and _are_lone_pairs(*pairs):
        remedy = advice(table, ends) + "; if the rows are points, set " + Option("coordinates")
        raise InputError(
            f"Nearly all the nodes are joined only in pairs, so {table.source.notes['ends']} may "
            "not be the ends of edges. If they are, set " + remedy + "."
        )
    return _with_preamble(listing, whole)


def possible_ends(table: Table) -> list[int]:
    weight = table.options.weight_column
    taken = {c for c, name in enumerate(table.names) if name == weight or chooses_rows(table, c)}
    return candidates(table, taken)


def ends_among(table: Table, possible: list[int], other_ids: OtherIds | None) -> Pair:
    """The two columns that the user names, or else two of the `possible` ones."""
    option = table.options.named("ends")
    if table.options.ends is not None:
        first, second = (table.find(name, option) for name in table.options.ends)
        if first == second:
            raise InputError(option + " names one column twice. Name two.")
        return first, second
    if len(possible) < 2 and not names.end_columns(table.names):
        remedy = "set " + option + " or " + table.options.named("separator") + "."
        raise InputError(
            f"Each edge needs two columns of node ids, but {table.where(0)} reads "
            f"{quoted(', '.join(table.row(0)))}. Name them source and target, or " + remedy
        )
    return end_columns(table, possible, other_ids)


def _are_lone_pairs(source: Indices, target: Indices) -> bool:
    """Whether four nodes in five, numbered by first appearance, are in components of two."""
    head = source[:_PAIRS_SEEN], target[:_PAIRS_SEEN]
    if len(source) > _PAIRS_SEEN and not _are_lone_pairs(*head):
        return False
    nodes, others = np.r_[source, target], np.r_[target, source]
    partner = np.arange(nodes.max() + 1)
    partner[nodes] = others
    single = np.bincount(nodes[partner[nodes] != others], minlength=len(partner)) == 0
    paired = single & single[partner] & (partner != np.arange(len(partner)))
    return bool(paired.sum() >= _FEWEST_PAIRED and paired.mean() >= 0.8)


def check_detected(table: Table) -> None:
    """Refuse a table that was taken for an edge list only for want of anything better."""
    if names.end_columns(table.names) or table.width < 2:
        return
    if not table.has_header and table.width > 4 and all(map(table.is_numeric, range(table.width))):
        raise InputError(
            f"A table of {table.height:,} rows and {table.width:,} columns of numbers is not "
            "square, and too wide for an edge list. If it is a matrix, it is cut short; if not, "
            "set " + Option("format") + " to 'edges' or 'points'."
        )
    for column in possible_ends(table)[:2]:
        if holds_shapes(table, column):
            raise InputError(
                f"The shapes in {table.describe(column)} are no node ids. Save them as GeoJSON, or "
                "if other columns hold the ends of edges, set " + Option("ends") + "."
            )
        sample = table.sample(column)
        if 2 * sum(bool(_FRACTION.fullmatch(cell)) for cell in sample) > len(sample):
            remedy = Option("coordinates") + "; if they are edges, set " + Option("ends")
            raise InputError(
                f"The fractions in {table.describe(column)} look like coordinates or labels, not "
                "node ids. If the rows are points, set " + remedy + "; or give the graph's file."
            )


def _settle_first_row(table: Table) -> Table:
    """Where ids are text, only the rest of the table can show whether the first row is a header."""
    if table.has_header or table.options.header is not None or table.width < 2:
        return table
    first = table.row(0)
    if table.height == 1:
        if names.coordinate_columns(first) or names.id_column(first) is not None:
            raise InputError(
                "The table has a header and no rows of data. Export it again; or if that line is "
                "an edge, set " + Option("header", False) + "."
            )
        return table
    if any(re.search(r"^[-+.]?\d", cell) for cell in first):
        return table
    rest = table.headed()
    if any(rest.holds(column, node).any() for column in (0, 1) for node in first[:2]):
        return table
    if set(map(names.shape, first[:2])) & set(map(names.shape, rest.row(0)[:2])):
        return table
    # a, b could well be ids
    are_paired = any(len(one) > 2 and names.are_ends(one, two) for one, two in pairwise(first[:3]))
    if are_paired or names.end_columns(first) or names.coordinate_columns(first):
        table.source.notes["header"] = table.where(0)
        return rest
    raise InputError(
        f"The words on {table.where(0)} ({quoted(', '.join(first))}) are in no other row. If they "
        "name the columns, set " + Option("header", True) + "; if they are an edge, set "
        + Option("header", False) + "."
    )  # fmt: skip


def _filled_down(table: Table, column: int) -> Table:
    """Where each node heads its rows once, as in merged cells, a blank repeats the cell above."""
    if "" not in table.sample(column) or table.row(0)[column] == "":
        return table
    blank = table.holds(column, "")
    cells = table.cells(column)
    if blank.mean() < 0.5 or len(set(cells[~blank])) < np.sum(~blank):  # a few could be gaps
        return table
    table.source.notes["blank ends"] = "repeat the one above"
    return table.with_column(column, cells[~blank][np.cumsum(~blank) - 1])


def _numbers_edges(table: Table, column: int, ends: Pair) -> bool:
    """Whether a column before the ends only counts the rows, and is not meant as the weights."""
    name = table.names[column]
    meant = table.options.weight_column or names.affinity_column([name]) is not None
    return column < min(ends) and not meant and table.counts_rows(column)


def may_weigh(table: Table, column: int, *, is_end: bool) -> bool:
    name, asked = table.names[column], table.options.weight_column
    if names.affinity_column([name]) is not None or (asked and names.find_name([name], asked)):
        return True
    is_spare = is_end or names.is_counter(name) or name.casefold() in ("", "label")
    return not (is_spare or chooses_rows(table, column)) and table.has_numbers(column)


def _column_name(table: Table, column: int, named_as_ends: set[int]) -> str | None:
    """The name under which a column can supply weights, if it can."""
    if not table.has_header:
        kind = "time in column" if _holds_times(table, column) else "column"
        return f"{kind} {column + 1}" if table.has_numbers(column) else None
    is_default = table.options.weights is None and names.affinity_column([table.names[column]]) == 0
    if is_default and table.holds(column, "").all():
        table.source.note(f"Leaving out {table.describe(column)}, which is empty.")
        return None
    return table.names[column] if may_weigh(table, column, is_end=column in named_as_ends) else None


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


def _with_preamble(listing: Listing, table: Table) -> Listing:
    """Check the counts in the comments of SNAP and KONECT, and add the isolated nodes implied."""
    # SNAP counts some undirected graphs' edges in both directions.
    if (snap := _SNAP.search(table.comments)) and int(snap[1]) != 2 * table.height:
        _check_count(int(snap[1]), table)
    if konect := _KONECT.match(table.comments):
        if konect[1] == "bip":
            raise InputError(
                "This graph is bipartite, and numbers each side from 1, so one id means two nodes. "
                "Give the two columns distinct ids, and remove the line '% bip'."
            )
        if konect[2]:
            _check_count(int(konect[2]), table)
            return listing.numbered(check_nodes(int(konect[3]), len(table.source.data))) or listing
    _refuse_counts_row(listing, table)
    return listing


def _check_count(declared: int, table: Table) -> None:
    if table.height < declared:
        raise InputError(
            f"A comment declares {declared:,} edges, but there are {table.height:,}: the file is "
            "cut short. Copy it again, or remove that comment if you meant to leave edges out."
        )
    if table.source.notes["table"] == "delimited":
        table.source.note_open_end()


def _refuse_counts_row(listing: Listing, table: Table) -> None:
    if table.has_header or table.options.header is not None or table.height < 5:
        return
    first = table.row(0)
    sizes = [str(len(listing.nodes) - added) for added in range(3)]
    if first[0] in sizes and str(table.height - 1) in first[1:3]:
        raise InputError(
            f"The numbers on {table.where(0)} could be the counts of nodes and edges. If they are, "
            "remove that line; if they are an edge, set " + Option("header", False) + "."
        )
