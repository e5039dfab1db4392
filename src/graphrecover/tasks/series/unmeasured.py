"""The series of nodes that have no reading at all, by kriging at each time.

The model is that of `fill`, or of `interpolate` where the nodes have places and those predict
better. Its parameters are pooled over the times.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Indices, Mask, as_index
from graphrecover.errors import collected_warnings
from graphrecover.graph.graph import Graph, placement_of
from graphrecover.inputs.measurements import Measurements
from graphrecover.linalg.ledger import Ledger, progress
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.pooled import Pooled
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.fill.extent import Extent
from graphrecover.tasks.fill.nodes import AtNodes
from graphrecover.tasks.series.holdouts import HiddenErrors, Uncertainty
from graphrecover.validation.calibration import warn_if_in_doubt
from graphrecover.validation.holdouts import FEWEST_HELD, plan_holdouts

_TESTED_VALUES = 50_000  # at held-out nodes, which tell a coverage to about 1%


def fill_unmeasured(
    problem: Problem, filled: Floats, seen: Mask, covariates: Any, doubt: Floats, ledger: Ledger
) -> tuple[Floats, Uncertainty]:
    """The series of each unmeasured node that a measured one reaches, and the errors to expect.

    Args:
        problem: The graph, with a label at each measured node.
        filled: Their table, without gaps.
        seen: Which of its cells are readings.
        covariates: A frame with a row for each of the graph's nodes, and perhaps no column.
        doubt: Each cell's deviation, which is 0 at a reading.
        ledger: Where to record the work.
    """
    progress.info("Kriging the nodes that were never measured")
    assert problem.graph is not None
    graph, known, holdouts = problem.graph, problem.graph_positions, plan_holdouts(problem)
    warn_if_in_doubt(holdouts, "the intervals at nodes that were never measured")
    effects, unknown = _effects(graph, known, filled.mean(axis=1), covariates, ledger)
    level = filled.mean(axis=0)
    unit = float(np.abs(filled - level).max()) or 1.0
    table, effects = (filled - level) / unit, effects / unit
    # Even steps through the times could fall in with a period.
    times = np.random.default_rng(0).permutation(np.flatnonzero(seen.any(axis=0)))
    times, order = times[: _TESTED_VALUES // len(known) + 1], np.argsort(problem.slot)
    rows, tested = order[holdouts.held], table[:, times]
    read = seen[np.ix_(rows, times)]

    def tried(kriging: Pooled) -> HiddenErrors:
        found = [np.empty((3, 0, len(times)))]
        for fold in holdouts.folds:
            rest = np.delete(tested, order[fold], axis=0)
            own = kriging.predict(np.delete(known, order[fold]), rest, effects, known[order[fold]])
            found.append(np.array(np.broadcast_arrays(*own, rest.mean(axis=0))))
        values, deviations, means = unit * np.concatenate(found, axis=1)[:, read]
        truth = unit * tested[rows][read]
        return HiddenErrors(
            truth=filled[np.ix_(rows, times)][read],
            errors=values - truth,
            mean_errors=means - truth,
            deviations=deviations,
            distance=np.broadcast_to(holdouts.distance[:, None], read.shape)[read],
            independent=max(2 * holdouts.independent, 1),  # half of an error is its node's own
        )

    rest = table - effects[known, None]
    models = [Pooled.fit(*ground, known, rest, ledger) for ground in _grounds(graph, known)]
    trials = list(map(tried, models))
    misses = [np.abs(held.errors).sum() for held in trials]
    # Places are the usual guide, so the graph must beat a mesh by about a standard error.
    best = 0 if misses[0] < misses[-1] * (1 - 0.5 / max(holdouts.independent, 1) ** 0.5) else -1
    targets = np.delete(np.arange(problem.size), problem.positions)
    nodes = targets if problem.kept is None else problem.kept[targets]
    values, deviations = models[best].predict(known, table, effects, nodes)
    doubt = doubt[order[holdouts.voronoi.cell[targets]]]  # that of the nearest measured node
    return level + unit * values, Uncertainty(
        node=nodes[:, None],
        time=np.arange(filled.shape[1]),
        deviations=np.hypot(np.hypot(unit * deviations, doubt), unknown[nodes, None]),
        distance=holdouts.node_distance[targets, None],
        held=trials[best],
    )


def _grounds(graph: Graph, known: Indices) -> Iterator[tuple[Graph, Floats | None, Indices]]:
    """What to krige on, with its masses and each node's place: the graph, and perhaps a mesh."""
    from graphrecover.mesh import mesh_around

    yield graph, None, np.arange(graph.n_nodes)
    placement = placement_of(graph)
    places, on_globe = placement.coordinates, placement.axes == names.GLOBE
    if places is None or places.shape[1] > 2 or placement.cells or not np.isfinite(places).all():
        return
    if len(known) >= FEWEST_HELD:  # or else nothing could show which is better
        mesh = mesh_around(places[:, ::-1] if on_globe else places, on_globe)
        yield mesh.graph, mesh.mass, mesh.site_nodes


def _effects(
    graph: Graph, known: Indices, means: Floats, covariates: Any, ledger: Ledger
) -> tuple[Floats, Floats]:
    """At each node, the covariates' effect on its mean, and the deviation of any that it lacks."""
    import pandas as pd

    if covariates.shape[1] == 0:
        return np.zeros(graph.n_nodes), np.zeros(graph.n_nodes)
    labels = pd.Series(means, as_index(graph.nodes[known]))
    given = replace(Measurements.of(graph, labels, "raise", None), covariates=covariates)
    with collected_warnings():  # they are about its own error bars, which are not used
        fit = AtNodes.fit(given, 0, Settings(stiffness=0.0), Extent(False, None), Ledger(), None)
    effects = fit.field.coefficients()
    found = ", ".join(f"{name} {effect:+.3g}" for name, effect in effects[effects != 0].items())
    ledger.notes.append(f"The effect of one unit on a node's mean: {found or 'none was found'}.")
    return fit.extend(fit.field.latent.unit * fit.places.trend[:, 0]), fit.extend(
        fit.places.unknown
    )
