"""A large network as overlapping patches, small enough for dense matrices, and what they share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.tasks.series.estimate import standardized

# Larger patches cost more for each node, and a record seldom has the times to learn them.
_PATCH_NODES = 64
_CORE_NODES = 50  # at most; the rest of a patch is a margin that only informs them
_MARGIN_HOPS = 6

_FACTORS = 24  # the weakest of them stands for the noise
_POWER_STEPS = 2


@dataclass(frozen=True)
class Patch:
    """Some nodes, of which the first `core` are filled from this patch."""

    nodes: Indices
    core: int


def among(adjacency: sp.csr_array, nodes: Indices) -> sp.csr_array:
    """The graph on `nodes`, in their order, with every other node merged into the nearest one."""
    from scipy.sparse.csgraph import dijkstra

    if len(nodes) == adjacency.shape[0]:
        return adjacency[nodes][:, nodes]
    hops, _, nearest = dijkstra(
        adjacency, indices=nodes, unweighted=True, min_only=True, return_predecessors=True
    )
    reached = np.flatnonzero(nearest >= 0)
    place = np.empty(adjacency.shape[0], np.intp)
    place[nodes] = np.arange(len(nodes))
    # The longer a path between two of the nodes, the less it says that they are alike.
    merge = sp.csr_array(
        (1 / (1 + hops[reached]) ** 2, (reached, place[nearest[reached]])),
        shape=(adjacency.shape[0], len(nodes)),
    )
    merged = merge.T @ adjacency @ merge
    return sp.csr_array(merged - sp.diags_array(merged.diagonal()))


def patches(adjacency: sp.csr_array) -> list[Patch]:
    """Patches whose cores hold each node once."""
    nodes = np.arange(adjacency.shape[0])
    if len(nodes) <= _PATCH_NODES:
        return [Patch(nodes, len(nodes))]
    return [Patch(_with_margin(adjacency, core), len(core)) for core in _cores(adjacency, nodes)]


def _cores(adjacency: sp.csr_array, nodes: Indices) -> Iterator[Indices]:
    """Compact sets of like size, by cutting the graph on `nodes` across its length, repeatedly."""
    count = -(-len(nodes) // _CORE_NODES)
    if count == 1:
        yield nodes
        return
    for side in np.split(_lengthwise(adjacency), [len(nodes) * (count // 2) // count]):
        yield from _cores(adjacency[side][:, side], nodes[side])


def _lengthwise(adjacency: sp.csr_array) -> Indices:
    """The nodes, component by component, and within each from one far end to the other."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    component = connected_components(adjacency, connection="strong")[1]
    lasts = np.cumsum(np.bincount(component)) - 1
    hops = previous = np.zeros(len(component))
    for _ in range(3):  # from anywhere to one end, from there to the other, and back
        ends = np.lexsort((hops, component))[lasts]
        previous, hops = hops, dijkstra(adjacency, indices=ends, unweighted=True, min_only=True)
    return np.lexsort((hops, hops - previous, component))


def _with_margin(adjacency: sp.csr_array, core: Indices) -> Indices:
    """The core, then ring after ring of the nodes that are most strongly tied to it."""
    nodes = core
    for _ in range(_MARGIN_HOPS):
        rows = adjacency[nodes]
        outside = ~np.isin(rows.indices, nodes)
        ring, which = np.unique(rows.indices[outside], return_inverse=True)
        strongest = np.argsort(-np.bincount(which, rows.data[outside]), kind="stable")
        nodes = np.concatenate([nodes, ring[strongest]])[:_PATCH_NODES]
    return nodes


@dataclass(frozen=True)
class Factors:
    """The leading principal components of a table without gaps, shrunk towards its noise.

    Attributes:
        standard: The table, standardized.
        loadings: Each node's part in each component, as orthonormal columns.
        scores: Each component's series.
    """

    standard: Floats
    loadings: Floats
    scores: Floats

    @classmethod
    def of(cls, table: Floats) -> Self:
        """By randomized subspace iteration (Halko, Martinsson and Tropp, 2011)."""
        standard = standardized(table)[0]
        scores = np.random.default_rng(0).standard_normal((_FACTORS, table.shape[1]))
        for _ in range(1 + _POWER_STEPS):
            loadings = np.linalg.qr(standard @ scores.T)[0]
            scores = loadings.T @ standard
        return cls(standard, loadings, scores)

    def with_rows(self, nodes: Indices, rows: Floats, window: slice = slice(None)) -> Self:
        """The components if `nodes` had these `rows`, so that hidden readings leave no trace."""
        change = standardized(rows)[0] - self.standard[nodes, window]
        return replace(self, scores=self.scores[:, window] + self.loadings[nodes].T @ change)

    def explain(self, rows: Floats) -> Floats:
        """The part of some rows without gaps that the components account for."""
        strengths, series = np.linalg.svd(self.scores, full_matrices=False)[1:]
        noise = strengths[-1] / np.maximum(strengths, np.finfo(np.float64).tiny)
        centre = rows.mean(axis=1, keepdims=True)
        explained: Floats = centre + (((rows - centre) @ series.T) * (1 - noise**2)) @ series
        return explained
