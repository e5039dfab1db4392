"""What `fill` returns for several signals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.caching import cached_property
from graphrecover.linalg.report import Report
from graphrecover.model.arrays import Floats
from graphrecover.prediction.fit import Fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_DRAWN = 6


class Fits(Fit):
    """A `Fit` whose arrays have a column, and whose numbers an entry, for each signal."""

    def __init__(self, fits: list[Fit], names: list[Any], report: Report) -> None:
        self._fits, self._names, self._graph = fits, names, fits[0]._graph
        self.values = np.column_stack([fit.values for fit in fits])
        self.std = np.column_stack([fit.std for fit in fits])
        self.stiffness = np.array([fit.stiffness for fit in fits])
        self.gamma = np.array([fit.gamma for fit in fits])
        self.leave_out = tuple(fit.leave_out for fit in fits)
        self.report = report

    @cached_property
    def coefficients(self) -> "pd.Series":
        """As for one signal, by signal and covariate."""
        return self._stacked([fit.coefficients for fit in self._fits])

    @cached_property
    def residuals(self) -> "pd.Series":
        """As for one signal, by signal and node id."""
        return self._stacked([fit.residuals for fit in self._fits])

    def prediction_interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """As for one signal, with a column for each."""
        lows, highs = zip(*(fit.prediction_interval(level) for fit in self._fits), strict=True)
        return np.column_stack(lows), np.column_stack(highs)

    def means(self, groups: Any, level: float = 0.9) -> "pd.DataFrame":
        """As for one signal, by signal and group."""
        return self._stacked([fit.means(groups, level) for fit in self._fits])

    def to_frame(self, *, interval: float | None = None) -> "pd.DataFrame":
        """As for one signal, with a row for each signal and node, and the column ``signal``."""
        import pandas as pd

        table = pd.concat(
            [fit.to_frame(interval=interval) for fit in self._fits], ignore_index=True
        )
        names = np.repeat(np.fromiter(self._names, object), self._graph.n_nodes)
        table.insert(table.columns.get_loc("std") + 1, "signal", names)
        return table

    def plot(self) -> "Figure":
        """A figure of the first few estimates, each beside its standard deviation."""
        from graphrecover.plot.uncertainty import uncertainty_figure

        drawn = zip(self._fits[:_MOST_DRAWN], self._names, strict=False)
        return uncertainty_figure(
            self._graph, [fit._row(name) for fit, name in drawn], len(self._fits)
        )

    def __repr__(self) -> str:
        return f"Fit(n_nodes={self._graph.n_nodes}, n_signals={len(self._fits)})"

    @property
    def _each(self) -> list[Fit]:
        return self._fits

    def _stacked(self, parts: list[Any]) -> Any:
        import pandas as pd

        keys = pd.Index(self._names, tupleize_cols=False)
        return pd.concat(parts, keys=keys, names=["signal"])
