"""Where a mesh has its nodes: at the distinct sites, and on a lattice graded around them."""

import itertools
import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from graphrecover.arrays import Floats, Indices
from graphrecover.geometry.search import Search

# Lengths are in the chart, where the sites fill the unit ball.
RADIUS = 3.0  # of the mesh: its free edge is too far out to bend the surface among the sites
RESOLUTION = 1e-6  # Delaunay's test squares lengths, and below this it drowns in rounding
_TWINS = 1e-3  # of the local spacing: closer sites would only make the matrix ill-conditioned
MOST_PLACES = 600_000  # so that the factor stays well within 8 GB, with any library
_WIDTH_TOLERANCE = 1.02  # which wastes at most 4% of those places
_NEIGHBOURS = 6  # the distance to this nearest site measures the local spacing
_CLEARANCE = 0.5  # of its step: a lattice point nearer than this to a site or the edge is left out
_COARSEST_STEP = 0.5
_FINEST_STEP = 4 * RESOLUTION

# A lattice's fineness is its number of steps in one local spacing: among the sites, and in the
# gaps between them. Each try that would give too many points moves on to the next pair.
_FINENESS = ((2.8, 2.8), (2, 2), (1.4, 2), (1, 2), (0.7, 2), (0.5, 2), (0.3, 2), (0.15, 1))
_YIELD = 1.2  # points for each of evenly spread sites, at fineness 1
_POINTS_PER_SITE = 4  # more gained under 1% of the error on soil, prices and terrain
_FEWEST_POINTS = 2_000  # cost no time worth saving
_MOST_POINTS = 200_000  # as for the places
_POINTS_FOR_GAPS = 20_000  # beyond those planned: each scale between clusters needs its own
_TRIANGULAR = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])

_NEAR = 0.25  # of the local spacing, within which equal values may be one sample entered twice
_SAMPLED = 2000  # sites, which tell a share to about 1%


def distinct_places(sites: Floats) -> tuple[Floats, Indices]:
    """One place for each set of sites that coincide or nearly do, and each site's place."""
    order = np.lexsort(sites.T)  # so that the order of the rows does not matter
    cells = np.rint(sites[order] / _cell_width(sites))
    by_cell = np.lexsort(cells.T)
    order, cells = order[by_cell], cells[by_cell]
    first = np.r_[True, (cells[1:] != cells[:-1]).any(axis=1)]
    places, place = sites[order[first]], np.empty(len(sites), np.intp)
    place[order] = cell = np.cumsum(first) - 1
    # At its sites' centre, a place has their mean value on any slope.
    offsets = np.add.reduceat(sites[order] - places[cell], np.flatnonzero(first))
    places += offsets / np.bincount(cell)[:, None]
    if len(places) < 3:
        return places, place

    distances, nearest = Search(places).others(slice(None), _NEIGHBOURS)
    usual = _NEAR * np.median(distances[:, -1])  # as a few remote sites are no twins for that
    one, rank = np.nonzero(distances < np.minimum(_TWINS * distances[:, -1:], usual))
    group = _groups(len(places), one, nearest[one, rank])
    return places[np.unique(group, return_index=True)[1]], group[place]


def _groups(count: int, one: Indices, other: Indices) -> Indices:
    """The group of each of so many things, of which `one` and `other` are linked."""
    links = sp.coo_array((np.ones(len(one)), (one, other)), (count, count))
    group: Indices = connected_components(links, directed=False)[1]
    return group


def _cell_width(sites: Floats) -> float:
    """The mesh's resolution; or in a plane, the least width that leaves few enough places."""

    def is_enough(width: float) -> bool:
        x, y = np.rint(sites / width).astype(np.int64).T
        return bool(np.count_nonzero(np.diff(np.sort(x * 2**32 + y))) < MOST_PLACES)

    if sites.shape[1] != 2 or len(sites) <= MOST_PLACES or is_enough(RESOLUTION):
        return RESOLUTION
    fine, coarse = RESOLUTION, 4 / math.sqrt(MOST_PLACES)
    while coarse > _WIDTH_TOLERANCE * fine:
        middle = math.sqrt(fine * coarse)
        fine, coarse = (fine, middle) if is_enough(middle) else (middle, coarse)
    return coarse


def graded_lattice(places: Floats) -> Floats:
    """Points that fill the mesh's ball, dense where `places` are dense."""
    search, (count, dimension) = Search(places), places.shape
    spacings = _spacings(search, places)
    planned = min(max(_POINTS_PER_SITE * count, _FEWEST_POINTS), _MOST_POINTS)
    power, most = 2 / dimension, planned + _POINTS_FOR_GAPS  # a line gets as many as a plane
    tries = [(a**power, b**power, most) for a, b in _FINENESS if _YIELD * a**2 * count <= planned]
    lattices = (_refined(search, spacings, *one) for one in [*tries, (0, 0, math.inf)])
    found = next(lattice for lattice in lattices if lattice is not None)
    return np.vstack([found, _edge(dimension)])


def remoteness(search: Search, points: Floats) -> Floats:
    """How much farther each point is from the nearest place than that is from its neighbours."""
    if search.size == 1:
        return np.zeros(len(points))
    distances, nearest = search.nearest(points, 1)
    spacings = _spacings(search, search.points[nearest[:, 0]])
    excess: Floats = np.maximum(distances[:, 0] - spacings, 0)
    return excess


def _spacings(search: Search, places: Floats) -> Floats:
    """The local spacing at some of the places that are searched."""
    spacings: Floats = search.nearest(places, _NEIGHBOURS + 1)[0][:, -1]
    return spacings


def _refined(
    search: Search, spacings: Floats, among: float, between: float, most: float
) -> Floats | None:
    """The centres of cells, each halved until it is fine enough; `None` if they are too many."""
    dimension = search.points.shape[1]
    basis = _TRIANGULAR if dimension == 2 else np.eye(1)
    corners = np.array(list(itertools.product((-1, 1), repeat=dimension))) @ basis
    centres, step, kept = np.zeros((1, dimension)), 4 * RADIUS, np.empty((0, dimension))
    while len(centres):
        distances, sites = search.nearest(centres, _NEIGHBOURS)
        nearest, spacing = distances[:, 0], distances[:, -1]
        too_coarse = step * among > spacing
        too_coarse |= (step * between > spacing) & (step * among > spacings[sites[:, 0]])
        split = (step > _COARSEST_STEP) | (too_coarse & (step > _FINEST_STEP) & (search.size > 1))
        room = np.minimum(nearest, RADIUS - np.linalg.norm(centres, axis=1))
        kept = np.vstack([kept, centres[~split & (room > _CLEARANCE * step)]])
        centres = (centres[split, None] + corners * (step / 4)).reshape(-1, dimension)
        step /= 2
        centres = centres[np.linalg.norm(centres, axis=1) < RADIUS + step]
        if len(kept) + len(centres) / 2 > most:  # up to half may prove too near a site
            return None
    return kept


def _edge(dimension: int) -> Floats:
    """The ends of the line, or the corners of a regular polygon around the disc."""
    if dimension == 1:
        return np.array([[-RADIUS], [RADIUS]])
    count = math.ceil(2 * math.pi * RADIUS / (_COARSEST_STEP / 2))
    angles = np.arange(count) * (2 * math.pi / count)
    corners: Floats = np.column_stack([np.cos(angles), np.sin(angles)])
    return corners * (RADIUS / math.cos(math.pi / count))


def with_twins_joined(sites: Floats, values: Floats) -> Floats:
    """The sites, with each twin moved on to its original, if near sites mostly have equal values.

    As two nodes, twins would prove to the likelihood that there is no noise, and would predict each
    other in every hold-out. Values that are often equal anyway, such as zeros, make no twins.
    """
    if len(sites) <= _NEIGHBOURS or len(np.unique(values)) == len(values):
        return sites
    search = Search(sites)

    def neighbours(rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        distances, others = search.nearest(sites[rows], _NEIGHBOURS + 1)
        is_near = (distances > 0) & (distances < _NEAR * distances[:, -1:])
        return others, is_near, values[others] == values[rows, None]

    _, is_near, is_equal = neighbours(slice(None, None, 1 + len(sites) // _SAMPLED))
    with_near = is_near.any(axis=1)
    by_chance = is_equal[:, -1].mean()
    if not (is_near & is_equal).any(axis=1).sum() > (1 / 2 + by_chance) * with_near.sum():
        return sites
    others, is_near, is_equal = neighbours(slice(None))
    row, rank = np.nonzero(is_near & is_equal)
    group = _groups(len(sites), row, others[row, rank])
    order = np.lexsort((*sites.T, group))  # so that the order of the rows does not matter
    joined: Floats = sites[order[np.searchsorted(group[order], group)]]
    return joined
