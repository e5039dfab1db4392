"""Filling one patch: learn a process from the table, draw its gaps afresh, and repeat.

This is stochastic EM on a periodic embedding (Guinness, 2019 and 2022). The times added to close
the circle are one more gap. Means in place of draws would make the nodes seem too much alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import LARGEST_VALUE, ROUNDING, Floats, Mask
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.pcg import Iteration
from graphrecover.linalg.registry import SOLVERS
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.tasks.series.process import Geometry, Process, Singles, smoothed

_DRAWS = 4  # more change the error by under 1%
_PADDING, _LEAST_PADDING = 0.05, 16  # a share of the times, and a count: they part end from start
_PRIOR_READINGS = 3  # a node's scale is shrunk to the typical one, as if by this many readings
_FIRST_MEMORY = 10  # times, over which the first guess fades from the straight line to the mean
# A node has a trend if its mean rises or falls from one of these blocks to the next, by this many
# standard errors on average. One random walk in 800 does, and a stationary series hardly ever.
_BLOCKS, _STEADY = 16, 4.0

# A solve ends once a step moves the gaps by this share of their own uncertainty. A draw is random
# anyway, so it can be rough.
_MEAN_TOLERANCE, _DRAW_TOLERANCE = 0.005, 0.04
# Noise-free readings leave an uncertainty too small to matter, and slow to resolve. So a solve also
# ends once this many steps together move the gaps by this share of their nodes' deviations.
_STRETCH, _UNMOVED = 50, 0.01
_MOST_STEPS = 3000  # ten to thirty are usual, and hundreds where there is no noise
_SLOW_SHARE = 1 / 30  # of the frequencies, at which the preconditioner matches Q for long gaps


@dataclass(frozen=True)
class Traits:
    """What holds for the whole network.

    Attributes:
        period: The number of times after which it repeats, if it does.
        skewed: Whether readings are positive with a long tail, so that their roots are modelled.
    """

    period: int | None
    skewed: bool


def estimate(
    table: Floats, gaps: Gaps, geometry: Geometry, traits: Traits, ledger: Ledger
) -> tuple[Floats, Floats]:
    """The value at each of `gaps`, and its deviation by the model. Each node has a reading."""
    table = np.sqrt(table) if traits.skewed else table
    slopes = _slopes(table, traits.period or 1)
    standard, centre, scale = standardized(table - np.outer(slopes, np.arange(table.shape[1])))
    circle, missing = _on_circle(standard, gaps, traits.period or 1)
    peaks = slice(0, None, circle.shape[1] // (traits.period or 1))

    conditioning, rng = Conditioning(missing, ledger), np.random.default_rng(0)
    process = Process.learn(circle, geometry, peaks, None, 0)
    for turn in range(_DRAWS):
        circle = conditioning.draw(process, circle, rng)
        process = Process.learn(circle, geometry, peaks, process, turn)

    scale = scale[gaps.node]
    values = centre[gaps.node] + scale * conditioning.mean(process, circle)[gaps.node, gaps.time]
    values += slopes[gaps.node] * gaps.time
    variance = scale**2 * _variance(process, circle, peaks, geometry, np.isnan(table), gaps)
    if traits.skewed:  # the moments of a Gaussian's square
        squares = np.maximum(values, 0) ** 2
        values, variance = squares + variance, variance * (4 * squares + 2 * variance)
    return values, np.sqrt(variance)


def standardized(table: Floats) -> tuple[Floats, Floats, Floats]:
    """The table with rows of mean 0 and deviation about 1; their means; and their scales."""
    centre = np.nanmean(table, axis=1)
    anomalies = table - centre[:, None]
    freedom = np.sum(~np.isnan(table), axis=1) - 1
    scale = np.sqrt(np.nansum(anomalies**2, axis=1) / np.maximum(freedom, 1))
    varies = np.nanmax(table, axis=1) > np.nanmin(table, axis=1)
    varies &= scale > 0
    faintest = ROUNDING * max(np.abs(centre).max(), 1 / LARGEST_VALUE)
    typical = np.median(scale[varies]) if varies.any() else faintest
    own = freedom / (freedom + _PRIOR_READINGS)
    scale = typical * np.where(varies, scale / typical, 1.0) ** own
    return anomalies / scale[:, None], centre, scale


def _slopes(table: Floats, period: int) -> Floats:
    """Each node's steady rise in a step, or 0. On the circle, a trend would have to turn back."""
    size = max(table.shape[1] // _BLOCKS, 1)
    size = size - size % period or size
    blocks = table[:, : table.shape[1] // size * size].reshape(len(table), -1, size)
    seen = ~np.isnan(blocks)
    counts = np.where(2 * seen.sum(axis=2) > size, seen.sum(axis=2), np.nan)
    means, middles = np.nansum(blocks, axis=2) / counts, seen @ np.arange(size) / counts
    rises = np.diff(means) / (size + np.diff(middles))
    known = np.sum(~np.isnan(rises), axis=1)
    slopes = np.nansum(rises, axis=1) / np.maximum(known, 1)
    variance = np.nansum((rises - slopes[:, None]) ** 2, axis=1) / np.maximum(known**2 - known, 1)
    return np.where((4 * known >= _BLOCKS) & (slopes**2 > _STEADY**2 * variance), slopes, 0.0)


def _on_circle(table: Floats, gaps: Gaps, period: int) -> tuple[Singles, Mask]:
    """The table padded to a whole number of periods, with guesses in its gaps; and those gaps."""
    from scipy.fft import next_fast_len

    nodes, times = table.shape
    periods = math.ceil((times + max(_PADDING * times, _LEAST_PADDING)) / period)
    circle = np.empty((nodes, period * next_fast_len(periods, real=True)), dtype=np.float32)
    circle[:, :times], circle[:, times:] = table, np.nan
    missing = np.isnan(circle)
    fading = np.exp((1 - gaps.depth(times)) / _FIRST_MEMORY)
    circle[gaps.node, gaps.time] = fading * gaps.straight_line(table)
    circle[:, times:] = np.linspace(circle[:, times - 1], circle[:, 0], circle.shape[1] - times).T
    return circle, missing


def _variance(
    process: Process, circle: Singles, peaks: slice, geometry: Geometry, missing: Mask, gaps: Gaps
) -> Floats:
    """About the variance of each error: between that with all the other nodes known, and none."""
    from scipy.fft import rfft

    own_spectrum = smoothed(np.abs(rfft(circle, norm="ortho")) ** 2, peaks)
    alone, helped = (
        _between_ends(spectrum, gaps, missing, process.times)
        for spectrum in (own_spectrum, 1 / process.node_precision)
    )
    silent = geometry.silence(missing)[gaps.node, gaps.time]
    # A node's mean and its ties to the others are estimates, and drift. That matters where a cell
    # is as far from the node's readings as they are many.
    depth = gaps.depth(missing.shape[1])
    inflation = np.sqrt(1 + 2 * depth / np.sum(~missing, axis=1)[gaps.node])
    lost = silent**2  # the others overlap in what they tell, so the first few are hardly missed
    variance: Floats = inflation / (lost / alone + (1 - lost) / helped)
    return variance


def _between_ends(spectrum: Singles, gaps: Gaps, missing: Mask, circle: int) -> Floats:
    """The kriging variance at each cell from its gap's two ends, for each node's `spectrum`."""
    from scipy.fft import irfft

    times = missing.shape[1]
    covariance = irfft(spectrum.astype(np.float64), circle)[:, : times + 1]
    # Correlation only fades, and is nothing at the lag that stands for an end which is not there.
    correlation = np.minimum.accumulate(np.maximum(covariance / covariance[:, :1], 0), axis=1)
    correlation = 1 - _at_unseen_lags(1 - correlation, missing)
    correlation[:, times] = 0
    back, forth = gaps.reaches(times)
    first, last, across = (
        correlation[gaps.node, lag] for lag in (back, forth, np.minimum(back + forth, times))
    )
    explained = first**2 + (last - first * across) ** 2 / (1 - across**2)
    # No cell is surer than one whose two ends are beside it.
    least = (1 - correlation[gaps.node, 1] ** 2) / 2
    variance: Floats = covariance[gaps.node, 0] * np.maximum(1 - explained, least)
    return variance


def _at_unseen_lags(variogram: Floats, missing: Mask) -> Floats:
    """A node that reports every few steps shows nothing of shorter lags, at which the model is as
    smooth as its first guess. There the variogram goes on as the power law that it began with.
    """
    counts, pairs = np.sum(~missing, axis=1), np.sum(~missing[:, 1:] & ~missing[:, :-1], axis=1)
    stride = ((pairs**2 < counts) & (counts > 2)) * np.rint(missing.shape[1] / counts)
    stride = stride.astype(np.intp)[:, None]
    first, second = (np.take_along_axis(variogram, k * stride, 1) + ROUNDING for k in (1, 2))
    lags = np.arange(variogram.shape[1]) / np.maximum(stride, 1)
    law = first * np.minimum(lags, 1) ** np.log2(second / first)
    return np.where((lags > 0) & (lags < 1), np.maximum(variogram, law), variogram)


class Conditioning:
    """Solves Q·x = 0 in the missing cells alone, by conjugate gradients.

    The preconditioner ties each cell to the next in time: node by node where the other nodes are
    known, and mode by mode at times with no reading, when the nodes move together.
    """

    def __init__(self, missing: Mask, ledger: Ledger) -> None:
        empty = missing.all(axis=0)
        self._parts = np.flatnonzero(missing & ~empty), np.flatnonzero(missing & empty)
        self._cells, self._ledger = np.concatenate(self._parts), ledger

    def mean(self, process: Process, table: Singles) -> Singles:
        """The table with the conditional mean in its gaps, whose old values are the start."""
        return self._solve(process, table, -process.precision_times(table), _MEAN_TOLERANCE)

    def draw(self, process: Process, table: Singles, rng: np.random.Generator) -> Singles:
        """The same with a draw: the mean under a random force (Papandreou and Yuille, 2010)."""
        force = process.shock(rng) - process.precision_times(table)
        return self._solve(process, table, force, _DRAW_TOLERANCE)

    def _solve(self, process: Process, table: Singles, force: Singles, tolerance: float) -> Singles:
        cells, spread = self._cells, np.zeros(table.shape, dtype=np.float32)

        def multiply(change: Floats) -> Floats:
            spread.ravel()[cells] = change
            return process.precision_times(spread).take(cells).astype(np.float64)

        rhs = force.take(cells).astype(np.float64)
        iteration = Iteration(multiply, self._preconditioner(process), rhs, SOLVERS.get("jacobi"))
        earlier = np.zeros(len(cells))
        # In Q's norm, the truth is about 1 from the mean in each cell.
        while iteration.step() and iteration.gains[-1] > tolerance**2 * len(cells):
            if len(iteration.gains) == _MOST_STEPS:
                raise ConvergenceError(_UNSETTLED)
            if len(iteration.gains) % _STRETCH == 0:
                if np.mean((iteration.x - earlier) ** 2) < _UNMOVED**2:
                    break
                earlier = iteration.x.copy()
        if iteration.negative is not None:
            raise ConvergenceError(_UNSETTLED)
        self._ledger.set_ups += 1
        self._ledger.iterations += len(iteration.gains)
        spread.ravel()[cells] = iteration.x
        return table + spread

    def _preconditioner(self, process: Process) -> Callable[[Floats], Floats]:
        modes, split = process.modes, len(self._parts[0])
        by_node = _chains(process.node_precision, self._parts[0], process.times)
        by_mode = _chains(1 / process.background, self._parts[1], process.times)

        def apply(residual: Floats) -> Floats:
            in_modes = modes.T @ residual[split:].reshape(len(modes), -1)
            together = modes @ by_mode(in_modes.ravel()).reshape(in_modes.shape)
            return np.concatenate([by_node(residual[:split]), together.ravel()])

        return apply


_UNSETTLED = (
    "The values in the gaps did not settle. Look for readings that are far out of range, such as "
    "a code for 'missing', and replace them by NaN."
)


def _chains(precision: Singles, cells: np.ndarray, times: int) -> Callable[[Floats], Floats]:
    """The inverse of a tridiagonal matrix that has each row's mean and slowest `precision`."""
    from scipy.linalg.lapack import dpttrf, dpttrs

    row = cells // times
    diagonal = precision.mean(axis=1, dtype=np.float64)
    if len(cells) < 2:
        return lambda residual: residual / diagonal[row]
    slow = precision[:, : 1 + int(_SLOW_SHARE * precision.shape[1])].mean(axis=1)
    coupling = np.minimum(slow - diagonal, 0) / 2
    joined = (np.diff(cells) == 1) & (np.diff(row) == 0)
    pivots, multipliers, _ = dpttrf(diagonal[row], coupling[row[1:]] * joined)
    return lambda residual: dpttrs(pivots, multipliers, residual)[0]
