"""Real signals, each on its graph."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import cbook
from scipy.sparse.csgraph import connected_components

import graphrecover as gr
from bench.families import lattice
from bench.problems import ready
from bench.runner import Settings

COUNTY_SIGNALS = ("air_temperature", "precipitation", "sunlight", "fine_particles", "vote_margin")
FILES = {
    **dict.fromkeys(COUNTY_SIGNALS, "counties/signals.csv"),
    "california": "california/housing.csv",
    "crocodile": "crocodile/crocodile_target.csv",
}


@dataclass(frozen=True)
class Signal:
    """The graph's nodes are 0 … N−1. `points` are plane coordinates, where there are any."""

    graph: gr.Graph
    truth: np.ndarray
    points: np.ndarray | None = None

    def restricted(self, keep: np.ndarray) -> "Signal":
        points = None if self.points is None else self.points[keep]
        return Signal(ready(self.graph.adjacency[keep][:, keep]), self.truth[keep], points)

    def largest_component(self) -> "Signal":
        component = connected_components(self.graph.adjacency)[1]
        return self.restricted(component == np.bincount(component).argmax())


def available_signals(settings: Settings) -> list[str]:
    """The terrain ships with matplotlib; the rest need the data folder and a full run."""
    found = [name for name, file in FILES.items() if settings.data_file(file)]
    return ["terrain"] if settings.quick else [*found, "terrain"]


def load_signal(name: str, settings: Settings) -> Signal:
    if name == "terrain":
        step = 8 if settings.quick else 1
        heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][::step, ::step]
        points = np.indices(heights.shape, dtype=float).reshape(2, -1).T
        return Signal(ready(lattice(*heights.shape)), heights.ravel().astype(float), points)
    path = settings.data_file(FILES[name])
    if name == "california":
        table = pd.read_csv(path)
        degrees = table[["latitude", "longitude"]].to_numpy()
        points = degrees * [1, np.cos(np.radians(degrees[:, 0].mean()))]
        graph = gr.Graph.from_points(degrees, metric="haversine")
        return Signal(graph, np.log(table["median_house_value"].to_numpy()), points)
    edges, column = ("edges.csv", name)
    if name == "crocodile":
        edges, column = "crocodile_edges.csv", "target"
    graph = gr.read_graph(path.with_name(edges))
    truth = gr.read_labels(path, column).reindex(graph.nodes).to_numpy(dtype=float)
    return Signal(graph, truth).restricted(np.isfinite(truth))
