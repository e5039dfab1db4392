"""Warnings of tables that can be filled, but probably do not mean what they say."""

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import warn
from graphrecover.tasks.series.readings import Readings

_STANDS_APART = 20  # times the range of all the other readings
_MOST_MERGED = 0.25  # of the readings; a change of clocks or a few repeated rows merge far fewer
# Real zeros, as of rain, sunshine or counts, come with small readings: below this share of the
# median. A dead sensor's outnumber those, and interrupt readings that are seldom small.
_SMALL, _SELDOM = 0.25, 0.1


def warn_of_doubts(readings: Readings, grid: Floats) -> None:
    """`grid` is `readings.on_grid()`."""
    numbers = readings.given[~np.isnan(readings.given)]
    _warn_of_code(numbers)
    _warn_of_zeros(numbers, grid)
    _warn_of_merged_rows(readings, grid)


def _warn_of_code(readings: Floats) -> None:
    """A value such as −9999 would spread into every gap near it."""
    for extreme in readings.min(), readings.max():
        others = readings[readings != extreme]
        spread = np.ptp(others) if len(others) else 0
        if spread > 0 and np.abs(others - extreme).min() > _STANDS_APART * spread:
            warn(
                f"The value {extreme:g} ({len(readings) - len(others):,} of the readings) is far "
                f"from all the others, which run from {others.min():g} to {others.max():g}. It is "
                "trusted, and will spoil the gaps around it. If it is a fault, make it missing."
            )


def _warn_of_zeros(readings: Floats, grid: Floats) -> None:
    """Traffic sensors write 0 when they are dead."""
    zero = grid == 0
    if readings.min() != 0 or readings.max() == 0 or not zero.any():
        return
    positive = readings[readings > 0]
    small, zeros = _SMALL * np.median(positive), len(readings) - len(positive)
    beside = np.append(grid[:, 1:][zero[:, :-1]], grid[:, :-1][zero[:, 1:]])
    beside = beside[beside > 0]
    if len(beside) == 0 or np.sum(positive < small) >= zeros or np.mean(beside < small) > _SELDOM:
        return
    # Readings as coarse as small counts, or on and off, have no small values to pass through.
    if np.diff(np.unique(readings)).min() < small:
        warn(
            f"The series drop straight to 0 ({zeros:,} of the readings) from values such as "
            f"{np.median(beside):g}. These zeros are trusted, and will pull down the gaps around "
            "them. If they stand for lost readings, make them missing."
        )


def _warn_of_merged_rows(readings: Readings, grid: Floats) -> None:
    """Times that have lost their clock put a whole day's rows in one slot."""
    slots, given = readings.timeline.slots, readings.given
    used = len(np.unique(slots))
    if used == len(slots):
        return
    seen = ~np.isnan(given)
    if np.mean(~np.isclose(readings.from_grid(grid)[seen], given[seen], atol=0)) > _MOST_MERGED:
        warn(
            f"The {len(slots):,} rows fall in only {used:,} time steps, so the gaps are filled "
            "from the means of different readings. If the rows are different moments, give each "
            "its full time, or leave the times out."
        )
