"""GIS and NetCDF files as tables: a row for each feature, station or cell of a grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats
from graphrecover.errors import InputError, Option
from graphrecover.geometry.geography import Raster, Shapes
from graphrecover.geometry.georeference import Gridded, axis_of, grid_of, measured
from graphrecover.geometry.packing import unpacked
from graphrecover.io.gis import FORMAT_NAMES, read_bands, read_features
from graphrecover.io.netcdf import read_dataset
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.io.tables.cells import from_columns, typed
from graphrecover.io.tables.table import Table


def read_gis_table(source: Source, options: Options, format: str, *, lines: bool = False) -> Table:
    """A row for each feature, or for each cell. If `lines` will do, they come without places."""
    if options.coordinates is not None:
        remedy = "Leave " + Option("coordinates") + " out."
        raise InputError(f"A {FORMAT_NAMES[format]} has its own places. " + remedy)
    if format == "geotiff":
        return _of_cells(source, options, *read_bands(source))
    frame = read_features(source, format)
    are_lines = lines and {*frame.geom_type.dropna().str.removeprefix("Multi")} == {"LineString"}
    cells = frame.drop(columns=frame.geometry.name).astype(object)
    columns = {name: typed(own.where(own.notna(), None).tolist()) for name, own in cells.items()}
    if (name := _name_for_numbers(frame, format, options)) is not None:
        columns[name] = frame.index.to_numpy(np.int64)
    table = from_columns(source, options, list(columns), list(columns.values()))
    return table if are_lines else replace(table, geography=Shapes.of(frame))


def _of_cells(source: Source, options: Options, grid: Raster, layers: dict[str, Floats]) -> Table:
    table, width = from_columns(source, options, [*layers], [*layers.values()]), grid.shape[1]
    return replace(table, where=lambda n: f"row {n // width}, column {n % width}", geography=grid)


def _name_for_numbers(frame: Any, format: str, options: Options) -> str | None:
    """What the features' own numbers are called, if they may be meant as ids."""
    header = [str(name) for name in frame]
    if format == "geojson":
        are_given = not np.array_equal(frame.index, np.arange(len(frame)))
        return "id" if are_given and names.id_column(header) is None else None
    asked = [options.id_column or "", *(options.labels.header if options.labels else ())]
    return "fid" if names.find_name(asked, "fid") and not names.find_name(header, "fid") else None


def read_netcdf_table(source: Source, options: Options) -> Table:
    """The variables of the grid; or else those along the dimension that has most, times aside."""
    dataset = read_dataset(source)
    if (grid := grid_of(dataset)) is not None:
        return _of_cells(source, options, grid, _layers(grid, options.columns))
    lists = {name: one.dims[0] for name, one in dataset.variables.items() if one.ndim == 1}
    counts = Counter(dim for dim in lists.values() if not names.is_time(axis_of(dataset, dim)))
    if not counts:
        raise InputError("The file has neither a grid nor a list of stations. Give it coordinates.")
    dim = counts.most_common(1)[0][0]
    own = [name for name in lists if lists[name] == dim]
    header = [str(name) for name in own]
    if names.coordinate_columns(header) is None:
        axes = [axis_of(dataset, name) for name in own]
        known = (*names.GLOBE, "x", "y")
        header = [axis if axis in known else name for axis, name in zip(axes, header, strict=True)]
    ids = [name for name in own if dataset[name].attrs.get("cf_role") == "timeseries_id"]
    ids += [dim] * (dim in own and not names.end_columns(header))
    if ids and options.id_column is None:
        options = replace(options, id_column=str(ids[0]))
    columns = [typed(unpacked(dataset[name]).tolist()) for name in own]
    return from_columns(source, options, header, columns)


def _layers(grid: Gridded, wanted: Sequence[str]) -> dict[str, Floats]:
    """Each variable that has one value for each cell, unless one with more may be meant."""
    dims, layers, deeper = [axis.name for axis in grid.axes], {}, {}
    for name in measured(grid.dataset):
        if not set(dims) <= set((one := grid.dataset[name]).dims):
            continue
        if one.size == grid.shape[0] * grid.shape[1]:
            layers[str(name)] = unpacked(one.transpose(..., *dims)).astype(float).ravel()
        else:
            deeper[str(name)] = f"{name}({', '.join(map(str, one.dims))})"
    is_meant = any(names.find_name([*deeper], name) for name in wanted)
    if deeper and (is_meant or not wanted or not layers):
        other = f" For {', '.join(layers)}, set " + Option("column") + "." if layers else ""
        raise InputError(
            f"There are several values for each cell in {', '.join(deeper.values())}. Select one "
            "step with xarray's isel, and save that; or for frames over time, run "
            "fill-series." + other
        )
    return layers
