"""The work of `recover` on each signal, in a form that can be sent to another process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from graphrecover.arrays import Floats
from graphrecover.errors import InconsistentBudgetsError, message_of
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.repeated import Repeated
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.attachment import warn_of_weak_attachment
from graphrecover.proofs.rules import Case, Chebyshev, Rule, new_rule
from graphrecover.tasks.values import solved_together, solved_values


@dataclass(frozen=True)
class Guarantee:
    upper: float
    lower: float
    witnesses: tuple[Floats, Floats]
    certified: bool
    rows: int  # of the quantity


@dataclass(frozen=True)
class Column:
    """One recovered signal, on all the graph's nodes. Its witnesses are on its problem's."""

    signal: Signal
    gamma: float
    values: Floats
    guarantee: Guarantee | None = None
    trace: float = math.nan  # as in `ChosenGamma`


@dataclass(frozen=True)
class ColumnJob:
    """One signal to recover.

    Attributes:
        column: Its place among the user's.
        signal: Its labels.
        quantity: What its guarantee is about, if it needs one.
        solves: Those of all its problem's signals, so that every batch chooses the same solver.
    """

    column: int
    signal: Signal
    quantity: Quantity | None
    solves: float


@dataclass(frozen=True)
class Plan:
    """The arguments of `recover`, once checked. Lists have an entry for each signal."""

    parameter: str | list[float]
    budgets: list[Budgets] | None
    bound: bool
    solver: LinearSolver | None
    backend: SdpBackend | None
    names: list[Any] | None

    def run(self, tasks: Sequence[ColumnJob], ledger: Ledger) -> list[Column]:
        """A column for each task. Neighbours with the same problem share a workspace."""
        columns = []
        for _, (*alike,) in groupby(tasks, lambda task: task.signal.problem):
            columns += self.run_on(Repeated(self.workspace(alike[0], ledger)), alike)
        return columns

    def workspace(self, task: ColumnJob, ledger: Ledger) -> Workspace:
        return Workspace(task.signal.problem, self.solver, task.solves, ledger)

    def run_on(self, job: Repeated, tasks: Sequence[ColumnJob]) -> list[Column]:
        """The same for the tasks of one problem."""
        if self.budgets is None and not isinstance(self.parameter, str):
            return _at_given_gammas(job, tasks, self.parameter)
        rule = new_rule(self.parameter)
        return [self._by_rule(rule, job.workspace, task) for task in tasks]

    def _by_rule(self, rule: Rule, workspace: Workspace, task: ColumnJob) -> Column:
        budgets = self.budgets[task.column] if self.budgets else None
        case = Case(workspace, task.signal, task.column, budgets, task.quantity, self.backend)
        try:
            return _recovered(rule, case, self.bound)
        except InconsistentBudgetsError as error:
            which = f"{self.names[task.column]!r}: " if self.names else ""
            raise InconsistentBudgetsError(which + message_of(error)) from None


def _at_given_gammas(
    job: Repeated, tasks: Sequence[ColumnJob], gammas: list[float]
) -> list[Column]:
    """Without budgets, the signals that share a γ are solved as a block."""
    columns = {}
    for gamma in sorted({gammas[task.column] for task in tasks}):
        alike = {task.column: task.signal for task in tasks if gammas[task.column] == gamma}
        solved = solved_together(job, list(alike.values()), gamma)
        for (j, signal), values in zip(alike.items(), solved, strict=True):
            columns[j] = Column(signal, gamma, values)
    return [columns[task.column] for task in tasks]


def _recovered(rule: Rule, case: Case, bound: bool) -> Column:
    """One signal at the rule's γ, with its guarantee if there is to be a `bound`."""
    case, gamma, start, trace = rule.choose(case)
    signal, budgets, quantity = case.signal, case.budgets, case.quantity
    if budgets is not None:
        _ = case.consistent  # budgets that contradict the labels are refused, bound or no bound
    values = solved_values(case.workspace, signal, gamma, start)
    if not bound or budgets is None or quantity is None:
        return Column(signal, gamma, signal.problem.extend(values), None, trace)
    certifier = case.certifier
    distance = certifier.centre_distance if isinstance(rule, Chebyshev) else certifier.distance
    upper, certified = distance(values)
    lower, witnesses = certifier.witnesses  # after the proof, which finds what a search has missed
    warn_of_weak_attachment(signal.problem, quantity, budgets.epsilon, upper)
    guarantee = Guarantee(upper, lower, witnesses, certified, quantity.rows)
    return Column(signal, gamma, signal.problem.extend(values), guarantee, trace)
