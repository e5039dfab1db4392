"""Draws, probabilities, means over polygons, and refits."""

import pickle

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr
from graphrecover.validation.error_bars import LocalScale
from kriging_oracle import Kriging

GRID = gr.Graph.from_grid((12, 12))
ROW, COLUMN = np.divmod(GRID.nodes, 12)
RNG = np.random.default_rng(0)
NODES, SHADE = RNG.choice(144, 60, replace=False), RNG.random((144, 1))
LABELS = pd.Series((np.sin(ROW / 3) * np.cos(COLUMN / 3) + 2 * SHADE[:, 0])[NODES], NODES)
LABELS += RNG.normal(0, 0.1, 60)


def wave(points):
    return np.sin(5 * points[:, 0]) * np.cos(4 * points[:, 1])


@pytest.fixture(scope="module")
def surface():
    rng = np.random.default_rng(0)
    sites = rng.random((300, 2))
    return gr.interpolate(sites, wave(sites) + rng.normal(0, 0.2, 300))


@pytest.mark.parametrize(("solver", "stiffness"), [("auto", 5), ("superlu", 5), ("jacobi", 0)])
def test_draws_have_the_covariance_of_kriging(solver, stiffness, monkeypatch):
    monkeypatch.setattr(LocalScale, "of", lambda *_: None)
    monkeypatch.setattr("graphrecover.validation.error_bars._NOISE_SHARE", 0)
    options = {"stiffness": stiffness, "solver": solver, "anisotropy": None}
    fit = gr.fill(GRID, LABELS, covariates=SHADE, **options)
    oracle = Kriging(GRID, NODES, LABELS.to_numpy(), stiffness, fit.gamma, SHADE)
    count = 500 if solver == "jacobi" else 4000
    draws = (fit.sample(count) - oracle.values[:, None]) / oracle.std[:, None]
    correlation = oracle.covariance / np.outer(oracle.std, oracle.std)
    np.testing.assert_allclose(draws @ draws.T / count, correlation, atol=6 / count**0.5)


def test_draws_are_seeded_limited_and_refused_if_too_many():
    two = gr.Graph.from_edges([*range(30), 40], [*range(1, 31), 41])
    with pytest.warns(gr.GraphRecoverWarning, match="no label"):
        fit = gr.fill(two, {node: np.sin(node / 5) for node in range(0, 30, 2)}, limits=(-1, 1))
    draws = fit.sample(50, seed=1)
    assert np.array_equal(draws, pickle.loads(pickle.dumps(fit)).sample(50, 1), equal_nan=True)
    assert not np.array_equal(draws[:31], fit.sample(50)[:31])
    assert np.isnan(draws[31:]).all()
    assert np.abs(draws[:31]).max() <= 1
    assert not fit.probability_above(1)[:31].any()
    for count, words in (10**12, "Draw fewer"), (0, "count"), (2.5, "count"):
        with pytest.raises(gr.InputError, match=words):
            fit.sample(count)
    with pytest.raises(gr.InputError, match="threshold"):
        fit.probability_above(np.nan)


def test_a_surfaces_draws_intervals_and_chances_agree(surface):
    rng = np.random.default_rng(1)
    points = rng.random((400, 2))
    draws, values, std = surface.sample(points, 600), surface(points), surface.std(points)
    assert np.abs((draws.mean(axis=1) - values) / std).max() < 0.2
    np.testing.assert_allclose(draws.std(axis=1), std, rtol=0.25)
    assert np.mean(draws.std(axis=1) / std) == pytest.approx(1, abs=0.03)
    assert np.ptp(surface.sample(points[[0, 1, 0]], 5)[::2], axis=0).max() == 0
    low, high = surface.value_interval(points)
    assert np.mean((low < wave(points)) & (wave(points) < high)) > 0.85
    for level in 0.5, 0.9:
        ends = np.ravel(surface.prediction_interval(points[0], level))
        chances = [surface.probability_above(points[0], end)[0] for end in ends]
        np.testing.assert_allclose(chances, [(1 + level) / 2, (1 - level) / 2], atol=0.02)


def test_a_polygons_mean_is_that_of_draws_all_over_it(surface, library):
    shapely = library("shapely")
    ring = shapely.box(0.1, 0.1, 0.7, 0.7) - shapely.box(0.25, 0.25, 0.55, 0.55)
    islands = shapely.box(0.1, 0.1, 0.2, 0.2) | shapely.box(0.6, 0.6, 0.9, 0.9)
    strip = shapely.LineString([(0.1, 0.1), (0.9, 0.8)]).buffer(0.01)
    means = surface.means([ring, islands, strip, None])
    points = np.indices((70, 70)).reshape(2, -1).T / 70 + 1 / 140
    draws, values = surface.sample(points, 300), surface(points)
    for shape, (_, row) in zip([ring, islands, strip], means.iterrows(), strict=False):
        inside = shapely.contains_xy(shape, *points.T)
        assert row["value"] == pytest.approx(values[inside].mean(), abs=0.02)
        assert row["std"] == pytest.approx(draws[inside].mean(axis=0).std(), rel=0.2)
    assert means.iloc[3].isna().all()
    with pytest.raises(gr.InputError, match="polygons must"):
        surface.means([[0.5, 0.5]])


@pytest.mark.parametrize("rows", [slice(None), slice(10, None)])
def test_a_refit_is_kriging_at_the_old_parameters(rows):
    fit = gr.fill(GRID, LABELS, covariates=SHADE, anisotropy=None)
    new = (10 * LABELS + 5 * np.cos(ROW[NODES] / 4)).iloc[rows]
    again = fit.refit(new)
    oracle = Kriging(GRID, new.index, new.to_numpy(), fit.stiffness, fit.gamma, SHADE)
    assert (again.gamma, again.stiffness) == (fit.gamma, fit.stiffness)
    np.testing.assert_allclose(again.values, oracle.values, atol=1e-5)
    assert np.median(again.std / oracle.std) == pytest.approx(1, abs=0.25)
    assert again.report.solver == fit.report.solver


@pytest.mark.parametrize("has_hole", [False, True])
def test_refits_share_a_factor_and_find_their_error_bars_when_they_are_read(has_hole):
    kept = np.hypot(ROW - 6, COLUMN - 6) > 4 if has_hole else (ROW + 2 * COLUMN) % 3 > 0
    noise = np.random.default_rng(1).normal(0, 0.1, 144)
    labels = np.where(kept, np.sin(ROW / 3) * np.cos(COLUMN / 3) + noise, np.nan)
    fit = gr.fill(GRID, labels, anisotropy=None)
    first = fit.refit(-labels)
    for again in fit.refit(3 * labels), first.refit(3 * labels):
        assert again.report.set_ups == 0
        assert 0 < again.report.solve_error < 1e-6
        assert again.report.solver == fit.report.solver
        for each in pickle.loads(pickle.dumps(again)), again:
            np.testing.assert_allclose(each.values, 3 * fit.values, atol=1e-8)
            np.testing.assert_allclose(each.std, 3 * fit.std, rtol=0.05)
            assert each.leave_out.error == pytest.approx(3 * fit.leave_out.error)
    with pytest.warns(gr.GraphRecoverWarning, match="does not help"):
        fit.refit(np.where(kept, noise, np.nan))


def test_a_refit_corrects_a_solve_that_errs(monkeypatch):
    from graphrecover.gmrf.smoother import Factored

    fit, solve = gr.fill(GRID, LABELS, anisotropy=None), Factored.solve
    monkeypatch.setattr(Factored, "solve", lambda self, rhs: (1 + 1e-5) * solve(self, rhs))
    np.testing.assert_allclose(fit.refit(LABELS).values, fit.values, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*no label")
def test_a_refit_covers_the_components_that_its_own_labels_reach():
    two = gr.Graph.from_edges([*range(29), *range(30, 59)], [*range(1, 30), *range(31, 60)])
    labels = pd.Series(np.sin(np.arange(0, 60, 2) / 5), np.arange(0, 60, 2))
    fit = gr.fill(two, labels.loc[:29])
    for nodes, empty in (slice(None), 0), (slice(30, None), 30), (slice(4, 29), 30):
        again = fit.refit(labels.loc[nodes])
        assert np.isnan(again.values).sum() == empty
        np.testing.assert_allclose(
            again.values[labels.loc[nodes].index], labels.loc[nodes], atol=0.1
        )


def test_a_refit_of_several_signals_goes_by_their_names():
    frame = pd.DataFrame({"a": LABELS, "b": np.sin(ROW / 4)[NODES] + 0.02 * LABELS})
    fit = gr.fill(GRID, frame, covariates=SHADE)
    np.testing.assert_allclose(fit.refit(frame[["b", "a"]]).values[:, ::-1], fit.values, atol=1e-6)
    assert fit.sample(3).shape == (144, 3, 2)
    with pytest.raises(gr.InputError, match="signals 'a', 'b'"):
        fit.refit(LABELS)


def test_a_surface_refitted_at_other_sites_keeps_its_length_of_bending():
    rng = np.random.default_rng(0)
    few, many = rng.random((100, 2)), rng.random((400, 2))
    first = gr.interpolate(few, wave(few), stiffness=2, anisotropy=(2, 30))
    again = first.refit(many, wave(many))
    assert again.anisotropy == first.anisotropy
    assert again.stiffness == pytest.approx(8, rel=0.4)  # as a site has a quarter of the area
    np.testing.assert_allclose(first.refit(few, -wave(few))(many), -first(many), atol=1e-6)
