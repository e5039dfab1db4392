"""The quick way through a table with as many cells on each line, and no escapes in them.

pandas makes a Python string of every id, which costs ten times the parsing. Here a cell stays
bytes, and is handled eight of them at a time, as one little-endian word.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from graphrecover.arrays import Indices

_BLOCK = 2**17  # bytes are handled in blocks that stay in the processor's cache
_LONGEST = 64  # every cell of a column takes the room of its longest
_LOW_BYTES = np.array([256**count - 1 for count in range(9)], "<u8")


def plain_columns(
    text: bytes, start: int, separator: str, width: int, columns: Collection[int]
) -> dict[int, Any] | None:
    """The `columns` of the lines from `start` on, as bytes; `None` if the table is not plain."""
    pieces: dict[int, list[Any]] = {column: [] for column in columns}
    for lines in _blocks(text, start):
        padded = lines + bytes(_LONGEST)
        content = np.frombuffer(padded, np.uint8, len(lines))
        words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))  # one at every byte
        marks = breaks = content == ord("\n")
        for mark in b" \t" if separator == " " else separator.encode():
            marks = marks | (content == mark)
        ends = np.flatnonzero(marks)
        if (
            len(ends) != width * np.count_nonzero(breaks)
            or not breaks[ends[width - 1 :: width]].all()
        ):
            return None
        starts = np.concatenate([[0], ends[:-1] + 1])
        lengths = ends - starts
        if separator == " " and lengths.min() == 0:
            return None
        if b'"' in lines:
            quoted = (content[starts] == ord('"')) & (content[ends - 1] == ord('"')) & (lengths > 1)
            if 2 * np.count_nonzero(quoted) != lines.count(b'"'):
                return None
            starts, lengths = starts + quoted, lengths - 2 * quoted
        for column in columns:
            if (cells := _bytes(words, starts[column::width], lengths[column::width])) is None:
                return None
            pieces[column].append(cells)
    return {column: np.concatenate(cells) for column, cells in pieces.items()}


def _blocks(text: bytes, start: int) -> Iterator[bytes]:
    """Runs of whole lines, each with its line end."""
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end] if text[end - 1] == ord("\n") else text[start:end] + b"\n"
        start = end


def _bytes(words: Any, starts: Indices, lengths: Indices) -> Any:
    if (longest := int(lengths.max())) > _LONGEST:
        return None
    offsets = range(0, max(longest, 1), 8)
    parts = [words[starts + at] & _LOW_BYTES[np.clip(lengths - at, 0, 8)] for at in offsets]
    return np.column_stack(parts).view(f"S{8 * len(parts)}").ravel()
