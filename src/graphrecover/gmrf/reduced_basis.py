"""The likeliest γ of a membrane, without a factor's determinant, and with few solves.

The slope of the deviance in log γ needs only the energy and the misfit of f(γ), and tr(I − HS).
All are smooth in γ, so a few solves give them over a wide range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.subspace import Subspace
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.signal import Signal

_SPECTRUM_GAMMA = 0.1  # of `Problem.unit`: the middle of the spectrum, so both ends keep digits
_SPECTRUM_FACTOR, _LARGE_SPECTRUM_FACTOR = 1e-7, 1e-4  # the latter where each digit costs time
_SPECTRUM_RESOLUTION = 1e-15
_BEYOND_SPECTRUM = 1e4  # the factor past its ends at which the likelihood has levelled off
_CAPACITY, _CURVE_SHARE = 10, 0.03  # of the signal's subspace: its vectors, and its accuracy
_SET_UP_GAMMA = 2.5  # of `Problem.unit`; a factor for it serves most γ, up to interpolation
_PROBE_FACTOR = 0.1  # the trace errs by about its square
# The rest are in log(γ / `Problem.unit`).
_GRID = 0.05  # on which the slope is integrated
_FIRST_KNOT, _KNOT_SPACING = math.log(0.4), math.log(16)  # at which the probes are solved for
_STRIDE = math.log(30)  # the farthest that γ moves on the word of one subspace
# A subspace from one γ has the deviance's slope there but far too steep a curvature, and a search
# would stop where it began. So its first move is at least this long.
_FIRST_MOVE = math.log(3)
# A short move ends the search, if it is so many times shorter than the last; so does a small gain.
_SETTLED_MOVE, _SLOWING, _SETTLED_GAIN, _MOST_MOVES = 0.25, 3, 0.02, 30

Usage = Callable[[Floats], tuple[Floats, Floats, Floats]]  # energy, misfit and trace, for each γ


@dataclass(frozen=True)
class Objective:
    """The deviance of one signal, as a function of log(γ / `Problem.unit`).

    Attributes:
        repeats: The degrees of freedom within the labelled nodes.
        hyperprior: The deviation of a Gaussian prior about 0; infinite for none.
        bounds: The least and the greatest argument.
    """

    signal: Signal
    repeats: int
    hyperprior: float
    bounds: tuple[float, float]

    def least(self, usage: Usage, low: float, high: float, start: float) -> tuple[float, float]:
        """The best point in [low, high], and how much better it is than `start`."""
        problem, logs = self.signal.problem, np.linspace(low, high, 2 + int((high - low) / _GRID))
        freedom = len(problem.labeled) - problem.n_components + self.repeats
        gammas = problem.unit * np.exp(logs)
        energy, misfit, trace = usage(gammas)
        noise = gammas * (misfit + self.signal.scatter)
        slopes = freedom * noise / np.maximum(energy + noise, np.finfo(np.float64).tiny)
        slopes += 2 * logs / self.hyperprior**2 - trace - self.repeats
        values = np.append(0, np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(logs)))
        best = int(np.argmin(values))
        near = slice(best - 1, best + 2)
        is_rising = 0 < best < len(logs) - 1 and np.all(np.diff(slopes[near]) > 0)
        where = np.interp(0, slopes[near], logs[near]) if is_rising else logs[best]
        return float(where), float(np.interp(start, logs, values) - values[best])


class Likeliest(NamedTuple):
    """γ, about f(γ), tr(I − HS) there, and the workspace whose set-up suits them."""

    gamma: float
    field: Floats
    trace: float
    workspace: Workspace


class Spectrum:
    """The whole basis, from a solve for each labelled node. The trace is then exact.

    Away from the constants, HS = U·diag(γ/(γ + s))·Uᵀ.
    """

    def __init__(self, workspace: Workspace) -> None:
        problem, gamma = workspace.problem, _SPECTRUM_GAMMA * workspace.problem.unit
        root, rank = np.sqrt(problem.precision), len(problem.labeled) - problem.n_components
        sides = np.zeros((len(root), problem.size))
        sides[np.arange(len(root)), problem.labeled] = gamma * root
        factor = _SPECTRUM_FACTOR if workspace.is_small else _LARGE_SPECTRUM_FACTOR
        solutions = np.array(workspace.approximate_many(list(sides), gamma, factor))
        hat = solutions[:, problem.labeled]
        hat = root * np.array([x - problem.label_means(x)[problem.label_component] for x in hat])
        values, vectors = np.linalg.eigh((hat + hat.T) / 2)
        values = np.clip(values[-rank:], _SPECTRUM_RESOLUTION, 1 - _SPECTRUM_RESOLUTION)
        self._workspace, self._s = workspace, gamma * (1 - values) / values
        self._modes = root[:, None] * vectors[:, -rank:]
        self._shapes = (vectors[:, -rank:] / values).T @ solutions  # their harmonic extensions

    def likeliest(self, objective: Objective) -> Likeliest:
        s, unit = self._s, self._workspace.problem.unit
        coefficients = objective.signal.labels @ self._modes

        def usage(gammas: Floats) -> tuple[Floats, Floats, Floats]:
            left, kept = s / (gammas[:, None] + s), gammas[:, None] / (gammas[:, None] + s)
            return kept**2 @ (s * coefficients**2), left**2 @ coefficients**2, left.sum(axis=1)

        low, high = np.log(
            np.array([s.min() / _BEYOND_SPECTRUM, s.max() * _BEYOND_SPECTRUM]) / unit
        )
        gamma = unit * math.exp(objective.least(usage, low, high, low)[0])
        field = (coefficients * gamma / (gamma + s)) @ self._shapes
        return Likeliest(gamma, field, float(np.sum(s / (gamma + s))), self._workspace)


class Probed:
    """A small basis for each signal, and the probes' trace, which all signals share.

    Write the trace as ν·s/(γ + s). Then s is a mean of the spectrum, which rises slowly with γ. It
    is interpolated between fixed knots, so that no signal's answer depends on the others.
    """

    def __init__(self, workspace: Workspace, probes: Floats) -> None:
        self._workspace, self._probes = workspace, np.ascontiguousarray(probes.T)
        self._total = float(np.sum(self._probes**2 @ workspace.precision))  # ν
        workspace.set_up(_SET_UP_GAMMA * workspace.problem.unit)  # once, for all the forks
        self._knots = {0: self._solved_at(0, workspace)}  # where every search starts

    def likeliest(self, objective: Objective) -> Likeliest:
        workspace, unit = self._workspace.fork(), self._workspace.problem.unit
        low, high = objective.bounds
        point = min(max(_FIRST_KNOT, low), high)
        space = Subspace(workspace, objective.signal.labels, unit * math.exp(point), _CAPACITY)
        model = space.refined(space.model(space.gamma), space.gamma, math.inf)

        def usage(gammas: Floats) -> tuple[Floats, Floats, Floats]:
            energy, misfit = model.curve(gammas)
            return energy, misfit, self._trace(np.log(gammas / unit), point)

        def following() -> tuple[float, float]:
            return objective.least(
                usage, max(point - _STRIDE, low), min(point + _STRIDE, high), point
            )

        step = following()[0] - point
        best = min(max(point + math.copysign(max(abs(step), _FIRST_MOVE), step), low), high)
        for _ in range(_MOST_MOVES):
            move, point = abs(best - point), best
            progress.info("Maximizing the likelihood, at γ = %.4g", unit * math.exp(point))
            model = space.refined(model, unit * math.exp(point), _CURVE_SHARE)
            best, gain = following()
            if gain < _SETTLED_GAIN or abs(best - point) <= min(_SETTLED_MOVE, move / _SLOWING):
                break
        gamma = unit * math.exp(best)
        field = workspace.coordinates.to_nodes(space.fit(model, gamma))
        return Likeliest(gamma, field, float(usage(np.array([gamma]))[2][0]), workspace)

    def _trace(self, logs: Floats, point: float) -> Floats:
        """By the cubic for log s between the knots around `point`, which levels off beyond them."""
        place = (point - _FIRST_KNOT) / _KNOT_SPACING
        below, above = math.floor(place), math.ceil(place)
        for knot in {below, above} - self._knots.keys():
            self._knots[knot] = self._solved_at(knot, self._workspace.fork())
        (first, first_slope), (last, last_slope) = self._knots[below], self._knots[above]
        offset = logs - _FIRST_KNOT - below * _KNOT_SPACING
        inside = offset.clip(0, (above - below) * _KNOT_SPACING)
        u, mean_slope = inside / _KNOT_SPACING, (last - first) / _KNOT_SPACING
        bend = (1 - u) * ((1 - u) * (first_slope - mean_slope) - u * (last_slope - mean_slope))
        log_s = first + inside * (mean_slope + bend)
        log_s -= np.where(offset < 0, -first_slope, last_slope) * np.expm1(-abs(offset - inside))
        trace: Floats = self._total / (1 + np.exp(logs - log_s))
        return trace

    def _solved_at(self, knot: int, workspace: Workspace) -> tuple[float, float]:
        """log(s / `Problem.unit`) at a knot, and its slope."""
        point, system = _FIRST_KNOT + knot * _KNOT_SPACING, workspace.system
        gamma, probes = workspace.problem.unit * math.exp(point), list(self._probes)
        guesses = [system.guess(probe, gamma) for probe in probes]
        sides = list(map(workspace.residual_z, probes, repeat(gamma), guesses))
        steps, energy, trace = system.solve_many(sides, gamma, _PROBE_FACTOR), 0.0, 0.0
        for probe, x, step in zip(probes, guesses, steps, strict=True):
            x += workspace.joined(step)
            energy += float(x @ system.flux(x)) / gamma
            trace += float(workspace.precision @ (probe - workspace.coordinates.at_labels(x)) ** 2)
        trace += energy  # the least objective over γ, in which errors are of second order
        rest = max(self._total - trace, ROUNDING * self._total)
        slope = 1 - energy / trace - energy / rest
        return point + math.log(trace / rest), min(max(slope, 0.0), 1.0)
