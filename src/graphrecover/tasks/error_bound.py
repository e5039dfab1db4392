"""`error_bound`: the guaranteed error of anyone's estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover.arrays import LARGEST_VALUE, Floats, is_pandas, real_array, some
from graphrecover.errors import ConvergenceError, InputError
from graphrecover.graph.graph import Graph, as_graph
from graphrecover.inputs.measurements import Measurements
from graphrecover.inputs.rows import Matcher
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import warn_of_unreached
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import parse_budgets, required
from graphrecover.model.quantity import Quantity, on_problem, parse_quantity
from graphrecover.model.signal import Signal, signals_by_problem
from graphrecover.proofs.guarantees.attachment import warn_of_weak_attachment
from graphrecover.proofs.guarantees.backends import named_backend
from graphrecover.proofs.guarantees.certifier import Certifier
from graphrecover.proofs.guarantees.consistency import consistent_signal
from graphrecover.proofs.guarantees.programs import check_fit
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES, is_provable

_NO_PROOF = (
    "No proof is affordable for a large operator, or a large matrix with mixed signs in its rows. "
    "Use fewer rows, or bound the error at the nodes themselves."
)


@guarded()
def error_bound(
    graph: Any,
    labels: Any,
    values: Any,
    *,
    epsilon: Any = None,
    eta: Any = None,
    quantity: Any = "unlabeled",
    solver: str | LinearSolver = "auto",
    sdp: str | SdpBackend = "auto",
    edge_rms: Any = None,
    noise_rms: Any = None,
    noise_scale: Any = None,
    on_unknown: str = "raise",
) -> Any:
    """A proved bound on ‖Q(f − values)‖, for every f that fits the labels and the budgets.

    It is the program of Foucart, Liao and Veldt (2023, §10). Several signals take a column each,
    and give an array of bounds.

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: The measurements, as for `recover`.
        values: An estimate from any method: a number for each node, in the graph's order or by id.
        epsilon: The smoothness budget: the true signal has fᵀLf ≤ ε².
        eta: The noise budget: the labels' errors have ‖e‖ ≤ η.
        quantity: The Q that the error is measured through: ``"unlabeled"``, ``"all"``, ``"mean"``,
            a list of node ids, or a matrix or `LinearOperator` with a column for each node.
        solver: A linear solver's name, or an instance.
        sdp: An SDP backend's name, or an instance.
        edge_rms: In place of `epsilon`: ε = edge_rms·√(total edge weight).
        noise_rms: In place of `eta`: η = noise_rms·√(number of labels).
        noise_scale: A relative noise level for each label. η then bounds the scaled errors.
        on_unknown: ``"raise"`` or ``"skip"``, for labels whose ids are not in the graph.

    Raises:
        InputError: An argument cannot be used.
        InconsistentBudgetsError: No signal fits both the labels and the budgets.
        ConvergenceError: There is no proof, as for a large quantity with mixed signs in its rows.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> guess = [0, 2, 2, 2, 4]
        >>> round(gr.error_bound(path, {0: 0, 4: 4}, guess, epsilon=2.5, eta=0.1), 1)
        2.7
    """
    graph = as_graph(graph)
    table = Measurements.of(graph, labels, on_unknown, noise_scale=noise_scale)
    budgets = parse_budgets(graph, table.counts, table.names, epsilon, eta, edge_rms, noise_rms)
    budgets = required(budgets)
    estimates = _estimates(table.matcher, values, table.names)
    wanted, backend, named = (
        parse_quantity(table.matcher, quantity),
        named_backend(sdp),
        named_solver(solver),
    )
    bounds, problems = np.empty(len(budgets)), []
    for problem, signals in signals_by_problem(graph, table):
        problems.append(problem)
        own = on_problem(wanted, graph, problem)
        check_fit(backend, problem, own)
        workspace = Workspace(problem, named, SEARCH_SOLVES * len(signals), Ledger())
        for j, signal in signals.items():
            estimate = _completed(graph, signal, own, estimates[j])
            if budgets[j].epsilon and budgets[j].eta and not is_provable(problem, own):
                raise ConvergenceError(_NO_PROOF)
            found = consistent_signal(workspace, signal, budgets[j])
            certifier = Certifier(workspace, signal, budgets[j], found, own, backend)
            bounds[j], certified = certifier.distance(estimate)
            if not certified:
                raise ConvergenceError(_NO_PROOF)
            warn_of_weak_attachment(problem, own, budgets[j].epsilon, bounds[j])
    if isinstance(quantity, str):
        warn_of_unreached(problems, "the bound leaves them out")
    return float(bounds[0]) if table.names is None else bounds


def _estimates(matcher: Matcher, values: Any, names: list[Any] | None) -> list[Floats]:
    """A vector over the graph's nodes for each signal."""
    count, rows = len(names) if names else 1, matcher.rows(values, "values", are_labels=True)
    cells = rows.cells
    if names and is_pandas(cells) and set(names) == set(getattr(cells, "columns", ())):
        cells = cells[names]
    array = real_array(cells, "Values")
    columns = list(array.T) if array.ndim == 2 else [array]
    if len(columns) != count:
        raise InputError(
            f"values needs a row for each node and a column for each of the {count} signals, "
            f"but has {len(columns):,} columns."
        )
    return [matcher.numbers(replace(rows, cells=column), "values", np.nan) for column in columns]


def _completed(graph: Graph, signal: Signal, quantity: Quantity, values: Floats) -> Floats:
    """`values` on the problem's nodes, with any number where the quantity does not look."""
    problem = signal.problem
    estimate = problem.restrict(values)
    lacking = ~(np.abs(estimate) <= LARGEST_VALUE)
    if not lacking.any():
        return estimate
    at_fault = problem.extend((lacking & quantity.support).astype(float), 0.0) > 0
    if at_fault.any():
        raise InputError(
            f"values is missing or infinite at {some(graph.nodes[at_fault])}. "
            "Give a number at every node that the quantity depends on."
        )
    return np.where(lacking, signal.restore(np.zeros(problem.size)), estimate)
