"""The global γ♭, which is best over all labels (Foucart, Liao and Veldt, 2023)."""

from typing import ClassVar

from graphrecover.model.budgets import Budgets
from graphrecover.proofs.guarantees.certifier import Certifier
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES
from graphrecover.proofs.rules.rule import Case, ChosenGamma


class Global:
    needs_program: ClassVar[bool] = True

    def __init__(self) -> None:
        self._gammas: dict[Budgets, float] = {}  # the labels play no part

    def solves(self, signals: int) -> float:
        return SEARCH_SOLVES * signals

    def choose(self, case: Case) -> ChosenGamma:
        budgets, quantity = case.budgets, case.quantity
        assert budgets is not None
        assert quantity is not None
        if budgets not in self._gammas:
            certifier = Certifier.for_any_labels(case.workspace, budgets, quantity, case.backend)
            self._gammas[budgets] = certifier.centre()[0]
        return ChosenGamma(case, self._gammas[budgets])
