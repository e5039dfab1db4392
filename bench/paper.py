"""The paper suite: the experiments of Foucart, Liao and Veldt (2023)."""

import sys
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import graphrecover as gr
from bench.isolation import Record
from bench.paper_report import FIGURES, STAND_INS, report
from bench.runner import Case, Settings
from bench.signals import Signal

__all__ = ["cases", "report"]

ETA = 2.0
TAUS = np.linspace(0, 1, 102)
GRAPHS = ("adjnoun", "dolphins", "karate", "lesmis", "netscience", "polbooks")
BUNDLED = {"karate": nx.karate_club_graph, "lesmis": nx.les_miserables_graph}
WHERE = (
    "Using networkx's karate and lesmis. For the paper's six graphs, put the folder small_graphs "
    "of https://github.com/liaochunyang/ORofGraphSignals at DIR/paper, and pass --data DIR."
)


def cases(settings: Settings) -> Iterator[Case]:
    files = _files(settings)
    if not files:
        print(WHERE, file=sys.stderr)
    # The names differ, so that results on the stand-ins are not taken for the paper's.
    suffix = "" if files else "-networkx"
    panels = {panel for own in (FIGURES if files else STAND_INS).values() for panel in own}
    for name, noise in sorted(panels):
        yield f"errors-{name}-{noise}{suffix}", partial(_errors, name, noise, files, settings.quick)
    yield f"bound-karate{suffix}", partial(_bound, files, settings.quick)


def _files(settings: Settings) -> dict[str, Path]:
    """The file of each graph, in the data folder or its `paper`; nothing unless all are there."""
    if settings.data is None or settings.quick:
        return {}
    paths = sorted([*settings.data.glob("*.mat"), *settings.data.glob("paper/*.mat")])
    files = {name: path for name in GRAPHS for path in paths if path.name.lower().startswith(name)}
    return files if len(files) == len(GRAPHS) else {}


class Experiment:
    """One random signal with covariance L⁺, rescaled to [0, 1], and an order of labelling."""

    def __init__(self, name: str, files: dict[str, Path], seed: int) -> None:
        if files:
            graph = gr.read_graph(files[name], weights="unit")
        else:
            graph = gr.Graph(nx.to_scipy_sparse_array(BUNDLED[name](), weight=None))
        self.graph = Signal(graph, np.zeros(graph.n_nodes)).largest_component().graph
        self.laplacian = self.graph.laplacian.toarray()
        self.random = np.random.default_rng([zlib.crc32(name.encode()), seed])
        values, vectors = np.linalg.eigh(self.laplacian)
        # The root of L⁺, unlike an eigenbasis, is the same on every machine.
        root = vectors[:, 1:] / np.sqrt(values[1:]) @ vectors[:, 1:].T
        signal = root @ self.random.standard_normal(len(values))
        self.truth = (signal - signal.min()) / np.ptp(signal)
        self.epsilon = 2 * np.sqrt(self.truth @ self.laplacian @ self.truth)
        self.order = self.random.permutation(len(values))

    def labels(self, noise: str, count: int, draws: int) -> np.ndarray:
        """A column for each draw of noise, centred over all nodes, with a norm uniform below η."""
        degree = np.repeat(self.laplacian.diagonal()[:, None], draws, axis=1)
        errors = self.random.random(degree.shape)
        errors = {"uniform": errors, "degree": degree, "inverse-degree": 1 / degree}[noise]
        errors -= errors.mean(axis=0)
        errors *= ETA * self.random.random(draws) / np.linalg.norm(errors, axis=0)
        labels = self.truth[:, None] + errors
        labels[self.order[count:]] = np.nan
        return labels

    def mean_errors(self, noise: str, count: int, draws: int) -> dict[str, float]:
        """Each method's error on the unlabelled nodes, averaged over the draws."""
        labels, unlabeled = self.labels(noise, count, draws), self.order[count:]
        answers = {}
        for rule in ("local", "global"):
            for name, eta in ((rule, ETA), (f"{rule}, 2η", 2 * ETA)):
                budgets = {"epsilon": self.epsilon, "eta": eta}
                found = gr.recover(self.graph, labels, tau=rule, bound=False, **budgets)
                answers[name] = found.values[unlabeled]
        truth = self.truth[unlabeled, None]
        scan = np.linalg.norm(self._at_every_tau(labels, count) - truth, axis=1)
        errors = {name: np.linalg.norm(values - truth, axis=0) for name, values in answers.items()}
        errors |= {"best": scan.min(axis=0), "mean": scan[0], "harmonic": scan[-1]}
        return {name: float(own.mean()) for name, own in errors.items()}

    def _at_every_tau(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Values by τ, unlabelled node and draw, from the eigenbasis of L's Schur complement."""
        known, rest = self.order[:count], self.order[count:]
        across = self.laplacian[np.ix_(rest, known)]
        extension = -np.linalg.solve(self.laplacian[np.ix_(rest, rest)], across)
        values, basis = np.linalg.eigh(self.laplacian[np.ix_(known, known)] + across.T @ extension)
        gains, tau = np.ones((len(TAUS), count)), TAUS[:, None]  # the constant always passes
        gains[:, 1:] = tau / (tau + (1 - tau) * values[1:])
        return extension @ basis @ (gains[:, :, None] * (basis.T @ labels[known]))


def _errors(name: str, noise: str, files: dict[str, Path], quick: bool) -> Record:
    experiment = Experiment(name, files, seed=0)
    counts = list(range(5, experiment.graph.n_nodes // 2 + 1, 10 if quick else 5))
    # One signal may be a lucky one, so others are run too, more coarsely.
    some = [counts[k] for k in np.linspace(0, len(counts) - 1, 4).round().astype(int)]
    others = [Experiment(name, files, seed) for seed in range(1, 2 if quick else 11)]
    return {
        "graph": name,
        "noise": noise,
        "is_stand_in": not files,
        "counts": counts,
        "errors": [experiment.mean_errors(noise, count, 2 if quick else 50) for count in counts],
        "other_signals": [
            [other.mean_errors(noise, count, 1 if quick else 5) for count in some]
            for other in others
        ],
    }


def _bound(files: dict[str, Path], quick: bool) -> Record:
    experiment = Experiment("karate", files, seed=0)
    labels = experiment.labels("uniform", count=10, draws=1)[:, 0]
    recover = partial(gr.recover, experiment.graph, labels, epsilon=experiment.epsilon, eta=ETA)
    taus = TAUS[:: 10 if quick else 1]
    bounds = [recover(tau=tau).error_bound for tau in taus]
    rules = {rule: recover(tau=rule) for rule in ("local", "global", "chebyshev")}
    lower = rules["chebyshev"].lower_bound
    return {
        "is_stand_in": not files,
        "taus": taus,
        "bounds": bounds,
        "rules": {rule: {"tau": r.tau, "bound": r.error_bound} for rule, r in rules.items()},
        "lower_bound": lower,
        "faults": [] if min(bounds) >= lower else ["a bound is below the lower bound"],
    }
