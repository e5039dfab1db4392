"""Warnings of tables that can be filled, but probably do not mean what they say."""

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.errors import Option, warn
from graphrecover.tasks.options import warn_of_wrapping
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.tasks.series.readings import Readings
from graphrecover.tasks.series.traits import USUAL_PERIODS

_STANDS_APART = 20  # times the range of all the other readings
_MOST_MERGED = 0.25  # of the readings; a change of clocks or a few repeated rows merge far fewer
# Real zeros, as of rain, sunshine or counts, come with small readings: below this share of the
# median. A dead sensor's outnumber those, and interrupt readings that are seldom small.
_SMALL, _SELDOM = 0.25, 0.1
_FEWEST_CYCLES = 3  # in which one part of a period is empty, before that counts as a habit
_LONG_BLACKOUT = 4  # steps; a shorter one is well bridged by the readings at its ends


def warn_of_doubts(readings: Readings, grid: Floats) -> None:
    """`grid` is `readings.on_grid()`."""
    numbers = readings.given[~np.isnan(readings.given)]
    _warn_of_code(numbers)
    _warn_of_zeros(numbers, grid)
    _warn_of_merged_rows(readings, grid)
    warn_of_wrapping(grid[:, :-1], grid[:, 1:])


def warn_of_blackouts(grid: Floats, blackout: Mask, period: int | None) -> None:
    """Of times that are to be filled at every node, where the rest of the record is no guide."""
    if blackout.any():
        _warn_of_unseen_phases(np.sum(~np.isnan(grid), axis=0) == 0, blackout, period)
        _warn_of_intermittence(grid, blackout, period or 1)


def _warn_of_unseen_phases(empty: Mask, blackout: Mask, period: int | None) -> None:
    """Solar panels log nothing at night, and no hold-out can show what the nights are like."""
    time = np.arange(len(empty))
    for length in [*([period] if period else []), *np.sort(USUAL_PERIODS)]:
        cycles = len(empty) // length
        unseen = np.bincount(time % length, ~empty) == 0
        count = int(np.sum(blackout & unseen[time % length]))
        is_beyond_chance = unseen.mean() > 2 * empty.mean() ** cycles
        if cycles >= _FEWEST_CYCLES and 2 * count > blackout.sum() and is_beyond_chance:
            warn(
                f"A part of the period was never seen: {unseen.sum():,} of every {length:,} steps "
                f"have no reading at any node. The {count:,} such times are filled from the rest "
                "of the period, so they and their intervals may be far out. If their value is "
                "known, such as 0 at night, write it in; or set " + Option("max_gap") + "."
            )
            return


def _warn_of_intermittence(grid: Floats, blackout: Mask, period: int) -> None:
    """Rain is mostly nothing, which a Gaussian process never is. Sunshine keeps to its hours."""
    gaps, phase = Gaps.of(blackout[None]), np.arange(grid.shape[1]) % period
    zeros, seen = (np.bincount(phase, cells.sum(axis=0)) for cells in (grid == 0, ~np.isnan(grid)))
    is_fickle = ((2 * zeros > seen) & (zeros < seen))[phase[gaps.time]]
    if 2 * np.sum(is_fickle & (gaps.length >= _LONG_BLACKOUT)) > len(gaps.time):
        warn(
            f"{zeros.sum() / seen.sum():.0%} of the readings are exactly 0, as with rain, and "
            f"{blackout.sum():,} times have no reading at any node. They are filled with a smooth "
            "bridge, though they may all have been 0, even where the intervals say otherwise. "
            "Do not add them up; to leave them empty, set " + Option("max_gap") + "."
        )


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
