"""The binary files of NumPy, SciPy and MATLAB, and the adjacency matrix among their arrays."""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from graphrecover import names
from graphrecover.arrays import Indices, some
from graphrecover.errors import InputError, Option
from graphrecover.io.limits import byte_limit, check_bytes, check_depth, check_nodes
from graphrecover.io.listing import Listing
from graphrecover.io.source import Source, members, refusing_damage

COMPLEX = "The matrix has complex values. Save their real part or their magnitude."
_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_BYTES, _MATRIX, _COMPRESSED = 2, 14, 15  # kinds of element
_STRUCT, _SPARSE, _NUMERIC = 2, 5, range(6, 16)  # classes of matrix
_COMPLEX, _LOGICAL = 0x800, 0x200


def read_npy(source: Source) -> Listing:
    return _chosen(_loaded({"array": source.data}), source)


def _loaded(files: dict[str, bytes]) -> dict[str, Any]:
    """The arrays that need no unpickling."""
    arrays = {name: array for name, data in files.items() if (array := npy_array(data)) is not None}
    if not arrays:
        raise InputError(
            "The file holds pickled objects, which could run code and are never opened. Save a "
            "dense array of numbers, or use scipy.sparse.save_npz."
        )
    return arrays


def npy_array(data: bytes) -> Any:
    """The array, or `None` for objects. `numpy.load` would allocate whatever the header says."""
    with refusing_damage("NumPy"):
        stream = BytesIO(data)
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
        if dtype.hasobject:
            return None
        size = math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or size != len(data) - stream.tell():
            raise ValueError(f"its size does not fit the declared shape {shape}")
        array = np.frombuffer(data, dtype, offset=stream.tell())
        return array.reshape(shape, order="F" if by_column else "C")


def read_npz(source: Source) -> Listing:
    """Named arrays, or a matrix from `scipy.sparse.save_npz`."""
    files = {name[:-4]: data for name, data in members(source).items() if name[-4:] == ".npy"}
    if not files:
        raise InputError("This zip archive holds no NumPy arrays. Unpack it, and give one file.")
    arrays = _loaded(files)
    if {"format", "shape", "data"} <= arrays.keys():
        with refusing_damage("sparse matrix"):
            shape = tuple(check_nodes(side, len(source.data)) for side in arrays["shape"].tolist())
            arrays = {"sparse": sp.coo_array(_entries(arrays), shape=shape)}
    return _chosen(arrays, source)


def _entries(arrays: dict[str, Any]) -> tuple[Any, tuple[Any, Any]]:
    """`load_npz` leaves the indices unchecked, and SciPy's compiled code follows them anywhere."""
    layout, values = arrays["format"].astype(str).item(), arrays["data"]
    if layout == "coo":
        rows, columns = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return values, (rows, columns)
    if layout == "dia":
        diagonal, columns = np.nonzero(values[:, : arrays["shape"][1]])
        rows = columns - arrays["offsets"][diagonal]
        inside = (rows >= 0) & (rows < arrays["shape"][0])
        return values[diagonal, columns][inside], (rows[inside], columns[inside])
    major = _expanded(arrays["indptr"], len(values))
    minor, values = arrays["indices"][: len(major)], values[: len(major)]
    if layout == "bsr":
        block, down, across = np.nonzero(values)
        rows, columns = major[block] * values.shape[1], minor[block] * values.shape[2]
        return values[block, down, across], (rows + down, columns + across)
    return values, {"csr": (major, minor), "csc": (minor, major)}[layout]


def _chosen(arrays: Mapping[str, Any], source: Source) -> Listing:
    """The matrix that `weights` names, or else the only square one."""
    square = [name for name, array in arrays.items() if _is_square(array)]
    if not square:
        shapes = [f"{name} {array.shape}" for name, array in arrays.items()]
        raise InputError(
            f"There is no square matrix of numbers in the file, only {some(shapes) or 'others'}. "
            "Save the adjacency matrix itself, or a list of edges as CSV."
        )
    if source.options.weight_column is not None:
        chosen = [square[place] for place in names.find_name(square, source.options.weight_column)]
    elif "Problem.A" in square:  # the SuiteSparse collection
        chosen = ["Problem.A"]
    else:
        chosen = [name for name in square if arrays[name].shape != (1, 1)] or square
    if len(chosen) != 1:
        raise InputError(
            "It is not clear which matrix is the graph. Set " + Option("weights") + " to one of "
            f"{some(square, 10)}."
        )
    return _listing(arrays[chosen[0]], chosen[0], source)


def _expanded(starts: Any, stored: int) -> Indices:
    """The row of each entry of a compressed matrix, from where each row starts."""
    counts = np.diff(starts.astype(np.int64, casting="same_kind"))
    if starts[0] != 0 or (counts < 0).any() or not 0 <= starts.min() <= starts.max() <= stored:
        raise ValueError("a sparse matrix lacks entries")
    return np.repeat(np.arange(len(counts)), counts)


def _is_square(array: Any) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1] > 0 and array.dtype.kind in "biufc"


def _listing(matrix: Any, name: str, source: Source) -> Listing:
    size = check_nodes(matrix.shape[0], len(source.data))
    if matrix.dtype.kind == "c":
        raise InputError(COMPLEX)
    if sp.issparse(matrix):
        entries = matrix.tocoo()
        stored = entries.data != 0
        rows, columns, values = entries.row[stored], entries.col[stored], entries.data[stored]
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    # Single precision is kept, so that the two halves need agree only to its rounding.
    with np.errstate(all="ignore"):
        weights = values if values.dtype == np.float32 else values.astype(np.float64)
    source.notes.update(matrix=name, ids="row numbers, from 0")
    affinity = None if names.is_length(name) else name
    return Listing(np.arange(size), rows, columns, {name: lambda: weights}, affinity)


def read_mat(source: Source) -> Listing:
    """A bare matrix, or one in a struct such as SuiteSparse's `Problem`."""
    data = source.data
    if data.startswith((b"#", b"MATLAB 7.3", b"\x89HDF", b"Octave-1")):
        kind = "Octave text" if data.startswith(b"#") else "MATLAB 7.3, HDF5 or Octave binary"
        raise InputError(
            f"This is {kind}, which cannot be read. Load it in Octave or MATLAB, and save it "
            "again with save('-v7', 'graph.mat', 'A')."
        )
    with refusing_damage("MATLAB"):
        arrays = _version_4(data) if 0 in data[:4] else dict(_Version5(source).variables())
    return _chosen(arrays, source)


def _version_4(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    # The first number's thousands give the kind of floats. SciPy only warns of VAX's and Cray's.
    if min(int.from_bytes(data[:4], order) for order in ("little", "big")) >= 2000:
        raise ValueError("its numbers are not IEEE's")
    with np.errstate(invalid="raise"):  # a damaged index may be NaN
        variables = loadmat(BytesIO(data), spmatrix=False)
    return {name: array for name, array in variables.items() if hasattr(array, "shape")}


class _Version5:
    """Versions 5 to 7. In `loadmat`, one wrong byte can crash Python or exhaust the memory."""

    def __init__(self, source: Source) -> None:
        self._data, self._stored = memoryview(source.data), source.stored
        if source.data[126:128] not in (b"IM", b"MI"):
            raise ValueError("it has no MATLAB header")
        self._order = "<" if source.data[126:128] == b"IM" else ">"

    def variables(self) -> Iterator[tuple[str, Any]]:
        unpacked = 0
        for kind, content in self._elements(self._data[128:]):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                inflated = stream.decompress(content, byte_limit(self._stored) - unpacked + 1)
                check_bytes(unpacked := unpacked + len(inflated), self._stored)
                if not stream.eof:
                    raise ValueError("a variable ends early")
                kind, content = next(self._elements(memoryview(inflated)))
            if kind != _MATRIX:
                raise ValueError("a variable is of no known kind")
            yield from self._matrices(content, "", 1)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            if kind >> 16:  # a small element, packed into its tag
                yield kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16]
                place += 8
                continue
            if place + 8 + size > len(data):
                raise ValueError("a variable ends early")
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: tuple[int, memoryview]) -> Any:
        numbers = np.frombuffer(element[1], self._order + _TYPES[element[0]])
        return numbers.astype(numbers.dtype.newbyteorder("="), copy=False)

    def _matrices(self, content: memoryview, name: str, depth: int) -> Iterator[tuple[str, Any]]:
        """The numeric arrays in one variable or field."""
        check_depth(depth)
        parts = self._elements(content)
        flags = int(self._numbers(next(parts))[0]) if len(content) else 0
        if flags & 0xFF not in (_STRUCT, _SPARSE, *_NUMERIC):
            return
        shape = tuple(self._numbers(next(parts)).tolist())
        name += bytes(next(parts)[1]).decode("latin-1")
        if flags & 0xFF == _STRUCT:
            step, listed = int(self._numbers(next(parts))[0]), bytes(next(parts)[1])
            if math.prod(shape) == 1 and listed:
                for start, (_, field) in zip(range(0, len(listed), step), parts, strict=True):
                    label = listed[start : start + step].split(b"\0")[0].decode("latin-1")
                    yield from self._matrices(field, f"{name}.{label}", depth + 1)
        elif flags & 0xFF == _SPARSE:
            yield name, self._sparse(parts, shape, flags)
        elif name:  # MATLAB keeps the state of its objects in a nameless array
            values = self._numbers(next(parts)).reshape(shape, order="F")
            yield name, values.astype(np.complex64) if flags & _COMPLEX else values

    def _sparse(self, parts: Iterator[Any], shape: tuple[int, ...], flags: int) -> Any:
        rows, starts = self._numbers(next(parts)), self._numbers(next(parts))
        columns = _expanded(starts, len(rows))
        count = len(columns)
        if len(starts) != shape[1] + 1:
            raise ValueError("a sparse matrix lacks columns")
        kind, content = next(parts)
        if flags & _LOGICAL and len(content) < 8 * count:
            kind = _BYTES  # which MATLAB marks as doubles
        values = self._numbers((kind, content))[:count]
        matrix = sp.coo_array((values, (rows[:count], columns)), shape=shape)
        return matrix.astype(np.complex64) if flags & _COMPLEX else matrix
