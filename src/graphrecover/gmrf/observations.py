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
_USUAL_ROUGHNESS = 0.02


@dataclass(frozen=True)
class KnownNoise:
    """Variances that are known outright, and not only relative to each other. Then s² = γ.

    Attributes:
        unit: A γ that is usual for them.
        felt: The variance from which an independent term in each observation would matter; or 0 if
            there is to be no such term.
        nugget: That term's variance.
        least: The variance that stands for none.
        of_counts: Whether the observations stand in for counts, and so are logs or logits.
    """

    variances: Floats
    unit: float
    felt: float = 0.0
    nugget: float = 0.0
    least: float = 0.0
    of_counts: bool = False


@dataclass(frozen=True)
class Observations:
    """Values y of order one, with rows of the design X. `problem` has their nodes and weights.

    The operator H picks each observation's node, and W is the diagonal of the weights.
    """

    problem: Problem
    values: Floats
    design: Floats
    noise: KnownNoise | None = None

    @classmethod
    def standardized(
        cls,
        problem: Problem,
        measured: Floats,
        design: Floats,
        ledger: Ledger,
        unit: float | None = None,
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
        unit = unit or float(np.abs(measured - centre).max()) or 1.0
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
    def gamma_unit(self) -> float:
        return self.problem.unit if self.noise is None else self.noise.unit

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
        noise = self.noise and replace(self.noise, variances=self.noise.variances[kept])
        return type(self)(problem, self.values[kept], self.design[kept], noise)

    def with_noise(self, noise: KnownNoise) -> Self:
        weights = 1 / (noise.variances + noise.nugget)
        problem = self.problem.with_labels(self.problem.positions, weights)
        return replace(self, problem=problem, noise=noise)

    def with_known_noise(self, variances: Floats, like: KnownNoise | None) -> Self:
        """They are raised to the least of a noise that they are `like`, or that leaves digits."""
        least = like.least if like else float(np.max(self.values**2) or 1) / _WEIGHT_RANGE
        variances = np.maximum(variances, least)
        unit = self.gamma_for(np.var(self.values) + np.median(variances))
        return self.with_noise(KnownNoise(variances, unit, least=least))

    def gamma_for(self, variance: float) -> float:
        """The s² at which a node differs from its neighbours by a usual share of this variance."""
        degrees = self.problem.with_labels(self.problem.positions, np.ones(len(self.values)))
        return float(degrees.unit * _USUAL_ROUGHNESS * variance)

    def with_nugget(self, nugget: float) -> Self:
        if self.noise is None or nugget == self.noise.nugget:
            return self
        return self.with_noise(replace(self.noise, nugget=nugget))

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
        if self.noise is None and (repeats := len(rows) - len(problem.labeled)):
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
