"""Products and quadratic forms of a stored vector, each with a bound on its rounding.

A vector comes as z, in the problem's coordinates. What is enclosed is the result for the exact Tz,
at the nodes, with L's diagonal as the exact sum of the weights.
"""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, sums
from graphrecover.graph.coordinates import Anchored
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.verify.rounding import TERM_OPERATIONS, UNDERFLOW, Enclosure, sum_rounding


class Vector(NamedTuple):
    """Tz plus a level on each component. The two are never added, as a huge level would drown z."""

    z: Floats
    levels: Floats

    @classmethod
    def of(cls, problem: Problem, z: Floats) -> "Vector":
        return cls(z, np.zeros(problem.n_components))

    def plus(self, other: "Vector") -> "Vector":
        return Vector(self.z + other.z, self.levels + other.levels)


class Interval(NamedTuple):
    low: float
    high: float


def at_nodes(problem: Problem, x: Vector) -> Enclosure:
    """The entries of x."""
    coordinates, level = problem.coordinates, problem.spread(x.levels)
    size = coordinates.to_nodes(np.abs(x.z)) + np.abs(level)
    return Enclosure(coordinates.to_nodes(x.z) + level, (coordinates.depth + 1) * ROUNDING * size)


def gaps(problem: Problem, x: Vector, labels: Floats | float) -> Enclosure:
    """x − y at the labelled nodes."""
    coordinates, level = problem.coordinates, x.levels[problem.label_component]
    values = coordinates.at_labels(x.z) + level
    radius = ROUNDING * (np.abs(values - labels) + np.abs(values) * (level != 0))
    if coordinates.depth:
        radius += coordinates.depth * ROUNDING * coordinates.at_labels(np.abs(x.z))
    return Enclosure(values - labels, radius)


def gradient(problem: Problem, gamma: float, x: Vector, labels: Floats | float = 0.0) -> Enclosure:
    """Lx + γP(x − y). Without labels it is A(γ)x; with them, minus the residual of x as f(γ)."""
    coordinates, labeled = problem.coordinates, problem.labeled
    net, gross = coordinates.flows.flux(x.z)
    gap, fidelity = gaps(problem, x, labels), gamma * problem.precision
    net[labeled] += fidelity * gap.value
    gross[labeled] += fidelity * np.abs(gap.value)
    inherited = fidelity * gap.radius  # the error that the terms bring with them
    if isinstance(coordinates, Anchored):
        edges, steps = coordinates.crossing, _crossing_steps(coordinates, x.z)
        flows = edges.weights * steps.value
        net += sums(edges.heads, flows, problem.size) - sums(edges.tails, flows, problem.size)
        ends = np.concatenate([edges.heads, edges.tails])
        gross += sums(ends, np.tile(np.abs(flows), 2), problem.size)
    terms = np.diff(problem.laplacian.indptr) + float(TERM_OPERATIONS)
    radius = terms * (ROUNDING * gross + UNDERFLOW)
    radius[labeled] += inherited
    if isinstance(coordinates, Anchored):
        radius += sums(ends, np.tile(edges.weights * steps.radius, 2), problem.size)
    return Enclosure(net, radius)


def energy(problem: Problem, z: Floats) -> Interval:
    """xᵀLx."""
    coordinates = problem.coordinates
    low = high = coordinates.flows.energy(z)
    if isinstance(coordinates, Anchored):
        more = _weighted_squares(coordinates.crossing.weights, _crossing_steps(coordinates, z))
        low, high = low + more.low, high + more.high
    return widened(problem, low, high)


def misfit(problem: Problem, x: Vector, labels: Floats | float) -> Interval:
    """(x − y)ᵀP(x − y)."""
    return widened(problem, *_weighted_squares(problem.precision, gaps(problem, x, labels)))


def widened(problem: Problem, low: float, high: float) -> Interval:
    """Two computed sums of non-negative terms, moved apart by their rounding."""
    relative = sum_rounding(problem)
    absolute = 2 * UNDERFLOW * (relative / ROUNDING)
    return Interval(max(low * (1 - relative) - absolute, 0), high * (1 + relative) + absolute)


def image(quantity: Quantity, x: Enclosure) -> Enclosure:
    """Qx, for x at the nodes."""
    terms = quantity.terms + TERM_OPERATIONS
    radius = quantity.magnitude(terms * ROUNDING * np.abs(x.value) + x.radius)
    return Enclosure(quantity(x.value), np.abs(radius) + terms * UNDERFLOW * x.value.any())


def adjoint_image(quantity: Quantity, u: Enclosure) -> Enclosure:
    """Qᵀu."""
    return image(quantity.transposed, u)


def _crossing_steps(coordinates: Anchored, z: Floats) -> Enclosure:
    """The differences across the crossing edges, each a sum of up to 2·depth entries of z."""
    edges = coordinates.crossing
    size = edges.sizes @ np.abs(z)
    return Enclosure(edges.differences @ z, 2 * coordinates.depth * ROUNDING * size)


def _weighted_squares(weights: Floats, terms: Enclosure) -> Interval:
    least, most = np.maximum(np.abs(terms.value) - terms.radius, 0), terms.magnitude
    return Interval(float((weights * least) @ least), float((weights * most) @ most))
