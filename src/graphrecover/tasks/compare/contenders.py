"""The solvers that the user asks to compare, under the names of their rows."""

import pkgutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from graphrecover.errors import InputError, Option
from graphrecover.interfaces import LinearSolver, SdpBackend
from graphrecover.linalg.registry import SOLVERS
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS

REGISTRIES = {registry.argument: registry for registry in (SOLVERS, SDP_BACKENDS)}


@dataclass(frozen=True)
class Contender:
    """A backend, as a name or an instance, and the call's argument that takes it."""

    name: str
    argument: str
    backend: str | LinearSolver | SdpBackend


def parse_contenders(solvers: Any) -> list[Contender]:
    """From one solver, several, or a mapping from rows' names; None is every linear solver."""
    if solvers is None:
        solvers = ["auto", *SOLVERS.names()]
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
        name = stem = title or (solver if isinstance(solver, str) else _name_of(backend))
        count = 1
        while name in contenders:
            count += 1
            name = f"{stem} ({count})"
        contenders[name] = Contender(name, argument, backend)
    return list(contenders.values())


def _backend(solver: Any) -> tuple[str, str | LinearSolver | SdpBackend]:
    """The argument that takes `solver`, and what to pass there."""
    if isinstance(solver, str):
        for argument, registry in REGISTRIES.items():
            if solver in ("auto", *registry.names()):
                return argument, solver
        if ":" not in solver:
            known = ", ".join(["auto", *SOLVERS.names(), *SDP_BACKENDS.names()])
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


def _name_of(backend: str | LinearSolver | SdpBackend) -> str:
    return backend if isinstance(backend, str) else backend.name
