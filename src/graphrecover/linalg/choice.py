"""The automatic choice of a linear solver, from the graph's structure. No time is forecast.

The native solver is the usual answer, and picks its own method as it watches itself converge. A
solver that structure only suggests gets a limit on its steps, after which the next one takes over.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from graphrecover.caching import cached_property
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.machine import available_bytes
from graphrecover.linalg.registry import SOLVERS
from graphrecover.model.fronts import has_hubs
from graphrecover.model.problem import Problem

SMALL = 2000  # nodes, up to which digits beyond the tolerance cost next to nothing
_TINY = 400  # nodes, up to which even a dense factor takes milliseconds
# A factorization is dearer than one native solve, but further solves with it are several times
# cheaper. It pays from this many; or from the second figure, where the rivals run in Python.
_MANY_SOLVES, _SEVERAL_SOLVES = 16, 3
_THIN_DEGREE = 3.3  # a lower mean degree means mostly chains, as in a road network
_PLANE_GROWTH = 90  # of fronts; roads have under 10, and highways raise that to about 80
_PLANE_WIDTH = 0.3  # of fronts, over √N and the mean degree
_WIDEST_SHARE = 1 / 8  # of the nodes, in a front of a graph whose factor is sparse
_HUB = 10  # times √N: the degree from which minimum-degree orderings usually set a row aside
_PLANE_DEGREE = 6  # a planar graph's mean degree is below this
_SMALL_CORE = 12_000  # junctions, up to which a thin graph's factor is cheap in any shape
_ROAD_FILL = 200  # entries of a factor for each junction; real roads need 7 to 34
_BYTES_PER_ENTRY = {"cholmod": 10, "superlu": 24}
_USABLE_MEMORY = 0.8
_SHORT_WALK = 100  # steps to a label; Jacobi takes about 17 times the root of this
_EVEN_SPREAD, _WIDE_SPREAD = 3, 30  # the mean weight over a light one
_LATTICE_SIZE, _LATTICE_DEGREE, _LATTICE_REGULARITY = 50_000, 8, 1.1
_SAMPLED_ENTRIES, _LIGHT_QUANTILE = 2000, 0.1
# Steps after which a solver is taken not to suit the graph: several times what it needs if it does.
_PATIENCE = {"jacobi": 500, "amg": 100, "approx-cholesky": 2000, "native": 2000}


@dataclass(frozen=True)
class Choice:
    solver: LinearSolver
    reason: str


def named_solver(solver: object) -> LinearSolver | None:
    """The backend that the user asks for, or None for ``"auto"``."""
    return None if isinstance(solver, str) and solver == "auto" else SOLVERS.get(solver)


def choices(
    problem: Problem, solver: LinearSolver | None, gamma: float, solves: float
) -> Iterator[Choice]:
    """The solvers to try in turn, for about `solves` right-hand sides near `gamma`."""
    if solver is not None:
        yield Choice(solver, "it was asked for")
        return
    shape, tried = _Shape(problem), set()
    for is_likely, options in ((True, _likely(shape, gamma, solves)), (False, _last_resorts())):
        for name, reason in options:
            steps = _PATIENCE.get(name) if is_likely else None
            if (name, steps) in tried or SOLVERS.obstacle(name) or not shape.suits(name):
                continue
            tried.add((name, steps))
            backend = SOLVERS.get(name)
            yield Choice(replace(backend, max_iterations=steps) if steps else backend, reason)


def _likely(shape: "_Shape", gamma: float, solves: float) -> Iterator[tuple[str, str]]:
    """Names with reasons. The graph is measured only as far as the caller reads on."""
    sparse_factor = "the graph has small separators, so its factor is sparse"
    if shape.size <= SMALL and (shape.size <= _TINY or shape.is_flat):
        yield "superlu", "the graph is small"
    if solves >= _MANY_SOLVES and shape.is_flat:
        yield "cholmod", sparse_factor
    yield "native", "it adapts to any graph"

    if shape.suits_jacobi(gamma) and not (solves >= _MANY_SOLVES and shape.is_flat):
        yield "jacobi", "every node is a short walk from the labels"
    if shape.is_lattice and shape.is_flat and solves < _MANY_SOLVES:
        yield "amg", "the graph is a large, even mesh"
    if (shape.is_thin or solves >= _SEVERAL_SOLVES) and shape.is_flat:
        yield "cholmod", sparse_factor
        if solves >= (_SEVERAL_SOLVES if shape.is_thin else _MANY_SOLVES):
            yield "superlu", sparse_factor
    yield "approx-cholesky", "it takes few steps on any graph"


def _last_resorts() -> Iterator[tuple[str, str]]:
    yield "cholmod", "its factor fits in memory"
    yield "superlu", "its factor fits in memory"
    yield "amg", "a factor might not fit in memory"
    yield "jacobi", "it needs the least memory"


class _Shape:
    """Cheap measures of a graph, each taken only if the choice comes to depend on it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._laplacian = problem, problem.laplacian
        self.size = problem.size
        self._mean_degree = self._laplacian.nnz / self.size - 1
        self.is_thin = self._mean_degree < _THIN_DEGREE
        # Trees and chains cause no fill: at most two nodes for each independent cycle remain.
        self._core = max(self._mean_degree - 2, 0) * self.size + 2 * problem.n_components

    @cached_property
    def _weight_spread(self) -> float:
        sample = self._laplacian.data[:: max(1, self._laplacian.nnz // _SAMPLED_ENTRIES) | 1]
        weights = np.sort(-sample[sample < 0])
        return (
            float(weights.mean() / weights[int(_LIGHT_QUANTILE * len(weights))])
            if len(weights)
            else 1.0
        )

    @cached_property
    def _highest_degree(self) -> int:
        return int(np.diff(self._laplacian.indptr).max()) - 1

    @property
    def is_lattice(self) -> bool:
        if self.size < _LATTICE_SIZE or self._weight_spread > _EVEN_SPREAD or self.is_thin:
            return False
        return self._highest_degree <= min(_LATTICE_DEGREE, _LATTICE_REGULARITY * self._mean_degree)

    @property
    def _is_road_like(self) -> bool:
        return self.is_thin and self._problem.fronts.growth <= _PLANE_GROWTH

    @property
    def is_flat(self) -> bool:
        """Whether fronts grow like √N, as in the plane, rather than as in space or an expander."""
        if self._is_dense:
            return False
        if (self._core < _SMALL_CORE and self.is_thin) or self._is_road_like:
            return True
        fronts, degree = self._problem.fronts, max(self._mean_degree, _PLANE_DEGREE)
        widest = min(
            _PLANE_WIDTH * degree * math.sqrt(len(fronts.order)), _WIDEST_SHARE * self.size
        )
        return fronts.width <= widest

    @property
    def _is_dense(self) -> bool:
        return bool(self._mean_degree > math.sqrt(self.size))

    def suits_jacobi(self, gamma: float) -> bool:
        if self._weight_spread > _WIDE_SPREAD:
            return False
        if self._is_dense or has_hubs(self._laplacian):
            return True
        if self.is_thin and self.is_flat:
            return False
        return self._problem.walk(gamma) <= _SHORT_WALK or not self.is_flat

    def suits(self, name: str) -> bool:
        """Whether a factorization would end in good time, and a generous estimate of it fit."""
        if name not in _BYTES_PER_ENTRY or self.size <= _TINY:
            return True
        if name == "superlu" and self._highest_degree > max(SMALL, _HUB * math.sqrt(self.size)):
            return False  # its ordering takes time quadratic in a hub's degree
        room = _USABLE_MEMORY * available_bytes() / _BYTES_PER_ENTRY[name] - 2 * self._laplacian.nnz
        core = min(self._core, self.size)
        if core**2 / 2 < room:
            return True
        others = np.sort(np.bincount(self._problem.component))[:-1].astype(float)
        band = min(self._problem.fronts.width, _ROAD_FILL if self._is_road_like else math.inf)
        return bool(core * band + others @ others / 2 < room)
