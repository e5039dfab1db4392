"""Which columns of a table place its rows, and which of them names the points.

Coordinates may be written as text: POINT (1 2), 48.1N or 3°30'W.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Mask, as_index, is_pandas, is_xarray
from graphrecover.errors import InputError, Option
from graphrecover.frames import as_pandas, has_default_labels, is_row_numbers
from graphrecover.geometry.geography import Geography, System, has_shapes, system_for
from graphrecover.tables.roles import Claim, Rank, id_claims
from graphrecover.tables.table import BaseTable, FrameTable

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_POINT = rf"(?i)^(?:SRID=\d+;)?POINT ?Z? ?\( *{_NUMBER} +{_NUMBER}(?: +{_NUMBER})? *\)$"
SHAPE = re.compile(r"(?i)(?:SRID=\d+;)?(?:MULTI)?(?:POINT|LINESTRING|POLYGON) ?Z? ?\(")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = (
    rf"(?i)^([-+−NSEW]?) *{_PART}"
    rf"(?: *[°º d:] *(?:{_PART}(?: *['′’ m:] *(?:{_PART} *(?:\"|″|”|'')?)?)?)?)?"
    r" *([NSEW]?)$"
)


@dataclass(frozen=True)
class Points:
    nodes: Ids | None
    coordinates: Floats
    metric: str  # with "haversine", the latitude comes first
    axes: tuple[str, ...] = ()  # the names of the coordinates' columns
    id_name: str | None = None  # and of the ids' column
    geography: Geography | None = None  # of a GIS file's rows
    aliases: Mapping[str, Ids] = field(default_factory=dict)  # other columns that could be ids

    @property
    def system(self) -> System:
        return system_for(self.metric) if self.geography is None else self.geography.system

    def frame(self) -> Any:
        """The coordinates, under their names."""
        import pandas as pd

        return pd.DataFrame(self.coordinates, columns=self.axes)


@dataclass(frozen=True)
class Coordinates:
    """A column for each axis; one of text such as POINT (1 2); or none, for a GIS file's shapes."""

    columns: list[int]
    metric: str = "euclidean"

    def read(self, table: BaseTable, *, required: bool = True) -> Points:
        """A point for each row. Unless they are `required`, some may be NaN."""
        if (geography := table.geography) is not None:
            system = geography.system
            sites = geography.sites() if required else system.ordered(geography.centres())
            axes = system.axes[:: -1 if system.on_globe else 1]
            return Points(None, sites, system.metric, axes, geography=geography)
        if len(self.columns) == 1 and _holds_points(table, self.columns[0]):
            array = _spelled_points(table, self.columns[0], required=required)
            if self.metric == "haversine":
                return Points(None, array[:, 1::-1], self.metric, names.GLOBE[::-1])
            return Points(None, array, self.metric, tuple("xyz"[: array.shape[1]]))
        parse = _degrees if self.metric == "haversine" else type(table).numbers
        array = np.column_stack([parse(table, c, required=required) for c in self.columns])
        return Points(None, array, self.metric, tuple(map(table.title, self.columns)))


def find_coordinates(
    table: BaseTable,
    taken: Collection[int] = (),
    *,
    chosen: Sequence[str] | None = None,
    like: Sequence[str] = (),
    metric: str | None = None,
) -> Coordinates | None:
    """The `chosen` ones; else those named `like` another table's; else those that names show."""
    if table.geography is not None:
        return Coordinates([], table.geography.system.metric)
    if chosen is not None:
        columns = [table.find(name, Option("coordinates")) for name in chosen]
        if len(set(columns)) < len(columns):
            raise InputError(Option("coordinates") + " repeats a column. Name each once.")
        return on_metric(table, columns, metric)
    header = ["" if column in taken else table.title(column) for column in range(table.width)]
    named, suited = names.coordinate_columns(header) or ([], "")
    if (suited, metric) == ("haversine", "euclidean"):
        named = named[::-1]  # in a plane, the longitude is x
    own, wanted = names.axes(header), names.axes(like)
    if wanted and table.has_header and set(wanted) <= set(own):
        order = [*named, *range(table.width)]  # which prefers 'x' to 'utm_x'
        named = [next(column for column in order if own[column] == axis) for axis in wanted]
    texts = (column for column in range(table.width) if _holds_points(table, column))
    columns = named or [*islice(texts, 1)]
    return on_metric(table, columns, metric) if columns else None


def on_metric(table: BaseTable, columns: list[int], metric: str | None) -> Coordinates:
    """`columns` under `metric`, or else the one that their names show. The latitude comes first."""
    header = [table.names[column] for column in columns]
    axes = names.axes(header)
    metric = metric or ("haversine" if sorted(axes) == sorted(names.GLOBE) else "euclidean")
    if metric != "haversine" or len(columns) != 2:
        return Coordinates(columns, metric)
    if sorted(axes) == ["x", "y"] and axes[0] == "x":  # by its order, x would be the latitude
        beyond = [np.nanmax(np.abs(table.numbers(column))) > 90 for column in columns]
        if isinstance(table, FrameTable) and not any(beyond):
            raise InputError(
                f"Either of {header[0]!r} and {header[1]!r} could be the latitude. Name the "
                "columns latitude and longitude."
            )
        return Coordinates(columns if beyond[1] else columns[::-1], metric)
    return Coordinates(columns[:: -1 if names.has_longitude_first(*header) else 1], metric)


def other_coordinates(
    table: BaseTable, taken: Collection[int | None], metric: str | None
) -> Coordinates:
    """Every column that is left, where no name shows which are coordinates."""
    taken = {*taken, names.value_column(table.names)}
    columns = [column for column in range(table.width) if column not in taken]
    if not columns or not all(map(table.is_numeric, columns)):
        remedy = "Name them x and y, or " + table.remedy("coordinates") + "."
        raise InputError("It is not clear which columns are the coordinates. " + remedy)
    return on_metric(table, columns, metric)


def height_as_value(table: BaseTable, others: Collection[int] = ()) -> list[int]:
    """The column z, if a table of x, y and z has nothing else that could be its values."""
    columns = (names.coordinate_columns(table.names) or ([], ""))[0]
    is_spare = (
        table.has_numbers(column) and not (names.may_hold_ids(name) or names.is_row_number(name))
        for column, name in enumerate(table.names)
        if column not in (*columns, *others)
    )
    return [] if len(columns) < 3 or any(is_spare) else columns[2:]


def point_ids(
    table: BaseTable, claims: Sequence[Claim], points: Points | None, shared: Sequence[str] = ()
) -> Claim | None:
    """The column that names the points, each of which has one place; `None` for row numbers.

    It is one that another table has too, by its `shared` header; else `node` or `id`; else the
    first, or `name`. Other attributes only describe the points, and so does a GIS file's first.
    """
    sound = [claim for claim in claims if _names_points(claim, points)]
    common = [c for c in sound if c.name and names.find_name(shared, c.name)]
    common = [c for c in common if c.rank >= Rank.LIKELY or names.find_name(shared[:1], c.name)]
    named = [claim for claim in claims if claim.column == names.id_column(table.names)]
    if table.geography is not None:
        return next((claim for claim in [*common, *named] if claim.is_distinct), None)
    sound = [claim for claim in sound if claim.rank != Rank.NUMBERS]
    leading = [claim for claim in sound if claim.column == 0 or claim.name.casefold() == "name"]
    if leading and leading[0].rank == Rank.ROW_NUMBERS and not leading[0].is_counter:
        # Where rows were dropped, a frame's index is not even their numbers.
        words = [claim for claim in sound if claim.is_word]
        leading = leading if len(words) != 1 or list(shared[:1]) == [""] else words
    # Row numbers are no ids if most rows only repeat a named site at its place.
    sites = [c for c in sound if c.rank == Rank.LIKELY and 2 * len(set(c.ids)) <= len(c.ids)]
    leading.sort(key=lambda claim: claim.column or 0)
    return next(iter([*common, *named, *leading, *sites]), None)


def _names_points(claim: Claim, points: Points | None) -> bool:
    """Whether a column has an id for each row, and each id has one place."""
    if "" in claim.ids.tolist() or (not claim.is_word and not str(claim.ids[0]).isdecimal()):
        return False
    return claim.is_distinct or not (
        points is None or has_moved(claim.ids, points.coordinates).any()
    )


def has_moved(ids: Ids, coordinates: Floats) -> Mask:
    """Which rows repeat an id at another place than its first."""
    import pandas as pd

    codes = pd.factorize(ids)[0]
    first = np.unique(codes, return_index=True)[1]
    moved: Mask = (np.abs(coordinates - coordinates[first[codes]]) > 0).any(axis=1)
    return moved


def frame_of_points(points: Any, metric: str | None) -> tuple[Any, str]:
    """Points in any container, and their metric. A table comes out as a frame of coordinates.

    Its ids are then its index, and on a globe its latitude is first. All its other columns count,
    since they may be features.
    """
    frame = as_pandas(_from_xarray(points))
    is_named = is_pandas(frame) and frame.ndim == 2 and not has_default_labels(frame.columns)
    if not is_named or has_shapes(frame):
        return frame, metric or "euclidean"
    table = FrameTable(frame)
    claims = id_claims(table, (), by_position=False) if table.width > 1 else []
    ids = [c for c in claims if c.rank == Rank.CERTAIN or (c.rank > Rank.NUMBERS and c.is_distinct)]
    if spare := [*ids[:1], *(claim for claim in claims if claim.rank == Rank.ROW_NUMBERS)]:
        frame = frame.drop(columns=[frame.columns[claim.column] for claim in spare])
        if ids and is_row_numbers(frame.index):
            frame = frame.set_axis(as_index(ids[0].ids).rename(ids[0].name))
        table = FrameTable(frame)
    if metric is None and table.width > 2 and set(names.GLOBE) <= set(names.axes(table.names)):
        raise InputError(
            "The points have other columns beside latitude and longitude. For places, pass only "
            "those two; if all are features, set " + Option("metric", "euclidean") + "."
        )
    found = on_metric(table, list(range(table.width)), metric)
    return frame.iloc[:, found.columns], found.metric


def axes_of(points: Any) -> tuple[str, ...]:
    """What a frame's columns stand for, as `names.axes` has it; nothing if they have no names."""
    if not (is_pandas(points) and points.ndim == 2) or has_default_labels(points.columns):
        return ()
    axes = tuple(names.axes([str(name) for name in points.columns]))
    return axes if len(set(axes)) == len(axes) else ()


def _from_xarray(points: Any) -> Any:
    """An xarray may hold its points as coordinates, or have a row for each axis."""
    if is_xarray(points) and hasattr(points, "data_vars"):
        own = [str(name) for name in points.coords if points[name].ndim == 1]
        found = names.coordinate_columns(own)
        if found and not names.coordinate_columns([*map(str, points.data_vars)]):
            return points.reset_coords()[[own[column] for column in found[0]]]
    elif is_xarray(points) and points.ndim == 2:
        first = [*map(str, points.indexes.get(points.dims[0], [])[:4])]
        return points.T if len(first) < 4 and names.coordinate_columns(first) else points
    return points


def in_order_of(rows: Any, data: Any, what: str) -> Any:
    """`data` in the order of the pandas object `rows`, if it names them; otherwise as it is.

    Row numbers that differ name nothing, since pandas makes new ones at every turn.
    """
    is_indexed, data = is_pandas(data), as_pandas(data)
    if not (is_pandas(rows) and is_pandas(data)):
        return data
    key = rows.index.name
    if data.ndim == 2 and key is not None and key in data.columns and data.shape[1] > 1:
        data = data.set_index(key)
    own, wanted = data.index, rows.index
    if not is_indexed and has_default_labels(own):
        return data
    is_numbered = is_row_numbers(own) or is_row_numbers(wanted)
    if own.equals(wanted) or not (is_known := wanted.isin(own)).any():
        return data
    if own.is_unique and is_known.all() and (len(own) == len(wanted) or not is_numbered):
        return data.loc[wanted]
    if is_numbered:
        return data
    if own.is_unique and own.isin(wanted).all():
        return data.reindex(wanted)
    raise InputError(
        f"The index of {what} names only some of the rows, or repeats them in another order. Give "
        "both the same index; or to go by position, pass a NumPy array."
    )


def _holds_points(table: BaseTable, column: int) -> bool:
    return not table.is_numeric(column) and bool(re.match(_POINT, table.sample(column)[0]))


def holds_shapes(table: BaseTable, column: int) -> bool:
    """Whether a column begins with any geometry in well-known text."""
    return bool(SHAPE.match(table.sample(column)[0]))


def _spelled_points(table: BaseTable, column: int, *, required: bool) -> Floats:
    """The x, y and perhaps z of each cell."""
    array: Floats = _groups(table, column, _POINT).to_numpy(np.float64)
    array = array[:, :2] if np.isnan(array[:, 2]).any() else array
    _check_cells(
        table, column, np.isnan(array[:, 0]), "a point such as POINT (1 2)", required=required
    )
    return array


def _degrees(table: BaseTable, column: int, *, required: bool) -> Floats:
    """A latitude or a longitude, as a number or with its minutes, seconds and hemisphere."""
    if not any(
        re.search(r"(?i)[°ºNSW]|^E|E$", cell) and re.match(_ANGLE, cell)
        for cell in table.sample(column)
    ):
        return table.numbers(column, required=required)
    groups = _groups(table, column, _ANGLE)
    whole, minutes, seconds = (
        groups[part].str.replace(",", ".").to_numpy(np.float64) for part in (1, 2, 3)
    )
    faulty = np.isnan(whole) | (minutes >= 60) | (seconds >= 60)
    _check_cells(table, column, faulty, "an angle such as 48.1N", required=required)
    is_negative = groups[[0, 4]].isin([*"-−SWsw"]).any(axis=1).to_numpy()
    size = whole + np.nan_to_num(minutes) / 60 + np.nan_to_num(seconds) / 3600
    angle: Floats = np.where(is_negative, -size, size)
    return angle


def _groups(table: BaseTable, column: int, pattern: str) -> Any:
    import pandas as pd

    return pd.Series(table.cells(column), dtype=object).str.extract(pattern)


def _check_cells(
    table: BaseTable, column: int, faulty: Mask, expected: str, *, required: bool
) -> None:
    cells = table.words(column)
    if (faulty := faulty if required else faulty & np.not_equal(cells, np.array(None))).any():
        row = int(np.argmax(faulty))
        raise InputError(
            f"{(cells[row] or '')[:60]!r} on {table.where(row)}, in {table.describe(column)}, is "
            f"not {expected}. Correct it."
        )
