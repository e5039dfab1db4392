"""SciPy's sparse LU factorization."""

from dataclasses import dataclass

import scipy.sparse as sp

from graphrecover.interfaces import LinearSolver, Preconditioner


@dataclass(frozen=True, kw_only=True)
class SuperLU(LinearSolver):
    """A factorization that is always installed (Demmel, Eisenstat, Gilbert, Li and Liu, 1999)."""

    name = "superlu"

    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        from scipy.sparse.linalg import splu

        # A symmetric order without pivoting halves the fill; narrow panels suit so sparse a factor.
        factor = splu(
            matrix.T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=2,
            options={"SymmetricMode": True},
        )
        return Preconditioner(factor.solve, exact=True)
