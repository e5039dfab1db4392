"""The bounds for the labels in hand, against the dense oracle and known answers."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq, minimize

import graphrecover as gr
from oracle import Oracle
from problems import grid, path, random_problem, smooth_labels


def exact_bound(problem, values):
    oracle, matrix = problem.oracle(), problem.matrix
    if len(matrix) > 1:
        return oracle.distance(matrix, values, problem.epsilon, problem.eta)
    ends = oracle.interval(matrix[0], problem.epsilon, problem.eta)
    return np.abs(np.array(ends) - matrix[0] @ values).max()


def check_result(problem, result):
    oracle, matrix = problem.oracle(), problem.matrix
    assert result.certified
    for signal in (*result.witnesses, problem.truth):
        assert oracle.roughness(signal) <= problem.epsilon
        assert oracle.misfit(signal) <= problem.eta + 1e-14
        assert np.linalg.norm(matrix @ (signal - result.values)) <= result.error_bound
    apart = np.linalg.norm(matrix @ np.subtract(*result.witnesses))
    assert result.lower_bound == pytest.approx(apart / 2, rel=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_chebyshev_on_random_problems(seed):
    problem = random_problem(seed)
    result = gr.recover(problem.adjacency, problem.labels, **problem.options)
    check_result(problem, result)
    radius = gr.optimal_map(problem.adjacency, problem.labeled, **problem.options).radius
    assert 0.7 * result.error_bound <= result.lower_bound <= result.error_bound
    assert result.error_bound <= radius * (1 + 1e-5)
    exact = exact_bound(problem, result.values)
    assert exact * (1 - 1e-5) <= result.error_bound <= exact * 1.001


@pytest.mark.parametrize("seed", range(30, 50))
def test_any_parameter_and_any_estimate(seed):
    problem = random_problem(seed)
    tau = ["local", "global", 0.0, 0.4, 1.0][seed % 5]
    result = gr.recover(problem.adjacency, problem.labels, tau=tau, **problem.options)
    check_result(problem, result)
    other = result.values + np.random.default_rng(seed).standard_normal(len(result.values))
    bound = gr.error_bound(problem.adjacency, problem.labels, other, **problem.options)
    for values, found in ((result.values, result.error_bound), (other, bound)):
        exact = exact_bound(problem, values)
        assert exact * (1 - 1e-5) <= found <= exact * 1.001


@pytest.mark.parametrize("seed", range(200, 204))
def test_with_the_tolerances_of_large_graphs(seed, solver, as_if_large):
    problem = random_problem(seed, largest=25)
    for tau in ("chebyshev", "local"):
        result = gr.recover(
            problem.adjacency, problem.labels, tau=tau, solver=solver, **problem.options
        )
        check_result(problem, result)
        exact = exact_bound(problem, result.values)
        assert exact * (1 - 1e-5) <= result.error_bound <= exact * 1.001


@pytest.mark.parametrize("seed", range(4))
def test_an_adversary_comes_close_but_does_not_pass(seed):
    rng = np.random.default_rng(seed)
    labels, values = {0: 0.0, 5: 1.0, 7: 0.5}, rng.random(9)
    oracle = Oracle(grid(3), list(labels), list(labels.values()))
    bound = gr.error_bound(grid(3), labels, values, epsilon=2, eta=0.3, quantity="all")
    limits = [
        {"type": "ineq", "fun": lambda f: 4 - oracle.roughness(f) ** 2},
        {"type": "ineq", "fun": lambda f: 0.09 - oracle.misfit(f) ** 2},
    ]
    errors = []
    for start in rng.standard_normal((6, 9)):
        f = minimize(lambda f: -np.sum((f - values) ** 2), start, constraints=limits).x
        if min(limit["fun"](f) for limit in limits) > -1e-6:
            errors.append(np.linalg.norm(f - values))
    assert 0.95 * bound <= max(errors) <= bound * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_shifting_and_scaling_change_nothing(seed):
    problem = random_problem(seed)
    plain = gr.recover(problem.adjacency, problem.labels, **problem.options)
    for factor, shift in ((1, 1e5), (1e-7, 0), (1e9, -3e9)):
        scaled = {"epsilon": factor * problem.epsilon, "eta": factor * problem.eta}
        labels = problem.labels * factor + shift
        moved = gr.recover(problem.adjacency, labels, **problem.options | scaled)
        assert (moved.values - shift) / factor == pytest.approx(plain.values, abs=1e-5)
        assert moved.error_bound / factor == pytest.approx(plain.error_bound, rel=1e-5)
        assert moved.lower_bound / factor == pytest.approx(plain.lower_bound, rel=1e-4)


@pytest.mark.parametrize(("epsilon", "eta"), [(3.0, 0.4), (2.0, 1.5)])
def test_equal_cliques_give_the_papers_eigenvalue_equation(epsilon, eta):
    size, labeled = 5, [0, 1, 5, 6, 7, 10]
    y = np.array([0.2, 0.9, -0.4, 0.1, 0.3, 2.0])
    adjacency = sp.kron(sp.eye_array(3), 1 - np.eye(size))
    oracle = Oracle(adjacency, labeled, y)
    projector, e = oracle.laplacian / size, epsilon / np.sqrt(size)
    delta = oracle.roughness(oracle.fit(1e12)) / np.sqrt(size)

    def equation(t):
        least = np.linalg.eigvalsh((1 - t) * projector + t * np.diag(oracle.precision))[0]
        below = (1 - t) * e**2 - t * eta**2 + (1 - t) * t * (1 - 2 * t) * delta**2
        return least * below - ((1 - t) ** 2 * e**2 - t**2 * eta**2)

    sharp = brentq(equation, 0.5, e / (e + eta))
    labels = dict(zip(labeled, y, strict=True))
    result = gr.recover(adjacency, labels, epsilon=epsilon, eta=eta, quantity="all")
    assert result.gamma == pytest.approx(size * sharp / (1 - sharp), rel=1e-5)


def test_exact_labels_leave_one_ellipsoid():
    # The middle value x needs x² + (1 − x)² ≤ 1, so it lies in [0, 1].
    for tau, bound in (("auto", 0.5), ("global", 0.5), ("local", 0.5)):
        result = gr.recover(path(3), {0: 0, 2: 1}, tau=tau, epsilon=1, eta=0, quantity="all")
        assert result.tau == 1
        assert result.values.tolist() == pytest.approx([0, 0.5, 1])
        assert bound <= result.error_bound <= bound * 1.0001
        assert sorted(w[1] for w in result.witnesses) == pytest.approx([0, 1], abs=1e-6)
    far = gr.error_bound(path(3), {0: 0, 2: 1}, [4, 3, 1], epsilon=1, eta=0, quantity="all")
    assert far == pytest.approx(5, rel=1e-4)


def test_a_constant_signal_leaves_one_ellipsoid():
    # The constant c needs c² + (1 − c)² ≤ 1, so it lies in [0, 1], at four nodes.
    result = gr.recover(path(4), {0: 0, 2: 1}, epsilon=0, eta=1, quantity="all")
    assert result.tau == 0
    assert result.values.tolist() == [0.5] * 4
    assert (result.lower_bound, result.error_bound) == pytest.approx((1, 1), rel=1e-4)


def test_no_freedom_leaves_no_error():
    both_zero = gr.recover(path(4), {0: 3, 2: 3}, epsilon=0, eta=0)
    all_known = gr.recover(path(2), {0: 0, 1: 1}, epsilon=5, eta=0)
    assert both_zero.error_bound == all_known.error_bound == all_known.lower_bound == 0


def test_constant_labels_have_the_global_radius():
    result = gr.recover(grid(5), {0: 7, 12: 7}, epsilon=1, eta=0.3)
    assert np.all(result.values == 7)
    radius = gr.optimal_map(grid(5), [0, 12], epsilon=1, eta=0.3).radius
    assert result.error_bound == pytest.approx(radius, rel=1e-6)


def test_a_graph_without_edges():
    labels = pd.Series([1.0, 2.0, 4.0], [0, 1, 1])
    result = gr.recover(np.zeros((2, 2)), labels, epsilon=1, eta=np.sqrt(3))
    assert result.values.tolist() == [1, 3]
    assert result.error_bound == pytest.approx(1, rel=1e-4)


def test_several_signals_get_a_bound_each():
    table = pd.DataFrame({"a": [0, 1, np.nan], "b": [2, 1, 0]}, index=[0, 4, 8])
    result = gr.recover(grid(3), table, tau=0.5, epsilon=[3, 4], eta=0.2)
    bounds = gr.error_bound(grid(3), table, result.values, epsilon=[3, 4], eta=0.2)
    assert bounds == pytest.approx(result.error_bound, rel=1e-4)


@pytest.mark.parametrize("tau", ["chebyshev", "global"])
def test_nearly_flat_labels_stay_below_the_global_radius(tau):
    labels, budgets = {0: 0, 777: 1e-3, 2000: -1e-3}, {"epsilon": 1, "eta": 0.1}
    radius = gr.optimal_map(grid(50), list(labels), **budgets).radius
    assert gr.recover(grid(50), labels, tau=tau, **budgets).error_bound <= radius


def test_values_may_be_missing_only_where_they_do_not_count():
    options = {"epsilon": 2, "eta": 0.1}
    whole = gr.error_bound(path(3), {0: 0, 2: 1}, [9, 0.4, 9], **options)
    assert gr.error_bound(path(3), {0: 0, 2: 1}, {1: 0.4}, **options) == pytest.approx(whole)
    with pytest.raises(gr.InputError, match="missing or infinite at 1"):
        gr.error_bound(path(3), {0: 0, 2: 1}, [0, np.nan, 1], **options)


@pytest.mark.parametrize("eta", [0.03, 1.0, 5.0])
def test_the_local_rule_balances_the_budgets_on_a_large_graph(solver, eta):
    graph, _, labels, _ = smooth_labels(46, share=0.05, noise=0.1)
    values = gr.recover(
        graph, labels, tau="local", epsilon=30, eta=eta, bound=False, solver=solver
    ).values
    roughness = np.sqrt(values @ (graph.laplacian @ values))
    misfit = np.linalg.norm(values[labels.index] - labels)
    assert roughness / 30 == pytest.approx(misfit / eta, rel=1e-5)
