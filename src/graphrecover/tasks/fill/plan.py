"""The work of `fill` on each signal: alone, and then perhaps with the others as covariates.

A plan can be sent to another process.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from graphrecover.arrays import Floats, Indices, some, sums
from graphrecover.errors import (
    GraphRecoverError,
    InputError,
    Option,
    Text,
    collected_warnings,
    message_of,
    warn,
)
from graphrecover.inputs.measurements import Measurements
from graphrecover.inputs.trend import Guess, Guesses
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.parallel import in_batches
from graphrecover.linalg.report import warn_of_unreached
from graphrecover.tasks.field.field import Field, Start
from graphrecover.tasks.field.gaps import expected
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.fill.extent import Extent
from graphrecover.tasks.fill.nodes import AtNodes, Help
from graphrecover.validation.cross_validation import weighted_summary

_MOST_HELPERS = 8  # for one signal, so that the cost stays in proportion to the number of signals


@dataclass(frozen=True)
class Helper:
    """A signal as a covariate, on the scale on which it was modelled.

    Attributes:
        title: That of the covariate.
        measured: At each node, the mean of the labels that were kept; or NaN.
        guess: At the other nodes, its estimate.
    """

    name: Any
    title: str
    labeled: Indices
    measured: Floats
    guess: Guess

    @classmethod
    def of(cls, name: Any, alone: AtNodes) -> Self:
        field, size = alone.field, alone.field.domain.problem.graph_size
        both, measured = np.full((2, size), np.nan), np.full(size, np.nan)
        reached = field.domain.reached
        if field.settings.likelihood.is_direct:
            both[:, reached] = expected(field, alone.places)
            kept = field.labels.subset(~field.solution.outliers)
            counts = np.bincount(kept.positions, minlength=size)
            totals = sums(kept.positions, field.transform.forward(kept.values), size)
            np.divide(totals, counts, out=measured, where=counts > 0)
            both[:, counts > 0] = np.nan
        else:  # a count is too noisy to stand for its rate
            both[:, reached] = field.latent.at(alone.places)[:2]
        scale = field.transform.name
        title = f"signal={scale}({name})" if scale else f"signal={name}"
        return cls(name, title, field.labels.positions, measured, Guess(both[0], both[1]))

    @property
    def values(self) -> Floats:
        return np.where(np.isnan(self.measured), self.guess.values, self.measured)


def _promising(target: Field, helpers: Sequence[Helper]) -> list[Helper]:
    """The likeliest to help, of those that have a label at some node where the target is not."""
    positions = target.labels.positions
    rough = target.settings.likelihood.rough_field(target.labels)[0]
    scores = {
        index: _likeness(rough, helper.values[positions])
        for index, helper in enumerate(helpers)
        if not np.isin(helper.labeled, positions).all()
    }
    best = sorted(scores, key=lambda index: -scores[index])[:_MOST_HELPERS]
    return [helpers[index] for index in sorted(best)]


def _likeness(one: Floats, other: Floats) -> float:
    """The size of their correlation."""
    known = ~np.isnan(other)
    if not known.any() or np.ptp(one[known]) == 0 or np.ptp(other[known]) == 0:
        return 0.0
    return abs(float(np.corrcoef(one[known], other[known])[0, 1]))


def _with_helpers(
    given: Measurements, alone: AtNodes, helpers: Sequence[Helper]
) -> tuple[Measurements, Guesses]:
    """The measurements with the helpers among their covariates, and the guesses of all those."""
    import pandas as pd

    frame = pd.DataFrame({helper.title: helper.measured for helper in helpers})
    if given.covariates is not None:
        frame = pd.concat([given.covariates.reset_index(drop=True), frame], axis=1)
    guesses = dict(alone.guesses)
    for helper in helpers:
        # The doubt that a guess has at the labels is in their held-out errors already.
        variances = helper.guess.deviations**2
        usual = np.nan_to_num(variances[alone.field.labels.positions]).mean()
        deviations = np.sqrt(np.maximum(variances - usual, 0))
        guesses[helper.title] = replace(helper.guess, deviations=deviations)
    return replace(given, covariates=frame), guesses


def check_joint(joint: Any, settings: Settings) -> None:
    if not isinstance(joint, bool | np.bool_):
        raise InputError(Option("joint") + f" must be True or False, not {joint!r}.")
    if joint and settings.family == "angle":
        raise InputError(
            Option("joint") + " is not for angles, whose effects are not linear. Leave it out."
        )


def _is_gain(alone: Field, helped: Field) -> bool:
    """Whether held-out labels are predicted better than chance would explain."""
    errors = np.array([helped.solution.residuals, alone.solution.residuals])
    is_wrong = alone.solution.outliers & helped.solution.outliers
    errors = errors[:, np.isfinite(errors).all(axis=0) & ~is_wrong]
    count = errors.shape[1]
    return count > 0 and weighted_summary(errors[0], errors[1], np.ones(count), count, count).helps


class _Said(NamedTuple):
    """A fit, and what the user is told if it stands."""

    fit: AtNodes
    warnings: list[Text]
    notes: list[str]


@dataclass(frozen=True)
class Plan:
    """The arguments of `fill`, once checked; and for each signal, any earlier or saved fit."""

    labels: Measurements
    settings: Settings
    extent: Extent
    starts: Sequence[Start] = ()
    joint: bool = False
    helped: Sequence[Help | None] = ()  # for each signal, if that has been decided

    @property
    def names(self) -> list[Any] | None:
        return self.labels.names if self.labels.names and len(self.labels.names) > 1 else None

    def run(self, ledger: Ledger) -> list[AtNodes]:
        fits = [self._fit(0, ledger)] if self.names is None else self._several(self.names, ledger)
        warn_of_unreached([one.field.domain.problem for one in fits], "the values there are NaN")
        return fits

    def _several(self, names: list[Any], ledger: Ledger) -> list[AtNodes]:
        """A warning that holds for several signals is given once."""
        columns = range(len(names))
        each = in_batches(partial(self._named, self._fit), columns, ledger)
        if self.joint:
            alone = [one.fit for one in each]
            work = partial(self._fit_helped, alone, list(map(Helper.of, names, alone)))
            helped = in_batches(partial(self._named, work), columns, ledger)
            each = [new if new.fit.help else old for new, old in zip(helped, each, strict=True)]
        said: dict[str, tuple[Text, list[Any]]] = {}
        for name, one in zip(names, each, strict=True):
            ledger.notes += one.notes
            for message in one.warnings:
                said.setdefault(str(message), (message, []))[1].append(name)
        for message, which in said.values():
            warn(f"{some(which)}: " + message)
        return [one.fit for one in each]

    def again(self, labels: Any, each: Sequence[AtNodes]) -> Self:
        """For new labels."""
        new = self.labels.again(labels)
        each = [each[j] for j in self.labels.columns_for(new, labels)]
        fields, helped = [one.field for one in each], [one.help for one in each]
        return replace(self, labels=new, starts=fields, helped=helped)

    def _fit(self, column: int, ledger: Ledger) -> AtNodes:
        """Of one signal alone."""
        help = self.helped[column] if self.helped else None
        settings, start = self.settings, help.alone if help else self._start(column)
        if self.labels.names:
            settings = replace(settings, title=f"{self.labels.names[column]} {settings.title}")
        return AtNodes.fit(self.labels, column, settings, self.extent, ledger, start)

    def _fit_helped(
        self, alone: Sequence[AtNodes], helpers: Sequence[Helper], column: int, ledger: Ledger
    ) -> AtNodes:
        """With the other signals as covariates, if they help."""
        own = alone[column]
        if self.helped:
            help = self.helped[column]
            used = [one for one in helpers if help and one.name in help.names]
        else:
            used = _promising(own.field, helpers)
        if not used:
            return own
        given, guesses = _with_helpers(self.labels, own, used)
        start = self._start(column)
        fit = AtNodes.fit(given, column, self.settings, self.extent, ledger, start, guesses)
        if not (self.helped or _is_gain(own.field, fit.field)):
            return own
        return replace(fit, help=Help([one.name for one in used], own.field))

    def _start(self, column: int) -> Start:
        return self.starts[column] if self.starts else None

    def _named(
        self, work: Callable[[int, Ledger], AtNodes], columns: Sequence[int], ledger: Ledger
    ) -> list[_Said]:
        """A fit for each of several signals, whose name goes before whatever is said of it."""
        assert self.labels.names is not None
        fits = []
        for column in columns:
            which, own = f"{self.labels.names[column]!r}: ", Ledger()
            try:
                with collected_warnings() as messages:
                    fit = work(column, own)
            except GraphRecoverError as error:
                raise type(error)(which + message_of(error)) from None
            ledger.add(replace(own, notes=[]))
            fits.append(_Said(fit, messages, [which + one for one in own.notes]))
        return fits
