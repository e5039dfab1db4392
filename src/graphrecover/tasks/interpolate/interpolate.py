"""`interpolate`: a surface through scattered samples, to be read at any point."""

from typing import Any

from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.interpolate.result import Surface
from graphrecover.tasks.interpolate.samples import Samples


@guarded()
def interpolate(
    points: Any,
    values: Any,
    *,
    covariates: Any = None,
    metric: str | None = None,
    stiffness: Any = "auto",
    robust: bool | str = "auto",
    transform: str | None = "auto",
    limits: Any = "auto",
    noise_scale: Any = None,
    solver: str | LinearSolver = "auto",
    on_unknown: str = "raise",
    family: str = "auto",
    exposure: Any = None,
    noise_std: Any = None,
    anisotropy: Any = "auto",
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
            order, unless a DataFrame's columns say which is which. By default, it is the globe for
            columns that are named as latitude and longitude.
        stiffness: α, or ``"auto"`` to choose it. At 0 the surface is a membrane, and a large α
            makes it a thin plate.
        robust: Whether to leave out samples that their neighbours contradict. ``"auto"`` does so
            if any is grossly wrong.
        transform: ``"sqrt"``, ``"log"`` or None: the scale on which the signal is modelled.
            ``"auto"`` chooses one for positive, skewed samples. Results keep their units.
        limits: ``(low, high)`` for the values and the intervals, either of which may be None; or
            None. ``"auto"`` finds any floor or ceiling at which the samples pile up, and levels
            off slopes that leave their range.
        noise_scale: A relative noise level for each row.
        solver: A linear solver's name, or an instance. An iterative one gives rough variances.
        on_unknown: ``"raise"`` or ``"skip"``, for samples that have a value but lack a coordinate.
        family: What the values are, as for `fill`: ``"auto"``, ``"gaussian"``, ``"angle"``,
            ``"poisson"`` or ``"binomial"``.
        exposure: Each count's population, area or number of trials, by default 1.
        noise_std: Each row's known standard error.
        anisotropy: In the plane, ``(ratio, degrees)``: correlations reach `ratio` times as far in
            that direction, from the first axis towards the second, as across it. With more axes, a
            relative range for each. ``"auto"`` learns them where the samples clearly want it, and
            None treats all directions alike.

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
    settings = Settings.of(locals())
    sides = {"noise_scale": noise_scale, "noise_std": noise_std, "exposure": exposure}
    samples = Samples.of(points, values, covariates, sides, metric, on_unknown)
    return Surface(samples, settings, None)
