"""How much a file may ask for. Each limit is checked before the memory is spent."""

import math
from collections.abc import Sequence

from graphrecover.errors import InputError

MAX_BYTES = 16 * 2**30
FREE_BYTES = 128 * 2**20  # up to here, any ratio of compression is accepted
MAX_RATIO = 200
MAX_NODES = 500_000_000
FREE_NODES = 10_000_000  # beyond this, a file must hold a byte for each node that it declares
MAX_COLUMNS = 50_000
FREE_CELLS = 10_000_000  # beyond this, a file must hold a byte for every two cells
MAX_DEPTH = 100
SHEET_ROWS, SHEET_COLUMNS = 2**20, 2**14


def byte_limit(stored: int) -> int:
    """The most content that a file of `stored` bytes may unpack to."""
    return min(MAX_BYTES, FREE_BYTES + MAX_RATIO * stored)


def check_bytes(unpacked: int, stored: int) -> None:
    """Refuse `unpacked` bytes of content, made from `stored` bytes of the file."""
    if unpacked > MAX_BYTES:
        raise InputError(
            f"The content passes the limit of {MAX_BYTES >> 30} GiB. Load it in parts, and build "
            "the graph with Graph.from_edges."
        )
    if unpacked > byte_limit(stored):
        raise InputError(
            f"The content passes the limit on decompression, {FREE_BYTES >> 20} MiB plus "
            f"{MAX_RATIO} times its compressed size. If you trust it, save it uncompressed."
        )


def check_nodes(declared: int, size: int) -> int:
    """The number of nodes that a file of `size` bytes declares, if it is believable."""
    limit = min(MAX_NODES, max(FREE_NODES, size))
    if not 0 < declared <= limit:
        raise InputError(
            f"The file declares {declared:,} nodes, but the limit for a file of its size is 1 to "
            f"{limit:,}. Correct its header."
        )
    return declared


def check_grid(lengths: Sequence[int], stored: int) -> None:
    """Refuse an array that `stored` bytes declare: a few can declare any number of empty cells."""
    limit = min(MAX_NODES, FREE_NODES + MAX_RATIO * stored)
    if math.prod(lengths) > limit:
        raise InputError(
            f"The file declares {' × '.join(f'{length:,}' for length in lengths)} cells, but the "
            f"limit for a file of its size is {limit:,}. Crop it, or save it uncompressed."
        )


def check_cells(rows: int, columns: int, size: int) -> None:
    """Refuse a table that a few very wide rows would pad far beyond its `size` in bytes."""
    if columns > MAX_COLUMNS or rows * columns > max(FREE_CELLS, 2 * size):
        raise InputError(
            f"A table of {rows:,} rows and {columns:,} columns passes the limit for a file of "
            f"this size (and at most {MAX_COLUMNS:,} columns). Remove the columns not in use."
        )


def check_sheet(rows: int, columns: int) -> None:
    """Refuse a table that, with its header, a worksheet could not hold."""
    for count, most, what in (rows, SHEET_ROWS - 1, "rows"), (columns, SHEET_COLUMNS, "columns"):
        if count > most:
            raise InputError(
                f"A worksheet holds {most:,} {what}, not {count:,}. Write CSV or Parquet."
            )


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(
            f"The nesting passes the limit of {MAX_DEPTH} levels. Export the file again."
        )
