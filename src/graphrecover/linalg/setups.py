"""The backend in use and its current set-up, with a record of the work done."""

import copy
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self, TypeVar

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import BackendError, ConvergenceError, GraphRecoverError, NoFactorError
from graphrecover.interfaces import LinearSolver, Preconditioner
from graphrecover.linalg.choice import Choice, choices, factor_for_repeats, written_out
from graphrecover.linalg.fused import Fused
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.model.problem import Problem
from graphrecover.native.interruption import interruptibly

_EXACT_REACH, _REACH = 50, 20  # the defaults of `Preconditioner.reach`
_LEAST_FIDELITY = 1e-8  # of the degree: half a double's digits are left for a backend's last pivot
# Searches for many rows or signals go back and forth over the same γ, so from this many solves the
# earlier factors are kept, while their matrices have this many entries in all: some gigabytes.
_RETURNING_SOLVES, _KEPT_ENTRIES = 16, 10_000_000

_Result = TypeVar("_Result")


class _SetUp(NamedTuple):
    gamma: float
    fidelity: Floats
    preconditioner: Preconditioner


class SetUps:
    """Keeps a preconditioner, and makes another when γ has moved far or its backend has failed.

    A copy starts from the same state, and from then on neither affects the other.
    """

    def __init__(
        self, problem: Problem, named: LinearSolver | None, solves: float, ledger: Ledger
    ) -> None:
        self._problem, self._ledger = problem, ledger
        self.named, self._solves = named, solves
        self._first_gamma = 0.0  # at which the choices are made
        self._failures: tuple[tuple[str, str], ...] = ()  # each solver that failed, and how
        self._last_word: GraphRecoverError | None = None  # the error once all have failed
        self._choice: Choice | None = None
        self._kept: tuple[_SetUp, ...] = ()  # the newest first
        self._fused: Fused | None = None
        self._may_fuse = True  # until the solver has said that it has no engine

    def __getstate__(self) -> dict[str, object]:
        """A pickle sets up again, as factors cannot be stored."""
        return vars(self) | {"_kept": (), "_fused": None}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _fused=copy.copy(self._fused))
        return other

    def inherit(self, other: "SetUps") -> None:
        """Reuse what `other` knows of the graph, if it has the same one."""
        if other._problem.penalty is not self._problem.penalty:
            return
        known = other.with_fallback(lambda: other.fused(other._problem.unit))
        if known is not None and (fused := known.like(self._problem)):
            self._choice, self._failures, self._fused = other._choice, other._failures, fused
            self._first_gamma, self._solves = other._first_gamma, other._solves

    def solver(self, gamma: float) -> LinearSolver:
        if self._choice is None:
            self._first_gamma = gamma
            self._choice = next(choices(self._problem, self.named, gamma, self._solves))
            name = self._choice.solver.name
            self._ledger.solvers.setdefault(name, self._choice.reason)
            progress.info("Setting up %s on %s nodes", name, f"{self._problem.size:,}")
        return self._choice.solver

    def fused(self, gamma: float) -> Fused | None:
        """The solver's own iteration, if it has one. The penalty must be a true Laplacian."""
        if self._fused is None and self._may_fuse:
            solver = self.solver(gamma)
            self._fused = self._timed(solver, lambda: self._fuse(solver))
            self._may_fuse = self._fused is not None
        return self._fused

    def near(self, gamma: float) -> Preconditioner:
        """A preconditioner for A(γ), perhaps set up for a neighbouring γ."""
        solver = self.solver(gamma)
        if found := self._nearest(gamma):
            return found
        room = _KEPT_ENTRIES // max(self._problem.penalty.matrix.nnz, 1)
        room *= self._solves >= _RETURNING_SOLVES
        self._kept = tuple(kept for kept in self._kept[:room] if kept.preconditioner.exact)
        fidelity = self._floored(gamma)
        if self._ledger.set_ups:
            progress.info("Setting up %s again, at γ = %.4g", solver.name, gamma)
        prepared = self._timed(solver, lambda: self._prepare(solver, fidelity))
        self._kept = _SetUp(gamma, fidelity, prepared), *self._kept
        return prepared

    def make_ready(self, gamma: float) -> None:
        self.with_fallback(lambda: self.fused(gamma) or self.near(gamma))

    def outright(self, rhs: Floats, gamma: float) -> Floats | None:
        """What a factorization near γ makes of each column, as rows; or None if there is none."""
        if self.fused(gamma) or not self.near(gamma).exact:
            return None
        solved = np.require(np.transpose(self.near(gamma).apply(rhs)), np.float64, ["C", "W"])
        self._ledger.iterations += rhs.size // len(rhs)
        return solved if solved.T.shape == rhs.shape and np.isfinite(solved.sum()) else None

    def stay_at(self, gamma: float, solves: float) -> None:
        """So many solves will come at this γ, which may repay a factor that is made for it."""
        is_iterating = self._choice is None or not self._choice.is_factor
        if is_iterating and self.named is None and not self._failures:
            with suppress(NoFactorError, MemoryError):
                self._choice = choice = factor_for_repeats(self._problem, gamma, solves)
                self._kept, self._fused, self._may_fuse = (), None, True
                self._first_gamma, self._solves = gamma, solves
                self._ledger.solvers = {choice.solver.name: choice.reason}
        if any(kept.preconditioner.exact for kept in self._kept):
            self._kept = tuple(kept for kept in self._kept if kept.gamma == gamma)
            self.make_ready(gamma)

    def with_fallback(self, work: Callable[[], _Result]) -> _Result:
        """Do `work`; if it fails and the choice is ours, do it again with the next solver."""
        while True:
            try:
                return work()
            except MemoryError as error:
                if self._choice is None:
                    raise
                name = self._choice.solver.name
                cause = f"The solver {name} ran out of memory. Free some, or choose another solver."
                self._move_on(BackendError(cause), error)
            except (ConvergenceError, BackendError) as error:
                self._move_on(error, error.__cause__)

    def _move_on(self, error: GraphRecoverError, cause: BaseException | None) -> None:
        """Take the next solver after the one that failed with `error`, or raise."""
        if self.named is not None or self._choice is None or error is self._last_word:
            raise error from cause
        failed, self._kept, self._fused = self._choice.solver.name, (), None
        self._may_fuse = True
        self._failures += ((failed, str(error).split(". ")[0]),)
        first = self._failures[0][1]
        tried = [name for name, _ in self._failures]
        names = ", ".join(dict.fromkeys(tried))
        following = self._untried(Counter(tried))
        if following is None:
            kind = BackendError if isinstance(error, BackendError) else ConvergenceError
            self._last_word = kind(
                f"{first}, and no other solver did better (tried: {names}). Free some memory if it "
                "ran out; otherwise remove edges whose weights are negligible beside the rest."
            )
            raise self._last_word from error
        self._ledger.solvers.pop(failed, None)
        reason = f"{following.reason}, and the first choice failed: {first}"
        self._ledger.solvers[following.solver.name], self._choice = reason, following

    def _untried(self, tried: Counter[str]) -> Choice | None:
        """The first choice that is left. A solver may be offered again, with more patience."""
        for choice in choices(self._problem, self.named, self._first_gamma, self._solves):
            tried[choice.solver.name] -= 1
            if tried[choice.solver.name] < 0:
                return choice
        return None

    def _nearest(self, gamma: float) -> Preconditioner | None:
        """The best of those kept, if one is near enough."""
        best, least = None, math.inf
        for made_for, fidelity, prepared in self._kept:
            if made_for == gamma:
                return prepared
            ratio = self._floored(gamma) / fidelity
            apart = max(ratio.max(), 1 / ratio.min())
            reach = prepared.reach or (_EXACT_REACH if prepared.exact else _REACH)
            if not apart > min(least, reach):
                best, least = prepared, apart
        return best

    def _floored(self, gamma: float) -> Floats:
        """γP, kept large enough beside the degrees that no backend sees a singular matrix."""
        problem = self._problem
        return np.maximum(
            gamma * problem.precision, _LEAST_FIDELITY * problem.degree[problem.labeled]
        )

    def _fuse(self, solver: LinearSolver) -> Fused | None:
        problem = self._problem
        graph = problem.laplacian, problem.labeled, problem.label_component
        engine = interruptibly(problem.laplacian.nnz, lambda _: solver.engine(*graph))
        return None if engine is None else Fused(problem, engine, solver, self._ledger)

    def _prepare(self, solver: LinearSolver, fidelity: Floats) -> Preconditioner:
        assert self._choice is not None
        prepared = self._choice.prepare(written_out(self._problem, fidelity))
        if not isinstance(prepared, Preconditioner):
            raise BackendError(
                f"{solver.name}.prepare returned {type(prepared).__name__}. "
                "It must return a graphrecover.interfaces.Preconditioner."
            )
        return prepared

    def _timed(self, solver: LinearSolver, set_up: Callable[[], _Result]) -> _Result:
        """The result of `set_up`, with its time in the ledger and any failure as our own error."""
        started = time.perf_counter()
        try:
            result = set_up()
        except GraphRecoverError:
            raise
        except Exception as error:
            cause = "out of memory" if isinstance(error, MemoryError) else str(error)
            raise BackendError(
                f"The solver {solver.name} could not be set up ({cause}). Choose another solver."
            ) from error
        self._ledger.set_ups += result is not None
        self._ledger.set_up_seconds += time.perf_counter() - started
        return result
