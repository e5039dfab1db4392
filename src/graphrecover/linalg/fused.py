"""Solves by a solver's own `Engine`, which is told here when to stop."""

import copy
import math
import os
import threading
from collections.abc import Callable
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.errors import ConvergenceError
from graphrecover.interfaces import Engine, LinearSolver
from graphrecover.linalg.accuracy import Goal, Limit
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.pcg import Operator, Steps, shaped
from graphrecover.model.problem import Problem
from graphrecover.native.interruption import interruptibly

# From a right-hand side and a goal to about the solution, and whether that met the goal.
Attempt = Callable[[Floats, Goal], tuple[Floats, bool]]

_WIDEST = 4  # columns in a block
# With the constants deflated the matrix is singular, and CG diverges if it goes on into the
# rounding. So one solve takes at most 11 digits, and refinement any more.
_SPENT = 1e-22
_CHEAP_DIGIT = 0.1  # with cheap steps, one more digit costs less than the search step that it saves
_INNER_FACTOR = 0.1  # a solve this loose is the preconditioner of an iteration on another matrix
_LEAST_SHIFTED = 1e-3  # of `Problem.unit`; below it, a shifted solve needs the constants deflated
_MOST_SHIFTED_STEPS = 150  # a shifted solve is only a short cut, and the long way is still open
_METHOD = ", and ran "  # joins the reason for the solver to the method that it came to
_FAST = 0.5  # steady gains that fall by more than this in a step are taken to go on doing so


class Fused:
    """What `Preconditioned` does, by an engine. Copies take turns with the same storage."""

    def __init__(self, problem: Problem, engine: Engine, limits: LinearSolver, ledger: Ledger):
        self._problem, self._engine, self._limits, self._ledger = problem, engine, limits, ledger
        problem.penalty.flows.share_with(engine)
        self._known = problem.labeled  # the labels that the engine was built for
        self._places: Indices | slice = slice(None)  # those of this problem, among them
        self._latest: tuple[float, Floats] | None = None  # γ, and the fidelities at those labels
        self._locks: dict[int, threading.Lock] = {}  # by process, as a fork may inherit one held

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _engine=copy.copy(self._engine))
        return other

    def like(self, problem: Problem) -> Self | None:
        """The same analysis for a problem with the same penalty, unless that has new labels."""
        places = np.searchsorted(self._known, problem.labeled).clip(max=len(self._known) - 1)
        if not np.array_equal(self._known[places], problem.labeled):
            return None
        other = copy.copy(self)
        other._problem, other._places, other._latest = problem, places, None
        return other

    def solve(self, sides: list[Floats], gamma: float, goal: Goal) -> list[Floats]:
        solutions = []
        if self._engine.has_cheap_steps and isinstance(goal, float):
            goal *= _CHEAP_DIGIT
        for first in range(0, len(sides), _WIDEST):
            own = sides[first : first + _WIDEST]
            if len(own) == 1:
                solutions.append(self._iterate(own[0][:, None], 1, gamma, goal)[0][:, 0])
                continue
            # The columns' gains are added up, so a relative goal needs columns of like size.
            is_relative = isinstance(goal, float)
            sizes = [(is_relative and float(np.abs(side).max())) or 1.0 for side in own]
            block = np.zeros((len(own[0]), 2 if len(own) == 2 else _WIDEST))
            for k, size in enumerate(sizes):
                np.divide(own[k], size, out=block[:, k])
            block = self._iterate(block, len(own), gamma, goal)[0]
            solutions += [block[:, k] * size for k, size in enumerate(sizes)]
        return list(map(self._problem.centre, solutions))

    def preconditioner(self, gamma: float) -> Operator:
        return lambda residual: self.solve([residual], gamma, _INNER_FACTOR)[0]

    def shifted(self, gamma: float, shift: Callable[[], Floats]) -> Attempt | None:
        if not (self._engine.takes_shifts and gamma > _LEAST_SHIFTED * self._problem.unit):
            return None
        taken = shift()

        def attempt(rhs: Floats, goal: Goal) -> tuple[Floats, bool]:
            try:
                block, is_met = self._iterate(rhs[:, None], 1, gamma, goal, taken)
            except ConvergenceError:  # the matrix may be indefinite, which is no solver's fault
                return np.zeros(len(rhs)), False
            return block[:, 0], is_met

        return attempt if (taken < self._problem.diagonal(gamma)).all() else None

    def _fidelity(self, gamma: float) -> Floats:
        if self._latest is None or self._latest[0] != gamma:
            values = np.zeros(len(self._known))
            values[self._places] = gamma * self._problem.precision
            self._latest = gamma, values
        return self._latest[1]

    def _iterate(
        self, block: Floats, used: int, gamma: float, goal: Goal, shift: Floats | None = None
    ) -> tuple[Floats, bool]:
        """The solutions, and whether the first `used` columns met the goal."""
        most = math.inf if shift is None else _MOST_SHIFTED_STEPS
        if not isinstance(goal, float | int):
            excess, energy = goal.excess, used * goal.energy
            goal = Limit(lambda r: max(map(excess, shaped(r, block.shape).T[:used])), energy)

        def work(stop: threading.Event) -> tuple[Floats, bool]:
            with self._locks.setdefault(os.getpid(), threading.Lock()):
                self._engine.start(self._fidelity(gamma), np.ascontiguousarray(block), shift)
                steps = _EngineSteps(self._engine, self._limits, most, stop)
                try:
                    steps.run(goal)
                finally:
                    self._record(len(steps.gains) * block.shape[1])
                return shaped(self._engine.solution(), block.shape), not steps.is_spent

        return interruptibly(self._problem.laplacian.nnz * block.shape[1], work)

    def _record(self, iterations: int) -> None:
        ledger, name = self._ledger, self._limits.name
        ledger.iterations += iterations
        ledger.set_up_seconds += self._engine.set_up_seconds
        reason = ledger.solvers.get(name, "").partition(_METHOD)[0]
        ledger.solvers[name] = reason + _METHOD + self._engine.method


class _EngineSteps(Steps):
    def __init__(self, engine: Engine, limits: LinearSolver, most: float, stop: threading.Event):
        super().__init__(limits)
        self._engine, self._total, self.is_spent = engine, 0.0, False
        self._most, self._stop = most, stop

    def step(self) -> bool:
        self._check_limits()
        gain = self._engine.step()
        if not math.isfinite(gain):
            raise self._failure("returned numbers that are not finite")
        self.gains.append(gain)
        self._total += gain
        self.is_spent = not gain > _SPENT * self._total or len(self.gains) >= self._most
        return not (self.is_spent or self._stop.is_set())

    @property
    def residual(self) -> Floats:
        return self._engine.residual()

    def error_left(self) -> float:
        if len(self.gains) > 1 and self._engine.is_steady:
            ratio = self.gains[-1] / self.gains[-2]
            if ratio < _FAST:
                return self.gains[-1] * ratio / (1 - ratio)
        return super().error_left()
