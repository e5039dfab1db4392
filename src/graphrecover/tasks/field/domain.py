"""Where a field lives, and where it is read."""

import math
from dataclasses import dataclass

import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.gmrf.anisotropy import Anisotropy
from graphrecover.model.problem import Problem
from graphrecover.validation.distances import Space


@dataclass(frozen=True)
class Domain:
    """A Laplacian's problem, with a measurement for each label. Its edges have the `anisotropy`.

    It `is_provisional` if that would be another, had no suspect labels been set aside.
    """

    problem: Problem
    anisotropy: Anisotropy | None
    is_provisional: bool = False

    @property
    def reached(self) -> Indices | slice:
        """The nodes of the graph that are in the problem, in its order."""
        return slice(None) if self.problem.kept is None else self.problem.kept

    def geometry(self) -> tuple[Space | None, Floats | None]:
        """On a mesh: its lengths and masses, and how much each node counts among the gaps."""
        return None, None

    def has_graph_of(self, earlier: "Domain") -> bool:
        """Whether the nodes and the edges are those of the domain that it was laid out after."""
        return self.problem.penalty is earlier.problem.penalty

    @property
    def scale(self) -> tuple[float, int]:
        """The unit of length of the prior's parameters, and the number of axes that it measures."""
        return 1.0, 2


@dataclass(frozen=True)
class Places:
    """Where a field is read: at its nodes, or at points between them.

    Attributes:
        trend: The design at each place, times `Latent.trend`.
        unknown: The deviation of an effect that the model cannot see, as `Latent.coefficients` is.
        rows: For each point, weights on the nodes that sum to 1; None for the identity.
        shares: Weights with no negative entry, for the variances.
        extra: More variance at each point, in units of s².
        side: What would be known beside a fresh label at each place, or NaN for a typical one.
    """

    trend: Floats
    unknown: Floats
    rows: sp.csr_array | None = None
    shares: sp.csr_array | None = None
    extra: Floats | float = 0.0
    side: Floats | float = math.nan

    def read(self, at_nodes: Floats) -> Floats:
        return at_nodes if self.rows is None else self.rows @ at_nodes

    def average(self, at_nodes: Floats) -> Floats:
        return at_nodes if self.shares is None else self.shares @ at_nodes
