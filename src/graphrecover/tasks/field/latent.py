"""The Gaussian field behind the labels, with its error bars, whatever the likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.gmrf.search import Model
from graphrecover.gmrf.smoother import Smoother
from graphrecover.gmrf.solver import Solver
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.domain import Places
from graphrecover.validation.error_bars import ErrorBars, variances_of_noise

_Value = TypeVar("_Value")

_BLOCK_ENTRIES = 4_000_000  # in the draws that are read at once
_PILOT_DRAWS = 96  # which tell a point's deviation to 7%


class Later(Generic[_Value]):
    """What is worked out only if it is read. A pickle holds the value, as that needs no factor."""

    def __init__(self, work: Callable[[], _Value]) -> None:
        self._work = work

    @cached_property
    def value(self) -> _Value:
        with guarded():
            return self._work()

    def __reduce__(self) -> tuple[Any, ...]:
        return now, (self.value,)


def now(part: _Value | Later[_Value]) -> _Value:
    return part.value if isinstance(part, Later) else part


class Marginals(NamedTuple):
    """The field's mean and deviation at some places, and its variances in units of s²."""

    means: Floats
    deviations: Floats
    variances: Floats


@dataclass(frozen=True)
class Latent:
    """Its values are transformed labels, or the links of rates.

    Attributes:
        centre, unit: The model sees (value − centre) / unit.
        spread: The deviation of the signal among the labels, as the model sees it.
        solver: The one that the user named, if any.
    """

    model: Model
    error_bars: ErrorBars | Later[ErrorBars]
    centre: float
    unit: float
    spread: float
    solver: LinearSolver | None

    @property
    def bars(self) -> ErrorBars:
        return now(self.error_bars)

    @property
    def coefficients(self) -> Floats:
        """One for each column of the design."""
        return self.unit * self.model.posterior.coefficients

    @property
    def trend(self) -> Floats:
        """The matrix that takes a row of the design to its effect, and then to its uncertainty."""
        posterior = self.model.posterior
        return np.column_stack([posterior.coefficients, posterior.trend_root])

    @cached_property
    def smoother(self) -> Smoother:
        """A fit holds no factor until a question needs one, and a pickle never does."""
        model, solver = self.model, Solver(self.solver, Ledger(), self.model.is_exact)
        smoother = model.parameters.smoother(model.observed, solver)
        vars(smoother)["variances"] = model.posterior.of_field
        return smoother

    @cached_property
    def _least_variances(self) -> Floats:
        return variances_of_noise(self.model, self.bars.scales)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def means(self, places: Places) -> Floats:
        model = self.model
        means = places.read(model.posterior.field) + places.trend[:, 0]
        if model.parameters.nugget and places.rows is None:
            means[model.observed.problem.positions] = model.own_predictors()[0]
        return self.centre + self.unit * means

    def at(self, places: Places) -> Marginals:
        nugget, (variances, least) = self.model.parameters.nugget, self._variances(places)
        scales = self.unit * places.average(self.bars.scales)
        deviations = np.hypot(np.sqrt(np.maximum(variances, least)) * scales, places.unknown)
        if nugget:
            kept = self._kept_shares(places)
            deviations = np.sqrt((kept * deviations) ** 2 + kept * nugget)
        if places.rows is None:  # a node's fresh measurement has as much noise again
            least = np.maximum(least, 2 * least - self.bars.noise)
        return Marginals(self.means(places), deviations, np.maximum(variances, least))

    def noise_at(self, places: Places) -> Floats:
        """The deviation of a typical label's noise."""
        noise: Floats = self.unit * places.average(self.bars.scales) * self.bars.noise**0.5
        return noise

    def deviations_of_means(self, weights: sp.csr_array, places: Places) -> Floats:
        """For each row of `weights` on the places."""
        scaled = sp.csr_array(weights * places.average(self.bars.scales))
        variances = np.sum((scaled @ self._unsure_trend(places)) ** 2, axis=1)
        rows = scaled if places.rows is None else scaled @ places.rows
        if places.shares is not None:  # what the mesh does not resolve is independent between nodes
            extra = scaled @ (places.extra * places.average(self.bars.scales))
            variances += extra * (weights @ places.shares).power(2).sum(axis=1)
        variances += scaled.power(2) @ self._overlooked(places)
        variances += self.smoother.inverse_forms(rows)
        # Places that lack a covariate may all err the same way, as those of an unseen level do.
        std: Floats = np.hypot(self.unit * np.sqrt(variances), weights @ places.unknown)
        return std

    def draws(self, places: Places, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Joint draws, in blocks of columns."""
        self.bars.student(0.5)  # which refuses a fit with no error bars
        means, kept = self.means(places), self._kept_shares(places)[:, None]
        scales = kept * self.unit * places.average(self.bars.scales)[:, None]
        trend = np.column_stack([scales * self._unsure_trend(places), kept[:, 0] * places.unknown])
        own = kept * self.model.parameters.nugget + scales**2 * self._overlooked(places)[:, None]
        if places.rows is not None:
            # A mix of nodes varies less than a point between them. The rest is independent.
            pilot = self._fields(places, _PILOT_DRAWS, rng)
            squares = sum(np.sum(block**2, axis=1) for block in pilot)
            rest = places.average(self.model.posterior.variances) - squares / _PILOT_DRAWS
            own = own + scales**2 * np.maximum(rest + places.extra, 0)[:, None]
        for block in self._fields(places, count, rng):
            block *= scales
            if trend.any():
                block += trend @ rng.standard_normal((trend.shape[1], block.shape[1]))
            if own.any():
                block += np.sqrt(own) * rng.standard_normal(block.shape)
            yield block + means[:, None]

    def _variances(self, places: Places) -> tuple[Floats, Floats]:
        """The model's, and the least that the labels' noise may leave."""
        variances = places.average(self.model.posterior.variances) + places.extra
        variances += np.sum(self._unsure_trend(places) ** 2, axis=1)
        return variances, places.average(self._least_variances)

    def _overlooked(self, places: Places) -> Floats:
        variances, least = self._variances(places)
        return np.maximum(least - variances, 0)

    def _fields(self, places: Places, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        step = max(min(self.smoother.block, _BLOCK_ENTRIES // max(len(places.trend), 1)), 1)
        for start in range(0, count, step):
            yield places.read(self.smoother.draws(rng, min(step, count - start)))

    def _unsure_trend(self, places: Places) -> Floats:
        """A factor of the covariance that the uncertain coefficients add, in units of s²."""
        return places.trend[:, 1:] - places.read(self.model.posterior.absorbed)

    def _kept_shares(self, places: Places) -> Floats:
        """The share of the field's error that a place keeps: a node's own count corrects it."""
        kept = np.ones(len(places.trend))
        if places.rows is None:
            kept[self.model.observed.problem.positions] -= self.model.own_shares
        return kept
