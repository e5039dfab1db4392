"""The graph formats. Each has a function such as `read_gml`, in a module loaded on first use."""

from importlib import import_module
from typing import Any, NamedTuple

from graphrecover.errors import InputError, Option
from graphrecover.geometry.georeference import grid_of
from graphrecover.graph.graph import Graph
from graphrecover.io.detect import detect_format
from graphrecover.io.gis import GIS_FORMATS
from graphrecover.io.listing import Listing, graph_of, split_caps
from graphrecover.io.netcdf import read_dataset
from graphrecover.io.options import Options
from graphrecover.io.source import Source, opened
from graphrecover.paths import FilePath

_FAMILIES = {
    "numbered": ("mtx", "metis", "dimacs", "inla", "tntp"),
    "arrays": ("mat", "npz", "npy"),
    "declared": ("graphml", "gexf", "gml", "nodelink"),
    "neighbours": ("gal", "gwt", "adjlist"),
    "pajek": ("pajek",),
    "mesh": ("mesh",),
}
_MODULES = {format: module for module, formats in _FAMILIES.items() for format in formats}
FORMATS = ("edges", "matrix", "points", *_MODULES, *GIS_FORMATS)
_OPTIONS = {
    "edges": ["ends"],
    "points": ["id_column", "k", "metric", "coordinates"],
    **{format: ["id_column"] for format in (*_FAMILIES["declared"], "pajek")},
}


class Loaded(NamedTuple):
    graph: Graph
    notes: dict[str, str]  # on how it was read
    caps: dict[str, Any] | None  # each listed edge's ends and `edge_max`, if that was asked for


def load_graph(path: FilePath, options: Options) -> Loaded:
    """The graph, in the format given or else the one that its file shows."""
    with opened(path, options) as source:
        content, caps = _content(source), None
        if isinstance(content, Listing):
            if options.edge_max is not None:
                content, caps = split_caps(content, options.edge_max, options)
            content = graph_of(content, source)
        return Loaded(content, source.notes, caps)


def _content(source: Source) -> Listing | Graph:
    if (format := source.options.format) not in (None, *FORMATS):
        known = ", ".join(FORMATS)
        raise InputError(Option("format") + f" must be one of {known}; not {format!r}.")
    kind = source.notes["format"] = format or detect_format(source)
    grid = grid_of(read_dataset(source)) if kind == "netcdf" else None
    if kind in GIS_FORMATS or grid:
        from graphrecover.io.formats.places import read_gis_graph

        return read_gis_graph(source, kind, grid)
    content: Listing | Graph
    if kind in _MODULES:
        content = getattr(import_module(f"{__name__}.{_MODULES[kind]}"), f"read_{kind}")(source)
    else:
        from graphrecover.io.formats.table import read_graph_table

        kind, content = read_graph_table(source)
        source.notes["format"] = kind
    source.options.refuse_all_but(_OPTIONS.get(kind, ()), f"The format {kind!r}")
    return content
