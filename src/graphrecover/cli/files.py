"""A command's files, and the arguments that they come to. Nothing is read until it is asked for."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import click
from click.core import ParameterSource

import graphrecover as gr
from graphrecover import names
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, note
from graphrecover.graph.graph import Graph, placement_of
from graphrecover.io.formats import Loaded, load_graph
from graphrecover.io.options import LabelColumns, Options
from graphrecover.io.output import check_places, check_size
from graphrecover.io.source import naming, opened
from graphrecover.paths import expanded
from graphrecover.tables.points import height_as_value

if TYPE_CHECKING:
    from graphrecover.io.columns import Columns
    from graphrecover.io.tables.table import Table

_log = logging.getLogger("graphrecover")

# Each begins the names of its file's parameters.
_ROLES = "graph", "labels", "table", "at", "model", "flows", "ratings"
_SIDES = "noise_scale", "noise_std", "exposure"  # the arguments that may name a column of labels
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class File:
    path: Path
    options: Options

    @cached_property
    def table(self) -> "Table":
        """The file's cells, which are read once."""
        from graphrecover.io.tables import read_table

        _log.info("Reading %s", self.path)
        with opened(self.path, self.options) as source:
            return read_table(source, self.options)

    @contextmanager
    def in_use(self) -> Iterator["Table"]:
        """The `table`, with the file's name before any error."""
        table = self.table
        with naming(self.path):
            yield table

    def read(
        self, graph: Graph | None, flags: Mapping[str, Any], **how: Any
    ) -> tuple["Columns", dict[str, Any]]:
        """The labels; and the `flags`, with columns in place of the names of columns.

        Without a graph, the rows must be points. `how` goes to `label_columns`.
        """
        from graphrecover.io.columns import label_columns

        covariates = list(dict.fromkeys(flags.get("covariates", ())))
        sides = {name: flags[name] for name in _SIDES if isinstance(flags.get(name), str)}
        extra = list(dict.fromkeys([*covariates, *sides.values()]))
        with self.in_use() as table:
            read = label_columns(table, graph, extra=extra, as_points=graph is None, **how)
        # The noise may well be proportional to the values, but nothing else can be those.
        uses = {column: Option(name) for name, column in sides.items() if name != "noise_scale"}
        for name in read.labels.columns if read.labels.ndim == 2 else [read.labels.name]:
            if use := "a covariate" if name in covariates else uses.get(name):
                what = "classes" if how.get("text") else "values"
                raise InputError(f"{name!r} holds the {what}, so it cannot be " + use + ".")
        found = {name: read.extra[column] for name, column in sides.items()}
        if "covariates" in flags:
            found["covariates"] = read.extra[covariates] if covariates else None
        return read, {**flags, **found}

    def is_same(self, other: Self) -> bool:
        """Whether both name one table."""
        with suppress(OSError):
            is_one_file = expanded(self.path).samefile(expanded(other.path))
            return is_one_file and self.options.layer == other.options.layer
        return False

    def columns_beside(self, graph: Self) -> LabelColumns | None:
        """What the reader of the graph should know of these labels."""
        values = *self.options.column, *self.options.wanted
        if self.is_same(graph):
            return LabelColumns((), values, same_file=True)
        if (table := self._glimpse()) is None:
            return None
        values = values or tuple(map(table.title, height_as_value(table)))
        return LabelColumns(tuple(table.names), values, same_file=False)

    def possible_ids(self) -> list[set[str]]:
        """The header, and the first cells of the columns that may name nodes, likeliest first."""
        if (table := self._glimpse()) is None:
            return []
        named = [column for column, name in enumerate(table.names) if names.may_hold_ids(name)]
        words = [column for column in range(table.width) if not table.is_numeric(column)]
        samples = [set(table.sample(column)) for column in (*named, *words, 0)[: table.width]]
        return [set(table.header or table.row(0)), *samples]

    def _glimpse(self) -> "Table | None":
        """The table ahead of its turn. A fault can wait, and a pipe can be read only once."""
        with suppress(InputError, OSError):
            return self.table if expanded(self.path).is_file() else None
        return None


@dataclass(frozen=True)
class Call:
    """The graph, the labels and the other arguments of a public call."""

    graph: Graph
    columns: "Columns"
    arguments: dict[str, Any]

    @property
    def signals(self) -> list[Any] | None:
        """Their names, if there are several."""
        labels = self.columns.labels
        return list(labels.columns) if labels.ndim == 2 else None

    def to(self, function: Any, *more: Any) -> Any:
        return function(self.graph, self.columns.labels, *more, **self.arguments)


@dataclass(frozen=True)
class Job:
    """The files that a command reads, by their roles, and the one that it writes."""

    files: Mapping[str, File]
    output: Path | None

    @classmethod
    def split(cls, flags: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The job, and the flags that are not about its files."""
        rest = dict(flags)
        files: dict[str, File] = {}
        metric, missing = rest.pop("metric", None), rest.pop("missing", None)
        for role in _ROLES:
            own = [name for name in flags if name.startswith(f"{role}_")]
            given = {name.removeprefix(f"{role}_"): rest.pop(name) for name in own}
            paths = given.pop("path", None) or ()
            given |= {"metric": metric, "coordinates": given.get("coordinates") or None}
            if role in ("labels", "table", "at"):
                given["missing"] = missing
            if role == "labels" and (scale := flags.get("noise_scale")):
                given["wanted"] = (scale,)
            for count, path in enumerate(paths if isinstance(paths, tuple) else [paths]):
                file = File(path, options := Options(flag_prefix=f"--{role}-", **given))
                # Limits in the graph's own table have its rows, unless they are told otherwise.
                has_edges = role in ("flows", "ratings")
                if has_edges and not options.where and file.is_same(files["graph"]):
                    file = File(path, replace(options, where=files["graph"].options.where))
                files[f"{role} {count + 1}" if count else role] = file
        return cls(files, rest.pop("output", None)), rest

    def all_of(self, role: str) -> list[File]:
        """The files of a role whose flag may be repeated."""
        return [file for name, file in self.files.items() if name.split()[0] == role]

    @property
    def inputs(self) -> Sequence[Path]:
        return [file.path for file in self.files.values()]

    def load(self, **changes: Any) -> Loaded:
        """The graph's file, read with `changes` to its `Options`."""
        file, labels = self.files["graph"], self.files.get("labels")
        if beside := labels or self.files.get("table"):
            changes["other_ids"] = beside.possible_ids
            changes["labels"] = labels and labels.columns_beside(file)
        _log.info("Reading %s", file.path)
        return load_graph(file.path, replace(file.options, **changes))

    def graph(self, loaded: Loaded | None = None, **changes: Any) -> Graph:
        """The graph, as `load` gives it, with notes on where its edges came from."""
        (graph, notes, _), path = loaded or self.load(**changes), self.files["graph"].path
        if notes["weights"] != "unit":
            note(f"{path}: The weights are {notes['weights']}.")
        if "neighbours" in notes:
            by = f", by {notes['coordinates']}" if "coordinates" in notes else ""
            note(f"{path}: Each point is joined to its {notes['neighbours']}{by}.")
        return graph

    def call(self, graph: Graph, flags: Mapping[str, Any], **how: Any) -> Call:
        """Read the labels, and check that the output can hold a row for each node and signal."""
        call = Call(graph, *self.files["labels"].read(graph, flags, **how))
        check_places(self.output, placement_of(graph).geography)
        signals = None if how.get("text") else call.signals  # columns of classes are one-hot
        check_size(self.output, graph.n_nodes * len(signals or [None]))
        return call


def saved_model(job: Job, flags: dict[str, Any], kind: type[_Result], *free: str) -> _Result | None:
    """The one that --model names, if any. Its own options go into `flags`, but for `free` ones."""
    if (file := job.files.get("model")) is None:
        return None
    from graphrecover.io.saved import loaded
    from graphrecover.tasks.field.result import arguments_of

    context, changes = click.get_current_context(), {}
    for option in context.command.params:
        name = str(option.name)
        if name in flags and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            if name == "on_unknown":
                changes[name] = flags[name]
            elif name not in free:
                raise InputError(f"The saved model has its own {option.opts[0]}. Leave that out.")
    model = loaded(file.path, changes)
    flags |= {name: one for name, one in arguments_of(model).items() if name in flags}
    if not isinstance(model, kind):
        other = "fill" if isinstance(model, gr.Fit) else "interpolate"
        raise InputError(f"{file.path}: This is a model of {other}. Run that command with it.")
    return model
