"""Other ways to fill in a signal: the peers at their defaults, and regression on coordinates."""

from collections.abc import Callable
from functools import partial

import graphlearning
import numpy as np
import pygsp
import scipy.sparse as sp
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from sklearn.neighbors import KNeighborsRegressor
from sknetwork.regression import Dirichlet

from bench.problems import Problem

Regression = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def peer_values(problem: Problem) -> dict[str, np.ndarray]:
    """Each peer's default. They are spared the components with no label, and negative labels."""
    keep = problem.reached
    adjacency, labels = sp.csr_matrix(problem.graph.adjacency[keep][:, keep]), problem.labels[keep]
    known, low = ~np.isnan(labels), np.nanmin(labels)
    answers = {
        "PyGSP": pygsp.learning.regression_tikhonov(pygsp.graphs.Graph(adjacency), labels, known),
        "GraphLearning": graphlearning.graph(adjacency).plaplace(
            np.flatnonzero(known), labels[known], 2
        ),
        "scikit-network": low
        + Dirichlet().fit(adjacency, np.where(known, labels - low, -1)).values_,
    }
    place = np.cumsum(keep) - 1
    return {name: np.where(keep, values[place], np.nan) for name, values in answers.items()}


def _nearest(k: int, weights: str, x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    return KNeighborsRegressor(min(k, len(y)), weights=weights).fit(x, y).predict(at)


def _rbf(kernel: str, damping: float, x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    nearby = 50 if len(y) > 1000 else None  # the full system is dense
    return RBFInterpolator(x, y, neighbors=nearby, smoothing=damping, kernel=kernel)(at)


REGRESSIONS: dict[str, list[Regression]] = {
    "k-NN": [
        partial(_nearest, k, weights)
        for k in (1, 2, 3, 5, 8, 13, 21, 34)
        for weights in ("uniform", "distance")
    ],
    "RBF": [
        partial(_rbf, kernel, damping)
        for kernel in ("linear", "thin_plate_spline")
        for damping in (0.03, 0.3, 1, 3, 10, 100)
    ],
}


def regression_values(
    problem: Problem, points: np.ndarray, nodes: np.ndarray
) -> dict[str, np.ndarray]:
    """Each regression's values at `nodes`, with the settings that best predict held-out labels."""
    labeled = np.random.default_rng(0).permutation(problem.labeled)
    distinct = np.unique(points[labeled], axis=0)
    points = points / np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
    x, y = points[labeled], problem.labels[labeled]
    order, size = np.arange(len(y)), min(len(y) // 5, 1000)
    folds = [order // size == k for k in range(5 if len(y) <= 1000 else 1)]

    def held_out_error(fit: Regression) -> float:
        return sum(np.sum((fit(x[~held], y[~held], x[held]) - y[held]) ** 2) for held in folds)

    return {
        name: min(fits, key=held_out_error)(x, y, points[nodes])
        for name, fits in REGRESSIONS.items()
    }
