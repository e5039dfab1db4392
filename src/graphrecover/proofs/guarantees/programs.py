"""Handing a question to an SDP backend, and reading its multipliers."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.errors import BackendError, ConvergenceError, GraphRecoverError, Option
from graphrecover.interfaces import Multipliers, Program, SdpBackend
from graphrecover.linalg.ledger import progress
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.proofs.search.questions import Worst
from graphrecover.proofs.search.worst_case import Search

GAP = 1e-3  # the most by which a radius may exceed the program's optimum
# How far a conic solver's multipliers may stray. The bound is proved apart from them in any case.
_NEGATIVE_SHARE = 1e-4  # of their sum; a solver may end just outside the cone
_LEAST_C = 1e-30  # of d, so that γ = d/c is finite
_FEASIBLE_SHARE = 0.995  # of λ(γ), that c must reach
_COST_SHARE, _BUDGET_SHARE = 0.99, 0.999  # what a solver's own tolerance may add to c and to r(γ)
_MARGINS = 1.3  # by which the proved bound exceeds the subspace's value
_USE_SPECTRAL = Option("sdp", "spectral") + "."


def check_fit(backend: SdpBackend | None, problem: Problem, quantity: Quantity) -> None:
    """Let the backend refuse a program of this shape before any work is done."""
    if backend is None:
        return
    if not quantity.is_explicit:
        raise BackendError(
            f"An operator this large cannot be written out for {backend.name}. Use " + _USE_SPECTRAL
        )
    if not quantity.is_zero:
        backend.check_size(_bare(problem, quantity))


def proposal(backend: SdpBackend, search: Search, target: Floats | None) -> Multipliers:
    """The backend's multipliers, for the region's centre or for the distance from `target`."""
    room, problem, gamma = search.region.outer, search.workspace.problem, search.start
    # The units make a typical degree, the budget b(γ), and λ(γ) at the first guess of γ about one.
    degree = float(problem.degree.mean())
    budget = room.budget(gamma)
    eigenvalue = float(search.space.model(gamma).ritz(gamma)[0][-1])
    bare = _bare(problem, search.region.quantity)
    labels = np.zeros(problem.size)
    labels[problem.labeled] = search.space.labels * math.sqrt(degree / budget)
    program = replace(
        bare,
        laplacian=bare.laplacian / degree,
        precision=bare.precision * (gamma / degree),
        quantity=bare.quantity / math.sqrt(eigenvalue * degree),
        epsilon=math.sqrt(room.energy / budget),
        eta=math.sqrt(gamma * room.misfit / budget),
        labels=labels if labels.any() or target is not None else None,
        estimate=None if target is None else target / math.sqrt(eigenvalue * budget),
    )
    progress.info("Solving the semidefinite program with %s", backend.name)
    try:
        answer = backend.solve(program)
        c, d = float(answer.c), float(answer.d)
    except GraphRecoverError:
        raise
    except Exception as error:
        raise BackendError(f"{backend.name} failed ({error!r}). Use " + _USE_SPECTRAL) from error
    if not (math.isfinite(c + d) and c + d > 0 and min(c, d) >= -_NEGATIVE_SHARE * (c + d)):
        raise _rejected(backend, f"are c = {c:g} and d = {d:g}")
    return Multipliers(max(c, _LEAST_C * d) * eigenvalue, max(d, 0) * eigenvalue * gamma)


def check_multipliers(
    backend: SdpBackend, search: Search, given: Multipliers, worst: Worst, best: float
) -> None:
    """Refuse multipliers unless they are nearly feasible and optimal. `worst` is at their γ."""
    room = search.region.outer
    budget = room.budget(worst.gamma)
    # Measured by their cost, since at an end of γ's range one of the two is mere rounding.
    c = (given.c * room.energy + given.d * room.misfit) / budget
    if c < _FEASIBLE_SHARE * worst.eigenvalue:
        raise _rejected(backend, f"break the constraint, by {1 - c / worst.eigenvalue:.1%}")
    energy, misfit = worst.model.usage(worst.model.fit(worst.gamma))
    # Every objective is at least c·r(γ).
    inflated = _COST_SHARE * c * (_BUDGET_SHARE * budget - energy - worst.gamma * misfit)
    excess = math.sqrt(max(worst.value * (1 + _MARGINS * search.margin), inflated) / best) - 1
    if excess > GAP:
        raise _rejected(backend, f"give a bound that is {excess:.2%} above the optimum")


def _rejected(backend: SdpBackend, fault: str) -> ConvergenceError:
    return ConvergenceError(
        f"The multipliers from {backend.name} {fault}: it stopped early or is wrong. "
        "Tighten its settings, or use " + _USE_SPECTRAL
    )


def _bare(problem: Problem, quantity: Quantity) -> Program:
    precision = np.zeros(problem.size)
    precision[problem.labeled] = problem.precision
    return Program(
        laplacian=problem.laplacian,
        precision=precision,
        quantity=sp.csr_array(quantity.matrix),
        epsilon=1.0,
        eta=1.0,
    )
