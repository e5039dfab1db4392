"""Estimates at rows that no label reaches or that are not in the graph, from the other rows'."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.errors import warn
from graphrecover.geometry.joins import WEAKEST, connected, weighted
from graphrecover.geometry.search import Neighbours, Rows
from graphrecover.graph.graph import Graph, components_of
from graphrecover.tasks.classify.classify import POINT_WEIGHTS

# A row of estimates for each node of a graph, which has the rows that a mask picks.
Estimate = Callable[[Graph, Mask], Floats]


@dataclass(frozen=True)
class NearestMeans:
    """Means of the `k` nearest `estimates`, by inverse distance. A known point gets its own back.

    In many dimensions a point's neighbours lie towards the middle of the cloud, and so does their
    mean. Adding the mean of their own `excess` undoes most of that, as in Tukey's twicing.
    """

    neighbours: Neighbours
    k: int
    estimates: Floats
    excess: Floats | None

    def at(self, points: Rows) -> Floats:
        """A row of estimates for each point."""
        distances, rows = self.neighbours.query(points, self.k)
        nearest = distances[:, :1]
        weights = np.divide(nearest, distances, out=np.ones(rows.shape), where=distances > 0)
        shares = weights / weights.sum(axis=1, keepdims=True)
        starts, shape = np.arange(0, rows.size + 1, rows.shape[1]), (len(rows), len(self.estimates))
        mean = sp.csr_array((shares.ravel(), rows.ravel(), starts), shape)
        found: Floats = mean @ self.estimates
        if self.excess is not None:
            # The farthest neighbour's weight falls to zero as a known point is approached.
            found += (nearest > 0) * weights[:, -1:] * (mean @ self.excess)
        return found


@dataclass(frozen=True)
class FittedRows:
    """The estimates at a graph's nodes.

    Attributes:
        estimates: A row for each node.
        reached: The nodes whose components have a label.
        typical: The mean estimate at the labels, which is the best where none of them reaches.
        nearest: What predicts at new points, if the graph was made of points.
    """

    estimates: Floats
    reached: Mask
    typical: Floats
    nearest: NearestMeans | None = None

    @classmethod
    def of_graph(cls, graph: Graph, labeled: Mask, estimate: Estimate, *, are_values: bool) -> Self:
        """Where no label reaches, a value is unknown, and a class is as likely as at the labels."""
        reached = np.isin(components_of(graph), components_of(graph)[labeled])
        whole = reached.all()
        known = estimate(graph if whole else Graph(graph.adjacency[reached][:, reached]), reached)
        typical = known[labeled[reached]].mean(axis=0)
        estimates = np.tile(typical * np.nan if are_values else typical, (len(labeled), 1))
        estimates[reached] = known
        _warn_of_unreached(reached, "are NaN" if are_values else "take the labels' shares")
        return cls(estimates, reached, typical)

    @classmethod
    def of_points(
        cls,
        points: Rows,
        metric: str,
        k: int,
        labeled: Mask,
        estimate: Estimate,
        *,
        are_values: bool,
    ) -> Self:
        """On the graph of the `k` nearest, which is connected if a piece has no label.

        Values get the twicing of `NearestMeans`. Probabilities would leave their range by it.
        """
        neighbours, weights = Neighbours(points, metric), "unit" if are_values else POINT_WEIGHTS
        ends = neighbours.pairs(k)
        lengths = None if weights == "unit" else neighbours.distances(*ends)
        graph = Graph(weighted(len(labeled), *ends, lengths))
        graph = joined(graph, labeled, points, metric, WEAKEST[weights])
        fitted = cls.of_graph(graph, labeled, estimate, are_values=are_values)
        excess = _excess_over_neighbours(ends, fitted.estimates) if are_values else None
        return replace(fitted, nearest=NearestMeans(neighbours, k, fitted.estimates, excess))

    def by_weights(self, weights: sp.csr_array) -> Floats:
        """For each row of edge weights to the nodes, the weighted mean of their estimates.

        It is never NaN, which would void the scores of scikit-learn's searches.
        """
        weights = weights[:, self.reached]
        totals = weights.sum(axis=1)[:, None]
        _warn_of_unreached(totals > 0, "take the labels' mean")
        means = np.tile(self.typical, (len(totals), 1))
        np.divide(weights @ self.estimates[self.reached], totals, out=means, where=totals > 0)
        return means


def joined(graph: Graph, labeled: Mask, points: Rows, metric: str, weight: float) -> Graph:
    """If a piece has no label, the graph with edges of this `weight` between the nearest points."""
    if np.isin(components_of(graph), components_of(graph)[labeled]).all():
        return graph
    return Graph(connected(graph.adjacency, points, metric, weight))


def _warn_of_unreached(reached: Mask, outcome: str) -> None:
    if count := np.sum(~reached):
        warn(
            f"{count:,} rows have no edge that leads to a label, and so {outcome}. Label a row in "
            "each part of the graph, or give it more edges."
        )


def _excess_over_neighbours(ends: tuple[Indices, Indices], estimates: Floats) -> Floats:
    """Each point's estimates less their mean at the points that it is paired with."""
    joins = sp.csr_array((np.ones(len(ends[0])), ends), shape=(len(estimates),) * 2)
    counts = joins.sum(axis=1)[:, None]
    excess: Floats = (counts * estimates - joins @ estimates) / np.maximum(counts, 1)
    return excess
