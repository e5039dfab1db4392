"""Meters, which add up what is used, and start again by accident or by the clock."""

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.tasks.options import Limits
from graphrecover.tasks.series.gaps import carried
from graphrecover.tasks.series.record import HABIT, SPIKE, Record


def schedule(table: Floats) -> Mask:
    """When meters start again, seen or not, if they keep a cycle such as a day."""
    record = Record.of(table)
    is_next = np.diff(record.time, prepend=0) == 1
    seen = record.is_meter & record.halves & is_next
    node, time = record.node[seen], record.time[seen]
    intervals = np.where(np.diff(node), 0, np.diff(time))
    cycle = 1 + np.bincount(intervals, minlength=2)[1:].argmax()
    is_regular = (intervals > 0) & (intervals % cycle == 0)
    if cycle == 1 or is_regular.sum() < max(HABIT, np.count_nonzero(intervals) / 2):
        return np.zeros(table.shape, dtype=bool)
    # The phase is that of the last restart, since it moves when the clocks change.
    phases, kept = np.full(table.shape, np.nan), np.r_[is_regular, False] | np.r_[False, is_regular]
    phases[node[kept], time[kept]] = time[kept] % cycle
    due = carried(carried(phases), back=True) == np.arange(table.shape[1]) % cycle
    # On the day of that change, the meters that were seen speak for those that were not.
    votes = np.nan_to_num(record.table(is_next * (2.0 * seen - 1)))
    has_cycle = due.any(axis=1, keepdims=True)
    due &= np.sum(votes * due, axis=0) >= 0
    return np.asarray(due | has_cycle & (np.sum(votes * has_cycle, axis=0) > 0))


def within_cycles(table: Floats, limits: Limits) -> tuple[Floats | float, Floats | float]:
    """The `limits` at each cell. In its cycle, a meter lies between the readings on either side."""
    if not (due := schedule(table)).any():
        return limits.low, limits.high
    gaps, has_cycle = np.isnan(table), due.any(axis=1, keepdims=True)
    before = carried(np.where(gaps & due, min(np.nanmin(table), 0), table))
    after = carried(np.where(gaps & np.roll(due, -1, axis=1), np.inf, table), back=True)
    before, after = np.nan_to_num(before), np.where(np.isnan(after), np.inf, after)
    low = np.where(has_cycle, np.minimum(before, after), -np.inf)
    high = np.where(has_cycle, np.maximum(before, after), np.inf)
    return limits.clip(low), limits.clip(high)


def restarts(table: Floats, due: Mask) -> tuple[Floats, Mask]:
    """What to add so that no meter starts again unless `due`; and the readings at rare restarts."""
    record, losses = Record.of(table), np.zeros(table.shape)
    node, time, values, steps = record.node, record.time, record.values, record.steps
    falls = record.is_meter & record.halves & ~np.asarray(due.any(axis=1))[node]
    if falls.any():
        level = values - record.less_median(values, SPIKE)
        falls &= 2 * level < np.roll(level, 1)  # or else it only dropped out
        at, spans = np.flatnonzero(falls), np.diff(time, prepend=0)
        rates = record.quantile(steps / np.maximum(spans, 1), 0.5)[node[at]]
        # Within a gap, the restart came early enough for the next reading to build up.
        since = np.divide(values[at], rates, out=np.zeros(len(at)), where=rates > 0)
        when = time[at] - np.clip(since, 0, spans[at] - 1).astype(np.intp)
        losses[node[at], when] = rates * spans[at] - steps[at]
    return np.cumsum(losses, axis=1), record.mask(falls & (record.count(falls) < HABIT)[node])
