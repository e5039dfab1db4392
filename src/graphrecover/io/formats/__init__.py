"""The graph formats: one module each, with `read(source, options)`, loaded on first use."""

from importlib import import_module

from graphrecover.errors import InputError
from graphrecover.io.formats.detect import detect_format
from graphrecover.io.listing import Listing, Points
from graphrecover.io.options import Options
from graphrecover.io.source import Source

TABLES = ("edges", "matrix", "points")
FORMATS = (
    *TABLES, "mtx", "mat", "npz", "npy", "graphml", "gexf", "gml", "pajek", "gal", "gwt", "metis",
    "dimacs",
)  # fmt: skip
_WITH_NODE_ATTRIBUTES = ("points", "graphml", "gexf", "gml", "pajek")


def read_format(source: Source, format: str | None, options: Options) -> Listing | Points:
    """The content of a graph file, in the format given or else the one that it shows."""
    if format not in (None, *FORMATS):
        raise InputError(f"format must be one of {', '.join(FORMATS)}; not {format!r}.")
    format = format or detect_format(source)
    content: Listing | Points
    if format is None or format in TABLES:
        from graphrecover.io.formats.table import read_graph_table

        format, content = read_graph_table(source, format, options)
    else:
        content = import_module(f"{__name__}.{format}").read(source, options)
    source.notes["format"] = format
    if options.id_column is not None and format not in _WITH_NODE_ATTRIBUTES:
        raise InputError(f"The format {format!r} has no id_column (--id-column). Leave it out.")
    return content
