"""Plain NumPy versions of the kernels, on dense matrices, and awkward graphs to try them on."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def awkward_laplacian(seed, decades=2):
    """A chain with shortcuts, a hub, a small clique apart, and isolated nodes with empty rows."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(200, 400)) if seed % 4 else int(rng.integers(12, 40))
    nodes = rng.permutation(size)
    clique, rest = nodes[3:7], np.sort(nodes[7:])
    weights = np.zeros((size, size))
    weights[rest[1:], rest[:-1]] = rng.random(len(rest) - 1) < 0.9
    weights[tuple(rng.choice(rest, (2, (seed % 3 + 1) * size // 2)))] = 1
    weights[rng.choice(rest), rng.choice(rest, size // 3)] = 1
    weights[np.ix_(clique, clique)] = 1
    weights = np.tril(weights + weights.T, -1).clip(max=1)
    weights *= 10 ** rng.uniform(-decades / 2, decades / 2, weights.shape)
    weights += weights.T
    return np.diag(weights.sum(axis=1)) - weights


def compiled_rows(laplacian, threads, waves=1):
    """The kernels' rows, cut into as many parts as there are threads."""
    from graphrecover.kernels.rows import Rows
    from graphrecover.kernels.team import Team

    matrix = sp.csr_array(laplacian)
    return Rows(matrix.indptr, matrix.indices, matrix.data, Team(threads), 1, waves)


def dense_laplacian(start, index, value):
    matrix = np.zeros((len(start) - 1,) * 2)
    for row, (low, high) in enumerate(pairwise(start)):
        assert len(set(index[low:high])) == high - low
        matrix[row, index[low:high]] = value[low:high]
    return matrix - np.diag(matrix.sum(axis=1))


def components(laplacian):
    return connected_components(sp.csr_array(laplacian))[1]


def flows(laplacian, x):
    return laplacian * (x[None, :] - x[:, None])


def breadth_first(laplacian):
    order = []
    for seed in range(len(laplacian)):
        done = len(order)
        order += [seed] * (seed not in order)
        while done < len(order):
            order += [j for j in np.flatnonzero(laplacian[order[done]]) if j not in order]
            done += 1
    return order


def aggregates(laplacian, bounds, strength):
    """Each node's aggregate, or −1 if it has no edge."""
    weights, group, count = (-laplacian).clip(min=0), np.full(len(laplacian), -1), 0
    suits = (weights > 0) & (weights >= strength * weights.max(axis=1)[:, None])
    for low, high in pairwise(bounds):
        inside = (low <= np.arange(len(group))) & (np.arange(len(group)) < high)
        nodes = np.flatnonzero(inside & weights.any(axis=1))
        for i in nodes:
            strong = inside & suits[i] & suits[:, i]
            if group[i] < 0 and strong.any() and (group[strong] < 0).all():
                group[strong] = group[i] = count
                count += 1
        rooted = inside & (group >= 0)
        for i in nodes[group[nodes] < 0]:
            if (suits[i] & rooted).any():
                group[i] = group[np.argmax(weights[i] * rooted)]
        joined = inside & (group >= 0) & ~rooted
        for i in nodes[group[nodes] < 0]:
            follows = (suits[i] & joined).any()
            group[i] = group[np.argmax(weights[i] * joined)] if follows else count
            count += not follows
    return group


def lower_within_parts(matrix, bounds, wave=64):
    part = np.searchsorted(bounds, np.arange(len(matrix)), side="right")
    apart = (part[:, None] - 1) // wave != (part[None, :] - 1) // wave
    return np.tril(matrix, -1) * ((part[:, None] == part[None, :]) | apart)


def relaxed_pivots(matrix, laplacian, bounds, margin, floor):
    """Edges between parts count as leading to later nodes."""
    lower, pivots = -lower_within_parts(matrix, bounds), np.diag(matrix).copy()
    for j, later in enumerate(np.diag(laplacian) - lower.sum(axis=1)):
        pivots[j] = max(pivots[j], floor * matrix[j, j])
        if lower[:, j].any():
            share = min(1, 2 * (1 - margin) * pivots[j] / later - 1)
            pivots -= lower[:, j] * (lower[:, j] + share * (later - lower[:, j])) / pivots[j]
    return pivots


def incomplete_factor(matrix, bounds, pivots, wave=64):
    factor = np.diag(pivots) + lower_within_parts(matrix, bounds, wave)
    return lambda r: np.linalg.solve(factor.T, np.diag(pivots) @ np.linalg.solve(factor, r))


def cycle(matrix, bounds, prolongation, coarse_solve):
    smoother = np.diag(np.diag(matrix)) + lower_within_parts(matrix, bounds)

    def apply(r):
        z = np.linalg.solve(smoother, r)
        z += prolongation @ coarse_solve(prolongation.T @ (r - matrix @ z))
        return z + np.linalg.solve(smoother.T, r - matrix @ z)

    return apply


def flexible_cg(matrix, precondition, rhs, steps):
    """The iterate, and the gain of each step."""
    x, direction, gains = np.zeros(len(rhs)), None, []
    for _ in range(steps):
        residual = rhs - matrix @ x
        z = precondition(residual)
        if direction is not None:
            image = matrix @ direction
            z -= direction * (z @ image) / (direction @ image)
        direction, length = z, (z @ residual) / (z @ matrix @ z)
        x = x + length * direction
        gains.append(length * (z @ residual))
    return x, gains


def schur_complement(matrix, kept):
    gone = np.setdiff1d(np.arange(len(matrix)), kept)
    across = matrix[np.ix_(gone, kept)]
    return matrix[np.ix_(kept, kept)] - across.T @ np.linalg.solve(
        matrix[np.ix_(gone, gone)], across
    )
