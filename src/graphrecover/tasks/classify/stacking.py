"""How far to trust features against edges: the weights that best predict held-out labels.

Each kind of evidence is a score for each node and class, which sees no hidden label. They are
stacked (Wolpert, 1992) by a multinomial logit, with one weight for each kind.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices
from graphrecover.graph.graph import Graph
from graphrecover.linalg.ledger import progress
from graphrecover.model.problem import Problem
from graphrecover.tasks.classify.features import Features, Singles
from graphrecover.tasks.classify.trials import Fold, HeldVotes, can_hold_out
from graphrecover.tasks.classify.votes import Votes, extended, on_graph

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

# Scores walk along the edges, and go on with this probability, as in personalized PageRank
# (Gasteiger, Bojchevski and Günnemann, 2019).
_ONWARD, _STEPS = 0.8, 5
_LEAST_SHARE = 0.03  # is added to a vote before its logarithm, so that no source has a veto
_RIDGE_TOLERANCE, _RIDGE_STEPS = 0.01, 30  # stopping early only shrinks the fit a little more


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
    nodes, frequencies = on_graph(problem)[problem.labeled], shares.mean(axis=0)

    def without(hidden: Indices, cast: Votes) -> Evidence:
        kept = np.delete(np.arange(len(nodes)), hidden)
        is_reached = np.bincount(problem.label_component[kept], minlength=problem.n_components) > 0
        cast = cast if is_reached.all() else cast * is_reached[problem.component, None]
        return Evidence(
            sources, nodes[kept], shares[kept].astype(np.float32), extended(problem, cast)
        )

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
    if evidence <= alone and sources.agreement(extended(problem, votes)) < _STANDARD_ERRORS:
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


@dataclass(frozen=True)
class Sources:
    """The features, and the adjacency over the roots of the degrees at both ends."""

    features: Features
    step: sp.csr_array

    @classmethod
    def of(cls, features: Features, adjacency: sp.csr_array) -> Self:
        degrees = adjacency.sum(axis=1)
        roots = 1 / np.sqrt(np.where(degrees > 0, degrees, 1))
        entries = (
            adjacency.data * roots[adjacency.indices] * np.repeat(roots, np.diff(adjacency.indptr))
        )
        pattern = adjacency.indices, adjacency.indptr
        return cls(features, sp.csr_array((entries.astype(np.float32), *pattern), adjacency.shape))

    def spread(self, scores: Singles) -> Singles:
        """The sum of the scores along walks from each node."""
        walked = scores
        for _ in range(_STEPS):
            walked = self.step @ walked
            walked += (1 / _ONWARD - 1) * scores
            walked *= _ONWARD
        return walked

    def around(self, scores: Singles) -> Singles:
        """The scores at each node's neighbours, and farther off."""
        return _unit(self.spread(self.step @ scores))

    def neighbourhoods(self, nodes: Indices) -> sp.csr_array:
        """For each node, a row of length 1 that weighs its neighbours, with itself as one."""
        rows = self.step[nodes]
        share = 1 / np.maximum(np.diff(rows.indptr), 1)
        rows = rows + sp.diags_array(share) @ _picking(nodes, rows.shape[1])
        return (sp.diags_array((rows * rows).sum(axis=1) ** -0.5) @ rows).astype(np.float32)

    def agreement(self, votes: Singles) -> float:
        """By how many standard errors nodes with like features get like `votes` from the graph.

        Every node counts, so this finds weak features that a few labels alone would miss.
        """
        centred = _centred(votes)
        terms = _row_sums(self.features.from_similar(centred) * centred).astype(np.float64)
        return float(terms.sum() / (np.sqrt(2 * np.sum(terms**2)) or 1))


class Evidence:
    """The scores from one set of labels, and the beliefs that they have led to so far."""

    def __init__(self, sources: Sources, nodes: Indices, shares: Singles, votes: Singles) -> None:
        """`votes` are the graph's alone, and are zero where it has nothing to say."""
        self._sources, self._nodes, self._shares = sources, nodes, shares
        features = sources.features
        self._own = _ridge(features, _picking(nodes, len(votes)), shares)
        # Where a node has few features, its neighbours' show many more of those of its class.
        pooled = _ridge(features, sources.neighbourhoods(nodes), shares)
        self._fixed = [_logits(votes), self._own]
        if features.probabilities is not None:
            self._fixed.append(_logits(features.probabilities.astype(np.float32)))
        self.scores = [sources.around(pooled), *self._fixed]

    def logits(self, weights: Singles) -> Singles:
        total = np.zeros_like(self._own)
        for weight, scores in zip(weights, self.scores, strict=True):
            total += weight * scores
        return total

    def learn_from_all(self, logits: Singles) -> None:
        """Score the features again, with every other node's beliefs standing in for its label."""
        sources, beliefs = self._sources, _centred(self._beliefs(logits))
        sizes = np.sqrt(np.einsum("ij,ij->j", beliefs, beliefs))
        near = sources.step @ beliefs
        similar, pooled = (
            sources.features.from_similar(own / np.where(sizes, sizes, 1))
            for own in (beliefs, near)
        )
        self.scores = [_unit(similar), _unit(near), sources.around(pooled), *self._fixed]

    def smooth(self, logits: Singles) -> None:
        """Add the beliefs around each node, as in Correct and Smooth (Huang et al., 2021)."""
        spread = self._sources.spread(self._beliefs(logits))
        self.scores = [_logits(spread / _row_sums(spread)), *self.scores]

    def _beliefs(self, logits: Singles) -> Singles:
        beliefs = softmax(logits)
        beliefs[self._nodes] = self._shares
        return beliefs


def softmax(logits: Singles) -> Singles:
    """Of each row. Scores have a mean of zero there, so a clip keeps the powers finite."""
    powers: Singles = np.exp(logits.clip(-40, 40))
    powers /= _row_sums(powers)
    return powers


def _picking(nodes: Indices, size: int) -> sp.csr_array:
    """The `nodes`' rows of the identity."""
    starts = np.arange(len(nodes) + 1)
    return sp.csr_array((np.ones(len(nodes), np.float32), nodes, starts), (len(nodes), size))


def _ridge(features: Features, mix: sp.csr_array, shares: Singles) -> Singles:
    """Every node's scores, by ridge regression of the labels on the rows of mix·Z.

    That product is not formed, since it can be far denser than Z. The classes weigh equally.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    used, sizes = np.unique(mix.indices), shares.mean(axis=0)
    known, mix = features.at(used), mix[:, used]
    right = known.transposed_times(mix.T @ ((shares - sizes) / np.where(sizes, sizes, 1)))

    def normal(flat: Singles) -> Singles:
        fitted = mix @ known.times(flat.reshape(right.shape))
        return known.transposed_times(mix.T @ fitted).ravel() + flat

    kernel = LinearOperator((right.size,) * 2, normal, dtype=np.float32)
    weights = cg(kernel, right.ravel(), rtol=_RIDGE_TOLERANCE, maxiter=_RIDGE_STEPS)[0]
    return _unit(_centred(features.times(weights.reshape(right.shape))))


# NumPy's own sums over short rows take several times as long as these products.
def _row_sums(scores: Singles) -> Singles:
    sums: Singles = scores @ np.ones((scores.shape[1], 1), np.float32)
    return sums


def _centred(scores: Singles) -> Singles:
    centred: Singles = scores - np.full(len(scores), 1 / len(scores), np.float32) @ scores
    return centred


def _unit(scores: Singles) -> Singles:
    """With a mean of zero in each row, and a mean square of one."""
    unit: Singles = scores - _row_sums(scores) / scores.shape[1]
    unit /= np.sqrt(np.vdot(unit, unit) / unit.size) or 1
    return unit


def _logits(shares: Singles) -> Singles:
    logs: Singles = np.log(shares + _LEAST_SHARE)
    logs -= _row_sums(logs) / logs.shape[1]
    return logs
