"""What a backend must provide. Backends propose; the core checks every answer itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from graphrecover.arrays import Indices
from graphrecover.errors import InputError

__all__ = [
    "Engine",
    "Factor",
    "LinearSolver",
    "Multipliers",
    "Preconditioner",
    "Program",
    "SdpBackend",
]


@dataclass(frozen=True)
class Preconditioner:
    """A linear solver's set-up for one matrix A.

    Attributes:
        apply: Maps a vector r to a new vector near A⁻¹r. It must be linear, symmetric and
            positive definite, and leave r unchanged.
        exact: Whether `apply` is A⁻¹ up to rounding, as with a factorization. It must then also
            take a matrix of several right-hand sides.
        reach: The factor by which γ may move before a new set-up costs less than further steps.
            By default 50 if it is exact, and otherwise 20.

    Example:
        >>> import numpy as np
        >>> from graphrecover.interfaces import Preconditioner
        >>> diagonal = np.array([2.0, 4.0])
        >>> Preconditioner(lambda residual: residual / diagonal).apply(np.ones(2)).tolist()
        [0.5, 0.25]
    """

    apply: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    exact: bool = False
    reach: float | None = None


class Engine(ABC):
    """A solver's own iteration for Ax = b, where A is one graph's Laplacian plus a diagonal.

    The core says when to stop, and proves the answer. It makes one solve at a time, and uses
    `copy.copy` for an engine that is to go its own way.

    Attributes:
        method: What reports say that it ran.
        is_steady: Whether this solve's gains fall geometrically from the start.
        has_cheap_steps: Whether a step costs little beside a solve's start and end.
        takes_shifts: Whether `start` may be given a shift.
        set_up_seconds: The time that this solve has spent on set-ups.

    Example:
        >>> import numpy as np
        >>> import scipy.sparse as sp
        >>> from graphrecover.interfaces import Engine
        >>> from graphrecover_backends import SuperLU
        >>> edge, ends = sp.csr_array([[1.0, -1], [-1, 1]]), np.arange(2)
        >>> isinstance(SuperLU().engine(edge, ends, 0 * ends), Engine)  # it only preconditions
        False
    """

    method = "its own iteration"
    is_steady = has_cheap_steps = takes_shifts = False
    set_up_seconds = 0.0

    @abstractmethod
    def start(
        self,
        fidelity: NDArray[np.float64],
        rhs: NDArray[np.float64],
        shift: NDArray[np.float64] | None,
    ) -> None:
        """Begin at x = 0.

        Args:
            fidelity: What A adds to the diagonal at each labelled node. Some entries may be 0.
            rhs: A matrix of 1, 2 or 4 columns, which must not be changed. Without a shift each
                sums to 0 on each component, and x may be off by a constant there.
            shift: What to take off the diagonal at every node, or None.
        """

    @abstractmethod
    def step(self) -> float:
        """Take a step, and return what it took off the columns' squared errors in the A-norm."""

    @abstractmethod
    def residual(self) -> NDArray[np.float64]:
        """b − Ax, in storage that the next step may overwrite."""

    @abstractmethod
    def solution(self) -> NDArray[np.float64]:
        """x as a new matrix like `rhs`, after at least one step. This ends the solve."""


class Factor(ABC):
    """A factorization of one symmetric, positive definite matrix A.

    Example:
        >>> import numpy as np
        >>> from graphrecover.interfaces import Factor
        >>> class Dense(Factor):
        ...     def __init__(self, matrix):
        ...         self.matrix = matrix
        ...     def solve(self, rhs):
        ...         return np.linalg.solve(self.matrix, rhs)
        ...     def log_determinant(self):
        ...         return np.linalg.slogdet(self.matrix)[1]
        >>> Dense(np.diag([2.0, 4.0])).inverse_forms(np.eye(2)).tolist()
        [0.5, 0.25]
    """

    @abstractmethod
    def solve(self, rhs: NDArray[np.float64]) -> NDArray[np.float64]:
        """A⁻¹·rhs, as a new array.

        Args:
            rhs: A vector, or a matrix with a column for each right-hand side.
        """

    @abstractmethod
    def log_determinant(self) -> float:
        """log det A."""

    def inverse_diagonal(self) -> NDArray[np.float64] | None:
        """The diagonal of A⁻¹; or None, and the default solver then factors A again to find it."""
        return None

    def inverse_forms(self, columns: NDArray[np.float64]) -> NDArray[np.float64]:
        """bᵀA⁻¹b for each column b. Half a solve will do, so a factor may override this.

        Args:
            columns: A matrix.
        """
        forms: NDArray[np.float64] = np.einsum("ij,ij->j", columns, self.solve(columns))
        return forms


class _Backend:
    @property
    def name(self) -> str:
        """What reports call this backend."""
        return type(self).__name__

    def check_available(self) -> None:
        """Raise a `BackendError` that names the remedy, if this backend cannot run here."""


@dataclass(frozen=True, kw_only=True)
class LinearSolver(_Backend, ABC):
    """The settings of a solver for A = L + γP.

    Attributes:
        tolerance: The largest error allowed at any node, as a share of the labels' range.
        max_iterations: The most conjugate-gradient steps in one solve.
        time_limit: The most seconds in one solve, its set-up apart.

    Example:
        >>> import graphrecover as gr
        >>> from graphrecover.interfaces import LinearSolver, Preconditioner
        >>> class Diagonal(LinearSolver):
        ...     def prepare(self, matrix):
        ...         diagonal = matrix.diagonal()
        ...         return Preconditioner(lambda residual: residual / diagonal)
        >>> gr.recover(gr.Graph.from_grid(3), {0: 1, 2: 3}, tau=1, solver=Diagonal()).report.solver
        'Diagonal'
    """

    tolerance: float = 1e-6
    max_iterations: int = 20_000
    time_limit: float = math.inf

    def __post_init__(self) -> None:
        _check_limits(self.tolerance, self.max_iterations, self.time_limit)

    @abstractmethod
    def prepare(self, matrix: sp.csr_array) -> Preconditioner:
        """Set up for solves with one matrix.

        Args:
            matrix: Symmetric, positive definite and diagonally dominant. It is yours to keep.
        """

    def factorizer(self, pattern: sp.csr_array) -> Callable[[sp.csr_array], Factor] | None:
        """A function that factors matrices; or None, the default, if this solver makes no factor.

        With a factor, `fill` and `interpolate` have stiffness and exact variances.

        Args:
            pattern: A matrix with the `indptr` and `indices` of all that will be factored. They
                are symmetric and positive definite, need not be diagonally dominant, and must not
                be changed.
        """
        return None

    def priced_factorizer(
        self, pattern: sp.csr_array, most_work: float
    ) -> Callable[[sp.csr_array], Factor] | None:
        """`factorizer`, for a solver that knows a factor's cost beforehand; by default None.

        It is asked first, and then serves in place of `prepare` too.

        Args:
            pattern: As for `factorizer`.
            most_work: The operations beyond which to raise `graphrecover.errors.NoFactorError`.
        """
        return None

    def engine(
        self, laplacian: sp.csr_array, labeled: Indices, component: Indices
    ) -> Engine | None:
        """The solver's own iteration; or None, the default, for the core's CG with `prepare`.

        Args:
            laplacian: L, which must not be changed.
            labeled: The labelled nodes, ascending.
            component: The component of each of them, from 0. Every component has one.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class Program:
    """A semidefinite program in two multipliers c, d ≥ 0, scaled to order one.

    The signals in question have fᵀLf ≤ ε² and (f − y)ᵀP(f − y) ≤ η². With M = cL + dP and
    s = cε² + d(η² − yᵀPy), there are three programs, each subject to M ⪰ QᵀQ:

    - no `labels` (y = 0), the global parameter: minimize s;
    - `labels` alone, the Chebyshev centre: minimize s + d²·yᵀP M⁻¹ Py;
    - `labels` and an `estimate` z of Qf, its error bound: minimize s + zᵀz + gᵀ(M − QᵀQ)⁻¹g,
      where g = Qᵀz − dPy.

    Attributes:
        laplacian: L.
        precision: The diagonal of P, which is zero where there is no label.
        quantity: Q.
        epsilon: ε.
        eta: η.
        labels: y, with an entry for each node.
        estimate: z, with an entry for each row of Q.

    Example:
        >>> import numpy as np
        >>> import scipy.sparse as sp
        >>> from graphrecover.interfaces import Program
        >>> program = Program(
        ...     laplacian=sp.csr_array([[1.0, -1], [-1, 1]]),
        ...     precision=np.array([1.0, 0]),
        ...     quantity=sp.csr_array([[0, 1.0]]),
        ...     epsilon=1,
        ...     eta=1,
        ... )
        >>> program.labels is None  # the global program, for an edge with one end labelled
        True
    """

    laplacian: sp.csr_array
    precision: NDArray[np.float64]
    quantity: sp.csr_array
    epsilon: float
    eta: float
    labels: NDArray[np.float64] | None = None
    estimate: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Multipliers:
    """A solution of a `Program`.

    Attributes:
        c: The multiplier of L.
        d: The multiplier of P.

    Example:
        >>> from graphrecover.interfaces import Multipliers
        >>> found = Multipliers(c=1, d=3)
        >>> found.d / (found.c + found.d)  # τ
        0.75
    """

    c: float
    d: float


@dataclass(frozen=True, kw_only=True)
class SdpBackend(_Backend, ABC):
    """The settings of a solver for a `Program`.

    Attributes:
        tolerance: The accuracy to ask of the solver.
        max_iterations: The most steps that it may take.
        time_limit: The most seconds that it may take.

    Example:
        >>> import graphrecover as gr
        >>> from graphrecover.interfaces import Multipliers, SdpBackend
        >>> class Guess(SdpBackend):  # what it returns is checked, and never trusted
        ...     def solve(self, program):
        ...         return Multipliers(c=1e-3, d=1e-3)
        >>> gr.optimal_map(gr.Graph.from_grid(5), [0, 4], epsilon=1, eta=1, sdp=Guess())
        Traceback (most recent call last):
            ...
        graphrecover.errors.ConvergenceError: The multipliers from Guess break the ...
    """

    tolerance: float = 1e-8
    max_iterations: int = 200
    time_limit: float = 300.0

    def __post_init__(self) -> None:
        _check_limits(self.tolerance, self.max_iterations, self.time_limit)

    def check_size(self, program: Program) -> None:
        """Raise a `BackendError` if a program of this size and sparsity is out of reach.

        Args:
            program: The program that is about to be solved.
        """

    @abstractmethod
    def solve(self, program: Program) -> Multipliers:
        """The optimal multipliers.

        Args:
            program: The program. It has passed `check_size`.
        """


def _check_limits(tolerance: object, max_iterations: object, time_limit: object) -> None:
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}.")
    if not isinstance(max_iterations, Integral) or int(max_iterations) < 1:
        raise InputError(f"max_iterations must be a whole number from 1, not {max_iterations!r}.")
    if not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
