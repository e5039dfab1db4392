import numpy as np
import pytest

import graphrecover as gr
from problems import grid, path, random_problem, smooth_labels

ROUTES = ["sparse", "eigenbasis"]


def worst_error(problem, q, weights):
    """Over all signals and noises within the budgets, from the pseudo-inverse."""
    oracle = problem.oracle()
    scaled = weights / oracle.sample.sum(axis=1)
    defect = q - scaled @ oracle.sample
    bias = np.sqrt(defect @ np.linalg.pinv(oracle.laplacian, 1e-12, hermitian=True) @ defect)
    return problem.epsilon * bias + problem.eta * np.linalg.norm(scaled)


@pytest.mark.parametrize("seed", range(16))
def test_both_routes_against_the_oracle(seed):
    problem = random_problem(seed)
    q, budgets = problem.matrix[0], (problem.epsilon, problem.eta)
    radius = problem.oracle(False).chebyshev(q[None], *budgets)[0]
    low, high = problem.oracle().interval(q, *budgets)
    sparse, dense = (
        gr.estimate(problem.adjacency, problem.labels, q, route=route, **problem.budgets)
        for route in ROUTES
    )
    assert sparse.weights == pytest.approx(dense.weights, abs=1e-5)
    for found in (sparse, dense):
        assert found.labeled.tolist() == problem.labeled.tolist()
        assert abs(found.value - q @ problem.truth) <= found.radius
        assert worst_error(problem, q, found.weights) == pytest.approx(radius, rel=1e-5)
        assert found.radius == pytest.approx(radius, rel=1e-5)
        assert found.interval == pytest.approx((low, high), abs=1e-5 * (high - low))
        assert found.midpoint == pytest.approx((low + high) / 2, abs=1e-5 * (high - low))
        assert found.interval[0] <= q @ problem.truth <= found.interval[1]


@pytest.mark.parametrize("route", ROUTES)
def test_budgets_of_zero(route):
    exact = gr.estimate(path(3), {0: 0, 2: 1}, {1: 1}, epsilon=1, eta=0, route=route)
    constant = gr.estimate(path(3), {0: 0, 2: 1}, "mean", epsilon=0, eta=1, route=route)
    for found in (exact, constant):
        assert found.weights == pytest.approx([0.5, 0.5])
        assert found.value == pytest.approx(0.5)
        assert found.radius == pytest.approx(np.sqrt(0.5))
        assert found.interval == pytest.approx((0, 1), abs=1e-7)


@pytest.mark.parametrize("route", ROUTES)
def test_several_functionals(route):
    graph, _, labels, budgets = smooth_labels(8, share=0.2, noise=0.1)
    rows = np.random.default_rng(0).standard_normal((3, 64))
    together = gr.estimate(graph, labels, rows, route=route, **budgets)
    alone = gr.estimate(graph, labels, rows[1], **budgets)
    assert together.value[1] == pytest.approx(alone.value, abs=1e-4)
    assert together.radius[1] == pytest.approx(alone.radius)
    assert together.interval[1] == pytest.approx(alone.interval)


def test_a_labelled_node_under_little_noise():
    found = gr.estimate(path(6), {0: 0, 5: 1}, {0: 1}, epsilon=2, eta=1e-6)
    assert found.interval == pytest.approx((-1e-6, 1e-6), rel=1e-4)


def test_a_large_graph(solver):
    graph, truth, labels, budgets = smooth_labels(64, share=0.02, noise=0.1)
    found = gr.estimate(graph, labels + 1e5, "mean", solver=solver, **budgets)
    exact = gr.estimate(graph, labels, "mean", solver="superlu", **budgets)
    assert found.interval[0] < truth.mean() + 1e5 < found.interval[1]
    assert np.subtract(found.interval, 1e5) == pytest.approx(exact.interval, abs=1e-6)
    assert found.value - 1e5 == pytest.approx(exact.value, abs=1e-5)


@pytest.mark.parametrize(
    ("functional", "route", "message"),
    [
        ("mean", "eigenbasis", "at most 4,000 nodes"),
        ("mean", "dense", "route must be"),
        ("sum", "auto", "mapping"),
        ([1, 2], "auto", "each of the 4,096 nodes"),
        ({"x": 1}, "auto", "not in the graph"),
    ],
)
def test_bad_arguments(functional, route, message):
    with pytest.raises(gr.InputError, match=message):
        gr.estimate(grid(64), {0: 1}, functional, epsilon=1, eta=1, route=route)


def test_the_repr_leads_with_the_answer():
    path, labels = np.eye(300, k=1), {node: node / 300 for node in range(0, 300, 2)}
    one = gr.estimate(path, labels, "mean", epsilon=1, eta=1)
    assert repr(one).startswith(f"Estimate(midpoint={one.midpoint},")
    assert str(one.interval[1]) in repr(one)
    several = gr.estimate(path, labels, np.eye(300)[:4], epsilon=1, eta=1)
    assert "2 more" in repr(several)
    assert repr(several).count("\n") == repr(one).count("\n") == 4


def test_many_rows_share_their_set_ups():
    """The best γ for a labelled node is far from that for any other, and these rows alternate."""
    labels, rows = {node: node / 50 for node in range(0, 100, 2)}, np.eye(100)[:8]
    options = {"epsilon": 3, "eta": 0.1, "solver": "superlu"}
    together = gr.estimate(grid(10), labels, rows, **options)
    alone = gr.estimate(grid(10), labels, rows[6], **options)
    assert together.report.set_ups <= 6
    assert together.interval[6] == pytest.approx(alone.interval)
