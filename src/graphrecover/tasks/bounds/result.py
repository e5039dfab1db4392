"""`Bounds`: what `bounds` returns."""

from typing import TYPE_CHECKING

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.graph.graph import Graph
from graphrecover.linalg.report import Report

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Bounds:
    """An interval at every node, which holds every signal that fits the labels and the limits.

    Attributes:
        low: The lower ends, in the order of `graph.nodes`; −inf where nothing limits them.
        high: The upper ends; inf where nothing limits them.
        values: The midpoints, each at most half its interval from the truth. NaN where an end is
            infinite.
        report: How they were computed. Its `rule` is ``"edges"``, ``"sources"``, ``"both"`` or
            ``"labels"``, for the limits that were given. Its `solve_error` is a share of each
            node's own scale: the labels' range, plus the distances of its ends from their middle.

    Example:
        >>> import graphrecover as gr
        >>> result = gr.bounds(gr.Graph.from_grid(5), {0: 1, 4: 3}, edge_max=1)
        >>> result.values.round(3).tolist()
        [1.0, 1.0, 2.0, 3.0, 3.0]
    """

    def __init__(
        self, graph: Graph, labeled: Indices, low: Floats, high: Floats, report: Report
    ) -> None:
        self._graph, self._labeled = graph, labeled
        self.low, self.high, self.report = low, high, report
        self.values = low / 2 + high / 2
        self.values[np.isinf(self.values)] = np.nan

    def to_frame(self) -> "pd.DataFrame":
        """A table of ``node``, ``value``, ``labeled``, ``low`` and ``high``.

        Example:
            >>> import graphrecover as gr
            >>> gr.bounds(gr.Graph.from_grid(3), {0: 1, 2: 2}, edge_max=1).to_frame()
               node  value  labeled  low  high
            0     0    1.0     True  1.0   1.0
            1     1    1.5    False  1.0   2.0
            2     2    2.0     True  2.0   2.0
        """
        from graphrecover.tasks.signals import Signals

        is_labeled = np.bincount(self._labeled, minlength=len(self.values)) > 0
        columns = {"value": self.values, "labeled": is_labeled}
        return Signals(None).table(self._graph.nodes, columns, (self.low, self.high))

    def plot(self) -> "Figure":
        """A figure of the midpoints on the graph, beside the widths of the intervals.

        Example:
            >>> import graphrecover as gr
            >>> figure = gr.bounds(gr.Graph.from_grid(5), {0: 0, 4: 2}, edge_max=1).plot()
            >>> [axes.get_title() for axes in figure.axes[:2]]
            ['Midpoint', 'Width of the proved interval']
        """
        from graphrecover.plot.uncertainty import interval_figure

        return interval_figure(self._graph, self.values, self.high - self.low, self._labeled)

    def __repr__(self) -> str:
        widest = float(np.max(self.high - self.low))
        return f"Bounds(n_nodes={len(self.values)}, rule={self.report.rule!r}, widest={widest})"
