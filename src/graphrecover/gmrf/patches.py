"""A few pieces of a large graph, on which the search for the parameters can start cheaply."""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import Indices
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.prior import Prior
from graphrecover.graph.fronts import hops
from graphrecover.model.problem import Problem

# A search on this share of the nodes costs about as much as one step on the whole graph.
_SHARE = 1 / 7
_ENOUGH_LABELS = 4000  # which fix the parameters closely enough for any larger graph
_FEWEST_NODES = 2000  # below which a step is mostly fixed costs
# More patches see more of a signal that varies from place to place, but have more cut edges.
_MOST_PATCHES, _LABELS_IN_PATCH = 12, 40


class Patches(NamedTuple):
    """`rows` has the places of these observations among all."""

    prior: Prior
    observed: Observations
    rows: Indices


def patches(prior: Prior, observed: Observations) -> Patches | None:
    """The model on balls around a few labels; or None if they would be small or hold few labels."""
    problem = observed.problem
    share = min(_ENOUGH_LABELS / len(problem.labeled), _SHARE)
    size = round(share * problem.size)
    count = min(int(share * len(problem.labeled) / _LABELS_IN_PATCH), _MOST_PATCHES)
    if size < _FEWEST_NODES or count == 0:
        return None
    centres = np.random.default_rng(0).permutation(problem.labeled)
    while np.isfinite(distance := hops(problem.laplacian, centres[:count])[0]).sum() < size:
        count *= 4  # they fell in small components
    nodes = np.sort(np.argpartition(distance, size - 1)[:size])
    place = np.full(problem.size, -1)
    place[nodes] = np.arange(size)
    inside = place[problem.positions] >= 0
    part = prior.part(nodes)
    within = Problem(part.laplacian, place[problem.positions[inside]], problem.weights[inside])
    if len(within.labeled) - within.n_components < _LABELS_IN_PATCH / 2:
        return None
    return Patches(part, observed.rows(inside, within), np.flatnonzero(inside))
