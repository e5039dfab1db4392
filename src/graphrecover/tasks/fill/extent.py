"""Where a fit gives the labels themselves, and where it gives nothing."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, sums
from graphrecover.errors import InputError, Option
from graphrecover.graph.fronts import hops
from graphrecover.graph.graph import Graph
from graphrecover.tasks.field.likelihood import Likelihood


@dataclass(frozen=True)
class Extent:
    """The arguments `keep_labels` and `max_distance` of `fill`."""

    keep_labels: bool
    max_distance: int | None

    def check(self, has_counts: bool) -> None:
        steps = self.max_distance
        if steps is not None and not (isinstance(steps, Integral) and steps >= 0):
            raise InputError(
                Option("max_distance") + f" must be a number of edges, 0 or more, not {steps!r}."
            )
        if self.keep_labels and has_counts:
            option = Option("keep_labels")
            raise InputError(
                "The values are rates, and the labels counts. Leave " + option + " out."
            )

    def kept(
        self, positions: Indices, values: Floats, weights: Floats, likelihood: Likelihood
    ) -> tuple[Indices, Floats]:
        """The nodes that keep their labels, and those: the weighted mean of a node's repeats."""
        if not self.keep_labels:
            return positions[:0], values[:0]
        nodes, slot = np.unique(positions, return_inverse=True)
        shares = weights / sums(slot, weights, len(nodes))[slot]  # a lone label keeps every digit
        rows = sp.csr_array((shares, (slot, np.arange(len(slot)))))
        return nodes, likelihood.average(rows, values)

    def far(self, graph: Graph, positions: Indices) -> Indices:
        """The nodes that are too many edges from every label."""
        if self.max_distance is None:
            return positions[:0]
        return np.flatnonzero(hops(graph.adjacency, np.unique(positions))[0] > self.max_distance)
