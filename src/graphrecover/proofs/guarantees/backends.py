"""The table of SDP backends, and the one that needs only linear solves."""

from dataclasses import dataclass

import numpy as np

from graphrecover.graph.penalty import Laplacian
from graphrecover.interfaces import Multipliers, Program, SdpBackend
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.registry import Registry
from graphrecover.linalg.workspace import Workspace
from graphrecover.model.budgets import Budgets
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.model.signal import Signal
from graphrecover.proofs.guarantees.consistency import consistent_signal
from graphrecover.proofs.guarantees.proving import SEARCH_SOLVES, proved, search_in
from graphrecover.proofs.guarantees.region import region_of
from graphrecover.proofs.search.questions import Centre, Distance, Question


@dataclass(frozen=True, kw_only=True)
class Spectral(SdpBackend):
    """Solves a program as a search over γ = d/c (Foucart and Liao, 2024, Proposition 5).

    The core runs the same search to check any backend, so for this one it keeps its own result
    and does not call `solve`.
    """

    name = "spectral"

    def solve(self, program: Program) -> Multipliers:
        from scipy.sparse.csgraph import connected_components

        labeled = np.flatnonzero(program.precision)
        component = connected_components(program.laplacian, directed=False)[1]
        problem = Problem(
            Laplacian(program.laplacian, component), labeled, program.precision[labeled]
        )
        workspace = Workspace(problem, None, SEARCH_SOLVES, Ledger())
        labels = np.zeros(len(labeled)) if program.labels is None else program.labels[labeled]
        signal, quantity = Signal(problem, labels), Quantity(program.quantity)
        found = consistent_signal(workspace, signal, Budgets(program.epsilon, program.eta))
        region = region_of(workspace, signal, found, quantity)
        if region is None:
            return Multipliers(0.0, 0.0)
        question: Question = Centre(region.outer)
        if program.estimate is not None:
            origin = quantity(region.lift(np.zeros(problem.size)))
            question = Distance(
                region.outer, region.quantity, (program.estimate - origin) / signal.scale
            )
        answer = proved(search_in(region), question)
        c = max(answer.worst.multiplier, answer.eigenvalue)
        return Multipliers(c, c * answer.worst.gamma)


SDP_BACKENDS: Registry[SdpBackend] = Registry(
    "sdp",
    SdpBackend,
    "graphrecover.sdp",
    {
        "spectral": "graphrecover.proofs.guarantees.backends:Spectral",
        "clarabel": "graphrecover_backends:Clarabel",
        "scs": "graphrecover_backends:Scs",
        "mosek": "graphrecover_backends:Mosek",
    },
)


def named_backend(sdp: object) -> SdpBackend | None:
    """The conic backend that the user asks for; None stands for the spectral search."""
    backend = None if isinstance(sdp, str) and sdp == "auto" else SDP_BACKENDS.get(sdp)
    return None if type(backend) is Spectral else backend
