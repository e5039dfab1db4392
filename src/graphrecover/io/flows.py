"""Tables with a row for each of some edges: limits on their flows, or their ratings."""

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Floats, some
from graphrecover.errors import InputError
from graphrecover.graph.graph import Graph, parallel_pairs
from graphrecover.io.formats.edges import ends_among, possible_ends
from graphrecover.io.tables.selection import refuse_edges_out_of_use
from graphrecover.io.tables.table import Table


def flow_limits(table: Table, graph: Graph) -> pd.DataFrame:
    """A frame of ``source``, ``target``, ``low`` and ``high``, from two columns or a rating."""
    chosen = _chosen(table)
    if not chosen and table.width == 4 and not table.has_header:
        chosen = [2, 3]
    chosen = chosen or _named(table, "low", "high") or _named(table, "rating")
    if len(chosen) not in (1, 2):
        raise InputError(
            "The limits on the flows must be two columns, low and high, or one, rating. Rename "
            "them, or " + table.remedy("column") + " once for each."
        )
    frame = _lines(table, chosen, graph)
    if len(chosen) == 2:
        return frame.assign(low=table.limits(chosen[0]), high=table.limits(chosen[1]))
    rating = _ratings(table, chosen[0])
    return frame.assign(low=-rating, high=rating)


def ratings(table: Table, graph: Graph) -> pd.DataFrame:
    """A frame of ``source``, ``target`` and ``rating``."""
    if len(chosen := _chosen(table) or _named(table, "rating")) != 1:
        remedy = "Rename it, or " + table.remedy("column") + "."
        raise InputError("The ratings must be one column, named rating. " + remedy)
    return _lines(table, chosen, graph).assign(rating=_ratings(table, chosen[0]))


def _chosen(table: Table) -> list[int]:
    return [table.find(name, table.options.named("column")) for name in table.options.column]


def _named(table: Table, *roles: str) -> list[int]:
    """The column of each of the `roles`, or none unless they all have one."""
    found = [names.limit_columns(table.names, role) for role in roles]
    for columns in found:
        if len(columns) > 1:
            remedy = "To choose, " + table.remedy("column") + "."
            raise InputError(f"The limits could be in any of {table.titles(columns)}. " + remedy)
    return [columns[0] for columns in found] if all(found) else []


def _lines(table: Table, taken: list[int], graph: Graph) -> pd.DataFrame:
    """Each row's ends; and its weight, if there is one and it can tell parallel lines apart."""
    refuse_edges_out_of_use(table)
    possible = [column for column in possible_ends(table) if column not in taken]
    first, second = ends_among(table, possible, lambda: [set(map(str, graph.nodes))])
    if table.options.ends is None:
        if names.are_ends(table.names[second], table.names[first]):  # as in tbus, fbus
            first, second = second, first
        if len(taken) == 2 and table.has_header and not names.end_columns(table.names):
            one, other = map(table.describe, (first, second))
            table.source.note(f"A positive flow runs from {one} to {other}.")
    frame = pd.DataFrame({"source": table.ids(first), "target": table.ids(second)})
    if parallel_pairs(graph) is not None and (found := names.find_name(table.names, "weight")):
        frame["weight"] = table.numbers(found[0])
    return frame


def _ratings(table: Table, column: int) -> Floats:
    rating = table.limits(column)
    if (faulty := np.flatnonzero(rating <= 0)).size:
        raise InputError(
            f"The rating on {table.where(int(faulty[0]))} is {some(rating[faulty[:1]])}. Give a "
            "positive one, or leave the cell empty for no limit."
        )
    return rating
