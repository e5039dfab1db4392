"""`error_bound`: the guaranteed error of anyone's estimate."""

from typing import Any

import numpy as np

from graphrecover.errors import ConvergenceError, InputError
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.accuracy import ProvedSystem
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.machine import one_blas_thread
from graphrecover.linalg.setups import Ledger
from graphrecover.model.budgets import required_budgets
from graphrecover.model.graph import as_graph
from graphrecover.model.ids import some
from graphrecover.model.labels import node_values, single_signal
from graphrecover.model.quantity import on_sampling, parse_quantity
from graphrecover.recovery.report import warn_of_unreached
from graphrecover.sdp.certifier import Certifier, named_backend
from graphrecover.sdp.consistency import consistent_signal
from graphrecover.sdp.eigenvalue import is_provable
from graphrecover.sdp.programs import check_fit


@one_blas_thread()
def error_bound(
    graph: Any,
    labels: Any,
    values: Any,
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
) -> float:
    """A proved bound on ‖Q(f − values)‖, for every f that fits the labels and the budgets.

    It is the program of Foucart, Liao and Veldt (2023, §10). `values` has a number for each node,
    in the graph's order or by id, from any method. The other arguments are as in `recover`.

    Raises:
        ConvergenceError: There is no proof, as for a large quantity with mixed signs in its rows.
    """
    graph = as_graph(graph)
    signal, _ = single_signal(graph, labels, noise_scale, on_unknown, "error_bound")
    sampling = signal.sampling
    budgets = required_budgets(graph, len(signal.measured), epsilon, eta, edge_rms, noise_rms)
    wanted = on_sampling(parse_quantity(graph, quantity), graph, sampling)
    estimate = sampling.restrict(node_values(graph, values, "values", missing=np.nan))
    lacking = ~(np.abs(estimate) <= 1e100)
    if lacking.any():
        needed = wanted.magnitude().adjoint(np.random.default_rng(0).uniform(1, 2, wanted.rows))
        at_fault = sampling.extend(1.0 * (lacking & (needed != 0)), 0.0) > 0
        if at_fault.any():
            raise InputError(
                f"values is missing or infinite at {some(graph.nodes[at_fault])}. "
                "Give a number at every node that the quantity depends on."
            )
        estimate = np.where(lacking, signal.restore(np.zeros(sampling.size)), estimate)
    backend = named_backend(sdp)
    if backend is not None:
        check_fit(backend, sampling, wanted)
    system = ProvedSystem(sampling, named_solver(solver), 4, Ledger())
    unprovable = ConvergenceError(
        "No proof is affordable for a large quantity with mixed signs in its rows. "
        "Use fewer rows, or bound the error at the nodes themselves."
    )
    if budgets.epsilon and budgets.eta and not is_provable(system, wanted):
        raise unprovable
    found = consistent_signal(system, signal, budgets)
    certifier = Certifier(system, signal, found, wanted, backend)
    bound = certifier.distance(estimate)
    if not certifier.certified:
        raise unprovable
    if isinstance(quantity, str):
        warn_of_unreached([sampling], "the bound leaves them out")
    return float(bound)
