"""`compare`: which solver is the fastest on this problem."""

import inspect
import pkgutil
from collections.abc import Iterable, Mapping
from importlib import import_module
from numbers import Real
from typing import Any

import pandas as pd

from graphrecover.arrays import whole_number
from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import as_graph
from graphrecover.tasks.compare.race import Contender, race, standings
from graphrecover.tasks.compare.worker import REGISTRIES

CALLS = ("recover", "fill", "classify", "bounds")


def compare(
    graph: Any,
    labels: Any,
    *,
    solvers: Any = None,
    call: str = "recover",
    repeats: int = 3,
    time_limit: float = 60.0,
    **options: Any,
) -> pd.DataFrame:
    """Time solvers on one problem, and say how far apart their answers are.

    The solvers take turns, each in a process of its own. Starting it and loading the problem are
    not timed, and nor is a first, warm-up call if that takes under five seconds.

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: The labels, as `call` takes them.
        solvers: A list of names, instances or ``"module:Class"``, or a mapping from a row's name to
            each. By default, ``"auto"`` and every linear solver. For `recover` with budgets, they
            may also be SDP backends.
        call: ``"recover"``, ``"fill"``, ``"classify"`` or ``"bounds"``.
        repeats: How many times to time each solver.
        time_limit: The seconds after which a run is stopped. It is also stopped at half of the
            free memory.
        options: Further arguments of `call`.

    Returns:
        A frame with a row for each solver, by its name, and the fastest first.

        - ``seconds`` and ``cpu_seconds`` are the medians of the wall time and the CPU time.
          ``seconds_spread`` and ``cpu_spread`` are the longest less the shortest.
        - ``tied_with`` names the solvers that these runs cannot tell from this one.
        - ``difference`` is the median of its answer's distances from the other answers. A distance
          is the largest gap at a node, as a share of the values' range; or the share of the nodes
          that have another class.
        - ``peak_bytes`` is the most memory that its process held.
        - ``report`` is the `Report` of its median run, and ``used`` (its `solver`), ``set_ups``,
          ``iterations``, ``solve_error`` and ``notes`` are from that. ``tau`` and ``error_bound``
          are those of `recover`.
        - ``kind`` is ``"solver"`` or ``"sdp"``.
        - ``failure`` is empty text, or says why the solver has no times; ``exception`` is that
          error.

    Raises:
        InputError: An argument cannot be used. A solver's own failure is a row instead.

    Example:
        >>> import graphrecover as gr
        >>> grid = gr.Graph.from_grid((20, 20))
        >>> table = gr.compare(grid, {0: 0, 399: 1}, solvers=["superlu", "jacobi"], tau=0.5)
        >>> sorted(table.index), bool(table["difference"].max() < 1e-4)
        (['jacobi', 'superlu'], True)
    """
    repeats = whole_number(repeats, "repeats", 1)
    if isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(
            Option("time_limit") + f" must be a positive number of seconds, not {time_limit!r}."
        )
    contenders = parse_contenders(solvers)
    _check_arguments(call, options, contenders)
    graph = as_graph(graph)
    graph.laplacian, graph.n_components  # noqa: B018  (cached now, so timed for no solver)
    race(call, {"graph": graph, "labels": labels, **options}, contenders, repeats, time_limit)
    return standings(contenders, of_classes=call == "classify")


def _check_arguments(call: str, options: dict[str, Any], contenders: list[Contender]) -> None:
    if not (isinstance(call, str) and call in CALLS):
        raise InputError(Option("call") + f" must be one of {CALLS}, not {call!r}.")
    known = [*inspect.signature(getattr(import_module("graphrecover"), call)).parameters][2:]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{call} takes no {unknown[0]!r}; it takes {', '.join(known)}.")
    for contender in contenders:
        if contender.kind in options:
            raise InputError(f"Give those to compare as `solvers`, not as `{contender.kind}`.")
        if contender.kind not in known:
            raise InputError(f"{contender.name} is an SDP backend, and {call} solves no SDP.")


def parse_contenders(solvers: Any) -> list[Contender]:
    """From one solver, several, or a mapping from rows' names; None is every linear solver."""
    if solvers is None:
        solvers = ["auto", *REGISTRIES["solver"].names()]
    if isinstance(solvers, Mapping):
        given = [(str(name), solver) for name, solver in solvers.items()]
    else:
        is_several = isinstance(solvers, Iterable) and not isinstance(solvers, str)
        given = [("", solver) for solver in (solvers if is_several else [solvers])]
    if not given:
        raise InputError("There is no solver to compare. Name some, or leave `solvers` out.")
    contenders: dict[str, Contender] = {}
    for title, solver in given:
        argument, backend = _backend(solver)
        name = stem = title or (solver if isinstance(solver, str) else backend.name)
        count = 1
        while name in contenders:
            count += 1
            name = f"{stem} ({count})"
        contenders[name] = Contender(name, argument, backend)
    return list(contenders.values())


def _backend(solver: Any) -> tuple[str, Any]:
    """The argument that takes `solver`, and what to pass there."""
    if isinstance(solver, str):
        for argument, registry in REGISTRIES.items():
            if solver in ("auto", *registry.names()):
                return argument, solver
        if ":" not in solver:
            known = ", ".join(["auto", *(n for one in REGISTRIES.values() for n in one.names())])
            raise InputError(
                f"There is no solver called {solver!r}; choose from {known}, or give module:Class."
            )
    try:
        found = pkgutil.resolve_name(solver) if isinstance(solver, str) else solver
        backend = found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(
            f"The solver {solver!r} does not load: {error}. Name a class that Python can import "
            "and that needs no arguments, or an instance."
        ) from error
    for argument, registry in REGISTRIES.items():
        if isinstance(backend, registry.kind):
            return argument, backend
    raise InputError(
        "Each " + Option("solver") + " must be a name, module:Class, or an instance of "
        f"graphrecover.interfaces.LinearSolver or SdpBackend, not {solver!r}."
    )
