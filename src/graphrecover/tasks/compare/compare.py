"""`compare`: which solver is the fastest on this problem."""

import inspect
import math
from importlib import import_module
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import as_graph
from graphrecover.tasks.compare.contenders import Contender, parse_contenders
from graphrecover.tasks.compare.race import race
from graphrecover.tasks.compare.standings import Standing, standings

if TYPE_CHECKING:
    import pandas as pd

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
) -> "pd.DataFrame":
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
        - ``used``, ``set_ups``, ``iterations``, ``solve_error`` and ``notes`` are from its
          `Report`, where ``used`` is called `solver`.
        - ``failure`` is empty text, or says why the solver has no times.

    Raises:
        InputError: An argument cannot be used. A solver's own failure is a row instead.

    Example:
        >>> import graphrecover as gr
        >>> grid = gr.Graph.from_grid((20, 20))
        >>> table = gr.compare(grid, {0: 0, 399: 1}, solvers=["superlu", "jacobi"], tau=0.5)
        >>> sorted(table.index), bool(table["difference"].max() < 1e-4)
        (['jacobi', 'superlu'], True)
    """
    import pandas as pd

    rows = compared(graph, labels, solvers, call, repeats, time_limit, options)
    return pd.DataFrame(map(_row, rows), pd.Index([row.name for row in rows], name="solver"))


def compared(
    graph: Any,
    labels: Any,
    solvers: Any,
    call: str,
    repeats: int,
    time_limit: float,
    options: dict[str, Any],
) -> list[Standing]:
    """The rows of `compare`, with their whole reports."""
    check_limits(repeats, time_limit)
    contenders = parse_contenders(solvers)
    _check_arguments(call, options, contenders)
    graph = as_graph(graph)
    graph.laplacian, graph.n_components  # noqa: B018  (cached now, so timed for no solver)
    arguments = {"graph": graph, "labels": labels, **options}
    records = race(call, arguments, contenders, int(repeats), float(time_limit))
    return standings(records, of_classes=call == "classify")


def check_limits(repeats: Any, time_limit: Any) -> None:
    """Refuse a count or a time that allows no run."""
    if isinstance(repeats, bool) or not (isinstance(repeats, Integral) and int(repeats) > 0):
        raise InputError(Option("repeats") + f" must be a whole number from 1, not {repeats!r}.")
    if isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(
            Option("time_limit") + f" must be a positive number of seconds, not {time_limit!r}."
        )


def options_of(call: str) -> list[str]:
    """The names of a call's optional arguments."""
    if not (isinstance(call, str) and call in CALLS):
        raise InputError(Option("call") + f" must be one of {CALLS}, not {call!r}.")
    function = getattr(import_module("graphrecover"), call)
    return list(inspect.signature(function).parameters)[2:]


def _check_arguments(call: str, options: dict[str, Any], contenders: list[Contender]) -> None:
    known = options_of(call)
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{call} takes no {unknown[0]!r}; it takes {', '.join(known)}.")
    for contender in contenders:
        if contender.argument in options:
            raise InputError(f"Give those to compare as `solvers`, not as `{contender.argument}`.")
        if contender.argument not in known:
            raise InputError(f"{contender.name} is an SDP backend, and {call} solves no SDP.")


def _row(standing: Standing) -> dict[str, Any]:
    report, peak = standing.report, standing.peak_bytes
    return {
        "seconds": standing.seconds,
        "seconds_spread": standing.seconds_spread,
        "cpu_seconds": standing.cpu_seconds,
        "cpu_spread": standing.cpu_spread,
        "tied_with": standing.tied_with,
        "difference": standing.difference,
        "peak_bytes": math.nan if peak is None else peak,
        "used": (report.solver or "") if report else "",
        "set_ups": report.set_ups if report else math.nan,
        "iterations": report.iterations if report else math.nan,
        "solve_error": report.solve_error if report else math.nan,
        "notes": report.notes if report else (),
        "failure": str(standing.failure or ""),
    }
