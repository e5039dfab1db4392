"""Solves with the posterior precision A = K + γHᵀWH, by a factor or by iteration."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, sums
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError, NoFactorError, Option
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.variances import Variances, sampled_variances, variances_of_draws
from graphrecover.graph.penalty import Laplacian
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import inverting_factorization
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.linalg.pcg import Iteration
from graphrecover.linalg.registry import SOLVERS
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem

# A factor that solves to this accuracy gains as much in each step of refinement, and its variances
# are as good.
_WORST_FACTOR = 1e-3
_REFINEMENTS = 6
_ROUGH = 1e-3  # the relative error, in the A-norm, of an iterative solve that is rough
_BLOCK_ENTRIES, _BLOCK_COLUMNS = 4_000_000, 64  # in the right-hand sides that are solved at once
_DRAWS_FOR_FORMS = 200  # which tell a deviation to 5%
# A stiff draw errs by about this share of a deviation at its worst place, and far less elsewhere.
_DRAW_ERROR = 0.3
_ROUGH_FIT = 1e-2  # of a stiff fit's own roughness and misfit, which are then right to four digits

_TOGETHER = 4  # columns, which the native solver takes in one pass over the graph
_LOOSE = 0.1  # the relative error of a solve with the membrane


class Smoother(ABC):
    """The operator S = A⁻¹γHᵀW, which takes observations to the posterior mean of the field.

    Attributes:
        is_exact: Whether the variances are exact.
    """

    is_exact: bool

    def __init__(self, problem: Problem, gamma: float, ledger: Ledger) -> None:
        self.problem, self.gamma, self.ledger = problem, gamma, ledger
        self.fidelity = gamma * problem.precision  # the diagonal of γHᵀWH, at the labelled nodes

    @abstractmethod
    def smooth(self, means: Floats, *, rough: bool = False) -> Floats:
        """S times columns, given their means at the labelled nodes; checked unless `rough`."""

    @abstractmethod
    def solve(self, columns: Floats) -> Floats:
        """A⁻¹ times columns, to about three digits or better."""

    @abstractmethod
    def inverse_forms(self, rows: sp.csr_array) -> Floats:
        """bᵀA⁻¹b for each row b."""

    @property
    def block(self) -> int:
        """How many dense columns to solve at once."""
        return int(np.clip(_BLOCK_ENTRIES // self.problem.size, 1, _BLOCK_COLUMNS))

    def _dense_blocks(self, rows: sp.csr_array) -> Iterator[Floats]:
        for start in range(0, rows.shape[0], self.block):
            yield rows[start : start + self.block].T.toarray(order="C")

    def log_determinant(self) -> float:
        """log det A, or NaN if it is not known."""
        return np.nan

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Columns from N(0, A⁻¹), as A⁻¹ times draws from N(0, A) (Papandreou and Yuille, 2010)."""
        problem, root = self.problem, self.problem.penalty.root()
        forces = root @ rng.standard_normal((root.shape[1], count))
        noise = rng.standard_normal((len(problem.labeled), count))
        forces[problem.labeled] += np.sqrt(self.fidelity)[:, None] * noise
        return self.solve(forces)

    @property
    @abstractmethod
    def variances(self) -> Variances: ...

    def _pull(self, means: Floats) -> Floats:
        """γHᵀW times columns, given their means at the labelled nodes."""
        rhs = np.zeros((self.problem.size, means.shape[1]))
        rhs[self.problem.labeled] = self.fidelity[:, None] * means
        return rhs

    def _product(self, fields: Floats) -> Floats:
        image, labeled = self.problem.penalty.product(fields), self.problem.labeled
        image[labeled] += self.fidelity[:, None] * fields[labeled]
        return image

    def _refined(self, means: Floats, fields: Floats, tolerance: float) -> Floats:
        """S times the means, corrected from `fields` until no node moves by over the tolerance."""
        rhs = self._pull(means)
        for _ in range(_REFINEMENTS):
            residual = rhs - self._product(fields)
            correction = self.solve(residual)
            fields = fields + correction
            if self._accepts(correction, means, residual, tolerance):
                return fields
        raise _spoilt()

    def _accepts(self, errors: Floats, means: Floats, residual: Floats, tolerance: float) -> bool:
        """Whether the errors in the columns are within the tolerance. If so they are recorded."""
        error = float(np.abs(errors / (np.abs(means).max(axis=0) + np.finfo(float).tiny)).max())
        if error <= tolerance:
            relative = np.abs(residual).max() / (np.abs(self.fidelity * means.T).max() or 1.0)
            self.ledger.solve_error = max(self.ledger.solve_error, error)
            self.ledger.residual = max(self.ledger.residual, float(relative))
        return error <= tolerance


def smoother_of(problem: Problem, graph: Laplacian, gamma: float, solver: Solver) -> Smoother:
    """With a factor if one can be had."""
    try:
        return Factored(problem, graph, gamma, solver)
    except NoFactorError:
        if isinstance(problem.penalty, Laplacian):
            return Iterated(solver.workspace(problem), gamma)
        return IteratedStiff(problem, gamma, solver)


class Factored(Smoother):
    """For any penalty. Errors are estimated by iterative refinement, and not proved."""

    is_exact = True

    def __init__(self, problem: Problem, graph: Laplacian, gamma: float, solver: Solver) -> None:
        super().__init__(problem, gamma, solver.ledger)
        self._graph, self._solver = graph, solver
        self._diagonal = sums(problem.labeled, self.fidelity, problem.size)
        self.factor = solver.factor(problem.penalty, graph, self._diagonal)

    def recording(self, solver: Solver) -> Self:
        """The same factor and variances, for another call."""
        other = copy.copy(self)
        other._solver, other.ledger = solver, solver.ledger
        solver.record_factor()
        return other

    def smooth(self, means: Floats, *, rough: bool = False) -> Floats:
        problem, rhs = self.problem, self._pull(means)
        if rough:
            return self.solve(rhs)
        if "variances" in vars(self):
            # No entry of A⁻¹ exceeds the product of two deviations, so no second solve is needed.
            fields, deviations = self.solve(rhs), np.sqrt(self.variances.diagonal)
            residual = np.abs(rhs - self._product(fields))
            errors = deviations.max() * (deviations @ residual)
            if self._accepts(errors, means, residual, self._solver.tolerance):
                return fields
        # A known answer shows a spoilt factor, whose corrections might only seem small.
        known = 2 + np.cos(np.arange(problem.size))[:, None]
        fields, found = np.hsplit(self.solve(np.hstack([rhs, self._product(known)])), [-1])
        if not np.abs(found - known).max() <= _WORST_FACTOR:
            raise _spoilt()
        return self._refined(means, fields, self._solver.tolerance)

    def inverse_forms(self, rows: sp.csr_array) -> Floats:
        """Without making the rows dense, where the factor offers that."""
        if (sparse_forms := getattr(self.factor, "sparse_inverse_forms", None)) is None:
            return np.concatenate([[], *map(self.factor.inverse_forms, self._dense_blocks(rows))])
        forms: Floats = sparse_forms(rows)
        return forms

    def log_determinant(self) -> float:
        return self.factor.log_determinant()

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """By half a solve, where the factor offers one."""
        if (half_solve := getattr(self.factor, "upper_solve", None)) is None:
            return super().draws(rng, count)
        draws: Floats = half_solve(rng.standard_normal((self.problem.size, count)))
        return draws

    @cached_property
    def variances(self) -> Variances:
        """By selected inversion."""
        progress.info("Finding the variances")
        problem, diagonal = self.problem, self.factor.inverse_diagonal()
        if diagonal is None:
            default = Solver(inverting_factorization(), Ledger(), at_any_cost=True)
            factor = default.factor(problem.penalty, self._graph, self._diagonal)
            diagonal = factor.inverse_diagonal()
        if diagonal is None or not np.all((diagonal > 0) & (diagonal < np.inf)):
            raise _spoilt()
        return Variances(diagonal, 1 - self.fidelity * diagonal[problem.labeled])

    def solve(self, columns: Floats) -> Floats:
        self.ledger.iterations += columns.shape[1]
        return self.factor.solve(columns)


class _Sampled(Smoother):
    """With no factor, the variances are estimated from draws."""

    is_exact = False

    def inverse_forms(self, rows: sp.csr_array) -> Floats:
        """By a solve for each row; or from draws, if those take fewer solves."""
        if rows.shape[0] <= _DRAWS_FOR_FORMS:
            forms = (np.vecdot(b.T, self.solve(b).T) for b in self._dense_blocks(rows))
            return np.concatenate([[], *forms])
        rng, squares = np.random.default_rng(0), np.zeros(rows.shape[0])
        for start in range(0, _DRAWS_FOR_FORMS, self.block):
            draws = self.draws(rng, min(self.block, _DRAWS_FOR_FORMS - start))
            squares += np.sum((rows @ draws) ** 2, axis=1)
        return squares / _DRAWS_FOR_FORMS


class Iterated(_Sampled):
    """For a Laplacian, by the solvers of `recover`."""

    def __init__(self, workspace: Workspace, gamma: float) -> None:
        super().__init__(workspace.problem, gamma, workspace.ledger)
        self._workspace = workspace

    def smooth(self, means: Floats, *, rough: bool = False) -> Floats:
        problem, workspace = self.problem, self._workspace
        levels = [problem.label_means(column) for column in means.T]
        centred = means.T - np.array(levels)[:, problem.label_component]
        scales = np.abs(centred).max(axis=1, keepdims=True) + np.finfo(float).tiny
        if rough:
            fits = [workspace.rough_fit(y, self.gamma, _ROUGH) for y in centred / scales]
        else:
            fits = workspace.fit_many(list(centred / scales), self.gamma)
        parts = zip(fits, scales, levels, strict=True)
        return np.column_stack([x * scale + problem.spread(level) for x, scale, level in parts])

    def solve(self, columns: Floats) -> Floats:
        sides = list(np.ascontiguousarray(columns.T))
        return np.column_stack(self._workspace.approximate_many(sides, self.gamma, _ROUGH))

    @cached_property
    def variances(self) -> Variances:
        return sampled_variances(self._workspace, self.gamma)


class IteratedStiff(_Sampled):
    """For any other penalty. As with a factor, errors are estimated by iterative refinement."""

    def __init__(self, problem: Problem, gamma: float, solver: Solver) -> None:
        super().__init__(problem, gamma, solver.ledger)
        membrane = solver.workspace(replace(problem, penalty=problem.penalty.membrane()))
        self._system = StiffSystem(problem, gamma, membrane, solver.named or SOLVERS.get("jacobi"))
        self._tolerance = solver.tolerance

    def smooth(self, means: Floats, *, rough: bool = False) -> Floats:
        fields = self._system.fit(np.ascontiguousarray(means.T), _ROUGH_FIT if rough else _ROUGH).T
        return fields if rough else self._refined(means, fields, self._tolerance)

    def solve(self, columns: Floats) -> Floats:
        return self._system.solve(np.ascontiguousarray(columns.T), _ROUGH).T

    @cached_property
    def variances(self) -> Variances:
        draw = partial(self._system.draw, error=_DRAW_ERROR)
        return variances_of_draws(self.problem, self.gamma, draw, _TOGETHER)


def _spoilt() -> ConvergenceError:
    return ConvergenceError(
        "Rounding has spoilt the solve. Lower the stiffness, or narrow the range of the "
        "edge weights or of the noise scales."
    )


class StiffSystem:
    """Conjugate gradients on rows, for A = L + αLM⁻¹L + γP, with no factor and no L².

    The preconditioner is a loose solve with a membrane that is at least as firm, B = L′ + γP. With
    the degrees as masses L′ = (1 + 2α)L, and so A ≤ B ≤ (1 + 2α)A on any graph. The steps then grow
    no faster than √α, or than the distance between the labels if that is less. Each solve stops on
    an estimate of its error in the A-norm.

    Args:
        problem: With the stiff penalty.
        membrane: The same labels, with L′.
        limits: On the steps and the time of one solve.
    """

    def __init__(
        self, problem: Problem, gamma: float, membrane: Workspace, limits: LinearSolver
    ) -> None:
        self._gamma, self._limits = gamma, limits
        self._problem, self._fidelity, self._membrane = problem, gamma * problem.precision, membrane

    def solve(self, sides: Floats, factor: float) -> Floats:
        """A⁻¹ times each row, with an error of about `factor` of it."""
        sizes = np.abs(sides).max(axis=1)
        return self._solved(sides, sizes, lambda gained, count: factor**2 * gained)

    def fit(self, labels: Floats, factor: float) -> Floats:
        """The least of xᵀKx + γ‖x − y‖² for each row y, missed by about `factor`² of its value.

        That value may be a millionth of the one at any start, so it is followed as it falls.
        """
        start, residuals = self._start(labels)
        misfit = (labels - start[:, self._problem.labeled]) ** 2 @ self._fidelity
        values = np.array([self._problem.penalty.energy(x) for x in start]) + misfit

        def allowed(gained: float, count: int) -> float:
            return factor**2 * max(count - gained, ROUNDING * count)

        return start + self._solved(residuals, np.sqrt(np.abs(values)), allowed)

    def draw(self, noise: Floats, forces: Floats, error: float) -> Floats:
        """A⁻¹(γP·noise + forces). No sum of its entries errs by over `error` of its deviation."""
        start, residuals = self._start(noise)
        sizes = np.ones(len(noise))
        return start + self._solved(residuals + forces, sizes, lambda _, count: count * error**2)

    def _start(self, labels: Floats) -> tuple[Floats, Floats]:
        """Fields that have the right levels and follow firm labels, and their residuals."""
        problem = self._problem
        start = np.array([problem.label_means(y)[problem.component] for y in labels])
        pull = self._fidelity / (self._fidelity + problem.degree[problem.labeled])
        start[:, problem.labeled] += pull * (labels - start[:, problem.labeled])
        residuals = -np.array([problem.penalty.product(x) for x in start])
        residuals[:, problem.labeled] += self._fidelity * (labels - start[:, problem.labeled])
        return start, residuals

    def _solved(
        self, sides: Floats, sizes: Floats, allowed: Callable[[float, int], float]
    ) -> Floats:
        """A few rows at a time, each over its size, are iterated as one long vector.

        `allowed` gives their squared error, from the energy gained so far and their number.
        """
        solved, wanted = np.zeros(sides.shape), np.flatnonzero(sizes > 0)
        for first in range(0, len(wanted), _TOGETHER):
            rows = wanted[first : first + _TOGETHER]
            rhs, gained = (sides[rows] / sizes[rows, None]).ravel(), 0.0
            iteration = Iteration(self._product, self._precondition, rhs, self._limits)
            while iteration.step():
                gained += iteration.gains[-1]
                if iteration.error_left() <= allowed(gained, len(rows)):
                    break
            if iteration.negative is not None:
                raise ConvergenceError(
                    "Rounding has spoilt the iteration. Lower " + Option("stiffness") + "."
                )
            solved[rows] = iteration.x.reshape(len(rows), -1) * sizes[rows, None]
        return solved

    def _product(self, joined: Floats) -> Floats:
        problem, rows = self._problem, joined.reshape(-1, self._problem.size)
        images = np.array([problem.penalty.product(x) for x in rows])
        images[:, problem.labeled] += self._fidelity * rows[:, problem.labeled]
        return images.ravel()

    def _precondition(self, joined: Floats) -> Floats:
        rows = list(joined.reshape(-1, self._problem.size))
        return np.concatenate(self._membrane.approximate_many(rows, self._gamma, _LOOSE))
