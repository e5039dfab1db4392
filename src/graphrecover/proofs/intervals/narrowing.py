"""The order of the steps that narrow the intervals, from the cheapest to the dearest."""

from enum import IntEnum

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError, NoFactorError
from graphrecover.graph.graph import Graph, components_of, weights_of
from graphrecover.graph.penalty import Laplacian
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import factoring
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.proofs.intervals import lattice, multipliers
from graphrecover.proofs.intervals.edges import edge_intervals
from graphrecover.proofs.intervals.lattice import BALANCE, OWN, RefutedError, groups_of
from graphrecover.proofs.intervals.likeliest import LeastSquares
from graphrecover.proofs.intervals.multipliers import PATCH, Tile, around
from graphrecover.proofs.intervals.sources import source_intervals
from graphrecover.verify.multipliers import NODES, SOURCES, Rows, by_nodes
from graphrecover.verify.network import (
    Limits,
    Network,
    Part,
    Range,
    conserved,
    from_neighbours,
    part_of,
)

# None of these constants bears on soundness.
_MOST_ROUNDS = 20  # of sweeps and the lattice, which go on while intervals become finite
_MOST_SWEEPS = 60
_SETTLED = 0.99  # sweeps stop when every flow keeps this share of its width
_MOST_PROBED, _PROBES = 3, 16  # such nodes in a run, as each takes so many lattices an end
_FURTHEST_PROBE = 8.0  # its sinh, 1,500, multiplies the range of the known values
_PROGRAM_SIZE = 4000  # nodes, up to which a linear program costs less than the tiles
_AROUND_A_SUM, _AROUND_A_TERM = 12_000, 50  # nodes; those further off count by their intervals
_LARGEST_SUM = 200_000  # nodes, whose two programs take minutes
_BRIEF = 3e7  # operations of a factor, of which the lattice or a program can make thirty in seconds
_PLANE = 30  # a plane graph's factor takes well under so many operations an entry, times √N
_LARGEST_HUB = 2000  # edges at a node; SuperLU takes time in the square of that


class Effort(IntEnum):
    """How far to go. Each includes those before it."""

    FIRST = 0  # each kind of limit alone, and one sweep
    LATTICE = 1
    ROUNDS = 2  # of sweeps and the lattice, in turn
    TILES = 3


class Narrower:
    """Proves intervals on one network with linear flows, and keeps what new readings can reuse."""

    cost = 1  # of a run, beside one with linear flows
    least_effort = Effort.FIRST
    patch = PATCH

    def __init__(self, graph: Graph, network: Network, solver: LinearSolver | None) -> None:
        self.graph, self.network, self.solver = graph, network, solver

    @cached_property
    def can_factor(self) -> bool:
        """Whether the network's factors are sparse, as a social graph's are not."""
        return self.is_brief or self._factors(self.graph.laplacian, None)

    @cached_property
    def is_brief(self) -> bool:
        """Whether they are so cheap that many may be made unasked."""
        return not self._has_hub and self._factors(self.graph.laplacian, _BRIEF)

    def can_program(self, rows: Rows, is_asked: bool = False) -> bool:
        """Whether a linear program on these rows takes seconds, or minutes if it `is_asked` for."""
        pattern = sp.block_array([[None, rows.matrix], [rows.matrix.T, None]], format="csr")
        return self._factors(pattern, None if is_asked else _BRIEF)

    def narrowed(
        self, stated: Limits, caps: sp.csr_array | None, effort: Effort, ledger: Ledger
    ) -> Limits:
        """What is proved of every signal within the `stated` limits, or `RefutedError`.

        `caps` has the stated steps as a matrix, if there are any.
        """
        network, has_flows = self.network, stated.flows.is_limited.any()
        limits = checked(network, stated)
        if has_flows:
            limits = limits._replace(steps=limits.steps.meet(network.steps(limits.flows)))
            caps = network.matrix(checked(network, limits).steps.magnitude)
        limits = checked(network, limits._replace(nodes=self.first(limits, caps, ledger)))
        if not (has_flows or stated.sources.is_limited.any()):
            return limits  # the shortest paths are exact
        if effort == Effort.FIRST and caps is None:
            return self._beside_labels(stated, limits)

        policies = [np.where(stated.nodes.is_limited, OWN, BALANCE)] * 2
        if effort >= Effort.LATTICE:
            progress.info("Taking the limits together")
            limits = self._lattice(limits, policies, ledger)
            if effort >= Effort.ROUNDS:
                limits = self._rounds(limits, policies, ledger)
            limits = self._probed(limits, policies, ledger)
        if effort < Effort.ROUNDS:
            return _by_neighbours(network, checked(network, swept(network, limits, 1)))
        if effort >= Effort.TILES:
            progress.info("Narrowing tile by tile")
            limits = checked(network, self.tiled(stated, limits))
            limits = self._rounds(limits, policies, ledger)
            self.refute(stated, limits)
        return limits

    def first(self, limits: Limits, caps: sp.csr_array | None, ledger: Ledger) -> Range:
        """The nodes' intervals from the caps alone, and from the unlabelled nodes' sources."""
        nodes = limits.nodes
        if caps is not None and nodes.is_limited.any():
            nodes = edge_intervals(caps, nodes)
        if limits.sources.is_limited.any():
            nodes = nodes.meet(source_intervals(self.graph, limits, self.solver, ledger))
        return nodes

    def ceiling(self, limits: Limits, policy: Indices) -> tuple[Floats | None, Indices]:
        """The greatest signal under the upper limits, and the policy to start from next time."""
        return lattice.ceiling(self.network, limits, policy)

    def tiled(self, stated: Limits, proved: Limits) -> Limits:
        """Narrow each core in turn."""
        proved = Limits(*(Range(one.low.copy(), one.high.copy()) for one in proved))
        for core, patch in self._tiles:
            patch = patch[np.isfinite(proved.nodes.at(patch).width)]
            if (is_core := np.isin(patch, core)).any():
                self.narrow_core(part_of(self.network, proved, patch), is_core, stated, proved)
        return proved

    def narrow_core(self, part: Part, is_core: Mask, stated: Limits, proved: Limits) -> None:
        multipliers.narrow_core(part, is_core, stated, proved)

    def rows(self, part: Part, stated: Limits) -> tuple[Rows, Range]:
        """Linear limits on a part, and the intervals of their unknowns, its values first."""
        return multipliers.stated_rows(part, stated), part.limits.nodes

    def linearized(self, stated: Limits) -> tuple[Network, Limits]:
        """A linear network with limits of its own, which behave about as these do."""
        return self.network, stated

    def refute(self, stated: Limits, proved: Limits) -> None:
        """Raise for a contradiction that has emptied no interval, if the network is small."""
        closed = np.flatnonzero(np.isfinite(proved.nodes.width))
        if not 0 < len(closed) <= _PROGRAM_SIZE:
            return
        part = part_of(self.network, proved, closed)
        rows, unknowns = self.rows(part, stated)
        if self.can_program(rows) and len(found := multipliers.refuting_rows(rows, unknowns)):
            places, is_edge = rows.place[found], ~np.isin(rows.kind[found], (NODES, SOURCES))
            places[is_edge] = part.network.source[places[is_edge]]
            raise RefutedError(closed[places])

    def span(self, stated: Limits, proved: Limits, sums: sp.csr_array) -> Range:
        """The proved range of each row of `sums` times the signal."""
        found, is_closed = by_nodes(sums, proved.nodes), np.isfinite(proved.nodes.width)
        for row in np.flatnonzero(np.isfinite(found.width)):
            own = sums[[row]]
            if not 0 < own.nnz <= _LARGEST_SUM:
                continue
            ample = min(_AROUND_A_SUM + _AROUND_A_TERM * own.nnz, _LARGEST_SUM)
            for size in ample, own.nnz + PATCH:
                near = around(weights_of(self.graph), own.indices, size)
                part = part_of(self.network, proved, near[is_closed[near]])
                rows, unknowns = self.rows(part, stated)
                if self.can_program(rows, is_asked=True):
                    weights = np.zeros(len(unknowns.low))
                    weights[np.searchsorted(part.nodes, own.indices)] = own.data
                    best = multipliers.span(rows, unknowns, weights)
                    found = found.meet_at(np.array([row]), best)
                    break
        return found

    def likely(self, stated: Limits) -> tuple[Floats, Floats] | None:
        """The values and the flows of the least-squares state, if it can be found."""
        network, is_reached = self.network, self.reached(stated)
        if not is_reached.any():
            return np.full(network.size, np.nan), np.full(len(network.source), np.nan)
        state = self.state(stated)
        if state is not None:
            state[0][~is_reached] = state[1][~is_reached[network.source]] = np.nan
        return state

    def reached(self, stated: Limits) -> Mask:
        """The nodes of the components that have a reading."""
        component = components_of(self.graph)
        return np.isin(component, component[stated.nodes.is_limited])

    def state(self, stated: Limits) -> tuple[Floats, Floats] | None:
        network, values = self.network, self._least_squares.state(stated, self.reached(stated))
        if values is None:
            return None
        return values, network.weights * (values[network.source] - values[network.target])

    @cached_property
    def _tiles(self) -> list[Tile]:
        return multipliers.tiles_of(self.network, self.patch)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        """Pivoting may fill its factor as far as that of L²."""
        links = abs(self.graph.laplacian)
        return LeastSquares(self.network, not self._has_hub and self._factors(links @ links, None))

    @property
    def _has_hub(self) -> bool:
        return bool(np.diff(weights_of(self.graph).indptr).max() > _LARGEST_HUB)

    def _factors(self, matrix: sp.csr_array, worth: float | None) -> bool:
        """Whether a factor takes at most `worth` operations, or as many as a plane graph's."""
        if matrix.shape[0] ** 3 / 3 <= _BRIEF:
            return True
        pattern = abs(matrix) + sp.eye_array(matrix.shape[0], format="csr")
        pattern.sort_indices()
        worth = worth or 10 * _BRIEF + _PLANE * pattern.nnz * pattern.shape[0] ** 0.5
        penalty = Laplacian(self.graph.laplacian, components_of(self.graph))
        try:
            factoring(pattern, penalty, None, worth)
        except NoFactorError:
            return False
        return True

    def _beside_labels(self, stated: Limits, proved: Limits) -> Limits:
        """One sweep, only where the solves may have left something: at labels and open nodes."""
        network, is_left = self.network, stated.nodes.is_limited | np.isinf(proved.nodes.width)
        edges = np.flatnonzero(is_left[network.source] | is_left[network.target])
        stars = network.on(edges, network.size, network.source[edges], network.target[edges])
        left = np.flatnonzero(is_left)
        sources = Range.open(network.size).meet_at(left, proved.sources.at(left))
        limits = Limits(proved.nodes, proved.steps.at(edges), proved.flows.at(edges), sources)
        limits = _by_neighbours(stars, checked(stars, swept(stars, limits, 1)))
        return proved._replace(nodes=limits.nodes)

    def _rounds(self, limits: Limits, policies: list[Indices], ledger: Ledger) -> Limits:
        network = self.network
        for _ in range(_MOST_ROUNDS):
            before = _open_ends(limits.nodes)
            limits = checked(network, swept(network, limits))
            limits = self._lattice(limits, policies, ledger)
            if _open_ends(limits.nodes) == before:
                break
        return checked(network, swept(network, limits, 0))

    def _lattice(self, limits: Limits, policies: list[Indices], ledger: Ledger) -> Limits:
        """Both ends. The `policies` for −f and for f are replaced by those that were found."""
        if not self.can_factor:
            return _by_neighbours(self.network, limits)
        for side in range(2):
            limits = limits.negated()
            high, policies[side] = self.ceiling(limits, policies[side])
            if high is None:
                ledger.notes.append("Rounding kept the limits from being taken fully together.")
            else:
                nodes = Range(limits.nodes.low, np.minimum(limits.nodes.high, high))
                limits = checked(self.network, limits._replace(nodes=nodes))
        return limits

    def _probed(self, limits: Limits, policies: list[Indices], ledger: Ledger) -> Limits:
        """Close the intervals around each node that has no reading and no limit on its source.

        Such a node, as a tank whose gauge is left out, lifts its neighbours as it rises. So a level
        that would lift another node past its reading is out of reach. Two together can cancel.
        """
        network, is_open = self.network, np.isinf(limits.nodes.width)
        loose = np.flatnonzero(is_open & np.isinf(limits.sources.width))
        if not 0 < len(loose) <= _MOST_PROBED or is_open.all() or not self.is_brief:
            return limits
        region = groups_of(network, is_open[network.source] & is_open[network.target])[loose]
        alone = loose[np.bincount(region)[region] == 1]
        if len(alone) == 0:
            return limits
        for policy in policies:
            limits = limits.negated()
            low = limits.nodes.low.copy()
            for node in alone[np.isinf(low[alone])]:
                low[node] = self._floor(limits, node, policy)
            limits = limits._replace(nodes=Range(low, limits.nodes.high))
        return self._lattice(checked(self.network, limits), policies, ledger)

    def _floor(self, limits: Limits, node: int, policy: Indices) -> float:
        """A level under which the node is refuted, found by bisection; or −inf."""
        known = np.concatenate(limits.nodes.at(np.isfinite(limits.nodes.width)))
        centre, unit = np.median(known), np.ptp(known) or 1.0
        floor, tried, stride = -np.inf, -_FURTHEST_PROBE, _FURTHEST_PROBE
        for _ in range(_PROBES):
            level, high = centre + unit * np.sinh(tried), limits.nodes.high.copy()
            high[node] = min(high[node], level)
            if self._is_refuted(limits._replace(nodes=Range(limits.nodes.low, high)), policy):
                floor, tried = level, tried + stride
            elif floor == -np.inf:
                break
            else:
                tried -= stride
            stride /= 2
        return floor

    def _is_refuted(self, limits: Limits, policy: Indices) -> bool:
        try:
            high = self.ceiling(limits, policy)[0]
        except (RefutedError, ConvergenceError) as error:
            return isinstance(error, RefutedError)
        return high is not None and bool(np.any(high < limits.nodes.low))


def swept(network: Network, limits: Limits, most: int = _MOST_SWEEPS) -> Limits:
    """Narrow the steps and the flows by the nodes' values, and by sweeps of Kirchhoff's law."""
    steps = limits.steps.meet(network.differences(limits.nodes))
    flows = limits.flows.meet(network.flows(steps))
    for _ in range(most):
        before, flows = flows.width, conserved(network, flows, limits.sources)
        after = flows.width
        if np.any(after < 0) or not np.any(after < _SETTLED * before):
            break
    return limits._replace(steps=steps.meet(network.steps(flows)), flows=flows)


def checked(network: Network, limits: Limits) -> Limits:
    """The same limits, unless an interval is empty."""
    for one, is_edge in (limits.nodes, False), (limits.flows, True), (limits.steps, True):
        if len(empty := np.flatnonzero(one.low > one.high)):
            empty = empty[np.argsort(one.width[empty], kind="stable")]
            if is_edge:
                raise RefutedError(np.c_[network.source[empty], network.target[empty]].ravel())
            raise RefutedError(empty)
    return limits


def _by_neighbours(network: Network, limits: Limits) -> Limits:
    return checked(network, limits._replace(nodes=from_neighbours(network, limits)))


def _open_ends(nodes: Range) -> int:
    return int(np.isinf(nodes.low).sum() + np.isinf(nodes.high).sum())
