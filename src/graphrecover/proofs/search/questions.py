"""What the worst-case searches ask, answered on a subspace.

Every consistent signal lies in the ellipsoid (f − f(γ))ᵀA(γ)(f − f(γ)) ≤ r(γ), for every γ. Each
question maximizes something over that ellipsoid, and wants the γ that makes the maximum least.
That is where the maximizer uses the same share of both budgets.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.linalg.subspace import ReducedProblem, Subspace
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.search.roots import log_ratio, root
from graphrecover.verify.bounds import Allowance, Ellipsoid

_LEAST_RADIUS = 1e-15  # of the budget, below which r(γ) is rounding
_CLEARANCE = 1.2  # margins by which c stays above λ, so that concavity can be proved
_MULTIPLIER_TOLERANCE = 1e-9  # the value is stationary in c, so this is far more than enough
_TINY = float(np.finfo(np.float64).tiny)


@dataclass(frozen=True)
class Region:
    """The z with energy ≤ `outer.energy` and squared misfit ≤ `outer.misfit`.

    A budget of zero leaves a single ellipsoid in fewer unknowns. That is written in the same form
    on another graph, as a *joint* region: only the sum of the two terms is limited, and γ is 1.

    Attributes:
        inner: The budgets, which witnesses aim for.
        outer: The same, rounded outwards, which upper bounds must cover.
        centre: A point of the region.
        embedding: For a joint region, the user's signal is `base + embedding @ unknowns`.
    """

    workspace: Workspace
    signal: Signal
    quantity: Quantity
    inner: Allowance
    outer: Allowance
    centre: Floats
    embedding: sp.csr_array | None = None
    base: Floats | None = None

    @property
    def is_joint(self) -> bool:
        return self.embedding is not None

    def lift(self, z: Floats) -> Floats:
        """The signal that z stands for, in the user's units."""
        values = self.signal.restore(self.workspace.coordinates.to_nodes(z))
        return values if self.embedding is None else self.base + self.embedding @ values

    def ellipsoid(self, gamma: float) -> Ellipsoid:
        return Ellipsoid(self.signal, self.outer, gamma, partial(self.workspace.norm, gamma))


@dataclass(frozen=True)
class Worst:
    """The maximum at one γ, in the coordinates of `model`.

    The maximizers are `offset ± √spare · direction`, with `direction` the top Ritz vector.
    """

    model: ReducedProblem
    gamma: float
    value: float
    offset: Floats
    multiplier: float  # c, of the ellipsoid's constraint
    eigenvalue: float = 0.0
    direction: Floats | None = None
    spare: float = 0.0

    def maximizer(self, space: Subspace) -> Floats:
        """`offset` at full length, on the subspace as it was when the model was made."""
        return space.point + space.vector(self.model, self.offset)


Answer = Callable[[float], Worst]


@dataclass(frozen=True)
class Question(ABC):
    """Something to maximize over the signals within `room`."""

    room: Allowance

    @abstractmethod
    def on(self, space: Subspace, model: ReducedProblem, margin: float) -> Answer:
        """The answer on the subspace, as a function of γ."""

    def residual(self, space: Subspace, worst: Worst, margin: float) -> tuple[Floats, float] | None:
        """The maximizer's residual ρ, and the ρᵀA⁻¹ρ that would cost the bound its whole value."""
        return None

    def maximizer(self, space: Subspace, worst: Worst) -> Floats:
        """The z that is handed over for a proof."""
        z = worst.maximizer(space)
        return space.workspace.polished(
            z, space.labels, worst.gamma, lambda: self._slope(space, z) / worst.multiplier
        )

    def _slope(self, space: Subspace, z: Floats) -> Floats:
        """Half the objective's gradient, for a question that has one maximizer."""
        return np.zeros(len(z))

    def ceiling(self, worst: Worst, margin: float) -> float:
        """A bound on λ(γ) that is good enough."""
        return worst.eigenvalue * (1 + margin)

    def imbalance(self, worst: Worst) -> float:
        """The log of the maximizer's share of ε² over its share of η². It rises with γ."""
        model = worst.model
        energy, misfit = model.usage(worst.offset)
        if worst.direction is not None:
            step = math.sqrt(worst.spare) * worst.direction
            more_energy, more_misfit = (model.curvatures * step).dot(step).tolist()
            energy, misfit = energy + more_energy, misfit + more_misfit
        return log_ratio(energy, self.room.energy) - log_ratio(misfit, self.room.misfit)

    def _ellipsoid(self, model: ReducedProblem, gamma: float) -> tuple[Floats, float]:
        """f(γ) and r(γ)."""
        centre, budget = model.fit(gamma), self.room.budget(gamma)
        energy, misfit = model.usage(centre)
        return centre, float(max(budget - energy - gamma * misfit, _LEAST_RADIUS * budget))


@dataclass(frozen=True)
class Centre(Question):
    """r(γ)·λ(γ): the program of Beck and Eldar (2007), and with zero labels the global one.

    The reduction to one variable is Proposition 5 of Foucart and Liao (2024).
    """

    def on(self, space: Subspace, model: ReducedProblem, margin: float) -> Answer:
        def answer(gamma: float) -> Worst:
            centre, radius = self._ellipsoid(model, gamma)
            values, vectors = model.ritz(gamma)
            top = float(values[-1])
            return Worst(model, gamma, radius * top, centre, top, top, vectors[:, -1], radius)

        return answer


@dataclass(frozen=True)
class Distance(Question):
    """‖Qf − target‖², a trust-region problem at each γ (Foucart, Liao and Veldt, 2023, §10)."""

    quantity: Quantity
    target: Floats

    def on(self, space: Subspace, model: ReducedProblem, margin: float) -> Answer:
        miss, gradient = self._miss(space, space.point)
        slope, start = space.project(model, gradient), miss @ miss

        def answer(gamma: float) -> Worst:
            centre, radius = self._ellipsoid(model, gamma)
            values, vectors = model.ritz(gamma)
            top, bent = float(values[-1]), model.gram @ centre
            linear = (slope + bent) @ vectors  # the objective's slope along each Ritz vector

            def shortfall(gap: float) -> float:
                return log_ratio(radius, np.sum((linear / (gap + (top - values))) ** 2))

            least, most = _CLEARANCE * margin * top, math.hypot(*linear) / math.sqrt(radius)
            gap = root(shortfall, most, least, max(most, least), _MULTIPLIER_TOLERANCE)
            step = linear / (gap + (top - values))
            value = start + centre @ (2 * slope + bent) + (top + gap) * radius + linear @ step
            spare = max(radius - float(step @ step), 0) if gap <= least else 0.0
            offset = centre + vectors @ step
            return Worst(model, gamma, float(value), offset, top + gap, top, vectors[:, -1], spare)

        return answer

    def residual(self, space: Subspace, worst: Worst, margin: float) -> tuple[Floats, float]:
        z, c = worst.maximizer(space), worst.multiplier
        residual = self._slope(space, z) / c
        residual += space.workspace.residual_z(space.labels, worst.gamma, z)
        return residual, worst.value / c * (1 - self.ceiling(worst, margin) / c)

    def ceiling(self, worst: Worst, margin: float) -> float:
        return max(super().ceiling(worst, margin), (worst.eigenvalue + worst.multiplier) / 2)

    def _slope(self, space: Subspace, z: Floats) -> Floats:
        return self._miss(space, z)[1]

    def _miss(self, space: Subspace, z: Floats) -> tuple[Floats, Floats]:
        """Qx − target, and half the gradient of its square."""
        coordinates = space.workspace.coordinates
        miss = self.quantity(coordinates.to_nodes(z)) - self.target
        return miss, coordinates.pull_back(self.quantity.adjoint(miss))


@dataclass(frozen=True)
class LinearMaximum(Question):
    """⟨q, z⟩, whose least bound over γ is its exact maximum over the consistent signals."""

    q: Floats

    def on(self, space: Subspace, model: ReducedProblem, margin: float) -> Answer:
        slope, start = space.project(model, self.q), float(self.q @ space.point)

        def answer(gamma: float) -> Worst:
            centre, radius = self._ellipsoid(model, gamma)
            step = slope / model.diagonal(gamma)
            length = math.sqrt(radius) / math.sqrt(max(float(slope @ step), _TINY))
            offset = centre + length * step
            value = start + float(slope @ offset)
            return Worst(model, gamma, value, offset, 1 / (2 * length), spare=radius)

        return answer

    def residual(self, space: Subspace, worst: Worst, margin: float) -> tuple[Floats, float]:
        residual = space.workspace.residual_z(space.labels, worst.gamma, worst.maximizer(space))
        residual += self.q / (2 * worst.multiplier)
        return residual, worst.spare

    def _slope(self, space: Subspace, z: Floats) -> Floats:
        return self.q / 2
