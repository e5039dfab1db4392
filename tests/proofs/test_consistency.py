import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import graphrecover as gr
from problems import path, random_problem, smooth_labels


@pytest.mark.parametrize("seed", range(25))
def test_smallest_epsilon_is_the_threshold(seed):
    problem = random_problem(seed)
    graph, labels, oracle = problem.adjacency, problem.labels, problem.oracle()
    noise = {"eta": problem.eta, "noise_scale": problem.noise_scale}
    least = gr.smallest_epsilon(graph, labels, **noise)
    result = gr.recover(graph, labels, epsilon=least, **noise)
    assert 0 <= result.lower_bound <= result.error_bound
    if oracle.misfit(oracle.fit(1e-20)) <= problem.eta:
        assert least == 0
        return
    t = brentq(lambda t: oracle.misfit(oracle.fit(np.exp(t))) - problem.eta, -45, 35)
    assert least == pytest.approx(oracle.roughness(oracle.fit(np.exp(t))), rel=1e-7)
    with pytest.raises(gr.InconsistentBudgetsError):
        gr.recover(graph, labels, epsilon=least * (1 - 1e-6), **noise)


@pytest.mark.parametrize("tau", [0.5, "local", "global", "chebyshev"])
@pytest.mark.parametrize(("epsilon", "eta"), [(0.01, 0.1), (0, 0.1), (0.01, 0)])
def test_the_message_names_an_epsilon_that_works(tau, epsilon, eta):
    graph, _, labels, _ = smooth_labels(8, share=0.3, noise=0.1)
    with pytest.raises(gr.InconsistentBudgetsError) as caught:
        gr.recover(graph, labels, tau=tau, epsilon=epsilon, eta=eta, bound=False)
    named = float(re.search(r"would do is ([\d.e+-]+\d)", str(caught.value))[1])
    assert named == pytest.approx(gr.smallest_epsilon(graph, labels, eta=eta), rel=1e-5)
    assert gr.recover(graph, labels, tau=tau, epsilon=named, eta=eta).certified


def test_scattered_repeats_name_the_smallest_eta():
    labels = pd.Series([0.0, 2.0, 5.0], [0, 0, 3])
    with pytest.raises(gr.InconsistentBudgetsError, match=r"smallest eta is 1\.41422"):
        gr.smallest_epsilon(path(4), labels, eta=1)
    assert gr.smallest_epsilon(path(4), labels, eta=np.sqrt(2)) == pytest.approx(4 / np.sqrt(3))


def test_scattered_repeats_can_push_the_local_parameter_to_one():
    labels = pd.Series([0.0, 2.0, 5.0], [0, 0, 3])
    assert gr.recover(path(4), labels, tau="local", epsilon=100, eta=1.5).tau == 1


def test_tight_budgets_on_a_large_graph(solver):
    graph, _, labels, budgets = smooth_labels(50, share=0.05, noise=0.1)
    least = gr.smallest_epsilon(graph, labels, eta=budgets["eta"], solver=solver)
    result = gr.recover(graph, labels, epsilon=least, eta=budgets["eta"], solver=solver)
    assert result.lower_bound <= result.error_bound < 0.05


def test_repeats_on_a_large_offset_scatter_around_their_exact_mean():
    """Doubles near 2⁵² are integers, so the mean of these two is not one."""
    labels, graph = pd.Series([2.0**52, 2.0**52 + 1], [0, 0]), gr.Graph.from_edges([0], [1])
    assert gr.smallest_epsilon(graph, labels, eta=0.71) == 0
    with pytest.raises(gr.InconsistentBudgetsError, match=r"0\.7071"):
        gr.smallest_epsilon(graph, labels, eta=0.7)


@pytest.mark.parametrize("seed", range(4))
def test_witnesses_meet_an_eta_below_the_rounding_of_the_labels(seed):
    graph = gr.Graph.from_edges(range(7), range(1, 8))
    labels = dict(zip([0, 2, 3, 6], np.random.default_rng(seed).standard_normal(4), strict=True))
    result = gr.recover(graph, labels, epsilon=20, eta=1e-20)
    assert result.error_bound <= 1.01 * result.lower_bound
    for witness in result.witnesses:
        assert witness[list(labels)].tolist() == list(labels.values())
