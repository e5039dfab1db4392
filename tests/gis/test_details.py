"""What GIS users rely on, beyond the values."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr

RNG = np.random.default_rng(0)


@pytest.fixture
def gis(library, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [library(name) for name in ("geopandas", "shapely", "rasterio")]


def save_raster(rasterio, name, cells, **tags):
    transform = rasterio.Affine(100, 0, 500_000, 0, -100, 5_600_000)
    layout = {"height": cells.shape[0], "width": cells.shape[1], "count": 1, "dtype": "float64"}
    with rasterio.open(name, "w", crs=32632, transform=transform, nodata=np.nan, **layout) as image:
        image.update_tags(**tags)
        image.write(cells, 1)
    return transform


def test_measured_cells_can_be_kept_and_far_ones_left(gis, run):
    cells = np.full((6, 12), np.nan)
    cells[:, :5] = np.arange(5) + RNG.normal(0, 0.3, (6, 5))
    transform = save_raster(gis[2], "in.tif", cells, AREA_OR_POINT="Point")
    run("fill in.tif in.tif -o out.tif --keep-labels --max-distance 2")
    with gis[2].open("out.tif") as image:
        assert (image.tags()["AREA_OR_POINT"], image.transform) == ("Point", transform)
        found = image.read(1)
    assert np.array_equal(found[:, :5], cells[:, :5])
    assert np.isnan(found).all(axis=0).tolist() == [False] * 7 + [True] * 5


def test_a_raster_supplies_a_covariate(gis, run, monkeypatch):
    geopandas, _, rasterio = gis
    heights = RNG.uniform(0, 100, (10, 10))
    heights[0] = np.nan
    transform = save_raster(rasterio, "dem.tif", heights)
    row, column = np.divmod(RNG.choice(np.arange(10, 100), 40, replace=False), 10)
    places = geopandas.points_from_xy(*rasterio.transform.xy(transform, row, column), crs=32632)
    samples = geopandas.GeoDataFrame({"temp": 20 - heights[row, column] / 10}, geometry=places)
    samples.to_crs(4326).to_file("samples.gpkg")
    drawn = []
    monkeypatch.setattr("graphrecover.cli.runner.save_picture", lambda *a: drawn.append(a[0]))
    run("interpolate samples.gpkg --at dem.tif --covariate elev -o out.tif --plot out.png")
    with rasterio.open("out.tif") as image:
        assert np.allclose(image.read(1), 20 - heights / 10, atol=0.05, equal_nan=True)
    assert drawn[0].axes[0].images


@pytest.mark.parametrize(("crs", "metre"), [(32617, 1), (4326, 1e-5)])
def test_heights_are_left_out_of_a_surface_but_not_of_a_volume(gis, crs, metre):
    def interpolated(places):
        points = gis[0].GeoSeries(gis[1].points(places * [metre, metre, 1]), crs=crs)
        return points, gr.interpolate(points, places[:, 0], stiffness=1)

    ground = np.random.default_rng(0).uniform(0, 1000, (40, 3))
    ground[:, 2] = 100 * np.sin(ground[:, 0] / 300)
    points, surface = interpolated(ground)
    flat = gr.interpolate(points.force_2d(), ground[:, 0], stiffness=1)
    assert np.array_equal(surface(points), flat(points))
    boreholes = np.vstack([ground, ground[:10] - [0, 0, 5]])
    for volume in boreholes, np.random.default_rng(1).uniform(0, 1000, (40, 3)):
        with pytest.raises(gr.InputError, match=r"heights \(Z\).*force_2d"):
            interpolated(volume)
        with pytest.raises(gr.InputError, match=r"heights \(Z\)"):
            gr.Graph.from_points(gis[0].GeoSeries(gis[1].points(volume)))


@pytest.mark.parametrize("ids", [["12-01-03", "12-01-04", "12-02-01"], [7, "x", 5]])
@pytest.mark.parametrize("inside", [False, True])
def test_geojson_ids_are_as_written_and_rings_go_anticlockwise(gis, run, ids, inside):
    shapes = [gis[1].box(left, 0, left + 1, 1, ccw=False).__geo_interface__ for left in range(3)]
    features = [
        {"type": "Feature", "geometry": shape, "properties": {"value": 1.5}} for shape in shapes
    ]
    for feature, node in zip(features, ids, strict=True):
        (feature["properties"] if inside else feature)["id"] = node
    Path("in.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    run("recover in.geojson in.geojson --tau 1 -o out.geojson")
    found = json.loads(Path("out.geojson").read_text())["features"]
    assert [one["properties"]["node"] for one in found] == list(map(str, ids))
    assert all(gis[1].geometry.shape(one["geometry"]).exterior.is_ccw for one in found)


def test_an_undefined_system_is_a_plane(gis):
    import sqlite3
    from contextlib import closing

    places = gis[1].points([[0, 80], [5, 80], [0, 78], [7, 80.5]])
    gis[0].GeoDataFrame(geometry=places, crs=4326).to_file("in.gpkg")
    with closing(sqlite3.connect("in.gpkg")) as file, file:
        for table in "gpkg_contents", "gpkg_geometry_columns":
            file.execute(f"update {table} set srs_id = 0")
    graph = gr.read_graph("in.gpkg", k=1)
    assert pd.DataFrame(graph.adjacency.toarray())[0].tolist() == [0, 0, 1, 0]


def test_polygons_meet_at_the_date_line(gis):
    geopandas, shapely, _ = gis
    boxes = [shapely.box(left, 10, left + 5, 15) for left in (175, -180, 0)]
    graph = gr.Graph.from_polygons(geopandas.GeoSeries(boxes, crs=4326))
    assert (graph.n_edges, graph.adjacency[0, 1]) == (1, 1)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning:rasterio")
def test_reading_needs_no_change_to_the_filters_of_warnings(gis, squares, library, monkeypatch):
    squares.to_file("in.gpkg")
    library("xarray").DataArray(np.eye(3), name="depth").to_netcdf("in.nc")
    with gis[2].open("plain.tif", "w", width=3, height=3, count=1, dtype="uint8") as image:
        image.write(np.eye(3), 1)
    callers, enter = [], warnings.catch_warnings.__enter__

    def spied(self):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", spied)
        assert len(gr.read_labels("in.gpkg")) == 36
        for name in "in.nc", "plain.tif":
            assert np.array_equal(gr.read_labels(name), np.eye(3).ravel())
    assert not [name for name in callers if name.startswith("graphrecover")]


def test_an_image_with_control_points_is_refused_until_it_is_warped(gis):
    rasterio = gis[2]
    from rasterio.control import GroundControlPoint
    from rasterio.shutil import copy
    from rasterio.vrt import WarpedVRT

    corners = [GroundControlPoint(r, c, 5e5 + c, 5e6 - r) for r, c in [(0, 0), (0, 4), (3, 0)]]
    layout = {"width": 4, "height": 3, "count": 1, "dtype": "uint8"}
    with rasterio.open("scan.tif", "w", crs=32632, gcps=corners, **layout) as scan:
        scan.write(np.ones((3, 4), "uint8"), 1)
    with pytest.raises(gr.InputError, match=r"control points.*gdalwarp"):
        gr.read_graph("scan.tif")
    with rasterio.open("scan.tif") as scan, WarpedVRT(scan, src_crs=32632) as warped:
        copy(warped, "warped.tif", driver="GTiff")
    assert gr.read_graph("warped.tif").n_nodes == 12
