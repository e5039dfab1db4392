"""The contract that every linear solver meets."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
import graphrecover_backends as backends
from graphrecover.linalg.registry import SOLVERS
from oracle import Oracle
from problems import connected, grid, path, reweighted, smooth_labels

pytestmark = pytest.mark.filterwarnings("error")  # a proved answer comes with no library's doubts

TAUS = [1e-8, 1e-4, 0.5, 1 - 1e-4, 1 - 1e-8]


@cache
def hard_problem(shape, weights):
    rng = np.random.default_rng(1)
    pieces = [connected(size, rng) for size in (60, 30, 2, 1)]
    adjacency = {"path": path(200), "grid": grid(18), "pieces": sp.block_diag(pieces, "csr")}[shape]
    adjacency = reweighted(adjacency, rng, 6) if weights == "spread" else adjacency * weights
    labeled = [0, 5, 17, 59, 60, 75, 90, 92]
    y = rng.uniform(-1, 1, len(labeled))
    oracle = Oracle(adjacency, labeled, y)
    exact = {tau: oracle.fit(tau / (1 - tau)) for tau in TAUS}
    return gr.Graph(adjacency), dict(zip(labeled, y + 1e5, strict=True)), np.ptp(y), exact


@pytest.mark.parametrize("weights", [1.0, 1e-6, 1e6, "spread"])
@pytest.mark.parametrize("shape", ["path", "grid", "pieces"])
class TestAccuracy:
    def check(self, name, shape, weights):
        graph, labels, span, exact = hard_problem(shape, weights)
        for tau in TAUS:
            result = gr.recover(graph, labels, tau=tau, solver=name)
            error = np.abs(result.values - 1e5 - exact[tau]).max() / span
            assert error <= result.report.solve_error + 1e-10
            assert result.report.solve_error <= 1e-6

    def test_named(self, solver, shape, weights, as_if_large):
        self.check(solver, shape, weights)

    def test_auto(self, shape, weights):
        self.check("auto", shape, weights)

    def test_auto_as_on_a_large_graph(self, shape, weights, as_if_large):
        self.check("auto", shape, weights)


def test_preconditioner_is_symmetric_positive_and_leaves_its_input(solver):
    rng = np.random.default_rng(0)
    # Long enough for NumPy to reuse temporaries, which could overwrite a solver's own arrays.
    matrix = sp.csr_array(gr.Graph(grid(200)).laplacian + sp.diags_array(rng.random(40_000) ** 20))
    apply = SOLVERS.get(solver).prepare(matrix).apply
    u, v = rng.standard_normal((2, 40_000))
    before = u.copy()
    assert u @ apply(v) == pytest.approx(v @ apply(u), rel=1e-8)
    assert u @ apply(u) > 0
    assert np.array_equal(u, before)


@pytest.mark.parametrize("tau", [0.5, "local", "global", "chebyshev", "reml"])
def test_every_rule_agrees_with_a_factorization_and_repeats_exactly(solver, tau):
    graph, _, labels, budgets = smooth_labels(50, share=0.15, noise=0.3)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second, exact = (
        gr.recover(graph, labels, tau=tau, solver=name, **budgets)
        for name in (solver, solver, "superlu")
    )
    assert np.array_equal(first.values, second.values)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert first.report.solver == solver
    assert first.tau == pytest.approx(exact.tau, abs=1e-6 if tau == "local" else 2e-2)
    assert first.error_bound == pytest.approx(exact.error_bound, rel=1e-2)


def test_64_bit_indices(solver):
    adjacency = grid(25)
    adjacency.indices, adjacency.indptr = (
        array.astype(np.int64) for array in (adjacency.indices, adjacency.indptr)
    )
    values = gr.recover(adjacency, {0: 0, 624: 1}, tau=1, solver=solver).values
    assert values[312] == pytest.approx(0.5, abs=1e-6)


def test_thousands_of_components(solver):
    pairs = sp.kron(sp.eye_array(3000), path(2))
    labels = np.column_stack([np.arange(3000.0), np.full(3000, np.nan)]).ravel()
    labels[1] = 3
    values = gr.recover(pairs, labels, tau=0.5, solver=solver).values
    assert values == pytest.approx([1, 2, *np.repeat(np.arange(1, 3000), 2)])


def test_iteration_counts_suit_each_method():
    graph, _, labels, _ = smooth_labels(100, share=0.002, noise=0.1)
    for name, most in {"superlu": 3, "amg": 25, "approx-cholesky": 70}.items():
        assert gr.recover(graph, labels, tau=0.5, solver=name).report.iterations <= most


@pytest.mark.parametrize("limit", [{"max_iterations": 5}, {"time_limit": 1e-9}])
def test_a_limit_raises_and_never_falls_back(limit):
    with pytest.raises(gr.ConvergenceError, match="jacobi did not converge"):
        gr.recover(path(200), {0: 0, 199: 1}, tau=0.5, solver=backends.Jacobi(**limit))


@pytest.mark.parametrize("bad", [{"tolerance": 0}, {"max_iterations": 0.5}, {"time_limit": -1}])
def test_bad_settings(bad):
    with pytest.raises(gr.InputError, match=next(iter(bad))):
        backends.Amg(**bad)
