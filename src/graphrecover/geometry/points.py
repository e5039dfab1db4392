"""Points as users give them, checked against their metric."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Mask, real_array
from graphrecover.errors import InputError, Option
from graphrecover.geometry.search import Rows

_EUCLIDEAN = Option("metric", "euclidean")
_LARGEST = 1e150  # coordinate whose square is still finite
_FEWEST_TO_DOUBT = 10  # points; fewer say little of where the others belong
_FAR_ON_GLOBE = 1  # times the points' spread
_FAR_IN_PLANE = 10  # likewise, since a plane's origin is often a real corner


def checked_rows(points: Any, metric: str) -> Rows:
    """As `checked_points`, but a sparse matrix stays sparse."""
    if not sp.issparse(points) or points.ndim != 2 or metric not in ("euclidean", "cosine"):
        return checked_points(points, metric)
    rows = sp.csr_array(points, copy=True)
    rows.data = real_array(rows.data, "Coordinates")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    _check_shape(rows.shape)
    counts = np.diff(rows.indptr)
    usable = np.ones(len(counts), dtype=bool)
    usable[np.repeat(np.arange(len(counts)), counts)[~(np.abs(rows.data) < _LARGEST)]] = False
    _check_rows(usable, counts > 0 if metric == "cosine" else usable)
    return rows


def checked_points(points: Any, metric: str) -> Floats:
    """A row of finite coordinates for each point."""
    if metric not in ("euclidean", "cosine", "haversine"):
        raise InputError(
            Option("metric") + " must be 'euclidean', 'cosine', or 'haversine' for points on a "
            f"globe, not {metric!r}."
        )
    array = real_array(points.toarray() if sp.issparse(points) else points, "Coordinates")
    array = array[:, None] if array.ndim == 1 else array
    _check_shape(array.shape)
    usable = np.asarray((np.abs(array) < _LARGEST).all(axis=1))
    _check_rows(usable, np.asarray(array.any(axis=1)) if metric == "cosine" else usable)
    if metric == "haversine":
        expected = "Points on a globe have two columns in degrees: latitude (±90), then longitude"
        if array.shape[1] != 2:
            raise InputError(f"{expected}. These have {array.shape[1]}; use " + _EUCLIDEAN + ".")
        if (outside := (np.abs(array) > [90, 360]).any(axis=1)).any():
            row = int(np.argmax(outside))
            raise InputError(
                f"{expected}, but row {row} (counting from 0) has {array[row, 0]:g} and "
                f"{array[row, 1]:g}. Check the columns' order, or correct that row."
            )
    return array


def refuse_doubtful_places(places: Floats, kept: Mask | None = None, *, on_globe: bool) -> None:
    """Stop at angles that look like radians, and at (0, 0) where it may stand for no place."""
    kept = np.ones(len(places), bool) if kept is None else kept
    at_origin = kept & ~places.any(axis=1)
    others = places[kept & ~at_origin]
    if len(others) < _FEWEST_TO_DOUBT or places.shape[1] != 2:
        return
    if on_globe and (np.abs(others) <= [np.pi / 2, 2 * np.pi]).all():
        raise InputError(
            "The latitudes and longitudes are all small enough to be radians. If they are, convert "
            "them to degrees. If they are degrees, so near the equator a plane will do: set "
            + _EUCLIDEAN
            + "."
        )
    if not at_origin.any():
        return
    spread = np.median(np.linalg.norm(others - np.median(others, axis=0), axis=1))
    far = _FAR_ON_GLOBE if on_globe else _FAR_IN_PLANE
    if np.linalg.norm(others, axis=1).min() > far * spread:
        raise InputError(
            f"{at_origin.sum():,} points lie at exactly (0, 0), far from all the others, the first "
            f"in row {np.argmax(at_origin)} (counting from 0). If that stands for an unknown "
            "place, remove them; if it is their place, write it as (0, 1e-9)."
        )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"points needs one row for each point, but its shape is {shape}.")


def _check_rows(is_finite: Mask, has_direction: Mask) -> None:
    if not is_finite.all():
        raise InputError(
            f"{(~is_finite).sum():,} points have a missing or infinite coordinate, the first in "
            f"row {np.argmin(is_finite)} (counting from 0). Correct or remove them."
        )
    if not has_direction.all():
        raise InputError(
            f"{(~has_direction).sum():,} points are all zeros and so have no direction, the first "
            f"in row {np.argmin(has_direction)} (counting from 0). Remove them, or use "
            + _EUCLIDEAN
            + "."
        )
