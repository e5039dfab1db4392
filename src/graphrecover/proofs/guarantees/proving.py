"""Searching and proving in turn: vectors that prove a ceiling on λ(γ), or one that was missed."""

import math
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.errors import ConvergenceError
from graphrecover.graph.coordinates import Anchored
from graphrecover.linalg.accuracy import Accuracy
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.shift import Shift
from graphrecover.linalg.workspace import NOISE_CLEARANCE, SOURCE_SLACK, Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.proofs.search.questions import Question, Region, Worst
from graphrecover.proofs.search.worst_case import Search
from graphrecover.verify import eigenvalue as proofs
from graphrecover.verify.products import Vector

SEARCH_SOLVES = 4.0  # about what a search and its proof cost, for the choice of a solver
# What is affordable. None of these bears on soundness.
_ATTEMPTS = 40  # each takes in one missed eigenvector, and many components can hide that many
_DENSE_NODES = 3000  # a Cholesky factor of this order takes about a second
_MOST_ROWS = 300  # each is a solve
_MOST_ENTRIES = 50_000_000  # in the solutions for all rows, which are held together
_ROWS_BEFORE_SIGNS = 2  # the proof by signs costs about this many solves
_REFINEMENTS = 6  # of the positive vector; it is the first that nearly always succeeds
_SOLVE_SHARE = 0.01  # of the room below the ceiling, that the rows' solves may use up


class Verdict(NamedTuple):
    """A bound on λ(γ); or infinity, with a z above the ceiling unless rounding is to blame."""

    bound: float = math.inf
    missed: Floats | None = None
    certified: bool = True


class Proved(NamedTuple):
    """A search's answer, its maximizer at full length, and an upper bound on λ at its γ."""

    worst: Worst
    point: Floats
    eigenvalue: float
    certified: bool


def search_in(region: Region) -> Search:
    return Search(region, _takes_rows(region.signal.problem, region.quantity))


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


def _takes_rows(problem: Problem, quantity: Quantity) -> bool:
    """Whether the proof will be a solve for each row of Q."""
    if not quantity.is_explicit or quantity.rows * problem.size > _MOST_ENTRIES:
        return quantity.is_explicit and quantity.rows == 1
    # With groups, the proof by signs eliminates part of QᵀQ, which long rows would fill in.
    fills_in = isinstance(problem.coordinates, Anchored) and not quantity.is_diagonal
    by_signs = quantity.is_nonnegative and not fills_in
    return quantity.rows <= (_ROWS_BEFORE_SIGNS if by_signs else _MOST_ROWS)


def is_provable(problem: Problem, quantity: Quantity) -> bool:
    is_small = quantity.is_explicit and problem.size <= _DENSE_NODES
    return is_small or quantity.is_nonnegative or _takes_rows(problem, quantity)


def bound_eigenvalue(workspace: Workspace, gamma: float, shift: Shift) -> Verdict:
    """Try to prove λ(γ) ≤ `shift.ceiling`."""
    problem, quantity = workspace.problem, shift.quantity
    if _takes_rows(problem, quantity):
        return _by_rows(workspace, gamma, shift)
    if quantity.is_nonnegative:
        return workspace.with_fallback(lambda: _by_signs(workspace, gamma, shift))
    if is_provable(problem, quantity):
        verdict = _by_cholesky(problem, gamma, shift)
        # A factor at the nodes cannot see a weak edge. The rows can, at the price of many solves.
        is_lost = verdict.missed is None and math.isinf(verdict.bound)
        has_groups = isinstance(problem.coordinates, Anchored)
        if is_lost and has_groups and quantity.rows <= _DENSE_NODES:
            return _by_rows(workspace, gamma, shift)
        return verdict
    return Verdict(shift.ceiling, certified=False)


def _by_signs(workspace: Workspace, gamma: float, shift: Shift) -> Verdict:
    """Solve Bv = b > 0 until no entry of the residual reaches b."""
    problem, coordinates = workspace.problem, workspace.coordinates
    claim = problem, shift.quantity, gamma, shift.ceiling
    v: Vector | None = None
    residual = source = workspace.system.source(gamma)
    for _ in range(_REFINEMENTS):
        accuracy = Accuracy(SOURCE_SLACK * source, "max")
        step = workspace.system.solve_shifted(
            coordinates.pull_back(residual), gamma, shift, accuracy
        )
        if not isinstance(step, Vector):
            return Verdict(missed=step)
        v = step if v is None else v.plus(step)
        if proofs.by_signs(*claim, v):
            return Verdict(shift.ceiling)
        product = proofs.shifted_product(*claim, v)
        negative_part = np.minimum(coordinates.to_nodes(workspace.joined(v)), 0)
        if np.all(product.value > product.radius) and negative_part.any():
            return Verdict(missed=coordinates.from_nodes(negative_part))
        source = np.maximum(source, NOISE_CLEARANCE * product.radius)
        residual = source - product.value
    return Verdict()


def _by_rows(workspace: Workspace, gamma: float, shift: Shift) -> Verdict:
    headroom = shift.ceiling - shift.ritz_values.max(initial=shift.ceiling / 2)
    found = proofs.by_rows(workspace.inverse(gamma), shift.quantity, _SOLVE_SHARE * headroom)
    if found.bound <= shift.ceiling:
        return Verdict(found.bound)
    return Verdict(missed=found.vector if found.estimate > shift.ceiling - headroom / 2 else None)


def _by_cholesky(problem: Problem, gamma: float, shift: Shift) -> Verdict:
    from scipy.linalg import eigh

    claim = problem, shift.quantity, gamma, shift.ceiling
    if proofs.by_cholesky(*claim):
        return Verdict(shift.ceiling)
    matrix, scale = proofs.scaled_matrix(*claim)
    if not np.isfinite(matrix).all():
        return Verdict()
    value, vector = eigh(matrix, subset_by_index=[0, 0])
    is_indefinite = value[0] < -ROUNDING * problem.size**2
    missed = problem.coordinates.from_nodes(scale * vector[:, 0])
    return Verdict(missed=missed if is_indefinite else None)
