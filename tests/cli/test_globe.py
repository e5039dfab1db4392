"""Tables of points on the globe or in a plane: by their columns' names, or by --metric."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def signal(north, east):
    return east % 360 - 180 + 3 * (north + 17)


def save(name, columns, middle=180.0, count=80, **more):
    """Points around 17°S; the first of the `columns` is their latitude."""
    north, east = np.random.default_rng(count).uniform([-18, -1], [-16, 1], (count, 2)).T.round(3)
    east = (east + middle + 180) % 360 - 180
    table = pd.DataFrame(dict(zip(columns, (north, east), strict=True)) | more)
    table.assign(depth=signal(north, east)).to_csv(name, index=False)
    return signal(north, east)


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        (("well_lat", "well_lon"), ""),
        (("y", "x"), "--metric haversine"),
        (("lat", "lon"), "--metric euclidean"),
    ],
)
def test_a_map_is_not_transposed(run, library, columns, flags):
    save("wells.csv", columns, middle=145.0, well=[f"W{n}" for n in range(80)])
    run(f"interpolate wells.csv --column depth --grid 0.25 -o w.tif {flags}")
    with library("rasterio").open("w.tif") as image:
        assert (image.crs is None) == ("euclidean" in flags)
        read = [value for (value,) in image.sample([(144.5, -16.5), (145.5, -17.25)], 1)]
    assert read == pytest.approx([signal(-16.5, 144.5), signal(-17.25, 145.5)], abs=0.05)


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        (("stop_lat", "stop_lon"), ""),
        (("y", "x"), "--metric haversine"),
        (("p", "q"), "--metric haversine --coordinates p q"),
    ],
)
def test_the_date_line_is_no_edge(run, columns, flags):
    save("stops.csv", columns, stop_id=[f"s{n}" for n in range(80)])
    truth = save("at.csv", columns, count=20)
    result = run(f"interpolate stops.csv --column depth --at at.csv {flags}")
    np.testing.assert_allclose(pd.read_csv(StringIO(result.stdout))["value"], truth, atol=0.1)
    grid = run(f"interpolate stops.csv --column depth --grid 1 --json {flags}").json
    assert grid["points"] == 9


@pytest.mark.parametrize(
    ("columns", "metric"), [(("y", "x"), "haversine"), (("lat", "lon"), "euclidean")]
)
def test_labels_are_placed_by_the_metric_of_the_graph(run, columns, metric):
    truth = save("nodes.csv", columns, middle=145.0)
    table = pd.read_csv("nodes.csv")
    table.iloc[::-2].to_csv("labels.csv", index=False)
    table[list(columns)].to_csv("nodes.csv", index=False)
    result = run(f"fill nodes.csv labels.csv --metric {metric} --keep-labels")
    values = pd.read_csv(StringIO(result.stdout))["value"]
    np.testing.assert_allclose(values[1::2], truth[1::2])


def test_a_map_has_its_own_metric_and_its_heights_are_not_dropped_in_silence(run, library):
    geopandas, places = library("geopandas"), np.random.default_rng(0).uniform(0, 50, (30, 3))
    points = geopandas.points_from_xy(*places.T, crs=32617)
    geopandas.GeoDataFrame({"depth": places[:, 0]}, geometry=points).to_file("wells.gpkg")
    assert "heights (Z)" in run("interpolate wells.gpkg --grid 10", 2).words
    assert (
        "Leave --metric out" in run("interpolate wells.gpkg --grid 10 --metric haversine", 2).words
    )
