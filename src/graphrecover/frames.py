"""The one door for containers that carry names: each comes out as a pandas object."""

import sys
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import has_names, is_pandas, is_xarray, refuse_names

# In the `attrs` of a frame whose library has no index, so that its row numbers are no ids.
UNINDEXED = "graphrecover.unindexed"


def is_foreign(data: Any) -> bool:
    """Whether `as_pandas` would convert `data`, or the values of a dict or a tuple."""
    if isinstance(data, dict | tuple):
        values = data.values() if isinstance(data, dict) else data
        one_of_each = dict(zip(map(type, values), values, strict=True))
        return any(map(is_foreign, one_of_each.values()))
    return has_names(data) or is_xarray(data) or _is_arrow(data)


def as_pandas(data: Any) -> Any:
    """A frame for a table of any library, and an array for a column that has no index."""
    if not is_foreign(data):
        return data
    if isinstance(data, dict):
        return {name: as_pandas(column) for name, column in data.items()}
    if isinstance(data, tuple):
        return tuple(map(as_pandas, data))
    if is_xarray(data):
        return _from_xarray(data)
    if not has_names(data):  # NumPy would turn whole numbers with gaps into floats
        cells = np.asarray(data)
        listed = getattr(data, "to_pylist", None) or getattr(data, "to_list", None)
        has_gaps = cells.dtype.kind == "f" and np.isnan(cells).any()
        return np.array(listed(), object) if has_gaps and listed else cells
    frame = _from_table(data)
    if frame.index.name is None and type(frame.index).__name__ == "RangeIndex":
        frame.attrs = {UNINDEXED: True}
    return frame


def with_index(data: Any, *, text: bool = True) -> Any:
    """`as_pandas`, with a column of ids as the index. Any `text` is one, among numbers."""
    frame = as_pandas(data)
    if not is_pandas(frame) or UNINDEXED not in frame.attrs or frame.ndim < 2 or frame.shape[1] < 2:
        return frame
    column = names.id_column([*map(str, frame.columns)])
    if column is None and text:
        column = next((n for n, kind in enumerate(frame.dtypes) if kind.kind == "O"), None)
    return frame if column is None else frame.set_index(frame.columns[column])


def _is_arrow(data: Any) -> bool:
    is_arrow = hasattr(type(data), "__arrow_c_stream__") or hasattr(type(data), "__arrow_c_array__")
    return is_arrow and not is_pandas(data)


def _from_table(data: Any) -> Any:
    import narwhals.stable.v2 as nw
    import pandas as pd

    if isinstance(data, np.ndarray):
        return pd.DataFrame(data)
    table = nw.from_native(data, pass_through=True)
    if table is data and _is_arrow(data) and "pyarrow" in sys.modules:
        table = nw.from_arrow(data, backend="pyarrow")
    if table is data:
        refuse_names(data, "The data")
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    if table.implementation.is_polars():  # whose own conversion would need pyarrow
        columns: dict[str, Any] = {}
        for name in table.columns:
            cells = table[name].to_numpy()  # a column of vectors, such as embeddings, is a matrix
            parts = (
                {f"{name}_{n}": part for n, part in enumerate(cells.T)} if cells.ndim > 1 else {}
            )
            columns |= parts or {name: cells}
        return pd.DataFrame(columns)
    return table.to_pandas()


def _from_xarray(data: Any) -> Any:
    """Its first dimension gives the rows. An array with no coordinates has no names to go by."""
    import pandas as pd

    if hasattr(data, "data_vars"):
        columns = [*(data.data_vars or [name for name in data.coords if name not in data.dims])]
        if len(columns) == 1 and data[columns[0]].ndim > 1:
            return _from_xarray(data[columns[0]])
        if len({data[name].dims for name in columns}) != 1 or data[columns[0]].ndim != 1:
            refuse_names(data, "The data")
        frame = pd.DataFrame({name: data[name].to_numpy() for name in columns})
        index = data.indexes.get(data[columns[0]].dims[0])
        frame.attrs = {UNINDEXED: True} if index is None else {}
        return frame if index is None else frame.set_axis(index)
    if data.ndim not in (1, 2) or not data.indexes or data.name in data.dims:
        return data.to_numpy()
    converted = data.to_pandas()
    converted.attrs = {}
    if data.dims[0] not in data.indexes:
        converted = converted.rename_axis(None)
        converted.attrs = {UNINDEXED: True}
    return converted
