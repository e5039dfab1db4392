"""The record of how an answer was computed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from graphrecover.errors import warn
from graphrecover.interfaces import SdpBackend
from graphrecover.linalg.ledger import Ledger
from graphrecover.model.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Report:
    """What was done. With several signals, counts are totals and errors are the largest.

    Attributes:
        rule: How τ was chosen: ``"given"``, a rule's name, or an estimate's route.
        solver: The linear solver, or None if nothing had to be solved.
        solver_reason: Why that one.
        sdp: The SDP backend, or None if there was no program.
        sdp_reason: Why that one.
        set_ups: How many factorizations or preconditioners were built.
        iterations: How many times one was applied.
        residual: The true relative residual of the values.
        solve_error: A proved bound on their distance from the exact f(γ) at any node, as a share
            of the labels' range. Where `fill` or `interpolate` factors, it is an estimate.
        seconds: The time of the whole call.
        set_up_seconds: The part of it spent on set-ups.
        unreached_components: How many components have no label.
        unreached_nodes: How many nodes those hold.
        notes: Anything unusual, in words.

    Example:
        >>> import graphrecover as gr
        >>> path = gr.Graph.from_grid(5)
        >>> report = gr.recover(path, {0: 0, 4: 4}, tau=0.5, solver="superlu").report
        >>> report.rule, report.solver, report.solve_error <= 1e-6
        ('given', 'superlu', True)
    """

    rule: str
    solver: str | None
    solver_reason: str | None
    sdp: str | None
    sdp_reason: str | None
    set_ups: int
    iterations: int
    residual: float
    solve_error: float
    seconds: float
    set_up_seconds: float
    unreached_components: int
    unreached_nodes: int
    notes: tuple[str, ...]


def report_of(ledger: Ledger, rule: str, problems: Sequence[Problem]) -> Report:
    barest = _barest(problems)
    return report_with(ledger, rule, barest.unreached_components, barest.graph_size - barest.size)


def report_with(ledger: Ledger, rule: str, components: int, nodes: int) -> Report:
    """For an answer that leaves so many `components` and `nodes` unreached."""
    return Report(
        rule=rule,
        solver=", ".join(ledger.solvers) or None,
        solver_reason="; ".join(ledger.solvers.values()) or None,
        sdp=ledger.sdp,
        sdp_reason=ledger.sdp_reason,
        set_ups=ledger.set_ups,
        iterations=ledger.iterations,
        residual=ledger.residual,
        solve_error=ledger.solve_error,
        seconds=time.perf_counter() - ledger.started,
        set_up_seconds=ledger.set_up_seconds,
        unreached_components=components,
        unreached_nodes=nodes,
        notes=tuple(dict.fromkeys(ledger.notes)),
    )


def record_sdp(ledger: Ledger, backend: SdpBackend | None, choice: object) -> None:
    automatic = isinstance(choice, str) and choice == "auto"
    ledger.sdp = "spectral" if backend is None else backend.name
    ledger.sdp_reason = "it is the fastest at every size" if automatic else "it was asked for"


def warn_of_unreached(problems: Sequence[Problem], consequence: str) -> None:
    barest = _barest(problems)
    count, nodes = barest.unreached_components, barest.graph_size - barest.size
    if count:
        warn(
            f"{count:,} {'component has' if count == 1 else 'components have'} no label "
            f"({nodes:,} of the {barest.graph_size:,} nodes"
            f"{', for the worst signal' if len(problems) > 1 else ''}), so {consequence}. "
            "Label a node in each to cover them."
        )


def warn_of_no_proof() -> None:
    warn(
        "The bound is an estimate, not a proof: the quantity is a large operator, or a large "
        "matrix with mixed signs in its rows. Use fewer rows to have it certified."
    )


def _barest(problems: Sequence[Problem]) -> Problem:
    return min(problems, key=lambda problem: problem.size)
