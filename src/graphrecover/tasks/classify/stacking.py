"""How far to trust features against edges: the weights that best predict held-out labels.

This is stacking (Wolpert, 1992), by a multinomial logit with one weight for each kind of evidence.
"""

from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.graph.graph import Graph
from graphrecover.linalg.ledger import progress
from graphrecover.model.problem import Problem
from graphrecover.tasks.classify.evidence import Evidence, Sources, softmax
from graphrecover.tasks.classify.features import Features, Singles
from graphrecover.tasks.classify.trials import Fold, HeldVotes, can_hold_out
from graphrecover.tasks.classify.votes import Votes

# The prior mean and deviation of each weight, in the order of `Evidence.scores`. They are typical
# of citation graphs and block models, and matter only while the labels are few.
_FIRST = [(0.4, 0.3), (0.3, 0.2), (0.4, 0.3)]
_LATER = [(0.5, 0.3), (0.2, 0.2), (0.3, 0.25), (0.2, 0.15), (0.2, 0.2)]
_LAST = [(0.8, 0.7), *((mean / 2, deviation) for mean, deviation in _LATER)]
_GRAPH_ALONE, _GIVEN, _FREQUENCIES = (0.5, 0.4), (0.4, 0.4), (0.7, 0.4)

_ROUNDS = 2  # of learning from all the nodes; two more gained a fifth of a point
_STANDARD_ERRORS = 3.0  # by which features must agree with the graph, if the labels cannot tell
_LONE_FOLDS, _FEWEST_HELD = 5, 10
_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 30, 0.5, 1e-3


@dataclass(frozen=True)
class Stacked:
    """The votes at all the graph's nodes.

    Attributes:
        helps: Whether the features help. If not, the votes are only for nodes with no others.
        trial: The same at held-out labels, if enough could be held out.
    """

    votes: Votes
    helps: bool
    trial: HeldVotes | None


def stack(
    graph: Graph,
    features: Features,
    problem: Problem,
    shares: Floats,
    votes: Votes,
    trial: HeldVotes | None,
    priors: Floats | None,
) -> Stacked:
    """Combine the features with the graph's `votes`, whose `trial` has kept its folds."""
    progress.info("Weighing the features against the edges")
    sources = Sources.of(features, graph.adjacency)
    position = np.arange(graph.n_nodes) if problem.kept is None else problem.kept
    nodes, frequencies = position[problem.labeled], shares.mean(axis=0)

    def on_graph(cast: Votes) -> Votes:
        extended = np.zeros((graph.n_nodes, cast.shape[1]), np.float32)
        extended[position] = cast
        return extended

    def without(hidden: Indices, cast: Votes) -> Evidence:
        kept = np.delete(np.arange(len(nodes)), hidden)
        is_reached = np.bincount(problem.label_component[kept], minlength=problem.n_components) > 0
        cast = on_graph(cast if is_reached.all() else cast * is_reached[problem.component, None])
        return Evidence(sources, nodes[kept], shares[kept].astype(np.float32), cast)

    folds = _with_lone_labels(problem, shares, votes, trial)
    runs = [without(fold.hidden, fold.votes) for fold in folds]
    whole = without(np.empty(0, np.intp), votes)
    truth = np.vstack([shares[:0], *(shares[fold.hidden] for fold in folds)])
    worth = np.concatenate([np.empty(0), *(fold.weights for fold in folds)])
    base = (np.log(frequencies) - np.log(frequencies).mean()).astype(np.float32)

    def held_scores() -> Floats:
        found = [
            [scores[nodes[fold.hidden]] for scores in run.scores]
            for run, fold in zip(runs, folds, strict=True)
        ]
        held = np.concatenate([np.empty((len(whole.scores), 0, len(base))), *found], axis=1)
        return np.concatenate([held, np.broadcast_to(base, (1, *truth.shape))])

    def fitted(prior: list[tuple[float, float]]) -> tuple[Singles, float]:
        """With the last kinds of evidence, as many as have a `prior`."""
        prior = [*prior, *[_GIVEN] * (features.probabilities is not None), _FREQUENCIES]
        return _fit(held_scores()[-len(prior) :], truth, worth, prior)

    def logits(run: Evidence, weights: Singles) -> Singles:
        total: Singles = run.logits(weights[:-1]) + weights[-1] * base
        return total

    weights, evidence = fitted(_FIRST)
    # Where the edges say nothing, the neighbours' features must not count against a node's own.
    evidence = max(evidence, fitted(_FIRST[1:])[1])
    alone = _fit(held_scores()[[1, -1]], truth, worth, [_GRAPH_ALONE, _FREQUENCIES])[1]
    wanted = frequencies if priors is None else priors
    if evidence <= alone and sources.agreement(on_graph(votes)) < _STANDARD_ERRORS:
        tilt = np.log(wanted / frequencies).astype(np.float32)
        return Stacked(softmax(logits(whole, weights) + tilt), False, None)

    for _ in range(_ROUNDS):
        for run in [*runs, whole]:
            run.learn_from_all(logits(run, weights))
        weights = fitted(_LATER)[0]
    for run in [*runs, whole]:
        run.smooth(logits(run, weights))
    weights = fitted(_LAST)[0]
    final = logits(whole, weights)
    if priors is None:
        # Labels are often drawn evenly from uneven classes. This is the first step of Saerens,
        # Latinne and Decaestecker's (2002) estimate of the sizes; more would feed on their errors.
        wanted = softmax(final).mean(axis=0, dtype=np.float64)
    tilt = np.log(wanted / frequencies).astype(np.float32)
    held = None
    if folds:
        cast = softmax(np.tensordot(weights, held_scores(), 1).astype(np.float32) + tilt)
        counted, doubt = worth > 0, trial.doubt if trial else None
        present = np.ones(truth.shape, bool)
        held = HeldVotes(cast[counted], present[counted], truth[counted], worth[counted], doubt)
    return Stacked(softmax(final + tilt), True, held)


def _with_lone_labels(
    problem: Problem, shares: Floats, votes: Votes, trial: HeldVotes | None
) -> list[Fold]:
    """The graph's folds, plus labels that are alone in their components, which features can reach.

    They stand for the nodes of components with no label. There are none if too few can be hidden.
    """
    lone = np.flatnonzero(np.bincount(problem.label_component)[problem.label_component] == 1)
    lone = np.random.default_rng(0).permutation(lone)
    if trial is None:
        if len(lone) < _FEWEST_HELD or not can_hold_out(shares):
            return []
        parts = np.array_split(lone, _LONE_FOLDS)
        return [Fold(part, np.ones(len(part)), votes) for part in parts]
    share = min(len(trial.truth) / (len(shares) - len(lone)), 1)
    parts = np.array_split(lone[: round(share * len(lone))], len(trial.folds))
    return [
        Fold(np.r_[fold.hidden, part], np.r_[fold.weights, np.ones(len(part))], fold.votes)
        for fold, part in zip(trial.folds, parts, strict=True)
    ]


def _fit(
    scores: Floats, truth: Floats, worth: Floats, prior: list[tuple[float, float]]
) -> tuple[Singles, float]:
    """The most probable weights, and the log of the labels' evidence by Laplace's approximation."""
    from scipy.special import log_softmax

    means, deviations = np.array(prior).T
    scaled, shift = scores * deviations[:, None, None], np.zeros(len(means))
    start = np.tensordot(means, scores, 1)
    for _ in range(_NEWTON_STEPS):
        logs = log_softmax(start + np.tensordot(shift, scaled, 1), axis=1) if len(truth) else start
        chances = np.exp(logs)
        moves = (scaled - np.sum(scaled * chances, axis=2, keepdims=True)).reshape(len(means), -1)
        curvature = (moves * (worth[:, None] * chances).ravel()) @ moves.T + np.eye(len(means))
        step = np.linalg.solve(curvature, moves @ (worth[:, None] * truth).ravel() - shift)
        longest = np.abs(step * deviations).max()
        if longest < _SETTLED:
            break
        shift += step * min(1, _LONGEST_STEP / longest)
    fit = worth @ np.sum(truth * logs, axis=1) - shift @ shift / 2
    evidence = float(fit - np.linalg.slogdet(curvature)[1] / 2)
    return (means + deviations * shift).astype(np.float32), evidence
