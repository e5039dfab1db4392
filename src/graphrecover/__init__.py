"""Optimal recovery of signals on large graphs, with proved error bounds."""

import typing as _typing
from importlib import import_module as _import_module

from graphrecover import interfaces
from graphrecover.errors import (
    BackendError,
    ConvergenceError,
    GraphRecoverError,
    GraphRecoverWarning,
    InconsistentBudgetsError,
    InputError,
)
from graphrecover.io import read_graph, read_labels
from graphrecover.linalg.report import Report
from graphrecover.model.graph import Graph
from graphrecover.recovery.error_bound import error_bound
from graphrecover.recovery.estimate import Estimate, estimate
from graphrecover.recovery.optimal_map import RecoveryMap, optimal_map
from graphrecover.recovery.recover import recover
from graphrecover.recovery.result import Recovery
from graphrecover.recovery.smallest_epsilon import smallest_epsilon
from graphrecover.recovery.suggest import suggest
from graphrecover.validation.cross_validation import LeaveOut

if _typing.TYPE_CHECKING:
    from graphrecover.prediction.classes import classify
    from graphrecover.prediction.classification import Classification
    from graphrecover.prediction.fill import fill
    from graphrecover.prediction.fit import Fit
    from graphrecover.prediction.interpolate import interpolate
    from graphrecover.prediction.series.fill import fill_series
    from graphrecover.prediction.series.result import SeriesFit
    from graphrecover.prediction.surface import Surface
else:
    # These are half of the package, so a small job that needs none of them does not load them.
    _ON_FIRST_USE = {
        "classify": "graphrecover.prediction.classes",
        "Classification": "graphrecover.prediction.classification",
        "fill": "graphrecover.prediction.fill",
        "Fit": "graphrecover.prediction.fit",
        "interpolate": "graphrecover.prediction.interpolate",
        "fill_series": "graphrecover.prediction.series.fill",
        "SeriesFit": "graphrecover.prediction.series.result",
        "Surface": "graphrecover.prediction.surface",
    }

    def __getattr__(name):
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(_ON_FIRST_USE[name]), name)

    def __dir__():
        return sorted({*globals(), *_ON_FIRST_USE})


__version__ = "0.2.0"

__all__ = [
    "BackendError",
    "Classification",
    "ConvergenceError",
    "Estimate",
    "Fit",
    "Graph",
    "GraphRecoverError",
    "GraphRecoverWarning",
    "InconsistentBudgetsError",
    "InputError",
    "LeaveOut",
    "Recovery",
    "RecoveryMap",
    "Report",
    "SeriesFit",
    "Surface",
    "classify",
    "error_bound",
    "estimate",
    "fill",
    "fill_series",
    "interfaces",
    "interpolate",
    "optimal_map",
    "read_graph",
    "read_labels",
    "recover",
    "smallest_epsilon",
    "suggest",
]
