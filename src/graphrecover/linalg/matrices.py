"""What passes to and from a backend: A(γ) = L + γP written out, and its approximate inverse."""

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.errors import BackendError
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.pcg import Operator
from graphrecover.model.problem import Problem


class Matrices:
    """L with something added to the diagonal at the labelled nodes, without a sparse sum."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._gamma = problem, -1.0

    def fresh(self, fidelity: Floats) -> sp.csr_array:
        pattern, diagonal = self._pattern
        matrix = pattern.copy()
        matrix.data[diagonal] = self._problem.degree[self._problem.labeled] + fidelity
        matrix.has_canonical_format = True
        return matrix

    def working(self, gamma: float) -> sp.csr_array:
        """A(γ), in storage that the next γ will reuse."""
        problem = self._problem
        if gamma != self._gamma:
            fidelity, self._gamma = gamma * problem.precision, gamma
            self._working.data[self._pattern[1]] = problem.degree[problem.labeled] + fidelity
        return self._working

    @cached_property
    def _working(self) -> sp.csr_array:
        pattern = self._pattern[0]
        return sp.csr_array((pattern.data.copy(), pattern.indices, pattern.indptr), pattern.shape)

    @cached_property
    def _pattern(self) -> tuple[sp.csr_array, np.ndarray]:
        """L with every diagonal entry stored, and the places of those at the labelled nodes."""
        matrix, isolated = self._problem.laplacian, self._problem.degree == 0
        if isolated.any():  # these are all labelled, so their entries will be overwritten
            matrix = sp.csr_array(matrix + sp.diags_array(isolated.astype(np.float64)))
        matrix.sum_duplicates()
        return matrix, np.flatnonzero(matrix.data > 0)[self._problem.labeled]


def checked(apply: Operator, ledger: Ledger) -> Operator:
    """A backend's `apply`, counted, and giving a vector that is ours to change."""

    def precondition(residual: Floats) -> Floats:
        ledger.iterations += 1
        z = np.ascontiguousarray(apply(residual), dtype=np.float64)
        if z.shape != residual.shape:
            raise BackendError(
                f"The solver returned shape {z.shape} for a vector of {len(residual):,} entries. "
                "Correct it, or choose another solver."
            )
        return z.copy() if z is residual or not z.flags.writeable else z

    return precondition
