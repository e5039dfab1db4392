"""Where nodes lie on a map: what a picture or a GIS file needs, beyond the graph."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from graphrecover import names
from graphrecover.arrays import Floats, Indices, Mask, frozen
from graphrecover.errors import InputError, Option, note
from graphrecover.geometry.search import Search

SAME_CELL = 0.05  # of a step: coordinates in single precision differ from doubles by less
DEGREE = 111_000  # metres

_MOST_STEEP = 0.25  # of points on a surface, that lie above or below their nearest in x and y
# A receiver's noise also makes slopes of over 45°. So a rise must be this share of the extent too,
# or this many times its run, as in a borehole.
_TALL, _SHEER = 0.05, 10.0
_POINT_TYPES = ("Point", "MultiPoint")
_POLYGON_TYPES = ("Polygon", "MultiPolygon")


@dataclass(frozen=True)
class System:
    """A coordinate system.

    Attributes:
        definition: As WKT or an authority's code; `None` if it is not known.
        on_globe: Whether x and y are longitude and latitude, in degrees.
    """

    definition: str | None = None
    on_globe: bool = False

    @classmethod
    def of(cls, crs: Any) -> Self:
        """From pyproj's `CRS`, or `None`."""
        if crs is None or crs.name.startswith("Undefined"):  # a GeoPackage's srs_id 0 and −1
            return cls()
        in_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
        return cls(crs.to_wkt(), in_degrees and not crs.is_derived)  # as by a rotated pole

    @property
    def metric(self) -> str:
        return "haversine" if self.on_globe else "euclidean"

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of x and y."""
        return names.GLOBE if self.on_globe else ("x", "y")

    def ordered(self, coordinates: Floats) -> Floats:
        """Rows of x and y as the metric takes them, with the latitude first; and back again."""
        return coordinates[:, ::-1] if self.on_globe else coordinates


UNKNOWN = System()
_LATITUDE_AND_LONGITUDE = System("EPSG:4326", on_globe=True)


def system_for(metric: str) -> System:
    """What can be said of bare coordinates. Latitude and longitude are taken to be WGS 84's."""
    return _LATITUDE_AND_LONGITUDE if metric == "haversine" else UNKNOWN


@dataclass(frozen=True, eq=False)
class Spots:
    """Bare coordinates: an x and a y for each node."""

    coordinates: Floats
    system: System

    def centres(self) -> Floats:
        return self.coordinates

    def sites(self) -> Floats:
        """The `centres` as the system's metric takes them."""
        return self.system.ordered(self.coordinates)


@dataclass(frozen=True, eq=False)
class Shapes:
    """A Shapely geometry for each node, or `None`: all polygons, or all points."""

    geometries: NDArray[np.object_]
    system: System
    are_points: bool

    @classmethod
    def of(cls, frame: Any) -> Self:
        """The shapes of a GeoDataFrame or a GeoSeries."""
        series = frame.geometry
        if (collections := (series.geom_type == "GeometryCollection") & ~series.is_empty).any():
            series = series.copy()
            series[collections] = [*map(_of_one_kind, series[collections])]
        kinds = set(series.geom_type[~series.is_empty].dropna())
        are_points = kinds <= set(_POINT_TYPES)
        if not kinds or not (are_points or kinds <= set(_POLYGON_TYPES)):
            raise InputError(
                "The shapes must be all polygons or all points, but these are "
                f"{', '.join(sorted(kinds)) or 'all empty'}. Keep one kind; for lines, take their "
                "centroids or list the edges in a table."
            )
        system = System.of(series.crs)
        if system.on_globe and (np.abs(series.total_bounds) > [361, 91, 361, 91]).any():
            note("The coordinates are too large to be degrees, so they are x and y on a plane.")
            system = UNKNOWN
        return cls(frozen(np.array(series.to_numpy(), object)), system, are_points)

    @property
    def absent(self) -> Mask:
        """The nodes without a shape."""
        import shapely

        absent: Mask = shapely.is_missing(self.geometries) | shapely.is_empty(self.geometries)
        return absent

    def centres(self) -> Floats:
        """An x and a y for each shape: its centroid, or if that is outside it, a point inside."""
        import shapely

        centres, present = np.full((len(self.geometries), 2), np.nan), ~self.absent
        own = self.geometries[present]
        middles = shapely.centroid(own)
        if not self.are_points:
            outside = ~shapely.dwithin(own, middles, 0)
            middles[outside] = shapely.point_on_surface(own[outside])
        centres[present] = shapely.get_coordinates(middles)
        return centres

    def sites(self) -> Floats:
        """The `centres` as the system's metric takes them, if each shape has just one."""
        _refuse_features(self.absent, "no point")
        self.refuse_multipoints()
        return self.system.ordered(self.centres())

    def refuse_multipoints(self) -> None:
        """The centre of several points is not where anything was measured."""
        import shapely

        several = self.are_points & (shapely.get_num_geometries(self.geometries) > 1)
        _refuse_features(several, "several points")

    def refuse_volume(self) -> None:
        """Points count by x and y alone, which will not do if they lie above one another."""
        import shapely

        places = shapely.get_coordinates(self.geometries, include_z=True)
        places = places[np.isfinite(places).all(axis=1)]
        if not self.are_points or len(np.unique(places[:, 2])) < 2:
            return
        places = np.unique(places, axis=0)  # since a repeated sample shows no slope
        runs, nearest = Search(places[:, :2]).nearest(places[:: 1 + len(places) // 1000, :2], 2)
        rises = np.ptp(places[nearest, 2], axis=1)
        rises /= DEGREE if self.system.on_globe else 1
        tall = _TALL * np.ptp(places[:, :2], axis=0).max()
        if np.mean(rises > np.clip(tall, runs[:, 1], _SHEER * runs[:, 1])) > _MOST_STEEP:
            raise InputError(
                "The points have heights (Z), and many lie above one another. To use three "
                "dimensions, give a table with the columns x, y and z. To leave the heights out, "
                "give only x and y, as GeoPandas' force_2d does."
            )
        note("The points' heights (Z) are not used. If they matter, give them as a covariate.")

    def holding(self, places: Floats) -> Indices:
        """The first polygon that holds each x and y, or −1."""
        import shapely

        count = len(self.geometries)
        place, node = shapely.STRtree(self.geometries).query(shapely.points(places), "intersects")
        first = np.full(len(places), count)
        np.minimum.at(first, place, node)
        return np.where(first < count, first, -1)


def _of_one_kind(collection: Any) -> Any:
    """A collection's polygons, without the lines and points that clipping leaves beside them."""
    import shapely

    parts = shapely.get_parts(collection)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    dimensions = shapely.get_dimensions(parts)
    gather = shapely.multipoints, shapely.multilinestrings, shapely.multipolygons
    return gather[dimensions.max()](parts[dimensions == dimensions.max()])


def _refuse_features(unclear: Mask, fault: str) -> None:
    if unclear.any():
        raise InputError(
            f"{unclear.sum():,} features have {fault}, the first in row "
            f"{np.argmax(unclear) + 1}. Give each one point, or remove it."
        )


class Axis(NamedTuple):
    """One axis of a grid.

    Attributes:
        name: That of its dimension.
        kind: What it runs along, as `names.axis` has it.
        line: The coordinate of each step, if they are known.
    """

    name: Any
    kind: str
    line: Any

    @property
    def direction(self) -> str:
        return names.direction(self.kind)

    @property
    def has_numbers(self) -> bool:
        return self.line is not None and self.line.dtype.kind in "iuf"

    @property
    def is_placed(self) -> bool:
        """Whether it is a map's x or y, with coordinates."""
        return self.has_numbers and self.direction in ("x", "y")

    @property
    def circles(self) -> bool:
        """Whether it goes round the globe, and ends at its start or one step short of it."""
        if self.kind != "longitude" or not self.has_numbers or len(self.line) < 3:
            return False
        steps = np.abs(np.diff(self.line * 1.0))
        steps = np.minimum(steps, 360 - steps)
        closing = abs((float(self.line[0]) - float(self.line[-1]) + 180) % 360 - 180)
        return bool(closing < 1.5 * steps[[0, -1]].max() and np.ptp(self.line * 1.0) > 180)

    def order_for(self, other: "Axis") -> Any:
        """Where this axis has each of the `other`'s coordinates, which may run the other way."""
        line, wanted, slack = self.line, other.line, None
        if line is None or wanted is None or np.array_equal(line, wanted):
            return slice(None)
        if len(line) == len(wanted):
            if self.has_numbers and other.has_numbers and len(line) > 1:
                line, slack = line * 1.0, SAME_CELL * np.diff(np.sort(wanted * 1.0)).min()
                if other.kind == "longitude" and np.ptp(wanted) < 360:
                    west = wanted.min() - slack
                    line = west + (line - west) % 360
            order = np.argsort(line)[np.argsort(np.argsort(wanted))]
            if np.all(abs(line[order] - wanted) <= slack if slack else line[order] == wanted):
                return order
        raise InputError(
            f"An array's coordinates along {self.name!r} are not those of the grid, or of the "
            "labels. Resample it first, with interp_like for instance."
        )


@dataclass(frozen=True)
class Raster:
    """Nodes are the cells of a grid, row by row.

    Attributes:
        shape: The numbers of rows and columns.
        transform: (a, b, c, d, e, f): a cell's corner is at x = a·column + b·row + c and
            y = d·column + e·row + f.
        system: The coordinate system of x and y.
        is_point: Whether a value holds at its cell's centre, and not for its whole area.
        is_image: Whether x and y say nothing of north, so that the first row is on top.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    system: System
    is_point: bool = False
    is_image: bool = False

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The rows' and the columns', or none if the grid is turned."""
        a, b, c, d, e, f = self.transform
        rows, columns = (np.arange(length) + 0.5 for length in self.shape)
        names_of = ("lat", "lon") if self.system.on_globe else ("y", "x")
        lines = e * rows + f, a * columns + c
        return () if b or d else tuple(map(Axis, names_of, self.system.axes[::-1], lines))

    @property
    def is_even(self) -> bool:
        """Whether `transform` puts each cell where it is."""
        return True

    @property
    def compass(self) -> Indices:
        """The matrix that takes a column and a row to steps east and north, as near as may be."""
        a, b, _, d, e, _ = self.transform
        steps = [[a, 0], [0, e]] if abs(a * e) >= abs(b * d) else [[0, b], [d, 0]]
        signs: Indices = np.sign([[1, 0], [0, -1]] if self.is_image else steps).astype(int)
        return signs

    def north_up(self) -> "Raster":
        """The same cells from the north-west corner, for a grid whose rows follow x or y."""
        a, b, c, d, e, f = self.transform
        (rows, columns), along, down = self.shape, abs(a + b), abs(d + e)
        left, top = c + min(a * columns + b * rows, 0), f + max(d * columns + e * rows, 0)
        shape = (columns, rows) if b else (rows, columns)
        return Raster(shape, (along, 0, left, 0, -down, top), self.system, self.is_point)

    def centres(self) -> Floats:
        """The x and y of each cell's middle."""
        row, column = np.indices(self.shape).reshape(2, -1) + 0.5
        a, b, c, d, e, f = self.transform
        return np.column_stack([a * column + b * row + c, d * column + e * row + f])

    def sites(self) -> Floats:
        """The `centres` as the system's metric takes them."""
        return self.system.ordered(self.centres())

    def holding(self, places: Floats) -> Indices:
        """The cell that holds each x and y, or −1."""
        a, b, c, d, e, f = self.transform
        column, row = np.floor(np.linalg.solve([[a, b], [d, e]], (places - [c, f]).T))
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        return np.where(inside, row * self.shape[1] + column, -1).astype(np.intp)


Geography = Spots | Shapes | Raster


def has_areas(geography: Geography | None) -> bool:
    """Whether the nodes are polygons or cells, and not mere points."""
    is_polygons = isinstance(geography, Shapes) and not geography.are_points
    return is_polygons or isinstance(geography, Raster)


def areas_at(geography: Geography, places: Floats) -> Indices:
    """The polygon or cell that holds each x and y, or −1."""
    assert not isinstance(geography, Spots)
    found = geography.holding(places)
    for turn in (-360, 360) if geography.system.on_globe else ():
        if (found < 0).any():
            found[found < 0] = geography.holding(places[found < 0] + [turn, 0])
    return found


def has_shapes(data: object) -> bool:
    """Whether `data` is a GeoDataFrame or a GeoSeries, found without importing GeoPandas."""
    return hasattr(type(data), "total_bounds") and hasattr(type(data), "to_crs")


def moved(sites: Floats, source: System, target: System) -> Floats:
    """`sites` in the `target` system. Where either is unknown, they are taken to be the same."""
    known = source.definition and target.definition
    if not known and source.on_globe != target.on_globe:
        raise InputError(
            "One set of points has latitude and longitude, and the other x and y in an unknown "
            "coordinate system. If those are degrees, set " + Option("metric", "haversine") + ". "
            "Otherwise give both in the same system, or as GIS files that name theirs."
        )
    if not known or source == target:
        return sites
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source.definition, target.definition, always_xy=True)
        places = source.ordered(sites).copy()
        given = np.isfinite(places).all(axis=1)
        places[given] = np.column_stack(transformer.transform(*places[given].T, errcheck=True))
    except ProjError as error:
        raise InputError(
            f"The points cannot be moved into the other file's coordinate system ({error}). Give "
            "both in the same one."
        ) from None
    return target.ordered(places)
