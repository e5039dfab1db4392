"""From a model's variances to error bars, by way of held-out errors.

The model gives each node a deviation. That is multiplied by the local scale of the signal, by the
drift of held-out errors with the distance from the labels, and by their conformal quantile.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.errors import InputError, warn
from graphrecover.gmrf.search import Model
from graphrecover.graph.fronts import hops
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.signal import Signal
from graphrecover.validation.calibration import Calibration, check_level, labels_needed
from graphrecover.validation.cross_validation import HeldOut
from graphrecover.validation.holdouts import FEWEST_HELD, Holdouts, weighted_quantiles

_STEPS = (3, 6, 12, 24)  # in the plane, an average over about 20 to 180 labels
# An average blurs the contrast between calm and rough regions, which this power restores.
_SHARPENING = 1.15
# The least gain in log-likelihood for each label, and in all. Adjoining labels' errors share their
# noise, which alone gains about the first; and chance, among all the tries, up to the second.
_SHARED_NOISE, _CHANCE = 0.002, 1.5
_LEAST = 0.02  # of the mean size: where all errors are 0, the next one need not be
_EXTENSION_ERROR = 0.02

# Single labels speak for a node if this share of them are farther from the other labels than it is.
# With fewer, balls take over by degrees.
_FARTHEST_SINGLES = 0.1
# Quantiles of the gaps' distances, between which variances are pooled.
_BANDS = np.linspace(0, 1, 13)
# A probability is read from so many levels, if the held-out labels can calibrate this one.
_TAILS, _LEAST_RESOLVED = 48, 0.95
# The share of the labels that tell most of the noise, and how many are needed. As many repeats
# measure it outright.
_NOISIEST, _FEWEST_FOR_NOISE = 0.2, 10
# Of the error of the mean of two neighbours (Gasser, Sroka and Jennen-Steinmetz, 1986).
_NOISE_SHARE = 2 / 3
_TINY = 1e-150

_LANDMARKS = 16  # labels, each of which is paired with all the others by one sweep
# The variance of a difference is twice the semivariance. A slope from one cluster is in doubt, and
# a trend grows faster than it, so it takes this multiple to cover 90% over real and drawn signals.
_GROWTH = 8.0
_RIM = 0.25  # of the mean distance between labels: within this, the hold-outs still speak


@dataclass(frozen=True)
class LocalScale:
    """How much rougher or calmer each region is, as factors whose mean square is 1.

    A *score* is a label's leave-one-out error over the deviation that the model gave it. The sizes
    of the scores are averaged by a few steps of diffusion among the labels. Hold-outs choose the
    steps: each label's size is predicted from the scale that the others give.

    Attributes:
        at_labels: One for each labelled node.
        at_held: One for each held-out node, from the labels that its fold keeps.
    """

    at_labels: Floats
    at_held: Floats
    _adjoining: sp.csr_array
    _sizes: Floats
    _steps: int

    @classmethod
    def of(cls, sizes: Floats, holdouts: Holdouts) -> Self | None:
        """The best for scattered hold-outs and the labelled nodes' `sizes`; None if none helps."""
        if not np.nansum(sizes) > 0:
            return None
        sizes = sizes / np.nanmean(sizes)
        held, folds, voronoi = sizes[holdouts.held], holdouts.folds, holdouts.voronoi
        adjoining = voronoi.adjoining
        known = np.isfinite(held)
        # A label counts for itself and for the gaps in its cell, or dense clusters would decide.
        # It is by their root, or a few lone labels would, and the choice be a toss-up.
        gaps = np.bincount(voronoi.cell, holdouts.gaps, len(sizes))[holdouts.held]
        shares = known * np.sqrt(1 + gaps / (gaps.mean() or 1))
        held, shares = np.where(known, held, 0), shares / shares.sum()
        most, best = _SHARED_NOISE + _CHANCE * (shares @ shares), None
        for steps, at_labels, at_held in _averages(adjoining, sizes, folds):
            found = gain(held, at_held, shares)
            if found > most:
                most, best = found, cls(at_labels, at_held, adjoining, sizes, steps)
            elif best is not None:
                break
        return best

    def at_others(self, folds: Sequence[Indices]) -> Floats:
        """`at_held` for other hold-outs."""
        averages = _averages(self._adjoining, self._sizes, folds)
        return next(at_held for steps, _, at_held in averages if steps == self._steps)

    def at_nodes(self, problem: Problem) -> Floats:
        """The factors extended smoothly over a Laplacian's problem."""
        nodal = problem.with_labels(problem.labeled, np.ones(len(problem.labeled)))
        logs, workspace = Signal(nodal, np.log(self.at_labels)), Workspace(nodal, None, 1, Ledger())
        smooth = logs.restore(workspace.rough_fit(logs.labels, nodal.unit, _EXTENSION_ERROR))
        return np.exp(smooth).clip(self.at_labels.min(), self.at_labels.max())


def gain(sizes: Floats, factors: Floats, shares: Floats) -> float:
    """What factors add to the mean log-likelihood of Laplace errors, at the best overall scale."""
    return float(np.log((shares @ sizes) / (shares @ (sizes / factors))) - shares @ np.log(factors))


def _averages(
    adjoining: sp.csr_array, sizes: Floats, folds: Sequence[Indices]
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each number of steps: the mean size around each labelled node, and each held one."""
    known = np.tile(np.isfinite(sizes)[:, None], len(folds) + 1)
    stand_ins = []  # a held node takes the scale of the nearest that is kept, as a gap does
    for column, fold in enumerate(folds):
        known[fold, column] = False
        kept = np.delete(np.arange(len(sizes)), fold)
        stand_ins.append(kept[hops(adjoining, kept)[1][fold]])
    rows = np.concatenate(stand_ins)
    columns = np.repeat(np.arange(len(folds)), list(map(len, folds)))
    step = sp.csr_array(adjoining + sp.eye_array(len(sizes), dtype=np.float32))
    step.data /= np.repeat(np.diff(step.indptr), np.diff(step.indptr))
    table = np.hstack([np.where(known, sizes[:, None], 0), known], dtype=np.float32)
    for count in range(1, _STEPS[-1] + 1):
        table = step @ table
        if count in _STEPS:
            total, weight = np.hsplit(table.astype(np.float64), 2)
            means = np.divide(total, weight, out=np.ones(total.shape), where=weight > 0) + _LEAST
            means **= _SHARPENING
            means /= np.sqrt(np.mean(means[:, -1] ** 2))
            yield count, means[:, -1], means[rows, columns]


@dataclass(frozen=True)
class ErrorBars:
    """Turns variances in units of s² into deviations and half-widths, on the model's scale.

    Attributes:
        scales: s at each node.
        shapes: For each node and calibration, the factor on that calibration's quantile.
        calibrations: One from single labels, and one from balls if the gaps need those; or none if
            the labels are too few to hold out.
        noise: The variance of a typical observation.
        freedom: The degrees of freedom of the likelihood's s.
    """

    scales: Floats
    shapes: Floats
    calibrations: tuple[Calibration, ...]
    noise: float
    freedom: int

    @classmethod
    def of(cls, model: Model, held: HeldOut | None) -> Self:
        """`held` has the model's errors: left out one at a time, or in balls."""
        posterior, problem = model.posterior, model.observed.problem
        singly = held
        if held is not None and not held.holdouts.scattered:
            singly = HeldOut.one_at_a_time(model, held.holdouts)
        if held is None or singly is None:
            scales = np.full(problem.size, posterior.scale)
            return cls(scales, np.empty((problem.size, 0)), (), model.noise, posterior.freedom)

        sizes = np.abs(posterior.errors) / np.sqrt(posterior.error_variances + model.noises)
        # In a component with few labels, their errors mirror each other and so seem to agree.
        own, distance = problem.label_component, singly.holdouts.node_distance
        sizes = model.observed.node_means(sizes)
        sizes[np.bincount(own)[own] < FEWEST_HELD] = np.nan
        local = LocalScale.of(sizes, singly.holdouts)
        at_nodes = np.ones(problem.size) if local is None else local.at_nodes(problem)
        at_held = 1.0 if local is None else local.at_held[singly.entry]
        # With no wide gaps, scores fall with distance only where rough places were sampled more
        # densely. That is for the local scale to follow, or widths would fall away from the labels.
        variances = posterior.error_variances[singly.rows]
        near = _calibration(model, singly, variances, at_held, may_fall=held is not singly)
        scales, shapes = posterior.scale * at_nodes, near.drift(distance) * at_nodes
        if held is singly:
            return cls(scales, shapes[:, None], (near,), model.noise, posterior.freedom)

        far, far_scales, far_shapes = _in_gaps(model, held, local, at_nodes)
        distances = np.sort(singly.holdouts.distance)
        farther = 1 - np.searchsorted(distances, distance, side="right") / len(distances)
        share = np.minimum(farther / _FARTHEST_SINGLES, 1)
        both = np.column_stack([share * shapes, (1 - share) * far_shapes])
        scales = share * scales + (1 - share) * far_scales
        return cls(scales, both, (near, far), model.noise, posterior.freedom)

    @property
    def labels(self) -> int:
        """How many labelled nodes the calibration rests on."""
        return min((calibration.labels for calibration in self.calibrations), default=0)

    def factors(self, level: float, scales: Floats, shapes: Floats) -> Floats:
        """What turns the deviations of fresh measurements into half-widths, at some places."""
        check_level(level)
        reached = min(level, self.labels / (self.labels + 1))
        quantiles = [calibration.quantile(reached) for calibration in self.calibrations]
        calibrated: Floats = np.sum(shapes * quantiles, axis=1)
        if self.labels >= labels_needed(level):
            return calibrated
        gaussian = self.student(level) * scales
        warn(
            f"{self.labels:,} held-out labels are too few to calibrate a {level:g} interval, so it "
            "assumes Gaussian errors. Add labels, or lower the level."
        )
        return np.maximum(gaussian, calibrated)  # never narrower than at a level that is calibrated

    def tail(self, distances: Floats, scales: Floats, shapes: Floats) -> Floats:
        """The chance that a fresh measurement errs by more than each of `distances`, either way.

        They are in the units of `factors`, which this inverts. Past the largest held-out error,
        the chance goes on falling at the rate that it has had.
        """
        self.student(0.5)
        if self.labels < labels_needed(_LEAST_RESOLVED):
            return self.student_tail(distances / np.maximum(scales, _TINY))
        tails = np.geomspace(1, 1 / (self.labels + 1), _TAILS)
        chance, last = np.ones(len(distances)), np.zeros(len(distances))
        for before, tail in itertools.pairwise(tails):
            width = shapes @ [calibration.quantile(1 - tail) for calibration in self.calibrations]
            passed = (distances - last) / np.maximum(width - last, _TINY)
            chance, last = chance - (before - tail) * np.clip(passed, 0, 1), width
        beyond: Floats = tails[-1] ** np.maximum(distances / np.maximum(last, _TINY), 1)
        return np.where(distances > last, beyond, chance)

    def student(self, level: float) -> float:
        """Student's quantile, for a two-sided interval."""
        from scipy.special import stdtrit

        check_level(level)
        if self.freedom < 1:
            raise InputError("Error bars need two labels in one component. Add samples or labels.")
        return float(stdtrit(self.freedom, (1 + level) / 2))

    def student_tail(self, deviations: Floats) -> Floats:
        """Student's chance of an error of more than so many deviations, either way."""
        from scipy.special import stdtr

        chances: Floats = 2 * stdtr(self.freedom, -deviations)
        return chances


def variances_of_noise(model: Model, scales: Floats) -> Floats:
    """The least variance of each node's error, if the likelihood took some noise for signal.

    If a signal is smoother than the model, the likeliest noise is several times too small. That
    does not show at held-out labels, but a label's own node keeps its noise. So the noise is taken
    to be at least a usual share of the squared errors of the labels that are best predicted.
    """
    posterior, problem = model.posterior, model.observed.problem
    least, noises = np.zeros(problem.size), model.noises
    rows = np.flatnonzero(np.isfinite(posterior.errors) & (scales[problem.positions] > 0))
    repeats = len(noises) - len(problem.labeled)
    if model.observed.noise.has_free_scale and repeats < _FEWEST_FOR_NOISE <= len(rows):
        ratios = (posterior.error_variances / noises)[rows]
        share = max(_NOISIEST, _FEWEST_FOR_NOISE / len(rows))
        rows = rows[ratios <= np.quantile(ratios, share) * (1 + 1e-6)]  # with any ties
        squares = (posterior.errors[rows] / scales[problem.positions[rows]]) ** 2
        if (excess := np.mean(squares / noises[rows]) * _NOISE_SHARE) > 1:
            leverages = 1 - posterior.of_field.freedom
            least[problem.labeled] = excess * leverages**2 / (model.gamma * problem.precision)
    return least


def _calibration(
    model: Model, held: HeldOut, variances: Floats, local: Floats | float, may_fall: bool = True
) -> Calibration:
    # A fresh measurement is as noisy as a label picked at random, so an error is not divided by its
    # own label's noise.
    scores, holdouts = held.errors / np.sqrt(variances + model.noise) / local, held.holdouts
    # The parameters were chosen with the held-out labels in sight. By Akaike's argument, each makes
    # their errors look smaller than new ones by one part in the degrees of freedom.
    scores *= 1 + model.n_parameters / max(model.posterior.freedom, 1)
    distance = holdouts.distance[held.entry]
    counts = holdouts.independent, holdouts.n_labels
    return Calibration.fit(scores, distance, held.weights, *counts, may_fall=may_fall)


def _in_gaps(
    model: Model, held: HeldOut, local: LocalScale | None, at_nodes: Floats
) -> tuple[Calibration, Floats, Floats]:
    """The calibration by balls, with each node's scale and shape, which s alone cannot give."""
    holdouts, weights = held.holdouts, held.weights
    variances = _variances_by_distance(model, holdouts)[held.entry]
    scores = np.abs(held.errors) / np.sqrt(variances + model.noises[held.rows])
    at_held = np.ones(len(scores)) if local is None else local.at_others(holdouts.folds)[held.entry]
    if not gain(scores, at_held, weights) > 0:  # the roughness at a gap's rim says nothing of it
        at_held, at_nodes = np.ones(len(scores)), np.ones(len(at_nodes))
    calibration = _calibration(model, held, variances, at_held)
    scores /= at_held * calibration.drift(holdouts.distance[held.entry])
    shapes = at_nodes * calibration.drift(holdouts.node_distance)
    return calibration, shapes * math.sqrt(weights @ scores**2), shapes


def _variances_by_distance(model: Model, holdouts: Holdouts) -> Floats:
    """For each held node, the model's variance at gaps that are as remote.

    That saves a selected inversion for each fold, or without a factor dozens of solves.
    """
    problem, gaps = model.observed.problem, np.flatnonzero(holdouts.gaps > 0)
    logs, weights = np.log(holdouts.node_distance[gaps]), holdouts.gaps[gaps]
    band = np.searchsorted(np.unique(weighted_quantiles(logs, weights, _BANDS)), logs)
    relative = np.log(model.posterior.variances[gaps] * problem.degree[gaps])
    total = np.bincount(band, weights)
    middles, means = (np.bincount(band, weights * each) / total for each in (logs, relative))
    found: Floats = np.exp(np.interp(np.log(holdouts.distance), middles, means))
    return found / problem.degree[problem.labeled[holdouts.held]]


def widened(bars: ErrorBars, model: Model, least: Floats) -> ErrorBars:
    own = bars.scales**2 * (model.posterior.variances + bars.noise)
    factors = np.sqrt(np.divide(least, own, out=np.ones(len(own)), where=(least > own) & (own > 0)))
    return replace(bars, scales=factors * bars.scales, shapes=factors[:, None] * bars.shapes)


def extrapolated_variances(model: Model, distance: Floats) -> Floats | None:
    """The least at each node's `distance` in edges; None if all labels are equally far apart.

    A cluster of labels shows how fast the signal changes with distance, but only across itself.
    Past it, the semivariogram is taken to go on rising at that rate.
    """
    observed, problem = model.observed, model.observed.problem
    values = observed.node_means(observed.values - observed.design @ model.posterior.coefficients)
    # Picked by the labels' ranks, so that the nodes' numbering cannot change the answer.
    ranks = ((np.arange(_LANDMARKS) + 0.5) / _LANDMARKS * len(values)).astype(int)
    marks = np.argsort(values, kind="stable")[ranks]
    sweeps = (hops(problem.laplacian, problem.labeled[[mark]])[0] for mark in marks)
    lags = np.array([sweep[problem.labeled] for sweep in sweeps])
    halves = (values[marks, None] - values) ** 2 / 2
    lags[lags == 0] = np.inf
    is_pair = np.isfinite(lags)
    is_nearest = is_pair & (lags == lags.min(axis=1, keepdims=True))
    if not (is_pair & ~is_nearest).any():
        return None
    span = float(lags[is_pair].mean())
    is_inner, is_outer = is_nearest | (lags <= span / 2), is_pair & (lags >= span)
    nearest, others, inner, outer = (
        np.array([lags[own].mean(), halves[own].mean()])
        for own in (is_nearest, is_pair & ~is_nearest, is_inner, is_outer)
    )
    if nearest[0] >= others[0] or inner[0] >= outer[0]:
        return None
    run, rise = others - nearest  # in which the noise cancels
    # A variogram that has begun to level off goes as a power below 1, and gets that share.
    stretch, growth = np.log(np.maximum(outer, _TINY) / np.maximum(inner, _TINY))
    slope = float(max(rise, 0) / run * np.clip(growth / stretch, 0, 1))
    return _GROWTH * slope * np.maximum(distance - _RIM * span, 0)
