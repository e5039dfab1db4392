"""`read_labels`: measurements by node id, from a table."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from graphrecover.errors import InputError
from graphrecover.io.options import Options
from graphrecover.io.source import FilePath, opened
from graphrecover.io.tables import read_table

if TYPE_CHECKING:
    import pandas as pd


def read_labels(
    path: FilePath,
    column: str | Iterable[str] | None = None,
    *,
    id_column: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> "pd.Series | pd.DataFrame":
    """Read measurements from CSV, TSV, JSON, xlsx or Parquet, as a Series indexed by node id.

    Ids are text, as written. An empty or NA value is NaN, and an id that repeats is kept.

    Args:
        path: The file.
        column: The column of values, by name or by its number from 1. A list gives a DataFrame.
            By default, the column named ``value``, or the only one with numbers.
        id_column: The column of ids. By default, one named ``node`` or ``id``, or else the first.
        separator: One character, ``"tab"`` or ``"space"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        header: Whether the first row names the columns.
    """
    options = Options(separator, decimal, header, id_column, flag_prefix="--labels-")
    several = isinstance(column, Iterable) and not isinstance(column, str)
    given: Any = column if several else [] if column is None else [column]
    columns = [str(name) for name in given]
    if several and not columns:
        raise InputError("column is an empty list; name at least one, or leave it out.")
    labels, _ = read_measurements(path, options, columns)
    return labels if several else labels.iloc[:, 0]


def read_measurements(
    path: FilePath, options: Options, columns: list[str], noise_scale: str | None = None
) -> "tuple[pd.DataFrame, pd.Series | None]":
    """The named columns (or the evident one), and the column of noise scales, in one reading."""
    from graphrecover.io.tables.measurements import measurements

    wanted = [name for name in (*columns, noise_scale, options.id_column) if name]
    with opened(path) as source:
        return measurements(read_table(source, options, wanted), columns, noise_scale)
