"""Parquet, read by pyarrow."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphrecover.io.extras import require_extra
from graphrecover.io.limits import check_bytes, check_cells
from graphrecover.io.options import Options
from graphrecover.io.source import Source, refusing_damage
from graphrecover.io.tables.cells import as_text, from_columns, typed
from graphrecover.io.tables.table import Table


def read(source: Source, options: Options, wanted: Sequence[str]) -> Table:
    """The columns that are not nested, with a data frame's index first."""
    require_extra("parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    with refusing_damage("Parquet"):
        metadata = pq.read_metadata(pa.BufferReader(source.data))
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        check_cells(0, metadata.num_columns, 0)
        check_bytes(sum(group.total_byte_size for group in groups), source.stored)
        # A run of equal cells takes almost no space until it is read.
        rows = sum(abs(group.num_rows) for group in groups)
        check_bytes(8 * rows * metadata.num_columns, source.stored)
        schema = metadata.schema.to_arrow_schema()
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        file = pq.ParquetFile(pa.BufferReader(source.data), read_dictionary=flat)
        table = file.read(flat, use_threads=False)
        table.validate(full=True)
        columns = [
            (name, _cells(cells)) for name, cells in zip(table.column_names, table, strict=True)
        ]
        columns = _index_first(columns, table.schema.pandas_metadata or {}, table.num_rows)
    header = ["" if name.startswith("__index_level_") else name for name, _ in columns]
    return from_columns(source, options, header, [cells for _, cells in columns])


def _cells(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.combine_chunks()
        distinct = np.array([*map(as_text, column.dictionary.to_pylist()), ""], object)
        return distinct[column.indices.fill_null(-1).to_numpy()]
    if pa.types.is_floating(column.type):
        return column.to_numpy().astype(np.float64)
    if pa.types.is_signed_integer(column.type) and not column.null_count:
        return column.to_numpy().astype(np.int64)
    return typed(column.to_pylist())


def _index_first(columns: list[Any], pandas: dict[str, Any], height: int) -> list[Any]:
    """pandas stores an index last; or, if it only counts, in the metadata alone."""
    for index in reversed(pandas.get("index_columns", [])):
        if isinstance(index, str):
            columns = sorted(columns, key=lambda column: column[0] != index)
        elif index["name"] is not None or len(columns) == 1:
            count = index["start"] + index["step"] * np.arange(height)
            columns = [(str(index["name"] or ""), count), *columns]
    return columns
