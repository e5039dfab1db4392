"""Which columns of a table say when, and their cells as one time for each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats
from graphrecover.errors import InputError, Option
from graphrecover.graph.ids import Ids, some
from graphrecover.inputs.counters import elapsed
from graphrecover.inputs.dates import DAY
from graphrecover.inputs.times import Times, parse_times
from graphrecover.io.doubts import DATE
from graphrecover.io.tables.table import Table

# The names of a time's parts, where each has a column.
_PARTS = {
    "year": "year yr yyyy", "month": "month mon mo mm", "day": "day dy dd",
    "hour": "hour hr hh heure hora stunde", "minute": "minute min", "second": "second sec",
    "zone": "timezone tz utcoffset ampm",  # what follows the clock
}  # fmt: skip
_OTHER_NAMES = [
    "t", "when", "step", "period", "week", "utc", "datum", "zeit", "uhrzeit", "zeitstempel",
    "fecha",
]  # fmt: skip
_PACES = ["year", "month", "week", "day", "other", "hour", "minute", "second", "zone"]
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")
_FIRST_SERIAL, _LAST_SERIAL = 25_569, 73_051  # New Year of 1970 and of 2100, in a spreadsheet
_CLOCK_NAMES = ("time", "timeofday", "zeit", "uhrzeit", *_PARTS["hour"].split())


def names_time(name: str) -> bool:
    """Whether a column of this name holds a time, or a part of one."""
    return names.is_time(name) or _part(name) is not None or _key(name) in _OTHER_NAMES


def numbers_rows(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that a program added."""
    is_counter = names.is_row_number(table.names[column]) and table.is_whole(column)
    return is_counter and table.is_distinct(column)


def named_times(table: Table, among: Sequence[int]) -> list[int]:
    """The columns with a time's name, but for readings such as 'min', 'mm' or 'travel_time'."""
    named = [column for column in among if names_time(table.names[column])]
    return named[:1] + [
        column
        for column in named[1:]
        if not table.is_numeric(column)
        or table.is_whole(column)
        or _part(table.names[column]) in ("second", "zone")
        or _is_serial(table, column)
        or (_key(table.names[column]) in _CLOCK_NAMES and _decimal_clock(table, column) is not None)
    ]


def time_columns(table: Table, among: Sequence[int]) -> list[int]:
    """Those of a wide table: as `evident_times`; or else the first, if it is text or in order."""
    if when := evident_times(table, among):
        return when
    for column in among[:1]:
        if (column == 0 and names.is_row_number(table.names[0])) or not table.is_numeric(column):
            return [column]
        steps = np.diff(table.numbers(column))
        is_count = table.is_whole(column) or _is_serial(table, column)
        if is_count and ((steps >= 0).all() or (steps <= 0).all()):
            return [column]
    return []


def evident_times(table: Table, among: Sequence[int], nodes: Any = 0) -> list[int]:
    """The columns that the user, their names or their cells show to be the times of `nodes`.

    A choice that leaves most rows as repeats, which other columns tell apart, is wrong.
    """
    if table.options.time:
        return [table.find(name, Option("time")) for name in dict.fromkeys(table.options.time)]
    dated = [c for c in among if not table.is_numeric(c) and DATE.match(table.first_cell(c))]
    named = named_times(table, among)
    for choice in named, sorted({*named, *dated}):
        if when := _with_one_date(table, choice, nodes):
            keys = nodes, written_times(table, when)
            if 2 * (repeats := _repeats(*keys)) <= table.height:
                return when
    others = [
        column
        for column in among
        if when and not numbers_rows(table, column)
        and (table.is_whole(column) or not table.is_numeric(column))
        and _count(*keys, table.cells(column)) > _count(*keys)
    ]  # fmt: skip
    if others:
        raise InputError(
            f"By the time in {_titles(table, when)}, {repeats:,} of the {table.height:,} rows are "
            f"repeats, which differ in {_titles(table, others)}. Name all the columns of the time "
            "with " + Option("time") + ", or that of the nodes with "
            + table.options.named("id_column")
            + ". If the rows measure different things, give each its own table."
        )  # fmt: skip
    return when


def _with_one_date(table: Table, columns: list[int], nodes: Any) -> list[int]:
    """Of several columns of dates, only the one that tells most of a node's rows apart."""
    dates = [c for c in columns if _part(table.names[c]) is None and _is_date(table, c)]
    if len(dates) < 2:
        return columns
    counts = {column: _count(nodes, table.cells(column)) for column in dates}
    best = [column for column in dates if counts[column] == max(counts.values())]
    cells = [table.cells(column) for column in best]
    if _count(*cells) > min(map(_count, cells)):  # unlike a start and an end, they disagree
        raise InputError(
            f"The time could be in any of {_titles(table, best)}. Set " + Option("time") + "."
        )
    return [column for column in columns if column not in dates or column == best[0]]


def _count(*keys: Any) -> int:
    return int(np.sum(~pd.DataFrame(dict(enumerate(keys))).duplicated()))


def _repeats(*keys: Any) -> int:
    return int(pd.DataFrame(dict(enumerate(keys))).duplicated(keep=False).sum())


def _titles(table: Table, columns: Sequence[int]) -> str:
    return some(np.array([*map(table.title, columns)], object))


def written_times(table: Table, columns: Sequence[int]) -> Any:
    """A pandas Index with the time of each row as text, put together from its parts."""
    parts = {_part(table.names[column]): column for column in reversed(columns)}
    wholes = [column for column in columns if _part(table.names[column]) is None]
    if table.options.time and wholes and _is_calendar(table, columns):
        parts, wholes = dict(zip(_PARTS, columns, strict=False)), []
    dates = [column for column in wholes if _is_date(table, column)]
    dates += [parts["day"]] if "day" in parts and _is_date(table, parts["day"]) else []
    dates = dates or [column for column in columns if _is_serial_day(table, column, columns)]
    clocks = [parts["hour"]] if "hour" in parts else [c for c in wholes if c not in dates]

    def part(name: str, otherwise: str) -> Any:
        return _cells(table, parts[name]) if name in parts else otherwise

    if dates and _is_serial_day(table, dates[0], columns):
        days = (table.numbers(dates[0]) - _FIRST_SERIAL).astype("datetime64[D]")
        text = days.astype(str).astype(object)
    elif dates:
        text = _cells(table, dates[0])
    elif {"year", "month"} <= parts.keys():
        joint = "-" if table.is_numeric(parts["month"]) else " "
        text = part("year", "") + joint + part("month", "") + joint + part("day", "1")
    else:
        return _counted(table, columns)
    if clocks and all(_MIDNIGHT.search(cell) for cell in set(text)):  # as a workbook's dates have
        text = pd.Series(text).str.replace(_MIDNIGHT, "", regex=True).to_numpy(object)
    has_clock = ":" in "".join(text[:2]) or re.fullmatch(r"\d{9,}|\d+\.\d+", text[0])  # or an epoch
    clocks = [] if has_clock else clocks
    if clock := [column for column in clocks if "hour" in parts or _is_clock(table, column)]:
        if (seconds := _decimal_clock(table, clock[0])) is not None and "minute" not in parts:
            text = text + " " + _clock_at(seconds)
        else:
            hours = _cells(table, clock[0])
            text = text + " " + _clock(hours, part("minute", "0"), part("second", "0"))
    elif steps := [column for column in clocks if _divides_days(table, column, text)]:
        step = table.numbers(steps[0], required=True)
        text = text + " " + _clock_at((step - step.min()) * DAY / (np.ptp(step) + 1))
    if table.options.time and _count(text) < _count(*map(table.cells, columns)):
        return _counted(table, columns)  # no part that the user named may be dropped
    return pd.Index(text + " " + part("zone", "") if "zone" in parts else text)


def as_index(times: Times, rows: Any = slice(None)) -> Any:
    """Some of the times, as a pandas Index that needs no more parsing."""
    numbers = times.numbers[rows]
    return pd.Index(np.rint(numbers * 1e6).astype("datetime64[us]") if times.dated else numbers)


def _key(name: str) -> str:
    return "".join(names.words(name))


def _part(name: str) -> str | None:
    return next((part for part, known in _PARTS.items() if _key(name) in known.split()), None)


def _is_date(table: Table, column: int) -> bool:
    """Whether a column begins with a date, and not with a clock or a small number."""
    cell = table.first_cell(column)
    if re.match(r"\d\d?[.,]\d+$", cell) and _decimal_clock(table, column) is not None:
        return False
    is_clock = ":" in cell[:3] and not re.search(r"\d{4}|/", cell)
    return len(cell) >= len("1/2/24") and not is_clock and not cell.isalpha()


def _is_calendar(table: Table, columns: Sequence[int]) -> bool:
    """Whether the columns hold years, months and perhaps more, whatever they are called."""
    if len(columns) < 2 or not all(map(table.is_whole, columns)):
        return False
    years, last = table.numbers(columns[0]), table.numbers(columns[1]).max()
    # Quarters are no months: they start again before December.
    is_month = last == 12 or (last < 12 and np.ptp(years) == 0)
    return len(table.first_cell(columns[0])) == 4 and bool(is_month)


def _is_serial(table: Table, column: int) -> bool:
    """Whether a column's numbers could be a spreadsheet's days or an epoch's seconds."""
    return bool((table.numbers(column) >= _FIRST_SERIAL).all())


def _is_serial_day(table: Table, column: int, columns: Sequence[int]) -> bool:
    """Whether a column holds a spreadsheet's whole days, which others of the `columns` divide."""
    if not table.is_numeric(column) or len(columns) < 2 or not _is_serial(table, column):
        return False
    days = table.numbers(column)
    is_day = days.max() < _LAST_SERIAL and not (days % 1).any()
    return bool(is_day) and _count(days) < _count(*map(table.cells, columns))


def _decimal_clock(table: Table, column: int) -> Floats | None:
    """The seconds since midnight, from a spreadsheet's fractions of a day or hours such as 13.5."""
    if not table.is_numeric(column) or table.is_whole(column):
        return None
    # A 0 that stands for a lost reading is still midnight here.
    numbers = replace(table, options=replace(table.options, missing=None)).numbers(column)
    if not 0 <= numbers.min() <= numbers.max() <= 24:
        return None
    if numbers.max() <= 1:
        return numbers * DAY
    return None if (numbers % 0.25).any() else numbers * 3600  # 13.30 is half past one


def _is_clock(table: Table, column: int) -> bool:
    """Whether a column beside the dates holds times of day, and not weeks or steps."""
    is_evident = ":" in table.first_cell(column) or _decimal_clock(table, column) is not None
    return is_evident or names.is_time(table.names[column])


def _divides_days(table: Table, column: int, days: Ids) -> bool:
    """Whether a column numbers the parts of each day afresh, as a settlement period does."""
    if not table.is_whole(column):
        return False
    steps = pd.Series(table.numbers(column))
    return bool(2 * steps.groupby(days).nunique().max() > np.ptp(steps) + 1 > 1)


def _cells(table: Table, column: int) -> Ids:
    cells = table.cells(column)
    if (empty := cells == "").any():
        raise InputError(
            f"There is no time on {table.where(int(np.argmax(empty)))}, in "
            f"{table.describe(column)}. Fill it in, or remove the row."
        )
    return cells


def _clock(hours: Ids, minutes: Any, seconds: Any) -> Any:
    """Times of day, from cells such as 13:00, 13 or 1300."""
    if not all(map(str.isdecimal, hours)):
        return hours
    if max(map(len, hours)) > 2:
        return np.array([f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in hours], dtype=object)
    parts = np.broadcast(hours, minutes, seconds)
    return np.array([f"{h}:{m:0>2}:{s:0>2}" for h, m, s in parts], dtype=object)


def _clock_at(seconds: Floats) -> Any:
    whole = np.rint(seconds).astype(np.int64)
    return _clock((whole // 3600).astype(str), whole // 60 % 60, whole % 60)


def _counted(table: Table, columns: Sequence[int]) -> Any:
    """Times from counters such as year and week, or day and clock, as numbers of steps."""
    if len(columns) == 1:
        return pd.Index(_cells(table, columns[0]))
    paced = columns if table.options.time else sorted(columns, key=partial(_pace, table))
    counters = [_counter(table, column) for column in paced]
    moments, number = np.unique(np.column_stack(counters), axis=0, return_inverse=True)
    first = pd.Index(_cells(table, columns[0]))
    if _pace(table, columns[0]) == _PACES.index("other") and first.nunique() == len(moments):
        return first  # a running step, which the others only describe
    return pd.Index(elapsed(moments)[number.ravel()])


def _pace(table: Table, column: int) -> int:
    """A rank from the slowest counter to the quickest. One with another name divides the day."""
    name = table.names[column]
    return _PACES.index("week" if _key(name) == "week" else _part(name) or "other")


def _counter(table: Table, column: int) -> Floats:
    """A column as numbers. Words, such as the days of the week, count as they first appear."""
    if table.is_numeric(column):
        return table.numbers(column, required=True)
    cells = pd.Index(_cells(table, column))
    times = parse_times(cells)
    if times is None:
        return np.asarray(pd.factorize(cells)[0], np.float64)
    # Clocks alone are taken to run on past midnight, but here another column counts the days.
    is_next_day = (times.numbers >= DAY) & cells.str.contains(":") & ~cells.str.startswith("24")
    numbers: Floats = times.numbers - DAY * is_next_day
    return numbers
