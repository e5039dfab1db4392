"""What was measured, where, and how well."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, sums
from graphrecover.caching import cached_property
from graphrecover.gmrf.weights import tempered
from graphrecover.graph.penalty import Laplacian, Penalty
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem

# A label with this many times the median weight is as good as exact, and one with the inverse is
# as good as absent. A wider range would leave no digits in the leave-one-out errors.
_WEIGHT_RANGE = 1e8


@dataclass(frozen=True)
class Observations:
    """Values y of order one, with rows of the design X. `problem` has their nodes and weights.

    The operator H picks each observation's node, and W is the diagonal of the weights.
    """

    problem: Problem
    values: Floats
    design: Floats

    @classmethod
    def standardized(
        cls, problem: Problem, measured: Floats, design: Floats, ledger: Ledger
    ) -> tuple[Self, float, float]:
        """Measurements in a range that a factor can hold, with their centre and their unit."""
        assert isinstance(problem.penalty, Laplacian)
        if (laplacian := tempered(problem.penalty)) is not problem.penalty:
            ledger.notes.append(
                "The edge weights span too wide a range to compute with, so the heaviest were "
                "capped or the links of barely attached nodes were raised."
            )
        typical, centre = np.median(problem.weights), float(np.median(measured))
        weights = np.clip(problem.weights, typical / _WEIGHT_RANGE, typical * _WEIGHT_RANGE)
        unit = float(np.abs(measured - centre).max()) or 1.0
        own = Problem(laplacian, problem.positions, weights)
        return cls(own, (measured - centre) / unit, design), centre, unit

    @property
    def laplacian(self) -> Laplacian:
        assert isinstance(self.problem.penalty, Laplacian)
        return self.problem.penalty

    @property
    def weights(self) -> Floats:
        return self.problem.weights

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
        return replace(self, problem=problem, values=self.values[kept], design=self.design[kept])

    def on(self, penalty: Penalty) -> Self:
        """The same, with another penalty on the same nodes."""
        if penalty is self.problem.penalty:
            return self
        return replace(self, problem=replace(self.problem, penalty=penalty))

    def without_copies(self) -> tuple[Self, Indices]:
        """One for each set of equal rows, if most repeats are mere copies; and where each one went.

        The fit at any parameters is the same. But the likelihood would take copies for proof that
        there is no noise.
        """
        problem, rows = self.problem, np.arange(len(self.values))
        if repeats := len(rows) - len(problem.labeled):
            mixed = np.sum(self.design * np.cos(np.arange(self.design.shape[1])), axis=1)
            order = np.lexsort((mixed, self.values, problem.slot))
            keys = np.array([mixed, self.values, problem.slot])[:, order]
            is_first = np.append(True, np.diff(keys).any(axis=0))
            if 2 * np.sum(~is_first) > repeats:
                first, rows[order] = order[is_first], np.cumsum(is_first) - 1
                merged = problem.with_labels(
                    problem.positions[first], sums(rows, self.weights, len(first))
                )
                return type(self)(merged, self.values[first], self.design[first]), rows
        return self, rows

    @cached_property
    def _averaging(self) -> sp.csr_array:
        problem = self.problem
        shares = self.weights / problem.precision[problem.slot]
        return sp.csr_array((shares, (problem.slot, np.arange(len(shares)))))
