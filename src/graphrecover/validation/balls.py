"""Folds that hide whole balls of labels, and so open gaps of a chosen depth."""

import math

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.validation.distances import Space

_BALL_SHARE = 0.15  # of the labels in a fold, so that balls seldom merge
_TRIAL_BALLS = 16  # from which to learn how many labels a ball holds
# On a lattice a ball of hops is a diamond, whose centre is √2 times nearer its rim than it seems.
# Among clusters, it is far less than that, as a ball need only take in its own cluster.
_BALL_STRETCH, _LEAST_STRETCH = math.sqrt(2), 0.4
_BALL_CORE = 0.9  # the quantile of a fold's distances that is steered to the depth wanted
# Errors within a ball move together, but not in step: it is worth about this many lone labels.
_BALL_WORTH = 4


def folds_of_balls(
    space: Space, labeled: Indices, own: Indices, depths: Floats
) -> tuple[list[Indices], Indices, Floats]:
    """A fold for each depth, as places in `labeled`, whose components are `own`.

    Also returns, for the folds end to end, each node's ball and remoteness from the labels kept.
    """
    rng, times_held = np.random.default_rng(0), np.zeros(len(labeled))
    can_spare = np.flatnonzero(np.bincount(own)[own] > 1)
    folds, balls, distances, stretch = [], [], [], _BALL_STRETCH
    for number, depth in enumerate(depths):
        # Labels that have been held least come first, so that all get their turn.
        centres = can_spare[np.argsort(times_held[can_spare] + rng.random(len(can_spare)))]
        fold, ball = _fold(space, labeled, own, centres, stretch * depth)
        times_held[fold] += 1
        folds.append(fold)
        balls.append(ball + number * len(labeled))
        distances.append(space.remoteness(np.delete(labeled, fold))[labeled[fold]])
        reached = float(np.quantile(distances[-1], _BALL_CORE))
        stretch = min(max(stretch * depth / reached, _LEAST_STRETCH), _BALL_STRETCH)
    return folds, np.concatenate(balls), np.concatenate(distances)


def _fold(
    space: Space, labeled: Indices, own: Indices, centres: Indices, radius: float
) -> tuple[Indices, Indices]:
    """The labels nearer than `radius` to the first few `centres`, and the ball of each."""

    def around(count: int) -> tuple[Indices, Floats, Indices]:
        distance, ball = space.nearest(labeled[centres[:count]])
        inside = np.flatnonzero(distance[labeled] < radius)
        return inside, distance[labeled[inside]], ball[labeled[inside]]

    share = _BALL_SHARE * len(labeled)
    inside, distance, ball = around(_TRIAL_BALLS)
    count = max(1, round(share * min(_TRIAL_BALLS, len(centres)) / len(inside)))
    inside, distance, ball = around(count)
    if count > 1 and len(inside) > 2 * share:  # the trial balls overlapped, and so seemed small
        inside, distance, ball = around(max(1, round(count * share / len(inside))))
    # A component keeps at least half its labels: those farthest from the centres.
    order = np.lexsort((distance, own[inside]))
    home = own[inside[order]]
    rank = np.arange(len(order)) - np.searchsorted(home, home)
    chosen = np.sort(order[rank < np.bincount(own)[home] // 2])
    return inside[chosen], ball[chosen]


def independent_errors(held: Indices, ball: Indices, weights: Floats) -> float:
    """The lesser of the effective numbers of labels (Kish, 1965) and of balls, at their worth.

    The latter is one over the chance that one weighted draw lies in the ball of another.
    """
    by_label = np.bincount(held, weights)
    ball = np.unique(ball, return_inverse=True)[1]
    balls = 1 / (np.bincount(ball, weights) @ np.bincount(ball, by_label[held]))
    return float(min(_BALL_WORTH * balls, 1 / (by_label @ by_label)))
