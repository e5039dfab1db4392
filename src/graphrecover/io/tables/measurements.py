"""Which columns of a table of labels hold the ids and the values."""

import numpy as np
import pandas as pd

from graphrecover.errors import InputError
from graphrecover.io import names
from graphrecover.io.formats import points
from graphrecover.io.tables.table import Table
from graphrecover.model.ids import some


def measurements(
    table: Table, columns: list[str], noise_scale: str | None
) -> "tuple[pd.DataFrame, pd.Series | None]":
    """The values and the noise scales, indexed by node id."""
    if table.width < 2:
        raise InputError(
            "Labels need a column of node ids and a column of values, but there is one column. "
            f"Add the ids, or set {table.options.named('separator')}."
        )
    values = [table.find(name, "column (--column)") for name in columns]
    scale = None if noise_scale is None else table.find(noise_scale, "--noise-scale")
    if len(set(values)) < len(values):
        raise InputError("A column is asked for twice. Name each one once.")
    taken = values if scale is None else [*values, scale]
    ids = _id_column(table, taken)
    if ids in taken:
        raise InputError(
            f"The ids and the values are both in {table.describe(ids)}. Set column (--column) or "
            f"{table.options.named('id_column')} to another."
        )
    values = values or [_value_column(table, [ids, scale])]

    nodes = np.arange(table.height) if ids is None else table.ids(ids)
    index = pd.Index(nodes, dtype=nodes.dtype, name="node")
    labels = pd.DataFrame(
        np.column_stack([table.numbers(column) for column in values]),
        index,
        [table.names[column] or f"column {column + 1}" for column in values],
    )
    return labels, None if scale is None else pd.Series(table.numbers(scale), index)


def _id_column(table: Table, taken: list[int]) -> int | None:
    """The column of ids; `None` in a table of points that has only its row numbers."""
    named = table.options.id_column is not None or names.id_column(table.names) is not None
    if named or (names.coordinate_columns(table.names) and table.width > 2):
        return points.id_column(table)
    value = None if taken else names.value_column(table.names)
    free = [column for column in range(table.width) if column not in (*taken, value)]
    if not free:
        raise InputError("The table has no column left for the node ids. Add one, named node.")
    first = free[0]
    if len(free) == 1 or not table.is_numeric(first):
        return first
    text = [column for column in free if not table.is_numeric(column)]
    unnamed = table.has_header and not table.names[first]
    if not table.is_whole(first) and len(text) == 1:
        return text[0]
    if (unnamed and (len(free) > 2 or taken or value is not None)) or first > 0:
        if unnamed and text and _counts_rows(table, first):
            first = text[0]
        table.source.warn(
            f"Taking the ids from {table.describe(first)}. To choose, set "
            f"{table.options.named('id_column')}."
        )
    return first


def _counts_rows(table: Table, column: int) -> bool:
    sample = table.sample(column)
    return any(sample == [str(start + row) for row in range(len(sample))] for start in (0, 1))


def _value_column(table: Table, taken: list[int | None]) -> int:
    named = names.value_column(table.names)
    if named is not None and named not in taken:
        return named
    coordinates = (names.coordinate_columns(table.names) or ([], ""))[0]
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in (*taken, *coordinates) and (name or column or not table.has_header)
    ]
    candidates = [column for column in free if table.has_numbers(column)] or free
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError("The table has no column of values. Add one, or set column (--column).")
    choices = np.array([table.names[column] or column + 1 for column in candidates], object)
    raise InputError(
        f"Several columns could hold the labels. Set column (--column) to one of "
        f"{some(choices, 12)}."
    )
