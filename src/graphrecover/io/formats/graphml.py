"""GraphML. Nested graphs are flattened."""

from graphrecover.errors import InputError
from graphrecover.io.formats.declared import Declared
from graphrecover.io.formats.markup import elements
from graphrecover.io.listing import Listing
from graphrecover.io.options import Options
from graphrecover.io.source import Source

_OWN = {"node": ("id",), "edge": ("source", "target")}


def read(source: Source, options: Options) -> Listing:
    """The nodes by their id, in the order declared."""
    graph, graphs = Declared(), 0
    items = {"node": graph.nodes, "edge": graph.edges}
    titles: dict[str, str] = {}
    for opens, element, parent in elements(source, "graphml"):
        tag, given = element.tag, element.attributes
        if opens and tag in items and parent.tag == "graph":
            own = {name: given.get(name, "") for name in _OWN[tag]}
            element.number = items[tag].add(element.line, own)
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
        elif tag == "data" and parent.tag in items and element.text:
            name = titles.get(given.get("key", ""), given.get("key", ""))
            # Data must not replace the ids that hold the graph together.
            name = f"data {name}" if name in _OWN[parent.tag] else name
            if parent.parent and parent.parent.tag == "graph":
                items[parent.tag].attributes[name][parent.number] = element.text
    return graph.listing(source, options)
