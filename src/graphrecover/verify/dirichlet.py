"""Upper bounds from limits on the sources, (Lf)ᵢ ≤ sᵢ, whatever solver proposed them.

With U the unlabelled nodes and f ≤ b at the others, f ≤ x* = L_UU⁻¹(s + W_US·b), because L_UU⁻¹
has no negative entry. Any x has a residual ρ, and any v with L_UU·v > 0 bounds |x − x*| by
v · max |ρ| / L_UU·v (Berman and Plemmons, 1994, chapter 6). For a lower bound, take −f.

Here a `Problem` is the subgraph on U, with a "measurement" for each edge that leaves it.
"""

from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, sums
from graphrecover.model.problem import Problem
from graphrecover.verify import products
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import (
    SHORT_FORMULA,
    TERM_OPERATIONS,
    UNDERFLOW,
    Enclosure,
    sum_above,
)


def outflow(problem: Problem, x: Vector, ends: Floats | float) -> Enclosure:
    """The whole graph's Lx on U, where x has the values `ends` across the edges that leave U."""
    net, radius = products.gradient(problem, 0.0, x)
    labeled, slot, count = problem.labeled, problem.slot, len(problem.labeled)
    near = products.gaps(problem, x, 0.0)
    flows = problem.weights * (near.value[slot] - ends)
    gross = sums(slot, np.abs(flows), count) + np.abs(net[labeled])
    terms = np.bincount(slot) + float(TERM_OPERATIONS)
    net[labeled] += sums(slot, flows, count)
    radius[labeled] += terms * (ROUNDING * gross + UNDERFLOW)
    radius[labeled] += problem.precision * near.radius
    return Enclosure(net, radius)


def residual(problem: Problem, x: Vector, ends: Floats, sources: Floats) -> Enclosure:
    """s − Lx."""
    flow = outflow(problem, x, ends)
    value = sources - flow.value
    return Enclosure(value, flow.radius + ROUNDING * np.abs(value))


@dataclass(frozen=True)
class Barrier:
    """A vector v that is at most `height`, and whose L_UU·v is at least `outflow`, which is > 0."""

    problem: Problem
    height: Floats
    outflow: Floats

    def error(self, residual: Enclosure) -> Floats:
        """A bound on |x − x*| at each node. The components of U do not affect each other."""
        problem = self.problem
        multiple = problem.largest(residual.magnitude / self.outflow) * (1 + SHORT_FORMULA)
        return problem.spread(multiple + UNDERFLOW) * self.height + UNDERFLOW


def barrier(problem: Problem, v: Vector) -> Barrier | None:
    """The bounds that v gives, or None unless L_UU·v > 0 beyond doubt."""
    flow = outflow(problem, v, 0.0)
    least = flow.value - flow.radius
    if not (least.min() > 0 and least.max() < np.inf):
        return None
    return Barrier(problem, products.at_nodes(problem, v).magnitude, least)


def ceiling(problem: Problem, x: Vector, error: Floats) -> Floats:
    """An upper bound on anything within `error` of x."""
    entries = products.at_nodes(problem, x)
    return sum_above(entries.value, (entries.radius + error) * (1 + SHORT_FORMULA))
