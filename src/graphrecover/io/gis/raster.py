"""Reading GeoTIFF."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError
from graphrecover.geometry.geography import Raster, System
from graphrecover.io.gis import SIGNATURES, companion
from graphrecover.io.limits import FREE_NODES, MAX_NODES, MAX_RATIO
from graphrecover.io.source import Source, refusing_damage


def read_raster(source: Source) -> Raster:
    """The grid alone."""
    with _opened(source) as image:
        return _grid(image, source)


def read_bands(source: Source) -> tuple[Raster, dict[str, Floats]]:
    """The grid, and each band by name: a value for each cell, or NaN where it has no data."""
    with _opened(source) as image:
        bands = {}
        for band, name, role in zip(image.indexes, _names(image), image.colorinterp, strict=True):
            if role.name == "alpha":  # it is the others' mask
                continue
            cells = image.read(band, masked=True)
            if cells.dtype.kind == "c":
                raise InputError("The cells are complex numbers. Save their magnitude instead.")
            values = cells.astype(np.float64).filled(np.nan).ravel()
            bands[name] = values * image.scales[band - 1] + image.offsets[band - 1]
        return _grid(image, source), bands


def _names(image: Any) -> list[str]:
    described = list(image.descriptions)
    if all(described) and len(set(described)) == len(described):
        return described
    return ["value"] if image.count == 1 else [f"band {band}" for band in image.indexes]


def _grid(image: Any, source: Source) -> Raster:
    from pyproj import CRS

    if image.transform.is_identity and (image.gcps[0] or image.rpcs):
        source.warn("The image is placed by control points, which are not kept. Warp it first.")
    system = System.of(CRS.from_wkt(image.crs.to_wkt(version="WKT2_2019")) if image.crs else None)
    is_point = image.tags().get("AREA_OR_POINT") == "Point"
    return Raster(image.shape, tuple(image.transform)[:6], system, is_point)


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning

    with TemporaryDirectory() as folder, refusing_damage("GeoTIFF"), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)  # a plain image is a grid too
        for suffix, content in _files(source).items():
            Path(folder, f"grid{suffix}").write_bytes(content)
        with rasterio.open(Path(folder, "grid.tif"), driver="GTiff") as image:
            _check_size(image, source.stored)
            yield image


def _files(source: Source) -> dict[str, bytes]:
    """The image, and the files beside it that place it or mark its missing cells."""
    path = source.path
    beside = {
        ".tif.msk": companion(path, path.name + ".msk"),
        ".tif.aux.xml": companion(path, path.name + ".aux.xml"),
        ".tfw": companion(path, *(path.stem + end for end in (".tfw", ".tifw", ".wld"))),
    }
    files = {".tif": source.data} | {suffix: data for suffix, data in beside.items() if data}
    if not re.match(SIGNATURES["geotiff"], source.data):
        raise InputError("This is not a GeoTIFF, whatever its name says. Export it again.")
    # GDAL would hand a mask to any driver that knows it.
    if not re.match(SIGNATURES["geotiff"], files.get(".tif.msk", source.data)):
        raise InputError("The .msk file beside it is not a TIFF. Export it again, or remove it.")
    return files


def _check_size(image: Any, stored: int) -> None:
    """A few bytes can declare any number of empty cells."""
    limit = min(MAX_NODES, FREE_NODES + MAX_RATIO * stored)
    if image.height * image.width * image.count > limit:
        raise InputError(
            f"The file declares {image.count:,} × {image.height:,} × {image.width:,} cells, but "
            f"the limit for a file of its size is {limit:,}. Crop it, or save it uncompressed."
        )
