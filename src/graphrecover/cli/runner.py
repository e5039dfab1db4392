"""The steps of every command: check the outputs, do the job, draw, write and print."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from graphrecover.cli import summary
from graphrecover.cli.files import Call, Job
from graphrecover.cli.options import JSON, WORD_OR_RANGE, with_both_ends
from graphrecover.cli.summary import Fact, as_json, counted, laid_out
from graphrecover.cli.terminal import progress
from graphrecover.io import output
from graphrecover.paths import atomic_path, expanded
from graphrecover.validation.calibration import check_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Answer:
    """What a command found.

    Attributes:
        record: All that --json prints.
        facts: The summary. It goes to standard error, unless there is no other result.
        lines: A result in words, for standard output.
        write: Writes the table to a file, or if given None to standard output.
        tables: Further tables, by the files that they go to.
        figure: Makes the picture.
        save: Writes the fit to a file.
        failure: Raised once the rest has been printed.
    """

    record: dict[str, Any]
    facts: Sequence[Fact] = ()
    lines: Sequence[str] = ()
    write: Callable[[Path | None], None] | None = None
    tables: Mapping[Path, Any] = field(default_factory=dict)
    figure: Callable[[], "Figure"] | None = None
    save: Callable[[Path], None] | None = None
    failure: Exception | None = None


def on_nodes(
    job: Job, call: Call, result: Any, table: Any, record: dict[str, Any], *each: Sequence[Fact]
) -> Answer:
    """The answer for a `result` whose `table` has a row for each node; `each` signal has facts."""
    graph, facts = call.graph, [summary.graph_fact(call.graph), *summary.work_facts(result.report)]
    for j, count in enumerate(summary.label_counts(table, graph)):
        facts += [("signal", repr(record["signals"][j]))] if len(each) > 1 else []
        share = 100 * count / graph.n_nodes
        facts += [("labels", f"at {counted(count, 'node')} ({share:.3g}%)"), *each[j]]
    # In NetCDF, estimated signals take the labels' place; classes and bounds go beside them.
    replaced = call.columns if "signals" in record else None
    return Answer(
        summary.graph_record(graph) | record | {"report": result.report},
        facts,
        write=lambda path: output.write_results(table, path, job.inputs, graph, replaced),
        figure=result.plot,
        save=getattr(result, "save", None),
    )


def command(
    short_help: str, *parameters: click.Parameter, suffixes: Iterable[str] = output.RESULT_SUFFIXES
) -> Callable[[Callable[..., Answer]], click.Command]:
    """Make a command of a function from a `Job` and the other flags to an `Answer`.

    The function's docstring is the help, and `suffixes` are those that --output may have.
    """

    def decorate(answer: Callable[..., Answer]) -> click.Command:
        return _Command(
            answer.__name__.replace("_", "-"),
            callback=lambda **flags: _run(answer, suffixes, flags),
            params=[*parameters, JSON],
            help=answer.__doc__,
            short_help=short_help,
        )

    return decorate


def _run(find: Callable[..., Answer], suffixes: Iterable[str], flags: dict[str, Any]) -> None:
    wants_json, plot, jobs = flags.pop("json"), flags.pop("plot", None), flags.pop("jobs", 1)
    saved = flags.pop("save", None)
    job, flags = Job.split(flags)
    output.check_output(job.output, job.inputs, suffixes)
    output.check_output(plot, job.inputs, output.PICTURE_SUFFIXES)
    if saved:
        from graphrecover.tasks.archive import SUFFIX, check_archive_path

        output.check_output(saved, job.inputs, [SUFFIX])
        check_archive_path(saved)
    if flags.get("interval") is not None:
        check_level(flags["interval"])
    with progress(), _shared_among(jobs) if jobs > 1 else nullcontext():
        answer, written = find(job, **flags), []
        if saved and answer.save:
            answer.save(saved)
            written.append(saved)
        if plot and answer.figure:
            save_picture(answer.figure(), plot, job.inputs)
            written.append(plot)
        for path, table in answer.tables.items():
            output.write_table(table, path, job.inputs)
            written.insert(0, path)
        if job.output and answer.write:
            answer.write(job.output)
            written.insert(0, job.output)
    if wants_json:
        click.echo(as_json(answer.record))
    else:
        if answer.write and not job.output:
            answer.write(None)
        for line in answer.lines:
            click.echo(line)
        for line in laid_out([*answer.facts, *(("wrote", str(path)) for path in written)]):
            click.echo(line, err=bool(answer.write or answer.lines))
    if answer.failure:
        raise answer.failure


def _shared_among(jobs: int) -> Any:
    from joblib import parallel_config

    return parallel_config(n_jobs=jobs)


def save_picture(figure: "Figure", path: Path, inputs: Iterable[Path]) -> None:
    logging.getLogger("graphrecover").info("Drawing %s", path)
    with atomic_path(path, inputs) as temporary:
        figure.savefig(temporary)


class _Command(click.Command):
    """Lets a flag shown as NAME… have several names after it, which click alone cannot."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = [one.opts[0] for one in self.params if (one.metavar or "").endswith("…")]
        if any(one.metavar == WORD_OR_RANGE for one in self.params):
            args = with_both_ends(args)
        spread: list[str] = []
        for word in args:
            follows = len(spread) > 1 and spread[-2] in flags and not word.startswith("-")
            spread += [spread[-2], word] if follows and not _is_file(word) else [word]
        return super().parse_args(ctx, spread)


def _is_file(word: str) -> bool:
    """Whether a word is the name of a file or a pipe, even a misspelt one, and not of a column."""
    path = expanded(word)
    exists = os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112 (Path's raise)
    return exists or word.lower().endswith(output.TABLE_SUFFIXES)
