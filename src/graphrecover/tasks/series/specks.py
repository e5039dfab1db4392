"""Faulty pixels in a stack of images, whose few frames cannot show them as spikes in time."""

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.tasks.field.limits import is_skewed_from_zero
from graphrecover.tasks.series.record import NOISES, SIGNALS, SPIKE, deviation_of

_LEVEL_RATIO = 1.5  # under 2, so that one level parts any fault from what is half as high


def specks(table: Floats, at: Indices) -> Mask:
    """Specks, lines and patches of unusual readings that rise in one step from those around them.

    A peak stands on its flanks, and so does not. The table has a row for each cell, which is `at`
    these indices along the axes of the grid.
    """
    if is_skewed_from_zero(table[~np.isnan(table)]):
        table = np.sqrt(table)
    images, frames = np.full((2, table.shape[1], *at.max(axis=0) + 1), np.nan)
    images[:, *at.T], frames[:, *at.T] = table.T, _unusual(table, at).T
    signal = deviation_of(frames)
    noise = min(deviation_of(np.diff(frames, axis=axis)) for axis in range(1, frames.ndim))
    for image, frame in zip(images, frames, strict=True):
        # From the top down, since a fault may touch a lesser one, or a true peak.
        level = float(np.fmax.reduce(np.abs(frame), axis=None))
        while level > SIGNALS * signal:
            level = max(level / _LEVEL_RATIO, SIGNALS * signal)
            frame[_cliffs(image, frame, level, NOISES * noise)] = np.nan
    return np.asarray(np.isnan(frames[:, *at.T].T) & ~np.isnan(table))


def _unusual(table: Floats, at: Indices) -> Floats:
    """The readings, less their frame's level and their cell's usual value."""
    from scipy.spatial import KDTree

    table = table - _median((table - _median(table)).T).T
    usual, is_known = _median(table), np.sum(~np.isnan(table), axis=1) >= SPIKE
    if is_known.any():  # a cell that is seldom seen could have a fault for its median
        usual[~is_known] = usual[is_known][KDTree(at[is_known]).query(at[~is_known])[1]]
    return table - usual


def _cliffs(image: Floats, frame: Floats, level: float, least: float) -> Mask:
    """The regions where a `frame` of what is unusual is beyond a `level`, and whose rims leap by
    half of their height and by the `least`: both in it, and in the `image` of the readings.
    """
    from scipy import ndimage

    is_far, is_usual = np.abs(frame) > level, np.abs(frame) <= level
    if not (is_far.any() and is_usual.any()):
        return np.zeros(frame.shape, dtype=bool)
    distances, nearest = ndimage.distance_transform_edt(~is_usual, return_indices=True)
    distances, nearest = distances[is_far], tuple(nearest[:, is_far])
    leaps = np.minimum(*(np.abs(one[is_far] - one[nearest]) for one in (image, frame)))
    flanks = ndimage.maximum_filter(np.where(is_usual, np.abs(frame), 0), 3)[is_far]
    regions, count = ndimage.label(is_far)
    region, every = regions[is_far] - 1, np.arange(count)
    height = ndimage.maximum(np.abs(frame[is_far]), region, every)
    reach = ndimage.minimum(distances, region, every)
    rim = np.where(distances == reach[region], region, count)
    leap, flank = (ndimage.median(one, rim, every) for one in (leaps, flanks))
    # Across a cloud, the signal wanders as a random walk does.
    is_cliff = (flank < height / 2) & (leap > np.maximum(height / 2, least * np.sqrt(reach)))
    return np.asarray(np.r_[False, is_cliff][regions])


def _median(rows: Floats) -> Floats:
    """Of each row's numbers; of an even count, the upper of the two in the middle."""
    return np.take_along_axis(np.sort(rows), np.sum(~np.isnan(rows), 1, keepdims=True) // 2, axis=1)
