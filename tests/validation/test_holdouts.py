"""Distances, folds, weights and conformal factors, apart from any model."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

import graphrecover as gr
from graphrecover.graph.fronts import hops
from graphrecover.graph.graph import components_of
from graphrecover.model.problem import Problem
from graphrecover.validation.calibration import Calibration, doubt
from graphrecover.validation.distances import Space, Voronoi
from graphrecover.validation.holdouts import matching_weights, plan_holdouts
from problems import grid, path


def plan(adjacency, labeled, **options):
    problem = Problem.of(gr.Graph(adjacency), np.asarray(labeled), np.ones(len(labeled)))
    return plan_holdouts(problem, **options)


def around_holes(side, width, corners):
    known = np.ones((side, side), dtype=bool)
    for row, column in corners:
        known[row : row + width, column : column + width] = False
    return np.flatnonzero(known)


@pytest.mark.parametrize("seed", range(5))
def test_hops_match_all_shortest_paths(seed):
    rng = np.random.default_rng(seed)
    entries = sp.random_array((80, 80), density=0.015, rng=rng)
    graph, labeled = gr.Graph(entries + entries.T), rng.choice(80, 12, replace=False)
    between = shortest_path(graph.adjacency, unweighted=True)[labeled]
    distance, nearest = hops(graph.laplacian, labeled)
    reached = np.isfinite(distance)
    assert np.array_equal(distance, between.min(axis=0))
    assert np.array_equal(between[nearest, np.arange(80)][reached], distance[reached])
    assert np.all(nearest[~reached] == -1)
    others = between[:, labeled] + np.diag(np.full(12, np.inf))
    assert np.array_equal(Voronoi(Space(graph.laplacian), labeled).to_another, others.min(1))
    lengths = shortest_path(graph.adjacency)[labeled][:, labeled] + np.diag(np.full(12, np.inf))
    voronoi = Voronoi(Space(graph.laplacian, graph.adjacency), labeled)
    assert voronoi.to_another == pytest.approx(lengths.min(axis=1))


def test_remoteness_is_the_root_of_the_gamblers_ruin_time():
    steps = np.arange(6)
    found = Space(gr.Graph(path(6)).laplacian).remoteness(np.array([0, 5]))
    assert found == pytest.approx(np.sqrt(steps * (5 - steps)), rel=0.02)


@pytest.mark.parametrize("share", [0.03, 0.3, 0.95, 1])
def test_random_labels_are_each_held_out_once(share):
    labeled = np.flatnonzero(np.random.default_rng(0).random(1600) < share)
    holdouts = plan(grid(40), labeled)
    assert holdouts.scattered
    assert doubt(holdouts) is None
    assert np.array_equal(np.sort(holdouts.held), np.arange(len(labeled)))


def test_a_large_graph_gets_one_fold():
    holdouts = plan(grid(110), np.flatnonzero(np.random.default_rng(0).random(110**2) < 0.2))
    assert len(holdouts.folds) == 1


@pytest.mark.parametrize("width", [2, 7])
def test_hold_outs_are_as_remote_as_the_holes(width):
    holdouts = plan(grid(40), around_holes(40, width, [(3, 4), (20, 8), (9, 25), (28, 27)]))
    gaps = holdouts.node_distance[holdouts.node_distance > 0]
    assert not holdouts.scattered
    assert doubt(holdouts) is None
    assert holdouts.weights @ holdouts.distance**2 == pytest.approx(np.mean(gaps**2), rel=0.1)


def test_only_the_gaps_that_count_are_matched():
    assert plan(grid(30), around_holes(30, 9, [(5, 5)]), gaps=np.zeros(900)).scattered


def test_every_component_keeps_a_label():
    adjacency = sp.block_diag([path(200), path(4), path(3), path(9), [[0]]])
    labeled = np.r_[0:30, 100:130, 200, 201, 205, 216]
    holdouts, component = plan(adjacency, labeled), components_of(gr.Graph(adjacency))[labeled]
    assert not holdouts.scattered
    assert all(set(np.delete(component, fold)) == set(component) for fold in holdouts.folds)


def test_labels_in_one_corner_cannot_tell():
    corner = np.arange(1600).reshape(40, 40)[:7, :7].ravel()
    assert "much farther from a label" in doubt(plan(grid(40), corner))


def test_weights_move_one_distribution_on_to_another():
    weights = matching_weights(np.array([1.0, 1, 1, 1, 2, 4, 9]), np.array([1.0, 2, 2, 4]))
    assert weights == pytest.approx([1 / 16] * 4 + [1 / 2, 1 / 4, 0])


def test_equal_weights_give_the_conformal_rank():
    calibration = Calibration.fit(np.arange(1.0, 20), np.ones(19), np.ones(19), 19, 19)
    assert calibration.quantile(0.9) == 18
    assert calibration.drift(np.array([0, 1, np.inf])).tolist() == [1, 1, 1]


def test_factors_follow_errors_that_grow_with_distance():
    rng = np.random.default_rng(0)
    distance = rng.uniform(1, 10, 4000)
    scores = distance**0.7 * rng.standard_normal(4000)
    at = np.array([1.5, 4, 9])
    calibration = Calibration.fit(scores, distance, np.ones(4000), 4000, 4000)
    factor = calibration.quantile(0.9) * calibration.drift(at)
    assert factor == pytest.approx(1.645 * at**0.7, rel=0.1)
