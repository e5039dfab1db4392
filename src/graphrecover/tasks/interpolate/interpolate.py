"""`interpolate`: a surface through scattered samples, to be read at any point."""

from typing import Any

import numpy as np

from graphrecover.arrays import LARGEST_VALUE, Floats, Mask, is_pandas, real_array
from graphrecover.errors import InputError, Option, warn
from graphrecover.graph.graph import warn_if_misaligned
from graphrecover.graph.ids import Ids, id_array, some
from graphrecover.inputs.labels import noise_weights
from graphrecover.inputs.sites import Sites
from graphrecover.inputs.trend import Trend
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.linalg.report import report_of
from graphrecover.model.problem import Problem
from graphrecover.tasks.field import fit_field
from graphrecover.tasks.interpolate.reading import Samples
from graphrecover.tasks.interpolate.result import Surface, covariate_rows
from graphrecover.tasks.options import (
    parse_limits,
    parse_robust,
    parse_stiffness,
    report_outliers,
)
from graphrecover.validation.distances import Space

_MANY_MERGED = 0.1  # of the samples: a few twins are normal, but this many suggest a stray site


@guarded()
def interpolate(
    points: Any,
    values: Any,
    *,
    covariates: Any = None,
    metric: str = "euclidean",
    stiffness: Any = "auto",
    robust: bool = False,
    limits: Any = None,
    noise_scale: Any = None,
    solver: str | LinearSolver = "auto",
    on_unknown: str = "raise",
) -> Surface:
    """Fit a surface to scattered samples, with calibrated error bars and no guarantee.

    The model is that of `fill`, on a finite-element mesh around the samples (Lindgren, Rue and
    Lindström, 2011). So it is kriging with sparse matrices, and takes a million samples.

    Args:
        points: A row of coordinates for each sample, in any number of dimensions; or a
            GeoDataFrame, whose coordinate system settles the metric. Sites may repeat.
        values: A number for each row, or NaN to leave it out.
        covariates: What else is known of each row: a frame or an array. Text is a category.
        metric: ``"euclidean"``, or ``"haversine"`` for latitude and longitude in degrees: in that
            order, unless a DataFrame's columns say which is which.
        stiffness: α, or ``"auto"`` to choose it. At 0 the surface is a membrane, and a large α
            makes it a thin plate.
        robust: Whether to leave out samples that their neighbours contradict.
        limits: ``(low, high)`` for the values and the intervals. Either may be None.
        noise_scale: A relative noise level for each row.
        solver: A linear solver's name, or an instance. An iterative one allows no stiffness.
        on_unknown: ``"raise"`` or ``"skip"``, for samples that have a value but lack a coordinate.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: A solve did not pass our checks.
        BackendError: A named solver is missing, or unfit for this problem.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> sites = np.random.default_rng(0).random((100, 2))
        >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
        >>> surface([[0.5, 0.5], [0.2, 0.7]]).round(1)
        array([1.5, 1.3])
    """
    from graphrecover.mesh import mesh_around
    from graphrecover.mesh.twins import with_twins_joined

    ledger, named = Ledger(), named_solver(solver)
    alpha, robust, bounds = parse_stiffness(stiffness), parse_robust(robust), parse_limits(limits)
    warn_if_misaligned(points=points, values=values, covariates=covariates, noise_scale=noise_scale)
    column, name = _one_column(values)
    sites, kept = Sites.of(points, metric, ~np.isnan(column), on_unknown)
    samples = Samples(sites, column[kept], _row_ids(values, points, len(kept))[kept], name)
    _check_values(samples)
    weights = noise_weights(_scales(noise_scale, kept), samples.ids)
    trend, design = Trend(()), np.empty((len(samples.values), 0))
    if covariates is not None:
        frame = covariate_rows(covariates, len(kept), "sample").iloc[kept]
        trend = Trend.learn(frame)
        design = trend.design(frame)
        trend.warn_of_doubts(frame)
    bounds.warn_of_labels_outside(samples.values)

    progress.info("Building a mesh around %s samples", f"{len(samples.values):,}")
    places = with_twins_joined(sites.coordinates, samples.values)
    if moved := int((places != sites.coordinates).any(axis=1).sum()):
        ledger.notes.append(
            f"{moved:,} samples repeat the value of a near one, and count as its copies."
        )
    mesh = mesh_around(places, sites.system.on_globe)
    _report_merged(mesh.displaced, ledger)
    if np.ptp(mesh.site_nodes) == 0:
        warn("All the samples are at one place, so the surface is flat. Add samples elsewhere.")
    problem = Problem.of(mesh.graph, mesh.site_nodes, weights)
    order = np.arange(problem.size) if problem.kept is None else problem.kept  # for the cache
    lengths = None if mesh.lengths is None else mesh.lengths[order][:, order]
    field = fit_field(
        problem,
        samples.values,
        design,
        stiffness=alpha,
        robust=robust,
        solver=named,
        ledger=ledger,
        space=Space(problem.laplacian, lengths, mesh.mass[order]),
        gaps=mesh.gaps()[order],
    )
    report_outliers(samples.ids, field.outliers, field.residuals, robust, ledger)
    if field.leave_out is not None and not field.leave_out.helps:
        warn(
            f"Nearness does not help: the leave-out error is {field.leave_out.error:.3g}, against "
            f"{field.leave_out.mean_error:.3g} for the samples' mean. Check the coordinates, or "
            "add samples."
        )
    report = report_of(ledger, "reml", [problem])
    return Surface(samples, mesh, np.argsort(order), field, trend, bounds, report)


def _one_column(values: Any) -> tuple[Floats, Any]:
    """The values, and their name if they have one."""
    if is_pandas(values) and values.ndim == 2 and values.shape[1] == 1:
        values = values.iloc[:, 0]
    column = real_array(values, "Values")
    column = column[:, 0] if column.shape[1:] == (1,) else column
    if column.ndim != 1:
        raise InputError(
            f"values must be one number for each point, but its shape is {column.shape}. "
            "Interpolate one signal at a time."
        )
    if np.isnan(column).all():
        raise InputError("There are no samples. Give a value for at least one point.")
    return column, values.name if is_pandas(values) else None


def _row_ids(values: Any, points: Any, count: int) -> Ids:
    """What to call each row in messages and residuals."""
    indexed = next(filter(is_pandas, (values, points)), None)
    return np.arange(count) if indexed is None else id_array(indexed.index, "values")


def _check_values(samples: Samples) -> None:
    if (extreme := np.abs(samples.values) > LARGEST_VALUE).any():
        raise InputError(
            f"The values in the rows {some(samples.ids[extreme])} are infinite or beyond 1e100. "
            "Correct them, or use NaN where there is no measurement."
        )


def _scales(noise_scale: Any, kept: Mask) -> Floats:
    scales = real_array(1.0 if noise_scale is None else noise_scale, "Noise scales")
    if scales.shape not in ((), kept.shape):
        raise InputError(
            Option("noise_scale") + f" must have a number for each of the {len(kept):,} samples, "
            f"but its shape is {scales.shape}."
        )
    return np.broadcast_to(scales, kept.shape)[kept]


def _report_merged(displaced: Mask, ledger: Ledger) -> None:
    from graphrecover.mesh.nodes import MOST_PLACES

    if not displaced.any():
        return
    note = f"{displaced.sum():,} samples share a node with a near site, and count as its repeats."
    if len(displaced) > MOST_PLACES:
        note += f" A mesh has room for {MOST_PLACES:,} sites."
    elif displaced.mean() > _MANY_MERGED:
        warn(
            f"{note} The mesh resolves a millionth of the samples' extent: correct any stray "
            "coordinate, or interpolate far-apart groups separately."
        )
    ledger.notes.append(note)
