import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover_backends import SuperLU
from problems import grid, path


def test_components_without_labels_come_first_and_largest_first():
    adjacency = sp.block_diag([path(30), [[0]], path(3)])
    graph = gr.Graph(adjacency, [f"n{j}" for j in range(34)])
    picks = gr.suggest(graph, ["n0"], 3)
    assert picks[:2] == ["n32", "n30"]
    assert int(picks[2][1:]) >= 15


def test_a_first_label_goes_to_the_middle_or_to_a_hub():
    assert gr.suggest(sp.block_diag([path(41), grid(9)]), [], 2) == [41 + 40, 20]
    broom = gr.Graph.from_edges([*range(20), *[0] * 30], range(1, 51))
    assert gr.suggest(broom, [], 1) == [0]


def test_the_pick_is_in_the_largest_hole(solver):
    assert gr.suggest(path(41), [0, 10, 40], 2, solver=solver)[0] in (24, 25, 26)


def test_every_free_node_can_be_picked_once():
    assert sorted(gr.suggest(grid(6), [3, 3], 35)) == [j for j in range(36) if j != 3]
    assert len(gr.suggest(grid(6), [], 2)) == 2


def test_suggestions_beat_random_nodes():
    rng, budgets = np.random.default_rng(0), {"epsilon": 1, "eta": 0.05}
    nodes = rng.permutation(900).tolist()
    chosen = nodes[:16] + gr.suggest(grid(30), nodes[:16], 8, **budgets)
    ours, random = (gr.optimal_map(grid(30), ids, **budgets).radius for ids in (chosen, nodes[:24]))
    assert ours < 0.85 * random


@pytest.mark.parametrize("count", [-1, 1.5, 5])
def test_a_bad_count(count):
    with pytest.raises(gr.InputError, match="count"):
        gr.suggest(path(5), [0], count)


def guarantee(graph, labeled, **budgets):
    return gr.optimal_map(graph, labeled, **budgets).radius / np.sqrt(graph.n_nodes - len(labeled))


def test_many_picks_from_none_take_few_solves_and_beat_random_nodes():
    class Counting(SuperLU):
        set_ups = 0

        def prepare(self, matrix):
            type(self).set_ups += 1
            return super().prepare(matrix)

    graph, budgets = gr.Graph(grid(60)), {"epsilon": 1, "eta": 0.01}
    picks = gr.suggest(graph, [], 400, solver=Counting(), **budgets)
    random = np.random.default_rng(0).permutation(3600)[:400]
    assert len(set(picks)) == 400
    assert Counting.set_ups <= 45
    assert guarantee(graph, picks, **budgets) < 0.65 * guarantee(graph, random, **budgets)


@pytest.mark.parametrize("adjacency", [1 - np.eye(340), sp.block_diag([grid(18), path(15), [[0]]])])
def test_rounds_can_pick_every_node_once(adjacency):
    assert sorted(gr.suggest(adjacency, [5], 339)) == [j for j in range(340) if j != 5]


def test_picks_are_the_users_nodes_when_the_problem_is_renumbered(monkeypatch):
    monkeypatch.setattr("graphrecover.model.problem.is_scattered", lambda _: True)
    names = np.random.default_rng(0).permutation(201)
    graph = gr.Graph.from_edges(names[:-1], names[1:], nodes=range(201))
    assert gr.suggest(graph, names[[0, 200]], 1)[0] in names[90:111]


@pytest.mark.parametrize("count", [None, 24, 350])
@pytest.mark.parametrize("noise", [{"eta": 0.5}, {"noise_rms": 0.1}])
def test_a_target_is_met_by_the_last_pick_and_not_before(count, noise):
    graph, budgets = gr.Graph(sp.block_diag([grid(20), path(3)])), {"edge_rms": 0.2, **noise}
    picks = gr.suggest(graph, [7], count, target=1.4, **budgets)
    assert guarantee(graph, [7, *picks], **budgets) <= 1.4
    assert guarantee(graph, [7, *picks[:-1]], **budgets) > 1.4
    assert gr.suggest(graph, [7, *picks], count, target=1.4, **budgets) == []


def test_a_count_that_falls_short_of_the_target():
    with pytest.warns(gr.GraphRecoverWarning, match="not reached: with 2 more"):
        assert len(gr.suggest(path(50), [], 2, epsilon=1, eta=0.1, target=0.2)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give count, or target"),
        ({"target": 1}, "needs budgets"),
        ({"target": np.nan, "epsilon": 1, "eta": 1}, "positive number"),
        ({"target": 0.4, "epsilon": 1, "noise_rms": 0.5}, "No number of labels.*0.5"),
    ],
)
def test_a_target_that_cannot_be_used(options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.suggest(path(9), [0], **options)
