"""Running the contenders in turn."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Any

from graphrecover.errors import Text, warn
from graphrecover.linalg.ledger import progress
from graphrecover.tasks.compare.contenders import Contender
from graphrecover.tasks.compare.worker import Failure, Run, Worker, packed

# A process's first call imports libraries, for up to about half a second. Below this many seconds
# that would show, so the call is only a warm-up.
_WARM_UP_SECONDS = 5.0


@dataclass
class Record:
    """A contender's timed runs and its answer; or, if any run failed, only why."""

    contender: Contender
    runs: list[Run] = field(default_factory=list)
    answer: Any = None
    failure: Failure | None = None


def race(
    call: str,
    arguments: dict[str, Any],
    contenders: Sequence[Contender],
    repeats: int,
    time_limit: float,
) -> list[Record]:
    """Time each contender `repeats` times, one run a round.

    A spell of other work on the machine then slows all of them, and not one.
    """
    problem = packed(arguments, "The problem")
    records = [Record(contender) for contender in contenders]
    warnings: dict[str, Text] = {}
    with ExitStack() as stack:
        workers = [stack.enter_context(closing(Worker(call, c, time_limit))) for c in contenders]
        for turn in range(repeats + 1):
            for record, worker in zip(records, workers, strict=True):
                if record.failure or len(record.runs) == repeats:
                    continue
                name, count = record.contender.name, len(record.runs) + 1
                progress.info("Timing %s, run %d of %d", name, count, repeats)
                outcome = worker.run(problem)
                if isinstance(outcome, Failure):
                    record.runs, record.answer, record.failure = [], None, outcome
                    continue
                warnings |= {str(message): message for message in outcome.warnings}
                record.answer = outcome.answer
                if turn > 0 or outcome.seconds > _WARM_UP_SECONDS:
                    record.runs.append(replace(outcome, answer=None))
    for message in warnings.values():
        warn(message)
    return records
