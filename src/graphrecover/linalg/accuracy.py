"""When an iteration may stop. Meeting this proves nothing: `verify` judges the true residual."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.linalg.pcg import Operator, Steps


@dataclass(frozen=True)
class Accuracy:
    """A limit on the residual r at the nodes: max |r|/allowed ≤ 1, or Σ r²/allowed ≤ 1."""

    allowed: Floats
    norm: Literal["max", "energy"]

    def excess(self, residual: Floats) -> float:
        """The factor by which `residual` is too large."""
        scaled = residual / self.allowed
        if self.norm == "energy":
            return math.sqrt(np.vdot(scaled, residual))
        return float(max(scaled.max(), -scaled.min()))


# A number asks for the error's A-norm to fall by about that factor.
Goal = Accuracy | float


def run(iteration: Steps, goal: Goal, at_nodes: Operator = lambda residual: residual) -> None:
    """Iterate until `goal` is met. `at_nodes` converts the iteration's own residual."""
    if isinstance(goal, Accuracy):
        iteration.until(lambda residual: goal.excess(at_nodes(residual)))
    else:
        iteration.reduce(goal)
