"""Missing covariates, which are filled like any signal: from where they are known.

A label whose covariate is missing tells of that covariate too. So the labels that lack nothing
predict the others, and what they miss is shared between the guesses and the signal.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask, real_array
from graphrecover.caching import cached_property
from graphrecover.errors import collected_warnings
from graphrecover.inputs.trend import Guess, Guesses, is_text, rows_of
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.domain import Domain, Places
from graphrecover.tasks.field.field import Field, Saved, Start
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.settings import Settings

_LEVEL, _QUANTILE = 0.9, 1.645  # a deviation is read from the calibrated interval of this level
_FEWEST_KNOWN = 10  # values, below which a fit tells no more than their mean
_GROSS = 5.0  # deviations: a label that misses by more is left for the screen to judge


class Ground(Protocol):
    """A graph or some sites. Covariates are given in its rows, and may be read at other places."""

    def labels(self, rows: Indices, values: Floats) -> Labels: ...

    def domain(self, labels: Any, settings: Settings, ledger: Ledger, start: Start) -> Domain: ...

    def read(self, field: Field, where: Any, trend: Floats) -> Floats:
        """What is `expected` at some places, which have this `Places.trend`; or NaN."""


def expected(field: Field, places: Places) -> Floats:
    """A row of fresh labels' means, and one of their deviations, on the field's own scale."""
    found = field.predict(places).predictive
    if field.latent.bars.freedom < 1:
        return np.full((2, len(places.trend)), np.nan)
    with collected_warnings():
        low, high = found.interval(_LEVEL)
    return np.array([found.values, (high - low) / (2 * _QUANTILE)])


class _Column(NamedTuple):
    """A covariate as numbers, with NaN in its gaps; and the `Guess.loadings` of a category."""

    known: Floats
    loadings: dict[Any, float]


@dataclass
class Filler:
    """Guesses for the covariates of one signal. Each is fitted when it is first needed.

    Attributes:
        covariates: A frame with the ground's rows.
        where: The place of each of those.
        labeled: The row of each label.
    """

    ground: Ground
    labels: Labels
    settings: Settings
    covariates: Any
    where: Any
    labeled: Indices
    _columns: dict[Any, _Column] = field(default_factory=dict)
    _fields: dict[Any, Field | None] = field(default_factory=dict)

    def guesses(self, start: Start) -> Guesses:
        """For the ground's rows."""
        self.labels.trend.note_doubts(self.covariates)
        return start.guesses if isinstance(start, Saved) else self._in_rows

    def guesses_at(self, where: Any, gaps: dict[Any, Mask]) -> Guesses:
        """For the `gaps` of each covariate among other places."""
        if gaps:
            _ = self._in_rows  # which adds what the labels tell to what is known
        return self._read(where, gaps)

    @cached_property
    def _in_rows(self) -> Guesses:
        first = self._read(self.where, self._gaps)
        if not (self.settings.likelihood.is_direct and self._has_pilot and self._lacking.any()):
            return first
        rows = self.labeled[self._lacking]
        told = self._told_by_labels(rows_of(first, rows), self.where[rows])
        for name, guess in told.items():
            is_told = ~np.isnan(guess.values)
            self._column(name).known[rows[is_told]] = guess.values[is_told]
            del self._fields[name]
        second = self._read(self.where, {name: self._gaps[name] for name in told})
        for name, guess in second.items():
            own = told[name].rows(is_told := ~np.isnan(told[name].values))
            guess.values[rows[is_told]] = own.values
            guess.deviations[rows[is_told]] = own.deviations
        return first | second

    def _read(self, where: Any, gaps: dict[Any, Mask]) -> dict[Any, Guess]:
        found = {}
        for name, rows in gaps.items():
            if (own := self._field(name)) is not None:
                both = np.full((2, len(where)), np.nan)
                trend = own.effects(None, int(rows.sum()))[0]
                both[:, rows] = self.ground.read(own, where[rows], trend)
                found[name] = Guess(both[0], both[1], self._column(name).loadings)
        return found

    @cached_property
    def _gaps(self) -> dict[Any, Mask]:
        return self.labels.trend.gaps(self.covariates)

    @cached_property
    def _lacking(self) -> Mask:
        """Which labels lack a covariate."""
        gaps = self.labels.trend.gaps(self.labels.covariates).values()
        lacking: Mask = sum(gaps, np.zeros(len(self.labels.values))) > 0
        return lacking

    @property
    def _has_pilot(self) -> bool:
        return bool(np.sum(~self._lacking) >= _FEWEST_KNOWN)

    @cached_property
    def _pilot(self) -> Field:
        """The fit of the labels that lack nothing; or if those are too few, of all."""
        labels = self.labels.subset(~self._lacking) if self._has_pilot else self.labels
        return self._fit(labels, self.settings)

    def _fit(self, labels: Labels, settings: Settings) -> Field:
        with collected_warnings():
            domain = self.ground.domain(labels, settings, Ledger(), None)
            return Field.fit(labels, domain, settings, Ledger(), None)

    def _column(self, name: Any) -> _Column:
        """A category's numbers are the effects of its levels, so that one fit serves them all."""
        if name not in self._columns:
            column, loadings = self.covariates[name], {}
            if is_text(self.labels.covariates[name]):
                pilot = self._pilot
                effects = pilot.labels.trend.level_effects(name, pilot.latent.coefficients)
                known = column.astype(object).map(effects).astype(float).fillna(0.0).to_numpy()
                variance = pilot.labels.covariates[name].astype(object).map(effects).pow(2).mean()
                loadings = {level: one / variance for level, one in effects.items() if one}
            else:
                known = real_array(column, "The covariates")
            known = np.where(self._gaps.get(name, False), np.nan, known)
            self._columns[name] = _Column(known, loadings)
        return self._columns[name]

    def _field(self, name: Any) -> Field | None:
        """None if the covariate's mean is all that can be known."""
        if name not in self._fields:
            known, self._fields[name] = self._column(name).known, None
            rows = np.flatnonzero(~np.isnan(known))
            if len(rows) >= _FEWEST_KNOWN and np.ptp(known[rows]) > 0:
                anisotropy = None if self.settings.anisotropy is None else "auto"
                plain = Settings(None, solver=self.settings.solver, anisotropy=anisotropy)
                self._fields[name] = self._fit(self.ground.labels(rows, known[rows]), plain)
        return self._fields[name]

    def _told_by_labels(self, guesses: Guesses, where: Any) -> Guesses:
        """Better guesses at the labels that lack a covariate, for those that have an effect.

        They take up so much of each label's miss that what is left has an ordinary label's
        variance. So these labels neither bend the signal nor skew its error bars.
        """
        pilot, lacking = self._pilot, self.labels.subset(self._lacking)
        trend = pilot.effects(lacking.covariates, len(where), guesses)[0]
        means, ordinary = self.ground.read(pilot, where, trend)
        slopes = pilot.labels.trend.slopes(guesses, pilot.latent.coefficients)
        variances = {
            name: np.nan_to_num(slope * guesses[name].deviations) ** 2
            for name, slope in slopes.items()
            if slope
        }
        guessed = sum(variances.values(), np.zeros(len(where)))
        misses = pilot.transform.forward(lacking.values) - means
        total = np.sqrt(guessed + ordinary**2)
        is_told = (guessed > 0) & (np.abs(misses) <= _GROSS * total)
        taken = np.full(len(where), np.nan)
        taken[is_told] = misses[is_told] / (total * (total + ordinary))[is_told]
        # Such a guess errs by the label's noise, and by what is left in its place.
        left = np.minimum(2**0.5 * ordinary / np.where(is_told, total, np.nan), 1)
        return {
            name: Guess(old.values + taken * variances[name] / slopes[name], left * old.deviations)
            for name, old in guesses.items()
            if name in variances
        }
