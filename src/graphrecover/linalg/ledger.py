"""The record of the work done, and the log of work in progress."""

import logging
import time
from dataclasses import dataclass, field, replace

progress = logging.getLogger("graphrecover")


@dataclass
class Ledger:
    """What one call has done so far."""

    started: float = field(default_factory=time.perf_counter)
    solvers: dict[str, str] = field(default_factory=dict)  # name → why
    sdp: str | None = None
    sdp_reason: str | None = None
    set_ups: int = 0
    set_up_seconds: float = 0.0
    iterations: int = 0
    residual: float = 0.0
    solve_error: float = 0.0
    notes: list[str] = field(default_factory=list)

    def since(self, before: "Ledger") -> "Ledger":
        """The work done since that copy was made. The errors are the largest of all."""
        counts = "set_ups", "set_up_seconds", "iterations"
        return replace(self, **{name: vars(self)[name] - vars(before)[name] for name in counts})

    def add(self, part: "Ledger") -> None:
        """Count in the solves of a part of the call that kept its own ledger."""
        for name, why in part.solvers.items():
            self.solvers.setdefault(name, why)
        self.set_ups += part.set_ups
        self.set_up_seconds += part.set_up_seconds
        self.iterations += part.iterations
        self.residual = max(self.residual, part.residual)
        self.solve_error = max(self.solve_error, part.solve_error)
        self.notes += part.notes
