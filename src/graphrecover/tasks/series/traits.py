"""What a first look at the readings shows: their period, and whether they are skewed."""

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.tasks.series.estimate import Traits, standardized
from graphrecover.tasks.series.gaps import bridged

_NODES_LOOKED_AT = 200
_SKEWED = 0.8  # the typical node's skewness, above which square roots are nearer to Gaussian

_FEWEST_CYCLES = 3
_HARMONICS = 24  # of a period, that speak for it
_WEEK = 7
_OVERSAMPLING = 4  # of the periodogram, so that every harmonic is near one of its frequencies

# The periodogram's usual level is a median within this share of a frequency, or over at least
# this many independent frequencies on each side. Its usual scatter needs twice the window.
_WINDOW, _FEWEST_IN_WINDOW = 0.3, 6
_MEDIANS = 60  # spread over the logarithm of the frequency, with straight lines between them
_MEDIAN_TO_DEVIATION = 1.4826
_SCATTERS = 0.02, 0.4  # of the mean over a few hundred independent nodes, and of a single one

# A harmonic's evidence is its height in deviations, beyond what chance often gives. Each also has
# a price, since a long period has many harmonics with which to be lucky.
_CHANCE, _PRICE = 2.5, 0.05
_LEAST_EVIDENCE, _LEAST_IF_USUAL = 4.0, 1.6  # the usual periods are few, and so less often lucky
# Of the periods with this share of the best evidence the shortest wins, as its multiples have all
# its harmonics. A few cycles cannot tell 287 from 288, so ties go to a usual day, week or year.
_NEARLY_BEST = 0.75
_DAYS = np.array([12, 24, 48, 72, 96, 144, 240, 288, 720, 1440])
USUAL_PERIODS = np.r_[_DAYS, _WEEK * _DAYS, _WEEK, 52, 365]


def traits_of(table: Floats, period: int | None) -> Traits:
    """The traits of a table in which each node has a reading. With no `period`, one is sought."""
    counts = np.sum(~np.isnan(table), axis=1)
    fuller = np.flatnonzero(counts >= np.median(counts))
    sample = standardized(table[fuller[:: 1 + (len(fuller) - 1) // _NODES_LOOKED_AT]])[0]
    skewness = np.median(np.nanmean(sample * sample * sample, axis=1))
    skewed = bool(skewness > _SKEWED and np.nanmin(table) >= 0)
    return Traits(period or _period(sample), skewed)


def _period(table: Floats) -> int | None:
    """The period whose harmonics stand highest in the nodes' mean periodogram, if any do."""
    longest = table.shape[1] // _FEWEST_CYCLES
    if longest < 2:
        return None
    peaks = np.maximum(_heights(_periodogram(table)) - _CHANCE, 0) - _PRICE
    periods, harmonics = np.arange(2, longest + 1), np.arange(1, _HARMONICS + 1)
    evidence = _comb(peaks, periods, harmonics)
    usual = np.isin(periods, USUAL_PERIODS)
    evidence[evidence < np.where(usual, _LEAST_IF_USUAL, _LEAST_EVIDENCE)] = 0
    if not evidence.any():
        return None
    strong = np.append(evidence >= _NEARLY_BEST * evidence.max(), False)
    first = np.argmax(strong)
    tied = np.arange(first, first + np.argmin(strong[first:]))
    day = periods[tied[np.lexsort((evidence[tied], usual[tied]))[-1]]]
    # Weekends show as the harmonics of a week that lie between those of the day.
    weekly = _comb(peaks, np.array([_WEEK * day]), harmonics[harmonics % _WEEK > 0])[0]
    return int(_WEEK * day if _WEEK * day <= longest and weekly >= _LEAST_EVIDENCE else day)


def _periodogram(table: Floats) -> Floats:
    """The mean periodogram of the nodes' steps, which has no steep slope to hide a peak."""
    from scipy.fft import next_fast_len, rfft

    steps = np.diff(bridged(table).astype(np.float32), axis=1)
    steps -= steps.mean(axis=1, keepdims=True)
    size = _OVERSAMPLING * next_fast_len(table.shape[1], real=True)
    power: Floats = np.mean(np.abs(rfft(steps, size)) ** 2, axis=0, dtype=np.float64)
    return power


def _heights(power: Floats) -> Floats:
    """How many deviations a periodogram stands above its usual level, at each frequency."""
    # The cube root of a mean of squares is nearly Gaussian (Wilson and Hilferty, 1931).
    roots = np.cbrt(power / (power.max() or 1) + np.finfo(np.float32).eps)
    excess = roots / _running_median(roots, 1) - 1
    scatter = _MEDIAN_TO_DEVIATION * _running_median(np.abs(excess), 2)
    heights: Floats = excess / np.clip(scatter, *_SCATTERS)
    return heights


def _running_median(values: Floats, windows: int) -> Floats:
    knots = np.unique(np.geomspace(1, len(values), _MEDIANS).astype(int))
    reach = windows * np.maximum(_WINDOW * knots, _FEWEST_IN_WINDOW * _OVERSAMPLING).astype(int)
    medians = [
        np.median(values[max(knot - half, 0) : knot + half])
        for knot, half in zip(knots, reach, strict=True)
    ]
    return np.interp(np.arange(len(values)), knots, medians)


def _comb(peaks: Floats, periods: Indices, harmonics: Indices) -> Floats:
    """For each period, the sum of `peaks` at those of `harmonics` that the sampling can show."""
    frequencies = harmonics[:, None] / periods
    places = np.rint(2 * (len(peaks) - 1) * frequencies).astype(np.intp)
    total: Floats = np.sum(peaks.take(places, mode="clip") * (2 * frequencies <= 1), axis=0)
    return total
