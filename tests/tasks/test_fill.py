"""What `fill` does with real needs and awkward input."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.gmrf import patches
from graphrecover_backends import SuperLU
from problems import smooth_labels

SIDE = 24
GRID = gr.Graph.from_grid((SIDE, SIDE))
ROW, COLUMN = np.divmod(GRID.nodes, SIDE)
WAVES = np.sin(ROW / 4) * np.cos(COLUMN / 5)


def sample(truth, count=120, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    labels, at = np.full(len(truth), np.nan), rng.choice(len(truth), count, replace=False)
    labels[at] = truth[at] + noise * rng.standard_normal(count)
    return labels


def error(result, truth=WAVES):
    return np.sqrt(np.mean((result.values - truth) ** 2))


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=gr.GraphRecoverWarning):
        return gr.fill(*args, **options)


def test_a_grid_is_numbered_in_c_order():
    graph = gr.Graph.from_grid((2, 3, 4))
    cells = np.indices((2, 3, 4)).reshape(3, -1).T
    adjoining = np.abs(cells[:, None] - cells).sum(axis=2) == 1
    np.testing.assert_array_equal(graph.adjacency.toarray(), adjoining)
    assert gr.Graph.from_grid(1).n_nodes == 1
    for shape in [(), (0, 3), (2.5, 2), np.ones((2, 2), int), "ab", (10**6, 10**6), [[1], 2]]:
        with pytest.raises(gr.InputError):
            gr.Graph.from_grid(shape)


def test_a_smooth_signal_gets_stiffness_and_beats_recover():
    labels = sample(WAVES)
    fit = gr.fill(GRID, labels)
    assert fit.stiffness > 5
    assert error(fit) < 0.6 * error(gr.recover(GRID, labels))
    np.testing.assert_array_equal(gr.fill(GRID, labels).values, fit.values)


def test_units_and_offsets_change_nothing():
    labels = sample(WAVES)
    fit = gr.fill(GRID, labels)
    other = gr.fill(1e-40 * GRID.adjacency, 1e30 * (labels + 1e6), noise_scale=1e20)
    np.testing.assert_allclose(other.values / 1e30 - 1e6, fit.values, atol=1e-6)
    np.testing.assert_allclose(other.std / 1e30, fit.std, rtol=1e-5)


def test_patches_choose_about_as_well_as_the_whole_graph(monkeypatch):
    row, column = np.divmod(np.arange(60 * 60), 60)
    graph, truth = gr.Graph.from_grid((60, 60)), np.sin(row / 3) * np.cos(column / 4)
    whole = gr.fill(graph, labels := sample(truth, 900))
    monkeypatch.setattr(patches, "_FEWEST_NODES", 100)
    patched = gr.fill(graph, labels)
    assert patched.gamma != whole.gamma
    assert error(patched, truth) < 1.02 * error(whole, truth)


def test_useless_covariates_do_no_harm_even_if_they_outnumber_the_labels():
    rng = np.random.default_rng(1)
    useful = rng.standard_normal(len(WAVES))
    truth = WAVES + 2 * useful
    labels = sample(truth)
    junk = pd.DataFrame(rng.standard_normal((len(WAVES), 150))).add_prefix("noise")
    frame = junk.assign(useful=useful, twice=2 * useful, one=0.1, name=GRID.nodes.astype(str))
    fit = gr.fill(GRID, labels, covariates=frame)
    assert error(fit, truth) < 1.05 * error(gr.fill(GRID, labels, covariates=useful), truth)
    assert fit.coefficients["useful"] + 2 * fit.coefficients["twice"] == pytest.approx(2, abs=0.03)
    assert fit.coefficients["one"] == 0


def test_many_slight_effects_are_shrunk_rather_than_dropped():
    covariates = np.random.default_rng(2).standard_normal((len(WAVES), 40))
    truth = WAVES + 0.05 * covariates.sum(axis=1)
    labels = sample(truth, 150)
    assert error(gr.fill(GRID, labels, covariates=covariates), truth) < 0.5 * error(
        gr.fill(GRID, labels), truth
    )


def test_categories_and_missing_covariates_by_id(notes):
    graph = gr.Graph(GRID, nodes=[f"n{node}" for node in GRID.nodes])
    rng = np.random.default_rng(3)
    soil, wet = rng.choice(["clay", "loam", "sand"], len(WAVES)), rng.random(len(WAVES)) < 0.5
    labels = sample(WAVES + (soil == "sand") - 2 * (soil == "clay") + 0.5 * wet)
    frame = pd.DataFrame({"soil": pd.Categorical(soil), "wet": wet}, graph.nodes)
    frame = frame.drop(graph.nodes[np.isnan(labels)][:3]).sample(frac=1, random_state=0)
    before = frame.copy()
    fit = gr.fill(graph, labels, covariates=frame)
    assert "6 covariate values are missing" in notes()
    effects = fit.coefficients
    assert effects["soil=sand"] - effects["soil=clay"] == pytest.approx(3, abs=0.05)
    assert effects["wet"] == pytest.approx(0.5, abs=0.05)
    assert np.isfinite(fit.values).all()
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("solver", ["auto", "jacobi"])
def test_intervals_cover_fresh_measurements(solver):
    covered = []
    for seed in range(4):
        labels = sample(WAVES, 150, 0.2, seed)
        low, high = gr.fill(GRID, labels, solver=solver).prediction_interval(0.8)
        fresh = sample(WAVES, len(WAVES), 0.2, seed + 10)
        covered.append(((low < fresh) & (fresh < high))[np.isnan(labels)].mean())
    assert 0.74 < np.mean(covered) < 0.87


def test_the_held_out_error_is_that_in_the_holes():
    labels = np.where((ROW % 12 // 3 % 3 > 0) & (COLUMN % 12 // 3 % 3 > 0), np.nan, WAVES)
    fit, holes = quietly(GRID, labels, stiffness=0), np.isnan(labels)
    actual = np.sqrt(np.mean((fit.values - WAVES)[holes] ** 2))
    assert fit.residuals.std() < actual / 3
    assert 0.5 < fit.leave_out.error / actual < 2.5
    assert 0.5 < np.sqrt(np.mean(fit.std[holes] ** 2)) / actual < 2.5


@pytest.mark.parametrize("solver", ["auto", "jacobi"])
def test_outliers_are_named_and_can_be_discounted(solver):
    labels = sample(WAVES, 200)
    clean, wrong = (
        gr.fill(GRID, labels, solver=solver),
        np.flatnonzero(~np.isnan(labels))[[50, 120]],
    )
    np.testing.assert_array_equal(
        gr.fill(GRID, labels, robust=True, solver=solver).values, clean.values
    )
    labels[wrong] = 9000, -6
    fit = gr.fill(GRID, labels, solver=solver)
    assert set(fit.outliers) == set(wrong)
    assert error(fit) < 1.05 * error(clean)
    assert set(fit.residuals.abs().nlargest(2).index) == set(wrong)
    assert any("2 labels" in note for note in fit.report.notes)


def test_robust_keeps_the_edge_of_a_step():
    step = (ROW > 17).astype(float)
    labels = sample(step, 200, noise=0)
    assert error(gr.fill(GRID, labels, robust=True), step) < 1.03 * error(
        gr.fill(GRID, labels), step
    )


def test_limits_hold_for_values_intervals_and_means():
    labels = sample(np.clip(WAVES, 0, None), noise=0)
    assert gr.fill(GRID, labels, transform=None, limits=None).values.min() < 0
    fit = gr.fill(GRID, labels, transform=None, limits=(0, None))
    assert fit.values.min() == fit.prediction_interval()[0].min() == 0
    assert fit.means(GRID.nodes // 4)["low"].min() == 0
    with pytest.warns(gr.GraphRecoverWarning, match="outside limits"):
        assert gr.fill(GRID, labels, limits=(None, 0.5)).prediction_interval()[1].max() == 0.5


def test_means_by_id_and_components_with_no_label():
    graph = gr.Graph(sp.block_diag([gr.Graph.from_grid(2).adjacency, GRID.adjacency]))
    with pytest.warns(gr.GraphRecoverWarning, match="no label"):
        fit = gr.fill(graph, np.r_[np.nan, np.nan, sample(WAVES)])
    assert np.isnan([fit.values[:2], fit.std[:2], fit.prediction_interval()[0][:2]]).all()
    with pytest.warns(gr.GraphRecoverWarning, match="leave out 2 of the nodes"):
        means = fit.means({0: 7, 1: 8, 5: 8, 9: 3, 10: 3})
    assert list(means.index) == [3, 7, 8]
    np.testing.assert_allclose(means["value"], [fit.values[9:11].mean(), np.nan, fit.values[5]])
    assert means["std"][8] == pytest.approx(fit.std[5])
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.means({5: "a"}), fit.means({5: "a"}))


def test_few_or_constant_labels():
    line = gr.Graph.from_grid(9)
    lone = gr.fill(line, {3: 2.5})
    np.testing.assert_array_equal(lone.values, 2.5)
    assert lone.leave_out is None
    assert [axes.get_title() for axes in lone.plot().axes if axes.get_title()] == ["Estimate"]
    with pytest.raises(gr.InputError, match="two labels"):
        lone.prediction_interval()
    with pytest.warns(gr.GraphRecoverWarning, match="too few labels to choose"):
        few = gr.fill(line, {0: 1, 4: 2, 8: 4}, covariates=np.arange(9.0) ** 2)
    with pytest.warns(gr.GraphRecoverWarning, match="assumes Gaussian"):
        low, high = few.prediction_interval()
    assert np.all((low < few.values) & (few.values < high))
    level = gr.fill(GRID, sample(np.full(len(WAVES), 0.1), noise=0), covariates=WAVES, robust=True)
    np.testing.assert_array_equal([level.values, *level.prediction_interval()], 0.1)


def test_labels_that_a_covariate_explains_exactly():
    covariate = np.random.default_rng(0).random(len(WAVES))
    fit = gr.fill(GRID, sample(3 * covariate + 1, noise=0), covariates=covariate, robust=True)
    np.testing.assert_allclose(fit.values, 3 * covariate + 1, atol=1e-6)
    assert fit.std.max() < 1e-3


@pytest.mark.parametrize("stiffness", [0, "auto"])
def test_a_group_that_hangs_by_a_thread_takes_its_neighbours_mean(stiffness):
    size = len(WAVES)
    weights = sp.block_diag([GRID.adjacency, gr.Graph.from_grid((2, 2)).adjacency], format="lil")
    weights[size, 30], weights[size + 3, 400] = 3e-300, 1e-300
    fit = gr.fill(weights, np.r_[sample(WAVES), [np.nan] * 4], stiffness=stiffness)
    alone = gr.fill(GRID, sample(WAVES), stiffness=stiffness)
    np.testing.assert_allclose(fit.values[:size], alone.values, atol=1e-3)
    np.testing.assert_allclose(fit.values[size:], [0.75, 0.25] @ alone.values[[30, 400]], atol=1e-2)
    assert np.isfinite(fit.std).all()


@pytest.mark.parametrize("width", [0.03, 0.01, 0.004])
def test_gaussian_kernel_weights(width):
    points = np.random.default_rng(0).standard_normal((600, 2)) / 4
    edges = gr.Graph.from_points(points, k=8).adjacency.tocoo()
    squares = np.sum((points[edges.row] - points[edges.col]) ** 2, axis=1)
    edges = sp.coo_array((np.maximum(np.exp(-squares / width**2), 1e-300), edges.coords))
    truth = np.sin(4 * points[:, 0]) + points[:, 1]
    fit = quietly(edges, labels := sample(truth, 150))
    low, high = fit.prediction_interval()
    assert error(fit, truth) < error(quietly(edges, labels, stiffness=0), truth) < 0.4 * truth.std()
    assert np.mean(((low < truth) & (truth < high))[np.isnan(labels)]) > 0.8
    assert np.median(high - low) < 2 * truth.std()


def test_a_graph_with_hubs_goes_without_a_stiffness_that_gains_nothing():
    rng = np.random.default_rng(0)
    source = np.repeat(np.arange(1, 5000), 6)
    graph = gr.Graph.from_edges(
        source, (source * rng.random(len(source)) ** 3).astype(int), nodes=range(5000)
    )
    fit = quietly(graph, sample(rng.random(5000), 200))
    assert fit.stiffness == 0


def test_a_factor_that_will_not_fit_is_not_tried(monkeypatch):
    monkeypatch.setattr("graphrecover.native.resources._LITTLE", 0)
    monkeypatch.setattr("graphrecover.native.resources.available_bytes", lambda: 10_000)
    fit = gr.fill(GRID, sample(WAVES))
    assert fit.stiffness > 0
    assert any("random draws" in note for note in fit.report.notes)
    assert error(fit) < 0.15


@pytest.mark.parametrize("spoil", [lambda x: 0.9 * x, np.ones_like])
def test_a_wrong_factor_is_noticed(spoil):
    class Spoilt(SuperLU):
        def factorizer(self, pattern):
            def factorize(matrix):
                factor = SuperLU().factorizer(matrix)(matrix)
                factor.solve = lambda rhs, solve=factor.solve: spoil(solve(rhs))
                return factor

            return factorize

    with pytest.raises(gr.ConvergenceError, match="Rounding"):
        gr.fill(GRID, sample(WAVES), solver=Spoilt())


def test_a_plug_in_with_a_factor_gets_the_same_model_and_every_reported_name_is_accepted():
    class Renamed(SuperLU):
        name = "mine"

    labels = sample(WAVES)
    fit, other = gr.fill(GRID, labels), gr.fill(GRID, labels, solver=Renamed())
    assert other.report.solver == "mine"
    for again in (other, gr.fill(GRID, labels, solver=fit.report.solver)):
        assert again.stiffness == pytest.approx(fit.stiffness, rel=1e-6)
        np.testing.assert_allclose([again.values, again.std], [fit.values, fit.std], atol=1e-7)


def test_every_solver_gives_one_model_at_a_given_stiffness(solver):
    labels = sample(WAVES, 40, noise=0.3)
    fit, other = (gr.fill(GRID, labels, stiffness=0, solver=name) for name in ("superlu", solver))
    assert other.gamma == pytest.approx(fit.gamma, rel=0.3)
    np.testing.assert_allclose(other.std, fit.std, rtol=0.3)


def test_neither_the_numbering_nor_the_sign_changes_the_answer():
    labels, order = sample(WAVES), np.random.default_rng(0).permutation(len(WAVES))
    fit, other = gr.fill(GRID, labels), gr.fill(GRID.adjacency[order][:, order], -labels[order])
    np.testing.assert_allclose(-other.values, fit.values[order], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stiffness": "high"}, "stiffness must be"),
        ({"stiffness": np.nan}, "stiffness must be"),
        ({"robust": "yes"}, "True or False"),
        ({"limits": 3}, "low end"),
        ({"limits": (1, 0)}, "low end"),
        ({"covariates": np.ones((5, 2))}, "a row for each"),
        ({"covariates": "height"}, "not the name"),
        ({"covariates": np.ones((2, 2, 2))}, "a column for each covariate"),
        ({"covariates": np.full(len(WAVES), np.inf)}, "infinite"),
        ({"covariates": pd.Series([1.0], [-5])}, "-5"),
        ({"covariates": pd.Series([1.0, 2.0], [4, 4])}, "differ between the rows of 4"),
        ({"covariates": pd.Series(pd.date_range("2020", periods=len(WAVES)))}, "numbers"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.fill(GRID, **{"labels": sample(WAVES), **options})


def test_weights_that_mark_a_real_border_are_kept():
    edges = GRID.adjacency.tocoo()
    crosses = (ROW[edges.row] < 12) != (ROW[edges.col] < 12)
    truth = WAVES + 50 * (ROW < 12)
    weights = sp.coo_array((np.where(crosses, 1e-9, 1), edges.coords))
    fit = gr.fill(weights, sample(truth))
    assert error(fit, truth) < 0.1
    assert not any("evened" in note for note in fit.report.notes)


def test_slopes_within_clusters_are_not_carried_far_into_the_gaps():
    ripples = np.sin(ROW * 1.1) * np.cos(COLUMN * 0.9)
    labels = np.where((ROW % 10 < 4) & (COLUMN % 10 < 4), ripples, np.nan)
    fit = quietly(GRID, labels)
    assert error(fit, ripples) < 0.8 * error(quietly(GRID, labels, stiffness=1000), ripples)


def test_labels_at_one_node_draw_a_warning():
    with pytest.warns(gr.GraphRecoverWarning, match="too few labels"):
        fit = gr.fill(GRID, pd.Series(np.arange(9.0), [5] * 9))
    np.testing.assert_allclose(fit.values, 4)


def test_an_unseen_level_counts_as_average_with_wider_error_bars(notes):
    soil = np.random.default_rng(4).choice(["clay", "sand"], len(WAVES), p=[0.8, 0.2])
    effect = 2.0 * (soil == "clay")
    labels = sample(WAVES + effect)
    seen, lacking = effect[~np.isnan(labels)], np.isnan(labels) & (ROW < 4)
    fit = gr.fill(GRID, labels, covariates={"soil": np.where(lacking, "peat", soil)})
    assert "such as 'peat'" in notes()
    np.testing.assert_allclose(fit.coefficients, np.array([2, 0]) - seen.mean(), atol=0.05)
    assert np.mean((fit.values - WAVES)[lacking]) == pytest.approx(seen.mean(), abs=0.1)
    np.testing.assert_allclose(fit.std[lacking], seen.std(), rtol=0.1)
    assert fit.std[~lacking].max() < 0.3
    low, high = fit.prediction_interval()
    np.testing.assert_allclose((high - low)[lacking], 2 * 1.645 * seen.std(), rtol=0.1)
    assert fit.means(lacking)["std"][True] == pytest.approx(seen.std(), rel=0.1)


def test_many_rare_levels_share_an_effect(notes):
    is_rare = np.random.default_rng(5).random(len(WAVES)) < 0.3
    owner = np.where(is_rare, GRID.nodes.astype(str), "state")
    fit = gr.fill(GRID, sample(WAVES + is_rare), covariates={"owner": owner})
    assert f"{is_rare.sum()} rows, the covariate 'owner'" in notes()
    assert error(fit, WAVES + is_rare) < 0.1


@pytest.mark.parametrize("is_labeled", [False, True])
def test_a_wild_covariate_counts_as_missing(is_labeled, notes):
    height = np.random.default_rng(6).standard_normal(len(WAVES))
    truth = WAVES + height
    labels = sample(truth)
    height[wild := np.argmax(np.isfinite(labels) == is_labeled)] = -5000
    fit = gr.fill(GRID, labels, covariates={"height": height})
    assert "'height' is as far out as -5000 in 1 row," in notes()
    assert fit.coefficients["height"] == pytest.approx(1, abs=0.05)
    assert abs(fit.values[wild] - truth[wild]) < 3 * fit.std[wild] < 4


@pytest.mark.parametrize(("solver", "has_holes"), [("auto", True), ("jacobi", False)])
def test_noisy_labels_that_are_marked_so_do_not_inflate_std(solver, has_holes):
    rng = np.random.default_rng(7)
    scales = np.where(rng.random(len(WAVES)) < 0.3, 20, 1)
    is_gap = (ROW % 12 < 6) & (COLUMN % 12 < 6) if has_holes else rng.random(len(WAVES)) < 0.7
    labels = np.where(is_gap, np.nan, WAVES + 0.1 * scales * rng.standard_normal(len(WAVES)))
    fit = quietly(GRID, labels, noise_scale=scales, solver=solver)
    assert 0.5 < np.sqrt(np.mean(fit.std**2)) / error(fit) < 2.2


def test_copied_rows_change_nothing():
    labels = pd.Series(sample(WAVES, noise=0.2)).dropna()
    copied = pd.concat([labels] * 3).sample(frac=1, random_state=0)
    once, thrice = gr.fill(GRID, labels), gr.fill(GRID, copied)
    np.testing.assert_allclose(thrice.values, once.values, atol=1e-6)
    np.testing.assert_allclose(thrice.prediction_interval(), once.prediction_interval(), atol=1e-6)
    np.testing.assert_allclose(thrice.residuals, once.residuals[copied.index], atol=1e-6)


def test_groups_that_hold_only_the_labels_draw_a_warning():
    labels = pd.Series(sample(WAVES)).dropna()
    with pytest.warns(gr.GraphRecoverWarning, match="Only labelled nodes have a group"):
        gr.fill(GRID, labels).means(labels > 0)


def test_overstated_noise_is_warned_of_and_widens_the_prediction_interval():
    with pytest.warns(gr.GraphRecoverWarning, match="noise_std is at least .* times"):
        fit = gr.fill(GRID, sample(WAVES), noise_std=2, anisotropy=None)
    (low, high), (least, most) = fit.value_interval(), fit.prediction_interval()
    assert np.all((least < low) & (high < most))
    np.testing.assert_allclose(most - least, 2 * 1.645 * 2, rtol=0.02)
    assert fit.probability_above(most[7])[7] == pytest.approx(0.05)


def test_heavy_tails_leave_the_value_interval_inside_the_prediction_interval():
    step = 1.0 * (ROW > 11)
    fit = gr.fill(GRID, labels := sample(step, noise=0), anisotropy=None)
    (low, high), (least, most) = fit.value_interval(), fit.prediction_interval()
    assert np.all((least <= low) & (high <= most))
    assert np.mean(((low <= step) & (step <= high))[np.isnan(labels)]) > 0.85


@pytest.mark.parametrize("wild", [1e5, 1e12])
def test_a_dropped_outlier_does_not_blur_the_known_noise(wild):
    labels, options = sample(WAVES), {"noise_std": 0.05, "anisotropy": None}
    spoilt = np.where(GRID.nodes == (node := np.nanargmax(labels)), wild, labels)
    labels[node] = np.nan
    fit, clean = quietly(GRID, spoilt, robust=True, **options), gr.fill(GRID, labels, **options)
    with warnings.catch_warnings(action="ignore", category=gr.GraphRecoverWarning):
        again = fit.refit(spoilt)
    np.testing.assert_allclose([fit.values, again.values], [clean.values] * 2, atol=0.01)


def test_equal_labels_never_exceed_their_value():
    fit = gr.fill(GRID, sample(np.full(len(WAVES), 3.0), noise=0))
    assert [fit.probability_above(x).max() for x in (2.9, 3, 1e300)] == [1, 0, 0]


def test_intervals_hold_on_many_components_with_few_labels_each():
    rng, paths = np.random.default_rng(0), sp.kron(sp.eye(600), gr.Graph.from_grid(6).adjacency)
    fresh = np.repeat(rng.normal(size=600), 6) + rng.normal(0, 0.1, 3600)
    low, high = gr.fill(paths, np.where(np.arange(3600) % 2, fresh, np.nan)).prediction_interval()
    assert 0.86 < np.mean(((low <= fresh) & (fresh <= high))[::2]) < 0.94


def test_labels_are_kept_and_far_nodes_left_empty():
    path, at = gr.Graph.from_grid(60), np.array([*range(0, 30, 2), 4])
    labels = pd.Series(np.sin(at / 5) + np.random.default_rng(0).normal(0, 0.2, 16), at)
    plain, fit = gr.fill(path, labels), gr.fill(path, labels, keep_labels=True, max_distance=3)
    expected = np.where(path.nodes <= 31, plain.values, np.nan)
    expected[at] = labels.groupby(level=0).mean()[at]
    np.testing.assert_allclose(fit.values, expected, rtol=1e-14)
    np.testing.assert_array_equal(fit.std[:32], plain.std[:32])
    others = fit.std, fit.probability_above(0), fit.sample(2), *fit.prediction_interval()
    for each in (*others, fit.refit(-labels).values):
        assert np.isfinite(each[:32]).all()
        assert np.isnan(each[32:]).all()
    for name, wrong in [("max_distance", -1), ("max_distance", 1.5), ("family", "poisson")]:
        with pytest.raises(gr.InputError, match=r"max_distance|keep_labels"):
            gr.fill(path, labels, keep_labels=True, **{name: wrong})


@pytest.mark.parametrize("precise", [1e-4, 1e-8])
def test_making_some_labels_precise_does_no_harm(precise):
    graph, truth, exact, _ = smooth_labels(46, share=0.2, noise=0)
    noise = np.random.default_rng(1).standard_normal(len(exact))

    def error(scales):
        scales = pd.Series(0.003 * np.resize(scales, len(exact)), exact.index)
        return np.std(gr.fill(graph, exact + scales * noise, noise_scale=scales).values - truth)

    assert error([precise, 1]) < error([1.0])
