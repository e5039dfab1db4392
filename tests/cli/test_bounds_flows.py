"""Meters, ratings, faults and pipes on the command line, on a feeder whose flows are plain sums."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

# A double circuit from A to B, then B–C and B–D. B, C and D each draw from 1 to 3.
LINES = "from,to,weight,rating\nA,B,1,4\nB,A,3,6\nB,C,2,3.5\nB,D,1,0.5\n"
BUSES = "bus,angle,least,most,site\nA,0,,,no\nB,,-3,-1,no\nC,,-3,-1,yes\nD,,-3,-1,no\n"
BOUNDS = "bounds lines.csv buses.csv --symmetrize sum --sources least most"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lines.csv").write_text(LINES)
    Path("buses.csv").write_text(BUSES)
    Path("meters.csv").write_text("source,target,low,high\nC,B,-2,-1.5\n")


def flows():
    return pd.read_csv("flows.csv", index_col=["source", "target"])


def test_ratings_are_checked_for_each_circuit(run):
    options = "--flows meters.csv --ratings lines.csv -o out.csv --flows-output flows.csv"
    said = run(f"{BOUNDS} {options} --among site=yes --plot all.png")
    assert flows().index.tolist() == [("A", "B"), ("C", "B"), ("B", "D")]
    assert flows().to_numpy() == pytest.approx(
        np.array([[3.5, 8, 5.75, 1], [-2, -1.5, -1.765, 2 / 3.5], [1, 3, 2, 6]]), abs=0.02
    )
    assert "2 of 4 are proved to be within theirs, and 1 above" in said.words
    assert "B – D at 199% to 601%, B – A at 43.7% to 101%" in said.words
    assert "should help most at C." in said.words
    assert list(pd.read_csv("out.csv"))[-3:] == ["low", "high", "likely"]
    assert Path("all.png").stat().st_size


def test_the_json_records_what_was_assumed(run):
    Path("rated.csv").write_text("from,to,weight,Rating (MW)\nA,B,1,4\nB,A,3,6\nB,C,2,3.5\n")
    said = run(f"{BOUNDS} --flows meters.csv --flows rated.csv --no-tighten --exponent 2 --json")
    assumed, found = said.json["assumed"], said.json["flows"]
    assert assumed.pop("version")
    assert assumed == {
        "graph": "lines.csv",
        "weights": None,
        "symmetrize": "sum",
        "labels": "buses.csv",
        "flows": ["meters.csv", "rated.csv"],
        "where": {},
        "flow_limits": 4,
        "edge_max": None,
        "sources": ["least", "most"],
        "noise_max": 0,
        "faults": 0,
        "exponent": 2,
        "tighten": False,
    }
    assert (found["rated"], found["within_rating"], found["ratings_assumed"]) == (2, 1, True)
    assert said.json["widest_half_width"] == pytest.approx((13 - 1.766) / 2, abs=0.01)


def test_a_circuit_that_is_off_lends_its_rating_to_no_other(run):
    lines = "from,to,weight,rating,in_service\nA,B,1,,1\nB,C,2,9,1\nB,C,2,1.5,0\nB,D,1,,1\n"
    for name in "lines.csv", "copy.csv":
        Path(name).write_text(lines)
    command = f"{BOUNDS} --where in_service=1 --flows-output flows.csv --flows"
    run(f"{command} lines.csv --ratings lines.csv")
    assert flows().loc[("B", "C"), ["high", "most_loading"]].tolist() == pytest.approx([3, 1 / 3])
    assert "set --flows-where in_service=1" in run(f"{command} copy.csv", 2).words


def test_a_faulty_meter_is_named(run):
    Path("meters.csv").write_text("source,target,low,high\nB,C,5,6\nB,D,2,2.1\n")
    assert "set --faults 1" in run(f"{BOUNDS} --flows meters.csv", 2).words
    said = run(f"{BOUNDS} --flows meters.csv --faults 1 -o out.csv")
    assert "suspects B → C" in said.words
    assert "hold for all but 1 sensor" in said.words


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("C,B,-2,-1.5\nB,D,,\n", ""),
        ("tbus;fbus;Flow max (MW);Flow min (MW)\r\nC;B;2,0;1,5\r\n", ""),
        ("meter,x,y,p,q\nM1,B,C,1.5,2\n", "--flows-ends x y --flows-column p --flows-column q"),
        ("from,to,min,max,hour\nB,C,1.5,2,9\nB,C,-inf,1,8\n", "--flows-where hour=9"),
    ],
)
def test_meters_saved_differently(run, text, options):
    Path("meters.csv").write_text(text)
    run(f"{BOUNDS} --flows meters.csv {options} --flows-output flows.csv")
    assert flows().loc[("A", "B"), ["low", "high"]].tolist() == pytest.approx([3.5, 8])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("from,to,flow\nB,C,2\n", "", "meters.csv: The limits on the flows must be two columns"),
        ("from,to,low,min,high\nB,C,1,1,2\n", "", "could be in any of 'low', 'min'"),
        ("from,to,rating\nB,C,0\n", "", "The rating on line 2 is 0"),
        ("from,to,rating\nA,B,4\nA,B,6\n", "", "a sum of parallel lines, and --flows has several"),
        ("from,to,rating\nA,B,4\nA,B,\n", "", "--flows has several"),
        ("from,to,low,high\nA,B,,\nB,A,-2,-1\n", "", "--flows has several"),
        ("from,to,low,high\nC,D,1,2\n", "", "--flows has a pair that is no edge"),
        ("pipe,low,high\nP1,1,2\n", "", "needs two columns of node ids"),
        (LINES, "--flows-output out.csv", "are one file"),
        (LINES, "--flows-output meters.csv", "meters.csv"),
        (LINES, "--among site=ja", "No row has 'ja'"),
    ],
)
def test_bad_meters(run, text, options, words):
    Path("meters.csv").write_text(text)
    assert words in run(f"{BOUNDS} --flows meters.csv {options} -o out.csv", 2).words
    assert not Path("out.csv").exists()
    assert Path("meters.csv").read_text() == text
