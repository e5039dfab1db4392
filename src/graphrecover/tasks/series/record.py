"""Each node's readings, and the robust statistics by which its habits are known."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property

# Faults are under this share of a node's readings, or else they are a state of the signal. Its
# deviations come from the quantile that leaves them out, which is at 1.645 for a Gaussian.
RARE, _QUANTILE = 0.1, 1.645
# A fault is this many deviations of the noise from what was expected, and this many of the signal's
# own. Under one in 3,000 of the benchmark's real readings is.
NOISES, SIGNALS = 8.0, 2.0
SHARED = 0.25  # of a height or a deviation: less bears nothing out, and matters little
HABIT = 5  # what a node has done this often is no accident
SPIKE = 5  # readings in a running median, which ignores a fault under half as long


@dataclass(frozen=True)
class Record:
    """The readings of a table, node by node and in the order of time."""

    node: Indices
    time: Indices
    values: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, table: Floats) -> Self:
        node, time = np.nonzero(~np.isnan(table))
        return cls(node, time, table[node, time], table.shape)

    @cached_property
    def steps(self) -> Floats:
        """The change from the node's last reading; NaN at its first."""
        return np.where(np.diff(self.node, prepend=-1), np.nan, np.diff(self.values, prepend=0))

    @cached_property
    def halves(self) -> Mask:
        """Whether the reading is under half of the last one, both taken from the node's least."""
        least: Floats = np.fmin.reduce(self.table(self.values), axis=1)
        return -self.steps > self.values - least[self.node]

    @cached_property
    def is_meter(self) -> Mask:
        """Whether the reading's node mostly rises, and hardly falls but to start again."""
        rises, falls = self.count(self.steps > 0), self.count(self.steps < 0)
        restarts = self.count(self.halves)
        slips = falls - restarts * (restarts >= HABIT)
        return np.asarray((falls > 0) & (2 * falls < rises) & (slips < RARE * rises))[self.node]

    def count(self, weights: Floats | Mask | None = None) -> Floats:
        return np.bincount(self.node, weights, self.shape[0]).astype(np.float64)

    def table(self, values: Floats | Mask) -> Floats:
        table = np.full(self.shape, np.nan)
        table[self.node, self.time] = values
        return table

    def mask(self, chosen: Mask) -> Mask:
        return np.asarray(self.table(chosen) == 1)

    def quantile(self, values: Floats, share: float) -> Floats:
        """For each node, of its `values` that are no NaN."""
        place = np.ceil(share * (self.count(~np.isnan(values)) - 1)).astype(np.intp)
        return np.sort(self.table(values))[np.arange(len(place)), place]

    def deviation(self, departures: Floats) -> Floats:
        """At each reading, that of its node's departures; of all the nodes', if it has few.

        Ties, as of dry days, do not count.
        """
        sizes = np.where(departures == 0, np.nan, np.abs(departures))
        known, own = ~np.isnan(sizes), self.quantile(sizes, 1 - RARE)
        if (few := self.count(known) * RARE < 1).any() and known.any():
            own[few] = np.fmax(own[few], np.quantile(sizes[known], 1 - RARE))
        return own[self.node] / _QUANTILE

    def less_median(self, values: Floats, width: int) -> Floats:
        """The departures from a running median of each node's readings."""
        from scipy.ndimage import median_filter

        # The infinities between two nodes cancel in pairs, and so cut the window short.
        place = np.arange(len(values)) + width // 2 * (self.node + 1)
        spaced = np.tile([np.inf, -np.inf], (place[-1] + width) // 2)
        spaced[place] = values
        departures: Floats = values - median_filter(spaced, width)[place]
        return departures


def deviation_of(departures: Floats) -> float:
    """As `Record.deviation`, of all the nodes together; infinite if there are only ties."""
    sizes = np.abs(departures[np.abs(departures) > 0])
    return float(np.quantile(sizes, 1 - RARE)) / _QUANTILE if sizes.size else np.inf


def mean_around(adjacency: sp.csr_array, table: Floats) -> Floats:
    """The mean of each node's neighbours at each time; NaN if they all are."""
    total, weight = adjacency @ np.nan_to_num(table), adjacency @ ~np.isnan(table)
    mean: Floats = np.divide(total, weight, out=np.full(table.shape, np.nan), where=weight > 0)
    return mean
