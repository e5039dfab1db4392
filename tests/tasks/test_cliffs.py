"""Jobs that could cost far more than their size suggests are priced first, or done in batches."""

import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.gmrf.spde import Operators
from graphrecover.graph.penalty import Laplacian
from graphrecover.validation.error_bars import LocalScale
from kriging_oracle import Kriging


def joined(first, second, size):
    edges = sp.coo_array((np.ones(len(first)), (first, second)), (size, size))
    return gr.Graph(((edges + edges.T) > 0).astype(float))


def stars(count, leaves):
    """Their centres are joined in a path."""
    nodes = np.arange(1, count * (leaves + 1))
    return joined(np.where(nodes < count, nodes - 1, nodes % count), nodes, len(nodes) + 1)


def random_graph(size, degree):
    return joined(*np.random.default_rng(0).integers(size, size=(2, size * degree // 2)), size)


def filled(graph, **options):
    rng = np.random.default_rng(0)
    labels = dict(zip(rng.permutation(graph.n_nodes), rng.normal(size=100), strict=False))
    with warnings.catch_warnings(action="ignore", category=gr.GraphRecoverWarning):
        return gr.fill(graph, labels, **options)


@contextmanager
def allocating_under(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.fixture
def never_squared(monkeypatch):
    monkeypatch.setattr(Operators, "terms", property(lambda _: pytest.fail("L² was formed")))


@pytest.mark.parametrize(
    "graph",
    [
        stars(1, 500),
        stars(20, 50),
        random_graph(1000, 28),
        gr.Graph.from_points(np.random.default_rng(0).random((1000, 2)), k=30),
        gr.Graph(sp.block_diag([stars(1, 300).adjacency, gr.Graph.from_grid(30_000).adjacency])),
        gr.Graph(sp.csr_array((5, 5))),
    ],
)
def test_the_entries_of_the_square_are_foreseen(graph):
    laplacian = Laplacian.of_weights(graph.adjacency)
    actual = (abs(laplacian.matrix) @ abs(laplacian.matrix)).nnz
    assert Operators.of(laplacian).square_entries == pytest.approx(actual, rel=0.15)


def test_a_stiffness_whose_square_would_not_fit_is_applied_as_products(monkeypatch):
    monkeypatch.setattr("graphrecover.native.resources.available_bytes", lambda: 2e8)
    star = stars(1, 3000)
    with allocating_under(50):
        assert filled(star, stiffness=10).stiffness == 10


def test_no_square_is_formed_for_a_solver_that_makes_no_factor(never_squared):
    assert filled(stars(5, 40), stiffness=10, solver="jacobi").stiffness == 10


@pytest.mark.parametrize("graph", [random_graph(4000, 28), stars(40, 600)])
def test_the_default_does_not_form_a_square_that_costs_too_much(graph, never_squared):
    fit = filled(graph)
    assert fit.stiffness == 0


@pytest.mark.parametrize(
    ("solver", "stiffness", "error"),
    [("cholesky", 5, 1e-6), ("superlu", 5, 1e-6), ("jacobi", 0, 0.2)],
)
def test_the_means_of_many_groups_are_those_of_kriging(
    solver, stiffness, error, available, monkeypatch
):
    monkeypatch.setattr(LocalScale, "of", lambda *_: None)
    monkeypatch.setattr("graphrecover.validation.error_bars._NOISE_SHARE", 0)
    monkeypatch.setattr("graphrecover.native.cholesky._FRONT_ENTRIES", 5000)
    graph, rng = gr.Graph.from_grid((25, 25)), np.random.default_rng(0)
    nodes, groups = rng.permutation(625)[:150], rng.permutation(625) % 250
    values = np.sin(nodes // 25 / 4) + rng.normal(0, 0.1, 150)
    options = {"stiffness": stiffness, "solver": available(solver), "anisotropy": None}
    fit = gr.fill(graph, dict(zip(nodes, values, strict=True)), **options)
    oracle = Kriging(graph, nodes, values, stiffness, fit.gamma)
    rows = (groups == np.arange(250)[:, None]) / np.bincount(groups)[:, None]
    ratios = fit.means(groups)["std"] / np.sqrt(np.diag(rows @ oracle.covariance @ rows.T))
    np.testing.assert_allclose(ratios / ratios.mean(), 1, atol=error)
    assert ratios.mean() == pytest.approx(np.mean(fit.std / oracle.std), rel=error / 4)


def test_the_means_of_groups_take_no_dense_solve(compiled, monkeypatch):
    fit = filled(gr.Graph.from_grid((30, 30)), stiffness=0, anisotropy=None)
    solve = "graphrecover.native.cholesky.Multifrontal.lower_solve"
    monkeypatch.setattr(solve, lambda *_: pytest.fail("a dense column was solved"))
    np.testing.assert_allclose(fit.means(np.arange(900))["std"], fit.std, rtol=1e-6)


@pytest.fixture(scope="module")
def surface():
    sites = np.random.default_rng(0).random((300, 2))
    return gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])


def test_a_polygons_islands_share_its_points(surface, library):
    shapely, rng = library("shapely"), np.random.default_rng(0)
    centres, radii = rng.uniform(0.1, 0.9, (20, 100, 2)), rng.uniform(1e-3, 4e-3, (20, 100))
    polygons = shapely.multipolygons(shapely.buffer(shapely.points(centres), radii))
    with allocating_under(40):
        means = surface.means(polygons)
    exact = np.average(np.sin(3 * centres[..., 0]) + centres[..., 1], 1, radii**2)
    np.testing.assert_allclose(means["value"], exact, atol=2e-3)


def test_polygons_are_batched_by_their_points(surface, library):
    shapely = library("shapely")
    strips = [shapely.LineString([(0.1, 0.1), (0.2, y)]).buffer(5e-4) for y in (0.15, 0.2, 0.3)]
    polygons = [None, *strips, shapely.Polygon()]
    once = surface.means(polygons).to_numpy()
    assert np.isnan(once[:, 0]).tolist() == [True, False, False, False, True]
    with allocating_under(20):
        np.testing.assert_allclose(surface.means(polygons * 40), np.tile(once, (40, 1)), rtol=1e-9)
