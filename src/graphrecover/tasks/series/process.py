"""A stationary Gaussian process on one patch of the graph, with time joined into a circle.

Its variance is shared out over frequencies in time and modes of the graph, as in the joint power
spectral density of Perraudin and Vandergheynst (2017) and of Loukas and Perraudin (2019). What the
graph does not explain is learnt in bands of frequencies: which nodes move together, and which lead.
The precision Q is never formed: a product with it is two FFTs and a few small matrix products.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask
from graphrecover.caching import cached_property

# Single precision halves the time, and its rounding is far below any sensor's noise.
Singles = NDArray[np.floating[Any]]
Coefficients = NDArray[np.complexfloating[Any, Any]]

# Power varies smoothly with the logarithm of the frequency, and with that of a mode's rank.
_KNOT_RATIO = 1.7
_POOLED = 4.0  # the slowest frequencies, which are too few to tell apart
_LEAST_POWER = 1e-7  # of a node's variance; less would be lost in rounding
_LEVEL_FREEDOM = 10.0  # a node's mean may vary this many times as much as its slowest wave

_BAND_RATIO = 4  # of a band's highest frequency to its lowest
_FEWEST_FREQUENCIES = 12  # in the slowest band
_HELD_EVERY = 4  # one frequency in this many judges the weights
_RIDGE = 1e-3  # keeps the covariance definite in single precision, even with twin sensors
_WEIGHT_STEPS = 4  # of a multiplicative update like EM's, in each round

_FAINT_LINKS = 1e-3  # of a degree, spread over all the nodes, so that every patch is connected
_TAPER_STEPS = 5.0  # the taper is the heat kernel after this many steps of a random walk


def _change_basis(basis: Singles, coefficients: Coefficients) -> Coefficients:
    """A real matrix times a complex one, at half the cost of a complex product."""
    return (basis @ np.ascontiguousarray(coefficients).view(np.float32)).view(np.complex64)


def _joint_spectrum(coefficients: Coefficients, peaks: slice) -> tuple[Singles, Singles]:
    """The variance of each coefficient, by mode and frequency: with the `peaks`, and without."""
    knots = _hats(len(coefficients), 1)
    power = (knots / knots.sum(axis=0)).T @ np.abs(coefficients) ** 2
    background = smoothed(power, peaks)
    peaked = background.copy()
    peaked[:, peaks] = np.maximum(background[:, peaks], power[:, peaks])
    peaked[:, 0] = np.maximum(peaked[:, 0], _LEVEL_FREEDOM * peaked[:, 1])
    return np.exp(knots @ np.log(peaked)), np.exp(knots @ np.log(background))


def smoothed(power: Singles, peaks: slice) -> Singles:
    """Each row of a periodogram as a broken line in the logarithms, passing under the `peaks`."""
    knots = _hats(power.shape[1], _POOLED)
    means = knots.copy()
    means[peaks] = 0
    means /= means.sum(axis=0)
    power = power + _LEAST_POWER
    smooth: Singles = np.exp(np.log(power @ means) @ knots.T)
    # A mean across a steep slope is too high. Smoothing what is left corrects that.
    smooth *= np.exp(np.log((power / smooth) @ means) @ knots.T)
    return smooth


def _hats(count: int, shift: float) -> Singles:
    """The weights that interpolate `count` places from knots, a column for each knot."""
    if count == 1:
        return np.ones((1, 1), dtype=np.float32)
    place = np.log1p(np.arange(count) / shift)
    spans = math.ceil(place[-1] / math.log(_KNOT_RATIO))
    hats = np.maximum(1 - np.abs(place[:, None] * (spans / place[-1]) - np.arange(spans + 1)), 0)
    used: Singles = hats[:, hats.any(axis=0)].astype(np.float32)
    return used


@dataclass(frozen=True)
class Band:
    """A range of frequencies, with R such that RᴴR is the nodes' precision there."""

    frequencies: slice
    root: Coefficients
    weights: Singles


def _learn_bands(
    whitened: Coefficients, taper: Singles, earlier: list[Band], turn: int
) -> list[Band]:
    """The bands of a table of coefficients by node and frequency.

    They would be independent if the graph told all. Their covariance in a band is a mixture of
    estimates, from the identity to the sample's, weighted so as to fit held-out frequencies.

    Args:
        whitened: The coefficients, divided by the root of the joint spectrum.
        taper: A correlation matrix that fades with distance in the graph.
        earlier: Bands whose weights to start from, if any.
        turn: Which frequencies to hold out.
    """
    ranges = _ranges(whitened.shape[1])
    counts = np.array([band.stop - band.start for band in ranges], dtype=np.float32)
    samples = np.array([_covariance(whitened[:, band]) for band in ranges])
    bands = []
    for index, frequencies in enumerate(ranges):
        trust = np.sqrt(counts)  # bands with more frequencies know more
        trust[index] = 0
        others = np.tensordot(trust / (trust.sum() or 1), samples.real, 1)
        held = whitened[:, frequencies][:, turn % _HELD_EVERY :: _HELD_EVERY]
        tested, share = _covariance(held), held.shape[1] / counts[index]
        trained = _estimates((samples[index] - share * tested) / (1 - share), others, taper)
        weights = _likeliest(trained, tested, earlier[index].weights if earlier else None)
        root = _inverse_root(_estimates(samples[index], others, taper), weights)
        bands.append(Band(frequencies, root, weights))
    return bands


def _ranges(count: int) -> list[slice]:
    """All the frequencies but zero, in bands of equal ratio."""
    edges = [count]
    while edges[0] > _BAND_RATIO * _FEWEST_FREQUENCIES:
        edges.insert(0, edges[0] // _BAND_RATIO)
    return [slice(*ends) for ends in pairwise([1, *edges])]


def _covariance(coefficients: Coefficients) -> Coefficients:
    covariance: Coefficients = coefficients @ coefficients.conj().T / coefficients.shape[1]
    return covariance


def _estimates(own: Coefficients, others: Singles, taper: Singles) -> Coefficients:
    """The covariances to mix. The imaginary part holds the leads and lags, which may be noise."""
    samples = own, own.real, others
    tapered = [taper * sample for sample in samples]
    return np.array([np.eye(len(own)), *samples, *tapered], dtype=np.complex64)


def _likeliest(estimates: Coefficients, tested: Coefficients, start: Singles | None) -> Singles:
    """Weights w towards the least of log det C + tr(C⁻¹·tested), where C = Σ wₖ·estimatesₖ."""
    weights = np.full(len(estimates), 1 / len(estimates), np.float32) if start is None else start
    flat = _flat(estimates)
    for _ in range(_WEIGHT_STEPS):
        root = _inverse_root(estimates, weights)
        precision = root.conj().T @ root
        found = flat @ (precision @ tested @ precision).ravel().view(np.float32)
        expected = flat @ precision.ravel().view(np.float32)
        weights = weights * np.maximum(found, _RIDGE) / np.maximum(expected, _RIDGE)
    return weights


def _inverse_root(estimates: Coefficients, weights: Singles) -> Coefficients:
    from scipy.linalg import cholesky
    from scipy.linalg.lapack import ctrtri

    mixture = (weights @ _flat(estimates)).view(np.complex64).reshape(estimates.shape[1:])
    diagonal = mixture.diagonal().real
    np.fill_diagonal(mixture, diagonal + _RIDGE * np.maximum(diagonal, 1))
    root: Coefficients = ctrtri(cholesky(mixture, lower=True, check_finite=False), lower=True)[0]
    return root


def _flat(matrices: Coefficients) -> Singles:
    """Hermitian matrices as real rows, whose dot products are the traces of their products."""
    return matrices.reshape(len(matrices), -1).view(np.float32)


@dataclass(frozen=True)
class Geometry:
    """What the graph says of a patch.

    Attributes:
        modes: The Laplacian's eigenvectors as columns, the smoothest first.
        taper: A correlation matrix that fades with distance.
        informants: For each node, a row of the shares of what the others can tell about it.
    """

    modes: Singles
    taper: Singles
    informants: Singles

    @classmethod
    def of(cls, graph: sp.csr_array, nodes: Indices) -> Self:
        adjacency, size = graph[nodes][:, nodes].toarray(), len(nodes)
        weights = adjacency / (adjacency.sum(axis=1).mean() or 1) + _FAINT_LINKS / size
        rates, modes = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
        heat = (modes * np.exp(-_TAPER_STEPS * rates)) @ modes.T
        taper = heat / np.sqrt(np.outer(heat.diagonal(), heat.diagonal()))
        # Half comes from the neighbours, and half from the nodes beyond them.
        links = np.array([weights, taper]) * (1 - np.eye(size)) + ROUNDING
        informants = (links / links.sum(axis=2, keepdims=True)).mean(axis=0)
        return cls(*(matrix.astype(np.float32) for matrix in (modes, taper, informants)))

    def silence(self, missing: Mask) -> Floats:
        """For each cell, the share of its node's informants that are `missing` at its time."""
        return np.minimum(self.informants @ missing.astype(np.float32), 1, dtype=np.float64)


@dataclass(frozen=True)
class Process:
    """The process, as learned from a table without gaps.

    Attributes:
        modes: The graph's Fourier basis.
        times: The length of the circle.
        spectrum: The variance by mode and frequency.
        background: The same without the period's peaks.
        bands: The nodes' coherence beyond that. With none, the graph alone ties them.
    """

    modes: Singles
    times: int
    spectrum: Singles
    background: Singles
    bands: list[Band]

    @classmethod
    def learn(
        cls, table: Singles, geometry: Geometry, peaks: slice, earlier: "Process | None", turn: int
    ) -> Self:
        """The process that `table` suggests. The first has no bands, as its gaps are guesses."""
        from scipy.fft import rfft

        modes = geometry.modes
        coefficients = _change_basis(modes.T, rfft(table, norm="ortho"))
        spectrum, background = _joint_spectrum(coefficients, peaks)
        bands = []
        if earlier is not None:
            whitened = _change_basis(modes, coefficients / np.sqrt(spectrum))
            bands = _learn_bands(whitened, geometry.taper, earlier.bands, turn)
        return cls(modes, table.shape[1], spectrum, background, bands)

    def precision_times(self, table: Singles) -> Singles:
        """Q·table."""
        from scipy.fft import rfft

        coefficients = _change_basis(self.modes.T, rfft(table))
        coefficients *= self._whitener
        for band, precision in zip(self.bands, self._precisions, strict=True):
            coefficients[:, band.frequencies] = precision @ coefficients[:, band.frequencies]
        return self._whitened_table(coefficients)

    def shock(self, rng: np.random.Generator) -> Singles:
        """A random table whose covariance is Q."""
        parts = rng.standard_normal((len(self.modes), 2 * self.spectrum.shape[1]), np.float32)
        coefficients = parts.view(np.complex64) * np.float32(np.sqrt(self.times / 2))
        for band, root in zip(self.bands, self._roots, strict=True):
            coefficients[:, band.frequencies] = root @ coefficients[:, band.frequencies]
        return self._whitened_table(coefficients)

    @cached_property
    def node_precision(self) -> Singles:
        """Q's diagonal by node and frequency, without the peaks. It is exact at bands' middles."""
        diagonal: Singles = self.modes**2 @ (1 / self.background)
        for band, root in zip(self.bands, self._roots, strict=True):
            middle = (band.frequencies.start + band.frequencies.stop) // 2
            whitener = self.modes / np.sqrt(self.background[:, middle])
            exact = np.sum(np.abs(_change_basis(whitener, root)) ** 2, axis=1)
            diagonal[:, band.frequencies] *= (exact / diagonal[:, middle])[:, None]
        return diagonal

    def _whitened_table(self, coefficients: Coefficients) -> Singles:
        from scipy.fft import irfft

        table: Singles = irfft(_change_basis(self.modes, coefficients * self._whitener), self.times)
        return table

    @cached_property
    def _whitener(self) -> Singles:
        return 1 / np.sqrt(self.spectrum)

    @cached_property
    def _roots(self) -> list[Coefficients]:
        """Each band's S, such that SSᴴ is its precision among the modes."""
        return [_change_basis(self.modes.T, band.root.conj().T) for band in self.bands]

    @cached_property
    def _precisions(self) -> list[Coefficients]:
        return [root @ root.conj().T for root in self._roots]
