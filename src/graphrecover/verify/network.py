"""Limits on a network's values, steps, flows and sources, and what each says of the others.

An edge's step is f at its source less f at its target, and its flow rises with its step. A node's
source is the net flow out of it. Every result is rounded outwards, and infinity is no limit.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, sums
from graphrecover.caching import cached_property
from graphrecover.verify.rounding import TERM_OPERATIONS, sum_above


class Range(NamedTuple):
    """An interval for each entry of a vector."""

    low: Floats
    high: Floats

    @classmethod
    def open(cls, size: int) -> "Range":
        return cls(np.broadcast_to(-np.inf, size), np.broadcast_to(np.inf, size))

    @classmethod
    def around(cls, values: Floats, errors: Floats) -> "Range":
        return cls(0.0 - sum_above(-values, errors), sum_above(values, errors))

    @property
    def width(self) -> Floats:
        return self.high - self.low

    @property
    def middle(self) -> Floats:
        return self.low / 2 + self.high / 2

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.low, self.high)

    @property
    def is_limited(self) -> Mask:
        """Whether either end is finite."""
        is_limited: Mask = np.isfinite(self.low) | np.isfinite(self.high)
        return is_limited

    def at(self, index: Any) -> "Range":
        return Range(self.low[index], self.high[index])

    def negated(self) -> "Range":
        return Range(0.0 - self.high, 0.0 - self.low)

    def meet(self, other: "Range") -> "Range":
        """What both allow. A NaN, as overflow may leave, says nothing."""
        return Range(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def meet_at(self, index: Indices, other: "Range") -> "Range":
        """The same, where `other` speaks of the entries at `index`, which may repeat."""
        low, high = self.low.copy(), self.high.copy()
        np.fmax.at(low, index, other.low)
        np.fmin.at(high, index, other.high)
        return Range(low, high)

    def hull(self, other: "Range") -> "Range":
        return Range(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


class Limits(NamedTuple):
    """What is stated of a signal, or what has been proved of it."""

    nodes: Range
    steps: Range
    flows: Range
    sources: Range

    def negated(self) -> "Limits":
        """Those on −f. A lower bound on f is an upper bound on −f."""
        return Limits(*(one.negated() for one in self))

    def hull(self, other: "Limits") -> "Limits":
        return Limits(*map(Range.hull, self, other))


@dataclass(frozen=True)
class Network:
    """Edges that each carry their weight times their step.

    Each edge is also two arcs, one out of either end. All those out of the sources come first.
    """

    size: int
    source: Indices
    target: Indices
    weights: Floats

    @cached_property
    def tails(self) -> Indices:
        """The node that each arc leaves."""
        return np.concatenate([self.source, self.target])

    @cached_property
    def heads(self) -> Indices:
        return np.concatenate([self.target, self.source])

    @cached_property
    def arcs(self) -> sp.csr_array:
        """A row for each node, whose columns are the arcs that leave it."""
        count = len(self.tails)
        return sp.csr_array((np.ones(count), (self.tails, np.arange(count))), (self.size, count))

    def matrix(self, on_edges: Floats) -> sp.csr_array:
        """The symmetric matrix with these entries. Zeros are stored."""
        return sp.csr_array((np.tile(on_edges, 2), (self.tails, self.heads)), (self.size,) * 2)

    def flows(self, steps: Range) -> Range:
        return outwards(self.weights * steps.low, self.weights * steps.high)

    def steps(self, flows: Range) -> Range:
        return outwards(flows.low / self.weights, flows.high / self.weights)

    def differences(self, nodes: Range) -> Range:
        """The steps that these values allow."""
        first, second = nodes.at(self.source), nodes.at(self.target)
        return outwards(first.low - second.high, first.high - second.low)

    def on(self, edges: Indices, size: int, source: Indices, target: Indices) -> Self:
        """Some of the edges, between nodes that are numbered anew."""
        return replace(self, size=size, source=source, target=target, weights=self.weights[edges])


def outwards(low: Floats, high: Floats) -> Range:
    """Holds the exact results, if each end was rounded once."""
    return Range(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))


def on_arcs(edges: Range) -> Floats:
    """The upper limit along each arc."""
    return np.concatenate([edges.high, -edges.low])


def totals_above(first: Floats, groups: Indices, terms: Floats) -> Floats:
    """At least `first` plus each group's terms, with room for taking one of them off again."""
    size = len(first)
    gross = np.abs(first) + sums(groups, np.abs(terms), size)
    count = np.bincount(groups, minlength=size) + float(TERM_OPERATIONS)
    total: Floats = first + sums(groups, terms, size) + ROUNDING * count * gross
    return total


def from_neighbours(network: Network, limits: Limits) -> Range:
    """Narrow each node's value by its neighbours', and the steps between them."""
    beyond, steps = limits.nodes.at(network.heads), limits.steps
    reached = outwards(beyond.low - on_arcs(steps.negated()), beyond.high + on_arcs(steps))
    return limits.nodes.meet_at(network.tails, reached)


def conserved(network: Network, flows: Range, sources: Range) -> Range:
    """Narrow the flows by Kirchhoff's law: an arc carries its node's source and other inflows."""
    most_out = _with_the_others(network, sources.high, on_arcs(flows.negated()))
    most_in = _with_the_others(network, -sources.low, on_arcs(flows))
    count = len(network.source)
    flows = flows.meet(Range(-most_in[:count], most_out[:count]))
    return flows.meet(Range(-most_out[count:], most_in[count:]))


def _with_the_others(network: Network, first: Floats, terms: Floats) -> Floats:
    """For each arc, at least its node's `first` plus the terms of that node's other arcs."""
    tails, is_open = network.tails, terms == np.inf
    finite = np.where(is_open, 0, terms)
    rest = totals_above(first, tails, finite)[tails] - finite
    if is_open.any():
        rest[np.bincount(tails[is_open], minlength=network.size)[tails] > is_open] = np.inf
    return rest


class Part(NamedTuple):
    """Some nodes as a network of their own, with their limits and the edges between them."""

    network: Network
    limits: Limits
    nodes: Indices
    edges: Indices
    is_rim: Mask


def part_of(network: Network, limits: Limits, nodes: Indices) -> Part:
    """The part on the ascending `nodes`. What flows in from outside joins the sources."""
    rows, count = network.arcs[nodes], len(network.source)
    arcs, tails = rows.indices, np.repeat(np.arange(len(nodes)), np.diff(rows.indptr))
    heads = np.searchsorted(nodes, network.heads[arcs])
    is_cut, is_forward = nodes.take(heads, mode="clip") != network.heads[arcs], arcs < count

    cut, rim, leaves = limits.flows.at(arcs[is_cut] % count), tails[is_cut], is_forward[is_cut]
    own = limits.sources.at(nodes)
    sources = Range(
        -totals_above(-own.low, rim, np.where(leaves, cut.high, -cut.low)),
        totals_above(own.high, rim, np.where(leaves, -cut.low, cut.high)),
    )
    inner = is_forward & ~is_cut
    edges = arcs[inner]
    kept = Limits(limits.nodes.at(nodes), limits.steps.at(edges), limits.flows.at(edges), sources)
    is_rim = np.bincount(rim, minlength=len(nodes)) > 0
    within = network.on(edges, len(nodes), tails[inner], heads[inner])
    return Part(within, kept, nodes, edges, is_rim)


def net_outflow(network: Network, flows: Range) -> Range:
    """The sources that these flows allow."""
    none = np.zeros(network.size)
    return Range(
        -totals_above(none, network.tails, on_arcs(flows.negated())),
        totals_above(none, network.tails, on_arcs(flows)),
    )
