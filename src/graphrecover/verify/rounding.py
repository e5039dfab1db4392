"""The constants on which soundness rests. None of them is tuned.

A sum of n terms, in any order, errs by at most n·ROUNDING/2 times the sum of their magnitudes, and
a product by ROUNDING/2 of itself or by underflow (Higham, 2002, sections 2.2 and 4.2). Each
allowance counts operations in whole ROUNDINGs, so it is twice what first-order analysis needs. The
spare half covers the terms of higher order, and the rounding of the allowance itself.
"""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.model.problem import Problem

UNDERFLOW = float(np.finfo(np.float64).smallest_subnormal)  # the most that one product can lose
TERM_OPERATIONS = 4  # the most roundings in one term of any sum here, before it is added
SHORT_FORMULA = 8 * ROUNDING  # for a formula of at most 16 operations in which nothing cancels


class Enclosure(NamedTuple):
    """A computed vector, each entry of which is within `radius` of the exact one."""

    value: Floats
    radius: Floats

    @property
    def magnitude(self) -> Floats:
        """A bound on the exact entries' absolute values."""
        magnitude = np.abs(self.value)
        magnitude += self.radius
        return magnitude

    def plus(self, other: "Enclosure", factor: float = 1.0) -> "Enclosure":
        """This plus `factor` times `other`, where `factor` may itself have been rounded once."""
        term = factor * other.value
        value = self.value + term
        radius = self.radius + abs(factor) * other.radius
        radius += ROUNDING * (np.abs(value) + 2 * np.abs(term)) + UNDERFLOW
        return Enclosure(value, radius)


def exact(value: Floats) -> Enclosure:
    return Enclosure(value, np.zeros(len(value)))


def sum_rounding(problem: Problem) -> float:
    """A bound on the relative error of a sum of like-signed terms over nodes, labels or edges."""
    terms = problem.penalty.matrix.nnz + problem.size + len(problem.weights)
    return ROUNDING * (int(terms) + TERM_OPERATIONS) + SHORT_FORMULA


def norm_above(vector: Floats) -> float:
    """An upper bound on the Euclidean norm."""
    largest = float(np.abs(vector).max(initial=0))
    if not 0 < largest < np.inf:
        return largest
    norm = largest * float(np.linalg.norm(vector / largest))  # whose squares cannot all underflow
    return norm * (1 + ROUNDING * (vector.size + TERM_OPERATIONS))


def sum_above(first: Floats, second: Floats | float) -> Floats:
    """The sum rounded upwards, so that an exact one stays as it is (Knuth's two-sum)."""
    total = first + second
    share = total - first
    lost = (first - (total - share)) + (second - share)  # NaN if the sum is infinite
    np.nextafter(total, np.inf, out=total, where=lost > 0)
    return total
