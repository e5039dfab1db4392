"""The root of a rising function of γ, and the pace at which a search follows it."""

import math
from collections.abc import Callable, Iterator

STRIDE = 30.0  # the most by which γ moves on the word of one small problem
_SETTLED_STRIDE, _STRIDE_GROWTH = 2.5, 1.5
_MOST_STRIDES = 700  # 600 decades at the full stride, and then some hundreds to converge

_TINY = 1e-307  # stands for zero in a logarithm
_SLOPE = 2.0  # of an imbalance in log γ, once γ is large
_FIRST_STEP, _STEP_GROWTH = 2.0, 5.0  # in log γ, at most
_MOST_STEPS = 200  # more than enough to bisect any range of doubles
_BISECT_EVERY = 4  # steps, which guards against a kink


def log_ratio(above: float, below: float) -> float:
    return math.log(max(above, _TINY)) - math.log(max(below, _TINY))


def root(
    rising: Callable[[float], float], start: float, low: float, high: float, tolerance: float
) -> float:
    """The γ in [low, high] where `rising` changes sign, or the end that comes nearest.

    The `tolerance` is on log γ or on the value. Secants lead to a bracket, which regula falsi then
    narrows (Anderson and Björck, 1973); importing SciPy's would outlast a small problem.
    """
    if low >= high:
        return high
    a = b = min(max(start, low), high)
    fa = fb = rising(b)
    step = -math.copysign(min(abs(fb) / _SLOPE, _FIRST_STEP), fb)
    while fa * fb > 0 and abs(fb) > tolerance and b != (low if fb > 0 else high):
        a, fa = b, fb
        beyond = abs(step) >= abs(log_ratio(end := low if fb > 0 else high, a))
        b = end if beyond else math.exp(math.log(a) + step)
        fb = rising(b)
        step *= min(fb / (fa - fb), _STEP_GROWTH) if abs(fb) < abs(fa) else _STEP_GROWTH
    for count in range(1, _MOST_STEPS):
        width = log_ratio(a, b)
        if not (fa * fb < 0 and min(abs(width), abs(fb)) > tolerance):
            break
        t = math.exp(math.log(b) + width * (fb / (fb - fa) if count % _BISECT_EVERY else 0.5))
        ft = rising(t)
        a, fa = (b, fb) if ft * fb < 0 else (a, fa * (1 - ft / fb if ft / fb < 1 else 0.5))
        b, fb = t, ft
    return b


class Pace:
    """The γ of a search within [low, high], from step to step.

    A young subspace points γ anywhere, and following it would cost new set-ups. So γ may move by a
    factor that starts at 1, and grows only while the answer keeps pressing against it.

    Attributes:
        moved: The last change in log γ.
        is_held: Whether the stride kept γ from going further.
    """

    def __init__(self, gamma: float, low: float, high: float) -> None:
        self.gamma, self._ends = min(max(gamma, low), high), (low, high)
        self.moved, self.is_held, self._stride = 0.0, False, 1.0

    def __iter__(self) -> Iterator[tuple[float, float]]:
        """For each step, the range that γ may move within."""
        for _ in range(_MOST_STRIDES):
            yield self._near()

    def move_to(self, gamma: float) -> None:
        self.is_held = gamma in self._near() and gamma not in self._ends
        self.gamma, self.moved = gamma, math.log(gamma / self.gamma)
        longer = min(_STRIDE_GROWTH * self._stride, STRIDE) if self.is_held else 0
        self._stride = max(longer, _SETTLED_STRIDE)

    def _near(self) -> tuple[float, float]:
        low, high = self._ends
        return max(low, self.gamma / self._stride), min(high, self.gamma * self._stride)
