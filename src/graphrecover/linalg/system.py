"""Unproved solves with A(γ) = L + γP, for weights that need no groups.

Any vector is a *level* on each component plus a *variation* whose P-weighted mean is zero there.
The two parts are A-orthogonal at every γ, the level is solved for outright, and the variation
stays well conditioned as γ → 0. This is deflation (Nicolaides, 1987).
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from graphrecover.arrays import Floats, sums
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Accuracy, Goal
from graphrecover.linalg.fused import Attempt, Fused
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.pcg import Iteration, Operator, checked
from graphrecover.linalg.setups import SetUps
from graphrecover.linalg.shift import Shift
from graphrecover.model.problem import Problem
from graphrecover.verify.products import Vector

# Accuracy: beyond this ratio of weights, Dx − Wx loses too many digits for a search.
_PLAIN_PRODUCT_SPREAD = 1e3
# Speed: below this γ, over `Problem.unit`, a solve without deflation is a poor start.
_LEAST_UNDEFLATED = 1e-6

_Result = TypeVar("_Result")


class Preconditioned(NamedTuple):
    """Our CG, for a solver with no engine. Right-hand sides sum to 0 on each component."""

    problem: Problem
    set_ups: SetUps
    ledger: Ledger

    def solve(self, sides: list[Floats], gamma: float, goal: Goal) -> list[Floats]:
        """The variation of each solution."""
        problem, precondition, solutions = self.problem, self.preconditioner(gamma), []
        fidelity = gamma * problem.precision

        def multiply(x: Floats) -> Floats:
            image = problem.penalty.product(x)
            image[problem.labeled] += fidelity * x[problem.labeled]
            return image

        for rhs in sides:
            iteration = Iteration(multiply, precondition, rhs, self.set_ups.solver(gamma))
            iteration.run(goal)
            solutions.append(iteration.x)
        return solutions

    def preconditioner(self, gamma: float) -> Operator:
        """A quick and rough `solve`."""
        apply = checked(self.set_ups.near(gamma).apply, self.ledger)
        return lambda residual: self.problem.centre(apply(residual))

    def shifted(self, gamma: float, shift: Callable[[], Floats]) -> Attempt | None:
        """Attempts on A(γ) − diag(shift()), for any right-hand side, if the solver makes them."""
        return None


Solves = Preconditioned | Fused


class NodalSystem:
    """Works on the values at the nodes, with the components' constants deflated."""

    def __init__(
        self, problem: Problem, solver: LinearSolver | None, solves: float, ledger: Ledger
    ) -> None:
        self.problem, self._ledger = problem, ledger
        self.set_ups = SetUps(problem, solver, solves, ledger)

    def flux(self, z: Floats) -> Floats:
        """Lz, with none of the rounding of a large level."""
        flows, (lightest, heaviest) = self.problem.coordinates.flows, self.problem.weight_range
        if flows.is_compiled or heaviest > _PLAIN_PRODUCT_SPREAD * lightest:
            return flows.net(z)
        return self.problem.penalty.product(self.problem.centre(z.copy()))

    def source(self, gamma: float) -> Floats:
        """A positive b for which A⁻¹b is of one size everywhere: the diagonal of A."""
        return self.problem.diagonal(gamma)

    def guess(self, labels: Floats, gamma: float) -> Floats:
        """A start for f(γ) that is right at the labelled nodes as γ → ∞."""
        problem, fidelity = self.problem, gamma * self.problem.precision
        self._with_solves(gamma, id)  # solves will follow, and an engine has the quickest products
        x = np.zeros(problem.size)
        x[problem.labeled] = labels * fidelity / (fidelity + problem.degree[problem.labeled])
        return problem.centre(x)

    def solve(self, rhs: Floats, gamma: float, goal: Goal) -> Vector:
        """About A(γ)⁻¹·rhs."""
        return self.solve_many([rhs], gamma, goal)[0]

    def solve_many(self, sides: list[Floats], gamma: float, goal: Goal) -> list[Vector]:
        """`solve` for several right-hand sides, which may then share their passes."""
        levels, rests = self._level_parts(sides, gamma)
        solved = self._with_solves(gamma, lambda solves: solves.solve(rests, gamma, goal))
        return list(map(Vector, solved, levels))

    def correction(self, residual: Floats, gamma: float, factor: float) -> Vector:
        """One use of a factorization, or else a solve to about `factor`."""
        (levels,), (rest,) = self._level_parts([residual], gamma)
        if (x := self._outright(rest, gamma)) is not None:
            return Vector(self.problem.centre(x), levels)
        (x,) = self._with_solves(gamma, lambda solves: solves.solve([rest], gamma, factor))
        return Vector(x, levels)

    def starts(self, labels: list[Floats], gamma: float, goal: Callable[[], Goal]) -> list[Floats]:
        """A start for each f(γ), which should leave nothing to refine."""
        problem, sides = self.problem, np.zeros((self.problem.size, len(labels)))
        sides[problem.labeled] = (gamma * problem.precision * np.array(labels)).T
        is_firm = gamma > _LEAST_UNDEFLATED * problem.unit
        if is_firm and (found := self._outright(sides, gamma)) is not None:
            return list(found)
        return [x.z for x in self.solve_many(list(sides.T), gamma, goal())]

    def solve_shifted(
        self, rhs: Floats, gamma: float, shift: Shift, accuracy: Accuracy
    ) -> Vector | Floats:
        """About B⁻¹·rhs for B = A − QᵀQ/ceiling; or a z that shows B not to be definite."""
        problem, inner = self.problem, self._solves(gamma).preconditioner(gamma)
        # On a Ritz vector B is nearly singular; this is what B⁻¹ has there beyond A⁻¹.
        boost = shift.ritz_values / (shift.ceiling - shift.ritz_values)

        def precondition(residual: Floats) -> Floats:
            (levels,), (rest,) = self._level_parts([residual], gamma)
            z = inner(rest)
            z += problem.spread(levels)
            z += (boost * (shift.ritz_vectors @ residual)) @ shift.ritz_vectors
            return z

        def product(x: Floats) -> Floats:
            image = shift.quantity.gram(x)
            image *= -1 / shift.ceiling
            image += self.flux(x)
            image[problem.labeled] += gamma * problem.precision * x[problem.labeled]
            return image

        if attempt := self._shifted(gamma, shift):
            # Once the Ritz vectors' part is solved for, plain CG seldom has to notice them again.
            x = ((1 + boost) * (shift.ritz_vectors @ rhs)) @ shift.ritz_vectors
            step, is_met = attempt(rhs - product(x), accuracy)
            if is_met:
                return self._split(x + step)
        iteration = Iteration(product, precondition, rhs, self.set_ups.solver(gamma))
        iteration.run(accuracy)
        return self._split(iteration.x) if iteration.negative is None else iteration.negative

    def short_cut(
        self, rhs: Floats, gamma: float, shift: Shift, goal: Goal
    ) -> tuple[Floats, bool] | None:
        """An attempt on B⁻¹·rhs and whether it met its goal, if the solver can iterate on B."""

        def work() -> tuple[Floats, bool] | None:
            attempt = self._shifted(gamma, shift)
            return attempt(rhs, goal) if attempt else None

        return self.set_ups.with_fallback(work)

    def _split(self, x: Floats) -> Vector:
        """x as its variation and its levels."""
        levels = self.problem.label_means(x[self.problem.labeled])
        return Vector(x - self.problem.spread(levels), levels)

    def _outright(self, rhs: Floats, gamma: float) -> Floats | None:
        return self.set_ups.with_fallback(lambda: self.set_ups.outright(rhs, gamma))

    def _solves(self, gamma: float) -> Solves:
        return self.set_ups.fused(gamma) or Preconditioned(self.problem, self.set_ups, self._ledger)

    def _with_solves(self, gamma: float, work: Callable[[Solves], _Result]) -> _Result:
        return self.set_ups.with_fallback(lambda: work(self._solves(gamma)))

    def _shifted(self, gamma: float, shift: Shift) -> Attempt | None:
        if not shift.quantity.is_diagonal:
            return None
        return self._solves(gamma).shifted(gamma, lambda: shift.quantity.squares / shift.ceiling)

    def _level_parts(self, sides: list[Floats], gamma: float) -> tuple[list[Floats], list[Floats]]:
        """The levels of each A(γ)⁻¹·rhs, and the right-hand side that is left for its variation."""
        problem, levels, rests = self.problem, [], [rhs.copy() for rhs in sides]
        for rest in rests:
            share = sums(problem.component, rest, problem.n_components) / problem.mass
            rest[problem.labeled] -= problem.precision * share[problem.label_component]
            levels.append(share / gamma)
        return levels, rests
