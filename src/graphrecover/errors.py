"""What can go wrong. Every message names the cause and the remedy."""

import sys
import warnings


class GraphRecoverError(Exception):
    """The base of every error that graphrecover raises on purpose."""


class InputError(GraphRecoverError, ValueError):
    """An argument or a file cannot be used as it is."""


class InconsistentBudgetsError(InputError):
    """No signal fits both the labels and the budgets."""


class ConvergenceError(GraphRecoverError):
    """A solver did not reach an answer that passes our own checks."""


class BackendError(GraphRecoverError):
    """A backend is missing, unlicensed, broken, or unfit for a problem of this size."""


class GraphRecoverWarning(UserWarning):
    """The answer stands, but something about it should be known."""


def warn(message: str) -> None:
    """Issue a `GraphRecoverWarning` that points at the user's line."""
    frame, level = sys._getframe(), 1
    ours = ("graphrecover.", "contextlib")  # the latter wraps the public functions
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GraphRecoverWarning, stacklevel=level)
