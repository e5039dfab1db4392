"""What the user may say about a file where its content leaves doubt."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from graphrecover.errors import InputError, Option
from graphrecover.tables.roles import ROW_NUMBERS

DEFAULT_NEIGHBOURS = 10

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class LabelColumns:
    """What the reader of a graph may know of the labels that go with it."""

    header: tuple[str, ...]
    values: tuple[str, ...]  # as the user named them
    same_file: bool


@dataclass(frozen=True)
class Options:
    """Overrides for reading one file. `None` leaves a choice to the content."""

    # Of any table
    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    id_column: str | None = None
    encoding: str | None = None
    layer: str | None = None  # the sheet of a workbook, or the layer of a GeoPackage
    where: tuple[tuple[str, str], ...] = ()  # a column, and a value that the rows to read may have
    coordinates: tuple[str, ...] | None = None
    metric: str | None = None
    wanted: tuple[str, ...] = ()  # further columns that it is known to have
    flag_prefix: str = "--"  # a command reads two files, and each has its own flags
    # Of labels and readings
    column: tuple[str, ...] = ()
    all_columns: bool = False  # whether every column of numbers with no other use is a signal
    missing: tuple[str, ...] | None = None  # None for a file that has no such option
    time: tuple[str, ...] = ()  # the columns that together say when
    are_nodes: Callable[[list[str]], Any] | None = None  # which cells of a row are the graph's ids
    # Of a graph
    format: str | None = None
    weights: str | None = None
    symmetrize: str | None = None
    ends: tuple[str, ...] | None = None
    edge_max: str | None = None  # the column with a cap for each edge
    k: int | None = None
    connect: bool = False  # whether to join the pieces of a graph of nearest neighbours
    point_weights: str = "unit"  # those of a graph of points, unless `weights` names others
    labels: LabelColumns | None = None
    other_ids: Callable[[], list[set[str]]] | None = None  # the other file's, likeliest first

    def __post_init__(self) -> None:
        for name in ("separator", "id_column", "weights", "encoding", "layer"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(self.named(name) + f" must be text, not {value!r}.")
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, ValueError):
            fault = f" must name an encoding, such as cp1250 or shift_jis, not {self.encoding!r}."
            raise InputError(self.named("encoding") + fault) from None
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            fault = f" must be one character, 'tab' or 'space', not {mark!r}."
            raise InputError(self.named("separator") + fault)
        if self.decimal not in (None, ".", ","):
            raise InputError(self.named("decimal") + f" must be '.' or ',', not {self.decimal!r}.")
        if not isinstance(self.header, bool | None):
            raise InputError(f"header must be True or False, not {self.header!r}.")
        if self.ends is not None and len(self.ends) != 2:
            raise InputError(Option("ends") + f" must name two columns, not {len(self.ends)}.")
        if self.coordinates == ():
            raise InputError(Option("coordinates") + " must name at least one column.")
        if self.ends and self.coordinates:
            either = Option("ends") + " or " + Option("coordinates")
            raise InputError("A table holds edges or points. Give " + either + ", not both.")
        if self.column and self.all_columns:
            raise InputError("Give --column or --all-columns, not both.")

    @property
    def delimiter(self) -> str | None:
        """The separator as a character; a space stands for any run of spaces and tabs."""
        return _SEPARATOR_NAMES.get(self.separator or "", self.separator)

    @property
    def weight_column(self) -> str | None:
        """The column, attribute or variable that `weights` names."""
        if self.weights in (None, "unit", "gaussian", "affinity", "inverse", "nearest"):
            return None
        return str(self.weights).removeprefix("inverse:").removeprefix("nearest:")

    @property
    def weight_rule(self) -> str | None:
        """What `weights` says to do with its column, such as ``"inverse"``."""
        if (column := self.weight_column) is None:
            return self.weights
        return str(self.weights).removesuffix(column).removesuffix(":") or "affinity"

    @property
    def neighbours(self) -> int:
        return DEFAULT_NEIGHBOURS if self.k is None else self.k

    @property
    def codes(self) -> tuple[str, ...]:
        """The user's codes for "no value"."""
        return self.missing or ()

    @property
    def columns(self) -> list[str]:
        """Every column that these options name, which helps to find a table's header."""
        ids = None if self.id_column == ROW_NUMBERS else self.id_column
        named = [*self.column, *self.wanted, ids, self.weight_column, *self.time, *dict(self.where)]
        return [name for name in (*named, *(self.ends or self.coordinates or ())) if name]

    def refuse_all_but(self, used: Collection[str], what: str) -> None:
        """Stop at an option that only other kinds of graph than `what` have a use for."""
        for name in ("id_column", "k", "metric", "coordinates", "ends"):
            is_used = name in used or (name == "k" and self.weight_rule == "nearest")
            if getattr(self, name) is not None and not is_used:
                raise InputError(f"{what} has no use for " + Option(name) + ". Leave it out.")

    def named(self, option: str, value: object = None) -> Option:
        """One of this file's options, for a message."""
        return Option(option, value, self.flag_prefix)


def texts(given: Any) -> tuple[str, ...] | None:
    """An argument that is one name, number or code, or a list of them."""
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(str, given if several else [given]))


def conditions(where: Any) -> tuple[tuple[str, str], ...]:
    """The argument `where`, as a pair of a column and a value for each value that it allows."""
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must map columns to values, as {{'year': 2020}}, not {where!r}.")
    pairs: list[tuple[str, str]] = []
    for name, given in (where or {}).items():
        if not (values := texts("" if given is None else given)):
            raise InputError("where has an empty list, which no row matches. Give it a value.")
        pairs += [(str(name), value) for value in values]
    return tuple(pairs)
