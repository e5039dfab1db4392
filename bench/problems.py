"""A recovery problem with a known answer: a graph, a true signal, noisy labels, true budgets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

import graphrecover as gr
from bench import families
from bench.isolation import in_child
from bench.runner import Settings

SHARES = (0.001, 0.02, 0.2)


@dataclass(frozen=True)
class Problem:
    """`labels` has a row for each node, NaN where there is none. `reached` components have one."""

    graph: gr.Graph
    truth: np.ndarray
    labels: np.ndarray
    labeled: np.ndarray
    reached: np.ndarray
    budgets: dict[str, float]

    @classmethod
    def draw(
        cls, graph: gr.Graph, truth: np.ndarray, share: float, noise: float = 0.1, seed: int = 0
    ) -> Self:
        """Label a `share` of the nodes, with Gaussian `noise` in units of the truth's deviation."""
        random, size = np.random.default_rng([1, seed]), graph.n_nodes
        labeled = np.sort(random.choice(size, max(round(share * size), 5), replace=False))
        errors = noise * truth.std() * random.standard_normal(len(labeled))
        labels = np.full(size, np.nan)
        labels[labeled] = truth[labeled] + errors
        reached = np.ones(size, dtype=bool)
        if graph.n_components > 1:
            component = connected_components(graph.adjacency)[1]
            reached = np.isin(component, component[labeled])
        centred = np.where(reached, truth - truth.mean(), 0)
        epsilon, eta = np.sqrt(centred @ (graph.laplacian @ centred)), np.linalg.norm(errors)
        slack = 1 + 1e-9  # so that rounding cannot put the truth outside
        budgets = {"epsilon": float(slack * epsilon), "eta": float(slack * eta)}
        return cls(graph, truth, labels, labeled, reached, budgets)

    @property
    def unknown(self) -> np.ndarray:
        """The nodes that errors are measured on: unlabelled, in a component with a label."""
        return self.reached & np.isnan(self.labels)

    @property
    def label_range(self) -> float:
        return float(np.ptp(self.labels[self.labeled]))

    def error(self, values: np.ndarray) -> float:
        """The Euclidean distance from the truth, on the unknown nodes."""
        return float(np.linalg.norm((values - self.truth)[self.unknown]))


def ready(adjacency: sp.csr_array) -> gr.Graph:
    """A new `Graph` that has its Laplacian and components, and nothing else."""
    graph = gr.Graph(adjacency)
    _ = graph.laplacian, graph.n_components
    return graph


def synthetic_signal(adjacency: sp.csr_array) -> np.ndarray:
    """Waves in the distance from three nodes, plus roughness at 0.3 of their deviation."""
    random, size = np.random.default_rng(2), adjacency.shape[0]
    degree = adjacency @ np.ones(size)

    def diffused(values: np.ndarray) -> np.ndarray:
        for _ in range(3):  # so that heavy edges join like values
            values = (values + adjacency @ values / np.maximum(degree, 1e-300)) / 2
        return (values - values.mean()) / values.std()

    component = connected_components(adjacency)[1]
    largest = np.flatnonzero(component == np.bincount(component).argmax())
    hops = dijkstra(adjacency, indices=random.choice(largest, 3), unweighted=True)
    hops[np.isinf(hops)] = 0
    waves = sum(np.cos(np.pi * (k + 1) * row / row.max()) for k, row in enumerate(hops))
    return diffused(waves) + 0.3 * diffused(random.standard_normal(size))


def case_name(graph: str, share: float) -> str:
    return f"{graph}-{100 * share:g}pct"


def cache_path(settings: Settings, name: str) -> Path:
    (settings.out / "cache").mkdir(parents=True, exist_ok=True)
    return settings.out / "cache" / f"{name}.npz"


def save_arrays(path: Path, **arrays: np.ndarray) -> None:
    """Write whole or not at all, as a run may be interrupted."""
    partial = path.with_suffix(".partial.npz")
    np.savez(partial, **arrays)
    partial.replace(path)


def problem_on(name: str, share: float, settings: Settings) -> Problem:
    """The problem on a named graph, which is generated or read only once."""
    path = cache_path(settings, name)

    def generate() -> dict[str, str]:
        matrix = families.build(name, settings)
        arrays = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}
        save_arrays(path, truth=synthetic_signal(matrix), **arrays)
        return {}

    if not path.exists() and (failure := in_child(generate)):
        raise RuntimeError(f"Could not build {name}: {failure['stopped']}")
    with np.load(path) as saved:
        size = len(saved["truth"])
        adjacency = sp.csr_array((saved["data"], saved["indices"], saved["indptr"]), (size, size))
        return Problem.draw(ready(adjacency), saved["truth"], share)
