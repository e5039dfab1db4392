"""Estimates at points that are not in the graph, from those at the nearest that are."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.geometry.blocked_search import Rows
from graphrecover.geometry.neighbours import Neighbours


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


def excess_over_neighbours(joins: sp.csr_array, estimates: Floats) -> Floats:
    """Each point's estimates less their mean at the points that its row of `joins` marks."""
    counts = joins.sum(axis=1)[:, None]
    excess: Floats = (counts * estimates - joins @ estimates) / np.maximum(counts, 1)
    return excess
