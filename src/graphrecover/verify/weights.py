"""The worst-case error of given weights on the labels (Foucart, Liao and Veldt, 2023, §6).

It is ε·‖L^+½ d‖ + η·‖a‖, with the defect d = q − Λ*a. For any h, ‖L^+½ d‖ is at most
‖L^½ h‖ + ‖L^+½(d − Lh)‖, and a source ρ that must flow across a resistance R adds at most |ρ|·√R.

The weights reproduce a constant only to rounding. What they leave of it is taken to flow to one
labelled node, so the bound omits that rounding times the signal's value there.
"""

import math

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.graph.coordinates import Anchored
from graphrecover.model.budgets import Budgets
from graphrecover.model.problem import Problem
from graphrecover.verify import products
from graphrecover.verify.rounding import (
    SHORT_FORMULA,
    TERM_OPERATIONS,
    UNDERFLOW,
    Enclosure,
    norm_above,
    sum_rounding,
)


def worst_case(problem: Problem, budgets: Budgets, q: Floats, weights: Floats, h: Floats) -> float:
    """A bound on |⟨q, f⟩ − ⟨weights, y⟩|, from any z `h`; ideally one with Lh = d."""
    if not _reproduces_constants(problem, q, weights):
        return math.inf
    noise = norm_above(weights / np.sqrt(problem.weights))
    coordinates = problem.coordinates
    floor = coordinates.floor if isinstance(coordinates, Anchored) else problem.bottleneck
    root_resistance = math.sqrt(problem.size) / np.sqrt(floor)  # of a path of such edges
    unbalanced = float(np.sum(imbalance(problem, q, weights, h).magnitude * root_resistance))
    bias = math.sqrt(products.energy(problem, h).high) + unbalanced * (1 + sum_rounding(problem))
    return (budgets.epsilon * bias + budgets.eta * noise) * (1 + SHORT_FORMULA)


def imbalance(problem: Problem, q: Floats, weights: Floats, h: Floats) -> Enclosure:
    """Tᵀ(d − Lh): the source that each node, with all that it anchors, is left with."""
    coordinates = problem.coordinates
    net, gross = coordinates.flows.flux(h)
    terms = np.diff(problem.laplacian.indptr) + float(TERM_OPERATIONS)
    if isinstance(coordinates, Anchored):
        edges = coordinates.crossing
        differences, sizes = edges.differences, edges.sizes
        net += edges.incidence @ (edges.weights * (differences @ h))
        gross += sizes.T @ (edges.weights * (sizes @ np.abs(h)))
        terms += sizes.sum(axis=0) + 2 * coordinates.depth
    flux = Enclosure(net, terms * (ROUNDING * gross + UNDERFLOW))
    return _defect(problem, q, weights).plus(flux, -1.0)


def _reproduces_constants(problem: Problem, q: Floats, weights: Floats) -> bool:
    """Whether d sums to zero on each component, but for rounding. No budget limits a constant."""
    component = np.concatenate([problem.component, problem.component[problem.positions]])
    summands = np.concatenate([q, -weights])
    unexplained = np.abs(np.bincount(component, summands)).sum()
    return bool(unexplained <= sum_rounding(problem) * np.abs(summands).sum())


def _defect(problem: Problem, q: Floats, weights: Floats) -> Enclosure:
    """Tᵀd. Across a weak edge the rounding of a sum would count, so groups are summed exactly."""
    coordinates, size = problem.coordinates, problem.size
    if not isinstance(coordinates, Anchored):
        gross = np.abs(q) + np.bincount(problem.positions, np.abs(weights), size)
        terms = np.bincount(problem.positions, minlength=size)
        return Enclosure(
            q - np.bincount(problem.positions, weights, size), terms * ROUNDING * gross
        )
    rows = sp.vstack([coordinates.matrix, coordinates.matrix[problem.positions]]).T.tocsr()
    summands = np.concatenate([q, -weights])
    total = rows @ summands  # already rounded only once, where there are two terms
    for row in np.flatnonzero(np.diff(rows.indptr) > 2):
        total[row] = math.fsum(summands[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]])
    return Enclosure(total, ROUNDING * np.abs(total))
