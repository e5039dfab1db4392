"""The contract that every factorization meets, against dense answers."""

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.linalg.registry import SOLVERS


def matrices():
    grid = gr.Graph.from_grid((18, 20)).laplacian
    scattered = sp.random_array((260, 260), density=0.03, rng=np.random.default_rng(0))
    return {
        "stiff grid": grid + 5 * grid @ grid,
        "wider than a supernode": scattered @ scattered.T,
        "forest": sp.block_diag([gr.Graph.from_grid(n).laplacian for n in (1, 2, 9)]),
        "diagonal": sp.csr_array((3, 3)),
    }


@pytest.fixture(params=["cholesky", "cholmod", "superlu", "qdldl"])
def factorizer(request, available):
    return SOLVERS.get(available(request.param)).factorizer


@pytest.mark.parametrize("name", matrices())
def test_solves_determinants_and_variances(factorizer, name):
    matrix = matrices()[name]
    matrix = sp.csr_array(matrix + sp.diags_array(np.linspace(0.01, 1, matrix.shape[0])))
    before, factorize = matrix.copy(), factorizer(matrix)
    factor, twice, dense = factorize(matrix), factorize(2 * matrix), matrix.toarray()
    inverse = np.linalg.inv(dense)
    if (diagonal := factor.inverse_diagonal()) is not None:
        np.testing.assert_allclose(diagonal, inverse.diagonal(), rtol=1e-10)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(factor.solve(dense[:, :2]), np.eye(len(dense), 2), atol=1e-10)
    np.testing.assert_allclose(twice.solve(dense[0]), np.eye(len(dense))[0] / 2, atol=1e-10)
    np.testing.assert_allclose(factor.inverse_forms(dense[:, :3]), dense.diagonal()[:3])
    assert np.array_equal(matrix.indices, before.indices)
    assert np.array_equal(matrix.data, before.data)


def test_an_indefinite_matrix_is_refused(factorizer):
    matrix = sp.csr_array(gr.Graph.from_grid((3, 4)).laplacian - 0.7 * sp.eye_array(12))
    with pytest.raises(gr.ConvergenceError, match="not positive definite"):
        factorizer(matrix)(matrix).log_determinant()
