"""What is drawn of a surface, reduced to plain arrays."""

from dataclasses import replace
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from graphrecover.arrays import Floats, Indices
from graphrecover.geometry.covering import Grid, as_drawn
from graphrecover.geometry.geography import Raster, moved
from graphrecover.inputs.sites import Sites
from graphrecover.plot.surface import SurfaceView, surface_figure
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.interpolate.samples import Samples

_PIXELS = 300  # along the longer side
_LEAST_SIDE = 0.1  # of the longer one, so that sites on a line get a strip around them
_MARGIN = 0.02  # of the longer side


def canvas(sites: Sites) -> tuple[Raster | None, Floats]:
    """A fine grid around the sites, and its places; in more dimensions, the sites themselves."""
    raster, places = None, sites.coordinates
    if places.shape[1] <= 2:
        drawn = as_drawn(places, sites.system)
        spans = np.ptp(drawn, axis=0)
        longest = float(spans.max()) or 1.0
        room = np.maximum((_LEAST_SIDE * longest - spans) / 2, _MARGIN * longest)
        box = drawn.min(axis=0) - room, drawn.max(axis=0) + room
        grid = Grid.between(*box, longest / _PIXELS, sites.system)
        raster, places = grid.raster(), grid.sites()
    return raster, places


def picture(
    field: Field, places: Floats, shown: Floats, level: float, cells: tuple[Raster, Indices] | None
) -> Figure:
    """Rows of values, low ends and high ends: as an image if their `places` are a raster's `cells`.

    Angles are turned so that they do not jump.
    """
    samples = cast(Samples, field.labels)
    shown = shown + (field.unwrapped(shown[0]) - shown[0])
    if cells is not None and (own := cells[0].system).definition:
        on_cells = moved(samples.sites.coordinates, samples.sites.system, own)
        if on_cells is not samples.sites.coordinates:
            samples = replace(samples, sites=Sites(on_cells, own))
    system = samples.sites.system
    where: Raster | Floats
    if cells is None:
        both = as_drawn(np.vstack([samples.sites.coordinates, places]), system)
        sites, where = np.split(both, [len(samples.values)])
    else:
        where, image = cells[0], np.full((3, np.prod(cells[0].shape)), np.nan)
        image[:, cells[1]] = shown
        sites, shown = system.ordered(samples.sites.coordinates).copy(), image
        if system.on_globe:  # in the same turn of longitude as the raster
            a, _, left, *_ = where.transform
            middle = left + a * where.shape[1] / 2
            sites[:, 0] += 360 * np.rint((middle - sites[:, 0]) / 360)
    view = SurfaceView(
        name=samples.name,
        axes=samples.sites.axes,
        on_globe=system.on_globe,
        sites=sites,
        measured=field.unwrapped(samples.values),
        where=where,
        values=shown[0],
        low=shown[1],
        high=shown[2],
        level=level,
    )
    return surface_figure(view)
