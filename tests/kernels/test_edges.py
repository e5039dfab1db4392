"""What the kernels refuse, and the mean of what they sample."""

import numpy as np
import pytest
import scipy.sparse as sp

import twins

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.mark.parametrize("leaves", [6, 40])
def test_sampled_cliques_have_the_exact_one_as_their_mean(leaves):
    from graphrecover.kernels.elimination import Elimination

    star, count = np.zeros((leaves + 1,) * 2), 2000
    star[0, 1:] = star[1:, 0] = -np.random.default_rng(0).permutation(leaves) - 1.0
    star -= np.diag(star.sum(axis=1))
    is_centre = np.arange(count * len(star)) % len(star) == 0
    rows = twins.compiled_rows(sp.kron(sp.eye_array(count), sp.csr_array(star), "csr"), 1)
    elimination = Elimination(rows, 3.0 * is_centre, np.flatnonzero(~is_centre))
    elimination.sweep(leaves, 2)
    _, surplus, (start, index, value) = elimination.finish()
    assert len(index) == 2 * count * (leaves - 1)  # a tree each
    mean = np.zeros((leaves, leaves))
    np.add.at(
        mean, (np.repeat(np.arange(len(start) - 1), np.diff(start)) % leaves, index % leaves), value
    )
    mean /= count
    mean += np.diag(surplus[:leaves] - mean.sum(axis=1))
    star[0, 0] += 3
    exact = twins.schur_complement(star, np.arange(1, leaves + 1))
    assert np.abs(mean - exact).max() < 0.03 * leaves


@pytest.mark.parametrize(
    "spoil",
    [lambda x: x[1:], lambda x: x.astype(np.float32), lambda x: x.astype(np.int64), np.flip],
)
def test_an_array_of_the_wrong_length_type_or_layout_is_refused(spoil):
    from graphrecover.kernels.triangle import LowerTriangle

    rows = twins.compiled_rows(twins.awkward_laplacian(0), 1)
    with pytest.raises(ValueError, match=r"entries of type|contiguous"):
        LowerTriangle(rows).flux(spoil(np.ones(rows.size)))


def test_calls_out_of_order_are_refused():
    from graphrecover.kernels.elimination import Elimination
    from graphrecover.kernels.iterations import Sweeps
    from graphrecover.kernels.triangle import LowerTriangle

    rows = twins.compiled_rows(twins.awkward_laplacian(0), 1)
    with pytest.raises(ValueError, match="needs pivots"):
        Sweeps(LowerTriangle(rows), 1).step()
    with pytest.raises(ValueError, match="1, 2 or 4"):
        Sweeps(LowerTriangle(rows), 3)
    elimination = Elimination(rows, np.ones(rows.size), np.empty(0, int))
    elimination.finish()
    with pytest.raises(ValueError, match="finished"):
        elimination.sweep(3, 3)
