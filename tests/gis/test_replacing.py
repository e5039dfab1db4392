"""An output replaces earlier results, and never a file that holds anything else."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr


@pytest.fixture
def survey(hill, save_raster, library):
    holes = np.where(np.eye(*hill.shape) > 0, np.nan, hill)[:6, :8]
    save_raster("in.tif", holes)
    variables = {"depth": (("y", "x"), holes), "ship": ((), 3)}
    library("xarray").Dataset(variables).to_netcdf("in.nc")


@pytest.fixture
def refused(survey, run, monkeypatch):
    """What a command says of an output, which it must refuse before the work and leave as it is."""

    def words(name, option="-o", given="in.tif"):
        before = Path(name).read_bytes()
        with monkeypatch.context() as patch:
            patch.setattr(gr, "recover", lambda *_, **__: pytest.fail("The work began."))
            said = run(f"recover {given} {given} {option} {name}", 2).words
        assert Path(name).read_bytes() == before
        return said

    return words


@pytest.mark.parametrize("suffix", ["xlsx", "gpkg", "tif", "nc"])
@pytest.mark.parametrize("given", ["in.tif", "in.nc"])
def test_earlier_results_are_replaced(suffix, given, survey, run):
    Path(name := f"out.{suffix}").touch()
    run(f"fill {given} {given} --stiffness 1 --interval 0.9 --above 1 --samples 2 -o {name}")
    earlier = Path(name).read_bytes()
    assert "warning" not in run(f"recover {given} {given} --tau 1 -o {name}").words
    assert Path(name).read_bytes() != earlier


def test_other_sheets_are_kept(refused, run, library):
    run("recover in.tif in.tif --tau 1 -o book.xlsx")
    book = library("openpyxl").load_workbook("book.xlsx")
    book.create_sheet("Budget").sheet_state = "hidden"
    book.save("book.xlsx")
    assert "the sheet 'Budget', which would be lost. Choose another name" in refused("book.xlsx")
    Path("locked.xlsx").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    assert "cannot be read" in refused("locked.xlsx")


def test_other_layers_and_tables_are_kept(refused, run, squares):
    squares.to_file("project.gpkg", layer="fields")
    assert "the layer 'fields'" in refused("project.gpkg")
    run("recover in.tif in.tif --tau 1 -o styled.gpkg")
    with closing(sqlite3.connect("styled.gpkg")) as database:
        database.execute("CREATE TABLE layer_styles (style)")
    assert "'layer_styles'" in refused("styled.gpkg")


def test_other_bands_and_images_are_kept(refused, save_raster, hill):
    save_raster("stack.tif", hill, hill)
    assert "the band 'band 1' and 1 more" in refused("stack.tif")
    save_raster("pages.tif", hill)
    save_raster("pages.tif", hill, APPEND_SUBDATASET="YES")
    assert "another image" in refused("pages.tif")


def test_other_variables_and_groups_are_kept(refused, run, library):
    salt = library("xarray").Dataset({"salt": ("cast", [1.0, 2.0])})
    for name, group in ("salt.nc", None), ("casts.nc", "casts"):
        run(f"recover in.nc in.nc --tau 1 -o {name}")
        salt.to_netcdf(name, mode="a", group=group)
    assert "the variable 'salt', which" in refused("salt.nc", given="in.nc")
    assert "the group 'casts', which" in refused("casts.nc", given="in.nc")


def test_other_pages_are_kept(refused, run):
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    with PdfPages("report.pdf") as report:
        report.savefig(Figure())
        report.savefig(Figure())
    assert "other pages" in refused("report.pdf", "--plot")
    Figure().savefig("picture.pdf")
    run("recover in.tif in.tif --tau 1 --plot picture.pdf")


@pytest.mark.parametrize("end", [".aux.xml", ".msk", ".ovr"])
def test_a_stale_file_beside_a_geotiff_must_go_first(end, refused, run, library):
    run("recover in.tif in.tif --tau 1 -o out.tif")
    stale = Path(f"out.tif{end}")
    stale.write_text("<PAMDataset><GeoTransform>0, 1, 0, 9, 0, -1</GeoTransform></PAMDataset>")
    assert f"out.tif{end} is from an earlier file" in refused("out.tif")
    stale.unlink()
    run("recover in.tif in.tif --tau 1 -o out.tif")
    with library("rasterio").open("in.tif") as given, library("rasterio").open("out.tif") as found:
        assert found.transform == given.transform


def test_geojson_needs_a_known_system(run, library):
    Path("in.csv").write_text("id,x,y,rain\nA,5e5,4e6,1\nB,5.1e5,4e6,\nC,5.2e5,4e6,3\n")
    assert "Write .gpkg" in run("recover in.csv in.csv --tau 1 -o out.geojson", 2).words
    assert "warning" not in run("recover in.csv in.csv --tau 1 -o out.gpkg").words
    found = library("geopandas").read_file("out.gpkg")
    assert (found.crs, found.geometry.x.tolist()) == (None, [5e5, 5.1e5, 5.2e5])


def test_a_series_with_its_outliers_is_replaced(run, library):
    hours, noise = np.arange(200), np.random.default_rng(0).normal(0, 0.05, (200, 4))
    table = pd.DataFrame(np.sin(hours / 8)[:, None] + noise, columns=[*"ABCD"]).rename_axis("time")
    table.loc[50, "A"], table.loc[70, "B"] = 40, np.nan
    table.to_csv("readings.csv")
    Path("ring.csv").write_text("source,target\nA,B\nB,C\nC,D\nD,A\n")
    for _ in range(2):
        run("fill-series ring.csv readings.csv -o filled.nc")
        assert library("xarray").load_dataset("filled.nc")["outlier"].sum() == 1
