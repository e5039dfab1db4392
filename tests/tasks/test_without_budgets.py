"""The likelihood rule, the leave-out error and the prediction intervals."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import graphrecover as gr
from graphrecover.gmrf.reduced_basis import Objective, Probed
from graphrecover.gmrf.reml import probes, signs
from graphrecover.gmrf.variances import sampled_variances
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.signal import Signal
from graphrecover.tasks.recover import error_bars
from graphrecover.validation.holdouts import plan_holdouts
from oracle import Oracle
from problems import grid, path, smooth_labels


def test_reml_matches_the_determinant(solver):
    rng = np.random.default_rng(0)
    adjacency, labeled = sp.block_diag([grid(8), path(20)]), rng.choice(84, 60)
    scale = rng.uniform(0.5, 2, 60)
    y = np.sin(labeled / 9) + 0.3 * scale * rng.standard_normal(60)
    result = gr.recover(adjacency, pd.Series(y, labeled), noise_scale=scale, solver=solver)
    assert (result.report.rule, result.error_bound) == ("reml", None)
    assert result.gamma == pytest.approx(Oracle(adjacency, labeled, y, scale).reml(), rel=1e-3)


@pytest.fixture(scope="module")
def many_labels():
    graph, _, labels, _ = smooth_labels(20, share=0.8, noise=0.4)
    return graph, labels, Oracle(graph.adjacency, labels.index, labels).reml()


def test_probes_stand_in_for_the_determinant(solver, many_labels):
    graph, labels, expected = many_labels
    assert gr.recover(graph, labels, solver=solver).gamma == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("side", [12, 40])
def test_copied_rows_change_nothing(side):
    graph, _, labels, _ = smooth_labels(side, share=0.4, noise=0.3)
    once, twice = (gr.recover(graph, pd.concat([labels] * copies)) for copies in (1, 2))
    assert twice.values == pytest.approx(once.values, abs=1e-3)


@pytest.mark.parametrize(("noise", "name"), [(0.4, "auto"), (0.8, "auto"), (1.6, "superlu")])
def test_the_search_does_not_stop_where_it_began(noise, name):
    graph, _, labels, _ = smooth_labels(46, share=0.2, noise=noise)
    nodes, count = labels.index, len(labels)
    matrix = graph.laplacian + sp.diags_array(np.bincount(nodes, minlength=46**2) * 1.0)
    hat = splu(sp.csc_array(matrix)).solve(np.eye(46**2)[:, nodes])[nodes]
    shares, modes = np.linalg.eigh(hat)
    gammas = np.geomspace(1e-2, 1e2, 200)
    variances = shares[:-1] / (1 - shares[:-1]) + 1 / gammas[:, None]  # less the constant's
    squares = (labels.to_numpy() @ modes[:, :-1]) ** 2
    deviances = (count - 1) * np.log((1 / variances) @ squares) + np.log(variances).sum(axis=1)
    found = gr.recover(graph, labels, solver=name).gamma
    assert np.interp(found, gammas, deviances) <= deviances.min() + 1.5


@pytest.mark.parametrize("precise", [1e-2, 1e-4])
def test_very_precise_labels_do_not_silence_the_others(precise):
    graph, _, labels, _ = smooth_labels(46, share=0.2, noise=0)
    scale = pd.Series(np.resize([precise, 1.0], len(labels)), labels.index)
    values = gr.recover(graph, labels, noise_scale=scale).values
    assert values[labels.index] == pytest.approx(labels.to_numpy(), abs=0.01 * np.ptp(labels))


@pytest.mark.parametrize("noise", [0.02, 0.3, 3.0])
def test_the_trace_between_the_knots_is_that_of_the_dense_inverse(noise):
    graph, _, labels, _ = smooth_labels(12, share=0.3, noise=noise)
    nodes, scale = labels.index.to_numpy(), np.resize([1.0, 5.0], len(labels))
    problem = Problem.of(graph, nodes, scale**-2)
    exact_probes = probes(problem, signs(len(nodes), len(nodes)), problem.precision)
    basis = Probed(Workspace(problem, None, 1, Ledger()), exact_probes)
    found = basis.likeliest(Objective(Signal(problem, labels.to_numpy()), 0, np.inf, (-20, 4)))
    variances = np.diag(Oracle(graph.adjacency, nodes, labels, scale).inverse(found.gamma))
    exact = np.sum(1 - found.gamma * variances[nodes] / scale**2)
    assert found.trace == pytest.approx(exact, rel=0.02)


def test_signals_share_the_probes_and_are_each_as_if_alone():
    graph, _, labels, _ = smooth_labels(46, share=0.2, noise=0.1)
    noise = np.random.default_rng(0).standard_normal((len(labels), 3)) * [0.5, 0, 0.25]
    table = pd.DataFrame(labels.to_numpy()[:, None] + noise, labels.index)
    together, alone = gr.recover(graph, table), [gr.recover(graph, table[j]) for j in table]
    assert together.gamma.tolist() == [one.gamma for one in alone]
    assert together.report.iterations < 0.8 * sum(one.report.iterations for one in alone)


def test_too_few_labels_are_said_to_be_so():
    with pytest.warns(gr.GraphRecoverWarning, match="too few labels"):
        result = gr.recover(path(9), {0: 0, 8: 1})
    assert "too few labels" in result.report.notes[0]
    assert result.leave_out is None
    assert np.all(np.diff(result.values) > 0)


def test_constant_labels():
    assert np.all(gr.recover(path(20), dict.fromkeys(range(8), 0.1)).values == 0.1)


def test_the_leave_out_error_predicts_the_error_on_fresh_measurements():
    graph, truth, labels, _ = smooth_labels(50, share=0.2, noise=0.2)
    result = gr.recover(graph, labels)
    fresh = np.sqrt(np.mean(np.delete(result.values - truth, labels.index) ** 2) + 0.2**2)
    assert result.leave_out.error == pytest.approx(fresh, rel=0.1)
    assert result.leave_out.mean_error == pytest.approx(labels.std(), rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_a_shuffled_signal_draws_the_warning(seed):
    graph, _, labels, _ = smooth_labels(40, share=0.25, noise=0.1, seed=seed)
    labels[:] = np.random.default_rng(seed).permutation(labels)
    with pytest.warns(gr.GraphRecoverWarning, match="does not help"):
        assert not gr.recover(graph, labels).leave_out.helps


@pytest.mark.parametrize("spread", [0, 1])
def test_the_folds_wait_only_if_the_graph_clearly_helps(spread, monkeypatch):
    planned = []
    monkeypatch.setattr(
        error_bars, "plan_holdouts", lambda problem: planned.append(1) or plan_holdouts(problem)
    )
    graph, _, labels, _ = smooth_labels(30, share=0.4, noise=0.01)
    rng = np.random.default_rng(0)
    scale = pd.Series(10 ** rng.uniform(-spread, spread, len(labels)), labels.index)
    gr.recover(graph, labels, noise_scale=scale)
    assert not planned
    with pytest.warns(gr.GraphRecoverWarning, match="does not help"):
        gr.recover(graph, scale * rng.standard_normal(len(labels)), noise_scale=scale)


@pytest.mark.parametrize("gamma", [1e-6, 1.0, 1e6])
def test_the_posterior_matches_the_dense_inverse(gamma):
    labeled = np.array([0, 7, 30, 31, 55, 90])
    sampling = Problem.of(gr.Graph(grid(10)), labeled, np.ones(6))
    posterior = sampled_variances(Workspace(sampling, None, 1, Ledger()), gamma)
    variance = np.diag(Oracle(grid(10), labeled).inverse(gamma))
    assert np.sqrt(posterior.diagonal) == pytest.approx(np.sqrt(variance), rel=0.12)
    assert posterior.freedom == pytest.approx(1 - gamma * variance[labeled], rel=0.3)


@pytest.mark.parametrize("tau", ["reml", 0, 1])
def test_intervals_cover_fresh_measurements(tau):
    shares = []
    for seed in range(3):
        graph, truth, labels, _ = smooth_labels(46, share=0.2, noise=0.2, seed=seed)
        low, high = gr.recover(graph, labels, tau=tau).prediction_interval(0.9)
        fresh = truth + 0.2 * np.random.default_rng(99).standard_normal(len(truth))
        shares.append(np.delete((low <= fresh) & (fresh <= high), labels.index).mean())
    assert 0.86 <= np.mean(shares) <= 0.94


def test_intervals_widen_away_from_the_labels():
    labels = dict(enumerate(np.cumsum(np.random.default_rng(0).standard_normal(40))))
    low, high = gr.recover(path(80), labels).prediction_interval()
    assert (high - low)[79] > 1.5 * (high - low)[45] > 2 * (high - low)[20]


@pytest.mark.parametrize(("level", "message"), [(90, "between 0 and 1"), (0.9, "at least 9")])
def test_an_interval_that_cannot_be_had(level, message):
    with pytest.raises(gr.InputError, match=message):
        gr.recover(path(9), {0: 0, 4: 3, 8: 1}, tau=0.5).prediction_interval(level)


def test_the_solves_for_an_exact_likelihood_also_give_the_start(monkeypatch):
    starts, fit = [], Workspace.fit

    def spy(workspace, labels, gamma, start):
        starts.append((start, fit(workspace, labels, gamma, start)))
        return starts[-1][1]

    monkeypatch.setattr(Workspace, "fit", spy)
    rng = np.random.default_rng(0)
    labels = {node: node // 12 + rng.standard_normal() for node in range(0, 144, 7)}
    gr.recover(gr.Graph.from_grid((12, 12)), labels)
    assert starts[0][0] == pytest.approx(starts[0][1], abs=1e-4)
