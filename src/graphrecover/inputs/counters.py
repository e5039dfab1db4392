"""Times that are written as several counters, such as a year and a week, or a day and an hour."""

import numpy as np

from graphrecover.arrays import Floats

_UNEVEN = (29, 30, 31, 53, 366)  # the last days and weeks of a cycle, which not all cycles have
_MOST_SHORT = 3  # as February is
_LAST_CLOCK = 240_000


def elapsed(moments: Floats) -> Floats:
    """The steps up to each of the sorted `moments`, whose counters run from slowest to quickest.

    A moment that has no row keeps its place, so an outage does not shift what follows it.
    """
    rises = np.diff(moments[:, 0])
    steps = np.append(0, np.cumsum(np.rint(rises / rises[rises > 0].min(initial=np.inf))))
    for counter in moments.T[1:]:
        steps = _divided(steps, _sexagesimal(counter))
    return steps - steps[0] if (np.diff(steps) > 0).all() else np.arange(len(steps), dtype=float)


def _divided(cycles: Floats, counter: Floats) -> Floats:
    """The steps of a `counter`, which may start again in each of the `cycles`."""
    import pandas as pd

    rises, is_same = np.diff(counter), np.diff(cycles) == 0
    if not (is_same & (rises > 0)).any():
        return cycles  # it only describes them
    step = np.median(rises[is_same & (rises > 0)])
    if (rises >= 0).all():
        return np.asarray(counter / step)  # it runs on
    within, length = pd.Series(counter).groupby(cycles), np.ptp(counter) + step
    if 2 * (np.median(within.max() - within.min()) + step) < length:
        # It has a cycle of its own, as the day of the month has beside the week.
        return np.append(0.0, np.cumsum(~is_same | (rises != 0)))
    short = counter.max() - within.transform("max").to_numpy()[:-1]
    short *= ~is_same & (short <= _MOST_SHORT) & (counter.max() in _UNEVEN)
    return np.asarray((cycles * length + counter - np.append(0, np.cumsum(short))) / step)


def _sexagesimal(counter: Floats) -> Floats:
    """Clocks such as 1330 or 133000 as minutes or seconds; any other counter as it is."""
    parts = counter[:, None] // [10_000, 100, 1] % 100
    is_clock = max(_UNEVEN) < counter.max() <= _LAST_CLOCK and (parts < 60).all()
    return parts @ [3600, 60, 1] if is_clock and not (counter % 1).any() else counter
