"""γ♮, at which f(γ) uses the same share of both budgets (Foucart, Liao and Veldt, 2023, §8)."""

from dataclasses import replace
from typing import ClassVar

from graphrecover.proofs.guarantees.consistency import consistent_signal
from graphrecover.proofs.rules.rule import Case, ChosenGamma

_SOLVES = 1.2  # the search ends on a nearly converged f(γ)


class Local:
    needs_program: ClassVar[bool] = False

    def solves(self, signals: int) -> float:
        return _SOLVES * signals

    def choose(self, case: Case) -> ChosenGamma:
        assert case.budgets is not None
        found = consistent_signal(case.workspace, case.signal, case.budgets, exactly=True)
        start = case.workspace.coordinates.to_nodes(found.point)
        return ChosenGamma(replace(case, local=found), found.gamma, start)
