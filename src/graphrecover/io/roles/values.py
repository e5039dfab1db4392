"""The columns that hold a table's values, where the user has named none."""

from collections.abc import Sequence

import numpy as np

from graphrecover import names
from graphrecover.errors import InputError, Option
from graphrecover.graph.ids import some
from graphrecover.inputs.classes import ONE_HOT_CELLS
from graphrecover.inputs.labels import IF_CLASSES
from graphrecover.io.tables.table import Table

_IF_WIDE = " If the header holds node ids, run fill-series (in Python, fill_series)."


def height_as_value(table: Table, others: Sequence[int] = ()) -> list[int]:
    """The column z, if a table of x, y and z has nothing else that could be its values."""
    columns = (names.coordinate_columns(table.names) or ([], ""))[0]
    spare = [
        column
        for column, name in enumerate(table.names)
        if column not in (*columns, *others)
        and not (names.may_hold_ids(name) or (column == 0 and names.is_row_number(name)))
        and table.has_numbers(column)
    ]
    return columns[2:] if not spare else []


def value_columns(table: Table, taken: list[int | None], *, text: bool) -> list[int]:
    """The evident column; for classes, it may be several that are one-hot."""
    if table.options.all_columns:
        return _all_columns(table, taken)
    named = names.value_column(table.names)
    if text and named is None:
        named = names.class_column(table.names)
    if named is not None and named not in taken:
        return [named]
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in taken and (name or column or not table.has_header)
    ]
    is_filled = (lambda column: not table.holds(column, "").all()) if text else table.has_numbers
    candidates = list(filter(is_filled, free)) or free
    is_one_hot = _is_one_hot(table, candidates)
    if len(candidates) == 1 or (text and is_one_hot):
        return candidates
    if not candidates:
        raise InputError(
            "The table has no column of values. Add one, or set " + Option("column") + "."
        )
    choices = np.array([table.names[column] or column + 1 for column in candidates], object)
    raise InputError(
        "Several columns could hold the labels. Set "
        + Option("column")
        + f" to one of {some(choices, 12)}."
        + (IF_CLASSES if is_one_hot else "")
        + (_IF_WIDE if names.is_time(table.names[0]) and taken[0] == 0 else "")
    )


def _all_columns(table: Table, taken: list[int | None]) -> list[int]:
    free = [column for column in range(table.width) if column not in taken]
    if table.has_header and free[:1] == [0] and table.is_leftover_index(0):
        del free[0]
    signals = [column for column in free if table.is_numeric(column) and table.has_numbers(column)]
    if not signals:
        raise InputError("The table has no column of numbers beside the ids. Add one.")
    if others := [table.title(column) for column in sorted({*free} - {*signals})]:
        left = some(np.array(others, object))
        table.source.warn(f"Leaving out the columns that are empty or hold text: {left}.")
    return signals


def _is_one_hot(table: Table, columns: list[int]) -> bool:
    """Whether the first rows have zeros in these columns, and at most one 1 each."""
    marks = np.array(
        [[ONE_HOT_CELLS.get(cell, np.nan) for cell in table.sample(column)] for column in columns]
    )
    return len(columns) > 1 and bool(np.all(marks.sum(axis=0) <= 1))
