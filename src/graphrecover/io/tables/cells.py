"""Tables from the files whose cells have types of their own: JSON, Parquet and workbooks."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from io import BytesIO, StringIO
from itertools import chain, islice
from typing import Any
from zipfile import ZipFile

import numpy as np

from graphrecover import names
from graphrecover.arrays import Ids
from graphrecover.errors import InputError
from graphrecover.io.limits import SHEET_ROWS, check_bytes, check_cells, check_depth
from graphrecover.io.options import Options
from graphrecover.io.source import Source, members, quoted, refusing_damage, require_extra
from graphrecover.io.tables.delimited import read_text
from graphrecover.io.tables.numerals import proven_mark
from graphrecover.io.tables.table import Table
from graphrecover.tables.table import SAMPLE

_Columns = list[tuple[str, Sequence[Any]]]
_POINT = b"\1\1\0\0\0"  # how a point of two coordinates begins in well-known binary
# A formula that no spreadsheet has calculated, which would read as an empty cell.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*+><f[^<>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>)?</c>'
)
# "Strict Open XML" differs from the usual kind, which openpyxl reads, in its namespaces.
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/(main|relationships)")
# Elements that hold no data, and would make openpyxl warn. It passes over them once renamed.
_UNUSED = re.compile(
    rb"(</?)(?:extLst|headerFooter|conditionalFormatting|definedNames|cellStyleXfs|cellStyles)\b"
)
_DEFAULT_STYLE = (
    b'<cellStyleXfs><xf/></cellStyleXfs><cellStyles><cellStyle name="Normal" xfId="0"/>'
    b"</cellStyles></styleSheet>"
)
_NOTES = re.compile(
    r"(?i)\b(notes?|read ?me|about|info|meta ?data|legend|contents|cover|codebook|dictionary)\b"
)
_HEAD = 30  # rows, which show what a sheet holds


def from_columns(source: Source, options: Options, header: list[str], columns: list[Any]) -> Table:
    """The table of named columns: arrays of numbers or of text, as `typed` gives them."""

    def spelling(column: int) -> Ids:
        cells = columns[column]
        return np.where(np.isnan(cells), "", cells.astype(str)).astype(object)

    header = [as_text(name).strip() for name in header]
    table = Table(source, options, header, columns, lambda row: f"row {row + 1}", spelling)
    text = [cells[:SAMPLE] for cells in columns if cells.dtype == object]
    return replace(table, decimal=proven_mark(map(str, chain.from_iterable(text))))


def from_rows(source: Source, options: Options, rows: Sequence[Sequence[Any]]) -> Table:
    """The table in a grid of cells, whose titles and header are found as in a text file."""
    commas = any(isinstance(cell, str) and "," in cell for row in rows for cell in row)

    def written(cell: Any) -> str:
        if not isinstance(cell, float):
            return re.sub(r"[\0\t\r\n]", " ", as_text(cell))
        # The number 1.234 must not pass for 1234 beside text with decimal commas.
        text = repr(cell) + "0" * bool(commas and re.search(r"\.\d{3}$", repr(cell)))
        return text.replace(".", options.decimal or ".")

    width, text = max(map(len, rows), default=0), StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [*map(written, row), *[""] * (width - len(row))] for row in rows
    )
    table = read_text(text.getvalue().encode(), source, replace(options, separator="\t"))
    del source.notes["separator"]
    return table


def typed(cells: Sequence[Any]) -> Any:
    """A column of Python values as integers, as floats with NaN for `None`, or else as text."""
    kinds = set(map(type, cells))
    if kinds <= {int, float, type(None)}:
        largest = max((abs(cell) for cell in cells if type(cell) is int), default=0)
        if largest < 2**53:
            return np.array(cells, np.int64 if kinds == {int} else np.float64)
    return np.fromiter(map(as_text, cells), object, len(cells))


def as_text(cell: Any) -> str:
    """A cell in the form that text files are brought to, so that their ids match."""
    if isinstance(cell, bytes):  # as Parquet stores text that is not marked as such
        cell = cell.decode(errors="backslashreplace")
    text = "" if cell is None else str(cell)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.encode(errors="backslashreplace").decode())


class _Object(tuple[tuple[str, Any], ...]):
    """An object's pairs. A dict would lose the keys that repeat, which are repeated labels."""


def read_json(source: Source, options: Options) -> Table:
    content = parsed(source.text)
    if isinstance(content, _Object) and {"columns", "data"} <= dict(content).keys():
        with refusing_damage("JSON"):
            columns = _split(dict(content))
    elif _all(content, list):
        check_cells(len(content), max(map(len, content)), len(source.text))
        return from_rows(source, options, content)
    else:
        columns = _columns(content, options.columns, len(source.text))
    if len({len(cells) for _, cells in columns}) > 1:
        raise InputError("The JSON lists differ in length. Give each one an entry for every row.")
    header = [name for name, _ in columns]
    return from_columns(source, options, header, [typed(cells) for _, cells in columns])


def parsed(text: bytes) -> Any:
    bare = re.sub(rb'"(?:[^"\\]++|\\.)*+"?', b"", text)
    marks = np.frombuffer(re.sub(rb"[^\[\]{}]+", b"", bare), np.uint8)
    depth = np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1))
    check_depth(int(depth.max(initial=0)))
    if np.count_nonzero(depth == 0) > 1:  # JSON Lines
        text = b"[" + re.sub(rb"(?<=[\]}])([ \t]*+\n\s*+)(?=[\[{])", rb",\1", text) + b"]"
    with refusing_damage("JSON"):
        return json.loads(text, object_pairs_hook=_Object)


def _all(content: Any, kind: type) -> bool:
    return type(content) is list and set(map(type, content)) == {kind}


def _columns(content: Any, wanted: Sequence[str], size: int) -> _Columns:
    if _all(content, _Object):
        return _records(content, size)
    if isinstance(content, _Object) and content:
        keys, values = map(list, zip(*content, strict=True))
        named = len(keys) < 1000 and (
            names.is_known_header(keys)
            or names.coordinate_columns(keys) is not None
            or any(names.find_name(keys, name) for name in wanted)
        )
        if _all(values, _Object):
            return _nested(keys, values, size, named=named)
        if _all(values, list) and named:
            return list(content)
        if len(values) == 1 and _all(values[0], _Object):
            return _records(values[0], size)
        if not {list, _Object} & set(map(type, values)):
            return [("node", keys), ("value", values)]
    raise InputError(
        'The JSON is not a table. Write {"A": 1.5, …}, or records such as [{"node": "A", '
        '"value": 1.5}, …] or [{"source": "A", "target": "B"}, …].'
    )


def _records(records: list[_Object], size: int) -> _Columns:
    header = dict.fromkeys(key for record in records for key, _ in record)
    check_cells(len(records), len(header), size)
    rows = [dict(record) for record in records]
    for record, row in zip(records, rows, strict=True):
        if len(row) < len(record):
            raise InputError(f"A key repeats in {quoted(str(list(record)))}. Keep one of each.")
    return [(name, [row.get(name) for row in rows]) for name in header]


def _nested(keys: list[str], objects: list[_Object], size: int, *, named: bool) -> _Columns:
    """Objects in an object: a column for each key, as pandas writes, or else a row for each."""
    inner = [key for key, _ in objects[0]]
    if not named and (names.is_known_header(inner) or len(inner) <= len(keys)):
        return [("", keys), *_records(objects, size)]
    if all([k for k, _ in other] == inner for other in objects):
        cells = [[value for _, value in column] for column in objects]
        return [("", inner), *zip(keys, cells, strict=True)]
    raise InputError("The JSON's columns list different ids. Write null where there is no value.")


def _split(content: dict[str, Any]) -> _Columns:
    """pandas' orient='split'."""
    cells = zip(*content["data"], strict=True)
    columns: _Columns = list(zip(map(str, content["columns"]), cells, strict=True))
    return [("", list(content["index"])), *columns] if "index" in content else columns


def read_parquet(source: Source, options: Options) -> Table:
    """The columns that are not nested, with a data frame's index first."""
    require_extra("parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    with refusing_damage("Parquet"):
        metadata = pq.read_metadata(pa.BufferReader(source.data))
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        check_cells(0, metadata.num_columns, 0)
        check_bytes(sum(group.total_byte_size for group in groups), source.stored)
        # A run of equal cells takes almost no space until it is read.
        rows = sum(abs(group.num_rows) for group in groups)
        check_bytes(8 * rows * metadata.num_columns, source.stored)
        schema = metadata.schema.to_arrow_schema()
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        file = pq.ParquetFile(pa.BufferReader(source.data), read_dictionary=flat)
        table = file.read(flat, use_threads=False)
        table.validate(full=True)
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
        shapes = geo.get("columns", {})  # those of GeoParquet
        named = zip(table.column_names, table, strict=True)
        columns = [(name, _cells(cells)) for name, cells in named if name not in shapes]
        if shapes and not (names.coordinate_columns(flat) or names.end_columns(flat)):
            main = geo["primary_column"]
            points = _points(table[main].to_pylist() if main in flat else [], shapes[main])
            if not points and options.missing is None and not (options.ends or options.coordinates):
                raise InputError(
                    "This is GeoParquet, of which only points are read here. Convert it to "
                    "GeoPackage, as with geopandas.read_parquet(…).to_file('shapes.gpkg')."
                )
            columns += points
        columns = _index_first(columns, table.schema.pandas_metadata or {}, table.num_rows)
    header = ["" if name.startswith("__index_level_") else name for name, _ in columns]
    return from_columns(source, options, header, [cells for _, cells in columns])


def _cells(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        column = column.combine_chunks()
        distinct = np.array([*map(as_text, column.dictionary.to_pylist()), ""], object)
        return distinct[column.indices.fill_null(-1).to_numpy()]
    if pa.types.is_floating(column.type):
        return column.to_numpy().astype(np.float64)
    if pa.types.is_signed_integer(column.type) and not column.null_count:
        return column.to_numpy().astype(np.int64)
    return typed(column.to_pylist())


def _points(shapes: list[bytes | None], about: dict[str, Any]) -> list[Any]:
    """The two coordinates of shapes in well-known binary, if all are points in a plane."""
    if not shapes or not all(shape and shape.startswith(_POINT) for shape in shapes):
        return []
    points = np.frombuffer(b"".join(shape[len(_POINT) :] for shape in shapes if shape), "<f8")
    is_globe = "crs" not in about or (about["crs"] or {}).get("type") == "GeographicCRS"
    return list(zip(names.GLOBE if is_globe else "xy", points.reshape(-1, 2).T, strict=True))


def _index_first(columns: list[Any], pandas: dict[str, Any], height: int) -> list[Any]:
    """pandas stores an index last; or, if it only counts, in the metadata alone."""
    for index in reversed(pandas.get("index_columns", [])):
        if isinstance(index, str):
            columns = sorted(columns, key=lambda column: column[0] != index)
        elif index["name"] is not None or len(columns) == 1:
            count = index["start"] + index["step"] * np.arange(height)
            columns = [(str(index["name"] or ""), count), *columns]
    return columns


def read_xlsx(source: Source, options: Options) -> Table:
    """The table in the one visible worksheet that can be meant."""
    require_extra("xlsx")
    from openpyxl import load_workbook

    checked = _checked_copy(source)
    size = checked.getbuffer().nbytes
    with refusing_damage("workbook"):
        book = load_workbook(checked, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        heads = {sheet.title: [*islice(_sheet_rows(sheet, size), _HEAD)] for sheet in sheets}
        source.notes["sheet"] = title = source.layer_among([*heads], _likeliest(heads, options))
        rows = list(_sheet_rows(book[title], size))
    if len(sheets) > 1:
        source.note(f"Reading the sheet {quoted(title)}.")
    return from_rows(source, options, rows)


def _likeliest(heads: dict[str, list[Any]], options: Options) -> list[str]:
    """The sheets with two columns or more that suit best."""
    is_graph, wanted, ranks = options.missing is None, options.columns, {}
    for title, head in heads.items():
        rows = [[str(cell).strip() for cell in row if cell is not None] for row in head]
        is_table = any(len(row) > 1 for row in rows)
        has_wanted = any(all(names.find_name(row, name) for name in wanted) for row in rows)
        has_edges = any(names.end_columns(row, certain=True) for row in rows)
        ranks[title] = is_table, not _NOTES.search(title), has_wanted, has_edges == is_graph
    best = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    return best if ranks[best[0]][0] else best[:1]


def _checked_copy(source: Source) -> BytesIO:
    """The workbook unpacked within our limits, so that openpyxl has nothing to decompress."""
    copy = BytesIO()
    with refusing_damage("workbook"), ZipFile(copy, "w") as archive:
        for name, content in members(source).items():
            if name.endswith((".xml", ".rels")) and b"<!DOCTYPE" in content.replace(b"\0", b""):
                raise InputError(
                    "The workbook has a DOCTYPE, whose entities are never expanded or fetched. "
                    "Save it again from a spreadsheet."
                )
            if formula := _UNCALCULATED.search(content):
                raise InputError(
                    f"The formula in cell {formula[1][:12].decode()} has no stored result. Open "
                    "the workbook in a spreadsheet, and save it again."
                )
            content = _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006/\2", content)
            content = _UNUSED.sub(rb"\1unused", content).replace(b"</styleSheet>", _DEFAULT_STYLE)
            archive.writestr(name, content)
    return copy


def _sheet_rows(sheet: Any, size: int) -> Iterator[Any]:
    sheet.reset_dimensions()  # the declared range is often wrong
    width = 0
    for height, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        check_cells(height, width, size)
        if height > SHEET_ROWS:
            raise ValueError("it has more rows than a worksheet holds")
        yield row
