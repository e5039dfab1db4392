"""An xarray of stations by time, as a wide or a long frame."""

import re
from typing import Any

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import as_index, id_array, some
from graphrecover.errors import InputError, Option, note
from graphrecover.geometry.packing import unpacked
from graphrecover.graph.graph import Graph, index_of
from graphrecover.inputs.containers import node_axis


# Of a variable's name. Land's own temperature is no mask.
_MASK = re.compile(r"(?i)mask|^lsm$|^land[\W_]?(sea|water|cover|use|type|class|flag|frac|$)")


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
