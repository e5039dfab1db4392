"""A graph as the plain data of a saved fit, and back. docs/saving.md lists the entries."""

from typing import Any

import scipy.sparse as sp

from graphrecover.arrays import frozen
from graphrecover.geometry.geography import Axis, Raster, Shapes, Spots, System
from graphrecover.geometry.georeference import Gridded, measured
from graphrecover.graph.graph import Graph
from graphrecover.graph.grid import Cells
from graphrecover.graph.ids import NodeIndex
from graphrecover.graph.placement import Placement

Record = dict[str, Any]
MOST_IMPLIED = 10**7  # cells, whose edges are left out: readers believe no more of a small file


def graph_record(graph: Graph) -> Record:
    """With its ids and its places."""
    index, placement = graph._index, graph._placement
    record: Record = {
        "n_nodes": graph.n_nodes,
        "nodes": None if index._counting else index.ids,
        "id_column": index.name,
        "other_ids": [[name, ids] for name, ids in index.aliases.items()],
        "by_first_appearance": index._incidental,
    }
    if (cells := placement.cells) is None:
        record["places"] = _places_record(placement)
    else:
        record["grid"] = _grid_record(cells)
    if cells is None or graph.n_nodes > MOST_IMPLIED:
        edges = sp.triu(graph._adjacency, format="coo")
        record["edges"] = {"source": edges.row, "target": edges.col, "weight": edges.data}
    return record


def graph_from(record: Record) -> Graph:
    size, name = record["n_nodes"], record["id_column"]
    aliases, incidental = dict(record["other_ids"]), record["by_first_appearance"]
    index = NodeIndex(size, record["nodes"], name=name, incidental=incidental, aliases=aliases)
    if "grid" in record:
        cells = _cells(record["grid"])
        return Graph(cells.entries(), index, coordinates=Placement.of_cells(cells))
    edges = record["edges"]
    entries = sp.coo_array((edges["weight"], (edges["source"], edges["target"])), (size, size))
    return Graph(entries, index, coordinates=_placement(record["places"]))


def system_record(system: System) -> Record:
    return {"crs": system.definition, "on_globe": system.on_globe}


def system_from(record: Record) -> System:
    return System(record["crs"], record["on_globe"])


def _places_record(placement: Placement) -> Record:
    record: Record = {"coordinates": placement.coordinates, "axes": list(placement.axes)}
    record["faces"] = placement.triangles
    if (geography := placement.geography) is not None:
        record |= system_record(geography.system)
    if isinstance(geography, Shapes):
        import shapely

        record["shapes"] = shapely.to_wkb(geography.geometries, hex=True).tolist()
        record["are_points"] = geography.are_points
    return record


def _placement(record: Record) -> Placement:
    geography: Shapes | Spots | None = None
    if "shapes" in record:
        import shapely

        shapes = frozen(shapely.from_wkb(record["shapes"]))
        geography = Shapes(shapes, system_from(record), record["are_points"])
    elif "crs" in record:
        geography = Spots(record["coordinates"][:, :2], system_from(record))
    return Placement(record["coordinates"], tuple(record["axes"]), geography, None, record["faces"])


def _grid_record(cells: Cells) -> Record:
    record: Record = {
        "shape": list(cells.shape),
        "mask": cells.mask,
        "wrap": None if cells.wrap is None else list(cells.wrap),
        "axes": [list(axis) for axis in cells.axes],
    }
    if (raster := cells.raster) is not None:
        record |= system_record(raster.system) | {"transform": list(raster.transform)}
        record |= {"is_point": raster.is_point, "is_image": raster.is_image}
    if isinstance(raster, Gridded):
        record["dataset"] = raster.dataset.drop_vars(measured(raster.dataset))
    return record


def _cells(record: Record) -> Cells:
    bare = Cells.of(record["shape"], record["mask"], record["wrap"])
    axes, raster = tuple(Axis(*axis) for axis in record["axes"]), None
    if "transform" in record:
        rows, columns = bare.shape
        where = (rows, columns), tuple(record["transform"]), system_from(record)
        kind = record["is_point"], record["is_image"]
        is_gridded = "dataset" in record
        raster = (
            Gridded(*where, *kind, record["dataset"], axes) if is_gridded else Raster(*where, *kind)
        )
    return Cells(bare.shape, bare.mask, bare.wrap, axes, raster)
