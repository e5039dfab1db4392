"""Which covariates to believe: a prior under which useless or redundant ones do no harm.

Columns whose effect is beyond doubt are fitted freely, as in universal kriging. They are found one
by one, at the risk inflation threshold of Foster and George (1994). All the others share one ridge,
as strong as the marginal likelihood asks, which most often removes them.
"""

import math
from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import Floats

# What a free column must take off the deviance, beyond the 2·log p that the best of p useless
# columns takes. A lone column then needs to be two standard errors from zero.
_FREE_MARGIN = 4.0
# What the ridge's columns must take off together: Akaike's price for its one parameter.
_RIDGE_MARGIN = 2.0
# Free columns use up at most this share of the degrees of freedom.
_MOST_FREE = 1 / 3
# A column with less than this share of its square left is a combination of others, to rounding.
_COLLINEAR = 1e-9
# The ridge's prior variances to try, in units of the variance of its best measured direction.
_RIDGE_VARIANCES = np.logspace(-2, 6, 81)
# The prior deviation of an effect on a log or a logit, for one deviation of a covariate. It keeps
# the effect finite where a covariate separates the zeros (Gelman, Jakulin, Pittau and Su, 2008).
_LINK_EFFECT = 5.0


@dataclass(frozen=True)
class Shrinkage:
    """The prior of the coefficients: they are `basis`·c, where the entries of c are independent.

    Attributes:
        basis: A row for each column of the design. The free columns come first.
        precision: That of each entry of c, in the model's units: 1, or next to 0 if it is free.
        free: How many are free.
    """

    basis: Floats
    precision: Floats
    free: int


def choose_shrinkage(
    design: Floats, labels: Floats, freedom: int, negligible: Floats, links: float | None = None
) -> Shrinkage:
    """The prior for a regression with white noise.

    Args:
        design, labels: Any arrays that have the inner products of the whitened ones.
        freedom: The labels' degrees of freedom.
        negligible: For each column, a square below which it is only rounding.
        links: If the labels are the links of counts, the variance of that noise. Their residuals
            cannot tell it, since one count that was all but impossible outweighs the rest.
    """
    count = design.shape[1]
    squares = np.sum(design**2, axis=0)
    least = np.maximum(_COLLINEAR * squares, negligible)
    price = 2 * math.log(max(count, 1)) + _FREE_MARGIN
    exact = _COLLINEAR**2 * (labels @ labels)
    free: list[int] = []
    directions, left = np.empty((min(design.shape), len(labels))), squares.copy()
    while True:
        gains = np.divide((labels @ design) ** 2, left, np.zeros(count), where=left > least)
        total, taken = float(labels @ labels), directions[: len(free)]
        is_full = len(free) + 1 > _MOST_FREE * freedom or total <= exact
        needed = price * links if links else -total * math.expm1(-price / max(freedom, 1))
        if is_full or gains.max(initial=0) <= needed:
            break
        direction = design[:, best := int(gains.argmax())]
        for _ in range(2):  # once is not enough for a column that is nearly a mix of the others
            direction = direction - (taken @ direction) @ taken
        directions[len(free)] = direction = direction / np.linalg.norm(direction)
        free.append(best)
        labels = labels - direction * (direction @ labels)
        left -= (direction @ design) ** 2
    design = np.where(left > least, design - taken.T @ (taken @ design), 0.0)

    shrunk = np.zeros((count, 0))
    if total > exact and design.any():
        shrunk = _ridge_basis(design, labels, freedom - len(free), links)
    chosen = np.equal.outer(np.arange(count), np.array(free, dtype=int))
    # A trace of precision keeps a free coefficient finite when a hold-out hides all its labels.
    weak = _COLLINEAR * squares[free] + (links or 0) / _LINK_EFFECT**2
    precision = np.r_[weak, np.ones(shrunk.shape[1])]
    return Shrinkage(np.hstack([chosen, shrunk]), precision, len(free))


def _ridge_basis(design: Floats, labels: Floats, freedom: int, noise: float | None) -> Floats:
    """The design's principal directions, times the most likely prior deviation; or none."""
    is_tall = len(design) >= design.shape[1]  # the smaller Gram matrix is quicker than an SVD
    squares, vectors = np.linalg.eigh(design.T @ design if is_tall else design @ design.T)
    rank = min(int(np.sum(squares > _COLLINEAR * squares[-1])), freedom)
    singular, vectors = np.sqrt(squares[: -rank - 1 : -1]), vectors[:, : -rank - 1 : -1]
    right = vectors if is_tall else design.T @ vectors / singular
    along = (labels @ design) @ right / singular
    across = np.sum((labels - design @ (right @ (along / singular))) ** 2)
    growth = 1 + np.outer(_RIDGE_VARIANCES, singular**2 / squares[-1])
    left, deviance = np.sum(along**2 / growth, axis=1), np.log(growth).sum(axis=1)
    if noise:
        deviance += (left - along @ along) / noise
    else:
        deviance += freedom * np.log((across + left) / (labels @ labels))
    best = int(deviance.argmin())
    kept = rank if deviance[best] < -_RIDGE_MARGIN else 0
    basis: Floats = right[:, :kept] * math.sqrt(_RIDGE_VARIANCES[best] / squares[-1])
    return basis
