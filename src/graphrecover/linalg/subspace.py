"""The subspace that lets a single set-up serve every γ of a search.

A search keeps a point x₀ and a few vectors V. On x₀ + span V every question about A(γ) is a small
dense one, and the preconditioned residual of its answer is the next vector (Davidson, 1975). All
vectors are in the problem's coordinates.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError
from graphrecover.linalg.pcg import Operator
from graphrecover.linalg.workspace import Workspace

_RANK_TOLERANCE = 1e-9  # a direction this dependent on the others would keep under half its digits
_NEGLIGIBLE = 1e-26  # of an energy: the square of a thousand roundings
_NEARBY = np.array([[0.2], [1.1], [5.0]])  # multiples of γ, whose f(γ) a restart keeps
_REFINING_FACTOR, _MOST_REFINEMENTS = 0.1, 30  # each gains a digit
_LEFT_OVER = 4 * _REFINING_FACTOR**2  # of a correction's gain, if its solve came within twice that


@dataclass(frozen=True)
class ReducedProblem:
    """The problem on the subspace, in coordinates c that make both L and P diagonal.

    The energy and the squared misfit are `start + (2·slopes + curvatures·c)·c`. Both are worked
    out together, in two rows, since arrays this small cost by the call and not by the entry.
    """

    transform: Floats  # from c to coefficients of the stored vectors
    start: tuple[float, float]
    slopes: Floats
    curvatures: Floats
    gram: Floats  # QᵀQ

    def diagonal(self, gamma: float) -> Floats:
        diagonal: Floats = self.curvatures[0] + gamma * self.curvatures[1]
        return diagonal

    def fit(self, gamma: Any) -> Floats:
        """The coordinates of f(γ); a column of γ's gives a row for each."""
        c: Floats = (-gamma * self.slopes[1] - self.slopes[0]) / self.diagonal(gamma)
        return c

    def usage(self, c: Floats) -> tuple[float, float]:
        """The energy and the squared misfit at c."""
        energy, misfit = (self.slopes + self.slopes + self.curvatures * c).dot(c).tolist()
        return max(self.start[0] + energy, 0.0), max(self.start[1] + misfit, 0.0)

    def curve(self, gammas: Floats) -> Floats:
        """The same for f(γ), as two rows with an entry for each γ."""
        c = self.fit(gammas[:, None])
        usage: Floats = np.maximum(2 * c @ self.slopes.T + c**2 @ self.curvatures.T + self.start, 0)
        return usage.T

    def ritz(self, gamma: float) -> tuple[Floats, Floats]:
        """Ritz values of QᵀQ against A(γ), ascending, and A-orthonormal vectors as columns."""
        scale = (self.diagonal(gamma) ** -0.5)[:, None]
        values, vectors = _eigh(scale * self.gram * scale.T)
        return values, scale * vectors


class Subspace:
    """x₀ + span V, for one vector of labels and, if given, the product with QᵀQ.

    Corrections are nearly A-orthogonal to V already, so V is never orthogonalized at full length:
    `model` drops whatever has lost rank.

    Attributes:
        point: x₀, which is kept near f(γ) so that little cancels there.
        gamma: That γ.
        energy: The energy of x₀.
        misfit: Its squared misfit.
    """

    def __init__(
        self,
        workspace: Workspace,
        labels: Floats,
        gamma: float,
        capacity: int,
        gram: Operator | None = None,
    ) -> None:
        self.workspace, self.labels, self._gram = workspace, labels, gram
        self.size, self.gamma, self.has_labels = 0, gamma, bool(labels.any())
        self._basis = np.empty((capacity, workspace.size))
        self._sampled = np.empty((capacity, len(labels)))
        self._forms = np.zeros((3, capacity, capacity))  # of L, P and QᵀQ
        self._slopes = np.zeros((2, capacity))  # of the energy and the misfit at x₀
        self._place(workspace.system.guess(labels, gamma))
        if self.has_labels:
            self._add(self.point, self._flux)

    @property
    def room(self) -> int:
        return len(self._basis) - self.size

    @property
    def newest(self) -> Floats:
        """The vector that was added last."""
        newest: Floats = self._basis[self.size - 1]
        return newest

    def add(self, vector: Floats) -> None:
        """Enlarge the subspace by `vector`."""
        if vector.any():
            self._add(vector, self.workspace.system.flux(vector))

    def free_labels(self, gaps: Floats) -> None:
        """Add the vector that has these values at the labels, and is 0 elsewhere.

        A large γ scales a solution's gaps at the labels by 1/γ, and changes little else. With the
        gaps as a direction of their own, a solve at one γ tells where another would lead.
        """
        x = np.zeros(self.workspace.size)
        x[self.workspace.labeled] = gaps / (np.abs(gaps).max() or 1.0)
        self.add(self.workspace.coordinates.from_nodes(x))

    def _add(self, vector: Floats, flux: Floats) -> None:
        workspace, k = self.workspace, self.size
        sampled = workspace.coordinates.at_labels(vector)
        self._basis[k], self._sampled[k] = vector, sampled
        weighted = workspace.precision * sampled
        row, basis = self._forms[:, k, : k + 1], self._basis[: k + 1]
        row[0], row[1] = basis.dot(flux), self._sampled[: k + 1].dot(weighted)
        if not max(row[0, k], row[1, k]) > 0:
            return
        if self._gram is not None:
            row[2] = basis.dot(self._gram(vector))
        self._forms[:, : k + 1, k] = row
        self._slopes[:, k] = vector.dot(self._flux), -weighted.dot(self._gap)
        self.size += 1

    def take(self, correction: Floats, residual: Floats, scale: float) -> float:
        """Add the correction for a residual ρ, which may be changed. Returns about ρᵀA⁻¹ρ.

        One that is mere rounding beside the energy `scale` would only mislead, and is left out.
        """
        gain = abs(float(correction.dot(residual)))
        if gain > _NEGLIGIBLE * scale:
            correction /= math.sqrt(gain)  # to about unit A-norm, whatever the weights' scale
            self._add(correction, self.workspace.system.flux(correction))
        return gain

    def model(self, gamma: float) -> ReducedProblem:
        """The small problem, which is most accurate near `gamma`."""
        forms = self._forms[:, : self.size, : self.size]
        transform = _orthonormalizer(forms[0] + gamma * forms[1])
        if transform.size == 0:
            raise ConvergenceError("The solver gave no direction to search in. Try another solver.")
        transform = transform.dot(_eigh(transform.T.dot(forms[1]).dot(transform))[1])
        # The two terms add up to 1, but the smaller has its digits only if computed by itself.
        forms = transform.T @ forms @ transform
        curvatures = np.maximum(forms[:2].diagonal(0, 1, 2), 0)
        curvatures[0] = np.maximum(curvatures[0], 0.5 - gamma * curvatures[1])
        slopes = self._slopes[:, : self.size].dot(transform)
        return ReducedProblem(transform, (self.energy, self.misfit), slopes, curvatures, forms[2])

    def fit(self, model: ReducedProblem, gamma: float) -> Floats:
        """The model's f(γ) at full length."""
        return self.point + self.vector(model, model.fit(gamma))

    def vector(self, model: ReducedProblem, c: Floats) -> Floats:
        """Vc at full length; several columns of c give a row for each."""
        vector: Floats = model.transform.dot(c).T.dot(self._basis[: len(model.transform)])
        return vector

    def project(self, model: ReducedProblem, rhs: Floats) -> Floats:
        """The slope in c of ⟨rhs, x⟩."""
        return (self._basis[: len(model.transform)] @ rhs) @ model.transform

    def move(self, model: ReducedProblem, gamma: float) -> None:
        """Move x₀ to the model's f(γ), which outdates the model."""
        self._place(self.fit(model, gamma))
        k, self.gamma = self.size, gamma
        self._slopes[0, :k] = self._basis[:k] @ self._flux
        self._slopes[1, :k] = -(self._sampled[:k] @ (self.workspace.precision * self._gap))

    def residual(self, gamma: float) -> Floats:
        """The residual of x₀ as f(γ)."""
        fidelity = gamma * self.workspace.precision * self._gap
        return self.workspace.coordinates.plus_at_labels(-self._flux, fidelity)

    def improve(self, model: ReducedProblem, gamma: float, factor: float) -> float:
        """Move to f(γ), and add its correction, solved to `factor`. Returns about ρᵀA⁻¹ρ."""
        if self.size > 1 or gamma != self.gamma:  # the guess alone could only be rescaled
            self.move(model, gamma)
        if self.room == 0:
            self.restart(model, gamma)
        residual = self.residual(gamma)
        correction = self.workspace.joined(self.workspace.system.solve(residual, gamma, factor))
        gain = self.take(correction, residual, self.energy + gamma * self.misfit)
        if self.size == 2:  # the first solve, beside the guess
            self.free_labels(self._gap - math.sqrt(gain) * self._sampled[1])
        return gain

    def refined(self, model: ReducedProblem, gamma: float, share: float) -> ReducedProblem:
        """The small problem, once its energy and its misfit at γ are right to about `share`."""
        for _ in range(_MOST_REFINEMENTS):
            gain, model = self.improve(model, gamma, _REFINING_FACTOR), self.model(gamma)
            energy, misfit = model.usage(model.fit(gamma))
            if gain * _LEFT_OVER <= share * min(energy, gamma * misfit):
                break
        return model

    def restart(self, model: ReducedProblem, gamma: float, *keep: Floats) -> None:
        """Shrink to the directions in which f(γ) moves with γ, and the columns of `keep`."""
        k, centre = self.size, model.fit(gamma)
        nearby = model.fit(gamma * _NEARBY) - centre
        columns = np.column_stack([*nearby, centre, *keep])
        root = np.sqrt(model.diagonal(gamma))[:, None]
        columns = columns @ _orthonormalizer((root * columns).T @ (root * columns))
        mix = np.zeros((k, columns.shape[1]))
        mix[: len(model.transform)] = model.transform @ columns
        self.size = size = mix.shape[1]
        self._basis[:size] = mix.T @ self._basis[:k]
        self._sampled[:size] = mix.T @ self._sampled[:k]
        self._forms[:, :size, :size] = mix.T @ self._forms[:, :k, :k] @ mix
        self._slopes[:, :size] = self._slopes[:, :k] @ mix

    def _place(self, point: Floats) -> None:
        workspace = self.workspace
        self.point = point  # which without labels stays at 0
        self._flux = workspace.system.flux(point) if self.has_labels else np.zeros(len(point))
        self._gap = self.labels - workspace.coordinates.at_labels(point)
        self.energy = max(float(point.dot(self._flux)), 0.0)
        self.misfit = float(workspace.precision.dot(self._gap * self._gap))


def _eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """NumPy's, whose checks take longer than the work on a matrix this small."""
    from scipy.linalg.lapack import dsyev

    values, vectors, failed = dsyev(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors


def _orthonormalizer(form: Floats) -> Floats:
    """T with TᵀFT = I, spanning what rounding has left of the positive semidefinite form F."""
    if form.size == 0:
        return form
    scale = np.array([[entry**-0.5 if entry > 0 else 0.0] for entry in form.diagonal().tolist()])
    values, vectors = _eigh(scale * form * scale.T)
    lost = values.searchsorted(_RANK_TOLERANCE, "right")
    transform: Floats = scale * vectors[:, lost:] / np.sqrt(values[lost:])
    return transform
