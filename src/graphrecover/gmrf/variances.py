"""Posterior variances without a factor."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, sums
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.workspace import Workspace

# Beyond these multiples of the problem's unit, the variances would lose their digits.
_GAMMA_RANGE = 1e-12, 1e8
# Draws go on until they give a typical node's variance to within this share, as 48 do on any graph.
# A small graph gets more, up to so many entries in all.
_ERROR, _FEWEST_DRAWS, _MOST_DRAWS, _DRAWN_ENTRIES = 0.205, 12, 400, 2e6
_DRAW_TOLERANCE = 1e-4  # a leverage near 1 shows only in a draw's small residual


class Variances(NamedTuple):
    """The diagonal of A⁻¹; and 1 − γ·P·A⁻¹ at each labelled node, which is 1 less its leverage."""

    diagonal: Floats
    freedom: Floats


def sampled_variances(workspace: Workspace, gamma: float, fewest: int = _FEWEST_DRAWS) -> Variances:
    """From seeded draws x ~ N(0, A⁻¹), each of which is one solve (Papandreou and Yuille, 2010).

    Each node's variance given its neighbours is known, which leaves only the rest to be estimated
    (Sidén, Lindgren, Bolin and Villani, 2018).
    """
    problem, rng = workspace.problem, np.random.default_rng(0)
    gamma = min(max(gamma, _GAMMA_RANGE[0] * problem.unit), _GAMMA_RANGE[1] * problem.unit)
    labeled, fidelity, diagonal = (
        problem.labeled,
        gamma * problem.precision,
        problem.diagonal(gamma),
    )
    edges = sp.triu(problem.laplacian, 1, format="coo")
    # The levels' variance is known too, and at a small γ would drown the rest.
    level = problem.spread(1 / (gamma * problem.mass)) * (problem.degree / diagonal) ** 2
    known, roots = 1 / diagonal + level, np.sqrt(-edges.data)
    spread, flows = np.zeros(problem.size), np.zeros(len(labeled))
    for draws in range(1, _MOST_DRAWS + 1):
        progress.info("Drawing from the posterior, %d so far", draws)
        pushes = roots * rng.standard_normal(len(roots))
        force = sums(edges.row, pushes, problem.size) - sums(edges.col, pushes, problem.size)
        noise = rng.standard_normal(len(labeled)) / np.sqrt(fidelity)
        noise -= problem.label_means(noise)[problem.label_component]
        x = workspace.rough_fit(noise, gamma, _DRAW_TOLERANCE, source=force)
        x -= problem.spread(problem.label_means(x[labeled]))
        flux = problem.laplacian @ x
        spread += ((problem.degree * x - flux) / diagonal) ** 2
        flows += (flux - force)[labeled] ** 2
        if draws >= max(fewest, int(_DRAWN_ENTRIES / problem.size)):
            drawn_share = np.median(spread / (spread + draws * known))
            if drawn_share * np.sqrt(2 / draws) <= _ERROR:
                break
    variances = known + spread / draws
    # The difference is the closer estimate of the freedom, until it starts to cancel.
    left = 1 - fidelity * variances[labeled]
    return Variances(
        variances, np.where(left > 1 / 2, left, np.minimum(flows / (draws * fidelity), 1))
    )
