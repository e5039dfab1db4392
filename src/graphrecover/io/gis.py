"""Reading Shapefile, GeoJSON, GeoPackage and GeoTIFF, through GeoPandas and rasterio.

GDAL, beneath both, would follow a name or a file's content to other files and to the network. So
it never sees the user's path: it gets a copy of the bytes under a fixed name, for one driver.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError
from graphrecover.geometry.geography import Raster, System
from graphrecover.io.limits import check_grid
from graphrecover.io.source import Source, copied, members, refusing_damage, require_extra

OUR_NAME = "graphrecover"  # of the one sheet or layer that we write
GIS_FORMATS = ("shapefile", "geojson", "geopackage", "geotiff")  # NetCDF is read as a table
FORMAT_NAMES = {
    "shapefile": "Shapefile",
    "geojson": "GeoJSON",
    "geopackage": "GeoPackage",
    "geotiff": "GeoTIFF",
    "netcdf": "NetCDF",
}
OUTPUT_FORMATS = {
    ".geojson": "geojson",
    ".gpkg": "geopackage",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".nc": "netcdf",
}
SIGNATURES = {
    "shapefile": rb"\0\0\x27\x0a\0{20}",
    "geopackage": rb"(?s)SQLite format 3\0.{52}GP(KG|1[01])",
    "geotiff": rb"II[*+]\0|MM\0[*+]",
}
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_LINK = object()  # stands for a JSON object that points elsewhere
# A world file that counts rows and columns. GDAL looks at it last, and rasterio warns without it.
_PLAIN_IMAGE = b"1\n0\n0\n1\n0.5\n0.5\n"


class _Feature(NamedTuple):
    id: Any


def read_features(source: Source, format: str) -> Any:
    """The file's features, as a GeoDataFrame indexed by their own numbers."""
    require_extra("geo", FORMAT_NAMES[format])
    import geopandas
    import pyogrio

    listed, driver = None, ""  # the binary formats' signatures leave no other driver
    how: dict[str, Any] = {}
    if format == "geojson":
        files, listed = {".geojson": source.text}, _feature_ids(source)
        driver, how = "GeoJSON:", {"DATE_AS_STRING": "YES"}
    elif format == "shapefile":
        files = _shapefile(source)
        how = {"encoding": source.options.encoding or _unstated_encoding(files)}
    else:  # SQLite's log holds the latest edits while a GIS has the file open
        _check_signature(source.data, format)
        log = source.beside(source.path.name + "-wal")
        files = {".gpkg": source.data} | ({".gpkg-wal": log} if log else {})
    with copied(files, FORMAT_NAMES[format]) as path:
        if format == "geopackage":
            how = {"layer": _layer(source, pyogrio.list_layers(path))}
        frame = geopandas.read_file(driver + path, engine="pyogrio", fid_as_index=True, **how)
    if listed is not None and len(frame) < len(listed):  # GDAL passes over them without a word
        raise InputError(
            f"Only {len(frame):,} of the {len(listed):,} features can be read. Give each the type "
            "'Feature'."
        )
    if len(frame) == 0 or not isinstance(frame, geopandas.GeoDataFrame):
        raise InputError("The file has no shapes. Export it again.")
    given = [feature.id for feature in listed or () if isinstance(feature, _Feature)]
    if len(given) == len(frame) and len(set(map(type, given))) > 1:
        frame["id"] = [None if one is None else str(one) for one in given]  # GDAL would renumber
    return frame


def _check_signature(content: bytes, format: str) -> None:
    if not re.match(SIGNATURES[format], content):
        name = FORMAT_NAMES[format]
        raise InputError(f"This is not a {name}, whatever its name says. Export it again.")


def _layer(source: Source, layers: Any) -> str:
    names = [str(name) for name, kind in layers if kind is not None]
    if not names:
        raise InputError("The file has no layer of shapes. For a raster, export a GeoTIFF.")
    source.notes["layer"] = source.layer_among(names, names)
    return source.notes["layer"]


def _unstated_encoding(parts: dict[str, bytes]) -> str | None:
    """Without a .cpg, GDAL assumes a code page; but other text hardly ever passes for UTF-8."""
    table = parts[".dbf"]
    start = int.from_bytes(table[8:10], "little")
    fields = (table[at : at + 11].partition(b"\0")[0] for at in range(32, start - 32, 32))
    text = b" ".join([*fields, table[start:]])
    is_utf8 = not text.isascii() and text.decode(errors="ignore").encode() == text
    return "UTF-8" if is_utf8 and ".cpg" not in parts else None


def _shapefile(source: Source) -> dict[str, bytes]:
    """The parts, from beside the file or from within a zip archive."""
    if source.data.startswith(b"PK"):
        parts = _unzipped(source)
    else:
        stem = re.sub(r"(?i)\.shp(\.\w+)?$", "", source.path.name)
        found = {suffix: source.beside(stem + suffix) for suffix in _SHAPEFILE_PARTS}
        parts = {".shp": source.data} | {suffix: data for suffix, data in found.items() if data}
    _check_signature(parts[".shp"], "shapefile")
    if missing := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        raise InputError(
            f"A Shapefile is several files of one name, and this lacks its {' and '.join(missing)}."
            " Copy them too."
        )
    _check_lengths(parts)
    return parts


def _check_lengths(parts: dict[str, bytes]) -> None:
    """GDAL reads what a part has lost as empty features, or leaves them out, without an error."""
    table = parts[".dbf"]
    rows, header, row = (
        int.from_bytes(table[i:j], "little") for i, j in ((4, 8), (8, 10), (10, 12))
    )
    declared = {suffix: 2 * int.from_bytes(parts[suffix][24:28]) for suffix in (".shp", ".shx")}
    for suffix, length in (declared | {".dbf": header + rows * row}).items():
        if len(parts[suffix]) < length:
            raise InputError(f"The Shapefile's {suffix} is cut short. Copy it again.")
    if (shapes := (declared[".shx"] - 100) // 8) != rows:  # a header, then 8 bytes a shape
        raise InputError(
            f"The Shapefile has {shapes:,} shapes, but its .dbf has {rows:,} rows. Export it again."
        )


def _unzipped(source: Source) -> dict[str, bytes]:
    files = {PurePosixPath(name.lower()): data for name, data in members(source).items()}
    mains = [name for name in files if name.suffix == ".shp" and not name.name.startswith("._")]
    if len(mains) != 1:
        raise InputError(f"The archive has {len(mains)} Shapefiles. Unpack it, and name one.")
    names = (mains[0].with_suffix(suffix) for suffix in (".shp", *_SHAPEFILE_PARTS))
    return {name.suffix: files[name] for name in names if name in files}


def _feature_ids(source: Source) -> list[Any] | None:
    """What a collection lists, once it is known that GDAL would download nothing for it."""
    with refusing_damage("GeoJSON"):
        listed = json.loads(source.text, object_pairs_hook=_digest, strict=False)
    if not source.text.lstrip().startswith(b"{"):
        raise InputError("This is not GeoJSON, whatever its name says. Export it again.")
    return listed if isinstance(listed, list) else None


def _digest(pairs: list[tuple[str, Any]]) -> object:
    """All that is kept of a JSON object: that it is a link, or its features, or its id."""

    def as_read(text: str) -> str:
        return text.partition("\0")[0].lower()

    is_link = False
    for key, value in pairs:
        if value is _LINK and as_read(key) == "crs":
            raise InputError(
                "The coordinate system is given as a link, and only local files are opened. Name "
                "it by its code instead, such as EPSG:4326."
            )
        if isinstance(value, str) and as_read(key) == "type":
            is_link |= as_read(value) in ("link", "url")
    held = dict(pairs)
    if is_link or isinstance(held.get("features"), list):
        return _LINK if is_link else held["features"]
    inner = held.get("properties")  # an id there is an attribute, which GDAL keeps
    return _Feature(
        None if isinstance(inner, _Feature) and inner.id is not None else held.get("id")
    )


def read_raster(source: Source) -> Raster:
    with opened_geotiff(source) as image:
        return _grid(image)


def read_bands(source: Source) -> tuple[Raster, dict[str, Floats]]:
    """The grid, and each band by name: a value for each cell, or NaN where it has no data."""
    with opened_geotiff(source) as image:
        alphas = [n for n, role in enumerate(image.colorinterp, 1) if role.name == "alpha"]
        # GDAL obeys only one of a mask, a no-data value and alpha, and the last only for integers.
        is_clear = image.read(alphas[0]) == 0 if alphas else False
        bands = {}
        for band, name in enumerate(band_names(image), 1):
            if band in alphas:
                continue
            cells = image.read(band, masked=True)
            if cells.dtype.kind == "c":
                raise InputError("The cells are complex numbers. Save their magnitude instead.")
            gaps = cells.mask | is_clear | (cells.data == image.nodata)
            values = np.where(gaps, np.nan, cells.data.astype(np.float64)).ravel()
            bands[name] = values * image.scales[band - 1] + image.offsets[band - 1]
        return _grid(image), bands


def band_names(image: Any) -> list[str]:
    """The descriptions of the bands if they tell them apart, or else their numbers."""
    described = list(image.descriptions)
    if all(described) and len(set(described)) == len(described):
        return described
    return ["value"] if image.count == 1 else [f"band {band}" for band in image.indexes]


def _grid(image: Any) -> Raster:
    from pyproj import CRS

    # GDAL hides control points behind our world file, but keeps their coordinate system.
    if image.transform.is_identity and (image.crs or image.gcps[0] or image.rpcs):
        raise InputError(
            "The image is placed by control points, or has a coordinate system and no place in it. "
            "Put it on a grid first, as with gdalwarp."
        )
    system = System.of(CRS.from_wkt(image.crs.to_wkt(version="WKT2_2019")) if image.crs else None)
    is_point = image.tags().get("AREA_OR_POINT") == "Point"
    transform = image.transform
    return Raster(image.shape, tuple(transform)[:6], system, is_point, transform.is_identity)


@contextmanager
def opened_geotiff(source: Source) -> Iterator[Any]:
    """The file as rasterio has it, if it is within the limits."""
    require_extra("geo", "GeoTIFF")
    import rasterio

    _check_signature(source.data, "geotiff")
    name, stem = source.path.name, source.path.stem
    found = {  # beside the image, the files that place it or mark its missing cells
        ".tif": source.data,
        ".tif.msk": source.beside(name + ".msk"),
        ".tif.aux.xml": source.beside(name + ".aux.xml"),
        ".tfw": source.beside(stem + ".tfw", stem + ".tifw", stem + ".wld") or _PLAIN_IMAGE,
    }
    files = {suffix: content for suffix, content in found.items() if content}
    # GDAL would hand a mask to any driver that knows it.
    if not re.match(SIGNATURES["geotiff"], files.get(".tif.msk", source.data)):
        raise InputError("The .msk file beside it is not a TIFF. Export it again, or remove it.")
    with copied(files, "GeoTIFF") as path, rasterio.open(path, driver="GTiff") as image:
        check_grid([image.count, *image.shape], source.stored)
        yield image
