"""Solves with L + γP by the cheapest method that is seen to converge. Nothing here is a proof."""

import copy
import math
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.interfaces import Engine
from graphrecover.kernels.iterations import Deflation
from graphrecover.kernels.rows import Rows
from graphrecover.kernels.triangle import LowerTriangle
from graphrecover.native import shape
from graphrecover.native.factors import Core
from graphrecover.native.methods import (
    Fidelities,
    IncompleteCholesky,
    Method,
    Multigrid,
    SampledElimination,
)
from graphrecover.native.rows import in_waves, on_one_thread

# Sweeps take more steps the longer a random walk needs to be absorbed at a label. From some length
# on, multigrid's dozen dearer steps are quicker: soon among bottlenecks, and late on a lattice that
# is solid, or so small that multigrid's set-up shows.
_LATTICE_WALK, _WALK, _BOTTLENECKED_WALK = 6000, 700, 15
_FLAT_ROW, _SMALL_LATTICE = 5, 30_000  # entries in a row, and nodes
_THREADED_SLOWDOWN = 4  # for the edges between threads, which cost sweeps more than multigrid
_EXPANDING_PIVOT = 0.8  # of the degree: about what a node without hubs has left when its turn comes
# Threads that sweep side by side miss the edges between them, which no numbering of an expanding
# graph makes few. So there they sweep short stretches, in this many waves; unless the stretches
# would be too short, or there are hubs, where even a few missed edges cost what threads gain.
_WAVES, _LEAST_IN_WAVES = 16, 1_000_000
# A core with under this share of the nodes costs little beside the way there and back.
_SMALL_CORE = 0.15
# Multigrid gains nothing on an expanding graph, so sweeps are given this much more patience there.
_EXPANDING_PATIENCE = 2
# Deflation costs a pass over the labels. It is made while they are under this share of the nodes,
# or some label's fidelity is under this share of its degree; but not once every fidelity is this
# firm.
_FEW_LABELS, _WEAK_FIDELITY, _FIRM_FIDELITY = 0.1, 0.05, 100


class NativeEngine(Engine):
    """The native solver on one graph, for fidelities at some or all of the `labeled` nodes.

    It keeps the method that it has come to. A copy shares the analysis, but goes its own way.
    """

    def __init__(self, rows: Rows, labeled: Indices, label_component: Indices) -> None:
        self.rows = rows
        if len(rows.bounds) > 2 and shape.has_hubs(rows) and shape.is_expanding(rows):
            rows = on_one_thread(rows)  # half of all edges would cross, and be stored twice
        self.core = Core.of(rows, labeled) if shape.is_thin(rows) else None
        self._rows = rows if self.core is None else self.core.rows
        self.is_expanding = shape.is_expanding(self._rows)
        self.has_cheap_steps = self._rows.size < _SMALL_CORE * rows.size
        self.takes_shifts = self.core is None
        self._triangle = triangle = LowerTriangle(self._for_sweeps())
        # The whole graph's triangle. Where there is a core, only products will ask for it.
        self.whole: Callable[[], LowerTriangle] = lambda: triangle
        if self.core is not None:
            self.whole = cache(partial(LowerTriangle, rows))
            labeled = np.searchsorted(self.core.nodes, labeled)
        self._labeled, components = labeled, int(label_component.max(initial=0)) + 1
        places = labeled.astype(np.int32), label_component.astype(np.int32)
        self._deflation = partial(Deflation, *places, components)
        self._label_degree = triangle.degree[labeled]
        is_sparse = len(labeled) < _FEW_LABELS * self._rows.size
        self._firm = (_FIRM_FIDELITY if is_sparse else _WEAK_FIDELITY) * self._label_degree
        self._isolated = labeled[self._label_degree == 0]
        self._methods = self._candidates()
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
        if self.core is not None:
            self._passed_on: Floats | None = rhs.copy()
            self.core.elimination.forward(self._passed_on)
            rhs = self._passed_on.take(self.core.nodes, axis=0)
        if shift is not None:
            self._fidelities = self._fidelities._replace(deflation=None, shift=shift)
        elif len(self._isolated):  # where it is 0 but for rounding
            rhs = rhs.copy()
            rhs[self._isolated] = 0
        self._begin(rhs)

    def step(self) -> float:
        if self._is_slow():
            del self._methods[0]
            residual = self._kernel.residual()
            self._earlier = self._iterate()
            self._begin(residual)
        gain = sum(self._methods[0].step(self._kernel))
        self._gains.append(gain)
        return gain

    def residual(self) -> Floats:
        residual = self._kernel.residual()
        if self.core is None:
            return residual
        everywhere = np.zeros((self.rows.size, residual.shape[1]))
        everywhere[self.core.nodes] = residual
        return everywhere

    def solution(self) -> Floats:
        if self.core is None:
            return self._iterate()
        x, self._passed_on = self._passed_on, None
        assert x is not None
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
        is_deflated = np.count_nonzero(values[values < self._firm])
        self._choose(values)
        return Fidelities(self._labeled, values, self._deflation(values) if is_deflated else None)

    def _for_sweeps(self) -> Rows:
        rows = self._rows
        if not self.is_expanding or len(rows.bounds) == 2:
            return rows
        if rows.entries < _LEAST_IN_WAVES or shape.has_hubs(rows):
            return on_one_thread(rows)
        return in_waves(rows, _WAVES)

    def _choose(self, fidelity: Floats) -> None:
        """Pass over sweeps if the labels are too far apart, or too weak, for them."""
        if isinstance(self._methods[0], IncompleteCholesky) and not self.is_expanding:
            degree = self._label_degree
            absorbed = degree @ (fidelity / np.maximum(degree + fidelity, sys.float_info.min))
            if self._volume > self._longest_walk * float(absorbed):
                del self._methods[0]

    def _candidates(self) -> list[Method]:
        rows, triangle = self._rows, self._triangle
        last = SampledElimination(rows, triangle)
        if self.has_cheap_steps:
            return [last]
        if self.is_expanding:
            share = 1.0 if shape.has_hubs(rows) else _EXPANDING_PIVOT
            return [IncompleteCholesky(rows, triangle, share), last]
        first = [] if shape.is_uneven(rows) else [IncompleteCholesky(rows, triangle, None)]
        return [*first, Multigrid(rows, triangle), last]

    @cached_property
    def _longest_walk(self) -> float:
        if self.core is not None:
            return _BOTTLENECKED_WALK
        size = self._rows.size
        is_compact = size < _SMALL_LATTICE or self._rows.entries > _FLAT_ROW * size
        walk = _LATTICE_WALK if is_compact and shape.is_chained(self._triangle) else _WALK
        return walk if self._triangle.parts == 1 else walk / _THREADED_SLOWDOWN

    @cached_property
    def _volume(self) -> float:
        return float(self._triangle.degree.sum())
