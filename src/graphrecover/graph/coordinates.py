"""How a signal x is stored, as a vector z with x = Tz.

Usually z is x itself. But a group that hangs by a weight w has a level that is set by flows of
size w, while the rounding of its values causes flows of size 1e-16 inside it. So where the weights
span many decades, each group has an *anchor* node, and every other member stores its difference
from the anchor. The anchor is in turn a member of a larger group, up to the whole component.
Differences across edges then keep their digits at every scale, and TᵀAT is well conditioned after
diagonal scaling, at every γ (a hierarchical basis, as in Yserentant, 1986).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, sums
from graphrecover.caching import cached_property
from graphrecover.graph.flows import Flows

# A cluster is a group when its own edges outweigh those that leave it this many times. With the
# band's width, that caps the condition number of one link within a group at about 1e6. Links in a
# chain multiply that by the square of their number, and proofs need it to stay below about 1e12.
_TIGHTNESS = 1e3
_BAND = 1e3
# Labels whose precisions are within this factor are equally good anchors.
_PRECISION_CLASS = 100.0


@dataclass(frozen=True)
class Merge:
    """What one band of weights does to the clusters that the heavier ones left.

    Attributes:
        into: The new cluster of each old one.
        closes: Whether each new cluster is a group. A whole component always is.
        floor: No edge contracted so far is lighter than this.
    """

    into: Indices
    closes: Mask
    floor: float


def merges(laplacian: sp.csr_array) -> list[Merge]:
    """The merges from single nodes to whole components, by single linkage.

    Edges are contracted from the heaviest down, a band of weights at a time, and a cluster becomes
    a group once the edges that leave it are negligible.
    """
    from scipy.sparse.csgraph import connected_components

    count = laplacian.shape[0]
    heads = np.repeat(np.arange(count, dtype=laplacian.indices.dtype), np.diff(laplacian.indptr))
    upper = np.flatnonzero(heads < laplacian.indices)
    heads, tails, weights = heads[upper], laplacian.indices[upper], -laplacian.data[upper]
    volume: Floats = np.zeros(count)  # of the edges inside each cluster that no group holds yet
    found = []
    while len(weights):
        floor = float(weights.max()) / _BAND
        is_heavy = weights >= floor
        heavy = sp.csr_array((weights[is_heavy], (heads[is_heavy], tails[is_heavy])), (count,) * 2)
        count, into = connected_components(heavy, connection="weak")
        heads, tails = into[heads], into[tails]
        leaves = heads != tails
        volume = sums(into, volume, count) + sums(heads, weights * ~leaves, count)
        heads, tails, weights = heads[leaves], tails[leaves], weights[leaves]
        boundary = sums(heads, weights, count) + sums(tails, weights, count)
        closes = volume > _TIGHTNESS * boundary
        volume[closes] = 0
        found.append(Merge(into, closes, floor))
    return found


@dataclass(frozen=True, eq=False)
class Nodal:
    """z = x.

    Attributes:
        direct: The Laplacian of the edges across which xᵢ − xⱼ = zᵢ − zⱼ: here, all of them.
        labeled: The labelled nodes.
        flows: The products with `direct`.
    """

    direct: sp.csr_array
    labeled: Indices
    flows: Flows
    depth = 0  # the most additions that lead from z to an entry of x

    def to_nodes(self, z: Floats) -> Floats:
        return z

    def from_nodes(self, x: Floats) -> Floats:
        return x

    def pull_back(self, rhs: Floats) -> Floats:
        return rhs

    def at_labels(self, z: Floats) -> Floats:
        return z[self.labeled]

    def plus_at_labels(self, rhs: Floats, terms: Floats) -> Floats:
        rhs[self.labeled] += terms
        return rhs


@dataclass(frozen=True, eq=False)
class Crossing:
    """The edges whose ends have different anchors, each once."""

    heads: Indices
    tails: Indices
    weights: Floats
    differences: sp.csr_array  # from z to x[heads] − x[tails], with entries ±1

    @cached_property
    def incidence(self) -> sp.csc_array:
        """From flows along these edges to the net flow out of all that each node anchors."""
        return self.differences.T

    @cached_property
    def sizes(self) -> sp.csr_array:
        return abs(self.differences)


@dataclass(frozen=True, eq=False)
class Anchored:
    """z = x − x[parent], and z = x at each component's own anchor.

    Attributes:
        laplacian: L.
        labeled: The labelled nodes.
        parent: The anchor from which each node is counted, or −1.
        group: A number for the group in which that is so, or −1.
        floor: A weight such that a path of edges at least as heavy joins the node to its parent.
    """

    laplacian: sp.csr_array
    labeled: Indices
    parent: Indices
    group: Indices
    floor: Floats

    @classmethod
    def of(
        cls, laplacian: sp.csr_array, merges: list[Merge], labeled: Indices, precision: Floats
    ) -> "Anchored":
        """Anchors are the most precise labels, so that no label is counted from a looser node."""
        size = laplacian.shape[0]
        parent, group, floor = np.full(size, -1), np.full(size, -1), np.full(size, np.inf)
        rank = np.zeros(size)
        classes = np.log(precision) / np.log(_PRECISION_CLASS)
        rank[labeled] = 1 + np.floor(classes - classes.min())
        # Among equals, the anchor of most nodes stays one, which keeps the hierarchy shallow.
        followers = np.ones(size)
        free, cluster, groups = np.arange(size), np.arange(size), 0
        for merge in merges:
            cluster = merge.into[cluster]
            closing = np.flatnonzero(merge.closes[cluster])
            members, own = free[closing], cluster[closing]
            merit = rank[members] * (size + 1) + followers[members]
            best, anchors = np.zeros(len(merge.closes)), np.zeros(len(merge.closes), np.intp)
            np.maximum.at(best, own, merit)
            wins = merit == best[own]
            anchors[own[wins]] = members[wins]
            follows = members != anchors[own]
            members, own = members[follows], own[follows]
            parent[members], group[members] = anchors[own], groups + own
            floor[members] = merge.floor
            np.add.at(followers, anchors[own], followers[members])
            free, cluster = (np.delete(array, closing[follows]) for array in (free, cluster))
            groups += len(merge.closes)
        return cls(laplacian, labeled, parent, group, floor)

    @cached_property
    def generations(self) -> list[Indices]:
        """The nodes one step below the components' anchors, then two steps, and so on."""
        found: list[Indices] = []
        is_current = self.parent < 0
        while (is_current := (self.parent >= 0) & is_current[self.parent]).any():
            found.append(np.flatnonzero(is_current))
        return found

    @property
    def depth(self) -> int:
        return len(self.generations)

    @cached_property
    def matrix(self) -> sp.csr_array:
        """T, whose row for a node has a 1 at the node and at each anchor above it."""
        return self._rows(np.arange(len(self.parent)))

    def _rows(self, nodes: Indices) -> sp.csr_array:
        """Those rows of T."""
        ancestors, parent = [nodes], np.append(self.parent, -1)
        for _ in range(self.depth):
            ancestors.append(parent[ancestors[-1]])
        table, index = np.column_stack(ancestors), self.laplacian.indices.dtype
        is_present = table >= 0
        starts = np.r_[0, np.cumsum(is_present)[self.depth :: self.depth + 1]].astype(index)
        entries = np.ones(starts[-1]), table[is_present].astype(index), starts
        return sp.csr_array(entries, shape=(len(nodes), len(self.parent)))

    @cached_property
    def label_rows(self) -> sp.csr_array:
        return self._rows(self.labeled)

    @cached_property
    def _crossing_entries(self) -> Indices:
        own = np.repeat(self.parent, np.diff(self.laplacian.indptr))
        return np.flatnonzero(own != self.parent[self.laplacian.indices])

    @cached_property
    def crossing(self) -> Crossing:
        laplacian, entries = self.laplacian, self._crossing_entries
        heads = np.searchsorted(laplacian.indptr, entries, side="right") - 1
        is_upper = heads < laplacian.indices[entries]
        heads, entries = heads[is_upper], entries[is_upper]
        tails = laplacian.indices[entries]
        differences = self._rows(heads) - self._rows(tails)  # shared anchors cancel exactly
        return Crossing(heads, tails, -laplacian.data[entries], differences)

    @cached_property
    def direct(self) -> sp.csr_array:
        """The Laplacian of the other edges, across which xᵢ − xⱼ = zᵢ − zⱼ."""
        laplacian = self.laplacian
        data = np.minimum(laplacian.data, 0)
        data[self._crossing_entries] = 0
        direct = sp.csr_array((data, laplacian.indices, laplacian.indptr), laplacian.shape)
        degree = -(direct @ np.ones(len(self.parent)))
        diagonal = np.flatnonzero(laplacian.data > 0)
        direct.data[diagonal] = degree[laplacian.indices[diagonal]]
        return direct

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.direct)

    @cached_property
    def stiffness(self) -> sp.csr_array:
        """TᵀLT, assembled without cancellation on its diagonal."""
        return self.direct + weighted_gram(self.crossing.differences, self.crossing.weights)

    def least_above(self, values: Floats) -> Floats:
        """For each node, the least of `values` at itself and at the anchors above it."""
        least = values.copy()
        for nodes in self.generations:
            least[nodes] = np.minimum(least[nodes], least[self.parent[nodes]])
        return least

    def to_nodes(self, z: Floats) -> Floats:
        """Tz. Adding from the top gives equal values where a difference is too small to show."""
        x = z.copy()
        for nodes in self.generations:
            x[nodes] += x[self.parent[nodes]]
        return x

    def from_nodes(self, x: Floats) -> Floats:
        """T⁻¹x."""
        z: Floats = x - np.append(x, 0.0)[self.parent]
        return z

    def pull_back(self, rhs: Floats) -> Floats:
        """Tᵀ·rhs, which sums a right-hand side over all that each anchor carries."""
        total = rhs.copy()
        for nodes in reversed(self.generations):
            total += sums(self.parent[nodes], total[nodes], len(total))
        return total

    def at_labels(self, z: Floats) -> Floats:
        values: Floats = self.label_rows @ z
        return values

    def plus_at_labels(self, rhs: Floats, terms: Floats) -> Floats:
        """`rhs`, changed in place by the pull-back of `terms` at the labelled nodes."""
        rows = self.label_rows
        np.add.at(rhs, rows.indices, np.repeat(terms, np.diff(rows.indptr)))
        return rhs


def weighted_gram(rows: sp.csr_array, weights: Floats) -> sp.csr_array:
    """rowsᵀ·diag(weights)·rows, with sorted indices."""
    weighted = rows.copy()
    weighted.data *= np.repeat(weights, np.diff(rows.indptr))
    return (rows.T @ weighted).tocsr()


Coordinates = Nodal | Anchored
