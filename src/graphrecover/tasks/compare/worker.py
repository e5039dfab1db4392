"""A process that runs one contender when asked, and is ended if it outgrows its limits.

A factorization can be neither interrupted nor held to a size from inside, and may crash. The
process is a new interpreter, so it needs no main guard in the caller's script and no fork.
"""

import faulthandler
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import IO, Any

import numpy as np

from graphrecover.errors import (
    GraphRecoverError,
    InputError,
    Option,
    Text,
    collected_warnings,
    message_of,
)
from graphrecover.linalg.machine import available_bytes
from graphrecover.linalg.report import Report
from graphrecover.tasks.compare.contenders import REGISTRIES, Contender

_GRACE = 120.0  # seconds to start Python and load the problem, which are not timed
_POLL = 0.02  # seconds between looks at the process's memory
_LONGEST_TIMER = 1e6  # seconds; a much longer one overflows on some systems
_STARTED, _ENDED = "started", "ended"  # the news of a run's clock, and of a closed pipe


@dataclass(frozen=True, kw_only=True)
class Run:
    """One timed call.

    Attributes:
        answer: The values or the classes; for `bounds`, both ends.
        peak_bytes: The largest resident size of the process that was seen.
    """

    seconds: float
    cpu_seconds: float
    report: Report
    answer: Any
    tau: Any
    error_bound: Any
    warnings: list[Text]
    peak_bytes: int = 0


@dataclass(frozen=True)
class Failure:
    """Why a call gave no answer."""

    cause: Text
    peak_bytes: int | None = None


def packed(thing: Any, what: str) -> bytes:
    """`thing` for another process, even if its class was written in a notebook or a script."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(
            f"{what} cannot be sent to another process: {error}. Leave out what does not pickle."
        ) from error


class Worker:
    """Runs a contender. Its process starts with the first run, and sleeps between runs."""

    def __init__(self, call: str, contender: Contender, time_limit: float) -> None:
        self._orders = packed((call, contender, time_limit), f"The solver {contender.name}")
        self._time_limit = time_limit
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, arguments: bytes) -> Run | Failure:
        """Time the call on its `packed` arguments. Bad input raises, as it is no solver's fault."""
        self._process = process = self._process or _start()
        news: SimpleQueue[Any] = SimpleQueue()
        request = self._orders, arguments
        threading.Thread(target=_converse, args=(process, request, news), daemon=True).start()
        outcome, peak = _watch(process, news, self._time_limit)
        if isinstance(outcome, InputError):
            raise outcome
        if isinstance(outcome, Failure):
            self.close()
        return replace(outcome, peak_bytes=peak)

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            for pipe in filter(None, (self._process.stdin, self._process.stdout)):
                with suppress(OSError):  # a request may have been cut short
                    pipe.close()
            self._process = None


def _start() -> subprocess.Popen[bytes]:
    # With -P and the caller's path, it imports what the caller would, and nothing else.
    command = [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
    return subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=quiet, env=environment)


def _converse(
    process: subprocess.Popen[bytes], request: tuple[bytes, ...], news: SimpleQueue[Any]
) -> None:
    """Send a request and pass on the replies. Either can block, so this has a thread."""
    assert process.stdin is not None
    assert process.stdout is not None
    with suppress(OSError, ValueError), _buffered(process.stdin, "wb") as requests:
        requests.writelines(request)  # if it stopped reading, its reply says why
    try:
        with _buffered(process.stdout, "rb") as replies:
            while (reply := pickle.load(replies)) == _STARTED:
                news.put(reply)
        news.put(reply)
    except (EOFError, OSError, ValueError, pickle.UnpicklingError):
        news.put(_ENDED)


def _buffered(pipe: IO[bytes], mode: str) -> IO[bytes]:
    """A copy of the pipe for one thread, so that `Worker.close` never waits for that thread."""
    return os.fdopen(os.dup(pipe.fileno()), mode)


def _watch(
    process: subprocess.Popen[bytes], news: SimpleQueue[Any], seconds: float
) -> tuple[Run | Failure | InputError, int]:
    """Wait for the outcome or for a limit. Returns that, and the most memory seen."""
    import psutil

    peak, memory = 0, available_bytes() / 2
    deadline, late = time.monotonic() + _GRACE, Failure("Its process did not start in time.")
    while time.monotonic() < deadline:
        with suppress(psutil.Error):
            child = psutil.Process(process.pid)
            # In a Windows venv, the child only launches the interpreter.
            family = [child, *(child.children() if sys.platform == "win32" else [])]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        if peak > memory:
            return Failure(f"Stopped at {peak / 1e9:.2g} GB, before memory ran out."), peak
        try:
            reply = news.get(timeout=_POLL)
        except Empty:
            continue
        if reply == _STARTED:
            deadline = time.monotonic() + seconds
            late = Failure(
                f"Stopped after {seconds:g} s; " + Option("time_limit") + " allows more."
            )
        elif reply == _ENDED:
            with suppress(subprocess.TimeoutExpired):  # its pipe closes a moment before it ends
                process.wait(_GRACE)
            return Failure(f"Its process crashed (status {process.returncode})."), peak
        else:
            return reply, peak
    return late, peak


def serve() -> None:
    """The process's side: it answers requests until one fails or the caller has gone."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not land among the replies

    def send(reply: object) -> None:
        pickle.dump(reply, replies)
        replies.flush()

    try:
        while requests.peek(1):
            send(_timed(requests, send))
    except InputError as error:
        send(error)
    except Exception as error:
        send(Failure(message_of(error) if isinstance(error, GraphRecoverError) else repr(error)))


def _timed(requests: IO[bytes], send: Any) -> Run:
    """One call, on new copies of the solver and the graph, so that no run does the next's work."""
    call, contender, time_limit = pickle.load(requests)
    arguments = pickle.load(requests) | {contender.argument: contender.backend}
    function = getattr(import_module("graphrecover"), call)
    if contender.backend != "auto":
        REGISTRIES[contender.argument].get(contender.backend)  # which imports its library
    if math.isfinite(time_limit):  # in case the caller is killed; this needs no interpreter lock
        faulthandler.dump_traceback_later(min(time_limit, _LONGEST_TIMER) + _GRACE, exit=True)
    send(_STARTED)
    with collected_warnings() as warnings:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(**arguments)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    faulthandler.cancel_dump_traceback_later()
    return Run(
        seconds=wall,
        cpu_seconds=cpu,
        report=result.report,
        answer=np.append(result.low, result.high) if call == "bounds" else result.values,
        tau=getattr(result, "tau", None),
        error_bound=getattr(result, "error_bound", None),
        warnings=warnings,
    )
