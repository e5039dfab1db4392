"""Where results go: the checks that can be made before the work, and the writing after it."""

import re
import sqlite3
import sys
from collections.abc import Container, Iterable
from contextlib import closing
from io import BytesIO
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.errors import InputError
from graphrecover.geometry.geography import Geography
from graphrecover.geometry.georeference import Gridded
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.io import gis
from graphrecover.io.limits import check_sheet
from graphrecover.io.netcdf import is_netcdf, opened_netcdf
from graphrecover.io.source import Source, quoted, refusing_damage, require_extra
from graphrecover.paths import FilePath, atomic_path, destination_of, expanded, not_written

if TYPE_CHECKING:
    import pandas as pd

    from graphrecover.io.columns import Columns

TABLE_SUFFIXES = (".csv", ".tsv", ".json", ".parquet", ".xlsx")
RESULT_SUFFIXES = (*TABLE_SUFFIXES, *gis.OUTPUT_FORMATS)  # for results whose rows may have places
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
SERIES_SUFFIXES = (*TABLE_SUFFIXES, ".nc")
# A column of results, as a band or a variable is named after it, perhaps behind its signal.
_RESULT = re.compile(
    r"(?s)(.*[ _])?"
    r"(value|labeled|std|low|high|likely|above|outlier|rank|probability|sample_\d+|group)"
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
    if format := gis_output(path):
        require_extra("netcdf" if format == "netcdf" else "geo", gis.FORMAT_NAMES[format])
    _refuse_loss(destination, suffix, inputs)


def check_size(path: FilePath | None, rows: int, columns: int = 1) -> None:
    """Fail now if `path` names a workbook, which could not hold a table of this size."""
    if path is not None and Path(path).suffix.lower() == ".xlsx":
        check_sheet(rows, columns)


def gis_output(path: FilePath | None) -> str | None:
    """The GIS format that the name of `path` asks for, if any."""
    return None if path is None else gis.OUTPUT_FORMATS.get(Path(path).suffix.lower())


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

    check_output(path, inputs, gis.OUTPUT_FORMATS)
    write_bytes(encoded_map(frame, places, str(gis_output(path)), geography), path)


def write_bytes(content: bytes, path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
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
    if not path.exists() or not path.stat().st_size:
        return
    try:
        with refusing_damage(suffix):
            others = _other_parts(path, suffix, inputs)
    except InputError:
        others = ["content that cannot be read"]
    if others:
        more = f" and {len(others) - 1:,} more" if others[1:] else ""
        raise InputError(
            f"{path}: The file holds {others[0]}{more}, which would be lost. Choose another name "
            "for the output."
        )


def _other_parts(path: Path, suffix: str, inputs: Iterable[Path]) -> list[str]:
    """What the file holds beside results of ours. A file of another format holds nothing."""
    if suffix not in (".xlsx", ".gpkg", ".tif", ".tiff", ".nc", ".pdf"):
        return []
    data = (source := Source(path)).data
    if suffix == ".xlsx" and data.startswith((b"PK", b"\xd0\xcf")):  # or old, or encrypted
        from openpyxl import load_workbook

        book = load_workbook(BytesIO(data), read_only=True)
        return _named("sheet", book.sheetnames, [gis.OUR_NAME])
    if suffix == ".gpkg" and data.startswith(b"SQLite"):
        return _named("layer", _tables(path), [gis.OUR_NAME])
    if suffix in (".tif", ".tiff") and re.match(gis.SIGNATURES["geotiff"], data):
        with gis.opened_geotiff(source) as image:
            others = filterfalse(_RESULT.fullmatch, gis.band_names(image))
            return _named("band", others) + ["another image"] * len(image.subdatasets[1:])
    if suffix == ".nc":
        variables, groups = _variables(source)
        files = filter(Path.is_file, inputs if variables else ())  # a pipe can be read only once
        copied = [name for file in files for name in _variables(Source(file))[0]]
        return _named("variable", variables, copied) + _named("group", groups)
    is_picture = b"/Creator (Matplotlib" in data and b"/Count 1 " in data
    return ["other pages"] * (suffix == ".pdf" and data.startswith(b"%PDF") and not is_picture)


def _named(kind: str, names: Iterable[str], ours: Container[str] = ()) -> list[str]:
    return [f"the {kind} {quoted(name)}" for name in names if name not in ours]


def _tables(path: Path) -> list[str]:
    """Every table counts: tiles, styles and a saved project are none of GDAL's vector layers."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
        return [name for (name,) in tables if not re.match(r"(gpkg|rtree|sqlite)_", name)]


def _variables(source: Source) -> tuple[list[str], list[str]]:
    """Those that are neither coordinates nor results; and the groups."""
    if not is_netcdf(source):
        return [], []
    with opened_netcdf(source) as file:
        names = [name for name in file.variables if name not in (*file.dimensions, "crs")]
        others = [name for name in names if f"{name}_labeled" not in names]
        return [*filterfalse(_RESULT.fullmatch, others)], [*file.groups]
