"""From labels to each node's votes for the classes: one block solve, then a decision."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover.arrays import Floats, Indices, sums
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem

Votes = NDArray[np.float32]  # a row for each node, which sums to one, and a column for each class

# A node whose best class leads by the typical margin starts with odds of about e² for it. Sharper
# votes would be deaf to the priors, and softer ones would follow nothing else.
_SHARPNESS = 2.0

# Rounds in which neighbours share their votes. More go on helping a little where classes are very
# uneven, and let a large class overrun a graph that mixes quickly.
_ROUNDS = 8

# In a round, a node keeps this share of its own votes. With none, the two colours of a grid or a
# tree would swap their votes for ever.
_KEPT_SHARE = 0.25

# Classes need few digits of the scores, and the actual error is far below the proved one. But if a
# score varies by less than this over the nodes, all are solved again, to a share of that variation.
_LOOSE_ERROR, _ERROR_SHARE = 1e-3, 0.1

# Dividing by a smaller mass would magnify the solver's error. Only a class that is very rare, or
# whose labels hang by negligible edges, has so little.
_LEAST_MASS = 1e-4

# Scores, margins and votes below this are rounding.
_NEGLIGIBLE = 1e-12


def class_scores(workspace: Workspace, shares: Floats) -> Floats:
    """f(γ) for each class's indicator, as a row for each class.

    `shares` has a row for each labelled node, which sums to one. γ is the mean degree, at which a
    label pulls as hard as a typical node's edges. Accuracy changes little from a third of that up.
    """
    problem = workspace.problem
    gamma = float(problem.degree.mean()) or 1.0
    levels = np.array([problem.label_means(column) for column in shares.T])
    scores = _fitted(workspace, shares, levels, gamma, _LOOSE_ERROR)
    contrast = _least_contrast(problem, levels, scores)
    if contrast < _LOOSE_ERROR:
        scores = _fitted(workspace, shares, levels, gamma, contrast * _ERROR_SHARE)
    return scores


def _fitted(
    workspace: Workspace, shares: Floats, levels: Floats, gamma: float, error: float
) -> Floats:
    """The scores, to within a proved `error`. `levels` has each class's mean in each component."""
    problem = workspace.problem
    centred = shares.T - levels[:, problem.label_component]
    # The indicators sum to one, and so do their fits. The largest can best afford the errors.
    largest = int(shares.sum(axis=0).argmax())
    others = np.delete(np.arange(len(levels)), largest)
    scores = np.zeros((len(levels), problem.size))
    fits = workspace.fit_many(list(centred[others]), gamma, error)
    for row, fitted in zip(others, fits, strict=True):
        np.add(fitted, problem.spread(levels[row]), out=scores[row])
    scores[largest] = 1 - scores.sum(axis=0)
    if not levels.all():  # where a class has no label, its score is all error
        scores *= (levels > 0)[:, problem.component]
    return scores


def _least_contrast(problem: Problem, levels: Floats, scores: Floats) -> float:
    """The least mean deviation of a class's score, in a component that it shares with another."""
    component, count, weight = problem.component, problem.n_components, _node_weights(problem)
    least = 1.0
    for level, score in zip(levels, scores, strict=True):
        centred = score - problem.spread(sums(component, weight * score, count))
        deviation = sums(component, weight * np.abs(centred), count)
        least = np.min(deviation, where=(level > 0) & (level < 1), initial=least)
    return float(least)


def _node_weights(problem: Problem) -> Floats:
    """Each node's share of its component's degrees."""
    degree = np.where(problem.degree > 0, problem.degree, 1.0)
    return degree / problem.spread(sums(problem.component, degree, problem.n_components))


def votes(problem: Problem, shares: Floats, scores: Floats, priors: Floats | None) -> Votes:
    """The scores weighed by the priors and shared between neighbours; with none, as they are."""
    if priors is None:
        cast = np.ascontiguousarray(scores.T, dtype=np.float32)
        cast[problem.labeled] = shares
        return np.maximum(cast, 0, out=cast)
    odds = _evidence(problem, scores)
    odds += _log_priors(problem, shares, priors)
    odds -= odds.max(axis=0)
    np.exp(odds, out=odds)
    odds /= odds.sum(axis=0)
    cast = np.ascontiguousarray(odds.T)
    cast[problem.labeled] = shares
    return _shared(problem, cast)


def on_graph(problem: Problem) -> Indices:
    """The place in the graph of each of the problem's nodes."""
    return np.arange(problem.size) if problem.kept is None else problem.kept


def extended(problem: Problem, cast: Votes) -> Votes:
    """With a row of zeros for each of the graph's nodes that no label reaches."""
    if problem.kept is None:
        return cast
    whole = np.zeros((problem.graph_size, cast.shape[1]), cast.dtype)
    whole[problem.kept] = cast
    return whole


def class_counts(problem: Problem, shares: Floats) -> Floats:
    """How many labels each class has in each component, as a row for each class."""
    return np.array(
        [sums(problem.label_component, column, problem.n_components) for column in shares.T]
    )


def _evidence(problem: Problem, scores: Floats) -> Votes:
    """Each class's log-odds at each node under equal priors, as a row for each class.

    With few labels each score is nearly constant, at a level that says more about the degrees of
    the class's labels than about any node. Dividing by the score's mass removes that level, as in
    Zhu, Ghahramani and Lafferty's class mass normalization (2003). The mass is weighted by degree,
    so that as γ → 0, with as many labels in each class, the largest quotient is Poisson learning's
    choice (Calder, Cook, Thorpe and Slepčev, 2020).
    """
    component, count, weight = problem.component, problem.n_components, _node_weights(problem)
    odds = np.empty(scores.shape, np.float32)
    best, second = np.zeros((2, problem.size))
    for row, score in enumerate(scores):
        mass = np.maximum(sums(component, weight * score, count), _LEAST_MASS)
        lift = np.maximum(score / problem.spread(mass), _NEGLIGIBLE)
        np.maximum(second, np.minimum(best, lift), out=second)
        np.maximum(best, lift, out=best)
        odds[row] = np.log(lift)
    margin = sums(component, weight * (1 - second / best), count)
    odds *= problem.spread(_SHARPNESS / np.maximum(margin, _NEGLIGIBLE)).astype(np.float32)
    return odds


def _log_priors(problem: Problem, shares: Floats, priors: Floats) -> Votes:
    """The priors within each node's component: a class is spread over them as its labels are."""
    counts = class_counts(problem, shares)
    totals = np.maximum(counts.sum(axis=1), _NEGLIGIBLE)
    with np.errstate(divide="ignore"):
        logs: Votes = np.log(counts * (priors / totals)[:, None]).astype(np.float32)
    return logs if problem.n_components == 1 else logs[:, problem.component]


def _shared(problem: Problem, cast: Votes) -> Votes:
    """The mean of some rounds in which neighbours average their votes, and then square them.

    Averaging overrules a lone node that disagrees with all around it, and gives back what equal
    priors took from a large class. Squaring keeps it from washing out the small classes. The last
    round is nearly unanimous at each node, whereas the mean still shows which were in doubt.
    """
    change, total = _averaging(problem), np.zeros_like(cast)
    ones = np.ones(cast.shape[1], cast.dtype)
    for _ in range(_ROUNDS):
        averaged = change @ cast
        averaged += cast
        total += averaged
        cast = np.square(averaged, out=averaged)
        cast /= (cast @ ones)[:, None]
        cast[cast < _NEGLIGIBLE] = 0  # or squares become subnormal numbers, which are slow
    total /= _ROUNDS
    return total


def _averaging(problem: Problem) -> sp.csr_array:
    """The change that a round makes to the votes. Labelled nodes keep theirs."""
    laplacian = problem.laplacian
    rate = (_KEPT_SHARE - 1) / np.where(problem.degree > 0, problem.degree, 1.0)
    rate[problem.labeled] = 0
    entries = laplacian.data * np.repeat(rate, np.diff(laplacian.indptr))
    pattern = laplacian.indices, laplacian.indptr
    return sp.csr_array((entries.astype(np.float32), *pattern), laplacian.shape)
