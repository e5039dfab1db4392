"""Proofs that λ(γ) = λ_max(Q A(γ)⁻¹ Qᵀ) is below a ceiling. A Ritz value is only ever below λ.

λ(γ) < ceiling exactly when B = A(γ) − QᵀQ/ceiling is positive definite.
"""

from typing import NamedTuple

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.model.problem import Problem
from graphrecover.model.quantity import Quantity
from graphrecover.verify import products
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import (
    SHORT_FORMULA,
    TERM_OPERATIONS,
    UNDERFLOW,
    Enclosure,
    exact,
    norm_above,
    sum_rounding,
)
from graphrecover.verify.solves import Inverse, require_m_matrix


def shifted_product(
    problem: Problem, quantity: Quantity, gamma: float, ceiling: float, v: Vector
) -> Enclosure:
    """Bv, where no row of Q mixes signs. QᵀQ is then |Q|ᵀ|Q|, and so bounds its own rounding."""
    if not quantity.is_nonnegative:
        raise TypeError("This proof needs a quantity whose rows do not mix signs.")
    entries = products.at_nodes(problem, v)
    sizes, terms = np.abs(entries.value), quantity.terms + quantity.rows + 2 * TERM_OPERATIONS
    # A product that underflows is then multiplied by an entry of v or of Q.
    growth = 1 + sizes.max() + quantity.rows * np.abs(quantity.matrix.data).max(initial=0)
    radius = quantity.gram(terms * ROUNDING * sizes + entries.radius) + terms * UNDERFLOW * growth
    gram = Enclosure(quantity.gram(entries.value), radius)
    return products.gradient(problem, gamma, v).plus(gram, -1 / ceiling)


def by_signs(problem: Problem, quantity: Quantity, gamma: float, ceiling: float, v: Vector) -> bool:
    """Whether v > 0 and Bv > 0. That proves B ≻ 0, as B has no positive entry off its diagonal."""
    require_m_matrix(problem)
    is_positive = np.greater(*products.at_nodes(problem, v)).all()
    product = shifted_product(problem, quantity, gamma, ceiling, v)
    is_mapped_to_positive = np.all(product.value > product.radius)
    return bool(ceiling > 0 and is_positive and is_mapped_to_positive)


class Eigenpair(NamedTuple):
    """A proved `bound` on λ(γ), with an unproved `estimate` of it and of its eigenvector's z."""

    bound: float
    estimate: float
    vector: Floats


def by_rows(inverse: Inverse, quantity: Quantity, allowance: float) -> Eigenpair:
    """An upper bound on λ(γ), from a solve for each row of Q.

    For any H, with R = Qᵀ − AH, Q A⁻¹ Qᵀ = QH + HᵀR + RᵀA⁻¹R. The last term is at most its trace.
    """
    problem, rows = inverse.supersolution.problem, quantity.rows
    stored, solutions, residuals, sizes, doubts = np.empty((5, rows, problem.size))
    form, radius = np.empty((2, rows, rows))
    trace = 0.0
    for j in range(rows):
        q = quantity.adjoint(np.eye(1, rows, j)[0])
        h = inverse.propose(q, allowance / rows)
        entries, residual = products.at_nodes(problem, h), inverse.residual(exact(q), h)
        form[j], radius[j] = products.image(quantity, entries)
        trace += inverse.supersolution.energy_error(residual.magnitude)
        stored[j], solutions[j] = h.z + problem.spread(h.levels), entries.value
        residuals[j] = residual.value
        # Any row's doubts times any row's sizes cover the errors of both, and of their product.
        doubts[j] = residual.radius + sum_rounding(problem) * residual.magnitude
        sizes[j] = entries.magnitude + entries.radius / sum_rounding(problem)
    form += residuals @ solutions.T
    radius += doubts @ sizes.T
    if not np.isfinite(form.sum()):
        return Eigenpair(np.inf, 0.0, stored[0])
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    # The eigensolver is backward stable, with an error of a few roundings for each row.
    rounding = norm_above(radius) + rows * SHORT_FORMULA * norm_above(form)
    bound = float(values[-1] + trace + rounding) * (1 + SHORT_FORMULA)
    return Eigenpair(bound, float(values[-1]), vectors[:, -1] @ stored)


def scaled_matrix(
    problem: Problem, quantity: Quantity, gamma: float, ceiling: float
) -> tuple[Floats, Floats]:
    """SBS written out, and the diagonal of S, which gives SAS a unit diagonal."""
    q, matrix = quantity.matrix, problem.penalty.matrix.toarray()
    matrix[problem.labeled, problem.labeled] += gamma * problem.precision
    scale = np.diag(matrix) ** -0.5
    if quantity.is_dense:
        q = q.toarray()
    return np.asarray(matrix - (q.T @ q) / ceiling) * np.outer(scale, scale), scale


def by_cholesky(problem: Problem, quantity: Quantity, gamma: float, ceiling: float) -> bool:
    """Whether B, less its rounding errors, has a Cholesky factor. That proves B ≻ 0 (Rump, 2006).

    Success leaves every entry of SAS and of SQᵀQS/ceiling within about 1. So forming an entry errs
    by a rounding for each of its terms, factoring by one for each node, and the norm is at most
    the number of nodes times that.
    """
    from scipy.linalg import LinAlgError, cholesky

    size, matrix = problem.size, scaled_matrix(problem, quantity, gamma, ceiling)[0]
    shift = ROUNDING * size * (2 * size + quantity.rows + 2 * TERM_OPERATIONS)
    try:
        cholesky(matrix - shift * np.eye(size), overwrite_a=True)
    except (LinAlgError, ValueError):  # the latter for entries that are not finite
        return False
    return ceiling > 0
