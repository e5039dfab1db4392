"""The paper's graphs, against stored answers of the literal programs."""

from itertools import product

import numpy as np
import pytest

import graphrecover as gr
from problems import PAPER_GRAPHS

SDPS = ["spectral", "clarabel", "scs"]

DIGITS = 1e-6  # of the stored answers


def check_bound(bound, stored):
    assert stored - DIGITS <= bound <= stored * 1.001


def test_local_parameter(reference, solver):
    graph, labels, budgets = reference["graph"], reference["labels"], reference["budgets"]
    result = gr.recover(graph, labels, tau="local", bound=False, solver=solver, **budgets)
    assert result.tau == pytest.approx(reference["tau_local"], abs=1e-6)


@pytest.mark.parametrize("quantity", ["unlabeled", "all", "mean"])
@pytest.mark.parametrize(
    ("reference", "sdp"),
    # SCS takes minutes on netscience.
    [case for case in product(PAPER_GRAPHS, SDPS) if case != ("Netscience", "scs")],
    indirect=["reference"],
)
def test_global_radius(reference, sdp, quantity):
    graph, labeled, budgets = reference["graph"], reference["labeled"], reference["budgets"]
    found = gr.optimal_map(graph, labeled, quantity=quantity, sdp=sdp, **budgets)
    check_bound(found.radius, reference[quantity]["global_radius"])
    assert found.certified
    assert found.lower_bound <= found.radius <= 1.001 * found.lower_bound


@pytest.mark.parametrize("quantity", ["unlabeled", "all"])
@pytest.mark.parametrize("sdp", ["spectral", "clarabel"])
@pytest.mark.slow
def test_local_bounds(reference, sdp, quantity):
    graph, labels, stored = reference["graph"], reference["labels"], reference[quantity]
    options = {"quantity": quantity, "sdp": sdp, **reference["budgets"]}
    centre = gr.recover(graph, labels, **options)
    check_bound(centre.error_bound, stored["chebyshev_radius"])
    assert centre.lower_bound <= centre.error_bound <= 1.01 * centre.lower_bound
    local = gr.recover(graph, labels, tau="local", **options)
    check_bound(local.error_bound, stored["error_bound_at_tau_local"])


def test_both_routes_to_the_mean(reference):
    graph, labels, stored = reference["graph"], reference["labels"], reference["mean"]
    sparse, dense = (
        gr.estimate(graph, labels, "mean", route=route, **reference["budgets"])
        for route in ("sparse", "eigenbasis")
    )
    for found in (sparse, dense):
        assert found.radius == pytest.approx(stored["global_radius"], abs=1e-5)
        assert found.value == pytest.approx(stored["value"], abs=1e-5)
        assert found.interval == pytest.approx(stored["interval"], abs=1e-5)
    assert np.allclose(sparse.weights, dense.weights, rtol=0, atol=1e-8)
