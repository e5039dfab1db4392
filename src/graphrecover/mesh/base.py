"""What every kind of mesh offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.graph.graph import Graph
from graphrecover.mesh.chart import Chart

# In the sum of its weights' magnitudes. A larger one would carry the slope within a tight cluster
# of sites far beyond it.
_LARGEST_CORRECTION = 4.0


@dataclass(frozen=True)
class Stencil:
    """How points are read off a mesh. Each matrix has a row a point and a column a node.

    Attributes:
        values: Gives the points' values from the nodes'. Its rows sum to 1.
        shares: The same without negative entries, for variances.
        unresolved: A point is less certain than the measured nodes around it. This gives the
            variance to add, from each node's variance given all the others.
    """

    values: sp.csr_array
    shares: sp.csr_array
    unresolved: sp.csr_array

    @classmethod
    def of(cls, shares: sp.csr_array, correction: sp.csr_array, unresolved: sp.csr_array) -> Self:
        """The stencil whose values are the `shares`' average plus a tempered `correction`."""
        for matrix in (shares, correction):
            matrix.sort_indices()  # the order of a sum must not depend on the other rows
        size = np.maximum(abs(correction).sum(axis=1), _LARGEST_CORRECTION)
        values = shares + sp.diags_array(_LARGEST_CORRECTION / size, format="csr") @ correction
        values.sort_indices()
        return cls(values, shares, unresolved)

    def mixed(self, weights: sp.csr_array) -> Self:
        """The stencil of weighted means of these points."""
        matrices = self.values, self.shares, self.unresolved
        return type(self)(*((weights @ matrix).sorted_indices() for matrix in matrices))

    def renumbered(self, place: Indices) -> Self:
        """The same stencil for a numbering in which node i is `place[i]`."""
        matrices = self.values, self.shares, self.unresolved
        return type(self)(
            *(sp.csr_array((m.data, place[m.indices], m.indptr), m.shape) for m in matrices)
        )


@dataclass(frozen=True)
class Mesh(ABC):
    """A connected graph with a node at every site, which no point asked about ever changes.

    Attributes:
        mass: Each node's share of the space, M, on the scale of the degrees.
        lengths: Each edge's length, where a node of mass 4 has area 1; None if edges count alike.
        spacing: The unit of length that the masses imply: in the sites' units, or radians.
        site_nodes: Each site's node. Sites that coincide, or very nearly, share one.
        displaced: The sites whose node is not just where they are.
    """

    graph: Graph
    mass: Floats
    lengths: sp.csr_array | None
    spacing: float
    site_nodes: Indices
    displaced: Mask
    chart: Chart

    @abstractmethod
    def stencil(self, points: Floats) -> Stencil:
        """How to read off `points`, which are in the user's coordinates."""

    def gaps(self) -> Floats:
        """Each node's area, if hold-outs should resemble it; and otherwise 0."""
        return np.zeros(self.graph.n_nodes)

    def gap_variances(self, points: Floats, values: Floats) -> Floats:
        """The squared error at `points` for want of a node near them, given the nodes' `values`."""
        return np.zeros(len(points))


def rows_of(nodes: Indices, entries: Floats, size: int) -> sp.csr_array:
    """The matrix with `entries` in the columns `nodes`, both with a row for each of its rows."""
    count, width = nodes.shape
    starts = np.arange(count + 1) * width
    return sp.csr_array((entries.flatten(), nodes.flatten(), starts), shape=(count, size))
