"""Quadrature over polygons: points inside them, with weights that average over each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, is_pandas
from graphrecover.errors import InputError
from graphrecover.geometry.geography import UNKNOWN, Shapes, has_shapes, moved
from graphrecover.inputs.sites import Sites

if TYPE_CHECKING:
    import pandas as pd

# Points in all of a polygon's parts. Between these, there is about one for each cell of the mesh.
_FEWEST, _MOST = 100, 20_000
_EMPTIEST = 50  # a bounding box's points over its polygon's, as for a thin diagonal strip
_TINY = np.finfo(float).tiny
_BATCH = 100_000  # points of lattices that are held at once, beside those of one more polygon


def polygon_shapes(polygons: Any) -> tuple[Shapes, "pd.Index"]:
    """From a GeoDataFrame, a GeoSeries, or Shapely's polygons; with what to call each."""
    import pandas as pd

    index = polygons.index if is_pandas(polygons) else None
    if has_shapes(polygons):
        shapes = Shapes.of(polygons)
    else:
        listed = list(polygons) if np.iterable(polygons) else [polygons]
        kinds = {getattr(one, "geom_type", "") for one in listed if one is not None}
        are_polygons = bool(kinds) and kinds <= {"Polygon", "MultiPolygon"}
        shapes = Shapes(np.fromiter(listed, object), UNKNOWN, are_points=not are_polygons)
    if shapes.are_points:
        raise InputError(
            "polygons must be a GeoDataFrame or a GeoSeries of polygons, or a list of Shapely's. "
            "For the values at points, call the surface itself."
        )
    return shapes, pd.RangeIndex(len(shapes.geometries)) if index is None else index


def quadratures(
    shapes: Shapes, sites: Sites, spacing: float
) -> Iterator[tuple[Floats, sp.csr_array]]:
    """In batches of shapes: points in the coordinates of `sites`, and each shape's weights on them.

    Each part of a shape has its own lattice, so that far islands cost nothing.
    """
    system = shapes.system if shapes.system.definition else sites.system

    def converted(points: Floats) -> Floats:
        return sites.in_own_order(moved(system.ordered(points), system, sites.system))

    parts, count = _Parts.of(shapes), len(shapes.geometries)
    cell = math.degrees(spacing) if sites.system.on_globe else spacing
    sides = parts.lattices(np.abs(converted(parts.high) - converted(parts.low)) / cell)
    sizes = np.bincount(parts.owner, sides.prod(axis=1), count)
    firsts = np.unique((np.cumsum(sizes) - sizes) // _BATCH, return_index=True)[1]
    for first, last in pairwise([*firsts, count]):
        rows = slice(*np.searchsorted(parts.owner, [first, last]))
        batch = parts[rows]
        points, part = batch.points_inside(sides[rows])
        owner, weights = batch.owner[part] - first, (batch.areas / np.bincount(part))[part]
        if system.on_globe:
            weights *= np.cos(np.radians(points[:, 1]))
        weights /= np.bincount(owner, weights)[owner]
        entries = weights, (owner, np.arange(len(part)))
        yield converted(points), sp.csr_array(entries, shape=(last - first, len(part)))


@dataclass(frozen=True)
class _Parts:
    """Single polygons, each with the shape that it is part of, its area and its bounding box."""

    polygons: Any
    owner: Indices
    areas: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        import shapely

        geometries = shapes.geometries.copy()  # Shapely 2.1 refuses a read-only array
        parts, owner = shapely.get_parts(geometries, return_index=True)
        parts, owner = parts[~shapely.is_empty(parts)], owner[~shapely.is_empty(parts)]
        low, high = np.hsplit(shapely.bounds(parts), 2)
        if not np.isfinite(np.prod(high - low, axis=1)).all():
            raise InputError("Some polygons have a coordinate that is not finite. Correct them.")
        return cls(parts, owner, np.maximum(shapely.area(parts), _TINY), low, high)

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def lattices(self, spans: Floats) -> Indices:
        """The points along each side of each box, given those sides in cells of the mesh."""
        shares = self.areas / np.bincount(self.owner, self.areas)[self.owner]
        inside = np.clip(np.prod(spans, axis=1), _FEWEST * shares, _MOST * shares)
        boxes = np.prod(self.high - self.low, axis=1)
        in_box = inside * np.minimum(boxes / self.areas, _EMPTIEST)
        step = np.sqrt(boxes / np.maximum(in_box, 1)) + _TINY
        most = np.ceil(_MOST * shares)[:, None]
        sides: Floats = np.ceil((self.high - self.low) / step[:, None])
        return np.clip(sides, 1, most).astype(int)

    def points_inside(self, sides: Indices) -> tuple[Floats, Indices]:
        """Those of the lattices, with each one's part. A part that they all miss gets one too."""
        import shapely

        part = np.repeat(np.arange(len(sides)), sides.prod(axis=1))
        rank = np.arange(len(part)) - np.searchsorted(part, part)
        within = (np.column_stack(np.divmod(rank, sides[part, 1])) + 0.5) / sides[part]
        points = self.low[part] + within * (self.high - self.low)[part]
        shapely.prepare(self.polygons)
        inside = shapely.contains_xy(self.polygons[part], *points.T)
        missed = np.flatnonzero(np.bincount(part[inside], minlength=len(sides)) == 0)
        stand_ins = shapely.get_coordinates(shapely.point_on_surface(self.polygons[missed]))
        return np.vstack([points[inside], stand_ins]), np.append(part[inside], missed)
