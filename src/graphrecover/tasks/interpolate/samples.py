"""What the user passes to `interpolate`, as checked arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from graphrecover.arrays import Floats, Ids, Indices, Mask, id_array, is_pandas, real_array
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option
from graphrecover.geometry.search import Search
from graphrecover.inputs.measurements import check_values, refuse_as_coordinate
from graphrecover.inputs.rows import one_column
from graphrecover.inputs.sites import Sites
from graphrecover.inputs.trend import covariate_frame
from graphrecover.tables.points import Points, axes_of, frame_of_points, in_order_of
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Samples(Labels):
    """The rows that have a value, with their sites, and the values' name if they have one."""

    sites: Sites
    name: Any

    @classmethod
    def of(
        cls,
        points: Any,
        values: Any,
        covariates: Any,
        sides: dict[str, Any],
        metric: str | None,
        on_unknown: str,
    ) -> Self:
        if isinstance(points, Points):  # a file's, which knows its coordinate system
            own = cls.of(points.frame(), values, covariates, sides, points.metric, on_unknown)
            return replace(own, sites=replace(own.sites, system=points.system))
        given, is_stated = points, metric is not None
        points, metric = frame_of_points(points, metric)
        is_named_globe = not is_stated and metric == "haversine"
        first = axes_of(frame_of_points(given, "euclidean")[0])[0] if is_named_globe else ""
        # Series beside a frame of points have its index, even where a column of it holds ids.
        values = _beside(given, points, values, "values")
        covariates = _beside(given, points, covariates, "covariates")
        column, name = _one_column(values)
        sites, kept = Sites.of(points, metric, ~np.isnan(column), on_unknown)
        sites = replace(sites, is_reversed=first == "longitude")
        kind, side = next((item for item in sides.items() if item[1] is not None), ("", 1.0))
        if covariates is not None:
            covariates = covariate_rows(covariates, len(kept), "sample").iloc[kept].copy()
        ids = _row_ids(values, points, len(kept))
        side = _side(kind, _beside(given, points, side, kind), ids, kept)
        check_values(column[kept, None], ids[kept])
        refuse_as_coordinate([name], column[kept, None], axes_of(points), sites.coordinates)
        rows = ids[kept], np.flatnonzero(kept), column[kept], side, covariates
        return cls(*rows, sites=sites, name=name)

    @cached_property
    def origin(self) -> Floats:
        origin: Floats = self.sites.coordinates.min(axis=0)
        return origin

    def again(self, points: Any, values: Any, covariates: Any, settings: Settings) -> Self:
        """New samples in the same coordinates, with the `side` that these had at their sites."""
        if isinstance(points, Points):
            self.sites.refuse_unlike(points)
            old = replace(self, sites=replace(self.sites, is_reversed=False))  # as in any file
            return old.again(points.frame(), values, covariates, settings)
        values, covariates = (in_order_of(points, one, "values") for one in (values, covariates))
        places, own = self.sites.arranged(points), self.sites.coordinates
        is_same = np.array_equal(places, own)
        sides = {"exposure": self.side} if is_same else {}  # or whichever kind it is
        metric, on_unknown = self.sites.system.metric, settings.arguments["on_unknown"]
        new = self.of(places, values, covariates, sides, metric, on_unknown)
        sites = replace(self.sites, coordinates=new.sites.coordinates)
        side = new.side if is_same else self.side
        if not is_same and not np.array_equal(sites.coordinates, own):
            side = self._side_at(sites.coordinates, settings.likelihood.has_typical_side)
        return replace(new, sites=sites, side=side)

    def _side_at(self, points: Floats, is_relative: bool) -> Floats:
        """That of the sample at each point. At a new site, a relative one is a typical sample's."""
        search = Search(self.sites.coordinates)
        gaps, rows = search.nearest(points, 1)
        distances, nearest = gaps[:, 0], rows[:, 0]
        first = search.nearest(search.points, 1)[1][:, 0]  # one row for each site
        is_known = (distances == 0) & ~np.isin(nearest, first[self.side != self.side[first]])
        if not is_known.all() and np.ptp(self.side) > 0 and not is_relative:
            raise InputError(
                "The exposures or standard errors are not known at the new sites, or at those that "
                "had several. Keep the rows as they were, with NaN for no value, or call "
                "interpolate instead."
            )
        return np.where(is_known, self.side[nearest], np.median(self.side))

    def subset(self, rows: Mask | Indices) -> Self:
        sites = replace(self.sites, coordinates=self.sites.coordinates[rows])
        return replace(super().subset(rows), sites=sites)


def covariate_rows(covariates: Any, count: int, what: str) -> "pd.DataFrame":
    """The covariates, once it is known that they have a row for each of `count` things."""
    frame = covariate_frame(covariates)
    if len(frame) != count:
        raise InputError(
            f"covariates has {len(frame):,} rows for {count:,} {what}s. Give one for each {what}."
        )
    return frame


def _one_column(values: Any) -> tuple[Floats, Any]:
    """The values, and their name if they have one."""
    if is_pandas(values) and values.ndim == 2 and values.shape[1] == 1:
        values = values.iloc[:, 0]
    column = real_array(values, "Values")
    column = column[:, 0] if column.shape[1:] == (1,) else column
    if column.ndim != 1:
        raise InputError(
            f"values must be one number for each point, but its shape is {column.shape}. "
            "Interpolate one signal at a time."
        )
    if np.isnan(column).all():
        raise InputError("There are no samples. Give a value for at least one point.")
    return column, values.name if is_pandas(values) else None


def _row_ids(values: Any, points: Any, count: int) -> Ids:
    """What to call each row in messages and residuals."""
    indexed = next(filter(is_pandas, (values, points)), None)
    return np.arange(count) if indexed is None else id_array(indexed.index, "values")


def _beside(given: Any, points: Any, data: Any, what: str) -> Any:
    """`data` in the order of the `points` that were made of the `given` ones."""
    is_column = is_pandas(given) and is_pandas(data) and data.index.name == given.index.name
    return in_order_of(given if is_column else points, data, what)


def _side(name: str, given: Any, ids: Ids, kept: Mask) -> Floats:
    """From a number, a mapping by the rows' `ids`, or an array for the rows or those `kept`."""
    if isinstance(given, Mapping):
        given = [given.get(row, np.nan) for row in ids.tolist()]
    numbers = one_column(given, name)
    if numbers.shape == (kept.sum(),):
        return numbers
    if numbers.shape not in ((), kept.shape):
        raise InputError(
            Option(name) + f" must have a number for each of the {len(kept):,} samples, "
            f"but its shape is {numbers.shape}."
        )
    return np.broadcast_to(numbers, kept.shape)[kept]
