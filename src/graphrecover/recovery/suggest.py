"""`suggest`: where to measure next."""

from typing import Any

import numpy as np

from graphrecover.errors import InputError
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import ProvedSystem
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.machine import one_blas_thread
from graphrecover.linalg.setups import Ledger, progress
from graphrecover.linalg.tradeoff import first_guess
from graphrecover.model.arrays import Floats, Indices, whole_number
from graphrecover.model.budgets import parse_budgets
from graphrecover.model.graph import Graph, as_graph
from graphrecover.model.labels import parse_labeled
from graphrecover.model.sampling import Sampling

_BATCH = 24  # picks for each set-up


@one_blas_thread()
def suggest(
    graph: Any,
    labeled: Any,
    count: int,
    *,
    epsilon: float | None = None,
    eta: float | None = None,
    solver: str | LinearSolver = "auto",
    edge_rms: float | None = None,
    noise_rms: float | None = None,
    noise_scale: Any = None,
    on_unknown: str = "raise",
) -> list[Any]:
    """The ids of `count` nodes to label next, best first.

    Components with no label come first, the largest first. After that, each pick goes where the
    worst-case signal is: in the largest hole between the labels. This is a greedy heuristic.
    `labeled` lists the node ids measured so far; the other arguments are as in `recover`.
    """
    graph = as_graph(graph)
    positions, weights = parse_labeled(graph, labeled, noise_scale, on_unknown)
    count = whole_number(count, "count", 0)
    counts = [max(len(positions), 1)]
    budgets = parse_budgets(graph, counts, None, epsilon, eta, edge_rms, noise_rms)
    named, ledger = named_solver(solver), Ledger()
    free = graph.n_nodes - len(np.unique(positions))
    if count > free:
        raise InputError(f"count is {count:,}, but only {free:,} nodes have no label; lower it.")
    weight = float(np.median(weights)) if len(weights) else 1.0
    picks = _in_bare_components(graph, positions)[:count]
    while len(picks) < count:
        everywhere = np.concatenate([positions, picks])
        sampling = Sampling.of(graph, everywhere, np.append(weights, np.full(len(picks), weight)))
        gamma = 100 * sampling.unit
        if budgets and budgets[0].eta:
            gamma = min(gamma, first_guess(sampling, budgets[0].epsilon / budgets[0].eta))
        # When noise rules, any node is as good as another, so the holes may as well decide.
        gamma = max(gamma, 1e-3 * sampling.unit)
        progress.info("Choosing node %d of %d", len(picks) + 1, count)
        batch = min(_BATCH, count - len(picks))
        system = ProvedSystem(sampling, named, batch, ledger)
        picks = np.append(picks, _in_holes(system, gamma, gamma * weight, batch))
    return list(graph.nodes[picks].tolist())


def _in_bare_components(graph: Graph, positions: Indices) -> Indices:
    """The best-joined node of each component that has no label, larger components first."""
    component = graph._component
    sizes = np.bincount(component)
    sizes[component[positions]] = 0
    bare = np.flatnonzero(sizes[component])
    bare = bare[np.argsort(-graph.laplacian.diagonal()[bare], kind="stable")]
    best = bare[np.unique(component[bare], return_index=True)[1]]
    return best[np.argsort(-sizes[component[best]], kind="stable")]


def _in_holes(system: ProvedSystem, gamma: float, pull: float, count: int) -> list[int]:
    """Repeatedly the peak of A⁻¹·1_unlabelled, with A⁻¹ updated by the Sherman–Morrison formula."""
    unlabeled = np.ones(system.size)
    unlabeled[system.labeled] = 0
    depth = system.approximate(unlabeled, gamma, 1e-3)
    updates: list[Floats] = []
    picks: list[int] = []
    while True:
        node = int(np.argmax(np.where(unlabeled > 0, depth, -np.inf)))
        picks.append(node)
        if len(picks) == count:
            return picks
        source = np.zeros(system.size)
        source[node], unlabeled[node] = 1, 0
        response = system.approximate(source, gamma, 1e-3)
        for update in updates:
            response -= update[node] * update
        updates.append(response / np.sqrt(abs(response[node]) + 1 / pull))
        depth -= response
        depth -= response * (depth[node] / (abs(response[node]) + 1 / pull))
