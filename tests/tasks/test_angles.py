"""Directions: refused as plain numbers, and filled on the circle when they are declared."""

import pickle

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr
from graphrecover.errors import collected_warnings

GRID = gr.Graph.from_grid((24, 24))
POINTS = np.column_stack(np.divmod(GRID.nodes, 24)).astype(float)
WAVES = np.sin(POINTS[:, 0] / 4) * np.cos(POINTS[:, 1] / 5)
RNG = np.random.default_rng(0)
KNOWN, NOISE, EVEN = RNG.random(576) < 0.3, RNG.standard_normal(576), RNG.random(576)
NORTH, SWIRL = 40 * WAVES, 200 * WAVES


def labels(values):
    return np.where(KNOWN, values, np.nan)


def apart(one, other):
    return (one - other + 180) % 360 - 180


def error(found, truth):
    return np.sqrt(np.mean(apart(found, truth)[~KNOWN] ** 2))


@pytest.mark.parametrize(
    "values",
    [
        (NORTH + 5 * NOISE) % 360,
        (SWIRL + 5 * NOISE) % 360,
        apart(NORTH + 5 * NOISE, 180),
        np.round((NORTH + 5 * NOISE) / 45) * 45 % 360,
        np.radians((NORTH + 5 * NOISE) % 360),
    ],
)
def test_labels_that_wrap_are_refused_unless_their_family_is_given(values):
    with pytest.raises(gr.InputError, match="family='angle'"):
        gr.fill(GRID, labels(values))
    with pytest.raises(gr.InputError, match="family='angle'"):
        gr.interpolate(POINTS, labels(values))
    with collected_warnings():
        assert np.isfinite(gr.fill(GRID, labels(values), family="gaussian").values).all()


def test_a_name_shows_that_one_label_wraps():
    few = pd.Series([5.0, 20, 35, 50, 30, 355], np.arange(6) * 100, name="wind_direction")
    for given in few, few.to_frame().assign(speed=3.0):
        with pytest.raises(gr.InputError, match="family='angle'"):
            gr.fill(GRID, given)
    with pytest.raises(gr.InputError, match="family='angle'"):
        gr.interpolate(POINTS[few.index], few)


@pytest.mark.parametrize("top", [100, 360, 2 * np.pi])
@pytest.mark.parametrize(
    "shares",
    [
        EVEN,
        1.0 * (WAVES > 0),
        0.05 + 0.9 * (WAVES > 0) + 0.01 * NOISE,
        0.5 + WAVES / 2,
        0.5 + np.tanh(8 * WAVES) / 2,
        np.clip(0.5 + 3 * WAVES, 0, 1),
        np.minimum(np.exp(2 * NOISE) / 6, 1),
    ],
)
def test_ordinary_signals_are_not_refused(shares, top):
    with collected_warnings():
        fit = gr.fill(GRID, labels(top * shares), stiffness=0, anisotropy=None)
    assert np.isfinite(fit.values).all()


@pytest.mark.parametrize("truth", [NORTH, SWIRL])
def test_angles_match_their_sines_and_cosines_and_their_arcs_hold(truth):
    figures = []
    for noise in np.random.default_rng(1).normal(0, 6, (3, 576)):
        measured = (truth + noise) % 360
        fit = gr.fill(GRID, labels(measured), family="angle")
        parts = (gr.fill(GRID, labels(f(np.radians(measured)))).values for f in (np.sin, np.cos))
        assert error(fit.values, truth) < 1.1 * error(np.degrees(np.arctan2(*parts)), truth)
        assert np.all((fit.values >= 0) & (fit.values < 360))
        low, high = fit.prediction_interval(0.9)
        cover = np.mean(((measured - low) % 360 <= high - low)[~KNOWN])
        figures.append([cover, fit.leave_out.error / error(fit.values, measured)])
    cover, ratio = np.mean(figures, axis=0)
    assert 0.85 < cover < 0.95
    assert ratio == pytest.approx(1, abs=0.4)


def test_the_dials_zero_changes_nothing():
    measured = labels(NORTH + 5 * NOISE)
    north, south = (gr.fill(GRID, apart(measured, turn), family="angle") for turn in (0, 170))
    np.testing.assert_allclose(apart(north.values, south.values), 170, atol=1e-4)
    np.testing.assert_allclose(north.std, south.std, rtol=1e-4)
    assert -180 <= south.values.min() < -170


def test_every_question_is_answered_on_the_circle(tmp_path):
    measured = labels((NORTH + 8 * EVEN + 2 * NOISE) % 360)
    fit = gr.fill(GRID, measured, family="angle", covariates={"lee": EVEN})
    assert fit.coefficients["lee"] == pytest.approx(8, abs=2)
    offsets = apart(fit.sample(300), fit.values[:, None])
    assert np.median(offsets.std(axis=1) / fit.std) == pytest.approx(1, abs=0.1)
    (mean,) = fit.means(np.zeros(576, int), 0.999).itertuples()
    assert abs(apart(mean.value, np.mean(NORTH + 8 * EVEN))) < 1
    assert mean.low < mean.value < mean.high < mean.low + 3
    fit.save(path := tmp_path / "wind.npz")
    for again in fit.refit(measured), pickle.loads(pickle.dumps(fit)), gr.load(path):
        np.testing.assert_allclose(apart(again.values, fit.values), 0, atol=1e-6)
    with pytest.raises(gr.InputError, match="No direction is above"):
        fit.probability_above(10)


def test_an_effect_keeps_its_size_where_directions_vary_widely():
    turned = labels((100 * WAVES + 40 * EVEN) % 360)
    fit = gr.fill(GRID, turned, family="angle", covariates={"lee": EVEN})
    assert fit.coefficients["lee"] == pytest.approx(40, rel=0.2)


def test_kept_labels_are_averaged_on_the_circle():
    measured = pd.Series((NORTH + NOISE) % 360)[KNOWN].drop(0, errors="ignore")
    measured = pd.concat([measured, pd.Series([350.0, 20.0], [0, 0])])
    fit = gr.fill(GRID, measured, family="angle", keep_labels=True)
    assert fit.values[0] == pytest.approx(5)


@pytest.mark.parametrize(
    "option", [{"robust": True}, {"limits": (0, 360)}, {"transform": "log"}, {"noise_std": 2}]
)
def test_options_for_plain_numbers_are_refused(option):
    with pytest.raises(gr.InputError, match="not for angles"):
        gr.fill(GRID, labels(NORTH % 360), family="angle", **option)


def test_radians_are_not_taken_for_degrees():
    with pytest.raises(gr.InputError, match="180/π"):
        gr.fill(GRID, labels(np.radians(NORTH % 360)), family="angle")


def test_a_surface_of_angles(tmp_path):
    surface = gr.interpolate(POINTS, labels((NORTH + 5 * NOISE) % 360), family="angle")
    surface.save(tmp_path / "wind.npz")
    assert error(gr.load(tmp_path / "wind.npz")(POINTS), surface(POINTS)) < 1e-6
    assert error(surface(POINTS), NORTH) < 4
    assert np.abs(apart(surface.sample(POINTS[:50], 20), NORTH[:50, None])).max() < 30


def test_the_command_names_its_option_and_takes_it(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wind = pd.DataFrame(POINTS, columns=["x", "y"]).assign(wind=(NORTH + 3 * NOISE) % 360)
    wind[KNOWN].to_csv("wind.csv", index=False)
    wind[["x", "y"]].to_csv("at.csv", index=False)
    line = "interpolate wind.csv --column wind --at at.csv -o out.csv"
    assert "--family angle" in run(line, status=2).words
    run(line + " --family angle --interval 0.9")
    assert error(pd.read_csv("out.csv")["value"], NORTH) < 3


def test_the_regressor_predicts_and_scores_on_the_circle():
    estimators = pytest.importorskip("graphrecover.estimators")
    model = estimators.GraphRegressor(family="angle")
    model.fit(POINTS[KNOWN], ((NORTH + 3 * NOISE) % 360)[KNOWN])
    assert error(model.predict(POINTS), NORTH) < 5
    assert 0.9 < model.score(POINTS, NORTH % 360) < 1
