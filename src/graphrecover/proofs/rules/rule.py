"""What a rule for γ is given, and what it returns."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.interfaces import SdpBackend
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.certifier import Certifier
from graphrecover.proofs.guarantees.consistency import Consistent, consistent_signal


@dataclass(frozen=True)
class Case:
    """One signal, with what the user said about it. A rule and the bound share the work on it.

    Attributes:
        column: The signal's place among the user's.
        local: f(γ♮), if a rule has found it.
    """

    workspace: Workspace
    signal: Signal
    column: int = 0
    budgets: Budgets | None = None
    quantity: Quantity | None = None
    backend: SdpBackend | None = None
    local: Consistent | None = None

    @cached_property
    def consistent(self) -> Consistent:
        """A signal within the budgets; an `InconsistentBudgetsError` if there is none."""
        assert self.budgets is not None
        return self.local or consistent_signal(self.workspace, self.signal, self.budgets)

    @cached_property
    def certifier(self) -> Certifier:
        assert self.budgets is not None
        assert self.quantity is not None
        return Certifier(
            self.workspace, self.signal, self.budgets, self.consistent, self.quantity, self.backend
        )


class ChosenGamma(NamedTuple):
    """γ, the case on which to finish, and a start for f(γ) if the rule's search left one."""

    case: Case
    gamma: float
    start: Floats | None = None
    is_chebyshev_centre: bool = False


class Rule(Protocol):
    """Chooses γ for the signals of one problem, each as if it were alone."""

    needs_program: ClassVar[bool]  # whether it depends on the quantity, through an SDP

    def solves(self, signals: int) -> float:
        """About how many right-hand sides one set-up will serve, for the choice of a solver."""

    def choose(self, case: Case) -> ChosenGamma: ...
