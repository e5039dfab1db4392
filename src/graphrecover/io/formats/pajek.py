"""Pajek: *Vertices, then any of *Edges, *Arcs, *Edgeslist, *Arcslist and *Matrix."""

import re
from collections.abc import Iterator

import numpy as np

from graphrecover.arrays import Floats, Ids, Indices
from graphrecover.errors import InputError
from graphrecover.io.formats.declared import Items, node_ids
from graphrecover.io.formats.numbered import (
    Rows,
    check_count,
    faulty_line,
    no_header,
    without_comments,
)
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing, weighted
from graphrecover.io.source import Source, quoted

_Edges = tuple[Indices, Indices, Floats]

_VERTEX = re.compile(r'\s*(\d{1,18})(?:\s+(?:"([^"]*)"|([^\s"]\S*))(?:\s.*)?)?\s*')
# The number of a relation before an edge, and how to draw it ('c Blue') or its times after it.
_DECORATION = re.compile(
    rb"^[ \t]*+\d++:|[ \t](?:\[|(?!(?i:nan|inf))[a-zA-Z]\w*+[ \t]++\S).*+", re.M
)
_NODE_DATA = ("partition", "vector", "cluster", "permutation")


def read_pajek(source: Source) -> Listing:
    """The nodes by their labels if each has its own; or else 1 … N."""
    sections = _sections(without_comments(source.text, b"%#"))
    name, heading, body, line = next(sections, ("", b"", b"", 0))
    sizes = re.fullmatch(rb"\s+(\d{1,30})(?:\s+(\d{1,18}))?\s*", heading)
    if name != "vertices" or not sizes:
        raise no_header("Pajek", "'*Vertices' and their number")
    size = check_nodes(int(sizes[1]), len(source.text))
    vertices, parts = _vertices(body, line, size), []
    for name, _, body, line in sections:
        if name not in ("edges", "arcs", "edgeslist", "arcslist", "matrix"):
            raise InputError(
                f"Line {line} begins {quoted('*' + name)}, which is no list of edges. Keep one "
                "network in the file."
            )
        rows = Rows.parse(_DECORATION.sub(b"", body), line)
        if name == "matrix":
            parts.append(_matrix(rows, size, int(sizes[2] or 0)))
        else:
            parts.append(_edges(rows, size, lists=name.endswith("list")))
    if not parts:
        raise InputError("The file has no *Edges or *Arcs, so it is cut short. Copy it again.")
    starts, ends, weights = map(np.concatenate, zip(*parts, strict=True))
    nodes = _ids(vertices, size, source)
    return weighted(nodes, starts, ends, None if (weights == 1).all() else weights)


def _sections(text: bytes) -> Iterator[tuple[str, bytes, bytes, int]]:
    """Each section of the network: its name, the rest of that line, its body and its line."""
    before, *parts = re.split(rb"(?m)^[ \t]*+\*([a-zA-Z]*)(.*)", text)
    line, skipping = before.count(b"\n") + 1, False
    for word, heading, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        name = word.decode().lower()
        skipping = name != "network" and (skipping or name in _NODE_DATA)
        if not skipping and name != "network":
            yield name, heading, body, line
        line += body.count(b"\n")


def _vertices(body: bytes, first_line: int, size: int) -> dict[int, tuple[int, str]]:
    """The line and the label of each vertex that is listed."""
    vertices: dict[int, tuple[int, str]] = {}
    for line, text in enumerate(body.decode().split("\n"), first_line):
        if not text.strip():
            continue
        vertex = _VERTEX.fullmatch(text)
        if not vertex or not 1 <= int(vertex[1]) <= size or int(vertex[1]) in vertices:
            wanted = f"a new vertex from 1 to {size:,} and its label"
            raise faulty_line(line, f"should have {wanted}, not {quoted(text)}")
        vertices[int(vertex[1])] = line, vertex[2] or vertex[3] or ""
    return vertices


def _ids(vertices: dict[int, tuple[int, str]], size: int, source: Source) -> Ids:
    wanted = source.options.id_column
    if wanted == "id" or (wanted is None and len(vertices) < size):
        if wanted is None and any(label not in ("", str(n)) for n, (_, label) in vertices.items()):
            source.note(f"The nodes go by their numbers, as only {len(vertices):,} have labels.")
        source.notes["ids"] = "vertex numbers"
        return np.arange(1, size + 1)
    if wanted is not None:  # a vertex with no label keeps its number
        listed = (vertices.get(number, (0, "")) for number in range(1, size + 1))
        vertices = {n: (line, label or str(n)) for n, (line, label) in enumerate(listed, 1)}
    nodes = Items("vertex")
    for number, (line, label) in sorted(vertices.items()):
        nodes.add(line, {"id": str(number)} | ({"label": label} if label else {}))
    return node_ids(nodes, source, prefer_labels=True)


def _edges(rows: Rows, size: int, *, lists: bool) -> _Edges:
    counts = rows.counts[rows.counts > 0]
    firsts = np.cumsum(counts) - counts
    heads = rows.nodes(firsts, 1, size)
    if lists:
        ends = rows.nodes(np.delete(np.arange(counts.sum()), firsts), 1, size)
        return np.repeat(heads, counts - 1), ends, np.ones(len(ends))
    rows.refuse((counts < 2) | (counts > 3), "should have two vertices and perhaps a weight")
    weights = np.where(counts == 3, rows.values[firsts + counts - 1], 1.0)
    return heads, rows.nodes(firsts + 1, 1, size), weights


def _matrix(rows: Rows, size: int, first_mode: int) -> _Edges:
    """A two-mode network has a row for each of its first vertices, and a column for each other."""
    first_mode = first_mode if first_mode < size else 0
    height, width = first_mode or size, size - first_mode
    check_count(height * width, len(rows.values), "entries")
    stored = np.flatnonzero(rows.values)
    return stored // width, stored % width + first_mode, rows.values[stored].astype(np.float64)
