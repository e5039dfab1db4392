"""`fill`: the most accurate estimate at every node, with error bars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphrecover.errors import GraphRecoverError, collected_warnings, message_of, warn
from graphrecover.graph.graph import Graph, as_graph
from graphrecover.inputs.labels import Labels, parse_labels
from graphrecover.inputs.trend import Trend
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.parallel import in_batches
from graphrecover.linalg.report import report_of, warn_of_unreached
from graphrecover.model.problem import Problem
from graphrecover.tasks.field import fit_field
from graphrecover.tasks.fill.filled import Filled
from graphrecover.tasks.fill.result import Fit
from graphrecover.tasks.node_data import covariates_by_node
from graphrecover.tasks.options import (
    Limits,
    parse_limits,
    parse_robust,
    parse_stiffness,
    report_outliers,
)
from graphrecover.tasks.signals import Signals
from graphrecover.validation.cross_validation import warn_if_unhelpful


@guarded()
def fill(
    graph: Any,
    labels: Any,
    *,
    covariates: Any = None,
    stiffness: Any = "auto",
    robust: bool = False,
    limits: Any = None,
    noise_scale: Any = None,
    solver: str | LinearSolver = "auto",
    on_unknown: str = "raise",
) -> Fit:
    """Estimate a signal at every node, with calibrated error bars and no guarantee.

    This is universal kriging on the graph. The signal is Xβ + g, where X holds the covariates and
    g is smooth under K = L + α·L D⁻¹ L. It minimizes gᵀKg + γ‖Λ(Xβ + g) − y‖², with α and γ chosen
    by restricted maximum likelihood (Patterson and Thompson, 1971).

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: A mapping or Series from node id to value, or an array with an entry for each node
            and NaN where there is no label. A DataFrame or 2-D array holds several signals, which
            are fitted apart, and which `joblib.parallel_config` can share among workers.
        covariates: What else is known about the nodes: a frame by node id, or an array with a row
            for each node. Columns of text are categories.
        stiffness: α, or ``"auto"`` to choose it. At 0 the model is that of `recover`; a larger α
            carries slopes on between and beyond the labels.
        robust: Whether to leave out labels that their neighbours contradict.
        limits: ``(low, high)`` for the values and the intervals. Either may be None.
        noise_scale: A relative noise level for each label.
        solver: A linear solver's name, or an instance. An iterative one allows no stiffness.
        on_unknown: ``"raise"`` or ``"skip"``, for labels and covariates whose ids are not in the
            graph.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: A solve did not pass our checks.
        BackendError: A named solver is missing, or unfit for this problem.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> labels = {node: np.sin(node / 10) for node in range(0, 101, 4)}
        >>> fit = gr.fill(gr.Graph.from_grid(101), labels)
        >>> print(f"{fit.values[14]:.2f} for {np.sin(1.4):.2f}")
        0.99 for 0.99
    """
    ledger, graph = Ledger(), as_graph(graph)
    alpha, robust, bounds = parse_stiffness(stiffness), parse_robust(robust), parse_limits(limits)
    table = parse_labels(graph, labels, noise_scale, on_unknown)
    frame = covariates_by_node(graph, covariates, on_unknown)
    plan = _Plan(graph, table, frame, alpha, robust, bounds, named_solver(solver))
    names = table.names if table.names and len(table.names) > 1 else None
    each = in_batches(plan.fit_named, range(len(names)), ledger) if names else [plan.fit(0, ledger)]
    return Fit(
        graph, each, Signals(names), report_of(ledger, "reml", [one.problem for one in each])
    )


@dataclass(frozen=True)
class _Plan:
    """The arguments of `fill`, once checked."""

    graph: Graph
    labels: Labels
    covariates: Any
    stiffness: float | None
    robust: bool
    limits: Limits
    solver: LinearSolver | None

    def fit(self, column: int, ledger: Ledger) -> Filled:
        graph, labels = self.graph, self.labels
        rows = ~np.isnan(labels.values[:, column])
        positions, measured = labels.positions[rows], labels.values[rows, column]
        problem = Problem.of(graph, positions, labels.weights[rows])

        frame = self.covariates if problem.kept is None else self.covariates.iloc[problem.kept]
        trend = Trend.learn(frame.iloc[problem.positions])
        trend.warn_of_doubts(frame)
        self.limits.warn_of_labels_outside(measured)

        field = fit_field(
            problem,
            measured,
            trend.design(frame.iloc[problem.positions]),
            stiffness=self.stiffness,
            robust=self.robust,
            solver=self.solver,
            ledger=ledger,
        )
        warn_of_unreached([problem], "the values there are NaN")
        report_outliers(
            graph.nodes[positions], field.outliers, field.residuals, self.robust, ledger
        )
        if self.robust or not field.outliers.any():  # which would be the likelier cause
            warn_if_unhelpful([field.leave_out], None)
        effects, unknown = trend.times(frame, field.trend), trend.unknown(frame, field.coefficients)
        return Filled(problem, field, trend, effects, unknown, self.limits)

    def fit_named(self, columns: Sequence[int], ledger: Ledger) -> list[Filled]:
        """A fit for each of several signals, whose name goes before whatever is said of it."""
        assert self.labels.names is not None
        fits = []
        for column in columns:
            which, own = f"{self.labels.names[column]!r}: ", Ledger()
            try:
                with collected_warnings() as messages:
                    fits.append(self.fit(column, own))
            except GraphRecoverError as error:
                raise type(error)(which + message_of(error)) from None
            for message in messages:
                warn(which + message)
            ledger.add(replace(own, notes=[which + note for note in own.notes]))
        return fits
