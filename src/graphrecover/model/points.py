"""Nearest neighbours of points."""

from typing import Any

import numpy as np

from graphrecover.errors import InputError
from graphrecover.model.arrays import Floats, Indices, real_array


def checked_points(points: Any, metric: str) -> Floats:
    """A row of finite coordinates for each point."""
    if metric not in ("euclidean", "haversine"):
        raise InputError(
            f"metric must be 'euclidean', or 'haversine' for points on a globe, not {metric!r}."
        )
    array = real_array(points, "Coordinates")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"points needs one row for each point, but its shape is {array.shape}.")
    usable = (np.abs(array) < 1e150).all(axis=1)
    if not usable.all():
        raise InputError(
            f"{(~usable).sum():,} points have a missing or infinite coordinate, the first in row "
            f"{np.argmin(usable)} (counting from 0). Correct or remove them."
        )
    if metric == "haversine":
        expected = "Points on a globe have two columns in degrees: latitude (±90), then longitude"
        if array.shape[1] != 2:
            raise InputError(f"{expected}. These have {array.shape[1]}; use metric='euclidean'.")
        if (outside := (np.abs(array) > [90, 360]).any(axis=1)).any():
            row = int(np.argmax(outside))
            raise InputError(
                f"{expected}, but row {row} (counting from 0) has {array[row, 0]:g} and "
                f"{array[row, 1]:g}. Check the columns' order, or correct that row."
            )
    return array


def nearest_pairs(points: Floats, k: int, metric: str) -> tuple[Indices, Indices]:
    """Each point paired with its `k` nearest other points."""
    from scipy.spatial import KDTree

    size = len(points)
    k = min(k, size - 1)
    if metric == "haversine":
        # Chords through the sphere are in the same order as arcs along it.
        latitude, longitude = np.radians(points).T
        ring = np.cos(latitude)
        points = np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]

    # A tree cannot split copies of one point, and no query needs more than k + 1 of them.
    order = np.lexsort(points.T)
    new = np.r_[True, (np.diff(points[order], axis=0) != 0).any(axis=1)]
    copy_number = np.arange(size) - np.flatnonzero(new)[np.cumsum(new) - 1]
    kept = order[copy_number <= k]
    found = KDTree(points[kept]).query(points[order], k + 1, workers=-1)[1]
    neighbours = kept[found].reshape(size, k + 1)

    # Among copies a point need not come first in its own list, nor be in it at all.
    dropped = neighbours == order[:, None]
    dropped[~dropped.any(axis=1), -1] = True
    return np.repeat(order, k), neighbours[~dropped]
