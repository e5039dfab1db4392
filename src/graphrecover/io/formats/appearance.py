"""Numbering the nodes of an edge list by first appearance."""

import re
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd

from graphrecover.arrays import Ids, Indices, some
from graphrecover.errors import InputError
from graphrecover.graph.ids import AS_SEEN
from graphrecover.io.source import quoted
from graphrecover.io.tables.numerals import SPREADSHEET_ERROR, is_missing
from graphrecover.io.tables.table import Table, decoded

# A whole number that went through a float: '7.0', or numpy.savetxt's '7.000e+00'.
_FLOATED = re.compile(r"^(?:\d{1,30}\.0+|\d(?:\.\d{1,30})?[eE]\+\d\d)$", re.MULTILINE)
_NO_ID = re.compile(rf"\W+|{SPREADSHEET_ERROR.pattern}")


def number_ends(table: Table, ends: tuple[int, int]) -> tuple[Ids, Indices, Indices]:
    """The distinct ids as text, and the position among them of each edge's two ends."""
    first, second = (table.plain_integers(column) for column in ends)
    if first is not None and second is not None:
        numbers, source, target = _number_integers(first, second)
        return np.fromiter(map(str, numbers.tolist()), object, len(numbers)), source, target
    if all(table.columns[column].dtype.kind == "S" for column in ends):
        cells = np.column_stack([table.columns[column] for column in ends]).ravel()
        codes, nodes = _cleaned(*_number_bytes(cells), table, ends)
    else:
        cells = np.column_stack([table.raw_cells(column) for column in ends]).ravel()
        codes, written = pd.factorize(cells)
        codes, nodes = _cleaned(codes, written, table, ends)
    return nodes, codes[::2], codes[1::2]


def _number_integers(first: Indices, second: Indices) -> tuple[Indices, Indices, Indices]:
    """Ids that are no larger than their count index a table, which is quicker than hashing them."""
    count, size = 2 * len(first), int(max(first.max(), second.max())) + 1
    if min(first.min(), second.min()) < 0 or not size <= count < 2**31:
        codes, numbers = pd.factorize(np.column_stack([first, second]).ravel())
        return numbers, codes[::2], codes[1::2]
    seen = np.full(size, count, np.int32)
    for offset, end in enumerate((first, second)):
        np.minimum.at(seen, end, np.arange(offset, count, 2, dtype=np.int32))
    numbers = np.flatnonzero(seen < count)
    numbers = np.sort(seen[numbers].astype(np.int64) << 32 | numbers) & 2**32 - 1
    seen[numbers] = np.arange(len(numbers))
    return numbers, seen.take(first), seen.take(second)


def _number_bytes(cells: Ids) -> tuple[Indices, Ids]:
    """Eight bytes at a time, as integers, so that only the distinct ids become strings."""
    first, *others = cells.view(np.uint64).reshape(len(cells), -1).T
    codes = _number_words(first)
    for words in others:
        codes = _number_words(
            codes.astype(np.uint64) << 32 | _number_words(words).astype(np.uint64)
        )
    example = np.empty(codes.max() + 1, np.intp)
    example[codes] = np.arange(len(codes))
    return codes, decoded(cells[example])


def _number_words(words: Indices) -> Indices:
    # An odd factor keeps the words distinct, and scatters those that differ in few bits.
    codes: Indices = pd.factorize(words * 0x9E3779B97F4A7C15, size_hint=len(words) // 8)[0]
    return codes


def _cleaned(
    codes: Indices, written: Ids, table: Table, ends: tuple[int, int]
) -> tuple[Indices, Ids]:
    # Ids are cleaned and checked once each, not once for every edge that they are in.
    nodes = np.fromiter(map(str.strip, written), object, len(written))
    listed = "\n".join(nodes)
    if (nodes == "").any() or listed.count("\n") >= len(nodes):
        for column in ends:
            table.ids(column)  # raises, with the line
    if table.has_header and all((nodes == table.names[column]).any() for column in ends):
        _refuse_repeated_header(table, ends)
    if ("." in listed or "+" in listed) and _FLOATED.search(listed):
        nodes = _restore_integers(nodes, table)
    if not listed.isascii() and any(chr(code) in listed for code in AS_SEEN):
        nodes = _unify_lookalikes(nodes, table)
    if (nodes != written).any():
        merged, nodes = pd.factorize(nodes)
        codes = merged[codes]
        listed = "\n".join(nodes)
    if twins := _twins_by_zeros(nodes, listed):
        merged, nodes = pd.factorize(_restore_zeros(nodes, codes, twins, table))
        codes = merged[codes]
        listed = "\n".join(nodes)
    _check_strays(nodes, table)
    _warn_of_respellings(nodes, listed, table)
    return codes, nodes


def _refuse_repeated_header(table: Table, ends: tuple[int, int]) -> None:
    first, second = (table.holds(column, table.names[column]) for column in ends)
    if (repeats := first & second).any():
        raise InputError(
            f"The header is repeated on {table.where(int(np.argmax(repeats)))}. Remove that line."
        )


def _restore_integers(nodes: Ids, table: Table) -> Ids:
    """Write '7.0' as '7', unless the ids are such as '7.1', where the decimals matter."""
    text = pd.Series(nodes, dtype=object)
    floated = text.str.fullmatch(_FLOATED.pattern).to_numpy(bool)
    numbers = [Decimal(node) for node in nodes[floated]]
    if text[~floated].str.fullmatch(r"\d+\.\d+").any() or any(n != int(n) for n in numbers):
        return nodes
    restored = nodes.copy()
    restored[floated] = [str(int(number)) for number in numbers]
    table.source.note(
        f"Reading ids such as {some(nodes[floated][:1])} as {some(restored[floated][:1])}."
    )
    return restored


def _unify_lookalikes(nodes: Ids, table: Table) -> Ids:
    """Ids that differ only in what cannot be seen all take the first one's spelling."""
    seen = pd.Series(nodes, dtype=object).str.translate(AS_SEEN).to_numpy(object)
    codes = pd.factorize(seen)[0]
    unified: Ids = nodes[np.unique(codes, return_index=True)[1][codes]]
    if (changed := unified != nodes).any():
        table.source.note(
            f"Reading {some(nodes[changed][:1])} as {some(unified[changed][:1])}, which looks the "
            "same. If they are two nodes, rename one."
        )
    return unified


def _check_strays(nodes: Ids, table: Table) -> None:
    """A few words among numbers are more often a note, a unit or a gap than nodes."""
    numeric = np.fromiter(map(str.isdigit, nodes), bool, len(nodes))
    numeric &= np.fromiter(map(str.isascii, nodes), bool, len(nodes))
    strays = [node for node in nodes[~numeric][:100] if not re.fullmatch(r"-[0-9]+", node)]
    if not strays or numeric.mean() < 0.85:
        return
    # As a node, a gap would join all the rows that have one.
    if gaps := [node for node in strays if is_missing(node) or _NO_ID.fullmatch(node)]:
        raise InputError(
            f"{quoted(gaps[0])} stands among ids that are whole numbers, as if an edge lacked its "
            "end. Remove its rows; or if it is a node, give it another name."
        )
    table.source.warn(
        f"Reading {quoted(strays[0])} as a node, although most ids are whole numbers. If it is no "
        "node, correct or remove its rows."
    )


def _warn_of_respellings(nodes: Ids, listed: str, table: Table) -> None:
    """'Oak', 'OAK' and 'Oak.' may well be one node. 'a' and 'A' are more likely two."""
    plain = unicodedata.normalize("NFKC", listed + "\n").casefold().replace(".\n", "\n")
    if plain == listed + "\n":
        return
    keys = pd.Series(plain.split("\n")[:-1], dtype=object)
    twins = keys[keys.duplicated(keep=False)]
    if len(twins := twins[twins.str.len() > 1]):
        first, second = nodes[twins.index[twins == twins.iloc[0]][:2]]
        table.source.warn(
            f"{first!r} and {second!r} are read as two nodes. If they are one, spell them alike."
        )


def _twins_by_zeros(nodes: Ids, listed: str) -> tuple[str, str] | None:
    """Two ids that are one number, with and without its leading zeros."""
    padded = re.findall(r"\n(0+(0|[1-9][0-9]*+))(?=\n)", f"\n{listed}\n")
    known = set(nodes) if padded else set()
    return next((pair for pair in padded if pair[1] in known), None)


def _restore_zeros(nodes: Ids, codes: Indices, twins: tuple[str, str], table: Table) -> Ids:
    """Pad the ids, if one column has codes of one width and the other has them as numbers."""
    text, width = pd.Series(nodes, dtype=object), len(twins[0])
    is_code = text.str.fullmatch(f"[0-9]{{{width}}}").to_numpy(bool)
    is_number = text.str.fullmatch(f"0|[1-9][0-9]{{0,{width - 1}}}").to_numpy(bool)
    first, second = codes[::2], codes[1::2]
    for kept, dropped in (first, second), (second, first):
        if is_code[kept].all() and is_number[dropped].all():
            table.source.note(f"Reading ids such as {twins[1]!r} as {twins[0]!r}.")
            restored: Ids = text.str.zfill(width).to_numpy(object)
            return restored
    raise InputError(
        f"{twins[0]!r} and {twins[1]!r} could be one node or two. If a spreadsheet dropped the "
        "zeros, restore them; if they are two nodes, put a letter before every id."
    )
