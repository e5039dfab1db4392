"""When an iteration may stop. Meeting this proves nothing: `verify` judges the true residual."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.linalg.pcg import Steps
from graphrecover.verify.forest import GroundedForest


class Limit(Protocol):
    """A limit on the residual at the nodes."""

    @property
    def energy(self) -> float:
        """An error's squared A-norm above which it cannot be met, if one is known."""

    def excess(self, residual: Floats) -> float:
        """The factor by which `residual` is too large."""


@dataclass(frozen=True)
class Accuracy:
    """The limit max |r|/allowed ≤ 1, or Σ r²/allowed ≤ 1."""

    allowed: Floats
    norm: Literal["max", "energy"]
    energy: float = math.inf

    def excess(self, residual: Floats) -> float:
        scaled = residual / self.allowed
        if self.norm == "energy":
            return math.sqrt(np.vdot(scaled, residual))
        return float(max(scaled.max(), -scaled.min()))


@dataclass(frozen=True)
class WithinForest:
    """The limit at which a forest would prove an `error` at every node."""

    forest: GroundedForest
    error: float

    @property
    def energy(self) -> float:
        return self.error**2 / self.forest.resistance

    def excess(self, residual: Floats) -> float:
        return self.forest.estimate(residual) / self.error


# A number asks for the error's A-norm to fall by about that factor.
Goal = Limit | float


def run(iteration: Steps, goal: Goal) -> None:
    """Iterate until `goal` is met."""
    if isinstance(goal, float | int):
        iteration.reduce(goal)
    else:
        iteration.until(goal.excess, goal.energy)
