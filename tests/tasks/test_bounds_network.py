"""`bounds` with all its limits together: flows, sums, the likeliest state, and faulty sensors."""

import pickle
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

import graphrecover as gr
from graphrecover.proofs.intervals import faults, likeliest, narrowing
from interval_oracle import by_programs, by_simplex, network_case, nodes_and_flows

pytestmark = pytest.mark.filterwarnings("ignore:.*(infinite interval|intervals hold)")
ROAD = gr.Graph.from_edges(list("ABCD"), list("BCDE"), [1, 2, 4, 1])


def meters(*rows):
    return pd.DataFrame(rows, columns=["source", "target", "low", "high"])


def ends_of(found):
    return np.r_[found.low, found.flows["low"]], np.r_[found.high, found.flows["high"]]


def holds(found, graph, truth):
    true = nodes_and_flows(graph, found.flows) @ [*map(Fraction, truth)]
    low, high = ends_of(found)
    return np.all(low <= true) and np.all(true <= high)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(narrowing.Narrower, "patch", 30)


@pytest.mark.parametrize("seed", range(8))
def test_no_end_is_inside_the_exact_one(seed):
    truth, case = network_case(seed, 5, decades=[1, 12][seed % 2], level=[0, 0, 1e6][seed % 3])
    found, weights = gr.bounds(**case), np.random.default_rng(seed).normal(size=5)
    sums = np.vstack([nodes_and_flows(case["graph"], found.flows), [*map(Fraction, weights)]])
    low, high = map(np.append, ends_of(found), found.range(weights))
    assert np.all(high >= np.array([*by_simplex(sums, truth, **case)]))
    assert np.all(-low >= np.array([*by_simplex(-sums, truth, **case)]))


@pytest.mark.parametrize("tighten", [True, False])
def test_a_signal_on_the_very_limits_is_never_refuted_or_missed(tighten, small_tiles):
    for seed in range(12):
        decades, gaps, tight = [1, 6, 20][seed % 3], [0, 0.3][seed % 2], [1, 0.5, 0][seed // 4]
        truth, case = network_case(seed, 40, decades, 1e6 * (seed % 5 == 0), gaps, tight)
        assert holds(gr.bounds(**case, tighten=tighten), case["graph"], truth), seed


def test_the_widths_are_near_those_of_the_linear_programs():
    nodes, flows = [], []
    for seed in range(3):
        case = network_case(seed, 14, tight=0)[1]
        found, weights = gr.bounds(**case), np.random.default_rng(seed).normal(size=(1, 14))
        sums = nodes_and_flows(case["graph"], found.flows).astype(float)
        (low, high), ours = by_programs(sums, **case), ends_of(found)
        assert np.all((ours[0] <= low + 1e-7) & (ours[1] >= high - 1e-7))
        is_closed = np.isfinite(high - low)
        ratios = (ours[1] - ours[0])[is_closed] / (high - low)[is_closed]
        nodes += list(ratios[: is_closed[:14].sum()])
        flows += list(ratios[is_closed[:14].sum() :])
        assert np.isfinite(ratios).all()
        exact = by_programs(weights, **case)
        assert np.r_[found.range(weights)] == pytest.approx(np.r_[exact], abs=1e-5)
    assert np.median(nodes) < 1.1
    assert np.median(flows) < 1.3


@pytest.mark.parametrize("seed", range(4))
def test_the_upper_limits_together_are_exact(seed):
    """Each leans on the others: a meter holds a node with no source, which holds its neighbour."""
    case = network_case(seed, 16, gaps=0.25, tight=0)[1]
    del case["edge_max"]
    case["sources"][0][:] = -np.inf
    case["labels"] = {node: y - 100 for node, y in case["labels"].items()}
    case["noise_max"] = {node: noise + 100 for node, noise in case["noise_max"].items()}
    found = gr.bounds(**case, tighten=False)
    assert found.high == pytest.approx(by_programs(**case)[1], abs=1e-8)


def test_a_flow_faces_as_it_was_given():
    given = meters(("C", "B", 2, 6), ("B", "C", -4, None), ("A", "B", 1, 1), ("A", "E", None, None))
    before = given.copy()
    found = gr.bounds(ROAD, {"A": 0}, flows=given, sources=({"D": -1, "E": -1}, {"D": 0, "E": 0}))
    assert given.equals(before)
    assert list(found.flows) == ["source", "target", "low", "high", "likely"]
    assert found.flows["source"].tolist() == list("ACCD")
    assert found.flows["low"].tolist() == pytest.approx([1, 2, 0, 0])
    assert found.flows["high"].tolist() == pytest.approx([1, 4, 2, 1])
    assert found.flows["likely"].tolist() == pytest.approx([1, 3, 1, 0.5])
    assert found.likely == pytest.approx([0, -1, 0.5, 0.25, -0.25])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flows": {"A": 1}}, "DataFrame with the columns"),
        ({"flows": meters(("A", "C", 0, 1))}, r"no edge: from 0 to 1 on \('A', 'C'\)"),
        ({"flows": meters(("A", "A", 0, 1))}, "no edge"),
        ({"flows": meters(("B", "A", 2, 1))}, r"crossed limits: from 2 to 1 on \('B', 'A'\)"),
        ({"flows": meters(("B", "A", np.inf, np.inf))}, "crossed"),
        ({"flows": meters(("B", "A", 0, 1e200))}, "beyond 1e100"),
        ({"flows": meters(("B", "Z", 0, 1))}, "not in the graph: 'Z'"),
        ({"flows": meters(("B", "A", "low", 1))}, "cells of 'low'"),
        ({"faults": -1}, "whole number"),
        ({"faults": 0.5}, "whole number"),
        ({"tighten": "yes"}, "True, False or 'auto'"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.bounds(ROAD, {"A": 1}, **options)


def test_flows_need_weights_that_are_settled():
    twice = gr.Graph.from_edges(list("AAB"), list("BBC"))
    with pytest.raises(gr.InputError, match="true weight"):
        gr.bounds(twice, {"A": 0}, flows=meters(("A", "B", 0, 1)))
    with pytest.raises(gr.InputError, match="true weight"):
        gr.bounds(twice, {"A": 0}, edge_max=1).flows  # noqa: B018


def test_what_no_signal_fits_is_refuted_and_the_slack_will_do():
    refuted = 0
    for seed in range(10):
        case = network_case(seed, gaps=0, tight=0)[1]
        del case["edge_max"]
        node = next(iter(case["labels"]))
        case["labels"][node] += 0.6
        if by_programs(np.zeros((0, 12)), **case) is not None:
            gr.bounds(**case)
            continue
        with pytest.raises(gr.InconsistentBudgetsError, match=rf"above all at (\d+, )?{node}") as e:
            gr.bounds(**case)
        refuted += 1
        slack = float(re.search(r"noise_max by about (\S+)", str(e.value))[1])
        for share, fits in (1, True), (0.85, False):
            wider = {"noise_max": {k: v + share * slack for k, v in case["noise_max"].items()}}
            assert (by_programs(np.zeros((0, 12)), **case | wider) is not None) == fits
    assert 3 <= refuted < 10


@pytest.mark.parametrize("tighten", [True, False])
def test_meters_that_contradict_each_other_are_named(tighten):
    ring = gr.Graph.from_edges(list("ABCD"), list("BCDB"))
    around = meters(("B", "C", 1, None), ("C", "D", 1, None), ("D", "B", 1, None))
    for flows, slack in (around, "1.1"), (meters(("B", "C", 0, 1), ("C", "B", -5, -4)), "1.6"):
        words = rf"near '[BCD]'.* flows by about {slack} \(above all at \('B', 'C'\)"
        with pytest.raises(gr.InconsistentBudgetsError, match=words):
            gr.bounds(ring, {"A": 0}, flows=flows, sources=(None, 9), tighten=tighten)


def test_the_likeliest_state_is_least_squares():
    case = network_case(3, 20, gaps=0, tight=0)[1]
    del case["edge_max"]
    found, given, labels = gr.bounds(**case), case["flows"], case["labels"]
    flows = nodes_and_flows(case["graph"], given).astype(float)[20:]
    rows = np.vstack([np.eye(20)[list(labels)], flows, case["graph"].laplacian.toarray()])
    low = np.r_[np.array([*labels.values()]) - 0.1, given["low"], case["sources"][0]]
    high = np.r_[np.array([*labels.values()]) + 0.1, given["high"], case["sources"][1]]
    state = np.linalg.lstsq(rows / (high - low)[:, None], (high + low) / 2 / (high - low))[0]
    assert found.likely == pytest.approx(np.clip(state, found.low, found.high), abs=1e-7)
    table = found.flows
    assert table["likely"].between(table["low"], table["high"]).all()
    assert gr.bounds(ROAD, {"A": 0, "E": 2}, edge_max=1).likely == pytest.approx(np.arange(5) / 2)
    assert np.isnan(gr.bounds(ROAD, {"A": 0}, sources=(0, None)).likely[1:]).all()


def test_a_refit_is_a_new_call_with_the_factor_kept(monkeypatch):
    case = network_case(3, 20, gaps=0, tight=0)[1]
    first, labels = gr.bounds(**case), {k: y + 7.01 for k, y in case["labels"].items()}
    flows = case["flows"].assign(low=lambda f: f["low"] - 1e-4, high=lambda f: f["high"] - 1e-4)
    fresh, old = gr.bounds(**case | {"labels": labels, "flows": flows}), first.likely.copy()
    again, expected = first.refit(labels, flows=flows), fresh.flows
    stored = pickle.loads(pickle.dumps(again))
    assert stored.flows.equals(expected)
    monkeypatch.setattr(scipy.sparse.linalg, "splu", None)
    pd.testing.assert_frame_equal(again.flows, expected)
    assert np.array_equal(first.likely, old)
    monkeypatch.undo()
    quick = first.refit(labels, tighten=False)
    assert np.array_equal(quick.low, gr.bounds(**case | {"labels": labels}, tighten=False).low)
    with pytest.raises(gr.InconsistentBudgetsError):
        first.refit(labels, sources=(1e3, 2e3))


def test_a_tank_whose_gauge_drops_out_does_not_become_a_junction():
    first = gr.bounds(ROAD, {"A": 0, "E": 1}, sources=(-1, 0))
    assert first.refit({"A": 0, "E": np.nan}).high[4] >= 1
    assert first.refit({"A": 0}, sources=(-1, 0)).high[4] < 1


def test_a_range_takes_what_estimate_takes():
    found = gr.bounds(ROAD, {"A": 0, "E": 3}, edge_max=1)
    assert found.range("mean") == pytest.approx((1.2, 1.8))
    low, high = found.range(np.array([[0, -1, 1, 0, 0], [0] * 5]))
    assert np.r_[low, high] == pytest.approx([0, 0, 1, 0], abs=1e-7)
    assert gr.bounds(ROAD, {"A": 0}, sources=(0, None)).range({"B": 1})[1] == np.inf
    with pytest.raises(gr.InputError, match="quantity must be 'mean'"):
        found.range("sum")


def faulty_case(seed, count):
    truth, case = network_case(seed, 21, gaps=0, tight=0)
    del case["edge_max"]
    case["labels"] = dict(enumerate(truth[:7]))
    case["noise_max"], case["flows"] = 0.01, case["flows"][:2].copy()
    wrong = [3, tuple(case["flows"].iloc[0, :2].astype(int))][:count]
    case["labels"][3] += 50 * (count > 0)
    case["flows"].iloc[0, 2:] += 500 * (count > 1)
    return truth, case, wrong


@pytest.mark.parametrize(("allowed", "count"), [(1, 0), (1, 1), (2, 1), (2, 2)])
def test_faulty_sensors_are_allowed_for_and_named(allowed, count):
    truth, case, wrong = faulty_case(count, count)
    found = gr.bounds(**case, faults=allowed, tighten=False)
    assert holds(found, case["graph"], truth)
    assert found.suspects == wrong
    assert abs(found.likely[3] - truth[3]) < 1
    low, high = found.range({3: 1, 20: -1}) if count else (-np.inf, np.inf)
    assert low <= truth[3] - truth[20] <= high
    if count:
        with pytest.raises(gr.InconsistentBudgetsError, match=f"set faults={count}"):
            gr.bounds(**case, faults=count - 1, tighten=False)


@pytest.mark.parametrize("tanks", [[0], [0, 24]])
def test_a_tank_is_held(tanks):
    """By the other gauges, though its own is wrong and its source has no limit."""
    graph, truth = gr.Graph.from_grid((5, 5)), np.random.default_rng(0).normal(size=25)
    room = np.where(np.isin(np.arange(25), tanks), np.inf, 0.02)
    net, labels = graph.laplacian @ truth, {k: truth[k] for k in [*tanks, 7, 13, 16]}
    case = {"graph": graph, "sources": (net - room, net + room)}
    case["noise_max"] = dict.fromkeys(labels, 0.05)
    stated = labels | {0: 99}
    del labels[0]
    low, high = by_programs(**case, labels=labels)
    try:
        found = gr.bounds(**case, labels=stated, faults=1)
    except gr.InconsistentBudgetsError as error:
        raise AssertionError("A signal fits.") from error
    assert found.suspects == [0]
    assert np.all((found.low <= low + 1e-7) & (found.high >= high - 1e-7))
    assert np.all(found.high - found.low < 1.5 * (high - low))


def test_the_quick_sweep_narrows_a_label_and_trusts_no_partial_balance():
    """A's source fixes it. C has an edge that touches no label, without which it would be 0."""
    limit = {"A": 1, "C": 0, "D": 0}
    labels, noise = {"A": 0, "B": 0, "E": 3}, {"A": 9, "B": 0, "E": 4}
    found = gr.bounds(ROAD, labels, sources=(limit, limit), noise_max=noise, tighten=False)
    assert found.low == pytest.approx([1, 0, -2 / 7, -3 / 7, -1], abs=1e-5)
    assert found.high == pytest.approx([1, 0, 2, 3, 7], abs=1e-5)


def test_faults_are_offered_only_where_a_sensor_can_be_the_cause():
    with pytest.raises(gr.InconsistentBudgetsError, match="widened sources") as error:
        gr.bounds(ROAD, {"A": 0, "C": 0}, sources=(np.ones(5), np.full(5, 2)), faults=1)
    assert "sensor" not in str(error.value)


def test_a_fault_too_small_to_refute_is_allowed_for():
    labels = pd.Series([0, 1.5, 4], ["A", "C", "E"])
    found = gr.bounds(ROAD, labels, edge_max=2, faults=1)
    assert np.r_[found.low[2], found.high[2]] == pytest.approx([0, 4])
    assert found.suspects == []
    assert np.isinf(gr.bounds(ROAD, labels, edge_max=2, sources=(0, 1), faults=5).high).all()
    three = gr.bounds(ROAD, pd.Series([1, 9, 1], ["A"] * 3), edge_max=1, faults=1)
    assert (three.high[0], three.suspects) == (1, ["A"])


def test_the_search_for_suspects_parts_those_in_one_group():
    for wrong in [5], [0, 8], [17, 99, 100]:
        found = faults.suspects(np.arange(200), 3, lambda omitted, k=wrong: omitted[k].all())
        assert np.flatnonzero(found).tolist() == wrong


def test_a_graph_with_no_sparse_factor_still_gets_its_intervals():
    rng, size = np.random.default_rng(0), 9000
    ends = np.tile(np.arange(size), 4), rng.integers(size, size=4 * size)
    graph = gr.Graph(sp.coo_array((np.ones(4 * size), ends), (size, size)), symmetrize="max")
    truth = rng.normal(size=size)
    net = graph.laplacian @ truth
    found = gr.bounds(graph, dict(enumerate(truth[:900])), sources=(net - 1, net + 1))
    assert np.all((found.low <= truth) & (truth <= found.high))
    assert found.likely == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_iteration_finds_the_state_that_a_factor_does(seed, monkeypatch):
    case = network_case(seed, 30, gaps=0.15 * (seed % 2))[1]
    expected = gr.bounds(**case, tighten=False).likely
    monkeypatch.setattr(
        narrowing, "LeastSquares", lambda net, _: likeliest.LeastSquares(net, False)
    )
    found = gr.bounds(**case, tighten=False)
    assert found.likely == pytest.approx(expected, abs=1e-4, nan_ok=True)


@pytest.mark.slow
def test_the_large_power_grid(data):
    lines, buses = (pd.read_csv(data / f"power/large/{name}.csv") for name in ("lines", "buses"))
    graph = gr.Graph.from_edges(lines["from"], lines["to"], lines["weight"], nodes=buses["bus"])
    lines = lines.rename(columns={"from": "source", "to": "target"})
    error = 0.02 * lines["flow"].abs() + 0.5
    flows = lines.assign(low=lines["flow"] - error, high=lines["flow"] + error)[::10]
    limits = buses["metered_low"], buses["metered_high"]
    found = gr.bounds(graph, buses["angle"][::50], sources=limits, flows=flows, noise_max=0.05)
    assert buses["angle"].between(found.low, found.high).all()
    assert (found.flows["high"] - found.flows["low"]).median() / 2 < 18


def test_the_quickest_effort_uses_the_sources_of_labels_and_of_unlabelled_pieces():
    sources = np.array([1, -5, -5, -5.0]), np.array([2, 5, 5, 5.0])
    found = gr.bounds(gr.Graph.from_grid(4), {0: 0}, sources=sources, tighten=False)
    assert (found.low[1], found.high[1]) == pytest.approx((-2, -1))
    assert found.flows.loc[2, ["low", "high"]].tolist() == pytest.approx([-5, 5])
    apart = gr.Graph.from_edges([*"AC"], [*"BD"])
    with pytest.raises(gr.InconsistentBudgetsError, match="near 'C'"):
        gr.bounds(apart, {"A": 0}, sources=(1, 2), tighten=False)
