"""Proved answers about one set of labels, budgets and quantity, in the user's units."""

import math
from typing import NamedTuple, Self

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError
from graphrecover.interfaces import SdpBackend
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.consistency import (
    SPARE_ROUNDINGS,
    Consistent,
    consistent_signal,
)
from graphrecover.proofs.guarantees.programs import GAP, check_multipliers, proposal
from graphrecover.proofs.guarantees.proving import Proved, proved, search_in
from graphrecover.proofs.guarantees.region import region_of
from graphrecover.proofs.guarantees.witnesses import farthest_pair, pulled_inside
from graphrecover.proofs.search.questions import Centre, Distance, LinearMaximum, Question
from graphrecover.proofs.search.worst_case import Search
from graphrecover.verify import products
from graphrecover.verify.bounds import Candidate
from graphrecover.verify.rounding import SHORT_FORMULA, Enclosure, exact, norm_above
from graphrecover.verify.witnesses import half_distance, is_consistent

_SOLVE_SHARE = 0.03  # of the margin, that the last solves may add to a bound
_RESCALED_BELOW = 1e-30  # a weight by which λ, and the squares formed from it, near overflow


class Certificate(NamedTuple):
    """An upper bound. It is an estimate, and not `certified`, if λ(γ) had no affordable proof."""

    bound: float
    certified: bool = True


class Witnesses(NamedTuple):
    """Two consistent signals, and half their distance: an error that no estimate can beat."""

    bound: float
    pair: tuple[Floats, Floats]


class Certifier:
    """Runs the searches on one region, checks a backend against them, and proves the results.

    Its questions may be asked in any order.
    """

    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        budgets: Budgets,
        found: Consistent,
        quantity: Quantity,
        backend: SdpBackend | None,
    ) -> None:
        self._signal, self._budgets, self._found = signal, budgets, found
        self._factor = _balancing_factor(signal, quantity)
        self._quantity = quantity if self._factor == 1 else Quantity(quantity.matrix * self._factor)
        self._region = region_of(workspace, signal, found, self._quantity)
        self._backend, self._notes = backend, workspace.ledger.notes
        if backend is not None and (self._region is None or self._region.is_joint):
            self._backend = None
            self._notes.append(f"Only one multiplier is left, so {backend.name} was not run.")

    @classmethod
    def for_any_labels(
        cls, workspace: Workspace, budgets: Budgets, quantity: Quantity, backend: SdpBackend | None
    ) -> Self:
        """The worst case over all labels is the one for labels that are all zero."""
        zeros = Signal.of_zeros(workspace.problem, max(budgets.epsilon, budgets.eta) or 1.0)
        found = consistent_signal(workspace, zeros, budgets)
        return cls(workspace, zeros, budgets, found, quantity, backend)

    def centre(self) -> tuple[float, Floats]:
        """The Chebyshev γ (with zero labels, the global one), and a start for f(γ)."""
        found, to_nodes = self._found, self._signal.problem.coordinates.to_nodes
        if self._region is None:
            return found.gamma, to_nodes(found.point)
        if self._region.is_joint:
            return (math.inf if found.allowance.energy else 0.0), to_nodes(found.point)
        return self._centre.worst.gamma, to_nodes(self._centre.point)

    def radius(self) -> Certificate:
        """For zero labels: the global radius √(b(γ)·λ(γ)), within `GAP` of the witnesses'."""
        if self._region is None:
            return Certificate(0.0)
        centre, (lower, (witness, _)) = self._centre, self.witnesses
        budget = self._region.outer.budget(centre.worst.gamma)
        radius = self._in_user_units(math.sqrt(budget) * math.sqrt(centre.eigenvalue), 0.0)
        if not radius <= (most := lower * (1 + GAP)):
            rounding = norm_above(products.image(self._quantity, exact(witness)).radius)
            most += SPARE_ROUNDINGS * rounding / self._factor
        if not radius <= most:
            raise ConvergenceError(
                f"The radius is only known to lie between {lower:.6g} and {radius:.6g}. If one "
                "budget is negligible beside the other, set it to 0; or try another solver."
            )
        return Certificate(radius, centre.certified)

    def centre_distance(self, values: Floats) -> Certificate:
        """`distance`, with no further search, for `values` near the Chebyshev centre."""
        region = self._region
        if region is None or self._quantity.rows == 1:
            return self.distance(values)
        centre, (target, rounding), z = self._centre, self._target(values), region.centre
        if not region.is_joint:
            z = region.workspace.coordinates.from_nodes(self._signal.standardize(values))
        bound = region.ellipsoid(centre.worst.gamma).centre_distance(
            region.quantity, centre.eigenvalue, z, target, _SOLVE_SHARE * self._search.margin
        )
        return Certificate(self._in_user_units(bound, rounding), centre.certified)

    def distance(self, values: Floats) -> Certificate:
        """A bound on ‖Q(f − values)‖ over the consistent signals."""
        region, (target, rounding) = self._region, self._target(values)
        if region is None:
            return Certificate(self._in_user_units(norm_above(target), rounding))
        if self._quantity.rows == 1:
            if self._backend is not None:
                self._notes.append("One functional is bounded by its exact range.")
            (low, _), (high, _) = self._ends
            farthest = max(high - float(target[0]), float(target[0]) - low)
            return Certificate(self._in_user_units(farthest, rounding))
        answer = self._answer(Distance(region.outer, region.quantity, target), target)
        worst, candidate = answer.worst, Candidate(answer.worst.multiplier, answer.point)
        allowance = _SOLVE_SHARE * self._search.margin * worst.value
        bound = region.ellipsoid(worst.gamma).distance(
            region.quantity, answer.eigenvalue, candidate, target, allowance
        )
        return Certificate(self._in_user_units(bound, rounding), answer.certified)

    def interval(self) -> tuple[float, float]:
        """For one row of Q: its exact range over the consistent signals, rounded outwards."""
        origin = products.image(self._quantity, self._origin)
        ends = [0.0, 0.0] if self._region is None else [end * self._scale for end, _ in self._ends]
        value = float(origin.value[0])
        rounding = float(origin.radius[0]) + SHORT_FORMULA * (abs(value) + max(map(abs, ends)))
        low, high = value + ends[0] - rounding, value + ends[1] + rounding
        return finite(low / self._factor), finite(high / self._factor)

    @cached_property
    def witnesses(self) -> Witnesses:
        region = self._region
        if region is None:
            return Witnesses(0.0, (self._origin.value, self._origin.value.copy()))
        checked: list[tuple[Floats, Floats | None]] = []

        def witness(z: Floats) -> Floats | None:
            if not any(z is seen for seen, _ in checked):
                checked.append((z, self._consistent_form(region.lift(z))))
            return next(values for seen, values in checked if z is seen)

        def fits(z: Floats) -> bool:
            return witness(z) is not None

        if self._quantity.rows == 1 and region.signal.labels.any():
            pair = tuple(pulled_inside(region, z, fits) for _, z in reversed(self._ends))
        else:
            pair = farthest_pair(self._search, fits)
        first = witness(pair[0])
        # With labels that are all 0, a signal's negative is exactly as consistent as it is.
        second = witness(pair[1]) if first is None or self._signal.measured.any() else -first
        if first is None or second is None:
            first = second = region.lift(region.centre)  # the budgets are tight to rounding
        return Witnesses(
            half_distance(self._quantity, first, second) / self._factor, (first, second)
        )

    def _consistent_form(self, values: Floats) -> Floats | None:
        """`values` if they are consistent; moved onto the labels if η is below their rounding."""
        signal, budgets = self._signal, self._budgets
        if is_consistent(signal, budgets, values):
            return values
        rounding = SHORT_FORMULA * norm_above(signal.means * np.sqrt(signal.problem.precision))
        if budgets.eta > rounding:
            return None
        values[signal.problem.labeled] = signal.means
        return values if is_consistent(signal, budgets, values) else None

    @cached_property
    def _search(self) -> Search:
        assert self._region is not None
        return search_in(self._region)

    @cached_property
    def _centre(self) -> Proved:
        return self._answer(Centre(self._search.region.outer), None)

    @cached_property
    def _ends(self) -> list[tuple[float, Floats]]:
        """Bounds on the one entry of Qx, from below and from above, each with its maximizer."""
        region, search = self._search.region, self._search
        q, ends = region.quantity.adjoint(np.ones(1)), []
        for sign in (-1, 1):
            question = LinearMaximum(region.outer, region.workspace.coordinates.pull_back(sign * q))
            worst = search.optimum(question)
            candidate = Candidate(worst.multiplier, question.maximizer(search.space, worst))
            allowance = _SOLVE_SHARE * search.margin * worst.multiplier * worst.spare
            end = region.ellipsoid(worst.gamma).extent(sign * q, candidate, allowance)
            ends.append((sign * finite(end), candidate.point))
        return ends

    def _answer(self, question: Question, target: Floats | None) -> Proved:
        """The answer at the backend's γ, once that has passed our checks; or at the best one."""
        search, backend = self._search, self._backend
        if backend is None:
            return proved(search, question)
        given = proposal(backend, search, target)
        best = proved(search, question).worst.value
        answer = proved(search, question, given.d / given.c)
        check_multipliers(backend, search, given, answer.worst, best)
        return answer

    @cached_property
    def _origin(self) -> Enclosure:
        """The signal from which the region's coordinates are counted."""
        problem = self._signal.problem
        if self._region is not None:
            origin = self._region.lift(np.zeros(self._region.workspace.size))
            return Enclosure(origin, 2 * ROUNDING * np.abs(origin))
        origin = self._signal.restore(problem.coordinates.to_nodes(self._found.point))
        if self._found.allowance.misfit == 0:
            origin[problem.labeled] = self._signal.means
        return exact(origin)

    @property
    def _scale(self) -> float:
        return 1.0 if self._region is None else self._region.signal.scale

    def _target(self, values: Floats) -> tuple[Floats, float]:
        """Q·values in the region's coordinates, and what their rounding may add to a bound."""
        change = values - self._origin.value
        radius = self._origin.radius + 2 * ROUNDING * np.abs(change)
        target = products.image(self._quantity, Enclosure(change, radius))
        return target.value / self._scale, norm_above(target.radius)

    def _in_user_units(self, bound: float, rounding: float) -> float:
        return finite((bound * self._scale + rounding) * (1 + SHORT_FORMULA) / self._factor)


def _balancing_factor(signal: Signal, quantity: Quantity) -> float:
    """A power of two for Q that keeps λ near 1, where Q looks at a barely attached node."""
    problem = signal.problem
    if problem.weight_range[0] >= _RESCALED_BELOW:
        return 1.0
    weakest = float(problem.attachment[quantity.support].min(initial=1.0))
    return math.ldexp(1.0, math.frexp(weakest)[1] // 2) if weakest < _RESCALED_BELOW else 1.0


def finite(bound: float) -> float:
    """`bound`, unless it has overflowed."""
    if not math.isfinite(bound):
        raise ConvergenceError(
            "The worst-case bound is beyond double precision. Remove the lightest edges, or "
            "rescale the labels and the budgets."
        )
    return bound
