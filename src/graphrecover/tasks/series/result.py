"""`SeriesFit`: what `fill_series` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.caching import cached_property
from graphrecover.inputs.wrapping import TURN
from graphrecover.linalg.report import Report
from graphrecover.tasks.series.holdouts import Uncertainty, check_calibrated, leave_out
from graphrecover.validation.calibration import check_level
from graphrecover.validation.cross_validation import LeaveOut

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from graphrecover.inputs.series.readings import Readings


class SeriesFit:
    """A network's readings over time, with their gaps filled.

    Attributes:
        values: A frame with the table's rows and a column for every node. Readings are as they
            were given. A node that no measured one reaches has NaN, and so has a gap that is
            longer than `max_gap`.
        labeled: A frame like `values`, which is True at the readings.
        outliers: A frame like `values`, which is True at the readings that were left out as faulty.
        report: How the answer was computed. Its notes name any period that was found.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> table = np.sin(np.arange(100) / 5)[:, None] + [0, 1, 2]
        >>> table[40:50, 1] = np.nan
        >>> fit = gr.fill_series(gr.Graph.from_grid(3), table)
        >>> print(f"{fit.values.loc[45, 1]:.1f} for {np.sin(9) + 1:.1f}")
        1.4 for 1.4
    """

    def __init__(
        self,
        readings: "Readings",
        grid: Floats,
        faults: Mask,
        parts: list[Uncertainty],
        limits: tuple[Floats | float, Floats | float] | None,
        report: Report,
    ) -> None:
        """Directions have no `limits`."""
        self._readings, self._parts, self._limits = readings, parts, limits
        self._grid = np.clip(grid, *limits) if limits else grid
        self.values = readings.frame(readings.from_grid(self._grid))
        self.labeled = self.values.notna() & ~np.isnan(readings.given)
        self.outliers = self.labeled & readings.from_grid(faults)
        self.report = report

    @cached_property
    def leave_out(self) -> LeaveOut | None:
        """The error at readings that were hidden in the shape of the gaps, beside a mean's.

        It is None if there are no gaps, or too few readings to hide.
        """
        return leave_out(self._parts)

    def prediction_interval(self, level: float = 0.9) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        """Frames `low` and `high`, like `values`, that should hold a share of the lost readings.

        At a reading, both are that reading. This is a calibrated estimate, and no guarantee. Both
        are NaN, with a warning, in a kind of gap that too few readings could imitate.

        Args:
            level: That share.
        """
        check_level(level)
        check_calibrated(self._parts, level)
        return self._interval(level)

    def to_frame(self, *, interval: float | None = None) -> "pd.DataFrame":
        """A long table of ``time``, ``node``, ``value`` and ``labeled``, with any ``outlier``.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        import pandas as pd

        readings = self._readings
        row, column = np.indices(readings.given.shape).reshape(2, -1)
        table = {
            "time": readings.index.to_flat_index()[row],
            "node": readings.columns.to_flat_index()[column],
        }
        table |= {kind: one.to_numpy().flatten() for kind, one in self._frames(interval).items()}
        return pd.DataFrame(table)

    def to_xarray(self, interval: float | None = None) -> Any:
        """What `to_frame` has, as a Dataset on the table's own dimensions and coordinates.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        readings, order = self._readings, np.argsort(self._readings.positions)
        by_node = {
            kind: frame.to_numpy().T[order] for kind, frame in self._frames(interval).items()
        }
        return readings.template.dataset(by_node, readings.index.to_flat_index().rename("time"))

    def to_table(
        self, *, interval: float | None = None, mark_filled: bool = False
    ) -> "pd.DataFrame":
        """The table in its own shape, wide or long, with its other columns and every node.

        An index that held anything but the rows' numbers becomes the first columns. Any faulty
        readings are flagged in ``outlier``, or in ``ID_outlier`` for each node that has some.

        Args:
            interval: A level, to add the prediction interval: as ``low`` and ``high``, or in a
                wide table as ``ID_low`` and ``ID_high`` for each node.
            mark_filled: Whether to add ``filled``, or ``ID_filled``.
        """
        from graphrecover.inputs.series.readings import filled_table

        ends = () if interval is None else self.prediction_interval(interval)
        return filled_table(self._readings, (self.values, *ends), mark_filled, self.outliers)

    def plot(self) -> "Figure":
        """A figure of the series with the most gaps, or of a few frames of a stack of images."""
        from graphrecover.plot.series import LEVEL, Filled

        frames = self.values, self.labeled, self.outliers, *self._interval(LEVEL)
        return Filled(self._readings.times, *frames).figure(self._readings.template.graph)

    def __repr__(self) -> str:
        times, nodes = self.values.shape
        filled = np.sum(np.isnan(self._readings.given) & self.values.notna().to_numpy())
        return f"SeriesFit(n_times={times}, n_nodes={nodes}, n_filled={filled})"

    def _frames(self, interval: float | None) -> dict[str, "pd.DataFrame"]:
        frames = {"value": self.values, "labeled": self.labeled}
        if interval is not None:
            frames["low"], frames["high"] = self.prediction_interval(interval)
        return frames | {"outlier": self.outliers} if self.outliers.any(axis=None) else frames

    def _interval(self, level: float) -> tuple["pd.DataFrame", "pd.DataFrame"]:
        half = self._half_widths(level)
        if self._limits is None:  # a share of the circle holds that share of any directions
            half = np.minimum(half, level * TURN / 2)
        ends = np.clip([self._grid - half, self._grid + half], *self._limits or (-np.inf, np.inf))
        low, high = (self._readings.frame(self._readings.from_grid(end)) for end in ends)
        return low, high

    def _half_widths(self, level: float) -> Floats:
        half, slots = np.zeros(self._grid.shape), self._readings.timeline.slots
        if slots.any() and len(np.unique(slots)) < len(slots):
            # A gap may share its slot with a reading, and then differs from it by under a step.
            steps = np.abs(np.diff(self._grid))
            steps[np.isnan(steps).all(axis=1)] = 0
            half += np.nanquantile(steps, level, axis=1, keepdims=True)
        for part in self._parts:
            widths = part.half_widths(level) if part.is_calibrated(level) else np.nan
            half[part.node, part.time] = widths
        return half
