"""`Fit`: what `fill` returns."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.graph.graph import Graph
from graphrecover.inputs.measurements import groups_by_node
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.field import Field, Prediction, check_draws
from graphrecover.tasks.field.result import FieldResult
from graphrecover.tasks.fill.plan import Plan

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_DRAWN = 6  # signals


class Fit(FieldResult):
    """An estimated signal. Its error bars are calibrated estimates, and no guarantee.

    With several signals, arrays have a column and numbers an entry for each, and pandas objects
    have the signal as their first key.

    Attributes:
        values: The signal in the order of `graph.nodes`; NaN in a component with no label.
        stiffness: The α of the model.
        gamma: The weight γ of the labels against the roughness.
        anisotropy: On a grid, the ratio and the degrees of the model's anisotropy; or None.
        transform: The scale of the model: ``"sqrt"``, ``"log"`` or None.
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

    _ids_name = "node"

    def __init__(self, plan: Plan) -> None:
        self._each = plan.run(ledger := Ledger())
        super().__init__([one.field for one in self._each], plan.names, ledger)
        self._plan, self._graph = replace(plan, starts=(), helped=()), plan.labels.graph
        self.values = self._signals.arrays([one.values() for one in self._each])

    @cached_property
    def std(self) -> Floats:
        """The standard deviation of each true value about `values`, without a label's noise."""
        with guarded():
            return self._at_nodes(Prediction.std)

    def prediction_interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold fresh measurements, as noisy as the labels.

        For counts, these are a fresh count over the node's exposure, or else over a typical one.

        Args:
            level: The share of such measurements to hold.
        """
        return self._ends(lambda found: found.interval(level))

    def value_interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold the true values, which have no noise.

        Args:
            level: The share of the true values to hold.
        """
        return self._ends(lambda found: found.value_interval(level))

    def probability_above(self, threshold: float) -> Floats:
        """At each node, the chance that a fresh measurement exceeds a threshold.

        Args:
            threshold: A value; or for counts, a rate.
        """
        return self._at_nodes(lambda found: found.above(threshold))

    @guarded()
    def sample(self, count: int, seed: int = 0) -> Floats:
        """Joint draws of the true values, with a row for each node and a column for each draw.

        With several signals, a third index picks the signal, and their draws are independent.

        Args:
            count: How many to draw.
            seed: The same seed and count give the same draws.
        """
        count, seed = check_draws(count, seed, self.values.size)
        each = [
            one.extend(one.field.sample(one.places, count, seed * len(self._each) + j))
            for j, one in enumerate(self._each)
        ]
        return each[0] if len(each) == 1 else np.stack(each, axis=2)

    @guarded()
    def refit(self, labels: Any) -> "Fit":
        """The fit of new labels, with the same γ, stiffness, anisotropy and other arguments.

        The covariates' effects and the size of the error bars are estimated anew, the latter when
        they are first read. Refits share their set-up, and at the same nodes their factor.

        Args:
            labels: As for `fill`, at the same nodes or at others.
        """
        return Fit(self._plan.again(labels, self._each))

    @guarded()
    def means(self, groups: Any, level: float = 0.9) -> "pd.DataFrame":
        """The mean of the true values in each group of nodes: `value`, `std`, `low` and `high`.

        Args:
            groups: Each node's group: a mapping or Series by node id, or an array. Nodes that are
                left out, or whose group is None or NaN, are in none.
            level: The chance that an interval holds its group's mean.
        """
        import pandas as pd

        by_node = groups_by_node(self._plan.labels.matcher, groups)
        codes, names = pd.factorize(by_node, sort=True)
        index = names.infer_objects().rename(by_node.name)
        return self._signals.keyed([one.means(codes, index, level) for one in self._each])

    def to_frame(self, *, interval: float | None = None) -> "pd.DataFrame":
        """A table of ``node``, ``value``, ``labeled`` and ``std``.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        return self._signals.table(self._graph.nodes, *self._results(interval))

    def to_xarray(self, interval: float | None = None) -> Any:
        """What `to_frame` has, as a Dataset on the labels' own dimensions and coordinates.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        template, likelihood = self._plan.labels.template, self._plan.settings.likelihood
        template = template.without_units() if likelihood.gives_rates else template
        return self._signals.dataset(template, *self._results(interval))

    def plot(self) -> "Figure":
        """A figure of the estimate on the graph, beside its standard deviation."""
        from graphrecover.plot.uncertainty import Row, uncertainty_figure

        names = (self._signals.names or [None])[:_MOST_DRAWN]
        values, std = (array.reshape(len(array), -1).T for array in (self.values, self.std))
        labeled = (np.flatnonzero(field.domain.problem.is_labeled) for field in self._fields)
        rows = list(map(Row, names, map(Field.unwrapped, self._fields, values), std, labeled))
        return uncertainty_figure(self._graph, rows, len(self._each))

    def _record(self) -> dict[str, Any]:
        from graphrecover.tasks.fill.record import fit_record

        return fit_record(self._plan, self._each)

    def _results(self, interval: float | None) -> tuple[dict[str, Any], Any]:
        labeled = self._signals.arrays([field.domain.problem.is_labeled for field in self._fields])
        ends = None if interval is None else self.prediction_interval(interval)
        return {"value": self.values, "labeled": labeled, "std": self.std}, ends

    def _at_nodes(self, question: Callable[[Prediction], Floats]) -> Floats:
        return self._signals.arrays([one.extend(question(one.prediction)) for one in self._each])

    def _ends(self, question: Callable[[Prediction], Floats]) -> tuple[Floats, Floats]:
        each = [map(one.extend, question(one.prediction)) for one in self._each]
        low, high = map(self._signals.arrays, zip(*each, strict=True))
        return low, high

    def __repr__(self) -> str:
        if self._signals.names is not None:
            return f"Fit(n_nodes={self._graph.n_nodes}, n_signals={len(self._each)})"
        return (
            f"Fit(n_nodes={self._graph.n_nodes}, stiffness={self.stiffness:.3g}, "
            f"gamma={self.gamma:.3g})"
        )


def graph_of(fit: Fit) -> Graph:
    """The one that new labels are matched to."""
    return fit._graph
