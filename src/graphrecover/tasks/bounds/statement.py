"""`Statement`: all that a call of `bounds` assumes, aligned with the graph."""

from dataclasses import dataclass, replace
from math import comb
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import Graph, require_physical_weights, weights_of
from graphrecover.inputs.limits import (
    Meters,
    Ratings,
    edge_ratings,
    flow_limits,
    is_number,
    noise_caps,
    positive_ratings,
    source_limits,
)
from graphrecover.inputs.measurements import Measurements
from graphrecover.linalg.ledger import Ledger
from graphrecover.proofs.intervals import faults
from graphrecover.proofs.intervals.lattice import RefutedError
from graphrecover.proofs.intervals.multipliers import walk_of
from graphrecover.proofs.intervals.narrowing import Effort, Narrower, swept
from graphrecover.verify.network import Limits, Network, Range

# The nodes and edges, summed over all runs, that each effort gets through in a few seconds.
_AFFORDED = dict(zip(Effort, (1_000_000, 250_000, 250_000, 60_000), strict=True))
_RUN_COST = 500  # what a run costs on the smallest network, in the same unit


class Run(NamedTuple):
    """The limits that are left without some sensors, and what they prove."""

    stated: Limits
    proved: Limits


def tightening(tighten: object) -> bool | None:
    """The user's choice, which is None for ``"auto"``."""
    if isinstance(tighten, bool | np.bool_):
        return bool(tighten)
    if not (isinstance(tighten, str) and tighten == "auto"):
        raise InputError(Option("tighten") + f" must be True, False or 'auto', not {tighten!r}.")
    return None


def network_of(graph: Graph) -> Network:
    """Its edges are in the order of the adjacency's upper triangle."""
    adjacency = weights_of(graph)
    source, upper = _upper(adjacency)
    target = adjacency.indices[upper].astype(np.intp)
    return Network(graph.n_nodes, source[upper], target, adjacency.data[upper])


def _upper(matrix: sp.csr_array) -> tuple[Indices, Indices]:
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return row, np.flatnonzero(row < matrix.indices)


@dataclass(frozen=True)
class Statement:
    """The readings and the limits. A sensor is a row of the labels, or after those, of the meters.

    Attributes:
        caps: Those of `edge_max`, on the adjacency's pattern.
        tighten: None leaves it to the size of the network.
    """

    narrower: Narrower
    table: Measurements
    caps: sp.csr_array | None
    faults: int
    tighten: bool | None
    sources: Range | None = None
    meters: Meters | None = None

    def with_limits(self, sources: Any, flows: Any) -> Self:
        """With these arguments in place of the old ones, unless they are None.

        A plain number is for the nodes that have no reading now, whatever is read later.
        """
        new, matcher = self, self.table.matcher
        if sources is not None or flows is not None:
            require_physical_weights(self.graph)
        if sources is not None:
            is_read = self.readings().is_limited
            ends = zip(source_limits(matcher, sources), (-np.inf, np.inf), strict=True)
            limits = (end if end.ndim else np.where(is_read, none, end) for end, none in ends)
            new = replace(new, sources=Range(*limits))
        return new if flows is None else replace(new, meters=flow_limits(matcher, flows))

    @property
    def graph(self) -> Graph:
        return self.table.graph

    @property
    def network(self) -> Network:
        return self.narrower.network

    @cached_property
    def noise(self) -> Floats:
        return noise_caps(self.table)

    @cached_property
    def effort(self) -> Effort:
        least = max(self._least_effort, self.narrower.least_effort)
        if self.tighten is not None:
            return Effort.TILES if self.tighten else least
        runs = comb(self._groups, min(self.faults, self._groups))
        affordable = (one for one, most in _AFFORDED.items() if runs * self._size <= most)
        effort = max([least, *affordable])
        return effort if effort == least or self.narrower.is_brief else least

    def readings(self, omitted: Mask | None = None) -> Range:
        """What all the labels of each node allow. Where low exceeds high, they contradict."""
        table, is_used = self.table, np.isfinite(self.noise)
        if omitted is not None:
            is_used &= ~omitted[: len(is_used)]
        each = Range.around(table.values[is_used, 0], self.noise[is_used])
        return Range.open(self.network.size).meet_at(table.positions[is_used], each)

    def limits(self, omitted: Mask | None = None) -> Limits:
        """Those that were stated, but for any `omitted` sensors'."""
        steps = flows = Range.open(len(self.network.source))
        if self.caps is not None:
            caps = self.caps.data[_upper(self.caps)[1]]
            steps = Range(-caps, caps)
        if (meters := self.meters) is not None:
            used = slice(None) if omitted is None else ~omitted[len(self.noise) :]
            flows = flows.meet_at(meters.edges[used], Range(meters.low, meters.high).at(used))
        sources = self.sources or Range.open(self.network.size)
        return Limits(self.readings(omitted), steps, flows, sources)

    def ratings(self, given: Any) -> Ratings:
        """Those `given`; or for None, each edge's least meter that is the same both ways."""
        network, meters = self.network, self.meters
        rating = np.full(len(network.source), np.inf)
        if is_number(given):
            rating[:] = positive_ratings(np.array([given], float))
        elif given is not None:
            return edge_ratings(self.table.matcher, given)
        elif meters is not None:
            is_rating = (meters.low == -meters.high) & (meters.high > 0)
            np.minimum.at(rating, meters.edges[is_rating], meters.high[is_rating])
        edges = np.flatnonzero(np.isfinite(rating))
        return Ratings(edges, rating[edges], edges, network.source[edges], network.target[edges])

    def run(self, ledger: Ledger, omitted: Mask | None = None) -> Run:
        """Prove what follows without the `omitted` sensors, or raise `RefutedError`."""
        stated = self.limits(omitted)
        return Run(stated, self.narrower.narrowed(stated, self.caps, self.effort, ledger))

    def with_flows(self, run: Run) -> Limits:
        """What `run` proves. The least effort leaves its sweep until the flows are wanted."""
        return swept(self.network, run.proved, int(self.effort == Effort.FIRST))

    def runs(self, ledger: Ledger) -> list[Run]:
        """Those that stand. If at most `faults` sensors are wrong, one of them holds the truth."""
        if not self.faults:
            return [self.run(ledger)]
        standing, refusals = [], []
        for omitted in faults.omissions(self._order, self._sensors, self._groups, self.faults):
            try:
                standing.append(self.run(ledger, omitted))
            except RefutedError as refusal:
                refusals.append(refusal.nodes)
        if not standing:
            raise RefutedError(refusals[0])
        return standing

    @cached_property
    def suspects(self) -> Mask:
        def stands(omitted: Mask) -> bool:
            try:
                self.run(Ledger(), omitted)
            except RefutedError:
                return False
            return True

        if not self.faults:
            return np.zeros(self._sensors, bool)
        return faults.suspects(self._order, self.faults, stands)

    @property
    def _sensors(self) -> int:
        return len(self.noise) + (0 if self.meters is None else len(self.meters.edges))

    @property
    def _size(self) -> int:
        return self.narrower.cost * (self.network.size + len(self.network.source) + _RUN_COST)

    @property
    def _groups(self) -> int:
        if not self.faults:
            return 0
        afforded = _AFFORDED[self._least_effort if self.tighten is False else Effort.TILES]
        return faults.group_count(self._sensors, self.faults, afforded / self._size)

    @property
    def _least_effort(self) -> Effort:
        """Only the lattice can use meters."""
        return Effort.FIRST if self.meters is None else Effort.LATTICE

    @cached_property
    def _order(self) -> Indices:
        """The labels and then the meters, each in an order that keeps near ones together.

        Labels with an open source come first, to be left out singly: two would hide each other.
        """
        place, read = np.argsort(walk_of(self.network)), self.table.positions
        order = np.lexsort((place[read], np.isfinite(self.limits().sources.at(read).width)))
        if self.meters is None:
            return order
        meters = np.argsort(place[self.network.source[self.meters.edges]], kind="stable")
        return np.append(order, len(order) + meters)
