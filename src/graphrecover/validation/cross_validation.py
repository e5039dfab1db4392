"""The one driver of cross-validation, and the summary of its errors beside those of the mean."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask, sums
from graphrecover.errors import warn
from graphrecover.gmrf.search import Model
from graphrecover.gmrf.solver import Solver
from graphrecover.linalg.ledger import progress
from graphrecover.model.problem import Problem
from graphrecover.validation.holdouts import Holdouts

# The graph helps if its error is below the first share of the mean's; or if it is below the
# second, and by more than this many standard errors.
_CLEAR_GAIN, _SLIGHT_GAIN, STANDARD_ERRORS = 0.85, 0.98, 2.0

_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class LeaveOut:
    """A cross-validated error. It includes the held-out labels' own noise, and is no guarantee.

    Attributes:
        error: The root-mean-square error of predicting held-out labels from the others.
        mean_error: The same for predicting them by the others' mean.
        count: How many labels were held out.
        helps: Whether the graph beats the mean by more than chance would.

    Example:
        >>> import graphrecover as gr
        >>> labels = {node: node / 10 for node in range(0, 100, 2)}
        >>> held = gr.recover(gr.Graph.from_grid(100), labels).leave_out
        >>> held.helps, held.error < held.mean_error / 10
        (True, True)
    """

    error: float
    mean_error: float
    count: int
    helps: bool


def cross_validate(
    holdouts: Holdouts, problem: Problem, predict: Callable[[Problem, Mask], _Result]
) -> list[_Result]:
    """For each fold, `predict` of the problem without its measurements, and of their mask."""
    found = []
    for hidden, _ in _measurements(holdouts, problem):
        progress.info("Predicting %s held-out labels", f"{hidden.sum():,}")
        rest = problem.with_labels(problem.positions[~hidden], problem.weights[~hidden])
        found.append(predict(rest, hidden))
    return found


def _measurements(holdouts: Holdouts, problem: Problem) -> Iterator[tuple[Mask, Indices]]:
    """For each fold, which measurements it hides, and the place of each of those in `held`."""
    first = 0
    for fold in holdouts.folds:
        entry = np.full(len(problem.labeled), -1)
        entry[fold] = first + np.arange(len(fold))
        hidden = entry[problem.slot] >= 0
        yield hidden, entry[problem.slot[hidden]]
        first += len(fold)


@dataclass(frozen=True)
class HeldOut:
    """The errors at hidden measurements, fold after fold.

    Attributes:
        rows: Each one's place among the problem's measurements.
        entry: The place of its node in `holdouts.held`.
        errors: The model's.
        is_singly: Whether each node was left out alone, and not with its fold.
    """

    holdouts: Holdouts
    problem: Problem
    rows: Indices
    entry: Indices
    errors: Floats
    is_singly: bool = False

    @classmethod
    def of(cls, holdouts: Holdouts, problem: Problem, errors: Sequence[Floats]) -> Self | None:
        """From each fold's errors, as `cross_validate` gives them; None if none is a number."""
        if not errors or not (known := np.isfinite(joined := np.concatenate(errors))).any():
            return None
        folds = [(np.flatnonzero(own), entry) for own, entry in _measurements(holdouts, problem)]
        rows, entry = np.hstack(folds)[:, known]
        return cls(holdouts, problem, rows, entry, joined[known])

    @classmethod
    def of_model(cls, model: Model, holdouts: Holdouts, solver: Solver) -> Self | None:
        """Scattered labels are left out one at a time, which takes no solve."""
        if holdouts.scattered:
            return cls.one_at_a_time(model, holdouts)
        problem = model.observed.problem
        errors = cross_validate(
            holdouts, problem, lambda _, hidden: model.errors_without(hidden, solver)
        )
        return cls.of(holdouts, problem, errors)

    @classmethod
    def one_at_a_time(cls, model: Model, holdouts: Holdouts) -> Self | None:
        problem = model.observed.problem
        holdouts = holdouts.one_at_a_time(problem)
        errors = [model.posterior.errors[hidden] for hidden, _ in _measurements(holdouts, problem)]
        held = cls.of(holdouts, problem, errors)
        return held and replace(held, is_singly=True)

    def of_the_mean(self, values: Floats) -> Floats:
        """The errors of predicting the same measurements by the mean of the `values` kept."""
        # Averaging differences from one label keeps the mean of equal labels exact.
        problem, offsets = self.problem, values - values[0]
        totals = sums(problem.slot, problem.weights * offsets, len(problem.labeled))
        weights, folds = problem.precision, self.holdouts.folds
        if self.is_singly:
            means = ((totals.sum() - totals) / (weights.sum() - weights))[problem.slot[self.rows]]
        else:
            each = [np.delete(totals, own).sum() / np.delete(weights, own).sum() for own in folds]
            means = np.repeat(each, list(map(len, folds)))[self.entry]
        errors: Floats = offsets[self.rows] - means
        return errors

    @property
    def weights(self) -> Floats:
        """The share of the gaps that each stands for. Repeats share their node's."""
        return self.holdouts.weights[self.entry] / np.bincount(self.entry)[self.entry]

    def clear_gain(self, rival: Self) -> float:
        """The share by which a rival's errors are smaller, or 0 if within a standard error.

        It compares their sizes and not their squares, which a few wrong labels would rule.
        """
        keys = (one.rows * len(one.holdouts.held) + one.entry for one in (self, rival))
        _, own, other = np.intersect1d(next(keys), next(keys), return_indices=True)
        weights, sizes = self.weights[own] / self.weights[own].sum(), np.abs(self.errors[own])
        gains = sizes - np.abs(rival.errors[other])
        gain = float(weights @ gains)
        noise = math.sqrt(weights @ (gains - gain) ** 2 / self.holdouts.independent)
        return gain / float(weights @ sizes) if gain > noise else 0.0

    def summary(self, errors: Floats, mean_errors: Floats) -> LeaveOut:
        """From its errors and those of the mean, in the user's units."""
        held = self.holdouts.held
        count = round(float(np.sum(1 / np.bincount(held)[held[self.entry]])))
        # If the graph were of no use, errors in one ball would be independent too.
        by_label = np.bincount(held, self.holdouts.weights)
        independent = float(1 / (by_label @ by_label))
        return weighted_summary(errors, mean_errors, self.weights, independent, count)


def weighted_summary(
    errors: Floats, mean_errors: Floats, weights: Floats, independent: float, count: int
) -> LeaveOut:
    """From any `count` labels, whose weighted errors are worth `independent` ones."""
    weights = weights / weights.sum()
    scale = float(max(np.abs(errors).max(), np.abs(mean_errors).max())) or 1.0
    squares, mean_squares = (errors / scale) ** 2, (mean_errors / scale) ** 2
    ours, means = math.sqrt(weights @ squares), math.sqrt(weights @ mean_squares)
    gain = means**2 - ours**2
    chance = math.sqrt(weights @ (mean_squares - squares - gain) ** 2 / independent)
    is_significant = ours < _SLIGHT_GAIN * means and gain > STANDARD_ERRORS * chance
    helps = means == 0 or ours < _CLEAR_GAIN * means or is_significant
    return LeaveOut(error=ours * scale, mean_error=means * scale, count=count, helps=helps)


def singly_helps(residuals: Floats, labels: Floats) -> LeaveOut | None:
    """The summary of leave-one-out errors, if they show that the graph helps."""
    known = np.isfinite(residuals)
    if not (count := int(known.sum())):
        return None
    of_the_mean = (labels - labels.mean())[known]
    found = weighted_summary(residuals[known], of_the_mean, np.ones(count), count, count)
    return found if found.helps else None


def warn_if_unhelpful(results: Sequence[LeaveOut | None], names: list[Any] | None) -> None:
    for j, result in enumerate(results):
        if result is not None and not result.helps:
            warn(
                f"The graph does not help{f' with {names[j]!r}' if names else ''}: the leave-out "
                f"error is {result.error:.3g}, against {result.mean_error:.3g} for the labels' "
                "mean. Check that the graph joins nodes with like values, or add labels."
            )
