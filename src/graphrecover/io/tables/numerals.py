"""Numbers as people write them: with a decimal point or comma, and perhaps grouped thousands."""

import re
from collections.abc import Collection, Iterable
from itertools import product

import numpy as np
import pandas as pd

from graphrecover.arrays import Floats, Ids, Mask

_MISSING = frozenset(
    "".join(letters)
    for word in ("", "na", "n/a", "#n/a", "<na>", "nan", "null")
    for letters in product(*zip(word, word.upper(), strict=True))
)
_SPACES = " \u00a0\u202f\u2009'’"


def _grammar(decimal: str, group: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_EITHER = re.compile(f"{_NUMBER['.']}|{_NUMBER[',']}")
UNIT = (
    r"[%‰]|° ?[CF]?|[a-zA-Zµμ]{1,4}/\w{1,4}|(?:[kcmµμ]?m|ft|in|mi)[.²³23]?|[kmµμ]?g|[kM]?(?:V|Wh?)"
    r"|[hkM]?Pa|m?bar|pp[mb]|[km]ph|p\.?u\.?|(?i:deg\w*|feet|inch(?:es)?|miles?|met(?:er|re)s?)"
)
SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_CURRENCY = "[$€£¥]"
# A number with its unit, as in '3333 ft.' or '$1,250'.
_AMOUNT = re.compile(rf"({_CURRENCY}?)\s?({_EITHER.pattern})\s?({UNIT}|{_CURRENCY}|)")
_BOTH = r"[-+−]?[1-9]\d{0,2}[.,]\d{3}"
# A line that is a number with one mark, and not with the other.
_ONLY = {
    mark: re.compile(rf"^(?!{_NUMBER[other]}$){_NUMBER[mark]}$", re.MULTILINE)
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or a spelling of NA."""
    return cell in _MISSING


def missing(cells: Ids, codes: Collection[str] = ()) -> Mask:
    """`is_missing` for a whole column, in which the user's `codes` are gaps too."""
    return np.asarray(pd.Series(cells, dtype=object).isin({*_MISSING, *map(str.strip, codes)}))


def equal_to(values: Floats, codes: Collection[str]) -> Mask:
    """Which values are one of the `codes` that are numbers, also if stored in single precision."""
    numbers = parse(np.array([code.strip() for code in codes], object), ".")[0]
    with np.errstate(over="ignore"):
        return np.isin(values, [*numbers, *numbers.astype(np.float32)]) & np.isfinite(values)


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_EITHER.fullmatch(cell))


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit."""
    return bool(_AMOUNT.fullmatch(cell))


def split_units(cells: Ids) -> tuple[Ids, dict[str, int]]:
    """The cells without their units, and the first row of each unit; '' is a bare number's."""
    parts = pd.Series(cells, dtype=object).str.extract(rf"^{_AMOUNT.pattern}$")
    units = (parts[0] + parts[2]).str.removesuffix(".").dropna().drop_duplicates()
    bare = np.where(parts[1].isna(), cells, parts[1].to_numpy(object))
    return bare, dict(zip(units, units.index, strict=True))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that allows only one."""
    lines = "\n".join(cells)
    if "," not in lines and "." not in lines:
        return None
    proofs = {found.start(): mark for mark in _ONLY if (found := _proof(mark, lines))}
    return proofs[min(proofs)] if proofs else None


def _proof(mark: str, lines: str) -> re.Match[str] | None:
    # Without a comma, only '1.234.567' can prove one, and this search for it is much quicker.
    if mark == "," and "," not in lines and not re.search(r"\.\d{3}\.", lines):
        return None
    return _ONLY[mark].search(lines)


def first_grouped(cells: Ids) -> int | None:
    """The first row with a number such as 1,234, which means one thing with each mark."""
    found = re.search(rf"^{_BOTH}$", "\n".join(cells), re.MULTILINE)
    return int(np.argmax(cells == found[0])) if found and found[0] in cells else None


def parse(cells: Ids, decimal: str) -> tuple[Floats, Mask]:
    """The values, NaN where a cell is missing, and which cells are neither that nor a number."""
    values, faulty = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    filled = ~missing(cells)
    text = cells[filled]
    if decimal == "." and not re.search(r"[^-+.\deE]", "".join(text)):
        try:
            values[filled] = text.astype(np.float64)
            return values, faulty
        except ValueError:
            pass  # the slower way below finds the cell
    column = pd.Series(text, dtype=object)
    valid = column.str.fullmatch(_NUMBER[decimal]).to_numpy(bool)
    plain = dict.fromkeys(_SPACES + ".,", "") | {decimal: ".", "−": "-"}
    rows = np.flatnonzero(filled)
    values[rows[valid]] = column[valid].str.translate(str.maketrans(plain)).to_numpy(np.float64)
    faulty[rows[~valid]] = True
    return values, faulty
