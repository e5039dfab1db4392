import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.datasets import make_moons
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import graphrecover as gr
from graphrecover.estimators import GraphClassifier, GraphRegressor
from problems import path

X, MOON = make_moons(400, noise=0.1, random_state=0)
HEIGHT = np.sin(2 * X[:, 0]) + X[:, 1]
KNOWN = np.arange(400) < 60
CLASSES, VALUES = np.where(KNOWN, MOON, -1), np.where(KNOWN, HEIGHT, np.nan)
BOTH = pytest.mark.parametrize(
    ("model", "y"),
    [(GraphClassifier(), CLASSES), (GraphRegressor(), VALUES)],
    ids=["classes", "values"],
)


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")  # its data are noise
@pytest.mark.parametrize("model", [GraphClassifier(), GraphRegressor()], ids=repr)
@pytest.mark.slow
def test_scikit_learns_own_checks(model):
    results = check_estimator(model, on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45


@pytest.mark.filterwarnings("ignore:The graph does not")  # with 150 neighbours
@BOTH
@pytest.mark.slow
def test_a_search_in_two_processes_scores_only_the_labelled_rows(model, y):
    pipeline = make_pipeline(StandardScaler(), model)
    grid = {f"{pipeline.steps[-1][0]}__n_neighbors": [8, 150]}
    folds = KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(pipeline, grid, cv=folds, n_jobs=2, error_score="raise").fit(X, y)
    assert list(search.best_params_.values()) == [8]
    assert search.best_score_ > 0.85


def test_they_answer_as_classify_and_fill_do():
    graph, gaussian = (gr.Graph.from_points(X, weights=kind) for kind in ("unit", "gaussian"))
    expected = gr.classify(gaussian, np.where(KNOWN, MOON, np.nan), priors={0: 1, 1: 2})
    model = GraphClassifier(priors={0: 1, 1: 2}).fit(X, CLASSES)
    assert model.label_distributions_ == pytest.approx(expected.probabilities)
    assert np.array_equal(model.transduction_, expected.values)
    values = GraphRegressor(stiffness=2.0).fit(X, VALUES).transduction_
    assert values == pytest.approx(gr.fill(graph, VALUES, stiffness=2.0).values)


@BOTH
def test_new_rows_are_predicted_with_no_solve(model, y, monkeypatch):
    fitted = clone(model).fit(X[:300], y[:300])
    monkeypatch.delattr("graphrecover.estimators.fill")
    monkeypatch.delattr("graphrecover.estimators.classify")
    assert fitted.score(X[300:], (MOON if y is CLASSES else HEIGHT)[300:]) > 0.93
    assert fitted.predict(X[:300]) == pytest.approx(fitted.transduction_)


def test_new_rows_are_not_pulled_to_the_middle_in_many_dimensions():
    points = np.random.default_rng(0).normal(size=(500, 10))
    ours, plain = (
        model.fit(points[:300], points[:300, 0]).score(points[300:], points[300:, 0])
        for model in (GraphRegressor(stiffness=0), KNeighborsRegressor(10, weights="distance"))
    )
    assert 1 - ours < 0.8 * (1 - plain)


@BOTH
def test_they_take_a_graph(model, y):
    weights = "gaussian" if y is CLASSES else "unit"
    graph = gr.Graph.from_points(X, nodes=[f"n{row}" for row in range(400)], weights=weights)
    expected = clone(model).fit(X, y).transduction_
    by_id = pd.Series(y, graph.nodes)[KNOWN][::-1]
    given = clone(model).set_params(affinity="precomputed")
    for fitted in (
        clone(model).fit(graph, by_id),
        clone(model).fit(graph, by_id.to_dict()),
        clone(model).fit(nx.from_scipy_sparse_array(graph.adjacency), y),
        clone(given).fit(graph.adjacency, y),
    ):
        assert fitted.transduction_ == pytest.approx(expected)
        assert fitted.predict(3 * np.eye(400)[[70]]) == pytest.approx(expected[[70]])
    folds = KFold(4, shuffle=True, random_state=0)
    assert cross_val_score(given, gr.Graph.from_points(X, 20).adjacency, y, cv=folds).mean() > 0.8


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ([3, -1, -1, 0], [3, 3, 0, 0]),
        ([3, None, np.nan, 0], [3, 3, 0, 0]),
        (["b", -1, -1, "a"], ["b", "b", "a", "a"]),
        (["b", np.nan, " ", "a"], ["b", "b", "a", "a"]),
        (np.array(["b", -1, -1, "a"]), ["b", "b", "a", "a"]),
        (np.ma.masked_equal([3, 9, 9, 0], 9), [3, 3, 0, 0]),
        (pd.Series([True, None, None, False], dtype="boolean"), [True, True, False, False]),
        (pd.Series([2**60 + 1, None, None, 2**60], dtype="Int64"), [2**60 + 1] * 2 + [2**60] * 2),
        (pd.Series(["b", None, None, "a"], dtype="category"), ["b", "b", "a", "a"]),
        (pd.Series([3, None, None, 0], dtype="Int64"), [3, 3, 0, 0]),
        ([1, None, None, -1], [1, 1, -1, -1]),
    ],
)
def test_the_ways_to_say_unlabelled(y, expected):
    points = [[0], [1], [8], [9]]
    model = GraphClassifier(1).fit(points, y)
    assert model.transduction_.tolist() == expected
    assert model.classes_.tolist() == sorted(set(expected))
    assert type(model.classes_.tolist()[0]) is type(expected[0])
    assert model.score(points, y) == 1


@pytest.mark.parametrize("y", [[1, np.nan, -1, 0], ["a", None, "-1", "b"]])
def test_minus_one_beside_nan_may_be_a_class_and_is_refused(y):
    with pytest.raises(gr.InputError, match="could be a class"):
        GraphClassifier(1).fit([[0], [1], [8], [9]], y)


def test_a_graph_is_not_predicted():
    graph, y = nx.path_graph("abc"), {"a": 0, "c": 1}
    model = GraphClassifier().fit(graph, y)
    with pytest.raises(gr.InputError, match="transduction_"):
        model.score(graph, y)


def test_sparse_rows_by_cosine():
    words = sp.csr_array(np.kron(np.eye(2), np.ones((3, 10))) * np.arange(1, 7)[:, None])
    model = GraphClassifier(2, metric="cosine").fit(words, [0, -1, -1, -1, 1, -1])
    assert model.predict(100 * words).tolist() == [0, 0, 0, 1, 1, 1]


def test_rows_that_no_label_reaches():
    model = GraphClassifier(1).fit([[0], [1], [8], [9], [20], [21]], [0, -1, 1, -1, -1, -1])
    assert model.transduction_.tolist() == [0, 0, 1, 1, 1, 1]
    assert model.predict([[-5], [30]]).tolist() == [0, 1]

    model = GraphClassifier(affinity="precomputed")
    with pytest.warns(gr.GraphRecoverWarning, match="2 rows .* labels' shares"):
        model.fit(sp.block_diag([path(2), path(3)]), [-1, -1, 0, 0, 2])
    with pytest.warns(gr.GraphRecoverWarning, match="1 rows"):
        said = model.predict_proba([[1, 0, 0, 0, 0], [1, 0, 0, 0, 1]])
    assert said == pytest.approx(np.array([[2 / 3, 1 / 3], [0, 1]]))


@pytest.mark.filterwarnings("ignore:There are too few labels")
def test_a_piece_with_no_label_is_joined_by_its_places_or_left_empty():
    points = np.array([[0, 1, 10, 11, 13, 14], np.zeros(6)]).T
    graph, y = gr.Graph.from_points(points, 1), [0, 0, 5, 5, np.nan, np.nan]
    for rows in points, graph:
        assert GraphRegressor(1).fit(rows, y).transduction_[4:] == pytest.approx(5, abs=0.5)
    with pytest.warns(gr.GraphRecoverWarning, match="2 rows .* are NaN"):
        model = GraphRegressor(affinity="precomputed").fit(graph.adjacency, y)
    assert np.isnan(model.transduction_).tolist() == np.isnan(y).tolist()
    with pytest.warns(gr.GraphRecoverWarning, match="1 rows .* labels' mean"):
        assert model.predict(np.eye(6)[[0, 5]]) == pytest.approx([0, 2.5], abs=1e-3)


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
def test_a_named_scorer_works_on_a_graph_with_a_lone_node():
    weights, y = sp.block_diag([path(12), [[0]]], "csr"), np.r_[:12, 9.0]
    model, split = GraphRegressor(affinity="precomputed"), [(np.r_[:12], [12])]
    scores = cross_val_score(model, weights, y, cv=split, scoring="neg_mean_absolute_error")
    assert scores == pytest.approx([5.5 - 9], abs=0.01)


@pytest.mark.parametrize(
    ("model", "y", "words"),
    [
        (GraphClassifier(), np.full(400, -1), "no labels"),
        (GraphClassifier(), HEIGHT, "Unknown label type"),
        (GraphClassifier(), ["a", 2] * 200, "mixes text and numbers"),
        (GraphClassifier(0), CLASSES, "n_neighbors"),
        (GraphClassifier(affinity="rbf"), CLASSES, "affinity"),
        (GraphRegressor(metric="manhattan"), VALUES, "metric"),
        (GraphRegressor(affinity="precomputed"), VALUES, "square"),
    ],
)
def test_bad_input_is_named(model, y, words):
    with pytest.raises(ValueError, match=words):
        model.fit(X, y)


def test_without_scikit_learn_the_extra_is_named():
    code = "import sys; sys.modules['sklearn'] = None; import graphrecover.estimators"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "graphrecover[sklearn]" in run.stderr


def test_a_mark_that_was_encoded_as_a_class_is_refused():
    from sklearn.datasets import make_blobs
    from sklearn.ensemble import VotingClassifier
    from sklearn.model_selection import cross_val_predict

    X, y = make_blobs(400, centers=3, random_state=0)
    marked = np.where(np.arange(400) % 5 == 0, y, -1)
    with pytest.raises(gr.InputError, match="encode −1 as 0"):
        cross_val_predict(GraphClassifier(), X, marked, method="predict_proba")
    with pytest.raises(gr.InputError, match="encode −1 as 0"):
        VotingClassifier([("graph", GraphClassifier())]).fit(X, marked)
    assert cross_val_predict(GraphClassifier(), X, y, method="predict_proba").shape == (400, 3)
    assert len(GraphClassifier().fit(X, (marked + 1).astype(str)).classes_) == 4
