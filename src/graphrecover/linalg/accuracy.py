"""When an iteration may stop. Meeting this proves nothing: `verify` judges the true residual."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from graphrecover.arrays import Floats


class Limit(NamedTuple):
    """A limit on the residual at the nodes.

    Attributes:
        excess: The factor by which a residual is too large.
        energy: An error's squared A-norm above which it cannot be met, if one is known.
    """

    excess: Callable[[Floats], float]
    energy: float = math.inf


class Accuracy(NamedTuple):
    """The `Limit` max |r|/allowed ≤ 1, or Σ r²/allowed ≤ 1."""

    allowed: Floats
    norm: Literal["max", "energy"]
    energy: float = math.inf

    def excess(self, residual: Floats) -> float:
        scaled = residual / self.allowed
        if self.norm == "energy":
            return math.sqrt(np.vdot(scaled, residual))
        return float(max(scaled.max(), -scaled.min()))


# A number asks for the error's A-norm to fall by about that factor.
Goal = Limit | Accuracy | float
