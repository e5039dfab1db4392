"""The bounds on a solve's error, given vectors of any quality."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.graph.penalty import Penalty
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.verify.eigenvalue import by_signs
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import exact
from graphrecover.verify.solves import supersolution
from precise import fractions
from problems import path


def test_any_residual_is_bounded(twins):
    bounds = twins.inverse(0.3).supersolution
    for gamma in (0.3, 40.0):
        for residual in (bounds.tolerated, *np.eye(twins.problem.size)):
            error = twins.solved(gamma, fractions(residual))
            assert error.max() <= Fraction(bounds.largest_error(residual))
            assert error @ fractions(residual) <= Fraction(bounds.energy_error(residual))
    assert twins.solved(0.3, fractions(bounds.tolerated)).max() > 0.99


@pytest.mark.parametrize("quality", [0.0, 0.5, 1.0, -3.0])
def test_the_norm_holds_whatever_the_solver_returns(twins, quality):
    b = twins.rng.standard_normal(twins.problem.size)
    truth = fractions(b) @ twins.solved(0.3, fractions(b))
    found = Fraction(twins.inverse(0.3, quality).norm(exact(b), 0.0)) ** 2
    assert truth <= found
    assert quality != 1 or found <= truth * Fraction(1.001)


def test_a_vector_that_proves_nothing_is_refused(even):
    problem, size = even.problem, even.problem.size
    for z in (np.ones(size), -np.ones(size), np.eye(size)[0], np.full(size, np.nan)):
        assert supersolution(problem, 1.0, Vector.of(problem, z)) is None


def test_a_product_within_its_rounding_of_zero_is_refused():
    """The middle entry of Av comes out as one rounding above zero, which shows nothing."""
    problem = Problem.of(gr.Graph(path(3)), np.array([0, 2]), np.ones(2))
    v = np.array([1, np.nextafter(2, 3), 3])
    assert supersolution(problem, 10.0, Vector.of(problem, v)) is None
    assert supersolution(problem, 10.0, Vector.of(problem, v + np.array([0, 1e-9, 0])))


def test_a_supersolution_is_not_used_at_a_smaller_gamma(even):
    with pytest.raises(ValueError, match="smaller"):
        replace(even.inverse(1.0), gamma=0.5)


def test_a_penalty_that_is_no_m_matrix_is_refused():
    laplacian = gr.Graph(path(6)).laplacian
    squared = Penalty(sp.csr_array(laplacian @ laplacian), np.zeros(6, int))
    problem = Problem(squared, np.array([0, 5]), np.ones(2))
    v = Vector.of(problem, np.ones(6))
    with pytest.raises(TypeError, match="proof needs an M-matrix"):
        supersolution(problem, 1.0, v)
    with pytest.raises(TypeError, match="proof needs an M-matrix"):
        by_signs(problem, Quantity(sp.eye_array(6, format="csr")), 1.0, 100.0, v)
