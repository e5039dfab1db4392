"""Exact nearest neighbours, by a k-d tree where that prunes and by matrix products elsewhere."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import InputError
from graphrecover.native.blas import one_blas_thread
from graphrecover.native.blocks import in_blocks

Rows: TypeAlias = Any  # a two-dimensional float64 array, or a canonical CSR array
_Scores = NDArray[np.floating[Any]]

_TREE_DIMENSIONS = 8  # up to which a k-d tree always prunes well
# In more, it still does if the points lie near a thin surface. That shows in how few of them are
# within twice a point's k-th distance. The tree visits about ten times as many, each at about
# twenty times the cost of an entry of a product.
_TREE_SHARE = 1 / 200
_TRIAL_POINTS = 32  # from which that share is judged
_TREE_QUERIES = 1000  # between looks for Ctrl-C: a fraction of a second
_BLOCK_ENTRIES = 4_000_000  # scores at a time, which stay near the cache
_BYTES_PER_SCORE = 24  # at most: one in each precision, a partitioned copy and some flags
_FEWEST_QUERIES = 64  # in a block: a thinner product waits on memory
_LONGEST_SHORTLIST = 8  # times k, on average, before single precision is given up
_TIE = 1e-10  # squared distances that agree to this relative error count as equal


class Neighbours:
    """An exact search among points from `checked_points`. It can be pickled.

    Distances are Euclidean: between unit vectors for ``"cosine"``, and along chords of the unit
    sphere for ``"haversine"``. Those are in the same order as the angles.
    """

    def __init__(self, points: Rows, metric: str) -> None:
        self._metric, self._columns = metric, points.shape[1]
        self._points = _embedded(points, metric)
        self._order, self._copy_number = _copies(self._points)
        self._searches: dict[int, tuple[Indices, Search]] = {}

    def pairs(self, k: int) -> tuple[Indices, Indices]:
        """Each point paired with its `k` nearest other points, or with all if there are fewer."""
        order = self._order
        k = min(k, len(order) - 1)
        found = self._search(self._points[order], k + 1)[1]
        # Among copies a point need not come first in its own list, nor be in it at all.
        dropped = found == order[:, None]
        dropped[~dropped.any(axis=1), -1] = True
        return np.repeat(order, k), found[~dropped]

    def distances(self, source: Indices, target: Indices) -> Floats:
        """From each `source` point to its `target`."""
        return np.sqrt(_squared_distances(self._points, source, self._points, target))

    def query(self, points: Rows, k: int) -> tuple[Floats, Indices]:
        """For each new point, the distances to the `k` nearest, nearest first, and their rows."""
        if points.shape[1] != self._columns:
            raise InputError(
                f"The new points have {points.shape[1]:,} coordinates, and the first had "
                f"{self._columns:,}. Give the same columns."
            )
        queries = _embedded(points, self._metric)
        if sp.issparse(self._points):
            queries = sp.csr_array(queries)
        elif sp.issparse(queries):
            queries = sp.csr_array(queries).toarray()
        return self._search(queries, min(k, len(self._order)))

    def _search(self, queries: Rows, k: int) -> tuple[Floats, Indices]:
        if k not in self._searches:
            # No search can tell copies of one point apart, and none needs more than k of them.
            kept = self._order[self._copy_number < k]
            if not _suits_a_tree(self._points[kept], k):
                kept = np.sort(kept)  # so that ties go to the earlier row
            self._searches[k] = kept, Search(self._points[kept])
        kept, search = self._searches[k]
        distances, found = search.nearest(queries, k)
        return distances, kept[found]


def _embedded(points: Rows, metric: str) -> Rows:
    """Points whose Euclidean distances are in the order of the metric's."""
    if sp.issparse(points) and points.shape[1] <= _TREE_DIMENSIONS:
        points = sp.csr_array(points).toarray()
    if metric == "haversine":
        latitude, longitude = np.radians(points).T
        ring = np.cos(latitude)
        return np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    if metric == "cosine":
        largest = abs(points).max(axis=1)  # dividing by this first keeps the squares in range
        points = _divided(points, largest.toarray().ravel() if sp.issparse(largest) else largest)
        return _divided(points, np.sqrt(_squared_norms(points)))
    return points


def _divided(rows: Rows, divisors: Floats) -> Rows:
    if isinstance(rows, np.ndarray):
        return rows / divisors[:, None]
    data = rows.data / np.repeat(divisors, np.diff(rows.indptr))
    return sp.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def _copies(points: Rows) -> tuple[Indices, Indices]:
    """An order that brings equal rows together, and how many copies come before each in it."""
    if points.shape[1] <= _TREE_DIMENSIONS:
        order = np.lexsort(points.T)
    else:
        mixture = np.random.default_rng(0).standard_normal(points.shape[1])
        # Unlike BLAS, these sum every row in the same way.
        keys = points @ mixture if sp.issparse(points) else np.einsum("ij,j->i", points, mixture)
        order = np.argsort(keys, kind="stable")
    ordered = points[order]
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).sum(axis=1) > 0]
    return order, np.arange(len(order)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]


class Search:
    """Finds the nearest of `points`, by Euclidean distance. It can be pickled."""

    def __init__(self, points: Rows) -> None:
        self.points, self.size = points, int(points.shape[0])
        self._suits_tree: dict[int, bool] = {}

    def nearest(self, queries: Rows, k: int) -> tuple[Floats, Indices]:
        """For each query, the distances to the `k` nearest points, ascending, and their rows.

        If there are fewer points than that, all are given.
        """
        k, count = min(k, self.size), queries.shape[0]
        distances, rows = np.empty((count, k)), np.empty((count, k), dtype=np.intp)
        if count == 0:
            return distances, rows
        if k not in self._suits_tree:
            self._suits_tree[k] = _suits_a_tree(self.points, k)

        def search(find: Callable[[Rows], tuple[Floats, Indices]], block: slice) -> None:
            distances[block], rows[block] = find(queries[block])

        if self._suits_tree[k]:
            by_tree = partial(self._tree.query, k=range(1, k + 1))
            in_blocks(partial(search, by_tree), count, _TREE_QUERIES)
        else:
            step = max(_FEWEST_QUERIES, _BLOCK_ENTRIES // self.size)
            by_product = partial(search, _Product(self.points, queries, k).nearest)
            with one_blas_thread():
                in_blocks(by_product, count, step, _BYTES_PER_SCORE * step * self.size)
        return distances, rows

    def others(self, among: slice | Indices, k: int) -> tuple[Floats, Indices]:
        """The same for some of the points themselves, without the first: itself, or a copy."""
        distances, rows = self.nearest(self.points[among], k + 1)
        return distances[:, 1:], rows[:, 1:]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)


def _suits_a_tree(points: Rows, k: int) -> bool:
    """Whether a k-d tree finds the `k` nearest sooner than matrix products do."""
    from scipy.spatial.distance import cdist

    if sp.issparse(points):
        return False
    if points.shape[1] <= _TREE_DIMENSIONS:
        return True
    if k > _TREE_SHARE * len(points):
        return False
    distances = cdist(points[:: max(1, len(points) // _TRIAL_POINTS)], points)
    kth = np.partition(distances, k, axis=1)[:, k]
    return bool(np.mean(distances <= 2 * kth[:, None]) < _TREE_SHARE)


def _squared_norms(rows: Rows) -> Floats:
    norms: Floats = rows.power(2).sum(1) if sp.issparse(rows) else np.einsum("ij,ij->i", rows, rows)
    return norms


class _Product:
    """A search by the scores ‖x‖² − 2q·x, which are the squared distances from q less ‖q‖².

    A matrix product gives them all at once, but with rounding that depends on the BLAS. So it only
    draws up a shortlist, with room for that rounding. Distances on the shortlist are then summed
    directly, and ties go to the earlier row.
    """

    def __init__(self, points: Rows, queries: Rows, k: int) -> None:
        self._points, self._k, self._size = points, k, points.shape[0]
        self._is_sparse = sp.issparse(points)
        if self._is_sparse:
            self._norms, self._sparse = _squared_norms(points), sp.csr_array(-2 * points.T)
            self._terms = int(max(np.diff(own.indptr).max() for own in (points, queries)))
            return
        # Centring keeps the rounding small beside the distances, and scaling fits single precision.
        self._centre, self._terms = points.mean(axis=0), points.shape[1]
        spans = (np.abs([own.min(0), own.max(0)] - self._centre).max() for own in (points, queries))
        self._scale = float(max(spans)) or 1.0
        centred = (points - self._centre) / self._scale
        self._double = np.column_stack([-2 * centred, _squared_norms(centred)])
        # Groups of this many balance the two passes of `_quickly`. The padding is never near.
        self._group = max(1, math.isqrt(self._size // k) // 2)
        self._single = np.pad(
            self._double.astype(np.float32), ((0, -self._size % self._group), (0, 0))
        )
        self._single[self._size :, -1] = np.finfo(np.float32).max

    def nearest(self, block: Rows) -> tuple[Floats, Indices]:
        query, row = self._shortlist(block)
        squares = _squared_distances(block, query, self._points, row)
        order = np.lexsort((row, squares, query))
        starts = np.searchsorted(query, np.arange(block.shape[0]))
        best = order[starts[:, None] + np.arange(self._k)]
        return np.sqrt(squares[best]), row[best]

    def _shortlist(self, block: Rows) -> tuple[Indices, Indices]:
        """Pairs of a query and a row, in the queries' order, that include each one's k nearest."""
        if self._is_sparse:
            scores = (block @ self._sparse).toarray()
            scores += self._norms
            return self._carefully(scores, _squared_norms(block))
        centred = (block - self._centre) / self._scale
        norms, extended = _squared_norms(centred), np.column_stack([centred, np.ones(len(block))])
        quick = self._quickly(extended.astype(np.float32) @ self._single.T, norms)
        return quick or self._carefully(extended @ self._double.T, norms)

    def _quickly(self, scores: _Scores, norms: Floats) -> tuple[Indices, Indices] | None:
        """The shortlist from one pass over the scores, unless it is long.

        The k-th least of the groups' minima is at least the k-th least score, and nearly always
        close to it. Only the groups whose minimum is that low need a second look.
        """
        grouped = scores.reshape(len(scores), self._group, -1)
        minima = grouped.min(axis=1)
        kth = np.partition(minima, self._k - 1, axis=1)[:, self._k - 1]
        limit = kth + self._rounding(kth, norms)
        query, group = np.nonzero(minima <= limit[:, None])
        longest = _LONGEST_SHORTLIST * self._k * len(scores)
        if len(query) > longest:
            return None
        pair, member = np.nonzero(grouped[query, :, group] <= limit[query, None])
        if len(pair) > longest:
            return None
        return query[pair], member * minima.shape[1] + group[pair]

    def _carefully(self, scores: _Scores, norms: Floats) -> tuple[Indices, Indices]:
        """The shortlist from double precision, with no more than k of any crowd of ties."""
        kth = np.partition(scores, self._k - 1, axis=1)[:, self._k - 1]
        rounding = self._rounding(kth, norms)
        listed = scores <= (kth + rounding)[:, None]
        is_crowded = np.count_nonzero(listed, axis=1) > _LONGEST_SHORTLIST * self._k
        crowded = np.flatnonzero(is_crowded & (rounding <= _TIE * (kth + norms)))
        tied = listed[crowded] & (scores[crowded] >= (kth - rounding)[crowded, None])
        listed[crowded] &= ~tied | (np.cumsum(tied, axis=1, dtype=np.int32) <= self._k)
        query, row = np.divmod(np.flatnonzero(listed), self._size)
        return query, row

    def _rounding(self, kth: _Scores, norms: Floats) -> Floats:
        """A bound on the errors of any two scores up to `kth`, added, with a factor 2 to spare.

        One is at most (terms + 4)·u·(‖q‖ + ‖x‖)², and ‖x‖ is at most ‖q‖ plus the distance.
        """
        precision = np.finfo(kth.dtype)
        length = 2 * np.sqrt(norms) + np.sqrt(np.maximum(kth + norms, 0))
        each = float(precision.eps) * length**2 + float(precision.tiny)
        bound: Floats = 2 * (self._terms + 4) * each
        return bound


def _squared_distances(queries: Rows, query: Indices, points: Rows, row: Indices) -> Floats:
    width = points.nnz // points.shape[0] + 1 if sp.issparse(points) else points.shape[1]
    step = max(1, _BLOCK_ENTRIES // width)
    pieces = (slice(first, first + step) for first in range(0, len(query) or 1, step))
    return np.concatenate([_squared_norms(queries[query[at]] - points[row[at]]) for at in pieces])
