"""Tables of edges, points or labels, from delimited text, JSON, Parquet, a workbook or a map."""

from collections.abc import Sequence
from dataclasses import replace

from graphrecover.errors import InputError
from graphrecover.io.detect import detect_format, text_table
from graphrecover.io.gis import GIS_FORMATS
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.tables.cells import read_json, read_parquet, read_xlsx
from graphrecover.io.tables.delimited import read_delimited
from graphrecover.io.tables.maps import read_gis_table, read_netcdf_table
from graphrecover.io.tables.selection import selected, without_totals
from graphrecover.io.tables.table import Table

_READERS = {
    "delimited": read_delimited,
    "json": read_json,
    "parquet": read_parquet,
    "xlsx": read_xlsx,
    "netcdf": read_netcdf_table,
}
# The other formats of graphs are told by a name or a few numbers, which a table may have too.
_NEVER_TABLES = ("npy", "npz", "mat", "mtx", "graphml", "gexf", "gml", "pajek", "nodelink", "mesh")


def read_table(
    source: Source, options: Options, wanted: Sequence[str] = (), *, insist: bool = False
) -> Table:
    """The rows of the file's table that are asked for.

    The `wanted` names help to find its header. To `insist` is to read any text as a table.
    """
    kind, options = detect_format(source), replace(options, wanted=(*options.wanted, *wanted))
    if kind in GIS_FORMATS:
        return selected(read_gis_table(source, options, kind))
    if kind in _NEVER_TABLES and not insist:
        raise InputError(
            f"This file has the format {kind!r}, but a table is needed here. Check the order of "
            "the files, or write a table with the columns node and value."
        )
    source.notes["table"] = kind = kind if kind in _READERS else text_table(source)
    if (table := _READERS[kind](source, options)).height == 0:
        raise InputError("The table has no rows of data. Export it again.")
    return selected(table if kind == "netcdf" else without_totals(table))
