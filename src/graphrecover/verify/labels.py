"""What the labels alone say of their nodes."""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.verify.rounding import sum_above


class Readings(NamedTuple):
    """The distinct labelled nodes, ascending, and the interval that each one's value lies in."""

    nodes: Indices
    low: Floats
    high: Floats


def intersected(positions: Indices, values: Floats, noise_max: Floats) -> Readings:
    """What all the labels of each node allow. Where low exceeds high, they contradict."""
    nodes, slot = np.unique(positions, return_inverse=True)
    low, high = np.full(len(nodes), -np.inf), np.full(len(nodes), np.inf)
    np.maximum.at(low, slot, 0.0 - sum_above(-values, noise_max))
    np.minimum.at(high, slot, sum_above(values, noise_max))
    return Readings(nodes, low, high)
