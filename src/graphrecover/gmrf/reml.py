"""Restricted maximum likelihood (Patterson and Thompson, 1971).

Let V be the covariance of the observations y, G the Gram matrix of the covariates under V⁻¹, q the
square of y that they leave, and ν the degrees of freedom. With s² profiled out, twice the negative
log-likelihood, or the *deviance*, is up to a constant

    ν·log q + log det G + log det V,        log det V = log det A − log det K − Σ log(γw)

For any parameter θ, let Z = −∂V/∂θ·V⁻¹. For log γ that is I − HS, and for a parameter of the prior
it is H·K⁺·∂K/∂θ·S. Then each Gram matrix CᵀV⁻¹C has the derivative (V⁻¹C)ᵀZC, and log det V has
the derivative −tr Z. So the gradient takes only solves, if the trace is found by probing.
`Noise` says what changes where s² is not free.
"""

import math
from dataclasses import dataclass

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.gmrf.observations import Observations
from graphrecover.gmrf.optimizer import Quadratic
from graphrecover.gmrf.posterior import Regression, Smoothed
from graphrecover.gmrf.prior import Precision
from graphrecover.gmrf.smoother import Smoother
from graphrecover.model.problem import Problem

# Few labels leave the likelihood level all the way to no noise at all, where error bars collapse.
# So log γ has a vague prior with this deviation, about where noise and roughness are alike.
HYPERPRIOR_DEVIATION = 3.5
FEWEST_FOR_GAMMA = 4  # degrees of freedom, from which the likelihood says anything
PROBED_ENTRIES = 2000  # labels times probes, from which the probes' own error is under 0.1%
_JITTER = 1e-3  # so that centring leaves something of a probe


def signs(size: int, count: int, order: Indices | None = None) -> Floats:
    """Columns of random signs (Hutchinson, 1989), dealt out to the labelled nodes in this `order`.

    The labels are one random draw too, so a few add little error. One for each node adds none.
    """
    if count >= size:
        return np.eye(size)
    columns, rng = np.empty((size, count)), np.random.default_rng(0)
    for column in columns.T:
        drawn = rng.permuted(np.resize([1.0, -1.0], size)) + _JITTER * rng.standard_normal(size)
        column[slice(None) if order is None else order] = drawn
    return columns


def probes(problem: Problem, signs: Floats, weights: Floats) -> Floats:
    """Columns z from the `signs`, for which Σ zᵀ·diag(weights)·Z·z is about tr Z."""
    (size, count), component = signs.shape, problem.label_component
    columns, mass = signs / np.sqrt(weights)[:, None], np.bincount(component, weights)
    for column in columns.T:
        column -= (np.bincount(component, weights * column) / mass)[component]
    if count < size:
        columns *= np.sqrt((size - problem.n_components) / count / (weights @ columns**2))
    return columns


@dataclass(frozen=True)
class Regressors:
    """The columns whose likelihood is sought: covariates, and then the values.

    Attributes:
        precision: The covariates' prior precisions.
        freedom: ν.
    """

    columns: Floats
    precision: Floats
    freedom: int


def expansion(
    point: Floats,
    smoother: Smoother,
    precision: Precision,
    observed: Observations,
    regressors: Regressors,
    signs: Floats,
    nugget: float,
) -> Quadratic:
    """The deviance near a point, which is log γ, the prior's parameters and the noise's.

    The curvature is the average information (Gilmour, Thompson and Cullis, 1995).
    """
    problem, noise, columns = observed.problem, observed.noise, regressors.columns
    count, weights = columns.shape[1], smoother.gamma * observed.weights[:, None]
    # A label weighs in V⁻¹ no more than its edges do, however precise it is. Probes that went by
    # the precisions alone would err by the root of their range.
    typical = smoother.problem.unit * math.exp(np.log(problem.precision).mean())
    held = 1 / (1 / problem.precision + smoother.gamma / typical)
    probing = probes(problem, signs, held)
    fields = smoother.smooth(np.hstack([observed.node_means(columns), probing]), rough=True)
    own = Smoothed.from_fields(smoother, observed, columns, fields[:, :count])
    fit = Regression.of(own.gram, regressors.precision)

    # For each parameter: Z times the columns, and its trace. Repeats add 1 each to that for log γ.
    weighted_probes, repeats = held[:, None] * probing, len(columns) - len(probing)
    left = probing - fields[problem.labeled, count:]
    trace = float(np.vdot(weighted_probes, left)) + repeats
    variate, trace = noise.by_gamma(own.residuals, columns, trace, observed.freedom)
    variates, traces, of_prior = [variate], [trace], []
    for relative_change in precision.relative_changes:
        changed = relative_change(fields)
        variates.append(observed.read(changed[:, :count]))
        of_prior.append(precision.penalty.product(fields[:, :count]).T @ changed[:, :count])
        traces.append(float(np.vdot(weighted_probes, changed[problem.labeled, count:])))
    for shares in noise.shares(observed.weights, nugget):
        at_nodes = observed.node_means(shares)
        variates.append(-shares[:, None] * own.residuals)
        traces.append(at_nodes.sum() - shares.sum() - np.vdot(weighted_probes.T * at_nodes, left.T))

    changes = (weights * own.residuals).T @ np.array(variates)  # of the Gram matrix
    # For the prior, the same is an energy of the fields, which a large γ leaves accurate.
    changes[1 : 1 + len(of_prior)] = np.reshape(of_prior, (-1, count, count))
    freedom, square = regressors.freedom, fit.unexplained
    variance = noise.variance(square, freedom, smoother.gamma)  # s²
    change = changes @ fit.remainder @ fit.remainder
    gradient = change / variance - np.array(traces)
    gradient += np.einsum("kij,ij->k", changes[:, :-1, :-1], fit.root @ fit.root.T)

    working = (np.array(variates) @ fit.remainder).T
    gram = Smoothed.of(smoother, observed, working, rough=True).gram
    explained = working.T @ (weights * own.residuals[:, :-1]) @ fit.root
    information = gram - explained @ explained.T - noise.spent_information(change, square)

    value = square / variance + freedom * math.log(variance) - np.log(weights).sum()
    value += (
        smoother.log_determinant() - precision.log_determinant() if smoother.is_exact else math.nan
    )
    value -= 2 * np.log(fit.root.diagonal()).sum()
    return Quadratic(point, float(value), gradient, information / variance)
