"""Which labels to hide, so that predicting them is as hard as predicting the unlabelled nodes.

Labels that are scattered at random are hidden in ordinary folds. Where the unlabelled nodes lie
farther from the labels than the labels do from each other, as with holes or clusters, whole balls
of labels are hidden. Each is then weighted, so that their distances from the remaining labels are
distributed like the unlabelled nodes' distances from all the labels. Nothing here knows a model.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.model.problem import Problem
from graphrecover.validation.distances import Space, Voronoi

FEWEST_HELD = 5  # labels; an error from fewer says nothing

# Below this many nodes a fold costs milliseconds, and every label is held out in turn.
_SMALL_GRAPH = 10_000
_SCATTERED_FOLDS = 10
# On a larger graph each fold is a solve. So folds take a fifth of the labels, which raises the
# error by a few percent, and stop at enough labels to know it to about 7%.
_LARGEST_SHARE = 0.2
_ENOUGH_HELD = 200
_MOST_HELD = 2000  # in one such fold: more would add bias, and little precision

# Labels count as scattered unless the gaps are more remote by this factor, and by this many
# standard errors besides. Squared distances 1.2 times as large move an error by under 10%.
_REMOTER = 1.2
_STANDARD_ERRORS = 3.0
# A few labels that chance has put close together also have a small spread. So theirs is taken to
# be at least this share of the gaps' mean squared distance; at random in the plane it is about 1.
_FEW_HELD, _CHANCE_SPREAD = 30, 0.7

# Balls come in a range of sizes, and few fit in a fold, so they need more folds.
_BALL_FOLDS_SMALL, _BALL_FOLDS_LARGE = 20, 6

_BANDS = 12  # of distance, with equal shares of the gaps, within which weights are equal
_NARROWEST_BAND = 0.1  # in the log of the distance, so that near-ties share a band
_OUT_OF_REACH = 1.5  # times the farthest hold-out, beyond which a gap resembles none

_BALL_SHARE = 0.15  # of the labels in a fold, so that balls seldom merge
_TRIAL_BALLS = 16  # from which to learn how many labels a ball holds
# On a lattice a ball of hops is a diamond, whose centre is √2 times nearer its rim than it seems.
# Among clusters, it is far less than that, as a ball need only take in its own cluster.
_BALL_STRETCH, _LEAST_STRETCH = math.sqrt(2), 0.4
_BALL_CORE = 0.9  # the quantile of a fold's distances that is steered to the depth wanted
# Errors within a ball move together, but not in step: it is worth about this many lone labels.
_BALL_WORTH = 4


@dataclass(frozen=True)
class Holdouts:
    """Folds of labelled nodes. Arrays have an entry for each of `held`, in its order.

    Attributes:
        folds: For each fold, the places in `labeled` to hide. Every component keeps a label. With
            balls, a node may be in several folds. There are none if the labels are too few.
        weights: The share of the gaps that each stands for. They sum to 1.
        independent: How many independent, equally weighted errors they are worth.
        gaps: How much each node counts among those to be predicted.
        voronoi: The labelled nodes' cells.
        remoteness: With balls: that of each held node from the labels outside its fold, and that
            of every node from all the labels.
        out_of_reach: The share of the gaps that are much farther from a label than any held node.
    """

    folds: list[Indices]
    weights: Floats
    independent: float
    gaps: Floats
    voronoi: Voronoi
    remoteness: tuple[Floats, Floats] | None = None
    out_of_reach: float = 0.0

    @classmethod
    def of_scattered(cls, folds: list[Indices], voronoi: Voronoi, gaps: Floats) -> Self:
        count = sum(map(len, folds))
        return cls(folds, np.ones(count) / max(count, 1), float(count), gaps, voronoi)

    def one_at_a_time(self, problem: Problem) -> Self:
        """Every label that can be left out, for a model that gives those errors with no solve."""
        folds = _scattered_folds(problem.label_component, np.inf, np.inf)
        return self.of_scattered(folds, self.voronoi, self.gaps)

    @cached_property
    def held(self) -> Indices:
        """The folds, end to end."""
        return np.concatenate([np.empty(0, dtype=np.intp), *self.folds])

    @property
    def scattered(self) -> bool:
        """Whether single labels resemble the gaps, so that leave-one-out is valid too."""
        return self.remoteness is None

    @property
    def distance(self) -> Floats:
        """How far each held node is from the other labels; or from those outside its fold."""
        return self.remoteness[0] if self.remoteness else self.voronoi.to_another[self.held]

    @property
    def node_distance(self) -> Floats:
        """How far every node is from all the labels, by the same measure."""
        return self.remoteness[1] if self.remoteness else self.voronoi.nearest[0]

    @property
    def n_labels(self) -> int:
        """How many labels they speak for. A ball stands in for those that no ball reached."""
        return len(self.held if self.scattered else self.voronoi.labeled)


def plan_holdouts(
    problem: Problem,
    space: Space | None = None,
    *,
    gaps: Floats | None = None,
    enough: float = _ENOUGH_HELD,
    ball_folds: int | None = None,
) -> Holdouts:
    """Folds that resemble the gaps. The same arguments give the same folds.

    The idea is that of nearest-neighbour distance matching (Milà, Mateu, Pebesma and Meyer, 2022).
    All the measurements of a node are hidden together, since a repeat would predict its twin.

    Args:
        problem: A Laplacian, and the labelled nodes.
        space: The geometry, if it is a mesh.
        gaps: How much each node counts among those to be predicted. By default the unlabelled
            nodes count equally.
        enough: How many scattered labels to hold out on a large graph, if there are so many.
        ball_folds: How many folds to make if balls are needed. A few serve for many holes, but give
            a rough answer for a few clusters.
    """
    space = space or Space(problem.laplacian)
    labeled, own = problem.labeled, problem.label_component
    if gaps is None:
        gaps = np.ones(problem.size)
        gaps[labeled] = 0
    voronoi, folds = Voronoi(space, labeled), _scattered_folds(own, problem.size, enough)
    # A component's only label is never held out, so its nodes are no fair comparison.
    comparable = gaps * (np.bincount(own) > 1)[problem.component]
    if not (folds and comparable.any()) or _resemble_the_gaps(problem, space, folds, comparable):
        return Holdouts.of_scattered(folds, voronoi, gaps)
    count = ball_folds or (_BALL_FOLDS_SMALL if problem.size < _SMALL_GRAPH else _BALL_FOLDS_LARGE)
    node_distance = space.remoteness(labeled)
    gaps = np.where(node_distance > 0, gaps, 0.0)
    wanted, importance = node_distance[gaps > 0], gaps[gaps > 0]
    # A ball has nodes at every depth up to its own, so most folds aim at the deeper gaps.
    depths = weighted_quantiles(wanted, importance, 1 - ((np.arange(count) + 0.5) / count) ** 2 / 2)
    folds, ball, distance = _folds_of_balls(space, labeled, own, depths[::-1])
    weights = matching_weights(distance, wanted, importance)
    beyond = float(importance[wanted > _OUT_OF_REACH * distance.max()].sum() / importance.sum())
    independent = _independent_errors(np.concatenate(folds), ball, weights)
    return Holdouts(folds, weights, independent, gaps, voronoi, (distance, node_distance), beyond)


def matching_weights(held: Floats, gaps: Floats, importance: Floats | None = None) -> Floats:
    """Weights, summing to 1, under which the distances `held` are distributed like `gaps`.

    A band of distances with no held node passes its share to the nearest band that has one.
    """
    importance = np.ones(len(gaps)) if importance is None else importance
    # The farthest gaps have the largest errors, so the last band is halved twice more.
    shares = np.r_[0, np.arange(1, _BANDS), _BANDS - 0.5, _BANDS - 0.25, _BANDS] / _BANDS
    steps = np.ceil(np.log(weighted_quantiles(gaps, importance, shares)) / _NARROWEST_BAND + 1e-9)
    edges = np.exp(_NARROWEST_BAND * np.unique(np.append(steps, steps[0] - 1)))
    band = np.searchsorted(edges, held)
    wanted = np.bincount(np.searchsorted(edges, gaps), importance, len(edges) + 1)
    found = np.bincount(band, minlength=len(wanted))
    filled = np.flatnonzero(found)
    nearest = filled[np.abs(np.arange(len(wanted))[:, None] - filled - 0.25).argmin(axis=1)]
    weights: Floats = np.bincount(nearest, wanted, len(wanted))[band] / found[band]
    return weights / float(weights.sum())


def weighted_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """For each share, the least value with at least that share of the weight at or below it."""
    order = np.argsort(values, kind="stable")
    order = order[weights[order] > 0]
    below = np.cumsum(weights[order])
    # The sum's rounding must not push an exact share on to the next value.
    places = np.searchsorted(below, shares * below[-1] * (1 - 1e-12))
    quantiles: Floats = values[order[np.minimum(places, len(order) - 1)]]
    return quantiles


def _scattered_folds(own: Indices, size: float, enough: float) -> list[Indices]:
    """Random folds, dealt out component by component so that none loses all its labels."""
    places = np.random.default_rng(0).permutation(len(own))
    if own.any():
        places = places[np.bincount(own)[own[places]] > 1]
        places = places[np.argsort(own[places], kind="stable")]
    count = len(places)
    if count < FEWEST_HELD:
        return []
    if size < _SMALL_GRAPH:
        folds = used = min(count, _SCATTERED_FOLDS)
    else:
        folds = max(round(1 / _LARGEST_SHARE), count // max(_MOST_HELD, int(min(enough, count))))
        used = math.ceil(min(enough, count) * folds / count)
    return [np.sort(places[fold::folds]) for fold in range(used)]


def _resemble_the_gaps(problem: Problem, space: Space, folds: list[Indices], gaps: Floats) -> bool:
    """Whether the gaps are no farther from the labels that a fold keeps than its held nodes are.

    If labels fall at random, a held node is just another unlabelled one. Distances show wide gaps,
    and the share of a node's edges that lead to no label shows narrow ones.
    """
    labeled, degree = problem.labeled, problem.degree
    at_held, at_gaps = [], np.zeros(2)
    for fold in folds:
        kept, marks = np.delete(labeled, fold), np.zeros(problem.size)
        squares, marks[kept] = space.nearest(kept)[0] ** 2, 1
        bare = 1 + np.divide(problem.laplacian @ marks, degree, out=marks, where=degree > 0)
        at_held.append([squares[labeled[fold]], bare[labeled[fold]]])
        at_gaps += [gaps @ squares, gaps @ bare]
    held, at_gaps = np.hstack(at_held), at_gaps / (gaps.sum() * len(folds))
    spread = held.std(axis=1)
    if held.shape[1] < _FEW_HELD:
        spread[0] = max(spread[0], _CHANCE_SPREAD * at_gaps[0])
    limit = _REMOTER * held.mean(axis=1) + _STANDARD_ERRORS * spread / math.sqrt(held.shape[1])
    return bool(np.all(at_gaps <= limit))


def _folds_of_balls(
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


def _independent_errors(held: Indices, ball: Indices, weights: Floats) -> float:
    """The lesser of the effective numbers of labels (Kish, 1965) and of balls, at their worth.

    The latter is one over the chance that one weighted draw lies in the ball of another.
    """
    by_label = np.bincount(held, weights)
    ball = np.unique(ball, return_inverse=True)[1]
    balls = 1 / (np.bincount(ball, weights) @ np.bincount(ball, by_label[held]))
    return float(min(_BALL_WORTH * balls, 1 / (by_label @ by_label)))
