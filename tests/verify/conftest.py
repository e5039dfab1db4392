"""Tiny problems beside their exact twins, for feeding the proofs directly."""

from dataclasses import dataclass

import numpy as np
import pytest

import graphrecover as gr
from graphrecover.graph.coordinates import Anchored
from graphrecover.model.problem import Problem
from graphrecover.model.signal import Signal
from graphrecover.verify.products import Vector
from graphrecover.verify.solves import Inverse, supersolution
from precise import Precise, fractions, solve
from problems import graded_problem


@dataclass
class Twins:
    problem: Problem
    signal: Signal
    exact: Precise  # with the signal's centred labels
    rng: np.random.Generator

    def nodes(self, x):
        """The exact values that a stored vector stands for."""
        x = x if isinstance(x, Vector) else Vector.of(self.problem, x)
        z, coordinates = fractions(x.z), self.problem.coordinates
        if isinstance(coordinates, Anchored):
            z = fractions(coordinates.matrix.toarray()) @ z
        return z + fractions(x.levels)[0]

    def stored(self, values):
        """Exact values as a stored vector, with each difference rounded once."""
        coordinates = self.problem.coordinates
        if isinstance(coordinates, Anchored):
            values = values - np.append(values, 0)[coordinates.parent]
        return Vector.of(self.problem, values.astype(float))

    def solved(self, gamma, rhs):
        return solve(self.exact.matrix(gamma), rhs)

    def inverse(self, gamma, quality=1.0):
        """With a solver that returns the true solution times `quality`."""
        source = 1 / self.solved(gamma, fractions(np.ones(self.problem.size)))
        proof = supersolution(self.problem, gamma, self.stored(self.solved(gamma, source)))
        scale = fractions(quality)[()]
        return Inverse(
            gamma, proof, lambda b, _: self.stored(scale * self.solved(gamma, fractions(b)))
        )


def make_twins(seed, exponents):
    given = graded_problem(seed, exponents)
    order = np.argsort(given.labeled)
    problem = Problem.of(gr.Graph(given.adjacency), given.labeled[order], np.ones(len(order)))
    signal = Signal(problem, given.y[order])
    exact = Precise(given.adjacency, problem.labeled, signal.labels, fractions)
    return Twins(problem, signal, exact, np.random.default_rng(seed))


@pytest.fixture(params=range(6))
def even(request):
    """Weights over two decades."""
    return make_twins(request.param, (-1, 1))


@pytest.fixture(params=range(12))
def twins(request):
    """Weights over two decades or over forty, in turn."""
    return make_twins(request.param, (-40, 0) if request.param % 2 else (-1, 1))
