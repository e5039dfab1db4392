import gzip
import json
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

import graphrecover as gr


@pytest.mark.parametrize("name", ["virginia.shp", "virginia.json"])
def test_virginia_has_the_contiguity_that_pysal_publishes(name, data, library):
    library("geopandas")
    graph = gr.read_graph(data / "gis" / name)
    assert (graph.n_nodes, graph.n_edges, graph.n_components) == (136, 293, 2)
    assert graph.nodes[0] == "51069"
    published = gr.read_graph(data / "gis" / "virginia_queen.gal")
    order = [published.nodes.tolist().index(node) for node in graph.nodes]
    assert (published.adjacency[order][:, order] != graph.adjacency).nnz == 0


def test_points_are_joined_to_their_nearest(data, library):
    points = library("geopandas").read_file(data / "gis" / "vautm17n_points.shp")
    graph = gr.read_graph(data / "gis" / "vautm17n_points.shp", k=4)
    expected = gr.Graph.from_points(points.get_coordinates().to_numpy(), 4)
    assert (graph.adjacency != expected.adjacency).nnz == 0


def saved_in_another_way(squares, how):
    if how in ("shp", "gpkg", "geojson"):
        squares.to_file(f"a.{how}")
        return f"a.{how}"
    if how == "gzip":
        Path("a.json.gz").write_bytes(gzip.compress(squares.to_json(drop_id=True).encode()))
        return "a.json.gz"
    if how == "UTF-16":
        Path("a.geojson").write_text(squares.to_json(drop_id=True, ensure_ascii=False), "utf-16")
        return "a.geojson"
    squares.to_file("a.shp", encoding="cp1252")
    parts = list(Path().glob("a.*"))
    if how == "zip":
        with zipfile.ZipFile("a.zip", "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part}")
        return "a.zip"
    for part in parts:  # GDAL would take the odd name for a member of an archive
        part.rename(f"b.zip!c?d{part.suffix.upper()}" if how == "odd name" else part.name.upper())
    return "b.zip!c?d.SHP" if how == "odd name" else "A.SHP"


@pytest.mark.parametrize(
    "how", ["shp", "gpkg", "geojson", "gzip", "UTF-16", "zip", "capitals", "odd name"]
)
def test_a_file_is_a_graph_and_its_labels(how, squares):
    name = saved_in_another_way(squares, how)
    graph, labels = gr.read_graph(name), gr.read_labels(name)
    assert graph.nodes.tolist() == labels.index.tolist() == squares["geoid"].tolist()
    assert graph.n_edges == 110
    np.testing.assert_allclose(labels, squares["rain"], rtol=1e-13)


def test_a_shapefile_is_read_in_its_own_encoding(squares):
    squares.drop_duplicates("cover").dropna().to_file("a.shp", encoding="cp1252")
    assert gr.read_graph("a.shp", id_column="cover").nodes.tolist() == ["forêt", "field"]


def test_features_without_ids_are_numbered_and_matched_by_place(squares):
    plain = squares[["rain", "geometry"]]
    plain.to_file("all.gpkg")
    plain.dropna().iloc[::-1].to_file("some.gpkg")
    graph = gr.read_graph("all.gpkg")
    assert graph.nodes.tolist() == list(range(36))
    result = gr.recover(graph, gr.read_labels("some.gpkg"), tau=1)
    known = squares["rain"].notna()
    np.testing.assert_allclose(result.values[known], squares["rain"][known])


def test_features_keep_their_own_numbers(squares, run):
    collection = json.loads(squares[["rain", "geometry"]].to_crs(4326).to_json())
    for number, feature in enumerate(collection["features"], 1):
        feature["id"] = number
    Path("a.json").write_text(json.dumps(collection))
    squares[["geometry"]].to_file("a.gpkg")
    for name, ids in (("a.json", "id"), ("a.gpkg", "fid")):
        Path("labels.csv").write_text(f"{ids},rain\n1,5\n35,7\n")
        assert run(f"recover {name} labels.csv --tau 1").stdout.split()[1] == "1,5.0,True"


def test_an_id_column_that_repeats_is_passed_over(squares):
    squares.assign(geoid="51").to_file("a.gpkg")
    assert gr.read_graph("a.gpkg").nodes.tolist() == list(range(36))


def test_one_of_several_layers_is_to_be_chosen(squares, run):
    squares.to_file("a.gpkg", layer="board")
    squares.iloc[:3].to_file("a.gpkg", layer="corner")
    assert "--layer to one of 'board', 'corner'" in run("info a.gpkg", 2).words
    assert gr.read_graph("a.gpkg", layer="corner").n_nodes == 3
    line = "recover a.gpkg a.gpkg --column rain --tau 1 --json --layer board"
    assert "--labels-layer" in run(line, 2).words
    assert run(f"{line} --labels-layer board").json["nodes"] == 36
    squares.to_file("a.shp")
    with pytest.raises(gr.InputError, match="no use for layer"):
        gr.read_graph("a.shp", layer="board")


@pytest.mark.parametrize("encoding", ["utf-8", "ISO-8859-1"])
def test_a_shapefile_that_does_not_state_its_encoding(encoding, squares):
    board = squares.assign(geoid="Zürich " + squares["geoid"]).rename(columns={"rain": "höhe"})
    board.to_file("a.shp", encoding=encoding)
    Path("a.cpg").unlink()
    assert gr.read_labels("a.shp", "höhe").index.tolist() == board["geoid"].tolist()


def test_metres_that_claim_to_be_degrees_are_taken_as_a_plane(squares, notes):
    Path("a.geojson").write_text(squares.set_crs(None, allow_override=True).to_json(drop_id=True))
    assert gr.read_graph("a.geojson").n_edges == 110
    assert "too large to be degrees" in notes()


@pytest.mark.parametrize("name", ["a.shp", "a.shx", "a.dbf", "a.gpkg", "a.geojson", "a.tif"])
def test_a_file_cut_short_is_refused(name, squares, save_raster, hill):
    main = name if name[2:] not in ("shx", "dbf") else "a.shp"
    save_raster(main, hill) if name == "a.tif" else squares.to_file(main)
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 2 // 3])
    with pytest.raises(gr.InputError, match="cut short"):
        gr.read_labels(main)


def test_a_malformed_feature_is_not_passed_over(squares):
    Path("a.geojson").write_text(squares.to_json().replace('"Feature"', '"feature"', 1))
    with pytest.raises(gr.InputError, match="35 of the 36 features"):
        gr.read_graph("a.geojson")


def test_a_shapefile_needs_its_own_parts(squares):
    squares.to_file("a.shp")
    squares.iloc[:30].to_file("b.shp")
    shutil.copy("b.dbf", "a.dbf")
    with pytest.raises(gr.InputError, match=r"36 shapes, but its \.dbf has 30 rows"):
        gr.read_graph("a.shp")
    Path("a.shx").unlink()
    with pytest.raises(gr.InputError, match=r"lacks its \.shx"):
        gr.read_graph("a.shp")


def test_a_raster_is_a_grid_and_its_labels(save_raster, library):
    save_raster("a.tif", np.array([[1, 2, -9], [-9, 5, 6]], np.int16), nodata=-9)
    with library("rasterio").open("a.tif", "r+") as image:
        image.scales, image.offsets = [0.5], [10]
    graph, labels = gr.read_graph("a.tif"), gr.read_labels("a.tif")
    assert (graph.adjacency != gr.Graph.from_grid((2, 3)).adjacency).nnz == 0
    assert labels.index.tolist() == graph.nodes.tolist()
    np.testing.assert_array_equal(labels, [10.5, 11, np.nan, np.nan, 12.5, 13])


def test_bands_are_columns_and_a_mask_beside_the_file_counts(save_raster, hill, library):
    save_raster("a.tif", hill, 2 * hill)
    rasterio = library("rasterio")
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open("a.tif", "r+") as image:
        image.write_mask(hill < 110)
    assert Path("a.tif.msk").exists()
    with pytest.raises(gr.InputError, match="'band 1', 'band 2'"):
        gr.read_labels("a.tif")
    expected = np.where(hill < 110, 2 * hill, np.nan).ravel()
    np.testing.assert_array_equal(gr.read_labels("a.tif", 2), expected)


def test_a_small_file_cannot_declare_a_huge_raster(library):
    rasterio = library("rasterio")
    layout = {"tiled": True, "sparse_ok": True, "blockxsize": 8192, "blockysize": 8192}
    transform = rasterio.Affine.scale(2)
    rasterio.open(
        "a.tif", "w", "GTiff", 90_000, 90_000, 1, None, transform, "uint8", **layout
    ).close()
    with pytest.raises(gr.InputError, match="90,000 × 90,000 cells"):
        gr.read_graph("a.tif")


@pytest.mark.parametrize(
    ("name", "format"),
    [("a.shp", "Shapefile"), ("a.json", "GeoJSON"), ("a.gpkg", "GeoPackage"), ("a.tif", "GeoTIFF")],
)
def test_without_the_extra_the_message_names_format_and_remedy(name, format, monkeypatch):
    Path(name).write_text('{"type": "FeatureCollection"}' if format == "GeoJSON" else "?")
    monkeypatch.setattr("graphrecover.io.source.find_spec", lambda name: None)
    for read in (gr.read_graph, gr.read_labels):
        with pytest.raises(gr.InputError, match=rf"{format} files need .*\[geo\]"):
            read(name)


@pytest.fixture
def server(monkeypatch):
    """A local web server, which lists what it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "2")  # GDAL may hold the lock that the server needs
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}/a", asked
        running.shutdown()


def test_only_local_files_are_opened(server, squares):
    url, asked = server
    collection = json.loads(squares.to_json(drop_id=True))
    link = {"type": "Link", "properties": {"href": url}}
    Path("crs.geojson").write_text(json.dumps(collection | {"crs": link}))
    del collection["crs"]
    collection["features"][0]["geometry"]["crs"] = link
    Path("inner.geojson").write_text(json.dumps(collection).replace('"crs"', '"\\u0043RS"'))
    Path("address.geojson").write_text(url)
    for name, words in [
        (f"{url}.geojson", "cannot be opened"),
        (f"/vsicurl/{url}.tif", "cannot be opened"),
        ("crs.geojson", "given as a link"),
        ("inner.geojson", "given as a link"),
        ("address.geojson", "damaged"),
    ]:
        with pytest.raises(gr.InputError, match=words):
            gr.read_graph(name)
    assert asked == []


@pytest.mark.filterwarnings("ignore")
def test_no_other_driver_reads_a_file_under_a_gis_name(squares, save_raster, hill, library):
    squares.to_file("real.gpkg", layer="board")
    save_raster("real.tif", hill)
    layer = (
        f"<OGRVRTLayer name='board'><SrcDataSource>{Path('real.gpkg').resolve()}</SrcDataSource>"
    )
    for name in ("a.shp", "a.gpkg", "a.geojson"):
        Path(name).write_text(f"<OGRVRTDataSource>{layer}</OGRVRTLayer></OGRVRTDataSource>")
    library("rasterio.shutil").copy(Path("real.tif").resolve(), "a.tif", driver="VRT")
    # Left to itself, GDAL follows these to the other files.
    assert len(library("geopandas").read_file("a.gpkg")) == 36
    with library("rasterio").open("a.tif") as image:
        assert image.shape == hill.shape

    shutil.copy("a.tif", "real.tif.msk")
    with closing(sqlite3.connect("plain.gpkg")) as database:
        database.execute("CREATE TABLE board (value)")
    for name in ("a.shp", "a.gpkg", "a.geojson", "a.tif", "real.tif", "plain.gpkg"):
        for read in (gr.read_graph, gr.read_labels):
            with pytest.raises(gr.InputError, match=r"is not a|damaged"):
                read(name)
