"""Graphs of places: points near each other, polygons that touch, or a raster's grid."""

from dataclasses import replace

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import some
from graphrecover.errors import InputError, Option
from graphrecover.geometry.geography import Raster, Shapes, System
from graphrecover.graph.graph import Graph, near, touching
from graphrecover.graph.ids import NodeIndex
from graphrecover.io.columns import rows_as_points
from graphrecover.io.formats import edges
from graphrecover.io.gis import read_raster
from graphrecover.io.listing import Listing, nearest
from graphrecover.io.source import Source
from graphrecover.io.tables.maps import read_gis_table
from graphrecover.io.tables.selection import selected
from graphrecover.io.tables.table import Table
from graphrecover.tables.ends import named_ends
from graphrecover.tables.points import Points, find_coordinates, has_moved, height_as_value
from graphrecover.tables.roles import ROW_NUMBERS


def read(table: Table) -> Graph:
    """The graph of each point's nearest neighbours."""
    points, options = _distinct_points(table), table.options
    frame = pd.DataFrame(points.coordinates, columns=points.axes or None)
    index = NodeIndex(len(frame), points.nodes, name=points.id_name, aliases=points.aliases)
    metric, weights = options.metric or points.metric, options.weights or options.point_weights
    return nearest(frame, index, metric, weights, table.source)


def _distinct_points(table: Table) -> Points:
    """A point for each id, or for each row if there are no ids."""
    points = rows_as_points(table, _value_columns(table))
    if points.nodes is None:
        return points
    # Rows with one id and one place, as in a table with a row for each reading, are one node.
    first = ~pd.Index(points.nodes, dtype=object).duplicated()
    if first.all():
        return points
    if (moved := has_moved(points.nodes, points.coordinates)).any():
        remedy = "To make each row a node, set " + Option("id_column", ROW_NUMBERS) + "."
        raise InputError(
            f"The ids {some(pd.unique(points.nodes[moved]))} repeat at different places, first on "
            f"{table.where(int(np.argmax(moved)))}. " + remedy
        )
    table.source.notes["merged"] = f"{np.sum(~first):,} rows that repeat an id and its place"
    nodes, coordinates = points.nodes[first], points.coordinates[first]
    return replace(points, nodes=nodes, coordinates=coordinates, aliases={})


def _value_columns(table: Table) -> list[int]:
    """The columns that the labels come from, which must not also place the points."""
    labels = table.options.labels
    if table.options.coordinates is not None:
        return []
    if labels is None:
        values = [c for c in height_as_value(table) if np.isnan(table.numbers(c)).any()]
    elif labels.same_file:
        named = [table.find(name, Option("column")) for name in labels.values]
        return named or height_as_value(table)
    else:
        # Another file's y may be any signal, but two coordinates are always needed.
        coordinates = find_coordinates(table)
        spare = coordinates.columns[2:] if coordinates else range(table.width)
        values = [c for c in spare if names.find_name(labels.values, table.names[c])]
    for column in values:
        table.source.note(f"Leaving {table.describe(column)}, a signal, out of the coordinates.")
    return values


def read_gis_graph(source: Source, format: str, grid: Raster | None) -> Graph | Listing:
    """The graph, which keeps its places; or for lines, the edges that their attributes name.

    `grid` is that of a NetCDF file.
    """
    options = source.options
    if grid := read_raster(source) if format == "geotiff" else grid:
        _describe(source, grid.system, [])
        source.notes["grid"] = "{:,} rows of {:,} cells".format(*grid.shape)
        return Graph.from_grid(grid)
    table = selected(read_gis_table(source, options, format, lines=True))
    if not isinstance(shapes := table.geography, Shapes):
        return _lines(table)
    _describe(source, shapes.system, ["id_column"] + ["k"] * shapes.are_points)
    rows = rows_as_points(table, [])
    index = NodeIndex(table.height, rows.nodes, name=rows.id_name, aliases=rows.aliases)
    if not shapes.are_points:
        source.notes["joined"] = "polygons that touch"
        return touching(shapes, index)
    weights = source.notes["weights"] = options.weights or options.point_weights
    source.notes["neighbours"] = f"{options.neighbours} nearest ({shapes.system.metric})"
    return near(shapes, index, options.neighbours, weights, options.connect)


def _lines(table: Table) -> Listing:
    table.options.refuse_all_but(["ends"], "A layer of lines")
    if table.options.ends is None and not named_ends(table, edges.possible_ends(table)):
        raise InputError(
            "The shapes are lines, and no attributes are named as their ends. "
            "Set " + Option("ends") + "; or to make each line a node, save their centroids."
        )
    return edges.read(table)


def _describe(source: Source, system: System, used: list[str]) -> None:
    """Note the weights and the system, and refuse any options but those `used`."""
    from pyproj import CRS

    options = source.options
    if options.weights not in (None, "unit", "gaussian" if "k" in used else None):
        raise InputError("A GIS file gives unit weights. Leave " + Option("weights") + " out.")
    options.refuse_all_but(used, "This file")
    name = "not given" if system.definition is None else str(CRS(system.definition).name)
    source.notes.update(weights=options.weights or "unit", system=name)
