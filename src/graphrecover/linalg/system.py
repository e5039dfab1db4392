"""Unproved solves with A(γ) = L + γP, for weights that need no groups.

Any vector is a *level* on each component plus a *variation* whose P-weighted mean is zero there.
The two parts are A-orthogonal at every γ, the level is solved for outright, and the variation
stays well conditioned as γ → 0. This is deflation (Nicolaides, 1987).
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from graphrecover.arrays import Floats, sums
from graphrecover.errors import ConvergenceError
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Accuracy, Goal, run
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.matrices import Matrices, checked
from graphrecover.linalg.pcg import Iteration, Operator
from graphrecover.linalg.setups import SetUps
from graphrecover.linalg.shift import Shift
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.verify.products import Vector

# Accuracy: beyond this ratio of weights, Dx − Wx loses too many digits for a search.
_PLAIN_PRODUCT_SPREAD = 1e3
# Speed: from this share of labelled nodes, a product is quicker with γP inside the matrix.
_MANY_LABELS = 1 / 25
# Speed: deflating each step is cheap beside a product with this few labels, or rows this long.
_FEW_LABELS, _LONG_ROWS = 1 / 10, 8
# Speed: a level is slow to converge once a component's edges outweigh its labels' fidelity this
# much.
_LOOSE_LEVEL = 50
# Speed: below this γ, over `Problem.unit`, a solve without deflation is a poor start.
_LEAST_UNDEFLATED = 1e-6
# Speed: a native solve this loose is the preconditioner of an iteration on another matrix.
_INNER_FACTOR = 0.1
_LEAST_SHIFTED = 1e-3  # of `Problem.unit`; below it, CG on B needs the constants deflated


class NodalSystem:
    """Works on the values at the nodes, with the components' constants deflated."""

    def __init__(
        self, problem: Problem, solver: LinearSolver | None, solves: float, ledger: Ledger
    ) -> None:
        self.problem, self._ledger = problem, ledger
        self._matrices = Matrices(problem)
        self.set_ups = SetUps(problem, self._matrices.fresh, solver, solves, ledger)

    def flux(self, z: Floats) -> Floats:
        """Lz, with none of the rounding of a large level."""
        flows, (lightest, heaviest) = self.problem.coordinates.flows, self.problem.weight_range
        if flows.is_compiled or heaviest > _PLAIN_PRODUCT_SPREAD * lightest:
            return flows.net(z)
        return self.problem.penalty.product(self.split(z).z)

    def source(self, gamma: float) -> Floats:
        """A positive b for which A⁻¹b is of one size everywhere: the diagonal of A."""
        return self.problem.diagonal(gamma)

    def guess(self, labels: Floats, gamma: float) -> Floats:
        """A start for f(γ) that is right at the labelled nodes as γ → ∞."""
        problem, fidelity = self.problem, gamma * self.problem.precision
        self.is_fused(gamma)  # solves will follow, and the engine has the quickest products
        x = np.zeros(problem.size)
        x[problem.labeled] = labels * fidelity / (fidelity + problem.degree[problem.labeled])
        return self.split(x).z

    def solve(self, rhs: Floats, gamma: float, goal: Goal) -> Vector:
        """About A(γ)⁻¹·rhs."""
        levels, rest = self._level_part(rhs, gamma)

        def attempt() -> Floats:
            if fused := self.set_ups.fused(gamma):
                return fused.solve(rest, gamma, goal)
            multiply, limits = self._multiplier(gamma), self.set_ups.solver(gamma)
            iteration = Iteration(multiply, self._preconditioner(gamma), rest, limits)
            run(iteration, goal)
            return iteration.x

        return Vector(self.set_ups.with_fallback(attempt), levels)

    def solve_many(self, sides: list[Floats], gamma: float, goal: Goal) -> list[Vector]:
        """`solve` for several right-hand sides."""

        def attempt() -> list[Vector]:
            fused = self.set_ups.fused(gamma)
            if fused is None:
                return [self.solve(rhs, gamma, goal) for rhs in sides]
            levels, rests = zip(*(self._level_part(rhs, gamma) for rhs in sides), strict=True)
            return list(map(Vector, fused.solve_many(list(rests), gamma, goal), levels))

        return self.set_ups.with_fallback(attempt)

    def correction(self, residual: Floats, gamma: float, factor: float) -> Vector:
        """A direction for a subspace: one use of a factorization, or else a loose solve."""
        if self._is_exact(gamma):
            levels, rest = self._level_part(residual, gamma)
            x = self._preconditioner(gamma)(rest)
            if np.isfinite(x.sum()):
                return Vector(x, levels)
        return self.solve(residual, gamma, factor)

    def starts(self, labels: list[Floats], gamma: float, goal: Callable[[], Goal]) -> list[Floats]:
        """A start for each f(γ). A factorization or the native engine takes several in one pass."""
        problem = self.problem
        if self.is_fused(gamma):
            guesses = [self.guess(y, gamma) for y in labels]
            sides = [self._residual(y, gamma, x) for y, x in zip(labels, guesses, strict=True)]
            steps = self.solve_many(sides, gamma, goal())
            return [x + step.z for x, step in zip(guesses, steps, strict=True)]
        if gamma > _LEAST_UNDEFLATED * problem.unit and self._is_exact(gamma):
            prepared = self.set_ups.near(gamma)
            rhs = np.zeros((problem.size, len(labels)), order="F")
            rhs[problem.labeled] = (gamma * problem.precision * np.array(labels)).T
            solved = np.ascontiguousarray(prepared.apply(rhs).T, dtype=np.float64)
            self._ledger.iterations += len(labels)
            if solved.shape == rhs.T.shape and np.isfinite(solved.sum()):
                return list(solved)
        return [self.guess(y, gamma) for y in labels]

    def solve_shifted(
        self, rhs: Floats, gamma: float, shift: Shift, accuracy: Accuracy
    ) -> Vector | Floats:
        """About B⁻¹·rhs for B = A − QᵀQ/ceiling; or a z that shows B not to be definite."""
        fused, multiply = self.set_ups.fused(gamma), self._multiplier(gamma)
        inner, deflates = self._preconditioner(gamma), fused is not None or self._deflates(gamma)
        # On a Ritz vector B is nearly singular; this is what B⁻¹ has there beyond A⁻¹.
        boost = shift.ritz_values / (shift.ceiling - shift.ritz_values)

        def precondition(residual: Floats) -> Floats:
            if deflates:
                levels, rest = self._level_part(residual, gamma)
                z = inner(rest)
                z += self.problem.spread(levels)
            else:
                z = inner(residual)
            z += (boost * (shift.ritz_vectors @ residual)) @ shift.ritz_vectors
            return z

        def product(x: Floats) -> Floats:
            image = shift.quantity.gram(x)
            image *= -1 / shift.ceiling
            image += multiply(x)
            return image

        if self.takes_shifts(gamma, shift.quantity):
            # Once the Ritz vectors' part is solved for, plain CG seldom has to notice them again.
            x = ((1 + boost) * (shift.ritz_vectors @ rhs)) @ shift.ritz_vectors
            step, is_met = self.short_cut(rhs - product(x), gamma, shift, accuracy)
            if is_met:
                return self.split(x + step)
        iteration = Iteration(product, precondition, rhs, self.set_ups.solver(gamma))
        run(iteration, accuracy)
        return self.split(iteration.x) if iteration.negative is None else iteration.negative

    def is_fused(self, gamma: float) -> bool:
        """Whether the native engine is the solver."""
        return self.set_ups.with_fallback(lambda: self.set_ups.fused(gamma)) is not None

    def takes_shifts(self, gamma: float, quantity: Quantity) -> bool:
        """Whether the native engine can iterate on B itself, which it does without deflation."""
        fused = self.set_ups.with_fallback(lambda: self.set_ups.fused(gamma))
        is_held = gamma > _LEAST_SHIFTED * self.problem.unit
        return fused is not None and fused.takes_shifts and quantity.is_diagonal and is_held

    def short_cut(self, rhs: Floats, gamma: float, shift: Shift, goal: Goal) -> tuple[Floats, bool]:
        """Where it `takes_shifts`: an attempt on B⁻¹·rhs, and whether that met its goal."""
        fused, taken = self.set_ups.fused(gamma), shift.quantity.squares / shift.ceiling
        if fused is not None and np.all(taken < self.problem.diagonal(gamma)):
            with suppress(ConvergenceError):  # B may be indefinite, which is no fault of the solver
                return fused.solve_shifted(rhs, gamma, taken, goal)
        return np.zeros(len(rhs)), False

    def split(self, x: Floats) -> Vector:
        """x as its variation and its levels."""
        levels = self.problem.label_means(x[self.problem.labeled])
        return Vector(x - self.problem.spread(levels), levels)

    def _is_exact(self, gamma: float) -> bool:
        set_ups = self.set_ups
        return set_ups.with_fallback(lambda: not set_ups.fused(gamma) and set_ups.near(gamma).exact)

    def _residual(self, labels: Floats, gamma: float, x: Floats) -> Floats:
        problem, residual = self.problem, -self.flux(x)
        residual[problem.labeled] += gamma * problem.precision * (labels - x[problem.labeled])
        return residual

    def _level_part(self, rhs: Floats, gamma: float) -> tuple[Floats, Floats]:
        """The levels of A(γ)⁻¹·rhs, and the right-hand side that is left for its variation."""
        problem = self.problem
        share = sums(problem.component, rhs, problem.n_components) / problem.mass
        rest = rhs.copy()
        rest[problem.labeled] -= problem.precision * share[problem.label_component]
        return share / gamma, rest

    def _multiplier(self, gamma: float) -> Operator:
        """The quick product with A(γ), good until this is called for another γ."""
        problem, labeled = self.problem, self.problem.labeled
        is_fused = self.set_ups.fused(gamma) is not None
        if len(labeled) > _MANY_LABELS * problem.size and not (is_fused or self._is_exact(gamma)):
            matrix = self._matrices.working(gamma)
            return lambda x: matrix @ x
        fidelity = gamma * problem.precision

        def multiply(x: Floats) -> Floats:
            image = self.flux(x) if is_fused else problem.penalty.product(x)
            image[labeled] += fidelity * x[labeled]
            return image

        return multiply

    def _preconditioner(self, gamma: float) -> Operator:
        """The backend's approximate inverse, for residuals that sum to zero on each component."""
        if fused := self.set_ups.fused(gamma):
            return lambda residual: fused.solve(residual, gamma, _INNER_FACTOR)
        apply, problem = checked(self.set_ups.near(gamma).apply, self._ledger), self.problem
        if not self._deflates(gamma):
            return apply

        def precondition(residual: Floats) -> Floats:
            z = apply(residual)
            z -= problem.spread(problem.label_means(z[problem.labeled]))
            return z

        return precondition

    def _deflates(self, gamma: float) -> bool:
        """Whether to deflate each step: where that is cheap, or a level is loosely held."""
        problem = self.problem
        return (
            len(problem.labeled) < _FEW_LABELS * problem.size
            or problem.laplacian.nnz > _LONG_ROWS * problem.size
            or bool(np.any(problem.volume > _LOOSE_LEVEL * gamma * problem.mass))
        )
