"""Where a graph was measured, and what was measured there."""

import math
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.errors import InputError
from graphrecover.model.arrays import ROUNDING, Floats, Indices, sums
from graphrecover.model.fronts import Fronts, is_scattered
from graphrecover.model.graph import Graph


class Sampling:
    """The components that have a label, renumbered, with the measurements gathered by node.

    Attributes:
        kept: The graph's position of each node here, or None if they are the same.
        whole: L on all the graph's nodes.
        laplacian: L on those nodes.
        component: Each node's component, from 0.
        labeled: The distinct labelled nodes.
        precision: The diagonal of P = Λ*Λ at those nodes: the sum of their measurements' weights.
        slot: Each measurement's place in `labeled`.
        weights: Each measurement's weight.
        slack: A bound on the relative rounding of any sum over nodes or edges.
    """

    def __init__(
        self,
        laplacian: sp.csr_array,
        component: Indices,
        positions: Indices,
        weights: Floats,
        renumber: bool = False,
    ) -> None:
        self.graph_size = len(component)
        self.weights = weights
        reached = np.zeros(component.max() + 1, dtype=bool)
        reached[component[positions]] = True
        self.n_components = int(reached.sum())
        self.unreached_components = len(reached) - self.n_components
        self.kept: Indices | None = None
        self.whole, self.laplacian, self.component = laplacian, laplacian, component
        if self.unreached_components:
            positions = self._keep(np.flatnonzero(reached[component]), positions)
            self.component = (np.cumsum(reached) - 1)[self.component]
        self.size = len(self.component)
        self.slack = ROUNDING * (int(self.laplacian.nnz) + self.size + 16)
        if renumber and is_scattered(self.laplacian) and self.fronts.width < self.size / 20:
            rest = np.delete(np.arange(self.size), self.fronts.order)
            positions = self._keep(np.concatenate([self.fronts.order, rest]), positions)
        self.labeled, self.slot = _distinct(positions.astype(np.intp))
        self.precision = sums(self.slot, weights, len(self.labeled))
        self.label_component = self.component[self.labeled]
        self.mass = sums(self.label_component, self.precision, self.n_components)

    def _keep(self, nodes: Indices, positions: Indices) -> Indices:
        """Keep these whole components, in this order, and return where `positions` go."""
        place = np.empty(len(self.component), dtype=self.laplacian.indices.dtype)
        place[nodes] = np.arange(len(nodes))
        rows = self.laplacian[nodes]
        kept = sp.csr_array((rows.data, place[rows.indices], rows.indptr), shape=(len(nodes),) * 2)
        # Transposing a symmetric matrix is the quickest way to sort its rows.
        self.laplacian = kept if kept.has_sorted_indices else kept.T.tocsr()
        self.component = self.component[nodes]
        self.kept = nodes if self.kept is None else self.kept[nodes]
        return place[positions]

    @classmethod
    def of(cls, graph: Graph, positions: Indices, weights: Floats) -> Self:
        if len(positions) == 0:
            raise InputError("There are no labels. Give at least one labelled node.")
        return cls(graph.laplacian, graph._component, positions, weights, renumber=True)

    def with_labels(self, positions: Indices, weights: Floats) -> "Sampling":
        """Other measurements of these nodes, which must reach every component."""
        other = Sampling(self.laplacian, self.component, positions, weights)
        shared = {"degree", "fronts", "row_rounding"} & vars(self).keys()
        vars(other).update({name: vars(self)[name] for name in shared})
        return other

    @cached_property
    def fronts(self) -> Fronts:
        return Fronts.of(self.laplacian, self.component)

    @cached_property
    def row_rounding(self) -> Floats:
        """A bound on the rounding in each entry of Lx for |x| ≤ 1, that of the degrees included."""
        rounding: Floats = (np.diff(self.laplacian.indptr) + 3.0) * (1.5 * ROUNDING) * self.degree
        return rounding

    @cached_property
    def volume(self) -> Floats:
        """The sum of the degrees in each component."""
        return sums(self.component, self.degree, self.n_components)

    def walk(self, gamma: float) -> float:
        """About how many steps a random walk takes to be absorbed at a label."""
        edges, pull = self.degree[self.labeled], gamma * self.precision
        absorbed = float(np.sum(edges * pull / (edges + pull)))
        return float(self.volume.sum()) / absorbed if absorbed > 0 else math.inf

    @cached_property
    def degree(self) -> Floats:
        degree: Floats = self.laplacian.diagonal()
        if 0 < degree.max() < 1e-100:
            raise InputError("The edge weights are all below 1e-100; scale them up.")
        return degree

    @cached_property
    def unit(self) -> float:
        """The γ at which a typical label pulls on its node as hard as the node's edges do."""
        ratio = self.degree[self.labeled] / self.precision
        return float(np.exp(np.log(ratio[ratio > 0]).mean())) if ratio.any() else 1.0

    @cached_property
    def pinning(self) -> float:
        """A γ beyond which f(γ) is within 1e-13 of the labels' range of its limit."""
        return 1e13 * (float(np.max(self.degree[self.labeled] / self.precision)) or 1.0)

    def label_means(self, at_labels: Floats) -> Floats:
        """Each component's weighted mean of values at its labelled nodes."""
        return sums(self.label_component, self.precision * at_labels, self.n_components) / self.mass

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

    def restrict(self, values: Floats) -> Floats:
        """The entries for the nodes here, from those for all the graph's."""
        return values if self.kept is None else values[self.kept]

    def extend(self, values: Floats, elsewhere: float = np.nan) -> Floats:
        """An entry for each of the graph's nodes, from those for the nodes here."""
        if self.kept is None:
            return values
        extended = np.full(self.graph_size, elsewhere)
        extended[self.kept] = values
        return extended

    def energy(self, x: Floats) -> float:
        """xᵀLx, to a relative error below `slack`."""
        quick, size = float(x @ (self.laplacian @ x)), np.abs(x)
        if 4 * size.max() * (size @ self.row_rounding) <= self.slack * quick:
            return quick
        # Summed over the edges, nothing cancels.
        steps = np.repeat(x, np.diff(self.laplacian.indptr))
        steps -= x[self.laplacian.indices]
        steps *= steps
        return abs(float(self.laplacian.data @ steps)) / 2


def _distinct(positions: Indices) -> tuple[Indices, Indices]:
    if np.all(positions[1:] > positions[:-1]):
        return positions, np.arange(len(positions))
    return np.unique(positions, return_inverse=True)


class Signal:
    """One signal's labels, less their component's mean and scaled into [−1, 1].

    Attributes:
        measured: The measurements as given.
        means: Their weighted mean at each labelled node, in the user's units.
        labels: The same, centred and scaled. Solvers see only these.
        scatter: The squared misfit, on that scale, that repeated measurements force on any signal.
    """

    def __init__(self, sampling: Sampling, measured: Floats) -> None:
        self.sampling = sampling
        self.measured = measured
        slot, count = sampling.slot, len(sampling.labeled)
        # Averaging differences from one member keeps the mean of equal numbers exact.
        self.means = np.empty(count)
        self.means[slot] = measured
        excess = sampling.weights * (measured - self.means[slot])
        self.means += sums(slot, excess, count) / sampling.precision
        self.levels = np.empty(sampling.n_components)
        self.levels[sampling.label_component] = self.means
        self.levels += sampling.label_means(self.means - self.levels[sampling.label_component])

        centred = measured - self.levels[sampling.label_component][slot]
        self.labels = sums(slot, sampling.weights * centred, count) / sampling.precision
        # The levels are rounded, which matters when they dwarf the labels' range.
        self._rest = sampling.label_means(self.labels)
        self.labels -= self._rest[sampling.label_component]
        self.scale = float(np.abs(self.labels).max()) or 1.0
        self.labels /= self.scale
        deviation = (measured - self.means[slot]) / self.scale
        self.scatter = float(sampling.weights @ deviation**2)

    def restore(self, x: Floats) -> Floats:
        """A centred and scaled signal, back in the user's units."""
        values = x * self.scale
        values += self.sampling.spread(self._rest)
        values += self.sampling.spread(self.levels)
        return values

    def standardize(self, values: Floats) -> Floats:
        """The inverse of `restore`."""
        spread = self.sampling.spread
        return (values - spread(self.levels) - spread(self._rest)) / self.scale
