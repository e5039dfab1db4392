"""The automatic choice of a linear solver, from what the graph's structure predicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.machine import available_bytes
from graphrecover.linalg.registry import SOLVERS
from graphrecover.model.sampling import Sampling

SMALL = 2000  # nodes, up to which even a full factor is cheap


@dataclass(frozen=True)
class Choice:
    solver: LinearSolver
    reason: str


def named_solver(solver: object) -> LinearSolver | None:
    """The backend that the user asks for, or None for ``"auto"``."""
    return None if isinstance(solver, str) and solver == "auto" else SOLVERS.get(solver)


def choices(
    sampling: Sampling, solver: LinearSolver | None, gamma: float, solves: float
) -> Iterator[Choice]:
    """The solvers to try in turn, for about `solves` right-hand sides near `gamma`."""
    if solver is not None:
        yield Choice(solver, "it was asked for")
        return
    tried = set()
    for name, reason, patience in _preferences(_Shape(sampling), gamma, solves):
        if (name, patience) not in tried and SOLVERS.obstacle(name) is None:
            tried.add((name, patience))
            backend = SOLVERS.get(name)
            yield Choice(replace(backend, max_iterations=patience or 20_000), reason)


def _preferences(
    shape: "_Shape", gamma: float, solves: float
) -> Iterator[tuple[str, str, int | None]]:
    """Names, reasons, and the steps after which a guess is taken to have been wrong."""
    if shape.size <= SMALL:
        yield "superlu", "the graph is small", None
    if shape.jacobi_steps(gamma) * solves <= 200 + 60 * solves:
        yield "jacobi", "every node is a short walk from the labels", 600
    if shape.is_flat and (shape.mean_degree < 3.3 or solves >= 3):
        reason = "the graph has small separators, so its factor is sparse"
        if shape.factor_fits(bytes_per_entry=10):
            yield "cholmod", reason, None
        if solves >= 8 and shape.factor_fits(bytes_per_entry=24):
            yield "superlu", reason, None
    if shape.is_flat and shape.is_lattice and shape.size > 50_000:
        yield "amg", "the graph is a large, even mesh", 100
    yield "approx-cholesky", "it takes few steps on any graph, and little memory", 2000
    if shape.factor_fits(bytes_per_entry=24):
        yield "cholmod", "its factor fits in memory", None
        yield "superlu", "its factor fits in memory", None
    yield "amg", "a factor might not fit in memory", None
    yield "jacobi", "it needs the least memory", None


class _Shape:
    """Cheap measures of a graph, each taken only if the choice comes to depend on it."""

    def __init__(self, sampling: Sampling) -> None:
        self._sampling = sampling
        self._laplacian = sampling.laplacian
        self.size = sampling.size
        self.mean_degree = self._laplacian.nnz / self.size - 1

    @cached_property
    def _weight_spread(self) -> float:
        sample = self._laplacian.data[:: max(1, self._laplacian.nnz // 5000) | 1]
        weights = -sample[sample < 0]
        return float(weights.mean() / np.quantile(weights, 0.1)) if len(weights) else 1.0

    @property
    def is_lattice(self) -> bool:
        largest = np.diff(self._laplacian.indptr).max() - 1
        return bool(self._weight_spread < 3 and largest <= min(8, 1.1 * self.mean_degree))

    @cached_property
    def _widths(self) -> np.ndarray:
        """Each row's bandwidth in a breadth-first order, which bounds its fill."""
        from scipy.sparse.csgraph import breadth_first_order

        component = self._sampling.component
        sizes = np.bincount(component)
        start = np.argmax(component == np.argmax(sizes))
        order, parent = breadth_first_order(self._laplacian, start)
        place = np.empty(self.size, dtype=np.int32)
        place[order] = np.arange(len(order), dtype=np.int32)
        widths: np.ndarray = np.arange(len(order)) - place[np.maximum(parent[order], 0)]
        widths[0] = 0
        return widths

    @property
    def is_flat(self) -> bool:
        """Whether fronts grow like √N, as in the plane, rather than as in space or an expander."""
        front = float(self._widths.mean())
        return front <= 1.5 * math.sqrt(len(self._widths) * max(self.mean_degree, 4) / 4) * 1.5

    def factor_fits(self, bytes_per_entry: float) -> bool:
        """Whether even a banded factor fits; a fill-reducing order needs far less."""
        sizes = np.sort(np.bincount(self._sampling.component))[:-1].astype(float)
        # Trees and chains cause no fill: at most two nodes for each independent cycle remain.
        cyclic = min(1.0, max(self.mean_degree - 2, 0) + 2 * (len(sizes) + 1) / self.size)
        entries = cyclic * self._widths.sum() + sizes @ sizes / 2 + 2 * self._laplacian.nnz
        return bool(entries * bytes_per_entry < 0.8 * available_bytes())

    def jacobi_steps(self, gamma: float) -> float:
        """A forecast of the steps that Jacobi needs: the root of a walk's length to the labels."""
        sampling = self._sampling
        if self._weight_spread > 30:
            return math.inf
        edges, pull = sampling.degree[sampling.labeled], gamma * sampling.precision
        absorbed = np.sum(edges * pull / (edges + pull))
        walk = sampling.degree.sum() / absorbed if absorbed > 0 else math.inf
        steps = 14 * math.sqrt(walk) * (3 if self.mean_degree < 3.3 else 1)
        if steps > 100 and self.mean_degree > 5:
            # Where fronts are wide a walk mixes quickly, and deflation does the rest.
            steps = min(steps, 12 * len(self._widths) / max(float(self._widths.mean()), 1))
        return steps
