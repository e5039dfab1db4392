"""CSV, TSV and space-separated text, parsed by pandas once the layout is known."""

import re
from dataclasses import replace
from functools import cache, partial
from io import BytesIO
from itertools import chain
from statistics import mode
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from graphrecover.arrays import Ids
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option
from graphrecover.io.limits import check_cells
from graphrecover.io.options import Options
from graphrecover.io.source import Source, line_at, quoted
from graphrecover.io.tables.layout import SEPARATORS, Layout, find_layout, is_comment, split
from graphrecover.io.tables.numerals import SPREADSHEET_ERROR, is_number, proven_mark
from graphrecover.io.tables.plain import plain_columns
from graphrecover.io.tables.table import Table

_PLAIN_NUMBER = re.compile(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WIDEST_PLAIN = 16
_CHUNK_CELLS = 2**19  # what pandas itself parses at a time
# networkx writes the nodes of a grid as (0, 1), with no quotation marks.
_TUPLE_ENDS = re.compile(rb"(?:#.*+\n)*+\([^()\n]*,[^()\n]*\)([ ,;\t])\([^()\n]*\)")
_BLOCK = 2**18  # bytes are scanned in blocks that stay in the processor's cache
_FEW = 3  # more rows than this that begin with # are not put out of use one by one


def read_delimited(source: Source, options: Options) -> Table:
    text = _without_networkx_braces(source.text)
    if tuples := _TUPLE_ENDS.match(text):
        text = re.sub(rb"\([^()\n]*\)", rb'"\g<0>"', text)
        options = replace(options, separator=options.separator or tuples[1].decode())
    if b"#" in text and b" # " in text:  # a comment after a line of numbers
        text = re.sub(rb"(?m)^([-+\d.eE \t,;]++)(?<=[\d ] )# .*", rb"\1", text)
    return read_text(text, source, options)


def read_text(text: bytes, source: Source, options: Options) -> Table:
    """The table in `text`, which is the file's or was made from it."""
    layout = find_layout(text, source, options)
    source.notes["separator"] = SEPARATORS.get(layout.separator, layout.separator)
    grid = _Grid(body := _Body(text, layout, source), layout, options)
    columns = grid.typed_columns()

    header, width = layout.header, len(columns)
    if header is not None:
        header = (header + [""] * width)[:width]
    # A separator at the end of each line makes a column with neither name nor content.
    while width > 1 and not (header and header[width - 1]) and _is_blank(columns[width - 1]).all():
        width -= 1
    grid.check_widths(columns[:width])
    return Table(
        source,
        options,
        header and header[:width],
        columns[:width],
        grid.where,
        lambda column: grid.text[column],
        exact_integers=not (any(one.dtype == np.int64 for one in columns) and body.pads_numbers()),
        separator=layout.separator,
        decimal=proven_mark(chain.from_iterable(layout.rows)),
        comments=layout.comments,
    )


class _Body:
    """The rows in `text` from `start` on, with the way back to the file's line numbers."""

    def __init__(self, text: bytes, layout: Layout, source: Source) -> None:
        self._first_line = layout.start.number
        self._removed: list[int] = []  # for each line taken out, the lines kept before it
        self.text, self.start = text, layout.start.offset
        self.size = len(text) - self.start
        self.n_lines, untidy = self._survey(layout.separator)
        if untidy or layout.start.text.lstrip()[0] in "#%":
            self._remove_comments_and_blanks(layout, source)

    def file(self) -> Any:
        """The rows with no copy, for pandas, which would decode a BytesIO only to encode it."""
        stream = BytesIO(self.text)
        stream.seek(self.start)
        return SimpleNamespace(read=stream.read, __iter__=stream.__iter__)

    def holds(self, mark: bytes) -> bool:
        return self.text.find(mark, self.start) >= 0

    def line_number(self, line: int) -> int:
        """The file's number for one of the rows' lines, counted from 0."""
        return self._first_line + line + int(np.searchsorted(self._removed, line, "right"))

    def pads_numbers(self) -> bool:
        """Whether any integer may be written as '007', '+7' or '-0'. A false alarm costs time."""
        content = np.frombuffer(self.text, np.uint8, offset=self.start)
        if self.holds(b"+") or re.match(rb"-0|0\d", content[:2].tobytes()):
            return True
        for start in range(0, len(content), _BLOCK):
            block = np.append(content[start : start + _BLOCK + 2], np.uint8(0))
            before, zero, after = block[:-2], block[1:-1] == ord("0"), block[2:]
            opens = (before - np.uint8(ord("0")) > 9) & (before != ord("."))
            if (zero & (opens & (after - np.uint8(ord("0")) < 10) | (before == ord("-")))).any():
                return True
        return False

    def _survey(self, separator: str) -> tuple[int, bool]:
        """The number of lines, and whether any begins as a comment or a blank row could."""
        content = np.frombuffer(self.text, np.uint8, offset=self.start)
        lines, untidy = 1, False
        for start in range(0, len(content), _BLOCK):
            block = content[start : start + _BLOCK + 1]
            breaks, following = block[:-1] == ord("\n"), block[1:]
            lines += int(np.count_nonzero(breaks))
            marks = (following < ord("0")) | (following == ord(separator)) | (following == ord("`"))
            untidy = untidy or bool((breaks & marks).any())
        return lines, untidy

    def _remove_comments_and_blanks(self, layout: Layout, source: Source) -> None:
        """A line such as '#a,5' stays if it is as wide as a row, unless the ids are numbers."""
        text = b"\n" + self.text[self.start :].removesuffix(b"\n") + b"\n"
        blank = rb'(?:[ \t%s]|"")*+' % re.escape(layout.separator.encode())
        width = mode(map(len, layout.rows))
        numbered = 2 * sum(row[0].isdecimal() for row in layout.rows) >= len(layout.rows)
        pieces, marked = [], []
        position = scanned = lines = quotes = 0
        for found in re.finditer(rb"\n(?:%s|[ \t]*+((?:[#%%]|// |```).*+))(?=\n)" % blank, text):
            lines += text.count(b"\n", scanned, found.start())
            quotes += text.count(b'"', max(scanned, position), found.start())
            scanned, line = found.start(), (found[1] or b"#").decode()
            if quotes % 2 and _is_inside_quotes(text, found.start(), layout.separator):
                continue
            if not is_comment(line) and len(cells := split(line, layout.separator)) == width:
                if SPREADSHEET_ERROR.fullmatch(cells[0]):
                    continue
                marked.append((self._first_line + lines, cells))
                if not numbered:
                    continue
            self._removed.append(lines - len(self._removed))
            pieces.append(text[position : found.start()])
            position = found.end()
        self.text, self.start = b"".join([*pieces, text[position:]]), 1
        if self.text.isspace():
            raise InputError("The table has only comments below its header. Export it again.")
        if marked and numbered:
            source.note(f"Skipping line {marked[0][0]}, and any like it, as a comment.")
        elif len(marked) <= _FEW:
            for number, cells in marked:
                _check_marked_row(cells, number, text, layout.separator)


class _Grid:
    """The cells of the body: as numbers where that is safe, and as text on demand."""

    def __init__(self, body: _Body, layout: Layout, options: Options) -> None:
        self._body, self._layout = body, layout
        self._remedy = "set " + options.named("separator")
        self._width = max(len(row) for row in [layout.header or [], *layout.rows])
        check_cells(body.n_lines, self._width, body.size)

    def typed_columns(self) -> list[Any]:
        rows = self._layout.rows
        numeric = {
            column
            for column in range(self._width)
            if all(len(row) > column and _PLAIN_NUMBER.fullmatch(row[column]) for row in rows)
        }
        if (columns := self._plain(numeric)) is not None:
            return columns
        columns = self._parse(numeric) if numeric else self.text
        return [
            cells if column not in numeric or _are_numbers(cells) else self.text[column]
            for column, cells in enumerate(columns)
        ]

    def _plain(self, numeric: set[int]) -> list[Any] | None:
        """The columns of a narrow, regular table with text. Only its numbers are left to pandas."""
        text = set(range(self._width)) - numeric
        if not text or not 2 <= self._width <= _WIDEST_PLAIN:
            return None
        body, separator = self._body, self._layout.separator
        columns = plain_columns(body.text, body.start, separator, self._width, text)
        if columns is not None and numeric:
            parsed = self._parse(numeric, only=sorted(numeric))
            if len(parsed) != len(numeric) or not all(map(_are_numbers, parsed)):
                return None
            columns.update(zip(sorted(numeric), parsed, strict=True))
        return None if columns is None else [columns[column] for column in range(self._width)]

    def where(self, row: int) -> str:
        breaks = 0
        if self._body.holds(b'"'):
            breaks = sum("".join(cells[:row]).count("\n") for cells in self.text)
        return f"line {self._body.line_number(row + breaks)}"

    def check_widths(self, columns: list[Any]) -> None:
        """Refuse rows whose cells may have slipped into the wrong columns."""
        named = len(self._layout.header or columns)
        for cells in columns[named:]:
            if (filled := ~_is_blank(cells)).any():
                raise self._too_wide(self.where(int(np.argmax(filled))))
        if self._layout.separator == " " and (short := _is_blank(columns[-1])).any():
            as_lists = Option("format", "adjlist")
            raise InputError(
                f"There are fewer than {len(columns)} cells on {self.where(int(np.argmax(short)))},"
                " unlike other lines. Fill them in (NA for no label), or " + self._remedy + "; or "
                "if each line lists a node and its neighbours, set " + as_lists + "."
            )
        if self._layout.header is None and self._layout.separator == ",":
            widths = [len(row) for row in self._layout.rows]
            if not self._body.holds(b'"') and min(widths) < len(columns) and len(columns) > 2:
                raise self._too_wide(self.where(widths.index(max(widths))))

    @cached_property
    def text(self) -> list[Ids]:
        return self._parse(set())

    def _parse(self, numeric: set[int], only: list[int] | None = None) -> list[Any]:
        read = partial(
            pd.read_csv,
            sep=r"\s+" if self._layout.separator == " " else self._layout.separator,
            header=None,
            na_filter=False,
            skipinitialspace=self._body.holds(b" "),  # it takes a slower parser
            skip_blank_lines=False,
        )
        try:
            # pandas would cut a first row that is too long, and would warn where it joins chunks.
            if self._body.holds(b'"') and read(self._body.file(), nrows=1).shape[1] > self._width:
                raise self._too_wide(f"line {self._body.line_number(0)}")
            with read(
                self._body.file(),
                names=range(self._width),
                usecols=only,
                index_col=False,
                dtype={c: object for c in range(self._width) if c not in numeric},
                low_memory=False,
                chunksize=_CHUNK_CELLS // self._width,
                **_exact_floats(),
            ) as frames:
                chunks = [[frame[column].to_numpy() for column in frame] for frame in frames]
        except pd.errors.ParserError as error:
            raise self._explain(str(error)) from None
        except OverflowError:
            return self.text
        return [
            np.concatenate(parts, dtype=None if all(map(_are_numbers, parts)) else object)
            for parts in zip(*chunks, strict=True)
        ]

    def _explain(self, message: str) -> InputError:
        if wide := re.search(r"fields in line (\d+)", message):
            return self._too_wide(f"line {self._body.line_number(int(wide[1]) - 1)}")
        if unclosed := re.search(r"inside string starting at row (\d+)", message):
            return InputError(
                f"A quotation mark on line {self._body.line_number(int(unclosed[1]))} is never "
                "closed. Close or remove it."
            )
        return InputError("The rows do not form a table. Check them, or " + self._remedy + ".")

    def _too_wide(self, place: str) -> InputError:
        return InputError(
            f"There are more cells on {place} than in the header or in other rows. Quote any cell "
            f"that holds the separator ({self._layout.separator!r}), or " + self._remedy + "."
        )


@cache
def _exact_floats() -> dict[str, str]:
    """Older pandas drops digits after 0.000… unless told not to; newer deprecates the option."""
    probe = b"0.000000000000000012345678901234567"
    exact = pd.read_csv(BytesIO(probe), header=None).iloc[0, 0] == float(probe)
    return {} if exact else {"float_precision": "round_trip"}


def _are_numbers(cells: Any) -> bool:
    """They are not if a cell beyond the sample was no number, and pandas has mixed the types."""
    return cells.dtype in (np.int64, np.float64)


def _is_blank(cells: Any) -> Any:
    if cells.dtype.kind == "S":
        return np.strings.strip(cells) == b""
    return cells == "" if cells.dtype == object else np.zeros(len(cells), bool)


def _without_networkx_braces(text: bytes) -> bytes:
    """networkx.write_edgelist ends each line with a dict, of which a weight can be kept."""
    if not re.match(rb"(?:#.*+\n)*+[^\n{]+[ ,\t]\{(?:\}|'\w+': )", text[:4096]):
        return text
    if b"{'weight': " not in text:
        text = re.sub(rb"[ ,\t]\{\}", b"", text)
    text = text.replace(b"{}", b"1")
    text = re.sub(rb"\{'weight': (?:np\.\w+\()?([-+.\de]+)\)?\}", rb"\1", text)
    if (place := text.find(b"{'")) >= 0:
        raise InputError(
            f"Line {line_at(text, place)} has a Python dict of edge data. Write the file with "
            "networkx.write_weighted_edgelist, or as GraphML."
        )
    return text


def _check_marked_row(cells: list[str], line: int, text: bytes, separator: str) -> None:
    """Stop at '#Lyon' beside 'Lyon', which may be a row put out of use, and at '#see below'."""

    def count(cell: str) -> int:
        edge = f"[\\n{re.escape(separator)}]"
        return len(re.findall(f"{edge}{re.escape(cell)}(?={edge})".encode(), text))

    node = cells[0]
    is_prose = separator == " " and all(not is_number(cell) and count(cell) < 2 for cell in cells)
    if is_prose or (not is_number(node[1:]) and count(node[1:])):
        raise InputError(
            f"{quoted(node)} on line {line} could be an id or begin a comment. For a comment, put "
            f"a space after the {node[0]}; for an id, put it in double quotes."
        )


def _is_inside_quotes(text: bytes, offset: int, separator: str) -> bool:
    """Whether the last quotation mark opened a cell, and was not one such as in 12"."""
    mark = text.rfind(b'"', 0, offset)
    return mark == 0 or text[mark - 1] in b'\n "' + separator.encode()
