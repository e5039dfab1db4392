"""Optimal recovery of signals on large graphs, with proved error bounds."""

from graphrecover.errors import (
    BackendError,
    ConvergenceError,
    GraphRecoverError,
    GraphRecoverWarning,
    InconsistentBudgetsError,
    InputError,
)
from graphrecover.io import read_graph, read_labels
from graphrecover.model.graph import Graph

__all__ = [
    "BackendError",
    "ConvergenceError",
    "Graph",
    "GraphRecoverError",
    "GraphRecoverWarning",
    "InconsistentBudgetsError",
    "InputError",
    "read_graph",
    "read_labels",
]
