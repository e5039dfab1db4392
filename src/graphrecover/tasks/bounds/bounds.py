"""`bounds`: a proved interval at every node and edge, from hard limits and a few readings."""

from numbers import Real
from typing import Any

import numpy as np

from graphrecover.arrays import whole_number
from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import Graph, as_graph
from graphrecover.inputs.limits import edge_caps
from graphrecover.inputs.measurements import Measurements
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.proofs.intervals.narrowing import Narrower
from graphrecover.proofs.intervals.pipes import PipeNarrower
from graphrecover.tasks.bounds.result import Bounds
from graphrecover.tasks.bounds.statement import Statement, network_of, tightening
from graphrecover.verify.pipes import Pipes


@guarded()
def bounds(
    graph: Any,
    labels: Any,
    *,
    edge_max: Any = None,
    sources: Any = None,
    flows: Any = None,
    noise_max: Any = 0.0,
    faults: int = 0,
    exponent: float = 1,
    tighten: bool | str = "auto",
    solver: str | LinearSolver = "auto",
    on_unknown: str = "raise",
) -> Bounds:
    """An interval for each node's value and each edge's flow, proved and rounded outwards.

    Every signal that obeys the limits lies within them. They may be somewhat wider than the
    narrowest that would hold. An infinite or missing limit is no limit.

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: The measurements of one signal, as for `recover`. Repeated ones must all hold.
        edge_max: A cap on abs(fᵢ − fⱼ) across each edge: a number, a sparse matrix like the
            adjacency, or a DataFrame with the columns ``source``, ``target`` and ``cap``.
        sources: The limits ``(low, high)`` on (Lf)ᵢ, the net flow out of a node. Each is a number,
            an array or a mapping by id. A number applies to the unlabelled nodes only.
        flows: Meters and ratings: a DataFrame whose ``low`` and ``high`` limit the flow
            wᵢⱼ·(fᵢ − fⱼ) from its ``source`` to its ``target``.
        noise_max: A cap on each label's error: a number, a mapping by id, or an array in the
            labels' order.
        faults: How many of the labels and the rows of `flows` may be wrong, by any amount.
        exponent: For pipes, the n from 1 to 2 with which an edge's flow is wᵢⱼ·abs(fᵢ − fⱼ)^(1/n),
            towards the lower end: 1.852 for Hazen–Williams, and 2 for Darcy–Weisbach with a fixed
            friction factor. `sources` and `flows` then limit those flows.
        tighten: Whether to run the costly steps, which narrow the flows most. ``"auto"`` runs
            those that take a few seconds at most.
        solver: A linear solver's name, or an instance, for the limits on the sources.
        on_unknown: ``"raise"`` or ``"skip"``, for labels and limits whose ids are not in the graph.

    Raises:
        InputError: An argument cannot be used.
        InconsistentBudgetsError: It is proved that no signal fits the labels and the limits.
        ConvergenceError: An answer did not pass our checks.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> result = gr.bounds(path, {0: 1, 4: 5}, sources=(0, 1), noise_max=0.1)
        >>> result.low.round(3).tolist(), result.high.round(3).tolist()
        ([0.9, 1.9, 2.9, 3.9, 4.9], [1.1, 3.6, 5.1, 5.6, 5.1])
    """
    ledger, graph, named = Ledger(), as_graph(graph), named_solver(solver)
    faults = whole_number(faults, "faults", 0)
    noise_max = np.inf if noise_max is None else noise_max
    table = Measurements.of(graph, labels, on_unknown, noise_max=noise_max).single()
    narrower = _narrower(graph, exponent, named)
    caps = None if edge_max is None else edge_caps(table.matcher, edge_max)
    statement = Statement(narrower, table, caps, faults, tightening(tighten))
    return Bounds(statement.with_limits(sources, flows), ledger)


def _narrower(graph: Graph, exponent: Any, solver: LinearSolver | None) -> Narrower:
    if isinstance(exponent, bool) or not (isinstance(exponent, Real) and 1 <= float(exponent) <= 2):
        raise InputError(
            Option("exponent") + f" must be from 1 to 2, not {exponent!r}. It is the power of the "
            "flow in the loss of head: 1.852 for Hazen–Williams, and 2 for Darcy–Weisbach."
        )
    edges = network_of(graph)
    if exponent == 1:
        return Narrower(graph, edges, solver)
    pipes = Pipes(edges.size, edges.source, edges.target, edges.weights, float(exponent))
    return PipeNarrower(graph, pipes, solver)
