"""The stacks suite: `fill_series` on stacks of images, and at stations that were never measured."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import solve
from scipy.optimize import minimize
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

import graphrecover as gr
from bench.isolation import Record, faults_of, measure
from bench.runner import Case, Settings
from bench.tables import at_most, figure, marked, sections, table

Generator = np.random.Generator
LEVEL, COVERAGE = 0.9, (0.85, 0.95)
KINDS = "monthly", "drifting", "fields", "modes", "skewed"
CLOUDED, DONORS = [0, 1, 3, 6], [5, 4, 2, 5]  # Alboran's days that get the clouds of others
# The file of readings, the share of the stations to hide, and any covariate.
STATIONS = {
    "beijing": ("beijing/readings.csv", 0.5, []),
    "molene": ("molene/temperature.csv", 0.2, []),
    "pm10": ("pm10/daily.csv", 0.2, []),
    "pm10-altitude": ("pm10/daily.csv", 0.2, ["altitude"]),
}


def cases(settings: Settings) -> Iterator[Case]:
    if settings.quick:
        yield "stack-monthly", partial(_simulated, "monthly", 6, 16)
        return
    if path := settings.data_file("clouds/alboran.nc"):
        yield "stack-alboran", partial(_alboran, path)
    for kind in KINDS:
        yield f"stack-{kind}", partial(_simulated, kind, 72, 48)
    yield "faulty-pixels", _faulty
    for name, (file, *rest) in STATIONS.items():
        if path := settings.data_file(file):
            yield f"stations-{name}", partial(_stations, path, *rest)
    yield "time", partial(_cost, 100, 300, settings)


def _waves(
    rng: Generator, times: int, side: int, reach: float, memory: float = 0, wind: float = 0
) -> np.ndarray:
    """Frames of a Matérn field of unit variance, which fades in time and drifts along the rows."""
    numbers = 2 * np.pi * np.fft.fftfreq(2 * side)
    down, across = numbers[:, None], numbers[: side + 1]
    keep, heights, frames = np.exp(-1 / memory) if memory else 0, 0, []
    for step in range(times):
        shocks = rng.standard_normal((2 * side, side + 1, 2)) @ [1, 1j]
        heights = keep * np.exp(-1j * wind * across) * heights
        heights = heights + shocks * (np.sqrt(1 - keep**2) if step else 1)
        frames.append(
            np.fft.irfft2(heights / (reach**-2 + down**2 + across**2))[:side, :side].copy()
        )
    return frames / np.std(frames)


def simulated(kind: str, times: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """A stack that is 40% clouds, and the truth, with a row for each time."""
    rng, steps = np.random.default_rng(7), np.arange(times)[:, None, None]
    fixed, moving = partial(_waves, rng, 1, side), partial(_waves, rng, times, side)
    truth = 0.1 * rng.standard_normal((times, side, side))
    if kind == "drifting":
        truth += fixed(20) + moving(8, memory=8, wind=1)
    elif kind == "fields":  # each with its own crop
        level, height, phase = np.kron(
            rng.standard_normal((3, side // 4, side // 4)), np.ones((4, 4))
        )
        truth += level + (2 + 0.6 * height) * np.sin(steps * np.pi / 11.5 + 0.4 * phase)
        truth += 0.3 * moving(15, memory=2)
    elif kind == "modes":  # just what DINEOF assumes
        for mode in range(6):
            truth += 0.7**mode * rng.standard_normal(steps.shape) * fixed(6)
    else:
        season = (3 + fixed(10) + 0.3 * fixed(2)) * np.sin(steps * np.pi / 6 + 0.3 * fixed(15))
        truth += 2 * fixed(20) + 0.5 * fixed(2) + season + 0.6 * moving(12, memory=3)
    truth = (np.exp(truth / 3) if kind == "skewed" else truth).reshape(times, -1)
    clouds = moving(side / 8).reshape(times, -1)
    return np.where(clouds > np.quantile(clouds, 0.6), np.nan, truth), truth


def dineof(graph: gr.Graph, given: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Our own plain DINEOF, from Beckers and Rixen (2003), with no filter in time.

    It gets the best number of modes, in hindsight. A cell that is never seen, which DINEOF leaves
    out, takes the nearest one's values.
    """
    gaps, mean, tried = np.isnan(given), np.nanmean(given), []
    table = np.where(gaps, 0, given - mean)
    for modes in range(1, len(table)):
        for _ in range(300):
            series = np.linalg.eigh(table @ table.T)[1][:, -modes:]
            change = (series @ (series.T @ table) - table) * gaps
            table = table + change
            if np.sum(change**2) < 1e-6 * np.nanvar(given) * gaps.sum():
                break
        tried.append(table + mean)
        best = np.argmin([_rms(filled - truth) for filled in tried])
        if len(tried) > best + 3:
            break
    seen = np.flatnonzero(~gaps.all(axis=0))
    nearest = dijkstra(graph.adjacency, indices=seen, min_only=True, return_predecessors=True)[2]
    return tried[best][:, np.where(nearest < 0, seen[0], nearest)]


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def _covered(fit: gr.SeriesFit, truth: np.ndarray) -> np.ndarray:
    """1 or 0 at each lost reading, and NaN elsewhere."""
    low, high = (end.to_numpy() for end in fit.prediction_interval(LEVEL))
    return np.where(fit.labeled | np.isnan(truth), np.nan, (low <= truth) & (truth <= high))


def _alboran(path: Path) -> Record:
    import xarray

    file = xarray.load_dataset(path)
    truth = file["SST"].to_numpy()[:, file["mask"] == 1].astype(float)
    given = truth.copy()
    given[CLOUDED] = np.where(np.isnan(truth[DONORS]), np.nan, truth[CLOUDED])
    graph = gr.Graph.from_grid(file["mask"], file["mask"])
    record = _stack(graph, given, truth, file["time"].to_numpy(), CLOUDED)
    return record | {"target": 0.26}


def _simulated(kind: str, times: int, side: int) -> Record:
    steps, graph = np.arange(times), gr.Graph.from_grid((side, side))
    record = _stack(graph, *simulated(kind, times, side), steps, steps[::6])
    return record | {"target": round(0.9 * record["network"], 3)}


def _stack(
    graph: gr.Graph, given: np.ndarray, truth: np.ndarray, times: np.ndarray, some: np.ndarray
) -> Record:
    """`fill` is tried on `some` frames alone, to save time."""
    frame, lost = pd.DataFrame(given, pd.Index(times, name="time"), graph.nodes), np.isnan(given)
    fit = gr.fill_series(graph, frame)
    network = gr.fill_series(gr.Graph(graph.adjacency, graph.nodes), frame)
    answers = {"error": fit.values, "network": network.values}
    answers["dineof"] = dineof(graph, given, truth)
    record = {name: _rms((np.asarray(own) - truth)[lost]) for name, own in answers.items()}
    record["frames"] = _rms((gr.fill(graph, given[some].T).values.T - truth[some])[lost[some]])
    summary = ", ".join(f"{name} {error:.3f}" for name, error in record.items())
    claimed, covered = fit.leave_out.error / record["error"], np.nanmean(_covered(fit, truth))
    return record | {"leave_out": claimed, "coverage": covered, "summary": summary}


def _faulty() -> Record:
    """The error in the gaps, over that with the faulty pixels as gaps too."""
    rng, graph = np.random.default_rng(0), gr.Graph.from_grid((40, 40))
    given, truth = simulated("monthly", 24, 40)
    lines = np.repeat(rng.random((24, 40)) < 0.02, 40, axis=1)
    specks = rng.random(given.shape) < 0.01
    faults = {
        "Dead scan lines": 30 * lines,
        "Cold specks": specks * rng.uniform(6, 15, given.shape),
    }
    ratios = {}
    for name, drop in faults.items():
        fits = (gr.fill_series(graph, one) for one in (given - drop, np.where(drop, np.nan, given)))
        ours, told = (_rms((fit.values.to_numpy() - truth)[np.isnan(given)]) for fit in fits)
        ratios[name] = ours / told
    return {"faulty": ratios, "summary": ", ".join(f"{one:.3f}" for one in ratios.values())}


def _kriging(distances: np.ndarray, trend: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Kriging of each time, with one exponential covariance of greatest likelihood."""

    def each(logs: np.ndarray, rows: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        shared = np.exp(-distances / np.exp(logs[0]))
        for row in rows:
            at = ~np.isnan(row)
            covariance = shared[at][:, at] + np.exp(logs[1]) * np.eye(at.sum())
            solved = solve(covariance, np.column_stack([trend[at], row[at]]), assume_a="pos")
            normal = trend[at].T @ solved
            beta = np.linalg.solve(normal[:, :-1], normal[:, -1])
            dual = solved[:, -1] - solved[:, :-1] @ beta
            deviance = at.sum() * np.log(row[at] @ dual + 1e-9) + np.linalg.slogdet(covariance)[1]
            yield deviance, trend @ beta + shared[:, at] @ dual

    best = minimize(
        lambda logs: sum(deviance for deviance, _ in each(logs, given[:: len(given) // 40])),
        [np.log(distances.mean()), -1],
        method="Nelder-Mead",
        options={"xatol": 0.05, "fatol": 0.5},
    )
    return np.array([values for _, values in each(best.x, given)])


def _stations(path: Path, share: float, covariates: list[str]) -> Record:
    """Times are calm or wild by the spread of all the stations. Those with few are not scored."""
    graph, sites = gr.read_graph(file := path.with_name("stations.csv")), pd.read_csv(file)
    truth = pd.read_csv(path, index_col=0)[list(map(str, graph.nodes))].to_numpy()
    places = sites.iloc[:, 1:3].to_numpy()
    if "latitude" in sites:
        places = places * [1, np.cos(np.radians(places[:, 0].mean()))]
    trend = np.column_stack([np.ones(len(sites)), sites[covariates]])
    misses, covered = [], []
    for seed in range(5):
        hidden = np.random.default_rng(seed).permutation(len(sites)) < share * len(sites)
        given = np.where(hidden, np.nan, truth)
        rows = np.sum(~np.isnan(given), axis=1) > len(sites) / 4
        known = sites[covariates].set_axis(graph.nodes) if covariates else None
        fit = gr.fill_series(graph, pd.DataFrame(given, columns=graph.nodes), covariates=known)
        answers = fit.values.to_numpy()[rows], _kriging(cdist(places, places), trend, given[rows])
        misses.append((answers - truth[rows])[..., hidden].reshape(2, -1))
        spread, own = np.nanstd(truth[rows], axis=1), _covered(fit, truth)[rows][:, hidden]
        calm, wild = spread <= np.quantile(spread, 0.2), spread >= np.quantile(spread, 0.8)
        covered.append([np.nanmean(part) for part in (own, own[calm], own[wild])])
    ours, kriging = np.hstack(misses)
    return {
        "rms": [_rms(ours), _rms(kriging)],
        "absolute": [np.nanmean(np.abs(ours)), np.nanmean(np.abs(kriging))],
        "covered": np.mean(covered, axis=0),
        "summary": f"{_rms(ours):.3f}, against {_rms(kriging):.3f}",
    }


def _cost(times: int, side: int, settings: Settings) -> Record:
    """In CPU seconds. Every tenth frame stands for ten."""
    graph, given = gr.Graph.from_grid((side, side)), simulated("monthly", times, side)[0]

    def timed(run: partial) -> float:
        start = time.process_time()
        run()
        return time.process_time() - start

    alone = 10 * sum(timed(partial(gr.fill, graph, frame)) for frame in given[::10])
    run = partial(timed, partial(gr.fill_series, graph, given))
    found = measure(run, lambda seconds: {"cpu": seconds}, 10 * settings.time_cap)
    return found | {"alone": alone, "faults": faults_of({"ours": found})}


def report(records: list[Record], folder: Path) -> str:
    def share(covered: float) -> str:
        return marked(f"{covered:.1%}", COVERAGE[0] <= covered <= COVERAGE[1])

    stacks = [
        [r["case"], at_most(r["error"], r["target"])]
        + [figure(r[key]) for key in ("network", "frames", "dineof", "leave_out")]
        + [share(r["coverage"])]
        for r in records
        if "dineof" in r
    ]
    stations = [
        [
            r["case"],
            *map(figure, r["rms"] + r["absolute"]),
            at_most(r["rms"][0] / r["rms"][1], 1.02),
            *map(share, r["covered"]),
        ]
        for r in records
        if "rms" in r
    ]
    costs = [
        [figure(r["cpu"]), at_most(r["cpu"] / r["alone"], 2), at_most(r["peak_mb"], 3000)]
        for r in records
        if "cpu" in r
    ]
    faulty = [
        (name, at_most(one, 1.15)) for r in records for name, one in r.get("faulty", {}).items()
    ]
    rivals = ["As a network", "Each frame alone", "Our DINEOF"]
    errors = ["RMS", "Kriging's", "Mean absolute", "Kriging's", "RMS over kriging's"]
    return sections(
        table("Under clouds", ["Case", "RMS", *rivals, "leave_out / RMS", "Covered"], stacks),
        table("Faulty pixels", ["Fault", "Error over that with them as gaps"], faulty),
        table("Stations never measured", ["Case", *errors, "Covered", "Calm", "Wild"], stations),
        table("100 frames of 300 × 300", ["Seconds", "Over the frames alone", "Peak MB"], costs),
    )
