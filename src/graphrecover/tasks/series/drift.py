"""Sensors that slowly stray from neighbours that they follow in the short run.

The drift is taken off before the fill, and put back after it. So a node's own gaps follow its
readings, as they must if the change is real, and the other nodes' do not.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.tasks.series.gaps import bridged
from graphrecover.tasks.series.record import SHARED, SPIKE, Record, mean_around
from graphrecover.tasks.series.uncertainty import Uncertainty

_STRETCHES = 16  # of a record: a drift is slower than one, and the signal moves within one
_STRAYS = 4.0  # times as far as the typical node does; under 1% of the benchmark's nodes stray so
_ROUNDS = 3  # a drift makes its neighbours seem to stray too, and so may hide one of theirs


def drifts(adjacency: sp.csr_array, table: Floats) -> Floats:
    """What each node reads, over what it would have. Amounts stay positive without it."""
    found, width = np.zeros(table.shape), table.shape[1] // _STRETCHES
    for _ in range(_ROUNDS if width > SPIKE else 0):
        sound = table - found
        level, quick = _mean(sound, 1), _by_stretch(sound, width)[1]
        unit = np.sqrt(_mean(quick**2, (1, 2))[:, 0])
        unit[unit == 0] = np.nan
        around = mean_around(adjacency, (sound - level) / unit) + 0 * sound
        moves = _by_stretch(around, width)[1]
        slope = (_mean(quick * moves, (1, 2)) / (_mean(moves**2, (1, 2)) + ROUNDING))[:, 0]
        own = sound - slope * around
        slow = _by_stretch(own / unit, width)[0][..., 0]
        strays = np.nan_to_num(np.sqrt(_mean((slow - _mean(slow, 1)) ** 2, 1))[:, 0])
        limit = max(_STRAYS * np.median(strays[strays > 0]), SHARED) if strays.any() else np.inf
        rival = adjacency.sign().multiply(strays).max(axis=1).toarray().ravel()
        if not len(nodes := np.flatnonzero((strays > limit) & (strays > rival))):
            break
        record = Record.of(own[nodes])
        path = bridged(record.table(record.values - record.less_median(record.values, width | 1)))
        # Of the levels that it passes through, the one nearest the neighbours' is taken for true.
        true = mean_around(adjacency, level)[nodes, 0].clip(path.min(axis=1), path.max(axis=1))
        most = np.where(np.nanmin(table) < 0, np.inf, sound[nodes])
        found[nodes] += bridged(np.minimum(path - true[:, None], most))
    return found


def widened(part: Uncertainty, drift: Floats) -> Uncertainty:
    """Hold-outs cannot show that a drift goes on within a gap, as it was found from them too."""
    pace = np.ptp(drift, axis=1) / drift.shape[1]
    return replace(part, deviations=np.hypot(part.deviations, pace[part.node] * part.distance))


def _by_stretch(table: Floats, width: int) -> tuple[Floats, Floats]:
    """The mean of each stretch, and the departures from it."""
    stretches = table[:, : table.shape[1] // width * width].reshape(len(table), -1, width)
    means = _mean(stretches, 2)
    return means, stretches - means


def _mean(values: Floats, axis: int | tuple[int, int]) -> Floats:
    """As `numpy.nanmean` with `keepdims`, but silent where there is no number."""
    counts = np.sum(~np.isnan(values), axis, keepdims=True)
    return np.asarray(np.nansum(values, axis, keepdims=True) / np.where(counts, counts, np.nan))
