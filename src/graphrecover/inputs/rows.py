"""Data in any container, with each row matched to a node: by id, by place or by position."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import (
    Floats,
    Ids,
    Indices,
    as_index,
    id_array,
    is_pandas,
    real_array,
    some,
)
from graphrecover.errors import InputError, Message, Option, warn
from graphrecover.frames import as_pandas, has_default_labels
from graphrecover.graph.graph import Graph, index_of, placement_of
from graphrecover.inputs.keys import Keys, Origin, Unknown, by_ids
from graphrecover.inputs.rasters import Rasters, by_node_axis, flattened
from graphrecover.tables import roles
from graphrecover.tables.points import find_coordinates
from graphrecover.tables.roles import Claim, Rank
from graphrecover.tables.table import FrameTable


@dataclass(frozen=True)
class Rows:
    """The user's cells, without any columns that only said where they belong.

    Attributes:
        cells: A pandas object, a list or an array, not yet converted.
        found: Each row's node, or −1; `None` if the rows are the graph's nodes in order.
        unknown: What to say of the rows that have no node.
    """

    cells: Any
    found: Indices | None = None
    unknown: Unknown | None = None


class Matcher:
    """Matches the arguments of one call to the nodes of its graph."""

    def __init__(self, graph: Graph, on_unknown: str = "raise") -> None:
        check_on_unknown(on_unknown)
        self.on_unknown, self._index, self._rasters = on_unknown, index_of(graph), Rasters(graph)

    @property
    def graph(self) -> Graph:
        """The graph. A bare grid has learnt where its cells lie, if a DataArray has said."""
        return self._rasters.graph

    def plain(self, data: Any, *, across: bool = False) -> Any:
        """`data` as pandas or NumPy has it. An xarray's nodes go down its rows, or `across`."""
        return as_pandas(by_node_axis(data, self.graph, self._rasters, across=across))

    def rows(self, data: Any, what: str, *, are_labels: bool = False) -> Rows:
        """Only labels may repeat their ids under any name, or give coordinates in their place."""
        if isinstance(data, str) or hasattr(data, "__fspath__"):
            raise InputError(
                f"{what} must be data, not the name {data!r}. For a file, see read_labels."
            )
        cells = flattened(self.graph, self.plain(data))
        if isinstance(cells, Mapping):
            return replace(self.listed(id_array(cells.keys(), what), what), cells=[*cells.values()])
        if not is_pandas(cells):
            return Rows(cells)
        index = cells.index
        if isinstance(index.name, Origin) and (keys := index.name.keys_of(index, cells)):
            return Rows(cells, *keys.nodes(self.graph, _is_filled(cells), what))
        # Other libraries have no index, so their row numbers are positions and no ids.
        has_index = is_pandas(data) or not has_default_labels(index)
        name = "" if index.name is None else str(index.name)
        is_numbers = index.dtype.kind == "i" and names.is_row_number(name)
        rank = Rank.ROW_NUMBERS if is_numbers else Rank.CERTAIN
        own = [Claim(None, name, id_array(index, what), rank)] if has_index else []
        if cells.ndim == 2 and cells.shape[1] > 1:
            return self._of_frame(cells, own, what, are_labels)
        if not own:
            return Rows(cells)
        found, unknown = Keys(own).nodes(self.graph, None, what)
        if has_default_labels(index) and len(index) == self.graph.n_nodes and (found < 0).any():
            raise InputError(
                f"{what} has a row for each node, but pandas' row numbers for its index. Index it "
                "by node id; or if it is in the order of graph.nodes, pass its .to_numpy()."
            )
        return Rows(cells, found, unknown)

    def listed(self, ids: Ids, what: str, name: Any = None) -> Rows:
        """The rows of a list of ids, which may be an index called `name`."""
        if isinstance(name, Origin) and (keys := name.keys_of(as_index(ids))):
            return Rows(ids, *keys.nodes(self.graph, np.ones(len(ids), bool), what))
        return Rows(ids, *by_ids(self.graph, ids, what))

    def _of_frame(self, frame: Any, index: list[Claim], what: str, are_labels: bool) -> Rows:
        table, placement = FrameTable(frame), placement_of(self.graph)
        coordinates = None
        if are_labels and placement.coordinates is not None:
            coordinates = find_coordinates(table, like=placement.axes)
        if coordinates and len(coordinates.columns) > max(len(placement.axes), 2):
            coordinates = replace(coordinates, columns=coordinates.columns[:2])  # z is a signal
        if coordinates and len(coordinates.columns) == table.width:
            coordinates = None  # as nothing else could be the values
        taken = coordinates.columns if coordinates else []
        claims = [*index, *self._columns_of_nodes(table, taken, bool(index), are_labels)]
        points = coordinates.read(table, required=False) if coordinates else None
        if not claims and points is None:
            return Rows(frame)
        keys = Keys(claims, points, table.remedy("id_column"), table.height)
        chosen = keys.chosen(self.graph)
        if are_labels and chosen is not None and not has_default_labels(frame.columns):
            refuse_wide(self.graph, list(frame.columns), chosen.ids)
        copies = [c for c in claims if chosen and np.array_equal(c.ids, chosen.ids)]
        used = {*taken, *(copy.column for copy in copies if copy.rank > Rank.NUMBERS)}
        used |= {claim.column for claim in claims if claim.rank == Rank.ROW_NUMBERS}
        if are_labels and (value := names.value_column(table.names)) is not None:
            used |= {c for c in range(table.width) if c != value and not table.is_numeric(c)}
        others = [column for column in range(table.width) if column not in used]
        cells = frame.iloc[:, others[0] if len(others) == 1 and are_labels else others]
        if chosen is not None and chosen.column is not None:
            cells = cells.set_axis(as_index(chosen.ids))
        if are_labels and chosen is not None and table.width > 2 and not chosen.is_distinct:
            kinds = [c for c in range(table.width) if c != chosen.column]
            kinds = [c for c in kinds if roles.holds_times(table, c) or c in used - {*taken}]
            roles.refuse_pooling(table, chosen.ids, _is_filled(cells), kinds)
        return Rows(cells, *keys.nodes(self.graph, _is_filled(cells), what))

    def _columns_of_nodes(
        self, table: FrameTable, taken: list[int], has_index: bool, are_labels: bool
    ) -> list[Claim]:
        """Any column of a frame may be a signal, so only one of nodes is taken for the ids."""
        has_value = names.value_column(table.names) is not None
        is_fresh = has_default_labels(table.frame.index)
        is_whole = table.height == self.graph.n_nodes
        found = roles.id_claims(table, taken, by_position=False)
        first = int(any(claim.column == 0 and claim.rank == Rank.ROW_NUMBERS for claim in found))
        claims = []
        for claim in found:
            share = self._index.share(claim.name, claim.ids)
            if claim.rank in (Rank.CERTAIN, Rank.ROW_NUMBERS) or self._index.is_called(claim.name):
                claims.append(claim)
            elif claim.rank == Rank.NUMBERS and not claim.is_word:
                if share < 1 or set(claim.ids) <= {0, 1} or (is_whole and not claim.is_distinct):
                    continue
                # Nameless numbers are the ids only where the frame has no other place for those.
                has_no_other = is_fresh and are_labels and (has_value or not has_index)
                if has_no_other and claim.is_distinct:
                    claims.append(replace(claim, rank=Rank.PLAUSIBLE))
                elif claim.column == first or ((has_value or not has_index) and claim.is_distinct):
                    claims.append(replace(claim, is_spare=True))
            elif share > 1 / 2 and (are_labels or claim.is_distinct):
                claims.append(claim)
            elif claim.rank == Rank.LIKELY and are_labels and is_fresh and not is_whole:
                claims.append(claim)  # ids that the graph lacks, for the error to name
        if claims and not has_index and all(claim.rank == Rank.NUMBERS for claim in claims):
            claims.append(Claim(None, "", self.graph.nodes[: table.height], Rank.ROW_NUMBERS))
        return claims

    def known(self, rows: Rows, wanted: Indices) -> tuple[Indices, Indices]:
        """Those of the `wanted` rows that have a node, and their nodes."""
        if rows.found is None or rows.unknown is None:
            return wanted, wanted
        is_known = rows.found[wanted] >= 0
        if not is_known.all():
            cause = rows.unknown(wanted[~is_known])
            if self.on_unknown != "skip" or not is_known.any():
                remedy = " To leave them out, set " + Option("on_unknown", "skip") + "."
                raise InputError(Message(cause, remedy if is_known.any() else ""))
            warn(f"Skipped {np.sum(~is_known):,} {cause}")
        return wanted[is_known], rows.found[wanted[is_known]]

    def check_length(self, rows: Rows, shape: tuple[int, ...], what: str) -> None:
        """Cells of this `shape` that name no nodes must have a row for each, in a clear order."""
        if rows.found is not None:
            return
        if len(shape) not in (1, 2) or shape[0] != self.graph.n_nodes:
            raise InputError(
                f"An array of {what} needs a row for each of the {self.graph.n_nodes:,} nodes, "
                f"with NaN where there is none, but its shape is {shape}. Or pass a mapping or a "
                "Series by node id."
            )
        self._index.refuse_if_shuffled(what)

    def frame(self, rows: Rows, what: str) -> Any:
        """A DataFrame with a row for each node, and gaps where nothing was given."""
        import pandas as pd

        frame = pd.DataFrame(rows.cells)
        self.check_length(rows, frame.shape, what)
        if rows.found is None:
            return frame.reset_index(drop=True)
        kept, positions = self.known(rows, np.flatnonzero(_is_filled(frame)))
        frame = frame.iloc[kept].set_axis(positions)
        if not frame.index.is_unique:
            by_node = frame.groupby(level=0)
            if (differs := (by_node.nunique() > 1).any(axis=1)).any():
                ids = some(self.graph.nodes[differs.index[differs]])
                raise InputError(
                    f"The {what} differ between the rows of {ids}. Give each node one."
                )
            frame = by_node.first()
        return frame.reindex(range(self.graph.n_nodes))

    def numbers(self, rows: Rows, what: str, missing: float) -> Floats:
        """A number for each node, which is `missing` at those that `rows` do not name."""
        given = one_column(rows.cells, what)
        self.check_length(rows, given.shape, what)
        if rows.found is None or rows.unknown is None:
            return given
        if (rows.found < 0).any():
            raise InputError(rows.unknown(np.flatnonzero(rows.found < 0)))
        if len(np.unique(rows.found)) < len(given):
            raise InputError(f"{what} has several numbers for one node; give one for each.")
        numbers = np.full(self.graph.n_nodes, missing)
        numbers[rows.found] = given
        return numbers


def one_column(cells: Any, what: str) -> Floats:
    """A flat array of numbers, or a single one."""
    numbers = real_array(cells, f"The entries of {what}")
    if numbers.shape[1:] not in ((), (1,)):
        raise InputError(Option(what) + f" must be one column, but its shape is {numbers.shape}.")
    return numbers[:, 0] if numbers.ndim == 2 else numbers


def check_on_unknown(on_unknown: str) -> None:
    if on_unknown not in ("raise", "skip"):
        raise InputError(Option("on_unknown") + f" must be 'raise' or 'skip', not {on_unknown!r}.")


def _is_filled(cells: Any) -> Any:
    return cells.notna().to_numpy().reshape(len(cells), -1).any(axis=1)


def refuse_wide(graph: Graph, header: list[Any], ids: Ids) -> None:
    """Stop at a table with a column for each node, whose first `ids` are times or the like."""
    if len(header) < 2 or index_of(graph).has(ids).any():
        return
    across = id_array(header, "columns")
    known = index_of(graph).has(across)
    if known.sum() >= 2 and 2 * known.sum() > len(header):
        raise InputError(
            f"The table's header holds node ids ({some(across[known], 3)}), and its rows "
            f"({some(ids[:2])}) are no nodes. For a series in time, run fill-series (in Python, "
            "fill_series). Otherwise transpose the table, so that each node has a row."
        )
