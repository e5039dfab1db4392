"""`Recovery`: what `recover` returns."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import report_of, warn_of_no_proof, warn_of_unreached
from graphrecover.model.parameter import tau_of
from graphrecover.tasks.recover.call import Call
from graphrecover.tasks.recover.error_bars import Assessment
from graphrecover.tasks.signals import Signals
from graphrecover.validation.calibration import check_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Recovery:
    """A recovered signal. With several, arrays have a column and numbers an entry for each.

    Attributes:
        values: The signal in the order of `graph.nodes`; NaN in a component with no label.
        tau: The parameter used.
        gamma: The same as τ/(1 − τ), which keeps its digits near τ = 1.
        error_bound: A bound on ‖Q(f − values)‖ for every f that fits the labels and the budgets.
            It and the next three are None without budgets, or with ``bound=False``.
        rms_bound: That bound as a root-mean-square error over the rows of Q, in the labels' units.
        lower_bound: A worst-case error that no estimate can beat.
        witnesses: Two signals that fit the labels and the budgets, and are twice that far apart.
            They are 0 in a component with no label.
        certified: Whether there is an `error_bound`, and it is proved.
        report: How the answer was computed.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> result = gr.recover(path, {0: 0, 4: 6}, gamma=1)
        >>> result.tau, result.values.round(3).tolist()
        (0.5, [1.0, 2.0, 3.0, 4.0, 5.0])
    """

    def __init__(self, call: Call, ledger: Ledger) -> None:
        labels, plan = call.labels, call.plan
        found, self._call = call.run(ledger)
        self._columns = columns = [replace(column, workspace=None) for column in found]
        self._graph, self._signals = labels.graph, (signals := Signals(labels.names))
        rule = plan.parameter if isinstance(plan.parameter, str) else "given"
        problems = list(dict.fromkeys(column.signal.problem for column in columns))
        warn_of_unreached(problems, "the values there are NaN")
        self._error_bars = Assessment(columns, labels.names, plan.solver)
        self.report = report_of(ledger, rule, problems)
        if rule == "reml":
            self._error_bars.check_that_the_graph_helps(found[0].workspace)
        table = np.array([column.values for column in columns])  # a copy, for the user to change
        self.values: Floats = table[0] if labels.names is None else table.T
        self.gamma = signals.numbers([column.gamma for column in columns])
        self.tau = signals.numbers([tau_of(column.gamma) for column in columns])
        bounds = [column.guarantee for column in columns if column.guarantee is not None]
        self.error_bound = signals.numbers([bound.upper for bound in bounds])
        self.rms_bound = signals.numbers([bound.upper / math.sqrt(bound.rows) for bound in bounds])
        self.lower_bound = signals.numbers([bound.lower for bound in bounds])
        self.certified = bool(bounds) and all(bound.certified for bound in bounds)
        if bounds and not self.certified:
            warn_of_no_proof()
        self.witnesses: tuple[Floats, Floats] | None = None
        if bounds:
            first, second = zip(*(bound.witnesses for bound in bounds), strict=True)
            self.witnesses = self._at_nodes(first, 0.0), self._at_nodes(second, 0.0)

    @cached_property
    def leave_out(self) -> Any:
        """The error at held-out labels, as a `LeaveOut`; None if there are too few to hold out.

        Labels are held out so as to resemble the unlabelled nodes: singly if they are scattered,
        and in balls if they leave holes or form clusters. A warning says if they cannot.
        """
        return self._signals.objects(self._error_bars.leave_out())

    def prediction_interval(self, level: float = 0.9) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold a share `level` of fresh measurements.

        This is an estimate, calibrated on held-out labels as `leave_out` is, for measurements as
        noisy as the labels. It is no guarantee, and has nothing to do with `error_bound`.

        Args:
            level: The share, between 0 and 1.
        """
        check_level(level)
        half = self._at_nodes(self._error_bars.half_widths(level))
        values = self._signals.arrays([column.values for column in self._columns])
        return values - half, values + half

    @guarded()
    def refit(self, labels: Any) -> "Recovery":
        """The recovery of new labels, with the same τ and other arguments.

        At the same nodes, refits share the solver's set-up. Any bound is proved anew.

        Args:
            labels: As for `recover`, at the same nodes or at others.
        """
        ledger = Ledger()
        return Recovery(self._call.again(labels, self._columns), ledger)

    def to_frame(self, *, interval: float | None = None) -> "pd.DataFrame":
        """A table of ``node``, ``value`` and ``labeled``; for several signals, also ``signal``.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        return self._signals.table(self._graph.nodes, *self._results(interval))

    def to_xarray(self, interval: float | None = None) -> Any:
        """What `to_frame` has, as a Dataset on the labels' own dimensions and coordinates.

        Args:
            interval: A level, to add the prediction interval as ``low`` and ``high``.
        """
        return self._signals.dataset(self._call.labels.template, *self._results(interval))

    def plot(self) -> "Figure":
        """A figure of the signal on the graph, beside the trade-off curve with the chosen τ."""
        from graphrecover.tasks.recover.picture import picture

        return picture(self._graph, self._columns, self._signals.names, self._call.plan.solver)

    def __repr__(self) -> str:
        return (
            f"Recovery(n_nodes={self._graph.n_nodes}, rule={self.report.rule!r}, tau={self.tau}, "
            f"error_bound={self.error_bound})"
        )

    def _results(self, interval: float | None) -> tuple[dict[str, Any], Any]:
        labeled = self._signals.arrays([one.signal.problem.is_labeled for one in self._columns])
        ends = None if interval is None else self.prediction_interval(interval)
        return {"value": self.values, "labeled": labeled}, ends

    def _at_nodes(self, vectors: Any, elsewhere: float = np.nan) -> Floats:
        extended = [
            column.signal.problem.extend(vector, elsewhere)
            for column, vector in zip(self._columns, vectors, strict=True)
        ]
        return self._signals.arrays(extended)
