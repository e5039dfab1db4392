"""`fill`: the most accurate estimate at every node, with error bars."""

from typing import Any

from graphrecover.graph.graph import as_graph
from graphrecover.inputs.measurements import Measurements
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.guard import guarded
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.fill.extent import Extent
from graphrecover.tasks.fill.plan import Plan, check_joint
from graphrecover.tasks.fill.result import Fit


@guarded()
def fill(
    graph: Any,
    labels: Any,
    *,
    covariates: Any = None,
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
    joint: bool = False,
    keep_labels: bool = False,
    max_distance: int | None = None,
) -> Fit:
    """Estimate a signal at every node, with calibrated error bars and no guarantee.

    This is universal kriging on the graph. The signal is Xβ + g, where X holds the covariates and
    g is smooth under K = L + α·L D⁻¹ L. It minimizes gᵀKg + γ‖Λ(Xβ + g) − y‖², with α and γ chosen
    by restricted maximum likelihood (Patterson and Thompson, 1971).

    Args:
        graph: A `Graph`, or whatever `Graph` takes.
        labels: A mapping or Series from node id to value, or an array with an entry for each node
            and NaN where there is no label. A DataFrame or 2-D array holds several signals, which
            `joblib.parallel_config` can share among workers.
        covariates: What else is known about the nodes: a frame by node id, or an array with a row
            for each node. Columns of text are categories.
        stiffness: α, or ``"auto"`` to choose it. At 0 the model is that of `recover`; a larger α
            carries slopes on between and beyond the labels.
        robust: Whether to leave out labels that their neighbours contradict. ``"auto"`` does so
            if any is grossly wrong.
        transform: ``"sqrt"``, ``"log"`` or None: the scale on which the signal is modelled.
            ``"auto"`` chooses one for positive, skewed labels. Results keep their units.
        limits: ``(low, high)`` for the values and the intervals, either of which may be None; or
            None. ``"auto"`` finds any floor or ceiling at which the labels pile up, and levels
            off slopes that leave their range.
        noise_scale: A relative noise level for each label: a number, an array by label or by
            node, or a mapping or Series by node id.
        solver: A linear solver's name, or an instance. An iterative one gives rough variances.
        on_unknown: ``"raise"`` or ``"skip"``, for labels and covariates whose ids are not in the
            graph.
        family: ``"gaussian"`` for plain numbers, as is ``"auto"``, which refuses those that wrap
            round. ``"angle"`` is for degrees. ``"poisson"`` and ``"binomial"`` are for counts,
            whose estimates are rates per unit of exposure.
        exposure: Each count's population, area or number of trials, in the same forms. By
            default it is 1.
        noise_std: Each label's known standard error, in the same forms.
        anisotropy: On a grid in the plane, ``(ratio, degrees)``: correlations reach `ratio` times
            as far in that direction, anticlockwise from along a row, as across it. ``"auto"``
            learns them where the labels clearly want it, and None treats all directions alike.
        joint: Whether several signals may help each other, where they are labelled at different
            nodes. Each takes the others as covariates, if that predicts its own labels better.
        keep_labels: Whether labelled nodes keep their measured values, where otherwise the noise
            is smoothed. Their `std`, intervals and draws stay those of the estimate.
        max_distance: Nodes more than this many edges from a label get NaN. A group's mean still
            covers them.

    Raises:
        InputError: An argument cannot be used.
        ConvergenceError: A solve did not pass our checks.
        BackendError: A named solver is missing, or unfit for this problem.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> labels = {node: np.sin(node / 10) for node in range(0, 101, 4)}
        >>> fit = gr.fill(gr.Graph.from_grid(101), labels)
        >>> print(f"{fit.values[14]:.2f} for {np.sin(1.4):.2f}")
        0.99 for 0.99
    """
    settings, graph = Settings.of(locals()), as_graph(graph)
    extent = Extent(keep_labels, max_distance)
    extent.check(has_counts=settings.likelihood.gives_rates)
    check_joint(joint, settings)
    sides = {"noise_scale": noise_scale, "noise_std": noise_std, "exposure": exposure}
    measurements = Measurements.of(graph, labels, on_unknown, covariates, **sides)
    return Fit(Plan(measurements, settings, extent, joint=joint))
