"""Errors, warnings and progress on standard error, with their options spelt as flags."""

import logging
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

from graphrecover.errors import Message, Option, Text, message_of
from graphrecover.io.options import conditions
from graphrecover.io.source import printable


def say(line: str = "") -> None:
    """Print one line. It may hold ids from a file, so nothing in it is interpreted."""
    print(printable(line), file=sys.stderr, flush=True)


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[Any], object]) -> None:
        super().__init__(logging.INFO)
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(record.getMessage() if record.args else record.msg)


@contextmanager
def relayed(logger: logging.Logger, show: Callable[[Any], object]) -> Iterator[None]:
    relay, level = _Relay(show), logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)
        logger.setLevel(level)


@contextmanager
def progress() -> Iterator[None]:
    """On a terminal, show the time spent and the latest log message, with a bar for '3 of 8'."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    display = Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        BarColumn(bar_width=20),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False),
        transient=True,
        redirect_stdout=False,  # results must not be diverted to standard error
    )
    task = display.add_task("Working", total=None)

    def show(said: object) -> None:
        steps = re.search(r" (\d+) of (\d+)$", str(said))
        display.tasks[0].total = int(steps[2]) if steps else None  # with none, the bar only pulses
        done = int(steps[1]) - 1 if steps else 0
        display.update(task, description=printable(str(said)), completed=done)

    with display, relayed(logging.getLogger("graphrecover"), show):
        yield


def with_flags(said: Text | BaseException, command: click.Command | None = None) -> str:
    """A message, error or warning in the spelling of `command`, by default the running one."""
    if command is None and (context := click.get_current_context(silent=True)):
        command = context.command
    message = message_of(said) if isinstance(said, BaseException) else Message(said)
    return message.spelled(partial(_spelled, command=command))


def _spelled(option: Option, command: click.Command | None) -> str:
    """The flag for `option`. One that the command lacks is left as Python has it."""
    known = command.params if command else []
    flags = {flag for one in known for flag in (*one.opts, *one.secondary_opts)}
    name = ("no-" if option.value is False else "") + option.name.replace("_", "-")
    spellings = (option.prefix + name, "--" + name)
    flag = next((spelling for spelling in spellings if spelling in flags), None)
    if flag is None:
        return str(option)
    if option.value is None or isinstance(option.value, bool):
        return flag
    if isinstance(option.value, dict):
        return " ".join(shlex.join([flag, "=".join(pair)]) for pair in conditions(option.value))
    if isinstance(option.value, list):  # a flag that is repeated
        return shlex.join(word for value in option.value for word in (flag, str(value)))
    values = option.value if isinstance(option.value, tuple) else [option.value]
    return shlex.join([flag, *map(str, values)])
