"""Telling a text table's header from the titles above it, and from the rows below."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

from graphrecover import names
from graphrecover.io.tables.geometry import SHAPE
from graphrecover.io.tables.numerals import is_missing, is_number

_MOST_TITLES = 30
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-%]|°.?|[a-zA-Zµ]{1,4}/\w{1,4}|[kcm]?m|[kmµ]?g|[kM]?[VW]|h?Pa|pp[mb]|p\.?u\.?|UTC"
    r"|(?i:deg\w*|units?|int(eger|\d\d)?|float\d*|double|real|numeric|str(ing)?|text)"
)


def find_units(rows: list[list[str]]) -> int | None:
    """The index of a row of units or types, such as '-, m, °C', between the header and the data."""
    for place in range(1, min(len(rows) - 1, _MOST_TITLES)):
        header, row, data = rows[place - 1 : place + 2]
        if any(map(is_number, row)):
            return None
        if len(header) == len(row) == len(data) and all(header[1:]) and any(map(is_number, data)):
            cells = [cell for cell in row if cell]
            units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
            beneath = [cell for cell, datum in zip(row, data, strict=True) if is_number(datum)]
            if (
                2 * units > len(cells)
                and not any(map(is_number, header))
                and not all(map(is_missing, beneath))
            ):
                return place
    return None


def find_ids(rows: list[list[str]], are_nodes: Callable[[list[str]], Any]) -> range | None:
    """The row with most ids above columns of numbers, and the rows of words that follow it."""
    width, numeric = _shape(rows)
    counts = []
    for row in rows[:_MOST_TITLES]:
        cells = [row[column] for column in numeric if column < len(row)]
        counts.append(len(set(compress(cells, are_nodes(cells)))))
        if len(row) == width and _mostly_numbers(cells):
            break
    top = end = counts.index(max(counts))
    is_data = bool(re.match(r"\d+[-/.:]\d", rows[top][0])) or (top > 0 and is_number(rows[top][0]))
    if counts[top] == 0 or is_data or len(rows[top]) != width:
        return None
    while (
        end + 2 < len(rows)
        and _is_wordy(rows[end + 1], numeric)
        and not (rows[end + 1][0][:1].isdigit())
    ):
        end += 1
    return range(top, end + 1)


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells in the later rows, and their columns of numbers."""
    tail = rows[len(rows) // 2 :]
    width = Counter(map(len, tail)).most_common(1)[0][0]
    cells = ([row[column] for row in tail if len(row) > column] for column in range(width))
    return width, list(compress(range(width), map(_mostly_numbers, cells)))


def find_top(rows: list[list[str]], header: bool | None, wanted: Sequence[str]) -> tuple[int, bool]:
    """The index of the table's first row below any titles, and whether it is a header."""
    width, numeric = _shape(rows)
    top = None
    for place, row in enumerate(rows[:_MOST_TITLES]):
        if _is_title(row, width, numeric):
            continue
        if header is not False and top is None and _precedes_header(rows[place:], numeric):
            continue
        if header is False:
            return place, False
        if _names_columns(row, wanted, numeric, is_first=top is None):
            return place, True
        if not _is_wordy(row, numeric) or _continues(rows[place:]):
            if numeric or top is not None:
                return (place, bool(header)) if top is None else (top, True)
            # With no numbers to go by, only a row of known names further down could matter.
            return _find_known_header(rows, place) or (place, bool(header))
        top = place
    return (0, bool(header)) if top is None else (top, True)


def _precedes_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row is a title such as 'Roads, 2020', which only what follows shows."""
    if len(rows) < 3 or is_number(rows[0][0]) or names.is_known_header(rows[0]):
        return False
    if _is_wordy(rows[0], numeric) or not _is_wordy(rows[1], numeric):
        return False
    return 0 in numeric or names.is_known_header(rows[1])


def _continues(rows: list[list[str]]) -> bool:
    """Whether the first row begins with an id like those below, as in n1, n2, n3."""
    shapes = {names.shape(row[0]) for row in rows[:3]}
    return len(rows) > 2 and len(shapes) == 1 and "0" in shapes.pop()


def _find_known_header(rows: list[list[str]], start: int) -> tuple[int, bool] | None:
    for place in range(start, min(len(rows), 10)):
        if names.end_columns(rows[place], certain=True):
            return place, True
    return None


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(is_number(cell) or bool(SHAPE.match(cell)) for cell in filled) > len(filled)


def _is_title(row: list[str], width: int, numeric: list[int]) -> bool:
    if width < 2 or is_number(row[0]) or not row[0]:
        return False
    if len(row) == width:
        # 'a,' may be an unlabelled node; a spreadsheet pads a title in the same way.
        return not any(row[1:]) and (0 in numeric or " " in row[0])
    if len(row) < width and names.end_columns(row, certain=True):
        return False
    if names.is_known_header(row) and len(row) > 1 and abs(len(row) - width) == 1:
        return False
    return not any(is_number(row[column]) for column in numeric if column < len(row)) and (
        len(row) < 2 or not all(row) or abs(len(row) - width) > 0
    )


def _names_columns(
    row: list[str], wanted: Sequence[str], numeric: list[int], *, is_first: bool
) -> bool:
    if not row[0] and len(row) > 1 and all(row[1:]) and (is_first or _is_wordy(row, numeric)):
        # A data frame's index has no name. Data whose first cell is empty is far less regular.
        counting = row[1:] == [str(column) for column in range(len(row) - 1)]
        if counting or len(set(row)) == len(row) > 2 or not is_number(row[1]):
            return True
    named = [name for name in wanted if not re.fullmatch(r"\d{1,3}", name)]
    if any(names.find_name(row, name) for name in named):
        return True
    if names.end_columns(row, certain=True):
        return True
    # 'id,2016,2017' is a header, but 'weight,height,3' is an edge in a graph of words.
    numbers = [cell for cell in row if is_number(cell)]
    if not numbers:
        labels = names.id_column(row) is not None and names.value_column(row) is not None
        places = names.coordinate_columns(row) is not None and names.is_known_header(row)
        return labels or places or (bool(numeric) and names.is_known_header(row))
    return names.id_column(row[:1]) == 0 and all(map(str.isdecimal, numbers))


def _is_wordy(row: list[str], numeric: list[int]) -> bool:
    """Whether a row has words wherever the rows below have numbers."""
    cells = [row[column] for column in numeric if column < len(row) and row[column]]
    return bool(cells) and not any(
        is_missing(cell)
        or SHAPE.match(cell)
        or re.match(r"(?i)[-+−(<>~$€£.,\s]*(\d[^_]*|inf|infinity)$|#.*[!?]", cell)
        for cell in cells
    )
