"""γ by restricted maximum likelihood (Patterson and Thompson, 1971), for when budgets are unknown.

The model is f ~ N(0, s²L⁺) with Gaussian noise. With m labels, K components and the hat matrix
H(γ), twice the negative log-likelihood has the slope, in log γ,

    (m − K)·γ·misfit² / (energy + γ·misfit²) − tr(I − H).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from graphrecover.errors import Option, warn
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.arrays import Floats
from graphrecover.model.signal import Signal
from graphrecover.rules.rule import Case, Choice
from graphrecover.search.curves import Curve, refine
from graphrecover.search.driver import STRIDE

_FEWEST = 4  # labels, beyond one for each component, from which the likelihood says anything
_SOLVES = 2.0  # the labels' curve and the probes', all solved loosely
_GRID = 600  # values of log γ on which the slope is integrated

# The trace is exact where a solve for each label is cheap.
_MOST_EXACT_LABELS, _MOST_EXACT_ENTRIES = 300, 500_000
_SPECTRUM_GAMMA = 0.1  # of `Problem.unit`: the middle of the spectrum, so both ends keep digits
_SPECTRUM_FACTOR, _SPECTRUM_RESOLUTION = 1e-7, 1e-15
_LARGE_EXACT_LABELS, _LARGE_SPECTRUM_FACTOR = 16, 1e-4  # where each digit of a solve costs time
_BEYOND_SPECTRUM = 1e4  # the factor past its ends at which the likelihood has levelled off

# Otherwise it is estimated. The labels are one random draw too, so few probes add little error.
_PROBED_ENTRIES, _MOST_PROBES = 2000, 3  # three and the labels fill a block of solves
_JITTER = 1e-3  # so that centring leaves something of a probe
_CAPACITY, _CURVE_SHARE = 10, 0.01  # of each curve's subspace: its vectors, and its accuracy
# Multiples of `Problem.unit`. Beyond 100 the values are those of interpolation to within a
# percent, and only repeated measurements can tell a greater γ.
_LOWEST, _HIGHEST, _HIGHEST_WITH_REPEATS = 1e-9, 100.0, 1e12
_MOST_ROUNDS = 30  # each moves γ by up to `STRIDE`
_SETTLED_MOVE, _SETTLED_GAIN = 0.25, 0.02  # in log γ, and in twice the log-likelihood


class Reml:
    """The signals of one problem share the trace, and each starts from the same state."""

    needs_program: ClassVar[bool] = False

    def __init__(self) -> None:
        self._spectrum: _Spectrum | None = None
        self._probes: list[Curve] | None = None

    def solves(self, signals: int) -> float:
        return _SOLVES  # a loose solve depends on its solver, which must not depend on the count

    def choose(self, case: Case) -> Choice:
        signal, problem, notes = case.signal, case.signal.problem, case.workspace.ledger.notes
        if not signal.labels.any():
            notes.append("The labels are constant on each component: any τ will do.")
            return Choice(replace(case, workspace=case.workspace.fork()), problem.unit)
        likelihood, count = _Likelihood.of(signal), len(problem.labeled)
        if likelihood.distinct + likelihood.repeats < _FEWEST:
            note = (
                f"There are too few labels to choose τ, so γ = {problem.unit:.3g} was used: it "
                "weighs a label equally with its node's edges. Add labels, or give "
                + Option("tau")
                + " or budgets."
            )
            notes.append(str(note))
            warn(note)
            return Choice(replace(case, workspace=case.workspace.fork()), problem.unit)
        most = _MOST_EXACT_LABELS if case.workspace.is_small else _LARGE_EXACT_LABELS
        if count <= most and count * problem.size <= _MOST_EXACT_ENTRIES:
            self._spectrum = self._spectrum or _spectrum(case.workspace, likelihood.distinct)
            return Choice(case, *_exactly(likelihood, signal, self._spectrum))
        self._probes = self._probes or _probes(case.workspace)
        workspace = case.workspace.fork()
        probes = [Curve(probe.space.fork(workspace), probe.model) for probe in self._probes]
        gamma, start = _by_probes(likelihood, workspace, signal, probes)
        return Choice(replace(case, workspace=workspace), gamma, start)


@dataclass(frozen=True)
class _Likelihood:
    """The degrees of freedom between the labelled nodes and within them, and the scatter."""

    distinct: int
    repeats: int
    scatter: float

    @classmethod
    def of(cls, signal: Signal) -> "_Likelihood":
        problem, repeats = signal.problem, 0
        if signal.scatter > 0:
            # A row that is merely copied is no evidence that there is no noise.
            repeats = len(np.unique(problem.slot + 1j * signal.measured)) - len(problem.labeled)
        return cls(len(problem.labeled) - problem.n_components, repeats, signal.scatter)

    def slope(self, gamma: Floats, energy: Floats, misfit: Floats, trace: Floats) -> Floats:
        """`misfit` and `trace`, that of I − H, are over the distinct labelled nodes."""
        noise = gamma * (misfit + self.scatter)
        share = noise / np.maximum(energy + noise, np.finfo(np.float64).tiny)
        return (self.distinct + self.repeats) * share - trace - self.repeats


class _Spectrum(NamedTuple):
    """The s and U with H(γ) = U·diag(γ/(γ + s))·Uᵀ away from the constants.

    Attributes:
        stiffness: s.
        modes: P^½·U, whose product with the labels gives their coefficients.
        shapes: For each mode, a row with its harmonic extension to all nodes.
    """

    stiffness: Floats
    modes: Floats
    shapes: Floats


def _spectrum(workspace: Workspace, rank: int) -> _Spectrum:
    """From a solve for each label."""
    problem, gamma = workspace.problem, _SPECTRUM_GAMMA * workspace.problem.unit
    root = np.sqrt(problem.precision)
    hat = np.empty((len(root),) * 2)
    sides = np.zeros((len(root), problem.size))
    sides[np.arange(len(root)), problem.labeled] = gamma * root
    factor = _SPECTRUM_FACTOR if workspace.is_small else _LARGE_SPECTRUM_FACTOR
    solutions = workspace.approximate_many(list(sides), gamma, factor)
    for j, x in enumerate(solutions):
        fitted = x[problem.labeled]
        hat[j] = root * (fitted - problem.label_means(fitted)[problem.label_component])
    values, vectors = np.linalg.eigh((hat + hat.T) / 2)
    values = np.clip(values[-rank:], _SPECTRUM_RESOLUTION, 1 - _SPECTRUM_RESOLUTION)
    vectors = vectors[:, -rank:]
    shapes = (vectors / values).T @ np.array(solutions)
    return _Spectrum(gamma * (1 - values) / values, root[:, None] * vectors, shapes)


def _exactly(likelihood: _Likelihood, signal: Signal, spectrum: _Spectrum) -> tuple[float, Floats]:
    stiffness, coefficients = spectrum.stiffness, signal.labels @ spectrum.modes
    squares = coefficients**2

    def slope(gamma: Floats) -> Floats:
        left = stiffness / (gamma[:, None] + stiffness)
        kept = gamma[:, None] / (gamma[:, None] + stiffness)
        energy = kept**2 @ (stiffness * squares)
        return likelihood.slope(gamma, energy, left**2 @ squares, left.sum(axis=1))

    low, high = stiffness.min() / _BEYOND_SPECTRUM, stiffness.max() * _BEYOND_SPECTRUM
    best = _most_likely(slope, low, high, low)[0]
    start = (coefficients * (best / (best + stiffness))) @ spectrum.shapes
    return best, start.clip(-1, 1)  # as f(γ) is, whatever a stiff mode has made of its errors


def _curves(workspace: Workspace, labels: list[Floats]) -> list[Curve]:
    unit = workspace.problem.unit
    curves = [Curve.of(workspace, own, unit, _CAPACITY) for own in labels]
    refine(curves, unit, _CURVE_SHARE)
    return curves


def _probes(workspace: Workspace) -> list[Curve]:
    """Random signs, centred and of unit length, for the estimator of Hutchinson (1989)."""
    problem, rng, probes = workspace.problem, np.random.default_rng(0), []
    count = len(problem.labeled)
    for _ in range(min(max(_PROBED_ENTRIES // count, 1), _MOST_PROBES)):
        z = rng.permuted(np.resize([1.0, -1.0], count)) / np.sqrt(problem.precision)
        z += _JITTER * rng.standard_normal(count) * np.abs(z)
        z -= problem.label_means(z)[problem.label_component]
        probes.append(z / math.sqrt(problem.precision @ z**2))
    return _curves(workspace, probes)


def _by_probes(
    likelihood: _Likelihood, workspace: Workspace, signal: Signal, probes: list[Curve]
) -> tuple[float, Floats]:
    own, unit = _curves(workspace, [signal.labels])[0], signal.problem.unit
    gamma, highest = unit, _HIGHEST_WITH_REPEATS if likelihood.repeats else _HIGHEST

    def slope(gammas: Floats) -> Floats:
        usages = [probe.usage(gammas) for probe in probes]
        trace = likelihood.distinct * np.mean([e / gammas + m for e, m in usages], axis=0)
        return likelihood.slope(gammas, *own.usage(gammas), trace)

    for _ in range(_MOST_ROUNDS):
        progress.info("Maximizing the likelihood, at γ = %.4g", gamma)
        if gamma != own.space.gamma:
            refine([own, *probes], gamma, _CURVE_SHARE)
        low, high = max(gamma / STRIDE, _LOWEST * unit), min(gamma * STRIDE, highest * unit)
        previous, (gamma, gain) = gamma, _most_likely(slope, low, high, gamma)
        if abs(math.log(gamma / previous)) < _SETTLED_MOVE or gain < _SETTLED_GAIN:
            break
    own.space.move(own.model, gamma)
    return gamma, workspace.coordinates.to_nodes(own.space.point)


def _most_likely(
    slope: Callable[[Floats], Floats], low: float, high: float, start: float
) -> tuple[float, float]:
    """The γ with the least integral of `slope`, and how far that is below its value at `start`."""
    logs = np.linspace(math.log(low), math.log(high), _GRID)
    slopes = slope(np.exp(logs))
    objective = np.concatenate([[0], np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(logs))])
    best = int(np.argmin(objective))
    near = slice(max(best - 1, 0), best + 2)
    is_rising = 0 < best < len(logs) - 1 and np.all(np.diff(slopes[near]) > 0)
    where = np.interp(0, slopes[near], logs[near]) if is_rising else logs[best]
    return math.exp(where), float(np.interp(math.log(start), logs, objective) - objective[best])
