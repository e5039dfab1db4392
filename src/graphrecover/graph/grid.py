"""The cells of an array, as nodes and edges."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Mask, frozen, is_xarray, whole_number
from graphrecover.errors import InputError

_MOST_CELLS = 2**31 - 1  # their edges alone would take over 50 GB


@dataclass(frozen=True, eq=False)
class Cells:
    """The grid that a graph's nodes are cells of.

    Attributes:
        shape: The length of each axis.
        mask: Which cells are nodes, unless all are.
        axes: The coordinates along each axis by its name, if they are known.
    """

    shape: tuple[int, ...]
    mask: Mask | None = None
    axes: dict[Any, Any] | None = None

    @classmethod
    def of(cls, shape: Any, mask: Any) -> "Cells":
        lengths = grid_lengths(shape)
        if mask is None:
            return cls(lengths)
        kept = np.array(np.ma.filled(mask, False))
        if kept.shape != lengths or not np.isin(kept, (0, 1)).all():
            raise InputError(
                f"mask must have the grid's shape, {lengths}, and hold True for each cell to keep "
                f"and False for the rest, but it holds {kept.dtype} in the shape {kept.shape}."
            )
        if not kept.any():
            raise InputError("mask keeps no cell. Make it True where the nodes are.")
        axes = {dim: mask.indexes.get(dim) for dim in mask.dims} if is_xarray(mask) else None
        return cls(lengths, frozen(kept.astype(bool)), axes)


def grid_lengths(shape: Any) -> tuple[int, ...]:
    """The checked length of each axis."""
    listed = list(shape) if np.iterable(shape) else [shape]
    if not listed or any(map(np.iterable, listed)):
        raise InputError("shape must list the length of each axis; for an array, pass its shape.")
    lengths = tuple(whole_number(length, "Each length in shape", 1) for length in listed)
    if math.prod(lengths) > _MOST_CELLS:
        raise InputError(f"A grid of {math.prod(lengths):,} cells is too large. Use a coarser one.")
    return lengths


def grid_entries(lengths: tuple[int, ...]) -> sp.coo_array:
    """A unit entry from each cell to the next along each axis."""
    cells = np.arange(math.prod(lengths), dtype=np.int32).reshape(lengths)
    source, target = (
        np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(len(lengths))])
        for end in (-1, 0)
    )
    return sp.coo_array((np.ones(len(source)), (source, target)), shape=(cells.size,) * 2)


def grid_coordinates(lengths: tuple[int, ...]) -> Floats | None:
    """Where to draw each cell, with the first row on top as in an image; None beyond two axes."""
    if len(lengths) > 2:
        return None
    row, column = np.divmod(np.arange(math.prod(lengths), dtype=np.float64), lengths[-1])
    return np.column_stack([column, -row])
