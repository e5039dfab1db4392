"""The error of many fits at one γ, each by a single product with the Laplacian.

`products.gradient` bounds a product's rounding by the flows that it finds. Here it is bounded once,
for all vectors of a given size, so little is left to do for each.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.verify.rounding import SHORT_FORMULA, TERM_OPERATIONS, UNDERFLOW
from graphrecover.verify.solves import Inverse, Supersolution


class Verdict(NamedTuple):
    """A bound on the error at every node, and the computed residual's Euclidean norm."""

    error: float
    residual: float


@dataclass(frozen=True)
class FitCheck:
    """The proof for one problem, whose coordinates are the values at its nodes.

    Attributes:
        fidelity: γP, at the labelled nodes.
        rounding: The error that a residual's rounding may hide, if no entry of x or y is over 1.
    """

    gamma: float
    bounds: Supersolution
    fidelity: Floats
    rounding: float

    @classmethod
    def of(cls, inverse: Inverse) -> Self:
        bounds, problem = inverse.supersolution, inverse.supersolution.problem
        gross = 2 * problem.diagonal(inverse.gamma)  # no difference is over 2
        terms = np.diff(problem.laplacian.indptr) + float(TERM_OPERATIONS)
        rounding = bounds.largest_error(terms * (ROUNDING * gross + UNDERFLOW))
        return cls(inverse.gamma, bounds, inverse.gamma * problem.precision, rounding)

    def __call__(self, x: Floats, labels: Floats) -> Verdict:
        """How far x is from f(γ) for these labels.

        f(γ) is an average of the labels, so x is within the error of their size. That puts the
        error on both sides of error ≤ shown + rounding·(size + error).
        """
        problem = self.bounds.problem
        residual = problem.penalty.flows.net(x)
        residual[problem.labeled] += self.fidelity * (x[problem.labeled] - labels)
        norm = float(residual.dot(residual)) ** 0.5
        shown = self.bounds.largest_error(np.abs(residual, out=residual))
        hidden = self.rounding * max(1.0, float(np.abs(labels).max()))
        error = (shown + hidden) / (1 - self.rounding) if self.rounding < 1 else np.inf
        return Verdict(error * (1 + SHORT_FORMULA), norm)
