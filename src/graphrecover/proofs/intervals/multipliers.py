"""Multipliers, which join limits of both signs. They are only proposed here, and then proved.

Least squares on small tiles gives them for every node and edge. A linear program gives the best
ones, for one sum or for a contradiction.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.verify.multipliers import Rows, enclosed, rows_of
from graphrecover.verify.network import Limits, Network, Part, Range, net_outflow

# None of these constants bears on soundness.
PATCH = 500  # nodes; a larger one gains little, and its factor's cost is cubic
_REACH = 5  # a patch is so many times its core
_USUAL_DEGREE, _MOST_BULK = 8, 25  # a node with more edges counts as several nodes
_REWEIGHTINGS = 2  # the first narrows the intervals by about 7%, and the second by 2%
_PILOTS = 6  # one sum in so many serves to find the weights
_LEAST_SHARE = 1e-3  # of the greatest; a row that the pilots do not use may serve another sum
_STIFFEST = 1e-5  # of a typical node's width: the normal equations square the rows' range
_RIDGE = 1e-14  # of the diagonal, so that rounding leaves it positive definite

_TYPICAL = 0.9  # the quantile that sets the unit: most sources may be 0 but for a rounding
_MOST_STEPS = 100  # of the interior-point method, which takes about 40
_ACCURACY = 1e-7  # of a typical width; what is left only widens a bound
_NOISE = 10 * _ACCURACY  # a smaller widening is the solver's own error


class Tile(NamedTuple):
    core: Indices
    patch: Indices  # ascending, with the core


def tiles_of(network: Network, patch: int) -> list[Tile]:
    """Pieces of a spanning forest, each with the nodes that are fewest steps away.

    The rim of such a patch is held at its present intervals. One dense factor then gives
    multipliers for all of the core's nodes and edges, so the cost is linear.
    """
    adjacency = network.matrix(network.weights)
    bulk = _bulk(adjacency, np.arange(network.size))
    if bulk.sum() <= patch:
        return [Tile(np.arange(network.size), np.arange(network.size))]
    order = walk_of(network)
    cores = np.split(order, 1 + np.flatnonzero(np.diff(bulk[order].cumsum() // (patch // _REACH))))
    return [Tile(core, around(adjacency, core, patch)) for core in cores]


def _bulk(adjacency: sp.csr_array, nodes: Indices) -> Floats:
    degrees: Indices = adjacency.indptr[nodes + 1] - adjacency.indptr[nodes]
    return np.clip(degrees / _USUAL_DEGREE, 1, _MOST_BULK)


def walk_of(network: Network) -> Indices:
    """The nodes depth first through a breadth-first forest, so that any stretch lies close."""
    from scipy.sparse.csgraph import breadth_first_tree, connected_components, depth_first_order

    size, component = network.size, connected_components(network.matrix(network.weights))[1]
    roots = np.unique(component, return_index=True)[1]
    ends = np.append(network.tails, np.full(len(roots), size)), np.append(network.heads, roots)
    rooted = sp.csr_array((np.ones(len(ends[0])), ends), (size + 1, size + 1))
    order: Indices = depth_first_order(breadth_first_tree(rooted, size), size)[0][1:]
    return order


def around(adjacency: sp.csr_array, nodes: Indices, most: int) -> Indices:
    """The `nodes` and those nearest to them, up to a bulk of `most` in all, ascending."""
    found = front = np.unique(nodes)
    room = most - _bulk(adjacency, front).sum()
    while len(front) and room > 0:
        near = np.setdiff1d(adjacency[front].indices, found)
        bulk = _bulk(adjacency, near)
        front, room = near[bulk.cumsum() <= room], room - bulk.sum()
        found = np.union1d(found, front)
    return found


def narrow_core(part: Part, is_core: Mask, stated: Limits, proved: Limits) -> None:
    """Narrow what is `proved` of the nodes and the steps of one core, in place."""
    own, edges = np.flatnonzero(is_core), np.flatnonzero(is_core[part.network.source])
    sums = np.zeros((len(part.nodes), len(own) + len(edges)), order="F")
    columns = np.arange(sums.shape[1])
    sums[np.append(own, part.network.source[edges]), columns] = 1
    sums[part.network.target[edges], columns[len(own) :]] = -1

    rows = stated_rows(part, stated)
    found = enclosed(rows, part.limits.nodes, sums, gains(rows, part.limits.nodes, sums))
    narrow(proved.nodes, part.nodes[own], found.at(slice(len(own))))
    narrow(proved.steps, part.edges[edges], found.at(slice(len(own), None)))
    narrow(proved.flows, part.edges, part.network.flows(proved.steps.at(part.edges)))


def stated_rows(part: Part, stated: Limits) -> Rows:
    """A row for each node of the rim and each limit that was stated, between its proved ends."""
    limits = part.limits
    sources = limits.sources.meet(net_outflow(part.network, limits.flows))
    chosen = [
        part.is_rim | stated.nodes.at(part.nodes).is_limited,
        np.zeros(len(part.edges), bool),
        stated.steps.at(part.edges).is_limited | stated.flows.at(part.edges).is_limited,
        limits.sources.is_limited,
    ]
    return rows_of(part.network, limits._replace(sources=sources), chosen)


def gains(rows: Rows, nodes: Range, sums: Floats) -> Floats:
    """Multipliers for the `sums`, from least squares with weights that they all share.

    The best would make Σ|λ|·width least, and least squares does that for Σ(λ·width)². So each row
    is weighed again, by its share in the former.
    """
    unit = np.median(nodes.width) or nodes.width.max()
    widths = np.maximum(rows.ends.width / unit, _STIFFEST * rows.scale)
    variances = widths**2
    for _ in range(_REWEIGHTINGS):
        terms = np.abs(_least_squares(rows, variances, sums[:, ::_PILOTS])) * widths[:, None]
        shares = np.linalg.norm(terms / terms.sum(axis=0), axis=1)
        variances = widths**2 / (shares / shares.max() + _LEAST_SHARE)
    return _least_squares(rows, variances, sums)


def _least_squares(rows: Rows, variances: Floats, sums: Floats) -> Floats:
    from scipy.linalg.lapack import dpotrf, dpotrs

    weighted = rows.matrix.copy()
    weighted.data /= np.repeat(variances, np.diff(weighted.indptr))
    normal = (rows.matrix.T @ weighted).toarray(order="F")
    normal[np.diag_indices_from(normal)] *= 1 + _RIDGE
    factor = dpotrf(normal, lower=True, overwrite_a=True, clean=False)[0]
    found: Floats = weighted @ dpotrs(factor, sums, lower=True)[0]
    return found


def narrow(whole: Range, index: Indices, found: Range) -> None:
    whole.low[index], whole.high[index] = whole.at(index).meet(found)


class Slack(NamedTuple):
    """How far some rows must be widened for a signal to fit, and those that ask for it most."""

    amount: float
    rows: Indices


def span(rows: Rows, nodes: Range, weights: Floats) -> Range:
    """The proved range of one weighted sum, which is exact but for the solver's tolerance."""
    program, largest = _Program(rows, nodes.middle), np.abs(weights).max()
    both = [sign * largest * program.greatest(sign * weights / largest) for sign in (-1, 1)]
    found = enclosed(rows, nodes, np.column_stack([weights, weights]), np.column_stack(both))
    return found.at([0]).meet(found.at([1]))


def refuting_rows(rows: Rows, nodes: Range) -> Indices:
    """Those whose multipliers prove that no signal fits (Farkas's lemma), or none."""
    multipliers = _Program(rows, nodes.middle).widening(rows.scale)[1]
    zero = enclosed(rows, nodes, np.zeros((len(nodes.low), 1)), multipliers[:, None])
    is_refuted = zero.low[0] > 0 or zero.high[0] < 0
    return _weightiest(multipliers * rows.scale) if is_refuted else np.zeros(0, np.intp)


def slack(rows: Rows, *kinds: int) -> Slack | None:
    """About the least widening of these kinds of limit that lets a signal fit, if any does."""
    is_widened = np.isin(rows.kind, kinds)
    if not is_widened.any():
        return None
    level = rows.ends.middle[rows.kind == 0]
    centre = np.full(rows.matrix.shape[1], np.median(level) if len(level) else 0.0)
    amount, multipliers = _Program(rows, centre).widening(is_widened.astype(float))
    return Slack(amount, _weightiest(multipliers * is_widened)) if amount > 0 else None


def _weightiest(multipliers: Floats) -> Indices:
    """The rows with at least a third of the greatest multiplier, the greatest first."""
    size = np.round(np.abs(multipliers) / np.abs(multipliers).max(), 3)  # so that ties keep order
    return np.argsort(-size, kind="stable")[: np.count_nonzero(3 * size >= 1)]


class _Program:
    """The rows as Gx ≤ h, with entries up to 1, for x = (f − centre) / a typical distance."""

    def __init__(self, rows: Rows, centre: Floats) -> None:
        self.scale, at_centre = rows.scale, rows.matrix @ centre
        ends = np.concatenate([rows.ends.high - at_centre, at_centre - rows.ends.low])
        self.kept = np.flatnonzero(np.isfinite(ends))
        matrix = sp.diags_array(1 / self.scale) @ rows.matrix
        self.matrix = sp.vstack([matrix, -matrix], format="csr")[self.kept]
        ends = (ends / np.tile(self.scale, 2))[self.kept]
        self.unit = float(np.quantile(np.abs(ends[ends != 0]), _TYPICAL)) if ends.any() else 1.0
        self.ends = ends / self.unit

    def greatest(self, weights: Floats) -> Floats:
        """The multipliers that bound a weighted sum from above."""
        return self._solved(-weights, self.matrix)[1]

    def widening(self, shares: Floats) -> tuple[float, Floats]:
        """The least t ≥ 0 at which the rows, each widened by t·share, hold; NaN if none does."""
        column = np.tile(shares / self.scale, 2)[self.kept]
        typical = np.median(column[column > 0])
        matrix = sp.block_array([[self.matrix, -column[:, None] / typical], [None, [[-1.0]]]])
        x, multipliers = self._solved(np.append(np.zeros(self.matrix.shape[1]), 1), matrix)
        return float(x[-1] * self.unit / typical * (x[-1] > _NOISE)), multipliers

    def _solved(self, cost: Floats, matrix: sp.sparray) -> tuple[Floats, Floats]:
        """The x of least cost, or NaN; and a multiplier for each of the original rows."""
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter, settings.max_threads = False, _MOST_STEPS, 1
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _ACCURACY
        settings.direct_solve_method, settings.iterative_refinement_max_iter = "qdldl", 1
        height, width = matrix.shape
        ends = np.append(self.ends, np.zeros(height - len(self.ends)))
        cones = [clarabel.NonnegativeConeT(height)]
        found = clarabel.DefaultSolver(
            sp.csc_array((width, width)), cost, sp.csc_array(matrix), ends, cones, settings
        ).solve()
        both = np.zeros((2, len(self.scale)))
        both.ravel()[self.kept] = found.z[: len(self.kept)]
        x = np.array(found.x) if str(found.status).endswith("Solved") else np.full(width, np.nan)
        return x, (both[0] - both[1]) / self.scale
