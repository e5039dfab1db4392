"""Finding a text table's separator, its header and its first row, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import islice

from graphrecover import names
from graphrecover.errors import InputError
from graphrecover.io.limits import check_cells
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.tables.header import find_ids, find_top, find_units
from graphrecover.io.tables.numerals import is_number
from graphrecover.io.text import quoted

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "spaces"}
_RULE = re.compile(r" *[-=]{3,}(?:[ \t+|]+[-=]+)*\s*")  # under a header
_SAMPLE_LINES, _SAMPLE_BYTES = 200, 2**18


@dataclass(frozen=True)
class Line:
    """One line of the file."""

    number: int
    offset: int
    text: str


@dataclass(frozen=True)
class Layout:
    """How a text table is laid out."""

    separator: str
    header: list[str] | None
    start: Line  # the first row of data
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
    """Whether a line is a comment. '#python' is not, since hashtags are ids."""
    return bool(re.match(r"\s*(?:[#%](?![^\W\d])|//\s|```)", line))


def warn_of_comments(comments: list[Line], separator: str, width: int, source: Source) -> None:
    """Mention those such as '#1,5', which could be rows."""
    doubtful = [
        line
        for line in comments
        if re.match(r"\s*[#%][^#%\s]", line.text) and len(split(line.text, separator)) == width
    ]
    if doubtful:
        source.warn(
            f"Skipping line {doubtful[0].number}, {quoted(doubtful[0].text)}, as a comment "
            f"({len(doubtful):,} such in all). If it is a row, put its first cell in double quotes."
        )


def find_layout(text: bytes, source: Source, options: Options, wanted: Sequence[str]) -> Layout:
    """The layout of `text`, as far as `options` leave it open."""
    comments, lines = _first_lines(text)
    separator = options.delimiter
    if lines and (declared := re.fullmatch(r'(?i)"?sep=([\t -~])"?\W*', lines[0].text)):
        separator, lines = separator or declared[1], lines[1:]
    separator = separator or _find_separator([line.text for line in lines])
    lines = [line for line in lines if any(split(line.text, separator))]
    if not lines:
        raise InputError("The table has no rows of data. Export it again.")
    rows = [split(line.text, separator) for line in lines]
    check_cells(1, max(map(len, rows)), len(text))

    if rule := next((n for n in range(1, len(rows[:30])) if _RULE.fullmatch(lines[n].text)), 0):
        del lines[rule], rows[rule]
        if separator == " " and len(set(map(len, rows[rule - 1 :]))) > 1:
            raise InputError(
                "This is a table with columns of fixed widths, whose cells hold spaces or are "
                "empty. Read it with pandas.read_fwf, and save it as CSV."
            )

    # A code for "missing" is no word, and so no sign of a header.
    plain = [["NA" if cell in options.codes else cell for cell in row] for row in rows]
    head = find_ids(plain, options.are_nodes) if options.header and options.are_nodes else None
    units = None if head or options.header is False else find_units(rows)
    for unit in reversed(head[1:] if head else [units] if units else []):
        source.warn(f"Skipping line {lines[unit].number}, {quoted(lines[unit].text)}, as units.")
        del lines[unit], rows[unit], plain[unit]
    top, has_header = (head[0], True) if head else find_top(plain, options.header, wanted)
    above = [line for line in comments if line.number < lines[top].number]
    header = rows[top] if has_header else None
    if header is None and above and options.header is None:
        header = _commented_header(above[-1].text, separator, rows[top], wanted)
    elif header and re.match(r"[#%]", header[0]) and len(header[0]) > 1:
        header = [header[0][1:], *header[1:]]
    _note_top(source, lines, rows, top, has_header)

    first = top + has_header
    if first == len(lines):
        raise InputError(
            "The table has a header and no rows of data. Export it again; or if that line is "
            "data, set " + options.named("header", False) + "."
        )
    if header and _has_row_names(lines[top].text, lines[first].text, separator):
        header = ["", *header]
    below = lines[top].number if has_header else above[-1].number if header else 0
    skipped = [line for line in comments if below < line.number < lines[first].number]
    warn_of_comments(skipped, separator, len(rows[first]), source)
    preamble = "\n".join(line.text.strip() for line in above)
    return Layout(separator, header, lines[first], rows[first:], preamble)


def _lines(text: bytes) -> Iterator[Line]:
    offset = 0
    for number, line in enumerate(BytesIO(text), 1):
        if not line.isspace():
            yield Line(number, offset, line.decode().rstrip("\n"))
        offset += len(line)


def _first_lines(text: bytes) -> tuple[list[Line], list[Line]]:
    """The first comments, and the first other lines."""
    comments: list[Line] = []
    lines: list[Line] = []
    for line in islice(_lines(text), 100_000):
        (comments if is_comment(line.text) else lines).append(line)
        if len(lines) > 3 and line.offset - lines[0].offset > _SAMPLE_BYTES:
            break
        if len(lines) == _SAMPLE_LINES:
            break
    return comments, lines


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    tables = {mark: [split(line, mark) for line in lines] for mark in SEPARATORS}
    agreement = {mark: _agreement(rows) for mark, rows in tables.items()}
    mark = max("\t;|,", key=agreement.__getitem__)
    spaced = [cell for row in tables[" "] for cell in row]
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
    return (
        " " if agreement[" "] > agreement[mark] and (header_is_spaced or not everywhere) else mark
    )


def _agreement(rows: list[list[str]]) -> int:
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


def _commented_header(
    comment: str, separator: str, row: list[str], wanted: Sequence[str]
) -> list[str] | None:
    """The names in a last comment such as '# source target time', as numpy.savetxt writes."""
    cells = split(comment.lstrip("#% \t"), separator)
    known = bool(names.end_columns(cells) or names.coordinate_columns(cells))
    known = known or names.id_column(cells) == 0
    asked = any(names.find_name(cells, name) for name in wanted if not name.isdecimal())
    return cells if len(cells) == len(row) and (known or asked) else None


def _has_row_names(header: str, row: str, separator: str) -> bool:
    """Whether this is R's write.table, which quotes row names and puts no cell above them."""
    shorter = len(split(header, separator)) + 1 == len(split(row, separator))
    return shorter and header[0] == row[0] == '"' and separator != "," and row[-1] != separator


def _note_top(
    source: Source, lines: list[Line], rows: list[list[str]], top: int, has_header: bool
) -> None:
    source.notes["header"] = f"line {lines[top].number}" if has_header else "none"
    if top == 0:
        return
    source.notes["skipped"] = f"the title above line {lines[top].number}"
    touching = lines[top - 1].number + 1 == lines[top].number
    could_be_data = touching and len(rows[top - 1]) == len(rows[top]) and all(rows[top - 1])
    if could_be_data or (not has_header and touching and not lines[top - 1].text.startswith("#")):
        source.warn(
            f"Skipping what is above line {lines[top].number} as a title: "
            f"{quoted(lines[top - 1].text)}. If it is data, correct it."
            + " If it is the header, correct the words below it, where numbers belong."
            * has_header
        )
