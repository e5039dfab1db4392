"""Labels that are directions in degrees: the field is a vector, and the signal its direction."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover.arrays import Floats
from graphrecover.errors import InputError
from graphrecover.gmrf.noise import Noise
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.search import Model
from graphrecover.inputs.wrapping import (
    TURN,
    around_zero,
    is_signed,
    mean_direction,
    on_dial,
    refuse_radians,
)
from graphrecover.tasks.field.domain import Places
from graphrecover.tasks.field.fitter import Chosen, Fitter
from graphrecover.tasks.field.gaussian import GaussianPredictive, without_copies
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.latent import Latent
from graphrecover.tasks.field.likelihood import Likelihood, Recipe, Solution
from graphrecover.validation.calibration import doubt
from graphrecover.validation.error_bars import ErrorBars

_WIDEST_STD = TURN / 12**0.5  # that of a direction of which nothing is known
_SHORTEST = 1e-6  # a vector of this length has no direction to speak of
_SHORTEST_MEAN = 0.3  # directions with a shorter mean go all round, and noise would turn it
_Vectors = NDArray[Any]  # in the plane, as complex numbers


class Angular(Likelihood):
    """The labels' unit vectors are fitted, with one set of parameters for both components.

    So the estimate does not depend on where the dial has its zero. The error bars are calibrated
    on the arcs by which held-out vectors miss, and are widest where the vector is short.
    """

    has_typical_side = True
    unlike_numbers = "angles, which lie on a circle"

    def rough_field(self, labels: Labels) -> tuple[Floats, Floats]:
        return np.cos(np.radians(labels.values) - _axis(labels.values)), self.weights(labels)

    def fit(self, fitter: Fitter, labels: Labels, recipe: Recipe) -> Solution:
        refuse_radians(labels.values, *fitter.neighbours)
        given = Observations(fitter.problem, labels.values, labels.design, Noise())
        given, row = without_copies(given)
        axis = _axis(given.values)
        vectors = np.exp(1j * (np.radians(given.values) - axis))
        centre = complex(np.median(vectors.real), np.median(vectors.imag))
        unit = float(np.abs(vectors - centre).max()) or 1.0
        scaled = (vectors - centre) / unit

        holdouts, chosen = fitter.holdouts_of(given), recipe.chosen
        first = fitter.model(replace(given, values=scaled.real.copy()), chosen)
        first, held = fitter.best_model(first, holdouts, chosen)
        chosen = Chosen.of(first)
        second = fitter.model(replace(given, values=scaled.imag.copy()), chosen)
        second, its_held = fitter.best_model(second, holdouts, chosen)

        chords = first.posterior.errors + 1j * second.posterior.errors
        residuals, arcs = _misses(vectors, unit * chords)
        leave_out = None
        if held is not None and its_held is not None:
            held_chords = held.errors + 1j * its_held.errors
            errors, held_arcs = _misses(vectors[held.rows], unit * held_chords)
            of_mean = held.of_the_mean(vectors.real) + 1j * held.of_the_mean(vectors.imag)
            leave_out = held.summary(errors, _misses(vectors[held.rows], of_mean)[0])
            held = replace(held, errors=held_arcs / unit)
        bars = ErrorBars.of(_by_arcs(first, second, chords, arcs / unit), held)

        rest = unit, float(np.std(scaled)), fitter.solver.named
        across = Latent(fitter.finished(second), bars, centre.imag, *rest)
        dial = axis, is_signed(labels.values), complex(vectors.mean())
        latent = Vectors(fitter.finished(first), bars, centre.real, *rest, across, *dial)
        outliers = np.zeros(len(row), dtype=bool)
        return Solution(latent, chosen, residuals[row], outliers, leave_out, doubt(holdouts))

    def predict(self, latent: Latent, labels: Labels, places: Places) -> "Arcs":
        assert isinstance(latent, Vectors)
        along, across = (part.at(own) for part, own in latent.parts(places))
        vectors, bars = along.means + 1j * across.means, latent.bars
        per_length = np.degrees(1 / np.maximum(np.abs(vectors), _SHORTEST))
        deviations = per_length * np.maximum(along.deviations, across.deviations)
        variances = np.maximum(along.variances, across.variances)
        return Arcs(
            values=latent.degrees(vectors),
            std=np.minimum(np.hypot(deviations, places.unknown), _WIDEST_STD),
            fresh=per_length * latent.unit * np.sqrt(variances + bars.noise),
            scales=places.average(bars.scales),
            shapes=places.average(bars.shapes),
            unknown=places.unknown,
            bars=bars,
        )

    def average(self, weights: sp.csr_array, values: Floats) -> Floats:
        return on_dial(mean_direction(weights, values), is_signed(values))

    def near(self, values: Floats, centres: Floats) -> Floats:
        return centres + around_zero(values - centres)


@dataclass(frozen=True)
class Vectors(Latent):
    """The component along the `axis`, in radians, and the one `across` it.

    Attributes:
        is_signed: Whether directions run from −180 to 180, and not from 0 to 360.
        mean: The mean of the labels' unit vectors.
    """

    across: Latent
    axis: float
    is_signed: bool
    mean: complex

    @property
    def along(self) -> Latent:
        return Latent(self.model, self.bars, self.centre, self.unit, self.spread, self.solver)

    @property
    def coefficients(self) -> Floats:
        """In degrees: how far each column turns the labels' mean vector."""
        along, across = self.along.coefficients, self.across.coefficients
        length = max(abs(self.mean), _SHORTEST_MEAN)
        return np.degrees((self.mean.real * across - self.mean.imag * along) / length**2)

    @property
    def trend(self) -> Floats:
        return np.column_stack([self.along.trend, self.across.trend])

    def parts(self, places: Places) -> list[tuple[Latent, Places]]:
        """Each component, with its own columns of the places' trend."""
        trends = np.hsplit(places.trend, [self.along.trend.shape[1]])
        sure = replace(places, unknown=np.zeros(len(places.unknown)))
        along, across = (replace(sure, trend=trend) for trend in trends)
        return [(self.along, along), (self.across, across)]

    def degrees(self, vectors: _Vectors) -> Floats:
        return on_dial(np.degrees(np.angle(vectors) + self.axis), self.is_signed)

    def draws(self, places: Places, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        parts = self.parts(places)
        for part, _ in parts:  # one factor serves both
            vars(part)["smoother"] = self.smoother
        draws = (part.draws(own, count, rng) for part, own in parts)
        for along, across in zip(*draws, strict=True):
            turns = np.outer(np.radians(places.unknown), rng.standard_normal(along.shape[1]))
            yield self.degrees((along + 1j * across) * np.exp(1j * turns))


class Arcs(GaussianPredictive):
    """Each interval is an arc about its estimate, so its ends may pass those of the dial."""

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return self._arc(super().interval(level)[1], level)

    def value_interval(self, level: float) -> tuple[Floats, Floats]:
        return self._arc(super().value_interval(level)[1], level)

    def above(self, threshold: float) -> Floats:
        raise InputError(
            "No direction is above another. For the chance of a sector, count the draws that fall "
            "in it."
        )

    def _arc(self, high: Floats, level: float) -> tuple[Floats, Floats]:
        """A share of the circle holds that share of directions, even if nothing is known."""
        half = np.minimum(high - self.values, level * TURN / 2)
        return self.values - half, self.values + half


def _axis(degrees: Floats) -> float:
    """The direction in which the unit vectors vary most, so that it tells most of the model."""
    vectors = np.exp(1j * np.radians(degrees))
    return float(np.angle(np.sum((vectors - vectors.mean()) ** 2))) / 2


def _misses(vectors: _Vectors, errors: _Vectors) -> tuple[Floats, Floats]:
    """How far predictions with these errors miss: in degrees, and along their own circles."""
    predicted = vectors - errors
    angles = np.angle(vectors * np.conj(predicted))
    return np.degrees(angles), angles * np.abs(predicted)


def _by_arcs(first: Model, second: Model, chords: _Vectors, arcs: Floats) -> Model:
    """As `first`, but with the errors and the scale of the arcs."""
    total = float(np.nansum(np.abs(chords) ** 2))
    share = float(np.nansum(arcs**2)) / total if total else 1.0
    scale = float(np.hypot(first.posterior.scale, second.posterior.scale)) * share**0.5
    return replace(first, posterior=replace(first.posterior, errors=arcs, scale=scale))
