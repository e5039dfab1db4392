"""The GRAPH and LABELS arguments, with the options that say how to read them.

A command decorated with `graph_input` receives `graph_file`, a `GraphFile`; with `labels_input`,
it receives `labels_file`, a `LabelsFile`. Nothing is read until it calls their `load`.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click

from graphrecover.cli.terminal import say
from graphrecover.io.formats import FORMATS
from graphrecover.io.graphs import DEFAULT_NEIGHBOURS, read_graph_with_notes
from graphrecover.io.labels import read_measurements
from graphrecover.io.options import Options
from graphrecover.model.edges import SYMMETRIZE
from graphrecover.model.graph import Graph

Command = Callable[..., Any]

_log = logging.getLogger("graphrecover")


@dataclass(frozen=True)
class GraphFile:
    """The GRAPH argument and its options."""

    path: Path
    format: str | None
    weights: str | None
    symmetrize: str | None
    k: int | None
    id_column: str | None
    separator: str | None
    decimal: str | None
    header: bool | None

    def load(self) -> Graph:
        """Read the graph, and say where its edges and weights came from."""
        graph, notes = self.load_with_notes()
        if notes["weights"] != "unit":
            say(f"note: {self.path}: The weights are {notes['weights']}.")
        if "neighbours" in notes:
            say(f"note: {self.path}: Each point is joined to its {notes['neighbours']}.")
        return graph

    def load_with_notes(self) -> tuple[Graph, dict[str, str]]:
        """The graph, and how its file was read."""
        _log.info("Reading %s", self.path)
        options = Options(
            self.separator, self.decimal, self.header, self.id_column, self.weights, self.k
        )
        return read_graph_with_notes(self.path, options, self.format, self.symmetrize)


@dataclass(frozen=True)
class LabelsFile:
    """The LABELS argument and its options."""

    path: Path
    column: tuple[str, ...]
    noise_scale: str | None
    on_unknown: str
    id_column: str | None
    separator: str | None
    decimal: str | None
    header: bool | None

    def load(self) -> tuple[Any, Any]:
        """The labels (a DataFrame for several columns, else a Series), and their noise scales.

        The scales are a Series with the same rows as the labels, or `None`.
        """
        _log.info("Reading %s", self.path)
        options = Options(
            self.separator, self.decimal, self.header, self.id_column, flag_prefix="--labels-"
        )
        labels, scales = read_measurements(self.path, options, list(self.column), self.noise_scale)
        return labels if len(self.column) > 1 else labels.iloc[:, 0], scales


def graph_input(command: Command) -> Command:
    """Add GRAPH and its options to a command, as its parameter `graph_file`."""
    parameters = [
        click.argument("graph_path", metavar="GRAPH", type=click.Path(path_type=Path)),
        click.option(
            "--format",
            "graph_format",
            type=click.Choice(FORMATS),
            metavar="NAME",
            help=f"GRAPH's format, if its content misleads: {', '.join(FORMATS)}.",
        ),
        click.option(
            "--weights",
            "graph_weights",
            metavar="HOW",
            help="unit, affinity (the file's values), inverse, COLUMN or inverse:COLUMN.",
        ),
        click.option(
            "--symmetrize",
            "graph_symmetrize",
            type=click.Choice(SYMMETRIZE),
            help="How to combine conflicting weights of one pair.",
        ),
        click.option(
            "--k",
            "graph_k",
            type=int,
            help=f"Neighbours of each point, if GRAPH has coordinates [{DEFAULT_NEIGHBOURS}].",
        ),
        *_table_options("graph", "--"),
    ]
    return _bundled(command, parameters, "graph", GraphFile)


def labels_input(command: Command) -> Command:
    """Add LABELS and its options to a command, as its parameter `labels_file`."""
    parameters = [
        click.argument("labels_path", metavar="LABELS", type=click.Path(path_type=Path)),
        click.option(
            "--column",
            "labels_column",
            metavar="NAME",
            multiple=True,
            help="The column of LABELS with the values; repeat it for several signals.",
        ),
        click.option(
            "--noise-scale",
            "labels_noise_scale",
            metavar="NAME",
            help="The column of LABELS with each label's relative noise.",
        ),
        click.option(
            "--on-unknown",
            "labels_on_unknown",
            type=click.Choice(["raise", "skip"]),
            default="raise",
            help="Stop at label ids that the graph lacks (the default), or skip them.",
        ),
        *_table_options("labels", "--labels-"),
    ]
    return _bundled(command, parameters, "labels", LabelsFile)


def _table_options(file: str, prefix: str) -> list[Command]:
    return [
        click.option(
            f"{prefix}id-column",
            f"{file}_id_column",
            metavar="NAME",
            help=f"Where {file.upper()} has the node ids.",
        ),
        click.option(
            f"{prefix}separator",
            f"{file}_separator",
            metavar="CHAR",
            help=f"The separator in {file.upper()}: a character, tab or space.",
        ),
        click.option(
            f"{prefix}decimal",
            f"{file}_decimal",
            type=click.Choice([".", ","]),
            help=f"The decimal mark in {file.upper()}.",
        ),
        click.option(
            f"{prefix}header/{prefix}no-header",
            f"{file}_header",
            default=None,
            help=f"Whether the first row of {file.upper()} names its columns.",
        ),
    ]


def _bundled(command: Command, parameters: list[Command], file: str, record: Any) -> Command:
    """`command` with the click `parameters`, whose values it receives as one `record`."""

    @wraps(command)
    def bundling(*args: Any, **given: Any) -> Any:
        values = [given.pop(f"{file}_{field.name}") for field in fields(record)]
        return command(*args, **given, **{f"{file}_file": record(*values)})

    decorated: Command = bundling
    for parameter in reversed(parameters):
        decorated = parameter(decorated)
    return decorated
