"""Roles are settled by evidence or asked for, and no file is misread or lost in silence."""

from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr
from graphrecover import names
from graphrecover.inputs.series.readings import Readings
from graphrecover.io.options import Options
from graphrecover.io.series import read_series

GRAPH = gr.Graph.from_edges(["A", "B"], ["B", "C"])
TIMES = pd.date_range("2023-05-29", periods=24, freq="6h", name="time")
WIDE = pd.DataFrame(np.arange(72).reshape(24, 3) + 0.5, TIMES, GRAPH.nodes)
LONG = WIDE.melt(var_name="station", value_name="temp", ignore_index=False).reset_index()
WHEN = LONG.pop("time").dt


def read(path, graph=GRAPH, column=None, **options):
    table, choices, _ = read_series(
        path, graph, Options(**options), column=column, on_unknown="skip"
    )
    return Readings.of(graph, table, choices, None)


def readings(*arguments, **options):
    found = read(*arguments, **options)
    return found.frame(found.given)


def is_right(found):
    return np.array_equal(found, WIDE) and np.array_equal(found.index, TIMES)


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path, library):
    def write(frame):
        path = tmp_path / f"table.{request.param}"
        if request.param == "xlsx":
            library("openpyxl")
        (frame.to_excel if request.param == "xlsx" else frame.to_csv)(path, index=False)
        return path

    return write


@pytest.mark.parametrize(
    "times",
    [
        {"Dag": WHEN.strftime("%Y-%m-%d"), "Tijd": WHEN.strftime("%H:%M")},
        {"date": WHEN.strftime("%Y-%m-%d"), "Klokke": WHEN.strftime("%H:%M")},
        {"date": WHEN.normalize(), "time": WHEN.time},
        {"date": WHEN.strftime("%Y-%m-%d 00:00:00"), "hour": WHEN.hour},
        {"YEAR": WHEN.year, "MO": WHEN.month, "DY": WHEN.day, "HR": WHEN.hour},
        {
            "Date Local": "2023-05-28",
            "Time Local": (WHEN.floor("h") - pd.Timedelta("5h")).dt.strftime("%H:%M"),
            "Date GMT": WHEN.strftime("%Y-%m-%d"),
            "Time GMT": WHEN.strftime("%H:%M"),
        },
        {"install_date": "2011-03-01", "timestamp": WHEN.strftime("%Y-%m-%d %H:%M")},
    ],
)
def test_the_time_is_what_tells_a_nodes_rows_apart(saved, times):
    assert is_right(readings(saved(LONG.assign(**times)), column="temp"))


def test_a_time_that_leaves_repeats_is_asked_for(saved, save, run):
    path = saved(LONG.assign(year=WHEN.year, maand=WHEN.month, dag=WHEN.day, uur=WHEN.hour))
    edges = save("source,target\nA,B\nB,C", "edges.csv")
    line = f"fill-series {edges} {path} --column temp"
    said = run(line, 2).words
    assert "'maand', 'dag', 'uur'" in said
    assert "--time" in said
    assert run(f"{line} --time year maand dag uur --json").json["times"] == 24
    assert is_right(readings(path, column="temp", time=("year", "maand", "dag", "uur")))


@pytest.mark.parametrize(
    "line",
    [
        "fill {} {} --k 3 --column temp --stiffness 1",
        "recover {} {} --k 3 --column temp --tau 0.9",
        "classify {} {} --k 3 --column kind",
        "estimate {} {} --k 3 --column temp --mean --epsilon 99 --eta 1",
        "suggest {} {} --k 3 --column temp --count 1",
        "interpolate {} --at {} --column temp --stiffness 1",
    ],
)
def test_a_workbook_and_a_european_csv_give_what_a_clean_table_does(tmp_path, run, library, line):
    library("openpyxl")
    x, y = np.divmod(np.arange(12) * 1.0, 4)
    table = pd.DataFrame({"id": [f"0{n}é" for n in range(12)], "x": x + y / 8, "y": 1000.5 * y})
    known = {"temp": x + y / 4, "kind": np.where(y < 2, "NE", "SW")}
    table = table.join(pd.DataFrame(known).iloc[[0, 1, 3, 5, 6, 8, 11]])
    paths = [tmp_path / name for name in ("clean.csv", "book.xlsx", "saved.csv")]
    table.to_csv(paths[0], index=False)
    table.to_excel(paths[1], index=False, startrow=2, startcol=1)
    table.to_csv(paths[2], index=False, sep=";", decimal=",", encoding="cp1252", na_rep="#N/A")
    clean, *others = (run(line.format(path, path)).stdout.partition("\ntime")[0] for path in paths)
    assert clean
    assert others == [clean, clean]


def test_two_times_that_disagree_are_asked_for(save):
    read = WHEN.strftime("%Y-%m-%d %H:%M")
    sent = np.concatenate([np.roll(read[:24], node) for node in range(3)])
    path = save(LONG.assign(sent_time=sent, read_time=read).to_csv(index=False))
    with pytest.raises(gr.InputError, match="any of 'sent_time', 'read_time'"):
        readings(path)
    assert is_right(readings(path, time=("read_time",)))


def test_a_logger_numbers_its_records(save):
    table = WIDE.set_axis(list("ABC"), axis=1).assign(RECORD=range(70, 70 + len(WIDE)))
    assert is_right(readings(save(table.to_csv()), gr.Graph.from_edges([*"AB"], [*"BC"])))


@pytest.mark.parametrize("ids", [["A", "B", "C"], ["101", "102", "103"]])
@pytest.mark.parametrize("title", ["", "TOA5,Plot,CR1000,1,Std\n"])
@pytest.mark.parametrize("extra", [0, 8])
def test_the_header_is_the_row_that_holds_the_ids(save, ids, title, extra, notes, recwarn):
    table = WIDE.set_axis(ids, axis=1).assign(**{f"aux{'x' * n}": 1.5 for n in range(extra)})
    header, rows = table.to_csv().split("\n", 1)
    below = "".join(
        f"{first}{f',{cell}' * table.shape[1]}\n" for first, cell in [("TS", "C"), ("", "Avg")]
    )
    graph = gr.Graph.from_edges(ids[:-1], ids[1:])
    assert is_right(readings(save(f"{title}{header}\n{below}{rows}"), graph))
    assert notes().count("as units") == 2


def test_the_nodes_of_a_long_table_are_its_sites_and_no_constant(save):
    site = LONG.station.map({"A": 501, "B": 502, "C": 503})
    columns = {"Date": WHEN.strftime("%F %R"), "Site ID": site, "POC": 1, "temp": LONG.temp}
    path = save(pd.DataFrame(columns | {"lat": site / 10, "lon": 8.5}).to_csv(index=False))
    assert is_right(readings(path, gr.read_graph(path, k=1), "temp"))
    with pytest.raises(gr.InputError, match="No node of the graph"):
        readings(path, gr.Graph.from_grid(72), "temp")


@pytest.mark.parametrize("index", [[0, 4, 9], [0, 1, 2]])
def test_a_leftover_index_gives_way_to_the_names(save, run, index):
    masts = pd.DataFrame({"Mast": GRAPH.nodes, "x": [0, 1, 3], "y": 0}, index)
    graph = save(masts.to_csv(), "masts.csv")
    found = run(f"fill-series {graph} {save(WIDE[['C', 'A', 'B']].to_csv())} --k 1").stdout
    assert np.array_equal(pd.read_csv(StringIO(found))[GRAPH.nodes], WIDE)
    for labels in "where,v\nC,7\nA,5\nB,6\n", pd.Series([5, 6, 7], index, name="v").to_csv():
        found = run(f"recover {graph} {save(labels)} --k 1 --tau 1").stdout
        assert pd.read_csv(StringIO(found))["value"].tolist() == [5, 6, 7]


def test_two_columns_of_ids_go_by_their_names(save):
    assert gr.read_labels(save("temp,bus\n20,3\n18,7\n")).to_dict() == {"3": 20, "7": 18}
    with pytest.raises(gr.InputError, match="'knoten' hold nodes"):
        gr.recover(gr.Graph.from_grid(30), gr.read_labels(save("t,knoten\n20,3\n20,7\n")), tau=1)


def test_names_are_matched_as_whole_words():
    assert not any(map(names.is_time, ["sentiment", "candidate", "updates", "lifetime"]))
    assert not any(map(names.is_length, ["district_affinity", "costume", "wavelength"]))
    assert all(map(names.is_time, ["TIMESTAMP", "datetime", "obsDate", "time_utc"]))
    assert all(map(names.is_length, ["dist", "Distance (km)", "travel_time", "edgelength"]))


def test_a_legacy_encoding_is_mentioned_and_can_be_given(save, run):
    path = save("node,value\nŁódź,1\n".encode("cp1250"))
    with pytest.warns(gr.GraphRecoverWarning, match="read as Windows-1252.*encoding"):
        gr.read_labels(path)
    assert list(gr.read_labels(path, encoding="cp1250").index) == ["Łódź"]
    edges = save("source,target\nŁódź,Kraków\n".encode("iso8859-2"), "edges.csv")
    line = f"recover {edges} {path} --tau 1 --encoding iso8859-2 --labels-encoding cp1250"
    assert "Łódź,1.0" in run(line).stdout
    for wrong, words in ("utf-8", "not valid utf-8"), ("polish", "must name an encoding"):
        with pytest.raises(gr.InputError, match=words):
            gr.read_graph(edges, encoding=wrong)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("x,y,lead\n1,2,0.7\n2,3,<0.5\n3,1,0.9\n", "is a detection limit"),
        ("# gauges\nsite\tlat\tlon\n15s\t9n\t9n\n01\t40.5\t-90.5\n", "USGS RDB"),
        ("Cores\n3\nEast\nNorth\nGold\n1.5 2.5 0.1\n", "GeoEAS"),
        (
            "x   y   v  name\n--- --- -- ------\n1   2   3  Ely\n2   3   4  St Ives\n",
            "fixed widths",
        ),
        ('<?xml version="1.0"?>\n<kml><Document/></kml>', "KML"),
    ],
)
def test_a_refusal_names_the_true_cause(save, run, content, words):
    said = run(f"interpolate {save(content)} --grid 1", 2).words
    assert words in said
    assert "--missing" not in said


def test_an_input_under_the_home_folder_is_not_overwritten(save, run, tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    save("source,target\nA,B\n", "e.csv")
    save("node,value\nA,1\n", "m.csv")
    for files in "~/m.csv -o m.csv", "m.csv -o ~/m.csv":
        assert "never overwritten" in run(f"recover e.csv {files}", 2).words
    assert Path("m.csv").read_text() == "node,value\nA,1\n"


@pytest.mark.parametrize("command", ["fill", "recover", "classify", "fill-series"])
def test_too_many_rows_for_a_sheet_are_refused_first(save, run, tmp_path, monkeypatch, command):
    monkeypatch.setattr("graphrecover.io.limits.SHEET_ROWS", 3)
    monkeypatch.setattr(gr, command.replace("-", "_"), pytest.fail, raising=False)
    table = save(WIDE.to_csv() if command == "fill-series" else "node,value\nA,1\n")
    edges = save("source,target\nA,B\nB,C\n", "edges.csv")
    assert "holds 2 rows" in run(f"{command} {edges} {table} -o {tmp_path}/out.xlsx", 2).words


@pytest.mark.parametrize("scale", [1, 10**9])
def test_integer_ids_are_numbered_as_they_appear(save, scale):
    ends = np.random.default_rng(0).integers(50, size=(200, 2)) * scale
    graph = gr.read_graph(save(pd.DataFrame(ends, columns=["from", "to"]).to_csv(index=False)))
    expected = gr.Graph.from_edges(*ends.astype(str).T)
    assert graph.nodes.tolist() == expected.nodes.tolist()
    assert (graph.adjacency != expected.adjacency).nnz == 0


def _serial(times):
    return (times - pd.Timestamp("1899-12-30")).days


def _iso(times):
    return times.strftime("%Y-%m-%d")


def _clock(times):
    return times.strftime("%H:%M")


@pytest.mark.parametrize(
    ("step", "is_named", "columns"),
    [
        ("h", False, lambda t: {"date": _serial(t), "time": _clock(t)}),
        ("h", False, lambda t: {"date": _serial(t) * 1.0, "hour": t.hour * 1.0}),
        ("h", False, lambda t: {"date": _serial(t), "time": np.round(t.hour / 24, 4)}),
        ("h", True, lambda t: {"dag": _serial(t), "tijd": t.hour / 24}),
        ("30min", False, lambda t: {"date": _iso(t), "hour": t.hour + t.minute / 60}),
        ("30min", True, lambda t: {"date": _iso(t), "time": t.strftime("%H%M%S")}),
        ("30min", False, lambda t: {"day": _serial(t) - 45_000, "time": t.strftime("%H%M")}),
        ("h", False, lambda t: {"date": _iso(t), "time": _clock(t) + "-" + _clock(t + t.freq)}),
        ("h", False, lambda t: {"time": t.strftime("%F %I:%M"), "AM/PM": t.strftime("%p")}),
        ("h", False, lambda t: {"year": t.year, "day": t.day_of_year, "hour": t.hour}),
        ("D", False, lambda t: {"year": t.year, "DOY": t.day_of_year}),
        ("h", False, lambda t: {"date": _iso(t), "time": (t - t.normalize()).astype(str)}),
        ("h", False, lambda t: {"step": [f"{n:,}" for n in range(950, 1070)]}),
        ("D", False, lambda t: {"date": t.strftime("%d%b%Y"), "tz": "Eastern Time"}),
        ("D", False, lambda t: {"month": (t + 3 * t.freq).month, "day": (t + 3 * t.freq).day}),
        ("7D", False, lambda t: dict(t.isocalendar()[["year", "week"]].reset_index(drop=True))),
        ("QS", True, lambda t: {"year": t.year, "quarter": t.quarter}),
    ],
)
def test_a_time_with_no_row_keeps_its_place(step, is_named, columns, tmp_path):
    times, kept = pd.date_range("2019-12-30", periods=120, freq=step), np.r_[0:5, 14:120]
    written = pd.DataFrame(columns(times))
    written.assign(A=0.5, B=1.5).iloc[kept].to_csv(tmp_path / "t.csv", index=False)
    found = read(tmp_path / "t.csv", time=tuple(written) * is_named, missing=("0",))
    assert np.array_equal(found.timeline.slots, kept)


def test_serial_days_with_a_clock_are_dates(saved):
    table = LONG.assign(date=_serial(pd.DatetimeIndex(WHEN.date)), time=WHEN.time)
    assert is_right(readings(saved(table), column="temp"))


@pytest.mark.parametrize("form", ["%y%m%d", "%y%m%d %H:%M"])
def test_dates_of_six_digits_have_one_order(form, tmp_path):
    WIDE.iloc[:: 1 if ":" in form else 4].to_csv(tmp_path / "t.csv", date_format=form)
    found = readings(tmp_path / "t.csv").index
    assert np.array_equal(found, TIMES if ":" in form else TIMES[::4])


@pytest.mark.parametrize("rows", ["temp,knoten\n20,3\n18,7\n"])
def test_values_that_could_be_the_ids_are_not_taken_in_silence(rows, save):
    with pytest.raises(gr.InputError, match="hold nodes, so it is not clear"):
        gr.recover(gr.Graph.from_grid(30), gr.read_labels(save(rows)), tau=1)


def test_a_name_for_ids_holds_where_a_node_was_measured_twice(save):
    labels = gr.read_labels(save("temp,bus\n20,3\n18,3\n"))
    assert gr.recover(gr.Graph.from_grid(30), labels, tau=1).values[3] == pytest.approx(19)


def test_a_table_with_no_index_finds_its_ids_by_name(save, library):
    polars, path = library("polars"), gr.Graph.from_grid(30)
    assert gr.read_labels(save("temp,Bus Number\n20,3\n18,7\n")).to_dict() == {"3": 20, "7": 18}
    for values, ids in ("temp", "bus"), ("value", "knoten"):
        table = polars.DataFrame({values: [20, 18], ids: [3, 7]})
        assert gr.recover(path, table, tau=1).values[[3, 7]] == pytest.approx([20, 18])
    with pytest.raises(gr.InputError, match="'knoten' hold nodes"):
        gr.recover(path, table.rename({"value": "temp"}), tau=1)
