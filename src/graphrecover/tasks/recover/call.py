"""The work of `recover` on its signals, which other processes may share; and that of a refit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, Self

from graphrecover.arrays import Floats
from graphrecover.errors import InconsistentBudgetsError, message_of
from graphrecover.inputs.measurements import Measurements
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.parallel import in_batches
from graphrecover.linalg.repeated import Repeated
from graphrecover.linalg.report import record_sdp
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets, parse_budgets
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity, on_problem
from graphrecover.model.signal import Signal, signals_by_problem
from graphrecover.proofs.guarantees.attachment import warn_of_weak_attachment
from graphrecover.proofs.guarantees.programs import check_fit
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES
from graphrecover.proofs.rules import Case, Chebyshev, Rule, new_rule
from graphrecover.tasks.values import solved_together, solved_values

_MOST_KEPT = 8  # set-ups, where the signals differ in their labelled nodes or in γ

_Kept = dict[tuple[Problem, float], Repeated]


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
    workspace: Workspace | None = None  # of an only signal, for use at once; too large to keep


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
            column = _recovered(rule, case, self.bound)
        except InconsistentBudgetsError as error:
            which = f"{self.names[task.column]!r}: " if self.names else ""
            raise InconsistentBudgetsError(which + message_of(error)) from None
        return column if self.names else replace(column, workspace=workspace)


@dataclass(frozen=True)
class Call:
    """The labels, and what is to be done with them.

    Attributes:
        quantity: As `parse_quantity` gives it.
        sdp: The backend as the user named it.
        budgets: `epsilon`, `eta`, `edge_rms` and `noise_rms`: None, or a number for each signal.
        earlier: For a refit, each signal's problem in the result that it came from.
        kept: The set-up of each problem and γ, which that result and its refits share.
    """

    labels: Measurements
    plan: Plan
    quantity: Any
    sdp: Any
    budgets: tuple[Any, ...]
    earlier: tuple[Problem, ...] = ()
    kept: _Kept = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}

    def again(self, labels: Any, columns: list[Column]) -> Self:
        """At the γ of each of the `columns`."""
        new = self.labels.again(labels)
        order = self.labels.columns_for(new, labels)
        given = tuple(None if each is None else each[order] for each in self.budgets)
        budgets = parse_budgets(new.graph, new.counts, new.names, *given)
        gammas = [columns[j].gamma for j in order]
        plan = replace(self.plan, parameter=gammas, budgets=budgets, names=new.names)
        earlier = tuple(columns[j].signal.problem for j in order)
        return replace(self, labels=new, plan=plan, budgets=given, earlier=earlier)

    def run(self, ledger: Ledger) -> tuple[list[Column], Self]:
        """A column for each signal; and this call, with the set-ups that its refits may share."""
        kept: _Kept = {}
        tasks, found = self._tasks(ledger), []
        if self.earlier:
            groups: dict[Repeated | None, list[ColumnJob]] = {}
            for task in tasks:
                groups.setdefault(self._job(task, kept), []).append(task)
            tasks = [task for alike in groups.values() for task in alike]
            for job, alike in groups.items():
                found += self._on(job, alike, ledger) if job else self.plan.run(alike, ledger)
        else:
            found = in_batches(self.plan.run, tasks, ledger)
        # A worker's answer comes with a copy of its signal, which would share nothing with others.
        columns = {
            task.column: replace(column, signal=task.signal)
            for task, column in zip(tasks, found, strict=True)
        }
        return [columns[j] for j in sorted(columns)], replace(self, earlier=(), kept=kept)

    def _tasks(self, ledger: Ledger) -> list[ColumnJob]:
        graph, plan, tasks = self.labels.graph, self.plan, []
        for problem, signals in signals_by_problem(graph, self.labels, self.earlier):
            rule, own = new_rule(plan.parameter), None
            if plan.bound or rule.needs_program:
                record_sdp(ledger, plan.backend, self.sdp)
                own = on_problem(self.quantity, graph, problem)
                check_fit(plan.backend, problem, own)
            elif not isinstance(self.quantity, str):  # to refuse one beyond the labels' reach
                on_problem(self.quantity, graph, problem)
            solves = max(rule.solves(len(signals)), SEARCH_SOLVES * plan.bound)
            tasks += [ColumnJob(j, signal, own, solves) for j, signal in signals.items()]
        return tasks

    def _job(self, task: ColumnJob, used: _Kept) -> Repeated | None:
        """At other nodes than before, the task may not come again, so nothing is kept for it."""
        key = problem, _ = task.signal.problem, self._gamma(task)
        if key not in self.kept:
            if problem is not self.earlier[task.column] or len(self.kept) >= _MOST_KEPT:
                return None
            self.kept[key] = Repeated(self.plan.workspace(task, Ledger()))
        return used.setdefault(key, self.kept[key])

    def _on(self, job: Repeated, tasks: list[ColumnJob], ledger: Ledger) -> list[Column]:
        before = replace(job.workspace.ledger)
        job.expect(len(tasks), self._gamma(tasks[0]))
        columns = self.plan.run_on(job, tasks)
        ledger.add(job.workspace.ledger.since(before))
        return columns

    def _gamma(self, task: ColumnJob) -> float:
        assert not isinstance(self.plan.parameter, str)
        return self.plan.parameter[task.column]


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
