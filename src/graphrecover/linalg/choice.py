"""The choice of a linear solver. It goes by counts, never by a clock, so it can be repeated.

A job says how many operations a factor is worth to it, and the symbolic analysis gives the exact
cost before any arithmetic. If that is more, the native solver iterates, and picks its own method as
it watches itself converge.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover import kernels
from graphrecover.arrays import Floats
from graphrecover.errors import TOO_LARGE, TOO_SLOW, BackendError, NoFactorError
from graphrecover.graph.fronts import has_hubs
from graphrecover.graph.penalty import Penalty
from graphrecover.interfaces import Factor, LinearSolver, Preconditioner
from graphrecover.linalg.registry import SOLVERS
from graphrecover.model.problem import Problem
from graphrecover.native.resources import has_room

Factorize = Callable[[sp.csr_array], Factor]

ASKED, _CHEAPER = "it was asked for", "its factor costs less than iterating"
SMALL = 2000  # nodes, up to which digits beyond the tolerance cost next to nothing

# Costs, in the time of one of a factorization's operations. For each entry of the matrix:
_ANALYSIS = 3500  # the ordering and the assembly
_SUBSTITUTION = 250  # a solve with the factor
_SWEEPS = 100  # one more solve by sweeps, over the root of a random walk's steps to a label
_LEAST_WALK = 9  # steps: however many labels there are, a solve takes about ten sweeps
_MULTIGRID = 1000  # one more by multigrid, however far apart the labels are
_PROVED_SWEEPS = 400  # the least that a fit by sweeps costs alone, over one by a kept factor
_FILL = 6  # that one, over the root of the factor's operations for each entry
_ITERATION_START = 4.5e7  # and for a whole job, what iterating spends in Python

# Plane graphs take 3 to 8 operations for each entry, times √N. In space or in a social graph that
# figure grows with N, and past this one a factor is refused, unless it takes only a moment.
_WELL_SEPARATED, _BRIEF = 30, 3e9
# A front of a breadth-first sweep holds about a third of a social graph, and under a twentieth of
# a solid that is too large to factor. The former's factor ends in a dense block, with from 6% of
# the nodes of a real one to a quarter of a random one's.
_WIDE_FRONT, _LEAST_CORE = 0.1, 0.05

# Without the kernels there is no analysis. For each entry of a plane graph's matrix, its factor is
# taken to have so many times log₂ N entries, and to need so many times √N operations.
_PLANE_FILL, _PLANE_WORK = 0.8, 5
_BYTES_PER_ENTRY = 24  # qdldl's factor, and the copy that is inverted
_SHORT_WALK = 100  # steps to a label; Jacobi takes about 17 times the root of this
_EVEN, _LIGHT_SHARE = 30, 0.1  # for Jacobi, the mean weight over the weight at this quantile
# Steps after which a solver is taken not to suit the graph: several times what it needs if it does.
_PATIENCE = {"jacobi": 500, "approx-cholesky": 2000, "native": 2000}


@dataclass(frozen=True)
class Choice:
    """A solver, the reason for it, and how it factors the job's matrices if it is to."""

    solver: LinearSolver
    reason: str
    factorize: Factorize | None = None

    @property
    def is_factor(self) -> bool:
        return type(self.solver).factorizer is not LinearSolver.factorizer

    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        if self.factorize is None:
            return self.solver.prepare(matrix)
        return Preconditioner(self.factorize(matrix).solve, exact=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.solver, self.reason)  # an analysis cannot be pickled


def named_solver(solver: object) -> LinearSolver | None:
    """The backend that the user asks for, or None for ``"auto"``."""
    return None if isinstance(solver, str) and solver == "auto" else SOLVERS.get(solver)


def factoring(
    pattern: sp.csr_array, graph: Penalty, named: LinearSolver | None, worth: float = math.inf
) -> Factorize:
    """How to factor matrices with a pattern, which is a `graph`'s or a power of it.

    It raises `NoFactorError` if the named solver makes no factor, or if the factor takes over
    `worth` operations or would not fit. Our own order prices it for a solver that cannot.
    """
    solver = named or default_factorization()
    if priced := solver.priced_factorizer(pattern, worth):
        return priced
    if type(solver).factorizer is not LinearSolver.factorizer:
        if kernels.available():
            inverting_factorization().priced_factorizer(pattern, worth)
        else:
            _forecast(pattern, graph, worth)
        if factorize := solver.factorizer(pattern):
            return factorize
    raise NoFactorError(f"is not made by the solver {solver.name}")


def worth_of_variances(pattern: sp.csr_array) -> float:
    """The operations that a factor may take, where it gives a better model and exact variances."""
    return _BRIEF + _WELL_SEPARATED * int(pattern.nnz) * math.sqrt(pattern.shape[0])


def default_factorization() -> LinearSolver:
    """The fastest that is installed."""
    has_only_cholmod = not kernels.available() and not SOLVERS.obstacle("cholmod")
    return SOLVERS.get("cholmod") if has_only_cholmod else inverting_factorization()


def inverting_factorization() -> LinearSolver:
    """One whose factors give the diagonal of the inverse."""
    return SOLVERS.get("cholesky" if kernels.available() else "qdldl")


def choices(
    problem: Problem, named: LinearSolver | None, gamma: float, solves: float
) -> Iterator[Choice]:
    """The solvers to try in turn, for about `solves` right-hand sides near `gamma`."""
    if named is not None:
        factorize = None
        if type(named).priced_factorizer is not LinearSolver.priced_factorizer:  # for every γ
            factorize = named.priced_factorizer(written_out(problem, problem.precision), math.inf)
        yield Choice(named, ASKED, factorize)
        return
    if (worth := _worth_of_a_factor(problem, gamma, solves)) > 0:
        with suppress(NoFactorError):
            yield _factored(problem, _CHEAPER, worth)
    yield from _available(_iterations(problem, gamma), _PATIENCE)
    with suppress(NoFactorError):
        yield _factored(problem, "its factor fits in memory", math.inf)
    last = [("amg", "a factor might not fit in memory"), ("jacobi", "it needs the least memory")]
    yield from _available(last, {})


def factor_for_repeats(problem: Problem, gamma: float, solves: float) -> Choice:
    """A factor that so many fits at this γ would repay, one at a time; or `NoFactorError`."""
    iteration = min(_PROVED_SWEEPS + _SWEEPS / 2 * math.sqrt(problem.walk(gamma)), _MULTIGRID)
    # With w operations for each entry, it costs w + _ANALYSIS, and each solve _FILL·√w.
    half, saved = solves * _FILL / 2, max(solves * iteration - _ANALYSIS, 0)
    worth = (math.sqrt(half**2 + saved) - half) ** 2 * int(problem.laplacian.nnz)
    if least_work(problem.penalty) > worth:
        raise NoFactorError(TOO_SLOW)
    return _factored(problem, _CHEAPER, worth)


def is_small_world(graph: Penalty) -> bool:
    size = len(graph.component)
    return size > SMALL and graph.fronts.width > _WIDE_FRONT * len(graph.fronts.order)


def least_work(graph: Penalty) -> float:
    """A low guess at a factor's operations, which saves an ordering that would be given up late."""
    return (_LEAST_CORE * len(graph.fronts.order)) ** 3 / 3 if is_small_world(graph) else 0.0


def written_out(problem: Problem, fidelity: Floats) -> sp.csr_array:
    """A new L with `fidelity` added to the labelled nodes' diagonal, without a sparse sum."""
    matrix, isolated = problem.laplacian.copy(), problem.degree == 0
    if isolated.any():  # these are all labelled, so their entries will be overwritten
        matrix = sp.csr_array(matrix + sp.diags_array(isolated.astype(np.float64)))
    matrix.sum_duplicates()
    diagonal = np.flatnonzero(matrix.data > 0)[problem.labeled]
    matrix.data[diagonal] = problem.degree[problem.labeled] + fidelity
    return matrix


def _factored(problem: Problem, reason: str, worth: float) -> Choice:
    solver, pattern = default_factorization(), written_out(problem, problem.precision)
    return Choice(solver, reason, factoring(pattern, problem.penalty, solver, worth))


def _worth_of_a_factor(problem: Problem, gamma: float, solves: float) -> float:
    """The operations that a factorization may take, and still be quicker than iterating."""
    iteration = min(_SWEEPS * math.sqrt(max(problem.walk(gamma), _LEAST_WALK)), _MULTIGRID)
    gain = solves * (iteration - _SUBSTITUTION) - _ANALYSIS
    return _ITERATION_START * (problem.size <= SMALL) + gain * int(problem.laplacian.nnz)


def _iterations(problem: Problem, gamma: float) -> Iterator[tuple[str, str]]:
    """Names with reasons. The graph is measured only as far as the caller reads on."""
    yield "native", "it adapts to any graph"
    weights = -problem.laplacian.data[problem.laplacian.data < 0]
    is_even = not len(weights) or weights.mean() <= _EVEN * np.quantile(weights, _LIGHT_SHARE)
    is_near = has_hubs(problem.laplacian) or problem.walk(gamma) <= _SHORT_WALK
    if is_even and (is_near or not problem.fronts.is_plane):
        yield "jacobi", "every node is a short walk from the labels"
    yield "approx-cholesky", "it takes few steps on any graph"


def _available(options: Iterable[tuple[str, str]], patience: dict[str, int]) -> Iterator[Choice]:
    for name, reason in options:
        with suppress(BackendError):
            solver = SOLVERS.get(name)
            steps = patience.get(name, solver.max_iterations)
            yield Choice(replace(solver, max_iterations=steps), reason)


def _forecast(pattern: sp.csr_array, graph: Penalty, worth: float) -> None:
    """A rough stand-in for the analysis: a factor is cheap in the plane, and otherwise dense."""
    size, fronts = pattern.shape[0], graph.fronts
    entries = _PLANE_FILL * pattern.nnz * math.log2(size + 1)
    work = _PLANE_WORK * pattern.nnz * math.sqrt(size) if fronts.is_plane else size**3 / 3
    if work > worth:
        raise NoFactorError(TOO_SLOW)
    if not has_room(_BYTES_PER_ENTRY * entries):
        raise NoFactorError(TOO_LARGE)
