"""The settings of the built-in backends. Each imports its library on first use."""

from graphrecover_backends._amg import Amg
from graphrecover_backends._approx_cholesky import ApproxCholesky
from graphrecover_backends._cholesky import Cholesky
from graphrecover_backends._cholmod import Cholmod
from graphrecover_backends._clarabel import Clarabel
from graphrecover_backends._jacobi import Jacobi
from graphrecover_backends._mosek import Mosek
from graphrecover_backends._native import Native
from graphrecover_backends._scs import Scs
from graphrecover_backends._superlu import SuperLU

__all__ = [
    "Amg",
    "ApproxCholesky",
    "Cholesky",
    "Cholmod",
    "Clarabel",
    "Jacobi",
    "Mosek",
    "Native",
    "Scs",
    "SuperLU",
]
