"""SciPy's sparse LU factorization."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import scipy.sparse as sp

from graphrecover.errors import not_positive_definite
from graphrecover.interfaces import Factor, LinearSolver, Preconditioner
from graphrecover_backends._library import Floats, log_of_pivots


@dataclass(frozen=True, kw_only=True)
class SuperLU(LinearSolver):
    """A factorization that is always installed (Demmel, Eisenstat, Gilbert, Li and Liu, 1999).

    Args:
        tolerance: The largest error allowed at any node, as a share of the labels' range.
        max_iterations: The most conjugate-gradient steps in one solve.
        time_limit: The most seconds in one solve, its set-up apart.

    Example:
        >>> import graphrecover as gr
        >>> from graphrecover_backends import SuperLU
        >>> solver = SuperLU(tolerance=1e-9)
        >>> gr.recover(gr.Graph.from_grid(3), {0: 1, 2: 3}, tau=1, solver=solver).values.round(6)
        array([1., 2., 3.])
    """

    name = "superlu"

    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        return Preconditioner(_Lu(matrix).solve, exact=True)

    def factorizer(self, pattern: sp.csr_array) -> Callable[[sp.csr_array], Factor]:
        return _Lu


class _Lu(Factor):
    def __init__(self, matrix: sp.csr_array) -> None:
        from scipy.sparse.linalg import splu

        # A symmetric order without pivoting halves the fill; narrow panels suit so sparse a factor.
        try:
            self._factor = splu(
                matrix.T.copy(),  # which it sorts
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                relax=1,
                panel_size=2,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            if "singular" in str(error):
                raise not_positive_definite() from None
            raise MemoryError from error

    def solve(self, rhs: Floats) -> Any:
        return self._factor.solve(rhs)

    def log_determinant(self) -> float:
        return log_of_pivots(self._factor.U.diagonal())
