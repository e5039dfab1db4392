"""Numbers such as −9999, which stand for "missing" in many data sets."""

from typing import Any

import numpy as np

from graphrecover.arrays import Floats, is_pandas
from graphrecover.errors import warn
from graphrecover.graph.ids import Ids, some

MENTIONED = "graphrecover.code"  # in the `attrs` of labels whose file's reader has warned of one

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
_LEAST_IN_ARRAY = 999  # arrays have NaN for their gaps, so a code that is this short is rare there


def likely_code(values: Floats) -> float | None:
    """A usual code among `values`, if it lies far from all the others."""
    values = values[~np.isnan(values)]
    is_code = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
    others = values[~is_code]
    if not others.size or np.abs(others).max() >= _HUGE / 1e3:
        return None
    codes, counts = np.unique(values[is_code], return_counts=True)
    apart = (
        c for c, n in zip(codes, counts, strict=True) if _stands_apart(c, others, recurs=n > 1)
    )
    return next(map(float, apart), None)


def warn_of_codes(given: Any, values: Floats, ids: Ids, what: str) -> None:
    """`values` are the numbers that were `given`, with a row for each of `ids`."""
    if is_pandas(given) and MENTIONED in given.attrs:
        return
    columns = values.reshape(len(values), -1).T
    for column in columns[(np.abs(columns) >= _LEAST_IN_ARRAY).any(axis=1)]:
        if (code := likely_code(column)) is not None and abs(code) >= _LEAST_IN_ARRAY:
            warn(
                f"The {what} {some(ids[column == code])} have the value {code:.10g}, which is a "
                'likely code for "missing". If it is one, put NaN in its place.'
            )
            return


def _stands_apart(code: float, others: Floats, *, recurs: bool) -> bool:
    low, high = float(others.min()), float(others.max())
    gap = max(low - code, code - high)
    if code < 0 <= low:
        return code <= -999 or gap > high - low or len(others) > 100
    if code <= -999 or (code >= 9999 and recurs):
        return gap > high - low
    return gap > _GAP * (high - low) and (abs(code) >= 999 or len(np.unique(others)) > 2)
