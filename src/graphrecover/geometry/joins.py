"""Which places are joined, and how strongly: points, polygons, and the corners of a mesh."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask, real_array, whole_number
from graphrecover.errors import InputError, Option, note, warn
from graphrecover.geometry.geography import DEGREE, Shapes, System
from graphrecover.geometry.points import checked_points
from graphrecover.geometry.search import Neighbours, Rows

# In exp(−4d²/r²), where r is the distance to the k-th neighbour, whose weight is then slight.
_DECAY = 4.0
_FEWEST_FULL = 5  # nodes; among fewer, affinities obey the triangle inequality by chance
_FULL = 0.9  # the share of all pairs that a table of distances lists
_MOST_TRIED = 100  # nodes, on all of whose triangles the inequality is tried
_ROUNDING = 0.02  # of the longest distance, by which a printed table may break the inequality
_GROWS, _FEWEST_ROWS = 0.5, 10  # a clear correlation, and the rows that it takes to show one
_MOST_BROKEN = 0.005  # of the triangles, as the quickest road is not always the shortest
WEAKEST = {"unit": 1.0, "gaussian": float(np.exp(-_DECAY) / 2)}  # of each kind of weights
# Of the largest coordinate: a few millimetres on the Earth. Reprojection leaves such gaps where a
# corner of one polygon lies on a side of another.
_HAIRLINE = 1e-9
# A sliver is a gap too thin to be a road or a river: within what a survey may be off by, or at any
# rate between these shares of the smaller polygon's width.
_SURVEY = 0.5  # metres
_THINNEST, _WIDEST = 0.005, 0.05
_SIDE = 0.25  # of that width: the least that a sliver runs for, unlike the gap at a corner
# An edge between equilateral triangles has 0.58. One that faces obtuse angles would be negative.
_LEAST_COTANGENT = 0.01
_LARGEST_COTANGENT = 1e4  # of a triangle that has collapsed into a line


class Links(NamedTuple):
    """Pairs of points, and how far apart they are."""

    source: Indices
    target: Indices
    length: Floats

    def shortest(self, group: Indices, count: int) -> "Links":
        """The `count` shortest in each group."""
        order = np.lexsort((self.length, group))
        rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        return Links(*(column[order[rank < count]] for column in self))  # type: ignore[arg-type]


def nearest_weights(
    points: Rows, k: int, metric: str, weights: str = "unit", connect: bool = False
) -> sp.csr_array:
    """The symmetric weights of the edges from each of the checked `points` to its `k` nearest."""
    k = whole_number(k, "k", 1)
    if weights not in tuple(WEAKEST):
        raise InputError(
            Option("weights") + f" of points must be 'unit' or 'gaussian', not {weights!r}."
        )
    size = points.shape[0]
    if metric == "precomputed":
        source, target, lengths = _tabled(points, k, np.arange(size))
        joins = weighted(size, source, target, None if weights == "unit" else lengths)
    else:
        neighbours = Neighbours(points, metric)
        ends = neighbours.pairs(k)
        joins = weighted(size, *ends, None if weights == "unit" else neighbours.distances(*ends))
    return connected(joins, points, metric, WEAKEST[weights]) if connect else joins


def weighted(size: int, source: Indices, target: Indices, lengths: Floats | None) -> sp.csr_array:
    """Symmetric weights from each point's links: Gaussian in their `lengths`, or else 1."""
    if lengths is None:
        joins = sp.csr_array((np.ones(len(source)), (source, target)), (size, size))
        return joins.maximum(joins.T)
    reach = np.full(size, np.finfo(float).tiny)
    np.maximum.at(reach, source, lengths)
    halves = np.exp(-_DECAY * (lengths / reach[source]) ** 2) / 2
    joins = sp.csr_array((halves, (source, target)), (size, size))
    return joins + joins.T


def connected(joins: sp.csr_array, points: Rows, metric: str, weight: float = 1.0) -> sp.csr_array:
    """`joins`, with edges of this `weight` between the nearest points of their pieces.

    Each piece is joined to the nearest other, until there is one (Borůvka, 1926).
    """
    from scipy.sparse.csgraph import connected_components

    count, piece = connected_components(joins, directed=False)
    at_first = count
    while count > 1 and len((links := _outside(points, metric, piece)).source):
        source, target, _ = links.shortest(piece[links.source], 1)
        bridges = sp.csr_array((np.full(len(source), weight), (source, target)), joins.shape)
        joins = joins + bridges.maximum(bridges.T)
        count, piece = connected_components(joins, directed=False)
    if count < at_first:
        note(f"The graph fell into {at_first:,} pieces, which are joined by their nearest points.")
    return joins


def _outside(points: Rows, metric: str, piece: Indices) -> Links:
    """Links that include the shortest out of each piece but the largest, which needs none.

    Two pieces differ in some bit of their numbers, so one search for each bit finds them all.
    """
    if metric == "precomputed":
        return _tabled(points, 1, piece)
    seeks, found = piece != np.argmax(np.bincount(piece)), []
    for bit in range(int(piece.max()).bit_length()):
        is_set = (piece >> bit) % 2 == 1
        for side in is_set, ~is_set:
            source, others = np.flatnonzero(side & seeks), np.flatnonzero(~side)
            if len(source):
                length, nearest = Neighbours(points[others], metric).query(points[source], 1)
                links = Links(source, others[nearest[:, 0]], length[:, 0])
                found.append(links.shortest(piece[source], 1))
    return Links(*map(np.concatenate, zip(*found, strict=True)))


def _tabled(distances: Rows, count: int, piece: Indices) -> Links:
    """From each point to the `count` nearest in other pieces, as far as those are known."""
    if sp.issparse(distances):
        source, target, length = distances.row, distances.col, distances.data
    else:
        count = min(count, len(piece))
        apart = np.where(piece[:, None] == piece, np.inf, distances)
        source = np.repeat(np.arange(len(piece)), count)
        target = np.argpartition(apart, count - 1, axis=1)[:, :count].ravel()
        length = distances[source, target]
    known = (piece[source] != piece[target]) & np.isfinite(length)
    return Links(source[known], target[known], length[known]).shortest(source[known], count)


def checked_distances(given: Any) -> Rows:
    """A square of distances, each in both directions: dense, with inf for none; or sparse.

    Where only one direction has a positive distance, as in a triangular table, it serves for both.
    """
    table: Any = sp.coo_array(given) if sp.issparse(given) else real_array(given, "Distances")
    if table.ndim != 2 or not 0 < table.shape[0] == table.shape[1]:
        raise InputError(
            f"Distances need a row and a column for each point, but their shape is {table.shape}. "
            "For the result of pdist, use scipy.spatial.distance.squareform."
        )
    if ((values := real_array(table.data, "Distances") if sp.issparse(table) else table) < 0).any():
        raise InputError("A distance is negative. Correct it, or make it NaN if it is not known.")
    if not sp.issparse(table):
        table = np.where(table > 0, table, np.fmax(table, table.T))
        return np.where(np.isnan(table), np.inf, table)
    if 4 * table.nnz > table.shape[0] ** 2:  # nearly full, so that sorting it would cost more
        full = np.full(table.shape, np.inf)
        np.fmin.at(full, table.coords, values)
        return np.minimum(full, full.T)
    ends = np.r_[table.row, table.col], np.r_[table.col, table.row]
    pair = ends[0].astype(np.int64) * table.shape[0] + ends[1]
    source, target, length = Links(*ends, np.r_[values, values]).shortest(pair, 1)
    return sp.coo_array((length, (source, target)), table.shape)


def is_nearly_full(size: int, count: int) -> bool:
    """Whether `count` entries could list nearly every pair of `size` nodes."""
    return size >= _FEWEST_FULL and count >= _FULL * size * (size - 1) / 2


def are_distances(entries: sp.coo_array) -> bool:
    """Whether a table is nearly full, is 0 on its diagonal, and behaves as distances do.

    Numbers within a factor of 2 of each other always obey the triangle inequality,
    and so are no evidence.
    """
    size = entries.shape[0]
    if not is_nearly_full(size, entries.nnz):
        return False
    tried = np.arange(size)[:: -(-size // _MOST_TRIED)]
    table = np.abs(entries.tocsr()[tried][:, tried].toarray().astype(np.float64))
    table = np.maximum(table, table.T)
    lengths = table[table > 0]
    if table.diagonal().any() or len(lengths) < _FULL * len(table) * (len(table) - 1):
        return False
    legs = np.where(table > 0, table, np.inf)
    broken = table[:, :, None] > legs[:, None] + legs + _ROUNDING * lengths.max()
    # Alike nodes have alike rows, so the entries are distances if they grow as their rows differ.
    pairs = np.triu(table) > 0
    apart = np.abs(table[:, None] - table).mean(axis=2)[pairs]
    grows = np.ptp(apart) * np.ptp(lengths) > 0 and np.corrcoef(table[pairs], apart)[0, 1] > _GROWS
    is_metric = broken.mean() <= _MOST_BROKEN or (len(table) >= _FEWEST_ROWS and grows)
    return bool(is_metric and lengths.max() > 2 * lengths.min())


def touching_pairs(shapes: Shapes) -> tuple[Indices, Indices]:
    """The polygons that share a side or a corner (queen contiguity), or that overlap.

    A sliver between two polygons counts as their side.
    """
    import shapely

    if (absent := shapes.absent).any():
        warn(
            f"{absent.sum():,} features have no shape, the first in row {np.argmax(absent) + 1}. "
            "They are nodes without neighbours."
        )
    polygons = shapes.geometries
    extent = shapely.total_bounds(polygons)
    gap = _HAIRLINE * np.abs(extent).max()
    width = np.sqrt(np.nan_to_num(shapely.area(polygons)))
    reach = gap + np.clip(_SURVEY / _unit(shapes.system), _THINNEST * width, _WIDEST * width)
    # Distances, unlike the test for touching, do not fail on a polygon that crosses itself.
    tree = shapely.STRtree(polygons)
    source, target = tree.query(polygons, "dwithin", reach)
    is_tied = reach[source] == reach[target]
    is_smaller = np.where(is_tied, source < target, reach[source] < reach[target])
    source, target = source[is_smaller], target[is_smaller]
    touch = shapely.dwithin(polygons[source], polygons[target], gap)
    touch[~touch] = _across_slivers(tree, source[~touch], target[~touch], reach, width, gap)
    source, target = source[touch], target[touch]
    if shapes.system.on_globe:  # the map's two ends meet
        west = np.flatnonzero(shapely.bounds(polygons)[:, 0] + 360 - gap <= extent[2])
        turned = shapely.transform(polygons[west], lambda places: places + np.array([360, 0]))
        own, others = tree.query(turned, "dwithin", gap)
        source, target = np.append(source, west[own]), np.append(target, others)
    return source, target


def _unit(system: System) -> float:
    """In metres, which unknown units are taken to be."""
    from pyproj import CRS

    if system.definition is None:
        return 1.0
    crs = CRS(system.definition)
    return DEGREE if crs.is_geographic else float(crs.axis_info[0].unit_conversion_factor)


def _across_slivers(
    tree: Any, source: Indices, target: Indices, reach: Floats, width: Floats, gap: float
) -> Mask:
    """Which of the pairs that come near would touch, if they had been drawn exactly."""
    import shapely

    polygons = tree.geometries
    rims = [shapely.boundary(polygons[end]) for end in (source, target)]
    beside = shapely.intersection(shapely.buffer(rims[0], reach[source], quad_segs=1), rims[1])
    halfway = shapely.get_point(shapely.shortest_line(rims[0], shapely.centroid(beside)), 0)
    middles = shapely.centroid(shapely.shortest_line(halfway, rims[1]))
    is_empty = np.ones(len(source), bool)  # with no third polygon between the two
    is_empty[tree.query(middles, "dwithin", gap)[0]] = False
    is_sliver = is_empty & (shapely.length(beside) > _SIDE * width[source])
    # Where sides were drawn apart, so were corners.
    is_loose = np.isin([source, target], [source[is_sliver], target[is_sliver]]).all(axis=0)
    joined: Mask = is_empty & is_loose
    if joined.any():
        widest = shapely.distance(rims[0][joined], rims[1][joined]).max()
        note(f"Joining {joined.sum():,} pairs of polygons across slivers, up to {widest:.2g} wide.")
    return joined


def checked_surface(vertices: Any, faces: Any) -> tuple[Floats, Indices]:
    """The vertices, and the faces cut into triangles, each once."""
    vertices, corners = checked_points(vertices, "euclidean"), real_array(faces, "faces")
    if vertices.shape[1] not in (2, 3):
        raise InputError(
            f"vertices needs a row of x, y and z each, not the shape {vertices.shape}."
        )
    if corners.ndim != 2 or corners.shape[1] < 3 or len(corners) == 0:
        raise InputError(
            f"faces needs a row of three or more corners each, not the shape {corners.shape}."
        )
    if (unknown := ~np.isin(corners, np.arange(len(vertices)))).any():
        raise InputError(
            f"A face has the corner {corners[unknown][0]:g}, but the vertices are numbered from 0 "
            f"to {len(vertices) - 1:,}. If the faces count from 1, subtract 1."
        )
    triangles = fanned(corners.astype(np.intp))
    ordered = np.sort(triangles, axis=1)
    order = np.lexsort(ordered.T)
    is_new = np.r_[True, np.diff(ordered[order], axis=0).any(axis=1)]
    return vertices, triangles[order[is_new & np.diff(ordered[order], axis=1).all(axis=1)]]


def fanned(polygons: Indices) -> Indices:
    """Polygons with one number of corners, as the triangles around the first corner of each."""
    return np.vstack([polygons[:, [0, n - 1, n]] for n in range(2, polygons.shape[1])])


def cotangent_weights(vertices: Floats, triangles: Indices) -> sp.coo_array:
    """Half the sum of the cotangents of the angles that face each edge, or a slight weight.

    With these, fᵀLf is the integral of the squared gradient (Pinkall and Polthier, 1993).
    """
    places = np.pad(vertices, [(0, 0), (0, 3 - vertices.shape[1])])
    places /= np.ptp(places) or 1
    apex, left, right = (np.roll(triangles, turn, axis=1).ravel() for turn in range(3))
    one, other = places[left] - places[apex], places[right] - places[apex]
    cosine, sine = np.einsum("ij,ij->i", one, other), np.linalg.norm(np.cross(one, other), axis=1)
    cotangent = cosine / np.maximum(sine, np.abs(cosine) / _LARGEST_COTANGENT + 1e-300)
    ends = np.minimum(left, right), np.maximum(left, right)
    weights = sp.coo_array((cotangent / 2, ends), shape=(len(vertices),) * 2).tocsr().tocoo()
    weights.data = np.maximum(weights.data, _LEAST_COTANGENT)
    return weights
