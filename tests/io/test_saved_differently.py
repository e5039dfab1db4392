"""The same table, saved in the ways that people and spreadsheets do, reads the same."""

import bz2
import gzip
import lzma
import re
import unicodedata

import numpy as np
import pandas as pd
import pytest

from graphrecover import Graph, read_graph, read_labels

IDS = ["01001", "Zoë", "NA", "New York", "b7", "a-long-name-of-many-bytes"]
NUMBERS = ["1", "2", "30", "4", "1200", "6"]
VALUES = ["1.5", "2.25", "1234.5", "0.125", "3", "40"]


def text(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


def each(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def decimal_commas(rows):
    return each(rows, lambda cell: cell.replace(".", ","))


WAYS = {
    "clean": text,
    "semicolons": lambda rows: text(rows, ";"),
    "tabs": lambda rows: text(rows, "\t"),
    "bars": lambda rows: text(rows, "|"),
    "spaces": lambda rows: text(each(rows, lambda c: f'"{c}"' if " " in c else c), "  "),
    "declared separator": lambda rows: "sep=;\n" + text(rows, ";"),
    "decimal comma": lambda rows: text(decimal_commas(rows), ";"),
    "quoted decimal comma": lambda rows: text(each(decimal_commas(rows), '"{}"'.format)),
    "thousands": lambda rows: text(rows).replace("1234.5", '"1,234.5"'),
    "thousands points": lambda rows: text(decimal_commas(rows), ";").replace("1234,", "1.234,"),
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: text(rows).encode("cp1252"),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", text(rows)),
    "CRLF": lambda rows: text(rows, end="\r\n"),
    "CR": lambda rows: text(rows, end="\r"),
    "no last line end": lambda rows: text(rows)[:-1],
    "comments": lambda rows: f"# one, two\n{text(rows[:3])}% three, four, five\n{text(rows[3:])}",
    "title": lambda rows: "Survey of the valley\n\n" + text(rows),
    "padded title": lambda rows: text([["The survey"] + [""] * (len(rows[0]) - 1), *rows]),
    "blank rows": lambda rows: f"\n{text(rows[:3])}\n,,\n  \n{text(rows[3:])}\n\n",
    "padding": lambda rows: text(each(rows, " {} ".format)),
    "separator at line end": lambda rows: text(rows, end=",\n"),
    "quotes": lambda rows: text(each(rows, '"{}"'.format)),
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "extra column": lambda rows: text([["note", *rows[0]], *(["seen", *r] for r in rows[1:])]),
    "reversed columns": lambda rows: text([row[::-1] for row in rows]),
    "no header": lambda rows: text(rows[1:]),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "bzip2": lambda rows: bz2.compress(text(rows).encode()),
    "xz": lambda rows: lzma.compress(text(rows).encode()),
}

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*is read as Windows-1252"),
    pytest.mark.parametrize("way", WAYS),
    pytest.mark.parametrize("ids", [IDS, NUMBERS], ids=["text", "numbers"]),
]


def test_edges(way, ids, save, edges_of):
    rows = list(zip(ids, ids[1:] + ids[:1], VALUES, strict=True))
    graph = read_graph(save(WAYS[way]([["source", "target", "weight"], *rows])))
    assert list(graph.nodes) == ids
    assert edges_of(graph) == {tuple(sorted(row[:2])): float(row[2]) for row in rows}


def test_labels(way, ids, save):
    labels = read_labels(save(WAYS[way]([["node", "value"], *zip(ids, VALUES, strict=True)])))
    assert list(labels.items()) == list(zip(ids, map(float, VALUES), strict=True))


def test_points(way, ids, save, edges_of, recwarn):
    rows = list(zip(ids, VALUES, VALUES[2:] + VALUES[:2], strict=True))
    graph = read_graph(save(WAYS[way]([["id", "x", "y"], *rows])), k=2)
    points = pd.DataFrame(np.array([row[1:] for row in rows], float), ids)
    assert list(graph.nodes) == ids
    assert edges_of(graph) == edges_of(Graph.from_points(points, 2))
    assert all(
        re.search("ids from column 1|Windows-1252", str(warning.message)) for warning in recwarn
    )
