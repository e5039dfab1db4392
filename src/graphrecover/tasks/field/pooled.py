"""Kriging of many signals at the same nodes, such as a network's times, with one model.

Each has its own level, its own scale, and its own factor on the covariates' effect.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.errors import collected_warnings
from graphrecover.gmrf.noise import Noise
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.search import Model, Parameters
from graphrecover.gmrf.solver import Solver
from graphrecover.gmrf.spde import Operators, Spde
from graphrecover.gmrf.weights import tempered
from graphrecover.graph.graph import Graph
from graphrecover.graph.penalty import Laplacian
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem

# This many values tell the parameters well enough that the error is within 1% of its least. They
# come from copies of the graph, which together have at most the second number of nodes.
_POOLED_VALUES, _POOLED_NODES = 1000, 50_000
_USUAL_SCALE = 2  # a time's scale is shrunk to the usual one, as if by this many readings
_CALMEST = 0.01  # of the usual variance: it may rain between gauges that are all dry


@dataclass(frozen=True)
class Pooled:
    """A model on a graph or a mesh, in which each of the user's nodes is at one of the `sites`."""

    problem: Problem
    sites: Indices
    parameters: Parameters
    solver: Solver

    @classmethod
    def fit(
        cls, graph: Graph, mass: Any, sites: Indices, known: Indices, table: Floats, ledger: Ledger
    ) -> Self:
        """Random mixtures of the times stand for them all, each on its own copy of the graph."""
        problem = Problem.of(graph, sites[known], np.ones(len(known)))
        nodes = np.arange(problem.size) if problem.kept is None else problem.kept
        assert isinstance(problem.penalty, Laplacian)
        own = Operators.of(tempered(problem.penalty), None if mass is None else mass[nodes])
        count = max(min(_POOLED_VALUES // len(known), _POOLED_NODES // len(nodes)), 1)
        spreads = table.std(axis=0)
        mixes = np.random.default_rng(0).standard_normal((count, len(spreads)))
        values = (mixes / np.where(spreads > 0, spreads, np.inf)) @ table.T / len(spreads) ** 0.5

        copy, laplacian = np.arange(count)[:, None], own.laplacian
        matrix = sp.csr_array(sp.block_diag([laplacian.matrix] * count))
        copies = Laplacian(matrix, (laplacian.component + problem.n_components * copy).ravel())
        positions = (problem.positions + len(nodes) * copy).ravel()
        labels = Problem(copies, positions, np.ones(values.size))
        observed = Observations(labels, values.ravel(), np.empty((values.size, 0)), Noise())
        prior = Spde.for_labels(Operators.of(copies, np.tile(own.mass, count)), None, labels)
        with collected_warnings():  # too few nodes show in the intervals, which are then refused
            model = Model.fit(prior, observed, Solver(None, ledger))
        parameters = Parameters(Spde(own, model.stiffness), np.empty(0), model.gamma)
        place = np.full(graph.n_nodes, -1)
        place[nodes] = np.arange(len(nodes))
        return cls(problem, place[sites], parameters, Solver(None, ledger))

    def predict(
        self, known: Indices, table: Floats, effects: Floats, at: Indices
    ) -> tuple[Floats, Floats]:
        """Values and deviations `at` some nodes, from the `table` of the `known` ones."""
        problem = self.problem.with_labels(self.sites[known], np.ones(len(known)))
        observed = Observations(problem, table[:, 0], table[:, :0], Noise())
        smoother, gamma = self.parameters.smoother(observed, self.solver), self.parameters.gamma
        columns, read = np.column_stack([table, effects[known]]), self.sites[np.r_[known, at]]
        is_long = columns.shape[1] > len(known)  # so that it takes fewer solves to find weights
        means = observed.node_means(np.eye(len(known)) if is_long else columns)
        blocks = np.split(means, range(smoother.block, means.shape[1], smoother.block), axis=1)
        fields = np.hstack([smoother.smooth(block)[read] for block in blocks])
        fitted, values = np.split(fields @ columns if is_long else fields, [len(known)])

        # These are inner products under the inverse of the readings' covariance.
        left = gamma * (columns - fitted)
        squares, products = np.sum(columns * left, axis=0).clip(0), effects[known] @ left
        freedom, slopes = max(observed.freedom, 1), np.ones(table.shape[1])
        if squares[-1] > 0:
            # A hill is far cleaner on some days than on others. Shrunk as by James and Stein.
            found = products[:-1] / squares[-1] - 1
            by_chance = np.mean(squares[:-1] / squares[-1] - (found + 1) ** 2) / freedom
            slopes += found * np.clip(1 - by_chance / (np.mean(found**2) or np.inf), 0, 1)
        squares = (squares[:-1] - 2 * slopes * products[:-1] + slopes**2 * squares[-1]).clip(0)
        usual = np.median(squares[squares > 0]) / freedom if squares.any() else 0
        ratios = np.maximum(squares / freedom / (usual or 1), _CALMEST)
        scales = usual * ratios ** (freedom / (freedom + _USUAL_SCALE))
        variances = smoother.variances.diagonal[self.sites[at]] + 1 / gamma
        values = values[:, :-1] + np.outer(effects[at] - values[:, -1], slopes)
        return values, np.sqrt(np.outer(variances, scales)).clip(np.finfo(np.float64).tiny)
