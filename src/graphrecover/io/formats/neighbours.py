"""The formats that list each node's neighbours, with the ids as they are written."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from graphrecover.errors import InputError
from graphrecover.graph.ids import NodeIndex
from graphrecover.io.formats.declared import Declared
from graphrecover.io.formats.numbered import check_count, faulty_line, no_header
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing
from graphrecover.io.source import Source, line_at


def read_gal(source: Source) -> Listing:
    """The contiguity lists of GeoDa and PySAL: a line 'ID COUNT', then a line of neighbours."""
    size, lines = _declared_lines(source)
    nodes, counts, neighbours = [], [], []
    for number, cells in lines:
        if len(cells) != 2 or not re.fullmatch(r"[0-9]{1,18}", cells[1]):
            raise faulty_line(number, "should have an id and its number of neighbours")
        nodes.append(cells[0])
        counts.append(int(cells[1]))
        listed = next(lines, (0, []))[1] if counts[-1] else []
        check_count(counts[-1], len(listed), f"neighbours on line {number}")
        neighbours += listed
    check_count(size, len(nodes), "nodes")
    index = NodeIndex(size, nodes)
    target = index.require(neighbours, "Neighbours")
    source.note_open_end()
    return Listing(index.ids, np.repeat(np.arange(size), counts), target)


def _declared_lines(source: Source) -> tuple[int, Iterator[tuple[int, list[str]]]]:
    """The number of nodes in a GAL or GWT header, and the cells of each later line."""
    numbered = enumerate(map(str.split, source.text.decode().split("\n")), 1)
    lines = ((number, cells) for number, cells in numbered if cells)
    header = re.fullmatch(r"0 (\d{1,30})(?: .*)?|(\d{1,30})", " ".join(next(lines, (0, []))[1]))
    if not header:
        raise no_header("GAL or GWT", "the number of nodes, or with '0 NODES NAME KEY'")
    return check_nodes(int(header[1] or header[2]), len(source.text)), lines


def read_gwt(source: Source) -> Listing:
    """Lines of 'ID NEIGHBOUR VALUE': distances, as GeoDa writes them, or in a .kwt weights."""
    size, lines = _declared_lines(source)
    graph = Declared()
    fields = ("source", "target", "weight" if source.suffix == ".kwt" else "distance")
    for number, cells in lines:
        if len(cells) != 3:
            raise faulty_line(number, "should have two ids and a value")
        graph.edges.add(number, dict(zip(fields, cells, strict=True)))
    nodes = list(dict.fromkeys(graph.edges.text("source")))
    # A node with no neighbours has no lines, but then no other line names it either.
    if not 0 < len(nodes) <= size or not set(graph.edges.text("target")) <= set(nodes):
        check_count(size, len(nodes), "nodes with lines of their own")
    for node in nodes:
        graph.nodes.add(0, {"id": node})
    listing = graph.listing(source)
    source.notes["ids"] = "as written"
    source.note_open_end()
    if len(nodes) == size:
        return listing
    return _with_islands(listing, size, graph.edges.text("source")[-1], source)


def _with_islands(listing: Listing, size: int, last: str, source: Source) -> Listing:
    """Nodes without lines are islands, unless the file may have lost its end after node `last`."""
    absent = f"{size - len(listing.nodes):,} of the {size:,} declared nodes have no lines"
    doubt = f"{absent}. If the file is cut short, copy it again. If they have no neighbours, "
    if (numbered := listing.numbered(size)) is not None:
        if last != str(size):
            raise InputError(doubt + f"end it with the line '{size} {size} 0'.")
        source.note(f"{absent}, and are kept as isolated.")
        return numbered
    # Where every edge is listed from both ends, as in a distance band, no lost line can have
    # touched the nodes that remain. Nearest neighbours are not so listed, and leave no islands.
    ends = np.array([listing.source, listing.target], np.int64)
    if not np.isin([size, 1] @ ends, [1, size] @ ends).all():
        raise InputError(doubt + f"declare {len(listing.nodes)} nodes in its first line.")
    source.warn(
        f"{absent}, so their ids are unknown and they are left out. If they are islands, GAL "
        "keeps them; if the file is cut short, copy it again."
    )
    return listing


def read_adjlist(source: Source) -> Listing:
    """networkx's lines of a node and its neighbours. The nodes that head a line come first."""
    if found := re.search(rb"(?m)^[^#\n]* \{.*\}$", source.text):
        raise InputError(
            f"Line {line_at(source.text, found.start())} has a Python dict, as in networkx's "
            "multiline adjacency list. Write the graph with write_adjlist, or as GraphML."
        )
    text = re.sub(r"#.*", "", source.text.decode())
    mark = source.options.delimiter or _separator(text)
    cell = re.compile(rf"\([^()]*\)|[^{re.escape(mark)}\t]+")
    rows = (
        [word for found in cell.findall(line) if (word := found.strip())]
        for line in text.split("\n")
    )
    lines = [row for row in rows if row]
    if not lines:
        raise InputError("The file lists no nodes. Export it again.")
    heads = [line[0] for line in lines]
    listed = np.array([*heads, *(node for line in lines for node in line[1:])], object)
    codes, nodes = pd.factorize(listed)
    starts = np.repeat(codes[: len(heads)], [len(line) - 1 for line in lines])
    return Listing(nodes, starts, codes[len(heads) :], distinct=True, incidental=True)


def _separator(text: str) -> str:
    """A space, unless the file has another of the usual ones outside its tuples."""
    bare = re.sub(r"\([^()]*\)", "", text)
    return next((mark for mark in "\t;|," if mark in bare), " ")
