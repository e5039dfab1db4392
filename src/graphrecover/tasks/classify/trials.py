"""Held-out class labels: which variant predicts them best, how often, and how sure it may be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.errors import Option, warn
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.problem import Problem
from graphrecover.tasks.classify.votes import Votes, class_counts, class_scores, votes
from graphrecover.validation.calibration import doubt
from graphrecover.validation.confidence import Confidence, fit_confidence
from graphrecover.validation.cross_validation import cross_validate
from graphrecover.validation.holdouts import plan_holdouts

_FEWEST_HELD = 10  # fewer leave the accuracy unknown to within 30 points
_ENOUGH_HELD = 1000  # on a large graph: these give it to about a point
# A fold that is kept is weighed against features, which doubles its cost, and it cannot wait until
# it is needed. So such folds stop at this many scores in all, if they hold enough labels.
_KEPT_SCORES, _FEWEST_KEPT = 1_000_000, 100
_STANDARD_ERRORS = 2.0  # by which the accuracy must beat chance


@dataclass(frozen=True)
class Fold:
    """The places of some hidden labels, what each is worth, and all the votes without them."""

    hidden: Indices
    weights: Floats
    votes: Votes


@dataclass(frozen=True)
class HeldVotes:
    """One variant's votes at held-out labels, a row each.

    Attributes:
        votes: The votes, from the labels that the row's fold kept.
        present: Which classes those labels have in the row's component.
        truth: Each class's share of the row's own labels.
        weights: How many independent labels the row is worth.
        doubt: Why the rows may be unlike the unlabelled nodes, if they may.
        folds: The folds, if they were to be kept.
    """

    votes: Votes
    present: Mask
    truth: Floats
    weights: Floats
    doubt: str | None
    folds: tuple[Fold, ...] = ()

    @property
    def accuracy(self) -> float:
        hits = self.truth[np.arange(len(self.truth)), self.votes.argmax(axis=1)]
        return float(np.average(hits, weights=self.weights))

    def confidence(self) -> Confidence:
        return fit_confidence(self.votes, self.present, self.truth, self.weights)

    def warn_if_unsound(self, with_features: bool = False) -> None:
        """Say so if the accuracy is in doubt, or no better than that of shuffled answers."""
        count, classes = self.weights.sum(), self.truth.shape[1]
        answers = np.bincount(self.votes.argmax(axis=1), self.weights, classes) / count
        actual = self.weights @ self.truth / count
        chance = float(answers @ actual)
        if math.isclose(chance, 1):  # all are of one class
            return
        # One shuffled answer's variance. With uneven classes it is far below the binomial one.
        variance = max(chance + chance**2 - float(answers * actual @ (answers + actual)), 0)
        # Where few labels count, the full margin is out of reach.
        margin = min(_STANDARD_ERRORS * math.sqrt(variance / count), (1 - chance) / 2)
        useless = "The graph does not seem to help"
        useless = "Neither the graph nor the covariates seem to help" if with_features else useless
        if self.doubt:
            warn(
                f"The labels cannot tell how often the classes are right away from them: "
                f"{self.doubt}. So the accuracy and the probabilities may be far out. Spread some "
                "labels over the gaps; suggest lists where."
            )
        elif np.count_nonzero(answers) == 1:
            warn(
                f"{useless}: all the held-out labels are given one class, "
                f"which is right for {self.accuracy:.0%}. To find the rarer classes, label more of "
                "them, or give every class the same share in " + Option("priors") + "."
            )
        elif self.accuracy <= chance + margin:
            warn(
                f"{useless}: {self.accuracy:.0%} of the held-out labels are "
                f"predicted correctly, against {chance:.0%} by chance. Check that the graph joins "
                "nodes of the same class, or add labels."
            )


def can_hold_out(shares: Floats) -> bool:
    """Whether there are enough labels, and most have another of their class to be predicted by."""
    lone = np.sum(np.count_nonzero(shares, axis=0) == 1)
    return bool(len(shares) >= _FEWEST_HELD and lone <= len(shares) / 2)


def run_trials(
    workspace: Workspace, shares: Floats, variants: Mapping[str, Floats | None], keep: bool = False
) -> dict[str, HeldVotes]:
    """A trial for each of the named priors, with one block solve a fold. Empty if too few count."""
    problem = workspace.problem
    if not can_hold_out(shares):
        return {}
    # On a large graph, a fold holds a fifth of the labels.
    affordable = _KEPT_SCORES // (problem.size * shares.shape[1]) * (len(shares) // 5)
    enough = min(max(affordable, _FEWEST_KEPT), _ENOUGH_HELD) if keep else _ENOUGH_HELD
    plan = plan_holdouts(problem, enough=enough)
    if len(plan.held) < _FEWEST_HELD:
        return {}

    whole: dict[str, list[Votes]] = {name: [] for name in variants}

    def predict(rest: Problem, hidden: Mask) -> tuple[dict[str, Votes], Mask]:
        held, kept = np.sort(problem.positions[hidden]), shares[np.sort(problem.slot[~hidden])]
        scores = class_scores(workspace.like(rest, shares.shape[1]), kept)
        has_label = class_counts(rest, kept).T > 0
        # Missing a class that has no label anywhere is not the fault of the node's component.
        present = (has_label | ~has_label.any(axis=0))[problem.component[held]]
        cast = {}
        for name, own in variants.items():
            everywhere = votes(rest, kept, scores, own)
            cast[name] = everywhere[held]
            whole[name] += [everywhere] * keep
        return cast, present

    cast, present = zip(*cross_validate(plan, problem, predict), strict=True)
    counted = np.concatenate([_is_fair(shares, fold) for fold in plan.folds]) & (plan.weights > 0)
    if counted.sum() < _FEWEST_HELD:
        return {}
    seen, truth = np.vstack(present)[counted], shares[plan.held[counted]]
    weights = plan.independent * plan.weights * counted
    by_fold = np.split(weights, np.cumsum([len(fold) for fold in plan.folds])[:-1])
    return {
        name: HeldVotes(
            np.vstack([fold[name] for fold in cast])[counted],
            seen,
            truth,
            weights[counted],
            doubt(plan),
            tuple(map(Fold, plan.folds, by_fold, whole[name])),
        )
        for name in variants
    }


def _is_fair(shares: Floats, fold: Indices) -> Mask:
    """Which of a fold's labels count: not those of a class that it took several from, and emptied.

    A class's only label does count, as a miss. It stands for the classes that have no label at all.
    """
    sizes, taken = np.count_nonzero(shares, axis=0), np.count_nonzero(shares[fold], axis=0)
    return np.asarray(~shares[fold][:, (taken == sizes) & (sizes > 1)].any(axis=1))
