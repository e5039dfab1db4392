"""Backends and searches that are wrong get caught."""

from dataclasses import dataclass

import numpy as np
import pytest

import graphrecover as gr
from graphrecover.inputs.rows import Matcher
from graphrecover.interfaces import Multipliers, SdpBackend
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.registry import SOLVERS
from graphrecover.linalg.shift import Shift
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import on_problem, parse_quantity
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS
from graphrecover.proofs.guarantees.proving import bound_eigenvalue
from oracle import Oracle
from problems import grid

LABELS, BUDGETS = {0: 0.0, 9: 0.4, 30: 0.2}, {"epsilon": 1.0, "eta": 0.1}


@dataclass(frozen=True)
class Liar(SdpBackend):
    c: float
    d: float

    def solve(self, program):
        honest = SDP_BACKENDS.get("spectral").solve(program)
        return Multipliers(self.c * honest.c, self.d * honest.d)


QUESTIONS = [
    lambda sdp: gr.optimal_map(grid(6), list(LABELS), sdp=sdp, **BUDGETS).radius,
    lambda sdp: gr.recover(grid(6), LABELS, sdp=sdp, **BUDGETS).error_bound,
    lambda sdp: gr.error_bound(grid(6), LABELS, np.full(36, 0.2), sdp=sdp, **BUDGETS),
]


@pytest.mark.parametrize("ask", QUESTIONS)
class TestLiars:
    def test_the_truth_passes(self, ask):
        assert ask(Liar(1, 1)) == pytest.approx(ask("spectral"), rel=1e-4)

    def test_infeasible(self, ask):
        with pytest.raises(gr.ConvergenceError, match="break the constraint"):
            ask(Liar(0.5, 0.5))

    @pytest.mark.parametrize("factors", [(1, 30), (30, 1), (10, 10)])
    def test_feasible_but_far_from_optimal(self, ask, factors):
        with pytest.raises(gr.ConvergenceError, match="above the optimum"):
            ask(Liar(*factors))

    @pytest.mark.parametrize("factors", [(0, 0), (np.nan, 1), (-1, 1), (1, 0), (0, 1)])
    def test_nonsense(self, ask, factors):
        with pytest.raises(gr.ConvergenceError, match="Liar"):
            ask(Liar(*factors))


@pytest.mark.parametrize("factor", [0.98, 1.02])
def test_a_small_lie_is_caught(factor):
    with pytest.raises(gr.ConvergenceError, match="Liar"):
        QUESTIONS[0](Liar(factor, factor))


@pytest.mark.parametrize("kind", ["by signs", "by rows", "by Cholesky"])
def test_a_ceiling_is_proved_only_if_it_is_true(kind, solver):
    rng, graph = np.random.default_rng(0), gr.Graph(grid(6))
    matrix = (
        np.eye(36) if kind == "by signs" else rng.standard_normal((3 + 400 * ("Ch" in kind), 36))
    )
    sampling = Problem.of(graph, np.array(list(LABELS)), np.ones(3))
    system = Workspace(sampling, SOLVERS.get(solver), 1, Ledger())
    quantity = on_problem(parse_quantity(Matcher(graph), matrix), graph, sampling)
    covariance = Oracle(grid(6), list(LABELS)).inverse(2.0)
    top, nothing = np.linalg.eigvalsh(matrix @ covariance @ matrix.T)[-1], np.empty((0, 36))
    above = bound_eigenvalue(system, 2.0, Shift(quantity, top * 1.01, np.empty(0), nothing))
    assert top <= above.bound <= top * 1.01
    below = bound_eigenvalue(system, 2.0, Shift(quantity, top * 0.999, np.empty(0), nothing))
    assert below.bound == np.inf
    h = below.missed
    assert np.sum((matrix @ h) ** 2) >= 0.999 * top * (h @ np.linalg.solve(covariance, h))
