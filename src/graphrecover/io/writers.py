"""Results in each output format. Floats are written with all their digits, and ids as text.

A map is made in memory, and only then written.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, time
from io import BytesIO
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from graphrecover.arrays import Floats, Indices
from graphrecover.errors import InputError, warn
from graphrecover.geometry.geography import Geography, Raster, Shapes, System
from graphrecover.geometry.georeference import Gridded, coordinates_of, with_results
from graphrecover.io import netcdf
from graphrecover.io.gis import FORMAT_NAMES, OUR_NAME
from graphrecover.io.limits import check_sheet
from graphrecover.io.source import printable, quoted

# Cells that a spreadsheet would calculate. Ids such as '-5' and '@name' are left as they are.
_FORMULA = re.compile(r"\s*(?:=.|[-+@](?![\d.]+[eE][-+]\d+$).*?[-+*/^&|!(=])", re.DOTALL)
_FIRST_ROWS = 1000  # of an input: enough to see which column held the ids
_IDENTIFYING = ("node", "signal")  # columns that say what a row is about, and hold no result
_MOST_BANDS = 2**16 - 1  # TIFF counts them in two bytes
_Layer = tuple[Any, str, Floats, dict[str, str]]  # a signal, a column, its cells and their legend


def write_file(frame: pd.DataFrame, path: Path, inputs: Sequence[Path]) -> None:
    """In the format that the name of `path` says."""
    match path.suffix.lower():
        case ".json":
            _write_json(frame, path)
        case ".parquet":
            _write_parquet(frame, path, inputs)
        case ".xlsx":
            _write_xlsx(frame, path)
        case suffix:
            separator = "\t" if suffix == ".tsv" else ","
            _without_formulas(frame).to_csv(path, sep=separator, index=False, lineterminator="\n")


def write_stream(frame: pd.DataFrame, stream: TextIO) -> None:
    """CSV, with control characters spelt out if a terminal would obey them."""
    if stream.isatty():
        frame = frame.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    else:
        frame = _without_formulas(frame)
    frame.to_csv(stream, index=False, lineterminator="\n")
    stream.flush()


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """CSV cannot mark a cell as text, except by an apostrophe in front."""
    header = [str(name) for name in frame]  # in a wide table, these are node ids
    found = [*filter(_FORMULA.match, header)]
    frame = frame.set_axis(["'" * (name in found) + name for name in header], axis=1)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        cells = np.fromiter(map(str, frame[name].tolist()), object, len(frame))
        formulas = np.fromiter(map(_FORMULA.match, cells), bool, len(frame))
        if formulas.any():
            found.append(cells[formulas][0])
            frame[name] = frame[name].astype(object).mask(formulas, "'" + cells)
    if found:
        warn(
            f"Writing an apostrophe before cells such as {quoted(found[0])}, which a spreadsheet "
            "would run as formulas. JSON, Parquet and xlsx files keep them exactly."
        )
    return frame


def _rows(frame: pd.DataFrame) -> Any:
    return zip(*(frame[name].tolist() for name in frame), strict=True)


def _finite(cell: Any) -> Any:
    """Neither JSON nor a workbook has NaN or infinity."""
    if cell is pd.NA or (isinstance(cell, float) and math.isnan(cell)):
        return None
    return str(cell) if isinstance(cell, float) and math.isinf(cell) else cell


def _write_json(frame: pd.DataFrame, path: Path) -> None:
    # pandas' own writer keeps at most 15 digits.
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    header = [str(name) for name in frame]
    records = (encode(dict(zip(header, map(_finite, row), strict=True))) for row in _rows(frame))
    path.write_text("[\n" + ",\n".join(records) + "\n]\n", encoding="utf-8")


def _write_parquet(frame: pd.DataFrame, path: Path, inputs: Sequence[Path]) -> None:
    """Ids, times and copied columns are read as text, and get back their types in the `inputs`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    given: list[tuple[str, Any]] = []
    for source in filter(Path.is_file, inputs):
        with suppress(pa.ArrowException, OSError), pq.ParquetFile(source) as file:  # or it is none
            head = next(file.iter_batches(_FIRST_ROWS))
            given += zip(head.column_names, head.columns, strict=True)
    columns = []
    for name, cells in frame.items():
        if pd.api.types.infer_dtype(cells).startswith(("mixed", "string")):
            text = pa.array(cells.map(str, na_action="ignore").mask(cells == ""), pa.string())
            like = dict(given).get(name)
            if name == "node":  # whatever the ids were called
                ids = set(cells)
                like = next((one for _, one in given if {*map(str, one.to_pylist())} <= ids), None)
            columns.append(text if like is None else _cast(text, like.type))
        else:
            columns.append(pa.array(cells))
    pq.write_table(pa.table(columns, [*map(str, frame)]), path)


def _cast(text: Any, kind: Any) -> Any:
    """`text` as that type, unless some cell would change, as the id '007' would."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    with suppress(pa.ArrowException):
        if not pa.types.is_integer(kind):
            return text.cast(kind)
        digits = pc.replace_substring_regex(text, r"\.0$", "")  # as integers beside nulls are read
        if (numbers := digits.cast(kind)).cast(pa.string()).equals(digits):
            return numbers
    return text


def _write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    check_sheet(*frame.shape)
    book = Workbook(write_only=True)
    sheet = book.create_sheet(OUR_NAME)

    def typed(content: Any) -> Any:
        # Left alone, openpyxl takes '=1+1' for a formula and rounds floats to 16 digits.
        if content is None or (isinstance(content, int) and abs(content) < 10**15):
            return content
        if isinstance(content, date | time) and getattr(content, "tzinfo", None) is None:
            return content
        is_float = isinstance(content, float)
        cell = WriteOnlyCell(sheet, repr(content) if is_float else printable(str(content)))
        cell.data_type = "n" if is_float else "s"
        return cell

    sheet.append([typed(name) for name in frame])
    for row in _rows(frame):
        sheet.append([typed(_finite(content)) for content in row])
    book.save(path)


def check_writable(path: Path, format: str, geography: Geography | None) -> None:
    """Fail now if `format` cannot hold results at these places with their coordinate system."""
    if geography is None:
        raise InputError(
            f"{path}: A {FORMAT_NAMES[format]} file needs places, but the nodes have none. Read "
            "the graph from a GIS file or a table of coordinates, or write a table such as CSV."
        )
    if format == "geotiff" and not isinstance(geography, Raster):
        raise InputError(f"{path}: A GeoTIFF needs a grid of cells. Write .gpkg or .geojson.")
    if format == "netcdf" and not (isinstance(geography, Raster) and geography.axes):
        raise InputError(f"{path}: NetCDF needs a grid of cells along x and y. Write .gpkg or CSV.")
    if format == "geotiff" and isinstance(geography, Raster) and not geography.is_even:
        raise InputError(f"{path}: A GeoTIFF needs cells of one size. Write .nc.")
    system = geography.system
    if format == "geotiff" and system.definition and not _fits_geotiff(system):
        raise InputError(f"{path}: A GeoTIFF cannot hold this coordinate system. Write .nc.")
    if format == "geojson" and not (system.definition and _by_code(system)):
        fault = "this one has no code" if system.definition else "that of these places is not known"
        raise InputError(
            f"{path}: GeoJSON is taken for longitude and latitude unless it names a coordinate "
            f"system by its code, and {fault}. Write .gpkg instead."
        )


def encoded_map(frame: pd.DataFrame, nodes: Indices, format: str, geography: Geography) -> bytes:
    """A file with the rows of `frame` at `nodes`, which are places in `geography`."""
    if format in ("geojson", "geopackage"):
        return _features(frame, nodes, format, geography)
    assert isinstance(geography, Raster)
    if list(frame) == ["node"]:
        frame = frame.assign(rank=np.arange(1, len(frame) + 1))
    return (_geotiff if format == "geotiff" else _netcdf)(frame, nodes, geography)


def _layers(frame: pd.DataFrame, nodes: Indices, raster: Raster) -> Iterator[_Layer]:
    """Each column of results on the grid, for each signal. Words are numbered from 1."""
    signals = frame.groupby("signal", sort=False).indices if "signal" in frame else {}
    for signal, rows in (signals or {None: slice(None)}).items():
        for name in frame.columns.difference(_IDENTIFYING, sort=False):
            column, cells, legend = frame[name].iloc[rows], np.full(raster.shape, np.nan), {}
            try:
                cells.flat[nodes[rows]] = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
            except (TypeError, ValueError):
                codes, words = pd.factorize(column, sort=True)
                cells.flat[nodes[rows]] = np.where(codes < 0, np.nan, codes + 1)
                legend = {f"class_{code}": str(word) for code, word in enumerate(words, 1)}
            yield signal, name, cells, legend


def _netcdf(frame: pd.DataFrame, nodes: Indices, raster: Raster) -> bytes:
    """A variable for each layer, named after its signal if it has one."""
    dataset, dims = coordinates_of(raster), [axis.name for axis in raster.axes]
    results: dict[Any, dict[str, Floats]] = {}
    for signal, name, cells, legend in _layers(frame, nodes, raster):
        results.setdefault(signal, {})[name] = cells
        dataset = dataset.assign_attrs({f"{name}_{key}": word for key, word in legend.items()})
    for signal, own in results.items():
        dataset = with_results(dataset, dims, signal, own)
    return netcdf.encoded(dataset)


def _features(frame: pd.DataFrame, nodes: Indices, format: str, geography: Geography) -> bytes:
    import geopandas
    import shapely

    if isinstance(geography, Shapes):
        geometry = geography.geometries[nodes]
    else:
        geometry = shapely.points(geography.centres()[nodes])
    crs, columns = geography.system.definition, frame.reset_index(drop=True)
    options: dict[str, Any] = {"driver": "GPKG", "layer_options": _free_names(frame)}
    if format == "geojson":
        geometry = shapely.orient_polygons(geometry)  # counter-clockwise, as RFC 7946 has it
        crs = _by_code(geography.system)
        options = {"driver": "GeoJSON", "SIGNIFICANT_FIGURES": 17, "AUTODETECT_JSON_STRINGS": False}
        columns = columns.replace([np.inf, -np.inf], np.nan)  # JSON has no infinity
    # Under a name that no column of results can have.
    shapes = geopandas.GeoSeries(geometry, crs=crs, name="\0")
    features = geopandas.GeoDataFrame(pd.concat([columns, shapes], axis=1), geometry=shapes.name)
    content = BytesIO()
    features.to_file(content, layer=OUR_NAME, index=False, engine="pyogrio", **options)
    return content.getvalue()


def _free_names(frame: pd.DataFrame) -> dict[str, str]:
    """Names for GeoPackage's own two columns, which must differ from ours in more than case."""
    taken = [str(name).lower() for name in frame]
    if len(set(taken)) < len(taken):
        raise InputError(
            "A GeoPackage cannot hold columns whose names differ only by case. Write .geojson."
        )
    names = {"FID": "fid", "GEOMETRY_NAME": "geom"}
    for key in names:
        while names[key] in taken:
            names[key] += "_"
    return names


def _by_code(system: System) -> str | None:
    from pyproj import CRS

    code = CRS(system.definition).to_authority()
    return ":".join(code) if code else None


def _fits_geotiff(system: System) -> bool:
    """GDAL puts what does not fit, such as a rotated pole, in a second file."""
    from rasterio import Affine, MemoryFile

    with MemoryFile() as trial:
        trial.open("GTiff", 1, 1, 1, system.definition, Affine.scale(2), "uint8").close()
        with MemoryFile(trial.read()) as alone, alone.open() as image:
            return image.crs is not None


def _geotiff(frame: pd.DataFrame, nodes: Indices, raster: Raster) -> bytes:
    """A band for each layer."""
    from rasterio import Affine, MemoryFile

    count = len(frame.columns.difference(_IDENTIFYING))
    count *= max(frame["signal"].nunique(), 1) if "signal" in frame else 1
    if count > _MOST_BANDS:
        raise InputError(f"A GeoTIFF holds {_MOST_BANDS:,} bands, not {count:,}. Write CSV.")
    if isinstance(raster, Gridded) and not raster.is_image:  # a GeoTIFF keeps its own transform
        raster, places = raster.north_up(), raster.centres()[nodes]
        nodes = raster.holding(places)
    height, width = raster.shape
    profile = {
        "driver": "GTiff", "height": height, "width": width, "count": count,
        "dtype": "float64", "nodata": np.nan, "crs": raster.system.definition,
        "transform": Affine(*raster.transform), "compress": "deflate", "interleave": "band",
        "bigtiff": "if_safer", "photometric": "minisblack",
    }  # fmt: skip
    with MemoryFile() as file:
        with file.open(**profile) as image:
            if raster.is_point:
                image.update_tags(AREA_OR_POINT="Point")
            for band, (signal, name, cells, legend) in enumerate(_layers(frame, nodes, raster), 1):
                image.write(cells, band)
                image.set_band_description(band, name if signal is None else f"{signal} {name}")
                image.update_tags(band, **legend)
        return bytes(file.read())
