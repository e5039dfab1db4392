"""The labels and points in a file's table, by the rules of `tables`, which frames share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats, as_index
from graphrecover.errors import InputError, Option, message_of
from graphrecover.geometry.geography import Raster, Shapes
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.inputs.keys import Keys, Origin
from graphrecover.inputs.rows import refuse_wide
from graphrecover.io.detect import binary_format
from graphrecover.io.options import Options
from graphrecover.io.source import opened
from graphrecover.io.tables import read_table
from graphrecover.io.tables.table import Table
from graphrecover.paths import FilePath, expanded
from graphrecover.tables import roles
from graphrecover.tables.points import (
    Points,
    find_coordinates,
    height_as_value,
    other_coordinates,
    point_ids,
)
from graphrecover.tables.roles import Claim, Rank


@dataclass(frozen=True)
class Columns:
    """What a table of labels holds. Each part has a row for each of the table's."""

    labels: Any  # a Series, or a DataFrame if there are several columns of them
    extra: pd.DataFrame  # the further columns that were asked for
    points: Points | None  # where each row is, if the table says


def label_columns(
    table: Table,
    graph: Graph | None = None,
    *,
    text: bool = False,
    extra: Sequence[str] = (),
    extra_text: Sequence[str] = (),
    as_points: bool = False,
) -> Columns:
    """The columns of values that the table's options name, or else the evident one.

    Args:
        graph: That of the labels, if it is known, since its ids show which column holds them.
        text: Whether to give the values as text, with `None` for no label.
        extra: Further columns, as numbers if most of their cells are, and otherwise as text.
        extra_text: Further columns, as text.
        as_points: Whether the table must have coordinates. A row that lacks one gets NaN.
    """
    options = table.options
    if graph is not None and text:
        table = _with_header_of_words(table, graph)
    values = [table.find(name, Option("column")) for name in options.column]
    if len(set(values)) < len(values):
        raise InputError("A column is asked for twice. Name each one once.")
    further = [table.find(name) for name in (*extra, *extra_text)]
    values = values or height_as_value(table, further)
    like = () if graph is None else placement_of(graph).axes
    coordinates = find_coordinates(
        table, values, chosen=options.coordinates, like=like, metric=options.metric
    )
    if coordinates and options.coordinates is None and {*coordinates.columns[2:]} & {*further}:
        coordinates = replace(coordinates, columns=coordinates.columns[:2])  # z has another use
    taken = [*values, *further, *(coordinates.columns if coordinates else [])]
    is_open = graph is None or (table.width == 2 and table.is_leftover_index(0))
    keys = _keys(table, taken, has_values=bool(values) or text or not is_open)
    points = _points(table, coordinates, required=as_points or not keys.claims)
    keys = replace(keys, points=points)
    ids = _first_choice(table, keys, graph, has_points=as_points or points is not None)

    taken += [] if ids is None or ids.column is None else [ids.column]
    if options.all_columns:
        values = roles.signal_columns(table, taken)
        if left := [c for c in range(table.width) if c not in (*taken, *values)]:
            table.source.note(f"Left out, as no signals: {table.titles(left)}.")
    values = values or roles.value_columns(table, taken, text=text)
    if as_points and points is None:
        coordinates = other_coordinates(table, [*taken, *values], options.metric)
        points = _points(table, coordinates, required=True)
    nodes = np.arange(table.height) if ids is None or ids.column is None else table.ids(ids.column)
    # What was taken for the values can only be a rival now, and never the ids.
    claims = [replace(c, rank=Rank.NUMBERS) if c.column in values else c for c in keys.claims]
    name = "row" if ids is None else ids.name or "node"
    index = as_index(nodes).rename(Origin.of(name, nodes, replace(keys, claims=claims)))
    cells = np.column_stack([_classes(table, c) if text else _values(table, c) for c in values])
    labels = pd.DataFrame(cells, index, list(map(table.title, values)), dtype=cells.dtype)
    spare = [column for column in range(table.width) if column not in (*taken, *values)]
    if ids is not None and spare and not (as_points or index.is_unique):
        roles.refuse_pooling(table, nodes, labels.notna().any(axis=1).to_numpy(), spare)
    if points is not None and ids is not None:
        points = replace(points, nodes=nodes, id_name=ids.name)
    others = further_columns(table, extra, extra_text).set_axis(index)
    return Columns(labels if len(values) > 1 else labels.iloc[:, 0], others, points)


def _keys(table: Table, taken: list[int], *, has_values: bool) -> Keys:
    """The columns that could be ids, and would leave one for the values."""
    option, remedy = table.options.named("id_column"), table.remedy("id_column")
    if (wanted := table.options.id_column) is not None:
        ids = roles.chosen_ids(table, wanted, option)
        if ids.column in taken:
            fault = f"{table.describe(ids.column)} has another use, and cannot be the ids too"
            raise InputError(f"{fault}. Set " + option + " to another.")
        return Keys([ids], None, remedy, table.height, is_chosen=True)
    free = [c for c in range(table.width) if c not in taken and not table.is_leftover_index(c)]
    numeric = [] if has_values else [column for column in free if table.has_numbers(column)]
    if len(numeric) == 1 and not names.may_hold_ids(table.names[numeric[0]]):
        taken = [*taken, *numeric]
    claims = roles.id_claims(table, taken, by_position=table.geography is None)
    return Keys(claims, None, remedy, table.height)


def _first_choice(
    table: Table, keys: Keys, graph: Graph | None, *, has_points: bool
) -> Claim | None:
    """The column that gives the index; `None` for row numbers."""
    if keys.is_chosen:
        return None if keys.claims[0].column is None else keys.claims[0]
    found = None if graph is None else keys.matching(graph)
    # Beside coordinates, which need no ids, nameless numbers may be nodes by chance.
    if found is not None and (not has_points or found.is_word or found.rank >= Rank.LIKELY):
        return found
    if has_points:
        return point_ids(table, keys.claims, keys.points)
    if graph is not None:
        refuse_wide(graph, (table.header or table.row(0))[1:], table.cells(0))
    if (ids := roles.likeliest(keys.claims)) is None or table.width < 2:
        separator, rows = table.remedy("separator"), table.remedy("id_column", roles.ROW_NUMBERS)
        remedy = separator + "; or if there is a row for each of the nodes 0, 1, 2 …, " + rows + "."
        raise InputError(
            "Labels need a column of node ids and a column of values. Add the ids, or " + remedy
        )
    return ids


def _with_header_of_words(table: Table, graph: Graph) -> Table:
    """Above text ids and text classes, a header looks like any other row, but it names no node."""
    if table.has_header or table.options.header is not None or table.height < 2:
        return table
    first, rest, index = table.row(0), table.headed(), index_of(graph)
    columns = range(table.width)
    if index.has(first).any() or any(map(rest.is_quantity, columns)):
        return table
    recurs = any(cell and rest.holds(column, cell).any() for column, cell in enumerate(first))
    if recurs or not any(index.has(rest.sample(column)).any() for column in columns):
        return table
    table.source.note(f"Taking {table.where(0)} for a header, since it names no node.")
    return rest


def further_columns(table: Table, extra: Sequence[str], text: Sequence[str] = ()) -> pd.DataFrame:
    """Columns under the names asked for: numbers with NaN for the gaps, or text with `None`."""
    columns = {}
    for name in (*extra, *text):
        column = table.find(name)
        is_text = name in text or not table.is_numeric(column)
        cells = table.words(column) if is_text else table.numbers(column)
        columns[name] = pd.Series(cells, dtype=cells.dtype)
    return pd.DataFrame(columns, range(table.height))


def _values(table: Table, column: int) -> Floats:
    try:
        return table.numbers(column)
    except InputError as error:
        hint = "" if table.is_numeric(column) else roles.IF_CLASSES
        raise InputError(message_of(error) + hint) from None


def _classes(table: Table, column: int) -> Any:
    words = table.words(column)
    found = set(words) - {None}
    are_codes = all(len(name) == 2 and name.isupper() for name in found)
    if found and are_codes and "NA" not in table.options.codes and "NA" in table.cells(column):
        raise InputError(
            f"NA in {table.describe(column)} could be a code like the other classes, or no label. "
            "If it is a class, give it another name; if not, set " + Option("missing", "NA") + "."
        )
    return words


def _points(table: Table, coordinates: Any, *, required: bool) -> Points | None:
    if coordinates is None:
        return None
    if required and isinstance(table.geography, Shapes):
        table.geography.refuse_multipoints()
    try:
        points: Points = coordinates.read(table, required=False)
    except InputError:
        if required:
            raise
        return None  # the ids will do, so a fault here is no reason to stop
    return points


def rows_as_points(table: Table, taken: list[int], like: tuple[str, ...] = ()) -> Points:
    """A point for each row, with its ids. The `taken` columns have another use."""
    options = table.options
    found = find_coordinates(
        table, taken, chosen=options.coordinates, like=like, metric=options.metric
    )
    claims = roles.id_claims(table, [*taken, *(found.columns if found else [])], by_position=True)
    if found is None:
        claims = [claim for claim in claims if claim.is_word or table.width > 2]
        ids = _point_ids(table, claims, None)
        if options.id_column is None and ids and ids.rank == Rank.PLAUSIBLE and not ids.is_word:
            _refuse_if_coordinate(table, ids)
        found = other_coordinates(table, [*taken, *([ids.column] if ids else [])], options.metric)
    try:
        points = found.read(table, required=table.geography is None)
    except InputError as error:
        if len(found.columns) <= 2 or options.coordinates is not None:
            raise
        remedy = " If that column is no coordinate, set " + Option("coordinates") + "."
        raise InputError(message_of(error) + remedy) from None
    claims = [claim for claim in claims if claim.column not in found.columns]
    ids, notes = _point_ids(table, claims, points), table.source.notes
    if found.columns:
        notes["coordinates"] = ", ".join(map(table.describe, found.columns))
    if ids is None or ids.column is None:
        notes["ids"], nodes, name = "row numbers, from 0", None, None
    else:
        notes["ids"], nodes = table.describe(ids.column), table.ids(ids.column)
        name = ids.name if table.has_header else None
    others = [c for c in claims if c is not ids and c.is_distinct]
    aliases = {claim.name: claim.ids for claim in others if table.has_header}
    return replace(points, nodes=nodes, id_name=name, aliases=aliases)


def _refuse_if_coordinate(table: Table, first: Claim) -> None:
    """Distinct whole numbers stand out as ids beside fractions, but not beside their like."""
    others = [column for column in range(table.width) if column != first.column]
    if not first.is_counter and all(map(table.is_whole, others)):
        remedy = "Set " + Option("id_column") + f" to 1, or to {roles.ROW_NUMBERS!r}."
        raise InputError("The first column could be the ids or a coordinate. " + remedy)


def _point_ids(table: Table, claims: list[Claim], points: Points | None) -> Claim | None:
    options = table.options
    if options.id_column is not None:
        return roles.chosen_ids(table, options.id_column, options.named("id_column"))
    labels = options.labels
    shared = [name for name in labels.header if name not in labels.values] if labels else []
    return point_ids(table, claims, points, shared)


def matching_columns(table: Table, patterns: Sequence[str], graph: Graph) -> list[str]:
    """The columns that fit `patterns` such as ``word_*``, but for the ids and the classes.

    A column's own name, or a pattern that fits none, is left as it is.
    """
    if not patterns:
        return []
    header, chosen = table.names, table.options.id_column
    taken = [table.find(name, Option("column")) for name in table.options.column]
    taken = taken or [column for column in [names.class_column(header)] if column is not None]
    if chosen is None:
        claims = roles.id_claims(table, taken, by_position=True)
        claims = [claim for claim in claims if claim.rank > Rank.NUMBERS]
        ids = roles.matching(claims, index_of(graph), table.remedy("id_column"), is_whole=True)
        taken += [] if ids is None or ids.column is None else [ids.column]
    else:
        taken += names.find_name(header, chosen)
    others, found = [name for column, name in enumerate(header) if column not in taken], []
    for pattern in patterns:
        fitting = [] if pattern in header else [n for n in others if fnmatchcase(n, pattern)]
        found += fitting or [pattern]
    return found


def read_points(
    path: FilePath, options: Options, like: Points, extra: Sequence[str], text: Sequence[str]
) -> tuple[Points, pd.DataFrame]:
    """A point for each row of a table, on the same axes as `like`, and its `extra` columns.

    Those named in `text` stay text, even if all their cells are numbers.
    """
    with opened(path, options) as source:
        table = read_table(source, options, [*like.axes, *extra])
        columns = further_columns(table, [name for name in extra if name not in text], text)
        points = rows_as_points(table, [table.find(name) for name in extra], like.axes)
        if table.geography is not None:
            return replace(points, coordinates=table.geography.sites()), columns
        is_alike = names.axes(points.axes) == names.axes(like.axes)
        can_convert = points.metric == "haversine" and like.geography is not None
        if not (is_alike or can_convert or points.metric == like.metric == "haversine"):
            raise InputError(
                f"The coordinates are {', '.join(points.axes)}, but those of the samples are "
                f"{', '.join(like.axes)}. Give both tables the same ones, under the same names; "
                "or if all are degrees, set " + Option("metric", "haversine") + "."
            )
        return points, columns


def read_layers(
    path: FilePath, options: Options, wanted: Sequence[str]
) -> tuple[Raster, pd.DataFrame] | None:
    """A raster and its `wanted` bands; `None` for another file. A lone band needs no name."""
    if not expanded(path).is_file():  # a pipe can be read only once
        return None
    with opened(path, options) as source:
        if binary_format(source) not in ("geotiff", "netcdf"):
            return None
        table = read_table(source, options, wanted)
        if not isinstance(table.geography, Raster):
            return None
        is_lone = table.names == ["value"] and len(wanted) == 1
        bands = pd.DataFrame({n: table.numbers(0 if is_lone else table.find(n)) for n in wanted})
        return table.geography, bands
