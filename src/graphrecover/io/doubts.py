"""Labels that can be read, but may well not mean what they seem to."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.errors import Option
from graphrecover.inputs.codes import likely_code
from graphrecover.io.tables.table import Table

DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\d{4}-\d\d$|\d{1,2}:\d\d")


def warn_of_missing_codes(table: Table, columns: pd.DataFrame) -> bool:
    """Mention a value such as −9999 that lies far from all the others. Whether there is one."""
    found = False
    for name, column in columns.items():
        values = column.dropna().to_numpy()
        if (code := likely_code(values)) is not None:
            written, found = repr(code).removesuffix(".0"), True
            table.source.warn(
                f"Reading {written} as a value of {name!r} ({np.sum(values == code):,} of "
                f'{len(values):,} cells), although it is a likely code for "missing". If it is '
                "one, set "
                + Option("missing", int(code) if written[1:].isdecimal() else code)
                + "."
            )
    return found


def warn_of_repeated_ids(table: Table, labels: pd.DataFrame, used: Collection[int]) -> None:
    """Mention a column, such as a date, that says the repeats are not of the same thing."""
    measured = labels.notna().any(axis=1).to_numpy()
    ids = labels.index[measured]
    if ids.is_unique:
        return
    repeats = int(ids.duplicated().sum())
    for column in (column for column in range(table.width) if column not in used):
        is_time = names.is_time(table.names[column]) or DATE.match(table.first_cell(column))
        if not is_time and table.is_numeric(column) and not table.is_whole(column):
            continue
        cells = table.cells(column)[measured]
        left = int(pd.MultiIndex.from_arrays([ids, cells]).duplicated().sum())
        # A column that is different on every row tells any rows apart, and so says nothing.
        if (left < repeats) if is_time else (left == 0 and 2 * len(set(cells)) <= len(cells)):
            remedy = ", or use fill-series (in Python, fill_series)" if is_time else ""
            table.source.warn(
                f"Ids repeat, such as {ids[ids.duplicated()][0]!r}, and {table.describe(column)} "
                "tells their rows apart. They are all taken as measurements of one value. If they "
                f"are not, keep one row for each id{remedy}."
            )
            return
