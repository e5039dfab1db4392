"""The node that each row of a table means: by its id, or else by its place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Indices, Mask, as_index, some
from graphrecover.errors import InputError, Text
from graphrecover.geometry.geography import areas_at, has_areas, moved
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.tables.points import Points, has_moved
from graphrecover.tables.roles import Claim, Rank, likeliest, matching

Unknown = Callable[[Indices], str]  # a sentence on those rows, which have no node

# A point is at a node if it is this much nearer to it than to any other place: enough for
# coordinates that were rounded, and too little for a sample between the nodes of a grid.
_AT_NODE = 0.01
_COMPARED = 200  # points, whose distances show whether two maps have them in one order


def by_ids(graph: Graph, ids: Ids, what: str, name: str | None = None) -> tuple[Indices, Unknown]:
    """Each id's node, or −1. The `name` of their column may say that they are aliases."""
    index = index_of(graph) if name is None else index_of(graph).naming(name, ids)
    found = index.find(ids, what)
    if name == "" and index is not index_of(graph):
        own = index_of(graph).find(ids, what)
        if (own >= 0).all() and not np.array_equal(own, found):
            raise InputError(
                f"The index of {what} could hold the nodes' ids, or the row numbers of the table "
                "that they came from. Index it by id, and name that index 'node'."
            )
    return found, lambda rows: index.describe_unknown(ids[rows], what)


@dataclass(frozen=True)
class Keys:
    """All that a table has to say where its rows belong.

    Attributes:
        claims: The columns that could hold ids.
        points: Its coordinates, if it has any.
        remedy: How its user would choose among the `claims`.
        height: The number of rows that it had at first.
        is_chosen: Whether the user has chosen the ids.
        rows: Which of those rows are left, unless all are.
    """

    claims: Sequence[Claim]
    points: Points | None = None
    remedy: Text = ""
    height: int = 0
    is_chosen: bool = False
    rows: Indices | None = None

    def matching(self, graph: Graph) -> Claim | None:
        """The column that holds nodes, if any does."""
        is_whole = self.height == graph.n_nodes
        return matching(self.claims, index_of(graph), self.remedy, is_whole=is_whole)

    def chosen(self, graph: Graph) -> Claim | None:
        """The ids. If none are nodes, the likeliest, so that the error names those."""
        if len(self.claims) < 2:
            return next(iter(self.claims), None)
        best, likely = self.matching(graph), likeliest(self.claims)
        if best is None or likely is None:
            return best or likely
        is_outranked = best.rank == Rank.ROW_NUMBERS and likely.rank >= Rank.LIKELY
        return likely if is_outranked and index_of(graph).name != "" else best

    def nodes(self, graph: Graph, measured: Mask | None, what: str) -> tuple[Indices, Unknown]:
        """Each row's node, or −1. Only the `measured` rows count as evidence."""
        claim, points, index = self.chosen(graph), self.points, index_of(graph)
        is_whole = self.height == graph.n_nodes
        is_numbered = claim is None or claim.rank == Rank.ROW_NUMBERS
        rows = np.arange(self.height) if self.rows is None else self.rows
        claim = claim or Claim(None, "", rows, Rank.ROW_NUMBERS)
        named, unknown = by_ids(graph, claim.ids, what, claim.name)
        if points is None or measured is None or (self.is_chosen and not is_numbered):
            return named, unknown
        # Ids that the graph was given are shared on purpose. Row numbers are shared by any tables.
        has_ids = not is_numbered and not index.numbered and bool((named >= 0).any())
        own = named if has_ids or index.numbered else np.full(len(named), -1)
        places = _Places.of(graph, points, own)
        if places is None or not (places.are_alike or places.is_at[measured].all()):
            if not (has_ids or self.is_chosen):
                _refuse_other_places(graph, points, named, what, is_numbered and not is_whole)
            return named, unknown
        astray = measured & ~places.agrees
        # A few places may be a little off, but not most of them, nor exactly at other nodes.
        clash = astray & (own >= 0) & (places.is_at | (2 * astray.sum() > max(measured.sum(), 2)))
        if has_ids and clash.any():
            raise InputError(
                f"{what}: the rows with the ids {some(claim.ids[clash])} have the coordinates of "
                f"other nodes, such as {some(graph.nodes[places.nearest[clash][:1]])}. Correct "
                "them. To go by the ids, " + self.remedy + "; by the places, leave the ids out."
            )
        if has_ids or (not astray.any() and (is_whole or not is_numbered)):
            return own, unknown
        if is_whole and _are_places_of(graph, points, rows):
            return rows, unknown  # the graph's own table, in which nodes may share a place
        if (unclear := astray & places.is_at & places.is_shared).any():
            raise InputError(
                f"{what}: {unclear.sum():,} rows are at places that have several nodes, such as "
                f"that of {some(graph.nodes[places.nearest[unclear][:1]])}. Give the nodes and the "
                "rows ids."
            )
        found = np.where(places.is_at, np.where(places.agrees, own, places.nearest), -1)
        return found, lambda lost: f"{what}: {_describe_unplaced(points.coordinates[lost])}"


class Origin(str):
    """The name of the index that `read_labels` gives, which also knows the file's `Keys`.

    The reader does not know the graph, so which of them count is settled when the two meet. As a
    name it stays with the rows through selection, sorting and arithmetic, and goes with the index.
    """

    _ids: Ids
    _keys: Keys

    @classmethod
    def of(cls, name: str, ids: Ids, keys: Keys) -> Self:
        origin = cls(name)
        origin._ids, origin._keys = ids, keys
        return origin

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def keys_of(self, index: Any, cells: Any = None) -> Keys | None:
        """Those of the rows that `index` still has; `None` if it has other ids."""
        keys, own = self._keys, as_index(self._ids)
        if own.equals(index):
            return keys
        first = np.flatnonzero(~own.duplicated())
        found = own[first].get_indexer(index)
        repeats = cells is not None and not index.is_unique
        differs = repeats and cells.groupby(found).nunique().to_numpy().max() > 1
        if self == "row" and ((found < 0).any() or differs):
            raise InputError(
                "These labels are numbered by the rows of several files, or were numbered anew, so "
                "their places are lost. Join the files' tables, with their coordinates, and pass "
                "that frame. Or if the numbers are node ids, name the index 'node'."
            )
        if (found < 0).any():
            return None
        rows, points = first[found], keys.points
        if points is not None:
            is_clear = own.is_unique or not has_moved(self._ids, points.coordinates).any()
            points = replace(points, coordinates=points.coordinates[rows]) if is_clear else None
        same = first[own[first].get_indexer(own)]
        claims = [claim for claim in keys.claims if np.array_equal(claim.ids, claim.ids[same])]
        claims = [replace(claim, ids=claim.ids[rows]) for claim in claims]
        return replace(keys, claims=claims, points=points, rows=rows)


@dataclass(frozen=True)
class _Places:
    """How some points lie among a graph's nodes.

    Attributes:
        are_alike: Whether names or systems show the two kinds of coordinates to be the same.
        nearest: Each point's nearest node, or the area that holds it.
        is_at: Whether it is at that node.
        is_shared: Whether other nodes are there too.
        agrees: Whether no node is nearer than the one that it claims to be.
    """

    are_alike: bool
    nearest: Indices
    is_at: Mask
    is_shared: Mask
    agrees: Mask

    @classmethod
    def of(cls, graph: Graph, points: Points, own: Indices) -> Self | None:
        if (comparable := _comparable(graph, points)) is None:
            return None
        sites, places, are_alike = comparable
        usable = np.asarray(np.isfinite(places).all(axis=1))
        offset = np.where(own >= 0, np.linalg.norm(sites[own] - places, axis=1), np.inf)
        if (offset[usable] == 0).all():
            return cls(are_alike, own, usable, np.zeros(len(own), bool), own >= 0)
        places, areas = np.where(usable[:, None], places, 0), placement_of(graph).geography
        if are_alike and areas is not None and has_areas(areas):
            nearest = areas_at(areas, places)
            agrees = (own >= 0) & ((nearest == own) | (offset == 0) | ~usable)
            return cls(True, nearest, usable & (nearest >= 0), np.zeros(len(own), bool), agrees)
        from scipy.spatial import KDTree

        distinct, first, copies = np.unique(sites, axis=0, return_index=True, return_counts=True)
        distances, found = KDTree(distinct).query(places, 2)
        nearest = first[found[:, 0]]
        distance = np.linalg.norm(sites[nearest] - places, axis=1)  # rounded as `offset` is
        is_at = usable & (distance <= _AT_NODE * np.nan_to_num(distances[:, 1], posinf=0))
        agrees = (own >= 0) & ((offset <= distance) | ~usable)
        return cls(are_alike, nearest, is_at, copies[found[:, 0]] > 1, agrees)


def _refuse_other_places(
    graph: Graph, points: Points, nodes: Indices, what: str, is_unfit: bool
) -> None:
    """Rows whose coordinates are of another kind than the graph's can only go by their numbers.

    That needs all the rows. And on two maps, the same nodes must be far from each other.
    """
    from scipy.spatial.distance import pdist

    placement, rows = placement_of(graph), np.flatnonzero(nodes >= 0)
    rows = rows[np.isfinite(points.coordinates[rows]).all(axis=1)][:: len(rows) // _COMPARED + 1]
    is_map = placement.axes[:2] in (names.GLOBE, ("x", "y"), ("y", "x"))
    if not is_unfit and is_map and placement.coordinates is not None and len(rows) > 3:
        spans = pdist(placement.coordinates[nodes[rows], :2]), pdist(points.coordinates[rows, :2])
        is_unfit = np.ptp(spans, axis=1).all() and np.corrcoef(spans)[0, 1] < 1 / 2
    if is_unfit:
        raise InputError(
            f"{what} have the coordinates {', '.join(points.axes)} and no ids, but the graph has "
            "no such coordinates. Give both the same ones, or the same ids."
        )


def _are_places_of(graph: Graph, points: Points, nodes: Indices) -> bool:
    comparable = _comparable(graph, points)
    return comparable is not None and np.array_equal(comparable[0][nodes], comparable[1])


def _comparable(graph: Graph, points: Points) -> tuple[Floats, Floats, bool] | None:
    """The nodes' coordinates and the rows', with x first, and whether they are surely alike."""
    placement, places, axes = placement_of(graph), points.coordinates, names.axes(points.axes)
    sites, geography = placement.coordinates, placement.geography
    if sites is None:
        return None
    if geography is not None and geography.system.definition and points.system.definition:
        system = geography.system
        places, axes = system.ordered(moved(places, points.system, system)), list(system.axes)
    elif points.metric == "haversine":
        places, axes = places[:, ::-1], list(names.GLOBE)
    shared = [axis for axis in placement.axes if axis in axes]
    if not shared or {*placement.axes} - {*shared} - {"z"}:
        return (sites, places, False) if sites.shape[1] == places.shape[1] else None
    sites = sites[:, [placement.axes.index(axis) for axis in shared]]
    places = places[:, [axes.index(axis) for axis in shared]]
    if "longitude" in shared:  # which one table may count to 180, and the other to 360
        for array in (sites, places):
            longitude = array[:, shared.index("longitude")]
            longitude[longitude > 180] -= 360
    return sites, places, True


def _describe_unplaced(places: Floats) -> str:
    listed = ", ".join(f"({', '.join(f'{x:.10g}' for x in row)})" for row in places[:3].tolist())
    return (
        f"{len(places):,} of the coordinates are at no node of the graph, such as {listed}. To "
        "predict at some points from samples at others, use interpolate."
    )
