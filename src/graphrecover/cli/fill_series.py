"""`graphrecover fill-series`."""

import logging
from dataclasses import asdict, replace
from typing import Any

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.files import File, Job
from graphrecover.cli.options import COUNT, flag
from graphrecover.cli.runner import Answer, command
from graphrecover.cli.summary import Fact, counted
from graphrecover.errors import InputError
from graphrecover.graph.graph import placement_of
from graphrecover.io.output import SERIES_SUFFIXES, gis_output
from graphrecover.io.source import naming

_TIME = (
    "The columns of TABLE that together say when, from the slowest part to the quickest; or rows, "
    "for even steps."
)


@command(
    "Fill the gaps in sensors' readings over time.",
    options.output("the table to a file", SERIES_SUFFIXES),
    options.plot("the series with the most gaps"),
    options.INTERVAL,
    flag("--period N", "The time steps after which readings repeat; 1 for none [sought].", COUNT),
    flag("--max-gap N", "Leave empty the gaps that are longer than N time steps.", COUNT),
    options.covariates("A column of GRAPH, such as altitude, for nodes never measured"),
    flag("--mark-filled", "Add columns that say which cells were filled."),
    options.ROBUST,
    options.LIMITS,
    options.choice("--family", "Plain numbers, or degrees.", "auto", "gaussian", "angle"),
    *options.GRAPH,
    options.argument("table", "TABLE"),
    flag("--column NAME", "The column with the values, in a long TABLE or in NetCDF."),
    options.of_file("table", "time COLUMN…", _TIME, multiple=True),
    flag("--time-format FORMAT", "The strptime format of the times or dates, such as %d/%m/%Y."),
    *options.gaps("ids that the graph lacks", "copy their cells unfilled"),
    *options.layout("table", "TABLE", "--table-"),
    suffixes=SERIES_SUFFIXES,
)
def fill_series(
    job: Job, interval: float | None, covariates: tuple[str, ...], mark_filled: bool, **flags: Any
) -> Answer:
    """Fill the gaps in TABLE, which holds readings over time at the nodes of GRAPH.

    TABLE is wide (a row for each time, a column for each node), long (node, time, value), or a
    stack of images. It is written back in that shape, with its times and readings as they were,
    and with the nodes that it lacks. The error bars are estimates, and no guarantee.

    \b
      graphrecover fill-series stations.csv temperature.csv -o filled.csv --plot filled.png
      graphrecover fill-series roads.csv speeds.csv --missing 0 --limits 0 none --interval 0.9
      graphrecover fill-series stations.csv pm10.csv --covariate altitude --mark-filled
      graphrecover fill-series sst.nc sst.nc -o filled.nc
    """
    from graphrecover.io.series import check_room, read_series, write_series  # which imports pandas

    if mark_filled and gis_output(job.output):
        raise InputError("--mark-filled adds columns to a table. Write CSV, Parquet or xlsx.")
    graph, file = job.graph(connect=True), job.files["table"]
    known = _columns_of(job.files["graph"], graph, covariates, file) if covariates else None
    logging.getLogger("graphrecover").info("Reading %s", file.path)
    layout = {name: flags.pop(name) for name in ("column", "time_format", "on_unknown")}
    table, choices, stations = read_series(file.path, graph, file.options, **layout)
    with naming(file.path):
        check_room(graph, table, choices, job.output, interval=interval is not None)
        fit = gr.fill_series(graph, table, covariates=known, **flags, **asdict(choices))
    readings = fit.labeled.sum()
    counts = {"times": len(fit.values), "readings": int(readings.sum())}
    counts["filled"] = int(fit.values.count().sum()) - counts["readings"]
    counts["left_empty"] = int(fit.values.isna().sum().sum())
    counts["outliers"] = int(fit.outliers.sum().sum())
    counts["never_measured"] = int((readings == 0).sum())
    return Answer(
        summary.graph_record(graph) | counts | summary.attributes(fit, "leave_out", "report"),
        [summary.graph_fact(graph), *summary.work_facts(fit.report), *_facts(counts, fit)],
        write=lambda path: write_series(fit, stations, path, job.inputs, interval, mark_filled),
        figure=fit.plot,
    )


def _columns_of(file: File, graph: gr.Graph, wanted: tuple[str, ...], readings: File) -> Any:
    """Further columns of a GRAPH that has a row for each node."""
    from graphrecover.io.columns import further_columns

    wanted = tuple(dict.fromkeys(wanted))
    file = File(file.path, replace(file.options, missing=readings.options.missing, wanted=wanted))
    if placement_of(graph).coordinates is None or file.table.height != graph.n_nodes:
        raise InputError(
            "--covariate names a column of GRAPH, which must then have a row for each node, with "
            "its coordinates. With a list of edges, call fill_series(covariates=...) from Python."
        )
    with file.in_use() as table:
        return further_columns(table, wanted).set_axis(graph.nodes)


def _facts(counts: dict[str, int], fit: gr.SeriesFit) -> list[Fact]:
    readings = "readings", f"{counts['readings']:,}, at {counted(counts['times'], 'time')}"
    filled, never_measured = counts["filled"], counts["never_measured"]
    if filled == 0:
        hint = " If a number stands for a lost reading, give it to --missing."
        return [readings, ("filled", "Nothing." + hint * (counts["left_empty"] == 0))]
    never = f"; {counted(never_measured, 'node')} had no reading at all" if never_measured else ""
    held = summary.leave_out_fact(fit.leave_out, "readings")
    return [readings, ("filled", counted(filled, "cell") + never), held]
