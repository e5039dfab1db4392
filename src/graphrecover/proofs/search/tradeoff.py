"""Searches along the curve f(γ), on which the energy rises with γ as the misfit falls."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.subspace import ReducedProblem, Subspace
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.proofs.search.roots import STRIDE, Pace, root
from graphrecover.verify.bounds import Allowance

Imbalance = Callable[[float, float], float]  # of the energy and the squared misfit; rises with γ

_CAPACITY = 16  # vectors; a walk seldom needs more before its γ settles
_CONDUCTANCE_SHARE = 0.4  # of a labelled node's degree, by which it is typically joined to the rest
_LEAST_GUESS = 1e-12  # of `Problem.unit`
_LOWEST = 1e-17  # of `Problem.flattening`, so that the energy too is at its limit
_ROOT_SHARE = 1e-3  # of the tolerance, to which the small problem's γ is found
_HELD_FACTOR, _SOLVE_FACTOR = 0.1, 0.005  # for a correction: while γ is far off, and once it is not
_MOVE_DOUBT = 0.03  # the share of a move in γ by which the small problem may have erred
_UNRESOLVED = 1e-12  # the share of the objective below which a term is rounding
_LABEL_ROUNDING = 1e-14  # to which a sum of some vectors can meet labels in [−1, 1]
_PROGRESS = 0.9  # a step that leaves more than this share of the doubt is idle
_IDLE_STEPS, _ACCEPTABLE_DOUBT = 4, 1e-5  # when rounding holds a search above a tighter tolerance


def first_guess(problem: Problem, ratio: float) -> float:
    """A γ near those of all the rules, from `ratio` = ε/η.

    Since Lf = γP(y − f), ‖L^½f‖ over the misfit is γ over the root of an effective conductance.
    """
    guess = ratio * math.sqrt(_CONDUCTANCE_SHARE * problem.unit)
    return min(max(guess, _LEAST_GUESS * problem.unit), problem.pinning / STRIDE)


class Walk:
    """A search for the γ at which an `Imbalance` vanishes, which can be resumed for more digits."""

    def __init__(self, workspace: Workspace, labels: Floats, gamma: float, imbalance: Imbalance):
        self.space, self._imbalance = Subspace(workspace, labels, gamma, _CAPACITY), imbalance
        self._low = max(_LOWEST * workspace.problem.flattening, np.finfo(np.float64).tiny)
        self._high = workspace.problem.pinning
        self._rounding = _LABEL_ROUNDING**2 * float(workspace.precision.sum())
        self._error = math.inf  # relative, of the two terms after the last correction

    def settle(self, tolerance: float, enough: Allowance | None = None) -> tuple[float, Floats]:
        """γ and the z of f(γ), within a relative `tolerance`. The ends come back as 0 and ∞.

        It ends sooner at any point on the way that uses less than `enough` of both budgets.
        """
        space, least_doubt, idle = self.space, math.inf, 0
        pace = Pace(space.gamma, self._low, self._high)
        for near in pace:
            model = space.model(pace.gamma)
            gamma = root(partial(self._at, model), pace.gamma, *near, _ROOT_SHARE * tolerance)
            pace.move_to(gamma)
            is_inner = self._low < gamma < self._high
            if enough and is_inner and all(np.less(model.usage(model.fit(gamma)), enough)):
                break
            # Once the labels are met to rounding, no greater γ can be told from this one.
            resolution = math.sqrt(self._rounding / max(space.misfit, self._rounding))
            if resolution == 1 and pace.moved > 0 and self._error < 1:
                break
            doubt = math.inf if pace.is_held else max(self._error, _MOVE_DOUBT * abs(pace.moved))
            is_idle = _PROGRESS * least_doubt <= doubt <= _PROGRESS
            least_doubt, idle = (least_doubt, idle + 1) if is_idle else (doubt, 0)
            has_stalled = idle >= _IDLE_STEPS and (doubt < _ACCEPTABLE_DOUBT or not is_inner)
            if doubt <= max(tolerance, resolution) or has_stalled:
                break
            self.improve(model, pace)
        else:
            raise ConvergenceError("The search for τ did not settle. Try another solver.")
        if gamma <= self._low:
            return 0.0, np.zeros(len(space.point))
        z = space.workspace.polished(space.fit(model, gamma), space.labels, gamma)
        return gamma if is_inner else math.inf, z

    def improve(self, model: ReducedProblem, pace: Pace) -> None:
        gamma, factor = pace.gamma, _HELD_FACTOR if pace.is_held else _SOLVE_FACTOR
        progress.info("Searching, at γ = %.4g", gamma)
        gain = max(self.space.improve(model, gamma, factor) - gamma * self._rounding, 0)
        # Errors in the smaller of the two terms are what moves the root.
        terms = self.space.energy, gamma * self.space.misfit
        smaller = max(min(terms), _UNRESOLVED * sum(terms))
        self._error = factor * math.sqrt(gain / smaller) if smaller else 0.0

    def _at(self, model: ReducedProblem, gamma: float) -> float:
        return self._imbalance(*model.usage(model.fit(gamma)))
