"""`fill_series`: the gaps in a sensor network's readings over time."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask, some, whole_number
from graphrecover.errors import InputError, Option
from graphrecover.graph.graph import Graph, as_graph, placement_of
from graphrecover.inputs.codes import refuse_codes
from graphrecover.inputs.measurements import covariates_by_node
from graphrecover.inputs.rows import Matcher, check_on_unknown
from graphrecover.inputs.wrapping import is_signed
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.ledger import Ledger
from graphrecover.linalg.report import report_of, warn_of_unreached
from graphrecover.model.problem import Problem
from graphrecover.tasks.field.limits import is_skewed_from_zero, note_piles, piled_limits
from graphrecover.tasks.options import Limits, parse_limits
from graphrecover.tasks.series.angles import check_wrapping, components, directions
from graphrecover.tasks.series.estimate import Traits
from graphrecover.tasks.series.faults import Screened, screened
from graphrecover.tasks.series.holdouts import Uncertainty
from graphrecover.tasks.series.levels import within_cycles
from graphrecover.tasks.series.measured import fill_measured
from graphrecover.tasks.series.patches import among
from graphrecover.tasks.series.record import Record
from graphrecover.tasks.series.result import SeriesFit
from graphrecover.tasks.series.stack import fill_stack
from graphrecover.tasks.series.traits import traits_of
from graphrecover.tasks.series.unmeasured import fill_unmeasured
from graphrecover.tasks.series.unseen import left_empty
from graphrecover.validation.screens import parse_robust

_CONSTANT = 10  # equal readings, over half of the record, show that a node never changes
_SKEWED = "The readings are positive and skewed, so their square roots were modelled."


def fill_series(
    graph: Any,
    table: Any,
    *,
    covariates: Any = None,
    max_gap: int | None = None,
    period: int | None = None,
    limits: tuple[float | None, float | None] | str | None = "auto",
    robust: bool | str = "auto",
    family: str = "auto",
    time: Any = None,
    time_format: str | None = None,
    column: Any = None,
    id_column: Any = None,
    on_unknown: str = "raise",
) -> SeriesFit:
    """Fill the gaps in a table of readings, from each node's past and future and from the others.

    It learns from the table how the nodes move together, at each speed of change, and leans on
    the graph where the record is too short to tell. It is an estimate, with no guarantee.

    Args:
        graph: A `Graph`, or anything that makes one.
        table: A frame with NaN in the gaps. It is wide, with a row for each time and a column
            for each node id; or long, with a row for each node and time. Times may be unsorted
            or unevenly spaced. Without them, the rows are even steps. An array needs a column
            for every node. On a grid it may be a stack of images: an array, a DataArray, or a
            Dataset, whose mask for land is then used.
        covariates: Fixed properties of the nodes, such as altitude, in the forms that `fill`
            takes. They help at the nodes that were never measured.
        max_gap: The longest gap to fill, in steps. Longer ones stay NaN from end to end, and
            the report's notes count them. A node that was never measured is one long gap.
        period: The number of rows, at the usual step between times, after which the readings
            tend to repeat. By default one is sought; 1 means that there is none.
        limits: The least and the greatest possible value, either of which may be None. By default
            they are any floor or ceiling that the readings show.
        robust: Whether to leave out spikes, stuck sensors and the like, and list them in
            `outliers`. They come back as they were given. ``"auto"`` does so.
        family: ``"angle"`` is for directions in degrees. By default those are refused, and
            ``"gaussian"`` takes them for plain numbers.
        time: The column of the times, or a list of its parts from the slowest to the quickest.
            ``"rows"`` takes the rows for even steps. By default, names and cells decide.
        time_format: The `strptime` format of the times, or of their dates alone.
        column: The values of a long table, or the variable of a Dataset.
        id_column: The nodes of a long table, or the coordinate of an xarray that has their ids.
        on_unknown: ``"skip"`` leaves out the readings of nodes that the graph lacks.

    Example:
        >>> import numpy as np, pandas as pd, graphrecover as gr
        >>> graph = gr.Graph.from_edges(["A", "B"], ["B", "C"])
        >>> wave = np.sin(np.arange(200) / 5)
        >>> table = pd.DataFrame({"A": wave, "B": wave + 1, "C": wave + 2})
        >>> table.loc[40:60, "B"] = np.nan
        >>> fit = gr.fill_series(graph, table)
        >>> bool(np.allclose(fit.values["B"], wave + 1, atol=0.05))
        True
    """
    # These import pandas.
    from graphrecover.inputs.series.layout import Choices
    from graphrecover.inputs.series.readings import Readings

    check_on_unknown(on_unknown)
    if time_format is not None and not (isinstance(time_format, str) and "%" in time_format):
        raise InputError(Option("time_format") + f" must be like '%d/%m/%Y', not {time_format!r}.")
    ledger, graph = Ledger(), as_graph(graph)
    period = None if period is None else whole_number(period, "period", 1)
    max_gap = None if max_gap is None else whole_number(max_gap, "max_gap", 1)
    screens, bounds = parse_robust(robust).drops, _limits(limits, family)
    parts_of_time = () if time is None else time if isinstance(time, list | tuple) else [time]
    choices = Choices(parts_of_time, time_format, column, id_column, on_unknown)
    readings = Readings.of(graph, table, choices, period)
    graph, grid, is_angle = readings.template.graph, readings.on_grid(), family == "angle"
    frame = covariates_by_node(Matcher(graph, on_unknown), covariates)
    missing, constant = np.isnan(grid), _is_constant(grid)
    tables = components(grid) if is_angle else [grid]
    check_wrapping(grid, family)
    with guarded():
        faults, offsets, drift = _screened(graph, tables if screens else [], grid.shape)
        sound = np.where(faults & ~constant[:, None], np.nan, grid)
        # Codes in a table with no empty cell are its gaps, and to leave them would fill nothing.
        has_gaps = (missing & readings.has_row)[~missing.all(axis=1)].any()
        refuse_codes((sound if has_gaps else grid).ravel(), "The readings")
        if faults.any():
            check_wrapping(sound, family)

        tables = [np.where(faults, np.nan, table + offsets) for table in tables]
        measured = np.flatnonzero(~np.isnan(tables[0]).all(axis=1))
        problem = Problem.of(graph, measured, np.ones(len(measured)))
        warn_of_unreached([problem], "their series are NaN")
        traits = traits_of(np.vstack([table[measured] for table in tables]), period)
        traits = replace(traits, skewed=traits.skewed and not is_angle)
        if traits.period and not period:
            length = f" ({readings.lasting(traits.period)})" if readings.times.dated else ""
            ledger.notes.append(f"Found a period of {traits.period} rows{length}.")
        ledger.notes += [_SKEWED] * traits.skewed + readings.notes() + _noted(graph, faults, drift)
        left = left_empty(readings, missing, max_gap, traits.period, ledger.notes)
        # A time that has no row is filled along the way, but its error is nobody's concern.
        wanted = missing & readings.has_row & ~left & ~constant[:, None]
        found = [_fill(problem, one, constant, wanted, traits, frame, ledger) for one in tables]

    if is_angle:
        (values, parts), ends = directions(tables, found, is_signed(grid)), None
    else:
        values, parts = tables[0] - offsets, [one.drifting(drift / len(grid.T)) for one in found[0]]
        (bounds or Limits()).warn_of_labels_outside(sound)
        ends = within_cycles(sound, bounds or _evident(Record.of(sound), traits, ledger))
    values[constant] = np.fmax.reduce(grid[constant], axis=1, keepdims=True)
    values[left], ledger.notes[:] = np.nan, dict.fromkeys(ledger.notes)
    # The gaps are solved to a share of their own uncertainty, which proves nothing.
    report = replace(report_of(ledger, "hold-out", [problem]), residual=np.nan, solve_error=np.nan)
    return SeriesFit(readings, values, faults, parts, ends, report)


def _limits(limits: Any, family: Any) -> Limits | None:
    """None if the readings are to show them, or are directions."""
    if not isinstance(family, str) or family not in ("auto", "gaussian", "angle"):
        raise InputError(
            Option("family") + f" must be 'auto', 'gaussian' or 'angle', not {family!r}."
        )
    bounds = None if isinstance(limits, str) and limits == "auto" else parse_limits(limits)
    if family == "angle" and bounds not in (None, Limits()):
        raise InputError(Option("limits") + " is not for angles, which lie on a circle.")
    return None if family == "angle" else bounds


def _screened(graph: Graph, tables: list[Floats], shape: tuple[int, ...]) -> Screened:
    """A direction is faulty if its cosine or its sine is, and has no level to move."""
    each = [screened(graph.adjacency, table, _pixels(graph)) for table in tables]
    found = each[0] if len(each) == 1 else Screened.nothing(shape)
    for one in each:
        found.faults[one.faults] = True
    return found


def _evident(record: Record, traits: Traits, ledger: Ledger) -> Limits:
    """Any floor or ceiling that the readings show."""
    limits = piled_limits(record.values)
    note_piles(record.values, limits, ledger)
    is_count = record.is_meter.any() and record.values.min() >= 0
    is_amount = traits.skewed or is_count or is_skewed_from_zero(record.values)
    return replace(limits, low=max(limits.low, 0.0)) if is_amount else limits


def _is_constant(table: Floats) -> Mask:
    """Which nodes never change. A rain gauge that fails after a dry day has not shown that."""
    seen = ~np.isnan(table)
    span = table.shape[1] - seen.argmax(axis=1) - seen[:, ::-1].argmax(axis=1)
    is_flat = np.fmax.reduce(table, axis=1) == np.fmin.reduce(table, axis=1)
    return np.asarray(is_flat & (seen.sum(axis=1) >= _CONSTANT) & (2 * span >= table.shape[1]))


def _pixels(graph: Graph) -> Indices | None:
    """Each node's indices along the axes of an image; None for another graph."""
    if (cells := placement_of(graph).cells) is None or len(cells.shape) == 1:
        return None
    return np.column_stack(np.unravel_index(cells.kept, cells.shape))


def _fill(
    problem: Problem,
    table: Floats,
    constant: Mask,
    wanted: Mask,
    traits: Traits,
    covariates: Any,
    ledger: Ledger,
) -> list[Uncertainty]:
    """Fill a table in place. Its measured rows are the `problem`'s labels."""
    graph, seen = problem.graph, ~np.isnan(table)
    assert graph is not None
    table[constant] = np.fmax.reduce(table[constant], axis=1, keepdims=True)
    measured = np.asarray(seen.any(axis=1))
    parts: list[Uncertainty] = []
    if len(nodes := np.flatnonzero(measured & ~constant)):
        given = among(graph.adjacency, nodes), table[nodes], traits, ledger
        at = _pixels(graph)
        table[nodes], parts = fill_measured(*given) if at is None else fill_stack(*given, at[nodes])
        parts = [replace(part, node=nodes[part.node]) for part in parts]
    if parts:
        ledger.solvers["spectral-cg"] = "the model is applied by FFTs, and never formed"
    parts = [own for part in parts if (own := part.among(wanted)).size]
    if problem.size > measured.sum() and wanted[~measured].any():
        doubt = np.zeros(table.shape)
        for part in parts:
            doubt[part.node, part.time] = part.deviations
        known = table[measured], seen[measured], covariates, doubt[measured]
        series, part = fill_unmeasured(problem, *known, ledger)
        table[part.node, part.time] = series
        parts.append(part)
    elif covariates.shape[1]:
        ledger.notes.append("The covariates were not needed, as no unmeasured node was filled.")
    return parts


def _noted(graph: Graph, faults: Mask, drift: Floats) -> list[str]:
    def worst(sizes: Floats) -> str:
        ids = graph.nodes[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
        return some(cells.named(ids) if (cells := placement_of(graph).cells) else ids)

    notes = []
    if faults.any():
        notes.append(
            f"Readings that look faulty were left out of the fills: {faults.sum():,}, at "
            f"{worst(faults.sum(axis=1))}. They come back as given, unless you mark them as "
            "missing."
        )
    if drift.any():
        notes.append(
            f"These nodes drift from their neighbours: {worst(drift)}. Only their "
            "own gaps follow that."
        )
    return notes
