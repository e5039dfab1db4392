"""Solves with L + γP by the cheapest method that is seen to converge. Nothing here is a proof."""

import copy
import math
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Self

import numpy as np

from graphrecover.caching import cached_property
from graphrecover.kernels.iterations import Deflation, Sor
from graphrecover.kernels.rows import Rows
from graphrecover.kernels.triangle import LowerTriangle
from graphrecover.native import shape
from graphrecover.native.factors import Core
from graphrecover.native.methods import (
    Fidelities,
    Method,
    Multigrid,
    SampledElimination,
    SymmetricSor,
)
from graphrecover.native.rows import Floats, Integers, in_waves, on_one_thread

WIDEST = 4  # columns in a block

# SOR takes about 5·√walk steps, where a random walk needs `walk` steps to be absorbed at a label.
# From some length on, multigrid's dozen dearer steps are quicker. Over-relaxation raises that
# length where a sweep runs along the graph or averages many neighbours; bottlenecks lower it.
_CHAINED, _DENSE, _IRREGULAR, _BOTTLENECKED = (1.5, 300), (1.5, 100), (1.3, 50), (1.3, 15)
_EXPANDING, _HUBBED = (1.2, math.inf), (1, math.inf)
_MANY_NEIGHBOURS = 8
# Threads that sweep side by side miss the edges between them, which no numbering of an expanding
# graph makes few. So there they sweep short stretches, in this many waves; unless the stretches
# would be too short, or there are hubs, where even a few missed edges cost what threads gain.
_WAVES, _LEAST_IN_WAVES = 16, 1_000_000
# A core with under this share of the nodes costs little beside the way there and back.
_SMALL_CORE = 0.15
# Multigrid gains nothing on an expanding graph, so SOR is given this much more patience there.
_EXPANDING_PATIENCE = 2
# Deflation costs a pass over the labels. It is made while they are under this share of the nodes,
# or some label's fidelity is under this share of its degree; but not once every fidelity is this
# firm.
_FEW_LABELS, _WEAK_FIDELITY, _FIRM_FIDELITY = 0.1, 0.05, 100


class Engine:
    """The native solver on one graph, for fidelities at some or all of the `labeled` nodes.

    It keeps the method that it has come to. A copy shares the analysis, but goes its own way.
    """

    def __init__(self, rows: Rows, labeled: Integers, label_component: Integers) -> None:
        if len(rows.bounds) > 2 and shape.has_hubs(rows) and shape.is_expanding(rows):
            rows = on_one_thread(rows)  # half of all edges would cross, and be stored twice
        self.core = Core.of(rows, labeled) if shape.is_thin(rows) else None
        self._rows = rows if self.core is None else self.core.rows
        self.is_expanding = shape.is_expanding(self._rows)
        self._has_hubs = self.is_expanding and shape.has_hubs(self._rows)
        self.has_small_core = self._rows.size < _SMALL_CORE * rows.size
        self._triangle = triangle = LowerTriangle(self._for_sweeps())
        # The whole graph's triangle. Where there is a core, only products will ask for it.
        self.whole: Callable[[], LowerTriangle] = lambda: triangle
        if self.core is not None:
            self.whole = cache(partial(LowerTriangle, rows))
            labeled = np.searchsorted(self.core.nodes, labeled).astype(np.int32)
        self._labeled, self._component = labeled, label_component
        self._label_degree = triangle.degree[labeled]
        self._isolated = labeled[self._label_degree == 0]
        self._methods = self._candidates()

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _methods=[copy.copy(method) for method in self._methods])
        return other

    @property
    def description(self) -> str:
        first = "exact elimination of low degrees, then " * (self.core is not None)
        return first + self._methods[0].name

    def fidelities(self, values: Floats) -> Fidelities:
        """The matrix with this diagonal at the labelled nodes. A hidden label has zero."""
        limit = _FIRM_FIDELITY if len(values) < _FEW_LABELS * self._rows.size else _WEAK_FIDELITY
        is_wanted = ((values > 0) & (values < limit * self._label_degree)).any()
        deflation = Deflation(self._labeled, self._component, values) if is_wanted else None
        self._choose(values)
        return Fidelities(self._labeled, values, deflation)

    @property
    def method(self) -> Method:
        return self._methods[0]

    def gives_up(self, steps_per_digit: float) -> bool:
        """Move on to the next method, if this one is converging too slowly."""
        patience = self.method.patience * (_EXPANDING_PATIENCE if self.is_expanding else 1)
        if steps_per_digit <= patience:
            return False
        del self._methods[0]
        return True

    def without_isolated(self, rhs: Floats) -> Floats:
        """The right-hand side less the rounding at nodes without an edge, where it should be 0."""
        if len(self._isolated):
            rhs = rhs.copy()
            rhs[self._isolated] = 0
        return rhs

    def _for_sweeps(self) -> Rows:
        rows = self._rows
        if not self.is_expanding or len(rows.bounds) == 2:
            return rows
        if rows.entries < _LEAST_IN_WAVES or self._has_hubs:
            return on_one_thread(rows)
        return in_waves(rows, _WAVES)

    def _choose(self, fidelity: Floats) -> None:
        """Pass over SOR if the labels are too far apart, or too weak, for it."""
        if isinstance(self.method, SymmetricSor) and not self.is_expanding:
            degree = self._label_degree
            absorbed = float(
                degree @ (fidelity / np.maximum(degree + fidelity, sys.float_info.min))
            )
            if self._volume > self._sweeps[1] * absorbed:
                del self._methods[0]

    def _candidates(self) -> list[Method]:
        rows, triangle = self._rows, self._triangle
        last = SampledElimination(rows, triangle)
        if self.has_small_core:
            return [last]
        first = SymmetricSor(rows, triangle, self._sweeps[0])
        if self.is_expanding:
            return [first, last]
        return [first] * (not shape.is_uneven(rows)) + [Multigrid(rows, triangle), last]

    @cached_property
    def _sweeps(self) -> tuple[float, float]:
        """SOR's ω, and the longest walk that it suits."""
        if self.is_expanding:
            return _HUBBED if self._has_hubs else _EXPANDING
        if self.core is not None:
            return _BOTTLENECKED
        if self._rows.entries > _MANY_NEIGHBOURS * self._rows.size:
            return _DENSE
        return _CHAINED if shape.is_chained(self._triangle) else _IRREGULAR

    @cached_property
    def _volume(self) -> float:
        return float(self._triangle.degree.sum())


class Solve:
    """Conjugate gradients from zero, for a block of right-hand sides with 1, 2 or 4 columns.

    Without a shift, each column must sum to zero on each component. With a deflation, the
    solution is found only up to a constant on each. An engine serves one solve at a time.
    """

    def __init__(self, engine: Engine, fidelities: Fidelities, rhs: Floats) -> None:
        self._engine, self._fidelities, self._core = engine, fidelities, engine.core
        self.set_up_seconds = 0.0  # a method builds what it needs on first use
        self._earlier: Floats | None = None  # the solution so far, by methods since given up
        if self._core is not None:
            self._passed_on = rhs.copy()
            self._core.elimination.forward(self._passed_on)
            rhs = self._passed_on.take(self._core.nodes, axis=0)
        self._start(engine.without_isolated(rhs) if fidelities.shift is None else rhs)

    def step(self) -> list[float]:
        """What one more step takes off each column's squared A-norm of the error."""
        if self._is_slow():
            self._earlier = self._iterate()
            self._start(self._kernel.residual())
        gains = self._method.step(self._kernel)
        self._gains.append(sum(gains))
        return gains

    def residual(self) -> Floats:
        """The residual at `nodes`, by recurrence. It is zero at every other node."""
        return self._kernel.residual()

    def likeness(self) -> Floats | None:
        """A stand-in of about the residual's size, where the residual itself costs a pass."""
        return self._kernel.likeness() if isinstance(self._kernel, Sor) else None

    @property
    def is_steady(self) -> bool:
        """Whether the gains fall geometrically from the start, which SOR's do only on expanders."""
        return self._engine.is_expanding or not isinstance(self._method, SymmetricSor)

    @property
    def nodes(self) -> Integers | slice:
        return slice(None) if self._core is None else self._core.nodes

    def solution(self) -> Floats:
        """The iterate at every node, after at least one step. This ends the solve."""
        if self._core is None:
            return self._iterate()
        x = self._passed_on
        x[self._core.nodes] = self._iterate()
        self._core.elimination.backward(x)
        return x

    def _start(self, rhs: Floats) -> None:
        self._method = self._engine.method
        self._gains: list[float] = []
        started = time.perf_counter()
        self._kernel = self._method.kernel(self._fidelities, rhs.shape[1])
        self.set_up_seconds += time.perf_counter() - started
        self._kernel.start(rhs)

    def _iterate(self) -> Floats:
        return self._kernel.x if self._earlier is None else self._kernel.x + self._earlier

    def _is_slow(self) -> bool:
        window, count = self._method.window, len(self._gains)
        if count < 2 * window or count % window or self._fidelities.shift is not None:
            return False
        before, latest = sum(self._gains[-2 * window : -window]), sum(self._gains[-window:])
        digits = math.log10(before / latest) / 2 if before > latest > 0 else 0
        return self._engine.gives_up(window / digits if digits else math.inf)
