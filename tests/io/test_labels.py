"""Tables of labels, as text, JSON, Parquet and workbooks."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from graphrecover import InputError, read_graph, read_labels
from graphrecover.cli import cli

FRAME = pd.DataFrame({"node": ["007", "NA", "Zoë", "=1"], "value": [1.234, np.nan, -2.0, 1e-20]})


def assert_is_frame(labels):
    assert list(labels.index) == list(FRAME["node"])
    np.testing.assert_array_equal(labels, FRAME["value"])


def test_gaps_and_repeats_are_kept(save):
    labels = read_labels(save("node,value\na,\nb,NA\nc,n/a\nd,1\nd,2\n"))
    assert list(labels.index) == list("abcdd")
    np.testing.assert_array_equal(labels, [np.nan, np.nan, np.nan, 1, 2])


@pytest.mark.parametrize("value", ["abc", "inf", "True", "5%", "1_0", "#DIV/0!", "(3)", "1.2.3"])
def test_any_other_value_is_an_error_with_its_line(value, save):
    with pytest.raises(InputError, match="on line 4"):
        read_labels(save(f"node,value\na,1\n\nb,{value}\nc,3\n"))


def test_a_bad_first_value_is_no_header(save):
    with pytest.raises(InputError, match="'oops' on line 1"):
        read_labels(save("n1,oops\nn2,2\nn3,3\n"))


def test_choosing_columns(save):
    path = save("site,code,rain,Snow\np,a,1,2\nq,b,3,4\n")
    with pytest.raises(InputError, match=r"column.*'rain', 'Snow'"):
        read_labels(path)
    with pytest.raises(InputError, match="no column 'hail'"):
        read_labels(path, "hail")
    assert read_labels(path, "snow").to_dict() == {"p": 2, "q": 4}
    assert read_labels(path, "3", id_column="code").to_dict() == {"a": 1, "b": 3}
    assert read_labels(path, ["Snow", "rain"]).to_numpy().tolist() == [[2, 1], [4, 3]]


def test_points_without_ids_are_their_own_labels(save):
    path = save("longitude,latitude,price\n-122.2,37.8,5\n-122.3,37.9,\n-121.1,36.1,7\n")
    assert list(read_labels(path).index) == list(read_graph(path).nodes) == [0, 1, 2]


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_json(path, orient="records"),
        lambda path: FRAME.to_json(path, orient="records", lines=True),
        lambda path: FRAME.to_json(path, orient="columns"),
        lambda path: FRAME.to_json(path, orient="index"),
        lambda path: FRAME.to_json(path, orient="split"),
        lambda path: FRAME.to_json(path, orient="values"),
        lambda path: FRAME.set_index("node").to_json(path),
        lambda path: FRAME.set_index("node").to_json(path, orient="index"),
        lambda path: FRAME.set_index("node")["value"].to_json(path),
        lambda path: FRAME.to_parquet(path),
        lambda path: FRAME.set_index("node").to_parquet(path),
        lambda path: FRAME.set_index("node").rename_axis(None).to_parquet(path),
        lambda path: FRAME.astype({"node": "category"}).to_parquet(path, row_group_size=2),
    ],
)
def test_what_pandas_writes_is_known_by_its_content(write, tmp_path):
    write(tmp_path / "labels")
    assert_is_frame(read_labels(tmp_path / "labels"))


def test_a_key_that_repeats_in_json_is_a_repeated_label(save):
    assert list(read_labels(save('{"a": 1, "a": 2}')).items()) == [("a", 1), ("a", 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1, "b": true}', "'True' on row 2"),
        ('{"a": [1, 2], "b": [3, 4]}', "not a table"),
        ('{"node": ["a", "b"], "value": [1]}', "differ in length"),
        ('[{"node": "a", "value": 1, "value": 2}]', "key repeats"),
        ('{"a": 1,', "line 1"),
    ],
)
def test_json_refusals(content, message, save):
    with pytest.raises(InputError, match=message):
        read_labels(save(content, "labels.json"))


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    rows = [["The survey"], [], ["Node", "Value"], ["007", 1.234], [8, "2,5"], ["c", None]]
    path = workbook(tmp_path / "labels.xlsx", [["Read me"]], rows)
    with pytest.raises(InputError, match="on line 5"):
        read_labels(path)
    labels = read_labels(path, decimal=",")
    assert labels.dropna().to_dict() == {"007": 1.234, "8": 2.5}


def book_of(path, hidden=(), **sheets):
    book = openpyxl.load_workbook(workbook(path, *sheets.values()))
    for sheet, title in zip(book.worksheets, sheets, strict=True):
        sheet.title, sheet.sheet_state = title, "hidden" if title in hidden else "visible"
    book.save(path)
    return path


def test_the_sheet_that_suits_is_read(tmp_path, notes):
    path = book_of(
        tmp_path / "all.xlsx",
        Notes=[["Year", 2020], ["Gauges", 2]],
        Roads=[["source", "target"], ["a", "b"]],
        Wet=[["node", "rain"], ["a", 1]],
        Cold=[["node", "snow"], ["a", 2]],
    )
    assert list(read_graph(path).nodes) == ["a", "b"]
    assert read_labels(path, "snow").to_dict() == {"a": 2}
    assert "'Cold'" in notes()


def test_sheets_that_suit_equally_are_refused(tmp_path):
    sheets = {"May": [["node", "value"], ["a", 1]], "June": [["node", "value"], ["a", 2]]}
    with pytest.raises(InputError, match="layer to one of 'May', 'June'"):
        read_labels(book_of(tmp_path / "a.xlsx", **sheets))
    assert read_labels(tmp_path / "a.xlsx", layer="may").to_dict() == {"a": 1}
    with pytest.raises(InputError, match="There is no 'July'"):
        read_labels(tmp_path / "a.xlsx", layer="July")
    assert read_labels(book_of(tmp_path / "a.xlsx", ["May"], **sheets)).to_dict() == {"a": 2}


@pytest.mark.filterwarnings("error")
def test_what_openpyxl_would_warn_of_is_passed_over(tmp_path):
    plain = zipfile.ZipFile(workbook(tmp_path / "a.xlsx", [["node", "value"], ["a", 1]]))
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    with plain, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as book:
        for name in plain.namelist():
            content = re.sub(rb"<cellStyles.*</cellStyles>", b"", plain.read(name))
            book.writestr(name, content.replace(b"</worksheet>", extension))
    assert read_labels(tmp_path / "b.xlsx").to_dict() == {"a": 1}


def test_a_formula_without_a_result_is_no_gap(tmp_path):
    with pytest.raises(InputError, match="cell B2"):
        read_labels(workbook(tmp_path / "labels.xlsx", [["node", "value"], ["a", "=1+1"]]))


def test_a_missing_extra_is_named(save, monkeypatch):
    monkeypatch.setattr("graphrecover.io.source.find_spec", lambda name: None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read_labels(save(FRAME.to_parquet()))


def test_county_incomes_as_published(data):
    path = data / "counties/income.csv"
    labels = read_labels(path, "MedianIncome2016")
    expected = pd.read_csv(path, thousands=",", dtype={"FIPS": str})
    assert list(labels.index) == list(expected["FIPS"])
    np.testing.assert_array_equal(labels, expected["MedianIncome2016"])


def test_california_is_both_graph_and_labels(data):
    path = data / "california/housing.csv"
    labels = read_labels(path, "median_house_value")
    np.testing.assert_array_equal(labels.index, read_graph(path).nodes)
    assert labels.iloc[0] == 452_600


def test_published_incomes_recover_as_a_cleaned_copy_does(data, save):
    edges, published = data / "counties/edges.csv", data / "counties/income.csv"
    cleaned = pd.read_csv(published, thousands=",")[["FIPS", "MedianIncome2016"]]
    cleaned["FIPS"] = cleaned["FIPS"].map("{:05}".format)
    cleaned = cleaned[cleaned["FIPS"].isin(read_graph(edges).nodes)].dropna()

    def recover(labels, *flags):
        arguments = ["recover", str(edges), str(labels), "--tau", "0.5", *flags]
        return CliRunner().invoke(cli, arguments, catch_exceptions=False)

    expected = recover(save(cleaned.to_csv(index=False)))
    assert expected.stdout.splitlines()[1].startswith("01001,")
    column = "--column", "MedianIncome2016"
    assert recover(published, *column).exit_code == 2
    assert recover(published, *column, "--on-unknown", "skip").stdout == expected.stdout


@pytest.mark.parametrize("gap", ["NA", "#N/A", "#REF!"])
def test_a_gap_among_numbered_ids_does_not_make_them_the_values(gap, save):
    labels = read_labels(save(f"1,50\n{gap},70\n3,90\n4,20\n"))
    assert labels.to_dict() == {"1": 50, gap: 70, "3": 90, "4": 20}
