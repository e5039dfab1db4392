"""The classes suite: `classify` against Poisson learning, Laplace learning and label spreading."""

import importlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

import graphrecover as gr
from bench import classes_features
from bench.attributed import calibration_error, draw_labels
from bench.isolation import Record, faults_of, measure
from bench.runner import Case, Settings
from bench.tables import at_least, at_most, marked, sections, table, timing

RATES = {"1": 1, "5": 5, "20": 20, "10pc": 0.1}  # labels a class, or the share of all the nodes
SOME_RATES = ("5", "10pc")  # for the timings that are too long to take at all four
SEEDS = 10
MOST_BEHIND = 1.5  # points of accuracy, behind Poisson learning
MOST_MISCALIBRATION = 0.05  # with 10% labelled
LEAST_SPEED_UP = 3
SPREADS = {3: 2.0, 6: 2.5}  # of the clouds of points, by dimension: enough for them all to touch

Method = Callable[[sp.csr_matrix, np.ndarray, np.ndarray], np.ndarray]


def _graphlearning(
    name: str, adjacency: sp.csr_matrix, labeled: np.ndarray, classes: np.ndarray
) -> np.ndarray:
    import graphlearning

    return getattr(graphlearning.ssl, name)(adjacency).fit_predict(labeled, classes)


def _spreading(
    adjacency: sp.csr_matrix, labeled: np.ndarray, classes: np.ndarray, **settings: float
) -> np.ndarray:
    from sklearn.semi_supervised import LabelSpreading

    y = np.full(adjacency.shape[0], -1)
    y[labeled] = classes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it divides by zero where no label has spread
        model = LabelSpreading(kernel=lambda *_: adjacency.copy(), **settings)
        return model.fit(np.zeros((len(y), 1)), y).transduction_


PEERS: dict[str, Method] = {
    "Poisson": partial(_graphlearning, "poisson"),
    "Laplace": partial(_graphlearning, "laplace"),
    "LabelSpreading": _spreading,
    "LabelSpreading, α = 0.9": partial(_spreading, alpha=0.9, max_iter=200),  # it reaches farther
}


def cases(settings: Settings) -> Iterator[Case]:
    citations = [
        name for name in ("cora", "pubmed") if settings.data_file(f"citations/{name}_edges.csv")
    ]
    for name in ["digits"] if settings.quick else [*citations, "digits"]:
        yield f"accuracy-{name}", partial(_accuracy, name, settings)
    for dimensions in SPREADS:
        yield f"timing-{dimensions}d", partial(_timing, dimensions, settings)
    yield from classes_features.cases(settings)


def _load(name: str, settings: Settings) -> tuple[sp.csr_matrix, np.ndarray]:
    """A graph, and its classes from 0."""
    if name == "digits":
        from sklearn.datasets import load_digits

        points, truth = load_digits(return_X_y=True)
        graph = gr.Graph.from_points(points)
    else:
        edges = pd.read_csv(settings.data_file(f"citations/{name}_edges.csv"))
        papers = pd.read_csv(settings.data_file(f"citations/{name}_labels.csv"))
        graph = gr.Graph.from_edges(edges["source"], edges["target"], nodes=papers["node"])
        truth = papers["class"].to_numpy()
    return _largest_component(graph, truth)


def _largest_component(graph: gr.Graph, truth: np.ndarray) -> tuple[sp.csr_matrix, np.ndarray]:
    """Poisson learning's equations have no solution on several."""
    component = connected_components(graph.adjacency)[1]
    kept = np.flatnonzero(component == np.bincount(component).argmax())
    return sp.csr_matrix(graph.adjacency[kept][:, kept]), np.unique(
        truth[kept], return_inverse=True
    )[1]


def _classify(
    adjacency: sp.csr_matrix, labeled: np.ndarray, classes: np.ndarray
) -> gr.Classification:
    return gr.classify(adjacency, pd.Series(classes, labeled))


def _accuracy(name: str, settings: Settings) -> Record:
    adjacency, truth = _load(name, settings)
    draws = []
    for rate, amount in RATES.items():
        for seed in range(1 if settings.quick else SEEDS):
            labeled = draw_labels(truth, amount, seed)
            unknown = np.delete(np.arange(len(truth)), labeled)
            problem = adjacency, labeled, truth[labeled]
            result = _classify(*problem)
            answers = {"classify": result.values} | {
                peer: run(*problem) for peer, run in PEERS.items()
            }
            right = {method: (answer == truth)[unknown] for method, answer in answers.items()}
            confidence = result.probabilities.max(axis=1)[unknown]
            draws.append(
                {method: 100 * hits.mean() for method, hits in right.items()}
                | {"rate": rate, "calibration": calibration_error(confidence, right["classify"])}
                | {"held_out": None if result.accuracy is None else 100 * result.accuracy}
            )
    return {"graph": name, "draws": draws}


def _timing(dimensions: int, settings: Settings) -> Record:
    """Ten overlapping clouds of points. Finding their neighbours is off the clock."""
    from sklearn.datasets import make_blobs

    importlib.import_module("graphlearning")
    size = 5000 if settings.quick else 100_000
    points, truth = make_blobs(
        size, dimensions, centers=10, cluster_std=SPREADS[dimensions], random_state=0
    )
    adjacency, truth = _largest_component(gr.Graph.from_points(points), truth)

    def with_probabilities(*problem: np.ndarray) -> np.ndarray:
        result = _classify(*problem)
        return result.classes[result.probabilities.argmax(axis=1)]

    methods: dict[str, Method] = {
        "Poisson": PEERS["Poisson"],
        "classify": lambda *problem: _classify(*problem).values,
        "probabilities": with_probabilities,
    }
    runs, faults = {}, []
    for rate in RATES if dimensions == max(SPREADS) else SOME_RATES:
        labeled = draw_labels(truth, RATES[rate], seed=0)
        runs[rate] = {
            name: measure(
                partial(run, adjacency, labeled, truth[labeled]),
                lambda answer: {"accuracy": 100 * float(np.mean(answer == truth))},
                settings.time_cap,
            )
            for name, run in methods.items()
            if name != "probabilities" or rate in SOME_RATES
        }
        faults += faults_of(runs[rate])
        if any(run.get("accuracy", 100) < 50 for run in runs[rate].values()):
            faults.append("a method's classes are mostly wrong, so its time means nothing")
    return {"size": len(truth), "dimensions": dimensions, "runs": runs, "faults": faults}


def report(records: list[Record], folder: Path) -> str:
    draws = pd.DataFrame(
        [draw | {"graph": own["graph"]} for own in records for draw in own.get("draws", [])]
    )
    timings = [_timing_table(record) for record in records if "runs" in record]
    return sections(
        *(_accuracy_tables(draws) if len(draws) else []), *timings, classes_features.report(records)
    )


def _rate_in_words(rate: str) -> str:
    return f"{RATES[rate]:.0%}" if RATES[rate] < 1 else f"{rate} a class"


def _accuracy_tables(draws: pd.DataFrame) -> list[str]:
    methods = ["classify", *PEERS]
    groups = draws.astype({"held_out": float}).groupby(["graph", "rate"], sort=False)
    means, worst = groups.mean(), groups["calibration"].max()
    accuracy, calibration = [], []
    for (graph, rate), row in means.iterrows():
        lead, case = row["classify"] - row["Poisson"], [graph, _rate_in_words(rate)]
        verdict = marked(f"{lead:+.1f} (≥ −{MOST_BEHIND})", lead >= -MOST_BEHIND)
        ahead = ", ".join(peer for peer in PEERS if row[peer] > row["classify"])
        accuracy.append([*case, *(f"{row[method]:.1f}" for method in methods), verdict, ahead])
        error = row["calibration"]
        calibration.append(
            [
                *case,
                at_most(error, MOST_MISCALIBRATION) if RATES[rate] < 1 else f"{error:.3f}",
                f"{worst[graph, rate]:.3f}",
                "none"
                if np.isnan(row["held_out"])
                else f"{row['held_out'] - row['classify']:+.1f}",
            ]
        )
    overall = means[methods].mean()
    peers = [marked(f"{overall[peer]:.1f}", overall[peer] <= overall["classify"]) for peer in PEERS]
    accuracy.append(["All", "", f"{overall['classify']:.1f}", *peers, "", ""])
    return [
        table(
            "Accuracy at the unlabelled nodes, in percent",
            ["Graph", "Labels", *methods, "Lead over Poisson (target)", "We lose to"],
            accuracy,
        ),
        table(
            "Expected calibration error",
            [
                "Graph",
                "Labels",
                "Mean (target)",
                "Worst seed",
                "`accuracy` less the actual, points",
            ],
            calibration,
        ),
    ]


def _timing_table(record: Record) -> str:
    rows = []
    for rate, runs in record["runs"].items():
        peer, ours = runs["Poisson"], runs["classify"]
        ratio = at_least(peer["seconds"] / ours["seconds"], LEAST_SPEED_UP, "stopped" in peer)
        right = "; ".join(f"{run.get('accuracy', np.nan):.1f}" for run in (peer, ours))
        calibrated = timing(runs["probabilities"]) if "probabilities" in runs else ""
        times = timing(peer), timing(ours), ratio, calibrated
        rows.append([_rate_in_words(rate), *times, right])
    header = ["Labels", "Poisson", "classify", "Ratio (target)", "With probabilities", "Accuracies"]
    title = f"Seconds, on {record['size']:,} points in {record['dimensions']} dimensions"
    return table(title, header, rows)
