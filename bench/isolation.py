"""Timing in a forked process, under caps on time and memory."""

import ctypes
import multiprocessing
import os
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import psutil

from bench.loading import peak_bytes

Record = dict[str, Any]
Answer = TypeVar("Answer")

OUT_OF_TIME, OUT_OF_MEMORY = "out of time", "out of memory"
REPEATS = 3  # of a run that takes less than a second


def in_child(work: Callable[[], Record], memory_cap: float | None = None) -> Record:
    """What `work` returns in a forked process, or the reason why not, under ``"stopped"``."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    sys.stdout.flush()
    child = os.fork()
    if child == 0:
        try:
            sender.send(_guarded(work, memory_cap))
        finally:
            os._exit(0)
    sender.close()
    record = None
    with receiver, suppress(EOFError):
        record = receiver.recv()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if record is None:
        return {"stopped": OUT_OF_TIME if status == -signal.SIGALRM else f"died (status {status})"}
    return record


def _guarded(work: Callable[[], Record], memory_cap: float | None) -> Record:
    try:
        if memory_cap is not None:
            with suppress(ValueError, OSError):  # macOS has no such limit
                resource.setrlimit(resource.RLIMIT_AS, (int(memory_cap), int(memory_cap)))
        return work()
    except MemoryError:
        return {"stopped": OUT_OF_MEMORY}
    except Exception as error:
        if type(error).__name__ in ("CholmodOutOfMemoryError", "CholmodTooLargeError"):
            return {"stopped": OUT_OF_MEMORY}
        traceback.print_exc()
        return {"stopped": f"{type(error).__name__}: {error}"}


def stopwatch(run: Callable[[], Answer], deadline: float) -> tuple[Answer, float]:
    """The answer and its seconds. At the deadline the process dies, even inside compiled code."""
    signal.setitimer(signal.ITIMER_REAL, deadline)
    start = time.perf_counter()
    answer = run()
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    return answer, seconds


def measure(
    run: Callable[[], Answer] | None,
    judge: Callable[[Answer], Record],
    deadline: float,
    again: Callable[[], Callable[[], Answer]] | None = None,
) -> Record:
    """The time and memory of `run` in a child, with what `judge` says of its answer.

    `again` prepares each repeat, off the clock, where `run` itself might reuse earlier work; with
    no `run`, it prepares the first too. A run that is stopped counts as taking all of `deadline`.
    """

    def work() -> Record:
        first = run or again()
        before = _reset_peak()
        answer, seconds = stopwatch(first, deadline)
        peak = peak_bytes()
        verdict = judge(answer)
        del answer
        for _ in range(REPEATS - 1 if seconds < 1 else 0):
            seconds = min(seconds, stopwatch(again() if again else run, deadline + 10)[1])
        memory = {"peak_mb": peak / 1e6, "added_mb": (peak - before) / 1e6}
        return {"seconds": seconds, **memory, **verdict}

    return {"seconds": deadline, **in_child(work)}


def faults_of(results: dict[str, Record]) -> list[str]:
    """The wrong answers and crashes among measurements. Running out of time is no fault."""
    return [
        f"{name}: {fault}"
        for name, result in results.items()
        for fault in (result.get("wrong"), result.get("stopped"))
        if fault and fault != OUT_OF_TIME
    ]


def _reset_peak() -> int:
    """The resident size, once freed memory is handed back so that its reuse will count."""
    with suppress(OSError, AttributeError):  # both need Linux
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    return int(psutil.Process().memory_info().rss)
