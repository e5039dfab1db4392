"""From SciPy's matrices to the kernels' rows."""

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats
from graphrecover.kernels import Integers
from graphrecover.kernels.rows import Rows
from graphrecover.kernels.team import Team
from graphrecover.native.resources import default_threads

# The least work for one thread, in entries. A pass over fewer is done before another thread wakes.
GRAIN = 150_000
_AWAKE = 4  # times less will do on a core or a coarse level, for threads that are already at work
# The kernels count entries in 32 bits, and add a few to a count.
MOST_ENTRIES = 2**31 - 2**10


def fits(matrix: sp.csr_array) -> bool:
    return bool(max(matrix.nnz, matrix.shape[0]) <= MOST_ENTRIES)


def rows_of(matrix: sp.csr_array, threads: int | None = None) -> Rows:
    """A view of a symmetric matrix, for so many threads or by default all."""
    if not fits(matrix):
        raise OverflowError(f"the graph has over {MOST_ENTRIES:,} entries")
    indptr, index = (np.ascontiguousarray(a, np.int32) for a in (matrix.indptr, matrix.indices))
    team = Team(1 if matrix.nnz < GRAIN else threads or default_threads())
    return Rows(indptr, index, np.ascontiguousarray(matrix.data, np.float64), team, GRAIN)


def in_waves(rows: Rows, waves: int, threads: int | None = None) -> Rows:
    """The same matrix, with so many parts for each of its threads, or for each of `threads`."""
    threads = threads or len(rows.bounds) - 1
    team = rows.team if threads == rows.team.size else Team(threads)
    return Rows(rows.start, rows.index, rows.value, team, 1, waves)


def like(rows: Rows, arrays: tuple[Integers, Integers, Floats]) -> Rows:
    """Another matrix, on the same threads."""
    return Rows(*arrays, rows.team, GRAIN // _AWAKE)
