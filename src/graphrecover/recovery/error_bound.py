"""`error_bound`: the guaranteed error of anyone's estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphrecover.errors import ConvergenceError, InputError
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.accuracy import ProvedSystem
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.machine import one_blas_thread
from graphrecover.linalg.setups import Ledger
from graphrecover.model.arrays import Floats, is_pandas, real_array
from graphrecover.model.budgets import parse_budgets, required
from graphrecover.model.graph import Graph, as_graph
from graphrecover.model.ids import some
from graphrecover.model.labels import node_values, parse_labels
from graphrecover.model.quantity import Quantity, on_sampling, parse_quantity
from graphrecover.model.sampling import Sampling, Signal
from graphrecover.recovery.report import warn_of_unreached
from graphrecover.sdp.certifier import Certifier, named_backend
from graphrecover.sdp.consistency import consistent_signal
from graphrecover.sdp.eigenvalue import is_provable
from graphrecover.sdp.programs import check_fit

_NO_PROOF = (
    "No proof is affordable for a large operator, or a large matrix with mixed signs in its rows. "
    "Use fewer rows, or bound the error at the nodes themselves."
)


@one_blas_thread()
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

    It is the program of Foucart, Liao and Veldt (2023, §10). `values` has a number for each node,
    in the graph's order or by id, from any method. Several signals take a column each, and give an
    array of bounds. The other arguments are as in `recover`.

    Raises:
        ConvergenceError: There is no proof, as for a large quantity with mixed signs in its rows.
    """
    graph = as_graph(graph)
    table = parse_labels(graph, labels, noise_scale, on_unknown)
    budgets = parse_budgets(graph, table.counts, table.names, epsilon, eta, edge_rms, noise_rms)
    budgets = required(budgets)
    estimates = _estimates(graph, values, table.names)
    wanted, backend, named = (
        parse_quantity(graph, quantity),
        named_backend(sdp),
        named_solver(solver),
    )
    bounds, samplings = np.empty(len(budgets)), []
    for rows, members in table.groups():
        sampling = Sampling.of(graph, table.positions[rows], table.weights[rows])
        samplings.append(sampling)
        own = on_sampling(wanted, graph, sampling)
        if backend is not None:
            check_fit(backend, sampling, own)
        system = ProvedSystem(sampling, named, 4 * len(members), Ledger())
        for j in members:
            signal = Signal(sampling, table.values[rows, j])
            estimate = _completed(graph, signal, own, estimates[j])
            if budgets[j].epsilon and budgets[j].eta and not is_provable(system, own):
                raise ConvergenceError(_NO_PROOF)
            found = consistent_signal(system, signal, budgets[j])
            certifier = Certifier(system, signal, found, own, backend)
            bounds[j] = certifier.distance(estimate)
            if not certifier.certified:
                raise ConvergenceError(_NO_PROOF)
    if isinstance(quantity, str):
        warn_of_unreached(samplings, "the bound leaves them out")
    return float(bounds[0]) if table.names is None else bounds


def _estimates(graph: Graph, values: Any, names: list[Any] | None) -> list[Floats]:
    """A vector over the graph's nodes for each signal."""
    count = len(names) if names else 1
    if is_pandas(values) and values.ndim == 2:
        ordered = values[names] if names and set(names) == set(values.columns) else values
        columns = [column for _, column in ordered.items()]
    elif is_pandas(values) or isinstance(values, Mapping):
        columns = [values]
    else:
        array = real_array(values, "Values")
        columns = list(array.T) if array.ndim == 2 else [array]
    if len(columns) != count:
        raise InputError(
            f"values needs a row for each node and a column for each of the {count} signals, "
            f"but has {len(columns):,} columns."
        )
    return [node_values(graph, column, "values", missing=np.nan) for column in columns]


def _completed(graph: Graph, signal: Signal, quantity: Quantity, values: Floats) -> Floats:
    """`values` on the sampling's nodes, with any number where the quantity does not look."""
    sampling = signal.sampling
    estimate = sampling.restrict(values)
    lacking = ~(np.abs(estimate) <= 1e100)
    if not lacking.any():
        return estimate
    needed = quantity.magnitude().adjoint(np.random.default_rng(0).uniform(1, 2, quantity.rows))
    at_fault = sampling.extend(1.0 * (lacking & (needed != 0)), 0.0) > 0
    if at_fault.any():
        raise InputError(
            f"values is missing or infinite at {some(graph.nodes[at_fault])}. "
            "Give a number at every node that the quantity depends on."
        )
    return np.where(lacking, signal.restore(np.zeros(sampling.size)), estimate)
