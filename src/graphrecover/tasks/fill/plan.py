"""The work of `fill` on each signal, in a form that can be sent to another process."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

from graphrecover.arrays import some
from graphrecover.errors import (
    GraphRecoverError,
    Text,
    collected_warnings,
    message_of,
    warn,
)
from graphrecover.inputs.measurements import Measurements
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.parallel import in_batches
from graphrecover.linalg.report import warn_of_unreached
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.field.settings import Saved, Settings
from graphrecover.tasks.fill.extent import Extent
from graphrecover.tasks.fill.joint import Helper, is_gain, promising, with_helpers
from graphrecover.tasks.fill.nodes import AtNodes, Help


class _Said(NamedTuple):
    """A fit, and what the user is told if it stands."""

    fit: AtNodes
    warnings: list[Text]
    notes: list[str]


@dataclass(frozen=True)
class Plan:
    """The arguments of `fill`, once checked; and for a refit, each signal's earlier fit."""

    labels: Measurements
    settings: Settings
    extent: Extent
    earlier: Sequence[Field] = ()
    saved: Sequence[Saved] = ()  # for each signal, if the plan comes from a file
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
        return replace(self, labels=new, earlier=fields, saved=(), helped=helped)

    def _fit(self, column: int, ledger: Ledger) -> AtNodes:
        """Of one signal alone."""
        help = self.helped[column] if self.helped else None
        settings, earlier = self._start(help.alone if help else self._kept(column))
        if self.labels.names:
            settings = replace(settings, title=f"{self.labels.names[column]} {settings.title}")
        return AtNodes.fit(self.labels, column, settings, self.extent, ledger, earlier)

    def _fit_helped(
        self, alone: Sequence[AtNodes], helpers: Sequence[Helper], column: int, ledger: Ledger
    ) -> AtNodes:
        """With the other signals as covariates, if they help."""
        own = alone[column]
        if self.helped:
            help = self.helped[column]
            used = [one for one in helpers if help and one.name in help.names]
        else:
            used = promising(own.field, helpers)
        if not used:
            return own
        given, guesses = with_helpers(self.labels, own, used)
        settings, earlier = self._start(self._kept(column))
        fit = AtNodes.fit(given, column, settings, self.extent, ledger, earlier, guesses)
        if not (self.helped or is_gain(own.field, fit.field)):
            return own
        return replace(fit, help=Help([one.name for one in used], own.field))

    def _kept(self, column: int) -> Field | Saved | None:
        """What has the signal's parameters, unless they are to be sought."""
        if self.saved:
            return self.saved[column]
        return self.earlier[column] if self.earlier else None

    def _start(self, kept: Field | Saved | None) -> tuple[Settings, Field | None]:
        if isinstance(kept, Saved):
            return replace(self.settings, saved=kept), None
        return self.settings, kept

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
