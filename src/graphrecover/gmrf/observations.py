"""What was measured, where, and how well."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property
from graphrecover.gmrf.noise import Noise
from graphrecover.graph.penalty import Laplacian, Penalty
from graphrecover.model.problem import Problem

_USUAL_ROUGHNESS = 0.02


@dataclass(frozen=True)
class Shrinkage:
    """The prior of the coefficients: they are `basis`·c, where the entries of c are independent.

    Attributes:
        basis: A row for each column of the design. The free columns come first.
        precision: That of each entry of c, in the model's units: 1, or next to 0 if it is free.
        free: How many are free.
    """

    basis: Floats
    precision: Floats
    free: int


@dataclass(frozen=True)
class Observations:
    """Values y of order one, with rows of the design X. `problem` has their nodes and weights.

    The operator H picks each observation's node, and W is the diagonal of the weights.
    """

    problem: Problem
    values: Floats
    design: Floats
    noise: Noise
    shrinkage: Shrinkage | None = None  # the prior of the coefficients, if it is not to be learnt

    @property
    def laplacian(self) -> Laplacian:
        assert isinstance(self.problem.penalty, Laplacian)
        return self.problem.penalty

    @property
    def weights(self) -> Floats:
        return self.problem.weights

    @property
    def gamma_unit(self) -> float:
        return self.noise.gamma_unit(self.problem)

    @property
    def freedom(self) -> int:
        """Their number, less one for the level of each component."""
        return len(self.values) - self.problem.n_components

    def read(self, fields: Floats) -> Floats:
        """H·fields."""
        return fields.take(self.problem.positions, axis=0)

    def node_means(self, columns: Floats) -> Floats:
        """The weighted mean of the rows of each labelled node."""
        means: Floats = self._averaging @ columns
        return means

    def subset(self, kept: Mask) -> Self:
        """Some of them, which must reach every component."""
        if kept.all():
            return self
        problem = self.problem.with_labels(self.problem.positions[kept], self.weights[kept])
        return self.rows(kept, problem)

    def rows(self, kept: Mask | Indices, problem: Problem) -> Self:
        """Some of them, as the measurements of another problem."""
        return type(self)(problem, self.values[kept], self.design[kept], self.noise.rows(kept))

    def with_nugget(self, nugget: float) -> Self:
        problem = self.noise.weighed(self.problem, nugget)
        return self if problem is self.problem else replace(self, problem=problem)

    def on(self, penalty: Penalty) -> Self:
        """The same, with another penalty on the same nodes."""
        if penalty is self.problem.penalty:
            return self
        return replace(self, problem=replace(self.problem, penalty=penalty))

    @cached_property
    def _averaging(self) -> sp.csr_array:
        problem = self.problem
        shares = self.weights / problem.precision[problem.slot]
        return sp.csr_array((shares, (problem.slot, np.arange(len(shares)))))


def usual_gamma(problem: Problem, variance: float) -> float:
    """The s² at which a node differs from its neighbours by a usual share of this variance."""
    degrees = problem.with_labels(problem.positions, np.ones(len(problem.positions)))
    return float(degrees.unit * _USUAL_ROUGHNESS * variance)
