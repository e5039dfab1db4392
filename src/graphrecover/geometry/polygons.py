"""Which polygons touch."""

from typing import Any

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.errors import warn
from graphrecover.geometry.geography import Shapes

# Of the largest coordinate: a few millimetres on the Earth. Reprojection leaves such gaps where a
# corner of one polygon lies on a side of another.
_HAIRLINE = 1e-9
# Of the smaller polygon's width: a gap that is this thin, and this long, is no road or river.
_SLIVER, _SIDE = 0.005, 0.25


def touching_pairs(shapes: Shapes) -> tuple[Indices, Indices]:
    """The polygons that share a side or a corner (queen contiguity), or that overlap."""
    import shapely

    if (absent := shapes.absent).any():
        warn(
            f"{absent.sum():,} features have no shape, the first in row {np.argmax(absent) + 1}. "
            "They are nodes without neighbours."
        )
    polygons = shapes.geometries
    gap = _HAIRLINE * np.abs(shapely.total_bounds(polygons)).max()
    reach = gap + _SLIVER * np.sqrt(np.nan_to_num(shapely.area(polygons)))
    # Distances, unlike the test for touching, do not fail on a polygon that crosses itself.
    tree = shapely.STRtree(polygons)
    source, target = tree.query(polygons, "dwithin", reach)
    is_smaller = (reach[source] < reach[target]) | (reach[source] == reach[target]) & (
        source < target
    )
    source, target = source[is_smaller], target[is_smaller]
    touch = shapely.dwithin(polygons[source], polygons[target], gap)
    _warn_of_slivers(polygons, source[~touch], target[~touch], reach)
    source, target = source[touch], target[touch]
    if shapes.system.on_globe:  # the map's two ends meet
        west = np.flatnonzero(
            shapely.bounds(polygons)[:, 0] + 360 - gap <= shapely.total_bounds(polygons)[2]
        )
        turned = shapely.transform(polygons[west], lambda places: places + np.array([360, 0]))
        own, others = tree.query(turned, "dwithin", gap)
        source, target = np.append(source, west[own]), np.append(target, others)
    return source, target


def _warn_of_slivers(polygons: Any, source: Indices, target: Indices, reach: Floats) -> None:
    """Of the pairs that come near, those that run side by side, and not just past a corner."""
    import shapely

    rims = [shapely.boundary(polygons[end]) for end in (source, target)]
    beside = shapely.intersection(shapely.buffer(rims[0], reach[source], quad_segs=1), rims[1])
    slivers = np.flatnonzero(shapely.length(beside) > _SIDE * reach[source] / _SLIVER)
    if len(slivers):
        one, other = sorted([source[slivers[0]], target[slivers[0]]])
        warn(
            f"{len(slivers):,} pairs of polygons run side by side without touching, and are not "
            f"joined: those in rows {one + 1} and {other + 1} are "
            f"{shapely.distance(polygons[one], polygons[other]):.2g} apart. If such gaps are "
            "slivers, snap the polygons, or buffer them by that much."
        )
