"""The formats that declare their size, and then list numbered nodes in lines of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from graphrecover.arrays import Indices, Mask
from graphrecover.errors import InputError, Option
from graphrecover.io.formats.arrays import COMPLEX
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing, weighted
from graphrecover.io.source import Source, line_at, quoted

_OR_FORMAT = ", or set " + Option("format") + "."
_NUMBER = rb"(?i:[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|inf(?:inity)?|nan))"
_COMMENTS = re.compile(rb"\s*+(?:[%#].*+\s*+)*+")
_SIZE = rb"(\d{1,30})[ \t]+(\d{1,30})(?:[ \t]+(\d{1,30}))?[ \t]*$"
_METIS = re.compile(
    rb"\s*+(?:%.*+\s*+)*+(\d{1,30})[ \t]+(\d{1,30})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*(?:\n|\Z)"
)
_DIMACS = re.compile(
    rb"\s*+(?:c.*+\s*+)*+p[ \t]+([a-z]+)[ \t]+(\d{1,30})[ \t]+(\d{1,30})[ \t]*$", re.M
)
# What follows a link's two ends. The format fixes the order; files spell the names as they like.
_TNTP_COLUMNS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")


@dataclass(frozen=True)
class Rows:
    """All the numbers of a text in order, and how many of them each line has."""

    values: Any
    counts: Indices
    first_line: int

    @classmethod
    def parse(cls, text: bytes, first_line: int) -> Self:
        content = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", np.uint8)
        blank = content <= ord(" ")
        last_digits = np.flatnonzero(blank[1:] & ~blank[:-1])
        line_ends = np.flatnonzero(content == ord("\n"))
        counts = np.diff(np.searchsorted(last_digits, line_ends), prepend=0)
        values = _numbers(text) if len(last_digits) else np.zeros(0, np.int64)
        if values is None or len(values) != len(last_digits):
            place = re.match(rb"\s*+(?:%s(?:\s++|$))*+(\S*)" % _NUMBER, text)
            assert place is not None
            raise InputError(
                f"{quoted(place[1])} on line {first_line + line_at(text, place.start(1)) - 1} is "
                "not a number. Correct it" + _OR_FORMAT
            )
        return cls(values, counts, first_line)

    def table(self, widths: tuple[int, ...], declared: int, what: str) -> Any:
        """The lines that are not blank, `declared` of them, all with one of the `widths`."""
        filled = self.counts[self.counts > 0]
        check_count(declared, len(filled), what)
        width = int(filled[0]) if len(filled) and filled[0] in widths else widths[0]
        self.refuse(filled != width, f"should have {width} numbers")
        return self.values.reshape(-1, width)

    def refuse(self, faulty: Mask, fault: str) -> None:
        """Stop at the first faulty one among the lines that are not blank."""
        if faulty.any():
            line = self.first_line + np.flatnonzero(self.counts)[np.argmax(faulty)]
            raise faulty_line(line, fault)

    def nodes(self, places: Indices, first: int, size: int) -> Indices:
        """The `values` at some `places`, as positions among `size` nodes numbered from `first`."""
        numbers = self.values[places]
        if len(strangers := places[~_is_node(numbers, first, size)]):
            ends = np.cumsum(self.counts[self.counts > 0])
            self.refuse(ends > strangers.min(), _stranger(first, size))
        positions: Indices = numbers.astype(np.int64, copy=False) - first
        return positions

    def edges(
        self, table: Any, first: int, size: int, names: Sequence[str], affinity: bool
    ) -> Listing:
        """A `table` of two ends, numbered as for `nodes`, and of values that have these `names`.

        `affinity` says whether the format defines the first of those as the weights.
        """
        known = _is_node(table[:, :2], first, size)
        self.refuse(~(known[:, 0] & known[:, 1]), _stranger(first, size))
        source, target = (table[:, :2].astype(np.int64, copy=False) - first).T
        named = zip(names, table.T[2:], strict=False)
        columns = {name: partial(np.array, values, np.float64) for name, values in named}
        weights = names[0] if affinity and columns else None
        return Listing(np.arange(first, first + size), source, target, columns, weights)


def _stranger(first: int, size: int) -> str:
    return f"names a node that is not one of the declared {first} to {first + size - 1:,}"


def _is_node(numbers: Any, first: int, size: int) -> Mask:
    """Which of the `numbers` are whole, and among the `size` that begin at `first`."""
    known: Mask = (numbers >= first) & (numbers < first + size)
    return known if numbers.dtype.kind == "i" else known & (numbers == np.floor(numbers))


def no_header(format: str, header: str) -> InputError:
    return InputError(f"{format} files begin with {header}. Add that line" + _OR_FORMAT)


def faulty_line(line: int, fault: str) -> InputError:
    return InputError(f"Line {line} {fault}. Correct it, or copy the file again.")


def check_count(declared: int, found: int, what: str) -> None:
    """Refuse a file that does not hold what its header says."""
    if found != declared:
        remedy = "It is cut short: copy it again" if found < declared else "Correct its header"
        raise InputError(f"The file declares {declared:,} {what}, but has {found:,}. {remedy}.")


def without_comments(text: bytes, marks: bytes) -> bytes:
    """`text` with the lines that begin with one of the `marks` left blank."""
    if not any(mark in text for mark in marks):
        return text
    return re.sub(rb"\n[ \t]*+[%s].*+" % marks, b"\n", b"\n" + text)[1:]


def _numbers(text: bytes) -> Any:
    whole = not text.translate(None, b"0123456789 \t\n")
    try:
        if whole and (values := np.fromstring(text, np.int64, sep=" ")).max() < 2**53:
            return values
        # Older NumPy stops at a fault with only a warning. The added number shows if it did.
        return np.fromstring(text + b" 0", sep=" ")[:-1]
    except (ValueError, DeprecationWarning):
        return None


def read_mtx(source: Source) -> Listing:
    """Matrix Market: nodes 1 … N as the entries give them; 0 … N−1 if dense, with no ids.

    `scipy.io.mmread` refuses what Network Repository and hand editing leave, and doubles a
    symmetric file that lists both halves.
    """
    text = source.text
    banner = re.match(rb"(?i)\s*+%++ *+MatrixMarket(.*)", text)
    kind = banner[1].lower().split() if banner else []
    if b"complex" in kind or b"hermitian" in kind:
        raise InputError(COMPLEX)
    if b"skew-symmetric" in kind:
        raise InputError("A skew-symmetric matrix has negative weights. Save their magnitude.")
    size, declared, start = _mtx_size(text, dense=b"array" in kind)
    rows = Rows.parse(without_comments(text[start:], b"%#"), line_at(text, start))
    if b"array" in kind:
        listing = _mtx_dense(rows, size, symmetric=b"symmetric" in kind)
        source.notes["ids"] = "row numbers, from 0"
    else:
        listing = _mtx_entries(rows, size, declared, kind, source)
    source.note_open_end()
    return listing


def _mtx_size(text: bytes, *, dense: bool) -> tuple[int, int, int]:
    """The numbers of nodes and entries, and where the entries begin."""
    comments = _COMMENTS.match(text)
    assert comments is not None
    start = comments.end()
    line = re.compile(_SIZE, re.M).match(text, start)
    if not dense and not (line and line[3] and line[1] == line[2]):
        # Network Repository sometimes has the sizes in a comment.
        commented = re.search(rb"^[%#]++ *+" + _SIZE, text[:start], re.M)
        if commented and commented[3] and commented[1] == commented[2]:
            return check_nodes(int(commented[1]), len(text)), int(commented[3]), start
    as_edges = Option("format") + " to 'edges'."
    if not line or bool(line[3]) == dense:
        raise InputError(
            f"Line {line_at(text, start)} should give the numbers of rows, columns and entries. "
            "Add them, or set " + as_edges
        )
    if line[1] != line[2]:
        raise InputError(
            f"An adjacency matrix is square, but line {line_at(text, start)} declares "
            f"{int(line[1]):,} rows and {int(line[2]):,} columns. If that line is an edge, set "
            + as_edges
        )
    return check_nodes(int(line[1]), len(text)), int(line[3] or 0), line.end()


def _mtx_entries(
    rows: Rows, size: int, declared: int, kind: list[bytes], source: Source
) -> Listing:
    valued = bool({b"real", b"integer", b"double"} & set(kind))
    table = rows.table((3,) if valued else (2, 3), declared, "entries")
    ends = table[:, :2]
    first = 0 if len(ends) and ends.min() == 0 and ends.max() < size else 1
    if first == 0:
        source.note("The ids start at 0, not at 1 as the format says. They are kept as written.")
    # A pattern promises no values, so any could be anything.
    name = "column 3" if b"pattern" in kind else "weight"
    return rows.edges(table, first, size, [name], affinity=name == "weight")


def _mtx_dense(rows: Rows, size: int, *, symmetric: bool) -> Listing:
    check_count(size * (size + 1) // 2 if symmetric else size**2, len(rows.values), "entries")
    stored = np.flatnonzero(rows.values)
    if symmetric:
        columns, lines = (index[stored] for index in np.triu_indices(size))
    else:
        columns, lines = np.divmod(stored, size)
    return weighted(np.arange(size), lines, columns, rows.values[stored].astype(np.float64))


def read_metis(source: Source) -> Listing:
    """A line for each node, with its neighbours. The sizes and weights of nodes are left out."""
    text = source.text
    if not (header := _METIS.match(text)):
        raise no_header("METIS", "the numbers of nodes and edges")
    size = check_nodes(int(header[1]), len(text))
    has_size, has_weights, has_edge_weights = map(int, (header[3] or b"").decode().zfill(3))
    leading, step = has_size + has_weights * max(int(header[4] or 1), 1), 1 + has_edge_weights

    body = text[header.end() :] + b"\n"
    rows = Rows.parse(without_comments(body, b"%"), line_at(text, header.end()))
    # A blank line is a node with no neighbours, but a comment is no node.
    content = np.frombuffer(body, np.uint8)
    line_ends, comments = (np.flatnonzero(content == mark) for mark in b"\n%")
    counts = np.delete(rows.counts, np.searchsorted(line_ends, comments))
    lines = len(np.trim_zeros(counts, "b"))
    if leading or lines > size:
        check_count(size, lines, "nodes")
    filled = counts[counts > 0]
    rows.refuse((filled < leading) | ((filled - leading) % step > 0), "lacks a weight")

    node = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(node)) - np.repeat(np.cumsum(counts) - counts, counts)
    listed = np.flatnonzero((place >= leading) & ((place - leading) % step == 0))
    check_count(2 * int(header[2]), len(listed), "ends of edges")
    node, neighbour = node[listed], rows.nodes(listed, 1, size)
    if not np.array_equal(np.sort(node * size + neighbour), np.sort(neighbour * size + node)):
        raise InputError(
            "METIS lists each edge at both of its ends, but this file does not. Look for a line "
            "that is missing or cut short, or for a blank line too many."
        )
    weights = rows.values[listed + 1].astype(np.float64) if has_edge_weights else None
    return weighted(np.arange(1, size + 1), node, neighbour, weights)


def read_dimacs(source: Source) -> Listing:
    """DIMACS ('p sp' with 'a' lines, 'p edge' with 'e' lines) and PACE ('p tw' with bare pairs).

    A third number on a line is a length, or in 'p max' a capacity.
    """
    text = source.text
    if not (problem := _DIMACS.match(text)):
        raise no_header("DIMACS", "a line such as 'p sp NODES EDGES'")
    size, declared = check_nodes(int(problem[2]), len(text)), int(problem[3])
    body = without_comments(text[problem.end() :], b"cn")  # 'n' lines describe nodes
    body = body.replace(b"\na", b"\n ").replace(b"\ne", b"\n ")
    rows = Rows.parse(body, line_at(text, problem.end()))
    table = rows.table((3,) if problem[1] == b"sp" else (2, 3), declared, "edges")
    source.note_open_end()
    is_capacity = problem[1] == b"max"
    return rows.edges(table, 1, size, ["capacity" if is_capacity else "length"], is_capacity)


def read_tntp(source: Source) -> Listing:
    """Transportation Networks for Research: metadata in <…>, then a line for each link."""
    text = source.text
    nodes, links = (
        re.search(rb"<NUMBER OF %s>\s*(\d{1,30})" % what, text) for what in (b"NODES", b"LINKS")
    )
    if not (nodes and links):
        raise InputError(
            "A TNTP network declares its <NUMBER OF NODES> and <NUMBER OF LINKS>. This may be a "
            "file of trips: give the one whose name ends in _net.tntp."
        )
    size = check_nodes(int(nodes[1]), len(text))
    rows = Rows.parse(without_comments(text, b"<~").replace(b";", b" "), 1)
    table = rows.table(tuple(range(len(_TNTP_COLUMNS) + 2, 1, -1)), int(links[1]), "links")
    return rows.edges(table, 1, size, _TNTP_COLUMNS, affinity=False)


def read_inla(source: Source) -> Listing:
    """R-INLA's lines of 'NODE COUNT NEIGHBOUR …', in which the nodes may count from 0."""
    rows = Rows.parse(without_comments(source.text, b"#"), 1)
    counts, values = rows.counts[rows.counts > 0], rows.values
    if not len(counts) or counts[0] != 1 or values.dtype.kind != "i":
        raise no_header("INLA", "the number of nodes, and have only whole numbers")
    size = check_nodes(int(values[0]), len(source.text))
    check_count(size, len(counts) - 1, "nodes")
    starts = (np.cumsum(counts) - counts)[1:]
    declared = values[np.minimum(starts + 1, len(values) - 1)]
    miscounted = np.r_[False, declared != counts[1:] - 2]
    rows.refuse(miscounted, "should have a node, its number of neighbours, and those")
    first = int(values[starts].min() > 0)
    listed = np.delete(np.arange(len(values)), np.r_[0, starts, starts + 1])
    nodes, neighbours = rows.nodes(starts, first, size), rows.nodes(listed, first, size)
    check_count(size, len(np.unique(nodes)), "distinct nodes")
    source.note_open_end()
    return Listing(np.arange(first, first + size), np.repeat(nodes, declared), neighbours)
