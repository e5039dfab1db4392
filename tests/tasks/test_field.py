"""The parts of the one fit, and cases in which a shortcut of the model once misled it."""

import numpy as np
import pytest
from matplotlib import cbook
from scipy.ndimage import gaussian_filter

import graphrecover as gr
from graphrecover.gmrf import search
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.field.fitter import Fitter

GRID = gr.Graph.from_grid((15, 15))
RNG = np.random.default_rng(0)
SHADE, WAVES = RNG.random(225), np.sin(np.indices((15, 15)) / 3).sum(axis=0).ravel()
LOGS = np.where(RNG.random(225) < 0.5, WAVES + SHADE + RNG.normal(0, 0.1, 225), np.nan)


@pytest.mark.parametrize("share", [None, 0.1])
def test_under_a_transform_every_result_is_mapped_back(share):
    options, labels = {"covariates": SHADE, "anisotropy": None, "limits": None}, np.exp(LOGS)
    logs = gr.fill(GRID, LOGS, noise_std=share, **options)
    fit = gr.fill(GRID, labels, noise_std=share and share * labels, transform="log", **options)

    assert fit.values == pytest.approx(np.exp(logs.values + logs.std**2 / 2), rel=0.05)
    assert fit.std == pytest.approx(fit.values * np.sqrt(np.expm1(logs.std**2)), rel=1e-3)
    assert fit.refit(labels).values == pytest.approx(fit.values, rel=0.01)
    np.testing.assert_allclose(fit.prediction_interval(), np.exp(logs.prediction_interval()), 1e-6)
    assert fit.probability_above(2) == pytest.approx(logs.probability_above(np.log(2)))
    assert fit.sample(3) == pytest.approx(np.exp(logs.sample(3)), rel=0.05)
    assert fit.coefficients[0] == pytest.approx(logs.coefficients[0] * np.nanmean(labels))
    known = labels[~np.isnan(labels)]
    medians = known / np.exp(logs.residuals.to_numpy())
    assert known - fit.residuals.to_numpy() == pytest.approx(medians, rel=0.05)
    assert fit.leave_out.error == pytest.approx(np.sqrt(np.mean(fit.residuals**2)))
    assert fit.leave_out.mean_error == pytest.approx(known.std(), rel=0.02)
    (mean,) = fit.means(np.zeros(225)).itertuples()
    assert mean.low < fit.values.mean() < mean.high < 1.2 * mean.low


@pytest.mark.parametrize("options", [{}, {"noise_std": 0.1}])
def test_what_was_chosen_gives_the_same_fit_with_no_search(options, monkeypatch):
    (one,) = gr.fill(GRID, LOGS, covariates=SHADE, **options)._each
    field = one.field
    monkeypatch.setattr(search, "likeliest", lambda *_: pytest.fail("a search was made"))
    fitter = Fitter(field.domain, None, None, Ledger())
    again = Field.by(fitter, field.labels, field.settings, field.solution.chosen)
    np.testing.assert_allclose(
        again.predict(one.places).interval(0.9), one.prediction.interval(0.9)
    )


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
@pytest.mark.parametrize("options", [{}, {"stiffness": 0}, {"solver": "native"}])
@pytest.mark.parametrize(("left", "right"), [(1e-9, 1e-12), (1e-200, 3e-200), (1e-100, 1e-8)])
def test_a_stretch_between_two_weak_links_follows_their_ratio(left, right, options):
    weights = np.ones(89)
    weights[[39, 49]] = left, right
    path = gr.Graph.from_edges(range(89), range(1, 90), weights)
    labels = np.repeat([0.0, np.nan, 1.0], [40, 10, 40]) + np.cos(np.arange(90) / 5) / 100
    values = gr.fill(path, labels, **options).values
    expected = (left * values[39] + right * values[50]) / (left + right)
    assert values[40:50] == pytest.approx(expected, abs=1e-5)


def clouded(seed, side, width, share):
    """A piece of real terrain, and the same with NaN under random clouds."""
    rng = np.random.default_rng(seed)
    row, column = rng.integers(0, 280, 2)
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    truth = heights[row : row + side, column : column + side].ravel().astype(float)
    clouds = gaussian_filter(rng.standard_normal((side, side)), width).ravel()
    return truth, np.where(clouds < np.quantile(clouds, share), np.nan, truth)


def test_under_large_clouds_the_likeliest_stiffness_stands():
    """Here a stiffness of 3 does better at the hold-outs, and worse under the clouds."""
    grid, (truth, labels) = gr.Graph.from_grid((60, 60)), clouded(14, 60, 4, 0.75)
    fit, soft = (gr.fill(grid, labels, stiffness=own, anisotropy=None) for own in ("auto", 3))
    assert soft.leave_out.error < fit.leave_out.error
    assert np.linalg.norm(fit.values - truth) < 0.92 * np.linalg.norm(soft.values - truth)


@pytest.mark.slow
def test_under_large_clouds_the_intervals_of_recover_are_those_of_fill_and_hold():
    grid, shares = gr.Graph.from_grid((50, 50)), []
    for seed in range(8):
        truth, labels = clouded(seed, 50, 4, 0.35)
        low, high = gr.recover(grid, labels).prediction_interval()
        shares.append(np.mean(((low < truth) & (truth < high))[np.isnan(labels)]))
    assert 0.85 < np.mean(shares) < 0.95
    fit = gr.fill(grid, labels, stiffness=0, anisotropy=None)
    plain = gr.recover(grid, labels, gamma=fit.gamma)
    np.testing.assert_allclose(plain.prediction_interval(), fit.prediction_interval(), rtol=1e-3)
