"""A sparse Cholesky factorization: the analysis of a pattern, and the factors that share it."""

import math

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Mask
from graphrecover.errors import (
    TOO_LARGE,
    TOO_SLOW,
    InputError,
    NoFactorError,
    not_positive_definite,
)
from graphrecover.interfaces import Factor
from graphrecover.kernels import Integers, symbolic
from graphrecover.kernels.minimum_fill import minimum_fill
from graphrecover.kernels.multifrontal import Supernodes, sparse_forms
from graphrecover.kernels.team import Team
from graphrecover.native.blas import hold_blas_in_worker
from graphrecover.native.interruption import interruptibly
from graphrecover.native.resources import available_bytes, default_threads, has_room

# The ordering keeps two copies of the entries and a spare row, and counts them in 32 bits.
_MOST_ENTRIES = (2**31 - 1) // 3
_DENSE_ROW = 10  # times √N: the usual degree from which an ordering sets a node aside
_HUB = 30  # times the median degree: below it, ordering a node takes a bounded time for each entry
# The ordering reads a hub's list once or twice for each neighbour. An entry read takes as long as
# this many operations, in each of the few dozen factorizations that share the order.
_OPERATIONS_PER_READ = 10
# Nanoseconds, as measured with OpenBLAS: for a front, for each entry of its update matrix, for each
# entry of the factor over a few solves, and for an operation on a small front and on a large one.
_PER_FRONT, _PER_UPDATE, _PER_ENTRY, _PER_SMALL_OPERATION, _PER_OPERATION = 30, 0.7, 4, 0.1, 0.03
_LEAST_PER_THREAD = 1e6  # nanoseconds: less is done before another thread has started
_BYTES_PER_SQUARE = 4  # a dense factor of n columns has n²/2 doubles
_FRONT_ENTRIES = 2_000_000  # in the sparse right-hand sides that one front holds at once
_BALANCING_ROUNDS = 4  # in which the cuts between the threads' subtrees settle


class Analysis:
    """The order and the structure of the factor, for all matrices with one symmetric pattern.

    It raises `NoFactorError`, before any arithmetic, if the factor would take over `most_work`
    operations, counting the time for ordering any hubs, or would not fit in memory.

    Attributes:
        order: The nodes, as they are eliminated.
        work: The sum of the squares of the factor's column lengths, which is its operations.
    """

    def __init__(
        self, pattern: sp.csr_array, threads: int | None = None, most_work: float = math.inf
    ) -> None:
        self._indptr, self._index = _checked(pattern)
        self._spare: list[Floats] = []  # fresh memory is slow, so a dead factor's is used again
        interruptibly(pattern.nnz, lambda _: self._analyze(threads, most_work))

    def factorize(self, matrix: sp.csr_array) -> "Multifrontal":
        """The factor of a matrix with this pattern. Only one triangle of it is read."""
        pairs = (matrix.indptr, self._indptr), (matrix.indices, self._index)
        if not all(given is own or np.array_equal(given, own) for given, own in pairs):
            raise InputError("The matrix has another pattern than was analysed. Analyse it anew.")
        return Multifrontal(self, np.asarray(matrix.data, np.float64).take(self.supernodes.lower))

    def panels(self) -> Floats:
        """Room for a factor, which `release` takes back."""
        try:
            return self._spare.pop()
        except IndexError:
            return np.empty(self.supernodes.panel_entries)

    def release(self, panels: Floats) -> None:
        self._spare[:] = [panels]

    def _analyze(self, threads: int | None, most_work: float) -> None:
        indptr, index, size = self._indptr, self._index, len(self._indptr) - 1
        fitting = _most_work_that_fits(size)
        order = minimum_fill(indptr, index, *_hub_degrees(np.diff(indptr)), min(most_work, fitting))
        if order is None:
            raise NoFactorError(TOO_SLOW if most_work <= fitting else TOO_LARGE)
        order, parent, height = symbolic.elimination_tree(indptr, index, order)
        self.work = float(np.square(height, dtype=np.float64).sum())
        if self.work > most_work:
            raise NoFactorError(TOO_SLOW)
        costs = _PER_FRONT, _PER_UPDATE, _PER_ENTRY, _PER_SMALL_OPERATION
        order, width, height, parent = symbolic.amalgamate(order, parent, height, costs)
        cost = _nanoseconds(width.astype(np.float64), height.astype(np.float64))
        most = int(cost.sum() / _LEAST_PER_THREAD)
        team = Team(1 if most < 2 else min(most, threads or default_threads()), hold_blas_in_worker)
        owner = _owners(parent, cost, team.size)
        self.supernodes = found = Supernodes(
            indptr, index, order, width, height, parent, owner=owner, team=team
        )
        if not has_room(8 * (found.panel_entries + found.stack_entries + len(index)), team.size):
            raise NoFactorError(TOO_LARGE)
        self.order, self.place = order.astype(np.intp), np.empty(size, np.intp)  # as `take` wants
        self.place[self.order] = np.arange(size)


class Multifrontal(Factor):
    """A[order][:, order] = LLᵀ.

    Selected inversion overwrites L. So the matrix is kept, and is factored again if L is wanted.
    """

    def __init__(self, analysis: Analysis, lower: Floats) -> None:
        self._analysis, self._supernodes, self._lower = analysis, analysis.supernodes, lower
        self._held: Floats | None = None
        self._panels()

    def __del__(self) -> None:
        if self._held is not None:
            self._analysis.release(self._held)

    def solve(self, rhs: Floats) -> Floats:
        return self._backward(self.lower_solve(rhs))

    def lower_solve(self, rhs: Floats) -> Floats:
        """The first half of a solve: L⁻¹·rhs[order]."""
        block = np.ascontiguousarray(self._checked(rhs).take(self._analysis.order, axis=0))
        self._supernodes.substitute(self._panels(), block, is_forward=True)
        return block

    def upper_solve(self, rhs: Floats) -> Floats:
        """The second half, which turns independent standard normals into draws from N(0, A⁻¹)."""
        return self._backward(self._checked(rhs).copy(order="C"))

    def log_determinant(self) -> float:
        return 2 * float(np.log(self._panels().take(self._supernodes.diagonal)).sum())

    def inverse_diagonal(self) -> Floats:
        analysis, panels = self._analysis, self._panels()
        self._held = None
        self._supernodes.invert(panels)
        diagonal = panels.take(self._supernodes.diagonal).take(analysis.place)
        analysis.release(panels)
        return diagonal

    def inverse_forms(self, columns: Floats) -> Floats:
        half = self.lower_solve(columns)
        forms: Floats = np.einsum("ij,ij->j", half, half)
        return forms

    def sparse_inverse_forms(self, rows: sp.csr_array) -> Floats:
        """bᵀA⁻¹b for each row b, which costs only the part of L that its entries reach."""
        forms = np.empty(rows.shape[0])
        step = max(_FRONT_ENTRIES // self._supernodes.tallest, 1)
        for start in range(0, len(forms), step):
            block = rows[start : start + step].T.tocsr()[self._analysis.order]
            indptr, index = block.indptr.astype(np.int32), block.indices.astype(np.int32)
            forms[start : start + step] = sparse_forms(
                self._supernodes, self._panels(), indptr, index, block.data, block.shape[1]
            )
        return forms

    def _panels(self) -> Floats:
        if self._held is None:
            panels = self._analysis.panels()
            if not self._supernodes.factor(self._lower, panels):
                raise not_positive_definite()
            self._held = panels
        return self._held

    def _backward(self, block: Floats) -> Floats:
        self._supernodes.substitute(self._panels(), block, is_forward=False)
        return block.take(self._analysis.place, axis=0)

    def _checked(self, rhs: Floats) -> Floats:
        if len(rhs) != self._supernodes.size:
            raise InputError(f"The right-hand side needs {self._supernodes.size:,} rows.")
        return np.asarray(rhs, np.float64)


def _checked(pattern: sp.csr_array) -> tuple[Integers, Integers]:
    """The pattern as the kernels take it, which trust its indices."""
    if max(pattern.nnz, pattern.shape[0]) > _MOST_ENTRIES:
        raise NoFactorError(f"cannot be indexed, as the matrix has over {_MOST_ENTRIES:,} entries")
    indptr, index = (np.ascontiguousarray(a, np.int32) for a in (pattern.indptr, pattern.indices))
    if not symbolic.is_symmetric(indptr, index):
        raise InputError(
            "The matrix must store both triangles, with no entry twice. Add its transpose if it "
            "lacks one, and call sum_duplicates."
        )
    return indptr, index


def _most_work_that_fits(size: int) -> float:
    """That of the largest dense factor that fits: no other with as many entries takes more."""
    if has_room(_BYTES_PER_SQUARE * size**2):
        return math.inf
    return float((available_bytes() / _BYTES_PER_SQUARE) ** 1.5 / 3)


def _hub_degrees(degrees: Integers) -> tuple[int, int]:
    """The degree above which a node is a hub, and that above which it goes last, unordered.

    Ordering a hub takes the square of its degree, and h hubs that are put last make at worst a
    dense block of h³/3 operations. The second degree makes the sum of the two least.
    """
    dense = int(_DENSE_ROW * math.sqrt(len(degrees)))
    ordinary = min(int(_HUB * np.median(degrees)), dense)
    hubs = np.sort(degrees[degrees > ordinary]).astype(np.float64)
    choices = np.append(ordinary, hubs[hubs <= dense])
    ordered = np.searchsorted(hubs, choices, side="right")
    reads = np.append(0, np.cumsum(hubs**2))[ordered]
    cost = _OPERATIONS_PER_READ * reads + (len(hubs) - ordered).astype(np.float64) ** 3 / 3
    return ordinary, int(choices[np.argmin(cost)])


def _nanoseconds(width: Floats, height: Floats) -> Floats:
    """About how long each front takes."""
    size = width + height
    operations = width * (height * size + width * width / 3)
    return _PER_FRONT + _PER_UPDATE * size * size + _PER_OPERATION * operations


def _owners(parent: Integers, cost: Floats, threads: int) -> Integers:
    """A thread for each supernode; or `threads` itself, where its subtree is not all one thread's.

    Subtrees are runs, so the supernodes are cut into runs of equal cost, not counting shared ones.
    """
    owner = np.zeros(len(parent), np.int32)
    if threads == 1:
        return owner
    start = symbolic.subtree_starts(parent)
    is_shared: Mask = np.zeros(len(parent), bool)
    for _ in range(_BALANCING_ROUNDS):
        done = np.cumsum(cost * ~is_shared)
        owner = np.minimum(done * (threads / done[-1]), threads - 1).astype(np.int32)
        is_shared = owner[start] != owner
    owner[is_shared] = threads
    return owner
