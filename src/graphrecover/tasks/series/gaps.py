"""Where each missing cell lies in its gap."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Gaps:
    """The missing cells of a table, node by node and in the order of time.

    Attributes:
        node: Each cell's row.
        time: Its column.
        before: The time of the node's last reading before it, or −1.
        after: That of the node's next reading, or the number of times.
    """

    node: Indices
    time: Indices
    before: Indices
    after: Indices

    @classmethod
    def of(cls, missing: Mask) -> Self:
        node, time = np.nonzero(missing)
        opens = np.ones(len(node), dtype=bool)
        opens[1:] = (np.diff(time) != 1) | (np.diff(node) != 0)
        gap = np.cumsum(opens) - 1
        return cls(node, time, time[opens][gap] - 1, time[np.roll(opens, -1)][gap] + 1)

    @property
    def length(self) -> Indices:
        """The number of cells in each cell's gap."""
        return self.after - self.before - 1

    def reaches(self, times: int) -> tuple[Indices, Indices]:
        """How far back and forth each cell's nearest readings are; `times` if there is none."""
        back = np.where(self.before < 0, times, self.time - self.before)
        return back, np.where(self.after == times, times, self.after - self.time)

    def is_open(self, times: int) -> Mask:
        """Whether each cell's gap runs to the start or the end of the record."""
        is_open: Mask = (self.before < 0) | (self.after == times)
        return is_open

    def depth(self, times: int) -> Indices:
        """How far each cell is from its node's nearest reading."""
        depth: Indices = np.minimum(*self.reaches(times))
        return depth

    def straight_line(self, table: Floats) -> Floats:
        """Each cell's value on the line between its gap's ends; level, if there is one end."""
        times = table.shape[1]
        first = table[self.node, np.where(self.before < 0, self.after % times, self.before)]
        last = table[self.node, np.where(self.after == times, self.before, self.after)]
        line: Floats = first + (last - first) * (self.time - self.before) / (self.length + 1)
        return line


def bridged(table: Floats) -> Floats:
    """The table with straight lines across its gaps."""
    gaps, filled = Gaps.of(np.isnan(table)), table.copy()
    filled[gaps.node, gaps.time] = gaps.straight_line(table)
    return filled


def carried(table: Floats, *, back: bool = False) -> Floats:
    """The table with each reading carried on through the gap after it, or `back` before it."""
    if back:
        return carried(table[:, ::-1])[:, ::-1]
    last = np.maximum.accumulate(~np.isnan(table) * np.arange(table.shape[1]), axis=1)
    return np.take_along_axis(table, last, axis=1)
