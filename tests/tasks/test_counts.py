"""Counts, proportions and known standard errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from scipy.special import expit

import graphrecover as gr
from graphrecover.gmrf.families import FAMILIES, Poisson
from graphrecover.gmrf.search import Model
from graphrecover.tasks.field.counts import Counting
from graphrecover.tasks.field.settings import LIKELIHOODS
from graphrecover.validation.error_bars import LocalScale

SIDE = 16
GRID, SIZE = gr.Graph.from_grid((SIDE, SIDE)), SIDE**2
PLACES = np.indices((SIDE, SIDE), float).reshape(2, -1).T


def simulated(family, seed=0):
    """The true rates, the exposures, and two sets of counts."""
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.standard_normal((SIDE, SIDE)), 2).ravel()
    links = 0.7 * smooth / smooth.std() + rng.normal(-1.5, 0.4, SIZE)
    exposure = rng.integers(3, 40, SIZE)
    if family == "poisson":
        return np.exp(links), exposure, rng.poisson(exposure * np.exp(links), (2, SIZE))
    return expit(links), exposure, rng.binomial(exposure, expit(links), (2, SIZE))


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_rates_beat_the_raw_ones_and_their_intervals_hold(family):
    found = []
    for seed in range(4):
        rates, exposure, (counts, fresh) = simulated(family, seed)
        labels = np.where(np.arange(SIZE) % 5 > 0, counts, np.nan)
        fit = gr.fill(GRID, labels, family=family, exposure=exposure)
        (low, high), (least, most) = fit.value_interval(), fit.prediction_interval()
        assert min(low.min(), least.min()) >= 0
        assert family == "poisson" or max(high.max(), most.max()) <= 1
        assert np.std(fit.values - rates) < np.std(counts / exposure - rates)
        fresh = fresh / exposure
        chance = fit.probability_above(0.2).mean() - np.mean(fresh > 0.2)
        found.append(
            [
                np.mean((low < rates) & (rates < high)),
                np.mean((least <= fresh) & (fresh <= most)),
                chance,
            ]
        )
    true, measured, chance = np.mean(found, axis=0)
    assert 0.85 < true < 0.95
    assert 0.88 < measured < 0.98  # whole counts make these hold more than their share
    assert abs(chance) < 0.03


def test_the_posterior_is_the_closest_gaussian():
    """Against a direct maximization of the evidence lower bound, at the same parameters."""
    counts, exposure, size = np.array([0.0, 2, 1, 7, 3, 0, 0, 1]), np.arange(1.0, 9), 8
    fit = gr.fill(
        line := gr.Graph.from_grid(size), counts, family="poisson", exposure=exposure, stiffness=0
    )
    nugget = fit._fields[0].latent.model.parameters.nugget
    covariance = fit.gamma * np.linalg.pinv(line.laplacian.toarray()) + nugget * np.eye(size) + 1e5
    precision, seen = np.linalg.inv(covariance), counts + 0.5 * exposure / exposure.sum()

    def unpacked(point):
        spread = np.linalg.inv(precision + np.diag(np.exp(point[size:])))
        return point[:size], spread, np.exp(point[:size] + spread.diagonal() / 2)

    def loss(point):
        mean, spread, rates = unpacked(point)
        divergence = (
            mean @ precision @ mean + np.vdot(precision, spread) - np.linalg.slogdet(spread)[1]
        )
        return divergence / 2 - seen @ mean + exposure @ rates

    np.testing.assert_allclose(
        fit.values, unpacked(minimize(loss, np.zeros(2 * size)).x)[2], rtol=0.04
    )


def test_draws_and_means_are_of_rates():
    _, exposure, (counts, _) = simulated("poisson")
    fit = gr.fill(
        GRID, np.where(PLACES[:, 0] > 2, counts, np.nan), family="poisson", exposure=exposure
    )
    draws = fit.sample(2000)
    np.testing.assert_allclose(draws.mean(axis=1), fit.values, rtol=0.1)
    assert np.median(np.abs(draws.std(axis=1) / fit.std - 1)) < 0.04
    whole = fit.means(np.zeros(SIZE)).iloc[0]
    assert whole["value"] == pytest.approx(fit.values.mean())
    assert whole["std"] == pytest.approx(draws.mean(axis=0).std(), rel=0.15)


def test_points_repeats_solvers_and_refits_agree():
    rates, exposure, (counts, more) = simulated("poisson")
    options = {"family": "poisson", "stiffness": 0}
    fit = gr.fill(GRID, counts + more, exposure=2 * exposure, **options)
    years = pd.Series(np.r_[counts, more], np.tile(GRID.nodes, 2))
    by_row = pd.Series(np.r_[exposure - 1, exposure + 1], years.index)
    for given in exposure, by_row:
        np.testing.assert_allclose(
            gr.fill(GRID, years, exposure=given, **options).values, fit.values
        )
    iterated = gr.fill(GRID, counts + more, exposure=2 * exposure, solver="jacobi", **options)
    np.testing.assert_allclose(iterated.values, fit.values, rtol=0.1)
    np.testing.assert_allclose(fit.refit(counts + more).values, fit.values, rtol=0.03)
    surface = gr.interpolate(PLACES, counts, family="poisson", exposure=exposure)
    low, high = surface.value_interval(PLACES)
    assert 0.83 < np.mean((low < rates) & (rates < high)) < 0.98


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_no_events_at_all_give_a_rate_below_one_in_all_the_exposure(family):
    fit = gr.fill(GRID, np.zeros(SIZE), family=family, exposure=10)
    assert 0 < fit.values.max() < 1 / (10 * SIZE)
    assert not np.any(fit.prediction_interval())


def test_fresh_counts_at_a_sure_rate_have_its_distribution():
    exposure = np.array([1.0, 7, 100])
    for name, rate, law in [
        ("poisson", 0.29, stats.poisson(0.29 * exposure)),
        ("binomial", 0.29, stats.binom(exposure, 0.29)),
        ("binomial", 0.8, stats.binom(exposure, 0.8)),
    ]:
        family = FAMILIES[name]
        sure = family.moments(family.link(np.full(3, rate)), np.zeros(3))
        np.testing.assert_allclose(sure.quantile(0.95, exposure), law.ppf(0.95) / exposure)
        np.testing.assert_allclose(sure.above(0.29, exposure), law.sf([0, 2, 29]), atol=1e-5)


def test_a_new_likelihood_is_one_class_and_one_name(monkeypatch):
    class Shifted(Poisson):
        def link(self, rates):
            return np.log(rates) + 1

        def rate(self, predictors):
            return np.exp(predictors - 1)

    monkeypatch.setitem(LIKELIHOODS, "shifted", {"exposure": Counting(Shifted())})
    counts = simulated("poisson")[2][0]
    ours, theirs = (gr.fill(GRID, counts, family=name).values for name in ("poisson", "shifted"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.parametrize(
    ("labels", "options", "words"),
    [
        ({3: -1}, {}, "of 3 are negative"),
        ({3: 0.5}, {}, "of 3 are not whole"),
        ({3: 1}, {"exposure": {0: 5}}, "of 3 have no exposure"),
        ({3: 1}, {"exposure": {0: 5, 3: 0}}, "of 3 have no exposure"),
        ({3: 6}, {"family": "binomial", "exposure": 5}, "than trials at 3"),
        ({3: 1}, {"family": "binomial", "exposure": 5.5}, "trials of .* not whole"),
        ({}, {"family": "gamma"}, "one of .*'gaussian'"),
        ({}, {"family": "gaussian", "exposure": 2}, "is for counts"),
        ({}, {"robust": True}, "not for counts"),
        ({}, {"family": "gaussian", "noise_std": 1, "noise_scale": 1}, "not both"),
        ({3: 1}, {"family": "gaussian", "noise_std": {0: 1}}, "missing.* for 3"),
    ],
)
def test_bad_input_is_named(labels, options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.fill(GRID, {0: 1} | labels, **{"family": "poisson"} | options)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_known_errors_give_kriging_with_that_noise(unit, monkeypatch):
    monkeypatch.setattr(LocalScale, "of", lambda *_: None)
    rng = np.random.default_rng(0)
    nodes, std = rng.choice(SIZE, 90, replace=False), unit * rng.uniform(0.05, 0.5, 90)
    labels = pd.Series(unit * np.sin(PLACES[nodes, 0] / 3) + rng.normal(0, std), nodes)
    fit = gr.fill(GRID, labels, noise_std=pd.Series(std, nodes), stiffness=0, anisotropy=None)
    prior = np.linalg.pinv(GRID.laplacian.toarray())

    def kriged(scale):
        covariance = scale * prior + 1e4 * unit**2
        system = covariance[np.ix_(nodes, nodes)] + np.diag(std**2)
        gain = np.linalg.solve(system, covariance[nodes]).T
        deviance = np.linalg.slogdet(system)[1] + labels @ np.linalg.solve(system, labels)
        return deviance, gain @ labels, np.sqrt(np.diag(covariance - gain @ covariance[nodes]))

    _, values, deviations = min(
        map(kriged, unit**2 * np.geomspace(0.05, 1, 30)), key=lambda x: x[0]
    )
    np.testing.assert_allclose(fit.values, values, atol=0.02 * unit)
    np.testing.assert_allclose(fit.std, deviations, rtol=0.07)
    exact = gr.fill(GRID, labels, noise_std=0)
    np.testing.assert_allclose(exact.values[nodes], labels, atol=1e-4 * unit)


@pytest.mark.parametrize(
    ("family", "link", "deviation", "exposure"),
    [
        ("poisson", 1, 3, 2),
        ("poisson", -3, 1.5, 50),
        ("binomial", 1, 3, 40),
        ("poisson", 40, 0.1, 1),
    ],
)
def test_very_uncertain_and_huge_counts_have_the_tails_of_a_simulation(
    family, link, deviation, exposure
):
    rng, likelihood, own = np.random.default_rng(0), FAMILIES[family], np.array([exposure], float)
    true = likelihood.rate(rng.normal(link, deviation, 20_000))
    counts = rng.poisson(exposure * true) if family == "poisson" else rng.binomial(exposure, true)
    rates = likelihood.moments(np.array([link], float), np.array([deviation**2], float))
    for share in 0.05, 0.5, 0.95:
        (end,) = rates.quantile(share, own)
        assert np.mean(counts / exposure < end) - 0.025 < share
        assert share < np.mean(counts / exposure <= end) + 0.025
        assert rates.above(end, own) == pytest.approx(np.mean(counts / exposure > end), abs=0.03)


def test_far_from_the_counts_the_rate_stays_near_theirs_and_its_interval_is_wide():
    counts = simulated("poisson")[2][0]
    surface = gr.interpolate(PLACES[::4], counts[::4], family="poisson", anisotropy=None)
    with pytest.warns(gr.GraphRecoverWarning, match="far from every sample"):
        value, (low, high) = surface([1e4, 1e4]), surface.prediction_interval([1e4, 1e4])
    assert low < value < 10 * counts.max() < high


def test_a_refit_keeps_each_repeat_with_its_exposure():
    nodes, exposure = np.repeat(np.arange(0, SIZE, 9), 3), np.tile([0, 10, 1000], 29)
    counts, options = 2.0 * exposure, {"family": "poisson", "anisotropy": None}
    lacking = np.where(np.arange(len(nodes)) == 2, np.nan, counts)

    surface = gr.interpolate(PLACES[nodes], counts, exposure=exposure, **options)
    assert surface.refit(PLACES[nodes], lacking)(PLACES) == pytest.approx(2, rel=0.05)
    with pytest.raises(gr.InputError, match="those that had several"):
        surface.refit(PLACES[nodes][::-1], counts[::-1])

    fit = gr.fill(GRID, pd.Series(counts, nodes), exposure=pd.Series(exposure, nodes), **options)
    assert fit.refit(pd.Series(counts, nodes).iloc[3:]).values == pytest.approx(2, rel=0.05)
    with pytest.raises(gr.InputError, match="a different number of times"):
        fit.refit(pd.Series(lacking, nodes).dropna())


def test_equal_labels_with_known_errors_have_a_std_in_their_unit():
    one, tiny = (gr.fill(GRID, np.full(SIZE, unit), noise_std=unit / 10) for unit in (1, 1e-9))
    assert tiny.std * 1e9 == pytest.approx(one.std, rel=1e-3)


def test_a_fit_that_does_not_settle_raises(monkeypatch):
    swings = iter((-1.0) ** np.arange(1000))
    monkeypatch.setattr(
        Model, "own_predictors", lambda _: (np.full(SIZE, next(swings)), np.full(SIZE, 1e-4))
    )
    with pytest.raises(gr.ConvergenceError, match="did not settle"):
        gr.fill(GRID, np.ones(SIZE), family="poisson", stiffness=0)


@pytest.mark.parametrize(("count", "trials"), [(30, 1), (SIZE, 1), (100, 20)])
def test_a_covariate_that_separates_the_successes_gets_a_finite_effect(count, trials):
    dose = np.random.default_rng(0).normal(size=SIZE)
    labels = pd.Series(trials * (dose > 0)).sample(count, random_state=0)
    options = {"family": "binomial", "exposure": trials, "stiffness": 0, "anisotropy": None}
    fit = gr.fill(GRID, labels, covariates={"dose": dose}, **options)
    assert 4 < fit.coefficients["dose"] < 30
    assert np.abs(fit.values - (dose > 0))[np.abs(dose) > 0.8].max() < 0.1


def test_a_skewed_covariate_that_takes_some_rates_to_nothing_keeps_its_effect():
    rng = np.random.default_rng(0)
    distance = rng.lognormal(0, 1.5, SIZE)
    counts = rng.poisson(20 * np.exp(-2 * distance))
    fit = gr.fill(GRID, counts, covariates={"distance": distance}, family="poisson", stiffness=0)
    assert fit.coefficients["distance"] == pytest.approx(-2, abs=0.2)


@pytest.mark.filterwarnings("ignore:The covariate 0 is as far out")
@pytest.mark.parametrize("seed", [11, 24, 32])
def test_a_choice_of_covariates_that_keeps_changing_is_fixed(seed, tmp_path):
    """With few labels of 0 or 1, a covariate may seem needless once it is in the model."""
    rng = np.random.default_rng(seed)
    dose, nodes = rng.normal(size=SIZE) ** 3, rng.choice(SIZE, 16, replace=False)
    labels = pd.Series(rng.binomial(1, expit(3 * dose[nodes])), nodes)
    fit = gr.fill(GRID, labels, family="binomial", covariates=dose)
    assert 1 < fit.coefficients.item() < 8
    fit.save(tmp_path / "fit.npz")
    np.testing.assert_allclose(gr.load(tmp_path / "fit.npz").values, fit.values, rtol=1e-9)
