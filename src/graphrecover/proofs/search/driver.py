"""The one loop of every search: answer on the subspace, move γ, and enlarge the subspace."""

import math
from typing import NamedTuple, Protocol

from graphrecover.linalg.ledger import progress
from graphrecover.linalg.subspace import ReducedProblem, Subspace

# A young subspace points γ anywhere, and following it would cost new set-ups. So γ may move by a
# factor that starts at 1, and grows only while the answer keeps pressing against it.
STRIDE = 30.0  # the most by which γ moves on the word of one small problem
_SETTLED_STRIDE = 2.5
_STRIDE_GROWTH = 1.5
_MOST_STEPS = 700  # 600 decades at the full stride, and then some hundreds to converge


class Step(NamedTuple):
    """Where one small problem has led.

    Attributes:
        moved: The change in log γ.
        is_held: Whether the stride kept γ from going further.
    """

    model: ReducedProblem
    gamma: float
    moved: float
    is_held: bool


class Task(Protocol):
    """What a search is for."""

    def best_gamma(self, model: ReducedProblem, start: float, low: float, high: float) -> float:
        """The γ in [low, high] that the small problem asks for."""

    def is_done(self, step: Step) -> bool:
        """Whether the answer at this step is good enough."""

    def improve(self, step: Step) -> None:
        """Enlarge the subspace by the residuals of that answer."""


def drive(space: Subspace, task: Task, gamma: float, low: float, high: float) -> tuple[Step, bool]:
    """Search from `gamma` within [low, high]. Returns the last step, and whether it converged."""
    stride, gamma = 1.0, min(max(gamma, low), high)
    for count in range(1, _MOST_STEPS + 1):
        model, previous = space.model(gamma), gamma
        near = max(low, gamma / stride), min(high, gamma * stride)
        gamma = task.best_gamma(model, previous, *near)
        is_held = gamma in near and gamma not in (low, high)
        step = Step(model, gamma, math.log(gamma / previous), is_held)
        if task.is_done(step):
            return step, True
        if count < _MOST_STEPS:
            progress.info("Searching, at γ = %.4g", gamma)
            task.improve(step)
        stride = max(min(_STRIDE_GROWTH * stride * is_held, STRIDE), _SETTLED_STRIDE)
    return step, False
