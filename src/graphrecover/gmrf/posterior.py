"""The posterior of a field g and a trend Xβ, at given parameters: universal kriging on a graph.

Its mean minimizes gᵀKg + γ‖Hg + Xβ − y‖², plus the prior's term for β.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import ROUNDING, Floats
from graphrecover.gmrf.observations import Observations, Shrinkage
from graphrecover.gmrf.smoother import Smoother
from graphrecover.gmrf.variances import Variances

# Where the fit leaves less than this share of a label, its leave-one-out error is lost in rounding.
_LEAST_FREEDOM = 1e4 * ROUNDING
# Smoothing leaves rounding of about this share of a column's square, even if it is constant.
_SMOOTHING_NOISE = 1e-13
# Columns that are solved at once. The trend's variance at the nodes is exact for as many
# directions, and for any more it comes from as many random mixtures, to within 18%.
_BLOCK = 64

# What a free column must take off the deviance, beyond the 2·log p that the best of p useless
# columns takes. A lone column then needs to be two standard errors from zero.
_FREE_MARGIN = 4.0
# What the ridge's columns must take off together: Akaike's price for its one parameter.
_RIDGE_MARGIN = 2.0
# Free columns use up at most this share of the degrees of freedom.
_MOST_FREE = 1 / 3
# A column with less than this share of its square left is a combination of others, to rounding.
_COLLINEAR = 1e-9
# The ridge's prior variances to try, in units of the variance of its best measured direction.
_RIDGE_VARIANCES = np.logspace(-2, 6, 81)
# The prior deviation of an effect on a log or a logit, for one deviation of a covariate. It keeps
# the effect finite where a covariate separates the zeros (Gelman, Jakulin, Pittau and Su, 2008).
_LINK_EFFECT = 5.0


@dataclass(frozen=True)
class Smoothed:
    """Columns C with a row for each observation, each split into a field and a residual.

    Attributes:
        residuals: C − HSC.
        gram: CᵀV⁻¹C, where V is the observations' covariance and the levels are free.
        fields: SC, unless the columns are too many to keep them.
    """

    residuals: Floats
    gram: Floats
    fields: Floats | None

    @classmethod
    def of(
        cls, smoother: Smoother, observed: Observations, columns: Floats, *, rough: bool = False
    ) -> Self:
        weights, residuals = smoother.gamma * observed.weights[:, None], np.empty(columns.shape)
        for first in range(0, columns.shape[1], _BLOCK):
            block = columns[:, first : first + _BLOCK]
            fields = smoother.smooth(observed.node_means(block), rough=rough)
            residuals[:, first : first + _BLOCK] = block - observed.read(fields)
        if columns.shape[1] <= _BLOCK:
            return cls.from_fields(smoother, observed, columns, fields)
        gram = columns.T @ (weights * residuals)
        return cls(residuals, (gram + gram.T) / 2, None)

    @classmethod
    def from_fields(
        cls, smoother: Smoother, observed: Observations, columns: Floats, fields: Floats
    ) -> Self:
        residuals = columns - observed.read(fields)
        # As the value of a minimum, this has only the square of the solves' error.
        gram = smoother.problem.penalty.gram(fields)
        gram += smoother.gamma * (residuals.T * observed.weights) @ residuals
        return cls(residuals, (gram + gram.T) / 2, fields)

    def combined(self, mix: Floats) -> Self:
        """The same for the columns C·`mix`."""
        fields = None if self.fields is None else self.fields @ mix
        return type(self)(self.residuals @ mix, mix.T @ self.gram @ mix, fields)


@dataclass(frozen=True)
class Regression:
    """The last of some columns on the others, from their Gram matrix and the prior precisions.

    Attributes:
        root: A triangular factor R of the coefficients' covariance, RRᵀ.
        remainder: The mix of all the columns that is left: the last, less the others' effects.
        unexplained: Its square, with the prior's term.
    """

    root: Floats
    remainder: Floats
    unexplained: float

    @classmethod
    def of(cls, gram: Floats, precision: Floats) -> Self:
        from scipy.linalg import solve_triangular

        lower = np.linalg.cholesky(gram[:-1, :-1] + np.diag(precision))
        root = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
        explained = gram[-1, :-1] @ root
        least = max(ROUNDING * gram[-1, -1], float(np.finfo(float).tiny))
        unexplained = max(float(gram[-1, -1] - explained @ explained), least)
        return cls(root, np.append(-root @ explained, 1), unexplained)


@dataclass(frozen=True)
class Posterior:
    """At node i, with covariates x, the signal has the mean `field`ᵢ + x·β and the variance
    `variances`ᵢ + ‖x·`trend_root` − `absorbed`ᵢ‖².

    Attributes:
        of_field: The variances that the field would have if β were known.
        conditional: Each node's variance under the prior, given all the others: 1 / diag K.
        coefficients: β.
        trend_root: A factor R of its covariance.
        absorbed: SXR, the part of the uncertain trend for which the field makes up.
        errors: Each observation less its prediction, had all those of its node been hidden; NaN if
            nothing else informs the node. It takes no further solve (Dubrule, 1983), and is
            approximate where a node's observations differ in their covariates.
        error_variances: Those of these predictions.
        scale: The estimate of s, or NaN if no degree of freedom is left for it.
        freedom: Those degrees of freedom.
    """

    field: Floats
    of_field: Variances
    conditional: Floats
    coefficients: Floats
    trend_root: Floats
    absorbed: Floats
    errors: Floats
    error_variances: Floats
    shrinkage: Shrinkage
    scale: float
    freedom: int

    @classmethod
    def of(cls, smoother: Smoother, observed: Observations) -> Self:
        shrinkage, smoothed = learn_shrinkage(smoother, observed)
        fit, basis = Regression.of(smoothed.gram, shrinkage.precision), shrinkage.basis
        root = _sketched(fit.root)
        mix = np.column_stack([np.vstack([root, np.zeros(root.shape[1])]), fit.remainder])
        if smoothed.fields is None:
            columns = np.column_stack([observed.design @ basis, observed.values]) @ mix
            fields = smoother.smooth(observed.node_means(columns))
        else:
            fields = smoothed.fields @ mix
        residuals, trend = smoothed.residuals @ fit.remainder, smoothed.residuals[:, :-1] @ fit.root
        errors, error_variances = _leave_one_out(smoother, observed, residuals, trend)
        freedom = observed.freedom - shrinkage.free
        unexplained = fit.unexplained if smoothed.gram[-1, -1] else 0.0  # for equal labels
        return cls(
            field=np.ascontiguousarray(fields[:, -1]),
            of_field=smoother.variances,
            conditional=1 / np.where(smoother.problem.degree > 0, smoother.problem.degree, np.inf),
            coefficients=basis @ -fit.remainder[:-1],
            trend_root=basis @ root,
            absorbed=fields[:, :-1],
            errors=errors,
            error_variances=error_variances,
            shrinkage=shrinkage,
            scale=observed.noise.variance(unexplained, freedom, smoother.gamma) ** 0.5,
            freedom=freedom,
        )

    @property
    def variances(self) -> Floats:
        return self.of_field.diagonal

    def errors_at(self, others: Observations) -> tuple[Floats, Floats]:
        """Observations that were not fitted, less their predictions; and the latters' variances."""
        trend = others.design @ self.trend_root - others.read(self.absorbed)
        errors = others.values - others.read(self.field) - others.design @ self.coefficients
        return errors, others.read(self.variances) + np.sum(trend**2, axis=1)


def predict(
    smoother: Smoother, observed: Observations, shrinkage: Shrinkage
) -> tuple[Floats, Floats]:
    """Only the field and the coefficients, roughly and under a given shrinkage, for a hold-out."""
    columns = np.column_stack([observed.design @ shrinkage.basis, observed.values])
    smoothed = Smoothed.of(smoother, observed, columns, rough=True)
    remainder = Regression.of(smoothed.gram, shrinkage.precision).remainder
    if smoothed.fields is None:
        field = smoother.smooth(observed.node_means(columns @ remainder[:, None]), rough=True)[:, 0]
    else:
        field = smoothed.fields @ remainder
    return field, shrinkage.basis @ -remainder[:-1]


def learn_shrinkage(
    smoother: Smoother, observed: Observations, *, rough: bool = False
) -> tuple[Shrinkage, Smoothed]:
    """The prior for the coefficients; and the smoothing of its basis, and then of the values."""
    from scipy.linalg import block_diag
    from scipy.linalg.lapack import dpstrf

    given = observed.shrinkage if observed.design.size else Shrinkage(np.eye(0), np.empty(0), 0)
    if given is not None:
        columns = np.column_stack([observed.design @ given.basis, observed.values])
        return given, Smoothed.of(smoother, observed, columns, rough=rough)
    span, mix = observed.design, np.eye(min(observed.design.shape))
    if span.shape[1] > len(span):  # so that no more columns are smoothed than there are rows
        span, mix = mix, span
    # Of many columns, only the few mixtures that are kept need be checked.
    rough |= smoother.is_exact and span.shape[1] >= _BLOCK
    columns = np.column_stack([span, observed.values])
    smoothed = Smoothed.of(smoother, observed, columns, rough=rough)
    triangle, pivots, rank, _ = dpstrf(smoothed.gram, tol=0)
    whitened = np.triu(triangle)[:rank, np.argsort(pivots)]
    noise = smoother.gamma * np.median(observed.weights) * np.sum(observed.design**2, axis=0)
    negligible = _SMOOTHING_NOISE * (noise + smoothed.gram.max())
    design = whitened[:, :-1] if span is observed.design else whitened[:, :-1] @ mix
    links = observed.noise.regression_variance(smoother.gamma)
    shrinkage = _choose_shrinkage(design, whitened[:, -1], observed.freedom, negligible, links)
    basis = shrinkage.basis if span is observed.design else mix @ shrinkage.basis
    return shrinkage, smoothed.combined(block_diag(basis, 1.0))


def _leave_one_out(
    smoother: Smoother, observed: Observations, residuals: Floats, trend: Floats
) -> tuple[Floats, Floats]:
    """The errors and the variances of `Posterior.errors`. `trend` is XR − HSXR."""
    problem, found = observed.problem, smoother.variances
    by_trend = smoother.fidelity * np.sum(observed.node_means(trend) ** 2, axis=1)
    freedom = found.freedom - by_trend
    is_alone = np.bincount(problem.label_component)[problem.label_component] == 1
    freedom[is_alone | (freedom < _LEAST_FREEDOM)] = np.nan
    mean = observed.node_means(residuals)
    variances = (found.diagonal[problem.labeled] + by_trend / smoother.fidelity) / freedom
    return residuals + (mean / freedom - mean)[problem.slot], variances[problem.slot]


def _sketched(root: Floats) -> Floats:
    """A factor of about the same covariance, with at most two blocks of columns."""
    if len(root) <= 2 * _BLOCK:
        return root
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(root) - _BLOCK, _BLOCK))
    return np.hstack([root[:, :_BLOCK], root[:, _BLOCK:] @ signs / np.sqrt(_BLOCK)])


def _choose_shrinkage(
    design: Floats, labels: Floats, freedom: int, negligible: Floats, links: float | None = None
) -> Shrinkage:
    """The prior for a regression with white noise, under which useless columns do no harm.

    Columns whose effect is beyond doubt are fitted freely, as in universal kriging. They are found
    one by one, at the risk inflation threshold of Foster and George (1994). All the others share
    one ridge, as strong as the marginal likelihood asks, which most often removes them.

    Args:
        design, labels: Any arrays that have the inner products of the whitened ones.
        freedom: The labels' degrees of freedom.
        negligible: For each column, a square below which it is only rounding.
        links: If the labels are the links of counts, the variance of that noise. Their residuals
            cannot tell it, since one count that was all but impossible outweighs the rest.
    """
    count = design.shape[1]
    squares = np.sum(design**2, axis=0)
    least = np.maximum(_COLLINEAR * squares, negligible)
    price = 2 * math.log(max(count, 1)) + _FREE_MARGIN
    exact = _COLLINEAR**2 * (labels @ labels)
    free: list[int] = []
    directions, left = np.empty((min(design.shape), len(labels))), squares.copy()
    while True:
        gains = np.divide((labels @ design) ** 2, left, np.zeros(count), where=left > least)
        total, taken = float(labels @ labels), directions[: len(free)]
        is_full = len(free) + 1 > _MOST_FREE * freedom or total <= exact
        needed = price * links if links else -total * math.expm1(-price / max(freedom, 1))
        if is_full or gains.max(initial=0) <= needed:
            break
        direction = design[:, best := int(gains.argmax())]
        for _ in range(2):  # once is not enough for a column that is nearly a mix of the others
            direction = direction - (taken @ direction) @ taken
        directions[len(free)] = direction = direction / np.linalg.norm(direction)
        free.append(best)
        labels = labels - direction * (direction @ labels)
        left -= (direction @ design) ** 2
    design = np.where(left > least, design - taken.T @ (taken @ design), 0.0)

    shrunk = np.zeros((count, 0))
    if total > exact and design.any():
        shrunk = _ridge_basis(design, labels, freedom - len(free), links)
    chosen = np.equal.outer(np.arange(count), np.array(free, dtype=int))
    # A trace of precision keeps a free coefficient finite when a hold-out hides all its labels.
    weak = _COLLINEAR * squares[free] + (links or 0) / _LINK_EFFECT**2
    precision = np.r_[weak, np.ones(shrunk.shape[1])]
    return Shrinkage(np.hstack([chosen, shrunk]), precision, len(free))


def _ridge_basis(design: Floats, labels: Floats, freedom: int, noise: float | None) -> Floats:
    """The design's principal directions, times the most likely prior deviation; or none."""
    is_tall = len(design) >= design.shape[1]  # the smaller Gram matrix is quicker than an SVD
    squares, vectors = np.linalg.eigh(design.T @ design if is_tall else design @ design.T)
    rank = min(int(np.sum(squares > _COLLINEAR * squares[-1])), freedom)
    singular, vectors = np.sqrt(squares[: -rank - 1 : -1]), vectors[:, : -rank - 1 : -1]
    right = vectors if is_tall else design.T @ vectors / singular
    along = (labels @ design) @ right / singular
    across = np.sum((labels - design @ (right @ (along / singular))) ** 2)
    growth = 1 + np.outer(_RIDGE_VARIANCES, singular**2 / squares[-1])
    left, deviance = np.sum(along**2 / growth, axis=1), np.log(growth).sum(axis=1)
    if noise:
        deviance += (left - along @ along) / noise
    else:
        deviance += freedom * np.log((across + left) / (labels @ labels))
    best = int(deviance.argmin())
    kept = rank if deviance[best] < -_RIDGE_MARGIN else 0
    basis: Floats = right[:, :kept] * math.sqrt(_RIDGE_VARIANCES[best] / squares[-1])
    return basis
