"""An xarray of stations by time, or a stack of images, as a frame."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import as_index, id_array, is_xarray, some
from graphrecover.errors import InputError, Option, note
from graphrecover.geometry.packing import unpacked
from graphrecover.graph.graph import Graph, index_of, on_cells, placement_of
from graphrecover.inputs.rasters import Rasters, flattened, node_axis, raster_dims
from graphrecover.inputs.template import Template

# Of a variable's name. Land's own temperature is no mask.
_MASK = re.compile(r"(?i)mask|^lsm$|^land[\W_]?(sea|water|cover|use|type|class|flag|frac|$)")

_MOST_CLASSES = 16  # in a mask, such as sea, land, lake and ice, and their mixtures
_HARDLY_SEEN = 0.05  # of a class's cells: a few readings on the shore do not make land a sea


def is_mask(name: Any) -> bool:
    return bool(_MASK.search(str(name)))


def variable_of(dataset: Any, column: Any) -> Any:
    """The variable `column`, or the only one with two dimensions, with its times and lists."""
    beside = [name for name, one in dataset.items() if one.ndim < 2 or _is_time(one)]
    choices = [name for name in dataset if name not in beside]
    if not column:
        choices = [name for name in choices if not is_mask(name)] or choices
    found = names.find_name([*map(str, choices)], str(column)) if column else range(len(choices))
    if not choices:
        raise InputError("No variable has both stations and times. Give it those two dimensions.")
    if len(found) != 1:
        listed = some(choices, 12)
        raise InputError(
            "Name the variable to fill: set " + Option("column") + f" to one of {listed}."
        )
    return dataset.set_coords(beside)[choices[found[0]]]


def frame_of(graph: Graph, array: Any, id_column: Any) -> tuple[Any, tuple[Any, Any]]:
    """The frame, and the array's dimensions of times and of stations.

    Where each station has times of its own the frame is long, and its index counts the cells.
    """
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim != 2:
        raise InputError(
            f"The readings have the dimensions {', '.join(map(str, array.dims))}, and not stations "
            "and times. Select along the others with xarray."
        )
    lists = {name: one for name, one in array.coords.items() if one.ndim == 1}
    texts = {name: one for name, one in lists.items() if one.dtype.kind in "OSUT"}
    array = array.assign_coords(
        {name: one.copy(data=[*map(_unpadded, one.to_numpy())]) for name, one in texts.items()}
    )
    if id_column is None:
        # A dimension such as 'obs' is known for that of the times by its coordinate.
        stamped = [one.dims[0] for one in lists.values() if _is_time(one) and one.size > 1]
        is_clear = len(set(stamped)) == 1
        dim, ids = node_axis(array.isel({stamped[0]: 0}) if is_clear else array, graph, across=True)
    elif id_column in lists:
        dim, ids = array[id_column].dims[0], id_array(array[id_column].to_numpy(), "ids")
    else:
        option = Option("id_column", prefix="--table-")
        raise InputError(option + f" must be one of {', '.join(map(str, lists))}.")
    if ids is None and array.sizes[dim] != graph.n_nodes:
        raise InputError(
            f"The {array.sizes[dim]:,} stations have no ids. Give {dim!r} the graph's."
        )
    if ids is None:
        index_of(graph).refuse_if_shuffled(str(dim))
        note(f"{dim!r} has no ids, so the stations are in the graph's order.")
    stations = as_index(graph.nodes if ids is None else ids).rename(dim)
    array = array.transpose(..., dim)
    step, values = array.dims[0], unpacked(array, from_file=False)
    clocks = [one for one in array.coords.values() if step in one.dims and _is_time(one)]
    time = max(clocks, key=lambda one: len(pd.unique(one.to_numpy().ravel())), default=None)
    if time is None or time.ndim == 1:
        index = array.indexes.get(step) if time is None else time.to_index()
        return pd.DataFrame(values, index, stations), array.dims
    cells = {
        "node": np.tile(stations, len(array)),
        "time": time.to_numpy().ravel(),
        "value": values.ravel(),
    }
    return pd.DataFrame(cells).dropna(subset=["time", "value"], how="all"), array.dims


def _is_time(variable: Any) -> bool:
    name, attributes = str(variable.name), variable.attrs
    by_attributes = attributes.get("axis") == "T" or " since " in str(attributes.get("units"))
    is_named = names.is_time(name) and (variable.ndim < 2 or name.lower() == "time")
    return variable.dtype.kind == "M" or by_attributes or is_named


def _unpadded(cell: Any) -> Any:
    cell = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
    return cell.strip() if isinstance(cell, str) else cell


def stack_of(graph: Graph, data: Any, column: Any) -> tuple[Any, Template] | None:
    """The frame, and the way back from it, whose graph is placed and masked; None for no stack."""
    if (cells := placement_of(graph).cells) is None:
        return None
    if isinstance(data, np.ndarray) and data.ndim == len(cells.shape) + 1 > 2:
        rows = flattened(graph, np.moveaxis(data, 0, -1) if data.shape[1:] == cells.shape else data)
        if rows.ndim != 2:
            raise InputError(
                f"Each frame must have the grid's shape, {cells.shape}. Put time first."
            )
        frame = pd.DataFrame(np.ma.filled(rows.T * 1.0, np.nan), None, as_index(graph.nodes))
        if cells.mask is None:
            return frame, Template(graph)
        images = data if data.shape[1:] == cells.shape else np.moveaxis(data, -1, 0)
        return frame, Template(graph, beyond=np.ma.filled(images * 1.0, np.nan))
    if not is_xarray(data):
        return None
    if any(names.is_time(axis.kind) for axis in cells.axes):
        raise InputError(
            "The graph's grid runs through time. Make it from one frame, as with "
            "Graph.from_grid(array[0])."
        )
    array, variables = data, dict(data.coords)
    if hasattr(data, "data_vars"):
        variables |= data
        layers = [name for name, one in data.items() if raster_dims(graph, one) is not None]
        if not (deep := [name for name in layers if data[name].size > np.prod(cells.shape)]):
            return None
        array = variable_of(data[deep], column)
        data = data.drop_vars([name for name in deep if name != array.name])
        data = data.set_coords([name for name in data if name != array.name])
    rasters = Rasters(graph)
    if (frame := rasters.by_node(array)) is None:
        return None
    graph = rasters.graph
    masks = [one for name, one in variables.items() if is_mask(name) and name != array.name]
    if cells.mask is None:
        graph, frame = _masked(graph, frame, masks)
    template = Template.of_raster(graph, data)
    if frame.size < array.size:
        template = replace(template, beyond=np.array(unpacked(array, from_file=False)))
    return frame.T, template


def _masked(graph: Graph, frame: Any, masks: list[Any]) -> tuple[Graph, Any]:
    """Without the masks' classes that hardly have a reading, whatever their codes are."""
    seen, kept, used = frame.notna().to_numpy().any(axis=1), np.ones(len(frame), dtype=bool), []
    for mask in masks:
        if (classes := Rasters(graph).by_node(mask)) is None:
            continue
        # One that is given for each time shows the land in its first frame, as in any.
        codes, kind = np.unique(
            classes.to_numpy().reshape(len(seen), -1)[:, 0], return_inverse=True
        )
        shares = np.bincount(kind, seen) / np.bincount(kind)
        if len(codes) <= _MOST_CLASSES and (is_out := shares < _HARDLY_SEEN * shares.max()).any():
            kept &= ~is_out[kind]
            used.append(mask.name)
    if not used:
        return graph, frame
    cells = placement_of(graph).cells
    assert cells is not None
    note(f"{np.sum(~kept):,} cells are not filled, as {some(used)} shows where the readings lie.")
    inside = Graph.from_grid(cells.shape, kept.reshape(cells.shape), wrap=cells.wrap or ())
    return on_cells(inside, replace(cells, mask=kept.reshape(cells.shape))), frame[kept]
