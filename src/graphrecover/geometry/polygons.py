"""Which polygons touch."""

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.errors import warn
from graphrecover.geometry.geography import Shapes

# Of the largest coordinate: a few millimetres on the Earth. Reprojection leaves such gaps where a
# corner of one polygon lies on a side of another.
_HAIRLINE = 1e-9


def touching_pairs(shapes: Shapes) -> tuple[Indices, Indices]:
    """The polygons that share a side or a corner (queen contiguity), or that overlap."""
    import shapely

    if (absent := shapes.absent).any():
        warn(
            f"{absent.sum():,} features have no shape, the first in row {np.argmax(absent) + 1}. "
            "They are nodes without neighbours."
        )
    gap = _HAIRLINE * np.abs(shapely.total_bounds(shapes.geometries)).max()
    # Distances, unlike the test for touching, do not fail on a polygon that crosses itself.
    source, target = shapely.STRtree(shapes.geometries).query(shapes.geometries, "dwithin", gap)
    return source[source < target], target[source < target]
