"""The region of the signals that fit the labels and the budgets, even where a budget is zero."""

import math

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.graph.coordinates import Anchored
from graphrecover.graph.penalty import Laplacian
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.consistency import Consistent, spent
from graphrecover.proofs.search.questions import Region
from graphrecover.verify.bounds import Allowance, covering
from graphrecover.verify.rounding import sum_rounding

_INTERIOR = 1 + 1e-10  # tight budgets leave a single signal, and a search needs some room


def region_of(
    workspace: Workspace, signal: Signal, found: Consistent, quantity: Quantity
) -> Region | None:
    """The region around a consistent signal; None if it leaves Qf no freedom."""
    room = found.allowance
    if room.energy > 0 and room.misfit > 0 and signal.problem.degree.any():
        used = spent(signal, found.point) if signal.labels.any() else 0.0
        widest = Allowance(*(np.maximum(room, used) * _INTERIOR).tolist())
        region = Region(workspace, signal, quantity, room, covering(signal, widest), found.point)
    elif room.misfit > 0:
        region = _constant_on_components(workspace, signal, room, quantity)
    elif room.energy > 0 and len(workspace.labeled) < workspace.size:
        region = _through_the_labels(workspace, signal, found, quantity)
    else:
        return None
    return None if region.quantity.is_zero else region


def _constant_on_components(
    workspace: Workspace, signal: Signal, room: Allowance, quantity: Quantity
) -> Region:
    """ε = 0: each component becomes one node, measured by all of its labels."""
    problem, count = signal.problem, signal.problem.n_components
    edgeless = Laplacian(sp.csr_array((count, count)), np.arange(count))
    contracted = Problem(edgeless, problem.label_component[problem.slot], problem.weights)
    rows = np.arange(problem.size + 1)
    embedding = sp.csr_array((np.ones(problem.size), problem.component, rows))
    total = (room.misfit + signal.scatter) * signal.scale**2
    inner = Signal(contracted, signal.measured)
    return _joint(workspace, inner, quantity, total, 0.0, None, embedding, np.zeros(problem.size))


def _through_the_labels(
    workspace: Workspace, signal: Signal, found: Consistent, quantity: Quantity
) -> Region:
    """η = 0: the labelled nodes go, and each edge to one becomes a measurement of its other end."""
    problem, labeled = signal.problem, signal.problem.labeled
    free = np.delete(np.arange(problem.size), labeled)
    adjacency = sp.csr_array(sp.diags_array(problem.degree) - problem.laplacian)
    among, crossing = adjacency[free][:, free], adjacency[free][:, labeled].tocoo()
    penalty = Laplacian.of_weights(among, isinstance(problem.coordinates, Anchored))
    reduced = Problem(penalty, crossing.row, crossing.data)
    fixed = adjacency[labeled][:, labeled].tocoo()
    known = float(fixed.data @ (signal.means[fixed.row] - signal.means[fixed.col]) ** 2) / 2
    base = np.zeros(problem.size)
    base[labeled] = signal.means
    embedding = sp.eye_array(problem.size, format="csr")[:, free]
    inner = Signal(reduced, signal.means[crossing.col])
    total = found.allowance.energy * signal.scale**2
    start = inner.standardize(signal.restore(problem.coordinates.to_nodes(found.point))[free])
    start = reduced.coordinates.from_nodes(start)
    return _joint(workspace, inner, quantity, total, known, start, embedding, base)


def _joint(
    parent: Workspace,
    signal: Signal,
    quantity: Quantity,
    total: float,
    known: float,
    start: Floats | None,
    embedding: sp.csr_array,
    base: Floats,
) -> Region:
    """Energy plus squared misfit is at most `total`, of which `known` is spent on fixed nodes."""
    workspace = parent.like(signal.problem, parent.solves)
    fixed = known / signal.scale**2 + signal.scatter
    room = max(total / signal.scale**2 - fixed, 0)
    centre = workspace.fit_z(signal.labels, 1.0, start)
    # The subtraction has cancelled, so its rounding is relative to what was taken off.
    rounding = max(_INTERIOR - 1, 2 * sum_rounding(parent.problem))
    widest = max(room, math.fsum(spent(signal, centre))) * (1 + rounding) + rounding * fixed
    half = covering(signal, Allowance(0.0, widest)).misfit / 2
    inner, outer = Allowance(room, 0.0), Allowance(half, half)
    return Region(
        workspace, signal, quantity.after(embedding), inner, outer, centre, embedding, base
    )
