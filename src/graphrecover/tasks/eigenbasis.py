"""Optimal weights from the Laplacian's eigenvectors (Foucart, Liao and Veldt, §6)."""

import math

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.errors import ConvergenceError, InputError, Option
from graphrecover.model.budgets import Budgets
from graphrecover.model.problem import Problem
from graphrecover.proofs.guarantees.weights import level_of
from graphrecover.proofs.search.roots import log_ratio, root

MOST_NODES = 4000  # a dense eigendecomposition of this order takes some seconds
_ROUNDINGS_PER_CONDITION = 8  # an estimate, not a proof, of the eigensolver's error in a radius
_MOST_ROUNDING = 1e-4  # beyond which that estimate cannot be trusted
_GAMMA_RANGE = 1e-30, 1e3  # of `Problem.unit` and of `Problem.pinning`: both limits, to rounding
_GAMMA_TOLERANCE = 1e-12


class Eigenbasis:
    """One eigendecomposition, for any number of functionals."""

    def __init__(self, problem: Problem) -> None:
        from scipy.linalg import null_space

        if problem.size > MOST_NODES:
            raise InputError(
                f"The eigenbasis route takes at most {MOST_NODES:,} nodes, and here there are "
                f"{problem.size:,}. Use "
                + Option("route", "sparse")
                + ", which gives the same answer."
            )
        self._problem, count = problem, problem.n_components
        # The components say how many eigenvalues are zero; a threshold could not.
        values, vectors = np.linalg.eigh(problem.laplacian.toarray())
        values, vectors = values[count:], vectors[:, count:]
        condition = values[-1] / max(values[0], ROUNDING * values[-1]) if len(values) else 1.0
        self._rounding = ROUNDING * (_ROUNDINGS_PER_CONDITION * condition + problem.size)
        if self._rounding > _MOST_ROUNDING:
            raise ConvergenceError(
                "The Laplacian's small eigenvalues are lost in rounding. Use "
                + Option("route", "sparse")
                + "."
            )
        self._whiten = vectors.T / np.sqrt(values)[:, None]
        # Weights are √p·(u₀ + Nt): u₀ is the shortest with the right sum on each component.
        self._root = np.sqrt(problem.precision)
        constraints = (problem.label_component == np.arange(count)[:, None]) * self._root
        free = self._root[:, None] * null_space(constraints / np.sqrt(problem.mass)[:, None])
        self._left, self._singular, right = np.linalg.svd(
            self._whiten[:, problem.labeled] @ free, full_matrices=False
        )
        self._free = free @ right.T

    def weights(self, q: Floats, budgets: Budgets) -> tuple[Floats, float]:
        """The weight of each measurement, and the worst-case error with those weights."""
        problem, singular = self._problem, self._singular
        shortest = level_of(problem, q)
        gap = self._unexplained(q, shortest)
        reachable = gap @ self._left
        beyond = float(np.sum((gap - self._left @ reachable) ** 2))
        least = float(np.sum((shortest / self._root) ** 2))

        def step(gamma: float) -> Floats:
            t: Floats = singular * reachable / (singular**2 + 1 / gamma)
            return t

        def imbalance(gamma: float) -> float:
            """Zero where the two terms' slopes cancel: γη·‖unexplained‖ = ε·‖a‖."""
            bias = beyond + np.sum((reachable / (1 + gamma * singular**2)) ** 2)
            noise = least + np.sum(step(gamma) ** 2)
            return log_ratio((gamma * budgets.eta) ** 2 * bias, budgets.epsilon**2 * noise)

        weights = shortest
        if budgets.epsilon > 0:
            low, high = _GAMMA_RANGE[0] * problem.unit, _GAMMA_RANGE[1] * problem.pinning
            gamma = (
                root(imbalance, problem.unit, low, high, _GAMMA_TOLERANCE) if budgets.eta else high
            )
            weights = shortest + self._free @ step(gamma)
        bias, noise = self._unexplained(q, weights), weights / self._root
        radius = budgets.epsilon * math.sqrt(bias @ bias) + budgets.eta * math.sqrt(noise @ noise)
        shares = problem.weights / problem.precision[problem.slot]
        return weights[problem.slot] * shares, radius * (1 + self._rounding)

    def _unexplained(self, q: Floats, weights: Floats) -> Floats:
        """L^+½(q − Λ*a), in the eigenbasis."""
        rest = q.copy()
        rest[self._problem.labeled] -= weights
        whitened: Floats = self._whiten @ rest
        return whitened
