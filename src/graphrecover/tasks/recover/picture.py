"""What `Recovery.plot` draws, reduced to plain arrays."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphrecover.arrays import Floats
from graphrecover.graph.graph import Graph
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.linalg.subspace import Subspace
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.signal import Signal
from graphrecover.plot.figure import Panel, recovery_figure
from graphrecover.plot.layout import node_positions
from graphrecover.tasks.recover.call import Column

_MOST_SIGNALS = 6
_STEP = 4.0  # between the γ's at which the trade-off curve is solved for
_POINTS = 6  # that are drawn for each step
_HIGHEST, _MOST_STEPS = 300, 30  # of `Problem.unit`, where the curve is within a pixel of its end
_NEARLY_FLAT = 0.9  # of the misfit at γ = 0, from which the curve is as good as straight
_SOLVES, _CAPACITY, _CURVE_SHARE = 10, 16, 1e-3  # in all; the subspace's vectors and accuracy


@guarded()
def picture(
    graph: Graph, columns: list[Column], names: list[Any] | None, solver: LinearSolver | None
) -> Figure:
    """Each signal on the graph's coordinates or on a layout, beside its trade-off curve."""
    positions = node_positions(graph)
    panels = [
        _panel(column, names[j] if names else None, solver)
        for j, column in enumerate(columns[:_MOST_SIGNALS])
    ]
    return recovery_figure(positions, graph, panels, len(columns))


def _panel(column: Column, name: Any, solver: LinearSolver | None) -> Panel:
    signal, problem = column.signal, column.signal.problem
    x = signal.standardize(problem.restrict(column.values))
    misfit = problem.precision @ (x[problem.labeled] - signal.labels) ** 2
    chosen = _points(signal, column.gamma, problem.penalty.energy(x), misfit)
    curve = _tradeoff(signal, solver)
    return Panel(
        name=name,
        values=column.values,
        labeled=problem.labeled if problem.kept is None else problem.kept[problem.labeled],
        curve=np.vstack([curve, chosen]) if column.gamma > curve[-1, 0] else curve,
        chosen=tuple(chosen[0]),
    )


def _tradeoff(signal: Signal, solver: LinearSolver | None) -> Floats:
    """The curve from γ = 0 to nearly interpolation.

    One subspace follows f(γ) downwards, and its small model fills in each step just taken.
    """
    problem = signal.problem
    flat = float(problem.precision @ signal.labels**2)  # the squared misfit at γ = 0
    pieces = []
    if flat > 0:
        stops = _HIGHEST * problem.unit / _STEP ** np.arange(_MOST_STEPS)
        workspace = Workspace(problem, solver, _SOLVES, Ledger())
        space = Subspace(workspace, signal.labels, stops[0], _CAPACITY)
        model = space.model(stops[0])
        for gamma in stops:
            progress.info("Tracing the trade-off curve, at γ = %.2g", gamma)
            model = space.refined(model, gamma, _CURVE_SHARE)
            if gamma < stops[0]:
                gammas = gamma * _STEP ** (np.arange(_POINTS) / _POINTS)
                pieces.append(_points(signal, gammas, *model.curve(gammas)))
                if math.sqrt(space.misfit / flat) > _NEARLY_FLAT:
                    break
    return np.vstack([_points(signal, 0.0, 0.0, flat), *reversed(pieces)])


def _points(signal: Signal, gamma: Any, energy: Any, misfit: Any) -> Floats:
    """Rows of γ and the two norms in the user's units, from their squares on the signal's scale."""
    norms = np.sqrt([misfit + signal.scatter, energy]) * signal.scale
    return np.column_stack([gamma, *norms])
