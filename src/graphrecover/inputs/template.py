"""The way back from arrays by node to the xarray that a call was given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from graphrecover.arrays import Floats, Indices, as_index, is_xarray
from graphrecover.errors import InputError
from graphrecover.geometry.georeference import coordinates_of, grid_mapping, result_variables
from graphrecover.graph.graph import Graph, placement_of
from graphrecover.inputs.rasters import Rasters, raster_dims
from graphrecover.inputs.rows import Rows


class Stations(NamedTuple):
    """The dimensions that run over nodes, and the node of each of their cells, or −1.

    `columns` has a row for each station, with the column of the results for each of its cells, or
    −1. It is None if they simply follow each other.
    """

    dims: tuple[Any, ...]
    nodes: Indices
    columns: Indices | None = None


@dataclass(frozen=True)
class Template:
    """The dimensions, coordinates and attributes that results go out with.

    Attributes:
        like: A Dataset with a variable of zeros for each array of labels; None for plain ones.
        stations: None if those arrays are rasters of the graph's grid.
        beyond: If readings outside the grid's mask are to come back, an array of all the readings
            in the results' shape.
    """

    graph: Graph
    like: Any = None
    stations: Stations | None = None
    beyond: Floats | None = None

    @classmethod
    def of_raster(cls, graph: Graph, data: Any) -> Self:
        """A plain one, unless `data` is an xarray on the graph's grid."""
        if not is_xarray(data):
            return cls(graph)
        layers = [name for name, one in _variables(data) if raster_dims(graph, one) is not None]
        return cls(graph, emptied(data, layers) if layers else None)

    @classmethod
    def of_labels(cls, graph: Graph, labels: Any, rows: Rows) -> Self:
        """For `labels` of any kind, which were matched as these `rows`."""
        if (raster := cls.of_raster(graph, labels)).like is not None or not is_xarray(labels):
            return raster
        titles = list(getattr(rows.cells, "columns", [getattr(rows.cells, "name", None)]))
        arrays = dict(_variables(labels))
        signals = [n for n, one in arrays.items() if len(arrays) == 1 or one.ndim > 1]
        if _is_grid(graph) or not (signals := signals or [n for n in titles if n in arrays]):
            return raster
        like, dims = emptied(labels, signals), arrays[signals[0]].dims
        dim = getattr(getattr(rows.cells, "index", None), "name", None)
        dim = dim if dim in dims else dims[0]
        for other in set(dims) - {dim}:
            if like.sizes[other] > np.size(rows.cells) // len(rows.cells):  # some held the places
                like = like.sel({other: titles})
        nodes = np.arange(graph.n_nodes) if rows.found is None else rows.found
        return cls(graph, like, Stations((dim,), nodes))

    def dataset(self, results: Mapping[str, Any], across: Any = None) -> Any:
        """`results` have a row for each node, and a column for each entry of the Index `across`."""
        try:
            import xarray
        except ImportError:
            raise InputError("This needs xarray: run `pip install xarray`.") from None

        own = self._plain(xarray, across) if self.like is None else self._with_every_node()
        like, first, made = own.like, 0, {}
        for name, array in like.items():
            cells, nodes, columns = own._sources(array)
            is_known = (nodes >= 0) & (columns >= 0)
            layers = {}
            for kind, result in results.items():
                layers[kind] = np.empty(array.shape, result.dtype)
                layers[kind].fill(False if result.dtype == bool else np.nan)
                if self.beyond is not None and kind != "outlier":
                    layers[kind][...] = ~np.isnan(self.beyond) if kind == "labeled" else self.beyond
                picked = result.reshape(len(result), -1)[nodes, first + columns]
                layers[kind].flat[cells[is_known]] = picked[is_known]
            first += cells.shape[1]
            for title, one in result_variables(like, array.dims, name, layers).items():
                if title in made or title in like.coords:
                    raise InputError(f"Two variables would be called {title!r}. Rename yours.")
                made[title] = one
        return like.drop_vars(list(like)).copy(deep=True).assign(made)

    def without_units(self) -> Self:
        """For results that are another quantity than the labels, as rates are for counts."""
        if self.like is None:
            return self
        bare = {name: one.drop_attrs(deep=False) for name, one in self.like.items()}
        return replace(self, like=self.like.assign(bare))

    def _sources(self, array: Any) -> tuple[Indices, Indices, Indices]:
        """A table of the array's cells by their numbers; and each one's node and column."""
        cells = np.arange(array.size).reshape(array.shape)
        if self.stations is None:  # the numbers go the way that the labels went
            numbered = array.copy(data=cells).drop_attrs(deep=False)
            cells = Rasters(self.graph).by_node(numbered).to_numpy()
        dims, nodes, columns = self.stations or Stations((), np.arange(len(cells)))
        cells = np.moveaxis(cells, array.get_axis_num(dims), range(len(dims)))
        cells = cells.reshape(len(nodes), -1)
        return cells, nodes[:, None], np.arange(cells.shape[1]) if columns is None else columns

    def _with_every_node(self) -> Self:
        """If the stations are only some of the nodes, their dimension runs over all instead."""
        if self.stations is None:
            return self
        ((dim,), nodes, columns), graph = self.stations, self.graph
        known, rows = np.unique(nodes, return_index=True)
        station = np.full(graph.n_nodes, -1)
        station[known[known >= 0]] = rows[known >= 0]
        if station.min() >= 0:
            return self
        lists = {name: one for name, one in self.like.coords.items() if one.dims == (dim,)}
        ids = [name for name, one in lists.items() if _names(graph, one.to_numpy(), nodes)]
        like = self.like.reset_index(dim, drop=True) if dim in self.like.indexes else self.like
        like = like.assign_coords({dim: range(len(nodes))}).reindex({dim: station}).drop_vars(dim)
        for name in ids or ["node"]:
            attributes = lists[name].attrs if ids else {}
            like = like.assign_coords({name: (dim, as_index(graph.nodes), attributes)})
        if columns is not None:
            columns = np.where(station[:, None] >= 0, columns[station], -1)
        return type(self)(graph, like, Stations((dim,), np.arange(len(station)), columns))

    def _plain(self, xarray: Any, across: Any) -> Self:
        """On the graph's grid, or else along a dimension 'node'."""
        graph, placement = self.graph, placement_of(self.graph)
        nodes = np.arange(graph.n_nodes)
        if (cells := placement.cells) is not None and _is_grid(graph):
            bare = "yx" if len(cells.shape) == 2 else [f"dim_{n}" for n in range(len(cells.shape))]
            sizes = dict(zip([axis.name for axis in cells.axes] or bare, cells.shape, strict=True))
            if cells.mask is not None:
                nodes = np.where(cells.mask.ravel(), np.cumsum(cells.mask) - 1, -1)
            like = xarray.Dataset({a.name: a.line for a in cells.axes if a.line is not None})
            if cells.raster is not None and cells.axes:
                like = coordinates_of(cells.raster)
                like = like.set_coords(grid_mapping(like) or []).coords.to_dataset()
                like = like.drop_dims(set(like.dims) - set(sizes))
        else:
            sizes = {"node": graph.n_nodes}
            like = xarray.Dataset(coords={"node": ("node", as_index(graph.nodes))})
            for column, axis in enumerate(placement.axes):
                like[axis] = "node", np.asarray(placement.coordinates)[:, column]
            like = like.set_coords(placement.axes)
        stations = Stations(tuple(sizes), nodes)
        if across is not None:
            like = like.assign_coords({across.name: (across.name, across)})
            sizes = {across.name: len(across)} | sizes
        zeros = np.broadcast_to(0.0, [*sizes.values()])
        return replace(self, like=like.assign({None: ([*sizes], zeros)}), stations=stations)


def emptied(data: Any, signals: list[Any]) -> Any:
    """A Dataset whose `signals` take no memory, and whose other variables are coordinates."""
    if not hasattr(data, "data_vars"):
        signals = [None if data.name in (*data.coords, *data.dims) else data.name]
        data = data.coords.to_dataset().assign({signals[0]: data.variable})
    like = data.set_coords([name for name in data if name not in signals])
    zeros = {
        name: (one.dims, np.broadcast_to(0.0, one.shape), dict(one.attrs))
        for name, one in like.items()
    }
    return like.drop_vars(signals).copy(deep=True).assign(zeros)


def _variables(data: Any) -> Any:
    return data.items() if hasattr(data, "data_vars") else [(data.name, data)]


def _is_grid(graph: Graph) -> bool:
    cells = placement_of(graph).cells
    return cells is not None and len(cells.shape) > 1


def _names(graph: Graph, ids: Any, nodes: Indices) -> bool:
    """Whether a coordinate holds the ids of these `nodes`, as they are or as text."""
    is_known = nodes >= 0
    return [*map(str, ids[is_known])] == [*map(str, graph.nodes[nodes[is_known]])]
