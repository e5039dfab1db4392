"""The prior K = L + α·L M⁻¹ L, which resists bending as well as stretching.

With a Laplacian L and lumped masses M, this is the intrinsic form of the SPDE model of Lindgren,
Rue and Lindström (2011), or a spline in tension (Smith and Wessel, 1990). The stiffness α = 0 gives
a membrane, and α → ∞ a thin plate. For α > 0, K is no M-matrix: values may leave the labels' range.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import TOO_LARGE, TOO_SLOW, NoFactorError
from graphrecover.gmrf.prior import Parameter, Precision, Prior
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.weights import evened, reweighted, weight_range
from graphrecover.graph.penalty import Laplacian, Penalty
from graphrecover.interfaces import Factor
from graphrecover.linalg.choice import worth_of_variances
from graphrecover.model.problem import Problem
from graphrecover.native.resources import has_room

# Bending rules over distances up to √α edges, so this is a thin plate for all but the sparsest
# labels.
_STIFFEST = 1e4
# Walks of two steps from each node. Beyond this there are hubs, whose neighbours L² would all join.
_MOST_TWO_STEP = 1000
# In the plane or in space L² has under 10 times the entries of L. Beyond twice that, and beyond
# those that fill about 700 MB, it is not formed.
_MOST_GROWTH, _FEW_ENTRIES = 20, 1e7
_BYTES_PER_ENTRY = 70  # of L², with its analysis and its factor if that has no more entries
_SAMPLED_ROWS = 16
_UNEVEN = 1e3  # the heaviest edge over the lightest, from which some nodes are loosely attached
# Labels begin to feel a stiffness of this share of their squared spacing. The search starts where
# bending rules between them: from below, it may stop at a membrane that takes noise for peaks.
_FELT, _START = 0.1, 3.0
_FEWEST_FOR_STIFFNESS = 8  # labelled nodes, beyond one for each component
_CHANGE_ERROR = 1e-4  # relative, of an iterative solve for the derivative by α


class Stiff(Penalty):
    """K at one α. Products go through L twice, so it is formed only for a factor."""

    def __init__(self, operators: "Operators", stiffness: float) -> None:
        self._operators, self._stiffness = operators, stiffness
        self._laplacian, self._compliance = operators.laplacian, stiffness / operators.mass
        vars(self)["component"] = operators.laplacian.component

    @cached_property
    def matrix(self) -> sp.csr_array:
        """K; or `NoFactorError`, if it would cost too much."""
        if self._operators.is_square_costly:
            raise NoFactorError(TOO_SLOW)
        if not self._operators.square_fits:
            raise NoFactorError(TOO_LARGE)
        stretching, bending = self._operators.terms
        matrix = copy.copy(stretching)
        matrix.data = stretching.data + self._stiffness * bending
        return matrix

    @cached_property
    def diagonal(self) -> Floats:
        diagonal: Floats = self._laplacian.matrix.power(2) @ self._compliance
        return diagonal + self._laplacian.diagonal

    def product(self, x: Floats) -> Floats:
        """Kx, for a vector or for columns. This rounds far less than the assembled matrix."""
        matrix = self._laplacian.matrix
        image: Floats = matrix @ (x + ((matrix @ x).T * self._compliance).T)
        return image

    def gram(self, columns: Floats) -> Floats:
        flux = self._laplacian.product(columns)
        return flux.T @ (columns + self._compliance[:, None] * flux)

    def membrane(self) -> Laplacian:
        """By Cauchy and Schwarz, (Lx)ᵢ² is at most the degree times the energy of i's edges."""
        edges = sp.triu(self._laplacian.matrix, 1, format="coo")
        bending = self._compliance * self._laplacian.diagonal
        firmer = -edges.data * (1 + bending[edges.row] + bending[edges.col])
        return reweighted(self._laplacian, edges, firmer)

    def root(self) -> sp.csc_array:
        bends = sp.csc_array(self._laplacian.matrix * np.sqrt(self._compliance))
        return sp.hstack([self._laplacian.root(), bends], format="csc")


@dataclass(frozen=True, eq=False)
class Operators:
    """L and M, and the matrices that every stiffness shares."""

    laplacian: Laplacian
    mass: Floats
    is_evened: bool = False

    @classmethod
    def of(cls, laplacian: Laplacian, mass: Floats | None = None) -> Self:
        """By default the masses are the degrees, so that α has no unit."""
        used = laplacian.diagonal if mass is None else mass
        return cls(laplacian, np.where(used > 0, used, 1.0))

    def evened(self) -> Self:
        return replace(self.of(evened(self.laplacian)), is_evened=True)

    @cached_property
    def square_entries(self) -> float:
        """About how many entries L² has, without forming it.

        A row has an entry for each node at which a walk of two steps ends. The share of the walks
        that find a new end is counted in a few rows, taken in proportion to their walks.
        """
        matrix = self.laplacian.matrix
        lengths, rows = np.diff(matrix.indptr).astype(float), matrix.shape[0]
        steps = sp.csr_array(
            (np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), (rows,) * 2
        )
        walks = steps @ lengths
        marks = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS * walks.sum()
        sample = np.searchsorted(np.cumsum(walks), marks)
        ends = np.diff((steps[sample] @ steps).indptr)
        return float(walks.sum() * np.mean(ends / np.maximum(walks[sample], 1)))

    @cached_property
    def is_square_costly(self) -> bool:
        """Whether L² costs far more than a graph of this size leads a user to expect."""
        matrix = self.laplacian.matrix
        size, lengths = matrix.shape[0], np.diff(matrix.indptr).astype(float)
        if lengths @ lengths > _MOST_TWO_STEP * size and size**3 / 3 > worth_of_variances(matrix):
            return True
        return self.square_entries > max(_MOST_GROWTH * int(matrix.nnz), _FEW_ENTRIES)

    @cached_property
    def square_fits(self) -> bool:
        """Whether there was room for L² before it was formed."""
        return has_room(_BYTES_PER_ENTRY * self.square_entries)

    @cached_property
    def terms(self) -> tuple[sp.csr_array, Floats]:
        """L on the pattern of K, and the entries of L M⁻¹ L there."""
        # A product drops entries that cancel. In L(I + iM⁻¹L), neither term can cancel the other.
        matrix, right = self.laplacian.matrix, copy.copy(self.laplacian.matrix)
        right.data = np.empty(matrix.nnz, complex)
        right.data.real = matrix.data > 0
        right.data.imag = matrix.data / np.repeat(self.mass, np.diff(matrix.indptr))
        both = matrix @ right
        bending, both.data = both.data.imag.copy(), both.data.real.copy()
        return both, bending


@dataclass(frozen=True, eq=False)
class Spde(Prior):
    """The family of every stiffness, or of one that is given.

    Attributes:
        stiffness: α, or None to choose it.
        spacing: The nodes for each labelled one, which in the plane is their squared distance.
    """

    operators: Operators
    stiffness: float | None
    spacing: float = 1.0

    @classmethod
    def for_labels(cls, operators: Operators, stiffness: float | None, problem: Problem) -> Self:
        """A membrane if they are too few to choose a stiffness."""
        stiffness = stiffness or 0.0 if are_few(problem) else stiffness
        return cls(operators, stiffness, problem.size / len(problem.labeled))

    @property
    def laplacian(self) -> Laplacian:
        return self.operators.laplacian

    @property
    def membrane(self) -> Self | None:
        if self.stiffness is None:
            return replace(self, stiffness=0.0)
        return None if self.stiffness else self

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """log(1 + α/α₀), where the labels begin to feel a stiffness of α₀."""
        if self.stiffness is not None:
            return ()
        highest = math.log1p(_STIFFEST / self._felt)
        return (Parameter(min(_START, highest), 0.0, highest),)

    def rivals(self) -> Iterator[tuple[Prior, str]]:
        """The likelihood excuses any error at a loosely attached node, whose variance is large."""
        if weight_range(self.laplacian) > _UNEVEN:
            even = replace(self, operators=self.operators.evened())
            yield even, "As no stiffness was given, the edge weights were evened out"

    def usual_gamma(self, values: Floats) -> float:
        """Between the γ's that match a label to its node's edges under L, and under K."""
        return math.sqrt(1 + self.describe(values)["stiffness"])

    def firmness(self, values: Floats) -> float:
        return 1 + self.describe(values)["stiffness"] / self._felt

    def describe(self, values: Floats) -> dict[str, float]:
        stiffness = self._felt * math.expm1(values[0]) if self.stiffness is None else self.stiffness
        return {"stiffness": stiffness, "is_evened": self.operators.is_evened}

    def precision(self, values: Floats, solver: Solver) -> Precision:
        """K = L M⁻¹ (M + αL), so its determinant and its derivative need only the last factor."""
        laplacian, mass = self.laplacian, self.operators.mass
        stiffness = self.describe(values)["stiffness"]

        @cache
        def factor() -> Factor:
            return solver.factor(laplacian, laplacian, mass, times=stiffness)

        def log_determinant() -> float:
            return factor().log_determinant() - float(np.log(mass).sum()) if stiffness else 0.0

        def relative_change(fields: Floats) -> Floats:
            flux = (self._felt + stiffness) * (laplacian.matrix @ fields)
            if not stiffness:
                return np.asarray(flux / mass[:, None])
            with suppress(NoFactorError):
                return factor().solve(flux)
            # M + αL is α times the matrix of a membrane with a label at every node.
            workspace = solver.workspace(Problem(laplacian, np.arange(len(mass)), mass))
            sides = list(np.ascontiguousarray(flux.T) / stiffness)
            return np.column_stack(workspace.approximate_many(sides, 1 / stiffness, _CHANGE_ERROR))

        penalty = Stiff(self.operators, stiffness) if stiffness else laplacian
        return Precision(penalty, log_determinant, (relative_change,) * len(self.parameters))

    def part(self, nodes: Indices) -> Self:
        """The nodes keep their masses."""
        weights = -self.laplacian.matrix[nodes][:, nodes]
        weights.data[weights.data < 0] = 0  # the diagonal
        weights.eliminate_zeros()
        weights.sort_indices()
        operators = Operators(Laplacian.of_weights(weights), self.operators.mass[nodes])
        return replace(self, operators=operators)

    @property
    def _felt(self) -> float:
        return _FELT * self.spacing


def are_few(problem: Problem) -> bool:
    return len(problem.labeled) - problem.n_components < _FEWEST_FOR_STIFFNESS
