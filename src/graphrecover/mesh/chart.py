"""From the user's coordinates to those of a mesh, in which the sites fill the unit ball."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from graphrecover.arrays import Floats

_POLES_TRIED = 200  # about one every 14°, which finds any ocean
# Radii in the projection. A mesh leaves a hole at the pole, around which the surface is pinched. If
# the sites pass a hemisphere that may be between them, so the ball is widened until the hole is 2°.
_HEMISPHERE, _NEARLY_ALL = 2.0, 40.0
_FARTHEST = 1e100  # a point beyond this is as good as there, and its square stays finite


@dataclass(frozen=True)
class Chart:
    """A shift and a scaling, after a stereographic projection if the points are on a globe.

    That projection keeps angles, and so the cotangent weights; only areas need a correction. Its
    pole is put far from every site, so the date line and the Earth's poles are places like any.
    """

    centre: Floats
    radius: float
    axes: Floats | None = None  # on a globe: two rows that span the plane, then the pole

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
        radius = largest * float(np.linalg.norm((flat - centre) / largest, axis=1).max())
        if on_globe and radius > _HEMISPHERE:
            radius = max(radius, _NEARLY_ALL)
        return cls(centre, radius, axes)

    def __call__(self, points: Floats) -> Floats:
        flat = points if self.axes is None else _projected(points, self.axes)
        limit = _FARTHEST * self.radius
        return np.clip(flat - self.centre, -limit, limit) / self.radius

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
    # Not a matrix product, whose rounding may depend on how many points there are.
    x, y, up = (unit_vectors(degrees)[:, None, :] * axes).sum(axis=2).T
    below = np.maximum(1 - up, 1e-16)  # the pole itself has no image
    return np.column_stack([2 * x / below, 2 * y / below])
