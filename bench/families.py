"""The graphs: seeded families of any size, and real ones from the data folder."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay, KDTree

import graphrecover as gr
from bench.runner import Settings


def _undirected(size: int, source: np.ndarray, target: np.ndarray) -> sp.csr_array:
    return gr.Graph(sp.coo_array((np.ones(len(source)), (source, target)), (size, size))).adjacency


def lattice(*shape: int) -> sp.csr_array:
    """A grid of this shape, numbered row by row."""
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    source = np.concatenate([np.delete(index, -1, axis).ravel() for axis in range(len(shape))])
    target = np.concatenate([np.delete(index, 0, axis).ravel() for axis in range(len(shape))])
    return _undirected(index.size, source, target)


def grid(size: int, dimension: int) -> sp.csr_array:
    return lattice(*[round(size ** (1 / dimension))] * dimension)


def neighbours(size: int, dimension: int, k: int = 10) -> sp.csr_array:
    """Uniform points in random order, joined to their k nearest (roughly, above the plane)."""
    points = np.random.default_rng(0).random((size, dimension))
    tree = KDTree(points)
    nearest = tree.query(points[tree.indices], k + 1, eps=0 if dimension == 2 else 1)[1]
    return _undirected(size, np.repeat(tree.indices, k + 1), nearest.ravel())


def mesh(size: int) -> sp.csr_array:
    """The Delaunay triangulation of uniform points in the plane, in random order."""
    corners = Delaunay(np.random.default_rng(0).random((size, 2))).simplices
    return _undirected(size, corners.ravel(), np.roll(corners, 1, axis=1).ravel())


def power_law(size: int, links: int = 4) -> sp.csr_array:
    """Preferential attachment: each new edge goes to a random end of an earlier one."""
    source = np.repeat(np.arange(1, size), links)
    end = np.random.default_rng(0).integers(np.maximum(2 * links * (source - 1), 1))
    end[:links] = -1  # the first edges go to node 0
    # End 2j is edge j's source. End 2j + 1 is its target, which is found by following it back.
    while (copied := np.flatnonzero((end > 0) & (end % 2 == 1))).size:
        end[copied] = end[end[copied] // 2]
    return _undirected(size, source, np.where(end < 0, 0, source[end // 2]))


def random_weights(size: int, decades: float) -> sp.csr_array:
    """A 2-D grid with independent, log-uniform weights over so many decades around 1."""
    upper = sp.triu(grid(size, 2), format="csr")
    upper.data = 10 ** np.random.default_rng(0).uniform(-decades / 2, decades / 2, upper.nnz)
    return gr.Graph(upper).adjacency


FAMILIES: dict[str, Callable[[int], sp.csr_array]] = {
    "grid2d": partial(grid, dimension=2),
    "grid3d": partial(grid, dimension=3),
    "knn2d": partial(neighbours, dimension=2),
    "knn8d": partial(neighbours, dimension=8),
    "powerlaw": power_law,
    "weighted": partial(random_weights, decades=6),
}
REAL = {
    "enron": "large/Email-Enron.txt",
    "wing": "large/wing.graph",
    "luxembourg": "large/road-luxembourg-osm.mtx",
    "newyork": "large/NY.gr.xz",
    "florida": "large/FLA.gr.xz",
}
ROADS = ("luxembourg", "newyork", "florida")


def of_size(size: str) -> list[str]:
    """The name of each family's member of a size such as ``"1e5"``."""
    return [f"{family}-{size}" for family in FAMILIES]


def available(settings: Settings, *names: str) -> list[str]:
    """Those of the real graphs that the data folder holds; a quick run takes none."""
    return [name for name in names if not settings.quick and settings.data_file(REAL[name])]


def build(name: str, settings: Settings) -> sp.csr_array:
    """The adjacency matrix of a real graph, or of a name such as ``"grid2d-1e5"``."""
    if name in REAL:
        return gr.read_graph(settings.data_file(REAL[name]), weights="unit").adjacency
    family, size = name.split("-")
    return (FAMILIES | {"mesh": mesh})[family](int(float(size)))
