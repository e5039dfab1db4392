"""What the wrappers of libraries share."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphrecover.errors import BackendError, not_positive_definite

Floats = NDArray[np.float64]


def library(module: str, remedy: str) -> Any:
    """The imported module; a `BackendError` with `remedy` if it is absent or will not load."""
    try:
        return import_module(module)
    except ImportError as error:
        state = "is not installed" if isinstance(error, ModuleNotFoundError) else "does not load"
        raise BackendError(f"{module} {state} ({error}). {remedy}") from error


def log_of_pivots(pivots: Floats) -> float:
    """The log-determinant from an LDLᵀ or LU factorization, which accept an indefinite matrix."""
    if not np.all((pivots > 0) & np.isfinite(pivots)):
        raise not_positive_definite()
    return float(np.log(pivots).sum())
