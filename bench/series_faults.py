"""The series suite's real sensors: faults, gaps that nodes share, and the standard test AQI-36."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import graphrecover as gr
from bench import sensors, series_ends
from bench.isolation import Record
from bench.runner import Case, Settings
from bench.tables import at_most, marked, sections, table

LEVEL, COVERAGE = 0.9, (0.85, 0.95)
MOST_OVER_GAPS, MOST_OVER_PLAIN, MOST_MISJUDGED = 1.15, 1.01, 1.4
SEEDS = 3
SHAPES = "clouds", "slow-clouds", "mixed-rates"
TEST_MONTHS = 3, 6, 9, 12
# Mean absolute errors in Table 1 of Cini, Marisca and Alippi (2022), as PaulMagos/TSGen quotes it.
PUBLISHED = {"GRIN, in sample": 10.51, "BRITS, out of sample": 14.50}

Generator = np.random.Generator


def _spikes(truth: np.ndarray, rng: Generator) -> np.ndarray:
    """One reading in 200 is off by 5 to 20 of its node's deviations."""
    sizes = rng.choice([-1, 1], truth.shape) * rng.uniform(5, 20, truth.shape)
    return truth + (rng.random(truth.shape) < 0.005) * sizes * np.nanstd(truth, axis=0)


def _spells(truth: np.ndarray, rng: Generator, is_dead: bool) -> np.ndarray:
    """A tenth of the nodes keep their last value, or write 0, for a quarter of the record."""
    spoiled, length = truth.copy(), len(truth) // 4
    held = pd.DataFrame(truth).ffill().bfill().to_numpy()
    for node in rng.permutation(truth.shape[1])[: 1 + truth.shape[1] // 10]:
        start = rng.integers(1, len(truth) - length)
        spoiled[start : start + length, node] = 0 if is_dead else held[start - 1, node]
    return spoiled


FAULTS: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "spikes": _spikes,
    "stuck": partial(_spells, is_dead=False),
    "dead": partial(_spells, is_dead=True),
}


def cases(settings: Settings) -> Iterator[Case]:
    real = [name for name in ("molene", "pm10", "beijing") if settings.data_file(name)]
    for name in ["weather"] if settings.quick else [*real, "weather", "traffic"]:
        yield f"faults-{name}", partial(_faults, name, settings)
        for shape in SHAPES[2:] if settings.quick else SHAPES:
            yield f"shapes-{name}-{shape}", partial(_shapes, name, shape, settings)
    yield "faults-meters", _restart
    if "beijing" in real and not settings.quick:
        yield "aqi36", partial(_aqi36, settings)


def _beijing(name: str, settings: Settings) -> tuple[gr.Graph, pd.DataFrame]:
    readings = pd.read_csv(settings.data_file(f"beijing/{name}.csv"), index_col=0, parse_dates=True)
    return gr.read_graph(settings.data_file("beijing/stations.csv")), readings


def _network(name: str, settings: Settings) -> sensors.Network:
    if name == "beijing":  # two months that have none of the standard test's cells
        graph, readings = _beijing("readings", settings)
        return graph, readings[list(graph.nodes)].loc["2014-07":"2014-08"].to_numpy()
    if name in sensors.NETWORKS:
        size = (20, 200) if settings.quick else (200, 400) if name == "weather" else (60, 900)
        return sensors.NETWORKS[name](np.random.default_rng(7), *size)
    return series_ends.real(name, settings)


def _error(fit: gr.SeriesFit, truth: np.ndarray, cells: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean((fit.values.to_numpy() - truth)[cells] ** 2)))


def _faults(name: str, settings: Settings) -> Record:
    """The error at 20% of the cells, over that of a fill that is told which readings are bad."""
    (graph, truth), rng = _network(name, settings), np.random.default_rng(0)
    lost = sensors.cut("random", truth.shape, rng)
    given = np.where(lost, np.nan, truth)
    fit, plain = gr.fill_series(graph, given), gr.fill_series(graph, given, robust=False)
    ratios = {"clean": _error(fit, truth, lost) / _error(plain, truth, lost)}
    for kind, spoil in FAULTS.items():
        spoiled = np.where(np.isnan(given), np.nan, spoil(truth, rng))
        told = gr.fill_series(graph, np.where(spoiled == truth, truth, np.nan), robust=False)
        ours = gr.fill_series(graph, spoiled)
        ratios[kind] = _error(ours, truth, lost) / _error(told, truth, lost)
    ratios["drift"] = _drift(graph, truth, rng)
    flagged = fit.outliers.to_numpy().sum() / fit.labeled.to_numpy().sum()
    summary = ", ".join(f"{kind} {ratio:.3f}" for kind, ratio in ratios.items())
    return {"network": name, "ratios": ratios, "flagged": flagged, "summary": summary}


def _drift(graph: gr.Graph, truth: np.ndarray, rng: Generator) -> float:
    """One node in 15 drifts by 3 deviations. Its neighbours' error, if they are never measured."""
    drifts = rng.permutation(graph.n_nodes) <= graph.n_nodes // 15
    beside = (graph.adjacency @ drifts > 0) & ~drifts & (np.arange(graph.n_nodes) % 2 == 0)
    path = np.outer(np.linspace(-2, 3, len(truth)).clip(0), drifts * np.nanstd(truth, axis=0))
    lost = np.broadcast_to(beside, truth.shape)
    ours, clean = (
        _error(gr.fill_series(graph, np.where(lost, np.nan, given)), truth, lost)
        for given in (truth + np.nan_to_num(path), truth)
    )
    return ours / clean


def _restart() -> Record:
    """Two meters of eight go back to 0, beside the same table in which they go on."""
    rng, graph = np.random.default_rng(0), gr.Graph.from_grid(8)
    steady = 100 + np.cumsum(rng.gamma(4, 0.25, (400, 1)) + rng.gamma(4, 0.1, (400, 8)), axis=0)
    lost, reset = sensors.cut("random", steady.shape, rng), steady.copy()
    for row, node in (150, 2), (290, 5):
        reset[row:, node] -= reset[row - 1, node]
    ours, best = (
        _error(gr.fill_series(graph, np.where(lost, np.nan, truth)), truth, lost)
        for truth in (reset, steady)
    )
    return {"restart": ours / best, "summary": f"{ours / best:.3f}"}


def _hidden(shape: str, graph: gr.Graph, times: int, rng: Generator) -> np.ndarray:
    """Clouds cover 40% of the cells. At mixed rates, nine nodes in ten report every fourth step."""
    nodes = graph.n_nodes
    if shape == "mixed-rates":
        return (np.arange(times)[:, None] % 4 > 0) & (rng.permutation(nodes) >= nodes // 10)
    laplacian = graph.laplacian / graph.laplacian.diagonal().mean()
    blur = splu(sp.csc_array(sp.eye_array(nodes) + 10 * laplacian)).solve
    field = blur(blur(sensors.red_noise(rng, (times, nodes), 0.5 if shape == "clouds" else 8).T)).T
    return field > np.quantile(field, 0.6)


def _shapes(name: str, shape: str, settings: Settings) -> Record:
    graph, truth = _network(name, settings)
    found = []
    for seed in range(1 if settings.quick else SEEDS):
        hidden = _hidden(shape, graph, len(truth), np.random.default_rng(seed))
        fit = gr.fill_series(graph, np.where(hidden, np.nan, truth))
        low, high = (end.to_numpy() for end in fit.prediction_interval(LEVEL))
        covered = np.mean(((low <= truth) & (truth <= high))[hidden & ~np.isnan(truth)])
        found.append([_error(fit, truth, hidden) ** 2, fit.leave_out.error**2, covered])
    square, claimed, coverage = np.mean(found, axis=0)
    return {
        "network": name,
        "shape": shape,
        "coverage": coverage,
        "leave_out": np.sqrt(claimed / square),
        "summary": f"{coverage:.1%} covered, leave_out {np.sqrt(claimed / square):.2f}",
    }


def _aqi36(settings: Settings) -> Record:
    """The whole year is filled at once, so this is the in-sample setting."""
    graph, given = _beijing("with_gaps", settings)
    truth = _beijing("readings", settings)[1]
    scored = (given.isna() & truth.notna()).to_numpy() & given.index.month.isin(TEST_MONTHS)[
        :, None
    ]
    fit = gr.fill_series(graph, given)
    low, high = fit.prediction_interval(LEVEL)
    answers = {"fill_series": fit.values, "A straight line": given.interpolate().bfill()}
    errors = {name: (one - truth).abs().to_numpy()[scored].mean() for name, one in answers.items()}
    return {
        "absolute_errors": errors,
        "cells": int(scored.sum()),
        "coverage": ((low <= truth) & (truth <= high)).to_numpy()[scored].mean(),
        "summary": f"{errors['fill_series']:.2f}",
    }


def report(records: list[Record]) -> str:
    def covered(record: Record) -> str:
        return marked(f"{record['coverage']:.1%}", COVERAGE[0] <= record["coverage"] <= COVERAGE[1])

    def judged(ratio: float) -> str:
        return marked(f"{ratio:.2f}", 1 / MOST_MISJUDGED <= ratio <= MOST_MISJUDGED)

    faults = [
        [r["network"], f"{r['flagged']:.3%}", at_most(r["ratios"]["clean"], MOST_OVER_PLAIN)]
        + [at_most(r["ratios"][kind], MOST_OVER_GAPS) for kind in (*FAULTS, "drift")]
        for r in records
        if "ratios" in r
    ]
    shapes = [
        [r["network"], r["shape"], covered(r), judged(r["leave_out"])]
        for r in records
        if "shape" in r
    ]
    return sections(
        table(
            "Faulty readings: the error over that with them as gaps",
            ["Network", "Flagged when clean", "Clean, over robust=False", *FAULTS, "drift"],
            faults,
        ),
        *(
            f"Meters that start again: {at_most(r['restart'], MOST_OVER_GAPS)}."
            for r in records
            if "restart" in r
        ),
        table("Gaps that nodes share", ["Network", "Gaps", "Covered", "leave_out / error"], shapes),
        *(
            table(
                f"AQI-36: {r['cells']:,} cells, of which 90% intervals hold {covered(r)}",
                ["Method", "Mean absolute error"],
                [(name, f"{one:.2f}") for name, one in (r["absolute_errors"] | PUBLISHED).items()],
            )
            for r in records
            if "absolute_errors" in r
        ),
    )
