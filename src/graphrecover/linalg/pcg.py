"""The one conjugate-gradient iteration. Its callers decide when to stop."""

import math
import time
from collections.abc import Callable

import numpy as np

from graphrecover.errors import ConvergenceError
from graphrecover.interfaces import LinearSolver
from graphrecover.model.arrays import Floats

Operator = Callable[[Floats], Floats]


class Iteration:
    """Preconditioned conjugate gradients for Ax = b from x = 0 (Hestenes and Stiefel, 1952).

    Attributes:
        x: The iterate.
        residual: b − Ax by recurrence, which rounding pulls away from the true one.
        gains: How much each step took off the squared A-norm of the error.
        negative: A direction of non-positive curvature, if one has ended the iteration.
    """

    def __init__(
        self, multiply: Operator, precondition: Operator, rhs: Floats, limits: LinearSolver
    ) -> None:
        from scipy.linalg.blas import daxpy

        self._add: Callable[..., Floats] = daxpy
        self._multiply, self._precondition, self._limits = multiply, precondition, limits
        self._deadline = time.monotonic() + limits.time_limit
        self._direction: Floats | None = None
        self._product = 0.0
        self.x = np.zeros(len(rhs))
        self.residual = rhs.copy()
        self.gains: list[float] = []
        self.negative: Floats | None = None

    def step(self) -> bool:
        """Take a step, or return False if rounding leaves none to take."""
        self._check_limits()
        direction = self._precondition(self.residual)
        product = float(self.residual @ direction)
        if not math.isfinite(product):
            raise self._failure("returned numbers that are not finite")
        if product <= 0 or (self.gains and self.gains[-1] < 1e-40 * self.gains[0]):
            return False
        if self._direction is not None:
            direction = self._add(self._direction, direction, a=product / self._product)
        image = self._multiply(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            self.negative = direction
            return False
        length = product / curvature
        self.x = self._add(direction, self.x, a=length)
        self.residual = self._add(image, self.residual, a=-length)
        self._direction, self._product = direction, product
        self.gains.append(length * product)
        return True

    def reduce(self, factor: float) -> None:
        """Iterate until the error's A-norm seems to have fallen by `factor`. This is no proof."""
        total = 0.0
        while self.step():
            total += self.gains[-1]
            recent = self.gains[-max(1, len(self.gains) // 5) :]
            if sum(recent) <= factor**2 * total:
                return

    def until(self, excess: Callable[[Floats], float]) -> None:
        """Iterate until `excess(residual)`, which scales like the residual, is at most 1."""
        next_check = math.inf
        while self.step():
            if self.gains[-1] <= next_check:
                ratio = excess(self.residual)
                if ratio <= 1:
                    return
                # Gains are squares, so this looks again halfway to where it should be met.
                next_check = self.gains[-1] / min(ratio, 1e4)

    def _check_limits(self) -> None:
        if len(self.gains) >= self._limits.max_iterations:
            raise self._failure(f"did not converge in {len(self.gains):,} steps")
        if time.monotonic() > self._deadline:
            raise self._failure(f"did not converge in {self._limits.time_limit:g} seconds")

    def _failure(self, what: str) -> ConvergenceError:
        return ConvergenceError(
            f"The solver {self._limits.name} {what}. Raise its limits, or use solver='auto'."
        )
