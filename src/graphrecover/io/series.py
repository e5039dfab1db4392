"""Files of readings over time: read as `fill_series` takes them, and written back when filled."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from graphrecover.arrays import is_xarray
from graphrecover.errors import InputError
from graphrecover.geometry.georeference import axis_of, grid_of, measured, with_results
from graphrecover.geometry.packing import CODES, RANGE, SCALING, unpacked
from graphrecover.graph.graph import Graph
from graphrecover.graph.ids import NodeIndex
from graphrecover.inputs.dates import is_date
from graphrecover.inputs.rasters import raster_dims
from graphrecover.inputs.series.arrays import frame_of, is_mask, variable_of
from graphrecover.inputs.series.layout import Choices, are_nodes, indexes_of
from graphrecover.inputs.series.readings import Readings
from graphrecover.io import netcdf
from graphrecover.io.options import Options
from graphrecover.io.output import check_size, gis_output, write_bytes, write_table
from graphrecover.io.source import Source, opened
from graphrecover.io.tables import numerals, read_table
from graphrecover.io.tables.table import Table
from graphrecover.paths import FilePath
from graphrecover.tasks.series.result import SeriesFit

_PACKING = *SCALING, *RANGE, *CODES
_WORKBOOK_TIME = re.compile(r"(\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d(\.\d{6})?")


@dataclass(frozen=True)
class Stations:
    """A NetCDF file as it is stored; and its variable of readings, by times and stations.

    For a stack of images the `frame` is a Dataset of that variable, and of any masks.
    """

    dataset: Any
    name: Any
    dims: tuple[Any, ...]
    frame: Any


def read_series(
    path: FilePath, graph: Graph, options: Options, **more: Any
) -> tuple[Any, Choices, Stations | None]:
    """The table, what `fill_series` is to be told of it, and any NetCDF file around it."""
    choices, column = Choices(options.time, id_column=options.id_column, **more), more.get("column")
    with opened(path, options) as source:
        if netcdf.is_netcdf(source):
            read = _read_stations(source, graph, options, column)
            return read.frame, replace(choices, column=None, id_column=None), read
        indexes, wanted = indexes_of(graph), [column] if column else []
        # A header of ids looks just like a row of numbers, so the first row is taken for one.
        finder = None if column or options.id_column else partial(_are_ids, indexes)
        headed = replace(options, header=options.header is not False, are_nodes=finder)
        table = read_table(source, headed, wanted)
        if options.header is None and _header_is_data(table, indexes):
            table = read_table(source, replace(options, header=False), wanted)
        return table, choices, None


def _are_ids(indexes: list[NodeIndex], cells: list[str], *, meant: bool = False) -> Any:
    return np.any([are_nodes(index, cells, meant=meant) for index in indexes], axis=0)


def _header_is_data(table: Table, indexes: list[NodeIndex]) -> bool:
    """Whether it has no word, and has a date, a reading, or an id above a column of ids."""
    cells, is_id = np.array(table.names, object), _are_ids(indexes, table.names, meant=True)
    texts = [cell for cell in cells[~is_id] if not numerals.is_number(cell)]
    texts = [cell for cell in texts if not numerals.is_missing(cell)]
    if len(texts) > 2 or not all(is_date(cell) or ":" in cell[:3] for cell in texts):
        return False
    # Whole numbers could be the ids of another graph.
    is_reading = [numerals.is_number(cell) and not cell.isdecimal() for cell in cells[~is_id]]
    above_ids = is_id.sum() == 1 and _are_ids(indexes, table.row(0))[is_id].all()
    return bool(texts) or any(is_reading) or bool(above_ids and not cells[is_id][0].isdecimal())


def _read_stations(source: Source, graph: Graph, options: Options, column: str | None) -> Stations:
    import xarray

    stored = netcdf.read_dataset(source)
    lists = [name for name, one in stored.variables.items() if one.ndim == 1]
    times = [name for name in stored.variables if axis_of(stored, name) == "time"]
    dataset = xarray.Dataset()
    masks = [name for name in stored.variables if is_mask(name)]
    for name in dict.fromkeys([*lists, *times, *masks, *measured(stored)]):
        one = xarray.Variable(stored[name].dims, unpacked(stored[name]), stored[name].attrs)
        # In a calendar that pandas lacks, the stored numbers are spaced as truly.
        with suppress(ValueError, OverflowError):
            one = xarray.coders.CFDatetimeCoder(use_cftime=False).decode(one).load()
        dataset[name] = one
    grid, flat = grid_of(stored), []
    if grid is not None:
        flat = [name for name in measured(stored) if stored[name].size == math.prod(grid.shape)]
        if len(flat) == len(measured(stored)):
            if all(stored[name].size == 1 for name in times):
                raise InputError("The file holds one image, and no stack of them. Use fill for it.")
            grid, flat = None, []  # one of its two dimensions runs through time
    dataset = dataset.set_coords([name for name in masks if name in stored.coords])
    array = variable_of(dataset.drop_vars(flat), column).astype(np.float64).drop_attrs(deep=False)
    array = array.where(~numerals.equal_to(array.to_numpy(), options.codes))
    if grid is not None:
        if raster_dims(graph, array) is None:
            raise InputError(f"{array.name!r} is on a grid. Give this file as the graph too.")
        beside = {name: dataset[name].variable.copy() for name in masks if name != array.name}
        stack = array.to_dataset().assign_coords(beside)
        for name in stack.coords:  # they are unpacked by now
            stack[name].attrs = {k: v for k, v in stack[name].attrs.items() if k not in _PACKING}
        return Stations(stored, array.name, array.dims, stack)
    frame, dims = frame_of(graph, array, options.id_column)
    return Stations(stored, array.name, dims, frame)


def check_room(
    graph: Graph, table: Any, choices: Choices, path: FilePath | None, *, interval: bool
) -> None:
    """Fail now if `path` names a workbook, which could not hold the filled table."""
    if path is not None and Path(path).suffix.lower() == ".xlsx":
        if is_xarray(table):
            check_size(path, math.prod(table.sizes.values()))
            return
        readings = Readings.of(graph, table, choices, None)
        if readings.layout.node is None:
            check_size(path, len(readings.given), graph.n_nodes * (3 if interval else 1))
        else:
            check_size(path, readings.given.size)


def write_series(
    fit: SeriesFit,
    stations: Stations | None,
    path: FilePath | None,
    inputs: Sequence[FilePath],
    interval: float | None,
    mark_filled: bool,
) -> None:
    """Write the filled table, which is the last of the `inputs`; as NetCDF if `path` names that."""
    if path is not None and gis_output(path):
        write_bytes(netcdf.encoded(_dataset(fit, stations, interval)), path, inputs)
        return
    if stations is not None and is_xarray(stations.frame):  # a row for each cell and time
        cells = fit.to_xarray(interval).reset_coords(drop=True).to_dataframe(stations.dims)
        write_table(cells.dropna(subset=stations.name).reset_index(), path, inputs)
        return
    table = fit.to_table(interval=interval, mark_filled=mark_filled)
    if path is not None and {Path(own).suffix.lower() for own in (path, inputs[-1])} == {".xlsx"}:
        table = table.apply(lambda cells: cells.map(_as_date) if cells.dtype == object else cells)
    write_table(table, path, inputs)


def _dataset(fit: SeriesFit, read: Stations | None, interval: float | None) -> Any:
    """The file that was `read` with its gaps filled; or for a table, a new one."""
    import xarray

    if read is not None and is_xarray(read.frame):
        found, name = fit.to_xarray(interval), read.name
        kinds = {str(title).removeprefix(f"{name}_"): one.data for title, one in found.items()}
        return with_results(read.dataset, read.dims, name, {"value": kinds.pop(name), **kinds})
    ends = () if interval is None else fit.prediction_interval(interval)
    results = dict(zip(("value", "low", "high"), (fit.values, *ends), strict=False))
    if fit.outliers.any(axis=None):
        results["outlier"] = fit.outliers.astype(np.float64)
    if read is None:
        axes = {"time": fit.values.index.to_numpy(), "node": np.array(fit.values.columns.tolist())}
        return with_results(xarray.Dataset(coords=axes), tuple(axes), None, results)
    shape = [read.dataset.sizes[dim] for dim in read.dims]
    rows = None if read.frame.columns.name else fit.to_table(interval=interval).sort_index()
    for kind, filled in results.items():
        if rows is None:
            own = filled.reindex(columns=read.frame.columns)
            results[kind] = np.where(own.isna(), 0 if kind == "outlier" else read.frame, own)
        else:
            results[kind] = np.full(shape, np.nan)
            np.put(results[kind], read.frame.index, rows[kind].iloc[: len(read.frame)])
    return with_results(read.dataset, read.dims, read.name, results)


def _as_date(cell: Any) -> Any:
    """A workbook's dates and clocks are read as text in ISO's form, and go back as they came."""
    if isinstance(cell, str) and _WORKBOOK_TIME.fullmatch(cell):
        with suppress(ValueError):
            return (datetime if "-" in cell else time).fromisoformat(cell)
    return cell
