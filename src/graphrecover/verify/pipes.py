"""The law of a pipe, flow = w·sign(step)·|step|^(1/n), and linear limits that enclose it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.polynomial import polyval

from graphrecover.arrays import ROUNDING, Floats, Mask
from graphrecover.verify.multipliers import SOURCES, Rows
from graphrecover.verify.network import Limits, Network, Range, outwards
from graphrecover.verify.rounding import UNDERFLOW

LAW = SOURCES + 1  # a further kind of row

_LN2 = 0.6931471805599453
_ROOT_HALF = 0.7071067811865476
_LARGEST = float(np.finfo(np.float64).max)
# Each series is cut where the rest is below ROUNDING/100: for |z| < 0.172, and for |t| < 0.347.
_ATANH = [1 / (2 * k + 1) for k in range(11)]  # atanh(z)/z, in powers of z²
_EXP = [1 / math.factorial(k) for k in range(15)]

# The relative error, in ROUNDINGs, of which first-order analysis needs half. The second series
# takes 28 operations, on terms that add up to at most twice its sum. The first takes 30, for a
# logarithm of at most ½, which p multiplies. The binary exponent y is rounded three times.
_FOR_SERIES, _FOR_EACH_P, _FOR_EACH_Y = 64, 16, 4


@dataclass(frozen=True)
class Pipes(Network):
    """Edges whose loss of head grows as the flow to the power `exponent`, which is over 1."""

    exponent: float

    def flows(self, steps: Range) -> Range:
        return super().flows(_powers(steps, 1 / self.exponent))

    def steps(self, flows: Range) -> Range:
        return _powers(super().steps(flows), self.exponent)


def _powers(bases: Range, p: float) -> Range:
    return Range(-power_above(-bases.low, p), power_above(bases.high, p))


def enclosing_rows(
    pipes: Pipes, line: Network, limits: Limits, chosen: list[Mask]
) -> tuple[Rows, Range]:
    """Linear limits that every lawful state meets, and the intervals of their unknowns.

    The unknowns are the heads, and then the steps that the flows would take along the edges of
    `line`, whose weights may be any. The flows must be finite. Beside the `chosen` limits, a row
    for each pipe holds its two steps together.
    """
    size, count = pipes.size, len(pipes.source)
    each = np.tile(np.arange(count), 2)
    signs = sp.csr_array((np.repeat([1.0, -1.0], count), (each, pipes.tails)), (count, size))
    flows = sp.diags_array(line.weights)
    blocks = [
        [sp.eye_array(size), None],
        [signs, None],
        [None, flows],
        [None, signs.T @ flows],
        [signs, -sp.eye_array(count)],
    ]
    ends = *limits, departures(pipes, line, limits.flows)
    is_joined = np.bincount(pipes.tails, minlength=size) > 0
    chosen = [*chosen[:SOURCES], chosen[SOURCES] & is_joined, np.ones(count, bool)]
    kept, places = np.concatenate(chosen), [np.flatnonzero(mask) for mask in chosen]
    rows = Rows(
        sp.block_array(blocks, format="csr")[kept],
        _joined(*ends).at(kept),
        np.repeat(np.arange(LAW + 1), [len(place) for place in places]),
        np.concatenate(places),
    )
    return rows, _joined(limits.nodes, line.steps(limits.flows))


def departures(pipes: Pipes, line: Network, flows: Range) -> Range:
    """By how much each pipe's step can exceed that of a linear edge with the same, finite, flow."""
    above = _departure_above(pipes, line, flows)
    return Range(-_departure_above(pipes, line, flows.negated()), above)


def _departure_above(pipes: Pipes, line: Network, flows: Range) -> Floats:
    """The step is convex in a positive flow, so there the departure is greatest at an end."""
    n, turn = pipes.exponent, np.clip(0, flows.low, flows.high)
    ends = np.maximum(_departure_at(pipes, line, turn), _departure_at(pipes, line, flows.high))
    level = -pipes.weights * (pipes.weights / (n * line.weights)) ** (1 / (n - 1))  # any would do
    concave = under_tangent(pipes, line, Range(flows.low, turn), np.clip(level, flows.low, turn))
    return np.where(flows.low < 0, np.maximum(ends, concave), ends)


def under_tangent(pipes: Pipes, line: Network, flows: Range, touch: Floats) -> Floats:
    """An upper bound on the departure, over `flows` ≤ 0 that include `touch`.

    There it is concave, and so below its tangent. The law's own slope is n·step/flow.
    """
    loss, size = pipes.steps(Range(-touch, -touch)), np.where(touch < 0, -touch, 1)
    ratio, one = outwards(loss.low / size, loss.high / size), np.ones(len(touch))
    slope = outwards(pipes.exponent * ratio.low, pipes.exponent * ratio.high)
    other = line.steps(Range(one, one))
    excess = outwards(slope.low - other.high, slope.high - other.low)
    reach = outwards(flows.low - touch, flows.high - touch)
    rise = np.nextafter(np.maximum(excess.low * reach.low, excess.high * reach.high), np.inf)
    return np.nextafter(_departure_at(pipes, line, touch) + rise, np.inf)


def _departure_at(pipes: Pipes, line: Network, flows: Floats) -> Floats:
    exactly = Range(flows, flows)
    return np.nextafter(pipes.steps(exactly).high - line.steps(exactly).low, np.inf)


def _joined(*parts: Range) -> Range:
    return Range(*map(np.concatenate, zip(*parts, strict=True)))


def power_above(base: Floats, p: float) -> Floats:
    """An upper bound on sign(base)·|base|ᵖ, for a p > 0 that may itself have been rounded once.

    No library promises how close its `pow`, `log` or `exp` is, so this uses only the operations
    that IEEE 754 rounds correctly. The power is 2^(p·log₂|x|), by two short series on reduced
    arguments.

    Zeros and infinities stay as they are. For a lower bound, negate `base` and the result.
    """
    is_plain = np.isfinite(base) & (base != 0)
    y = p * _log2(np.where(is_plain, np.abs(base), 1.0))
    whole = np.rint(y)
    fraction = np.copysign(polyval((y - whole) * _LN2, _EXP), base)
    fraction += np.abs(fraction) * ROUNDING * (_FOR_SERIES + _FOR_EACH_P * p + _FOR_EACH_Y * abs(y))
    with np.errstate(over="ignore", under="ignore"):
        bound = np.ldexp(fraction, whole.astype(np.int32)) + UNDERFLOW
    return np.where(is_plain, np.maximum(bound, -_LARGEST), base)


def _log2(x: Floats) -> Floats:
    mantissa, exponent = np.frexp(x)
    is_small = mantissa < _ROOT_HALF
    mantissa[is_small] *= 2
    z = (mantissa - 1) / (mantissa + 1)
    logarithm: Floats = (exponent - is_small) + 2 * z * polyval(z * z, _ATANH) / _LN2
    return logarithm
