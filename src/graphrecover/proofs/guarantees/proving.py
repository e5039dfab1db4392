"""Searching and proving in turn, until an answer has a bound on its λ(γ)."""

import math
from dataclasses import dataclass

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.ledger import progress
from graphrecover.proofs.guarantees.eigenvalue import bound_eigenvalue, takes_rows
from graphrecover.proofs.guarantees.region import Region
from graphrecover.proofs.search.questions import Question, Worst
from graphrecover.proofs.search.worst_case import Search

SEARCH_SOLVES = 4.0  # about what a search and its proof cost, for the choice of a solver
_ATTEMPTS = 40  # each takes in one missed eigenvector, and many components can hide that many


@dataclass(frozen=True)
class Proved:
    """A search's answer, its maximizer at full length, and an upper bound on λ at its γ."""

    worst: Worst
    point: Floats
    eigenvalue: float
    certified: bool


def search_in(region: Region) -> Search:
    return Search(
        region.workspace,
        region.signal.labels,
        region.outer,
        region.quantity,
        region.centre,
        is_joint=region.is_joint,
        keeps_levels_apart=takes_rows(region.signal.problem, region.quantity),
    )


def proved(search: Search, question: Question, gamma: float | None = None) -> Proved:
    """The answer at the best γ, or at a given one. A missed eigenvalue resumes the search."""
    for _ in range(_ATTEMPTS):
        worst = search.optimum(question, gamma)
        progress.info("Proving the bound, at γ = %.4g", worst.gamma)
        verdict = bound_eigenvalue(search.workspace, worst.gamma, search.shift(question, worst))
        if math.isfinite(verdict.bound):
            point = question.maximizer(search.space, worst)
            return Proved(worst, point, verdict.bound, verdict.certified)
        if verdict.missed is not None:
            search.include(verdict.missed, worst)
        elif not search.relax(worst):
            break
    raise ConvergenceError(
        "The worst-case bound could not be proved in double precision. If a budget or an edge "
        "weight is negligible beside the rest, set it to 0; or try another solver."
    )
