"""Conjugate gradients, and the two ways to stop. Callers decide when."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import BackendError, ConvergenceError, Option
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Goal
from graphrecover.linalg.ledger import Ledger

Operator = Callable[[Floats], Floats]

_SPENT = 1e-40  # a gain this far below the first is rounding alone
_RECENT_SHARE = 5  # the last fifth of the steps gained about as much as all further ones would
# Gains are squares, so the residual should be small enough once they have fallen by the square of
# its excess. The next look at it comes somewhat sooner, and trusts no excess above the last figure.
_LEAP, _LONGEST_LEAP = 1.6, 1e6
_FIRST_LOOK = 0.15  # of a limit's energy: as a bound is seldom within 2.5 times the truth


class Steps(ABC):
    """An iteration for Ax = b from x = 0, within a solver's limits.

    Attributes:
        gains: How much each step took off the squared A-norm of the error.
    """

    def __init__(self, limits: LinearSolver) -> None:
        self._limits, self._deadline = limits, time.monotonic() + limits.time_limit
        self.gains: list[float] = []

    @abstractmethod
    def step(self) -> bool:
        """Take a step, or return False if rounding leaves none to take."""

    @property
    @abstractmethod
    def residual(self) -> Floats:
        """b − Ax by recurrence, which rounding pulls away from the true one."""

    def run(self, goal: Goal) -> None:
        """Iterate until `goal` is met."""
        if isinstance(goal, float | int):
            self.reduce(goal)
        else:
            self.until(goal.excess, goal.energy)

    def reduce(self, factor: float) -> None:
        """Iterate until the error's A-norm seems to have fallen by `factor`. This is no proof."""
        total = 0.0
        while self.step():
            total += self.gains[-1]
            if self.error_left() <= factor**2 * total:
                return

    def until(self, excess: Callable[[Floats], float], energy: float = math.inf) -> None:
        """Iterate until `excess(residual)`, which scales like the residual, is at most 1.

        That cannot be so while the error's squared A-norm is over `energy`.
        """
        next_look = _FIRST_LOOK * energy
        while self.step():
            last, before = self.gains[-1], max(self.gains[-2:])
            coming = last * (last / before) if last > 0 else 0.0  # about the next step's gain
            if coming <= next_look:
                ratio = excess(self.residual)
                if ratio <= 1:
                    return
                next_look = coming / min(ratio, _LONGEST_LEAP) ** _LEAP

    def error_left(self) -> float:
        """An estimate of the error's squared A-norm."""
        return sum(self.gains[-max(1, len(self.gains) // _RECENT_SHARE) :])

    def _check_limits(self) -> None:
        if len(self.gains) >= self._limits.max_iterations:
            raise self._failure(f"did not converge in {len(self.gains):,} steps")
        if time.monotonic() > self._deadline:
            raise self._failure(f"did not converge in {self._limits.time_limit:g} seconds")

    def _failure(self, what: str) -> ConvergenceError:
        return ConvergenceError(
            f"The solver {self._limits.name} {what}. Use "
            + Option("solver", "auto")
            + ", or from Python raise its limits."
        )


class Iteration(Steps):
    """Preconditioned conjugate gradients (Hestenes and Stiefel, 1952).

    Each direction is made conjugate to the last one explicitly, which also suits a preconditioner
    that is not quite linear (Notay, 2000).

    Attributes:
        x: The iterate.
        negative: A direction of non-positive curvature, if one has ended the iteration.
    """

    def __init__(
        self, multiply: Operator, precondition: Operator, rhs: Floats, limits: LinearSolver
    ) -> None:
        from scipy.linalg.blas import daxpy

        super().__init__(limits)
        self._add: Callable[..., Floats] = daxpy
        self._multiply, self._precondition = multiply, precondition
        self._last: tuple[Floats, Floats, float] | None = None  # direction, image and curvature
        self._residual = rhs.copy()
        self.x = np.zeros(len(rhs))
        self.negative: Floats | None = None

    @property
    def residual(self) -> Floats:
        return self._residual

    def step(self) -> bool:
        self._check_limits()
        direction = self._precondition(self._residual)
        product = float(self._residual @ direction)
        if not math.isfinite(product):
            raise self._failure("returned numbers that are not finite")
        if product <= 0 or (self.gains and self.gains[-1] < _SPENT * self.gains[0]):
            return False
        if self._last is not None:
            last, image, curvature = self._last
            direction = self._add(last, direction, a=-float(direction @ image) / curvature)
            product = float(self._residual @ direction)  # the same, unless little of it is left
        image = self._multiply(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            self.negative = direction
            return False
        length = product / curvature
        self.x = self._add(direction, self.x, a=length)
        self._residual = self._add(image, self._residual, a=-length)
        self._last = direction, image, curvature
        self.gains.append(length * product)
        return True


def shaped(returned: Floats, shape: tuple[int, ...]) -> Floats:
    """What a backend returned, as doubles, unless it has another shape."""
    if np.shape(returned) != shape:
        raise BackendError(
            f"The solver returned shape {np.shape(returned)} in place of {shape}. Correct it, or "
            "choose another solver."
        )
    return np.ascontiguousarray(returned, dtype=np.float64)


def checked(apply: Operator, ledger: Ledger) -> Operator:
    """A backend's `apply`, counted, and giving a vector that is ours to change."""

    def precondition(residual: Floats) -> Floats:
        ledger.iterations += 1
        z = shaped(apply(residual), residual.shape)
        return z.copy() if z is residual or not z.flags.writeable else z

    return precondition
