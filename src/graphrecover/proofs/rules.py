"""The rules for γ. A rule only chooses: the values and any bound are proved afterwards."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.errors import Option, warn
from graphrecover.gmrf.reduced_basis import Objective, Probed, Spectrum
from graphrecover.gmrf.reml import FEWEST_FOR_GAMMA, PROBED_ENTRIES, probes, signs
from graphrecover.interfaces import SdpBackend
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.certifier import Certifier
from graphrecover.proofs.guarantees.consistency import Consistent, consistent_signal
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES

_LOCAL_SOLVES = 1.2  # the search ends on a nearly converged f(γ)
_REML_SOLVES = 2.0  # the labels' curve and the probes', all solved loosely
# The trace is exact where a solve for each label is cheap: on a small graph, and on a large one.
_MOST_EXACT_LABELS, _LARGE_EXACT_LABELS, _MOST_EXACT_ENTRIES = 300, 16, 500_000
_MOST_PROBES = 4  # which fill a block of solves
# Multiples of `Problem.unit`. Once the least precise label pulls 100 times as hard as its edges,
# the values are those of interpolation to within a percent, and only repeats can tell a greater γ.
_LOWEST, _HIGHEST, _HIGHEST_WITH_REPEATS = 1e-9, 100.0, 1e12


@dataclass(frozen=True)
class Case:
    """One signal, with what the user said about it. A rule and the bound share the work on it.

    Attributes:
        column: The signal's place among the user's.
        local: f(γ♮), if a rule has found it.
    """

    workspace: Workspace
    signal: Signal
    column: int
    budgets: Budgets | None
    quantity: Quantity | None
    backend: SdpBackend | None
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
    """γ, and the case on which to finish.

    Attributes:
        start: About f(γ), if the rule's search left that.
        trace: tr(I − HS), if the rule knows it: the degrees of freedom that the fit leaves.
    """

    case: Case
    gamma: float
    start: Floats | None = None
    trace: float = math.nan


class Rule(ABC):
    """Chooses γ for the signals of one problem, each as if it were alone."""

    needs_program = False  # whether it depends on the quantity, through an SDP

    def solves(self, signals: int) -> float:
        """About how many right-hand sides one set-up will serve, for the choice of a solver."""
        return signals * (SEARCH_SOLVES if self.needs_program else 1)

    @abstractmethod
    def choose(self, case: Case) -> ChosenGamma: ...


@dataclass
class Given(Rule):
    """The user's own γ for each column."""

    gammas: list[float]

    def choose(self, case: Case) -> ChosenGamma:
        return ChosenGamma(case, self.gammas[case.column])


class Local(Rule):
    """γ♮, at which f(γ) uses the same share of both budgets (Foucart, Liao and Veldt, 2023, §8)."""

    def solves(self, signals: int) -> float:
        return _LOCAL_SOLVES * signals

    def choose(self, case: Case) -> ChosenGamma:
        assert case.budgets is not None
        found = consistent_signal(case.workspace, case.signal, case.budgets, exactly=True)
        start = case.workspace.coordinates.to_nodes(found.point)
        return ChosenGamma(replace(case, local=found), found.gamma, start)


class Global(Rule):
    """γ♭, which is best over all labels (Foucart, Liao and Veldt, 2023)."""

    needs_program = True

    def __init__(self) -> None:
        self._gammas: dict[Budgets, float] = {}

    def choose(self, case: Case) -> ChosenGamma:
        budgets, quantity = case.budgets, case.quantity
        assert budgets is not None
        assert quantity is not None
        if budgets not in self._gammas:
            certifier = Certifier.for_any_labels(case.workspace, budgets, quantity, case.backend)
            self._gammas[budgets] = certifier.centre()[0]
        return ChosenGamma(case, self._gammas[budgets])


class Chebyshev(Rule):
    """The γ with the least bound for the labels in hand (Beck and Eldar, 2007)."""

    needs_program = True

    def choose(self, case: Case) -> ChosenGamma:
        return ChosenGamma(case, *case.certifier.centre())


class Reml(Rule):
    """Restricted maximum likelihood: `fill`'s search with no stiffness and no prior on γ.

    The signals of one problem share the probes, or the whole spectrum.
    """

    def __init__(self) -> None:
        self._basis: Spectrum | Probed | None = None

    def solves(self, signals: int) -> float:
        return _REML_SOLVES  # a loose solve depends on its solver, which the count must not change

    def choose(self, case: Case) -> ChosenGamma:
        signal, problem, notes = case.signal, case.signal.problem, case.workspace.ledger.notes
        repeats = 0
        if signal.scatter > 0:  # a row that is merely copied is no evidence that there is no noise
            repeats = len(np.unique(problem.slot + 1j * signal.measured)) - len(problem.labeled)
        if not signal.labels.any():
            notes.append("The labels are constant on each component: any τ will do.")
        elif len(problem.labeled) - problem.n_components + repeats < FEWEST_FOR_GAMMA:
            note = (
                f"There are too few labels to choose τ, so γ = {problem.unit:.3g} was used: it "
                "weighs a label equally with its node's edges. Add labels, or give "
                + Option("tau")
                + " or budgets."
            )
            notes.append(str(note))
            warn(note)
        else:
            self._basis = self._basis or _basis(case.workspace)
            highest = _HIGHEST_WITH_REPEATS if repeats else _HIGHEST * problem.unevenness
            bounds = math.log(_LOWEST), math.log(highest)
            found = self._basis.likeliest(Objective(signal, repeats, math.inf, bounds))
            case = replace(case, workspace=found.workspace)
            return ChosenGamma(case, found.gamma, found.field, found.trace)
        return ChosenGamma(replace(case, workspace=case.workspace.fork()), problem.unit)


def new_rule(parameter: str | list[float]) -> Rule:
    """The rule with this name, or the one that gives each column its γ. It serves one problem."""
    named: dict[str, type[Rule]]
    named = {"local": Local, "global": Global, "chebyshev": Chebyshev, "reml": Reml}
    return named[parameter]() if isinstance(parameter, str) else Given(parameter)


def _basis(workspace: Workspace) -> Spectrum | Probed:
    count = len(workspace.labeled)
    most = _MOST_EXACT_LABELS if workspace.is_small else _LARGE_EXACT_LABELS
    if count <= most and count * workspace.size <= _MOST_EXACT_ENTRIES:
        return Spectrum(workspace)
    wanted = min(max(PROBED_ENTRIES // count, 1), _MOST_PROBES)
    return Probed(workspace, probes(workspace.problem, signs(count, wanted), workspace.precision))
