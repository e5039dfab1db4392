"""The user's own γ."""

from dataclasses import dataclass
from typing import ClassVar

from graphrecover.proofs.rules.rule import Case, ChosenGamma


@dataclass(frozen=True)
class Given:
    gammas: list[float]  # for each column
    needs_program: ClassVar[bool] = False

    def solves(self, signals: int) -> float:
        return signals

    def choose(self, case: Case) -> ChosenGamma:
        return ChosenGamma(case, self.gammas[case.column])
