"""Independent signals, shared among the workers that `joblib.parallel_config` names."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from graphrecover.errors import GraphRecoverError, Text, collected_warnings, warn
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger, progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Each batch is sent the graph and sets up its own solver, so there are few: enough that a worker
# with slow signals does not hold up the rest for long.
_BATCHES_PER_WORKER = 2


@dataclass(frozen=True)
class _Batch:
    """One task. Dask would take a bare list apart, and send each item its own copy of the graph."""

    work: Callable[[Sequence[Any], Ledger], list[Any]]
    items: Sequence[Any]


class _Outcome(NamedTuple):
    """All that a batch did, up to its end or its error."""

    results: list[Any]
    ledger: Ledger
    warnings: list[Text]
    error: GraphRecoverError | None


def in_batches(
    work: Callable[[Sequence[_Item], Ledger], list[_Result]], items: Sequence[_Item], ledger: Ledger
) -> list[_Result]:
    """What `work(items, ledger)` gives, with the same warnings and errors in the same order.

    `work` returns a result for each item, whichever others are in its batch.
    """
    workers = _workers() if len(items) > 1 else 1
    if workers == 1:
        return work(items, ledger)
    from joblib import Parallel, delayed

    count = min(len(items), _BATCHES_PER_WORKER * workers)
    progress.info("Sharing %d signals among %d workers", len(items), workers)
    ends = [len(items) * batch // count for batch in range(count + 1)]
    # Without max_nbytes, joblib would hand over large arrays as read-only maps.
    outcomes = Parallel(max_nbytes=None)(
        delayed(_run)(_Batch(work, items[first:last])) for first, last in pairwise(ends)
    )
    results: list[_Result] = []
    for outcome in outcomes:
        for message in outcome.warnings:
            warn(message)
        if outcome.error is not None:
            raise outcome.error
        ledger.add(outcome.ledger)
        results += outcome.results
    return results


def _workers() -> int:
    """How many workers joblib is set to use. A program that has not imported it has set none."""
    if "joblib" not in sys.modules:
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(None))


def _run(batch: _Batch) -> _Outcome:
    ledger = Ledger()
    with collected_warnings() as warnings:
        try:
            with guarded():
                return _Outcome(batch.work(batch.items, ledger), ledger, warnings, None)
        except GraphRecoverError as error:
            return _Outcome([], ledger, warnings, error)
