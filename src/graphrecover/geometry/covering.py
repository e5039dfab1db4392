"""Regular grids of points: one that covers some sites, or the one that given points lie on."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.geometry.geography import Raster, System

_OFF_GRID = 1e-3  # of a step: the most that rounding in a file moves a point of a grid
_SPARSEST = 20  # cells for each point; emptier than this, points are scattered and merely rounded


@dataclass(frozen=True)
class Grid:
    """The multiples of `step` from `first` to `last` steps along each axis, x first."""

    step: float
    first: Floats
    last: Floats
    system: System

    @classmethod
    def covering(cls, sites: Floats, step: float, system: System) -> Self:
        """The smallest such grid around `sites`, which are ordered as `system`'s metric has it."""
        places = as_drawn(sites, system)
        return cls.between(places.min(axis=0), places.max(axis=0), step, system)

    @classmethod
    def between(cls, low: Floats, high: Floats, step: float, system: System) -> Self:
        """The smallest such grid that holds a box, whose corners have x first."""
        with np.errstate(over="ignore", invalid="ignore"):  # such a step's `counts` are refused
            first, last = np.floor(low / step), np.ceil(high / step)
            if system.on_globe:
                pole = np.floor(np.float64(90) / step)
                first[1], last[1] = max(first[1], -pole), min(last[1], pole)
                last[0] = min(last[0], first[0] + np.ceil(np.float64(360) / step) - 1)
        return cls(step, first, last, system)

    @property
    def counts(self) -> list[float]:
        """The number of points along each axis, as floats, which cannot overflow."""
        ends = zip(self.first.tolist(), self.last.tolist(), strict=True)
        return [last - first + 1 if math.isfinite(last) else math.inf for first, last in ends]

    def sites(self) -> Floats:
        """The points, ordered as the metric has it. In a plane they go by rows, from the top."""
        # Rounding to the step's own digits makes three steps of 0.1 come to 0.3.
        digits = len(np.format_float_positional(self.step).partition(".")[2])
        multiples = map(np.arange, self.first, self.last + 1)
        axes = [np.array([round(float(n) * self.step, digits) for n in line]) for line in multiples]
        if self.system.on_globe:
            axes[0] = np.where(axes[0] > 180, np.round(axes[0] - 360, digits), axes[0])
        if len(axes) == 2:
            axes[1] = axes[1][::-1]
        columns = np.meshgrid(*axes[::-1], indexing="ij")[::-1]
        return self.system.ordered(np.column_stack([column.ravel() for column in columns]))

    def raster(self) -> Raster | None:
        """In a plane, the cells that have the `sites` at their centres."""
        if len(self.first) != 2:
            return None
        columns, rows = map(int, self.counts)
        left, top = (self.first[0] - 0.5) * self.step, (self.last[1] + 0.5) * self.step
        return Raster((rows, columns), (self.step, 0, left, 0, -self.step, top), self.system)


def as_drawn(sites: Floats, system: System) -> Floats:
    """Rows with x first. Longitudes run on past 180° if that keeps the sites together."""
    places = system.ordered(sites).copy()
    if system.on_globe:
        places[:, 0] -= np.where(places[:, 0] > 180, 360, 0)
        east = np.unique(places[:, 0])
        gaps = np.diff(east, append=east[0] + 360)
        if gaps.max() > 2 * gaps[-1] and gaps.max() > 30:  # else they circle the globe anyway
            places[:, 0] += np.where(places[:, 0] <= east[gaps.argmax()], 360, 0)
    return places


def raster_through(sites: Floats, system: System) -> tuple[Raster, Indices] | None:
    """The raster with `sites` at the centres of distinct cells, and those cells; or None."""
    if sites.shape[1] != 2:
        return None
    places = as_drawn(sites, system)
    low, spans, counts = places.min(axis=0), np.ptp(places, axis=0), np.empty(2)
    for axis in range(2):
        gaps = np.diff(np.unique(places[:, axis]))
        if not len(gaps):
            return None
        counts[axis] = np.rint(spans[axis] / np.median(gaps[gaps < 1.5 * gaps.min()])) + 1
    if counts.prod() > _SPARSEST * len(places):
        return None
    steps = spans / (counts - 1)
    along = (places - low) / steps
    (columns, rows), (column, row) = counts.astype(int), np.rint(along).astype(np.int64).T
    cells = (rows - 1 - row) * columns + column
    if np.abs(along - np.rint(along)).max() > _OFF_GRID or len(np.unique(cells)) < len(cells):
        return None
    left, top = low[0] - steps[0] / 2, low[1] + spans[1] + steps[1] / 2
    return Raster((int(rows), int(columns)), (steps[0], 0, left, 0, -steps[1], top), system), cells
