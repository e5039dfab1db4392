"""A stack of images, as a wide frame with a column for each of a grid's cells."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import as_index, is_xarray, some
from graphrecover.errors import InputError, note
from graphrecover.geometry.packing import unpacked
from graphrecover.graph.graph import Graph, on_cells, placement_of
from graphrecover.inputs.rasters import Rasters, flattened, raster_dims
from graphrecover.inputs.series.arrays import is_mask, variable_of
from graphrecover.inputs.template import Template

_MOST_CLASSES = 16  # in a mask, such as sea, land, lake and ice, and their mixtures
_HARDLY_SEEN = 0.05  # of a class's cells: a few readings on the shore do not make land a sea


def stack_of(graph: Graph, data: Any, column: Any) -> tuple[Any, Template] | None:
    """The frame, and the way back from it, whose graph is placed and masked; None for no stack."""
    import pandas as pd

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
