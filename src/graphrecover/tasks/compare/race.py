"""Running the contenders in turn, and what their runs show."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from statistics import median, median_low
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from graphrecover.errors import InputError, warn
from graphrecover.linalg.ledger import progress
from graphrecover.paths import exit_on_signals
from graphrecover.tasks.compare.worker import Failure, Run, runs, send

# A process's first call imports libraries, for up to about half a second. Below this many seconds
# that would show, so the call is only a warm-up.
_WARM_UP_SECONDS = 5.0
# On a shared machine a single timing can be out by this share. Each further run makes a clean sweep
# less likely to be luck, so the lead that counts is this share over the number of runs.
_NOISE = 0.5
_UNTIMED = {
    "seconds": math.nan,
    "seconds_spread": math.nan,
    "cpu_seconds": math.nan,
    "cpu_spread": math.nan,
    "tied_with": (),
    "difference": math.nan,
    "peak_bytes": math.nan,
    "used": "",
    "set_ups": math.nan,
    "iterations": math.nan,
    "solve_error": math.nan,
    "notes": (),
    "failure": "",
} | dict.fromkeys(["kind", "tau", "error_bound", "report", "exception"])


@dataclass
class Contender:
    """A backend, with its timed runs and its answer; or, if any run failed, only why."""

    name: str
    kind: str  # the call's argument that takes it
    backend: Any  # a name or an instance
    runs: list[Run] = field(default_factory=list)
    answer: Any = None
    failure: Failure | None = None

    @property
    def seconds(self) -> list[float]:
        return [run.seconds for run in self.runs]


def race(
    call: str, arguments: dict[str, Any], entered: Sequence[Contender], repeats: int, limit: float
) -> None:
    """Time each contender `repeats` times, one run a round.

    A spell of other work on the machine then slows all of them, and not one.
    """
    with exit_on_signals(), ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
        send((call, arguments), problem := Path(folder, "problem"))
        workers = [
            stack.enter_context(closing(runs(problem, one.kind, one.backend, limit)))
            for one in entered
        ]
        for turn in range(repeats + 1):
            for one, worker in zip(entered, workers, strict=True):
                if one.failure or len(one.runs) == repeats:
                    continue
                progress.info("Timing %s, run %d of %d", one.name, len(one.runs) + 1, repeats)
                if isinstance(outcome := next(worker), Failure):
                    one.runs, one.answer, one.failure = [], None, outcome
                    _raise_if_refused(entered, by=2)
                    continue
                one.answer = outcome.answer
                if turn > 0 or outcome.seconds > _WARM_UP_SECONDS:
                    one.runs.append(replace(outcome, answer=None))
    _raise_if_refused(entered, by=1)
    _pass_on_warnings([one for one in entered if one.runs])


def _raise_if_refused(contenders: Sequence[Contender], by: int) -> None:
    """Blame the input if so many contenders have refused it, and none has answered."""
    errors = [one.failure.error for one in contenders if one.failure]
    refusals = [error for error in errors if isinstance(error, InputError)]
    if len(refusals) >= by and all(one.answer is None for one in contenders):
        raise refusals[0]


def _pass_on_warnings(finished: Sequence[Contender]) -> None:
    """Give each once, with the names of the contenders that drew it unless all did."""
    messages = {str(message): message for one in finished for message in one.runs[-1].warnings}
    for words, message in messages.items():
        names = [one.name for one in finished if words in map(str, one.runs[-1].warnings)]
        warn(message if len(names) == len(finished) else f"With {', '.join(names)}: " + message)


def standings(contenders: Sequence[Contender], *, of_classes: bool) -> pd.DataFrame:
    """The rows of `compare`: the fastest first, and then those that failed."""
    finished = sorted((one for one in contenders if one.runs), key=lambda one: median(one.seconds))
    gaps: dict[str, list[float]] = {one.name: [] for one in finished}
    for one, other in combinations(finished, 2):
        answers = one.answer, other.answer
        gap = float(np.mean(np.not_equal(*answers))) if of_classes else _distance(*answers)
        gaps[one.name].append(gap)
        gaps[other.name].append(gap)
    rows = {one.name: _timed_row(one, finished, gaps[one.name]) for one in finished}
    for one in contenders:
        if failure := one.failure:
            cause = {"failure": str(failure.error), "exception": failure.error}
            seen = {"kind": one.kind, "peak_bytes": failure.peak_bytes or math.nan}
            rows[one.name] = _UNTIMED | cause | seen
    return pd.DataFrame(rows.values(), pd.Index(rows, name="solver"))


def _timed_row(one: Contender, finished: Sequence[Contender], gaps: list[float]) -> dict[str, Any]:
    wall, cpu = one.seconds, [run.cpu_seconds for run in one.runs]
    typical, others = one.runs[wall.index(median_low(wall))], (c for c in finished if c is not one)
    return _UNTIMED | {
        "seconds": median(wall),
        "seconds_spread": _spread(wall),
        "cpu_seconds": median(cpu),
        "cpu_spread": _spread(cpu),
        "tied_with": tuple(other.name for other in others if _are_tied(wall, other.seconds)),
        # With the median, one stray answer shows in its own row alone.
        "difference": median_low(gaps) if gaps else math.nan,
        "peak_bytes": max(run.peak_bytes for run in one.runs),
        "used": typical.report.solver or "",
        "set_ups": typical.report.set_ups,
        "iterations": typical.report.iterations,
        "solve_error": typical.report.solve_error,
        "notes": typical.report.notes,
        "kind": one.kind,
        "tau": typical.tau,
        "error_bound": typical.error_bound,
        "report": typical.report,
    }


def _spread(times: Sequence[float]) -> float:
    return max(times) - min(times) if len(times) > 1 else math.nan


def _are_tied(one: Sequence[float], other: Sequence[float]) -> bool:
    """True unless every time of one is clearly below every time of the other."""
    lead = 1 + _NOISE / len(one)
    return lead * max(one) >= min(other) and lead * max(other) >= min(one)


def _distance(one: Any, other: Any) -> float:
    """The largest gap at a node, as a share of its signal's range.

    It is infinite if only one of the two has a finite value somewhere.
    """
    both = np.stack([one, other])
    is_finite = np.isfinite(both).all(axis=0)
    if not np.array_equal(one[~is_finite], other[~is_finite], equal_nan=True):
        return math.inf
    top = np.max(both, axis=(0, 1), where=is_finite, initial=-math.inf)
    bottom = np.min(both, axis=(0, 1), where=is_finite, initial=math.inf)
    gap = np.ptp(np.where(is_finite, both, 0), axis=0).max(axis=0)
    return float(np.max(gap / np.where(top > bottom, top - bottom, 1)))
