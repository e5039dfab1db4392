"""Where results go: the checks that can be made before the work, and the writing after it."""

import re
import sqlite3
import sys
from collections.abc import Iterable
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.errors import InputError
from graphrecover.geometry.geography import Geography
from graphrecover.geometry.georeference import Gridded
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.io.gis import (
    FORMAT_NAMES,
    OUR_NAME,
    OUTPUT_FORMATS,
    SIGNATURES,
    band_names,
    opened_geotiff,
)
from graphrecover.io.limits import check_sheet
from graphrecover.io.netcdf import is_netcdf, opened_netcdf
from graphrecover.io.source import Source, opened, quoted, refusing_damage, require_extra
from graphrecover.paths import FilePath, atomic_path, destination_of, expanded, not_written

if TYPE_CHECKING:
    import pandas as pd

    from graphrecover.io.columns import Columns

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".parquet", ".xlsx")
RESULT_SUFFIXES = (*TABLE_SUFFIXES, *OUTPUT_FORMATS)  # for results whose rows may have places
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
SERIES_SUFFIXES = (*TABLE_SUFFIXES, ".nc")
# A column of results, as a band or a variable is named after it, perhaps behind its signal.
_RESULT = re.compile(
    r"(?s)(.*[ _])?(value|labeled|std|low|high|likely|above|rank|probability|sample_\d+|group)"
)


def check_output(
    path: FilePath | None, inputs: Iterable[FilePath] = (), suffixes: Iterable[str] = TABLE_SUFFIXES
) -> None:
    """Fail now, before any long work, if `path` could not or should not be written."""
    if path is None:
        return
    suffix, inputs = Path(path).suffix.lower(), [*map(expanded, inputs)]
    destination = destination_of(path, inputs)
    try:
        if destination.exists():  # Windows refuses this while, say, Excel shows the file
            destination.open("rb+").close()
    except OSError as error:
        raise not_written(path, error) from None
    if suffix not in suffixes:
        raise InputError(f"{path}: The name must end in one of {', '.join(suffixes)}.")
    if suffix in (".parquet", ".xlsx"):
        require_extra(suffix[1:])
    if suffix in OUTPUT_FORMATS:
        require_extra("netcdf" if suffix == ".nc" else "geo", FORMAT_NAMES[OUTPUT_FORMATS[suffix]])
    _refuse_loss(destination, suffix, inputs)


def check_size(path: FilePath | None, rows: int, columns: int = 1) -> None:
    """Fail now if `path` names a workbook, which could not hold a table of this size."""
    if path is not None and Path(path).suffix.lower() == ".xlsx":
        check_sheet(rows, columns)


def gis_output(path: FilePath | None) -> str | None:
    """The GIS format that the name of `path` asks for, if any."""
    return None if path is None else OUTPUT_FORMATS.get(Path(path).suffix.lower())


def check_places(path: FilePath | None, geography: Geography | None) -> None:
    """Fail now if `path` names a GIS file that could not hold results at these places."""
    if path is not None and (format := gis_output(path)):
        from graphrecover.io.writers import check_writable

        check_writable(expanded(path), format, geography)


def write_results(
    frame: "pd.DataFrame",
    path: FilePath | None,
    inputs: Iterable[FilePath],
    graph: Graph,
    read: "Columns | None" = None,
) -> None:
    """Write a table with the column ``node``: as it is, or as a map if `path` names a GIS file.

    In NetCDF, the values take the place of the labels that were `read`.
    """
    if path is None or not gis_output(path):
        write_table(frame, path, inputs)
        return
    placement = placement_of(graph)
    geography = placement.geography
    if read is not None and gis_output(path) == "netcdf":
        frame = frame if "signal" in frame else frame.assign(signal=read.labels.name)
        own, sites = read.points and read.points.geography, np.asarray(placement.coordinates)
        if isinstance(own, Gridded) and np.array_equal(own.centres(), sites):
            geography = own
    assert geography is not None
    write_map(frame, path, inputs, geography, index_of(graph).require(frame["node"], "node"))


def write_map(
    frame: "pd.DataFrame",
    path: FilePath,
    inputs: Iterable[FilePath],
    geography: Geography,
    places: Indices,
) -> None:
    """Write the rows of `frame` at `places`, in a `geography` that has passed `check_places`."""
    from graphrecover.io.writers import encoded_map

    check_output(path, inputs, OUTPUT_FORMATS)
    write_bytes(encoded_map(frame, places, str(gis_output(path)), geography), path)


def write_bytes(content: bytes, path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Write a file that was made in memory."""
    with atomic_path(path, inputs) as temporary:
        temporary.write_bytes(content)


def write_table(
    frame: "pd.DataFrame", path: FilePath | None, inputs: Iterable[FilePath] = ()
) -> None:
    """Write the columns of `frame` as the name of `path` says, or as CSV to standard output."""
    from graphrecover.io import writers

    if path is None:
        writers.write_stream(frame, sys.stdout)
        return
    check_output(path, paths := [*map(expanded, inputs)])
    with atomic_path(path) as temporary:
        writers.write_file(frame, temporary, paths)


def _refuse_loss(path: Path, suffix: str, inputs: Iterable[Path]) -> None:
    """Refuse to replace a file that holds more than results of ours, in the format of `suffix`."""
    if suffix == ".gpkg" and Path(f"{path}-wal").exists():
        raise InputError(f"{path}: Another program has it open. Close it, or choose another name.")
    for end in (".aux.xml", ".msk", ".ovr") if suffix in (".tif", ".tiff", ".nc") else ():
        if Path(f"{path}{end}").exists():
            raise InputError(
                f"{path}{end} is from an earlier file, and a GIS would trust it over the new one. "
                "Remove it, or choose another name for the output."
            )
    readers = {".xlsx": _sheets, ".gpkg": _layers, ".nc": _variables, ".pdf": _pages}
    other_parts = _bands if suffix in (".tif", ".tiff") else readers.get(suffix)
    if other_parts is None or not path.exists() or not path.stat().st_size:
        return
    try:
        with refusing_damage(suffix):
            others = other_parts(Source(path))
            if others and suffix == ".nc":  # of which the output is a copy
                others = _not_copied(others, inputs)
    except InputError:
        others = ["content that cannot be read"]
    if others:
        more = f" and {len(others) - 1:,} more" if others[1:] else ""
        raise InputError(
            f"{path}: The file holds {others[0]}{more}, which would be lost. Choose another name "
            "for the output."
        )


def _named(kind: str, names: Iterable[str]) -> list[str]:
    return [f"the {kind} {quoted(name)}" for name in names]


def _sheets(source: Source) -> list[str]:
    from openpyxl import load_workbook

    if not source.data.startswith((b"PK", b"\xd0\xcf")):  # the latter is old, or encrypted
        return []
    book = load_workbook(BytesIO(source.data), read_only=True)
    return _named("sheet", (name for name in book.sheetnames if name != OUR_NAME))


def _layers(source: Source) -> list[str]:
    """Every table counts: tiles, styles and a saved project are none of GDAL's vector layers."""
    if not source.data.startswith(b"SQLite"):
        return []
    with closing(sqlite3.connect(f"{source.path.as_uri()}?immutable=1", uri=True)) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
        names = [name for (name,) in tables if not re.match(r"(gpkg|rtree|sqlite)_", name)]
    return _named("layer", (name for name in names if name != OUR_NAME))


def _bands(source: Source) -> list[str]:
    if not re.match(SIGNATURES["geotiff"], source.data):
        return []
    with opened_geotiff(source) as image:
        others = [name for name in band_names(image) if not _RESULT.fullmatch(name)]
        return _named("band", others) + ["another image"] * len(image.subdatasets[1:])


def _variables(source: Source) -> list[str]:
    if not is_netcdf(source):
        return []
    with opened_netcdf(source) as file:
        names = file.variables.keys()
        others = [
            name
            for name in names
            if name not in (*file.dimensions, "crs") and f"{name}_labeled" not in names
            if not _RESULT.fullmatch(name)
        ]
        return _named("variable", others) + _named("group", file.groups)


def _not_copied(variables: list[str], inputs: Iterable[Path]) -> list[str]:
    for path in filter(Path.is_file, inputs):  # a pipe can be read only once
        with opened(path) as source:
            copied = [part for part in _variables(source) if part.startswith("the variable")]
        variables = [part for part in variables if part not in copied]
    return variables


def _pages(source: Source) -> list[str]:
    is_picture = b"/Creator (Matplotlib" in source.data and b"/Count 1 " in source.data
    return ["other pages"] if source.data.startswith(b"%PDF") and not is_picture else []
