"""What the resolver of roles needs to know of a table."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from numbers import Number
from typing import Any

import numpy as np

from graphrecover import names
from graphrecover.arrays import Floats, Ids, id_array, real_array, some
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Text
from graphrecover.geometry.geography import Geography

SAMPLE = 200  # the first rows, which are enough to judge what a column holds
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")
_IN_FRAMES = {
    "id_column": "pass frame.set_index(name), or for the index, frame.rename_axis('node')",
    "coordinates": "pass only their columns",
    "where": "select its rows",
}


class BaseTable(ABC):
    """Columns that are read on demand, so that a fault in one which is not used stops nobody."""

    header: list[str] | None
    where: Callable[[int], str]  # a row's place, such as 'line 7'
    geography: Geography | None  # where the rows of a GIS file lie
    levels = 0  # how many of the first columns are a frame's index

    @property
    @abstractmethod
    def width(self) -> int: ...

    @property
    @abstractmethod
    def height(self) -> int: ...

    @abstractmethod
    def sample(self, column: int) -> list[str]:
        """The first cells, as text."""

    @abstractmethod
    def cells(self, column: int) -> Ids:
        """The column as ids, unchecked."""

    @abstractmethod
    def series(self, column: int) -> Any:
        """The column as it was given, in a pandas Series whose index counts the rows."""

    @abstractmethod
    def numbers(self, column: int, *, required: bool = False) -> Floats:
        """The column as numbers, with NaN for its gaps."""

    @abstractmethod
    def words(self, column: int) -> Ids:
        """The column as text, with `None` for its gaps."""

    @abstractmethod
    def is_numeric(self, column: int) -> bool: ...

    @abstractmethod
    def has_numbers(self, column: int) -> bool: ...

    @abstractmethod
    def remedy(self, option: str, value: object = None) -> Text:
        """How the user settles what a file's `option` would, as in 'set id_column'."""

    @property
    def has_header(self) -> bool:
        return self.header is not None

    @property
    def names(self) -> list[str]:
        """The column names; empty ones without a header."""
        return self.header or [""] * self.width

    @cached_property
    def labels(self) -> Ids:
        """The `names` as ids. Those of a frame keep their types."""
        return np.array(self.names, object)

    def describe(self, column: int) -> str:
        """A column as messages name it."""
        return f"column {self.names[column][:60]!r}" if self.names[column] else self.title(column)

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return some([*map(self.title, columns)])

    def find(self, name: str, option: Text | None = None) -> int:
        """The column that the user gave for `option`: by name, or in a file by number from 1."""
        found = self._by_name.get(name) or names.find_name(self.header or [], name)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
        if found:
            return found[0]
        is_number = re.fullmatch(r"[1-9][0-9]{0,5}", name) and not isinstance(self, FrameTable)
        if is_number and int(name) <= self.width:
            return int(name) - 1
        number, use = f"its number, from 1 to {self.width}", " for " + option if option else ""
        choices = f"one of {some(self.names, 12)}" if self.has_header else number
        raise InputError(f"There is no column {name!r}" + use + f". Give {choices}.")

    def block(self, columns: list[int]) -> Floats:
        """The `numbers` of several columns."""
        return np.array([self.numbers(column) for column in columns]).T

    def is_quantity(self, column: int) -> bool:
        """Whether a column is numeric, and not for being empty."""
        return self.is_numeric(column) and self.has_numbers(column)

    def is_whole(self, column: int) -> bool:
        """Whether a column's first cells are whole numbers, leaving aside the empty ones."""
        return all(re.fullmatch(r"[0-9]*", cell) for cell in self.sample(column))

    def counts_rows(self, column: int) -> bool:
        """Whether a column begins 0, 1, 2 … or 1, 2, 3 …."""
        sample = self.sample(column)
        return any(sample == [str(start + row) for row in range(len(sample))] for start in (0, 1))

    def is_leftover_index(self, column: int) -> bool:
        """Whether a column is a data frame's row numbers, perhaps dropped from or shuffled."""
        is_named_so = self.has_header and names.is_row_number(self.names[column])
        return is_named_so and all(map(str.isdecimal, self.sample(column)))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        """The names that only one column has, so that thousands are found in linear time."""
        counts = Counter(header := self.header or [])
        return {name: [column] for column, name in enumerate(header) if counts[name] == 1}


class FrameTable(BaseTable):
    """The columns of a pandas DataFrame, after the first `levels` of its index."""

    def __init__(self, frame: Any, levels: int = 0) -> None:
        self.frame, self.levels, self.geography = frame, levels, None
        own = ["index" if name is None else name for name in frame.index.names[:levels]]
        self.labels = np.append(np.fromiter(own, object), id_array(frame.columns, "columns"))
        self.header = [str(label) for label in self.labels]
        self.where = lambda row: f"row {row} (counting from 0)"
        self._kinds = [self._column(level).dtype.kind for level in range(levels)]
        self._kinds += [dtype.kind for dtype in frame.dtypes]

    @property
    def width(self) -> int:
        return len(self.labels)

    @property
    def height(self) -> int:
        return len(self.frame)

    def sample(self, column: int) -> list[str]:
        return [str(cell) for cell in self._column(column).iloc[:SAMPLE].tolist()]

    def cells(self, column: int) -> Ids:
        return id_array(self._column(column), self.describe(column))

    def series(self, column: int) -> Any:
        return self._column(column).reset_index(drop=True).rename(self.names[column])

    def numbers(self, column: int, *, required: bool = False) -> Floats:
        return real_array(self._column(column), f"The cells of {self.describe(column)}")

    def block(self, columns: list[int]) -> Floats:
        if min(columns) < self.levels:
            raise InputError("The readings are in the table's index. Pass table.reset_index().")
        return real_array(self.frame.iloc[:, np.subtract(columns, self.levels)], "Readings")

    def words(self, column: int) -> Ids:
        return np.array(self._column(column).to_numpy(object, na_value=None))

    def is_numeric(self, column: int) -> bool:
        if self._kinds[column] != "O":
            return self._kinds[column] in "biufc"
        cells = self._column(column).iloc[:SAMPLE].dropna()
        return all(isinstance(cell, Number | np.bool_) for cell in cells)

    def has_numbers(self, column: int) -> bool:
        from pandas.api.types import infer_dtype

        return infer_dtype(self._column(column)) in _NUMBERS

    def is_whole(self, column: int) -> bool:
        kind = self._kinds[column]
        if kind == "f" and names.may_hold_ids(self.names[column]):  # as a gap or a merge leaves ids
            return bool((self._column(column).dropna() % 1 == 0).all())
        return kind in "iu" or (kind == "O" and super().is_whole(column))

    def remedy(self, option: str, value: object = None) -> Text:
        return _IN_FRAMES[option]

    def _column(self, column: int) -> Any:
        if column < self.levels:
            return self.frame.index.get_level_values(column).to_series()
        return self.frame.iloc[:, column - self.levels]
