"""`graphrecover fill-series`."""

import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

import graphrecover as gr
from graphrecover.cli import inputs, options, summary
from graphrecover.cli.display import Fact, about, counted, show, show_json
from graphrecover.cli.model import limits_option
from graphrecover.cli.pictures import PICTURE_SUFFIXES, save_picture
from graphrecover.cli.terminal import progress
from graphrecover.io.options import Options
from graphrecover.io.output import SERIES_SUFFIXES, check_output
from graphrecover.validation.calibration import check_level

_PREFIX = "--table-"


@dataclass(frozen=True)
class _TableFile:
    """The TABLE argument and its options."""

    path: Path
    column: str | None
    missing: tuple[str, ...]
    on_unknown: str
    id_column: str | None
    separator: str | None
    decimal: str | None
    header: bool | None
    encoding: str | None
    time: tuple[str, ...]

    @property
    def options(self) -> Options:
        layout = self.separator, self.decimal, self.header, self.id_column
        return Options(
            *layout,
            flag_prefix=_PREFIX,
            missing=self.missing,
            encoding=self.encoding,
            time=self.time,
        )


_table_input = partial(
    inputs.bundled,
    parameters=[
        click.argument("table_path", metavar="TABLE", type=click.Path(path_type=Path)),
        click.option(
            "--column",
            "table_column",
            metavar="NAME",
            help="The column with the values, in a long TABLE.",
        ),
        inputs.time_option,
        inputs.missing_option("table"),
        click.option(
            "--on-unknown",
            "table_on_unknown",
            type=click.Choice(["raise", "skip"]),
            default="raise",
            help="Stop at ids that the graph lacks (the default), or copy their cells unfilled.",
        ),
        *inputs.table_options("table", _PREFIX),
    ],
    file="table",
    record=_TableFile,
)


@click.command("fill-series", short_help="Fill the gaps in sensors' readings over time.")
@options.series_option
@options.plot_option("the series with the most gaps")
@click.option(
    "--interval",
    type=float,
    metavar="LEVEL",
    help="Add columns with a prediction interval at this level, such as 0.9.",
)
@click.option(
    "--period",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of time steps after which readings tend to repeat; 1 for none [sought].",
)
@limits_option
@options.json_option
@inputs.graph_input
@_table_input
def fill_series(
    graph_file: inputs.GraphFile,
    table_file: _TableFile,
    output: Path | None,
    plot: Path | None,
    interval: float | None,
    period: int | None,
    limits: Any,
    as_json: bool,
) -> None:
    """Fill the gaps in TABLE, which holds readings over time at the nodes of GRAPH.

    TABLE is wide (a row for each time, a column for each node) or long (node, time, value). It is
    written back in that shape, with its times and readings as they were, and with the nodes that
    it lacks. The error bars are calibrated on held-out readings; they are no guarantee.

    \b
      graphrecover fill-series stations.csv temperature.csv -o filled.csv --plot filled.png
      graphrecover fill-series roads.csv speeds.csv --missing 0 --limits 0 none --interval 0.9
    """
    from graphrecover.io.series import check_room, read_series, write_series  # which imports pandas

    paths = graph_file.path, table_file.path
    check_output(output, paths, SERIES_SUFFIXES)
    check_output(plot, paths, PICTURE_SUFFIXES)
    if interval is not None:
        check_level(interval)
    with progress():
        graph = graph_file.load()
        logging.getLogger("graphrecover").info("Reading %s", table_file.path)
        read = read_series(
            table_file.path,
            graph,
            table_file.options,
            column=table_file.column,
            on_unknown=table_file.on_unknown,
            period=period,
        )
        check_room(read, graph, output, interval=interval is not None)
        fit = gr.fill_series(graph, read.readings, period=period, limits=limits)
        ends = () if interval is None else fit.prediction_interval(interval)
        if plot is not None:
            save_picture(fit.plot(), plot, paths)
        if output is not None:
            write_series(read, fit.values, ends, output, paths)
    readings = read.readings.count()
    counts = {"times": len(fit.values), "readings": int(readings.sum())}
    counts["filled"] = int(fit.values.count().sum()) - counts["readings"]
    counts["never_measured"] = graph.n_nodes - int((readings > 0).sum())
    if as_json:
        show_json(
            {"nodes": graph.n_nodes, "edges": graph.n_edges, "components": graph.n_components}
            | counts
            | {"leave_out": fit.leave_out, "report": fit.report}
        )
        return
    if output is None:
        write_series(read, fit.values, ends, None, paths)
    facts = [
        summary.graph_fact(graph),
        *summary.work_facts(fit.report),
        ("readings", f"{counts['readings']:,}, at {counted(counts['times'], 'time')}"),
        *_filled_facts(counts["filled"], counts["never_measured"], fit.leave_out),
        *(("wrote", str(path)) for path in (output, plot) if path is not None),
    ]
    show(facts, err=True)


def _filled_facts(filled: int, never_measured: int, held: gr.LeaveOut | None) -> list[Fact]:
    if filled == 0:
        return [("filled", "Nothing. If a number stands for a lost reading, give it to --missing.")]
    never = f"; {counted(never_measured, 'node')} had no reading at all" if never_measured else ""
    words = "There are too few readings to estimate the error."
    if held is not None:
        words = (
            "Readings hidden in the shape of the gaps are predicted with a root-mean-square error "
            f"of {about(held.error, 3)}, against {about(held.mean_error, 3)} for a plain mean "
            f"({held.count:,} were tried)."
        )
    return [("filled", counted(filled, "cell") + never), ("leave-out", words)]
