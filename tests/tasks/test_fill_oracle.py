"""`fill` against dense universal kriging at the same parameters."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover import kernels
from graphrecover.validation.error_bars import LocalScale
from kriging_oracle import Kriging


@pytest.fixture(autouse=True)
def one_scale_everywhere(monkeypatch):
    """As kriging has."""
    monkeypatch.setattr(LocalScale, "of", lambda *_: None)
    monkeypatch.setattr("graphrecover.validation.error_bars._NOISE_SHARE", 0)


@pytest.fixture(params=["auto", "qdldl", "superlu", "uncompiled"])
def solver(request, monkeypatch):
    """Each way to factor."""
    if request.param == "uncompiled":
        monkeypatch.setattr(kernels, "available", lambda: False)
        return "auto"
    return request.param


def awkward(seed=0):
    """Two weighted grids and a lone node, with covariates, repeated labels and uneven noise."""
    rng = np.random.default_rng(seed)
    parts = [gr.Graph.from_grid(shape).adjacency for shape in [(10, 11), (4, 5), (1,)]]
    upper = sp.triu(sp.block_diag(parts), format="csr")
    upper.data = rng.uniform(0.5, 2, upper.nnz)
    graph = gr.Graph(upper)
    covariates = rng.standard_normal((131, 2)) * [1e-3, 50] + [0.01, 300]
    row, column = np.divmod(np.arange(131), 11)
    truth = np.sin(row / 3) + np.cos(column / 3) + covariates @ [2000, -0.03] + 100
    nodes = np.r_[rng.choice(130, 60), 130]
    scales = rng.uniform(0.5, 2, len(nodes))
    y = truth[nodes] + 0.1 * scales * rng.standard_normal(len(nodes))
    return graph, nodes, y, covariates, scales


@pytest.mark.parametrize("stiffness", [0, 7.5, "auto"])
def test_values_coefficients_and_variances(solver, stiffness):
    graph, nodes, y, covariates, scales = awkward()
    options = {"covariates": covariates, "noise_scale": scales}
    fit = gr.fill(graph, pd.Series(y, nodes), stiffness=stiffness, solver=solver, **options)
    oracle = Kriging(graph, nodes, y, fit.stiffness, fit.gamma, **options)
    assert stiffness in ("auto", fit.stiffness)
    np.testing.assert_allclose(fit.values, oracle.values, rtol=0, atol=1e-6)
    np.testing.assert_allclose(fit.coefficients, oracle.coefficients, rtol=1e-6)
    np.testing.assert_allclose(fit.std, oracle.std, rtol=1e-5)

    groups = np.arange(131) // 30
    rows = np.eye(5)[groups].T / np.bincount(groups)[:, None]
    means = fit.means(groups)
    np.testing.assert_allclose(means["value"], rows @ oracle.values, rtol=0, atol=1e-6)
    variances = np.diag(rows @ oracle.covariance @ rows.T)
    np.testing.assert_allclose(means["std"] ** 2, variances, rtol=1e-5)


def test_residuals_are_those_of_refitting_without_each_node():
    graph, nodes, y, covariates, scales = awkward()
    fit = gr.fill(graph, pd.Series(y, nodes), covariates=covariates, noise_scale=scales)
    assert list(fit.residuals.index) == list(nodes)
    assert np.isnan(fit.residuals.iloc[-1])
    repeated = np.flatnonzero(np.bincount(nodes)[nodes] > 1)
    for j in [0, 1, 2, *repeated[:4]]:
        rest = nodes != nodes[j]
        refit = Kriging(
            graph, nodes[rest], y[rest], fit.stiffness, fit.gamma, covariates, scales[rest]
        )
        assert fit.residuals.iloc[j] == pytest.approx(y[j] - refit.values[nodes[j]], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_parameters_are_about_the_most_likely(seed):
    graph, nodes, y, covariates, scales = awkward(seed)
    fit = gr.fill(graph, pd.Series(y, nodes), covariates=covariates, noise_scale=scales)

    def deviance(stiffness, gamma):
        return Kriging(graph, nodes, y, stiffness, gamma, covariates, scales).deviance

    least = min(deviance(a, g * (1 + a)) for a in (0, 3, 30, 1000) for g in np.logspace(-1, 2, 7))
    assert deviance(fit.stiffness, fit.gamma) < least + 1.5


@pytest.mark.parametrize("name", ["auto", "jacobi"])
def test_without_stiffness_it_is_recover(name):
    graph, nodes, y, covariates, scales = awkward()
    labels = pd.Series(y - covariates[nodes] @ [2000, -0.03], nodes)
    fit = gr.fill(graph, labels, stiffness=0, noise_scale=scales, solver=name)
    plain = gr.recover(graph, labels, gamma=fit.gamma, noise_scale=scales)
    np.testing.assert_allclose(fit.values, plain.values, rtol=0, atol=1e-5)


def test_iteration_fits_covariates_and_means_exactly_and_variances_roughly():
    graph, nodes, y, covariates, _ = awkward()
    fit = gr.fill(graph, pd.Series(y, nodes), covariates=covariates, solver="jacobi")
    oracle = Kriging(graph, nodes, y, fit.stiffness, fit.gamma, covariates)
    np.testing.assert_allclose(fit.values, oracle.values, rtol=0, atol=1e-4)
    np.testing.assert_allclose(fit.std, oracle.std, rtol=0.5)
    assert fit.means(np.ones(131))["std"].item() ** 2 == pytest.approx(
        oracle.covariance.mean(), 0.01
    )
    assert fit.stiffness > 0
