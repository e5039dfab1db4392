"""From a parameter to a signal in the user's units."""

import math

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.signal import Signal

# A block of this many signals shares the passes over a factor, within this many entries of memory.
_WIDEST_BLOCK, _BLOCK_ENTRIES = 32, 4_000_000


def solved_values(
    workspace: Workspace, signal: Signal, gamma: float, start: Floats | None = None
) -> Floats:
    """f(γ) on the problem's nodes."""
    return _finished(signal, gamma, workspace.fit(signal.labels, gamma, start))


def solved_together(workspace: Workspace, signals: list[Signal], gamma: float) -> list[Floats]:
    """`solved_values` for signals that share γ."""
    width = max(1, min(_WIDEST_BLOCK, _BLOCK_ENTRIES // workspace.size))
    values = []
    for first in range(0, len(signals), width):
        block = signals[first : first + width]
        fits = workspace.fit_many([signal.labels for signal in block], gamma)
        values += [_finished(signal, gamma, x) for signal, x in zip(block, fits, strict=True)]
    return values


def _finished(signal: Signal, gamma: float, x: Floats) -> Floats:
    values = signal.restore(x)
    if math.isinf(gamma):
        values[signal.problem.labeled] = signal.means
    # The exact answer is an average of the labels, so this can only move towards it.
    return np.clip(values, signal.means.min(), signal.means.max(), out=values)
