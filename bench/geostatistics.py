"""The suite for anisotropy, counts, areas, probabilities, draws and refits."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import kv, xlogy

import graphrecover as gr
from bench.isolation import Record
from bench.runner import Case, Settings
from bench.tables import at_least, at_most, figure, table

SEEDS, ANGLES, NOISE = 4, (0, 20, 45, 110), 0.1


def cases(settings: Settings) -> Iterator[Case]:
    seeds = range(1 if settings.quick else SEEDS)
    listed: dict[str, Callable[[], list]] = {"simulated-counts": partial(_simulated_counts, seeds)}
    for layout in ("grid", "points"):
        listed[f"anisotropy-{layout}"] = partial(_anisotropy, layout, seeds)
    listed["time"] = partial(_time, 40 if settings.quick else 316)
    for name, run in ("sic97", _sic97), ("walker_samples", _walker):
        if not settings.quick and (path := settings.data_file(f"geostatistics/{name}.csv")):
            listed[name] = partial(run, path)
    if not settings.quick and (path := settings.data_file("counts/sids.csv")):
        listed["real-counts"] = partial(_real_counts, path.parent, range(2 * SEEDS))
    for name, run in listed.items():
        yield name, partial(_record, run)


def _record(run: Callable[[], list]) -> Record:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.GraphRecoverWarning)
        rows = run()
    return {"rows": rows, "faults": [], "summary": "; ".join(row[1] for row in rows)}


def report(records: list[Record], folder: Path) -> str:
    return table("In all", ["What", "Figure"], [row for one in records for row in one["rows"]])


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _between(value: float, low: float, high: float) -> str:
    return at_least(value, low) if value < (low + high) / 2 else at_most(value, high)


def _matern(one: np.ndarray, other: np.ndarray, ratio: float, degrees: float) -> np.ndarray:
    """Of smoothness 1, with a range of 6 in the geometric mean."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turned = np.array([[cos, -sin], [sin, cos]]) * [ratio**-0.5, ratio**0.5]
    lags = cdist(one @ turned, other @ turned) / 6 + 1e-9
    steps = np.linspace(1e-9, lags.max(), 20_000)
    return np.interp(lags, steps, steps * kv(1, steps))


def _anisotropy(layout: str, seeds: range) -> list:
    """300 labels, and 1,300 other places."""
    rows = []
    for ratio, degrees in [*((3, angle) for angle in ANGLES), (1, 0)]:
        errors, rng = [], np.random.default_rng(degrees + ratio)
        row, column = np.divmod(np.arange(1600), 40)
        places = np.c_[column, -row] * 1.0 if layout == "grid" else rng.uniform(0, 40, (1600, 2))
        covariance = _matern(places, places, ratio, degrees)
        root = np.linalg.cholesky(covariance + 1e-6 * np.eye(1600))
        for _ in seeds if ratio > 1 else [*seeds] * 3:
            truth, (known, rest) = (
                root @ rng.normal(size=1600),
                np.split(rng.permutation(1600), [300]),
            )
            values = truth[known] + rng.normal(0, NOISE, 300)

            def ours(anisotropy: str | None) -> np.ndarray:
                if layout == "points":
                    return gr.interpolate(places[known], values, anisotropy=anisotropy)(places)  # noqa: B023
                labels = pd.Series(values, known)  # noqa: B023
                return gr.fill(gr.Graph.from_grid((40, 40)), labels, anisotropy=anisotropy).values

            system = covariance[np.ix_(known, known)] + NOISE**2 * np.eye(300)
            rival = (
                covariance[:, known] @ np.linalg.solve(system, values) if ratio > 1 else ours(None)
            )
            errors.append([_rms((found - truth)[rest]) for found in (ours("auto"), rival)])
        what = f"ratio 3 at {degrees}°: error over kriging's with the true covariance"
        what = what if ratio > 1 else "isotropic: error over that with no anisotropy"
        value = float(np.divide(*np.mean(errors, axis=0)))
        rows.append([f"{layout.title()}, {what}", at_most(value, 1.03 if ratio > 1 else 1.01)])
    return rows


def _sic97(path: Path) -> list:
    frame = pd.read_csv(path)
    given, rest = frame[frame["given"] == 1], frame[frame["given"] == 0]
    fit = partial(gr.interpolate, given[["X", "Y"]], given["rainfall"])
    ours, plain = (
        _rms(fit(anisotropy=how)(rest[["X", "Y"]]) - rest["rainfall"]) for how in ("auto", None)
    )
    return [["SIC97: error", at_most(ours, 55)], ["The same, with no anisotropy", figure(plain)]]


def _walker(path: Path) -> list:
    from shapely import box

    samples, truth = pd.read_csv(path), pd.read_csv(path.with_name("walker_truth.csv"))
    surface = gr.interpolate(samples[["X", "Y"]], samples["V"])
    blocks = truth.groupby([(truth["X"] - 1) // 20, (truth["Y"] - 1) // 20])["V"].mean()
    corners = 20 * blocks.index.to_frame().to_numpy() + 0.5
    means, actual = surface.means(box(*corners.T, *(corners.T + 20))), blocks.to_numpy()
    covered = np.mean((means["low"] <= actual) & (actual <= means["high"]))
    cells = truth.iloc[::7]
    is_above, sites = cells["V"].to_numpy() > 500, samples[["X", "Y"]].to_numpy(float)
    theirs = _indicator_kriging(sites, (samples["V"] > 500).to_numpy(float), cells[["X", "Y"]])
    ours = surface.probability_above(cells[["X", "Y"]], 500)
    brier = np.mean((ours - is_above) ** 2) / np.mean((theirs - is_above) ** 2)
    return [
        ["Walker Lake, 20 × 20 blocks: error", at_most(_rms(means["value"] - actual), 68)],
        ["Their 90% intervals cover", _between(covered, 0.83, 0.97)],
        ["Above 500: Brier score over indicator kriging's", at_most(brier, 1)],
    ]


def _indicator_kriging(sites: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Ordinary, with an exponential covariance and a nugget by maximum likelihood."""
    distances, ones = cdist(sites, sites), np.ones(len(values))

    def fitted(logs: np.ndarray) -> tuple[float, float, np.ndarray]:
        system = np.exp(-distances / np.exp(logs[0])) + np.exp(logs[1]) * np.eye(len(values))
        by_ones, by_values = np.linalg.solve(system, np.c_[ones, values]).T
        mean = by_values.sum() / by_ones.sum()
        weights = by_values - mean * by_ones
        return len(values) * np.log(weights @ values) + np.linalg.slogdet(system)[1], mean, weights

    best = minimize(lambda logs: fitted(logs)[0], [3.0, -1], method="Nelder-Mead", tol=0.02).x
    _, mean, weights = fitted(best)
    return np.clip(mean + np.exp(-cdist(points, sites) / np.exp(best[0])) @ weights, 0, 1)


def laplace_rates(graph: gr.Graph, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The dense oracle: Laplace's approximation, with its own scale, stiffness and nugget."""
    laplacian, size = graph.laplacian.toarray(), graph.n_nodes
    root = np.sqrt(laplacian.diagonal())
    roots, modes = np.linalg.eigh(laplacian / np.outer(root, root))
    roots, modes = roots[graph.n_components :], modes[:, graph.n_components :] / root[:, None]
    offset = np.log(counts.sum() / exposure.sum())

    def fitted(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scale, stiffness, nugget = np.exp(np.clip(logs, -12, 10))
        spectrum = scale * (1 + stiffness) / (roots + stiffness * roots**2)
        covariance, links = (
            (modes * spectrum) @ modes.T + nugget * np.eye(size) + 10,
            np.zeros(size),
        )
        for _ in range(50):
            means = exposure * np.exp(offset + links)
            system = covariance + np.diag(1 / means)
            weights = np.linalg.solve(system, links + (counts - means) / means)
            step = np.clip(covariance @ weights - links, -1, 1)
            links = links + step
            if np.abs(step).max() < 1e-4:
                break
        deviance = weights @ links - 2 * (counts @ links - means.sum())
        return deviance + np.linalg.slogdet(system)[1] + np.log(means).sum(), np.exp(offset + links)

    options = {"xatol": 0.2, "fatol": 0.02, "initial_simplex": [-3, 0, -3] + 2 * np.eye(4, 3)}
    found = minimize(lambda logs: fitted(logs)[0], [0, 0, 0], method="Nelder-Mead", options=options)
    return fitted(found.x)[1]


def _deviances(graph: gr.Graph, parts: tuple, exposure: np.ndarray) -> tuple[list, gr.Fit]:
    """Ours and the oracle's, at the second of two independent counts with this exposure."""
    fit = gr.fill(graph, parts[0], family="poisson", exposure=exposure)
    each = exposure * fit.values, exposure * laplace_rates(graph, parts[0], exposure)
    return [2 * np.sum(xlogy(parts[1], parts[1] / mean) - parts[1] + mean) for mean in each], fit


def _real_counts(folder: Path, seeds: range) -> list:
    sids, edges, tokyo = (pd.read_csv(folder / f"{n}.csv") for n in ("sids", "sids_edges", "tokyo"))
    counties = gr.Graph.from_edges(edges["from"], edges["to"], nodes=sids["node"])
    sids = sids.set_index("node").loc[counties.nodes]
    districts = gr.Graph.from_points(tokyo[["X_CENTROID", "Y_CENTROID"]].to_numpy(), k=6)
    rows = []
    for name, graph, counts, exposure in [
        ("North Carolina", counties, sids["deaths"].to_numpy(), sids["births"].to_numpy()),
        ("Tokyo", districts, tokyo["db2564"].to_numpy(), tokyo["eb2564"].to_numpy()),
    ]:
        for share in 0.5, 0.05:
            found = []
            for rng in map(np.random.default_rng, seeds):
                parts = rng.multinomial(counts, [share, share, 1 - 2 * share]).T
                found.append(_deviances(graph, parts, share * exposure)[0])
            what = f"{name}, thinned to {share}: held-out deviance over the oracle's"
            rows.append([what, at_most(float(np.divide(*np.mean(found, axis=0))), 1.05)])
    return rows


def _rates(side: int, overdispersion: float, rng: np.random.Generator) -> np.ndarray:
    rough = rng.normal(size=(3, side, side))
    smooth = gaussian_filter(rough[0], 3) + 0.15 * gaussian_filter(rough[1], 1)
    return np.exp(0.7 * smooth / smooth.std() + overdispersion * rough[2]).ravel()


def _simulated_counts(seeds: range) -> list:
    graph, rows = gr.Graph.from_grid((16, 16)), []
    for mean, overdispersion in (0.3, 0), (1, 0.5), (10, 0.5):
        found = []
        for rng in map(np.random.default_rng, range(2 * len(seeds))):
            rates, exposure = _rates(16, overdispersion, rng), mean * rng.lognormal(-0.5, 0.7, 256)
            deviances, fit = _deviances(graph, rng.poisson(rates * exposure, (2, 256)), exposure)
            low, high = fit.value_interval()
            found.append([*deviances, np.mean((low <= rates) & (rates <= high))])
        ours, theirs, covered = np.mean(found, axis=0)
        what = f"Counts of about {mean}, overdispersion {overdispersion}"
        rows.append([f"{what}: held-out deviance over the oracle's", at_most(ours / theirs, 1.05)])
        rows.append([f"{what}: 90% intervals hold", _between(covered, 0.85, 0.95)])
    return rows


def _time(side: int) -> list:
    def timed(call: Callable) -> tuple:
        started = time.process_time()
        return call(), time.process_time() - started

    rng, graph = np.random.default_rng(0), gr.Graph.from_grid((side, side))
    rates = _rates(side, 0.3, rng)
    counts = rng.poisson(2 * rates) * 1.0
    gr.fill(gr.Graph.from_grid((20, 20)), counts[:400], family="poisson")  # for the imports
    _, gaussian = timed(lambda: gr.fill(graph, counts).value_interval())
    _, poisson = timed(lambda: gr.fill(graph, counts, family="poisson").value_interval())
    smooth = np.log(_rates(side, 0.02, rng))
    labels = np.where(rng.random(side**2) < 0.05, smooth, np.nan)
    fit, unit = timed(lambda: gr.fill(graph, labels))
    later = np.where(np.isnan(labels), np.nan, np.log(_rates(side, 0.02, rng)))
    first, further = (timed(lambda: fit.refit(later))[1] / unit for _ in range(2))
    fit = gr.fill(graph, labels)
    return [
        [f"{side**2:,} counts, over a Gaussian fill", at_most(poisson / gaussian, 6)],
        ["100 draws, over the fit", at_most(timed(lambda: fit.sample(100))[1] / unit, 1)],
        ["The first refit, which factors again, over the fit", at_most(first, 0.1)],
        ["A further refit", at_most(further, 0.1)],
    ]
