"""The weights on the labels that estimate ⟨q, f⟩ best in the worst case, from sparse solves."""

import math

import numpy as np

from graphrecover.arrays import ROUNDING, Floats, Indices, sums
from graphrecover.errors import warn
from graphrecover.graph.coordinates import Anchored
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.proofs.guarantees.certifier import Certifier, finite
from graphrecover.verify import products
from graphrecover.verify.weights import imbalance, worst_case

# Of qᵀA⁻¹q. The proof charges a residual at its worst, so the solve goes on to rounding.
_SOLVE_SHARE = 1e-28
_REFIT_FACTOR = 1e-12  # the same, as the factor by which one solve reduces an error
_COSTLY_SHARE = 1e-4  # of the radius, from which the rounding of a group's sum is worth removing
_NOTICEABLE = 2  # times the best radius, from which the user is told that rounding has raised it


def optimal_weights(workspace: Workspace, budgets: Budgets, row: Quantity) -> tuple[Floats, float]:
    """A weight for each measurement, and a proved bound on the error of those very numbers.

    The weights are a = γPh, with h = A(γ)⁻¹q at the γ that minimizes b(γ)·qᵀA(γ)⁻¹q.
    """
    problem, q = workspace.problem, row.adjoint(np.ones(1))
    gamma = Certifier.for_any_labels(workspace, budgets, row, None).centre()[0]
    h, at_nodes = np.zeros(problem.size), np.zeros(len(problem.labeled))
    if gamma > 0 and q.any():
        inverse = workspace.inverse(min(gamma, problem.pinning))
        variation = q if isinstance(problem.coordinates, Anchored) else _less_level(problem, q)
        h = inverse.propose(
            variation, _SOLVE_SHARE * inverse.supersolution.energy_error(variation)
        ).z
        at_nodes = _inflows(problem, q, h)
    if gamma == 0 or not isinstance(problem.coordinates, Anchored):
        # The weights must reproduce q on each component's constant, which no budget limits.
        owed = q.copy()
        owed[problem.labeled] -= at_nodes
        at_nodes += level_of(problem, owed)
    weights = _shared(problem, at_nodes, q)
    radius = worst_case(problem, budgets, q, weights, h)
    if isinstance(problem.coordinates, Anchored) and budgets.epsilon > 0:
        noise = float(np.linalg.norm(weights / np.sqrt(problem.weights)))
        best = budgets.epsilon * math.sqrt(products.energy(problem, h).high) + budgets.eta * noise
        if radius > (1 + _COSTLY_SHARE) * best:
            affordable = _COSTLY_SHARE * best / budgets.epsilon
            exact, h = _with_exact_sums(workspace, q, weights, h, affordable)
            if (smaller := worst_case(problem, budgets, q, exact, h)) < radius:
                weights, radius = exact, smaller
        if radius > _NOTICEABLE * best > 0:
            warn(
                f"The radius is {radius:.3g} and not about {best:.3g}, because the rounding of the "
                "weights counts across the lightest edges. The interval does not suffer from that; "
                "use it, or remove those edges."
            )
    return weights, finite(radius)


def _with_exact_sums(
    workspace: Workspace, q: Floats, weights: Floats, h: Floats, affordable: float
) -> tuple[Floats, Floats]:
    """Weights that sum as q does on each barely attached group, and the h that goes with them.

    One double cannot hold such a sum, but two can. So in each group where the rounding costs more
    than `affordable`, a measurement hands its weight to the anchor and holds the last digits.
    """
    problem, coordinates, weights = workspace.problem, workspace.coordinates, weights.copy()
    assert isinstance(coordinates, Anchored)
    left = imbalance(problem, q, weights, h).magnitude
    is_costly = left * np.sqrt(problem.size) / np.sqrt(coordinates.floor) > affordable
    main = np.zeros(problem.size, dtype=np.intp)  # one measurement of each labelled node
    main[problem.positions] = np.arange(len(weights))
    anchors, spares = _spares(problem, coordinates, weights, main)
    anchors, spares = anchors[is_costly[anchors]], spares[is_costly[anchors]]
    weights[main[anchors]] += weights[spares]
    weights[spares] = 0
    for generation in reversed(coordinates.generations):
        if (is_due := np.isin(anchors, generation)).any():
            weights[spares[is_due]] += imbalance(problem, q, weights, h).value[anchors[is_due]]
    source = imbalance(problem, q, weights, h).value * (coordinates.parent >= 0)
    return weights, h + workspace.system.solve(source, problem.flattening, _REFIT_FACTOR).z


def _spares(
    problem: Problem, coordinates: Anchored, weights: Floats, main: Indices
) -> tuple[Indices, Indices]:
    """The anchors with a second measurement in their group, and the one that is missed least."""
    nodes = problem.positions
    is_repeat = main[nodes] != np.arange(len(nodes))
    anchors = np.where(is_repeat, nodes, coordinates.parent[nodes])
    loss = np.where(is_repeat, 0, np.abs(weights) / np.sqrt(coordinates.floor[nodes]))
    order = np.lexsort((np.abs(weights), loss))
    order = order[anchors[order] >= 0]
    distinct, first = np.unique(anchors[order], return_index=True)
    return distinct, order[first]


def level_of(problem: Problem, source: Floats) -> Floats:
    """Each component's total of `source`, shared among its labels by their precision."""
    totals = sums(problem.component, source, problem.n_components)
    level: Floats = problem.precision * (totals / problem.mass)[problem.label_component]
    return level


def _less_level(problem: Problem, source: Floats) -> Floats:
    rest = source.copy()
    rest[problem.labeled] -= level_of(problem, source)
    return rest


def _inflows(problem: Problem, q: Floats, h: Floats) -> Floats:
    """γPh as q − Lh at the labelled nodes, which keeps its digits under any fidelity."""
    carried = np.zeros(problem.size)
    left = imbalance(problem, q, np.zeros(len(problem.weights)), h).value
    carried[problem.labeled] = _on_grid(left[problem.labeled], q)
    if isinstance(problem.coordinates, Anchored):
        carried -= sums(problem.coordinates.parent + 1, carried, problem.size + 1)[1:]
    return carried[problem.labeled]


def _shared(problem: Problem, at_nodes: Floats, q: Floats) -> Floats:
    """Each node's weight, shared among its measurements so that the shares add up to it."""
    slot = problem.slot
    weights = _on_grid(at_nodes[slot] * (problem.weights / problem.precision[slot]), q)
    one_each = np.empty(len(at_nodes), dtype=np.intp)
    one_each[slot] = np.arange(len(slot))
    weights[one_each] += at_nodes - sums(slot, weights, len(at_nodes))
    return weights


def _on_grid(weights: Floats, q: Floats) -> Floats:
    """`weights`, rounded so that their sums with q are exact, if q itself allows that.

    A sum that is off by one rounding, across an edge of weight w, costs ε·ROUNDING/√w.
    """
    spacing = math.ldexp(ROUNDING, math.frexp(np.abs(q).sum())[1] + 1)
    return weights if np.fmod(q, spacing).any() else np.round(weights / spacing) * spacing
