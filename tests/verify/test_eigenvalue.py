"""No vector makes a false ceiling pass."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.verify.eigenvalue import (
    by_cholesky,
    by_rows,
    by_signs,
    scaled_matrix,
    shifted_product,
)
from graphrecover.verify.products import Vector
from precise import fractions, solve
from problems import path

GAMMA = 0.6


def top(twins, q):
    form = fractions(q) @ twins.solved(GAMMA, fractions(q).T)
    return np.linalg.eigvalsh(form.astype(float))[-1]


@pytest.mark.parametrize("share", [0.5, 0.999, 1.001, 2.0])
def test_by_signs(twins, share):
    """The exact solution of Bv = b > 0 always has Bv > 0. It is positive only if B is definite."""
    problem, identity = twins.problem, np.eye(twins.problem.size)
    quantity, ceiling = Quantity(sp.csr_array(identity)), share * top(twins, identity)
    source = 1 / twins.solved(GAMMA, fractions(np.ones(problem.size)))
    v = solve(twins.exact.matrix(GAMMA) - fractions(identity) / Fraction(ceiling), source)
    assert by_signs(problem, quantity, GAMMA, ceiling, twins.stored(v)) == (share > 1)
    for bad in (np.abs(v), twins.solved(GAMMA, source), fractions(np.ones(problem.size))):
        assert share > 1 or not by_signs(problem, quantity, GAMMA, ceiling, twins.stored(bad))


def test_rounding_alone_does_not_make_a_product_positive():
    """On one node λ = q²/γ exactly, and a ceiling just below it often has a computed Bv > 0."""
    problem = Problem.of(gr.Graph(np.zeros((1, 1))), np.array([0]), np.ones(1))
    fooled = 0
    for gamma, q, v in np.random.default_rng(0).uniform(1, 2, (200, 3)):
        ceiling = q * q / gamma
        if Fraction(ceiling) >= Fraction(q) ** 2 / Fraction(gamma):
            ceiling = np.nextafter(ceiling, 0)
        if Fraction(ceiling) < Fraction(q) ** 2 / Fraction(gamma):
            fooled += gamma * v + (-1 / ceiling) * (q * (q * v)) > 0
            claim = problem, Quantity(sp.csr_array([[q]])), gamma, ceiling
            assert not by_signs(*claim, Vector.of(problem, np.array([v])))
    assert fooled > 3


@pytest.mark.parametrize(("entry", "v", "ceiling"), [(0.3, 1.0, 1.0), (1e-170, 1e100, 1e-300)])
@pytest.mark.parametrize("row", [[1, 0], [1, 1]])
def test_the_shifted_product_encloses_long_sums_and_underflow(row, entry, v, ceiling):
    problem, rows = Problem.of(gr.Graph(np.zeros((2, 2))), np.arange(2), np.ones(2)), 3000
    quantity = Quantity(sp.csr_array(np.tile(row, (rows, 1)) * entry))
    product = shifted_product(problem, quantity, 1e-60, ceiling, Vector.of(problem, np.full(2, v)))
    gram = rows * sum(row) * Fraction(entry) ** 2
    truth = Fraction(v) * (Fraction(1e-60) - gram / Fraction(ceiling))
    assert abs(Fraction(product.value[0]) - truth) <= Fraction(product.radius[0])


def test_the_shifted_product_encloses_entries_that_cancel():
    """In a group that hangs by a weak edge, an entry is an anchor's, plus its own, plus a level."""
    graph = gr.Graph.from_edges([0, 1, 2], [1, 2, 3], [1, 1e-30, 1])
    problem, quantity = Problem.of(graph, np.array([0]), np.ones(1)), Quantity(sp.eye(4).tocsr())
    ones = problem.coordinates.from_nodes(np.ones(4))
    small = np.where(ones == 0, 1e-17, 0)
    product = shifted_product(problem, quantity, 1.0, 1e-100, Vector(ones + small, -np.ones(1)))
    truth = -problem.coordinates.to_nodes(small) / 1e-100  # beside which Av is nothing
    assert truth.any()
    assert np.all(np.abs(product.value - truth) <= product.radius + 1)


def test_rounding_alone_does_not_make_a_matrix_definite():
    problem = Problem.of(gr.Graph(np.zeros((1, 1))), np.array([0]), np.ones(1))
    fooled = 0
    for q in np.random.default_rng(0).uniform(1, 2, (100, 200, 1)):
        eigenvalue = np.sum(fractions(q) ** 2)
        ceiling = float(eigenvalue)
        ceiling = ceiling if ceiling < eigenvalue else np.nextafter(ceiling, 0)
        claim = problem, Quantity(sp.csr_array(q)), 1.0, ceiling
        fooled += scaled_matrix(*claim)[0].item() > 0
        assert not by_cholesky(*claim)
    assert fooled > 0


def test_signs_prove_nothing_for_a_contrast():
    """Q·1 = 0, so v near the constants passes for any ceiling."""
    problem = Problem.of(gr.Graph(path(2)), np.arange(2), np.ones(2))
    contrast = Quantity(sp.csr_array([[1.0, -1.0]]))
    with pytest.raises(TypeError, match="mix signs"):
        by_signs(problem, contrast, 1.0, 1e-3, Vector.of(problem, np.ones(2)))


@pytest.mark.parametrize("quality", [0.0, 0.5, 1.0, 1.7])
def test_by_rows(twins, quality):
    q = twins.rng.standard_normal((3, twins.problem.size))
    found = by_rows(twins.inverse(GAMMA, quality), Quantity(sp.csr_array(q)), 0.0)
    assert found.bound >= top(twins, q) * (1 - 1e-15)
    assert quality != 1 or found.bound == pytest.approx(top(twins, q), rel=1e-9)


def test_by_rows_allows_for_rounding(even):
    """With a contrast and a tiny γ, the solution is a large level whose digits cancel in Qh."""
    q = np.zeros((1, even.problem.size))
    q[0, :2] = 1, -1 + 1e-9
    for gamma in 10.0 ** -np.arange(4, 12):
        truth = fractions(q[0]) @ even.solved(gamma, fractions(q[0]))
        assert Fraction(by_rows(even.inverse(gamma), Quantity(sp.csr_array(q)), 0.0).bound) >= truth


@pytest.mark.parametrize("share", [-1.0, 0.999, 1.001])
def test_by_cholesky(even, share):
    q = even.rng.standard_normal((9, even.problem.size))
    claim = even.problem, Quantity(sp.csr_array(q)), GAMMA, share * top(even, q)
    assert by_cholesky(*claim) == (share > 1)
