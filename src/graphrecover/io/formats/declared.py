"""Nodes and edges with attributes, as GraphML, GEXF and GML declare them one by one."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats
from graphrecover.errors import InputError, Option
from graphrecover.graph.ids import Ids, NodeIndex, some
from graphrecover.io.listing import Listing
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.text import quoted


class Items:
    """The nodes, or the edges: the line of each, and its attributes as text."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.lines: list[int] = []
        self.attributes: dict[str, dict[int, str]] = defaultdict(dict)
        self.defaults: dict[str, str] = {}

    def add(self, line: int, attributes: Mapping[str, str]) -> int:
        """Record one more, and give its number."""
        self.lines.append(line)
        for name, value in attributes.items():
            self.attributes[name][len(self.lines) - 1] = value
        return len(self.lines) - 1

    def text(self, name: str) -> Ids:
        """An attribute that every one must have."""
        given, default = self.attributes.get(name, {}), self.defaults.get(name, "")
        cells = [given.get(item, default).strip() for item in range(len(self.lines))]
        if "" in cells:
            line = self.lines[cells.index("")]
            raise InputError(f"The {self.kind} on line {line} has no {quoted(name)}. Add it.")
        return np.array(cells, dtype=object)


class Declared:
    """A graph under construction. Nodes have an 'id', and edges a 'source' and a 'target'."""

    def __init__(self) -> None:
        self.nodes, self.edges = Items("node"), Items("edge")

    def listing(self, source: Source, options: Options, *, prefer_labels: bool = False) -> Listing:
        """The graph, with every declared node."""
        if not self.nodes.lines:
            raise InputError("The file declares no nodes. Export it again.")
        index = NodeIndex(len(self.nodes.lines), self.nodes.text("id"))
        ends = (index.require(self.edges.text(end), "Edge ends") for end in ("source", "target"))
        columns = {
            name: partial(self._numbers, name, source)
            for name in {**self.edges.attributes, **self.edges.defaults}
            if self._can_weigh(name, options)
        }
        ids = node_ids(self.nodes, source, options, prefer_labels=prefer_labels)
        return Listing(ids, next(ends), next(ends), columns)

    def _can_weigh(self, name: str, options: Options) -> bool:
        if names.find_name([name], options.weight_column or "\n"):
            return True
        if name in ("source", "target") or names.is_counter(name) or name.casefold() == "label":
            return False
        cells = [*self.edges.attributes.get(name, {}).values(), self.edges.defaults.get(name, "")]
        named = names.affinity_column([name]) is not None
        return named or any(math.isfinite(_number(cell)) for cell in cells[:200])

    def _numbers(self, name: str, source: Source) -> Floats:
        edges = self.edges
        absent = len(edges.lines) - len(edges.attributes.get(name, {}))
        if absent and name not in edges.defaults and names.affinity_column([name]) is not None:
            source.warn(f"Using 1 for the {absent:,} edges that have no {quoted(name)}.")
            edges.defaults[name] = "1"
        cells = edges.text(name)
        values = np.fromiter(map(_number, cells), np.float64, len(cells))
        if not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values)))
            raise InputError(
                f"The {quoted(name)} of the edge on line {edges.lines[first]} is "
                f"{quoted(cells[first])}, not a finite number. Correct it, or set "
                + Option("weights")
                + " to 'unit'."
            )
        return values


def node_ids(nodes: Items, source: Source, options: Options, *, prefer_labels: bool) -> Ids:
    """The attribute that the user chose; or else the labels, where the ids are only a count."""
    name, choices = "id", list(nodes.attributes)
    if options.id_column is not None:
        if not (found := names.find_name(choices, options.id_column)):
            raise InputError(
                f"The nodes have no attribute {options.id_column!r}. Set "
                + Option("id_column")
                + " "
                f"to one of {some(np.array(choices, object), 12)}."
            )
        name = choices[found[0]]
    elif prefer_labels and (labels := nodes.attributes.get("label")):
        if len({label.strip() for label in labels.values()} - {""}) == len(nodes.lines):
            name = "label"
        else:
            source.warn(
                "The nodes go by their numbers, because some labels are missing or repeated. To "
                "confirm this, set " + Option("id_column") + " to 'id'."
            )
    source.notes["ids"] = f"attribute {name!r}"
    return nodes.text(name)


def _number(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan
