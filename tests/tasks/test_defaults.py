"""What `fill` and `interpolate` do unasked: leave out outliers, transform, and keep to limits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import graphrecover as gr
from graphrecover.estimators import GraphRegressor

PLAIN = {"robust": False, "transform": None, "limits": None}
GRID, SIZE = gr.Graph.from_grid((30, 30)), 900
CELLS = np.column_stack(np.divmod(np.arange(SIZE), 30)).astype(float)
_RNG = np.random.default_rng(0)
FIELD = gaussian_filter(_RNG.normal(size=(30, 30)), 3, mode="wrap").ravel()
FIELD = (FIELD - FIELD.mean()) / FIELD.std()
NOISE, ORDER = _RNG.normal(size=SIZE), _RNG.permutation(SIZE)
GIVEN, REST = ORDER[:200], ORDER[200:]
WARM, ZINC = 15 + 2 * FIELD + 0.2 * NOISE, 300 * np.exp(FIELD + 0.3 * NOISE)
RAIN = 10 * np.maximum(FIELD + 0.1 * NOISE - 0.4, 0) ** 1.5


def fill(measured, nodes=GIVEN, **options):
    return gr.fill(GRID, pd.Series(measured[nodes], nodes), **{"anisotropy": None} | options)


def error(fit, measured):
    return np.sqrt(np.mean((fit.values - measured)[REST] ** 2))


def interval_score(fit, measured):
    low, high = fit.prediction_interval(0.9)
    return np.mean((high - low + 20 * np.abs(measured - np.clip(measured, low, high)))[REST])


@pytest.mark.parametrize("count", [2, 10])
@pytest.mark.parametrize("measured", [WARM, ZINC, RAIN], ids=["warm", "zinc", "rain"])
def test_gross_errors_are_left_out_and_named(measured, count):
    spoilt, wrong = measured.copy(), GIVEN[:count]
    spoilt[wrong] += measured.std() * np.linspace(7, 20, count) * np.resize([1, -1], count)
    fit, clean = fill(spoilt), fill(measured)
    assert set(wrong) <= set(fit.outliers)
    assert len(fit.outliers) <= count + 1
    assert error(fit, measured) < 1.03 * error(fill(measured, GIVEN[count:]), measured)
    assert fit.transform == clean.transform
    assert fit.residuals[wrong].to_numpy() == pytest.approx((spoilt - fit.values)[wrong], rel=0.01)
    assert clean.outliers.empty


def test_robust_false_keeps_every_label():
    spoilt = WARM + 15 * (np.arange(SIZE) == GIVEN[0])
    assert list(fill(spoilt).outliers) == [GIVEN[0]]
    assert fill(spoilt, robust=False).outliers.empty


def test_a_logarithm_does_not_hide_a_slipped_decimal_point():
    spoilt, wrong = ZINC.copy(), GIVEN[ZINC[GIVEN] > 400][:4]
    spoilt[wrong] *= 10
    fit = fill(spoilt)
    assert (fit.transform, set(fit.outliers)) == ("log", set(wrong))


@pytest.mark.parametrize("robust", ["auto", True])
def test_a_peak_that_two_neighbours_see_stays_and_a_lone_one_goes(robust):
    sites = np.vstack([CELLS[GIVEN], [[14.3, 14.4], [14.7, 14.6], [3.5, 25.5]]])
    values = np.append(WARM[GIVEN], [120, 90, 100])
    surface = gr.interpolate(sites, values, robust=robust, anisotropy=None)
    assert list(surface.outliers) == [202]
    assert surface([[14.5, 14.5]])[0] > 50


def test_a_lone_shower_is_no_outlier():
    rain = np.zeros(SIZE)
    rain[GIVEN[:4]] = 3, 30, 8, 0.5
    with pytest.warns(gr.GraphRecoverWarning, match="does not help"):
        assert fill(rain).outliers.empty
    assert GIVEN[1] in fill(rain, robust=True).outliers


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
def test_one_giant_does_not_take_the_rest_of_a_heavy_tail_with_it(data):
    districts = pd.read_csv(data / "california/housing.csv")
    points, people = districts[["latitude", "longitude"]], districts["population"]
    given, rest = np.split(np.random.default_rng(2).permutation(len(people))[:3000], [800])
    totals = [
        gr.interpolate(points.iloc[given], people.iloc[given], **options)(points.iloc[rest]).sum()
        for options in ({}, PLAIN)
    ]
    assert totals[0] == pytest.approx(totals[1], rel=0.02)


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
@pytest.mark.parametrize("least", [0, 1])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_heavy_tail_keeps_its_total_and_a_fault_beyond_it_goes(seed, least):
    claims = np.exp(FIELD / 2) * (least + np.random.default_rng(seed).pareto(1.5, SIZE))
    fit = fill(claims, ORDER[:400])
    assert fit.outliers.empty
    assert fit.values.mean() == pytest.approx(claims[ORDER[:400]].mean(), rel=0.05)
    claims[ORDER[0]] = 654321
    assert claims[fill(claims, ORDER[:400]).outliers].sum() == pytest.approx(654321, abs=1)


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
@pytest.mark.parametrize("count", [2, 8, 16])
def test_many_faults_do_not_pass_for_a_heavy_tail(count):
    claims = np.exp(FIELD / 2) * (0.5 + np.random.default_rng(4).pareto(3.3, SIZE))
    spoilt = np.where(np.isin(np.arange(SIZE), ORDER[:count]), 100 * claims, claims)
    total = fill(spoilt, ORDER[:400]).values.mean()
    assert total == pytest.approx(claims[ORDER[:400]].mean(), rel=0.1)


def test_robust_on_a_power_grid(data):
    lines, buses = (pd.read_csv(data / f"power/large/{name}.csv") for name in ("lines", "buses"))
    graph = gr.Graph.from_edges(lines["from"], lines["to"], lines["weight"])
    angles, errors = buses.set_index("bus")["angle"], []
    for seed in range(3):
        labels = angles.sample(1000, random_state=seed)
        faults = np.resize([30, *[0] * 19, -30, *[0] * 19], 1000)
        fits = gr.fill(graph, labels + faults, robust=True), gr.fill(graph, labels[faults == 0])
        errors.append([np.linalg.norm(fit.values - angles[graph.nodes]) for fit in fits])
    assert np.divide(*np.sum(errors, axis=0)) < 1.2


@pytest.mark.parametrize(("measured", "transform"), [(ZINC, "log"), (RAIN, "sqrt")])
def test_a_skewed_signal_is_transformed_and_every_result_keeps_its_units(measured, transform):
    fit, plain = fill(measured), fill(measured, **PLAIN)
    assert fit.transform == transform
    assert plain.prediction_interval()[0].min() < 0
    assert interval_score(fit, measured) < 0.9 * interval_score(plain, measured)
    assert error(fit, measured) < 1.02 * error(plain, measured)
    assert fit.leave_out.error == pytest.approx(np.sqrt(np.mean(fit.residuals**2)), rel=0.1)
    assert 0.7 < fit.leave_out.error / error(fit, measured) < 1.4
    assert abs(fit.residuals.mean()) < 0.02 * measured.mean()

    draws, (low, high) = fit.sample(500), fit.prediction_interval()
    assert min(each.min() for each in (fit.values, low, fit.value_interval()[0], draws)) >= 0
    assert np.all(fit.value_interval()[1] <= np.maximum(high, fit.values))
    assert 0.85 < np.mean(((low <= measured) & (measured <= high))[REST]) < 0.97
    assert np.all(np.abs(draws.mean(axis=1) - fit.values) < 0.3 * fit.std + 0.01)
    assert draws.std(axis=1).mean() == pytest.approx(fit.std.mean(), rel=0.03)
    above = fit.probability_above(measured.mean())
    assert above[REST].mean() == pytest.approx(np.mean(measured[REST] > measured.mean()), abs=0.03)
    assert np.all(fit.probability_above(-1) == 1)
    (whole,) = fit.means(np.zeros(SIZE), 0.99).itertuples()
    assert whole.value == pytest.approx(fit.values.mean())
    assert 0.8 * whole.value < whole.low < measured.mean() < whole.high < 1.2 * whole.value
    assert pickle.loads(pickle.dumps(fit)).transform == transform


def test_coefficients_are_average_effects():
    shade = np.random.default_rng(1).random(SIZE)
    measured = np.exp(FIELD + shade + 0.1 * NOISE)
    fit = fill(measured, covariates={"shade": shade})
    assert fit.transform == "log"
    assert fit.coefficients["shade"] == pytest.approx(measured[GIVEN].mean(), rel=0.15)


def test_an_effect_that_adds_is_not_transformed_for_being_skewed():
    size = np.random.default_rng(1).lognormal(0, 1, SIZE)
    fit = fill(5 + FIELD + 3 * size + 0.1 * NOISE, covariates={"size": size})
    assert (fit.transform, len(fit.outliers)) == (None, 0)
    assert fit.coefficients["size"] == pytest.approx(3, rel=0.02)


def test_a_map_of_rain_with_many_dry_gauges_is_nowhere_negative():
    gauges, rain = CELLS[GIVEN[:80]], RAIN[GIVEN[:80]]
    assert gr.interpolate(gauges, rain, **PLAIN)(CELLS).min() < 0
    surface = gr.interpolate(gauges, rain)
    assert surface(CELLS).min() >= 0
    assert surface.prediction_interval(CELLS)[0].min() == 0
    assert surface(CELLS).mean() == pytest.approx(RAIN.mean(), rel=0.2)


@pytest.mark.parametrize(
    ("measured", "options"),
    [
        (WARM, {}),
        (WARM + 273, {}),
        (WARM - 15, {}),
        (WARM.round(), {}),
        (WARM, {"noise_std": 0.2}),
        (np.full(SIZE, 7.0), {}),
    ],
)
def test_ordinary_signals_get_the_plain_model(measured, options):
    fit, plain = fill(measured, **options), fill(measured, **options, **PLAIN)
    assert (fit.transform, len(fit.outliers), fit.report.notes) == (None, 0, plain.report.notes)
    assert fit.values == pytest.approx(plain.values, abs=0.02 * measured.std())
    assert np.mean(fit.values == plain.values) > 0.95


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
@pytest.mark.parametrize("transform", ["auto", "sqrt", "log"])
@pytest.mark.parametrize("count", [1, 2, 5, 12])
def test_a_few_labels_or_equal_ones_give_values_in_their_range(count, transform):
    for measured in (ZINC, np.full(SIZE, 7.0)):
        fit, given = fill(measured, GIVEN[:count], transform=transform), measured[GIVEN[:count]]
        assert fit.outliers.empty
        assert (
            np.abs(fit.values - fit.values.clip(given.min(), given.max())).max() < given.max() / 4
        )


@pytest.mark.parametrize("size", [0.05, 0.1, 0.2])
def test_value_intervals_hold_at_the_labels_of_a_very_smooth_signal(size):
    covered = []
    for noise in np.random.default_rng(1).normal(0, size, (4, SIZE)):
        low, high = (fit := fill(FIELD + noise)).value_interval(0.9)
        covered.append(((low <= FIELD) & (high >= FIELD))[GIVEN])
    assert 0.85 < np.mean(covered) < 0.99
    assert fit.sample(200).std(axis=1)[GIVEN].mean() == pytest.approx(fit.std[GIVEN].mean(), 0.05)


def test_piles_are_limits():
    cover = np.clip(50 + 45 * FIELD + 2 * NOISE, 5, 100)
    fit, plain = fill(cover), fill(cover, **PLAIN)
    assert plain.values.min() < 5 < 100 < plain.values.max()
    for each in (fit.values, *fit.prediction_interval(), fit.sample(3)):
        assert 5 <= each.min() < each.max() <= 100
    assert not fit.probability_above(100).any()
    assert error(fit, cover) < error(plain, cover)
    assert any("pile up at 100" in note for note in fit.report.notes)


def test_a_slope_at_a_coast_levels_off_inland():
    row, column = np.indices((40, 60))
    shore = 25 + 4 * np.sin(row / 6)
    sea = 28 + np.sin(row / 9) / 2 - 3 * np.exp(np.minimum(column - shore, 0) / 4)
    grid, labels = gr.Graph.from_grid((40, 60)), np.where(column < shore, sea, np.nan).ravel()
    low, span = np.nanmin(labels), np.nanmax(labels) - np.nanmin(labels)
    assert gr.fill(grid, labels, limits=None).values.min() < low - span
    values = gr.fill(grid, labels).values.reshape(40, 60)
    assert values.min() > low - span / 4
    assert np.diff(values[:, 30:]).max() < span / 100  # it does not turn back


def test_a_hilltop_in_a_hole_and_a_covariate_may_pass_the_labels_range():
    radius = np.hypot(*(CELLS - 15).T)
    hill, around = 100 - radius**2 / 4, np.flatnonzero(radius > 5)
    assert fill(hill, around).values.max() > hill[around].max() + 4

    height = np.random.default_rng(1).random(SIZE)
    height[REST[0]] = 3
    assert fill(WARM - 6 * height, covariates=height).values[REST[0]] < WARM[REST[0]] - 16


def test_refit_keeps_the_transform_and_the_limits_where_the_labels_allow():
    logs = fill(ZINC)
    assert logs.refit(pd.Series(WARM[GIVEN], GIVEN)).transform == "log"
    again = logs.refit(pd.Series(FIELD[GIVEN], GIVEN))
    assert again.transform is None
    assert error(again, FIELD) < 0.2

    capped, lower = fill(np.minimum(WARM, 17)), GIVEN[WARM[GIVEN] < 17]
    assert capped.refit(pd.Series(WARM[lower], lower)).prediction_interval()[1].max() == 17
    assert capped.refit(pd.Series(WARM[GIVEN], GIVEN)).values.max() > 18


def test_several_signals_each_have_their_own():
    labels = pd.DataFrame({"warm": WARM, "zinc": ZINC}).iloc[GIVEN]
    labels.loc[GIVEN[0], "warm"] = 99
    fit = gr.fill(GRID, labels, anisotropy=None)
    assert fit.transform == (None, "log")
    assert list(map(list, fit.outliers)) == [[GIVEN[0]], []]


def test_the_regressor_has_the_same_defaults():
    y = np.where(np.isin(np.arange(SIZE), GIVEN), RAIN, np.nan)
    y[GIVEN[0]] = 900
    values = GraphRegressor().fit(CELLS, y).transduction_
    assert 0 <= values.min() < values.max() < 1.1 * RAIN.max()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"transform": "log"}, "cannot take the labels"),
        ({"transform": "cube"}, "must be 'auto'"),
        ({"transform": "sqrt", "family": "poisson"}, "not for counts"),
        ({"limits": "tight"}, "a low end"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(gr.InputError, match=words):
        fill(RAIN.round(), **options)


@pytest.mark.parametrize("skew", [0.5, 0.9])
def test_a_logarithm_does_not_blow_up_a_covariates_effect(skew):
    area = np.random.default_rng(1).lognormal(0, skew, SIZE)
    price = area * np.exp(0.8 * FIELD + 0.1 * NOISE)
    fit, plain = (fill(price, covariates=area, transform=each) for each in ("auto", None))
    assert error(fit, price) <= 1.02 * error(plain, price)


@pytest.mark.filterwarnings("ignore:Nearness does not help")
def test_labels_that_agree_along_a_line_stay():
    ridge = 10.0 * (CELLS[:, 0] == CELLS[:, 1]) + 0.1 * NOISE
    assert fill(ridge, ORDER).outliers.empty

    sites = np.vstack([CELLS[GIVEN], np.linspace([0.5, 0.5], [28.5, 28.5], 15), [[3.5, 25.5]]])
    values = np.concatenate([WARM[GIVEN], 60 + NOISE[:15], [-40]])
    assert list(gr.interpolate(sites, values, anisotropy=None).outliers) == [215]


def test_a_high_neighbour_does_not_vouch_for_a_label_a_hundred_times_its_size():
    spoilt = np.exp(FIELD / 2 + 0.05 * NOISE)
    spoilt[[434, 435]] = 2000, 20
    assert 434 in fill(spoilt, np.union1d(GIVEN, [434, 435]), transform="log").outliers


def test_a_class_is_no_outlier_but_a_code_for_missing_is():
    classes, lone = (FIELD > 0) * 1.0, GIVEN[FIELD[GIVEN].argmax()]
    classes[lone] = 0
    for robust in ("auto", True):
        fit = fill(classes, robust=robust)
        assert fit.outliers.empty
        assert fit.refit(pd.Series(classes[GIVEN], GIVEN)).values == pytest.approx(fit.values)

    coded = np.where(np.isin(np.arange(SIZE), GIVEN[:12]), 77, WARM)
    assert set(fill(coded).outliers) == set(GIVEN[:12])


@pytest.mark.parametrize("dry", [1e-6, 1e-6 * np.exp(NOISE)], ids=["equal", "unequal"])
def test_refit_gives_up_a_logarithm_that_no_longer_suits(dry):
    wet = 5 * np.maximum(FIELD + 0.5, 0) + dry
    labels = pd.Series(wet[GIVEN], GIVEN)
    assert error(fill(ZINC).refit(labels), wet) < 1.2 * error(fill(wet, **PLAIN), wet)


def test_a_screen_that_drops_nothing_changes_nothing():
    ridge = 10.0 * (CELLS[:, 0] == CELLS[:, 1]) + 0.1 * NOISE
    fit, plain = (fill(ridge, ORDER, anisotropy="auto", robust=each) for each in ("auto", False))
    assert fit.outliers.empty
    assert np.array_equal(fit.values, plain.values)
    ridge[25] = 99
    assert 25 in fit.refit(pd.Series(ridge)).outliers
