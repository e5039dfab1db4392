"""From a parameter to a signal in the user's units."""

import math

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.linalg.repeated import Repeated
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.signal import Signal

# A block of this many signals shares the passes over a factor, within this many entries of memory.
_WIDEST_BLOCK, _BLOCK_ENTRIES = 32, 4_000_000


def solved_values(
    workspace: Workspace, signal: Signal, gamma: float, start: Floats | None = None
) -> Floats:
    """f(γ) on the problem's nodes."""
    values = _restored(signal, gamma, workspace.fit(signal.labels, gamma, start))
    return _clipped(signal, values, values)


def solved_together(job: Repeated, signals: list[Signal], gamma: float) -> Floats:
    """A row of f(γ) for each, on all the graph's nodes."""
    problem = job.workspace.problem
    values = np.empty((len(signals), problem.graph_size))
    width = max(1, min(_WIDEST_BLOCK, _BLOCK_ENTRIES // problem.size))
    for first in range(0, len(signals), width):
        block = signals[first : first + width]
        fits = job.fit_many([signal.labels for signal in block], gamma)
        for signal, x, row in zip(block, fits, values[first : first + width], strict=True):
            _clipped(signal, problem.extend(_restored(signal, gamma, x)), row)
    return values


def _restored(signal: Signal, gamma: float, x: Floats) -> Floats:
    values = signal.restore(x)
    if math.isinf(gamma):
        values[signal.problem.labeled] = signal.means
    return values


def _clipped(signal: Signal, values: Floats, out: Floats) -> Floats:
    """The exact answer is an average of the labels, so this can only move towards it."""
    return values.clip(signal.means.min(), signal.means.max(), out=out)
