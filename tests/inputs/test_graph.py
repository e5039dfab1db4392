import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

import graphrecover as gr

WEIGHTS = np.array([[0, 2, 0], [2, 0, 3], [0, 3, 0.0]])


@pytest.mark.parametrize(
    "given",
    [
        WEIGHTS,
        WEIGHTS.astype(np.uint8).tolist(),
        np.triu(WEIGHTS) + 5 * np.eye(3),
        sp.csc_matrix(WEIGHTS),
        sp.coo_array(([2, 2, 3, 0], ([0, 1, 2, 0], [1, 0, 1, 2])), shape=(3, 3)),
        nx.from_numpy_array(WEIGHTS),
        nx.MultiDiGraph([(0, 1, {"weight": 2}), (1, 0, {"weight": 2}), (2, 1, {"weight": 3})]),
        pd.DataFrame(WEIGHTS).iloc[::-1],
    ],
)
def test_every_form_of_one_graph(given):
    graph = gr.Graph(given)
    assert np.array_equal(graph.adjacency.toarray(), WEIGHTS)
    assert np.array_equal(graph.laplacian.toarray(), np.diag([2, 5, 3]) - WEIGHTS)
    assert (graph.n_nodes, graph.n_edges, graph.n_components) == (3, 2, 1)


def test_pygsp():
    pygsp = pytest.importorskip("pygsp")
    assert np.array_equal(gr.Graph(pygsp.graphs.Graph(WEIGHTS)).adjacency.toarray(), WEIGHTS)


def test_edges_keep_their_ids_and_declared_nodes():
    assert gr.Graph.from_edges(["b", "c"], ["a", "b"]).nodes.tolist() == ["b", "a", "c"]
    assert gr.Graph.from_edges([5], [7], nodes=[9, 7, 5]).n_components == 2


@pytest.mark.parametrize(("how", "weight"), [("max", 4), ("mean", 3), ("sum", 9)])
def test_conflicting_weights(how, weight):
    edges = ["a", "b", "a"], ["b", "a", "b"], [1, 4, 4]
    with pytest.raises(gr.InputError, match=r"'a'.*'b'.*symmetrize"):
        gr.Graph.from_edges(*edges)
    assert gr.Graph.from_edges(*edges, symmetrize=how).adjacency[0, 1] == weight


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (-WEIGHTS, "negative"),
        (WEIGHTS * np.nan, "NaN"),
        (WEIGHTS * 1j, "complex"),
        (sp.csr_array(WEIGHTS * 1j), "complex"),
        (np.diag([2, 5, 3]) - WEIGHTS, "Laplacian"),
        (np.ones((2, 3)), "square"),
        (np.ones((0, 0)), "no nodes"),
        ("edges.csv", "read_graph"),
    ],
)
def test_bad_graphs(given, message):
    with pytest.raises(gr.InputError, match=message):
        gr.Graph(given)


def test_a_graph_is_immutable_and_owns_its_arrays():
    given = sp.csr_array(WEIGHTS)
    graph = gr.Graph(given)
    given.data[:] = 9
    assert graph.adjacency[0, 1] == 2
    with pytest.raises(ValueError, match="read-only"):
        graph.laplacian.data[0] = 1


def test_points_join_their_nearest():
    points = np.random.default_rng(0).random((60, 3))
    near = np.argsort(np.argsort(cdist(points, points)), axis=1)
    expected = (near >= 1) & (near <= 4)
    assert np.array_equal(
        gr.Graph.from_points(points, 4).adjacency.toarray(), expected | expected.T
    )


def test_repeated_points_each_get_their_neighbours():
    adjacency = gr.Graph.from_points(np.repeat([[0.0, 0], [1, 1]], 20, axis=0), 3).adjacency
    assert adjacency.sum(axis=1).min() >= 3
    assert not adjacency.diagonal().any()


def test_an_impossible_latitude_is_named():
    with pytest.raises(gr.InputError, match=r"row 1 .* has -122 and 37"):
        gr.Graph.from_points([[37, -122], [-122, 37]], 1, metric="haversine")


def test_longitude_wraps_around():
    places = [[0, 179], [0, -179], [0, 170], [0, 169]]
    graph = gr.Graph.from_points(places, 1, metric="haversine")
    assert sp.triu(graph.adjacency).nonzero()[1].tolist() == [1, 3]


@pytest.mark.parametrize("symmetrize", ["max", "mean", "sum"])
@pytest.mark.parametrize("is_even", [False, True])
def test_listed_pairs_merge_alike_in_any_order(symmetrize, is_even):
    rng, combine = np.random.default_rng(0), getattr(np, symmetrize)
    source, target = rng.integers(6, size=(2, 40))
    weight = rng.integers(2 if is_even else 5, size=40) * 1.5
    expected = np.zeros((6, 6))
    for i, j in zip(*np.triu_indices(6, 1), strict=True):
        own = weight[(np.minimum(source, target) == i) & (np.maximum(source, target) == j)]
        expected[i, j] = expected[j, i] = combine(own[own > 0]) if own.any() else 0
    for order in np.arange(40), np.argsort(source):
        listed = source[order], target[order], weight[order]
        graph = gr.Graph.from_edges(*listed, nodes=range(6), symmetrize=symmetrize)
        assert graph.adjacency.toarray() == pytest.approx(expected)
