"""qdldl's simplicial LDLᵀ factorization, for installs without the compiled kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover.errors import not_positive_definite
from graphrecover.interfaces import Factor, LinearSolver, Preconditioner
from graphrecover_backends._library import Floats, library, log_of_pivots
from graphrecover_backends._selected_inversion import inverse_diagonal


def _qdldl() -> Any:
    return library("qdldl", "Run `pip install qdldl`.")


@dataclass(frozen=True, kw_only=True)
class Qdldl(LinearSolver):
    """The factorization of OSQP (Stellato, Banjac, Goulart, Bemporad and Boyd, 2020)."""

    name = "qdldl"

    def check_available(self) -> None:
        _qdldl()

    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        return Preconditioner(_Ldl(matrix).solve, exact=True)

    def factorizer(self, pattern: sp.csr_array) -> Callable[[sp.csr_array], Factor]:
        return _Ldl


class _Ldl(Factor):
    def __init__(self, matrix: sp.csr_array) -> None:
        try:
            self._factor = _qdldl().Solver(sp.csc_matrix(matrix.sorted_indices().T))
        except RuntimeError:
            raise not_positive_definite() from None

    def solve(self, rhs: Floats) -> Floats:
        columns = np.ascontiguousarray(rhs.T).reshape(-1, len(rhs))
        return np.array([self._factor.solve(column) for column in columns]).T.reshape(rhs.shape)

    def log_determinant(self) -> float:
        return log_of_pivots(self._factor.factors()[1])

    def inverse_diagonal(self) -> Floats:
        lower, pivots, order = self._factor.factors()
        log_of_pivots(pivots)
        diagonal = np.empty(len(pivots))
        diagonal[order] = inverse_diagonal(lower, pivots)
        return diagonal
