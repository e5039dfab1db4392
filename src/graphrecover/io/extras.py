"""The libraries that only some formats need."""

from importlib.util import find_spec

from graphrecover.errors import InputError

_LIBRARIES = {
    "parquet": ("pyarrow",),
    "netcdf": ("xarray", "netCDF4"),
    "xlsx": ("openpyxl", "defusedxml"),
    "geo": ("geopandas", "pyogrio", "rasterio"),
}


def require_extra(extra: str, format: str | None = None) -> None:
    """Fail with the line that installs `extra`, unless it is there. `format` needs it."""
    missing = [name for name in _LIBRARIES[extra] if find_spec(name) is None]
    if missing and format:
        raise InputError(
            f"{format} files need the extra [{extra}]: run `pip install {' '.join(missing)}`, or "
            "use CSV."
        )
    if missing:
        raise InputError(
            f".{extra} files need {' and '.join(missing)}: run `pip install {' '.join(missing)}`, "
            "or use CSV."
        )
