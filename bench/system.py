"""The linear system at a given τ, assembled and solved without graphrecover."""

import hashlib
from dataclasses import dataclass
from typing import Self

import approx_chol
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from bench.problems import Problem, cache_path, save_arrays
from bench.runner import Settings

TAU = 0.5
ACCURACY = 1e-6  # graphrecover's promise at every node, as a share of the labels' range


@dataclass(frozen=True)
class System:
    """(L + γP)x = γΛ*y, on the components that have a label."""

    matrix: sp.csr_array
    right: np.ndarray
    label_range: float

    @classmethod
    def of(cls, problem: Problem, gamma: float = TAU / (1 - TAU)) -> Self:
        fidelity = gamma * ~np.isnan(problem.labels)
        matrix = sp.csr_array(problem.graph.laplacian + sp.diags_array(fidelity))
        if not problem.reached.all():
            matrix = matrix[problem.reached][:, problem.reached]
        matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix, np.int32)
        right = (fidelity * np.nan_to_num(problem.labels))[problem.reached]
        return cls(matrix, right, problem.label_range)

    def distance(self, x: np.ndarray, exact: np.ndarray) -> float:
        """The largest error at a node, as a share of the labels' range; infinite for NaN."""
        return float(np.nan_to_num(np.abs(x - exact).max() / self.label_range, nan=np.inf))

    def solve_closely(self) -> np.ndarray:
        """The solution, refined until a correction is under a hundredth of `ACCURACY`."""
        factor = approx_chol.factorize(self.matrix, approx_chol.Config(seed=0))
        inverse = LinearOperator(self.matrix.shape, factor.solve, dtype=float)
        x = np.zeros(len(self.right))
        for tolerance in (1e-10, 1e-2, 1e-2, 1e-2, 1e-2):
            residual = self.right - self.matrix @ x
            step = cg(self.matrix, residual, rtol=tolerance, M=inverse, maxiter=1000)[0]
            x += step
            if np.abs(step).max() < ACCURACY / 100 * self.label_range:
                return x
        raise RuntimeError("The reference solution did not converge.")

    def exact(self, settings: Settings) -> np.ndarray:
        """`solve_closely`, kept on disk."""
        digest = hashlib.sha256(self.right.tobytes() + self.matrix.diagonal().tobytes())
        path = cache_path(settings, f"exact-{digest.hexdigest()[:16]}")
        if not path.exists():
            save_arrays(path, x=self.solve_closely())
        with np.load(path) as saved:
            return saved["x"]
