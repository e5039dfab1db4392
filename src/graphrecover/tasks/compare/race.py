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
    warnings: list[Text] = field(default_factory=list)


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
                    _raise_if_refused(records, by=2)
                    continue
                record.answer, record.warnings = outcome.answer, outcome.warnings
                if turn > 0 or outcome.seconds > _WARM_UP_SECONDS:
                    record.runs.append(replace(outcome, answer=None))
    _raise_if_refused(records, by=1)
    _pass_on_warnings([record for record in records if record.runs])
    return records


def _raise_if_refused(records: Sequence[Record], by: int) -> None:
    """Blame the input if so many contenders have refused it, and none has answered."""
    refusals = [r.failure.refusal for r in records if r.failure and r.failure.refusal]
    if len(refusals) >= by and all(record.answer is None for record in records):
        raise refusals[0]


def _pass_on_warnings(finished: Sequence[Record]) -> None:
    """Give each once, with the names of the contenders that drew it unless all did."""
    messages = {str(message): message for record in finished for message in record.warnings}
    for words, message in messages.items():
        names = [r.contender.name for r in finished if words in map(str, r.warnings)]
        warn(message if len(names) == len(finished) else f"With {', '.join(names)}: " + message)
