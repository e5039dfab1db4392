"""Finding a text table's separator, its header and its first row, from its first lines.

The header is a row of names: known ones, or words where the rows below have numbers. Of two such
rows, the second is the header if the first is plainly a title, and else is units or data.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from io import BytesIO
from itertools import compress, islice, pairwise, zip_longest
from statistics import mode
from typing import Any, NamedTuple

from graphrecover import names
from graphrecover.errors import InputError
from graphrecover.io.limits import check_cells
from graphrecover.io.options import Options
from graphrecover.io.source import Source, quoted
from graphrecover.io.tables.numerals import UNIT, is_amount, is_missing, is_number
from graphrecover.tables.points import SHAPE

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_RULE = re.compile(r" *[-=]{3,}(?:[ \t+|,;]+[-=]+)*\s*")  # under a header
_SAMPLE_LINES, _SAMPLE_BYTES = 200, 2**18
_LONGEST_CELL = 1000  # bytes; a quotation mark that is not closed by then is left to the parser
_MOST_TITLES = 30
_GAPS = ("", "-", "?", ".", "..")
_UNIT_OR_TYPE = re.compile(
    rf"{UNIT}|\(.*\)|\[.*\]|-|UTC|(?i:units?|int(eger|\d\d)?|float\d*|double|real|numeric|str(ing)?|text)"
)


class Line(NamedTuple):
    number: int
    offset: int
    text: str


class Layout(NamedTuple):
    separator: str
    header: list[str] | None
    start: Line  # the first that may be data
    rows: list[list[str]]  # a sample of the data
    comments: str


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without padding."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    """Whether a line is surely a comment. '#python' and '#12' may be ids, and '#' a name."""
    return bool(re.match(r"\s*(?:[#%](?![,;]?\w)|//\s|```)", line))


def find_layout(text: bytes, source: Source, options: Options) -> Layout:
    comments, lines = _first_lines(text)
    separator = options.delimiter
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([\t -~])"?\W*', lines[0].text)):
        separator, lines = separator or declared[1], lines[1:]
    separator = separator or _find_separator([line.text for line in lines])
    cells = {line: row for line in lines if any(row := split(line.text, separator))}
    if not cells:
        raise InputError("The table has no rows of data. Export it again.")
    widths = [len(row) for row in cells.values() if len(row) > 1] or [1]
    width = mode(widths[len(widths) // 2 :])
    lines = [line for line, row in cells.items() if len(row) == width or line.text[0] not in "#%"]
    rows = [cells[line] for line in lines]
    check_cells(1, max(map(len, rows)), len(text))

    if rule := next((n for n in range(1, len(rows[:30])) if _RULE.fullmatch(lines[n].text)), 0):
        del lines[rule], rows[rule]
        if separator == " " and len(set(map(len, rows[rule - 1 :]))) > 1:
            raise InputError(
                "This is a table with columns of fixed widths, whose cells hold spaces or are "
                "empty. Read it with pandas.read_fwf, and save it as CSV."
            )

    for place, (line, below) in enumerate(pairwise(lines[:30])):
        if _lacks_corner(line.text, below.text, separator):
            rows[place].insert(0, "")
            break
    # A code for "missing" is no word, and so no sign of a header.
    plain = [["NA" if cell in options.codes else cell for cell in row] for row in rows]
    head = _find_ids(plain, options.are_nodes) if options.header and options.are_nodes else None
    apart = [_stands_apart(line, below) for line, below in pairwise(lines)]
    head = head or _find_top(plain, apart, options)
    if head.stop == len(lines):
        raise InputError(
            "The table has a header and no rows of data. Export it again; or if that line is "
            "data, set " + options.named("header", False) + "."
        )
    top = lines[head.start].number
    source.notes["header"] = f"line {top}" if head else "none"
    if head.start:
        source.notes["skipped"] = f"the title above line {top}"
    for place in head[1:]:
        source.note(f"Skipping line {lines[place].number} as units.")

    above = [line.text.strip() for line in comments if line.number < top]
    header = rows[head.start] if head else None
    if header is None and above and options.header is None:
        header = _commented_header(above[-1], separator, rows[head.start], options.columns)
    elif header and re.match(r"[#%].", header[0]):
        header = [header[0][1:], *header[1:]]
    return Layout(separator, header, lines[head.stop], rows[head.stop :], "\n".join(above))


def _stands_apart(line: Line, below: Line) -> bool:
    """Whether a line is set off by a gap, or has a comma as a sentence does and a row does not."""
    return below.number > line.number + 1 or (", " in line.text and ", " not in below.text)


def _first_lines(text: bytes) -> tuple[list[Line], list[Line]]:
    """The first comments, and the first other lines."""
    comments: list[Line] = []
    lines: list[Line] = []
    offset = 0
    for number, content in enumerate(islice(BytesIO(text), 100_000), 1):
        line = Line(number, offset, content.decode().rstrip("\n"))
        if lines and _is_open(lines[-1].text) and b'"' in text[offset : offset + _LONGEST_CELL]:
            lines[-1] = lines[-1]._replace(text=f"{lines[-1].text} {line.text}")
        elif not content.isspace():
            (comments if is_comment(line.text) else lines).append(line)
        offset += len(content)
        if len(lines) == _SAMPLE_LINES or (lines[3:] and offset - lines[0].offset > _SAMPLE_BYTES):
            break
    return comments, lines


def _is_open(line: str) -> bool:
    """Whether a line ends inside a quoted cell, as where a spreadsheet wraps a name."""
    return line.count('"') % 2 == 1 and bool(re.search(r'(?:^|[,;\t|])"[^"]*$', line))


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    tables = {mark: [split(line, mark) for line in lines] for mark in SEPARATORS}
    widths = {mark: [len(row) for row in rows if len(row) > 1] for mark, rows in tables.items()}
    agreement = {mark: max(Counter(own).values(), default=0) for mark, own in widths.items()}
    mark = max("\t;|,", key=agreement.__getitem__)
    spaced = [cell for row in tables[" "][len(lines) // 2 :] for cell in row]
    if agreement[mark] == 0 or not spaced:
        return " "
    if mark != "\t" and any(cell[:1] == mark or cell[-1:] == mark for cell in spaced[-20:]):
        return mark  # 'a, b': the spaces only pad the true separator
    if all(map(is_number, spaced[-20:])) and agreement[" "] >= agreement[mark]:
        # '1 2 0,5' and '1\t2 3' have more cells than their comma or tab shows.
        return " " if len(tables[" "][-1]) > 1 and " " in lines[-1].strip() else mark
    # A title may agree with the rows on spaces by chance, but then every row has the mark.
    everywhere = all(mark in line for line in lines[len(lines) // 2 :])
    header_is_spaced = len(tables[" "][0]) == len(tables[" "][-1]) and is_number(spaced[-1])
    is_spaced = agreement[" "] > agreement[mark] and (header_is_spaced or not everywhere)
    return " " if is_spaced else mark


def _commented_header(
    comment: str, separator: str, row: list[str], wanted: Sequence[str]
) -> list[str] | None:
    """The names in a last comment such as '# source target time', as numpy.savetxt writes."""
    cells = split(comment.lstrip("#% \t"), separator)
    known = bool(names.end_columns(cells) or names.coordinate_columns(cells))
    known = known or names.id_column(cells) == 0
    asked = any(names.find_name(cells, name) for name in wanted if not name.isdecimal())
    return cells if len(cells) == len(row) and (known or asked) else None


def _lacks_corner(header: str, row: str, separator: str) -> bool:
    """Whether this is R's write.table, which quotes row names and puts no cell above them."""
    if not header[0] == row[0] == '"' or separator == "," or row[-1] == separator:
        return False
    width = len(split(row, separator))
    return len(split(header, separator)) + 1 == width > 2


def _find_top(rows: list[list[str]], apart: list[bool], options: Options) -> range:
    """The header and its rows of units; if there is none, an empty range where the data begin.

    `apart` says which rows are set apart from the next, as titles are.
    """
    width, numeric = _shape(rows)
    places = [at for at, row in enumerate(rows[:_MOST_TITLES]) if _spans(row, width)] or [0]
    # Known names mark the header if it is near the top, or follows a preface.
    starts = [at for at in places if at in places[:2] or _ends_preface(rows, at, apart, numeric)]
    named = next((at for at in starts if _is_named(rows[at], options.columns, numeric)), None)
    if options.header is False:
        top = places[0]
    elif named is not None:
        top = named
    else:
        top = _below_titles(rows, places, apart, numeric, options)
    is_header = top == named or _has_names(rows[top:], numeric) or _heads_index(rows[top])
    if not (is_header if options.header is None else options.header):
        cut = (at for at in range(top) if _is_cut(rows[at:], width, numeric))
        start = next(cut, top)
        return range(start, start)
    end = top + 1
    while end + 1 < len(rows) and _is_units(rows[end], numeric):
        end += 1
    return range(top, end)


def _find_ids(rows: list[list[str]], are_nodes: Callable[[list[str]], Any]) -> range | None:
    """The row with most ids above columns of numbers, and the rows of words that follow it."""
    width, numeric = _shape(rows)
    counts = []
    for row in rows[:_MOST_TITLES]:
        cells = _above(row, numeric)
        counts.append(len(set(compress(cells, are_nodes(cells)))))
        if len(row) == width and _mostly_numbers(cells):
            break
    top = end = counts.index(max(counts))
    is_data = bool(re.match(r"\d+[-/.:]\d", rows[top][0])) or (top > 0 and is_number(rows[top][0]))
    if counts[top] == 0 or is_data or len(rows[top]) != width:
        return None
    for row in rows[top + 1 : -1]:
        if not _is_wordy(row, numeric) or row[0][:1].isdigit():
            break
        end += 1
    return range(top, end + 1)


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of cells in the later rows, and their columns of numbers."""
    tail = rows[len(rows) // 2 :]
    width = mode(map(len, tail))
    cells = ([row[column] for row in tail if len(row) > column] for column in range(width))
    return width, list(compress(range(width), map(_mostly_numbers, cells)))


def _ends_preface(rows: list[list[str]], top: int, apart: list[bool], numeric: list[int]) -> bool:
    """Whether the rows above `top` are a block of remarks, and no table of their own."""
    data = (_has_numbers(row, numeric) for row in rows[:top])
    return apart[top - 1] and 2 * sum(data) <= top <= len(rows) - top + 1


def _below_titles(
    rows: list[list[str]],
    places: list[int],
    apart: list[bool],
    numeric: list[int],
    options: Options,
) -> int:
    """The first of `places` that is no title. A title has a row of names below it."""
    for top, below in pairwise(places):
        first, second = rows[top], rows[below]
        if _may_be_data(first, numeric) or not _has_names(rows[below:], numeric):
            return top
        if _heads_index(first) and not apart[top]:
            return top
        if _filled(first) < _filled(second) or (apart[top] and _heads_index(second)):
            continue
        if _is_units(second, numeric):
            return top
        has_one_word = len(set(_above(second, numeric))) == 1
        if has_one_word and not apart[top] and not names.is_known_header(second):
            if options.header:
                return top
            remedy = "if the second is data, set " + options.named("header", True) + "."
            raise InputError(
                f"Either {quoted(', '.join(first))} or {quoted(', '.join(second))} could be the "
                "header. If the first is a title, remove it; " + remedy
            )
    return places[-1]


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(is_amount(cell) or bool(SHAPE.match(cell)) for cell in filled) > len(filled)


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _spans(row: list[str], width: int) -> bool:
    """Whether a row reaches across the table. A title does not, even if a spreadsheet pads it."""
    if width < 2 or is_number(row[0]):
        return True
    if len(row) == width:
        return _filled(row) > 1 or (width == 2 and (not row[0] or names.id_column(row) == 0))
    lacks_names = len(row) < width and names.end_columns(row, certain=True) is not None
    is_nearly = len(row) > 1 and abs(len(row) - width) == 1
    return lacks_names or (is_nearly and names.is_known_header(row))


def _is_cut(rows: list[list[str]], width: int, numeric: list[int]) -> bool:
    """Whether a first row that does not span the table is data with cells too few or too many."""
    row, *below = rows
    if len(row) < 2 or not _may_be_data(row, numeric):
        return False
    if len(row) == width:  # 'a,' is a node with no label
        return " " not in "".join(row)
    shares_id = len(row) < width and any({*row} & {*other} - {""} for other in below)
    return shares_id or _has_numbers(row, numeric)


def _has_numbers(row: list[str], numeric: list[int]) -> bool:
    return any(map(is_number, _above(row, numeric)))


def _above(row: list[str], numeric: list[int]) -> list[str]:
    """A row's cells in the columns of numbers."""
    return [row[column] for column in numeric if column < len(row)]


def _may_be_data(row: list[str], numeric: list[int]) -> bool:
    return not any(map(_is_word, _above(row, numeric)))


def _is_named(row: list[str], wanted: Sequence[str], numeric: list[int]) -> bool:
    """Whether a row has names that were asked for, or that only a header has."""
    named = [name for name in wanted if not re.fullmatch(r"\d{1,3}", name)]
    if any(names.find_name(row, name) for name in named) or names.end_columns(row, certain=True):
        return True
    # 'id,2016,2017' is a header, but 'weight,height,3' is an edge in a graph of words.
    if numbers := [cell for cell in row if is_number(cell)]:
        return names.id_column(row[:1]) == 0 and all(map(str.isdecimal, numbers))
    labels = names.id_column(row) is not None and names.value_column(row) is not None
    has_numbers = bool(numeric) or names.coordinate_columns(row) is not None
    return labels or (has_numbers and names.is_known_header(row))


def _heads_index(row: list[str]) -> bool:
    """Whether only the first column has no name, as a data frame's index has none."""
    if row[0] or len(row) < 2 or not all(row[1:]):
        return False
    counting = row[1:] == [str(column) for column in range(len(row) - 1)]
    return counting or len(set(row)) == len(row) > 2 or not is_number(row[1])


def _has_names(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row has words above numbers, which are no codes for a missing value."""
    row, *below = rows
    if not _is_wordy(row, numeric):
        return False
    shapes = {names.shape(other[0]) for other in rows[:3]}
    continues = len(rows) > 2 and len(shapes) == 1 and "0" in shapes.pop()  # n1, n2, n3
    others = [_above(other, numeric) for other in below if other[0] != row[0]]
    columns = zip_longest(_above(row, numeric), *others, fillvalue="")
    are_codes = all(cell in (*_GAPS, *rest) for cell, *rest in columns)
    return not continues and not are_codes


def _is_units(row: list[str], numeric: list[int]) -> bool:
    """Whether a row is mostly units, as is 'code, m, °C'; or has no id, as in '-, knots'."""
    if any(map(is_amount, row)) or all(map(is_missing, _above(row, numeric))):
        return False
    words = {at for at, cell in enumerate(row) if cell and not _UNIT_OR_TYPE.fullmatch(cell)}
    return 2 * len(words) < _filled(row) or (words <= set(numeric) and len(words) < len(row))


def _is_wordy(row: list[str], numeric: list[int]) -> bool:
    """Whether a row has words wherever the rows below have numbers."""
    cells = [cell for cell in _above(row, numeric) if cell]
    return bool(cells) and all(map(_is_word, cells))


def _is_word(cell: str) -> bool:
    """Whether a cell is no number, not even a faulty one such as '<5' or '#DIV/0!'."""
    faulty = r"(?i)[-+−(<>~$€£.,\s]*(\d[^_]*|inf|infinity)$|#.*[!?]"
    return not (is_missing(cell) or SHAPE.match(cell) or re.match(faulty, cell))
