"""A table of coordinates: x, y and perhaps z, or latitude and longitude."""

import numpy as np

from graphrecover.errors import InputError
from graphrecover.io import names
from graphrecover.io.listing import Points
from graphrecover.io.tables.table import Table


def read(table: Table) -> Points:
    """The named coordinates, or else every column but the ids."""
    ids = id_column(table)
    others = [column for column in range(table.width) if column != ids]
    columns, metric = names.coordinate_columns(table.names) or (others, "euclidean")
    if not columns:
        raise InputError("The table has no coordinates. Add columns named x and y.")
    table.warn_of_totals()
    coordinates = np.column_stack([table.numbers(column, required=True) for column in columns])
    table.source.notes["coordinates"] = ", ".join(map(table.describe, columns))
    table.source.notes["ids"] = "row numbers, from 0" if ids is None else table.describe(ids)
    return Points(None if ids is None else table.ids(ids), coordinates, metric)


def id_column(table: Table) -> int | None:
    """The column of ids, if there is one. Labels in the same table must make the same choice."""
    if table.options.id_column is not None:
        return table.find(table.options.id_column, "id_column")
    if (named := names.id_column(table.names)) is not None:
        return named
    coordinates = (names.coordinate_columns(table.names) or ([], ""))[0]
    for column in range(table.width):
        is_name = table.names[column].casefold() == "name"
        if column in coordinates or not (column == 0 or is_name):
            continue
        if not table.is_numeric(column):
            if table.is_distinct(column):
                return column
        elif table.width > 2 and table.is_whole(column) and table.is_distinct(column):
            if not is_name and (table.names[column] or not table.has_header):
                table.source.warn(
                    f"Taking the ids from {table.describe(column)}. To choose, set "
                    f"{table.options.named('id_column')}, or name the coordinates x, y and z."
                )
            return column
    return None
