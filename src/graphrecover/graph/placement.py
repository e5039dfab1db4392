"""Where a graph's nodes lie, as far as that is known."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Indices, id_array, is_pandas, real_array, some
from graphrecover.errors import InputError
from graphrecover.frames import as_pandas, has_default_labels
from graphrecover.geometry.geography import Geography, Shapes, Spots, has_shapes, system_for
from graphrecover.geometry.points import checked_points
from graphrecover.graph.grid import Cells
from graphrecover.graph.ids import NodeIndex


@dataclass(frozen=True, eq=False)
class Placement:
    """The geometry that a graph came with.

    Attributes:
        coordinates: A row for each node, with x or the longitude first.
        axes: Their names, as `names.axis` gives them, if they have any.
        geography: Where the nodes lie on a map, if they do.
        cells: The grid that they are cells of, if they are.
        triangles: The surface that they are the corners of, if they are.
    """

    coordinates: Floats | None = None
    axes: tuple[str, ...] = ()
    geography: Geography | None = None
    cells: Cells | None = None
    triangles: Indices | None = None

    @classmethod
    def of_shapes(cls, shapes: Shapes) -> Self:
        """A node without a shape goes to the map's corner."""
        centres = shapes.centres()
        centres = np.where(np.isnan(centres), np.nanmin(centres, axis=0), centres)
        return cls(centres, shapes.system.axes, shapes)

    @classmethod
    def of_cells(cls, cells: Cells) -> Self:
        """That of a grid's nodes."""
        if (raster := cells.on_map) is None:
            line = np.column_stack([cells.kept, np.zeros(len(cells.kept))])
            return cls(line if len(cells.shape) == 1 else None, cells=cells)
        centres, axes = raster.centres(), () if cells.raster is None else raster.system.axes
        if cells.mask is None:
            return cls(centres, axes, raster, cells)
        centres = centres[cells.kept]
        return cls(centres, axes, Spots(centres, raster.system) if axes else None, cells)


def at_points(points: Floats, axes: tuple[str, ...], metric: str) -> Placement:
    """For a row of coordinates each, in the order that the `metric` takes them."""
    is_map = axes[:2] == ("x", "y") or (metric != "cosine" and points.shape[1] == 2)
    if metric == "haversine" or axes == names.GLOBE[::-1]:
        points, axes = points[:, ::-1], names.GLOBE
    return Placement(points, axes, Spots(points[:, :2], system_for(metric)) if is_map else None)


def given_placement(coordinates: Any, index: NodeIndex) -> Placement:
    """For the argument `coordinates`: an array in the nodes' order, or rows that go by id."""
    import pandas as pd

    axes: tuple[str, ...] = ()
    given, metric = as_pandas(coordinates), "euclidean"
    if isinstance(given, Mapping):
        rows = real_array(list(given.values()), "Coordinates")
        given = pd.DataFrame(rows, pd.Index(list(given), tupleize_cols=False))
    if not is_pandas(given):
        index.refuse_if_shuffled("coordinates")
    elif has_shapes(given):
        shapes = Shapes.of(_by_id(given, index))
        return Placement(shapes.system.ordered(shapes.sites()), shapes.system.axes, shapes)
    else:
        given = _by_id(pd.DataFrame(given), index)
        if named := names.coordinate_columns([*map(str, given.columns)]):
            given, metric = given.iloc[:, named[0]], named[1]
            axes = tuple(names.axis(str(name)) for name in given.columns)
        elif given.shape[1] > 3:
            raise InputError(
                f"coordinates has the columns {some(given.columns.to_numpy())}. Pass only those "
                "that place the nodes, or name them x and y, or latitude and longitude."
            )
    points = checked_points(given, metric)
    if len(points) != len(index.ids):
        raise InputError(
            f"coordinates has {len(points):,} rows for {len(index.ids):,} nodes; give one for each."
        )
    return at_points(points, axes, metric)


def _by_id(frame: Any, index: NodeIndex) -> Any:
    """The row of each node. The ids are the index, or else the one column that lists every node."""
    if frame.ndim == 2 and frame.index.name is None and not has_default_labels(frame.columns):
        header = [*map(str, frame.columns)]
        places = (names.coordinate_columns(header) or ([], ""))[0]
        others = frame.drop(columns=frame.columns[places]).select_dtypes(exclude="float")
        listing = [
            name for name in others if index.has(others[name].unique()).sum() >= len(index.ids)
        ]
        if (named := names.id_column(header)) is not None:
            listing = [frame.columns[named]]
        if len(listing) > 1:
            raise InputError(
                f"coordinates has the nodes' ids in {some(np.array(listing, object))}. Make the "
                "right one its index."
            )
        frame = frame.set_index(listing) if listing else frame
    position = index.find(id_array(frame.index, "The ids of coordinates"), "coordinates")
    rows = np.bincount(position[position >= 0], minlength=len(index.ids))
    if (rows != 1).any():
        fault, ids = ("no row", rows == 0) if rows.min() == 0 else ("several rows", rows > 1)
        raise InputError(
            f"coordinates has {fault} for the nodes {some(index.ids[ids])}. Give each node one, "
            "with its id in the index or in a column."
        )
    return frame.iloc[np.argsort(position)[np.count_nonzero(position < 0) :]]
