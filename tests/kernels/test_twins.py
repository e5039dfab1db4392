"""Each kernel against its twin, on one part and on several."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

import twins

pytestmark = [
    pytest.mark.usefixtures("compiled"),
    pytest.mark.parametrize("threads", [1, 3]),
    pytest.mark.parametrize("seed", range(6)),
]


def close(first, second):
    scale = np.abs(second).max(initial=0)
    return np.allclose(first, second, rtol=0, atol=1e-9 * scale)


def grounded(laplacian, rng):
    """A surplus on a fifth of the nodes, and on one in each component."""
    surplus = rng.random(len(laplacian)) * (rng.random(len(laplacian)) < 0.2)
    surplus[np.unique(twins.components(laplacian), return_index=True)[1]] = 0.5
    return surplus


def test_products(seed, threads):
    from graphrecover.kernels.triangle import LowerTriangle

    laplacian = twins.awkward_laplacian(seed)
    rows = twins.compiled_rows(laplacian, threads, 1 + seed % 3)
    x = 1e9 + np.random.default_rng(seed).standard_normal(len(laplacian))
    flows, triangle = twins.flows(laplacian, x), LowerTriangle(rows)
    net, gross = triangle.flux(x)
    assert close(net, flows.sum(axis=1))
    assert close(triangle.net(x), net)
    assert close(gross, np.abs(flows).sum(axis=1))
    assert close(triangle.energy(x), np.sum(flows * (x[:, None] - x[None, :])) / 2)


def test_breadth_first_sweeps(seed, threads):
    laplacian = twins.awkward_laplacian(seed)
    rows = twins.compiled_rows(laplacian, threads)
    order, *arrays = rows.renumbered(len(laplacian))
    matrix = sp.csr_array(tuple(arrays), shape=laplacian.shape)
    assert list(order[::-1]) == twins.breadth_first(laplacian)
    assert matrix.has_canonical_format
    assert np.array_equal(matrix.toarray(), laplacian[np.ix_(order, order)])
    assert rows.renumbered(1) is None
    for half in np.tril, np.triu:
        assert twins.compiled_rows(half(laplacian), 1).renumbered(len(laplacian)) is None
    sources = np.random.default_rng(seed).permutation(len(laplacian))[:threads]
    distances = dijkstra(laplacian < 0, indices=sources, unweighted=True)
    nodes, hops, source = whole = rows.ball(sources, len(laplacian))
    assert sorted(nodes) == list(np.flatnonzero(np.isfinite(distances.min(axis=0))))
    assert list(hops) == sorted(hops) == list(distances.min(axis=0)[nodes])
    assert np.array_equal(hops, distances[source, nodes])
    near = rows.ball(sources, 9)
    assert np.array_equal(near, whole[:, : near.shape[1]])
    assert min(9, len(nodes)) <= near.shape[1] <= np.sum(hops <= hops[:9].max())


def test_the_forest_is_made_of_edges_and_sums_along_them(seed, threads):
    from graphrecover.kernels.forest import Forest

    rng, laplacian = np.random.default_rng(seed), twins.awkward_laplacian(seed)
    roots = np.unique(twins.components(laplacian), return_index=True)[1]
    roots = np.union1d(roots, rng.choice(len(laplacian), 3 * (threads - 1)))
    rows, count, size = twins.compiled_rows(laplacian, threads), len(roots), len(laplacian)
    forest = Forest(rows, roots)
    nodes, parents, later = forest.nodes, forest.parents[count:], np.arange(count, size)
    assert list(nodes[:count]) == list(roots)
    assert sorted(nodes) == list(range(size))
    assert np.all(parents < later)
    assert np.all(forest.weights[count:] > 0)
    assert np.array_equal(forest.weights[count:], -laplacian[nodes[count:], nodes[parents]])
    steps, values = np.eye(size), rng.standard_normal(size)
    steps[later, parents] = -1
    assert close(forest.subtree_sums(values), np.linalg.solve(steps.T, values[nodes]))
    expected = np.linalg.solve(steps, values)
    forest.add_along_paths(values)
    assert close(values, expected)
    with pytest.raises(ValueError, match="distinct"):
        Forest(rows, np.array([0, 0]))
    with pytest.raises(OverflowError, match="no path"):
        Forest(rows, roots[:0])


def test_coarsening(seed, threads):
    laplacian = twins.awkward_laplacian(seed)
    rows = twins.compiled_rows(laplacian, threads)
    group, bounds = rows.aggregates(0.25)
    expected = twins.aggregates(laplacian, rows.bounds, 0.25)
    assert np.array_equal(np.where(group < bounds[-1], group, -1), expected)
    members = 1.0 * (group[:, None] == np.arange(bounds[-1]))
    coarse = twins.dense_laplacian(*rows.contracted(group, bounds, 0.5))
    assert np.allclose(coarse, 0.5 * members.T @ laplacian @ members, atol=1e-10)


def check_steps(kernel, matrix, precondition, rhs):
    for looks in True, False:  # nothing of one solve may linger into the next
        kernel.start(rhs)
        gains = np.array([kernel.step() for _ in range(3)])
        if looks:
            residual = kernel.residual().copy()
        found, total = kernel.solution(), np.zeros(3)
        for c, column in enumerate(rhs.T):
            x, expected = twins.flexible_cg(matrix, precondition, column, 3)
            assert close(found[:, c], x)
            total += expected
        assert close(gains, total)
        assert close(rhs - residual, matrix @ found)


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("deflated", [False, True])
def test_iterations(seed, threads, width, deflated):
    from graphrecover.kernels.iterations import Cg, Deflation, Sweeps
    from graphrecover.kernels.triangle import LowerTriangle

    rng, laplacian = np.random.default_rng(seed), twins.awkward_laplacian(seed)
    rows, surplus = twins.compiled_rows(laplacian, threads, 1 + seed % 3), grounded(laplacian, rng)
    triangle, matrix = LowerTriangle(rows), laplacian + np.diag(surplus)
    assert close(triangle.degree, np.diag(laplacian))
    rhs, inverse = rng.standard_normal((len(matrix), width)), 1 / np.diag(matrix)
    operator, deflation = matrix, None
    if deflated:
        nodes, component = np.flatnonzero(surplus).astype(np.int32), twins.components(laplacian)
        own = component[nodes].astype(np.int32)
        deflation = Deflation(nodes, own, own.max() + 1, surplus[nodes])
        together = component[:, None] == component[None, :]
        operator = matrix - together * np.outer(surplus, surplus / (together @ surplus))
        rhs = laplacian @ rhs

    diagonal, settings = np.diag(matrix) + triangle.unswept(), ((0.03, 0.2), (0.4, 0.01))[seed % 2]
    pivots = 1 / triangle.inverse_pivots(triangle.degree, diagonal, *settings)
    padded = matrix + np.diag(triangle.unswept())
    assert close(pivots, twins.relaxed_pivots(padded, laplacian, rows.bounds, *settings))
    sweeps, twin = (
        Sweeps(triangle, width),
        twins.incomplete_factor(matrix, rows.bounds, pivots, threads),
    )
    sweeps.set_pivots(1 / pivots, diagonal, deflation)
    check_steps(sweeps, operator, twin, rhs)

    cg = Cg(triangle, width)
    cg.set_pivots(inverse, deflation, lambda z: np.multiply(z, inverse[:, None], out=z))
    check_steps(cg, operator, lambda r: inverse * r, rhs)

    cg.set_pivots(inverse, deflation)
    group, bounds = rows.aggregates(0.25)
    members = 1.0 * (group[:, None] == np.arange(bounds[-1]))
    small = twins.dense_laplacian(*rows.contracted(group, bounds, 1.0))
    small_rows = twins.compiled_rows(small, 1)
    small += np.diag(surplus @ members)
    cg.coarser(LowerTriangle(small_rows), group, bounds, 2).set_pivots(1 / np.diag(small))
    smoother = twins.incomplete_factor(small, small_rows.bounds, np.diag(small))
    twin = twins.cycle(
        matrix, rows.bounds, members, lambda r: twins.flexible_cg(small, smoother, r, 2)[0]
    )
    check_steps(cg, operator, twin, rhs)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_exact_elimination_leaves_the_schur_complement(seed, threads, width):
    from graphrecover.kernels.elimination import Elimination

    rng, laplacian = np.random.default_rng(seed), twins.awkward_laplacian(seed)
    surplus, kept = grounded(laplacian, rng), rng.choice(len(laplacian), 5)
    matrix = laplacian + np.diag(surplus)
    elimination = Elimination(twins.compiled_rows(laplacian, threads, 1 + seed % 2), surplus, kept)
    for limit in (2, 3, 6):
        elimination.sweep(limit, limit)
        if limit == 3:
            elimination.join()
    nodes, left, arrays = elimination.finish()
    assert set(kept) <= set(nodes)
    assert len(nodes) < len(matrix) - 3
    core = twins.dense_laplacian(*arrays) + np.diag(left)
    assert close(core, twins.schur_complement(matrix, nodes))
    rhs = rng.standard_normal((len(matrix), width))
    x = rhs.copy()
    elimination.forward(x)
    x[nodes] = np.linalg.solve(core, x[nodes])
    elimination.backward(x)
    assert close(x, np.linalg.solve(matrix, rhs))


def test_a_sampled_factor_is_near_at_any_scale(seed, threads):
    from graphrecover.native.methods import sampled_factor, substitute

    laplacian = twins.awkward_laplacian(seed, decades=6)
    surplus = grounded(laplacian, np.random.default_rng(seed))
    matrix, inverses = laplacian + np.diag(surplus), []
    for scale in (1.0, 2.0**-900, 2.0**330):
        factor = sampled_factor(twins.compiled_rows(scale * laplacian, threads), scale * surplus)
        inverses.append(scale * np.array([substitute(factor, e) for e in np.eye(len(matrix))]))
        assert close(inverses[-1], inverses[0].T)
    assert close(inverses[0] @ surplus, np.ones(len(matrix)))  # sampling keeps the row sums
    spectrum = np.linalg.eigvals(inverses[0] @ matrix).real
    assert 0.1 < spectrum.min() <= spectrum.max() < 10
