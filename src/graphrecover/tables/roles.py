"""Which column of a table holds the ids, and which the values.

One rule serves files and frames alike: the user's option, else the names, else the match with the
graph's ids, else an error that asks.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Protocol, Self

import numpy as np

from graphrecover import names
from graphrecover.arrays import Ids, as_index, some
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, Text
from graphrecover.tables.table import SAMPLE, BaseTable

ROW_NUMBERS = "rows"  # as `id_column`, unless a column has this name
IF_CLASSES = " If the labels are classes, use classify."
# The ways in which files write a one-hot column.
ONE_HOT_CELLS = dict.fromkeys(["1", "1.0", "True", "TRUE", "true"], 1) | dict.fromkeys(
    ["0", "0.0", "False", "FALSE", "false", ""], 0
)

_IF_WIDE = " If the header holds node ids, run fill-series (in Python, fill_series)."
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\d{4}-\d\d$|\d{1,2}:\d\d")
_MOST_NUMBERS = 4  # nameless columns that are tried as ids; a table of features has thousands


class Nodes(Protocol):
    """What a graph's ids can say of a column."""

    def is_called(self, name: str) -> bool: ...

    def share(self, name: str, ids: Ids) -> float: ...


class Rank(IntEnum):
    """How strongly a table itself says that a column holds the ids."""

    ROW_NUMBERS = 0  # a frame's own index, which any two tables have in common
    NUMBERS = 1  # whole numbers or dates, under no telling name
    PLAUSIBLE = 2  # words, or the first column
    LIKELY = 3  # a name such as 'station' or 'sensor_id'
    CERTAIN = 4  # a name such as 'node', or the user's own choice


@dataclass(frozen=True, eq=False)
class Claim:
    """A column that could hold the ids.

    Attributes:
        column: Its place in the table; `None` for an index.
        is_word: Whether it is text, and no numbers.
        is_counter: Whether it seems only to number the rows or the samples.
        is_spare: Whether another column is left for the values, beside this and the ids.
    """

    column: int | None
    name: str
    ids: Ids
    rank: Rank
    is_word: bool = False
    is_counter: bool = False
    is_spare: bool = True

    @classmethod
    def of(cls, table: BaseTable, column: int, rank: Rank) -> Self:
        name = table.names[column]
        is_word, is_spare = not table.is_numeric(column), table.width > 2
        may_count = names.is_counter(name) or not names.may_hold_ids(name)
        is_counter = names.is_replicate(name) or (may_count and table.counts_rows(column))
        ids = table.cells(column)
        return cls(column, name, ids, rank, is_word, is_counter and is_spare, is_spare)

    @cached_property
    def is_distinct(self) -> bool:
        return bool(as_index(self.ids[:SAMPLE]).is_unique and as_index(self.ids).is_unique)


def chosen_ids(table: BaseTable, wanted: str, option: Option) -> Claim:
    """The column that the user names, or else the rows' numbers."""
    if wanted == ROW_NUMBERS and not names.find_name(table.names, wanted):
        return Claim(None, "", np.arange(table.height), Rank.ROW_NUMBERS)
    return Claim.of(table, table.find(wanted, option), Rank.CERTAIN)


def id_claims(table: BaseTable, taken: Collection[int], *, by_position: bool) -> list[Claim]:
    """The columns that could hold the ids, the strongest first.

    `by_position` says that the table must have ids, so that being first counts for something.
    """
    value, named = names.value_column(table.names), names.id_column(table.names)
    ranks: dict[int, Rank] = {}
    for column in (c for c in range(table.width) if c not in taken and c != value):
        is_first = by_position and not any(rank > Rank.NUMBERS for rank in ranks.values())
        is_word, is_whole = not table.is_numeric(column), table.is_whole(column)
        name, sample = table.names[column], table.sample(column)
        if column == named:
            ranks[column] = Rank.CERTAIN
        elif not (is_word or is_whole) or names.is_time(name) or not any(sample):
            continue
        elif table.is_leftover_index(column):
            ranks[column] = Rank.ROW_NUMBERS
        elif names.may_hold_ids(name):
            ranks[column] = Rank.LIKELY
        elif holds_times(table, column):  # or ids such as 1.2.3
            ranks[column] = Rank.NUMBERS
        elif is_word or is_first:
            ranks[column] = Rank.PLAUSIBLE
        elif table.has_header and named is None and len(set(sample)) > len(sample) / 10:
            ranks[column] = Rank.NUMBERS  # too varied for a grade or a flag
    is_open = by_position and set(ranks.values()) <= {Rank.NUMBERS}
    if is_open and table.width and 0 not in (*taken, value):
        ranks[0] = Rank.PLAUSIBLE  # ids such as 1.10, or 7.0 from a spreadsheet
    numbers = [column for column in ranks if ranks[column] == Rank.NUMBERS]
    strongest = sorted(ranks.keys() - numbers[_MOST_NUMBERS:], key=lambda c: (-ranks[c], c))
    return [Claim.of(table, column, ranks[column]) for column in strongest]


def holds_times(table: BaseTable, column: int) -> bool:
    return names.is_time(table.names[column]) or any(map(_DATE.match, table.sample(column)[:1]))


def likeliest(claims: Sequence[Claim]) -> Claim | None:
    """The ids, as far as the table alone can tell."""
    if certain := [claim for claim in claims if claim.rank == Rank.CERTAIN]:
        return certain[0]

    def merit(claim: Claim) -> tuple[bool, bool, int]:
        is_first_word = claim.is_word and claim.column == 0
        # A row number is a better id than a word that many rows share, such as a region's name.
        is_own = is_first_word or claim.rank == Rank.LIKELY or claim.is_distinct
        return is_first_word, is_own, claim.rank

    return max((claim for claim in claims if claim.rank != Rank.NUMBERS), key=merit, default=None)


def matching(
    claims: Sequence[Claim], nodes: Nodes, remedy: Text, *, is_whole: bool
) -> Claim | None:
    """The column that holds `nodes`, if any does. `is_whole` if the table has a row for each.

    Two columns of numbers that are both nodes are refused, unless one only counts the rows.
    """
    shares = {claim: nodes.share(claim.name, claim.ids) for claim in claims}
    found = [claim for claim in claims if shares[claim] > 0]
    if any(shares[claim] > 1 / 2 and claim.rank > Rank.NUMBERS for claim in found):
        found = [claim for claim in found if shares[claim] > 1 / 2]
    # Words are not nodes by chance, as numbers can be.
    if words := [claim for claim in found if claim.is_word and shares[claim] > 1 / 2]:
        return max(words, key=lambda claim: (nodes.is_called(claim.name), claim.rank))
    if is_whole and any(claim.is_distinct and claim.rank > Rank.NUMBERS for claim in found):
        found = [replace(claim, is_counter=False) for claim in found if claim.is_distinct]
    # A name settles it, unless it is 'id', which every table has for its own rows.
    named = [c for c in found if c.rank == Rank.CERTAIN or (c.is_spare and nodes.is_called(c.name))]
    named = [c for c in named if c.column is None or not names.is_counter(c.name)]
    named = [claim for claim in named if claim.rank > Rank.ROW_NUMBERS]
    strong = named or [claim for claim in found if claim.rank > Rank.NUMBERS]
    weak = [c for c in found if c.rank == Rank.NUMBERS and nodes.share(c.name, c.ids) == 1]
    if not strong:
        index = next((claim for claim in found if claim.rank == Rank.ROW_NUMBERS), None)
        if index is not None and (rivals := [c for c in weak if _differ(c, index)]):
            raise _unclear(index, rivals[0], remedy)
        return index
    best = max(strong, key=lambda claim: (not claim.is_counter, claim.rank))
    # Numbers under no telling name cannot win, but may raise a doubt.
    weak = [c for c in weak if (c.is_distinct or best.is_counter) and not named]
    weak = [c for c in weak if c.is_spare or best.rank == Rank.PLAUSIBLE]
    strong = [claim for claim in strong if claim.is_spare or claim.rank == best.rank]
    for rival in (claim for claim in [*strong, *weak] if _differ(claim, best)):
        if best.is_counter or not rival.is_counter or best.rank < Rank.LIKELY:
            raise _unclear(best, rival, remedy)
    return best


def _differ(one: Claim, other: Claim) -> bool:
    return not np.array_equal(one.ids, other.ids)


def _unclear(one: Claim, other: Claim, remedy: Text) -> InputError:
    first, second = (repr(claim.name) if claim.name else "the index" for claim in (one, other))
    doubt = f"Both {first} and {second} hold nodes, so it is not clear which are the ids."
    return InputError(doubt + " To choose, " + remedy + ".")


def value_columns(table: BaseTable, taken: Collection[int | None], *, text: bool) -> list[int]:
    """The column `value`, or the only one that is left; for `text`, several that are one-hot."""
    named = names.value_column(table.names)
    if text and named is None:
        named = names.class_column(table.names)
    if named is not None and named not in taken:
        return [named]
    free = _free(table, taken)
    free = [column for column in free if not names.is_remark(table.names[column])] or free
    filled = [c for c in free if (any(table.words(c)) if text else table.has_numbers(c))] or free
    filled = [c for c in filled if text or not names.is_key(table.names[c])] or filled
    is_one_hot = _is_one_hot(table, filled)
    if len(filled) == 1 or (text and is_one_hot):
        return filled
    option = Option("column")
    if not filled:
        raise InputError("The table has no column of values. Add one, or set " + option + ".")
    choices = some([table.names[column] or column + 1 for column in filled], 12)
    remedy = f" to one of {choices}." + IF_CLASSES * is_one_hot + _IF_WIDE * holds_times(table, 0)
    raise InputError("Several columns could hold the labels. Set " + option + remedy)


def signal_columns(table: BaseTable, taken: Collection[int | None]) -> list[int]:
    """Every column of numbers that has no other use."""
    signals = [c for c in _free(table, taken) if table.is_quantity(c)]
    if not signals:
        raise InputError("The table has no column of numbers beside the ids. Add one.")
    return signals


def _free(table: BaseTable, taken: Collection[int | None]) -> list[int]:
    has_index = table.width > 1 and table.is_leftover_index(0)
    return [column for column in range(has_index, table.width) if column not in taken]


def _is_one_hot(table: BaseTable, columns: list[int]) -> bool:
    """Whether the first rows have zeros in these columns, and at most one 1 each."""
    marks = np.array(
        [[ONE_HOT_CELLS.get(cell, np.nan) for cell in table.sample(column)] for column in columns]
    )
    return len(columns) > 1 and bool(np.all(marks.sum(axis=0) <= 1))


def refuse_pooling(table: BaseTable, ids: Ids, rows: np.ndarray, others: Sequence[int]) -> None:
    """Stop if `ids` repeat in these `rows` because they are of different years, say, or gases."""
    import pandas as pd

    def repeats(*columns: int) -> int:
        keys = [ids[rows], *(table.cells(column)[rows] for column in columns)]
        return int(pd.DataFrame(dict(enumerate(keys))).duplicated().sum())

    if not (count := repeats()):
        return
    others = [column for column in others if not names.is_replicate(table.names[column])]
    others = [column for column in others if not names.is_remark(table.names[column])]
    times = [c for c in others if holds_times(table, c) and repeats(c) < count]
    # A column that is different on every row tells any rows apart, and so says nothing.
    kinds = [c for c in others if not table.is_numeric(c) or table.is_whole(c)]
    kinds = [c for c in kinds if 2 * len(set(table.cells(c)[rows])) <= rows.sum()]
    if times or (kinds and repeats(*kinds) <= count / 2):
        column = min(times or kinds, key=repeats)
        first = {table.title(column): str(table.cells(column)[rows][0])}
        raise InputError(
            f"Ids repeat, and {table.describe(column)} tells their rows apart. To keep one kind, "
            + table.remedy("where", first)
            + "; to pool them as repeated measurements, remove that column."
            + " For a series in time, run fill-series (in Python, fill_series)." * bool(times)
        )
