"""Weights over hundreds of decades, against 700-digit arithmetic."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import KDTree

import graphrecover as gr
from precise import Precise, precise
from problems import graded_problem, grid, path

pytestmark = pytest.mark.filterwarnings("ignore:The guarantee is huge")


@pytest.fixture(params=range(16))
def given(request, monkeypatch):
    """Half the problems send their groups to a backend, as those of large graphs go."""
    monkeypatch.setattr(np, "longdouble", np.float64)  # as on Windows and Apple silicon
    if request.param % 8 >= 4:
        monkeypatch.setattr("graphrecover.linalg.graded.BULK", 2)
        monkeypatch.setattr("graphrecover.linalg.graded.LEAST_BULK_SHARE", 0)
    return graded_problem(request.param)


def twin(given):
    return Precise(given.adjacency, given.labeled, given.y)


def test_values(given):
    for gamma in (1e-60, 1e-8, 1.0, np.inf):
        result = gr.recover(given.adjacency, given.labels, gamma=gamma)
        error = np.abs(result.values - twin(given).fit(min(gamma, 1e200)).astype(float)).max()
        assert error <= (result.report.solve_error + 1e-12) * np.ptp(given.y)


@pytest.mark.parametrize("tau", ["chebyshev", "local"])
def test_bounds_and_witnesses(given, tau):
    result, exact = gr.recover(given.adjacency, given.labels, tau=tau, **given.budgets), twin(given)
    epsilon, eta = precise(list(given.budgets.values()))
    for signal in (*result.witnesses, given.truth):
        assert exact.energy(precise(signal)) <= epsilon**2
        assert exact.misfit(precise(signal)) <= eta**2
        assert np.linalg.norm(given.unlabeled @ (signal - result.values)) <= result.error_bound
    assert result.error_bound <= (1.5 if tau == "chebyshev" else 3) * result.lower_bound


def test_the_global_radius(given):
    found = gr.optimal_map(given.adjacency, given.labeled, **given.budgets)
    exact = twin(given).radius(given.unlabeled, found.gamma, *given.budgets.values())
    assert found.lower_bound <= exact <= found.radius <= 1.001 * found.lower_bound


def test_the_smallest_epsilon(given):
    eta = given.budgets["eta"] / 3
    least = gr.smallest_epsilon(given.adjacency, given.labels, eta=eta)
    assert least == pytest.approx(twin(given).least_epsilon(eta), rel=1e-6, abs=1e-155)
    if least:
        with pytest.raises(gr.InconsistentBudgetsError):
            gr.recover(given.adjacency, given.labels, epsilon=0.99 * least, eta=eta)


@pytest.mark.parametrize("functional", ["mean", "node"])
def test_the_radius_covers_the_weights_returned(given, functional):
    size = len(given.truth)
    q = np.full(size, 1 / size) if functional == "mean" else np.eye(size)[0]
    found = gr.estimate(given.adjacency, given.labels, q, **given.budgets)
    exact = twin(given).worst_case(q, found.weights, *given.budgets.values())
    assert exact * (1 - 1e-14) <= found.radius
    assert found.interval[0] <= q @ given.truth <= found.interval[1]
    if functional == "node":  # whose weights can sum exactly, across any edge
        best = gr.optimal_map(given.adjacency, given.labeled, quantity=[0], **given.budgets)
        assert found.radius <= 1.001 * best.radius


@pytest.mark.parametrize("weight", [1e-10, 1e-16, 1e-100, 1e-300])
def test_a_hanging_pair_takes_its_neighbours_value(weight, solver):
    graph = gr.Graph.from_edges([0, 1, 2], [1, 2, 3], [1, weight, 1])
    values = gr.recover(graph, {0: 2.0, 1: 1.0}, tau=0.5, solver=solver).values
    assert values == pytest.approx([5 / 3, 4 / 3, 4 / 3, 4 / 3])


def test_a_weak_edge_does_not_make_budgets_inconsistent():
    graph, labels = path(5, [1, 1, 1e-16, 1]), {0: 0, 1: 3, 2: 0}
    assert gr.smallest_epsilon(graph, labels, eta=0.1) == pytest.approx(4.0694, abs=1e-4)
    assert gr.recover(graph, labels, epsilon=4.3, eta=0.1).certified


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e90])
def test_the_unit_of_the_weights_does_not_matter(scale):
    labels, root = {0: 0.0, 7: 1.0, 12: 0.4}, np.sqrt(scale)
    plain = gr.recover(grid(4), labels, gamma=2)
    assert gr.recover(grid(4) * scale, labels, gamma=2 * scale).values == pytest.approx(
        plain.values
    )
    if scale > 1e-200:
        bound = gr.recover(grid(4), labels, epsilon=2, eta=0.1).error_bound
        scaled = gr.recover(grid(4) * scale, labels, epsilon=2 * root, eta=0.1)
        assert scaled.error_bound == pytest.approx(bound, rel=1e-4)


@pytest.mark.parametrize("inner", [1.0, 1e-40])
def test_a_large_group_hangs_between_two_nodes(inner, solver):
    size = 35**2
    adjacency = sp.lil_array(sp.block_diag([grid(35), inner * grid(35)]))
    adjacency[0, size] = adjacency[size, 0] = 1e-80
    adjacency[size - 1, -1] = adjacency[-1, size - 1] = 3e-80
    labels = {0: 0.0, size - 1: 1.0}
    values = gr.recover(adjacency, labels, tau=1, solver=solver).values
    assert values[size:] == pytest.approx(0.75, abs=1e-6)
    assert values[:size] == pytest.approx(gr.recover(grid(35), labels, tau=1).values, abs=2e-6)
    result = gr.recover(adjacency, labels, epsilon=2, eta=0.1)
    assert result.lower_bound <= result.error_bound <= 1.01 * result.lower_bound
    assert result.error_bound == pytest.approx(2 * np.sqrt(size / 4e-80), rel=0.05)


@pytest.mark.parametrize(("decades", "seed"), [(10, 3), (12, 0), (12, 1), (20, 0), (40, 0)])
def test_a_long_chain_of_uneven_links(decades, seed):
    """Between two labels, the interpolant is linear in the resistance."""
    weights = 10 ** np.random.default_rng(seed).uniform(-decades, 0, 2999)
    graph, labels = path(3000, weights), {0: 0.0, 2999: 1.0}
    resistance = np.r_[0, np.cumsum(1 / weights)]
    result = gr.recover(graph, labels, tau=1, epsilon=1, eta=0.1)
    assert result.values == pytest.approx(resistance / resistance[-1], abs=1e-6)
    assert result.error_bound <= 1.01 * result.lower_bound


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weight", [1e-30, 1e-100])
def test_the_mean_over_labelled_blobs_that_barely_touch(weight):
    adjacency = sp.lil_array(sp.block_diag([grid(3)] * 3))
    adjacency[0, 9] = adjacency[9, 0] = adjacency[10, 26] = adjacency[26, 10] = weight
    labeled, q = np.arange(0, 27, 2), np.full(27, 1 / 27)
    budgets = {"epsilon": 1, "eta": 0.3}
    found = gr.estimate(adjacency, dict.fromkeys(labeled.tolist(), 0.0), "mean", **budgets)
    best = gr.optimal_map(adjacency, labeled, quantity="mean", **budgets).radius
    exact = Precise(adjacency, labeled, 0 * labeled).worst_case(q, found.weights, 1, 0.3)
    assert exact * (1 - 1e-14) <= found.radius <= 1.5 * best


def two_classes(side, weight):
    """Two grids joined by one edge, with a fifth of their nodes labelled by their grid's value."""
    adjacency, size = sp.lil_array(sp.block_diag([grid(side)] * 2)), 2 * side**2
    adjacency[3, size - 1] = adjacency[size - 1, 3] = weight
    is_labeled = np.random.default_rng(1).random(size) < 0.2
    return adjacency, np.where(is_labeled, np.repeat([0.1, 1.3], side**2), np.nan)


@pytest.mark.parametrize(("side", "eta"), [(5, 0), (35, 0.1)])
@pytest.mark.parametrize("weight", [1e-30, 1e-100])
def test_all_the_roughness_is_on_one_weak_edge(side, eta, weight):
    adjacency, labels = two_classes(side, weight)
    counts = np.unique(labels[~np.isnan(labels)], return_counts=True)[1]
    least = (1.2 - eta * np.sqrt(np.sum(1 / counts))) * np.sqrt(weight)
    assert gr.smallest_epsilon(adjacency, labels, eta=eta) == pytest.approx(least, rel=1e-6, abs=0)
    with pytest.raises(gr.InconsistentBudgetsError):
        gr.recover(adjacency, labels, epsilon=0.99 * least, eta=eta)


def test_exact_labels_on_blobs_that_barely_touch():
    apart = gr.recover(*two_classes(35, 0), epsilon=1, eta=0).error_bound
    joined = gr.recover(*two_classes(35, 1e-200), epsilon=1, eta=0).error_bound
    assert joined == pytest.approx(apart, rel=1e-3)


def test_many_differences_across_a_weak_edge(monkeypatch):
    monkeypatch.setattr("graphrecover.proofs.guarantees.proving._MOST_ROWS", 2)
    steps, graph = np.diff(np.eye(6), axis=0), path(6, [1, 1, 1e-16, 1, 1])
    result = gr.recover(graph, {0: 0, 1: 0}, epsilon=1, eta=0.1, quantity=steps)
    assert result.certified
    assert 1e8 <= result.error_bound <= 1.001e8


def test_a_radius_that_rounding_has_raised_comes_with_a_warning():
    """Each group has one label, and no double is the sum of q over it."""
    graph, labels = path(7, [1, 1, 1e-60, 1, 1e-60, 1]), {0: 0, 3: 0, 5: 0}
    q = np.array([1, 1, 1, 1, 1 + 2**-52, 1, 1 + 2**-52]) / 2
    with pytest.warns(gr.GraphRecoverWarning, match="rounding of the weights.*interval"):
        found = gr.estimate(graph, labels, q, epsilon=1, eta=0.1)
    assert found.interval[1] < 10 < found.radius


@pytest.mark.parametrize("seed", range(2))
def test_a_gaussian_kernel(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((3000, 2))
    distances, nearest = KDTree(points).query(points, 11)
    weights = np.exp(-((distances / distances[:, -1].mean()) ** 2)).ravel()
    ends = np.repeat(np.arange(3000), 11), nearest.ravel()
    graph = gr.Graph.from_edges(*ends, weights, nodes=range(3000))
    truth, noise = np.sin(points[:, 0]), 0.1 * rng.standard_normal(3000)
    labels = np.where(rng.random(3000) < 0.1, truth + noise, np.nan)
    free = np.isnan(labels)
    epsilon, eta = np.sqrt(truth @ graph.laplacian @ truth), np.linalg.norm(noise[~free])
    with pytest.warns(gr.GraphRecoverWarning, match="barely attached.*Label them"):
        result = gr.recover(graph, labels, epsilon=1.2 * epsilon, eta=1.2 * eta)
    assert result.lower_bound <= result.error_bound <= 1.01 * result.lower_bound
    for values in (result.values, gr.recover(graph, labels).values):
        means = graph.adjacency @ values / graph.adjacency.sum(axis=1)
        assert values[free] == pytest.approx(means[free], abs=1e-5)
        assert np.std(values - truth) < 0.15


def test_a_grid_with_weights_over_thirty_decades_takes_few_solves(monkeypatch):
    monkeypatch.setattr("graphrecover.linalg.graded.BULK", 300)
    rng, upper = np.random.default_rng(0), sp.triu(grid(70), format="csr")
    upper.data = 10 ** rng.uniform(-30, 0, upper.nnz)
    labels = np.where(rng.random(70**2) < 0.1, rng.standard_normal(70**2), np.nan)
    factored = gr.recover(upper + upper.T, labels, gamma=1)
    assert factored.report.iterations == 0
    monkeypatch.setattr("graphrecover.linalg.graded._HUB", 100)
    iterated = gr.recover(upper + upper.T, labels, gamma=1, solver="superlu")
    assert 0 < iterated.report.iterations < 80
    assert iterated.values == pytest.approx(factored.values, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_the_warning_names_the_nodes_and_its_remedies_work():
    graph = gr.Graph.from_edges(list("abcdx"), list("bcdxy"), [1, 1, 1, 1e-30, 1])
    labels, budgets = {"a": 0, "d": 1}, {"epsilon": 2, "eta": 0.1}
    with pytest.warns(gr.GraphRecoverWarning, match="2 nodes are barely attached.*'x', 'y'"):
        assert gr.recover(graph, labels, **budgets).error_bound > 1e15
    assert gr.recover(graph, labels | {"y": 1}, **budgets).error_bound < 3
    assert gr.recover(graph, labels, quantity=["b", "c"], **budgets).error_bound < 3


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, OverflowError, ZeroDivisionError])
def test_a_failure_of_the_arithmetic_is_one_of_our_errors(error, monkeypatch):
    def fail(*_, **__):
        raise error("out of digits")

    monkeypatch.setattr("scipy.linalg.lapack.dsyev", fail)
    with pytest.raises(gr.ConvergenceError, match="beyond double precision"):
        gr.recover(path(5), {0: 0, 4: 1}, epsilon=1, eta=0.1)
