"""The cells of an array, as nodes and edges."""

import itertools
import math
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Indices, Mask, frozen, is_xarray, whole_number
from graphrecover.errors import InputError
from graphrecover.geometry.geography import UNKNOWN, Axis, Raster
from graphrecover.geometry.georeference import Gridded, axis_along

_MOST_CELLS = 2**31 - 1  # their edges alone would take over 50 GB
_SLIGHT = 0.05  # of the second heaviest direction's weight: a third one is not worth its fill


@dataclass(frozen=True, eq=False)
class Cells:
    """The grid that a graph's nodes are cells of.

    Attributes:
        shape: The length of each axis.
        mask: Which cells are nodes, unless all are.
        wrap: The axes whose ends meet; `None` if neither coordinates nor the user have said.
        axes: Their names and coordinates, if they are known.
        raster: Where the cells lie, if they are on a map.
    """

    shape: tuple[int, ...]
    mask: Mask | None = None
    wrap: tuple[int, ...] | None = None
    axes: tuple[Axis, ...] = ()
    raster: Raster | None = None

    @classmethod
    def of(cls, shape: Any, mask: Any, wrap: Any) -> Self:
        """From the arguments of `Graph.from_grid`; or for a file, from its `Raster` as `shape`."""
        is_array = is_xarray(shape) and hasattr(shape, "shape")
        cells = cls(_lengths(shape.shape if is_array or isinstance(shape, Raster) else shape))
        if isinstance(shape, Raster):
            cells = replace(cells, axes=shape.axes, raster=shape)
        elif is_array:
            cells = cells.placed_by(shape, shape.dims)
        if mask is not None:
            if is_array and is_xarray(mask) and set(mask.dims) == set(shape.dims):
                mask = mask.transpose(*shape.dims).reindex_like(shape)
            cells = replace(cells, mask=_mask(mask, cells.shape))
            cells = cells.placed_by(mask, mask.dims) if is_xarray(mask) and not is_array else cells
        if wrap is not None:
            return replace(cells, wrap=cells._axis_numbers(wrap))
        return replace(cells, wrap=cells.circles if cells.axes else None)

    def placed_by(self, array: Any, dims: Any) -> Self:
        """With the coordinates of a DataArray, whose `dims` are the grid's axes."""
        if len(dims) == 2 and not (raster := Gridded.of(array, dims)).is_image:
            return replace(self, axes=raster.axes, raster=raster)
        return replace(self, axes=tuple(axis_along(array, dim) for dim in dims))

    def dims_in(self, data: Any) -> Any:
        """A DataArray's dimension for each axis, by what it runs along or by length; or `None`."""
        ways = {dim: axis_along(data, dim).direction for dim in data.dims}
        own = {way: dim for dim, way in ways.items()}
        found = [axis.name if axis.name in ways else own.get(axis.direction) for axis in self.axes]
        if len(set(found) - {None}) == len(self.shape):
            return found
        dims = [dim for dim in ways if len(ways) == len(self.shape) or not names.is_time(ways[dim])]
        fitting = [
            list(order)
            for order in permutations(dims, len(self.shape))
            if tuple(data.sizes[dim] for dim in order) == self.shape
        ]
        is_placed = [order for order in fitting if {"x", "y"} <= set(map(ways.get, order))]
        return next(iter(is_placed or fitting), None)

    @property
    def circles(self) -> tuple[int, ...]:
        """The axes that go round the globe."""
        return tuple(number for number, axis in enumerate(self.axes) if axis.circles)

    @property
    def kept(self) -> Indices:
        """The cell of each node."""
        return np.arange(math.prod(self.shape)) if self.mask is None else np.flatnonzero(self.mask)

    @property
    def on_map(self) -> Raster | None:
        """The `raster`; or for a bare grid of two axes, an image with its first row on top."""
        if self.raster is not None or len(self.shape) != 2:
            return self.raster
        return Raster((self.shape[0], self.shape[1]), (1, 0, -0.5, 0, -1, 0.5), UNKNOWN)

    def named(self, ids: Ids) -> Ids:
        """Some cells by their coordinates, where the axes have those; or else by these `ids`."""
        if not self.axes or not all(axis.has_numbers for axis in self.axes):
            return ids
        steps = zip(self.axes, np.unravel_index(ids, self.shape), strict=True)
        words = ([f"{axis.name} {x:.7g}" for x in axis.line[own]] for axis, own in steps)
        return np.array(list(map(", ".join, zip(*words, strict=True))), object)

    def upright(self) -> tuple[Indices, Indices]:
        """In a plane: each node's steps east and north; and after how many they wrap, or 0."""
        assert self.on_map is not None
        compass, (row, column) = self.on_map.compass, np.divmod(self.kept, self.shape[1])
        periods = [self.shape[axis] * (axis in (self.wrap or ())) for axis in (1, 0)]
        return np.column_stack([column, row]) @ compass.T, np.abs(compass @ periods)

    def entries(self) -> sp.coo_array:
        """A unit entry from each node to the next along each axis."""
        cells = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        ends: list[Any] = []
        for axis, length in enumerate(self.shape):
            ends.append((np.delete(cells, -1, axis), np.delete(cells, 0, axis)))
            if axis in (self.wrap or ()) and length > 2:  # two cells meet anyway
                ends.append((cells.take(0, axis), cells.take(-1, axis)))
        source, target = (np.concatenate(side, axis=None) for side in zip(*ends, strict=True))
        entries = sp.coo_array((np.ones(len(source)), (source, target)), shape=(cells.size,) * 2)
        return entries if self.mask is None else entries.tocsr()[self.kept][:, self.kept].tocoo()

    def _axis_numbers(self, wrap: Any) -> tuple[int, ...]:
        count = len(self.shape)
        known = {number: number % count for number in range(-count, count)}
        known |= {axis.name: number for number, axis in enumerate(self.axes)}
        listed = list(wrap) if np.iterable(wrap) and not isinstance(wrap, str) else [wrap]
        if not all(np.isscalar(one) and np.asarray(one).dtype != bool for one in listed) or (
            set(listed) - known.keys()
        ):
            raise InputError(
                f"wrap must be an axis or a list of axes, by number from 0 to {count - 1} or by a "
                f"DataArray's names, not {wrap!r}."
            )
        return tuple(sorted({known[one] for one in listed}))


def _mask(mask: Any, lengths: tuple[int, ...]) -> Mask:
    kept = np.array(np.ma.filled(mask, False))
    if kept.shape != lengths or not np.isin(kept, (0, 1)).all():
        raise InputError(
            f"mask must have the grid's shape, {lengths}, and hold True for each cell to keep "
            f"and False for the rest, but it holds {kept.dtype} in the shape {kept.shape}."
        )
    if not kept.any():
        raise InputError("mask keeps no cell. Make it True where the nodes are.")
    return frozen(kept.astype(bool))


def _lengths(shape: Any) -> tuple[int, ...]:
    """The checked length of each axis."""
    listed = list(shape) if np.iterable(shape) else [shape]
    if not listed or any(map(np.iterable, listed)):
        raise InputError("shape must list the length of each axis; for an array, pass its shape.")
    lengths = tuple(whole_number(length, "Each length in shape", 1) for length in listed)
    if math.prod(lengths) > _MOST_CELLS:
        raise InputError(f"A grid of {math.prod(lengths):,} cells is too large. Use a coarser one.")
    return lengths


def anisotropic_weights(
    adjacency: sp.csr_array, cells: Indices, tensor: Floats, periods: Any = (0, 0)
) -> sp.csr_array:
    """New edges for a grid with this `adjacency`, whose energy is ∇fᵀH∇f for the `tensor` H.

    Its nodes are at the integer x and y `cells`. No edge jumps a cell that is no node, and the
    components stay as they were. An axis wraps after as many cells as `periods` says, unless 0.
    """
    from scipy.sparse.csgraph import connected_components

    offsets, weights = _selling(tensor)
    cells = cells - cells.min(axis=0)
    # Every axis wraps: one that should not, beyond a margin that no edge can cross.
    lengths = np.where(periods, periods, cells.max(axis=0) + 1 + np.abs(offsets).max())
    node = np.full(lengths, -1)
    node[*cells.T] = np.arange(len(cells))
    count, component = connected_components(adjacency, directed=False)
    edges, neighbours = sp.csr_array(adjacency.shape), np.zeros(len(cells), int)
    for offset, weight in zip(offsets, weights, strict=True):
        path = np.rint(np.linspace(0, 1, np.abs(offset).max() + 1)[1:, None] * offset).astype(int)
        passed = np.array([node[*((cells + step) % lengths).T] for step in path])
        start = np.flatnonzero((passed >= 0).all(axis=0) & (component[passed[-1]] == component))
        ends = start, passed[-1, start]
        edges += sp.csr_array((np.full(len(start), weight), ends), adjacency.shape)
        neighbours += np.bincount(np.concatenate(ends), minlength=len(cells))
    # At the rim, long edges are missing. The grid's own edges hold those cells, as firmly as the
    # weakest direction would.
    own = sp.triu(adjacency, format="coo") * np.linalg.eigvalsh(tensor)[0]
    is_rim = neighbours < 2 * len(offsets)
    at_rim = own * 1.0
    at_rim.data *= (is_rim[own.row] | is_rim[own.col]) & (np.abs(offsets).sum() > 2)
    joined = sp.csr_array(edges + at_rim)
    joined.eliminate_zeros()
    if connected_components(joined, directed=False)[0] > count:
        joined = sp.csr_array(edges + own)
    return sp.csr_array(joined + joined.T)


def _selling(tensor: Floats) -> tuple[Indices, Floats]:
    """Integer offsets e and weights w > 0, with H = Σ w·eeᵀ (Fehrenbach and Mirebeau, 2014).

    The usual nine-point stencil would need negative weights from a ratio of 2.4.
    """
    base = np.array([[1, 0], [0, 1], [-1, -1]])
    turns = [(i, j, 3 - i - j) for i, j in itertools.combinations(range(3), 2)]
    while acute := [(i, j, k) for i, j, k in turns if base[i] @ tensor @ base[j] > 1e-12]:
        i, j, k = acute[0]
        base[i], base[k] = -base[i], base[i] - base[j]
    weights = np.array([-base[i] @ tensor @ base[j] for i, j, _ in turns])
    offsets = np.array([[-base[k, 1], base[k, 0]] for _, _, k in turns])
    kept = weights > _SLIGHT * np.median(weights)
    return offsets[kept], weights[kept]
