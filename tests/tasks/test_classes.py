import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.tasks.classify.votes import class_scores
from graphrecover.validation.confidence import fit_confidence
from problems import connected, grid, path, reweighted


def communities(sizes, inside=8, across=2, seed=0):
    """Each node picks `inside` random friends in its class, and `across` in any."""
    rng, truth = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    nodes, starts = np.arange(len(truth)), np.cumsum(sizes) - sizes
    near, far = np.repeat(nodes, inside), np.repeat(nodes, across)
    friends = starts[truth[near]] + rng.integers(np.take(sizes, truth[near]))
    return gr.Graph.from_edges(
        np.r_[near, far], np.r_[friends, rng.integers(len(truth), size=len(far))], nodes=nodes
    ), truth


def clouds(*sizes):
    """The nearest neighbours in some clouds of points that overlap."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    points = np.random.default_rng(0).normal(size=(len(truth), 3)) + 1.2 * truth[:, None]
    return gr.Graph.from_points(points), truth


def each(truth, count, seed=0):
    order = np.random.default_rng(seed).permutation(len(truth))
    at = np.concatenate([order[truth[order] == name][:count] for name in np.unique(truth)])
    return pd.Series(truth[at], at)


def at_random(truth, count, seed=0):
    at = np.random.default_rng(seed).choice(len(truth), count, replace=False)
    return pd.Series(truth[at], at)


def right(result, truth, labels):
    return np.delete(result.values == truth, labels.index)


@pytest.mark.parametrize("seed", range(3))
def test_scores_are_the_dense_solution(seed):
    rng = np.random.default_rng(seed)
    graph = gr.Graph(sp.block_diag([reweighted(connected(n, rng), rng, 2) for n in (20, 9)]))
    at, shares = np.array([1, 4, 7, 22, 25]), np.eye(3)[[0, 1, 2, 1, 1]]
    scores = class_scores(Workspace(Problem.of(graph, at, np.ones(5)), None, 3, Ledger()), shares)
    laplacian, picks = graph.laplacian.toarray(), np.eye(29)[at]
    gamma = laplacian.diagonal().mean()
    exact = np.linalg.solve(laplacian + gamma * picks.T @ picks, gamma * picks.T @ shares)
    assert pytest.approx(exact, abs=1e-5) == scores.T


def test_one_label_a_class_is_enough_where_the_largest_score_is_not():
    graph, truth = communities([300] * 3, across=1)
    labels = each(truth, 1)
    columns = np.full((900, 3), np.nan)
    columns[labels.index] = np.eye(3)
    with pytest.warns(gr.GraphRecoverWarning, match="use classify"):
        largest = gr.recover(graph, columns, gamma=20.0).values.argmax(axis=1)
    result = gr.classify(graph, labels)
    assert np.mean(largest == truth) < 0.7
    assert right(result, truth, labels).mean() > 0.97
    assert result.accuracy is None
    assert "Too few labels" in result.report.notes[0]


def test_every_solver_agrees(solver, as_if_large):
    graph, truth = communities([60, 90])
    result = gr.classify(graph, each(truth, 2), solver=solver)
    assert result.report.solver == solver
    expected = gr.classify(graph, each(truth, 2), solver="superlu").probabilities
    assert result.probabilities == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_weights_unit_and_the_nodes_order_do_not_matter(scale):
    graph, truth = communities([50, 70, 40])
    labels, order = each(truth, 3), np.random.default_rng(1).permutation(160)
    other = gr.Graph(scale * graph.adjacency[order][:, order], nodes=order)
    expected = gr.classify(graph, labels).probabilities[order]
    assert gr.classify(other, labels).probabilities == pytest.approx(expected, abs=1e-3)


def test_a_long_scrambled_path_is_cut_between_its_labels():
    order = np.random.default_rng(0).permutation(20_000)
    graph = gr.Graph(path(20_000)[order][:, order], nodes=order)
    result = gr.classify(graph, {19_999: "a", 0: "b"})
    assert np.array_equal(result.values, np.where(order < 10_000, "b", "a"))
    assert set(result.to_frame().query("labeled")["node"]) == {0, 19_999}


def test_one_class():
    result = gr.classify(grid(5), dict.fromkeys(range(12), "oak"))
    assert result.values.tolist() == ["oak"] * 25
    assert result.probabilities == pytest.approx(np.ones((25, 1)))
    assert "only one class" in result.report.notes[0]


def test_hundreds_of_classes():
    graph, truth = communities([12] * 300, across=1)
    labels = each(truth, 1)
    result = gr.classify(graph, labels)
    assert right(result, truth, labels).mean() > 0.97
    assert result.probabilities.sum(axis=1) == pytest.approx(1)


def test_the_labels_frequencies_are_no_prior_when_there_are_few():
    graph, truth = communities([300, 300], across=1)
    labels = pd.concat([each(truth, 8).iloc[:8], each(truth, 1).iloc[1:]])
    assert right(gr.classify(graph, labels), truth, labels).mean() > 0.97


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr("graphrecover.tasks.classify.classify._CHEAP_SCORES", 0)


def test_plenty_of_uneven_labels_choose_a_better_variant(either_size):
    graph, truth = clouds(1400, 100)
    labels = at_random(truth, 300)
    chosen, equal = (
        gr.classify(graph, labels, priors=priors) for priors in ("equal", {0: 1, 1: 1})
    )
    assert (chosen.report.rule, equal.report.rule) in {("frequencies", "given"), ("plain", "given")}
    assert right(chosen, truth, labels).mean() > right(equal, truth, labels).mean() + 0.01


def test_a_few_dozen_uneven_labels_leave_equal_priors_only_for_a_clear_lead(either_size):
    graph, truth = clouds(1400, 100)
    labels = at_random(truth, 60, seed=1)
    with pytest.warns(gr.GraphRecoverWarning, match="given one class.* same share in priors"):
        chosen = gr.classify(graph, labels)
    equal = gr.classify(graph, labels, priors={0: 1, 1: 1})
    assert right(chosen, truth, labels).mean() > right(equal, truth, labels).mean() + 0.05

    graph, truth = communities([300, 300], across=1)
    labels = pd.concat([each(truth, 40).iloc[:40], each(truth, 4).iloc[4:]])
    assert gr.classify(graph, labels).report.rule == "equal"


def test_true_priors_help():
    graph, truth = clouds(900, 100)
    labels = each(truth, 3)
    equal, halves, true = (
        gr.classify(graph, labels, priors=priors)
        for priors in ("equal", {0: 0.5, 1: 0.5}, pd.Series({1: 10, 0: 90}))
    )
    assert np.array_equal(equal.probabilities, halves.probabilities)
    assert right(true, truth, labels).mean() > right(equal, truth, labels).mean() + 0.03


def test_components_that_see_only_some_classes():
    graph = sp.block_diag([path(10), path(3), path(40), sp.csr_array((2, 2)), path(4)])
    labels = {0: "a", 9: "b", 13: "c", 52: "d", 53: "a", 55: "b"}
    with pytest.warns(gr.GraphRecoverWarning, match="2 components have no label"):
        result = gr.classify(graph, labels)
    first, rest = result.values[:10].tolist(), result.values[10:].tolist()
    assert first == ["a"] * 5 + ["b"] * 5
    assert rest == [None] * 3 + ["c"] * 20 + ["d"] * 20 + ["a", None] + ["b"] * 4
    assert not result.probabilities[:10, 2:].any()
    assert result.probabilities[55:] == pytest.approx(np.tile([0, 1, 0, 0], (4, 1)))
    assert np.isnan(result.probabilities[[10, 11, 12, 54]]).all()
    assert result.to_frame()["value"][10] is None


def test_one_wrong_label_does_not_take_half_a_component():
    graph, truth = communities([200, 200], across=0)
    labels = each(truth, 15)
    labels.iloc[0] = 1
    result = gr.classify(graph, labels)
    assert right(result, truth, labels).mean() > 0.98
    assert result.values[labels.index[0]] == 1
    assert result.accuracy == pytest.approx(29 / 30)


@pytest.mark.parametrize(("weight", "solves"), [(1.0, 1), (1e-6, 2)])
def test_faint_scores_are_solved_again_more_closely(monkeypatch, as_if_large, weight, solves):
    asked, fit_many = [], Workspace.fit_many

    def spy(workspace, labels, gamma, enough):
        asked.append(enough)
        return fit_many(workspace, labels, gamma, enough)

    monkeypatch.setattr(Workspace, "fit_many", spy)
    hook = sp.coo_array(([weight], ([450], [900])), shape=(901, 901))
    graph = sp.block_diag([grid(30), sp.csr_array((1, 1))]) + hook
    result = gr.classify(graph, {0: "a", 899: "b", 900: "c"})
    assert len(asked) == solves
    assert result.report.solve_error <= asked[0]
    exact = gr.classify(graph, {0: "a", 899: "b", 900: "c"}, solver="superlu")
    assert exact.report.solve_error <= 1e-6
    assert result.probabilities == pytest.approx(exact.probabilities, abs=0.01)


def test_a_shuffled_expanding_graph_is_renumbered_and_put_back():
    graph, truth = communities([17_000] * 3, inside=3, across=1)
    order = np.random.default_rng(0).permutation(len(truth))
    labels = each(truth[order], 500)
    result = gr.classify(graph.adjacency[order][:, order], labels)
    assert right(result, truth[order], labels).mean() > 0.95
    assert np.array_equal(result.values[labels.index], labels)


def test_a_label_on_a_negligible_edge_claims_nothing(as_if_large):
    weights = np.ones(30)
    weights[-1] = 1e-12
    result = gr.classify(path(31, weights), {0: "a", 29: "b", 30: "outlier"})
    assert result.values.tolist() == ["a"] * 15 + ["b"] * 15 + ["outlier"]


def test_probabilities_and_accuracy_come_true(either_size):
    graph, truth = communities([800] * 3, inside=1, across=1)
    labels = at_random(truth, 480)
    result = pickle.loads(pickle.dumps(gr.classify(graph, labels)))
    hits, said = (
        right(result, truth, labels),
        np.delete(result.probabilities.max(axis=1), labels.index),
    )
    assert 0.6 < hits.mean() < 0.9
    assert result.accuracy == pytest.approx(hits.mean(), abs=0.05)
    assert np.abs(np.bincount((10 * said).astype(int), said - hits)).sum() / len(said) < 0.05
    assert result.probabilities.sum(axis=1) == pytest.approx(1)
    assert np.array_equal(result.probabilities.argmax(axis=1), result.values)


def test_clustered_labels_do_not_flatter_the_accuracy():
    row, column = np.divmod(np.arange(3600), 60)
    truth = (np.sin(row / 4) + np.sin(column / 5 + row / 9) > 0).astype(int)
    at = np.flatnonzero((row % 20 < 6) & (column % 20 < 6))
    labels = pd.Series(truth[at], at)
    result = gr.classify(grid(60), labels)
    assert right(result, truth, labels).mean() < 0.7
    assert result.accuracy < 0.75  # single labels are predicted 9 times out of 10


def test_labels_in_one_corner_are_warned_of():
    labels = {30 * row + column: row < 3 for row in range(6) for column in range(6)}
    with pytest.warns(gr.GraphRecoverWarning, match="cannot tell"):
        gr.classify(grid(30), labels)


def test_small_classes_survive_on_a_graph_that_mixes_quickly():
    graph, truth = communities([1200, 200, 100], across=4)
    labels = at_random(truth, 90)
    assert right(gr.classify(graph, labels), truth, labels).mean() > 0.98


def test_random_classes_are_warned_of_and_get_no_confidence(either_size):
    labels = at_random(np.random.default_rng(0).integers(3, size=900), 300)
    with pytest.warns(gr.GraphRecoverWarning, match="does not seem to help"):
        said = gr.classify(grid(30), labels).probabilities.max(axis=1)
    assert np.delete(said, labels.index).mean() < 0.42


def test_calibration_finds_the_map_that_made_the_labels():
    rng = np.random.default_rng(0)
    votes = rng.dirichlet(np.ones(3), 5000)
    chances = 0.72 * votes**2.5 / np.sum(votes**2.5, axis=1, keepdims=True) + 0.18 / 3
    truth = rng.multinomial(1, np.c_[chances, np.full(5000, 0.1)])
    present = np.tile([True, True, True, False], (5000, 1))
    found = fit_confidence(np.c_[votes, np.zeros(5000)], present, truth, np.ones(5000))
    said = found.probabilities(np.c_[votes, np.zeros(5000)], present)
    assert np.abs(said - np.c_[chances, np.full(5000, 0.1)]).max() < 0.03


def test_too_many_classes_for_the_memory(monkeypatch):
    monkeypatch.setattr("graphrecover.tasks.classify.classify.available_bytes", lambda: 1e6)
    with pytest.raises(gr.InputError, match=r"400 classes on 400 nodes need .* use fill"):
        gr.classify(grid(20), np.arange(400))


@pytest.mark.parametrize(("name", "least"), [("cora", 0.72), ("pubmed", 0.69)])
def test_citations_with_twenty_labels_a_class(data, name, least):
    graph = gr.read_graph(data / "citations" / f"{name}_edges.csv")
    papers = pd.read_csv(data / "citations" / f"{name}_labels.csv", index_col="node")["class"]
    truth = papers[graph.nodes.astype(int)].to_numpy()
    component = sp.csgraph.connected_components(graph.adjacency)[1]
    kept = component == np.bincount(component).argmax()
    labels = each(truth[kept], 20)
    result = gr.classify(graph.adjacency[kept][:, kept], labels)
    assert right(result, truth[kept], labels).mean() > least
