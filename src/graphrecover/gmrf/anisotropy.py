"""Geometric anisotropy: the linear map of the coordinates under which a signal is isotropic.

It decides the mesh or the stencil, so it must be known before there is a precision matrix to
differentiate. It is therefore estimated first, by a composite likelihood (Varin, Reid and Firth,
2011): the sum of the restricted likelihoods of small blocks of samples. Each block has its own
plane and variance, a Matérn covariance of smoothness 1 like the SPDE model's, and a nugget.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.gmrf.optimizer import Quadratic, minimize

_FEWEST = 20  # sites, and five more for each axis
_BLOCK, _MOST_BLOCKS = 80, 12  # sites, which tell the ratio to about a tenth
_SPREADS = (1, 1, 4, 16)  # a block is drawn from so many times its size, to see wider scales too
_MOST_AXES = 8  # beyond which so few sites cannot tell the axes apart
_SIGNIFICANCE = 0.01
_CONSISTENT = 2.0  # standard errors, by which the blocks must agree on a gain
_LEAST_RATIO = 1.25  # below which the error falls by under 0.5%
_FARTHEST = math.log(10) / 2  # that the log of an axis's scale may move from where it starts
_UNLIKE = 3.0  # the ratio of the axes' extents, from which they may be in different units
# Along an axis that is this many times shorter than another, an isotropic mesh loses a slope. So
# the blocks get none there, and only another scale can explain one.
_FLATTENED = 100
_NUGGETS = math.log(1e-5), math.log(0.1), math.log(1e2)  # the least, the first and the greatest
_RANGES = 3.0  # how far the log of the range may move from a block's extent
# Gains in the deviance: what a step must promise, and what the first anisotropic one must.
_LEAST_GAIN, _WORTH_A_SEARCH = 0.3, 4.0
_DIFFERENCE = 1e-6  # a step for the derivatives of the map
_DAMPING = 0.1  # curvature, for directions that have none


@dataclass(frozen=True)
class Anisotropy:
    """Rows of coordinates, times `matrix`, are isotropic. Its determinant is ±1."""

    matrix: Floats

    @classmethod
    def in_plane(cls, ratio: float, degrees: float) -> Self:
        """Correlations reach `ratio` times as far at an angle from x towards y as across it."""
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return cls(np.array([[cos, -sin], [sin, cos]]) * [ratio**-0.5, ratio**0.5])

    @classmethod
    def along_axes(cls, ranges: Floats) -> Self:
        return cls(np.diag(np.exp(np.log(ranges).mean()) / ranges))

    def __call__(self, points: Floats) -> Floats:
        # Not a matrix product, whose rounding may depend on how many points there are.
        mapped: Floats = (points[:, :, None] * self.matrix).sum(axis=1)
        return mapped

    @property
    def tensor(self) -> Floats:
        """H, for which the roughness is ∇fᵀH∇f."""
        return np.asarray(np.linalg.inv(self.matrix @ self.matrix.T), float)

    def describe(self) -> tuple[float, ...]:
        """In the plane, the ratio and the degrees; otherwise each axis's range over the least."""
        if len(self.matrix) > 2:
            ranges = 1 / self.matrix.diagonal()
            return tuple((ranges / ranges.min()).tolist())
        axes, (most, least), _ = np.linalg.svd(self.matrix)
        return float(most / least), round(math.degrees(math.atan2(*axes[::-1, 1])), 9) % 180


def likeliest_anisotropy(
    sites: Floats, values: Floats, weights: Floats, *, one_unit: bool = False
) -> Anisotropy | None:
    """That of values at distinct sites, or None unless the likelihood clearly wants one.

    In the plane it has any direction, and otherwise a scale for each axis. Unless the axes are
    known to have `one_unit`, it is also sought near the scales at which their extents are equal.
    """
    from scipy.special import chdtri

    count, axes = sites.shape
    extents = sites.std(axis=0)
    if not (2 <= axes <= _MOST_AXES and count >= _FEWEST + 5 * axes and extents.all()):
        return None
    even = (sites - sites.mean(axis=0)) / extents
    rows = _blocks(even, values)
    rows = rows[[_is_uneven(even[own], values[own]) for own in rows]]
    if len(rows) == 0 or np.linalg.eigvalsh(even.T @ even / count)[0] < np.exp(-8 * _FARTHEST):
        return None  # the values lie on a plane, or the sites lie on a line
    overlap = rows.size / len(np.unique(rows))
    noise = np.median(weights) / weights[rows]

    # In the same units for every fit, as a restricted likelihood depends on them.
    sloped = even[:, one_unit | (_FLATTENED * extents > extents.max())][rows]
    drift = np.dstack([np.ones(rows.shape), sloped - sloped.mean(axis=1, keepdims=True)])
    drift /= np.sqrt(np.mean(drift**2, axis=(0, 1))) + np.finfo(float).tiny

    def blocks(scales: Floats) -> _Blocks:
        return _Blocks(sites[rows] / scales, values[rows], drift, noise, overlap)

    plain = blocks(np.ones(axes))
    isotropic = plain.fit(None)
    fits = [(plain.fit(isotropic), np.ones(axes))]
    if not one_unit and extents.max() > _UNLIKE * extents.min():
        scaled = blocks(extents)
        fits.append((scaled.fit(scaled.fit(None)), extents))
    best, scales = min(fits, key=lambda fit: fit[0].deviances.sum())
    matrix = best.matrix / scales[:, None]
    matrix /= abs(np.linalg.det(matrix)) ** (1 / axes)

    gains = (isotropic.deviances - best.deviances) / overlap
    chance = math.sqrt(len(gains) * overlap) * gains.std()
    is_clear = gains.sum() > max(chdtri(max(axes - 1, 2), _SIGNIFICANCE), _CONSISTENT * chance)
    if not (is_clear and np.linalg.cond(matrix) > _LEAST_RATIO):
        return None
    found = Anisotropy(matrix)
    return Anisotropy.in_plane(*found.describe()) if axes == 2 else found  # as if it were given


def _is_uneven(sites: Floats, values: Floats) -> bool:
    """Whether a plane leaves more of the values than rounding."""
    sites, values = sites - sites.mean(axis=0), values - values[0]
    left = values - sites @ np.linalg.lstsq(sites, values)[0]
    return bool(np.ptp(left) > _DIFFERENCE * np.ptp(values))


def _blocks(sites: Floats, values: Floats) -> Indices:
    """Rows of sites around random ones, which do not depend on how the sites are ordered."""
    count, rng = len(sites), np.random.default_rng(0)
    order = np.lexsort((np.abs(values - values.mean()), np.sum(sites**2, axis=1).round(6)))
    if count <= 3 * _BLOCK:
        return order[None]
    sites, blocks = sites[order], []
    unseen = np.ones(count, dtype=bool)
    for spread in np.resize(_SPREADS, min(2 * count // _BLOCK, _MOST_BLOCKS)):
        centre = rng.choice(np.flatnonzero(unseen)) if unseen.any() else rng.integers(count)
        reach = min(spread * _BLOCK, max(count // _MOST_BLOCKS, _BLOCK))
        squares = np.sum((sites - sites[centre]) ** 2, axis=1).round(9)
        near = np.flatnonzero(squares <= np.partition(squares, reach - 1)[reach - 1])
        blocks.append(rng.choice(near, _BLOCK, replace=False))
        unseen[blocks[-1]] = False
    return order.take(np.array(blocks))


@dataclass(frozen=True)
class _Fit:
    """A point is the logs of the nugget and of the inverse range, and then the shape."""

    point: Floats
    matrix: Floats
    deviances: Floats


class _Blocks:
    """Arrays have a block in their first index."""

    def __init__(
        self, sites: Floats, values: Floats, drift: Floats, noise: Floats, overlap: float
    ) -> None:
        sites = sites - sites.mean(axis=1, keepdims=True)
        sites = np.moveaxis(sites / np.median(np.linalg.norm(sites.std(axis=1), axis=1)), 2, 0)
        self._drift = drift
        one, other = np.triu_indices(values.shape[1], 1)
        self._steps = sites[..., one] - sites[..., other]
        values = values - values.mean(axis=1, keepdims=True)
        self._values = values / np.abs(values).max(axis=1, keepdims=True)
        self._noise, self._overlap, axes = noise, overlap, len(sites)
        # The shape is the exponential of a symmetric matrix with no trace.
        if axes == 2:
            self._shapes = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
        else:
            self._shapes = np.array([np.diag(row - 1 / axes) for row in np.eye(axes)])

    def fit(self, isotropic: _Fit | None) -> _Fit:
        """The isotropic model; or, given that, the anisotropic one."""
        extra = np.zeros(0 if isotropic is None else len(self._shapes))
        start = np.r_[[_NUGGETS[1], 1.0] if isotropic is None else isotropic.point, extra]
        low = np.r_[_NUGGETS[0], -_RANGES, extra - _FARTHEST]
        high = np.r_[_NUGGETS[2], 2 * _RANGES, extra + _FARTHEST]
        expansion = cache(lambda point: self._expansion(np.array(point)))
        fit, model = expansion(tuple(start))
        if isotropic is not None and model.least(low, high)[1] < _WORTH_A_SEARCH:
            return fit
        found = minimize(lambda point: expansion(tuple(point))[1], start, low, high, _LEAST_GAIN)
        return expansion(tuple(found.expanded))[0]

    def _matrix(self, point: Floats) -> Floats:
        roots, axes = np.linalg.eigh(np.tensordot(point[2:], self._shapes[: len(point) - 2], 1))
        matrix: Floats = (axes * np.exp(point[1] + roots)) @ axes.T
        return matrix

    def _squares(self, metric: Floats) -> Floats:
        squares: Floats = np.einsum(
            "i...,i...->...", self._steps, np.tensordot(metric, self._steps, 1)
        )
        return squares

    def _symmetric(self, entries: Floats) -> Floats:
        """From an entry for each pair, with 0 on the diagonal."""
        from scipy.spatial.distance import squareform

        return np.array([squareform(own, checks=False) for own in entries])

    def _expansion(self, point: Floats) -> tuple[_Fit, Quadratic]:
        """With the exact gradient, and the average information as the curvature."""
        from scipy.linalg.lapack import dpotrf, dpotri
        from scipy.special import k0, k1

        matrix, size = self._matrix(point), self._values.shape[1]
        metric, nuggets = matrix @ matrix, math.exp(point[0]) * self._noise
        distances = np.sqrt(self._squares(metric)) + _DIFFERENCE**2
        decay, each = k0(distances), np.arange(size)
        covariances = self._symmetric(distances * k1(distances))
        covariances[:, each, each] = 1 + nuggets
        roots = [dpotrf(covariance, lower=True)[0] for covariance in covariances]
        inverses = np.array([dpotri(root, lower=True)[0] for root in roots])
        inverses += np.tril(inverses, -1).swapaxes(1, 2)
        by_drift = inverses @ self._drift
        terms = self._drift.shape[2]
        grams = self._drift.swapaxes(1, 2) @ by_drift + _DIFFERENCE**2 * np.eye(terms)
        inverses -= by_drift @ np.linalg.solve(grams, by_drift.swapaxes(1, 2))
        freedom = size - terms
        whitened = np.einsum("bij,bj->bi", inverses, self._values)
        squares = np.vecdot(whitened, self._values)
        deviances = freedom * np.log(squares) + np.linalg.slogdet(grams)[1]
        deviances += 2 * np.log([root.diagonal() for root in roots]).sum(axis=1)

        # For each parameter, ∂C times the whitened values, and the trace of its product with C⁻¹.
        variates, traces = [nuggets * whitened], [np.vdot(inverses[:, each, each], nuggets)]
        for move in _DIFFERENCE * np.eye(len(point))[1:]:
            moved = self._matrix(point + move)
            change = self._symmetric(
                decay * self._squares((metric - moved @ moved) / 2 / _DIFFERENCE)
            )
            variates.append(np.einsum("bij,bj->bi", change, whitened))
            traces.append(np.vdot(inverses, change))
        working = np.stack(variates, axis=2)
        shares = np.einsum("bi,bik->bk", whitened, working) / squares[:, None]
        grams = working.swapaxes(1, 2) @ inverses @ working / squares[:, None, None]
        gradient = (np.array(traces) - freedom * shares.sum(axis=0)) / self._overlap
        curvature = freedom * (grams.sum(axis=0) - shares.T @ shares) / self._overlap
        value = float(deviances.sum()) / self._overlap
        model = Quadratic(point, value, gradient, curvature + _DAMPING * np.eye(len(point)))
        return _Fit(point, matrix, deviances), model
