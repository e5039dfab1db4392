"""The exact intervals of `bounds`, in fractions, and by linear programs. Infinity is a float."""

from fractions import Fraction
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import graphrecover as gr


def exact(number):
    return Fraction(number) if np.isfinite(number) else float(number)


def random_case(seed, decades=0, size=14):
    """A graph in three components, one with no label; and limits that a signal satisfies."""
    rng = np.random.default_rng(seed)
    part = np.repeat([0, 1, 2], [size - 6, 4, 2])
    joined = np.triu(rng.random((size, size)) < 2 / size, 1) | np.eye(size, k=1, dtype=bool)
    weights = 10 ** rng.uniform(-decades / 2 - 0.3, decades / 2 + 0.3, (size, size))
    upper = sp.coo_array(weights * joined * (part[:, None] == part))
    graph, truth = gr.Graph(upper), rng.normal(size=size)
    labeled = [*rng.choice(size - 6, max(2, size // 5), replace=False).tolist(), size - 5]
    noise = {node: rng.choice([0, 0.1, 0.3]) for node in labeled}
    labels = {node: truth[node] + 0.9 * noise[node] * rng.uniform(-1, 1) for node in labeled}
    steps = np.abs(truth[upper.row] - truth[upper.col])
    caps = steps * (1 + 10 ** rng.uniform(-1, 0.3 + decades, upper.nnz))
    net, room = graph.laplacian @ truth, rng.uniform(0, 2, (2, size))
    return {
        "graph": graph,
        "labels": labels,
        "noise_max": noise,
        "edge_max": sp.coo_array((caps, upper.coords), upper.shape),
        "sources": (net - room[0] * np.abs(net), net + room[1] * np.abs(net)),
    }


def label_ends(labels, noise_max, sign):
    return {node: sign * exact(y) + exact(noise_max[node]) for node, y in labels.items()}


def greatest_by_edges(size, caps, ends):
    """Bellman and Ford's method."""
    high, caps = [ends.get(node, inf) for node in range(size)], sp.coo_array(caps)
    for _ in range(size):
        for i, j, cap in zip(caps.row, caps.col, map(exact, caps.data), strict=True):
            high[i], high[j] = min(high[i], high[j] + cap), min(high[j], high[i] + cap)
    return high


def greatest_by_sources(adjacency, sources, ends):
    """Eliminate the unlabelled nodes one by one, each as a weighted mean of its neighbours."""
    size, entries = len(sources), sp.coo_array(adjacency)
    near, sources = [{} for _ in range(size)], list(map(exact, sources))
    for i, j, weight in zip(*entries.coords, entries.data, strict=True):
        near[i][j] = Fraction(weight)
    free = [node for node in range(size) if node not in ends]
    for k in free:
        degree = sum(near[k].values())
        for i in set(near[k]) - set(ends):
            share = near[i].pop(k) / degree
            sources[i] += share * sources[k]
            for j in set(near[k]) - {i}:
                near[i][j] = near[i].get(j, 0) + share * near[k][j]
    high = dict(ends)
    for k in reversed(free):
        total = sources[k] + sum(weight * high[j] for j, weight in near[k].items())
        high[k] = total / sum(near[k].values()) if near[k] else inf
    return [high[node] for node in range(size)]


def by_fractions(graph, labels, noise_max, edge_max=None, sources=None):
    """Low and high, for one kind of limit."""
    ends = []
    for side, sign in enumerate((-1, 1)):
        known = label_ends(labels, noise_max, sign)
        if sources is None:
            greatest = greatest_by_edges(graph.n_nodes, edge_max, known)
        else:
            greatest = greatest_by_sources(graph.adjacency, sign * sources[side], known)
        ends.append([sign * value for value in greatest])
    return ends


def by_programs(graph, labels, noise_max, edge_max=None, sources=None):
    """Low and high, from two linear programs for each node."""
    size, rows, limits = graph.n_nodes, [], []
    unit = np.eye(size)
    if edge_max is not None:
        steps = unit[edge_max.row] - unit[edge_max.col]
        rows, limits = [steps, -steps], [edge_max.data, edge_max.data]
    if sources is not None:
        free = np.delete(np.arange(size), list(labels))
        net = graph.laplacian.toarray()[free]
        rows, limits = [*rows, net, -net], [*limits, sources[1][free], -sources[0][free]]
    box = [(None, None)] * size
    for node, y in labels.items():
        box[node] = y - noise_max[node], y + noise_max[node]

    def least(objective):
        found = linprog(objective, np.vstack(rows), np.concatenate(limits), bounds=box)
        assert found.status in (0, 3), found.message
        return found.fun if found.status == 0 else -inf

    return np.array([least(row) for row in unit]), -np.array([least(-row) for row in unit])
