"""`Fit`: what `fill` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from graphrecover.caching import cached_property
from graphrecover.errors import warn
from graphrecover.linalg.machine import one_blas_thread
from graphrecover.linalg.report import Report
from graphrecover.model.arrays import Floats, Indices, Mask
from graphrecover.model.graph import Graph
from graphrecover.model.problem import Problem
from graphrecover.model.trend import Trend
from graphrecover.prediction.field import Field
from graphrecover.prediction.node_data import groups_by_node
from graphrecover.prediction.options import Limits

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from graphrecover.plot.uncertainty import Row


class Fit:
    """An estimated signal. Its error bars are calibrated estimates, and no guarantee.

    With several signals, arrays have a column and numbers an entry for each, and pandas objects
    have the signal as their first key.

    Attributes:
        values: The signal in the order of `graph.nodes`; NaN in a component with no label.
        std: The standard deviation of each true value about it, without a measurement's noise.
        stiffness: The α of the model.
        gamma: The weight γ of the labels against the roughness.
        leave_out: The error at held-out labels that are as remote as the unlabelled nodes, as a
            `LeaveOut`; None if there are too few to hold out.
        report: How the answer was computed.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> rng = np.random.default_rng(0)
        >>> shade = rng.random(200)
        >>> labels = np.sin(np.arange(200) / 20) - 3 * shade + rng.normal(0, 0.05, 200)
        >>> labels[::2] = np.nan
        >>> fit = gr.fill(gr.Graph.from_grid(200), labels, covariates={"shade": shade})
        >>> print(f"{fit.coefficients['shade']:.1f}")
        -3.0
        >>> list(fit.to_frame(interval=0.9))
        ['node', 'value', 'labeled', 'std', 'low', 'high']
    """

    def __init__(
        self,
        graph: Graph,
        problem: Problem,
        field: Field,
        trend: Trend,
        design: Floats,
        unknown: Floats,
        limits: Limits,
        report: Report,
    ) -> None:
        self._graph, self._problem, self._field = graph, problem, field
        self._trend, self._design, self._limits = trend, design, limits
        self._unknown, self._prediction = unknown, field.predict(design=design, unknown=unknown)
        self.values = self._at_nodes(self._prediction.values)
        self.std = problem.extend(self._prediction.std.copy())
        self.stiffness: Any = field.stiffness
        self.gamma: Any = field.gamma
        self.leave_out: Any = field.leave_out
        self.report = report

    @cached_property
    def coefficients(self) -> "pd.Series":
        """The change in the value for one unit of each covariate; 0 if it is of no use.

        A category has an entry ``"name=level"`` for each level, relative to the average label.
        """
        return self._trend.in_user_units(self._field.coefficients)

    @cached_property
    def residuals(self) -> "pd.Series":
        """Each label less its prediction from the other nodes' labels, by node id.

        It is NaN for the only labelled node of a component.
        """
        import pandas as pd

        ids = pd.Index(self._graph.nodes[self._labeled], name="node", tupleize_cols=False)
        return pd.Series(self._field.residuals, ids, name="residual", copy=True)

    def prediction_interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold fresh measurements, as noisy as the labels.

        Args:
            level: The share of such measurements to hold.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> labels = {node: np.sin(node / 10) for node in range(0, 100, 3)}
            >>> fit = gr.fill(gr.Graph.from_grid(100), labels)
            >>> low, high = fit.prediction_interval(0.9)
            >>> bool(low[14] < np.sin(1.4) < high[14])
            True
        """
        low, high = self._prediction.interval(level)
        return self._at_nodes(low), self._at_nodes(high)

    @one_blas_thread()
    def means(self, groups: Any, level: float = 0.9) -> "pd.DataFrame":
        """The mean of the true values in each group of nodes: `value`, `std`, `low` and `high`.

        Args:
            groups: Each node's group: a mapping or Series by node id, or an array. Nodes that are
                left out, or whose group is None or NaN, are in none.
            level: The chance that an interval holds its group's mean.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> labels = {node: np.sin(node / 10) for node in range(0, 100, 3)}
            >>> fit = gr.fill(gr.Graph.from_grid(100), labels)
            >>> fit.means(["west"] * 50 + ["east"] * 50)["value"].round(2).to_dict()
            {'east': 0.22, 'west': 0.15}
        """
        import pandas as pd

        quantile, problem = self._field.bars.quantile(level), self._problem
        by_node = groups_by_node(self._graph, groups)
        codes, names = pd.factorize(by_node, sort=True)
        if lacking := int(np.sum((codes >= 0) & np.isnan(self.values))):
            warn(f"The means leave out {lacking:,} of the nodes, whose components have no label.")
        if (codes < 0).any() and np.array_equal(codes >= 0, self._is_labeled):
            warn(
                "Only labelled nodes have a group, so the means leave out all the others. "
                "Give the unlabelled nodes their groups too."
            )
        codes = codes if problem.kept is None else codes[problem.kept]
        members = np.flatnonzero(codes >= 0)
        sizes = np.bincount(codes[members], minlength=len(names))
        entries = 1 / sizes[codes[members]], (codes[members], members)
        rows = sp.csr_array(entries, shape=(len(names), problem.size))
        clip, empty = self._limits.clip, np.where(sizes > 0, 0, np.nan)
        value = clip(rows @ clip(self._prediction.values)) + empty
        # Nodes that lack a covariate may all err the same way, as those of an unseen level do.
        std = np.hypot(self._field.std_of_sums(rows, self._design), rows @ self._unknown) + empty
        low, high = clip(value - quantile * std), clip(value + quantile * std)
        index = names.infer_objects().rename(by_node.name)
        return pd.DataFrame({"value": value, "std": std, "low": low, "high": high}, index)

    def to_frame(self, *, interval: float | None = None) -> "pd.DataFrame":
        """A table of ``node``, ``value``, ``labeled`` and ``std``.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> labels = {node: np.sin(node / 10) for node in range(0, 100, 3)}
            >>> fit = gr.fill(gr.Graph.from_grid(100), labels)
            >>> list(fit.to_frame(interval=0.9))
            ['node', 'value', 'labeled', 'std', 'low', 'high']
        """
        import pandas as pd

        table = {
            "node": self._graph.nodes,
            "value": self.values,
            "labeled": self._is_labeled,
            "std": self.std,
        }
        if interval is not None:
            table["low"], table["high"] = self.prediction_interval(interval)
        return pd.DataFrame(table)

    def plot(self) -> "Figure":
        """A figure of the estimate on the graph, beside its standard deviation.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> labels = {node: np.sin(node / 10) for node in range(0, 100, 3)}
            >>> fit = gr.fill(gr.Graph.from_grid(100), labels)
            >>> fit.plot().axes[0].get_title()
            'Estimate'
        """
        from graphrecover.plot.uncertainty import uncertainty_figure

        return uncertainty_figure(self._graph, [self._row(None)], 1)

    def __repr__(self) -> str:
        return (
            f"Fit(n_nodes={self._graph.n_nodes}, stiffness={self.stiffness:.3g}, "
            f"gamma={self.gamma:.3g})"
        )

    @property
    def _each(self) -> list["Fit"]:
        """A fit for each signal."""
        return [self]

    def _row(self, name: Any) -> "Row":
        from graphrecover.plot.uncertainty import Row

        return Row(name, self.values, self.std, np.unique(self._labeled))

    @property
    def _labeled(self) -> Indices:
        """Each measurement's position in the graph."""
        kept, positions = self._problem.kept, self._problem.positions
        return positions if kept is None else kept[positions]

    @property
    def _is_labeled(self) -> Mask:
        return np.bincount(self._labeled, minlength=self._graph.n_nodes) > 0

    def _at_nodes(self, values: Floats) -> Floats:
        return self._problem.extend(self._limits.clip(values))
