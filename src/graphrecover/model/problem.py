"""A penalty, and the places where the signal was measured: all that A(γ) = K + γP depends on."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, sums
from graphrecover.caching import cached_property
from graphrecover.errors import InputError
from graphrecover.graph.coordinates import Anchored, Coordinates, Nodal
from graphrecover.graph.fronts import Fronts, is_scattered
from graphrecover.graph.graph import Graph, components_of, degrees_of
from graphrecover.graph.penalty import Laplacian, Penalty

# Soundness: the share of the labels' range by which f(γ) may differ from a limit that stands in
# for it. It is far below any tolerance in use, and leaves three digits of a double to spare.
_NEGLIGIBLE = 1e-13
_MOST_UNEVEN = 1e10  # beyond which the most precise labels are met to their rounding


@dataclass(frozen=True, eq=False)
class Problem:
    """A penalty and measurements that reach each of its components. `of` builds one from a graph.

    Attributes:
        penalty: The measure of roughness.
        positions: Each measurement's node.
        weights: Each measurement's weight, 1 / noise_scale².
        graph: The user's graph, if these nodes come from one.
        kept: The graph's position of each node here, or None if they are the same.
    """

    penalty: Penalty
    positions: Indices
    weights: Floats
    graph: Graph | None = None
    kept: Indices | None = None

    @classmethod
    def of(
        cls, graph: Graph, positions: Indices, weights: Floats, *, many_solves: bool = False
    ) -> Self:
        """The Laplacian's problem on the components that have a label, numbered for the cache.

        With `many_solves`, numbering pays even on a graph whose fronts are wide.
        """
        if len(positions) == 0:
            raise InputError("There are no labels. Give at least one labelled node.")
        penalty, kept = (
            Laplacian(graph.laplacian, components_of(graph), degree=degrees_of(graph)),
            None,
        )
        is_reached = np.bincount(penalty.component[positions], minlength=graph.n_components) > 0
        if not is_reached.all():
            kept = np.flatnonzero(is_reached[penalty.component])
            penalty = penalty.on(kept)
        size = len(penalty.component)
        if is_scattered(penalty.matrix) and (swept := penalty.swept(however_wide=many_solves)):
            penalty, order = swept
            kept = order.astype(np.intp) if kept is None else kept[order]
        if kept is not None:
            place = np.empty(graph.n_nodes, dtype=np.intp)
            place[kept] = np.arange(size)
            positions = place[positions]
        return cls(penalty, positions, weights, graph, kept)

    def with_labels(self, positions: Indices, weights: Floats) -> Self:
        """Other measurements of these nodes, which must reach every component."""
        return replace(self, positions=positions, weights=weights)

    def is_measured_at(self, positions: Indices, weights: Floats) -> bool:
        return np.array_equal(positions, self.positions) and np.array_equal(weights, self.weights)

    def again(self, positions: Indices, weights: Floats) -> Self:
        """As `of` on the same graph, with all that the new measurements leave as it was."""
        assert self.graph is not None
        own = positions if self.kept is None else self._place[positions]
        if self.is_measured_at(own, weights):
            return self
        if own.min(initial=0) >= 0 and len(np.unique(self.component[own])) == self.n_components:
            return self.with_labels(own, weights)
        return self.of(self.graph, positions, weights)

    @cached_property
    def _place(self) -> Indices:
        """That of each of the graph's nodes here, or −1."""
        place = np.full(self.graph_size, -1)
        place[self.kept] = np.arange(self.size)
        return place

    @cached_property
    def laplacian(self) -> sp.csr_array:
        """L, for the code that assumes it; any other penalty is refused."""
        if not self.penalty.is_m_matrix:
            raise TypeError(f"This needs an M-matrix, and {type(self.penalty).__name__} is none.")
        return self.penalty.matrix

    @cached_property
    def size(self) -> int:
        return len(self.component)

    @property
    def graph_size(self) -> int:
        return self.size if self.graph is None else self.graph.n_nodes

    @cached_property
    def component(self) -> Indices:
        return self.penalty.component

    @cached_property
    def n_components(self) -> int:
        return int(self.label_component.max()) + 1

    @property
    def unreached_components(self) -> int:
        return 0 if self.graph is None else self.graph.n_components - self.n_components

    @cached_property
    def degree(self) -> Floats:
        return self.penalty.diagonal

    @property
    def fronts(self) -> Fronts:
        return self.penalty.fronts

    @cached_property
    def labeled(self) -> Indices:
        """The distinct labelled nodes, ascending."""
        return self._gathered[0]

    @cached_property
    def slot(self) -> Indices:
        """Each measurement's place in `labeled`."""
        return self._gathered[1]

    @cached_property
    def _gathered(self) -> tuple[Indices, Indices]:
        return _distinct(self.positions.astype(np.intp))

    @cached_property
    def precision(self) -> Floats:
        """The diagonal of P = Λ*Λ at `labeled`: the sum of each node's measurements' weights."""
        return sums(self.slot, self.weights, len(self.labeled))

    @cached_property
    def label_component(self) -> Indices:
        return self.component[self.labeled]

    @cached_property
    def mass(self) -> Floats:
        """The sum of the precisions in each component."""
        return sums(self.label_component, self.precision, self.n_components)

    @cached_property
    def coordinates(self) -> Coordinates:
        """How searches and proofs store a signal."""
        penalty = self.penalty
        if isinstance(penalty, Laplacian) and penalty.merges:
            groups = sum(int(merge.closes.sum()) for merge in penalty.merges)
            if penalty.needs_groups or groups > np.count_nonzero(self.volume):  # the components
                return Anchored.of(self.laplacian, penalty.merges, self.labeled, self.precision)
        return Nodal(self.laplacian, self.labeled, penalty.flows)

    @property
    def weight_range(self) -> tuple[float, float]:
        """The lightest and the heaviest edge's weight."""
        if not isinstance(self.penalty, Laplacian):
            raise TypeError(f"{type(self.penalty).__name__} has no edges.")
        return self.penalty.weight_range

    @property
    def bottleneck(self) -> float:
        """A weight such that edges at least as heavy hold every component together."""
        merges = self.penalty.merges if isinstance(self.penalty, Laplacian) else []
        return max(merges[-1].floor if merges else 0.0, self.weight_range[0])

    @cached_property
    def attachment(self) -> Floats:
        """The weight by which each node, or the weakest unlabelled group around it, is held."""
        coordinates = self.coordinates
        if isinstance(coordinates, Nodal):
            held = self.degree.copy()
            held[self.labeled] = np.inf
            return held
        held = coordinates.stiffness.diagonal()
        held[self.labeled] = np.inf
        return coordinates.least_above(held)

    @cached_property
    def volume(self) -> Floats:
        """The sum of the degrees in each component."""
        return sums(self.component, self.degree, self.n_components)

    def walk(self, gamma: float) -> float:
        """About how many steps a random walk takes to be absorbed at a label."""
        edges, fidelity = self.degree[self.labeled], gamma * self.precision
        absorbed = float(np.sum(edges * fidelity / (edges + fidelity)))
        return float(self.volume.sum()) / absorbed if absorbed > 0 else math.inf

    @property
    def unevenness(self) -> float:
        """The factor by which γ must rise for the least precise label to pull as a typical one."""
        logs = np.log(self.precision)
        return math.exp(min(float(np.mean(logs - logs.min())), math.log(_MOST_UNEVEN)))

    @cached_property
    def unit(self) -> float:
        """The γ at which a typical label pulls on its node as hard as the node's edges do."""
        ratio = self.degree[self.labeled] / self.precision
        return float(np.exp(np.log(ratio[ratio > 0]).mean())) if ratio.any() else 1.0

    @cached_property
    def pinning(self) -> float:
        """A γ beyond which f(γ) is as good as its limit, the interpolant of the labels."""
        return (float(np.max(self.degree[self.labeled] / self.precision)) or 1.0) / _NEGLIGIBLE

    @cached_property
    def flattening(self) -> float:
        """A γ below which f(γ) is as good as its limit, the labels' mean on each component.

        The labels drive a flow of at most γ·mass, along a path of at most `size` edges.
        """
        return _NEGLIGIBLE * self.bottleneck / (self.size * float(self.mass.max()))

    def diagonal(self, gamma: float) -> Floats:
        """The diagonal of A(γ)."""
        diagonal = self.degree.copy()
        diagonal[self.labeled] += gamma * self.precision
        return diagonal

    def label_means(self, at_labels: Floats) -> Floats:
        """Each component's weighted mean of values at its labelled nodes."""
        return sums(self.label_component, self.precision * at_labels, self.n_components) / self.mass

    def centre(self, x: Floats) -> Floats:
        """x, from which those means are taken in place."""
        x -= self.spread(self.label_means(x[self.labeled]))
        return x

    def largest(self, values: Floats) -> Floats:
        """Each component's largest entry of non-negative `values`."""
        if self.n_components == 1:
            return np.array([values.max()])
        largest = np.zeros(self.n_components)
        np.maximum.at(largest, self.component, values)
        return largest

    def spread(self, levels: Floats) -> Floats:
        """A number for each component, as something that broadcasts over the nodes."""
        return levels if self.n_components == 1 else levels[self.component]

    @property
    def graph_positions(self) -> Indices:
        """Each measurement's node in the graph."""
        return self.positions if self.kept is None else self.kept[self.positions]

    @property
    def is_labeled(self) -> Mask:
        """For each of the graph's nodes, whether it was measured."""
        return np.bincount(self.graph_positions, minlength=self.graph_size) > 0

    def restrict(self, values: Floats) -> Floats:
        """The entries for the nodes here, from those for all the graph's."""
        return values if self.kept is None else values[self.kept]

    def extend(self, values: Floats, elsewhere: float = np.nan) -> Floats:
        """An entry for each of the graph's nodes, from those for the nodes here."""
        if self.kept is None:
            return values
        if self.size < self.graph_size:
            values = np.append(values, elsewhere)
        return values.take(self._place, mode="wrap")


def _distinct(positions: Indices) -> tuple[Indices, Indices]:
    if np.all(positions[1:] > positions[:-1]):
        return positions, np.arange(len(positions))
    return np.unique(positions, return_inverse=True)
