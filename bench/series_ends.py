"""The series suite's gaps at the ends of a record, and its stations that were never measured."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import solve
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import graphrecover as gr
from bench import networks
from bench.isolation import Record
from bench.runner import Case, Settings
from bench.tables import at_most, figure, marked, sections, table

SEEDS, NODES, TIMES, LOST = 10, 8, 300, 24
LEVEL, COVERAGE = 0.9, (0.83, 0.97)
MOST_OVER_KRIGING = 1.02
READINGS = {"molene": "temperature.csv", "pm10": "daily.csv"}


def _trending(rng: np.random.Generator) -> np.ndarray:
    """Meters, which add up what is used."""
    return np.cumsum(rng.gamma(4, rng.uniform(0.1, 0.5, NODES), (TIMES, NODES)), axis=0)


def _smooth(rng: np.random.Generator) -> np.ndarray:
    shocks = rng.standard_normal((TIMES + 200, NODES)) + rng.standard_normal((TIMES + 200, 1))
    return lfilter([0.01], [1, -1.9, 0.9025], shocks, axis=0)[200:]


def _periodic(rng: np.random.Generator) -> np.ndarray:
    cycle = np.sin(2 * np.pi * np.arange(TIMES)[:, None] / 24 + rng.uniform(0, 2, NODES))
    return cycle * rng.uniform(1, 3, NODES) + rng.normal(0, 0.2, (TIMES, NODES))


SIMULATED = {"trending": _trending, "smooth": _smooth, "periodic": _periodic}


def real(name: str, settings: Settings) -> networks.Network:
    graph = gr.read_graph(settings.data_file(f"{name}/stations.csv"))
    readings = pd.read_csv(settings.data_file(f"{name}/{READINGS[name]}"), index_col=0)
    return graph, readings[[str(node) for node in graph.nodes]].to_numpy()


def cases(settings: Settings) -> Iterator[Case]:
    found = [] if settings.quick else [name for name in READINGS if settings.data_file(name)]
    for name in ["trending"] if settings.quick else [*SIMULATED, *found]:
        for side in ("start", "end"):
            yield f"ends-{name}-{side}", partial(_ends, name, side, settings)
    if "pm10" in found:
        yield "covariates-pm10", partial(_with_altitude, settings)


def _ends(name: str, side: str, settings: Settings) -> Record:
    """A quarter of the nodes lose 24 steps. A real record is cut at another time for each seed."""
    covered, squares, claimed = [], [], []
    for seed in range(1 if settings.quick else SEEDS):
        rng = np.random.default_rng(seed)
        if name in SIMULATED:
            graph, truth = gr.Graph.from_grid(NODES), SIMULATED[name](rng)
        else:
            graph, truth = real(name, settings)
            truth = truth[rng.integers(len(truth) // 3) :][: 2 * len(truth) // 3]
        hidden = np.zeros(truth.shape, bool)
        rows = slice(LOST) if side == "start" else slice(-LOST, None)
        hidden[rows, rng.permutation(graph.n_nodes)[: graph.n_nodes // 4]] = True
        fit = gr.fill_series(graph, np.where(hidden, np.nan, truth))
        low, high = (end.to_numpy() for end in fit.prediction_interval(LEVEL))
        hidden &= ~np.isnan(truth)
        covered.append(np.mean(((low <= truth) & (truth <= high))[hidden]))
        squares.append(np.mean((fit.values.to_numpy() - truth)[hidden] ** 2))
        claimed.append(fit.leave_out.error**2)
    error, coverage = np.sqrt(np.mean(squares)), np.mean(covered)
    return {
        "series": name,
        "side": side,
        "error": error,
        "coverage": coverage,
        "leave_out": np.sqrt(np.mean(claimed)) / error,
        "summary": f"{coverage:.1%} covered",
    }


def _kriging(places: np.ndarray, altitude: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Universal kriging of each day, with one exponential covariance of greatest likelihood."""
    distances, trend = cdist(places, places), np.column_stack([altitude**0, altitude / 1000])

    def days(logs: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        shared = np.exp(-distances / np.exp(logs[0]))
        for row in rows:
            at = ~np.isnan(row)
            covariance = shared[at][:, at] + np.exp(logs[1]) * np.eye(at.sum())
            solved = solve(covariance, np.column_stack([trend[at], row[at]]), assume_a="pos")
            normal = trend[at].T @ solved
            beta = np.linalg.solve(normal[:, :2], normal[:, 2])
            dual = solved[:, 2] - solved[:, :2] @ beta
            deviance = at.sum() * np.log(row[at] @ dual) + np.linalg.slogdet(covariance)[1]
            yield deviance, trend @ beta + shared[:, at] @ dual

    best = minimize(
        lambda logs: sum(deviance for deviance, _ in days(logs, given[::10])),
        [np.log(distances.mean()), -1],
        method="Nelder-Mead",
        options={"xatol": 0.05, "fatol": 0.5},
    )
    return np.array([values for _, values in days(best.x, given)])


def _with_altitude(settings: Settings) -> Record:
    graph, truth = real("pm10", settings)
    stations = pd.read_csv(settings.data_file("pm10/stations.csv"), index_col=0).loc[graph.nodes]
    places, altitude = stations[["x", "y"]].to_numpy(), stations["altitude"]
    squares, covered = [], []
    for seed in range(SEEDS):
        hidden = networks.cut("unmeasured", truth.shape, np.random.default_rng(seed))
        given, scored = np.where(hidden, np.nan, truth), hidden & ~np.isnan(truth)
        fit = gr.fill_series(graph, given, covariates=altitude)
        plain = gr.fill_series(graph, given).values.to_numpy()
        answers = fit.values.to_numpy(), plain, _kriging(places, altitude.to_numpy(), given)
        squares.append([np.mean((answer - truth)[scored] ** 2) for answer in answers])
        low, high = (end.to_numpy() for end in fit.prediction_interval(LEVEL))
        covered.append(np.mean(((low <= truth) & (truth <= high))[scored]))
    ours, plain, kriging = np.sqrt(np.mean(squares, axis=0))
    summary = f"{ours:.3f}, against {kriging:.3f}"
    return {
        "error": ours,
        "plain": plain,
        "kriging": kriging,
        "coverage": np.mean(covered),
        "summary": summary,
    }


def report(records: list[Record]) -> str:
    def covered(record: Record) -> str:
        return marked(f"{record['coverage']:.1%}", COVERAGE[0] <= record["coverage"] <= COVERAGE[1])

    ends = [
        [r["series"], r["side"], figure(r["error"]), covered(r), f"{r['leave_out']:.2f}"]
        for r in records
        if "side" in r
    ]
    stations = [
        [
            *(figure(r[key]) for key in ("error", "plain", "kriging")),
            at_most(r["error"] / r["kriging"], MOST_OVER_KRIGING),
            covered(r),
        ]
        for r in records
        if "kriging" in r
    ]
    return sections(
        table(
            "Gaps at an end of the record",
            ["Series", "At its", "Error", "Covered", "leave_out / error"],
            ends,
        ),
        table(
            "PM10 at stations that were never measured, with their altitudes",
            ["Error", "Without them", "Kriging's", "Over it (target)", "Covered"],
            stations,
        ),
    )
