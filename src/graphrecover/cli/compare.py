"""`graphrecover compare`."""

import copy
import inspect
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

import graphrecover as gr
from graphrecover.cli import bounds, classify, fill, options, recover, summary
from graphrecover.cli.files import Job
from graphrecover.cli.options import flag
from graphrecover.cli.runner import Answer, command
from graphrecover.cli.summary import Fact, about, at_most, counted, laid_out
from graphrecover.cli.terminal import with_flags
from graphrecover.errors import ConvergenceError, InputError
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS
from graphrecover.tasks.compare.compare import CALLS

_COMMANDS = {"recover": recover, "fill": fill, "classify": classify, "bounds": bounds}
_ROW = "{:>8}{:>8}{:>6}{:>9}{:>9}{:>7}{:>8}{:>7}{:>9}"
_HEADER = _ROW.format(
    "seconds", "set-ups", "steps", "error", "memory", "spread", "cpu", "spread", "differs"
)
_LEGEND = [
    ("spread", "the longest run less the shortest, as a share of the median; then that of the CPU"),
    ("error", "the solve's error at any node, as a share of the labels' range"),
    ("differs", "the answer's typical distance from the other answers, as a share"),
]


_RECORDED = (
    "seconds", "seconds_spread", "cpu_seconds", "cpu_spread", "tied_with", "difference",
    "peak_bytes", "report", "tau", "error_bound",
)  # fmt: skip
_TITLES = {"solver": "Linear solvers", "sdp": "SDP backends"}


def _options_of(call: str) -> list[str]:
    return [*inspect.signature(getattr(gr, call)).parameters][2:]


def _options_of_the_calls() -> list[click.Parameter]:
    """The flags with which the compared commands state their problems."""
    borrowed: dict[str | None, click.Parameter] = {}
    for call in CALLS:
        for one in getattr(_COMMANDS[call], call).params:
            if one.name in set(_options_of(call)) - {"solver", "sdp", "on_unknown", *borrowed}:
                borrowed[one.name] = own = copy.copy(one)
                users = [user for user in CALLS if one.name in _options_of(user)]
                own.help = f"({', '.join(users)}) {one.help}"
    return list(borrowed.values())


@command(
    "Time the solvers on this problem.",
    flag(
        "--solver NAME…",
        "The solvers to time, each a name or module:Class [auto and all the others].",
        name="solvers",
        multiple=True,
    ),
    flag("--call", "The command to time [recover].", click.Choice(CALLS), default="recover"),
    flag("--repeats N", "Time each solver N times [3].", options.COUNT, default=3),
    flag("--time-limit SECONDS", "Stop a run after this long [60].", float, default=60.0),
    options.plot("the times and the memory"),
    *options.GRAPH,
    *options.LABELS,
    *_options_of_the_calls(),
)
def compare(
    job: Job, solvers: tuple[str, ...], call: str, repeats: int, time_limit: float, **flags: Any
) -> Answer:
    """Time a command with each solver in turn, and list the solvers, the fastest first.

    It says which cannot be told apart, and how far each answer is from the others. With budgets and
    no --solver, it then times the SDP backends too. A solver that fails, or is stopped at the time
    limit or at half the free memory, gets a row that says so.

    \b
      graphrecover compare edges.csv labels.csv --tau 0.9 --plot times.png
      graphrecover compare edges.csv labels.csv --call fill --solver cholesky my_module:MySolver
    """
    if any(":" in name for name in solvers):
        sys.path.append(str(Path.cwd()))  # last, so that no file here can hide a library
    read = _COMMANDS[call].read(job, _flags_of(call, flags))

    def timed(solvers: Any) -> list[Any]:
        table = read.to(
            partial(gr.compare, solvers=solvers, call=call, repeats=repeats, time_limit=time_limit)
        )
        return list(table.rename_axis("name").reset_index().itertuples())

    rows = timed(solvers or None)
    # With no bound and a rule that needs none, budgets leave no program to solve.
    if (best := rows[0].report) and best.sdp and not solvers:
        rows += timed(SDP_BACKENDS.names())
    groups: dict[str, list[Any]] = {}
    for row in rows:
        groups.setdefault(row.kind, []).append(row)
    verdicts, lines = [_verdict(own, repeats) for own in groups.values() if own[0].report], []
    for kind, own in groups.items():
        lines += laid_out([(kind, _HEADER), *((row.name, _line(row)) for row in own)], wrap=False)
    return Answer(
        {
            key: [*map(_record, groups.get(kind, []))]
            for key, kind in [("solvers", "solver"), ("sdp", "sdp")]
        },
        [*verdicts, *_notes(rows), summary.graph_fact(read.graph), *_LEGEND],
        lines,
        figure=(lambda: _picture(groups)) if best else None,
        failure=None if best else ConvergenceError("No solver finished. Each row gives its cause."),
    )


def _flags_of(call: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that `call` takes. One that was given for another call is refused."""
    context, known = click.get_current_context(), _options_of(call)
    for one in context.command.params:
        is_given = context.get_parameter_source(str(one.name)) is not ParameterSource.DEFAULT
        if is_given and one.name in flags.keys() - known:
            remedy = "Leave it out, or choose another --call."
            raise InputError(f"{call} takes no {one.opts[0]}. {remedy}")
    return {name: value for name, value in flags.items() if name in known}


def _record(row: Any) -> dict[str, Any]:
    names = {"solver": "auto", "sdp": "auto", row.kind: row.name}
    return names | summary.attributes(row, *_RECORDED) | {"failure": row.failure or None}


def _line(row: Any) -> str:
    report = row.report
    if report is None:
        return f"failed: {with_flags(row.exception)}"
    reached = row.error_bound if row.kind == "sdp" and row.error_bound is not None else []
    remark = "; ".join(
        f"bound {at_most(bound, 6)}" for bound in np.atleast_1d(reached) if bound >= 0
    )
    numbers = _ROW.format(
        about(row.seconds, 3),
        report.set_ups,
        report.iterations,
        f"{float(at_most(report.solve_error, 2)):.1e}",
        f"{row.peak_bytes / 1e6:,.0f} MB",
        _share(row.seconds_spread, row.seconds),
        about(row.cpu_seconds, 3),
        _share(row.cpu_spread, row.cpu_seconds),
        "-" if math.isnan(row.difference) else f"{row.difference:.1e}",
    )
    return f"{numbers}  {remark}".rstrip()


def _share(part: float, whole: float) -> str:
    return f"{part / whole:.0%}" if whole > 0 and not math.isnan(part) else "-"


def _verdict(rows: list[Any], repeats: int) -> Fact:
    """Who won, or who cannot be told from the winner."""
    first, runs = rows[0], counted(repeats, "run")
    tied = [row.name for row in rows if row.name in first.tied_with]
    if first.report and first.report.solver is None:
        return "fastest", "This problem needs no solver, so the times differ only by chance."
    if tied:
        names = f"{', '.join([first.name, *tied[:-1]])} and {tied[-1]}"
        return "fastest", f"{names} cannot be told apart in {runs} each. More --repeats may help."
    if len(rows) == 1 or rows[1].report is None:
        return "fastest", f"{first.name}, which alone has a time."
    ratio = about(rows[1].seconds / first.seconds, 2)
    return "fastest", f"{first.name}, {ratio} times as fast as {rows[1].name} in {runs} each."


def _notes(rows: list[Any]) -> list[Fact]:
    """What auto chose, and the notes of only some solvers, which say why their answers differ."""
    reports = {row.name: row.report for row in rows if row.report}
    facts = [("auto", f"chose {r.solver}.") for n, r in reports.items() if n == "auto" and r.solver]
    for note in dict.fromkeys(note for report in reports.values() for note in report.notes):
        names = [name for name, report in reports.items() if note in report.notes]
        if len(names) < len(reports):
            facts.append(("note", f"{', '.join(names)}: {note}"))
    return facts


def _picture(groups: dict[str, list[Any]]) -> Any:
    from graphrecover.plot.timings import Timing, timings_figure

    def timing(row: Any) -> Timing:
        name = f"auto ({row.used})" if row.name == "auto" and row.used else row.name
        return Timing(name, row.seconds, row.peak_bytes if row.report else math.nan)

    return timings_figure({_TITLES[kind]: [*map(timing, rows)] for kind, rows in groups.items()})
