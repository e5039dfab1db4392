"""`optimal_map`: the recovery that is best in the worst case, before any label is seen."""

import math
from typing import Any

import numpy as np

from graphrecover.arrays import LARGEST_VALUE, Floats, frozen, real_array
from graphrecover.errors import InputError
from graphrecover.graph.graph import as_graph
from graphrecover.inputs.measurements import Measurements
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.repeated import Repeated
from graphrecover.linalg.report import record_sdp, report_of, warn_of_no_proof, warn_of_unreached
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import parse_budgets, required
from graphrecover.model.parameter import tau_of
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import on_problem, parse_quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.attachment import warn_of_weak_attachment
from graphrecover.proofs.guarantees.backends import named_backend
from graphrecover.proofs.guarantees.certifier import Certifier
from graphrecover.proofs.guarantees.programs import check_fit
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES
from graphrecover.tasks.values import solved_together

_RENUMBERED = 50_000  # nodes, up to which any graph repays a renumbered copy over a map's calls


class RecoveryMap:
    """The linear map from labels to values at τ♭. Call it on any number of label vectors.

    Attributes:
        labeled: The node ids that labels are expected for, in order.
        tau: The parameter τ♭.
        gamma: The same as τ/(1 − τ).
        radius: A bound on the map's error, for every signal and noise within the budgets.
        rms_bound: That bound as a root-mean-square error over the rows of Q.
        lower_bound: A worst-case error that no method can beat, within 0.1% of `radius`.
        witness: A signal h with hᵀLh ≤ ε², ‖Λh‖ ≤ η and ‖Qh‖ = `lower_bound`.
        certified: Whether `radius` is proved.
        report: How the map was computed.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> best = gr.optimal_map(path, [0, 4], epsilon=1, eta=0.1)
        >>> best.lower_bound <= best.radius <= 1.001 * best.lower_bound
        True
    """

    def __init__(
        self, planned: Measurements, workspace: Workspace, certifier: Certifier, rows: int
    ) -> None:
        self._matcher, self._positions = planned.matcher, planned.positions
        self._job = Repeated(workspace, may_be_once=True)
        self.labeled = frozen(planned.graph.nodes[planned.positions])
        self._gamma = self.gamma = certifier.centre()[0]
        self.tau = tau_of(self.gamma)
        self.radius, self.certified = certifier.radius()
        self.rms_bound = self.radius / math.sqrt(rows)
        self.lower_bound, (witness, _) = certifier.witnesses
        self.witness = workspace.problem.extend(witness, 0.0)
        self.report = report_of(workspace.ledger, "global", [workspace.problem])

    @guarded()
    def __call__(self, y: Any) -> Floats:
        """The values at all nodes, for these labels.

        Args:
            y: A row for each of `labeled`, and for several signals a column for each.

        Example:
            >>> import graphrecover as gr
            >>> path = gr.Graph.from_grid(5)
            >>> best = gr.optimal_map(path, [0, 4], epsilon=1, eta=0.1)
            >>> best([0, 4]).round().tolist()
            [0.0, 1.0, 2.0, 3.0, 4.0]
        """
        table = real_array(self._in_order(y), "Labels")
        count = len(self.labeled)
        if table.ndim not in (1, 2) or len(table) != count or table.size == 0:
            raise InputError(
                f"The map takes a row for each of its {count:,} labelled nodes, but the shape is "
                f"{table.shape}."
            )
        if not np.abs(table).max() <= LARGEST_VALUE:
            raise InputError("The map needs a finite label at each of its nodes; else use recover.")
        problem = self._job.workspace.problem
        signals = [Signal(problem, column) for column in table.reshape(count, -1).T]
        self._job.expect(len(signals), self._gamma)
        values = solved_together(self._job, signals, self._gamma)
        return values[0] if table.ndim == 1 else values.T

    def __repr__(self) -> str:
        return f"RecoveryMap(labels={len(self.labeled)}, tau={self.tau}, radius={self.radius})"

    def _in_order(self, y: Any) -> Any:
        """A table indexed by node id is put in the map's order; others are taken as they are."""
        rows = self._matcher.rows(y, "labels", are_labels=True)
        if (found := rows.found) is None:
            return rows.cells
        values, y = real_array(rows.cells, "Labels"), rows.cells
        matches = np.array_equal(np.sort(found), np.sort(self._positions))
        # pandas numbers rows by default, and that says nothing about nodes.
        numbered = type(getattr(y, "index", None)).__name__ == "RangeIndex" and y.index.start == 0
        if np.array_equal(found, self._positions) or (numbered and not matches):
            return values
        if numbered or not matches:
            raise InputError(
                "Labels by id must have exactly the map's nodes as their index, and not pandas' "
                "row numbers. Or pass a plain array, in the order of the map's `labeled`."
            )
        rank = np.argsort(np.argsort(self._positions, kind="stable"))
        return values[np.argsort(found, kind="stable")[rank]]


@guarded()
def optimal_map(
    graph: Any,
    labeled: Any,
    *,
    epsilon: float | None = None,
    eta: float | None = None,
    quantity: Any = "unlabeled",
    solver: str | LinearSolver = "auto",
    sdp: str | SdpBackend = "auto",
    edge_rms: float | None = None,
    noise_rms: float | None = None,
    noise_scale: Any = None,
    on_unknown: str = "raise",
) -> RecoveryMap:
    """Minimize cε² + dη² subject to cL + dΛ*Λ ⪰ QᵀQ, and regularize with τ♭ = d/(c + d).

    No method, linear or not, has a smaller worst-case error (Foucart, Liao and Veldt, 2023).

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labeled: The ids of the nodes that will be measured.
        epsilon: The smoothness budget: the true signal has fᵀLf ≤ ε².
        eta: The noise budget: the labels' errors have ‖e‖ ≤ η.
        quantity: The Q that the error is measured through: ``"unlabeled"``, ``"all"``, ``"mean"``,
            a list of node ids, or a matrix or `LinearOperator` with a column for each node.
        solver: A linear solver's name, or an instance.
        sdp: An SDP backend's name, or an instance.
        edge_rms: In place of `epsilon`: ε = edge_rms·√(total edge weight).
        noise_rms: In place of `eta`: η = noise_rms·√(number of labels).
        noise_scale: A relative noise level for each label. η then bounds the scaled errors.
        on_unknown: ``"raise"`` or ``"skip"``, for ids that are not in the graph.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: An answer did not pass our checks.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> best = gr.optimal_map(path, [0, 4], epsilon=1, eta=0.1)
        >>> print(f"τ = {best.tau:.1f}, radius {best.radius:.1f}")
        τ = 0.9, radius 1.4
    """
    ledger, graph = Ledger(), as_graph(graph)
    planned = Measurements.planned(graph, labeled, on_unknown, noise_scale)
    positions, weights = planned.positions, planned.weights
    problem = Problem.of(graph, positions, weights, many_solves=graph.n_nodes <= _RENUMBERED)
    budgets = required(
        parse_budgets(graph, [len(positions)], None, epsilon, eta, edge_rms, noise_rms)
    )[0]
    wanted = on_problem(parse_quantity(planned.matcher, quantity), graph, problem)
    backend = named_backend(sdp)
    record_sdp(ledger, backend, sdp)
    check_fit(backend, problem, wanted)
    workspace = Workspace(problem, named_solver(solver), SEARCH_SOLVES, ledger)
    certifier = Certifier.for_any_labels(workspace, budgets, wanted, backend)
    result = RecoveryMap(planned, workspace, certifier, wanted.rows)
    warn_of_unreached([problem], "the map gives NaN there")
    warn_of_weak_attachment(problem, wanted, budgets.epsilon, result.radius)
    if not result.certified:
        warn_of_no_proof()
    return result
