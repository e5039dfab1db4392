"""The steps of `Narrower` that depend on the law, for pipes.

The lattice has Newton's method. Multipliers work on linear limits that enclose each pipe's law over
the flows that are still possible, so each pass starts closer than the last.
"""

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask, sums
from graphrecover.errors import ConvergenceError, InputError, Option
from graphrecover.linalg.ledger import Ledger
from graphrecover.proofs.intervals.lattice import BALANCE, OWN, RefutedError, System, factor_of
from graphrecover.proofs.intervals.likeliest import LeastSquares
from graphrecover.proofs.intervals.multipliers import gains, narrow
from graphrecover.proofs.intervals.narrowing import Effort, Narrower, checked, swept
from graphrecover.verify.comparison import is_ceiling, is_contradiction
from graphrecover.verify.multipliers import Rows, enclosed
from graphrecover.verify.network import Limits, Network, Part, Range, net_outflow
from graphrecover.verify.pipes import Pipes, enclosing_rows

# None of these constants bears on soundness.
_PASSES = 2  # over the tiles; each narrows the flows, and with them the law's enclosure
_LEAST_STEP = 1e-6  # of a typical head's width or range: no pipe is linearized at a smaller step
_SETTLED = 1e-4  # the share of the flows that may still move when Gauss–Newton stops
_SETTLED_AT_REST = 0.1  # of the flow at the least step, within which it converges only slowly
_LEAST_PACE = 0.2  # of a full step, for a flow near 0 that swings between its two signs
_FIRST_SHARE = 1e-2  # of the readings' range, at which every pipe is first linearized
_MOST_POLICIES, _MOST_STEPS = 25, 60  # the steps are Newton's, and Gauss–Newton's
_EARLY_STEPS = 12  # after which short cuts stop and margins only grow, lest pipes at rest cycle
_RESOLUTION = 8 * ROUNDING  # of the largest head: the least step that is told from none
_LEAST_HEAD = 1e-100  # stands in for heads that are all 0
_MARGIN = 1e-8  # of a flow, which is far above its power's rounding, and spares a solve
_LEEWAY = 3  # the factor by which a margin may be missed
_LEAST_GAIN = 1e-4  # of a step or a flow; a choice that gains less is not worth its solves
_FIRST_STEP = 1e11  # resolutions, or 0.02% of the largest head: a guess for a pipe not yet solved


class PipeNarrower(Narrower):
    """Proves intervals on one network of pipes."""

    network: Pipes
    cost = 4
    least_effort = Effort.LATTICE  # since nothing else can use the sources
    patch = 200  # nodes; with the flows, that is as many unknowns as a linear tile has

    def first(self, limits: Limits, caps: sp.csr_array | None, ledger: Ledger) -> Range:
        if limits.sources.is_limited.any() and not self.can_factor:
            raise InputError(
                "With " + Option("exponent") + ", limits on the sources need a sparse factor, and "
                "this graph's is too large. Take a part of it, with readings where it is cut."
            )
        ledger.solvers["superlu"] = "the equations of pipes are not symmetric"
        return super().first(limits._replace(sources=Range.open(self.network.size)), caps, ledger)

    def ceiling(self, limits: Limits, policy: Indices) -> tuple[Floats | None, Indices]:
        high, policy = _ceiling(self.network, limits, policy)
        if high is None and np.isinf(limits.nodes.high).any():
            raise ConvergenceError(
                "The heads could not be proved in double precision. Join the two ends of each pipe "
                "whose weight is so large that it loses no head, and leave out those that are shut."
            )
        return high, policy

    def rows(self, part: Part, stated: Limits) -> tuple[Rows, Range]:
        return self._enclosed(part, stated, np.ones(len(part.edges), bool))[:2]

    def tiled(self, stated: Limits, proved: Limits) -> Limits:
        for _ in range(_PASSES):
            proved = checked(self.network, swept(self.network, super().tiled(stated, proved)))
        return proved

    def linearized(self, stated: Limits) -> tuple[Network, Limits]:
        return self._gauss_newton(stated)[:2]

    def state(self, stated: Limits) -> tuple[Floats, Floats] | None:
        return self._gauss_newton(stated)[2]

    def narrow_core(self, part: Part, is_core: Mask, stated: Limits, proved: Limits) -> None:
        # Least squares would take the flows' proved limits for further measurements.
        is_stated = stated.flows.at(part.edges).is_limited | stated.steps.at(part.edges).is_limited
        rows, unknowns, line = self._enclosed(part, stated, is_stated)
        wanted = np.flatnonzero(np.append(is_core, is_core[line.source]))
        each = np.zeros((len(unknowns.low), len(wanted)), order="F")
        each[wanted, np.arange(len(wanted))] = 1
        found = enclosed(rows, unknowns, each, gains(rows, part.limits.nodes, each))
        found = unknowns.meet_at(wanted, found)
        narrow(proved.nodes, part.nodes, found.at(slice(line.size)))
        narrow(proved.flows, part.edges, line.flows(found.at(slice(line.size, None))))

    def _enclosed(self, part: Part, stated: Limits, flows: Mask) -> tuple[Rows, Range, Network]:
        """The rows, their unknowns' intervals, and the chords of the law that they are built on."""
        pipes, limits = part.network, part.limits
        assert isinstance(pipes, Pipes)
        limits = limits._replace(sources=limits.sources.meet(net_outflow(pipes, limits.flows)))
        chords = limits.flows.width / pipes.steps(limits.flows).width
        least = _LEAST_STEP * _typical(limits.nodes.width)
        stiffest = _tangent(pipes, np.zeros(len(chords)), least)[0]
        chords = np.where(chords > 0, np.minimum(chords, stiffest), stiffest)
        line = Network(pipes.size, pipes.source, pipes.target, chords)
        chosen = [
            part.is_rim | stated.nodes.at(part.nodes).is_limited,
            np.zeros(len(chords), bool),
            flows,
            np.ones(pipes.size, bool),
        ]
        return *enclosing_rows(pipes, line, limits, chosen), line

    def _gauss_newton(self, stated: Limits) -> tuple[Network, Limits, tuple[Floats, Floats] | None]:
        """The last linear model, with its limits; and the least-squares state, if it settled."""
        pipes, read = self.network, stated.nodes.at(np.isfinite(stated.nodes.width))
        scale = _typical(np.ptp(np.append(*read), keepdims=True) if len(read.low) else read.low)
        flows, least, is_reached = np.zeros(len(pipes.source)), _FIRST_SHARE, self.reached(stated)
        pace, change = 1.0, np.inf
        for count in range(_MOST_STEPS):
            weights, offsets = _tangent(pipes, flows, least * scale)
            line = Network(pipes.size, pipes.source, pipes.target, weights)
            at_nodes = _outflow(pipes, offsets)
            shifted = stated._replace(
                flows=Range(*(end - offsets for end in stated.flows)),
                sources=Range(*(end - at_nodes for end in stated.sources)),
            )
            squares = LeastSquares(line, self._least_squares.can_factor)
            if (heads := squares.state(shifted, is_reached)) is None:
                break
            steps, least = heads[pipes.source] - heads[pipes.target], _LEAST_STEP
            linear = weights * steps + offsets
            unresolved = _SETTLED_AT_REST * weights * least * scale
            change, last = np.maximum(np.abs(linear - flows) - unresolved, 0).sum(), change
            if change <= _SETTLED * np.abs(linear).sum():
                return line, shifted, (heads, linear)
            pace = min(1.2 * pace, 1) if change < last else max(pace / 2, _LEAST_PACE)
            aim = _nearer(pipes, steps, linear) if count < _EARLY_STEPS else linear
            flows = flows + pace * (aim - flows)
        return line, shifted, None


def _typical(sizes: Floats) -> float:
    return float(np.median(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0


def _signed_power(x: Floats, p: float) -> Floats:
    return np.copysign(np.abs(x) ** p, x)


def _outflow(pipes: Pipes, flows: Floats) -> Floats:
    return sums(pipes.tails, np.append(flows, -flows), pipes.size)


def _tangent(pipes: Pipes, flows: Floats, least_step: float | Floats) -> tuple[Floats, Floats]:
    """Weights k and offsets o, with which k·step + o is near the law at these flows."""
    n, steps = pipes.exponent, _signed_power(flows / pipes.weights, pipes.exponent)
    weights = pipes.weights * np.maximum(np.abs(steps), least_step) ** (1 / n - 1) / n
    return weights, flows - weights * steps


def _nearer(pipes: Pipes, steps: Floats, linear: Floats) -> Floats:
    """The flows at which to linearize next: the `linear` ones, or the law's if those are less.

    From too small a flow Newton's method halves the error's logarithm, and from too large a one
    only the error.
    """
    lawful = pipes.weights * _signed_power(steps, 1 / pipes.exponent)
    return np.where(np.abs(lawful) < np.abs(linear), lawful, linear)


def _ceiling(pipes: Pipes, limits: Limits, hint: Indices) -> tuple[Floats | None, Indices]:
    """A proved upper bound, or None if double precision gives none; and the policy behind it.

    Each policy is solved by Newton's method. The flows are unknowns beside the heads, as in EPANET,
    since a method on the heads alone swings around a pipe with no flow.
    """
    system = System(pipes, limits)
    policy, is_open = system.first_policy(hint)
    if is_open.all():
        return limits.nodes.high, policy
    heads = _Heads(pipes, system, is_open)
    solved: list[tuple[Floats, Indices]] = []
    while len(solved) < _MOST_POLICIES and heads.solve(policy):
        x = np.where(policy == OWN, limits.nodes.high, heads.x)
        solved.append((x, policy))
        policy = heads.improved(policy)
        if np.array_equal(policy, solved[-1][1]) or np.any(x < limits.nodes.low):
            break
        if (trapped := system.trapped(policy)).any():
            if is_contradiction(pipes, limits, np.where(trapped, x, np.inf)):
                is_new = policy != solved[-1][1]
                raise RefutedError(np.r_[np.flatnonzero(trapped & is_new), np.flatnonzero(trapped)])
            break
    return next((one for one in solved[::-1] if is_ceiling(pipes, limits, one[0])), (None, hint))


class _Heads:
    """Heads `x` that overshoot each node's chosen limit by a margin, as the proof needs."""

    def __init__(self, pipes: Pipes, system: System, is_open: Mask) -> None:
        self.pipes, self.system, self.is_open = pipes, system, is_open
        own, self.sources = system.limits.nodes.high, system.limits.sources.high
        self.own = np.where(is_open, 0, own)
        self.x = np.where(np.isfinite(own), own, np.median(own[np.isfinite(own)]))
        self.is_cold = not np.all(np.isfinite(own) | is_open)

    def solve(self, policy: Indices) -> bool:
        """Whether Newton's method met the policy's equations, with about their margins."""
        is_balanced, arcs = policy == BALANCE, policy[policy >= 0]
        flows, margin = self._flows(), np.zeros(len(policy))
        for count in range(_MOST_STEPS):
            least = self._resolution * (_FIRST_STEP if self.is_cold else 1)
            weights, offsets = _tangent(self.pipes, flows, least)
            degree = self._around(weights)
            matrix = self.system.matrix(policy, np.tile(weights, 2) / degree[self.pipes.tails])
            is_early = count < _EARLY_STEPS
            margin = np.maximum(self._margin(flows), 0 if is_early else margin)
            linear = weights * self._steps() + offsets
            lacking = self.sources + margin - _outflow(self.pipes, linear)
            side = np.where(is_balanced, lacking / degree, self.own - self.x)
            side[policy >= 0] = self._resolution - self._overshoot()[arcs]
            try:
                self.x, self.is_cold = self.x + factor_of(matrix)(side), False
            except RuntimeError:  # SuperLU's word for a matrix that rounding has made singular
                return False
            excess = _outflow(self.pipes, self._flows()) - self.sources
            needed = self._margin(self._flows())
            most = _LEEWAY * np.maximum(needed, margin)
            is_met = np.all((excess >= needed / _LEEWAY) & (excess <= most), where=is_balanced)
            if is_met and np.all(self._overshoot()[arcs] >= self._resolution / _LEEWAY):
                return True
            flows = weights * self._steps() + offsets
            flows = _nearer(self.pipes, self._steps(), flows) if is_early else flows
        return False

    def improved(self, policy: Indices) -> Indices:
        """Each node takes the limit that would lower it most, if that is worth a solve."""
        pipes, flows, noise = self.pipes, self._flows(), 4 * self._resolution
        tails, leads_out = pipes.tails, self.is_open[pipes.heads]
        excess = _outflow(pipes, flows) - self.sources - 2 * self._margin(flows)
        excess -= _LEAST_GAIN * self._around(np.abs(flows))
        excess[tails[leads_out]] = 0
        by_source = np.where(excess > 0, excess / self._around(_tangent(pipes, flows, noise)[0]), 0)
        by_own = self.x - self.own - noise
        by_arc = self._overshoot() - noise - _LEAST_GAIN * np.tile(np.abs(self._steps()), 2)
        by_arc[leads_out] = 0

        best = np.maximum(by_source, by_own)
        np.maximum.at(best, tails, by_arc)
        gains, policy = (best > 0) & ~self.is_open, policy.copy()
        taken = np.flatnonzero(gains[tails] & (by_arc == best[tails]))
        policy[tails[taken]] = taken
        policy[gains & (best == by_source)] = BALANCE
        policy[gains & (best == by_own)] = OWN
        return policy

    @property
    def _resolution(self) -> float:
        return _RESOLUTION * max(float(np.abs(self.x).max()), _LEAST_HEAD)

    def _margin(self, flows: Floats) -> Floats:
        """More than rounding can change each node's outflow by. A pipe at rest feels it most."""
        pipes, resolution, p = self.pipes, self._resolution, 1 / self.pipes.exponent
        steps = np.maximum(np.abs(flows / pipes.weights) ** pipes.exponent, resolution)
        change = pipes.weights * (steps**p - (steps - resolution) ** p)
        return self._around(change + _MARGIN * np.abs(flows))

    def _overshoot(self) -> Floats:
        """By how much the step along each arc exceeds its cap."""
        steps = self._steps()
        return np.append(steps, -steps) - self.system.caps

    def _around(self, on_edges: Floats) -> Floats:
        return sums(self.pipes.tails, np.tile(on_edges, 2), self.pipes.size)

    def _steps(self) -> Floats:
        return self.x[self.pipes.source] - self.x[self.pipes.target]

    def _flows(self) -> Floats:
        return self.pipes.weights * _signed_power(self._steps(), 1 / self.pipes.exponent)
