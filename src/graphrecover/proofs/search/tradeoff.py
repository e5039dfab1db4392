"""Searches along the curve f(γ), on which the energy rises with γ as the misfit falls."""

import math
from collections.abc import Callable

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.subspace import ReducedProblem, Subspace
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.proofs.search.driver import STRIDE, Step, drive
from graphrecover.proofs.search.roots import VALUE_SHARE, root
from graphrecover.verify.bounds import Allowance

Imbalance = Callable[[float, float], float]  # of the energy and the squared misfit; rises with γ

_CAPACITY = 16  # vectors; a walk seldom needs more before its γ settles
_CONDUCTANCE_SHARE = 0.4  # of a labelled node's degree, by which it is typically joined to the rest
_LEAST_GUESS = 1e-12  # of `Problem.unit`
_LOWEST = 1e-17  # of `Problem.flattening`, so that the energy too is at its limit
_SOLVE_FACTORS = 0.01, 0.1  # a correction is solved about as closely as γ is known, within these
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
        self._enough: Allowance | None = None
        self._tolerance = self._error = self._least_doubt = math.inf
        self._idle, self._rounding = 0, _LABEL_ROUNDING**2 * float(workspace.precision.sum())

    def settle(self, tolerance: float, enough: Allowance | None = None) -> tuple[float, Floats]:
        """γ and the z of f(γ), within a relative `tolerance`. The ends come back as 0 and ∞.

        It ends sooner at any point on the way that uses less than `enough` of both budgets.
        """
        self._tolerance, self._least_doubt, self._idle = tolerance, math.inf, 0
        self._enough = enough
        space = self.space
        step, has_converged = drive(space, self, space.gamma, self._low, self._high)
        if not has_converged:
            raise ConvergenceError("The search for τ did not settle. Try another solver.")
        space.move(step.model, step.gamma)
        if step.gamma <= self._low:
            return 0.0, np.zeros(len(space.point))
        z = space.workspace.polished(space.point, space.labels, step.gamma)
        return step.gamma if step.gamma < self._high else math.inf, z

    def best_gamma(self, model: ReducedProblem, start: float, low: float, high: float) -> float:
        def imbalance(gamma: float) -> float:
            return self._imbalance(*model.usage(model.fit(gamma)))

        return root(imbalance, start, low, high, VALUE_SHARE * self._tolerance)

    def is_done(self, step: Step) -> bool:
        if self._enough is not None and self._low < step.gamma < self._high:
            energy, misfit = step.model.usage(step.model.fit(step.gamma))
            if energy < self._enough.energy and misfit < self._enough.misfit:
                return True
        # Once the labels are met to rounding, no greater γ can be told from this one.
        resolution = math.sqrt(self._rounding / max(self.space.misfit, self._rounding))
        if resolution == 1 and step.moved > 0 and self._error < 1:
            return True
        doubt = math.inf if step.is_held else max(self._error, abs(step.moved))
        if doubt < _PROGRESS * self._least_doubt or doubt > _PROGRESS:
            self._least_doubt, self._idle = doubt, 0
        else:
            self._idle += 1
        is_good_enough = doubt < _ACCEPTABLE_DOUBT or step.gamma in (self._low, self._high)
        return doubt <= max(self._tolerance, resolution) or (
            self._idle >= _IDLE_STEPS and is_good_enough
        )

    def improve(self, step: Step) -> None:
        tightest, loosest = _SOLVE_FACTORS
        factor = loosest if step.is_held else min(max(abs(step.moved), tightest), loosest)
        gain = self.space.improve(step.model, step.gamma, factor)
        gain = max(gain - step.gamma * self._rounding, 0)
        # Errors in the smaller of the two terms are what moves the root.
        terms = self.space.energy, step.gamma * self.space.misfit
        smaller = max(min(terms), _UNRESOLVED * sum(terms))
        self._error = factor * math.sqrt(gain / smaller) if smaller else 0.0
