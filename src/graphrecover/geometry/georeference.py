"""Datasets and DataArrays by the CF conventions: where their cells lie, and results on those."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Indices
from graphrecover.errors import InputError, note
from graphrecover.geometry.geography import SAME_CELL, UNKNOWN, Axis, Raster, System, system_for
from graphrecover.geometry.packing import CODES, RANGE, SCALING, unpacked

_STANDARD_NAMES = {
    "latitude": "latitude", "projection_y_coordinate": "y", "grid_latitude": "y",
    "longitude": "longitude", "projection_x_coordinate": "x", "grid_longitude": "x",
    "time": "time",
}  # fmt: skip
_LENGTH = re.compile(r"(?i)(\d+\.?\d* *)?(k|kilo)?m(et(er|re)s?)?")
_FALSE_ORIGIN = ("false_easting", "false_northing")
_EQUATOR = 4e7  # metres
_MAPPING = {"crs_wkt", "spatial_ref", "grid_mapping_name"}  # a coordinate system's attributes


def axis_of(data: Any, name: Any) -> str:
    """As `names.axis`, but by the attributes where a variable has them."""
    attributes = {key: str(value) for key, value in data[name].attrs.items()}
    units = attributes.get("units", "")
    if found := re.fullmatch(r"(?i)degrees?[_ ]?([ne])(orth|ast)?", units):
        return "latitude" if found[1] in "nN" else "longitude"
    if attributes.get("axis") == "T" or " since " in units or data[name].dtype.kind == "M":
        return "time"
    if standard := _STANDARD_NAMES.get(attributes.get("standard_name", "")):
        return standard
    by_name = names.direction(str(name)) if _LENGTH.fullmatch(units) else names.axis(str(name))
    return by_name if by_name in names.GLOBE else attributes.get("axis", by_name).lower()


def axis_along(data: Any, dim: Any) -> Axis:
    """What a dimension runs along, and its coordinates, which may be under another name."""
    name = _coordinate(data, dim)
    if name not in _variables(data):
        return Axis(dim, axis_of(data, name), None)
    variable = data[name].variable.to_base_variable()
    # Longitudes that were shifted by a turn often keep their old range.
    variable.attrs = {key: value for key, value in variable.attrs.items() if key not in RANGE}
    line = unpacked(variable)
    if line.dtype.kind == "f" and np.isnan(line).all():  # they were never written
        line = None
    return Axis(dim, axis_of(data, name), line)


def _variables(data: Any) -> Any:
    return data.variables if hasattr(data, "data_vars") else data.coords.variables


def _coordinate(data: Any, dim: Any) -> Any:
    """The variable that places a dimension: its own, unless another says more of a map's axis."""
    own = axis_of(data, dim)
    ways = {
        name: way
        for name, one in _variables(data).items()
        if one.dims == (dim,) and one.dtype.kind in "iuf"
        if (way := names.direction(axis_of(data, name))) in ("x", "y")
    }
    if len(set(ways.values())) != 1 or names.is_time(own):  # stations have both an x and a y
        return dim
    return max(ways, key=lambda name: ("units" in data[name].attrs, name == dim))


def grid_mapping(data: Any) -> Any:
    """The name of the variable that holds the coordinate system, or `None`."""
    variables = _variables(data)
    users = data.values() if hasattr(data, "data_vars") else [data]
    named = [str((one.encoding | one.attrs).get("grid_mapping")).split(":")[0] for one in users]
    known = (name for name in (*named, *variables) if name in variables)
    return next((name for name in known if variables[name].attrs.keys() & _MAPPING), None)


def _system(data: Any, axes: Sequence[Axis]) -> System:
    placed = {axis.kind: axis.line for axis in axes if axis.is_placed}
    if len(placed) < 2:
        return UNKNOWN
    in_degrees = set(placed) == set(names.GLOBE) and np.abs(placed["latitude"]).max() < 91
    system = UNKNOWN
    if (mapping := grid_mapping(data)) is not None:
        attributes = {key: np.asarray(one).tolist() for key, one in data[mapping].attrs.items()}
        if not in_degrees or attributes.keys() & {"crs_wkt", "spatial_ref"}:
            units = data[_coordinate(data, axes[0].name)].attrs.get("units", "")
            with suppress(ImportError):  # an array can be filled without the extra [netcdf]
                system = System.of(_crs(json.dumps(attributes, default=str), str(units)))
    return system_for("haversine") if in_degrees and not system.on_globe else system


@lru_cache(maxsize=16)  # pyproj takes half a second to look up a datum
def _crs(mapping: str, units: str) -> Any:
    """pyproj's `CRS` for a `mapping` in JSON, in the coordinates' `units`, which it ignores."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    attributes, metres = json.loads(mapping), None
    if length := _LENGTH.fullmatch(units):
        metres = float(length[1] or 1) * (1000 if length[2] else 1)
        # CF has the false origin in the coordinates' units, but many files give it in metres.
        origin = {key: attributes[key] * metres for key in _FALSE_ORIGIN if key in attributes}
        if all(abs(length) < _EQUATOR for length in origin.values()):
            attributes |= origin
    elif units.startswith("rad"):  # a satellite's angles of scan
        metres = float(attributes.get("perspective_point_height", 0))
    try:
        crs = CRS.from_cf(attributes)
    except (CRSError, KeyError) as error:
        note(f"The grid mapping is incomplete or unknown ({error}), so the cells have no system.")
        return None
    if not (metres and crs.is_projected) or np.isclose(
        metres, crs.axis_info[0].unit_conversion_factor
    ):
        return crs
    definition = crs.to_json_dict()
    projected = definition.get("source_crs") or definition.get("components", [definition])[0]
    projected.pop("id", None)
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": units, "conversion_factor": metres}
    return CRS.from_json_dict(definition)


@dataclass(frozen=True)
class Gridded(Raster):
    """A raster whose rows and columns have coordinates, which may be unevenly spaced.

    Attributes:
        dataset: The Dataset that it is the grid of; or a DataArray's coordinates.
        given: Its two axes.
    """

    dataset: Any = field(default=None, compare=False)
    given: tuple[Axis, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, data: Any, dims: Sequence[Any]) -> Self:
        """The grid whose rows and columns are these two dimensions."""
        axes = [axis_along(data, dim) for dim in dims]
        system = _system(data, axes)
        is_image = not all(axis.is_placed for axis in axes) and not _rises(data, dims)
        order = -1 if [axis.direction for axis in axes] == ["x", "y"] else 1
        kinds = system.axes[::-order]
        given = tuple(
            Axis(axis.name, kind, None if axis.line is None else _in_order(axis, kind))
            for axis, kind in zip(axes, kinds, strict=True)
        )
        shape = data.sizes[dims[0]], data.sizes[dims[1]]
        (down, top), (along, left) = map(_spacing, _lines(given, shape))
        rows, columns = (0, down, top), (along, 0, left)
        transform = columns + rows if order == 1 else rows + columns
        dataset = data if hasattr(data, "data_vars") else data.coords.to_dataset()
        return cls(shape, transform, system, False, is_image, dataset, given)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.given

    @property
    def is_even(self) -> bool:
        return all(
            np.abs(line - np.linspace(line[0], line[-1], len(line))).max()
            <= SAME_CELL * abs(_spacing(line)[0])
            for line in _lines(self.given, self.shape)
        )

    @property
    def _x_first(self) -> slice:
        """Puts what belongs to the rows and to the columns in the order x, y; and back again."""
        return slice(None, None, 1 if self.given[0].direction == "x" else -1)

    def centres(self) -> Floats:
        both = np.meshgrid(*_lines(self.given, self.shape), indexing="ij")
        return np.column_stack([one.ravel() for one in both[self._x_first]])

    def holding(self, places: Floats) -> Indices:
        row, column = map(_along, _lines(self.given, self.shape), places.T[self._x_first])
        return np.where((row >= 0) & (column >= 0), row * self.shape[1] + column, -1)


def _rises(data: Any, dims: Sequence[Any]) -> bool:
    """Whether a latitude for each cell, as a curvilinear grid has, grows from row to row."""
    for name, one in _variables(data).items():
        if set(one.dims) == set(dims) and axis_of(data, name) == "latitude":
            return bool(np.nansum(np.diff(unpacked(one.transpose(*dims)), axis=0)) > 0)
    return False


def _is_monotonic(line: Any) -> bool:
    steps = np.diff(line.astype(float))
    return bool(np.isfinite(line).all() and ((steps > 0).all() or (steps < 0).all()))


def _in_order(axis: Axis, kind: str) -> Any:
    """The coordinates, with longitudes that start again at 360° or 180° running on instead."""
    if not axis.is_placed or _is_monotonic(axis.line):
        return axis.line
    if kind == "longitude" and _is_monotonic(line := np.unwrap(axis.line * 1.0, period=360)):
        return line - 360 * (line.max() > 360) + 360 * (line.min() < -180)
    raise InputError(
        f"The coordinates along {axis.name!r} are out of order, repeat or have gaps, so cells side "
        f"by side are no neighbours. Correct them, with xarray's sortby({axis.name!r}) if that "
        "is enough."
    )


def _lines(axes: Sequence[Axis], shape: tuple[int, int]) -> list[Floats]:
    """The coordinates along each axis if they can be a map's, or else its positions."""
    return [
        np.asarray(axis.line if axis.has_numbers and _is_monotonic(axis.line) else range(n), float)
        for axis, n in zip(axes, shape, strict=True)
    ]


def _spacing(line: Floats) -> tuple[float, float]:
    """The mean step between centres, and the outer side of the first cell."""
    step = float(line[-1] - line[0]) / max(len(line) - 1, 1) or 1.0
    return step, float(line[0]) - step / 2


def _along(line: Floats, wanted: Floats) -> Indices:
    """The cell of a `line` of centres that holds each coordinate, or −1."""
    order = np.argsort(line)
    halves = np.diff(line[order]) / 2 if len(line) > 1 else np.array([0.5])
    sides = np.append(
        line[order[0]] - halves[0], line[order] + np.r_[halves, halves[-1]][: len(line)]
    )
    cells: Indices = np.r_[-1, order, -1][np.searchsorted(sides, wanted, "right")]
    return cells


def measured(dataset: Any) -> list[Any]:
    """The variables that hold data on two dimensions or more, and no other's cell bounds."""
    bounds = {str(one.attrs.get("bounds")) for one in dataset.variables.values()}
    return [
        name
        for name, one in dataset.items()
        if one.dtype.kind in "iufb" and sum(size > 1 for size in one.shape) > 1
        if name not in bounds and axis_of(dataset, name) not in names.GLOBE
    ]


def grid_of(dataset: Any) -> Gridded | None:
    """The grid, with y down the rows; `None` if the dataset holds stations, or some other list."""
    ways = {dim: axis_along(dataset, dim).direction for dim in dataset.dims}
    shapes = [[d for d in dataset[n].dims if not names.is_time(ways[d])] for n in measured(dataset)]
    for dims in shapes:
        if len(placed := [dim for way in "yx" for dim in dims if ways[dim] == way]) == 2:
            return Gridded.of(dataset, placed)
    dims = max(shapes, key=len, default=[])[-2:]
    listed = [axis_of(dataset, name) for name, one in dataset.variables.items() if one.ndim == 1]
    return None if len(dims) < 2 or names.coordinate_columns(listed) else Gridded.of(dataset, dims)


def coordinates_of(raster: Raster) -> Any:
    """A Dataset that places `raster`: its own, or new coordinates with their system."""
    import xarray

    if isinstance(raster, Gridded):
        return raster.dataset
    described = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    coordinates: dict[str, Any] = {}
    if raster.system.definition:
        from pyproj import CRS

        crs = CRS(raster.system.definition)
        described |= {one["axis"]: one for one in crs.cs_to_cf()}
        coordinates["crs"] = (), 0, crs.to_cf()
    for axis in raster.axes:
        coordinates[axis.name] = axis.name, axis.line, described[axis.direction.upper()]
    return xarray.Dataset(coords=coordinates)


def with_results(dataset: Any, dims: Any, name: Any, results: Mapping[str, Floats]) -> Any:
    """`dataset` with the result 'value' as its variable `name`, and the others beside that."""
    return dataset.assign(result_variables(dataset, dims, name, results))


def result_variables(
    dataset: Any, dims: Any, name: Any, results: Mapping[str, Floats]
) -> dict[str, Any]:
    """A variable for each result, with those attributes of the variable `name` that still hold."""
    import xarray

    like = dataset.variables.get(name)
    own = {} if like is None else like.attrs
    stale = *SCALING, *RANGE, *CODES, "actual_range"  # which are not true of the results
    own = {key: value for key, value in own.items() if key not in stale}
    if (mapping := grid_mapping(dataset)) is not None:
        own.setdefault("grid_mapping", mapping)
    variables = {}
    for kind, values in results.items():
        shared = ("grid_mapping", "units") if kind in ("std", "low", "high") else ("grid_mapping",)
        kept = own if kind == "value" else {key: own[key] for key in shared if key in own}
        result = xarray.Variable(dims, values, kept)
        if like is not None and set(dims) <= set(like.dims):
            result = result.set_dims(like.dims).transpose(*like.dims)
        title = kind if name is None else name if kind == "value" else f"{name}_{kind}"
        variables[str(title).replace("/", "_")] = result
    return variables
