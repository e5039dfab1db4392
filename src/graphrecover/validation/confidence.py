"""Votes for classes, turned into probabilities that come true as often as they say."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphrecover.arrays import Floats, Mask

# The log of the power and the log-odds of the doubt that are typical of citation and
# nearest-neighbour graphs, and how far they vary. They are the prior, which keeps a fit to few
# labels from claiming certainty.
_TYPICAL = np.array([0.0, -3.0])
_SPREAD = np.array([0.8, 1.5])
_WIDEST = 5.0  # spreads from the typical, which keeps every probability short of 0 and 1

_NO_VOTE = 1e-30  # stands for zero in a logarithm


@dataclass(frozen=True)
class Confidence:
    """A map from votes to probabilities. The class with the most votes stays the likeliest.

    Attributes:
        power: The votes are raised to this, as in temperature scaling (Guo et al., 2017).
        doubt: This share goes equally to all the classes that have a label in the component.
        surprise: This share goes equally to the classes that have none there.
    """

    power: float
    doubt: float
    surprise: float = 0.0

    def probabilities(self, votes: NDArray[Any], present: Mask) -> Floats:
        """A row for each row of `votes`. `present` marks its component's classes, or broadcasts."""
        result: Floats = np.maximum(votes, _NO_VOTE, dtype=np.float64)
        result /= result.max(axis=1, keepdims=True)
        result **= self.power
        result *= present
        result *= (1 - self.doubt) / result.sum(axis=1, keepdims=True)
        seen = present.sum(axis=1, keepdims=True)
        result += present * (self.doubt / seen)
        if self.surprise:
            unseen = present.shape[1] - seen
            # With more, a class that has no label in the component could be the likeliest there.
            surprise = np.minimum(self.surprise, unseen / (present.shape[1] + 1))
            result *= 1 - surprise
            result += ~present * (surprise / np.maximum(unseen, 1))
        return result


def typical_confidence() -> Confidence:
    """The map to use where no labels can be held out."""
    return _confidence(_TYPICAL)


def fit_confidence(
    votes: NDArray[Any], present: Mask, truth: Floats, weights: Floats
) -> Confidence:
    """The most probable map, given the votes at held-out labels.

    `truth` has each class's share of each label, and `weights` says how many independent labels
    each is worth. The fit is to whether the likeliest class was right, since that is the
    probability that users act on. A fit to the true class's own probability is led astray by
    classes that have no label nearby.
    """
    from scipy.optimize import minimize
    from scipy.special import xlogy

    # One more label than were seen, and no surprise, keeps this share below 1.
    exposed = weights @ ~present.all(axis=1) + 1
    surprise = float(weights @ (truth * ~present).sum(axis=1) / exposed)
    hits = truth[np.arange(len(truth)), votes.argmax(axis=1)]

    def loss(shift: Floats) -> float:
        confidence = _confidence(_TYPICAL + _SPREAD * shift, surprise)
        said = confidence.probabilities(votes, present).max(axis=1)
        likelihood = xlogy(hits, said) + xlogy(1 - hits, np.maximum(1 - said, _NO_VOTE))
        return float(shift @ shift / 2 - weights @ likelihood)

    shift = minimize(loss, np.zeros(2), bounds=[(-_WIDEST, _WIDEST)] * 2).x
    return _confidence(_TYPICAL + _SPREAD * shift, surprise)


def _confidence(parameters: Floats, surprise: float = 0.0) -> Confidence:
    power, odds = np.exp(parameters)
    return Confidence(float(power), float(odds / (1 + odds)), surprise)
