"""A process that runs one contender when asked, and is ended if it outgrows its limits.

A factorization can be neither interrupted nor held to a size from inside, and may crash. The
process is a new interpreter, so it needs no main guard in the caller's script and no fork. Unlike
those of `multiprocessing` and loky, it can be started inside a pool's worker. The two sides talk
through files, so neither can block the other, and what a solver prints disturbs nothing.
"""

import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import cloudpickle
import numpy as np
import psutil

from graphrecover.errors import (
    BackendError,
    GraphRecoverError,
    InputError,
    Option,
    Text,
    collected_warnings,
)
from graphrecover.linalg.registry import SOLVERS
from graphrecover.linalg.report import Report
from graphrecover.native.resources import available_bytes
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS

REGISTRIES = {registry.argument: registry for registry in (SOLVERS, SDP_BACKENDS)}
_GRACE = 120.0  # seconds to start Python and load the problem, which are not timed
_POLL = 0.02  # seconds between looks at the process's memory
_IMPORT_SECONDS = 1.0  # that a first run gets beyond the limit, as it imports libraries


@dataclass(frozen=True, kw_only=True)
class Run:
    """One timed call. Its `answer` is the values or the classes; for `bounds`, both ends."""

    seconds: float
    cpu_seconds: float
    report: Report
    answer: Any
    tau: Any
    error_bound: Any
    warnings: list[Text]
    peak_bytes: int = 0  # the largest resident size of the process that was seen


@dataclass(frozen=True)
class Failure:
    """Why a call gave no answer. An `InputError` blames the problem, and not the solver."""

    error: GraphRecoverError
    peak_bytes: int = 0


def send(thing: Any, path: Path) -> None:
    """Store `thing` for another process, even if its class was written in a notebook."""
    script = sys.modules["__main__"]  # which has another name in a process made by spawn
    cloudpickle.register_pickle_by_value(script)
    try:
        content = cloudpickle.dumps(thing)
    except Exception as error:  # an object may refuse with any
        raise InputError(
            f"The {path.name} cannot be sent to another process: {error}. Leave out what does not "
            "pickle."
        ) from error
    finally:
        with suppress(ValueError):  # another thread was first
            cloudpickle.unregister_pickle_by_value(script)
    path.with_suffix(".partial").write_bytes(content)
    path.with_suffix(".partial").replace(path)


def runs(problem: Path, kind: str, backend: Any, seconds: float) -> Generator[Run | Failure]:
    """A timed call for each `next`, until one fails. The process sleeps between them.

    `problem` holds the call's name and its arguments, and `kind` is the one that takes `backend`.
    """
    folder = Path(mkdtemp(dir=problem.parent))
    try:
        send((kind, backend), folder / "solver")
    except InputError as error:
        yield Failure(BackendError(str(error)))
        return
    # With -P and the caller's path, it imports what the caller would, and nothing else.
    program = f"import sys, {__name__} as worker; worker.serve(*sys.argv[1:])"
    command = [sys.executable, "-P", "-c", program, str(problem), str(folder), str(os.getpid())]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
    with psutil.Popen(command, 0, stdin=pipe, stdout=quiet, stderr=quiet, env=environment) as child:
        try:
            outcome = _ask(child, folder, seconds, _IMPORT_SECONDS)
            while isinstance(outcome, Run):
                yield outcome
                outcome = _ask(child, folder, seconds, 0)
        finally:
            with suppress(psutil.Error):
                for member in [*child.children(recursive=True), child]:
                    with suppress(psutil.Error):
                        member.kill()
    yield outcome


def _ask(child: Any, folder: Path, seconds: float, extra: float) -> Run | Failure:
    """Start a run, and wait for its outcome or a limit. It has `seconds` and the `extra`."""
    started, reply = folder / "started", folder / "answer"
    peak, memory, has_started = 0, available_bytes() / 2, False
    deadline = time.monotonic() + _GRACE

    def failed(cause: Text) -> Failure:
        return Failure(BackendError(cause), peak)

    started.unlink(missing_ok=True)
    reply.unlink(missing_ok=True)
    with suppress(OSError):  # if it has crashed, its status says so below
        child.stdin.write(b"\n")
    while time.monotonic() < deadline:
        if (peak := max(peak, _resident_bytes(child))) > memory:
            return failed(f"Stopped at {peak / 1e9:.2g} GB, before memory ran out.")
        try:
            outcome: Run | Failure = pickle.loads(reply.read_bytes())
            return replace(outcome, peak_bytes=peak)
        except (FileNotFoundError, PermissionError):
            pass  # it is not there yet, or on Windows is still being renamed
        except Exception:  # a solver's own class may raise any
            return failed("Its process sent an answer that cannot be read.")
        if (status := child.poll()) is not None:
            return failed(f"Its process crashed (status {status}).")
        if not has_started and started.exists():
            deadline, has_started = time.monotonic() + seconds + extra, True
        time.sleep(_POLL)
    late = f"Stopped after {seconds:g} s; " + Option("time_limit") + " allows more."
    return failed(late if has_started else "Its process did not start in time.")


def _resident_bytes(child: Any) -> int:
    with suppress(psutil.Error):
        # In a Windows venv, the child only launches the interpreter.
        family = [child, *(child.children() if sys.platform == "win32" else [])]
        return sum(member.memory_info().rss for member in family)
    return 0


def serve(problem: str, folder: str, caller: str) -> None:
    """The process's side: a run for each line of its input."""
    threading.Thread(target=_end_with, args=(int(caller), Path(problem)), daemon=True).start()
    reply = Path(folder, "answer")
    for _ in sys.stdin:
        try:
            send(_timed(Path(problem), Path(folder)), reply)
        except GraphRecoverError as error:
            send(Failure(error), reply)
        except (Exception, SystemExit) as error:
            send(Failure(BackendError(repr(error))), reply)
    shutil.rmtree(Path(problem).parent, ignore_errors=True)  # only a killed caller lets it get here


def _end_with(caller: int, problem: Path) -> None:
    """End this process once the caller has been killed, even in the middle of a run."""
    with suppress(psutil.Error):
        process = psutil.Process(caller)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    shutil.rmtree(problem.parent, ignore_errors=True)
    os._exit(1)


def _timed(problem: Path, folder: Path) -> Run:
    """One call, on new copies of the solver and the graph, so that no run does the next's work."""
    kind, backend = pickle.loads((folder / "solver").read_bytes())
    with problem.open("rb") as stored:
        call, arguments = pickle.load(stored)
    function = getattr(import_module("graphrecover"), call)
    if backend != "auto":
        REGISTRIES[kind].get(backend)  # which imports its library
    (folder / "started").touch()
    with collected_warnings() as warnings:
        wall, cpu = time.perf_counter(), time.process_time()
        result = function(**arguments, **{kind: backend})
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return Run(
        seconds=wall,
        cpu_seconds=cpu,
        report=result.report,
        answer=np.append(result.low, result.high) if call == "bounds" else result.values,
        tau=getattr(result, "tau", None),
        error_bound=getattr(result, "error_bound", None),
        warnings=warnings,
    )
