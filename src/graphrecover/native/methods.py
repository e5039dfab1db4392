"""The three iterations, from the cheapest step to the surest. Each serves every γ."""

from abc import ABC, abstractmethod
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.kernels import Integers
from graphrecover.kernels.elimination import Elimination
from graphrecover.kernels.iterations import Cg, Deflation, Sweeps
from graphrecover.kernels.rows import Rows
from graphrecover.kernels.triangle import LowerTriangle
from graphrecover.native.rows import in_waves, like

# Preconditioners see each label's fidelity as at least this share of its node's degree, so that
# none is singular.
_LEAST_FIDELITY = 1e-10
_LEAST_PIVOT = 1e-307  # whose inverse is still finite
# An incomplete factor keeps the preconditioned spectrum below the inverse of this margin. A pivot
# may fall to this share of the diagonal; the last of a component would otherwise vanish with γ.
_MARGIN, _FLOOR = 0.03, 0.01
_CUT_SHARE = 0.75  # of the edges between threads, which is taken off the pivots as fill is
# An aggregate grows along edges of at least this share of the heaviest at either end.
_STRENGTH = 0.45
# Piecewise constants make the coarse graph too stiff, which this factor on its edges offsets
# (Braess, 1995).
_COARSE_SCALE = 0.65
# A level is visited twice for each visit above, while the work on each level stays under this share
# of that on the one above it.
_WORK_DECAY = 0.45
# Coarsening has stalled if this share of the nodes is left.
_STALLED = 0.9
# Up to this degree, a pivot's clique has no more edges than the pivot had.
EXACT_DEGREE = 3
# The limit on the degree rises when a sweep takes less than this share. Lower degrees first make a
# better factor, and more sweeps a slower set-up.
_LEAST_SAMPLED_YIELD = 0.25
# The limit starts at this share of the mean degree, and rises by one plus this share of itself.
_FIRST_LIMIT, _LIMIT_GROWTH = 0.7, 1 / 6
# Threads stop at this share of their nodes, as those left are ever more tied to the borders.
_LEFT_FOR_ONE_THREAD = 0.02
# Substitution passes over a part once for each sweep, so its vector should stay in the cache.
_CACHED_NODES = 100_000


class Fidelities(NamedTuple):
    """The diagonal γP, by labelled node.

    Attributes:
        deflation: What takes the components' constants out of the iteration, if that is wanted.
        shift: What to take off the diagonal at every node. Coarse levels and factors ignore it.
    """

    nodes: Indices
    values: Floats
    deflation: Deflation | None
    shift: Floats | None = None

    def diagonal(self, degree: Floats) -> Floats:
        diagonal = degree.copy() if self.shift is None else degree - self.shift
        diagonal[self.nodes] += self.values
        return diagonal


class Method(ABC):
    """An iteration on one graph. Copies share its storage, but each keeps its own set-up.

    Attributes:
        name: What reports call it.
        window: The steps over which its rate of convergence is judged.
        patience: The steps for each digit beyond which the next method would be quicker.
        reach: The factor by which any fidelity may move before a new set-up pays.
        most_hidden: The share of the labels whose fidelity may fall to 0 meanwhile.
    """

    name: str
    window: int
    patience: float
    reach: float
    most_hidden = 0.0

    def __init__(self, rows: Rows, triangle: LowerTriangle) -> None:
        self._rows, self._triangle = rows, triangle
        self._made_for: Floats | None = None

    def kernel(self, fidelities: Fidelities, width: int) -> Sweeps | Cg:
        """The iteration for L + diag(fidelities), on blocks of this width."""
        if self._made_for is None or not self._serves(self._made_for, fidelities.values):
            self._made_for = None  # in case this fails
            self._set_up(fidelities._replace(shift=None))
            self._made_for = fidelities.values
        return self._loaded(fidelities, width)

    @abstractmethod
    def _set_up(self, fidelities: Fidelities) -> None: ...

    @abstractmethod
    def _loaded(self, fidelities: Fidelities, width: int) -> Sweeps | Cg: ...

    def _serves(self, made_for: Floats, values: Floats) -> bool:
        far = values[(values > self.reach * made_for) | (made_for > self.reach * values)]
        return len(far) <= self.most_hidden * len(values) and not far.any()


def _inverted(pivots: Floats) -> Floats:
    return np.reciprocal(np.maximum(pivots, _LEAST_PIVOT, out=pivots), out=pivots)


class IncompleteCholesky(Method):
    """One pass to set up, and one product a step. Best unless the labels are very far apart.

    Args:
        share: Each pivot's share of the degree; or None, for pivots that make up for the fill that
            is dropped. On an expanding graph that fill joins distant nodes, and they would do harm.
    """

    name, window, patience, reach = "incomplete Cholesky", 10, 14.0, 4.0

    def __init__(self, rows: Rows, triangle: LowerTriangle, share: float | None) -> None:
        super().__init__(rows, triangle)
        self._degree = self._swept = triangle.degree
        self._share = share
        if triangle.parts > 1:
            unswept = triangle.unswept()
            self._degree = triangle.degree + unswept
            self._swept = self._degree if share else triangle.degree - _CUT_SHARE * unswept
        self._kernel = cache(partial(Sweeps, triangle))

    def _set_up(self, fidelities: Fidelities) -> None:
        if self._share:
            self._inverse = _inverted(fidelities.diagonal(self._share * self._swept))
        else:
            diagonal = fidelities.diagonal(self._swept)
            self._inverse = self._triangle.inverse_pivots(self._swept, diagonal, _MARGIN, _FLOOR)
        held = 1 / self._inverse[fidelities.nodes] - fidelities.values
        self._by_edges = np.maximum(held, _LEAST_PIVOT)  # the labelled nodes' pivots, less γP

    def _loaded(self, fidelities: Fidelities, width: int) -> Sweeps:
        # The other pivots serve a nearby γ as they are.
        self._inverse[fidelities.nodes] = 1 / (self._by_edges + fidelities.values)
        kernel = self._kernel(width)
        kernel.set_pivots(self._inverse, fidelities.diagonal(self._degree), fidelities.deflation)
        return kernel


class _Level(NamedTuple):
    """A coarser graph, and the aggregates of the finer one that are its nodes."""

    triangle: LowerTriangle
    group: Integers
    bounds: list[int]
    steps: int


def _coarsened(finest: Rows) -> list[_Level]:
    """Down to a graph with no edge, on which the smoother is exact."""
    levels: list[_Level] = []
    rows, visits = finest, 1
    while True:
        group, bounds = rows.aggregates(_STRENGTH)
        if not 0 < bounds[-1] < _STALLED * rows.size:
            return levels
        coarse = like(rows, rows.contracted(group, bounds, _COARSE_SCALE))
        budget = _WORK_DECAY ** (len(levels) + 1) * finest.entries
        steps = 2 if 0 < 2 * visits * coarse.entries <= budget else 1
        levels.append(_Level(LowerTriangle(coarse), group, bounds, steps))
        rows, visits = coarse, visits * steps


class Multigrid(Method):
    """Aggregation multigrid, whose steps do not grow in number with the distance to a label.

    The aggregates depend only on the edges, so a new γ changes just the diagonals.
    """

    name, window, patience, reach = "multigrid", 6, 6.0, 1.5

    def __init__(self, rows: Rows, triangle: LowerTriangle) -> None:
        super().__init__(rows, triangle)
        self._kernels: dict[int, list[Cg]] = {}
        self._levels = cache(partial(_coarsened, rows))  # on first use, by whichever copy

    def _set_up(self, fidelities: Fidelities) -> None:
        """A label holds its aggregate through its node's edges, so the two add up in series."""
        nodes: Indices | slice = fidelities.nodes
        degree = self._triangle.degree[nodes]
        surplus, self._inverses = np.maximum(fidelities.values, _LEAST_FIDELITY * degree), []
        for level in self._levels():
            size, held = level.triangle.size, surplus * (degree * _inverted(surplus + degree))
            surplus = np.bincount(level.group[nodes], held, size)[:size].astype(float, copy=False)
            nodes, degree = slice(None), level.triangle.degree
            self._inverses.append(_inverted(degree + surplus))

    def _loaded(self, fidelities: Fidelities, width: int) -> Cg:
        if width not in self._kernels:
            kernels = [Cg(self._triangle, width)]
            for level in self._levels():
                kernels.append(kernels[-1].coarser(*level))
            self._kernels[width] = kernels
        finest, *coarser = self._kernels[width]
        for kernel, inverse in zip(coarser, self._inverses, strict=True):
            kernel.set_pivots(inverse)
        diagonal = fidelities.diagonal(self._triangle.degree)
        finest.set_pivots(_inverted(diagonal), fidelities.deflation)
        return finest


class SampledElimination(Method):
    """A few dozen steps on any graph, whatever its weights, after a dearer set-up."""

    name, window, patience, reach, most_hidden = "sampled elimination", 1, np.inf, 20.0, 0.25

    def _set_up(self, fidelities: Fidelities) -> None:
        nodes, values = fidelities.nodes, fidelities.values
        surplus, least = np.zeros(self._rows.size), _LEAST_FIDELITY * self._triangle.degree[nodes]
        surplus[nodes] = np.maximum(values, least * (values > 0))
        # The old factor goes first, with the kernels that hold it.
        self._precondition, self._kernel = None, cache(partial(Cg, self._triangle))
        self._precondition = partial(substitute, sampled_factor(self._rows, surplus))

    def _loaded(self, fidelities: Fidelities, width: int) -> Cg:
        kernel, diagonal = self._kernel(width), fidelities.diagonal(self._triangle.degree)
        kernel.set_pivots(_inverted(diagonal), fidelities.deflation, self._precondition)
        return kernel


def sampled_factor(rows: Rows, surplus: Floats) -> Elimination:
    """An approximate factor of L + diag(surplus) (Gao, Kyng and Spielman, 2023)."""
    waves = rows.size // (_CACHED_NODES * (len(rows.bounds) - 1))
    elimination = Elimination(in_waves(rows, waves), surplus, np.empty(0, np.int32))
    limit = max(EXACT_DEGREE, int(_FIRST_LIMIT * rows.entries / rows.size))
    for enough in (_LEFT_FOR_ONE_THREAD * elimination.waiting, 0):
        while (waiting := elimination.waiting) > enough:
            elimination.sweep(limit, EXACT_DEGREE)
            if elimination.waiting > (1 - _LEAST_SAMPLED_YIELD) * waiting:
                limit = min(limit + 1 + int(_LIMIT_GROWTH * limit), np.iinfo(np.int32).max)
        elimination.join()
        limit = min(limit, max(EXACT_DEGREE, 2 * rows.entries // rows.size))
    elimination.finish()
    return elimination


def substitute(factor: Elimination, block: Floats) -> Floats:
    """In place, the solution with a complete factor."""
    factor.forward(block)
    factor.backward(block)
    return block
