"""Solves with L + γP by the cheapest method that is seen to converge. Nothing here is a proof.

The first method is chosen from cheap measures of the graph's shape.
"""

import copy
import math
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.interfaces import Engine
from graphrecover.kernels import Integers
from graphrecover.kernels.elimination import Elimination
from graphrecover.kernels.iterations import Deflation
from graphrecover.kernels.rows import Rows
from graphrecover.kernels.triangle import LowerTriangle
from graphrecover.native import methods
from graphrecover.native.methods import EXACT_DEGREE, Fidelities, IncompleteCholesky, Method
from graphrecover.native.rows import in_waves, like

# Below this mean degree a graph is mostly trees and chains, as road networks are.
_THIN_DEGREE = 3.5
# A network with this share of leaves has a fringe of trees, along which sweeps are slow. Without it
# they take half the steps, on half the rows.
_LEAFY = 0.15
# In a ball of this many nodes, the outermost front holds about a tenth of them in the plane, a
# third in space, and more than this share in a social or high-dimensional graph.
_BALL, _EXPANDING_FRONT = 2000, 0.55
_HUB = 30  # times the mean degree
_SAMPLED_ROWS = 500
# Sweeps alone do badly once a typical row's weights differ by this factor.
_UNEVEN = 10
_CHAINED = 0.9  # of a lattice's nodes are joined to the one before; breadth first, 0.75 at most
# Sweeps take more steps the longer a random walk needs to be absorbed at a label. From some length
# on, multigrid's dozen dearer steps are quicker: soon among bottlenecks, and late on a lattice that
# is solid, or so small that multigrid's set-up shows.
_LATTICE_WALK, _WALK, _BOTTLENECKED_WALK = 10_000, 700, 15
_FLAT_ROW, _SMALL_LATTICE = 5, 30_000  # entries in a row, and nodes
_THREADED_SLOWDOWN = 4  # for the edges between threads, which cost sweeps more than multigrid
_EXPANDING_PIVOT = 0.8  # of the degree: about what a node without hubs has left when its turn comes
# Threads that sweep side by side miss the edges between them, which no numbering of an expanding
# graph makes few. So there they sweep short stretches, in this many waves; unless the stretches
# would be too short, or there are hubs, where even a few missed edges cost what threads gain.
_WAVES, _LEAST_IN_WAVES = 16, 1_000_000
# Exact sweeps end once one takes less than this share of the nodes left, as it then gains little.
_LEAST_EXACT_YIELD = 0.1
# A core with under this share of the nodes costs little beside the way there and back.
_SMALL_CORE = 0.15
# Multigrid gains nothing on an expanding graph, so sweeps are given this much more patience there.
_EXPANDING_PATIENCE = 2
# Deflation costs a pass over the labels. It is made while they are under this share of the nodes,
# or some label's fidelity is under this share of its degree; but not once every fidelity is this
# firm.
_FEW_LABELS, _WEAK_FIDELITY, _FIRM_FIDELITY = 0.1, 0.05, 100


class Core(NamedTuple):
    """What is left of a graph once its trees, chains and nodes of degree 3 are gone.

    The labelled nodes stay, so none of this depends on γ.

    Attributes:
        elimination: The way from a right-hand side to the core's, and from its solution back.
        nodes: The nodes left, ascending.
        rows: Their Laplacian, which is the Schur complement.
    """

    elimination: Elimination
    nodes: Integers
    rows: Rows

    @classmethod
    def of(cls, rows: Rows, labeled: Indices) -> Self:
        elimination = Elimination(rows, np.zeros(rows.size), labeled)
        while waiting := elimination.waiting:
            elimination.sweep(EXACT_DEGREE, EXACT_DEGREE)
            if elimination.waiting > (1 - _LEAST_EXACT_YIELD) * waiting:
                break
        nodes, _, arrays = elimination.finish()
        return cls(elimination, nodes, like(rows, arrays))


class NativeEngine(Engine):
    """The native solver on one graph, for fidelities at some or all of the `labeled` nodes.

    It keeps the method that it has come to. A copy shares the analysis, but goes its own way.

    Attributes:
        whole: The whole graph's triangle. Where there is a core, only products will ask for it.
    """

    def __init__(self, rows: Rows, labeled: Indices, label_component: Indices) -> None:
        self.rows = rows
        if len(rows.bounds) > 2 and _has_hubs(rows) and _is_expanding(rows):
            rows = in_waves(rows, 1, threads=1)  # half of all edges would cross, and be kept twice
        self.core = core = Core.of(rows, labeled) if _is_thin(rows) else None
        left = core.rows if core else rows
        self.is_expanding, self.takes_shifts = _is_expanding(left), core is None
        self.has_cheap_steps = left.size < _SMALL_CORE * rows.size
        triangle = LowerTriangle(_for_expanding_sweeps(left) if self.is_expanding else left)
        self.whole: Callable[[], LowerTriangle] = lambda: triangle
        if core:
            self.whole, labeled = (
                cache(partial(LowerTriangle, rows)),
                core.nodes.searchsorted(labeled),
            )
        self._labeled, self._label_degree = labeled, triangle.degree[labeled]
        places = labeled.astype(np.int32), label_component.astype(np.int32)
        self._deflation = partial(Deflation, *places, int(label_component.max(initial=0)) + 1)
        is_sparse = len(labeled) < _FEW_LABELS * left.size
        self._firm = (_FIRM_FIDELITY if is_sparse else _WEAK_FIDELITY) * self._label_degree
        self._isolated = labeled[self._label_degree == 0]
        self._methods = self._candidates(left, triangle)
        # Labels that absorb less than this leave a walk too long for sweeps.
        walk = math.inf if self.is_expanding else self._longest_walk(left, triangle)
        self._least_absorbed = float(triangle.degree.sum()) / walk
        self._unshifted: Fidelities | None = None

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _methods=[copy.copy(method) for method in self._methods])
        return other

    def start(self, fidelity: Floats, rhs: Floats, shift: Floats | None) -> None:
        if self._unshifted is None or self._unshifted.values is not fidelity:
            self._unshifted = self._fidelities_of(fidelity)
        self._fidelities, self.set_up_seconds = self._unshifted, 0.0
        self._earlier: Floats | None = None  # the solution so far, by methods since given up
        if self.core:
            self._passed_on = rhs.copy()
            self.core.elimination.forward(self._passed_on)
            rhs = self._passed_on.take(self.core.nodes, axis=0)
        if shift is not None:
            self._fidelities = Fidelities(self._labeled, fidelity, None, shift)
        elif len(self._isolated):  # where it is 0 but for rounding
            rhs = rhs.copy()
            rhs[self._isolated] = 0
        self._begin(rhs)

    def step(self) -> float:
        if self._is_slow():
            del self._methods[0]
            residual, self._earlier = self._kernel.residual(), self._iterate()
            self._begin(residual)
        self._gains.append(self._kernel.step())
        return self._gains[-1]

    def residual(self) -> Floats:
        residual = self._kernel.residual()
        if not self.core:
            return residual
        everywhere = np.zeros((self.rows.size, residual.shape[1]))
        everywhere[self.core.nodes] = residual
        return everywhere

    def solution(self) -> Floats:
        if not self.core:
            return self._iterate()
        x = self._passed_on
        del self._passed_on
        x[self.core.nodes] = self._iterate()
        self.core.elimination.backward(x)
        return x

    def _begin(self, rhs: Floats) -> None:
        method = self._methods[0]
        self.method = "exact elimination of low degrees, then " * bool(self.core) + method.name
        self.is_steady = self.is_expanding or not isinstance(method, IncompleteCholesky)
        self._gains: list[float] = []
        started = time.perf_counter()  # a method builds what it needs on first use
        self._kernel = method.kernel(self._fidelities, rhs.shape[1])
        self.set_up_seconds += time.perf_counter() - started
        self._kernel.start(rhs)

    def _iterate(self) -> Floats:
        x = self._kernel.solution()
        del self._kernel  # which may hold a factor that the next solve replaces
        return x if self._earlier is None else x + self._earlier

    def _is_slow(self) -> bool:
        """Whether the next method would be quicker."""
        method, count = self._methods[0], len(self._gains)
        window = method.window
        if count < 2 * window or count % window or self._fidelities.shift is not None:
            return False
        before, latest = sum(self._gains[-2 * window : -window]), sum(self._gains[-window:])
        digits = math.log10(before / latest) / 2 if before > latest > 0 else 0
        patience = method.patience * (_EXPANDING_PATIENCE if self.is_expanding else 1)
        return (window / digits if digits else math.inf) > patience

    def _fidelities_of(self, values: Floats) -> Fidelities:
        """This also passes over sweeps, if the labels are too far apart or too weak for them."""
        if self._least_absorbed and isinstance(self._methods[0], IncompleteCholesky):
            degree = self._label_degree
            if degree.dot(values / (degree + values + sys.float_info.min)) < self._least_absorbed:
                del self._methods[0]
        is_deflated = np.count_nonzero(values[values < self._firm])
        return Fidelities(self._labeled, values, self._deflation(values) if is_deflated else None)

    def _candidates(self, rows: Rows, triangle: LowerTriangle) -> list[Method]:
        last = methods.SampledElimination(rows, triangle)
        if self.has_cheap_steps:
            return [last]
        if self.is_expanding:
            share = 1.0 if _has_hubs(rows) else _EXPANDING_PIVOT
            return [IncompleteCholesky(rows, triangle, share), last]
        first = [] if _is_uneven(rows) else [IncompleteCholesky(rows, triangle, None)]
        return [*first, methods.Multigrid(rows, triangle), last]

    def _longest_walk(self, rows: Rows, triangle: LowerTriangle) -> float:
        if self.core:
            return _BOTTLENECKED_WALK
        chain = triangle.previous[_sample(rows)]
        is_lattice = np.count_nonzero(chain) > _CHAINED * len(chain)
        is_compact = rows.size < _SMALL_LATTICE or rows.entries > _FLAT_ROW * rows.size
        walk = _LATTICE_WALK if is_compact and is_lattice else _WALK
        return walk if triangle.parts == 1 else walk / _THREADED_SLOWDOWN


def _for_expanding_sweeps(rows: Rows) -> Rows:
    is_shared = len(rows.bounds) > 2 and rows.entries >= _LEAST_IN_WAVES and not _has_hubs(rows)
    return in_waves(rows, _WAVES) if is_shared else in_waves(rows, 1, threads=1)


def _is_thin(rows: Rows) -> bool:
    """Whether exact elimination would take much of it, for rows that store their diagonal."""
    is_sparse = rows.entries < (_THIN_DEGREE + 1) * rows.size
    return is_sparse or bool(np.count_nonzero(np.diff(rows.start) == 2) > _LEAFY * rows.size)


def _is_expanding(rows: Rows) -> bool:
    """Whether balls grow so fast that a few sweeps reach every node."""
    count = min(_BALL, rows.size // 4)

    def has_wide_front(seed: int, count: int) -> bool:
        hops = rows.ball([seed], count)[1]
        inner = int(hops.searchsorted(hops[-1]))
        return len(hops) >= count and 1 - inner / len(hops) > _EXPANDING_FRONT

    seeds = (rows.size * k // 6 for k in (1, 3, 5))
    # A small ball, whose front is the wider, quickly rules most graphs out.
    votes = (has_wide_front(seed, count // 8) and has_wide_front(seed, count) for seed in seeds)
    first = next(votes)
    return first if next(votes) == first else next(votes)  # the majority of three


def _has_hubs(rows: Rows) -> bool:
    return bool(np.diff(rows.start).max() > _HUB * rows.entries / rows.size)


def _is_uneven(rows: Rows) -> bool:
    """Whether, at a third of the nodes or more, the weights of two edges are far apart."""
    start, stop = rows.start[:-1][_sample(rows)], rows.start[1:][_sample(rows)]
    has_edges = stop > start
    first, last = -rows.value[start[has_edges]], -rows.value[stop[has_edges] - 1]
    lighter = np.minimum(first, last)
    apart = (np.maximum(first, last) > _UNEVEN * lighter)[lighter > 0]
    return bool(3 * np.count_nonzero(apart) > len(apart))


def _sample(rows: Rows) -> slice:
    return slice(None, None, rows.size // _SAMPLED_ROWS | 1)
