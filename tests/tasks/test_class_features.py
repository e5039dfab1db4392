"""`classify` with node features."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.estimators import GraphClassifier
from graphrecover.inputs.classes import parse_classes
from graphrecover.inputs.rows import Matcher
from graphrecover.tasks.classify.features import Features

SIZE = 450
TRUTH = np.arange(SIZE) % 3
LABELS = pd.Series(TRUTH[:60])


def graph_of(homophily, degree=6):
    rng = np.random.default_rng(0)
    source, target = rng.integers(SIZE, size=(2, round(degree * SIZE / 2)))
    alike = target - TRUTH[target] + TRUTH[source]
    target = np.where(rng.random(len(source)) < homophily, alike, target)
    differ = source != target
    return gr.Graph.from_edges(source[differ], target[differ], nodes=np.arange(SIZE))


def features_of(apart, width=12):
    rng = np.random.default_rng(1)
    return apart * np.eye(width)[TRUTH] + rng.standard_normal((SIZE, width))


def right(result):
    return np.mean((result.values == TRUTH)[len(LABELS) :])


def test_the_operator_is_the_dense_matrix_whether_or_not_it_is_sparse():
    counts = np.random.default_rng(0).poisson([0.1, 0.5, 9, 0], (SIZE, 4)).astype(float)
    used = counts[:, :3]
    dense = (used - used.mean(axis=0)) / used.std(axis=0) * np.mean(used > 0, axis=0) ** 0.25
    squares = np.sum(dense**2, axis=1, keepdims=True)
    dense /= np.sqrt((squares + squares.mean()) / 2)
    likeness, scores = dense @ dense.T * (1 - np.eye(SIZE)), features_of(1, 3).astype(np.float32)
    frame = pd.DataFrame(counts).astype(pd.SparseDtype(float, 0)).iloc[::-1]
    for form in counts, sp.coo_matrix(counts), frame, counts * [1e-30, 1, 1e30, 1]:
        matcher = Matcher(graph_of(0))
        features = Features.of(matcher, form, parse_classes(matcher, LABELS))
        assert np.allclose(features.from_similar(scores), likeness @ scores, atol=0.01)


@pytest.mark.filterwarnings("ignore:Neither the graph")  # 60 labels cannot prove so small a gain
def test_weak_features_count_where_the_edges_are_noise():
    assert right(gr.classify(graph_of(0), LABELS, covariates=features_of(0.6))) > 0.42


def test_together_they_beat_either_and_know_how_well():
    graph, features = graph_of(0.5), features_of(1.3)
    result = gr.classify(graph, LABELS, covariates=features)
    best_without_edges = np.mean(features[:, :3].argmax(axis=1) == TRUTH)
    assert right(result) > max(right(gr.classify(graph, LABELS)), best_without_edges) + 0.04
    assert result.probabilities[60:].max(axis=1).mean() == pytest.approx(right(result), abs=0.08)
    assert np.array_equal(result.values[:60], LABELS)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).probabilities, result.probabilities)


def test_noise_changes_nothing():
    graph = graph_of(0.7, 10)
    result = gr.classify(graph, LABELS, covariates=features_of(0, 200))
    assert np.array_equal(result.probabilities, gr.classify(graph, LABELS).probabilities)
    assert "no sign of helping" in result.report.notes[0]


@pytest.mark.filterwarnings("ignore:.*too few clusters")
@pytest.mark.parametrize("degree", [6, 0.8, 0], ids=["useless", "shattered", "edgeless"])
def test_a_poor_graph_does_no_harm_and_every_node_gets_a_class(degree):
    features = features_of(2.5)
    result = gr.classify(graph_of(0, degree), LABELS, covariates=features)
    assert right(result) > np.mean(features[:, :3].argmax(axis=1) == TRUTH) - 0.05
    assert result.accuracy == pytest.approx(right(result), abs=0.1)
    assert np.allclose(result.probabilities.sum(axis=1), 1)
    assert np.array_equal(result.probabilities.argmax(axis=1), result.values)


def test_another_models_probabilities_in_any_order_and_priors():
    odds = np.exp(2 * features_of(2, 3))
    given, graph = odds / odds.sum(axis=1, keepdims=True), graph_of(0)
    for columns in [0, 1, 2], [2, 0, 1]:
        result = gr.classify(graph, LABELS, covariates=given[:, columns])
        assert right(result) > np.mean(given.argmax(axis=1) == TRUTH) - 0.04
    tilted = gr.classify(graph, LABELS, covariates=given, priors={0: 8, 1: 1, 2: 1})
    assert np.mean(tilted.values == 0) > np.mean(result.values == 0) + 0.05


def test_a_frame_goes_by_id_and_may_lack_nodes():
    graph = gr.Graph.from_edges(list("aceg"), list("bdfh"))
    colours = pd.Series({"f": "red", "a": "red", "b": "red", "c": "blue", "d": "blue"})
    with pytest.warns(gr.GraphRecoverWarning, match="2 of the nodes .* neither"):
        result = gr.classify(graph, {"a": "oak", "c": "ash"}, covariates=colours)
    found = dict(zip(graph.nodes, result.values, strict=True))
    assert [found[node] for node in "bdefg"] == ["oak", "ash", "oak", "oak", None]


def test_one_class_is_the_answer_everywhere():
    result = gr.classify(graph_of(0, 1), {0: "oak"}, covariates=features_of(1))
    assert set(result.values) == {"oak"}
    assert (result.probabilities == 1).all()


@pytest.mark.parametrize(
    ("features", "words"),
    [
        (sp.eye_array(5), "a row for each"),
        (np.ones((5, 2)), "a row for each"),
        (np.full((SIZE, 2), 0.1), "same at every node"),
        (sp.csr_array(np.full((SIZE, 2), 0.1)), "same at every node"),
        (np.full((SIZE, 2), np.inf), "infinite"),
        (np.full((SIZE, 2), np.nan), "all missing"),
        (sp.eye_array(SIZE) * np.nan, "cannot hold NaN"),
        ("words.csv", "not the name"),
    ],
)
def test_bad_features_are_explained(features, words):
    with pytest.raises(gr.InputError, match=words):
        gr.classify(graph_of(1), LABELS, covariates=features)


def test_the_estimator_can_use_its_rows_as_features():
    rows, y = features_of(3, 150), np.where(np.arange(SIZE) < 90, TRUTH, -1)
    plain, both = (GraphClassifier(3, covariates=own).fit(rows, y) for own in (False, True))
    assert np.mean(both.transduction_ == TRUTH) > np.mean(plain.transduction_ == TRUTH) + 0.04
    with pytest.raises(gr.InputError, match="needs rows of features"):
        GraphClassifier(covariates=True).fit(graph_of(1), y)


def test_features_that_only_the_labelled_nodes_have_do_not_flatter_the_accuracy():
    graph, frame = graph_of(0.5, 12), pd.DataFrame(features_of(2, 3))
    with pytest.raises(gr.InputError, match="known only at labelled nodes"):
        gr.classify(graph, LABELS, covariates=frame[:60])
    with pytest.warns(gr.GraphRecoverWarning, match="'leak' are known only .* left out"):
        found = gr.classify(graph, LABELS, covariates=frame.assign(leak=LABELS))
    assert found.accuracy == gr.classify(graph, LABELS, covariates=frame).accuracy
    with pytest.warns(gr.GraphRecoverWarning, match="300 of the 390 unlabelled .* too high"):
        gr.classify(graph, LABELS, covariates=frame[:150])


def test_numbers_as_text_are_refused():
    graph, features = graph_of(0.5, 12), features_of(2, 3)
    with pytest.raises(gr.InputError, match="numbers among text or as text"):
        gr.classify(graph, LABELS, covariates=features.astype(str))


def test_a_polars_column_of_vectors_is_a_matrix(library):
    graph, features = graph_of(0.5, 12), features_of(2, 3)
    table = library("polars").DataFrame({"node": np.arange(SIZE)[::-1], "text": features[::-1]})
    found, wanted = (gr.classify(graph, LABELS, covariates=form) for form in (table, features))
    assert np.array_equal(found.values, wanted.values)


def test_the_neighbours_features_teach_what_a_labels_own_few_cannot():
    """Thirty labels with two words each have seen little of a vocabulary of 300."""
    rng, size = np.random.default_rng(0), 1500
    circle = np.arange(size) % 75
    truth, source = circle % 3, np.repeat(np.arange(size), 6)
    target = (source + 75 * rng.integers(1, 20, len(source))) % size
    target[::24] = (source[::24] + rng.integers(1, size, len(source) // 24)) % size
    rows = np.repeat(np.arange(size), 2)
    topic = np.where(rng.random(len(rows)) < 0.4, truth[rows], rng.integers(3, size=len(rows)))
    words = sp.csr_array(
        (np.ones(len(rows)), (rows, 100 * topic + rng.integers(100, size=len(rows))))
    )
    graph = gr.Graph.from_edges(source, target, nodes=np.arange(size))
    found = gr.classify(graph, pd.Series(truth[:30]), covariates=words)
    assert np.mean(found.values == truth) > 0.98  # from their own words alone, 0.95
