"""Quadrature over polygons: points inside them, with weights that average over each."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, is_pandas
from graphrecover.errors import InputError
from graphrecover.geometry.geography import UNKNOWN, Shapes, has_shapes, moved
from graphrecover.inputs.sites import Sites

if TYPE_CHECKING:
    import pandas as pd

# Points in a polygon. Between these, there is about one for each cell of the mesh.
_FEWEST, _MOST = 100, 20_000
_EMPTIEST = 50  # a bounding box's points over its polygon's, as for a thin diagonal strip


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


def quadrature(
    shapes: Shapes, rows: slice, sites: Sites, spacing: float
) -> tuple[Floats, sp.csr_array]:
    """Points in the coordinates of `sites`, and a row of weights on them for each of some shapes.

    Each part of a shape has its own lattice, so that far islands cost nothing.
    """
    import shapely

    geometries = shapes.geometries[rows].copy()  # Shapely 2.1 refuses a read-only array
    parts, owner = shapely.get_parts(geometries, return_index=True)
    parts, owner = parts[~shapely.is_empty(parts)], owner[~shapely.is_empty(parts)]
    low, high = np.hsplit(shapely.bounds(parts), 2)
    areas, boxes = shapely.area(parts), np.prod(high - low, axis=1)
    if not np.isfinite(boxes).all():
        raise InputError("Some polygons have a coordinate that is not finite. Correct them.")

    system = shapes.system if shapes.system.definition else sites.system

    def converted(points: Floats) -> Floats:
        return sites.in_own_order(moved(system.ordered(points), system, sites.system))

    spans = np.abs(converted(high) - converted(low)) * (
        math.pi / 180 if sites.system.on_globe else 1
    )
    cells = np.clip(np.prod(spans, axis=1) / spacing**2, _FEWEST, _MOST)
    cells *= boxes / np.maximum(areas, boxes / _EMPTIEST + np.finfo(float).tiny)
    step = np.sqrt(boxes / np.maximum(cells, 1)) + np.finfo(float).tiny
    sides = np.clip(np.ceil((high - low) / step[:, None]), 1, _MOST).astype(int)
    part = np.repeat(np.arange(len(parts)), sides.prod(axis=1))
    rank = np.arange(len(part)) - np.searchsorted(part, part)
    within = (np.column_stack(np.divmod(rank, sides[part, 1])) + 0.5) / sides[part]
    points = low[part] + within * (high - low)[part]
    shapely.prepare(parts)
    inside = shapely.contains_xy(parts[part], *points.T)
    missed = np.flatnonzero(np.bincount(part[inside], minlength=len(parts)) == 0)
    stand_ins = shapely.get_coordinates(shapely.point_on_surface(parts[missed]))
    points, part = np.vstack([points[inside], stand_ins]), np.append(part[inside], missed)

    weights = (np.maximum(areas, np.finfo(float).tiny) / np.bincount(part))[part]
    if system.on_globe:
        weights *= np.cos(np.radians(points[:, 1]))
    weights /= np.bincount(owner[part], weights)[owner[part]]
    entries = weights, (owner[part], np.arange(len(part)))
    return converted(points), sp.csr_array(entries, shape=(len(geometries), len(part)))
