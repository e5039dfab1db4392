"""The stiff penalty K = L + α·L M⁻¹ L, which resists bending as well as stretching.

α = 0 is a membrane, and α → ∞ a thin plate (Smith and Wessel, 1990). K has the null space of L,
but it is no M-matrix: values may leave the labels' range, and no proof by a positive vector holds.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.caching import cached_property
from graphrecover.model.arrays import Floats, Indices
from graphrecover.model.penalty import Laplacian, Penalty


@dataclass(frozen=True, eq=False)
class Stiff(Penalty):
    """K at one α. Products go through L twice, which rounds far less than the assembled matrix."""

    laplacian: sp.csr_array
    compliance: Floats  # α / M

    def product(self, x: Floats) -> Floats:
        """Kx, for a vector or for columns."""
        image: Floats = self.laplacian @ (x + ((self.laplacian @ x).T * self.compliance).T)
        return image


@dataclass(frozen=True, eq=False)
class Plate:
    """A graph with a positive mass M at each node: the penalties of every stiffness."""

    membrane: Laplacian
    mass: Floats
    has_own_mass: bool  # as on a mesh, whose weights and masses belong together

    @classmethod
    def of(cls, membrane: Laplacian, mass: Floats | None = None) -> "Plate":
        """By default the masses are the degrees, so that α has no unit."""
        used = membrane.diagonal if mass is None else mass
        return cls(membrane, np.where(used > 0, used, 1.0), mass is not None)

    def penalty(self, stiffness: float) -> Penalty:
        if stiffness == 0:
            return self.membrane
        laplacian = self.membrane.matrix
        matrix = laplacian + stiffness * self._bending
        return Stiff(matrix, self.membrane.component, laplacian, stiffness / self.mass)

    def part(self, nodes: Indices) -> "Plate":
        """The plate cut down to some nodes, which keep their masses."""
        weights = -self.membrane.matrix[nodes][:, nodes]
        weights.data[weights.data < 0] = 0  # the diagonal
        weights.eliminate_zeros()
        weights.sort_indices()
        return Plate(Laplacian.of_weights(weights), self.mass[nodes], self.has_own_mass)

    @cached_property
    def _bending(self) -> sp.csr_array:
        half = self.membrane.matrix.copy()
        half.data /= np.sqrt(self.mass)[half.indices]
        # The product is symmetric, and transposing is the quickest way to sort its rows.
        return sp.csr_array((half @ half.T).T)
