"""Labels that can be read, but may well not mean what they seem to."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats
from graphrecover.errors import Option
from graphrecover.io.tables.table import Table

_NINES = [float("9" * digits + end) for digits in range(2, 10) for end in ("", ".9", ".99")]
_OTHER_CODES = [-int(digit * count) for digit in "5678" for count in (3, 4, 5)]  # -777, -8888
_CODES = [
    *_NINES,
    *(-code for code in _NINES),
    *_OTHER_CODES,
    -32768,
    -32767,
    32767,
    65535,
    -(2**31),
]
_HUGE = 1e20  # netCDF and GDAL fill their gaps with numbers from here up
# A code stands this many times the other values' range away from them. 99 may be a true outlier.
_GAP = 5
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\d{4}-\d\d$|\d{1,2}:\d\d")


def warn_of_missing_codes(table: Table, columns: pd.DataFrame) -> None:
    """Mention a value such as −9999 that lies far from all the others."""
    for name, column in columns.items():
        values = column.dropna().to_numpy()
        is_code = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
        others = values[~is_code]
        if not others.size or np.abs(others).max() >= _HUGE / 1e3:
            continue
        for code in np.unique(values[is_code]).tolist():
            if _stands_apart(code, others, recurs=np.sum(values == code) > 1):
                written = repr(code).removesuffix(".0")
                table.source.warn(
                    f"Reading {written} as a value of {name!r} ({np.sum(values == code):,} of "
                    f'{len(values):,} cells), although it is a likely code for "missing". If it is '
                    "one, set "
                    + Option("missing", int(code) if abs(code) < _HUGE and code % 1 == 0 else code)
                    + "."
                )
                break


def _stands_apart(code: float, others: Floats, *, recurs: bool) -> bool:
    low, high = float(others.min()), float(others.max())
    gap = max(low - code, code - high)
    if code < 0 <= low:
        return code <= -999 or gap > high - low or len(others) > 100
    if code <= -999 or (code >= 9999 and recurs):
        return gap > high - low
    return gap > _GAP * (high - low) and (abs(code) >= 999 or len(np.unique(others)) > 2)


def warn_of_repeated_ids(table: Table, labels: pd.DataFrame, used: Collection[int]) -> None:
    """Mention a column, such as a date, that says the repeats are not of the same thing."""
    measured = labels.notna().any(axis=1).to_numpy()
    ids = labels.index[measured]
    if ids.is_unique:
        return
    repeats = int(ids.duplicated().sum())
    for column in (column for column in range(table.width) if column not in used):
        is_time = names.is_time(table.names[column]) or _DATE.match(table.first_cell(column))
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
