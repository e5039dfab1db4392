"""A fitted model: the parameters, the observations, and the posterior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graphrecover.arrays import Floats, Mask
from graphrecover.errors import warn
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.posterior import Posterior, predict
from graphrecover.gmrf.prior import Prior
from graphrecover.gmrf.reml import FEWEST_FOR_GAMMA
from graphrecover.gmrf.search import Parameters, likeliest
from graphrecover.gmrf.smoother import Smoother
from graphrecover.gmrf.solver import Solver
from graphrecover.linalg.ledger import progress
from graphrecover.model.signal import Signal


@dataclass(frozen=True)
class Model:
    """It holds no factor, so it is small and can be pickled.

    Attributes:
        observed: The observations, on the prior's graph.
        n_parameters: How many were chosen from them.
        notes: What the user should be told of it.
    """

    parameters: Parameters
    observed: Observations
    posterior: Posterior
    n_parameters: int
    notes: tuple[str, ...] = ()

    @classmethod
    def fit(cls, prior: Prior, observed: Observations, solver: Solver) -> Self:
        """At the likeliest parameters; or `NoFactorError`, if they need one that is refused."""
        observed = observed.on(prior.laplacian)
        if note := _lack_of_evidence(observed):
            start = np.array([parameter.start for parameter in prior.parameters])
            gamma = observed.problem.unit * prior.usual_gamma(start) ** 2
            return replace(cls.at(Parameters(prior, start, gamma), observed, solver), notes=(note,))
        parameters, smoother = likeliest(prior, observed, solver)
        return cls.of(parameters, observed, smoother, 1 + len(prior.parameters))

    @classmethod
    def at(cls, parameters: Parameters, observed: Observations, solver: Solver) -> Self:
        """At given parameters."""
        return cls.of(parameters, observed, parameters.smoother(observed, solver), 0)

    @classmethod
    def of(
        cls, parameters: Parameters, observed: Observations, smoother: Smoother, n_parameters: int
    ) -> Self:
        progress.info("Solving at γ = %.4g", parameters.gamma)
        notes = () if smoother.is_exact else ("With no factor, variances come from random draws.",)
        return cls(parameters, observed, Posterior.of(smoother, observed), n_parameters, notes)

    @property
    def gamma(self) -> float:
        return self.parameters.gamma

    @property
    def stiffness(self) -> float:
        return self.parameters.prior.describe(self.parameters.values).get("stiffness", 0.0)

    @property
    def noises(self) -> Floats:
        """The variance of each observation."""
        return 1 / (self.gamma * self.observed.weights)

    @property
    def noise(self) -> float:
        """That of a typical one."""
        return float(1 / (self.gamma * np.median(self.observed.weights)))

    def errors_without(self, hidden: Mask, solver: Solver) -> Floats:
        """Some observations less their predictions from the others, at the same parameters."""
        rest, held = self.observed.subset(~hidden), self.observed.subset(hidden)
        smoother = self.parameters.smoother(rest, solver)
        field, coefficients = predict(smoother, rest, self.posterior.shrinkage)
        errors: Floats = held.values - held.read(field) - held.design @ coefficients
        return errors


def _lack_of_evidence(observed: Observations) -> str | None:
    """Why the labels are too few or too even to choose parameters from, if they are."""
    problem, signal = observed.problem, Signal(observed.problem, observed.values)
    if not signal.labels.any() and signal.scatter == 0:
        return "The labels are constant on each component: any parameters will do."
    if observed.freedom >= FEWEST_FOR_GAMMA and len(problem.labeled) > problem.n_components:
        return None
    note = (
        "There are too few labels to choose the model, so each counts as much as its node's "
        "edges. Add labels."
    )
    warn(note)
    return note
