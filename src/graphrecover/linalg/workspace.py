"""The one mutable object of a call: its solver's set-ups, and the solves that `verify` accepts."""

import copy
import math
from collections.abc import Callable
from typing import Self, TypeVar

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.errors import ConvergenceError
from graphrecover.graph.coordinates import Anchored
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Accuracy, Goal, Limit
from graphrecover.linalg.choice import SMALL
from graphrecover.linalg.graded import GradedSystem
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.linalg.system import NodalSystem
from graphrecover.model.problem import Problem
from graphrecover.verify import products
from graphrecover.verify.forest import GroundedForest
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import SHORT_FORMULA, Enclosure, exact
from graphrecover.verify.solves import Inverse, Supersolution, supersolution

# None of these constants bears on soundness.
REFINEMENTS = 12  # rounds of iterative refinement; each that helps gains digits, so few are used
SOURCE_SLACK = 0.75  # a residual within this share of a positive source leaves the product positive
NOISE_CLEARANCE = 16  # a source must exceed the rounding of its product by this factor
_LEAST_PRODUCT = 0.1  # of the source; a smaller Av would make the bounds loose
_LEAST_SOURCE = 1e-6  # of the usual one, which keeps a source positive where a residual is zero
_SUPERSOLUTION_REACH = 2  # it serves any larger γ, but grows loose
_FOREST_SPREAD = 1e3  # of the precisions; every label is a root, so the weakest sets the bound
_MOST_BY_FOREST = 4  # signals; more share the cost of a supersolution, which is quicker to apply
_RECURRENCE_HEADROOM = 0.9  # for the drift between CG's own residual and the true one
_BLOCK_HEADROOM = 0.88  # the same for a start, which should leave nothing to refine
_SMALL_GRAPH_GAIN = 1e-5  # digits beyond the tolerance cost nothing on a small graph
_ROUNDING_FLOOR = 1e-30  # of ρᵀA⁻¹ρ, relative: the square of what a double can resolve
_PROGRESS = 0.5  # a round that leaves more than this share of the error has met rounding

_Result = TypeVar("_Result")


class Workspace:
    """Solves with the A(γ) = L + γP of one problem.

    Its methods take and give values at the nodes, unless they speak of z. `system` works on z.

    Args:
        solver: The backend that the user asks for, or None to choose one.
        solves: About how many right-hand sides will come, for that choice.
    """

    def __init__(
        self, problem: Problem, solver: LinearSolver | None, solves: float, ledger: Ledger
    ) -> None:
        self.problem, self.solves, self.ledger, self._named = problem, solves, ledger, solver
        self.size, self.labeled, self.precision = problem.size, problem.labeled, problem.precision
        self.coordinates = coordinates = problem.coordinates
        self.is_small = self.size <= SMALL
        self.system: NodalSystem | GradedSystem
        if isinstance(coordinates, Anchored):
            self.system = GradedSystem(problem, coordinates, solver, solves, ledger)
        else:
            self.system = NodalSystem(problem, solver, solves, ledger)
        self._supersolution: Supersolution | None = None
        self._grounded: tuple[float, GroundedForest | None] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_grounded": None}  # a forest cannot be pickled

    def like(self, problem: Problem, solves: float) -> Self:
        """A workspace for another problem, with the same solver and ledger."""
        other = type(self)(problem, self._named, solves, self.ledger)
        if isinstance(self.system, NodalSystem) and isinstance(other.system, NodalSystem):
            other.system.set_ups.inherit(self.system.set_ups)
        return other

    def fork(self) -> Self:
        """A workspace that starts from this one's set-up, and leaves this one as it is."""
        other = copy.copy(self)
        other.system = copy.copy(self.system)
        other.system.set_ups = copy.copy(self.system.set_ups)
        return other

    def with_fallback(self, work: Callable[[], _Result]) -> _Result:
        """Do `work`; if it fails and the solver is ours to choose, again with the next one."""
        set_ups = self.system.set_ups
        return work() if set_ups is None else set_ups.with_fallback(work)

    def set_up(self, gamma: float) -> None:
        """Make the solver ready near γ."""
        if isinstance(self.system, NodalSystem):
            self.system.set_ups.make_ready(gamma)
        else:
            self.system.guess(np.zeros(len(self.labeled)), gamma)

    def stay_at(self, gamma: float, solves: float) -> None:
        """About so many further fits will come at this γ."""
        if isinstance(self.system, NodalSystem):
            self.system.set_ups.stay_at(min(gamma, self.problem.pinning), solves)

    def diagonal(self, gamma: float) -> Floats:
        return self.problem.diagonal(gamma)

    def fit(self, labels: Floats, gamma: float, start: Floats | None = None) -> Floats:
        """f(γ) = A(γ)⁻¹γPy for centred labels y in [−1, 1], proved within the tolerance."""
        z = None if start is None else self.coordinates.from_nodes(start)
        return self.coordinates.to_nodes(self.fit_z(labels, gamma, z))

    def fit_z(
        self, labels: Floats, gamma: float, start: Floats | None = None, enough: float = 0.0
    ) -> Floats:
        """`fit`, from and to the problem's coordinates."""
        if self._is_flat(labels, gamma):
            return np.zeros(self.size)
        gamma = min(gamma, self.problem.pinning)
        z = self.system.guess(labels, gamma) if start is None else start
        return self.with_fallback(lambda: self._refined(labels, gamma, z, enough))

    def fit_many(
        self,
        labels: list[Floats],
        gamma: float,
        enough: float = 0.0,
        is_proved: Callable[[Floats, Floats], bool] = lambda z, labels: False,
    ) -> list[Floats]:
        """`fit` for several signals. An error of `enough` will do, unless a solver was named.

        A first answer is refined and proved here, unless it `is_proved` more quickly.
        """
        if all(self._is_flat(y, gamma) for y in labels):
            return [np.zeros(self.size) for _ in labels]
        capped = min(gamma, self.problem.pinning)
        if len(labels) > _MOST_BY_FOREST:
            self.inverse(capped)

        def accuracy() -> Goal:
            return self._limit(capped, _BLOCK_HEADROOM * self._tolerance(capped, enough))

        starts = self.system.starts(labels, capped, accuracy)
        fits = (
            z if is_proved(z, y) else self.fit_z(y, gamma, z, enough)
            for y, z in zip(labels, starts, strict=True)
        )
        return [self.coordinates.to_nodes(z) for z in fits]

    def rough_fit(
        self, labels: Floats, gamma: float, factor: float, source: Floats | None = None
    ) -> Floats:
        """About A(γ)⁻¹(γPy + source), unproved: a guess's error falls by about `factor`."""
        if source is None and self._is_flat(labels, gamma):
            return np.zeros(self.size)
        gamma, coordinates = min(gamma, self.problem.pinning), self.coordinates
        z = self.system.guess(labels, gamma)
        residual = self.residual_z(labels, gamma, z)
        if source is not None:
            residual += coordinates.pull_back(source)
        return coordinates.to_nodes(z + self.joined(self.system.solve(residual, gamma, factor)))

    def approximate(self, rhs: Floats, gamma: float, factor: float) -> Floats:
        """About A(γ)⁻¹·rhs, unproved: its error is about `factor` of it in the A-norm."""
        return self.approximate_many([rhs], gamma, factor)[0]

    def approximate_many(self, sides: list[Floats], gamma: float, factor: float) -> list[Floats]:
        """`approximate` for several right-hand sides, which may then share their passes."""
        pulled = list(map(self.coordinates.pull_back, sides))
        solved = self.system.solve_many(pulled, gamma, factor)
        return [self.coordinates.to_nodes(self.joined(x)) for x in solved]

    def correction(self, residual: Floats, gamma: float, factor: float) -> Floats:
        """A direction for a subspace, as z: one use of a factorization, or else a loose solve."""
        return self.joined(self.system.correction(residual, gamma, factor))

    def residual_z(self, labels: Floats | float, gamma: float, z: Floats) -> Floats:
        """Tᵀ(γP(y − x) − Lx), unproved."""
        fidelity = gamma * self.precision * (labels - self.coordinates.at_labels(z))
        flux = self.system.flux(z)
        return self.coordinates.plus_at_labels(np.negative(flux, out=flux), fidelity)

    def polished(
        self, z: Floats, labels: Floats, gamma: float, source: Callable[[], Floats] | None = None
    ) -> Floats:
        """A z near A(γ)⁻¹(γPy + source), made accurate in each of its smallest scales.

        A search sees only energies. An error that it cannot see, across a heavy edge, still leaves
        a residual whose rounding is huge beside the weak edge that the group hangs by.
        """
        if not isinstance(self.system, GradedSystem):
            return z
        rhs = np.zeros(self.size) if source is None else source()
        rhs = self.coordinates.plus_at_labels(rhs, gamma * self.precision * labels)
        return self.system.with_rest_solved(z, rhs, gamma)

    def joined(self, x: Vector) -> Floats:
        """x as a single z."""
        return x.z + self.problem.spread(x.levels)

    def goal(self, gamma: float, enough: float = 0.0) -> float:
        """The error at which a fit needs no refining."""
        share = _SMALL_GRAPH_GAIN if self.is_small else _RECURRENCE_HEADROOM
        return share * self._tolerance(gamma, enough)

    def record(self, labels: Floats, residual: float, error: float) -> None:
        """Enter a proved fit in the ledger, with the norm of its residual over γ."""
        pull, ledger = self.precision * labels, self.ledger
        ledger.residual = max(ledger.residual, residual / (math.sqrt(pull.dot(pull)) or 1.0))
        ledger.solve_error = max(ledger.solve_error, error)

    def inverse(self, gamma: float) -> Inverse:
        """A(γ)⁻¹, for a proof."""
        found = self._kept_supersolution(gamma)
        if found is None:
            source = self.system.source(gamma)
            found = self.with_fallback(lambda: self._new_supersolution(gamma, source))
            self._supersolution = found
        return Inverse(gamma, found, lambda b, allowance: self._solve(b, gamma, found, allowance))

    def norm(self, gamma: float, b: Enclosure, allowance: float) -> float:
        """`Inverse.norm`. For the residual of a fit, the forest that proved it mostly suffices."""
        made_for, forest = self._grounded or (None, None)
        if made_for == gamma and forest and (bound := forest.norm(b)) ** 2 <= allowance:
            return bound
        return self.inverse(gamma).norm(b, allowance)

    def _kept_supersolution(self, gamma: float) -> Supersolution | None:
        kept = self._supersolution
        return kept if kept and kept.gamma <= gamma <= _SUPERSOLUTION_REACH * kept.gamma else None

    def _forest(self, gamma: float) -> GroundedForest | None:
        """A forest to prove f(γ) by, where that is quicker than a supersolution."""
        if self.is_small or self._kept_supersolution(gamma):
            return None
        if self._grounded is None or self._grounded[0] != gamma:
            is_even = self.precision.max() <= _FOREST_SPREAD * self.precision.min()
            is_even &= not isinstance(self.coordinates, Anchored)
            self._grounded = gamma, GroundedForest.of(self.problem, gamma) if is_even else None
        return self._grounded[1]

    def _limit(self, gamma: float, error: float) -> Goal:
        """The limit on a residual that would prove an `error` at every node."""
        if forest := self._forest(gamma):
            return Limit(lambda r: forest.estimate(r) / error, error**2 / forest.resistance)
        allowed = error * self.inverse(gamma).supersolution.tolerated
        return Accuracy(allowed, "max", error * float(allowed.sum()))

    def _largest_error(self, gamma: float, residual: Enclosure) -> float:
        if forest := self._forest(gamma):
            return forest.largest_error(residual)
        return self.inverse(gamma).supersolution.largest_error(residual.magnitude)

    def _is_flat(self, labels: Floats, gamma: float) -> bool:
        return gamma <= self.problem.flattening or not labels.any()

    def _step(self, residual: Floats, gamma: float, accuracy: Goal) -> Vector:
        return self.system.solve(self.coordinates.pull_back(residual), gamma, accuracy)

    def _solve(self, b: Floats, gamma: float, bounds: Supersolution, allowance: float) -> Vector:
        """Refine A(γ)⁻¹b until ρᵀA⁻¹ρ is below `allowance`, or rounding stops it."""
        x, residual = Vector.of(self.problem, np.zeros(self.size)), exact(b)
        error = bounds.energy_error(b)
        goal = max(allowance, _ROUNDING_FLOOR * error) * _PROGRESS
        accuracy = Accuracy(goal * bounds.conductance, "energy")
        for _ in range(REFINEMENTS):
            if error <= allowance:
                break
            x = x.plus(self._step(residual.value, gamma, accuracy))
            residual = exact(b).plus(products.gradient(self.problem, gamma, x), -1.0)
            previous, error = error, bounds.energy_error(residual.magnitude)
            if not error < _PROGRESS**2 * previous:
                break
        return x

    def _new_supersolution(self, gamma: float, source: Floats) -> Supersolution:
        """A v with Av near a positive `source`."""
        problem = self.problem
        v, residual = Vector.of(problem, np.zeros(self.size)), source
        for _ in range(REFINEMENTS):
            v = v.plus(self._step(residual, gamma, Accuracy(SOURCE_SLACK * source, "max")))
            found = supersolution(problem, gamma, v)
            entries = self.coordinates.to_nodes(self.joined(v))
            if found is not None and np.all(found.conductance * entries > _LEAST_PRODUCT * source):
                return found
            product = products.gradient(problem, gamma, v)
            source = np.maximum(source, NOISE_CLEARANCE * product.radius)
            residual = source - product.value
        raise self._unproved(gamma, "any bound on its error")

    def _tolerance(self, gamma: float, enough: float = 0.0) -> float:
        set_ups = self.system.set_ups
        limits = self._named if set_ups is None else set_ups.solver(gamma)
        own = LinearSolver.tolerance if limits is None else limits.tolerance
        return max(own, enough) if self._named is None else own

    def _refined(self, labels: Floats, gamma: float, z: Floats, enough: float) -> Floats:
        """Iterative refinement of f(γ), until its error is proved to be within the tolerance."""
        problem, tolerance, error = self.problem, self._tolerance(gamma, enough), math.inf
        goal = self.goal(gamma, enough)
        # The entries of z are differences of values in [−1, 1], and are still to be added up.
        last_rounding = SHORT_FORMULA * (1 + self.coordinates.depth)
        progress.info("Solving at γ = %.4g", gamma)
        for _ in range(REFINEMENTS):
            gradient = products.gradient(problem, gamma, Vector.of(problem, z), labels)
            residual, previous = Enclosure(-gradient.value, gradient.radius), error
            error = self._largest_error(gamma, residual) + last_rounding
            if not error <= goal:
                step = self._step(residual.value, gamma, self._limit(gamma, goal))
                # The sum is judged before it is rounded, as that moves its residual far more than
                # its error.
                residual = residual.plus(products.gradient(problem, gamma, step), -1.0)
                z = z + self.joined(step)
                error = self._largest_error(gamma, residual) + last_rounding
            has_stalled = not error < _PROGRESS * previous
            if has_stalled and not error <= tolerance and self._forest(gamma):
                self.inverse(gamma)  # whose supersolution takes over
                error = math.inf
                continue
            if has_stalled and tolerance < error < math.inf:
                # What is left is rounding, and a v that is made for its shape bounds it best.
                tolerated = self.inverse(gamma).supersolution.tolerated
                source = residual.magnitude / error + _LEAST_SOURCE * tolerated
                error = self._new_supersolution(gamma, source).largest_error(residual.magnitude)
                error += last_rounding
            if error <= tolerance:
                self.record(labels, float(np.linalg.norm(residual.value / gamma)), error)
                return z
            if has_stalled:
                break
        raise self._unproved(gamma, f"an error below {tolerance:g} (it reached {error:.1g})")

    def _unproved(self, gamma: float, what: str) -> ConvergenceError:
        set_ups = self.system.set_ups
        name = "superlu" if set_ups is None else set_ups.solver(gamma).name
        return ConvergenceError(
            f"The solver {name} could not prove {what} at γ = {gamma:.3g}. Try another solver; "
            "if the weights span over 300 decades, remove the lightest edges."
        )
