"""Xarrays, and arrays in the shape of a grid, as a row for each node; and meshgrids, as points."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from graphrecover import names
from graphrecover.arrays import Ids, as_index, id_array, is_pandas, is_xarray
from graphrecover.errors import InputError, note
from graphrecover.frames import as_pandas
from graphrecover.geometry.georeference import axis_along
from graphrecover.geometry.packing import unpacked
from graphrecover.graph.graph import Graph, index_of, on_cells, placement_of

_Method = TypeVar("_Method", bound=Callable[..., Any])


def flattened(graph: Graph, data: Any) -> Any:
    """An array of the grid's shape, a stack of such, or a mapping to them, with a row by node."""
    cells = placement_of(graph).cells
    if cells is None or is_pandas(data):
        return data
    if isinstance(data, Mapping):
        is_columns = np.ndim(next(iter(data.values()), 0)) > 0
        return {name: flattened(graph, one) for name, one in data.items()} if is_columns else data
    if not isinstance(data, np.ndarray | list | tuple):
        return data
    is_masked = cells.mask is not None and getattr(data, "shape", None) == cells.shape
    if getattr(data, "ndim", 1) == 0 or (len(data) == graph.n_nodes and not is_masked):
        return data
    array = _in_rows(data, cells.shape)
    return data if array is None else array if cells.mask is None else array[cells.mask.ravel()]


def _in_rows(data: Any, shape: tuple[int, ...]) -> Any:
    """A row for each cell, and a column for each layer of a stack; `None` for another shape."""
    is_masked = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data[:1]))
    try:
        array = np.ma.array(data) if is_masked else np.asanyarray(data)
    except ValueError:  # it is ragged
        return None
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        array = np.array(data, object)  # in which NaN beside text is still NaN
    first, last = array.shape[1:] == shape, array.shape[:-1] == shape
    if first and last:
        raise InputError(
            f"In an array of shape {array.shape}, the layers could come first or last. Pass a "
            "DataArray, or an array with a row for each node."
        )
    if array.shape == shape or last:
        return array.reshape(-1, *array.shape[len(shape) :])
    if first and len(shape) > 1:
        return array.reshape(len(array), -1).T if len(array) > 1 else array.ravel()
    return None


def raster_dims(graph: Graph, array: Any) -> Any:
    """A DataArray's dimension for each axis of the graph's grid; `None` if it is no such raster."""
    if (cells := placement_of(graph).cells) is None:
        return None
    if len(cells.shape) == 1 and any(i.dtype.kind in "iuO" for i in array.indexes.values()):
        return None  # along a line, these are the nodes' ids
    return cells.dims_in(array)


class Rasters:
    """Matches the xarrays of one call to a grid. The first places it, if it was bare.

    Attributes:
        graph: The one to go on with, which then knows where its cells lie.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def by_node(self, data: Any) -> Any:
        """A pandas object with a row for each node; `None` if `data` is no raster of the grid."""
        import pandas as pd

        graph = self.graph
        if (cells := placement_of(graph).cells) is None:
            return None
        if hasattr(data, "data_vars"):
            layers = [found for one in data.values() if (found := self.by_node(one)) is not None]
            return pd.concat(layers, axis=1) if len(layers) > 1 else next(iter(layers), None)
        shape = cells.shape
        if (dims := raster_dims(graph, data)) is None:
            return None
        data = data.squeeze([d for d in data.dims if d not in dims and data.sizes[d] == 1])
        if data.ndim > len(shape) + 1:
            raise InputError(f"The array has the dimensions {data.dims}. Select along the others.")
        data = data.transpose(*dims, ...)
        if not cells.axes:
            cells = cells.placed_by(data, dims)
            self.graph = on_cells(graph, cells)
            if cells.circles and cells.wrap is None:
                note("The grid's ends are not joined. For that, use Graph.from_grid(array).")
        for dim, wanted in zip(dims, cells.axes, strict=True):
            data = data.isel({dim: axis_along(data, dim).order_for(wanted)})
        if data.shape[: len(shape)] != shape:
            raise InputError(
                f"An array has the shape {data.shape}, not {shape}. Resample it first."
            )
        rows = unpacked(data, from_file=False).reshape(-1, *data.shape[len(shape) :])
        rows = rows if cells.mask is None else rows[cells.mask.ravel()]
        index = as_index(graph.nodes).rename("cell")
        if rows.ndim == 1:
            return pd.Series(rows, index, name=data.name)
        return pd.DataFrame(rows, index, data.indexes.get(data.dims[-1]))


def on_meshgrids(method: _Method) -> _Method:
    """A method of points, which then takes a meshgrid too, and answers in its shape."""

    @wraps(method)
    def shaping(self: Any, points: Any, *args: Any, **kwargs: Any) -> Any:
        if (mesh := _mesh(points)) is None:
            return method(self, points, *args, **kwargs)
        shape = mesh.shape[:-1]

        def flat(data: Any) -> Any:
            if isinstance(data, Mapping):
                return {name: flat(one) for name, one in data.items()}
            if is_xarray(data) or (np.ndim(data) > 1 and not is_pandas(data)):
                return data if (rows := _in_rows(data, shape)) is None else rows
            return data

        found = method(self, mesh.reshape(-1, mesh.shape[-1]), *map(flat, args), **flat(kwargs))
        if isinstance(found, tuple):
            return tuple(one.reshape(shape + one.shape[1:]) for one in found)
        return found.reshape(shape + found.shape[1:])

    return cast(_Method, shaping)


def _mesh(points: Any) -> Any:
    """The points with their coordinates along the last axis, if they are a meshgrid."""
    if isinstance(points, list | tuple) and all(getattr(a, "ndim", 0) > 1 for a in points):
        is_mesh = len(points) > 1 and len({axis.ndim for axis in points}) == 1
        return np.stack(np.broadcast_arrays(*points), axis=-1) if is_mesh else None
    if not isinstance(points, np.ndarray) or points.ndim < 3:
        return None
    is_mgrid = points.shape[0] == points.ndim - 1 != points.shape[-1]
    return np.moveaxis(points, 0, -1) if is_mgrid else points


def node_axis(data: Any, graph: Graph, *, across: bool = False) -> tuple[Any, Ids | None]:
    """The dimension of an xarray that runs over the nodes, and their ids if it has any."""

    index = index_of(graph)

    def ids_of(coordinate: Any) -> Ids:
        cells = coordinate.to_numpy()
        return id_array(np.strings.decode(cells) if cells.dtype.kind == "S" else cells, "ids")

    def evidence(choice: tuple[Any, Any]) -> tuple[bool, float, bool, bool]:
        dim, name = choice
        is_time = names.is_time(str(dim)) or data[dim].dtype.kind in "Mm"
        if name is None:
            return not is_time, float(data.sizes[dim] == graph.n_nodes) / 2, False, False
        share = float(index.has(ids_of(data[name])).mean()) if data.sizes[dim] else 0.0
        is_named = name == index.name or data[name].attrs.get("cf_role") == "timeseries_id"
        return not is_time, share, is_named, names.may_hold_ids(str(name))

    choices = []
    for dim in list(data.dims)[:: -1 if across else 1]:  # a tie goes to the call's own layout
        others = [
            name
            for name, coordinate in data.coords.items()
            if coordinate.dims == (dim,) and name != dim
            if coordinate.dtype.kind in "OSUT" or names.may_hold_ids(str(name))
            if len(set(coordinate.to_numpy().tolist())) == coordinate.size
        ]
        choices += [(dim, name) for name in [dim] * (dim in data.coords) + others or [None]]
    dim, name = max(choices, key=evidence)
    if name is None:
        return dim, None
    ids = ids_of(data[name])
    is_nameless = index.numbered and not index.aliases and len(ids) == graph.n_nodes
    if is_nameless and not index.has(ids).any():
        note(
            f"The graph has no ids of its own, so the rows along {dim!r} are matched by position. "
            "To go by name, give the graph its nodes."
        )
        return dim, None
    return dim, ids


def by_node_axis(data: Any, graph: Graph, rasters: Rasters, *, across: bool) -> Any:
    """An xarray as pandas has it, with the nodes down its rows or `across`; else `data`."""
    if not is_xarray(data) or not data.dims:
        return data
    if not hasattr(data, "data_vars") and data.name in data.dims:
        return data
    if (cells := rasters.by_node(data)) is not None:
        return cells.T if across else cells
    if hasattr(data, "data_vars"):
        text = [name for name, one in data.items() if one.ndim == 1 and names.may_hold_ids(name)]
        if across and len(data.dims) == 1:  # a variable for each node
            return as_pandas(data)
        if len(data.dims) > 1:
            wide = [name for name, one in data.items() if one.ndim > 1]
            if len(wide) != 1:
                raise InputError("The Dataset has several dimensions. Pass one of its variables.")
            data = data.set_coords(text)[wide[0]]
    if len(data.dims) > 2:
        raise InputError(f"The array has the dimensions {data.dims}. Select all but two of them.")
    if not data.coords and not any(names.is_time(str(dim)) for dim in data.dims):
        return as_pandas(data)
    dim, ids = node_axis(data, graph, across=across)
    if ids is None and len(data.dims) == 1:
        return as_pandas(data.drop_vars(dim, errors="ignore"))
    if ids is None:
        if data.sizes[dim] != graph.n_nodes:
            return data.to_numpy()  # which the call refuses, or takes in the labels' order
        index_of(graph).refuse_if_shuffled(str(dim))
    index = as_index(graph.nodes if ids is None else ids).rename(dim)
    data = data.reset_index(dim, drop=True) if dim in data.indexes else data  # with any levels
    converted = as_pandas(data.transpose(dim, ...).assign_coords({dim: range(len(index))}))
    converted = converted.set_axis(index)
    return converted.T if across else converted
