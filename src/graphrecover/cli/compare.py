"""`graphrecover compare`."""

import logging
import math
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from graphrecover.cli import options, summary
from graphrecover.cli.display import about, at_most, show, show_json
from graphrecover.cli.flags import with_flags
from graphrecover.cli.inputs import GraphFile, LabelsFile, graph_input, labels_input
from graphrecover.cli.pictures import PICTURE_SUFFIXES, save_picture
from graphrecover.cli.terminal import progress
from graphrecover.cli.trial import Trial, Trials
from graphrecover.errors import ConvergenceError, InputError
from graphrecover.io.output import check_output
from graphrecover.linalg.machine import available_bytes
from graphrecover.linalg.registry import SOLVERS
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROW = "{:>9}{:>9}{:>7}{:>9}{:>9}  {}"


@click.command(short_help="Time every backend on this problem.")
@click.option(
    "--time-limit",
    type=float,
    default=60.0,
    metavar="SECONDS",
    help="Stop a solver after this long [60].",
)
@options.plot_option("the times and the memory")
@options.json_option
@options.problem_options
@graph_input
@labels_input
def compare(
    graph_file: GraphFile,
    labels_file: LabelsFile,
    time_limit: float,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Run `recover` once with each linear solver, and list their times and accuracy.

    With budgets, it then does the same with each SDP backend that can take a problem of this size.
    Each runs in its own process, which is stopped at the time limit, or at half the free memory.

    \b
      graphrecover compare edges.csv labels.csv --tau 0.9 --plot times.png
    """
    if not time_limit > 0:
        raise InputError(f"--time-limit must be a positive number of seconds, not {time_limit}.")
    inputs = graph_file.path, labels_file.path
    check_output(plot, inputs, PICTURE_SUFFIXES)
    with progress(), tempfile.TemporaryDirectory(prefix="graphrecover-") as folder:
        graph = graph_file.load()
        labels, scales = labels_file.load(graph)
        graph.laplacian, graph.n_components  # noqa: B018  (cached now, so timed for no solver)
        files = {"graph": graph, "labels": labels, "noise_scale": scales}
        trials = Trials(Path(folder), files | settings | {"on_unknown": labels_file.on_unknown})
        solvers = _fastest_first(
            _try(trials, time_limit, solver=name) for name in ["auto", *SOLVERS.names()]
        )
        best = solvers[0].report
        # With no bound and a rule that needs none, budgets leave no program to solve.
        names = SDP_BACKENDS.names() if best and best.sdp else []
        backends = _fastest_first(_try(trials, time_limit, sdp=name) for name in names)
        if plot is not None and best is not None:
            save_picture(_figure(solvers, backends), plot, inputs)
    if as_json:
        show_json({"solvers": _records(solvers), "sdp": _records(backends)})
    else:
        header = _ROW.format("seconds", "set-ups", "steps", "error", "memory", "")
        rows = [("solver", header), *((trial.solver, _row(trial)) for trial in solvers)]
        if backends:
            rows += [("sdp", header), *((trial.sdp, _row(trial)) for trial in backends)]
        show(rows)
        legend = "a proved bound on the solve's error at any node, as a share of the labels' range"
        wrote = [("wrote", str(plot))] if plot and best else []
        show([summary.graph_fact(graph), ("error", legend), *wrote], err=True)
    if best is None:
        raise ConvergenceError("No solver finished. Each one's row gives the cause.")


def _try(trials: Trials, seconds: float, solver: str = "auto", sdp: str = "auto") -> Trial:
    name, registry = (solver, SOLVERS) if sdp == "auto" else (sdp, SDP_BACKENDS)
    if name != "auto" and (obstacle := registry.obstacle(name)):
        return Trial(solver=solver, sdp=sdp, failure=obstacle)
    logging.getLogger("graphrecover").info("Timing %s", name)
    return trials.run(solver, seconds, available_bytes() / 2, sdp)


def _fastest_first(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: trial.report.seconds if trial.report else math.inf)


def _records(trials: list[Trial]) -> list[Trial]:
    return [replace(trial, failure=trial.failure and str(trial.failure)) for trial in trials]


def _figure(solvers: list[Trial], backends: list[Trial]) -> "Figure":
    from graphrecover.plot.timings import Timing, timings_figure

    def timing(name: str, trial: Trial) -> Timing:
        if trial.report is None:
            return Timing(name, math.nan, math.nan)
        shown = f"auto ({trial.report.solver})" if name == "auto" and trial.report.solver else name
        return Timing(shown, trial.report.seconds, trial.peak_bytes or 0)

    groups = {"Linear solvers": [timing(trial.solver, trial) for trial in solvers]}
    if backends:
        groups["SDP backends"] = [timing(trial.sdp, trial) for trial in backends]
    return timings_figure(groups)


def _row(trial: Trial) -> str:
    report = trial.report
    if report is None:
        return f"failed: {with_flags(trial.failure or '')}"
    remark = f"chose {report.solver}" if trial.solver == "auto" and report.solver else ""
    if trial.sdp != "auto":
        bounds = np.atleast_1d([] if trial.error_bound is None else trial.error_bound)
        remark = "; ".join(f"bound {at_most(bound, 6)}" for bound in bounds)
    return _ROW.format(
        about(report.seconds, 3),
        report.set_ups,
        report.iterations,
        f"{float(at_most(report.solve_error, 2)):.1e}",
        f"{(trial.peak_bytes or 0) / 1e6:,.0f} MB",
        remark,
    )
