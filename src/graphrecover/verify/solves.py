"""The error that a residual leaves, whatever solver left it.

A small residual is not a small error. But if A is an M-matrix, A⁻¹ has no negative entry, and any
v > 0 with Av > 0 gives two bounds (Berman and Plemmons, 1994, chapter 6):

    |A⁻¹ρ| ≤ v · max |ρ| / Av            ρᵀA⁻¹ρ ≤ Σ ρ² v / Av
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.model.problem import Problem
from graphrecover.verify import products
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import SHORT_FORMULA, UNDERFLOW, Enclosure


@dataclass(frozen=True)
class Supersolution:
    """A proved v > 0 with A(γ)v > 0, which also serves every larger γ.

    Attributes:
        tolerated: Av over the largest v in the component. This residual moves no node by over 1.
        conductance: Av / v. As a diagonal matrix, it is no larger than A.
    """

    problem: Problem
    gamma: float
    tolerated: Floats
    conductance: Floats

    def largest_error(self, residual: Floats) -> float:
        """A bound on |A⁻¹ρ| at every node, for |ρ| ≤ `residual`."""
        return float(np.max(residual / self.tolerated)) * (1 + SHORT_FORMULA)

    def energy_error(self, residual: Floats) -> float:
        """A bound on ρᵀA⁻¹ρ, for |ρ| ≤ `residual`."""
        total = float((residual / self.conductance) @ residual)
        return products.widened(self.problem, total, total).high


@dataclass(frozen=True)
class Inverse:
    """Access to A(γ)⁻¹.

    Attributes:
        propose: Takes b and an allowance for ρᵀA⁻¹ρ, and returns any vector; ideally one near A⁻¹b.
    """

    gamma: float
    supersolution: Supersolution
    propose: Callable[[Floats, float], Vector]

    def __post_init__(self) -> None:
        if not self.gamma >= self.supersolution.gamma:
            raise ValueError("A supersolution says nothing about a smaller γ.")

    def residual(self, b: Enclosure, x: Vector) -> Enclosure:
        return b.plus(products.gradient(self.supersolution.problem, self.gamma, x), -1.0)

    def norm(self, b: Enclosure, allowance: float) -> float:
        """An upper bound on √(bᵀA⁻¹b), which is at most √(xᵀAx) + √(ρᵀA⁻¹ρ) for any x."""
        problem, outright = self.supersolution.problem, self.supersolution.energy_error(b.magnitude)
        if outright <= allowance:
            return math.sqrt(outright) * (1 + SHORT_FORMULA)
        x = self.propose(b.value, allowance)
        form = products.energy(problem, x.z).high + self.gamma * products.misfit(problem, x, 0).high
        rest = self.supersolution.energy_error(self.residual(b, x).magnitude)
        return (math.sqrt(form) + math.sqrt(rest)) * (1 + SHORT_FORMULA)


def require_m_matrix(problem: Problem) -> None:
    """Refuse a penalty for which a positive vector proves nothing."""
    if not problem.penalty.is_m_matrix:
        raise TypeError(f"This proof needs an M-matrix; {type(problem.penalty).__name__} is none.")


def supersolution(problem: Problem, gamma: float, v: Vector) -> Supersolution | None:
    """The bounds that v gives, or None unless A(γ)v > 0 beyond doubt.

    That makes v positive too, since A⁻¹ has no negative entry.
    """
    require_m_matrix(problem)
    product = products.gradient(problem, gamma, v)
    least = (product.value - product.radius) * (1 - SHORT_FORMULA)
    most = products.at_nodes(problem, v).magnitude
    tolerated = least / problem.spread(problem.largest(most)) - UNDERFLOW
    if not tolerated.min() > 0:
        return None
    return Supersolution(problem, gamma, tolerated, least / most - UNDERFLOW)
