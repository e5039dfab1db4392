"""A search or a solver that goes wrong costs time or raises, and never lowers a bound."""

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.proofs.guarantees import consistency, witnesses
from graphrecover.proofs.search import worst_case
from graphrecover.verify.rounding import exact
from graphrecover_backends import SuperLU
from oracle import Oracle
from problems import path

BUDGETS = {"epsilon": 1.0, "eta": 0.1}


@pytest.mark.parametrize("proof", ["signs", "rows", "Cholesky"])
def test_a_hidden_top_eigenvector_is_found_by_the_proof(proof, monkeypatch):
    """The search starts with nothing on the longer path, and no residual leads it there."""
    adjacency, labeled = sp.block_diag([path(5), path(9)], format="csr"), [0, 5]
    matrix = np.eye(14)
    if proof != "signs":
        matrix[1, 2] = -0.1
        matrix = np.vstack([matrix] * (30 if proof == "Cholesky" else 1))
    expand, hidden = worst_case.Search.expand, []

    def blinded(search, residual, *others):
        if not hidden:
            hidden.append(np.abs(residual[5:]).max())
            residual = np.where(np.arange(14) < 5, residual, 0)
        return expand(search, residual, *others)

    monkeypatch.setattr(worst_case.Search, "expand", blinded)
    found = gr.optimal_map(adjacency, labeled, quantity=matrix, **BUDGETS)
    truth = Oracle(adjacency, labeled).chebyshev(matrix, *BUDGETS.values())[0]
    assert hidden[0] > 0
    assert truth * (1 - 1e-7) <= found.radius <= truth * 1.001


def test_a_bad_signal_does_not_make_budgets_inconsistent(monkeypatch):
    def rough(walk, *_):
        z = np.array([0, 9.0, 0, 9, 0])
        z[[0, 2, 4]] = walk.space.labels
        return 1.0, z

    monkeypatch.setattr(consistency.Walk, "settle", rough)
    labels = {0: 0, 2: 0.3, 4: 0}
    with pytest.raises(gr.ConvergenceError, match="only known to lie between"):
        gr.smallest_epsilon(path(5), labels, eta=0.1)
    with pytest.raises(gr.ConvergenceError, match="only known to lie between"):
        gr.recover(path(5), labels, **BUDGETS)


def test_budgets_that_are_too_close_to_call_are_not_refused(monkeypatch):
    """Each signal that the search finds is a hair rougher than ε, which some other signal meets."""
    labels, settle = {0: 0, 2: 0.3, 4: 0}, consistency.Walk.settle
    least = gr.smallest_epsilon(path(5), labels, eta=0.1)

    def slightly_rough(walk, *goal):
        gamma, z = settle(walk, *goal)
        return gamma, z + np.array([0, 3e-3, 0, 0, 0])

    monkeypatch.setattr(consistency.Walk, "settle", slightly_rough)
    try:
        assert gr.recover(path(5), labels, epsilon=least * (1 + 1e-7), eta=0.1).certified
    except gr.InconsistentBudgetsError as refusal:
        raise AssertionError("Budgets that a signal meets were refused.") from refusal


def test_witnesses_outside_the_budgets_are_not_believed(monkeypatch):
    monkeypatch.setattr(witnesses, "pulled_inside", lambda region, z, fits: 2 * z)
    assert gr.recover(path(5), {0: 0, 4: 0.3}, **BUDGETS).lower_bound == 0
    with pytest.raises(gr.ConvergenceError, match="only known to lie between"):
        gr.optimal_map(path(5), [0, 4], **BUDGETS)


def test_a_witness_is_mirrored_only_if_the_labels_are_zero():
    for witness in gr.recover(path(5), {0: 7, 4: 7}, **BUDGETS).witnesses:
        assert np.linalg.norm(witness[[0, 4]] - 7) <= BUDGETS["eta"]


def test_a_tolerance_that_cannot_be_proved_raises():
    with pytest.raises(gr.ConvergenceError, match="could not prove an error below 1e-18"):
        gr.recover(path(9), {0: 0, 3: 1, 8: 0.5}, tau=0.5, solver=SuperLU(tolerance=1e-18))


def test_a_forest_bounds_a_norm_only_at_its_own_gamma():
    problem = Problem.of(gr.Graph.from_grid((46, 46)), np.array([0, 700]), np.ones(2))
    workspace = Workspace(problem, None, 1, Ledger())
    workspace.fit(np.array([-1.0, 1.0]), 1.0)
    for gamma in (1.0, 1e-6):  # the constants alone give this much
        assert workspace.norm(gamma, exact(np.ones(46**2)), np.inf) >= 46**2 / np.sqrt(2 * gamma)
