"""The ids and the coordinates of a table of points."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats, Mask
from graphrecover.errors import InputError
from graphrecover.graph.ids import Ids
from graphrecover.io.doubts import DATE
from graphrecover.io.listing import Points
from graphrecover.io.options import ROW_NUMBERS
from graphrecover.io.tables import geometry
from graphrecover.io.tables.table import Table


@dataclass(frozen=True)
class Coordinates:
    """The columns that place each row: one for each axis, or one of text such as POINT (1 2)."""

    columns: list[int]
    metric: str = "euclidean"

    def read(self, table: Table, ids: int | None, *, required: bool = True) -> Points:
        """A point for each row."""
        if self._is_geometry(table):
            array = geometry.points(table, self.columns[0], required=required)
            axes = tuple("xyz"[: array.shape[1]])
        else:
            parse = geometry.degrees if self.metric == "haversine" else Table.numbers
            array = np.column_stack([parse(table, c, required=required) for c in self.columns])
            axes = tuple(map(table.title, self.columns))
        if ids is None:
            return Points(None, array, self.metric, axes)
        name = table.names[ids] if table.has_header else None
        return Points(table.ids(ids), array, self.metric, axes, name)

    def _is_geometry(self, table: Table) -> bool:
        return len(self.columns) == 1 and geometry.holds_points(table, self.columns[0])


def named_coordinates(table: Table, values: Collection[int] = ()) -> Coordinates | None:
    """Those that the user or the table itself names. A column of `values` is never one."""
    if table.options.coordinates is not None:
        option = table.options.named("coordinates")
        return with_metric(table, [table.find(name, option) for name in table.options.coordinates])
    header = ["" if column in values else name for column, name in enumerate(table.names)]
    if found := names.coordinate_columns(header):
        return Coordinates(*found)
    shapes = (column for column in range(table.width) if geometry.holds_points(table, column))
    return next((Coordinates([column]) for column in shapes), None)


def coordinates_like(table: Table, axes: Sequence[str]) -> Coordinates | None:
    """The columns with the names of another table's `axes`, if this one has them all."""
    own = [names.axis(table.title(column)) for column in range(table.width)]
    wanted = [names.axis(axis) for axis in axes]
    if not wanted or not set(wanted) <= set(own):
        return None
    named = named_coordinates(table)  # which knows 'x' from 'utm_x'
    order = [*(named.columns if named else []), *range(table.width)]
    return with_metric(table, [next(c for c in order if own[c] == axis) for axis in wanted])


def with_metric(table: Table, columns: list[int]) -> Coordinates:
    """`columns`, on the globe if they are named as latitude and longitude."""
    if len(set(columns)) < len(columns):
        raise InputError(table.options.named("coordinates") + " repeats a column. Name each once.")
    axes = tuple(names.axis(table.names[column]) for column in columns)
    if sorted(axes) != sorted(names.GLOBE):
        return Coordinates(columns)
    return Coordinates(columns[::-1] if axes == names.GLOBE else columns, "haversine")


def point_roles(table: Table, values: Collection[int] = ()) -> tuple[int | None, Coordinates]:
    """The ids, if any, and the coordinates: the named ones, or else every column that is left."""
    coordinates = named_coordinates(table, values)
    ids = point_ids(table, coordinates, values)
    if coordinates is None:
        taken = {ids, names.value_column(table.names), *values}
        coordinates = Coordinates([column for column in range(table.width) if column not in taken])
        if not coordinates.columns or not all(map(table.is_numeric, coordinates.columns)):
            raise InputError(
                "It is not clear which columns are the coordinates. Name them x and y, or set "
                + table.options.named("coordinates")
                + "."
            )
    return ids, coordinates


def chosen_ids(table: Table) -> int | None:
    """The column that `id_column` names; `None` if it asks for row numbers."""
    wanted = str(table.options.id_column)
    if wanted == ROW_NUMBERS and not names.find_name(table.names, wanted):
        return None
    return table.find(wanted, table.options.named("id_column"))


def point_ids(table: Table, coordinates: Coordinates | None, values: Collection[int]) -> int | None:
    """The column of ids, or `None` for row numbers."""
    if table.options.id_column is not None:
        return chosen_ids(table)
    taken = {*values, *(coordinates.columns if coordinates else [])}
    free = [column for column in range(table.width) if column not in taken]
    named = names.id_column(table.names)
    if (shared := shared_ids(table, coordinates, free, named)) is not None:
        return shared
    if named is not None:
        return named
    likely = likely_ids(table, free)
    if table.has_header and free[:1] == [0] and not table.names[0] and table.is_leftover_index(0):
        # Where rows were dropped, a frame's index is not even their numbers.
        words = naming_columns(table, free)
        labels = table.options.labels
        is_shared = labels is not None and labels.header[:1] == ("",)
        if len(words) == 1 and not table.counts_rows(0) and not is_shared:
            return words[0]
    for column in free:
        is_name = table.names[column].casefold() == "name"
        if (column == 0 or is_name) and _identifies(table, column, coordinates):
            is_index = table.has_header and not table.names[column]
            if table.is_numeric(column) and column not in likely and not is_index:
                return doubted(table, column)
            return column
    # Row numbers are no ids if most rows only repeat a named site at its place.
    repeated = (c for c in likely if 2 * len(set(table.cells(c))) <= table.height)
    return next((c for c in repeated if _identifies(table, c, coordinates)), None)


def naming_columns(table: Table, columns: Iterable[int]) -> list[int]:
    """Those with a word of its own for each row, and that is no time."""
    return [
        column
        for column in columns
        if not table.is_numeric(column)
        and not (names.is_time(table.names[column]) or DATE.match(table.first_cell(column)))
        and len(set(table.sample(column))) == len(table.sample(column))
        and table.is_distinct(column)
    ]


def likely_ids(table: Table, columns: Iterable[int]) -> list[int]:
    """Those with a name such as 'station' or 'sensor_id', and with text or whole numbers."""
    return [
        column
        for column in columns
        if names.may_hold_ids(table.names[column])
        and (table.is_whole(column) or not table.is_numeric(column))
    ]


def doubted(table: Table, column: int) -> int:
    """`column`, with a warning that it is only a guess at the ids."""
    table.source.warn(
        f"Taking the ids from {table.describe(column)}. To choose, set "
        + table.options.named("id_column")
        + f" to a column, or to {ROW_NUMBERS!r} for row numbers."
    )
    return column


def has_moved(ids: Ids, coordinates: Floats) -> Mask:
    """Which rows repeat an id at another place than its first."""
    codes = pd.factorize(ids)[0]
    first = np.unique(codes, return_index=True)[1]
    moved: Mask = (np.abs(coordinates - coordinates[first[codes]]) > 0).any(axis=1)
    return moved


def shared_ids(
    table: Table, coordinates: Coordinates | None, free: list[int], named: int | None
) -> int | None:
    """The column of ids that the labels have too, where they come from another file."""
    labels = table.options.labels
    if labels is None or labels.same_file:
        return None
    shared = [
        column
        for column in free
        if table.names[column]
        and names.find_name(labels.header, table.names[column])
        and not names.find_name(labels.values, table.names[column])
    ]
    if named in shared:
        return named
    likely = likely_ids(table, shared)
    leading = [c for c in shared if names.find_name(labels.header[:1], table.names[c])]
    return next((c for c in [*likely, *leading] if _identifies(table, c, coordinates)), None)


def _identifies(table: Table, column: int, coordinates: Coordinates | None) -> bool:
    """Whether a column is of text or whole numbers, and each of them has one place."""
    is_spare = table.width > 2 or table.geography is not None  # beside the coordinates
    if table.is_numeric(column) and not (is_spare and table.is_whole(column)):
        return False
    if table.is_distinct(column):
        return True
    if coordinates is None or not table.names[column] or table.holds(column, "").any():
        return False
    places = coordinates.read(table, None, required=False).coordinates
    return not has_moved(table.cells(column), places).any()
