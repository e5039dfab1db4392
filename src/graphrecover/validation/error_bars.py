"""From a model's variances to error bars, by way of held-out errors.

The model gives each node a deviation. That is multiplied by the local scale of the signal, by the
drift of held-out errors with the distance from the labels, and by their conformal quantile.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import InputError, warn
from graphrecover.gmrf.model import Model
from graphrecover.validation.calibration import Calibration, check_level, labels_needed
from graphrecover.validation.cross_validation import HeldOut
from graphrecover.validation.holdouts import FEWEST_HELD, Holdouts, weighted_quantiles
from graphrecover.validation.local_scale import LocalScale, gain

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
        own, voronoi = problem.label_component, held.holdouts.voronoi
        sizes = np.where(
            np.bincount(own)[own] < FEWEST_HELD, np.nan, model.observed.node_means(sizes)
        )
        local = LocalScale.of(sizes, singly.holdouts)
        at_nodes = np.ones(problem.size) if local is None else local.at_nodes(problem)
        at_held = 1.0 if local is None else local.at_held[singly.entry]
        # With no wide gaps, scores fall with distance only where rough places were sampled more
        # densely. That is for the local scale to follow, or widths would fall away from the labels.
        variances = posterior.error_variances[singly.rows]
        near = _calibration(model, singly, variances, at_held, may_fall=held is not singly)
        scales, shapes = posterior.scale * at_nodes, near.drift(voronoi.distance) * at_nodes
        if held is singly:
            return cls(scales, shapes[:, None], (near,), model.noise, posterior.freedom)

        far, far_scales, far_shapes = _in_gaps(model, held, local, at_nodes)
        distances = np.sort(singly.holdouts.distance)
        farther = 1 - np.searchsorted(distances, voronoi.distance, side="right") / len(distances)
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
