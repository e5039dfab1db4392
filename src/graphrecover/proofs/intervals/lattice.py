"""The greatest signal under all the upper limits at once, by policy iteration (Howard, 1960).

Each of fᵢ ≤ b, (Lf)ᵢ ≤ s and fᵢ − fⱼ ≤ c has one positive coefficient, so one signal is the
greatest at every node (Cottle and Veinott, 1972). A policy says which limit holds each node down.
Solving for it, and then letting each node take its tightest limit, ends in a few rounds.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import ROUNDING, Floats, Indices, Mask
from graphrecover.verify.comparison import is_ceiling, is_contradiction
from graphrecover.verify.network import Limits, Network, on_arcs

OWN, BALANCE = -1, -2  # a node's own ceiling, and its source's; any other choice is an arc

# None of these constants bears on soundness: every policy gives a true ceiling.
_MOST_SOLVES = 50  # power grids take up to 13
_SWEEPS = 8  # between solves; each carries a better choice one edge further, for far less
_LEAST_GAIN = 1e-11  # of the values' size; a choice that gains less may be chasing rounding
_MARGINS = ROUNDING * np.array([1e1, 1e3, 1e6])  # of the values' size, tried in turn
_LEAK = 1e-9  # makes a policy that reaches no label solvable, and leaves x seven digits


class RefutedError(Exception):
    """It is proved that no signal fits. The `nodes` are where that showed, the plainest first."""

    def __init__(self, nodes: Indices) -> None:
        super().__init__(nodes)
        self.nodes = nodes


def ceiling(network: Network, limits: Limits, hint: Indices) -> tuple[Floats | None, Indices]:
    """A proved upper bound, or None if double precision gives none; and the policy behind it.

    `hint` is a policy to start from.
    """
    system = System(network, limits)
    policy, is_open = system.first_policy(hint)
    try:
        for solves in range(1, _MOST_SOLVES + 1):
            matrix, side = system.equations(policy)
            solve = factor_of(matrix)
            x = np.where(is_open, np.inf, solve(side))
            better, lower = system.improved(policy, x)
            is_crossed = np.any(x + _LEAST_GAIN * np.abs(x) < limits.nodes.low)
            if is_crossed or solves == _MOST_SOLVES or np.array_equal(better, policy):
                break
            if (trapped := system.trapped(better)).any():
                system.refute(better, lower, np.flatnonzero(trapped))
                break
            policy = better
    except RuntimeError:  # SuperLU's word for a matrix that rounding has made singular
        return None, hint

    # The proof needs strict inequalities, so each limit is overshot by more than its rounding.
    x[is_open] = 0
    size = abs(matrix) @ np.abs(x) * np.diff(matrix.indptr) + np.finfo(float).tiny / ROUNDING**2
    for margin in _MARGINS:
        x += solve(side + margin * size - matrix @ x)
        claim = np.where(policy == OWN, limits.nodes.high, x)
        if is_ceiling(network, limits, claim):
            return claim, policy
    return None, policy


def factor_of(matrix: sp.csr_array) -> Callable[[Floats], Floats]:
    """An M-matrix needs no pivoting, and a network's factor is too sparse to gain from panels."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    factor = splu(matrix.T, "MMD_AT_PLUS_A", 0, relax=1, panel_size=1, options=options)
    return lambda side: factor.solve(side, "T")


def reaching(goals: Mask, tails: Indices, heads: Indices) -> Indices:
    """Each node's next on a way along these arcs to a goal: negative if it has none."""
    from scipy.sparse.csgraph import breadth_first_order

    size, roots = len(goals), np.flatnonzero(goals)
    ends = np.append(heads, np.full(len(roots), size)), np.append(tails, roots)
    backwards = sp.csr_array((np.ones(len(ends[0])), ends), (size + 1, size + 1))
    following: Indices = breadth_first_order(backwards, size)[1][:-1]
    return following


def groups_of(network: Network, is_joining: Mask) -> Indices:
    """Each node's component, along these edges alone."""
    from scipy.sparse.csgraph import connected_components

    ends = network.source[is_joining], network.target[is_joining]
    joins = sp.csr_array((np.ones(len(ends[0])), ends), (network.size,) * 2)
    groups: Indices = connected_components(joins, directed=False)[1]
    return groups


class System:
    """The upper limits, each solved for the node that it holds down."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self.network, self.limits, self.caps = network, limits, on_arcs(limits.steps)
        self.tails, self.heads = network.tails, network.heads
        weights = np.tile(network.weights, 2)
        degree = np.bincount(self.tails, weights, network.size)
        self.shares = weights / degree[self.tails]
        self.mean = sp.csr_array((self.shares, (self.tails, self.heads)), (network.size,) * 2)
        self.lift = np.where(degree > 0, limits.sources.high / degree, np.inf)

    def first_policy(self, hint: Indices) -> tuple[Indices, Mask]:
        """One under which every node that can be held down is, and the nodes that cannot.

        A source holds its node only if all the neighbours are held. So the nodes with no way to a
        ceiling are struck out, with the ways that lean on them, until none is left.
        """
        tails, heads = self.tails, self.heads
        has_own, is_capped = np.isfinite(self.limits.nodes.high), np.isfinite(self.caps)
        can_balance, is_open = np.isfinite(self.lift), np.zeros(len(hint), bool)
        only_balances = ~has_own & (np.bincount(tails[is_capped], minlength=len(hint)) == 0)
        policy = np.full(len(hint), OWN)
        while not has_own.all():
            is_usable = ~has_own[tails] & ~is_open[tails] & (is_capped | can_balance[tails])
            following = reaching(has_own, tails[is_usable], heads[is_usable])
            if np.array_equal(is_open, following < 0):
                taken = np.flatnonzero(is_usable & (following[tails] == heads))
                policy[tails[taken]] = np.where(can_balance[tails[taken]], BALANCE, taken)
                break
            leans = only_balances[tails]
            is_open = reaching(following < 0, tails[leans], heads[leans]) >= 0
            can_balance[tails[is_open[heads]]] = False
        policy = np.where(has_own & (can_balance | (hint != BALANCE)), hint, policy)
        policy[has_own & self.trapped(policy, has_own)] = OWN
        return policy, is_open

    def trapped(self, policy: Indices, goals: Mask | bool = True) -> Mask:
        """The nodes that the policy never leads to a ceiling of their own."""
        arcs = self._arcs(policy)
        return reaching((policy == OWN) & goals, self.tails[arcs], self.heads[arcs]) < 0

    def equations(self, policy: Indices) -> tuple[sp.csr_array, Floats]:
        """The chosen limits as equalities. A node that nothing holds gets 0."""
        side = np.where(policy == OWN, self.limits.nodes.high, self.lift)
        side[policy >= 0] = self.caps[policy[policy >= 0]]
        return self.matrix(policy, self.shares), np.where(side < np.inf, side, 0)

    def matrix(self, policy: Indices, shares: Floats) -> sp.csr_array:
        """That of the `equations`, for each arc's share of the weights at its node."""
        arcs, size = self._arcs(policy), len(policy)
        tails, every = self.tails[arcs], np.arange(size)
        entries = np.append(np.ones(size), np.where(policy[tails] < 0, -shares[arcs], -1))
        places = np.append(every, tails), np.append(every, self.heads[arcs])
        return sp.csr_array((entries, places), (size, size))

    def improved(self, policy: Indices, x: Floats) -> tuple[Indices, Floats]:
        """Let each node take its tightest limit, a few times over."""
        policy, own = policy.copy(), self.limits.nodes.high
        arcs = np.flatnonzero(np.isfinite(self.caps))
        tails, heads, caps = self.tails[arcs], self.heads[arcs], self.caps[arcs]
        size = np.where(np.isfinite(x), np.abs(x), 0)
        least_gain = _LEAST_GAIN * (size + self.mean @ size)
        for _ in range(_SWEEPS):
            balanced, stepped = self.lift + self.mean @ x, x[heads] + caps
            best = np.minimum(own, balanced)
            np.minimum.at(best, tails, stepped)
            gains = best < x - least_gain
            if not gains.any():
                break
            taken = np.flatnonzero(gains[tails] & (stepped == best[tails]))
            policy[tails[taken]] = arcs[taken]
            policy[gains & (best == balanced)] = BALANCE
            policy[gains & (best == own)] = OWN
            x = np.where(gains, best, x)
        return policy, x

    def refute(self, policy: Indices, x: Floats, trap: Indices) -> None:
        """Raise if the nodes of `trap`, which only hold each other down, would sink for ever."""
        matrix, side = self.equations(policy)
        matrix, claim = matrix[trap][:, trap], np.full(len(x), np.inf)
        leaking = matrix + _LEAK * sp.eye_array(len(trap), format="csr")
        claim[trap] = x[trap] + factor_of(leaking)(side[trap] - matrix @ x[trap])
        if is_contradiction(self.network, self.limits, claim):
            raise RefutedError(trap[np.argsort(claim[trap] - x[trap], kind="stable")])

    def _arcs(self, policy: Indices) -> Indices:
        """Those along which the policy has a node look."""
        return np.append(np.flatnonzero(policy[self.tails] == BALANCE), policy[policy >= 0])
