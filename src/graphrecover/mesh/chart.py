"""The coordinates of a mesh, in which the sites fill the unit ball; and what lies beyond them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.geometry.search import Search

_POLES_TRIED = 200  # about one every 14°, which finds any ocean
# Radii in the projection. A mesh leaves a hole at the pole, around which the surface is pinched. If
# the sites pass a hemisphere that may be between them, so the ball is widened until the hole is 2°.
_HEMISPHERE, _NEARLY_ALL = 2.0, 40.0
_FARTHEST = 1e100  # a point beyond this is as good as there, and its square stays finite
_TIED = 1e-7  # of the sites' extent: lengths this close are equal but for rounding, as on a grid

# Lengths are in radii of the ball that holds the sites.
_CELL = 0.02  # one site stands for all in a cell this wide, so that a million cost nothing
_SPACINGS = 2.0  # a point within this many typical spacings of a site is among the sites
_LEAST_MARGIN, _MOST_MARGIN = 0.5, 1.5  # but so is any within the first, and none past the second


@dataclass(frozen=True)
class Chart:
    """A shift, a scaling and a turn, after a stereographic projection if the points are on a globe.

    That projection keeps angles, and so the cotangent weights; only areas need a correction. Its
    pole is put far from every site, so the date line and the Earth's poles are places like any.
    """

    centre: Floats
    radius: float
    axes: Floats | None = None  # on a globe: two rows that span the plane, then the pole
    frame: Floats | None = None  # off the globe: the chart's axes, as rows

    @classmethod
    def around(cls, sites: Floats, on_globe: bool) -> Self:
        """The chart whose unit ball holds `sites`."""
        axes = _axes_away_from(unit_vectors(sites)) if on_globe else None
        flat = sites if axes is None else _projected(sites, axes)
        centre = flat.min(axis=0) / 2 + flat.max(axis=0) / 2
        # Dividing first keeps the squares of very small offsets from underflowing.
        largest = float(np.abs(flat - centre).max())
        if largest == 0:
            return cls(centre, 1.0, axes)
        offsets, frame = (flat - centre) / largest, None
        if not on_globe:
            frame = _own_frame(offsets) if sites.shape[1] == 2 else _sorted_axes(offsets)
            turned = offsets @ frame.T
            middle = (turned.min(axis=0) + turned.max(axis=0)) / 2 @ frame
            centre, offsets = centre + largest * middle, offsets - middle
        radius = largest * float(np.linalg.norm(offsets, axis=1).max())
        if on_globe and radius > _HEMISPHERE:
            radius = max(radius, _NEARLY_ALL)
        return cls(centre, radius, axes, frame)

    def __call__(self, points: Floats) -> Floats:
        flat = points if self.axes is None else _projected(points, self.axes)
        limit = _FARTHEST * self.radius
        places: Floats = np.clip(flat - self.centre, -limit, limit) / self.radius
        return places if self.frame is None else _along(places, self.frame)

    def stretch(self, places: Floats) -> Floats:
        """The true length of a short step at each place, up to one factor.

        On a globe, the chord between two places is their distance here times the geometric mean
        of their stretches.
        """
        if self.axes is None:
            return np.ones(len(places))
        squares: Floats = ((places * self.radius + self.centre) ** 2).sum(axis=1)
        return 1 / (1 + squares / 4)


def unit_vectors(degrees: Floats) -> Floats:
    """Rows of latitude and longitude as points of the unit sphere."""
    # Reducing first makes −180° and 180° one place, to the last bit; so too all of a pole.
    latitude, longitude = np.radians(degrees[:, 0]), np.radians(degrees[:, 1] % 360)
    ring = np.where(np.abs(degrees[:, 0]) == 90, 0, np.cos(latitude))
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _own_frame(sites: Floats) -> Floats:
    """Orthonormal rows that turn and flip with the sites, so that the user's axes do not matter.

    The lattice and the order of the nodes, and so the folds, all follow them. They rest on three
    outermost sites, so one more among the others seldom moves them.
    """

    def greatest(*lengths: Floats) -> Floats:
        """The site with the greatest first length. The other lengths break ties, then the axes."""
        rows = np.arange(len(sites))
        for length in (*lengths, *sites.T):
            rows = rows[length[rows] >= length[rows].max() - _TIED]
        site: Floats = sites[rows[0]]
        return site

    offsets = sites - (start := greatest(np.linalg.norm(sites - sites.mean(axis=0), axis=1)))
    along = greatest(np.linalg.norm(offsets, axis=1)) - start
    along /= np.linalg.norm(along)
    across = np.array([-along[1], along[0]])
    aside = (greatest(np.abs(offsets @ across), offsets @ along) - start) @ across
    return np.array([along, -across if aside < -_TIED else across])


def _sorted_axes(sites: Floats) -> Floats:
    """The same for swaps and flips alone, which keep boreholes and layers along the axes."""
    signs = np.where(sites.mean(axis=0) < -_TIED, -1.0, 1.0)
    return np.diag(signs)[np.argsort(np.rint(sites.std(axis=0) / _TIED), kind="stable")]


def _along(points: Floats, axes: Floats) -> Floats:
    # Not a matrix product, whose rounding may depend on how many points there are.
    return np.column_stack([(points * axis).sum(axis=1) for axis in axes])


def _axes_away_from(vectors: Floats) -> Floats:
    """Orthonormal rows, the last of which is about as far as can be from all of `vectors`."""
    turn = np.arange(_POLES_TRIED) + 0.5
    height, angle = 1 - 2 * turn / _POLES_TRIED, turn * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - height**2)
    poles = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    pole = min(poles, key=lambda pole: (vectors @ pole).max())
    east = np.array([-pole[1], pole[0], 0]) / math.hypot(pole[0], pole[1])
    return np.array([east, np.cross(east, pole), pole])


def _projected(degrees: Floats, axes: Floats) -> Floats:
    x, y, up = _along(unit_vectors(degrees), axes).T
    below = np.maximum(1 - up, 1e-16)  # the pole itself has no image
    return np.column_stack([2 * x / below, 2 * y / below])


@dataclass(frozen=True)
class Extent:
    """The region within `margin` of any site, in true distances (chords, on a globe)."""

    on_globe: bool
    chart: Chart
    search: Search
    margin: float

    @classmethod
    def of(cls, sites: Floats, on_globe: bool) -> Self:
        places = unit_vectors(sites) if on_globe else sites
        chart = Chart.around(places, on_globe=False)
        cells = np.rint(chart(places) / _CELL)
        cells = cells[np.lexsort(cells.T)]
        search = Search(_CELL * cells[np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)]])
        gaps = search.others(slice(None, None, 1 + search.size // 1000), 1)[0]
        spacing = np.median(gaps) if gaps.size else np.inf
        margin = float(np.clip(_SPACINGS * spacing, _LEAST_MARGIN, _MOST_MARGIN))
        return cls(on_globe, chart, search, margin)

    def beyond(self, points: Floats) -> Floats:
        """How far each point is outside the region, in radii; 0 within it."""
        places = self.chart(unit_vectors(points) if self.on_globe else points)
        distances: Floats = self.search.nearest(places, 1)[0][:, 0]
        return np.maximum(distances - self.margin, 0)
