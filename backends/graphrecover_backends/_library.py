"""Importing a backend's library, or saying how to get it."""

from importlib import import_module
from typing import Any

from graphrecover.errors import BackendError


def library(module: str, remedy: str) -> Any:
    """The imported module; a `BackendError` with `remedy` if it is absent or will not load."""
    try:
        return import_module(module)
    except ImportError as error:
        state = "is not installed" if isinstance(error, ModuleNotFoundError) else "does not load"
        raise BackendError(f"{module} {state} ({error}). {remedy}") from error
