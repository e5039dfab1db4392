"""The user's table, matched to a graph's nodes and to an even grid of times, and the way back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from graphrecover.arrays import (
    LARGEST_VALUE,
    Floats,
    Indices,
    Mask,
    as_index,
    is_pandas,
    is_xarray,
    real_array,
)
from graphrecover.errors import InputError, Option
from graphrecover.frames import as_pandas
from graphrecover.graph.graph import Graph, index_of
from graphrecover.inputs.series.arrays import frame_of, stack_of, variable_of
from graphrecover.inputs.series.layout import Choices, Layout, layout_of
from graphrecover.inputs.template import Stations, Template, emptied
from graphrecover.inputs.timeline import Timeline, Times, timeline_of_readings, timeline_of_rows
from graphrecover.tables.table import BaseTable, FrameTable


@dataclass(frozen=True)
class Readings:
    """A table with a row for each time, as the user gave it, and a column for every node.

    Attributes:
        given: Its numbers, with NaN in the gaps.
        index: The rows' labels.
        columns: The columns' labels.
        positions: Each column's node in the graph.
        times: The rows' times, or their numbers if the labels are no times.
        timeline: Each row's slot.
        layout: The user's own table.
        rows: Which row here each of its rows went to.
        template: The form in which results go out as a Dataset.
    """

    given: Floats
    index: pd.Index
    columns: pd.Index
    positions: Indices
    times: Times
    timeline: Timeline
    layout: Layout
    rows: Indices
    template: Template

    @classmethod
    def of(cls, graph: Graph, table: Any, choices: Choices, period: int | None) -> Self:
        array, template = None, Template(graph)
        if stack := stack_of(graph, table, choices.column):
            table, template = stack
            graph, choices = template.graph, replace(choices, column=None)
        elif is_xarray(table) and not (len(table.dims) == 1 and hasattr(table, "data_vars")):
            array = variable_of(table, choices.column) if hasattr(table, "data_vars") else table
            table, (_, dim) = frame_of(graph, array, choices.id_column)
            choices = replace(choices, column=None, id_column=None)
        layout = layout_of(graph, _as_table(graph, table), choices)
        _check_numbers(layout)
        if layout.node is None:
            rows = first = np.arange(layout.table.height)
            given, columns, positions = _with_every_node(layout)
        else:
            slots = timeline_of_readings(layout.times, layout.positions, period).slots
            _, first, rows = np.unique(slots, return_index=True, return_inverse=True)
            given, columns = _pivoted(layout, rows), as_index(layout.ids)
            positions = np.arange(graph.n_nodes)
        times = replace(layout.times, numbers=layout.times.numbers[first])
        timeline = timeline_of_rows(times, ~np.isnan(given), period)
        if period is not None and 1 < period > (steps := timeline.slots.max() + 1) / 2:
            raise InputError(
                f"The table spans {steps:,} steps, which is less than two periods of "
                f"{period:,}. Give a shorter " + Option("period") + ", or leave it out."
            )
        if array is not None:
            stations = _stations(array, dim, table, layout, rows)
            template = Template(graph, emptied(array, []), stations)
        index = _index(layout)[first]
        return cls(given, index, columns, positions, times, timeline, layout, rows, template)

    def on_grid(self) -> Floats:
        """The mean reading of each node in each slot, with a row for each node of the graph."""
        slots, rows = self.timeline.slots, np.arange(len(self.given))
        gather, seen = sp.csr_array((np.ones(len(rows)), (slots, rows))), ~np.isnan(self.given)
        total, count = gather @ np.where(seen, self.given, 0), gather @ seen
        means = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
        return np.ascontiguousarray(means.T[np.argsort(self.positions)])

    def gap_lengths(self, missing: Mask) -> Indices:
        """The steps in each cell's gap, for a mask like `on_grid`'s; 0 at a reading."""
        steps = np.arange(-1, missing.shape[1] + 1)
        if self.timeline.shortened:  # a break counts at its full length
            slots, rows = np.unique(self.timeline.slots, return_index=True)
            lost = np.rint(np.diff(self.times.numbers[rows]) / self.timeline.step) - np.diff(slots)
            steps += np.interp(steps, slots, np.r_[0, np.cumsum(lost.clip(0))]).astype(np.intp)
        before = np.maximum.accumulate(np.where(missing, steps[0], steps[1:-1]), axis=1)
        after = np.minimum.accumulate(np.where(missing, steps[-1], steps[1:-1])[:, ::-1], axis=1)
        return np.asarray((after[:, ::-1] - before - 1) * missing)

    @property
    def has_row(self) -> Mask:
        """For each slot."""
        return np.bincount(self.timeline.slots) > 0

    def lasting(self, steps: int) -> str:
        length = steps * self.timeline.step
        if not self.times.dated:
            return f"{length:g}"
        return str(timedelta(seconds=length)).removesuffix(", 0:00:00")

    def notes(self) -> list[str]:
        """On how uneven times were placed."""
        rows, used, notes = len(self.given), int(self.has_row.sum()), []
        if not rows == used == len(self.has_row):
            notes.append(
                f"The {rows:,} rows fall in {used:,} of {len(self.has_row):,} even steps of "
                f"{self.lasting(1)}."
            )
        if count := self.timeline.shortened:
            notes.append(f"Breaks in the record that were too long to model: {count:,}.")
        return notes

    def from_grid(self, grid: np.ndarray) -> np.ndarray:
        """An array like `given`, from one like `on_grid`'s."""
        return np.asarray(grid.T[np.ix_(self.timeline.slots, self.positions)])

    def frame(self, filled: Floats) -> pd.DataFrame:
        """A wide table, with its gaps taken from an array like `given`."""
        cells = np.where(np.isnan(self.given), filled, self.given)
        return pd.DataFrame(cells, self.index.copy(), self.columns.copy(), copy=False)


def _stations(array: Any, dim: Any, frame: Any, layout: Layout, rows: Indices) -> Stations:
    """Where the cells of an xarray went, by way of its `frame`."""
    nodes = np.full(array.sizes[dim], -1)
    if layout.node is None:
        nodes[np.subtract(layout.values, layout.table.levels)] = layout.positions
        return Stations((dim,), nodes)
    step, station = np.divmod(frame.index.to_numpy(), len(nodes))
    columns = np.full((len(nodes), array.size // len(nodes)), -1)
    nodes[station], columns[station, step] = layout.positions, rows
    return Stations((dim,), nodes, columns)


def _as_table(graph: Graph, table: Any) -> BaseTable:
    """A table of any library."""
    if isinstance(table, BaseTable):
        return table
    if isinstance(table, str) or hasattr(table, "__fspath__"):
        raise InputError(
            f"{table!r} is a file name; read it with pandas.read_csv(name, index_col=0) first, "
            "or run graphrecover fill-series."
        )
    if is_xarray(table):  # a Dataset with a variable for each column
        table = table.drop_vars([name for name in table.variables if not table[name].dims])
        table = table.to_dataframe()
    table = as_pandas(table)
    if isinstance(table, dict):
        table = pd.DataFrame(table)
    if not is_pandas(table):
        array = real_array(table, "Readings")
        if array.ndim != 2 or array.shape[1] != graph.n_nodes:
            raise InputError(
                f"An array of readings needs a row for each time and a column for each of the "
                f"{graph.n_nodes:,} nodes, but its shape is {array.shape}. Transpose it, or pass "
                "a DataFrame whose columns are node ids."
            )
        index_of(graph).refuse_if_shuffled("The readings")
        table = pd.DataFrame(array, columns=as_index(graph.nodes), copy=False)
    if table.ndim != 2:
        raise InputError(
            "The table must be a DataFrame with a row for each time and a column for each node. "
            "For a Series by time and node, pass series.unstack(); for one time, call fill."
        )
    if table.empty:
        raise InputError(
            "The table is empty. Give a row for each time, and a column for each node."
        )
    is_bare = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    return FrameTable(table, 0 if is_bare else table.index.nlevels)


def _check_numbers(layout: Layout) -> None:
    wild = np.abs(layout.given) > LARGEST_VALUE
    if wild.any():
        row, column = map(int, np.unravel_index(np.argmax(wild), wild.shape))
        raise InputError(
            f"The reading on {layout.table.where(row)}, in "
            f"{layout.table.titles([layout.values[column]])}, is infinite or beyond "
            f"{LARGEST_VALUE:g}. Correct it, or use NaN where there is no measurement."
        )
    if np.isnan(layout.given if layout.node is None else layout.given[layout.positions >= 0]).all():
        raise InputError("The table has no readings. Give a value for at least one node and time.")


def _with_every_node(layout: Layout) -> tuple[Floats, pd.Index, Indices]:
    """A wide table's numbers, labels and nodes, with a column for each node that it lacks."""
    table, own, size = layout.table, layout.positions, len(layout.ids)
    positions = np.concatenate([own, np.delete(np.arange(size), own)])
    # Columns that follow the graph's order keep it, and others keep their own.
    order = np.argsort(positions) if np.all(np.diff(own) > 0) else np.arange(size)
    given = np.full((table.height, size), np.nan)
    given[:, np.argsort(order)[: len(own)]] = layout.given
    if isinstance(table, FrameTable):
        labels = table.frame.columns[np.subtract(layout.values, table.levels)]
    else:
        labels = pd.Index(table.names)[layout.values] if table.has_header else as_index(layout.ids)
    if len(own) < size:
        more = pd.Index(layout.ids[positions[len(own) :]], name=labels.name, tupleize_cols=False)
        is_text = labels.inferred_type == "string" and more.dtype.kind == "i"
        labels = labels.append(more.astype(str) if is_text else more)
    return given, labels[order], positions[order]


def _pivoted(layout: Layout, rows: Indices) -> Floats:
    """A long table's mean reading of each node in each of the `rows`."""
    values, shape = layout.given[:, 0], (rows.max() + 1, len(layout.ids))
    read = (layout.positions >= 0) & ~np.isnan(values)
    cell = np.ravel_multi_index((rows[read], layout.positions[read]), shape)
    count, total = (np.bincount(cell, weights, np.prod(shape)) for weights in (None, values[read]))
    means: Floats = np.divide(total, count, out=np.full(len(count), np.nan), where=count > 0)
    return means.reshape(shape)


def _index(layout: Layout) -> pd.Index:
    """The rows' times as a frame gave them; or as they were read, from a file or from parts."""
    table, when, times = layout.table, layout.when, layout.times
    if isinstance(table, FrameTable):
        if layout.node is None and (not when or when[0] < table.levels):
            return table.frame.index
        if len(when) == 1:
            return pd.Index(table.series(when[0]))
    stamps = np.rint(times.numbers * 1e6).astype("datetime64[us]") if times.dated else times.numbers
    return pd.Index(stamps, name="time")


def filled_table(
    readings: Readings, frames: Sequence[pd.DataFrame], marks: bool, outliers: pd.DataFrame
) -> pd.DataFrame:
    """`frames` are the values, and perhaps the two ends of their interval."""
    shaped = _wide if readings.layout.node is None else _long
    added = ["low", "high"][: len(frames) - 1] + ["filled"] * marks
    table = shaped(readings, frames, added, outliers.to_numpy())
    header: dict[Any, None] = {}
    for name in table.columns:
        while name in header:
            name = f"{name}_"
        header[name] = None
    return table.set_axis(pd.Index(header, tupleize_cols=False), axis=1)


def _wide(
    readings: Readings, frames: Sequence[pd.DataFrame], added: list[str], outliers: Mask
) -> pd.DataFrame:
    """The table's columns, then any other nodes', and then the `added` kinds for each node."""
    layout, table = readings.layout, readings.layout.table
    own = np.argsort(readings.positions)[layout.positions]
    order = np.append(own, np.delete(np.arange(len(layout.ids)), own))
    blocks = [frame.iloc[:, order].reset_index(drop=True) for frame in frames]
    if "filled" in added:
        blocks.append(blocks[0].notna() & np.isnan(readings.given[:, order]))
    nodes, faulty = [*blocks[0].columns], order[outliers[:, order].any(axis=0)]
    blocks.append(pd.DataFrame(outliers[:, faulty]))
    others = np.delete(np.arange(table.width), layout.values).tolist()
    filled = pd.concat([*map(table.series, others), *blocks], axis=1, ignore_index=True)
    header = [table.labels[column] if table.has_header else "time" for column in others]
    header += nodes + [f"{node}_{kind}" for kind in added for node in nodes]
    header += [f"{node}_outlier" for node in readings.columns[faulty]]
    places = np.r_[np.argsort([*others, *layout.values]), table.width : len(header)]
    return filled.set_axis(pd.Index(header, tupleize_cols=False), axis=1).iloc[:, places]


def _long(
    readings: Readings, frames: Sequence[pd.DataFrame], added: list[str], outliers: Mask
) -> pd.DataFrame:
    """The table's rows, and one for each node that has none at one of the table's times."""
    layout, table = readings.layout, readings.layout.table
    known, absent = layout.positions >= 0, np.ones(readings.given.shape, dtype=bool)
    absent[readings.rows[known], layout.positions[known]] = False
    more_rows, more_nodes = np.nonzero(absent)
    row, node = np.append(readings.rows, more_rows), np.append(layout.positions, more_nodes)
    given = np.append(layout.given, np.full(len(more_rows), np.nan))
    value, *extra = (
        np.where(np.isnan(given) & (node >= 0), frame.to_numpy()[row, node], given)
        for frame in frames
    )
    extra += [np.isnan(given) & ~np.isnan(value)] * ("filled" in added)
    if outliers.any():
        extra.append(outliers[row, node] & ~np.isnan(given) & (node >= 0))
        added = [*added, "outlier"]
    like = np.unique(readings.rows, return_index=True)[1][more_rows]  # a row at the same time
    header, columns = [], []
    for column, label in enumerate(table.labels):
        role = f"column {column + 1}"
        if column in layout.values:
            role, cells = "value", pd.Series(value)
        elif column in layout.when:
            role, cells = "time", table.series(column).iloc[np.r_[: table.height, like]]
        elif column == layout.node:
            written = table.series(column).to_numpy(object)
            spelled = layout.ids.astype(str if isinstance(written[0], str) else object).astype(
                object
            )
            spelled[layout.positions[known]] = written[known]
            role, cells = "node", pd.Series(np.append(written, spelled[more_nodes])).infer_objects()
        else:
            cells = table.series(column).reindex(range(len(row)))
        header.append(label if table.has_header else role)
        columns.append(cells.reset_index(drop=True))
    filled = pd.concat([*columns, *map(pd.Series, extra)], axis=1, ignore_index=True)
    return filled.set_axis([*header, *added], axis=1).iloc[_order(row, node, table.height)]


def _order(row: Indices, node: Indices, old: int) -> Indices:
    """The new rows go among the `old`, if those are sorted by time, or by node and time."""
    for key in row, pd.factorize(node)[0] * (row.max() + 1) + row:
        if (np.diff(key[:old]) >= 0).all():
            return np.argsort(key, kind="stable")
    return np.arange(len(row))
