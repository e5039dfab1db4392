import numpy as np
import pytest
from scipy.signal import lfilter

import graphrecover as gr
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.series import estimate
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.tasks.series.holdouts import hidden_like
from graphrecover.tasks.series.patches import Factors, among, patches
from graphrecover.tasks.series.process import Geometry, Process
from graphrecover.tasks.series.traits import traits_of


def red_noise(shape, seed=0):
    return lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_normal(shape))


@pytest.fixture(scope="module")
def learned():
    """A table in which one node follows another, its process, and that one's dense precision."""
    table = red_noise((4, 100)).astype(np.float32)
    table[1] += np.roll(table[0], 2)
    geometry, process = Geometry.of(gr.Graph.from_grid(4).adjacency, np.arange(4)), None
    for turn in range(3):
        process = Process.learn(table, geometry, slice(0, None, 10), process, turn)
    units = np.eye(table.size, dtype=np.float32).reshape(-1, *table.shape)
    precision = np.array([process.precision_times(unit).ravel() for unit in units], np.float64)
    missing = np.random.default_rng(1).random(table.shape) < 0.2
    missing[:, 50:58] = missing[2, 10:30] = True
    return table, process, precision, missing


def test_the_mean_is_that_of_the_dense_gaussian(learned):
    table, process, precision, missing = learned
    assert np.allclose(precision, precision.T, atol=1e-5)
    covariance, lost, kept = np.linalg.inv(precision), missing.ravel(), ~missing.ravel()
    exact = covariance[lost][:, kept] @ np.linalg.solve(covariance[kept][:, kept], table[~missing])
    found = estimate.Conditioning(missing, Ledger()).mean(process, table)
    assert np.allclose(found[missing], exact, atol=0.05)
    assert np.array_equal(found[~missing], table[~missing])


def test_draws_have_the_dense_gaussians_variance(learned):
    table, process, precision, missing = learned
    solver, rng = estimate.Conditioning(missing, Ledger()), np.random.default_rng(0)
    draws = [solver.draw(process, table, rng)[missing] for _ in range(150)]
    exact = np.linalg.inv(precision[missing.ravel()][:, missing.ravel()]).diagonal()
    assert np.mean(np.var(draws, axis=0) / exact) == pytest.approx(1, abs=0.07)


def test_a_solve_that_does_not_settle_is_an_error(learned, monkeypatch):
    table, process, _, missing = learned
    monkeypatch.setattr(estimate, "_MOST_STEPS", 2)
    with pytest.raises(gr.ConvergenceError, match="did not settle"):
        estimate.Conditioning(missing, Ledger()).mean(process, table)


def test_a_node_that_leads_another_fills_its_outage():
    leader, noise = np.random.default_rng(0).standard_normal((2, 2000))
    truth = np.column_stack([leader, np.roll(leader, 1) + 0.1 * noise])
    table = truth.copy()
    table[900:1000, 1] = np.nan
    filled = gr.fill_series(gr.Graph.from_grid(2), table).values.to_numpy()
    assert np.std((filled - truth)[900:1000, 1]) < 0.7  # at equal times, they are unrelated


def test_the_straight_line_is_numpys():
    table = np.where(np.random.default_rng(0).random((6, 20)) < 0.6, np.nan, red_noise((6, 20)))
    gaps = Gaps.of(np.isnan(table))
    lines = [np.interp(range(20), np.flatnonzero(r == r), r[r == r]) for r in table]
    assert np.allclose(gaps.straight_line(table), np.array(lines)[gaps.node, gaps.time])


@pytest.mark.parametrize(
    ("period", "weekends", "found"),
    [(7, 1, 7), (24, 1, 24), (37, 1, 37), (24, 0, 168), (1, 1, None)],
)
def test_the_period_is_found(period, weekends, found):
    time = np.arange(1000)
    rush = np.exp(3 * np.cos(2 * np.pi * time / period)) / 4
    table = red_noise((10, 1000)) + rush * np.where(time // period % 7 < 5, 1, weekends)
    assert traits_of(table, None).period == found


def test_hidden_readings_resemble_the_gaps():
    missing = np.zeros((30, 1000), bool)
    missing[4, 100:160] = missing[:, 500:505] = True
    hidden = hidden_like(missing, missing.mean(axis=0) * missing, np.random.default_rng(0))
    assert not (hidden & missing).any()
    assert 0.04 < hidden.mean() < 0.1
    empty = hidden.all(axis=0)
    assert np.median(Gaps.of(empty[None]).length) == 5
    assert np.median(Gaps.of(hidden[:, ~empty]).length) == pytest.approx(60, abs=10)


def test_patches_are_small_and_compact_and_fill_each_node_once():
    adjacency = gr.Graph.from_grid((30, 30)).adjacency
    found = patches(adjacency)
    cores = [patch.nodes[: patch.core] for patch in found]
    assert sorted(np.concatenate(cores)) == list(range(900))
    assert all(patch.core < len(set(patch.nodes)) == len(patch.nodes) <= 64 for patch in found)
    assert sum(adjacency[core][:, core].nnz for core in cores) > 0.8 * adjacency.nnz


def test_measured_nodes_are_joined_through_the_others():
    merged = among(gr.Graph.from_grid(12).adjacency, np.array([0, 1, 4, 11])).toarray()
    assert np.array_equal(merged > 0, gr.Graph.from_grid(4).adjacency.toarray() > 0)
    assert merged[0, 1] > merged[1, 2] > merged[2, 3]


def test_shared_patterns_remove_noise_and_forget_replaced_rows():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((200, 3)) @ red_noise((3, 300))
    table = truth + rng.standard_normal(truth.shape)
    assert np.std(Factors.of(table).explain(table) - truth) < 0.3
    nodes, spoiled = np.arange(50), table.copy()
    spoiled[nodes, 7] += 10 * truth[nodes, 7]
    errors = [
        np.abs(factors.explain(table[nodes]) - truth[nodes])[:, 7].mean()
        for factors in (Factors.of(spoiled), Factors.of(spoiled).with_rows(nodes, table[nodes]))
    ]
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize("nodes", [[0, 3, 8, 9], range(10)])
def test_the_graph_among_some_nodes_follows_their_order(nodes):
    line, nodes = gr.Graph.from_grid(10).adjacency, np.array(nodes)
    order = np.roll(np.arange(len(nodes)), 1)
    expected = among(line, nodes).toarray()[np.ix_(order, order)]
    np.testing.assert_allclose(among(line, nodes[order]).toarray(), expected)
