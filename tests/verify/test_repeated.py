"""The quick proof of a fit, against exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

import graphrecover as gr
from graphrecover.model.problem import Problem
from graphrecover.verify.products import Vector
from graphrecover.verify.repeated import FitCheck
from graphrecover.verify.solves import Inverse, supersolution
from precise import fractions
from problems import path


def exact_fit(twins, gamma, labels):
    rhs = fractions(np.zeros(twins.problem.size))
    rhs[twins.problem.labeled] = Fraction(gamma) * fractions(labels)
    return twins.solved(gamma, rhs)


def test_any_error_is_bounded(even):
    check, labels = FitCheck.of(even.inverse(0.3)), even.signal.labels
    truth = exact_fit(even, 0.3, labels)
    pushes = [even.solved(0.3, fractions(push)) for push in 1e-3 * np.eye(even.problem.size)]
    for push in 0, *pushes, even.solved(0.3, fractions(even.inverse(0.3).supersolution.tolerated)):
        for x in (truth - push).astype(float), (truth + push).astype(float):
            assert np.abs(fractions(x) - truth).max() <= Fraction(check(x, labels).error)
    assert check(x, labels).error < 1.01
    assert check(truth.astype(float), labels).error < 1e-10
    for wrong in np.nan, np.inf:
        with np.errstate(invalid="ignore"):
            assert not check(np.append(x[1:], wrong), labels).error < np.inf


def on_a_path(gamma):
    """Three nodes with the first labelled."""
    problem = Problem.of(gr.Graph(path(3)), np.array([0]), np.ones(1))
    v = Vector(np.array([0.0, 2, 3]), np.array([3 / gamma]))
    return FitCheck.of(Inverse(gamma, supersolution(problem, gamma, v), None))


def test_a_residual_that_rounds_to_zero_proves_only_its_rounding():
    """An exact vector shows none, and its neighbours in the doubles might show none either."""
    for size in 1.0, 2.0**40:
        error, residual = on_a_path(1.0)(np.full(3, size), np.array([size]))
        assert residual == 0
        assert size * 2.0**-52 <= error <= size * 1e-12


def test_the_rounding_grows_with_the_error_that_it_may_hide():
    check, x = on_a_path(1.0), np.array([1.0, 1, 2])
    shown = replace(check, rounding=0.0)(x, np.ones(1)).error
    assert replace(check, rounding=0.5)(x, np.ones(1)).error >= 2 * shown + 1
    assert replace(check, rounding=2.0)(x, np.ones(1)).error == np.inf
