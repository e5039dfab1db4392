"""`bounds` with an exponent, against known states and a general optimizer."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import graphrecover as gr
from graphrecover.proofs.intervals import pipes as newton


def law(weights, steps, exponent):
    return weights * np.sign(steps) * np.abs(steps) ** (1 / exponent)


def network(seed, size, exponent=1.852, meters=0, read=2, spread=0.3):
    """A tree with a few loops, any heads, and limits of random widths around them."""
    rng = np.random.default_rng(seed)
    pairs = {(int(rng.integers(max(i - 5, 0), i)), i) for i in range(1, size)}
    pairs |= {(i, i + 3) for i in rng.integers(0, size - 3, size // 3).tolist()}
    source, target = np.array(sorted(pairs)).T
    weights, heads = 10 ** rng.uniform(-1, 1, len(source)), 50 + rng.normal(size=size)
    flows = law(weights, heads[source] - heads[target], exponent)
    net = np.bincount(source, flows, size) - np.bincount(target, flows, size)
    nodes, edges = rng.permutation(size)[:read], rng.permutation(len(source))[:meters]
    room = 1e-9 + spread * rng.random((2, size)) * (rng.random(size) < 0.8)
    low, high = flows[edges] - 0.05 * rng.random(meters), flows[edges] + 0.05 * rng.random(meters)
    meters = {"source": source[edges], "target": target[edges], "low": low, "high": high}
    return SimpleNamespace(
        graph=gr.Graph.from_edges(source, target, weights, nodes=range(size)),
        labels=dict(zip(nodes.tolist(), heads[nodes] + rng.uniform(-0.1, 0.1, read), strict=True)),
        given={
            "sources": (net - room[0], net + room[1]),
            "flows": pd.DataFrame(meters),
            "noise_max": 0.1,
            "exponent": exponent,
        },
        ends=(source, target),
        weights=weights,
        heads=heads,
        flows=flows,
    )


def solved(case, **more):
    return gr.bounds(case.graph, case.labels, **case.given | more)


def assert_holds(result, case):
    assert np.all((result.low <= case.heads) & (case.heads <= result.high))
    assert np.all((result.flows["low"] <= case.flows) & (case.flows <= result.flows["high"]))


def extreme(case, cost):
    """The least of cost·(heads, flows) that SLSQP finds among the states that fit."""
    size, (source, target), given = len(case.heads), case.ends, case.given
    signs = np.eye(size)[source] - np.eye(size)[target]
    box = np.tile([-np.inf, np.inf], (len(cost), 1))
    for node, value in case.labels.items():
        box[node] = value - 0.1, value + 0.1
    for row in given["flows"].itertuples():
        box[size + np.flatnonzero((source == row.source) & (target == row.target))] = row[3:]
    conditions = {
        "eq": lambda x: signs @ x[:size] - law(1, x[size:] / case.weights, 1 / given["exponent"]),
        "ineq": lambda x: ((signs.T @ x[size:] - given["sources"]) * [[1], [-1]]).ravel(),
    }
    found = minimize(
        lambda x: cost @ x,
        np.append(case.heads, case.flows),
        method="SLSQP",
        bounds=box,
        constraints=[{"type": kind, "fun": fun} for kind, fun in conditions.items()],
        tol=1e-10,
    )
    assert np.abs(conditions["eq"](found.x)).max() < 1e-7
    assert conditions["ineq"](found.x).min() > -1e-7
    return found.fun


@pytest.mark.parametrize("exponent", [1.852, 2])
def test_a_main_with_known_demands(exponent):
    graph = gr.Graph.from_edges([0, 1, 2], [1, 2, 3], [2, 0.5, 30])
    sources = [np.nan, -1, -2, 0], [np.nan, 0, -1, 0]
    result = gr.bounds(graph, {0: 80}, sources=sources, exponent=exponent)
    for end, flows in (result.low, [3, 2, 0]), (result.high, [1, 1, 0]):
        losses = (np.array(flows) / [2, 0.5, 30]) ** exponent
        assert end == pytest.approx(80 - np.cumsum([0, *losses]), abs=1e-3)
    assert result.flows[["low", "high", "likely"]].to_numpy() == pytest.approx(
        np.array([[1, 3, 2], [1, 2, 1.5], [0, 0, 0]]), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_true_state_is_inside(seed):
    exponent, spread = [1.852, 2, 1.05, 1.5][seed % 4], [0.3, 0, 3][seed % 3]
    case = network(seed, 25, exponent, meters=seed // 2, read=1 + seed % 5, spread=spread)
    result = solved(case, tighten=seed % 5 > 0)
    assert_holds(result, case)
    assert np.isfinite(result.high - result.low).all()
    assert not result.report.notes
    low, high = result.range({3: 1, 7: -2})
    assert low <= case.heads[3] - 2 * case.heads[7] <= high


@pytest.mark.parametrize("seed", range(6))
def test_limits_that_the_state_only_touches_refute_nothing(seed):
    """Every step is a square, so with the exponent 2 all these numbers are exact."""
    rng = np.random.default_rng(seed)
    heads = rng.choice([100.0, 91, 75], 14)
    source, target = np.nonzero(np.triu(rng.random((14, 14)) < 0.25, 1))
    weights, steps = rng.integers(1, 9, len(source)) / 4, heads[source] - heads[target]
    flows = weights * np.sign(steps) * np.sqrt(np.abs(steps))
    net = np.bincount(source, flows, 14) - np.bincount(target, flows, 14)

    def around(exact):
        return [exact + side * rng.choice([0, 0, 0, 1, np.inf], len(exact)) for side in (-1, 1)]

    edges = pd.DataFrame({"source": source, "target": target, "cap": np.abs(steps)})
    meters = edges.assign(**dict(zip(["low", "high"], around(flows), strict=True)))
    graph = gr.Graph.from_edges(source, target, weights, nodes=range(14))
    limits = {"sources": around(net), "flows": meters[::3], "edge_max": edges[::4], "exponent": 2}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* infinite interval")
        result = gr.bounds(graph, dict(enumerate(heads[:3])), **limits)
    assert_holds(result, SimpleNamespace(heads=heads, flows=flows))


def test_tiles_keep_the_true_state_and_narrow_the_flows():
    case = network(0, 210, read=20, meters=10)
    wide, narrow = (solved(case, tighten=tighten) for tighten in (False, True))
    assert_holds(narrow, case)
    widths = [np.median(one.flows["high"] - one.flows["low"]) for one in (wide, narrow)]
    assert widths[1] < 0.7 * widths[0]


@pytest.mark.parametrize(("seed", "meters"), [(1, 2)])
def test_the_intervals_are_near_the_extreme_states(seed, meters):
    case = network(seed, 7, meters=meters)
    result = solved(case)
    each = np.eye(7 + len(case.flows))
    exact = np.array([[extreme(case, cost), -extreme(case, -cost)] for cost in each]).T
    low, high = np.r_[result.low, result.flows["low"]], np.r_[result.high, result.flows["high"]]
    assert np.all((low <= exact[0] + 1e-5) & (exact[1] - 1e-5 <= high))
    assert np.median((high - low) / np.maximum(exact[1] - exact[0], 1e-6)) < 1.2
    cost = each[2] - each[5]
    least, most = extreme(case, cost), -extreme(case, -cost)
    low, high = result.range({2: 1, 5: -1})
    assert 0 <= least - low + 1e-5 < 0.1 * (most - least)
    assert 0 <= high - most + 1e-5 < 0.1 * (most - least)


def test_the_likely_state_is_the_one_at_the_middle_of_every_limit():
    case = network(3, 40, read=4)
    net = np.bincount(case.ends[0], case.flows, 40) - np.bincount(case.ends[1], case.flows, 40)
    case.labels = {node: case.heads[node] for node in case.labels}
    result = solved(case, sources=(net - 0.2, net + 0.2))
    assert result.likely == pytest.approx(case.heads, abs=1e-3)
    assert result.flows["likely"].to_numpy() == pytest.approx(case.flows, abs=1e-2)


def test_a_faulty_gauge_is_refuted_and_then_named():
    case = network(5, 20, read=5, spread=0.02)
    sound, node = dict(case.labels), next(iter(case.labels))
    case.labels[node] += 3
    with pytest.raises(gr.InconsistentBudgetsError, match=rf"noise_max by about [^)]*\b{node}\b"):
        solved(case)
    result = solved(case, faults=1, tighten=False)
    assert_holds(result, case)
    assert result.suspects == [node]
    again = result.refit(sound)
    assert_holds(again, case)
    assert again.suspects == []


def test_a_meter_that_brings_in_less_than_is_drawn_is_refuted():
    graph = gr.Graph.from_edges([0, 1, 2, 3], [1, 2, 3, 1])
    meter = pd.DataFrame({"source": [0], "target": [1], "low": [1.0], "high": [2.9]})
    with pytest.raises(gr.InconsistentBudgetsError, match=r"flows by about 0\.11"):
        gr.bounds(graph, {0: 9}, sources=(-2, -1), flows=meter, exponent=2, tighten=False)


def test_a_meter_closes_an_inlet_with_no_gauge():
    graph, sources = gr.Graph.from_grid(4), ([np.nan, -1, -1, np.nan],) * 2
    with pytest.warns(gr.GraphRecoverWarning, match="3 nodes have an infinite"):
        assert gr.bounds(graph, {3: 0}, sources=sources, exponent=2).measure_next(1) == [0]
    meter = pd.DataFrame({"source": [0], "target": [1], "low": [3], "high": [4]})
    result = gr.bounds(graph, {3: 0}, sources=sources, flows=meter, exponent=2)
    assert [result.low[0], result.high[0]] == pytest.approx([9 + 4 + 1, 16 + 9 + 4], abs=1e-4)


def test_a_network_at_rest():
    result = gr.bounds(gr.Graph.from_grid((3, 3)), {0: 0, 8: 0}, sources=(0, 0), exponent=1.852)
    assert np.all((result.low <= 0) & (result.high >= 0) & (result.high - result.low < 1e-30))
    assert result.likely == pytest.approx(0)


def test_heads_that_are_not_proved_are_not_used(monkeypatch):
    monkeypatch.setattr(newton, "is_ceiling", lambda *_: False)
    with pytest.raises(gr.ConvergenceError, match="could not be proved"):
        solved(network(1, 25), flows=None)


@pytest.mark.parametrize("exponent", [0.54, 4, np.nan, "2", True, None])
def test_a_bad_exponent(exponent):
    with pytest.raises(gr.InputError, match="exponent must be from 1 to 2"):
        gr.bounds(gr.Graph.from_grid(3), {0: 0}, sources=(0, 1), exponent=exponent)
