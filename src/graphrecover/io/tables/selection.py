"""Which of a table's rows count: those that `where` asks for, and no totals or footnotes."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from graphrecover import names
from graphrecover.arrays import Ids, Indices, Mask, some
from graphrecover.errors import InputError, Message
from graphrecover.geometry.geography import Raster, Shapes
from graphrecover.io.source import quoted
from graphrecover.io.tables import numerals
from graphrecover.io.tables.table import Table

_TRUTHS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_OFF = re.compile(
    r"[fn]|off|off ?line|out|out[ _-]?of[ _-]?service|oos|not in (service|use)|inactive|disabled"
    r"|disconnected|de-?energi[sz]ed|tripped|abandoned|retired|decommissioned|removed|planned"
    r"|proposed"
)
_EITHER = {"open", "closed"}  # an open valve carries a flow, and an open breaker does not
_CAPTION = re.compile(r"(?i)(grand )?(total[es]?|totaal|sum|summe|gesamt|mean|average):?")
_MEAN = re.compile(r"(?i)mean|average")
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?|quelle): |\(\d+ rows?( affected)?\)$")
_ROUNDING = 0.01  # the total of rounded numbers is seldom their exact sum


def selected(table: Table) -> Table:
    """The rows that have, in each column that `where` names, one of the values given for it."""
    if not table.options.where:
        return table
    option, geography = table.options.named("where"), table.geography
    if isinstance(geography, Raster):
        raise InputError("A raster keeps all its cells. Leave " + option + " out.")
    kept = np.ones(table.height, bool)
    for column, values in _allowed(table).items():
        if not (found := rows_with(table, column, values) & kept).any():
            others = "" if kept.all() else " that meets the other conditions"
            raise InputError(
                f"No row{others} has {' or '.join(map(repr, values))} in {table.describe(column)}. "
                "Give " + option + f" one of {some(pd.unique(table.cells(column)[kept]), 10)}."
            )
        kept = found
    rows = np.flatnonzero(kept)
    table.source.notes["where"] = f"{len(rows):,} of {table.height:,} rows"
    if isinstance(geography, Shapes):
        geography = replace(geography, geometries=geography.geometries[rows])
    return replace(table.rows(rows), geography=geography, taken_from=(table, rows))


def chooses_rows(table: Table, column: int) -> bool:
    """Whether a column says which rows count, and so holds nothing else."""
    return names.switch(table.names[column]) is not None or column in _allowed(table)


def refuse_edges_out_of_use(table: Table) -> None:
    """Stop at edges that are marked as off, unless `where` has said which to read."""
    for column in sorted(set(range(table.width)) - set(_allowed(table))):
        if names.is_multiplicity(table.names[column]):
            if table.options.weights is None and not set(table.cells(column)) <= {"1", "1.0"}:
                table.source.question = (
                    f"The edges' {table.describe(column)} counts parallel lines. Give their total "
                    "weight, and name its column with " + table.options.named("weights") + "."
                )
            continue
        if (kind := names.switch(table.names[column])) is None:
            continue
        cells, name = table.cells(column), table.names[column]
        meanings = {cell: _meaning(cell, ".") for cell in pd.unique(cells)}
        unused = None if kind["either"] else int(bool(kind["negated"]))
        off = [cell for cell, its in meanings.items() if its == unused or _OFF.fullmatch(str(its))]
        remedy = Message("Say which rows to read with ", table.options.named("where"))
        if not off:
            if not ({0, 1} if kind["either"] else _EITHER) <= set(meanings.values()):
                if len(meanings) > 1:  # in words that we do not know, so some may mean off
                    states = f"The edges' {table.describe(column)} holds {some([*meanings])}. "
                    table.source.question = states + remedy + "."
                continue
            remedy += ", such as " + table.options.named("where", {name: cells[0]})
        elif on := [cell for cell in meanings if cell not in off]:
            advised = table.options.named("where", {name: on[0] if len(on) == 1 else on})
            remedy = "To read only the edges in use, set " + advised
        raise InputError(
            f"Some edges are out of use: {table.describe(column)} holds "
            f"{some(pd.unique(cells))}. " + remedy + "."
        )


def _allowed(table: Table) -> dict[int, list[str]]:
    allowed: dict[int, list[str]] = {}
    for name, value in table.options.where:
        allowed.setdefault(table.find(name, table.options.named("where")), []).append(value.strip())
    return allowed


def rows_with(table: Table, column: int, values: list[str]) -> Mask:
    """Which cells of a column mean one of the `values`."""
    codes: Indices
    codes, cells = pd.factorize(table.cells(column))
    mark = table.options.decimal or numerals.proven_mark(cells) or "."
    meant = {_meaning(value, numerals.proven_mark([value]) or ".") for value in values}
    matches = [cell in values or _meaning(cell, mark) in meant for cell in cells]
    return np.array(matches, bool)[codes]


def _meaning(cell: str, mark: str) -> object:
    """What stays when a spreadsheet respells a cell: TRUE is 1, as is 1.0, and midnight a date."""
    text = re.sub(r"(?<=\d)[ t]00:00:00$", "", cell.casefold())
    if re.fullmatch(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[-+]?\d{{1,3}})?", text):
        return Decimal(text.replace(mark, "."))
    return _TRUTHS.get(text, text)


def without_totals(table: Table) -> Table:
    """The table without its footnotes, and the last rows whose numbers prove them totals."""
    end = table.height
    while end > 1 and _is_footnote(table.row(end - 1)):
        end -= 1
    height = end
    while height > 1 and _caption(table, height - 1):
        height -= 1
    if height == table.height:
        return table
    data = table.rows(slice(height))
    for row in range(height, end):
        caption = _caption(table, row)
        if any(data.holds(column, caption).any() for column in range(table.width)):
            return table.rows(slice(end))  # a node or a class of that name
        if not any(_sums_up(table.cells(c), height, row, caption) for c in range(table.width)):
            raise InputError(
                f"{quoted(caption)} on {table.where(row)} marks no sum or mean of the rows above. "
                "If that row is no data, remove it; if it is, move it up."
            )
    table.source.note(f"Leaving out the totals or footnotes from {table.where(height)} on.")
    return data


def _is_footnote(row: list[str]) -> bool:
    """A comma may cut it in two. With more cells, it could be a remark before an id and a value."""
    cells = [cell for cell in row if cell]
    return len(cells) in (1, 2) and bool(_FOOTNOTE.match(cells[0]))


def _caption(table: Table, row: int) -> str:
    """The word such as 'Total' in a row that has no other words."""
    cells = table.row(row)
    words = {cell for cell in cells if re.search(r"\w", cell) and not numerals.is_missing(cell)}
    words = {word for word in words if not numerals.is_number(word)}
    return min(words) if words and all(map(_CAPTION.fullmatch, words)) else ""


def _sums_up(cells: Ids, height: int, row: int, caption: str) -> bool:
    """Whether the cell in `row` is what `caption` says of the first `height` cells."""
    values = numerals.parse(cells, numerals.proven_mark(cells) or ".")[0]
    above = values[:height][np.isfinite(values[:height])]
    count = len(above) if _MEAN.match(caption) else 1
    return len(above) > 0 and bool(np.isclose(count * values[row], above.sum(), _ROUNDING, 0))
