"""GraphML, GEXF, GML and node-link JSON, which declare nodes and edges one by one.

XML is streamed with no document type, so no entity is ever expanded or fetched.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NoReturn
from xml.parsers import expat

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Ids, some
from graphrecover.errors import InputError, Option
from graphrecover.graph.ids import NodeIndex
from graphrecover.io.formats.edges import may_weigh
from graphrecover.io.limits import check_cells, check_depth
from graphrecover.io.listing import Listing
from graphrecover.io.source import Source, quoted, refusing_damage
from graphrecover.io.tables.cells import as_text, from_columns, parsed
from graphrecover.io.tables.selection import refuse_edges_out_of_use, selected
from graphrecover.io.tables.table import Table

_ENDS = ("source", "target")
_CHUNK = 2**20
_GRAPHML_OWN = {"node": ("id",), "edge": ("source", "target")}
_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}
_GEXF_OWN = {"node": ("id", "label"), "edge": ("source", "target", "weight")}
_GAP = r"\s*+(?:#.*+\s*+)*+"
_PAIR = re.compile(rf'{_GAP}(?:(\])|([^\W\d][\w.-]*+){_GAP}("[^"]*+"|\[|[^\s\[\]"]++)|\Z)')
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][\da-fA-F]{1,6}|\w{1,30});")


class Items:
    """The nodes, or the edges: the line of each, and its attributes as text."""

    def __init__(self, kind: str, counted_by: str = "line") -> None:
        self.kind, self.counted_by = kind, counted_by
        self.lines: list[int] = []
        self.records: list[dict[str, str]] = []
        self.defaults: dict[str, str] = {}

    def add(self, line: int, record: dict[str, str]) -> dict[str, str]:
        self.lines.append(line)
        self.records.append(record)
        return record

    def names(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable([*self.records, self.defaults])))

    def column(self, name: str) -> Ids:
        default = self.defaults.get(name, "")
        return np.array([record.get(name, default).strip() for record in self.records], object)

    def text(self, name: str) -> Ids:
        """An attribute that every one must have."""
        if (is_empty := (cells := self.column(name)) == "").any():
            place = self.where(int(np.argmax(is_empty)))
            raise InputError(f"The {self.kind} on {place} has no {quoted(name)}. Add it.")
        return cells

    def where(self, item: int) -> str:
        return f"{self.counted_by} {self.lines[item]}"

    def table(self, source: Source) -> Table:
        """A row for each, and a column of text for each attribute."""
        check_cells(len(self.lines), len(header := self.names()), len(source.data))
        options, columns = replace(source.options, decimal="."), [*map(self.column, header)]
        return replace(from_columns(source, options, header, columns), where=self.where)


class Declared:
    """A graph under construction. Nodes have an 'id', and edges a 'source' and a 'target'."""

    def __init__(self, counted_by: str = "line") -> None:
        self.nodes, self.edges = Items("node", counted_by), Items("edge", counted_by)
        self.items = {"node": self.nodes, "edge": self.edges}

    def listing(self, source: Source, *, prefer_labels: bool = False) -> Listing:
        if not self.nodes.lines:
            raise InputError("The file declares no nodes. Export it again.")
        index = NodeIndex(len(self.nodes.lines), self.nodes.text("id"))
        first, second = (index.require(self.edges.text(end), "Edge ends") for end in _ENDS)
        table = selected(self.edges.table(source))
        refuse_edges_out_of_use(table)
        rows = table.taken_from[1] if table.taken_from else slice(None)
        columns = {
            name: partial(_numbers, table, column)
            for column, name in enumerate(table.names)
            if may_weigh(table, column, is_end=name.casefold() in _ENDS)
        }
        ids = node_ids(self.nodes, source, prefer_labels=prefer_labels)
        return Listing(ids, first[rows], second[rows], columns)


def _numbers(table: Table, column: int) -> Floats:
    """An edge with no weight has 1, as in networkx and Gephi."""
    absent = table.holds(column, "")
    if absent.any() and names.affinity_column([table.names[column]]) is not None:
        table.source.notes["absent weights"] = f"1, at {absent.sum():,} edges"
        table = table.with_column(column, np.where(absent, "1", table.columns[column]))
    return table.numbers(column, required=True)


def node_ids(nodes: Items, source: Source, *, prefer_labels: bool) -> Ids:
    """The attribute that the user chose; or else the labels, where the ids are only a count."""
    name, choices = "id", nodes.names()
    if (wanted := source.options.id_column) is not None:
        if not (found := names.find_name(choices, wanted)):
            raise InputError(
                f"The nodes have no attribute {wanted!r}, but only {some(choices, 12)}. "
                "Set " + Option("id_column") + " to one of those."
            )
        name = choices[found[0]]
    elif prefer_labels and "label" in choices:
        if len(set(nodes.column("label")) - {""}) == len(nodes.lines):
            name = "label"
        else:
            source.note("The nodes go by their numbers, as some labels are missing or repeated.")
    source.notes["ids"] = f"attribute {name!r}"
    return nodes.text(name)


@dataclass
class Element:
    """An element without its namespace prefix. Its text is whole once it has closed."""

    tag: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    pieces: list[str] = field(default_factory=list)
    record: dict[str, str] | None = None  # if the reader has made a node or an edge of it

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()


def _elements(source: Source, root: str) -> Iterator[tuple[bool, Element, Element]]:
    """Each element below the `root`, with its parent: as it opens (True), and as it closes."""
    parser = expat.ParserCreate("UTF-8")
    stack: list[Element] = []
    events: list[tuple[bool, Element, Element]] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        check_depth(len(stack))
        parent = stack[-1] if stack else None
        element = Element(name.rpartition(":")[2], attributes, parser.CurrentLineNumber, parent)
        stack.append(element)
        if parent:
            events.append((True, element, parent))
        elif element.tag != root:
            raise InputError(
                f"The XML is a <{element.tag[:60]}>, not a <{root}>. Export the graph as GraphML "
                "or GEXF."
            )

    def end(name: str) -> None:
        element = stack.pop()
        if stack:
            events.append((False, element, stack[-1]))

    def characters(text: str) -> None:
        if stack[-1].pieces or not text.isspace():
            stack[-1].pieces.append(text)

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, _refuse_doctype
    text = source.text.lstrip()
    for place in range(0, len(text) + 1, _CHUNK):
        with refusing_damage("XML"):
            parser.Parse(text[place : place + _CHUNK], place + _CHUNK > len(text))
        yield from events
        events.clear()


def _refuse_doctype(*_: object) -> NoReturn:
    raise InputError(
        "The XML has a DOCTYPE, whose entities are never expanded or fetched. Remove the DOCTYPE."
    )


def read_graphml(source: Source) -> Listing:
    """Nested graphs are flattened."""
    graph, graphs = Declared(), 0
    items = graph.items
    titles: dict[str, str] = {}
    for opens, element, parent in _elements(source, "graphml"):
        tag, given = element.tag, element.attributes
        if opens and tag in items and parent.tag == "graph":
            own = {name: given.get(name, "") for name in _GRAPHML_OWN[tag]}
            element.record = items[tag].add(element.line, own)
        elif opens and tag == "key":
            titles[given.get("id", "")] = given.get("attr.name", given.get("id", ""))
        elif opens:
            graphs += tag == "graph" and parent.parent is None
            if graphs > 1 or tag == "hyperedge":
                raise InputError(
                    f"Line {element.line} begins a {'second graph' if graphs > 1 else tag}. Export "
                    "one graph, whose edges each join two nodes."
                )
        elif tag == "default" and parent.tag == "key" and element.text:
            for kind in items:
                if parent.attributes.get("for", "all") in (kind, "all"):
                    items[kind].defaults[titles[parent.attributes.get("id", "")]] = element.text
        elif tag == "data" and parent.record is not None and element.text:
            name = titles.get(given.get("key", ""), given.get("key", ""))
            # Data must not replace the ids that hold the graph together.
            name = f"data {name}" if name in _GRAPHML_OWN[parent.tag] else name
            parent.record[name] = element.text
    return graph.listing(source)


def read_gexf(source: Source) -> Listing:
    """Gephi's format, in any version. A graph that changes in time gives all of its edges."""
    graph = Declared()
    items = graph.items
    titles: dict[tuple[str, str], str] = {}
    for opens, element, parent in _elements(source, "gexf"):
        tag, given, owner = element.tag, element.attributes, parent.parent
        if opens and tag in items:
            own = {name: given[name] for name in _GEXF_OWN[tag] if name in given}
            element.record = items[tag].add(element.line, own)
        elif opens and tag == "attribute":
            key = parent.attributes.get("class", ""), given.get("id", "")
            titles[key] = given.get("title", key[1])
        elif opens and tag == "attvalue" and owner and owner.record is not None:
            key = owner.tag, given.get("for", given.get("id", ""))
            name = titles.get(key, key[1])
            if owner.tag == "edge" and name.casefold() == "weight":
                name = "weight"
                _refuse_timed(element, source)
            elif name in _GEXF_OWN[owner.tag]:
                name = f"data {name}"
            owner.record[name] = given.get("value", "")
        elif not opens and tag == "default" and parent.tag == "attribute" and owner:
            key = owner.attributes.get("class", ""), parent.attributes.get("id", "")
            if key[0] in items:
                items[key[0]].defaults[titles[key]] = element.text
    if "weight" in graph.edges.names():
        graph.edges.defaults.setdefault("weight", "1")  # Gephi leaves out a weight of 1
    return graph.listing(source)


def _refuse_timed(weight: Element, source: Source) -> None:
    if weight.attributes.keys() & _TIMES and source.options.weights != "unit":
        remedy = "Export one moment, or set " + Option("weights") + " to 'unit'."
        raise InputError(f"The weight on line {weight.line} changes with time. " + remedy)


def read_gml(source: Source) -> Listing:
    """The nodes by their labels if each has its own, as networkx writes them; or else by id."""
    graph, graphs = Declared(), 0
    items = graph.items
    for line, path, key, value in _pairs(source.text.decode()):
        if not path:
            graphs += key == "graph"
            if graphs > 1:
                raise InputError(f"Line {line} begins a second graph. Keep one in each file.")
        elif path == ["graph"] and key in items:
            items[key].add(line, {})
        elif len(path) == 2 and path[0] == "graph" and path[1] in items and value != "[":
            record = items[path[1]].records[-1]
            if key in record and key in ("id", "source", "target", "weight", "value"):
                raise InputError(f"Line {line} gives a second {key!r}. Remove one of them.")
            record[key] = _ENTITY.sub(lambda found: html.unescape(found[0]), value.strip('"'))
    return graph.listing(source, prefer_labels=True)


def _pairs(text: str) -> Iterator[tuple[int, list[str], str, str]]:
    """Each key and value, after its line and the keys of the lists around it."""
    path: list[str] = []
    place, line = 0, 1
    while (pair := _PAIR.match(text, place)) and (pair[2] or (pair[1] and path)):
        line += pair[0].count("\n")
        place = pair.end()
        if pair[1]:
            path.pop()
            continue
        yield line, path, pair[2], pair[3]
        if pair[3] == "[":
            path.append(pair[2])
            check_depth(len(path))
    if pair is None or pair[1]:
        rest = text[place:].lstrip()
        line += text.count("\n", place, len(text) - len(rest))
        raise InputError(
            f"{quoted(rest[:60].splitlines()[0])} on line {line} is not a GML key and value. "
            "Correct it, or copy the file again."
        )
    if path:
        raise InputError(f"The list {quoted(path[-1])} is never closed. Copy the file again.")


def read_nodelink(source: Source) -> Listing:
    """The JSON of networkx and D3. Where nodes have no id, links give their places in the list."""
    content, graph = parsed(source.text), Declared(counted_by="entry")
    with refusing_damage("node-link JSON"):
        lists = dict(content)
        nodes = [*map(_attributes, lists["nodes"])]
        links = [*map(_attributes, lists["links" if "links" in lists else "edges"])]
    by_place = not any("id" in node for node in nodes)
    for place, node in enumerate(nodes):
        label = {"label": node["name"]} if "name" in node else {}
        graph.nodes.add(place + 1, {"id": str(place)} | label | node if by_place else node)
    for place, link in enumerate(links):
        graph.edges.add(place + 1, link)
    return graph.listing(source, prefer_labels=by_place)


def _attributes(item: Any) -> dict[str, str]:
    return {key: as_text(value) for key, value in dict(item).items()}
