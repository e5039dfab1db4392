"""Handing a question to an SDP backend, and reading its multipliers."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from graphrecover.errors import BackendError, ConvergenceError, GraphRecoverError
from graphrecover.interfaces import Multipliers, Program, SdpBackend
from graphrecover.linalg.setups import progress
from graphrecover.model.arrays import Floats
from graphrecover.model.quantity import Quantity
from graphrecover.model.sampling import Sampling
from graphrecover.sdp.search import Search


def check_fit(backend: SdpBackend, sampling: Sampling, quantity: Quantity) -> None:
    """Let the backend refuse a program of this shape before any work is done."""
    if not quantity.is_explicit:
        raise BackendError(
            f"An operator this large cannot be written out for {backend.name}. Use sdp='spectral'."
        )
    if not quantity.is_zero:
        backend.check_size(_bare(sampling, quantity))


def proposal(backend: SdpBackend, search: Search, target: Floats | None) -> Multipliers:
    """The backend's multipliers, for the region's centre or for the distance from `target`."""
    region, sampling, gamma = search.region, search.system.sampling, search.start
    # The units make a typical degree, the budget b(γ), and λ(γ) at the first guess of γ about one.
    degree = float(sampling.degree.mean())
    budget = region.budget(gamma)
    eigenvalue = float(search.space.model(gamma).ritz(gamma)[0][-1])
    bare = _bare(sampling, region.quantity)
    labels = np.zeros(sampling.size)
    labels[sampling.labeled] = region.signal.labels * math.sqrt(degree / budget)
    program = replace(
        bare,
        laplacian=bare.laplacian / degree,
        precision=bare.precision * (gamma / degree),
        quantity=bare.quantity / math.sqrt(eigenvalue * degree),
        epsilon=math.sqrt(region.outer.energy / budget),
        eta=math.sqrt(gamma * region.outer.misfit / budget),
        labels=labels if labels.any() or target is not None else None,
        estimate=None if target is None else target / math.sqrt(eigenvalue * budget),
    )
    progress.info("Solving the semidefinite program with %s", backend.name)
    try:
        answer = backend.solve(program)
        c, d = float(answer.c), float(answer.d)
    except GraphRecoverError:
        raise
    except Exception as error:
        raise BackendError(f"{backend.name} failed ({error!r}). Use sdp='spectral'.") from error
    if not (math.isfinite(c + d) and c + d > 0 and min(c, d) >= -1e-4 * (c + d)):
        raise rejected(backend, f"are c = {c:g} and d = {d:g}")
    return Multipliers(max(c, 1e-30 * d) * eigenvalue, max(d, 0) * eigenvalue * gamma)


def rejected(backend: SdpBackend, fault: str) -> ConvergenceError:
    return ConvergenceError(
        f"The multipliers from {backend.name} {fault}: it stopped early or is wrong. "
        "Tighten its settings, or use sdp='spectral'."
    )


def _bare(sampling: Sampling, quantity: Quantity) -> Program:
    precision = np.zeros(sampling.size)
    precision[sampling.labeled] = sampling.precision
    return Program(
        laplacian=sampling.laplacian,
        precision=precision,
        quantity=sp.csr_array(quantity.matrix),
        epsilon=1.0,
        eta=1.0,
    )
