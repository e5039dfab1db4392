"""NetCDF, through xarray. The library gets a copy of the bytes, so it opens no other address."""

import math
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from graphrecover.errors import InputError
from graphrecover.io.limits import check_bytes, check_grid
from graphrecover.io.source import Source, refusing_damage, require_extra

_AS_STORED = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
# Attributes that NetCDF-4 keeps for itself, and that a classic file may hold all the same.
_RESERVED = re.compile(
    r"_(NCProperties|IsNetcdf4|SuperblockVersion|Format|Codecs|ARRAY_DIMENSIONS|nc3_strict)"
    r"|_(Netcdf4|nczarr|NCZARR).*|CLASS|NAME|(DIMENSION|REFERENCE)_LIST"
)
_READ_AHEAD = 2**16  # bytes: the library reads a header in blocks, which may pass a file's end
_ONE_AT_A_TIME = threading.Lock()  # the C library is not safe for threads


def is_netcdf(source: Source) -> bool:
    return bool(re.match(rb"\x89HDF\r\n|CDF[\x01\x02\x05]", source.data))


@contextmanager
def opened_netcdf(source: Source) -> Iterator[Any]:
    """The file as netCDF4 has it, once it is known to be whole and within the limits."""
    require_extra("netcdf", "NetCDF")
    from netCDF4 import Dataset

    content = source.data
    with _ONE_AT_A_TIME, refusing_damage("HDF5 or netCDF"):
        if content.startswith(b"CDF"):
            # The classic formats do not record their length, so see whether what follows matters.
            ends = [_last_cells(content + after * _READ_AHEAD) for after in (b"\0", b"\1")]
            if ends[0] != ends[1]:
                raise ValueError("it ends before its last value")
            content += bytes(_READ_AHEAD)
        with Dataset("data.nc", memory=content) as file:
            variables = file.variables.values()
            cells = [math.prod(max(length, 1) for length in one.shape) for one in variables]
            check_grid([sum(cells)], source.stored)
            widths = [np.dtype(one.dtype).itemsize for one in variables]
            check_bytes(int(np.dot(cells, widths)), source.stored)
            yield file


def _last_cells(content: bytes) -> list[bytes]:
    from netCDF4 import Dataset

    with Dataset("data.nc", memory=content) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        filled = [one for one in file.variables.values() if all(one.shape)]
        try:
            return [one[(-1,) * one.ndim].tobytes() for one in filled]
        except RuntimeError:
            raise ValueError("it ends before its last value") from None


def read_dataset(source: Source) -> Any:
    """The file's variables as they are stored, so that they can be written back unchanged."""
    with opened_netcdf(source) as file:
        import xarray

        dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), **_AS_STORED).load()
        dataset.set_close(None)
    if not dataset.variables or any(str(dim).startswith("phony_dim") for dim in dataset.dims):
        raise InputError(
            "This is HDF5, or netCDF with its variables in groups, which cannot be read here. Save "
            "the variables at the top of a netCDF file, or export them as CSV."
        )
    return dataset


def encoded(dataset: Any) -> bytes:
    """The content of a NetCDF-4 file."""
    dataset = dataset.copy()
    for name, one in dataset.variables.items():
        if one.encoding.get("source") or name in dataset.coords:  # xarray would add one
            one.encoding |= {} if "_FillValue" in one.attrs else {"_FillValue": None}
    for one in dataset, *dataset.variables.values():
        one.attrs = {key: value for key, value in one.attrs.items() if not _RESERVED.fullmatch(key)}
    with TemporaryDirectory() as folder, _ONE_AT_A_TIME:
        try:
            dataset.to_netcdf(path := Path(folder, "data.nc"), engine="netcdf4")
        except (AttributeError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"The netCDF file cannot be made ({error}). Write CSV.") from None
        return path.read_bytes()
