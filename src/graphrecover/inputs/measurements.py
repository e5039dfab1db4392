"""Labels with their noise, exposure and covariates, aligned once with a graph's nodes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphrecover.arrays import (
    LARGEST_VALUE,
    Floats,
    Ids,
    Indices,
    id_array,
    is_pandas,
    real_array,
    some,
    sums,
)
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, message_of, warn
from graphrecover.frames import as_pandas
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.inputs.codes import refuse_codes
from graphrecover.inputs.rows import Matcher, Rows, one_column
from graphrecover.inputs.template import Template
from graphrecover.inputs.trend import covariate_frame
from graphrecover.names import axis
from graphrecover.tables.roles import IF_CLASSES

_LEAST_SCALE = 1e-50  # and its inverse the greatest, so that the weights stay far from overflow


@dataclass(frozen=True)
class Side:
    """What is known beside each label: its noise_scale, noise_std, noise_max or exposure.

    Attributes:
        name: Which of those it is.
        of_rows: One for each measurement; NaN if none was given.
        at_nodes: One for each node, measured or not: the mean of those given for it, or NaN.
    """

    name: str
    of_rows: Floats
    at_nodes: Floats


@dataclass(frozen=True)
class Measurements:
    """A row for each measurement, and a column of `values` for each signal, with NaN for its gaps.

    Attributes:
        matcher: What matches the call's further arguments as it did these.
        positions: Each row's node.
        names: The signals', or `None` for a single one.
        side: Ones, if none was given.
        template: The form in which results go out as a Dataset.
        covariates: A frame with a row for each node; `None` if there are none.
    """

    matcher: Matcher
    positions: Indices
    values: Floats
    names: list[Any] | None
    side: Side
    template: Template
    covariates: Any = None

    @classmethod
    def of(
        cls, graph: Graph, labels: Any, on_unknown: str, covariates: Any = None, **sides: Any
    ) -> Self:
        """From a call's arguments. Of the `sides`, one at most is not `None`.

        Rows without any value are left out.
        """
        matcher = Matcher(graph, on_unknown)
        rows = matcher.rows(labels, "labels", are_labels=True)
        values, names = _numbers(matcher, rows)
        measured = np.flatnonzero(~np.isnan(values).all(axis=1))
        kept, positions = matcher.known(rows, measured)
        values = values[kept]
        check_values(values, graph.nodes[positions], names)
        placement, titles = placement_of(graph), names or [getattr(rows.cells, "name", None)]
        if placement.coordinates is not None and placement.axes:
            refuse_as_coordinate(titles, values, placement.axes, placement.coordinates[positions])
        side = _Listed(matcher, labels, rows, measured, kept, positions).side(sides)
        frame = None if covariates is None else covariates_by_node(matcher, covariates)
        template = Template.of_labels(matcher.graph, labels, rows)
        return cls(matcher, positions, values, names, side, template, frame)

    @classmethod
    def planned(cls, graph: Graph, labeled: Any, on_unknown: str, noise_scale: Any) -> Self:
        """Those that will be taken at the nodes `labeled`, with no values yet."""
        labeled = as_pandas(labeled)
        if is_pandas(labeled) and labeled.ndim == 1 and labeled.dtype.kind == "f":
            raise InputError("labeled lists node ids; for a Series of labels, pass its index.")
        matcher, ids = Matcher(graph, on_unknown), id_array(labeled, "labeled")
        rows = matcher.listed(ids, "labeled", getattr(labeled, "name", None))
        every = np.arange(len(ids))
        kept, positions = matcher.known(rows, every)
        listed = _Listed(matcher, None, rows, every, kept, positions)
        side = listed.side({"noise_scale": noise_scale})
        return cls(matcher, positions, np.empty((len(kept), 0)), None, side, Template(graph))

    def again(self, labels: Any) -> Self:
        """New labels with the same side data. At a new node, a relative noise is a typical one."""
        matcher, old = self.matcher, self.side
        new = self.of(matcher.graph, labels, matcher.on_unknown)
        if not np.array_equal(new.positions, self.positions):
            # A node whose rows differed must have as many again.
            mixed = np.zeros(len(old.at_nodes), bool)
            is_mean = np.isclose(old.of_rows, old.at_nodes[self.positions], 1e-9, 0, equal_nan=True)
            mixed[self.positions[~is_mean]] = old.name != "noise_scale"
            at_nodes, own = old.at_nodes, mixed[self.positions]
            if old.name == "noise_scale":
                at_nodes = np.where(np.isnan(at_nodes), np.median(old.of_rows), at_nodes)
            nodes = np.append(np.flatnonzero(~mixed), self.positions[own])
            given = np.append(at_nodes[~mixed], old.of_rows[own])
            old = _paired(matcher.graph, old.name, new.positions, nodes, given)
        return replace(new, side=old, covariates=self.covariates)

    def columns_for(self, new: "Measurements", labels: Any) -> list[int]:
        """The signal here that each `new` one stands for: by name, if their `labels` have names."""
        names, count = self.names or [None], new.values.shape[1]
        if len(names) == 1:
            return [0] * count
        if count == len(names) and not is_pandas(as_pandas(labels)):
            return list(range(count))
        if set(new.names or ()) != set(names):
            raise InputError(
                f"The fit is of the signals {some(np.array(names, object))}. Give new labels for "
                "just those."
            )
        return [names.index(name) for name in new.names or ()]

    @cached_property
    def weights(self) -> Floats:
        """Each row's relative precision, 1/noise_scale²."""
        is_scaled = self.side.name == "noise_scale"
        ids = self.graph.nodes[self.positions]
        return noise_weights(self.side.of_rows, ids) if is_scaled else np.ones(len(ids))

    @property
    def graph(self) -> Graph:
        return self.matcher.graph

    @property
    def counts(self) -> list[int]:
        """The number of labels of each signal."""
        return list(np.sum(~np.isnan(self.values), axis=0).tolist())

    def groups(self) -> Iterator[tuple[Indices, list[int]]]:
        """The rows and the columns of each set of signals that were measured in the same places."""
        present = ~np.isnan(self.values)
        alike: dict[bytes, list[int]] = {}
        for column in range(present.shape[1]):
            alike.setdefault(present[:, column].tobytes(), []).append(column)
        for columns in alike.values():
            yield np.flatnonzero(present[:, columns[0]]), columns

    def single(self) -> Self:
        """Itself, for a call that takes one signal."""
        if self.values.shape[1] != 1:
            raise InputError("This takes one signal at a time; pass one column of the labels.")
        return self


def _numbers(matcher: Matcher, rows: Rows) -> tuple[Floats, list[Any] | None]:
    try:
        values = real_array(rows.cells, "Labels", copy=False)
    except InputError as error:
        has_text = str in set(map(type, np.asarray(rows.cells, dtype=object).ravel()))
        raise InputError(message_of(error) + IF_CLASSES * has_text) from None
    if values.size == 0:
        raise InputError("There are no labels. Give a value for at least one node.")
    matcher.check_length(rows, values.shape, "labels")
    if values.ndim == 1:
        return values[:, None], None
    return values, list(getattr(rows.cells, "columns", range(values.shape[1])))


def check_values(values: Floats, ids: Ids, names: list[Any] | None = None) -> None:
    """Refuse what cannot be a measurement. `values` has a row for each of `ids`."""
    if (extreme := (np.abs(values) > LARGEST_VALUE).any(axis=1)).any():
        raise InputError(
            f"The labels of {some(ids[extreme])} are infinite or beyond 1e100. Correct them, or "
            "use NaN where there is no measurement."
        )
    if (empty := np.isnan(values).all(axis=0)).any():
        which = f" for the signal {names[int(np.argmax(empty))]!r}" if names else ""
        raise InputError(f"There are no labels{which}. Give a value for at least one node.")
    refuse_codes(values, "The labels")
    if values.shape[1] > 1 and np.all(values.sum(axis=1) == 1) and np.isin(values, (0, 1)).all():
        warn(
            "The labels look like one-hot columns. With few labels, the largest of their estimates "
            "is a poor guess at a node's class: use classify, which takes the same columns."
        )


def refuse_as_coordinate(
    titles: Sequence[Any], values: Floats, axes: Sequence[str], places: Floats
) -> None:
    """Stop at a column of `values` that also places the points: even noise would look smooth."""
    for title, column in zip(titles, values.T, strict=True):
        name = axis(str(title))
        if name in axes and ((column == places[:, axes.index(name)]) | np.isnan(column)).all():
            raise InputError(
                f"The labels {title!r} are also a coordinate of the points, so even noise "
                "would look predictable. Leave that column out of the points; for a file, set "
                + Option("coordinates")
                + " to the others."
            )


@dataclass(frozen=True)
class _Listed:
    """The `rows` of `labels`: those that are `measured`, and those `kept`, at `positions`."""

    matcher: Matcher
    labels: Any
    rows: Rows
    measured: Indices
    kept: Indices
    positions: Indices

    def side(self, sides: Mapping[str, Any]) -> Side:
        """From a number; a column of the labels' own frame; data by id; or an array."""
        name, given = next(((n, s) for n, s in sides.items() if s is not None), ("", None))
        graph, labels = self.matcher.graph, self.labels
        if given is None:
            return Side(name, np.ones(len(self.kept)), np.broadcast_to(1.0, graph.n_nodes))
        if isinstance(given, bool):
            raise InputError(Option(name) + " must be a number or several, not True or False.")
        is_column = is_pandas(labels) and is_pandas(given) and given.ndim == 1
        if is_column and given.index.equals(labels.index) and given.index.name == labels.index.name:
            return self._along_rows(name, one_column(given, name))
        rows = self.matcher.rows(given, name, are_labels=True)
        numbers = one_column(rows.cells, name)
        if numbers.ndim == 0:
            of_rows = np.full(len(self.kept), numbers)
            return Side(name, of_rows, np.broadcast_to(numbers, graph.n_nodes))
        if rows.found is None:
            return self._of_array(name, numbers)
        if self.rows.found is not None and np.array_equal(rows.found, self.rows.found):
            return self._along_rows(name, numbers)
        side = _paired(graph, name, self.positions, rows.found, numbers)
        if np.isnan(side.of_rows).any():  # unknown ids matter only if they may explain that
            self.matcher.known(rows, np.flatnonzero(~np.isnan(numbers)))
        return side

    def _along_rows(self, name: str, numbers: Floats) -> Side:
        found = np.arange(len(numbers)) if self.rows.found is None else self.rows.found
        return Side(name, numbers[self.kept], _means(found, numbers, self.matcher.graph.n_nodes))

    def _of_array(self, name: str, numbers: Floats) -> Side:
        """It has a number for each of the labels' rows, for each label, or for each node."""
        graph, readings = self.matcher.graph, []
        height = graph.n_nodes if self.rows.found is None else len(self.rows.found)
        for listed in np.arange(height), self.measured, self.kept:
            if len(numbers) == len(listed):
                spread = np.full(height, np.nan)
                spread[listed] = numbers
                readings.append(self._along_rows(name, spread))
        if len(numbers) == graph.n_nodes:
            if not readings:
                index_of(graph).refuse_if_shuffled(name)
            readings.append(Side(name, numbers[self.positions], numbers))
        if not readings:
            raise InputError(
                Option(name) + f" needs a number for each of the {len(self.measured):,} labels, or "
                f"of the {graph.n_nodes:,} nodes, but it has {len(numbers):,}. Or pass it by id."
            )
        if not np.array_equal(readings[0].of_rows, readings[-1].of_rows, equal_nan=True):
            raise InputError(
                "There are as many labels as nodes, in another order, so " + Option(name) + " "
                "could follow either. Pass it as a mapping or a Series by node id."
            )
        return readings[-1]


def _means(nodes: Indices, numbers: Floats, size: int) -> Floats:
    is_given = (nodes >= 0) & ~np.isnan(numbers)
    times = np.bincount(nodes[is_given], minlength=size)
    return sums(nodes[is_given], numbers[is_given], size) / np.where(times > 0, times, np.nan)


def _paired(graph: Graph, name: str, positions: Indices, nodes: Indices, numbers: Floats) -> Side:
    """`numbers` at `nodes`. Where a node has several, they go with its labels in order."""
    is_given, size = (nodes >= 0) & ~np.isnan(numbers), graph.n_nodes
    nodes, numbers = nodes[is_given], numbers[is_given]
    at_nodes = np.full(size, np.nan)
    at_nodes[nodes] = numbers
    varies = np.zeros(size, bool)
    varies[nodes[numbers != at_nodes[nodes]]] = True
    times, wanted = (np.bincount(own, minlength=size) for own in (nodes, positions))
    if (differs := varies & (wanted > 0) & (times != wanted)).any():
        raise InputError(
            Option(name) + f" and the labels repeat {some(graph.nodes[differs])} a different "
            "number of times. Give one for each node, or one for each label."
        )
    of_rows, is_paired = at_nodes[positions], varies & (wanted > 0)
    theirs, ours = (np.argsort(own, kind="stable") for own in (nodes, positions))
    of_rows[ours[is_paired[positions[ours]]]] = numbers[theirs[is_paired[nodes[theirs]]]]
    return Side(name, of_rows, np.where(varies, _means(nodes, numbers, size), at_nodes))


def noise_weights(scales: Floats, ids: Ids) -> Floats:
    if (bad := ~((scales >= _LEAST_SCALE) & (scales <= 1 / _LEAST_SCALE))).any():
        raise InputError(
            Option("noise_scale") + f" is missing, zero, negative or extreme for {some(ids[bad])}. "
            "Give every label a positive scale, between 1e-50 and 1e50."
        )
    return scales**-2.0


def covariates_by_node(matcher: Matcher, covariates: Any) -> Any:
    """A frame with a row for each node, from a table, an array, or a mapping to columns."""
    import pandas as pd

    if covariates is None:
        return pd.DataFrame(index=range(matcher.graph.n_nodes))
    if isinstance(covariates, Mapping) and not all(map(np.isscalar, covariates.values())):
        columns = {name: covariates_by_node(matcher, one) for name, one in covariates.items()}
        if any(one.shape[1] != 1 for one in columns.values()):
            raise InputError("In a mapping of covariates, each name needs just one column.")
        return pd.DataFrame({name: one.iloc[:, 0] for name, one in columns.items()})
    rows = matcher.rows(covariates, "covariates")
    return matcher.frame(replace(rows, cells=covariate_frame(rows.cells)), "covariates")


def groups_by_node(matcher: Matcher, groups: Any) -> Any:
    """A Series of each node's group, with a missing value if it is in none."""
    import pandas as pd

    rows = matcher.rows(groups, "groups")
    cells = pd.Series(rows.cells) if isinstance(groups, Mapping) else rows.cells
    if np.ndim(cells) not in (1, 2) or (frame := pd.DataFrame(cells)).shape[1] != 1:
        raise InputError("groups must give one group for each node: by id, or as an array.")
    # As objects, whole numbers stay whole beside the nodes that have no group.
    column = matcher.frame(replace(rows, cells=frame.astype(object)), "groups").iloc[:, 0]
    return column.rename(frame.columns[0] or "group")
