import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from problems import grid, path


def test_components_without_labels_come_first_and_largest_first():
    adjacency = sp.block_diag([path(30), [[0]], path(3)])
    graph = gr.Graph(adjacency, [f"n{j}" for j in range(34)])
    picks = gr.suggest(graph, ["n0"], 3)
    assert picks[:2] == ["n32", "n30"]
    assert int(picks[2][1:]) >= 15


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
