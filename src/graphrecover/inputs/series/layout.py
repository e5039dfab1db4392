"""Whether a table of readings is wide or long, and which columns are nodes, times and values."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Indices, Mask, id_array, some
from graphrecover.errors import InputError, Option, collected_warnings, note
from graphrecover.graph.graph import Graph, index_of
from graphrecover.graph.ids import NodeIndex
from graphrecover.inputs.dates import REMEDY, is_date, read_clocks
from graphrecover.inputs.timeline import Times
from graphrecover.inputs.times import row_codes, times_of
from graphrecover.tables.table import SAMPLE, BaseTable, FrameTable

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "flag", "flags", "status"}
_FEWEST_ACROSS = 4  # columns named alike, such as d1, d2 …, which then are likely to be times

# Of the rows. A change of clocks or an overlap of two exports repeats fewer.
MOST_REPEATS = 0.1

_PACES = [*names.TIME_PARTS]


@dataclass(frozen=True)
class Choices:
    """What the user said about the table. These are `fill_series`' arguments."""

    time: Sequence[Any] = ()
    time_format: str | None = None
    column: Any = None
    id_column: Any = None
    on_unknown: str = "raise"


@dataclass(frozen=True)
class Layout:
    """A table whose columns have their roles.

    Attributes:
        table: The table.
        ids: The graph's nodes, as the table calls them.
        node: The column of nodes, or None if the table is wide.
        values: The columns of readings: one for each node, or just one.
        when: The columns of the time, if there are any.
        positions: The node of each of the `values`, or else of each row; −1 if the graph lacks it.
        given: The readings, with a column for each of the `values`.
        times: Each row's time.
    """

    table: BaseTable
    ids: Ids
    node: int | None
    values: list[int]
    when: list[int]
    positions: Indices
    given: Floats
    times: Times


def layout_of(graph: Graph, table: BaseTable, choices: Choices) -> Layout:
    """The table's nodes may go by the graph's ids, or by another column of the graph's file."""
    named = [] if [*choices.time] == ["rows"] else choices.time
    when = [table.find(str(name), Option("time")) for name in dict.fromkeys(named)]
    value = None if choices.column is None else table.find(str(choices.column), Option("column"))
    is_long = value is not None or choices.id_column is not None
    for index in chain(indexes_of(graph), _in_case_of(table, graph)):
        heads = are_nodes(index, table.labels, meant=True)
        heads[[*range(table.levels), *when]] = False
        node = None
        if is_long or heads.sum() < 2:
            taken = {*when, value, *np.flatnonzero(heads), *range(table.levels * heads.any())}
            node = _node_column(index, table, choices, taken)
        fits = not table.has_header and len(heads) - graph.n_nodes in (0, 1) and not is_long
        if fits and (node is None or len(heads) > 3):  # a column for each node, in order
            index.refuse_if_shuffled("The table's columns")
            columns = [*range(len(heads) - graph.n_nodes, len(heads))]
            return _wide(index, table, choices, when, columns, np.arange(graph.n_nodes))
        if node is not None:
            return _long(index, table, choices, when, node, value)
        if heads.any() and is_long:
            raise InputError(
                "The table has a column for each node. Leave " + Option("column") + " out."
            )
        if heads.any():
            positions = index.find(id_array(table.labels[heads], "columns"), "The table's columns")
            return _wide(index, table, choices, when, np.flatnonzero(heads).tolist(), positions)
    raise InputError(
        f"No node of the graph is named, either in the header ({some(table.labels, 4)}) or down a "
        "column. Give a column for each node, or the columns node, time and value, with the "
        f"graph's own ids: {some(graph.nodes, 3)}. If each row is a node, transpose it: in "
        "pandas, pass table.T." + _header_hint(table)
    )


def indexes_of(graph: Graph) -> list[NodeIndex]:
    """The graph's ids, and then its aliases."""
    own = index_of(graph)
    others = (NodeIndex(graph.n_nodes, ids, known_distinct=True) for ids in own.aliases.values())
    return [own, *others]


def _in_case_of(table: BaseTable, graph: Graph) -> Iterator[NodeIndex]:
    """The graph's ids in the header's letter case, unless that is all that tells two apart."""
    header = {str(label).casefold(): label for label in table.labels}
    folded = pd.Series(graph.nodes).astype(str).str.casefold()
    if folded.is_unique and (is_there := folded.isin(header)).any():
        note("The header has the graph's ids in another letter case.")
        yield NodeIndex(graph.n_nodes, np.where(is_there, folded.map(header), graph.nodes))


def are_nodes(index: NodeIndex, cells: Any, *, meant: bool = False) -> Mask:
    """Which cells are ids, however spelt. Only where they are `meant` as ids is 7.0 the node 7."""
    cells = id_array(cells, "ids")
    known = index.has(cells)
    if cells.dtype != object and index.ids.dtype != object:
        return known
    text = pd.Series(cells, dtype=object).astype(str)
    respelt = ~known & text.str.contains(r"^-?\d+(?:\.0+)?$|^'|[^ -~]").to_numpy(bool)
    if respelt.any():
        with collected_warnings():  # whoever uses the ids tells of their spelling
            known[respelt] = index.find(cells[respelt], "The table's ids") >= 0
    if not meant:
        known &= ~text.str.fullmatch(r"-?\d+\.0+").to_numpy(bool)
    return known


def _node_column(
    index: NodeIndex, table: BaseTable, choices: Choices, taken: set[Any]
) -> int | None:
    """The column that the user named, or the likeliest of those that hold the graph's ids."""
    option = Option("id_column", prefix="--table-")
    if choices.id_column is not None:
        return table.find(str(choices.id_column), option)
    evidence = {}
    for column in (column for column in range(table.width) if column not in taken):
        name = table.names[column]
        is_own = name == (index.name or None)
        if is_own or names.id_column([name]) == 0 or names.may_hold_ids(name):
            if share := are_nodes(index, table.series(column).dropna().unique(), meant=True).sum():
                evidence[column] = 1 + is_own, float(share)
        elif not (names_time(name) or names.value_column([name]) == 0):
            is_text = not isinstance(table, FrameTable)  # which is slow to spell out in full
            head = table.sample(column) if is_text else table.series(column).iloc[:SAMPLE].tolist()
            if (share := are_nodes(index, head).mean()) <= 1 / 2:
                continue
            # Row numbers and constants are nodes only by chance.
            may_be_chance = table.is_quantity(column) and len(index.ids) > 1
            if not (may_be_chance and table.series(column).nunique() in (1, table.height)):
                evidence[column] = 0, share
    best = [column for column in evidence if evidence[column] == max(evidence.values())]
    if any(not table.series(best[0]).equals(table.series(column)) for column in best[1:]):
        raise InputError(f"The nodes could be in any of {table.titles(best)}. Set " + option + ".")
    return best[0] if best else None


def _wide(
    index: NodeIndex,
    table: BaseTable,
    choices: Choices,
    when: list[int],
    values: list[int],
    positions: Indices,
) -> Layout:
    if (repeated := np.bincount(positions)[positions] > 1).any():
        raise InputError(
            f"The table has several columns for one node: {some(table.labels[values][repeated])}. "
            "Keep one, or put the further readings in rows of their own." + _header_hint(table)
        )
    rest = np.delete(np.arange(table.width), [*values, *when]).tolist()
    counting = [column for column in rest if numbers_rows(table, column)]
    rest, nodes = [c for c in rest if c not in counting], np.zeros(table.height, np.intp)
    read = [c for c in rest if _REMARKS.isdisjoint(names.words(table.names[c]))]
    if not choices.time:
        when = time_columns(table, read, nodes)
        when = when or [c for c in read[:1] if _may_be_steps(table, c, bool(counting))]
        when = when or counting[:1]
    others = [c for c in rest if c not in when and c >= table.levels]
    unknown = [c for c in others if c in read and table.is_quantity(c)]
    unknown = [c for c in unknown if not names_time(table.names[c])]
    if unknown and choices.on_unknown == "raise":
        raise InputError(
            index.describe_unknown(table.labels[unknown], "The table's columns")
            + " If they hold the times, set " + Option("time") + ". To copy them unfilled, set "
            + Option("on_unknown", "skip") + "." + _header_hint(table)
        )  # fmt: skip
    if others:
        note(f"These columns are no nodes, and are not filled: {table.titles(others)}.")
    times = _times(table, when, nodes, choices)
    layout = Layout(table, index.ids, None, values, when, positions, table.block(values), times)
    return _checked_for_repeats(layout, nodes, others)


def _may_be_steps(table: BaseTable, column: int, has_rival: bool) -> bool:
    """Whether a first column is the time, though neither its name nor its cells show that."""
    if not table.is_quantity(column):
        first = table.sample(column)[0]
        return bool(re.search(r"\d", first)) if has_rival else column == 0 or bool(first)
    steps = np.diff(numbers := table.numbers(column))
    is_count = is_whole(table, column) or numbers.min() > 1e4  # or a spreadsheet's days
    return bool(is_count and not has_rival and ((steps >= 0).all() or (steps <= 0).all()))


def _long(
    index: NodeIndex,
    table: BaseTable,
    choices: Choices,
    when: list[int],
    node: int,
    value: int | None,
) -> Layout:
    nodes, ids = pd.factorize(_without_gaps(table, node, "node id"))
    ids = id_array(ids, "ids")
    found = index.find(ids, "The table's nodes")
    if (found < 0).any() and (choices.on_unknown == "raise" or (found < 0).all()):
        raise InputError(
            index.describe_unknown(ids[found < 0], "The table's nodes")
            + " To copy their rows unfilled, set " + Option("on_unknown", "skip") + "."
        )  # fmt: skip
    if (found < 0).any():
        note(f"These ids are not in the graph, and are not filled: {some(ids[found < 0])}.")
    if value is None:
        value = names.value_column(table.names)
    rest = [c for c in range(table.width) if c not in (node, value, *when)]
    rest = [column for column in rest if not numbers_rows(table, column)]
    if value is None:
        _refuse_times_across(table, rest)
    if not choices.time:
        when = time_columns(table, rest, nodes)
        if not when and len(rest) == 1 + (value is None):  # text is likelier to be the time
            when = [min(rest, key=lambda c: (table.is_quantity(c), not is_whole(table, c)))]
    rest = [column for column in rest if column not in when]
    if value is None:
        numeric = [column for column in rest if table.is_quantity(column)]
        if len(numeric) != 1:
            fault = f"Several columns have numbers: {table.titles(numeric)}"
            fault = fault if numeric else "No column has values"
            raise InputError(f"{fault}. Name the one to fill with " + Option("column") + ".")
        rest.remove(value := numeric[0])
    if not (when or choices.time) and (rest or np.ptp(np.bincount(nodes))):
        raise InputError(
            "No column is known to hold the times. Name it with " + Option("time") + ". If each "
            "node's rows are even steps from one start, set " + Option("time", "rows") + "."
        )
    times, given = _times(table, when, nodes, choices), table.block([value])
    layout = Layout(table, index.ids, node, [value], when, found[nodes], given, times)
    return _checked_for_repeats(layout, nodes, rest)


def _refuse_times_across(table: BaseTable, columns: list[int]) -> None:
    shapes = {column: names.shape(table.names[column]) for column in columns}
    numeric = Counter(shapes[c] for c in columns if "0" in shapes[c] and table.is_quantity(c))
    shape, count = max(numeric.items(), key=lambda item: item[1], default=("", 0))
    if count < _FEWEST_ACROSS:
        return
    across = table.titles([column for column in columns if shapes[column] == shape])
    kept = [name for name in table.names if "0" not in names.shape(name)]
    pattern = "^" + re.escape(shape).replace("0", r"\d+") + "$"
    part = "day" if 28 <= count <= 31 else "time"
    step = (
        "Transpose it, so that each node has a column: in pandas, pass table.T"
        if len(kept) == 1
        else "Give each reading a row: in pandas, with NaN in the gaps, take "
        f"table.melt({kept}, table.filter(regex=r'{pattern}').columns, '{part}').dropna(subset="
        "'value')"
    )
    raise InputError(
        f"The table has a column for each day or time: {across}. {step}. If they are different "
        "quantities, name one with " + Option("column") + "."
    )


def _without_gaps(table: BaseTable, column: int, what: str) -> Any:
    cells = table.series(column)
    if (empty := cells.isna() | (cells == "")).any():
        raise InputError(
            f"There is no {what} on {table.where(int(empty.argmax()))}, in "
            f"{table.titles([column])}. Fill it in, or remove the row."
        )
    return cells


def _times(table: BaseTable, when: list[int], nodes: Indices, choices: Choices) -> Times:
    if when:
        columns = [_without_gaps(table, column, "time") for column in when]
        return times_of(columns, nodes, choices.time_format)
    if choices.time_format is not None:
        raise InputError("No column is known to hold the times. Set " + Option("time") + ".")
    return Times(pd.Series(nodes).groupby(nodes).cumcount().to_numpy(np.float64))


def _checked_for_repeats(layout: Layout, nodes: Indices, others: list[int]) -> Layout:
    """A few readings of one node at one time count as their mean. Many show that a part is lost."""
    table, moments = layout.table, row_codes(nodes, layout.times.numbers)
    if moments.max() + 1 == table.height:
        return layout
    readings = pd.DataFrame(layout.given).groupby(moments)
    differ = (readings.max() > readings.min()).any(axis=1).to_numpy()[moments]
    if not differ.any():
        return layout
    counts, where = readings.count().to_numpy(), table.where(int(np.argmax(differ)))
    fault = f"{differ.sum():,} rows, such as {where}, have different readings at one node and time"
    is_many = np.maximum(counts - 1, 0).sum() > MOST_REPEATS * counts.sum()
    apart = [
        column
        for column in others
        if (is_many and is_whole(table, column)) or not table.is_quantity(column)
        if 2 * (cells := table.series(column)).nunique() <= table.height
        if cells[differ].groupby(moments[differ]).nunique().min() > 1
    ]
    if apart:
        raise InputError(
            f"{fault}. They differ in {table.titles(apart)}. Name all the columns of the time with "
            + Option("time") + ". If the rows measure different things, keep one kind: in a file, "
            "with " + Option("where", prefix="--table-") + "."
        )  # fmt: skip
    if is_many:
        raise InputError(
            f"{fault}, by {table.titles(layout.when)}. If they are one moment, average them first. "
            "Otherwise the times have lost a part, such as their clock. " + REMEDY
        )
    note(f"{fault}. They count as their mean.")
    return layout


def _header_hint(table: BaseTable) -> Any:
    """For an error that may come of taking a file's first row of numbers for a header of ids."""
    is_in_doubt = not isinstance(table, FrameTable) and table.has_header
    if not is_in_doubt or re.search(r"[^\W\d_]{3}", "".join(table.labels)):
        return ""
    return " If the first row holds readings, set " + Option("header", False, "--table-") + "."


def names_time(name: str) -> bool:
    """Whether a column of this name holds a time, or a part of one."""
    return names.is_time(name) or names.time_parts([name]) != [None]


def numbers_rows(table: BaseTable, column: int) -> bool:
    """Whether a column is a frame's index of whole numbers, or what a program saved of one."""
    name = table.names[column]
    if column < table.levels:
        return table.levels == 1 and not names_time(name) and table.series(0).dtype.kind in "iu"
    return table.has_header and names.is_row_number(name) and is_whole(table, column)


def is_whole(table: BaseTable, column: int) -> bool:
    return all(cell.removesuffix(".0").isdecimal() for cell in table.sample(column))


def time_columns(table: BaseTable, among: list[int], nodes: Indices) -> list[int]:
    """Those whose names or cells show a time, from the slowest part to the quickest.

    They are taken until they tell each node's rows apart. After that a column is taken only if it
    describes the time, as a week does a date; so a reading may be called 'min' or 'travel_time'.
    """
    paces = _paces(table, among, nodes)
    # Beside 'Date GMT', 'Time GMT' comes before 'Time Local'.
    leading = {*names.words(table.names[min(paces, key=paces.__getitem__)])} if paces else set()
    for column in (column for column in paces if paces[column][0] == _PACES.index("clock")):
        paces[column] = paces[column][0], -len(leading & {*names.words(table.names[column])})
    chosen: list[int] = []
    times: Indices = np.zeros(table.height, np.intp)
    for column in sorted(paces, key=paces.__getitem__):
        cells, is_dated = table.series(column), paces[column][0] < 0
        finer = row_codes(times, cells)
        before, after = (row_codes(nodes, own).max() + 1 for own in (times, finer))
        is_needed = before < after and before < (1 - MOST_REPEATS) * table.height
        describes = finer.max() == times.max() and not (cells.isna() | (cells == "")).any()
        is_zone = paces[column][0] == _PACES.index("zone")
        is_reading = table.is_quantity(column) and not is_whole(table, column)
        if is_dated and chosen and not describes:
            if paces[column][1] == paces[chosen[0]][1]:
                both = table.titles([chosen[0], column])
                raise InputError(f"The time could be in any of {both}. Set " + Option("time") + ".")
        elif is_needed or is_zone or (describes and not (chosen and is_reading)):
            chosen.append(column)
            times = finer
    return [] if all(paces[c][0] == _PACES.index("zone") for c in chosen) else chosen


def _paces(table: BaseTable, among: list[int], nodes: Indices) -> dict[int, tuple[int, int]]:
    """A rank for each column that may say when. Dates come first, and of those the finest."""
    paces = {}
    for column, part in zip(among, names.time_parts([table.names[c] for c in among]), strict=True):
        first = "" if table.is_quantity(column) else table.sample(column)[0]
        if is_date(first):
            paces[column] = -1, -int(row_codes(nodes, table.series(column)).max())
        elif part is not None:
            paces[column] = _PACES.index(part), 0
        elif read_clocks([first]) is not None:
            paces[column] = _PACES.index("clock"), 1
        elif names.is_time(table.names[column]):
            paces[column] = _PACES.index("other" if first else "clock"), 1
        elif column < table.levels:
            paces[column] = _PACES.index("other"), 1
    return paces
