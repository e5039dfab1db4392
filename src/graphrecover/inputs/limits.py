"""Limits on the edges, flows, sources and the labels' errors, and ratings, as arrays.

Infinity is no limit. A limit that is given twice holds twice, so the tighter one counts.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import (
    LARGEST_VALUE,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    id_array,
    real_array,
    some,
)
from graphrecover.errors import InputError, Option
from graphrecover.frames import as_pandas
from graphrecover.graph.edges import stored_at
from graphrecover.graph.graph import Graph, index_of, parallel_pairs, weights_of
from graphrecover.inputs.measurements import Measurements
from graphrecover.inputs.rows import Matcher, one_column

_EDGE_MAX, _SOURCES, _RATINGS = Option("edge_max"), Option("sources"), Option("ratings")
_SAME = 1e-6  # a weight that a file has rounded up by this much is still the same
_NEGATIVE = "A cap is at least 0, or infinite for no limit."


class Meters(NamedTuple):
    """Limits on the flow from each edge's earlier node to its later one, a row for each given.

    `edges` count along the adjacency's upper triangle. A row `is_reversed` if it was given from
    the later node.
    """

    edges: Indices
    low: Floats
    high: Floats
    is_reversed: Mask


class Ratings(NamedTuple):
    """The size of each of some edges' flows at which a rating is `reached`.

    The rows have the names in `index`, and their nodes in the order that they were given.
    """

    edges: Indices
    reached: Floats
    index: Any
    source: Indices
    target: Indices


def edge_caps(matcher: Matcher, edge_max: Any) -> sp.csr_array:
    """A symmetric matrix with the adjacency's pattern. A stored 0 is a cap."""
    adjacency = weights_of(matcher.graph)
    if is_number(edge_max):
        if (cap := float(real_array(edge_max, "edge_max"))) < 0:
            raise InputError(_EDGE_MAX + f" is negative: {cap:g}. {_NEGATIVE}")
        caps = np.broadcast_to(np.fmin(cap, np.inf), adjacency.nnz)
    else:
        if sp.issparse(edge_max):
            caps = _matrix_caps(matcher.graph, edge_max)
        else:
            others = "a number, a SciPy sparse matrix like the adjacency, or "
            caps = _listed_caps(_Lines.of(matcher, edge_max, _EDGE_MAX, ["cap"], others))
        mirrored = sp.csc_array((caps, adjacency.indices, adjacency.indptr), adjacency.shape)
        caps = np.minimum(caps, mirrored.tocsr().data, out=caps)
    return sp.csr_array((caps, adjacency.indices, adjacency.indptr), adjacency.shape)


def source_limits(matcher: Matcher, sources: Any) -> tuple[Floats, Floats]:
    """The least and the greatest (Lf)ᵢ at each node. A plain number stays one."""
    is_listed = isinstance(sources, tuple | list | np.ndarray) and np.iterable(sources)
    if not is_listed or len(sources) != 2:
        raise InputError(
            _SOURCES + " must be a pair (low, high). Each is a number, an array, a mapping by "
            "node id, or None for no limit."
        )
    graph = matcher.graph
    ends = _at_nodes(matcher, sources[0], -np.inf), _at_nodes(matcher, sources[1], np.inf)
    low, high = (np.broadcast_to(end, graph.n_nodes) for end in ends)
    crossed = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if len(crossed):
        raise InputError(
            _SOURCES + f" has crossed limits at {some(graph.nodes[crossed])}: from "
            f"{low[crossed[0]]:g} to {high[crossed[0]]:g} at the first. Give the low one first."
        )
    if (huge := _is_huge(low) | _is_huge(high)).any():
        raise InputError(
            _SOURCES + f" is beyond 1e100 at {some(graph.nodes[huge])}. For no limit, use inf."
        )
    return ends


def flow_limits(matcher: Matcher, flows: Any) -> Meters:
    """The rows of `flows` that limit anything."""
    lines = _Lines.of(matcher, flows, Option("flows"), ["low", "high"])
    low, high = np.fmax(lines.numbers[0], -np.inf), np.fmin(lines.numbers[1], np.inf)  # for NaN
    lines = replace(lines, numbers=[low, high])
    kept = lines.are_known & ((low != -np.inf) | (high != np.inf))
    multiples, edges = lines.multiples(kept, low == -high), lines.edges(kept)
    lines.refuse(kept & ~(high - low >= 0), "crossed limits", "Give the lesser as low.")
    is_huge = _is_huge(low) | _is_huge(high)
    lines.refuse(kept & is_huge, "a limit beyond 1e100", "For no limit, use inf.")
    spare = np.where(multiples == 1, 0, 4 * ROUNDING)  # for the quotient and the products
    low = low[kept] * multiples * (1 - spare * np.sign(low[kept]))
    high = high[kept] * multiples * (1 + spare * np.sign(high[kept]))
    back = (lines.source > lines.target)[kept]
    return Meters(edges, np.where(back, -high, low), np.where(back, -low, high), back)


def edge_ratings(matcher: Matcher, ratings: Any) -> Ratings:
    """The rows of a frame that have a rating."""
    lines = _Lines.of(matcher, ratings, _RATINGS, ["rating"], "a number, or ")
    rating = positive_ratings(lines.numbers[0])
    kept = lines.are_known & np.isfinite(rating)
    reached, ends = rating[kept] * lines.multiples(kept, kept), (lines.source, lines.target)
    return Ratings(lines.edges(kept), reached, lines.frame.index[kept], *(e[kept] for e in ends))


def positive_ratings(rating: Floats) -> Floats:
    if (rating <= 0).any():
        raise InputError(
            _RATINGS + f" must be positive, not {rating[rating <= 0][0]:g}. For an edge with no "
            "rating, give NaN."
        )
    return rating


def noise_caps(labels: Measurements) -> Floats:
    """The `noise_max` of each label."""
    caps = labels.side.of_rows
    if (caps < 0).any():
        ids = some(labels.graph.nodes[labels.positions[caps < 0]])
        raise InputError(Option("noise_max") + f" is negative for {ids}. {_NEGATIVE}")
    return np.where(np.isnan(caps), np.inf, caps)


def is_number(given: Any) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _is_huge(limits: Floats) -> Mask:
    is_huge: Mask = np.isfinite(limits) & (np.abs(limits) > LARGEST_VALUE)
    return is_huge


@dataclass(frozen=True)
class _Lines:
    """Rows of an `option` that give `numbers` to pairs of nodes. A skipped id's node is −1."""

    graph: Graph
    option: Option
    source: Indices
    target: Indices
    numbers: list[Floats]
    frame: Any = None

    @classmethod
    def of(
        cls, matcher: Matcher, given: Any, option: Option, columns: list[str], others: str = ""
    ) -> Self:
        """From a frame with these `columns`. `others` says what else the option could have been."""
        frame, ends = as_pandas(given), ["source", "target"]
        if not {*ends, *columns} <= set(getattr(frame, "columns", ())):
            listed = ", ".join([*ends, *columns])
            raise InputError(option + f" must be {others}a DataFrame with the columns {listed}.")
        numbers = [real_array(frame[name], f"The cells of {name!r}") for name in columns]
        rows = matcher.listed(np.concatenate([id_array(frame[e], e) for e in ends]), option.name)
        matcher.known(rows, np.arange(2 * len(frame)))
        source, target = np.split(np.asarray(rows.found), 2)
        return cls(matcher.graph, option, source, target, numbers, frame)

    @property
    def are_known(self) -> Mask:
        return (self.source >= 0) & (self.target >= 0)

    def refuse(self, faulty: Mask, fault: str, remedy: str) -> None:
        if faulty.any():
            row, more = int(np.argmax(faulty)), int(faulty.sum()) - 1
            numbers = " to ".join(f"{column[row]:g}" for column in self.numbers)
            raise InputError(
                self.option + f" has {fault}: {'from ' * (len(self.numbers) > 1)}{numbers} on "
                f"({self._ends(row)}){f', and {more:,} more' if more else ''}. {remedy}"
            )

    def entries(self, kept: Mask, matrix: sp.csr_array) -> Indices:
        """Where the upper triangle of `matrix` has the edge of each `kept` row."""
        places = np.zeros(len(kept), np.intp)
        places[kept] = stored_at(matrix, *np.sort([self.source[kept], self.target[kept]], axis=0))
        self.refuse(places < 0, "a pair that is no edge", "Remove it, or add that edge.")
        return places[kept]

    def edges(self, kept: Mask) -> Indices:
        return self.entries(kept, sp.triu(weights_of(self.graph), format="csr"))

    def multiples(self, kept: Mask, is_rating: Mask) -> Floats:
        """Each `kept` row's edge's flow, over that of the row's own line.

        That is 1, unless the edge is a sum of parallel lines and the row has the ``weight`` of one.
        Two meters or two ratings with no weight could be of either, and are refused; so is one
        beside a row with no limit.
        """
        graph, frame = self.graph, self.frame
        if (parallel := parallel_pairs(graph)) is None or not kept.any():
            return np.ones(np.count_nonzero(kept))
        ends = np.minimum(self.source, self.target), np.maximum(self.source, self.target)
        is_summed, whole = parallel[ends] & self.are_known, weights_of(graph)[ends]
        own = real_array(frame["weight"], "The weights") if "weight" in frame else whole * np.nan
        is_part = is_summed & ~np.isnan(own)
        edge, is_bare = ends[0].astype(np.int64) * graph.n_nodes + ends[1], is_summed & ~is_part
        kind = np.unique(2 * edge + is_rating, return_inverse=True)[1]
        has_twin = (np.bincount(kind, is_bare)[kind] > 1) | np.isin(edge, edge[is_bare & ~kept])
        is_within = (own > 0) & (own <= whole * (1 + _SAME))
        for faulty, fault in (
            (kept & is_bare & has_twin, "several rows"),
            (kept & is_part & ~is_within, "a weight that is no part of it"),
        ):
            if faulty.any():
                row = int(np.argmax(faulty))
                raise InputError(
                    f"The edge ({self._ends(row)}) is a sum of parallel lines, and "
                    + self.option
                    + f" has {fault}. In a column 'weight', give each row that of its own line; or "
                    f"for the flow in all of them, {whole[row]:.17g}."
                )
        multiples: Floats = np.where(is_part, whole / own, 1)[kept]
        return multiples

    def _ends(self, row: int) -> str:
        return some(self.graph.nodes[[self.source[row], self.target[row]]])


def _at_nodes(matcher: Matcher, given: Any, none: float) -> Floats:
    """A limit on each node's source, which is `none` where it is missing."""
    if isinstance(given, bool):
        raise InputError(_SOURCES + " needs numbers, not True or False.")
    rows, size = matcher.rows(given, "sources"), matcher.graph.n_nodes
    numbers = one_column(rows.cells, "sources")
    if numbers.ndim:
        matcher.check_length(rows, numbers.shape, "sources")
    if rows.found is None:
        return np.where(np.isnan(numbers), none, numbers)
    kept, positions = matcher.known(rows, np.flatnonzero(~np.isnan(numbers)))
    limits = np.full(size, none)
    (np.minimum if none > 0 else np.maximum).at(limits, positions, numbers[kept])
    return limits


def _matrix_caps(graph: Graph, matrix: Any) -> Floats:
    adjacency = weights_of(graph)
    if matrix.shape != adjacency.shape:
        raise InputError(
            _EDGE_MAX + f" has the shape {matrix.shape}, and the adjacency {adjacency.shape}. "
            "Give it a row and a column for each of graph.nodes."
        )
    matrix = sp.csr_array(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    caps = real_array(matrix.data, "edge_max")
    pattern = adjacency.indices, adjacency.indptr
    if all(map(np.array_equal, (matrix.indices, matrix.indptr), pattern)) and np.all(caps >= 0):
        return caps
    index_of(graph).refuse_if_shuffled("edge_max")
    source, target = matrix.tocoo().coords
    # Arithmetic leaves stored zeros behind, which off the edges say nothing.
    stated = (caps != 0) | (stored_at(adjacency, source, target) >= 0)
    return _listed_caps(_Lines(graph, _EDGE_MAX, source[stated], target[stated], [caps[stated]]))


def _listed_caps(lines: _Lines) -> Floats:
    """A cap for each of the adjacency's entries. Loops are ignored, as they are by `Graph`."""
    adjacency, caps = weights_of(lines.graph), lines.numbers[0]
    lines.refuse(lines.are_known & (caps < 0), "a negative cap", _NEGATIVE)
    kept = lines.are_known & (caps < np.inf) & (lines.source != lines.target)
    aligned = np.full(adjacency.nnz, np.inf)
    np.minimum.at(aligned, lines.entries(kept, adjacency), caps[kept])
    return aligned
