"""The edges as a file lists them, and the choice of their weights.

No length or time is silently taken for an affinity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from graphrecover import names
from graphrecover.arrays import Floats, Ids, Indices, some
from graphrecover.errors import InputError, Message, Option, message_of
from graphrecover.geometry.joins import is_nearly_full
from graphrecover.graph.edges import ConflictingWeightsError
from graphrecover.graph.graph import Graph, questioned, weights_of
from graphrecover.graph.ids import NodeIndex
from graphrecover.graph.matrices import refuse_distances
from graphrecover.io.options import Options
from graphrecover.io.source import Source

_WEIGHTS = Option("weights")
_MOST_TRIED = 20_000  # pairs of edges that may close a triangle
_UNEVEN = 4  # longest over shortest side, beyond which 1/d and exp(−d²) always break the inequality
_FEWEST_TRIANGLES = 10  # random affinities obey it in under half of them
_SLACK, _BROKEN = 1.02, 0.05  # for rounding; and the share of roads that may be detours


@dataclass(frozen=True)
class Listing:
    """Edges as positions in `nodes`, repeats and loops included."""

    nodes: Ids
    source: Indices
    target: Indices
    # Columns are parsed on demand, so a fault in one that is not used stops nobody.
    columns: Mapping[str, Callable[[], Floats]] = field(default_factory=dict)
    affinity: str | None = None  # the column that the format itself defines as the weights
    distinct: bool = False  # whether the reader has made the ids so, which saves checking them
    incidental: bool = False  # whether the nodes are in order of first appearance
    # A table's columns again, read as limits: with gaps and infinities.
    limits: Mapping[str, Callable[[], Floats]] = field(default_factory=dict)

    def entries(self, values: Floats) -> sp.coo_array:
        """The matrix with a value for each listed edge."""
        return sp.coo_array((values, (self.source, self.target)), (len(self.nodes),) * 2)

    def numbered(self, size: int) -> Self | None:
        """The same edges on the nodes '1' … `size`, if those include every id."""
        import pandas as pd

        nodes = np.fromiter(map(str, range(1, size + 1)), object, size)
        place = pd.Index(nodes, dtype=object).get_indexer(pd.Index(self.nodes, dtype=object))
        if (place < 0).any():
            return None
        source, target = place[self.source], place[self.target]
        return replace(self, nodes=nodes, source=source, target=target, incidental=False)


def weighted(nodes: Ids, source: Indices, target: Indices, weight: Floats | None) -> Listing:
    """The listing of a format with at most one value on an edge, which is its affinity."""
    if weight is None:
        return Listing(nodes, source, target)
    return Listing(nodes, source, target, {"weight": lambda: weight}, "weight")


def graph_of(listing: Listing, source: Source) -> Graph:
    """The graph of the listed edges. The choice of their weights is noted."""
    options = source.options
    ids, column = listing.nodes, _column(listing, options)
    if options.weights is None:
        _refuse_distances(listing, column)
    entries = listing.entries(_weights(listing, column, source))
    index = NodeIndex(len(ids), ids, known_distinct=listing.distinct, incidental=listing.incidental)
    if options.weight_rule == "nearest":
        return nearest(entries, index, "precomputed", "unit", source)
    try:
        graph = Graph(entries, index, symmetrize=options.symmetrize)
    except ConflictingWeightsError as error:
        if column is None or options.weight_rule == "inverse" or not _are_lengths(listing, column):
            raise
        doubt = message_of(error) + " But these look like lengths, which are no affinities: set "
        raise InputError(doubt + _WEIGHTS + " to 'unit', or to 'inverse' as well.") from None
    is_assumed = not options.weights and column and column.casefold() not in names.LIKENESS
    if is_assumed and (_are_lengths(listing, str(column)) or _form_triangles(weights_of(graph))):
        remedy = "Set " + _WEIGHTS + " to 'inverse', 'nearest' or 'unit'; or else to 'affinity'."
        raise InputError("The weights behave as lengths do, but larger means more alike. " + remedy)
    if options.weights is None and column is None and (question := _unused_column(listing)):
        source.note(question)
        return questioned(graph, question)
    return graph if source.question is None else questioned(graph, source.question)


def split_caps(listing: Listing, wanted: str, options: Options) -> tuple[Listing, dict[str, Any]]:
    """The listing, which keeps the column of caps only if it may hold weights; and those caps."""
    readers = {**listing.columns, **listing.limits}
    if not (found := names.find_name(known := list(readers), wanted)):
        choices = f": {some(known, 10)}" if known else ", of which it has none"
        fault = f" is neither a number nor one of the edges' further columns{choices}."
        raise InputError(Option("edge_max", wanted) + fault)
    name, nodes = known[found[0]], listing.nodes
    caps = {
        "source": nodes[listing.source],
        "target": nodes[listing.target],
        "cap": readers[name](),
    }
    if name == listing.affinity or names.affinity_column([name]) is not None or options.weights:
        return listing, caps
    others = {other: read for other, read in listing.columns.items() if other != name}
    return replace(listing, columns=others), caps


def nearest(rows: Any, index: NodeIndex, metric: str, weights: str, source: Source) -> Graph:
    k, connect = source.options.neighbours, source.options.connect
    source.notes.update(neighbours=f"{k} nearest ({metric})", weights=weights)
    return Graph.from_points(rows, k, nodes=index, metric=metric, weights=weights, connect=connect)


def _weights(listing: Listing, column: str | None, source: Source) -> Floats:
    if column is None:
        source.notes["weights"] = "unit"
        return np.broadcast_to(1.0, len(listing.source))
    values = listing.columns[column]()
    if source.options.weight_rule == "inverse":
        source.notes["weights"] = f"inverse of {column!r}"
        return _inverse(values, listing)
    source.notes["weights"] = f"{column!r}, as affinities"
    return values


def _are_lengths(listing: Listing, column: str) -> bool:
    """By its name; or as a node is at no distance from itself, but has the greatest affinity."""
    if column != "column 3" or not listing.incidental:
        return names.is_length(column)
    is_loop = listing.source == listing.target
    return bool(is_loop.any()) and not listing.columns[column]()[is_loop].any()


def _form_triangles(matrix: sp.csr_array) -> bool:
    """Whether no side of the graph's uneven triangles is above the sum of the other two.

    Of a close pair and a far node, the affinities are one large and two small, and the lengths the
    reverse. The repeats of one triangle in a lattice count once.
    """
    place = np.arange(0, matrix.nnz - 1, matrix.nnz // _MOST_TRIED + 1)
    place = place[~np.isin(place + 1, matrix.indptr)]  # two edges of one node
    if len(place) < _FEWEST_TRIANGLES:
        return False
    third = matrix[matrix.indices[place], matrix.indices[place + 1]]
    sides = np.sort(np.column_stack([matrix.data[place], matrix.data[place + 1], third]))
    sides = sides[(sides[:, 0] > 0) & (sides[:, 2] > _UNEVEN * sides[:, 0])]
    low, middle, high = np.unique(sides.astype(np.float32), axis=0).T
    return len(low) >= _FEWEST_TRIANGLES and bool(np.mean(high > _SLACK * (low + middle)) < _BROKEN)


def _column(listing: Listing, options: Options) -> str | None:
    columns = list(listing.columns)
    if options.weights == "unit":
        return None
    if options.weights == "gaussian":
        raise InputError(Option("weights", "gaussian") + " is for points. Leave it out.")
    if options.weight_column is not None:
        if found := names.find_name(columns, options.weight_column):
            return columns[found[0]]
        raise InputError(_no_such_column(options, columns))

    named = names.affinity_column(columns)
    affinity = listing.affinity or (None if named is None else columns[named])
    lengths = [name for name in columns if names.is_length(name)]
    if options.weights is None:
        return affinity

    affinities = [] if affinity is None else [affinity]
    preferred = affinities or lengths if options.weights == "affinity" else lengths or affinities
    if len(candidates := preferred or columns) != 1:
        raise InputError(_no_such_column(options, columns))
    return candidates[0]


def _refuse_distances(listing: Listing, column: str | None) -> None:
    """Whether as weights or left out, distances between all pairs would join the least alike."""
    if not is_nearly_full(len(listing.nodes), len(listing.source)):
        return
    for name in [column] if column else filter(names.is_length, listing.columns):
        rule, other = ("nearest", "affinity") if column else (f"nearest:{name}", "unit")
        remedy = "set " + Option("weights", rule) + "; otherwise, " + Option("weights", other)
        refuse_distances(listing.entries(listing.columns[name]()), remedy)


def _no_such_column(options: Options, columns: list[str]) -> Message:
    asked = Option("weights", options.weights)
    if not columns:
        return "The edges carry no values for " + asked + ". Use 'unit'."
    remedy = f"Set it to 'unit', NAME or 'inverse:NAME', where NAME is one of {some(columns, 10)}."
    return asked + " picks out no one column. " + remedy


def _unused_column(listing: Listing) -> Message | None:
    """What to say where the weights are 1 by default, beside a column that might be meant."""
    lengths_first = sorted(listing.columns, key=lambda name: not names.is_length(name))
    column = next((name for name in lengths_first if not _is_unit(listing, name)), None)
    if column is None:
        return None
    if names.is_length(column):
        content = "holds lengths, not affinities"
    elif names.is_time(column):
        content = "holds times, not affinities"
    else:
        content = "may not hold affinities"
    return (
        f"Using unit weights, because {column!r} {content}. To choose, set " + _WEIGHTS + " to "
        f"'unit', {f'inverse:{column}'!r} or {column!r}."
    )


def _is_unit(listing: Listing, column: str) -> bool:
    try:
        return bool((listing.columns[column]() == 1).all())
    except InputError:
        return False  # the column is not in use, so its faults are no reason to stop


def _inverse(lengths: Floats, listing: Listing) -> Floats:
    loop = listing.source == listing.target
    unusable = ~((lengths > 1e-100) & (lengths < np.inf)) & ~loop
    if unusable.any():
        first = int(np.argmax(unusable))
        ends = listing.nodes[[listing.source[first], listing.target[first]]]
        raise InputError(
            f"The edge ({some(ends)}) has length {lengths[first]:g}, which gives no inverse "
            "weight. Make every length positive, or set " + _WEIGHTS + " to 'unit'."
        )
    return 1 / np.where(loop, 1, lengths)
