"""The search over γ that answers the worst-case questions, on one subspace for all of them."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.graph.coordinates import Anchored
from graphrecover.linalg.ledger import progress
from graphrecover.linalg.shift import Shift
from graphrecover.linalg.subspace import ReducedProblem, Subspace
from graphrecover.proofs.search.questions import Answer, Centre, Question, Region, Worst
from graphrecover.proofs.search.roots import STRIDE, Pace, root
from graphrecover.proofs.search.tradeoff import first_guess

# These trade time for tightness. None bears on soundness.
# The margin is the share by which a proved λ may exceed the Ritz value; a radius gains half of it.
WIDE_MARGIN = 1.5e-3  # on large graphs: within the 0.1% promised for a radius
_SMALL_GRAPH_MARGIN, _ONE_ROW_MARGIN = 2e-5, 1e-7  # where digits are cheap
_LOCAL_MARGIN_SHARE = 0.7  # so that margins never lift a local bound above the global one
_MARGIN_GROWTH = 100  # when rounding defeats a proof
# The strictness is the share of the margin that the subspace's own errors may take.
_STRICTNESS, _SMALL_GRAPH_STRICTNESS, _UTMOST_STRICTNESS = 0.15, 1e-5, 1e-6
_STRICTNESS_GROWTH = 4  # after an eigenvalue was missed
_FIT_LENIENCE = 10  # as a correction to f(γ), unlike one to a Ritz vector, leaves little behind
_CAPACITY = 30  # vectors; social graphs have clusters of top eigenvalues
_RESERVE = 5  # the most vectors that one step and its proof add
_KEPT_RITZ = (1.0, 8), (1 / 3, 1), (3.0, 1)  # at a restart: multiples of γ, and vectors for each
_SOLVE_FACTOR = 0.2  # a looser correction needs more steps, and a tighter one gains nothing
_PEAKED, _SQUARINGS = 1.5, 4  # a first solve this far above its mean is raised to the 16th power
_FOOTHILLS = 0.1  # of its peak; a power of less is nothing, and might be a slow subnormal number
_SHIFT_GAP, _SHIFTED_FACTOR = 0.02, 0.2  # how far σ is above it, and how closely to solve then
_SHIFTED_GAIN = 4  # a shifted gain is the Ritz value's whole error, and a plain one a part of that
_RANGE_SHARE = 0.02  # of the margin: what a bound could still gain beyond the ends of γ's range
# Shares of the γ at which the labels' fidelity equals the edges' weight:
_PRODUCT_FLOOR = 1e-14  # over the margin; below it γP is lost in a product with A − QᵀQ/ceiling
_LEVEL_FLOOR = 1e-26  # where levels are treated apart; the square of a rounding error, and room
_HIGHEST_FLOOR = 1e-6  # above this, a failed proof is not the fault of a small γ
# Multiples of `Problem.pinning`, above which the misfit is lost in the rounding of the labels:
_LABELLED_CAP, _ZERO_LABEL_CAP = 1e8, 1e20
_ENERGY_CAP = 1e22  # unless γ times their squared rounding, 1e-32, is still nothing beside ε²
# A move in log γ costs the flat objective about this share of its square. Past what is allowed,
# a search ends only after several quiet steps.
_MOVE_COST, _STEADY_STEPS = 0.025, 3
_STALL, _STALL_STEPS = 1e-14, 4  # a value that moves less than this has met rounding
_ROOT_SHARE = 0.005  # of the margin, to which the small problem's γ is found
_STRICT_ROOT = 100  # times the strictness squared: the same, where γ itself is reported
_HEADROOM = 0.1  # of λ, the most that its residual is measured against
_POINT_DRIFT = math.log(10)  # the change in log γ after which x₀ is moved, lest digits cancel
_CLOSE_RITZ, _CLOSE_COUNT = 0.7, 4  # of the ceiling: the Ritz pairs that would slow the proof
_KINK, _MIX_RANGE = 10, 1e9  # tolerances of imbalance that betray a kink; the ratios to mix by


class Search:
    """A subspace that grows with each question about the same signals and quantity.

    Args:
        keeps_levels_apart: Whether the proof will stand a γ that is lost beside the weights.
    """

    def __init__(self, region: Region, keeps_levels_apart: bool) -> None:
        workspace, room, quantity = region.workspace, region.outer, region.quantity
        self.region, self.workspace, labels = region, workspace, region.signal.labels
        self.margin = _SMALL_GRAPH_MARGIN if workspace.is_small else WIDE_MARGIN
        self.margin = _ONE_ROW_MARGIN if quantity.rows == 1 else self.margin
        self.margin *= _LOCAL_MARGIN_SHARE if labels.any() else 1
        self.strictness = _SMALL_GRAPH_STRICTNESS if workspace.is_small else _STRICTNESS
        problem, is_graded = workspace.problem, isinstance(workspace.coordinates, Anchored)
        weight = problem.bottleneck if is_graded else float(problem.degree.sum())
        self._even_fidelity, self._raised_floor = weight / float(problem.precision.sum()), 0.0
        self._is_graded, self._keeps_levels_apart = is_graded, keeps_levels_apart or is_graded
        low, high = self.limits()
        guess = first_guess(problem, math.sqrt(room.energy) / math.sqrt(room.misfit))
        self.start = self.gamma = min(max(guess, low), high)
        self._centre: Worst | None = None  # the last answer, if that was for the best centre
        self._fitted_at = math.nan  # the γ at which x₀ is known to be accurate
        self.space = Subspace(workspace, labels, self.gamma, _CAPACITY, self.gram)
        self.space.add(region.centre - self.space.point)  # so that witnesses are within reach
        # The top eigenvector has one sign when Q has; otherwise nothing is known of it.
        if quantity.is_nonnegative:
            source = quantity.gram(np.ones(workspace.size))
        else:
            source = quantity.adjoint(np.random.default_rng(0).uniform(-1, 1, quantity.rows))
        self.expand(workspace.coordinates.pull_back(source), self.gamma)
        if quantity.is_diagonal and not (is_graded or workspace.is_small) and self.space.size:
            self._sharpen(np.maximum(self.space.newest, 0))

    def _sharpen(self, gaps: Floats) -> None:
        """The top eigenvector lives in one of the widest gaps, which a power singles out."""
        peak = gaps.max()
        if peak > _PEAKED * gaps.mean():
            gaps /= peak
            gaps[gaps < _FOOTHILLS] = 0
            for _ in range(_SQUARINGS):
                gaps *= gaps
            self.expand(self.gram(gaps), self.gamma)

    @property
    def tolerance(self) -> float:
        """That to which an answer's shares of the two budgets agree."""
        return _ROOT_SHARE * min(self.margin, _STRICT_ROOT * self.strictness**2)

    def gram(self, z: Floats) -> Floats:
        """TᵀQᵀQTz."""
        coordinates = self.workspace.coordinates
        return coordinates.pull_back(self.region.quantity.gram(coordinates.to_nodes(z)))

    def limits(self, margin: float | None = None) -> tuple[float, float]:
        """The range of γ outside which a bound cannot gain much of the margin.

        Given its own `margin`, it is the range for witnesses, which need no proof of λ.
        """
        if self.region.is_joint:
            return 1.0, 1.0
        problem, share = self.workspace.problem, _RANGE_SHARE * (margin or self.margin)
        floor = max(_PRODUCT_FLOOR / self.margin, self._raised_floor)
        if margin is not None or self._keeps_levels_apart:
            floor = _LEVEL_FLOOR
        energy, misfit = self.region.outer
        even = energy / misfit
        # A γ near the weights is the best conditioned, if there is a typical weight.
        typical = even if self._is_graded else first_guess(problem, math.sqrt(even))
        low = max(
            min(even * share, typical), floor * self._even_fidelity, np.finfo(np.float64).tiny
        )
        cap = problem.pinning * (
            _LABELLED_CAP if self.region.signal.labels.any() else _ZERO_LABEL_CAP
        )
        cap = max(cap, _ENERGY_CAP * energy / float(problem.precision.sum()))
        return low, max(min(max(even / share, typical), cap), low)

    def optimum(self, question: Question, gamma: float | None = None) -> Worst:
        """The answer at the best γ, or at a given one. Its value does not exceed the true one."""
        low, high = self.limits()
        if gamma is not None:
            low = high = min(max(gamma, low), high)
        pace, values, quiet_steps = Pace(self.gamma, low, high), [], 0
        for near in pace:  # if this runs out, the proof fails where the answer is too low
            worst = self.balance(question, self.space.model(pace.gamma), pace.gamma, *near)
            pace.move_to(worst.gamma)
            values.append(worst.value)
            earlier = values[-1 - _STALL_STEPS] if len(values) > _STALL_STEPS else math.inf
            has_stalled = abs(worst.value - earlier) <= _STALL * abs(worst.value)
            is_still = _MOVE_COST * pace.moved**2 < self.strictness * self.margin
            is_steady = quiet_steps >= (1 if is_still else _STEADY_STEPS)
            if not pace.is_held and (is_steady or has_stalled):
                break
            progress.info("Searching, at γ = %.4g", worst.gamma)
            is_quiet = self._improve(question, worst, len(values) == 1)
            quiet_steps = quiet_steps + 1 if is_quiet else 0
        self.gamma = worst.gamma
        self._centre = worst if question == Centre(self.region.outer) and gamma is None else None
        return worst

    def centre(self) -> Worst:
        """`optimum` for the centre, with no new search if the subspace still stands at it."""
        return self._centre or self.optimum(Centre(self.region.outer))

    def balance(
        self, question: Question, model: ReducedProblem, start: float, low: float, high: float
    ) -> Worst:
        """The model's answer at its best γ within [low, high]."""
        answer, tolerance = cache(question.on(self.space, model, self.margin)), self.tolerance
        worst = answer(root(lambda g: question.imbalance(answer(g)), start, low, high, tolerance))
        if worst.direction is not None and low < worst.gamma < high:
            return _across_kink(question, answer, worst, tolerance)
        return worst

    def shift(self, question: Question, worst: Worst) -> Shift:
        """What a proof for this answer has to show to be positive definite."""
        values, vectors = worst.model.ritz(worst.gamma)
        ceiling = question.ceiling(worst, self.margin)
        close = np.flatnonzero(values > _CLOSE_RITZ * ceiling)[-_CLOSE_COUNT:]
        ritz_vectors = self.space.vector(worst.model, vectors[:, close])
        return Shift(self.region.quantity, ceiling, values[close], ritz_vectors)

    def include(self, missed: Floats, worst: Worst) -> None:
        """Take in a vector that a failed proof has found, and be stricter from now on."""
        self._centre = None
        self.make_room(worst)
        self.space.add(missed / np.abs(missed).max())
        self.strictness = max(self.strictness / _STRICTNESS_GROWTH, _UTMOST_STRICTNESS)

    def relax(self, worst: Worst) -> bool:
        """After rounding has defeated a proof, ask less of the next; False if nothing is left."""
        fidelity, self._centre = worst.gamma / self._even_fidelity, None
        if self.margin < WIDE_MARGIN:
            self.margin = min(_MARGIN_GROWTH * self.margin, WIDE_MARGIN)
        elif self._raised_floor < 2 * fidelity < _HIGHEST_FLOOR:
            self._raised_floor = STRIDE * fidelity
        else:
            return False
        return True

    def expand(self, residual: Floats, gamma: float, scale: float = 0.0) -> float:
        """Add the correction for a residual ρ, and return about ρᵀA⁻¹ρ; see `Subspace.take`."""
        correction = self.workspace.correction(residual, gamma, _SOLVE_FACTOR)
        return self.space.take(correction, residual, scale)

    def expand_top(self, residual: Floats, gamma: float, top: float) -> float:
        """`expand` for the residual of the Ritz value `top`, once that is roughly right.

        A solve with A − QᵀQ/σ, for σ just above it, takes CG no longer than the several plain
        corrections that it replaces (Sleijpen and van der Vorst, 1996).
        """
        shift = Shift(self.region.quantity, top * (1 + _SHIFT_GAP), np.empty(0), np.empty(0))
        if found := self.workspace.system.short_cut(residual, gamma, shift, _SHIFTED_FACTOR):
            correction, is_met = found
            if (gain := self.space.take(correction, residual, 1.0)) > 0:
                return gain / _SHIFTED_GAIN if is_met else math.inf
        return self.expand(residual, gamma, 1.0)

    def make_room(self, worst: Worst) -> bool:
        """Restart if the subspace is nearly full, keeping what leads to the answer."""
        if self.space.room >= _RESERVE:
            return False
        model, gamma, self._centre = worst.model, worst.gamma, None
        leading = [model.ritz(gamma * factor)[1][:, -count:] for factor, count in _KEPT_RITZ]
        self.space.move(model, gamma)
        self.space.restart(model, gamma, worst.offset - model.fit(gamma), *leading)
        self.space.add(self.region.centre - self.space.point)
        return True

    def _improve(self, question: Question, worst: Worst, is_first: bool) -> bool:
        """Add the corrections for an answer's residuals. True if they were all negligible."""
        space, gamma, is_small = self.space, worst.gamma, self.workspace.is_small
        allowed = self.strictness * self.margin
        if worst.direction is not None:
            h = space.vector(worst.model, worst.direction)
        own = question.residual(space, worst, self.margin)
        is_fitted = abs(math.log(gamma / self._fitted_at)) < 2 * self.strictness
        is_quiet = own is not None or not space.has_labels or is_fitted
        # At the first step γ is still a guess, and f(γ) there would soon be out of date.
        refits = not is_quiet and (is_small or not is_first)
        has_drifted = space.has_labels and abs(math.log(gamma / space.gamma)) > _POINT_DRIFT
        if not self.make_room(worst) and (refits or has_drifted):
            space.move(worst.model, gamma)
        if refits:
            gain = self.expand(space.residual(gamma), gamma, worst.spare)
            is_quiet = gain <= _FIT_LENIENCE * allowed * worst.spare
            self._fitted_at = gamma if is_quiet else math.nan
        if worst.direction is not None:
            top = worst.eigenvalue
            residual = self.workspace.residual_z(0.0, gamma, h)
            residual += self.gram(h) / top
            headroom = min(question.ceiling(worst, self.margin) / top - 1, _HEADROOM)
            if not (is_first or is_small):
                gain = self.expand_top(residual, gamma, top)
            else:
                gain = self.expand(residual, gamma, headroom / self.margin)
            is_quiet &= gain <= self.strictness * headroom
            if is_first:
                space.free_labels(self.workspace.coordinates.at_labels(h))
        if own is not None:
            is_quiet &= self.expand(own[0], gamma, own[1]) <= allowed * own[1]
        return is_quiet


def _across_kink(question: Question, answer: Answer, worst: Worst, tolerance: float) -> Worst:
    """Where two eigenvalues cross, the balanced direction mixes their vectors."""
    if abs(question.imbalance(worst)) <= _KINK * tolerance:
        return worst
    left, right = (answer(worst.gamma * math.exp(side * tolerance)).direction for side in (-2, 2))
    assert left is not None
    assert right is not None
    diagonal = worst.model.diagonal(worst.gamma)
    sign = math.copysign(1, left @ (diagonal * right))

    def mixed(share: float) -> Worst:
        direction = left + sign * share * right
        return replace(worst, direction=direction / math.sqrt((diagonal * direction) @ direction))

    share = root(lambda s: question.imbalance(mixed(s)), 1, 1 / _MIX_RANGE, _MIX_RANGE, tolerance)
    return mixed(share)
