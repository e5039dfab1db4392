"""The global radius, against the dense oracle."""

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from oracle import Oracle
from problems import connected, grid, path, random_problem


def check_map(adjacency, labeled, matrix, epsilon, eta, noise_scale=None, **options):
    found = gr.optimal_map(
        adjacency, labeled, epsilon=epsilon, eta=eta, noise_scale=noise_scale, **options
    )
    oracle = Oracle(adjacency, labeled, None, noise_scale)
    assert found.certified
    assert oracle.roughness(found.witness) <= epsilon
    assert oracle.misfit(found.witness) <= eta
    assert found.lower_bound == pytest.approx(np.linalg.norm(matrix @ found.witness), rel=1e-9)
    assert found.lower_bound <= found.radius <= 1.001 * found.lower_bound
    if epsilon and eta:
        truth = oracle.chebyshev(matrix, epsilon, eta)[0]
        assert found.lower_bound * (1 - 1e-6) <= truth <= found.radius * (1 + 1e-6)
    own = oracle.worst_case(matrix, found(np.eye(len(labeled))), epsilon, eta)
    assert found.lower_bound * (1 - 1e-5) <= own <= found.radius * (1 + 1e-5)
    return found


@pytest.mark.parametrize("seed", range(45))
def test_random_problems(seed):
    problem = random_problem(seed)
    check_map(problem.adjacency, problem.labeled, problem.matrix, **problem.options)


@pytest.mark.parametrize("seed", range(100, 106))
def test_with_the_tolerances_of_large_graphs(seed, solver, as_if_large):
    problem = random_problem(seed, largest=25)
    check_map(problem.adjacency, problem.labeled, problem.matrix, solver=solver, **problem.options)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("zero", ["epsilon", "eta"])
def test_a_budget_of_zero(seed, zero):
    problem = random_problem(seed)
    options = problem.options | {zero: 0}
    found = check_map(problem.adjacency, problem.labeled, problem.matrix, **options)
    assert found.tau == (zero == "eta")


@pytest.mark.parametrize("sdp", ["spectral", "clarabel"])
class TestAwkwardOptima:
    def test_at_a_kink(self, sdp):
        # The clique's eigenvalue is ruled by the noise and the path's by the smoothness.
        adjacency = sp.block_diag([50 * (1 - np.eye(30)), path(8)])
        found = check_map(adjacency, [0, 30], np.eye(38), 1.0, 0.9, quantity="all", sdp=sdp)
        covariance = Oracle(adjacency, [0, 30]).inverse(found.gamma)
        second, first = np.linalg.eigvalsh(covariance)[-2:]
        assert second == pytest.approx(first, rel=1e-3)

    def test_at_tau_zero(self, sdp):
        contrast = np.array([[0, 1.0, -1, 0, 0]])
        found = check_map(path(5), [0], contrast, 2.0, 0.5, quantity=contrast, sdp=sdp)
        assert found.radius == pytest.approx(2.0, rel=1e-5)
        assert found.tau < 1e-4

    def test_at_tau_one(self, sdp):
        found = check_map(path(5), [0, 3], np.eye(5)[[3]], 2.0, 0.5, quantity=[3], sdp=sdp)
        assert found.radius == pytest.approx(0.5, rel=1e-5)
        assert found.tau > 1 - 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_overestimating_both_budgets_costs_at_most_the_factor(seed):
    problem, factor = random_problem(seed), 3
    graph, labeled = problem.adjacency, problem.labeled
    wide = problem.options | {"epsilon": 1.2 * problem.epsilon, "eta": factor * problem.eta}
    matrix = gr.optimal_map(graph, labeled, **wide)(np.eye(len(labeled)))
    error = problem.oracle(False).worst_case(problem.matrix, matrix, problem.epsilon, problem.eta)
    assert error <= factor * gr.optimal_map(graph, labeled, **problem.options).radius


@pytest.mark.parametrize("ratio", [1e-10, 1e10])
def test_a_negligible_budget_gives_the_limit(ratio):
    budgets = {"epsilon": min(ratio, 1), "eta": min(1 / ratio, 1)}
    limit = {name: round(value) for name, value in budgets.items()}
    near, exact = (gr.optimal_map(grid(6), [0, 8, 20], **given) for given in (budgets, limit))
    assert near.radius == pytest.approx(exact.radius, rel=1e-3)


def test_the_worst_of_many_components_is_found(solver, as_if_large):
    rng = np.random.default_rng(0)
    adjacency = sp.block_diag([connected(5, rng) * rng.uniform(1, 1.1) for _ in range(40)])
    labeled = np.arange(0, 200, 5)
    found = gr.optimal_map(adjacency, labeled, epsilon=1, eta=0.1, quantity="all", solver=solver)
    truth = Oracle(adjacency, labeled).chebyshev(np.eye(200), 1, 0.1)[0]
    assert found.lower_bound <= truth <= found.radius


@pytest.mark.parametrize("epsilon", [0, 1e-5, 1e-3])
def test_a_quantity_that_is_blind_to_constants(epsilon):
    centring = np.eye(36) - 1 / 36
    found = gr.optimal_map(grid(6), [0, 5], epsilon=epsilon, eta=1, quantity=centring)
    assert found.radius == pytest.approx(epsilon / (2 * np.sin(np.pi / 12)), rel=1e-3, abs=1e-14)


def test_a_long_chain_with_weights_over_six_decades():
    adjacency = path(30_000, 10 ** np.random.default_rng(0).uniform(-3, 3, 29_999))
    labels, budgets = {10: 0, 9000: 1, 20_000: 0.3}, {"epsilon": 0.1, "eta": 0.05}
    radius = gr.optimal_map(adjacency, list(labels), **budgets).radius
    result = gr.recover(adjacency, labels, **budgets)
    assert result.lower_bound <= result.error_bound <= min(radius, 1.01 * result.lower_bound)


@pytest.mark.parametrize("size", [6, 5000])
def test_an_operator_that_takes_only_flat_vectors(size):
    q = np.eye(1, size, 1)[0] - np.eye(1, size, 4)[0]
    operator = sp.linalg.LinearOperator((1, size), lambda x: np.sum(q * x), lambda u: q * u)
    found = gr.optimal_map(path(size), [0], epsilon=1, eta=1, quantity=operator)
    assert found.radius == pytest.approx(np.sqrt(3), rel=1e-5)


def test_only_a_large_general_quantity_is_uncertified():
    adjacency, budgets = grid(60), {"epsilon": 1, "eta": 0.1}
    differences = sp.eye_array(400, 3600) - sp.eye_array(400, 3600, k=1800)
    labeled = np.arange(0, 3600, 37)
    assert gr.optimal_map(adjacency, labeled, quantity=differences.tocsr()[:9], **budgets).certified
    assert gr.optimal_map(adjacency, labeled, quantity=abs(differences), **budgets).certified
    with pytest.warns(gr.GraphRecoverWarning, match="not a proof"):
        found = gr.optimal_map(adjacency, labeled, quantity=differences, **budgets)
    assert not found.certified
    assert found.lower_bound <= found.radius <= 1.001 * found.lower_bound
    labels = dict.fromkeys(labeled.tolist(), 1.0)
    with pytest.warns(gr.GraphRecoverWarning, match="not a proof"):
        assert not gr.recover(adjacency, labels, quantity=differences, **budgets).certified
    with pytest.raises(gr.ConvergenceError, match="No proof"):
        gr.error_bound(adjacency, labels, np.ones(3600), quantity=differences, **budgets)
