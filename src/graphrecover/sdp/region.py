"""The set of signals that fit the labels and the budgets, in the form that searches work on."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.linalg.accuracy import ProvedSystem
from graphrecover.model.arrays import ROUNDING, Floats
from graphrecover.model.quantity import Quantity
from graphrecover.model.sampling import Sampling, Signal
from graphrecover.sdp.consistency import Allowance, Consistent, misfit


@dataclass(frozen=True)
class Region:
    """The x with energy ≤ `outer.energy` and squared misfit ≤ `outer.misfit`.

    A budget of zero leaves a single ellipsoid in fewer unknowns. That is written in the same form
    on another graph, as a `joint` region: only the sum of the two terms is limited, and γ is 1.

    Attributes:
        inner: The budgets, which witnesses must meet.
        outer: The same, rounded outwards, which upper bounds must cover.
        centre: A point of the region.
        embedding: For a joint region, the user's signal is `base + embedding @ unknowns`.
    """

    system: ProvedSystem
    signal: Signal
    quantity: Quantity
    inner: Allowance
    outer: Allowance
    centre: Floats
    embedding: sp.csr_array | None = None
    base: Floats | None = None

    @property
    def joint(self) -> bool:
        return self.embedding is not None

    def budget(self, gamma: float) -> float:
        """b(γ) = ε² + γη²."""
        return self.outer.energy + gamma * self.outer.misfit

    def lift(self, x: Floats) -> Floats:
        """The signal that x stands for, in the user's units."""
        values = self.signal.restore(x)
        return values if self.embedding is None else self.base + self.embedding @ values

    def spent(self, x: Floats) -> tuple[float, float]:
        """The energy and the squared misfit of x."""
        return self.system.sampling.energy(x), misfit(self.signal, x)

    def leftover(self, x: Floats, gamma: float) -> float:
        """b(γ) less the energy and γ times the squared misfit of x, rounded up."""
        energy, gap = self.spent(x)
        used = (energy + gamma * gap) * (1 - self.system.slack)
        return self.budget(gamma) * (1 + 4 * ROUNDING) - used


def region_of(
    system: ProvedSystem, signal: Signal, found: Consistent, quantity: Quantity
) -> Region | None:
    """The region around a consistent signal; None if it leaves Qf no freedom."""
    room = found.allowance
    if room.energy > 0 and room.misfit > 0 and system.sampling.degree.any():
        region = _around(system, signal, quantity, room, found.point)
    elif room.misfit > 0:
        region = _constant_on_components(system, signal, room, quantity)
    elif room.energy > 0 and len(system.labeled) < system.size:
        region = _through_the_labels(system, signal, found, quantity)
    else:
        return None
    return None if region.quantity.is_zero else region


def _around(
    system: ProvedSystem,
    signal: Signal,
    quantity: Quantity,
    room: Allowance,
    centre: Floats,
    embedding: sp.csr_array | None = None,
    base: Floats | None = None,
    cancelled: float = 0.0,
) -> Region:
    """`cancelled` is what was taken off the allowance, and so measures its rounding."""
    energy, gap = system.sampling.energy(centre), misfit(signal, centre)
    growth = 1 + max(1e-10, 8 * system.slack)
    if embedding is None:
        # Centring the labels moved each by a rounding error.
        moved = 8 * ROUNDING * math.sqrt(signal.labels.any() * system.precision.sum())
        noise = math.sqrt(max(room.misfit, gap) + system.slack * signal.scatter) + moved
        outer = Allowance(max(room.energy, energy) * growth, noise**2 * growth)
    else:
        half = (max(room.energy, energy + gap) * growth + (growth - 1) * cancelled) / 2
        outer = Allowance(half, half)
    return Region(system, signal, quantity, room, outer, centre, embedding, base)


def _constant_on_components(
    system: ProvedSystem, signal: Signal, room: Allowance, quantity: Quantity
) -> Region:
    """ε = 0: each component becomes one node, measured by all of its labels."""
    sampling, count = system.sampling, system.sampling.n_components
    contracted = Sampling(
        sp.csr_array((count, count)),
        np.arange(count),
        sampling.label_component[sampling.slot],
        sampling.weights,
    )
    rows = np.arange(system.size + 1)
    embedding = sp.csr_array((np.ones(system.size), sampling.component, rows))
    total = (room.misfit + signal.scatter) * signal.scale**2
    inner = Signal(contracted, signal.measured)
    return _joint(system, inner, quantity, total, 0.0, None, embedding, np.zeros(system.size))


def _through_the_labels(
    system: ProvedSystem, signal: Signal, found: Consistent, quantity: Quantity
) -> Region:
    """η = 0: the labelled nodes go, and each edge to one becomes a measurement of its other end."""
    from scipy.sparse.csgraph import connected_components

    laplacian, labeled = system.sampling.laplacian, system.labeled
    free = np.delete(np.arange(system.size), labeled)
    adjacency = sp.csr_array(sp.diags_array(system.sampling.degree) - laplacian)
    among, crossing = adjacency[free][:, free], adjacency[free][:, labeled].tocoo()
    reduced = Sampling(
        sp.csr_array(sp.diags_array(among.sum(axis=1)) - among),
        connected_components(among, connection="strong")[1],
        crossing.row,
        crossing.data,
    )
    fixed = adjacency[labeled][:, labeled].tocoo()
    known = float(fixed.data @ (signal.means[fixed.row] - signal.means[fixed.col]) ** 2) / 2
    base = np.zeros(system.size)
    base[labeled] = signal.means
    embedding = sp.eye_array(system.size, format="csr")[:, free]
    inner = Signal(reduced, signal.means[crossing.col])
    total = found.allowance.energy * signal.scale**2
    centre = inner.standardize(signal.restore(found.point)[free])
    return _joint(system, inner, quantity, total, known, centre, embedding, base)


def _joint(
    parent: ProvedSystem,
    signal: Signal,
    quantity: Quantity,
    total: float,
    known: float,
    centre: Floats | None,
    embedding: sp.csr_array,
    base: Floats,
) -> Region:
    system = parent.like(signal.sampling, parent.solves)
    cancelled = known / signal.scale**2 + signal.scatter
    room = Allowance(max(total / signal.scale**2 - cancelled, 0), 0.0)
    centre = system.fit(signal.labels, 1.0, centre)
    return _around(
        system, signal, quantity.after(embedding), room, centre, embedding, base, cancelled
    )
