"""Unproved solves with A(γ) = L + γP, for weights that span many decades.

CG weighs each error by its energy, so it cannot see a node that hangs by a weak edge. Elimination
can, at every scale. So only the *bulk*, the members of large groups, is left to CG and a backend.
The *rest* of the anchored coordinates is eliminated exactly, and CG runs on the Schur complement.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, sums
from graphrecover.caching import cached_property
from graphrecover.errors import ConvergenceError
from graphrecover.graph.coordinates import Anchored, weighted_gram
from graphrecover.graph.penalty import Laplacian
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.accuracy import Accuracy, Goal
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.pcg import Iteration, Operator, checked
from graphrecover.linalg.setups import SetUps
from graphrecover.linalg.shift import Shift
from graphrecover.model.problem import Problem
from graphrecover.verify.products import Vector

BULK = 1000  # members, from which a group's factor might be dear
# The rest's factor is needed anyway. If that has most nodes of a flat graph, the factor of all
# costs only a few times as much, and spares CG hundreds of solves with it.
LEAST_BULK_SHARE = 0.5
_FLAT_WIDTH = 2  # of fronts, over √N; a square grid has 0.7, and in space it grows without end
_PANEL = 4  # columns that SuperLU takes at once; its default suits denser factors than these
_HUB = 2000  # entries in a row, from which the minimum-degree order takes quadratic time
_PASSES = 40  # each resolves at least one more scale of bulk, and there are 400 decades at most
_SETTLED = 1e-4  # the share of its allowance below which a residual is left out of further passes
_VISIBLE = 1e-12  # the share of the largest residual below which a group waits for a later pass
_CONVERGED = 1e-28  # the share of its first gain at which a pass has met rounding
_LAST_STEP_GAIN = 2  # `reduce` judges by the error before its last step, which about halves it
_FIRM_FIDELITY = 4  # times its degree, at which a label is four fifths of its diagonal
_NO_LABEL = float(np.finfo(np.float64).tiny)


class _Elimination(NamedTuple):
    """One matrix M, with the rest factored."""

    multiply: Operator
    rest: Indices
    rows: sp.csr_array  # those of the rest
    columns: sp.csc_array  # the same, transposed
    root_diagonal: Floats  # of A(γ)
    inverse: Callable[[Floats], Floats]

    def completed(self, z: Floats, rhs: Floats | float = 0.0) -> Floats:
        """z, which is zero at the rest, changed there in place to satisfy those rows."""
        z[self.rest] = self.inverse(rhs - self.rows @ z)
        return z

    def schur_product(self, z: Floats) -> Floats:
        """Mz for a `completed` z. At the rest it is zero but for rounding, which would swamp CG."""
        image = self.multiply(z)
        image[self.rest] = 0
        return image


class GradedSystem:
    """Works on anchored coordinates z, and on right-hand sides that were pulled back to them."""

    def __init__(
        self,
        problem: Problem,
        coordinates: Anchored,
        solver: LinearSolver | None,
        solves: float,
        ledger: Ledger,
    ) -> None:
        self.problem, self._coordinates, self._ledger = problem, coordinates, ledger
        is_bulk = np.bincount(coordinates.group + 1)[coordinates.group + 1] >= BULK
        is_bulk &= coordinates.group >= 0
        # With at most one bulk coordinate above any node, their block is diagonally dominant.
        is_bulk &= coordinates.pull_back(is_bulk.astype(float)) == 1
        if solver is None and 0 < is_bulk.mean() < LEAST_BULK_SHARE:
            is_bulk &= problem.fronts.width > _FLAT_WIDTH * len(problem.fronts.order) ** 0.5
        self._bulk, self._rest = np.flatnonzero(is_bulk), np.flatnonzero(~is_bulk)
        groups = coordinates.group[self._bulk]
        self._group = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]
        self._groups = int(self._group.max(initial=-1)) + 1
        self._stiffness = coordinates.stiffness
        self._mass = weighted_gram(coordinates.label_rows, problem.precision)
        self._rest_rows = self._stiffness[self._rest], self._mass[self._rest]
        self._latest: tuple[float, _Elimination] | None = None
        self.set_ups: SetUps | None = None
        if len(self._bulk):
            self.set_ups = SetUps(self._bulk_problem(), solver, solves, ledger)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_latest": None}  # a factor cannot be pickled

    def flux(self, z: Floats) -> Floats:
        """TᵀLTz."""
        edges = self._coordinates.crossing
        flux = self._coordinates.flows.net(z)
        flux += edges.incidence @ (edges.weights * (edges.differences @ z))
        return flux

    def source(self, gamma: float) -> Floats:
        """A positive b for which A⁻¹b is of one size everywhere.

        Each node gets its share of what holds the most loosely held group around it.
        """
        carried = self._coordinates.pull_back(np.ones(self.problem.size))
        return self._coordinates.least_above(self._diagonal(gamma) / carried)

    def guess(self, labels: Floats, gamma: float) -> Floats:
        """A start for f(γ) that is right at the labelled nodes as γ → ∞."""
        problem, coordinates, bulk = self.problem, self._coordinates, self._bulk
        x, z = np.zeros((2, problem.size))
        x[problem.labeled] = labels
        share = gamma * self._diagonals[1][bulk] / self._diagonal(gamma)[bulk]
        z[bulk] = share * coordinates.from_nodes(x)[bulk]
        rhs = coordinates.plus_at_labels(np.zeros(problem.size), gamma * problem.precision * labels)
        return self.with_rest_solved(z, rhs, gamma)

    def with_rest_solved(self, z: Floats, rhs: Floats, gamma: float) -> Floats:
        """The bulk of z, with the rest of A(γ)z = rhs solved afresh."""
        z = z.copy()
        z[self._rest] = 0
        return self._elimination(gamma).completed(z, rhs[self._rest])

    def starts(self, labels: list[Floats], gamma: float, goal: Callable[[], Goal]) -> list[Floats]:
        return [self.guess(y, gamma) for y in labels]

    def solve(self, rhs: Floats, gamma: float, goal: Goal) -> Vector:
        """About A(γ)⁻¹·rhs."""
        attempt = partial(self._solve, self._elimination(gamma), rhs, gamma, goal)
        z, _ = attempt() if self.set_ups is None else self.set_ups.with_fallback(attempt)
        return Vector.of(self.problem, z)

    def solve_many(self, sides: list[Floats], gamma: float, goal: Goal) -> list[Vector]:
        return [self.solve(rhs, gamma, goal) for rhs in sides]

    correction = solve

    def short_cut(self, rhs: Floats, gamma: float, shift: Shift, goal: Goal) -> None:
        """There is none."""

    def solve_shifted(
        self, rhs: Floats, gamma: float, shift: Shift, accuracy: Accuracy
    ) -> Vector | Floats:
        """About B⁻¹·rhs for B = A − QᵀQ/ceiling; or a z that shows B not to be definite."""
        taken = shift.quantity.matrix @ self._coordinates.matrix / shift.ceiling**0.5
        z, negative = self._solve(self._eliminate(gamma, taken), rhs, gamma, accuracy)
        return Vector.of(self.problem, z) if negative is None else negative

    def _solve(
        self, matrix: _Elimination, rhs: Floats, gamma: float, goal: Goal
    ) -> tuple[Floats, Floats | None]:
        """The solution, and a direction of negative curvature if one has ended the iteration."""
        z = matrix.completed(np.zeros(len(rhs)), rhs[self._rest])
        if self.set_ups is None:
            return z, None
        residual = rhs - matrix.columns @ z[self._rest]
        residual[self._rest] = 0
        for _ in range(_PASSES):
            sizes = np.abs(residual) / matrix.root_diagonal
            unit = float(sizes.max())  # by which it is scaled, so that no energy underflows
            if not unit > 0:
                break
            # Groups that CG cannot see are kept still, or a backend's rounding would swamp them.
            is_visible = sums(self._group, sizes[self._bulk], self._groups) > _VISIBLE * unit
            precondition = self._preconditioner(self.set_ups, matrix, gamma, is_visible)
            limits = self.set_ups.solver(gamma)
            iteration = Iteration(matrix.schur_product, precondition, residual / unit, limits)
            self._run(iteration, goal, unit)
            if iteration.negative is not None:
                return z, iteration.negative
            z += unit * iteration.x
            residual = unit * iteration.residual
            if not isinstance(goal, Accuracy) or goal.excess(self._at_nodes(residual)) <= 1:
                break
            # What is left belongs to a weaker group, which the stronger ones would hide again.
            allowed = goal.allowed if goal.norm == "max" else np.sqrt(goal.allowed / len(rhs))
            residual[np.abs(residual) < _SETTLED * allowed] = 0
        return z, None

    def _run(self, iteration: Iteration, goal: Goal, unit: float) -> None:
        """Iterate until the goal is met, or the strongest group that is left has converged."""
        if isinstance(goal, float | int):
            iteration.reduce(_LAST_STEP_GAIN * goal)
            return

        def excess(residual: Floats) -> float:
            has_converged = iteration.gains[-1] <= _CONVERGED * iteration.gains[0]
            return 0.0 if has_converged else goal.excess(self._at_nodes(unit * residual))

        iteration.until(excess)

    def _preconditioner(
        self, set_ups: SetUps, matrix: _Elimination, gamma: float, is_visible: Mask
    ) -> Operator:
        bulk, group = self._bulk, self._group
        # Once labels hold their nodes firmly, another fidelity only rescales those rows. That
        # serves for a greater γ, and for an anchor, on which the backend has the fidelity of all
        # its members.
        shown = min(gamma, self._firm_gamma)
        apply = checked(set_ups.near(shown).apply, self._ledger)
        scale = is_visible[group] * np.sqrt(self._diagonal(shown)[bulk])
        scale /= np.sqrt((self._diagonals[0] + self._felt_fidelity(gamma))[bulk])
        # The backend holds each anchor still. Its own Jacobi step moves all the members instead.
        give = is_visible / (self._anchor_weights + gamma * self._anchor_precision)

        def precondition(residual: Floats) -> Floats:
            own, z = residual[bulk], np.zeros(len(residual))
            shifts = give * sums(group, own, self._groups)
            own *= scale
            step = apply(own)
            step *= scale
            step += shifts if self._groups == 1 else shifts[group]
            z[bulk] = step
            return matrix.completed(z)

        return precondition

    def _at_nodes(self, residual: Floats) -> Floats:
        """T⁻ᵀ·residual, for one that is zero at the rest."""
        return residual - sums(
            self._coordinates.parent[self._bulk], residual[self._bulk], len(residual)
        )

    def _elimination(self, gamma: float) -> _Elimination:
        if self._latest is None or self._latest[0] != gamma:
            self._latest = gamma, self._eliminate(gamma)
        return self._latest[1]

    def _eliminate(self, gamma: float, taken: sp.csr_array | None = None) -> _Elimination:
        """For TᵀA(γ)T, less takenᵀ·taken."""
        stiffness, mass = self._stiffness, (gamma * self._mass).tocoo()
        rows = self._rest_rows[0] + gamma * self._rest_rows[1]
        if taken is not None:
            rows = sp.csr_array(rows - taken[:, self._rest].T @ taken)

        def multiply(z: Floats) -> Floats:
            image: Floats = stiffness @ z
            image += mass @ z
            return image if taken is None else image - (taken @ z) @ taken

        try:
            inverse = _factored(rows[:, self._rest].T)
        except RuntimeError as error:
            raise ConvergenceError(
                f"The weights and γ = {gamma:.3g} span more decades than double precision holds. "
                "Remove the lightest edges."
            ) from error
        if self.set_ups is None:
            self._ledger.solvers.setdefault("superlu", "the weights span many decades")
        root_diagonal = np.sqrt(self._diagonal(gamma))
        return _Elimination(multiply, self._rest, rows, rows.T, root_diagonal, inverse)

    def _felt_fidelity(self, gamma: float) -> Floats:
        """About the fidelity on each coordinate once the members under it have given way.

        A member passes on its own fidelity through its edges, so the two add up in series.
        """
        problem, coordinates, edges = self.problem, self._coordinates, self._diagonals[0]
        fidelity = sums(problem.labeled, gamma * problem.precision, problem.size)
        for nodes in reversed(coordinates.generations):
            passed = fidelity[nodes] * (edges[nodes] / (edges[nodes] + fidelity[nodes]))
            fidelity += sums(coordinates.parent[nodes], passed, problem.size)
        return fidelity

    def _diagonal(self, gamma: float) -> Floats:
        return self._diagonals[0] + gamma * self._diagonals[1]

    @cached_property
    def _diagonals(self) -> tuple[Floats, Floats]:
        return self._stiffness.diagonal(), self._mass.diagonal()

    @cached_property
    def _firm_gamma(self) -> float:
        """The γ from which the labels of the bulk, in all its groups, outweigh their edges."""
        degree, mass = (diagonal[self._bulk] for diagonal in self._diagonals)
        even = degree[mass > 0] / mass[mass > 0]
        return _FIRM_FIDELITY * float(even.max()) if len(even) else np.inf

    @cached_property
    def _anchor_precision(self) -> Floats:
        anchors = np.empty(self._groups, dtype=np.intp)
        anchors[self._group] = self._coordinates.parent[self._bulk]
        return sums(self.problem.labeled, self.problem.precision, self.problem.size)[anchors]

    @cached_property
    def _anchor_weights(self) -> Floats:
        """For each bulk group, about the weight of the edges from its members to other nodes."""
        edges = self._coordinates.crossing
        leaving = edges.weights @ abs(edges.differences)
        return sums(self._group, leaving[self._bulk], self._groups)

    def _bulk_problem(self) -> Problem:
        """The bulk's block, for a backend. Its edges to other nodes stay on its diagonal."""
        weights = self._diagonals[1][self._bulk]
        members = np.empty(self._groups, dtype=np.intp)
        members[self._group] = np.arange(len(self._group))
        weights[members] = np.maximum(weights[members], _NO_LABEL)  # each component needs an entry
        labeled = np.flatnonzero(weights)
        block = self._stiffness[self._bulk][:, self._bulk]
        return Problem(Laplacian(block, self._group), labeled, weights[labeled])


def _factored(block: sp.csc_array) -> Operator:
    """The inverse by a factor in minimum-degree order, with any hubs set aside to come last."""
    from scipy.sparse.linalg import spilu, splu

    # Pivoting by size would mix the scales.
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    symmetric |= {"panel_size": _PANEL, "relax": 1}
    is_hub = np.diff(block.indptr) > _HUB
    if not is_hub.any():
        solve: Operator = splu(block, "MMD_AT_PLUS_A", **symmetric).solve
        return solve
    order = np.argsort(is_hub, kind="stable")
    if len(others := order[: np.count_nonzero(~is_hub)]):
        # SciPy gives an order only with a factor, and one that drops everything is the cheapest.
        pattern = block[others][:, others]
        pattern.data[:] = 0
        pattern.setdiag(1)
        places = spilu(pattern, 1, 1, permc_spec="MMD_AT_PLUS_A", **symmetric).perm_c
        others[places] = others.copy()
    factor, back = splu(block[order][:, order], "NATURAL", **symmetric), np.argsort(order)
    return lambda rhs: factor.solve(rhs[order])[back]
