"""The γ with the least bound for the labels in hand (Beck and Eldar, 2007)."""

from typing import ClassVar

from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES
from graphrecover.proofs.rules.rule import Case, ChosenGamma


class Chebyshev:
    needs_program: ClassVar[bool] = True

    def solves(self, signals: int) -> float:
        return SEARCH_SOLVES * signals

    def choose(self, case: Case) -> ChosenGamma:
        return ChosenGamma(case, *case.certifier.centre(), is_chebyshev_centre=True)
