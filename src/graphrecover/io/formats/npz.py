"""NumPy's .npz: named arrays, or a matrix from `scipy.sparse.save_npz`.

`load_npz` leaves the indices unchecked, and SciPy's compiled code then follows them anywhere.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from graphrecover.errors import InputError
from graphrecover.io.archive import members
from graphrecover.io.formats.arrays import choose_matrix, expanded
from graphrecover.io.formats.npy import load
from graphrecover.io.limits import check_nodes
from graphrecover.io.listing import Listing
from graphrecover.io.options import Options
from graphrecover.io.source import Source, refusing_damage


def read(source: Source, options: Options) -> Listing:
    """The matrix, with nodes 0 … N−1."""
    loaded = {
        name[:-4]: load(data) for name, data in members(source).items() if name[-4:] == ".npy"
    }
    if not loaded:
        raise InputError("This zip archive holds no NumPy arrays. Unpack it, and give one file.")
    arrays = {name: array for name, array in loaded.items() if array is not None}
    if not arrays:
        raise InputError(
            "The arrays hold pickled objects, which could run code and are never opened. Save the "
            "matrix with scipy.sparse.save_npz."
        )
    if {"format", "shape", "data"} <= arrays.keys():
        with refusing_damage("sparse matrix"):
            shape = tuple(check_nodes(side, len(source.data)) for side in arrays["shape"].tolist())
            arrays = {"sparse": sp.coo_array(_entries(arrays), shape=shape)}
    return choose_matrix(arrays, source, options)


def _entries(arrays: dict[str, Any]) -> tuple[Any, tuple[Any, Any]]:
    layout, values = arrays["format"].astype(str).item(), arrays["data"]
    if layout == "coo":
        rows, columns = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return values, (rows, columns)
    if layout == "dia":
        diagonal, columns = np.nonzero(values[:, : arrays["shape"][1]])
        rows = columns - arrays["offsets"][diagonal]
        inside = (rows >= 0) & (rows < arrays["shape"][0])
        return values[diagonal, columns][inside], (rows[inside], columns[inside])
    major = expanded(arrays["indptr"], len(values))
    minor, values = arrays["indices"][: len(major)], values[: len(major)]
    if layout == "bsr":
        block, down, across = np.nonzero(values)
        rows, columns = major[block] * values.shape[1], minor[block] * values.shape[2]
        return values[block, down, across], (rows + down, columns + across)
    return values, {"csr": (major, minor), "csc": (minor, major)}[layout]
