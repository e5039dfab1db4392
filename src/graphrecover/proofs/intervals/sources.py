"""Intervals from limits on the sources: two Dirichlet problems on the unlabelled nodes.

L_UU is the Laplacian of the subgraph on U, plus the weights of the edges that leave it on the
diagonal. That is an A(γ) at γ = 1, so every solver serves, at any range of weights.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, sums
from graphrecover.errors import ConvergenceError, warn
from graphrecover.graph.fronts import is_scattered
from graphrecover.graph.graph import Graph, components_of, weights_of
from graphrecover.graph.penalty import Laplacian
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Accuracy
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.linalg.system import NodalSystem
from graphrecover.linalg.workspace import NOISE_CLEARANCE, REFINEMENTS, SOURCE_SLACK, Workspace
from graphrecover.model.problem import Problem
from graphrecover.verify import dirichlet
from graphrecover.verify.dirichlet import Barrier
from graphrecover.verify.network import Limits, Range
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import Enclosure

# None of these constants bears on soundness.
_SOLVES = 1.5  # the two ends share their passes over the graph, and the barrier's solve is loose
_SMALL_GRAPH_GAIN = 1e-5  # digits beyond the tolerance cost nothing on a small graph
_HEADROOM = 0.4  # an end is off by up to twice its error, and CG's own residual drifts
_MOST_GAIN = 1e-11  # of one solve; refinement takes any more digits
_LEAST_OUTFLOW = 0.1  # of the one asked for; less would make the bounds loose
_PROGRESS = 0.5  # a round that leaves more than this share of the error has met rounding
_RESOLUTION = 1e3 * ROUNDING  # of the labels' size, below which an error is only their rounding
_LEAST_SCALE = 1e-200  # stands in for a scale of 0, where every label and source is 0
_REMEDY = "Try another solver, or remove the edges whose weights are negligible beside the rest."
_UNPROVED = f"The intervals could not be proved in double precision. {_REMEDY}"


class _End(NamedTuple):
    """The data for the greatest f, or for the greatest −f."""

    across: Floats  # the value at the far end of each edge that leaves U
    sources: Floats


def source_intervals(
    graph: Graph, limits: Limits, solver: LinearSolver | None, ledger: Ledger
) -> Range:
    """The proved ends, from the labels and the limits on Lf at the unlabelled nodes."""
    is_labeled, component = limits.nodes.is_limited, components_of(graph)
    labeled = np.flatnonzero(is_labeled)
    free: Indices = np.flatnonzero(np.isin(component, component[labeled]) & ~is_labeled)
    if len(free) == 0:
        return limits.nodes
    problem, free, far = _subgraph(weights_of(graph), free, labeled)
    readings, sources = limits.nodes.at(labeled), limits.sources.at(free)
    ends, are_open = [], []
    for labels, most in (-readings.low, -sources.low), (readings.high, sources.high):
        # One source with no limit can lift all of its component of U, and nothing else.
        are_open.append(np.isin(problem.component, problem.component[np.isinf(most)]))
        ends.append(_End(labels[far], np.where(are_open[-1], 0, most)))
    if np.all(are_open):
        return limits.nodes
    workspace = Workspace(problem, solver, _SOLVES, ledger)
    tolerance = (solver or LinearSolver).tolerance
    found, ledger.solve_error = workspace.with_fallback(
        lambda: _ceilings(workspace, ends, readings.middle, tolerance)
    )
    if ledger.solve_error > tolerance:
        warn(
            "The intervals hold, but rounding may have widened some by "
            f"{ledger.solve_error:.1g} of their scale. {_REMEDY}"
        )
    below, high = np.where(are_open, np.inf, found)
    return limits.nodes.meet_at(free, Range(0.0 - below, high))


def _subgraph(
    adjacency: sp.csr_array, free: Indices, labeled: Indices
) -> tuple[Problem, Indices, Indices]:
    """The problem on the `free` nodes, their order in it, and the label across each edge out."""
    penalty = Laplacian.of_weights(adjacency[free][:, free])
    if is_scattered(penalty.matrix) and (swept := penalty.swept()):
        penalty, free = swept[0], free[swept[1]]
    leaving = adjacency[labeled][:, free].tocoo()
    return Problem(penalty, leaving.col, leaving.data), free, leaving.row


def _ceilings(
    workspace: Workspace, ends: list[_End], labels: Floats, tolerance: float
) -> tuple[list[Floats], float]:
    """Both ends by iterative refinement, and the most by which either is off, beside its scale.

    A node's scale is the labels' range, plus the distance of its two ends from their middle.
    """
    problem, system = workspace.problem, workspace.system
    goal = tolerance * (_SMALL_GRAPH_GAIN if workspace.is_small else 1)
    middle = (labels.min() + labels.max()) / 2
    least = max(np.ptp(labels), _RESOLUTION / tolerance * abs(middle), _LEAST_SCALE)
    progress.info("Solving for both ends")
    even = barrier = _barrier(workspace, system.source(1.0))

    # Until there is an answer, the barrier stands in for it, scaled to the same total source.
    driven = sum(_totals(problem, np.abs(end.sources)) for end in ends)
    scale = least + even.height * problem.spread(driven / _totals(problem, even.outflow))
    guesses = [_level(problem, end) for end in ends]
    residuals = _residuals(problem, guesses, ends)
    best: tuple[list[Floats], float] = [], np.inf
    for _ in range(REFINEMENTS):
        wanted = _tolerated(even, _HEADROOM * goal * scale)
        steps = _steps(workspace, residuals, wanted, barrier)
        guesses = [x.plus(step) for x, step in zip(guesses, steps, strict=True)]
        residuals = _residuals(problem, guesses, ends)
        found, error = _proved(even, guesses, residuals)
        low, high = found[0] - error + middle, found[1] - error - middle
        scale = least + np.abs(low) + np.abs(high)
        if not np.max(2 * error / scale) <= goal:
            # A barrier in the residual's own shape keeps a huge end from blurring a small one.
            centres = [dirichlet.ceiling(problem, x, 0 * error) for x in guesses]
            scale = least + np.abs(centres[0] + middle) + np.abs(centres[1] - middle)
            shape = residuals[0].magnitude + residuals[1].magnitude
            shape += _tolerated(even, _LEAST_OUTFLOW * goal * scale)
            barrier = _barrier(workspace, shape / _multiples(even, shape))
            found, error = _proved(barrier, guesses, residuals)
        excess, previous = float(np.max(2 * error / scale)), best[1]
        if excess < previous:
            best = found, excess
            workspace.ledger.residual = max(map(partial(_relative, problem), ends, residuals))
        if excess <= goal or not excess < _PROGRESS * previous:
            break
    if not best[0]:
        raise ConvergenceError(_UNPROVED)
    return best


def _residuals(problem: Problem, guesses: list[Vector], ends: list[_End]) -> list[Enclosure]:
    return [dirichlet.residual(problem, x, *end) for x, end in zip(guesses, ends, strict=True)]


def _proved(
    barrier: Barrier, guesses: list[Vector], residuals: list[Enclosure]
) -> tuple[list[Floats], Floats]:
    """The ceiling from each guess, and the larger of their errors."""
    errors = [barrier.error(residual) for residual in residuals]
    pairs = zip(guesses, errors, strict=True)
    return [dirichlet.ceiling(barrier.problem, *pair) for pair in pairs], np.maximum(*errors)


def _level(problem: Problem, end: _End) -> Vector:
    """On each component, the mean of the labels around it."""
    around = problem.component[problem.positions]
    shares = problem.weights / problem.mass[around]
    return Vector(np.zeros(problem.size), sums(around, shares * end.across, problem.n_components))


def _relative(problem: Problem, end: _End, residual: Enclosure) -> float:
    """The residual's largest entry, over that of the right-hand side."""
    rhs = end.sources + sums(problem.positions, problem.weights * end.across, problem.size)
    return float(np.abs(residual.value).max() / (np.abs(rhs).max() or 1))


def _totals(problem: Problem, values: Floats) -> Floats:
    return sums(problem.component, values, problem.n_components)


def _multiples(barrier: Barrier, residual: Floats) -> Floats:
    """On each component, the least multiple of the barrier's outflow that covers `residual`."""
    return barrier.problem.spread(barrier.problem.largest(residual / barrier.outflow))


def _tolerated(barrier: Barrier, error: Floats) -> Floats:
    """A residual that leaves at most this error at each node."""
    problem = barrier.problem
    return barrier.outflow / problem.spread(problem.largest(barrier.height / error))


def _steps(
    workspace: Workspace, residuals: list[Enclosure], wanted: Floats, barrier: Barrier
) -> list[Vector]:
    """Corrections that leave about the residual `wanted`, or come as near as one solve can."""
    problem, system = workspace.problem, workspace.system
    size = residuals[0].magnitude + residuals[1].magnitude
    allowed = wanted + _MOST_GAIN * _multiples(barrier, size) * barrier.outflow
    # CG goes by energy, so it sees all the components only if they have about as much.
    units = problem.largest((size + allowed) / np.sqrt(problem.diagonal(1.0)))
    unit = problem.spread(units)
    sides = [workspace.coordinates.pull_back(residual.value / unit) for residual in residuals]
    goal = Accuracy(allowed / unit, "max")
    if isinstance(system, NodalSystem):
        solved = system.solve_many(sides, 1.0, goal)
    else:
        solved = [system.solve(side, 1.0, goal) for side in sides]
    return [Vector(x.z * unit, x.levels * units) for x in solved]


def _barrier(workspace: Workspace, source: Floats) -> Barrier:
    """One whose outflow is near a positive `source`."""
    problem = workspace.problem
    v, rest = Vector.of(problem, np.zeros(problem.size)), source
    for _ in range(REFINEMENTS):
        side, goal = workspace.coordinates.pull_back(rest), Accuracy(SOURCE_SLACK * source, "max")
        v = v.plus(workspace.system.solve(side, 1.0, goal))
        found = dirichlet.barrier(problem, v)
        if found is not None and np.all(found.outflow > _LEAST_OUTFLOW * source):
            return found
        flow = dirichlet.outflow(problem, v, 0.0)
        source = np.maximum(source, NOISE_CLEARANCE * flow.radius)
        rest = source - flow.value
    raise ConvergenceError(_UNPROVED)
