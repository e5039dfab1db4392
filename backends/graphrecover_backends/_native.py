"""graphrecover's own compiled solver."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Indices
from graphrecover.interfaces import Engine, Preconditioner
from graphrecover_backends._compiled import Compiled

# A row sum below this share of the diagonal may be rounding, and must not make a pivot vanish.
_LEAST_SURPLUS = 1e-15


@dataclass(frozen=True, kw_only=True)
class Native(Compiled):
    """Compiled and threaded conjugate gradients, with a preconditioner to suit the graph.

    Trees and chains are eliminated exactly. The rest goes to an incomplete Cholesky factor (Notay,
    1994), aggregation multigrid (Notay and Vassilevski, 2008) or sampled elimination (Gao, Kyng and
    Spielman, 2023), whichever is first seen to converge well. `prepare` gives the last of these.

    Args:
        threads: The most threads to use. By default `OMP_NUM_THREADS` if that is set, and otherwise
            the cores that the process may use. The same count gives the same answer, bit for bit.
        tolerance: The largest error allowed at any node, as a share of the labels' range.
        max_iterations: The most conjugate-gradient steps in one solve.
        time_limit: The most seconds in one solve, its set-up apart.

    Example:
        >>> from graphrecover_backends import Native
        >>> Native(threads=2).name
        'native'
    """

    name = "native"

    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        self.check_available()
        from graphrecover.native.methods import sampled_factor, substitute
        from graphrecover.native.rows import rows_of

        matrix.check_format()  # the kernels trust the indices
        surplus = np.maximum(matrix @ np.ones(matrix.shape[0]), _LEAST_SURPLUS * matrix.diagonal())
        factor = sampled_factor(rows_of(matrix, self.threads), surplus)
        return Preconditioner(lambda residual: substitute(factor, np.array(residual, np.float64)))

    def engine(
        self, laplacian: sp.csr_array, labeled: Indices, component: Indices
    ) -> Engine | None:
        if not self._keeps(Native.prepare):
            return None
        self.check_available()
        from graphrecover.native.engine import NativeEngine
        from graphrecover.native.rows import rows_of

        return NativeEngine(rows_of(laplacian, self.threads), labeled, component)
