"""The root of a rising function of γ, sought in log γ."""

import math
from collections.abc import Callable

_TINY = 1e-307  # stands for zero in a logarithm
_FIRST_STEP, _STEP_GROWTH = 2.0, 3.0  # in log γ; the imbalances have slopes of order one
_MOST_STEPS = 200  # more than enough to bisect any range of doubles
_BISECT_EVERY = 4  # steps, which guards against a kink
VALUE_SHARE = 0.01  # of the tolerance, below which a value counts as zero


def log_ratio(above: float, below: float) -> float:
    return math.log(max(above, _TINY)) - math.log(max(below, _TINY))


def root(
    rising: Callable[[float], float], start: float, low: float, high: float, tolerance: float
) -> float:
    """The γ in [low, high] where `rising` changes sign, or the end that comes nearest."""
    if low >= high:
        return high

    def at(t: float) -> float:
        return rising(math.exp(t))

    a = math.log(min(max(start, low), high))
    fa = at(a)
    end = low if fa > 0 else high
    step = -math.copysign(min(max(abs(fa), tolerance), _FIRST_STEP), fa)
    while fa != 0:
        b = min(max(a + step, math.log(low)), math.log(high))
        fb = at(b)
        if fa * fb <= 0:
            return math.exp(_bracketed(at, a, fa, b, fb, tolerance))
        if b != a + step:
            return end
        a, fa, step = b, fb, _STEP_GROWTH * step
    return math.exp(a)


def _bracketed(
    at: Callable[[float], float], a: float, fa: float, b: float, fb: float, tolerance: float
) -> float:
    """Regula falsi with the Illinois rule; importing SciPy's would outlast a small problem."""
    for step in range(1, _MOST_STEPS):
        if abs(b - a) <= tolerance or abs(fb) <= VALUE_SHARE * tolerance:
            break
        t = b - fb * (b - a) / (fb - fa) if step % _BISECT_EVERY else (a + b) / 2
        ft = at(t)
        a, fa = (b, fb) if ft * fb < 0 else (a, fa / 2)
        b, fb = t, ft
    return b
