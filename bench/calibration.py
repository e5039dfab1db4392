"""The calibration suite: whether intervals hold where a signal is calm, and where it is rough."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import graphrecover as gr
from bench.isolation import Record
from bench.runner import Case, Settings
from bench.signals import Signal, available_signals, load_signal
from bench.tables import marked, table

LEVEL, COVERAGE, SEEDS, CHECKED = 0.9, (0.85, 0.95), 3, 20_000
LABELS = {"terrain": 2800, "log-prices": 2000, "prices": 2000, "walker": 2000}
WALKER = "geostatistics/walker_{}.csv"
CALLS = ("fill", "interpolate", "recover")


def cases(settings: Settings) -> Iterator[Case]:
    names = ["terrain", *["log-prices", "prices"] * ("california" in available_signals(settings))]
    if settings.data_file(WALKER.format("truth")) and not settings.quick:
        names += ["walker", "walker-470"]
    for name in names:
        for call in CALLS:
            yield f"{name}-{call}", partial(_run, name, call, settings)


def _signal(name: str, settings: Settings) -> Signal:
    if name == "terrain":
        return load_signal(name, settings)
    if name.endswith("prices"):
        logs = load_signal("california", settings).largest_component()
        return Signal(
            logs.graph, np.exp(logs.truth) if name == "prices" else logs.truth, logs.points
        )
    cells = pd.read_csv(settings.data_file(WALKER.format("truth"))).sort_values(["Y", "X"])
    points = cells[["Y", "X"]].to_numpy(float)
    return Signal(gr.Graph.from_grid((300, 260)), cells["V"].to_numpy(), points)


def _roughness(signal: Signal, spacing: int) -> np.ndarray:
    """Around each place, the true signal's mean departure from its mean over one label's share.

    It uses no estimate, and is a mean over a wide region, so no place's own error sorts it.
    """
    tree, rng = KDTree(signal.points), np.random.default_rng(0)
    probes = rng.permutation(len(signal.truth))[:CHECKED]
    near = tree.query(signal.points[probes], 2 * spacing + 5)[1]
    departure = np.abs(signal.truth[probes] - signal.truth[near].mean(axis=1))
    count = max(20 * spacing * len(probes) // len(signal.truth), 30)
    around = KDTree(signal.points[probes]).query(signal.points[probes], count + 1)[1][:, 1:]
    roughness = np.full(len(signal.truth), np.nan)
    roughness[probes] = departure[around].mean(axis=1)
    return roughness


def _run(name: str, call: str, settings: Settings) -> Record:
    signal = _signal(name, settings)
    truth, size = signal.truth, len(signal.truth)
    if name == "walker-470":  # the published samples, which favour the high values
        samples = pd.read_csv(settings.data_file(WALKER.format("samples")))
        layouts = [((samples["Y"] - 1) * 260 + samples["X"] - 1).to_numpy()]
    else:
        count, seeds = (300, 1) if settings.quick else (LABELS[name], SEEDS)
        layouts = [
            np.random.default_rng(s).choice(size, count, replace=False) for s in range(seeds)
        ]
    roughness, draws = _roughness(signal, size // len(layouts[0])), []
    for nodes in layouts:
        asked = np.setdiff1d(np.flatnonzero(np.isfinite(roughness)), nodes)
        asked = asked[np.argsort(roughness[asked])]
        if call == "interpolate":
            surface = gr.interpolate(signal.points[nodes], truth[nodes])
            low, high = surface.prediction_interval(signal.points[asked], LEVEL)
        else:
            fit = getattr(gr, call)(signal.graph, pd.Series(truth[nodes], nodes))
            low, high = (end[asked] for end in fit.prediction_interval(LEVEL))
        missed = np.maximum(np.maximum(low - truth[asked], truth[asked] - high), 0)
        fifths = [np.mean(fifth == 0) for fifth in np.array_split(missed, 5)]
        score = np.mean(high - low + 2 / (1 - LEVEL) * missed)  # Gneiting and Raftery (2007)
        draws.append([np.mean(fifths), fifths[0], fifths[-1], score / truth.std()])
    return dict(zip(("all", "calm", "rough", "score"), np.mean(draws, axis=0), strict=True))


def report(records: list[Record], folder: Path) -> str:
    def covered(share: float) -> str:
        return marked(f"{share:.1%}", COVERAGE[0] <= share <= COVERAGE[1])

    rows = [
        [
            record["case"],
            *(covered(record[key]) for key in ("all", "calm", "rough")),
            f"{record['score']:.3f}",
        ]
        for record in records
    ]
    header = ["Case", "All places", "The calmest fifth", "The roughest fifth", "Interval score"]
    title = "Inside the 90% intervals (85% to 95%); the score is in deviations of the signal"
    return table(title, header, rows)
