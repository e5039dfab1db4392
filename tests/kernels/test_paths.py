import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.proofs.intervals.edges import shortest_paths

LENGTHS = {
    "even": lambda rng, count: np.ones(count),
    "zero or infinite": lambda rng, count: rng.choice([0, 0.1, np.inf], count),
    "over 600 decades": lambda rng, count: 10 ** rng.uniform(-320, 280, count),
    "random": lambda rng, count: rng.random(count),
}


@pytest.mark.parametrize("roots", [1, 3000])
@pytest.mark.parametrize("kind", LENGTHS)
def test_the_kernel_finds_scipys_distances(compiled, request, kind, roots):
    rng, pattern = np.random.default_rng(0), gr.Graph.from_grid((100, 100)).adjacency
    caps = sp.csr_array((LENGTHS[kind](rng, pattern.nnz), pattern.indices, pattern.indptr))
    start = rng.choice(10_000, roots, replace=False), rng.choice([-0.0, 0.5, 2], roots)
    height, parent = shortest_paths(caps, *start)
    request.getfixturevalue("without_kernels")
    assert np.array_equal(height, shortest_paths(caps, *start)[0])
    child = np.flatnonzero(parent >= 0)
    assert np.array_equal(height[child], height[parent[child]] + caps[parent[child], child])
