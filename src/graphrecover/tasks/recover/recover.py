"""`recover`: a signal at every node, from labels at a few."""

from typing import Any

import numpy as np

from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import as_graph
from graphrecover.inputs.measurements import Measurements
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.budgets import parse_budgets, per_signal
from graphrecover.model.parameter import parse_parameter
from graphrecover.model.quantity import parse_quantity
from graphrecover.proofs.guarantees.backends import named_backend
from graphrecover.tasks.recover.call import Call, Plan
from graphrecover.tasks.recover.result import Recovery


@guarded()
def recover(
    graph: Any,
    labels: Any,
    *,
    tau: Any = "auto",
    epsilon: Any = None,
    eta: Any = None,
    quantity: Any = "unlabeled",
    solver: str | LinearSolver = "auto",
    sdp: str | SdpBackend = "auto",
    bound: bool = True,
    gamma: Any = None,
    edge_rms: Any = None,
    noise_rms: Any = None,
    noise_scale: Any = None,
    on_unknown: str = "raise",
) -> Recovery:
    """Minimize (1 − τ)·fᵀLf + τ·‖Λf − y‖², with τ given or chosen by a rule.

    The method and the local and global rules are from Foucart, Liao and Veldt, "On the Optimal
    Recovery of Graph Signals" (2023).

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: A mapping or Series from node id to value, or an array with a row for each node and
            NaN where there is no label. A DataFrame or 2-D array holds several signals, which
            `joblib.parallel_config` can share among workers.
        tau: A number in [0, 1], ``"chebyshev"``, ``"global"``, ``"local"`` or ``"reml"``.
            ``"auto"`` is ``"chebyshev"`` with budgets, and ``"reml"`` without.
        epsilon: The smoothness budget: the true signal has fᵀLf ≤ ε².
        eta: The noise budget: the labels' errors have ‖e‖ ≤ η.
        quantity: The Q in the error ‖Q(f − values)‖: ``"unlabeled"``, ``"all"``, ``"mean"``, a
            list of node ids, or a matrix or `LinearOperator` with a column for each node.
        solver: A linear solver's name, or an instance.
        sdp: An SDP backend's name, or an instance.
        bound: Whether to compute the error bound and its witnesses, when there are budgets.
        gamma: τ/(1 − τ), in place of a numeric `tau`.
        edge_rms: In place of `epsilon`: ε = edge_rms·√(total edge weight).
        noise_rms: In place of `eta`: η = noise_rms·√(number of labels).
        noise_scale: A relative noise level for each label. η then bounds the scaled errors.
        on_unknown: ``"raise"`` or ``"skip"``, for labels whose ids are not in the graph.

    Raises:
        InputError: An argument cannot be used.
        InconsistentBudgetsError: No signal fits both the labels and the budgets.
        ConvergenceError: An answer did not pass our checks.
        BackendError: A named backend is missing, or unfit for this problem.

    Example:
        >>> import graphrecover as gr
        >>> road = gr.Graph.from_edges(["A", "B", "C"], ["B", "C", "D"])
        >>> gr.recover(road, {"A": 0, "D": 3}, tau=1).values.round(3).tolist()
        [0.0, 1.0, 2.0, 3.0]
        >>> result = gr.recover(road, {"A": 0, "D": 3}, epsilon=2, eta=0.1)
        >>> round(result.rms_bound, 1), result.certified
        (0.8, True)
    """
    ledger, graph = Ledger(), as_graph(graph)
    table = Measurements.of(graph, labels, on_unknown, noise_scale=noise_scale)
    given = epsilon, eta, edge_rms, noise_rms
    budgets = parse_budgets(graph, table.counts, table.names, *given)
    parameter = parse_parameter(tau, gamma, table.names, budgets is not None)
    if not isinstance(bound, bool | np.bool_):
        raise InputError(Option("bound") + f" must be True or False, not {bound!r}.")
    wanted, backend = parse_quantity(table.matcher, quantity), named_backend(sdp)
    bound = bool(bound) and budgets is not None
    plan = Plan(parameter, budgets, bound, named_solver(solver), backend, table.names)
    each = (None if one is None else per_signal(one, "budget", table.names) for one in given)
    return Recovery(Call(table, plan, wanted, sdp, tuple(each)), ledger)
