"""The one optimizer: a trust-region method, for any number of parameters within bounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError

STRIDE = math.log(30)  # the farthest that a parameter moves on the word of one local model
_MOST_ROUNDS = 30
_TRUSTED = 0.25  # of the gain that a model promised, below which its region shrinks


class Found(NamedTuple):
    """The last point that was expanded, and the slightly better one that its model points to."""

    expanded: Floats
    best: Floats


def minimize(
    expand: Callable[[Floats], "Quadratic"],
    start: Floats,
    low: Floats,
    high: Floats,
    least_gain: float,
) -> Found:
    """Move to each local model's best point, until that would gain too little.

    A step that makes the objective worse is taken back, so the search cannot go round in circles.
    """
    point, radius = np.clip(start, low, high), STRIDE
    model = expand(point)
    for _ in range(_MOST_ROUNDS):
        best, gain = model.least(np.maximum(point - radius, low), np.minimum(point + radius, high))
        length = float(np.abs(best - point).max())
        if gain < least_gain or length == 0:
            return Found(point, best)
        try:
            following = expand(best)
        except ConvergenceError:  # beyond what double precision can factor
            radius = length / 2
            continue
        gained = following.gain_over(model)
        if gained > 0:
            point, model = best, following
        radius = min(2 * radius, STRIDE) if gained > _TRUSTED * gain else length / 2
    return Found(point, point)  # the best so far, on a ridge that is all but level


@dataclass(frozen=True)
class Quadratic:
    """Newton's model, from the value or NaN, the gradient and a positive definite curvature."""

    point: Floats
    value: float
    gradient: Floats
    curvature: Floats

    def least(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """The best point in a box, and how much better it is than `point`."""
        step = _least_in_box(self.gradient, self.curvature, low - self.point, high - self.point)
        gain = -float(step @ (self.gradient + self.curvature @ step / 2))
        return np.clip(self.point + step, low, high), gain

    def bent_to(self, other: Self) -> Self:
        """With the curvature that the gradients show between the points, if that is more (BFGS)."""
        step, change = self.point - other.point, self.gradient - other.gradient
        expected = self.curvature @ step
        if not step @ change > step @ expected:
            return self
        update = np.outer(change, change) / (step @ change)
        update -= np.outer(expected, expected) / (step @ expected)
        return replace(self, curvature=self.curvature + update)

    def gain_over(self, other: Self) -> float:
        """How much lower the objective is here; with no values, by the trapezoid rule."""
        if not math.isnan(gain := other.value - self.value):
            return gain
        return float((other.gradient + self.gradient) @ (other.point - self.point)) / 2


def _least_in_box(gradient: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """Newton's step, by active sets. Importing SciPy's solver would outlast a small problem."""
    step: Floats = np.clip(0.0, low, high)
    is_free = np.ones(len(step), bool)
    for _ in range(_MOST_ROUNDS * len(step)):
        move, slope = np.zeros(len(step)), gradient + curvature @ step
        move[is_free] = -np.linalg.solve(curvature[is_free][:, is_free], slope[is_free])
        ends = np.where(move > 0, high, low)
        room = np.divide(ends - step, move, out=np.full(len(step), np.inf), where=move != 0)
        if room[first := np.argmin(room)] < 1:
            step += room[first] * move
            step[first], is_free[first] = ends[first], False
            continue
        step += move
        slope = gradient + curvature @ step
        inward = np.where(slope > 0, step > low, step < high) * ~is_free * np.abs(slope)
        if not inward.any():
            break
        is_free[np.argmax(inward)] = True
    return step
