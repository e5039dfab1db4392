"""Measures of a signal's roughness, fᵀKf, with the traits that solvers and proofs rely on."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.graph.coordinates import Merge, merges
from graphrecover.graph.flows import Flows, compiled_rows
from graphrecover.graph.fronts import Fronts

# Up to this ratio of weights, ten million nodes can hang by the lightest edge and still leave two
# digits of a double for the proofs.
_EVEN_SPREAD = 1e7
# Speed: numbering nodes front by front only helps if the fronts are this narrow.
_NARROW_FRONT_SHARE = 1 / 20
# Between these sizes even wide fronts come to fit the cache, and a vector in no order does not.
_CACHED_NODES = 40_000, 300_000
_WIDEST_OVER_MEAN = 4  # the kernel judges by the widest front, and is cheap enough to be lenient


@dataclass(frozen=True, eq=False)
class Penalty:
    """A symmetric, positive semidefinite K whose null space is the constants on each component.

    Attributes:
        matrix: K.
        component: Each node's component, from 0.
        is_m_matrix: Whether no entry off the diagonal is positive. Only then is (K + γP)⁻¹ free of
            negative entries, which every proof by a positive vector needs.
    """

    matrix: sp.csr_array
    component: Indices
    is_m_matrix: ClassVar[bool] = False

    def product(self, x: Floats) -> Floats:
        """Kx."""
        image: Floats = self.matrix @ x
        return image

    def energy(self, x: Floats) -> float:
        """xᵀKx."""
        return float(x @ self.product(x))

    def gram(self, columns: Floats) -> Floats:
        """XᵀKX."""
        return columns.T @ self.product(columns)

    def root(self) -> sp.csc_array:
        """An R with RRᵀ = K, for draws. This one, a column for each edge, needs a Laplacian."""
        edges = sp.triu(self.matrix, 1, format="coo")
        roots = np.sqrt(-edges.data)
        starts = np.arange(0, 2 * edges.nnz + 1, 2, dtype=edges.row.dtype)
        entries = np.c_[roots, -roots].ravel(), np.c_[edges.row, edges.col].ravel(), starts
        return sp.csc_array(entries, shape=(len(self.component), edges.nnz))

    def membrane(self) -> "Laplacian":
        """A Laplacian that is at least K, and as close to it as may be, to precondition with."""
        raise TypeError(f"{type(self).__name__} has no edges.")

    @cached_property
    def diagonal(self) -> Floats:
        diagonal: Floats = self.matrix.diagonal()
        return diagonal

    @cached_property
    def flows(self) -> Flows:
        """Products summed over the entries off the diagonal, which needs K's rows to sum to 0."""
        return Flows(self.matrix)

    @cached_property
    def fronts(self) -> Fronts:
        return Fronts.of(self.matrix, self.component)


@dataclass(frozen=True, eq=False)
class Laplacian(Penalty):
    """L = D − W, whose energy is the sum of w·(fᵢ − fⱼ)² over the edges.

    Attributes:
        needs_groups: Whether to find groups even among even weights, as for a part of a graph
            that hangs by edges which are not shown here.
        degree: The diagonal, if that is known.
    """

    needs_groups: bool = False
    degree: Floats | None = None
    is_m_matrix: ClassVar[bool] = True

    @classmethod
    def of_weights(cls, adjacency: sp.csr_array, needs_groups: bool = False) -> Self:
        """The Laplacian of a symmetric matrix of weights with no loops."""
        from scipy.sparse.csgraph import connected_components

        matrix = sp.csr_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency)
        return cls(matrix, connected_components(adjacency, connection="strong")[1], needs_groups)

    def energy(self, x: Floats) -> float:
        """xᵀLx, summed over the edges so that nothing cancels."""
        return self.flows.energy(x)

    @cached_property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal() if self.degree is None else self.degree

    @cached_property
    def weight_range(self) -> tuple[float, float]:
        """The lightest and the heaviest edge's weight; both are 1 if there is no edge."""
        entries = self.matrix.data
        heaviest = -float(entries.min(initial=0))
        if heaviest == 0:
            return 1.0, 1.0
        # Read as integers, the negative number nearest to zero is the least. This needs no mask.
        return -float(entries.view(np.int64).min().view(np.float64)), heaviest

    @cached_property
    def merges(self) -> list[Merge]:
        """How its groups form; empty if the weights are even enough to do without groups."""
        lightest, heaviest = self.weight_range
        is_even = heaviest <= _EVEN_SPREAD * lightest and not self.needs_groups
        return [] if is_even else merges(self.matrix)

    def swept(self, *, however_wide: bool = False) -> tuple[Self, Indices] | None:
        """The same in reverse breadth-first order, and that order; or None if fronts are wide."""
        size, rows = len(self.component), compiled_rows(self.matrix)
        is_helped = rows is not None and _CACHED_NODES[0] <= size <= _CACHED_NODES[1]
        narrow = size if however_wide or is_helped else _NARROW_FRONT_SHARE * size
        if rows is not None:
            found = rows.renumbered(int(min(_WIDEST_OVER_MEAN * narrow, size)))
            if found is None:
                return None
            matrix = sp.csr_array(found[1:], shape=self.matrix.shape)
            matrix.has_canonical_format = True
            return self._part(matrix, self.component[found[0]], found[0]), found[0]
        if self.fronts.width >= narrow:
            return None
        order = np.concatenate([self.fronts.order, np.delete(np.arange(size), self.fronts.order)])
        return self.on(order[::-1]), order[::-1]

    def on(self, nodes: Indices) -> Self:
        """The same on some whole components, with their nodes in this order."""
        place = np.empty(len(self.component), dtype=self.matrix.indices.dtype)
        place[nodes] = np.arange(len(nodes))
        rows = self.matrix[nodes]
        kept = sp.csr_array((rows.data, place[rows.indices], rows.indptr), shape=(len(nodes),) * 2)
        component = self.component[nodes]
        is_present = np.bincount(component) > 0
        # Transposing a symmetric matrix is the quickest way to sort its rows.
        matrix = kept if kept.has_sorted_indices else kept.T.tocsr()
        return self._part(matrix, (np.cumsum(is_present) - 1)[component], nodes)

    def _part(self, matrix: sp.csr_array, component: Indices, nodes: Indices) -> Self:
        return type(self)(matrix, component, degree=self.diagonal[nodes])
