"""METIS: a header, then a line for each node with its neighbours."""

import re

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.errors import InputError, Option
from graphrecover.io.formats.numbered import Rows, check_count, is_node, without_comments
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing, weighted
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.text import line_at

_HEADER = re.compile(
    rb"\s*+(?:%.*+\s*+)*+(\d{1,30})[ \t]+(\d{1,30})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*(?:\n|\Z)"
)


def read(source: Source, options: Options) -> Listing:
    """Nodes 1 … N. The sizes and weights of nodes are left out."""
    text = source.text
    if not (header := _HEADER.match(text)):
        raise InputError(
            "A METIS file begins with the numbers of nodes and edges. Add them, or set "
            + Option("format")
            + "."
        )
    size = check_nodes(int(header[1]), len(text))
    has_size, has_weights, has_edge_weights = map(int, (header[3] or b"").decode().zfill(3))
    leading, step = has_size + has_weights * max(int(header[4] or 1), 1), 1 + has_edge_weights

    body = text[header.end() :] + b"\n"
    rows = Rows.parse(without_comments(body, b"%"), line_at(text, header.end()))
    # A blank line is a node with no neighbours, but a comment is no node.
    counts = np.delete(rows.counts, _comment_lines(body))
    lines = len(np.trim_zeros(counts, "b"))
    if leading or lines > size:
        check_count(size, lines, "nodes")
    filled = counts[counts > 0]
    rows.refuse((filled < leading) | ((filled - leading) % step > 0), "lacks a weight")

    node = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(node)) - np.repeat(np.cumsum(counts) - counts, counts)
    listed = np.flatnonzero((place >= leading) & ((place - leading) % step == 0))
    check_count(2 * int(header[2]), len(listed), "ends of edges")
    rows.refuse_numbers(listed[~is_node(rows.values[listed], 1, size)], 1, size)
    node, neighbour = node[listed], rows.values[listed].astype(np.int64) - 1
    if not np.array_equal(np.sort(node * size + neighbour), np.sort(neighbour * size + node)):
        raise InputError(
            "METIS lists each edge at both of its ends, but this file does not. Look for a line "
            "that is missing or cut short, or for a blank line too many."
        )
    weights = rows.values[listed + 1].astype(np.float64) if has_edge_weights else None
    return weighted(np.arange(1, size + 1), node, neighbour, weights)


def _comment_lines(body: bytes) -> Indices:
    content = np.frombuffer(body, np.uint8)
    return np.searchsorted(
        np.flatnonzero(content == ord("\n")), np.flatnonzero(content == ord("%"))
    )
