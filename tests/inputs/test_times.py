import numpy as np
import pandas as pd
import pytest

import graphrecover as gr
from graphrecover.inputs.timeline import timeline_of_readings, timeline_of_rows
from graphrecover.inputs.times import Times, parse_times, times_of_rows

HOURS = pd.date_range("2024-01-11", periods=20, freq="7h")


def seconds(stamps):
    return np.array([pd.Timestamp(stamp).timestamp() for stamp in stamps])


def parsed(texts):
    return parse_times(pd.Index(texts)).numbers


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%MZ", "%Y-%m-%d %H", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p", "%m/%d/%Y %I%p", "%d.%m.%Y, %H:%M:%S,000", "%d-%b-%y %H:%M",
        "%B %d, %Y at %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S UTC %Y",
        "%a %b %d %H:%M:%S %Y", "%Y%m%d%H", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%H:%M %d/%m/%Y",
        "%d/%m/%Y %Hh%M", "%Y-%m-%d_%H:%M:%S", "%Y年%m月%d日 %H:%M",
    ],
)  # fmt: skip
def test_spellings(spelling):
    assert np.array_equal(parsed([hour.strftime(spelling) for hour in HOURS]), seconds(HOURS))


@pytest.mark.parametrize(
    ("texts", "meant"),
    [
        (["2024-01-31 24:00", "2024-02-01 01:00"], ["2024-02-01 00:00", "2024-02-01 01:00"]),
        (["2024-10-27 02:00+02:00", "2024-10-27 02:00+01"], ["2024-10-27", "2024-10-27 01:00"]),
        (["27.10.2024 02:00 CEST", "27.10.2024 02:00 CET"], ["2024-10-27", "2024-10-27 01:00"]),
        (["1/13/2024 0:00 -0330", "1/13/2024 9:00 UTC+5:30"], ["2024-01-13 03:30"] * 2),
        (["2024-01-13T01:00+01:00[Europe/Paris]"], ["2024-01-13"]),
        (["2023-12", "Jan 2024", "2024-Q2"], ["2023-12-01", "2024-01-01", "2024-04-01"]),
        (["31-Dec-69", "1 Januar 1970"], ["1969-12-31", "1970-01-01"]),
        (["2023M12", "01.2024", "Q2 2024"], ["2023-12-01", "2024-01-01", "2024-04-01"]),
        (["31/12/2016 23:59:60", "1/1/2017 13:00 PM"], ["2017-01-01", "2017-01-01 13:00"]),
        (["2020-W53", "2021-W01"], ["2020-12-28", "2021-01-04"]),
        ([202312, 202401], ["2023-12-01", "2024-01-01"]),
    ],
)
def test_zones_and_calendars(texts, meant):
    assert np.array_equal(parsed(texts), seconds(meant))


@pytest.mark.parametrize("start", ["2024-03-30 22:00", "2024-10-26 22:00"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_named_zone_has_its_summer_time(start, order):
    hours = pd.date_range(start, periods=12, freq="30min", tz="UTC")[::order]
    texts = hours.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M Europe/Berlin")
    assert np.array_equal(parsed(texts), seconds(hours))
    both = parse_times(texts.repeat(2), np.tile([0, 1], 12))
    assert np.array_equal(both.numbers, seconds(hours).repeat(2))


@pytest.mark.parametrize(
    ("numbers", "days"), [([202351, 202352, 202401], 7), ([2023364, 2023365, 2024001], 1)]
)
def test_weeks_and_days_of_the_year_have_no_gap_at_new_year(numbers, days):
    with pytest.warns(gr.GraphRecoverWarning, match="a year and its"):
        assert np.diff(parsed(numbers)).tolist() == [86_400 * days] * 2


def test_times_without_dates():
    assert parsed(["t2", "t10", "t1"]).tolist() == [2, 10, 1]
    assert parsed(["0,5", "1", "1704067200"]).tolist() == [0.5, 1, 1704067200]
    assert (parsed(["23:00", "0:00", "2:00"]) / 3600).tolist() == [23, 24, 26]
    assert parse_times(pd.Index(["dawn", "noon"])) is None
    with pytest.warns(gr.GraphRecoverWarning, match="go round again"):
        assert times_of_rows(pd.Index([0, 1, 2, 0, 1, 2])).numbers.tolist() == [0, 1, 2, 3, 4, 5]
    with pytest.warns(gr.GraphRecoverWarning, match="not understood"):
        assert parse_times(pd.Index(["1 février 2024", "2 février 2024"])) is None


@pytest.mark.parametrize(
    ("spelling", "order"),
    [("%d/%m/%Y %H:%M", "day/month"), ("%m/%d/%Y %H:%M", "month/day"), ("%d/%m/%y %H:%M", "day/")],
)
def test_day_and_month_are_told_apart_by_the_spacing_and_never_in_silence(spelling, order):
    hours = pd.date_range("2024-02-01", periods=60, freq="h")
    with pytest.warns(gr.GraphRecoverWarning, match=f"read as {order}"):
        assert np.array_equal(parsed(hours.strftime(spelling)), seconds(hours))


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["01/02/2024", "05/03/2024", "02/07/2024", "11/04/2024"], "could be"),
        (["13/01/2024", "01/14/2024"], "same order"),
        (["2024-01-01", "2024-02-30"], "'2024-02-30' is no time"),
        (["2024-01-01 10:00", "2024-01-01 25:00"], "is no time"),
        (["2024-01-01 10:00 Europe/Berln"], "unknown zone"),
        (["2024-01-01", "Total"], "'Total' is no time"),
        (["1", "2", "Total"], "'Total' is no time"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "no zone"),
        (["2024-01-01 10:00 IST", "2024-01-01 11:00 IDT"], "unknown zone"),
    ],
)
def test_doubtful_times_are_refused(texts, words):
    with pytest.raises(gr.InputError, match=words):
        parsed(texts)


def slots(numbers, dated=False):
    times = Times(np.asarray(numbers, float), dated)
    return timeline_of_rows(times, np.ones((len(numbers), 1), bool), None).slots.tolist()


def test_uneven_times_find_their_slots():
    assert slots([30, 0, 10, 10, 60]) == [3, 0, 1, 1, 6]
    kept = np.delete(np.arange(300), [5, 6, 100])
    months = seconds(pd.date_range("2000-01-01", periods=300, freq="MS"))
    assert slots(months[kept], True) == kept.tolist()
    jitter = np.random.default_rng(0).uniform(-5, 5, len(kept))
    assert slots(60 * kept + jitter) == kept.tolist()


def test_nodes_with_their_own_clocks_share_slots():
    hour, node = np.divmod(np.arange(500), 10)
    late = np.random.default_rng(0).uniform(-40, 40, 500)
    timeline = timeline_of_readings(Times(3600 * hour + 20 * node + late), node, None)
    assert np.array_equal(timeline.slots, hour)


def test_a_break_of_years_is_shortened_by_whole_weeks():
    hours = np.r_[0:500, 1_000_003:1_000_500]
    found = np.array(slots(3600 * hours, True))
    assert found[-1] < 6000
    assert np.array_equal(found % 168, hours % 168)


def test_a_sorted_multiindex_keeps_the_place_of_times_with_no_row():
    hours, kept = pd.date_range("2024-01-11", periods=96, freq="h"), np.r_[0:20, 50:96]
    index = pd.MultiIndex.from_arrays([hours.date, hours.hour])[kept]
    assert np.array_equal(times_of_rows(index).numbers, kept)
    assert np.array_equal(times_of_rows(index[::-1]).numbers, np.arange(len(kept)))


def test_a_calendar_of_360_days_has_a_30th_of_february(library):
    library("cftime")
    days = library("xarray").date_range("2001-02-27", periods=6, calendar="360_day")
    assert np.array_equal(np.diff(times_of_rows(days).numbers), [86_400] * 5)


def test_offsets_are_not_taken_for_the_ends_of_spans():
    texts = ["2024-01-11 07:00-05:00", "2024-01-11 06:00-06:00", "2024-01-11 04:00-08:00"]
    assert np.array_equal(parsed(texts), seconds(["2024-01-11 12:00"] * 3))
