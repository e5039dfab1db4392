"""A saved fit gives the same answers without a search, and a bad file gets a clear error."""

import dataclasses
import datetime as dt
import inspect
import io
import json
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import graphrecover as gr
from graphrecover.graph.grid import Cells
from graphrecover.graph.placement import Placement
from graphrecover.graph.record import MOST_IMPLIED
from graphrecover.inputs.measurements import Measurements
from graphrecover.inputs.sites import Sites
from graphrecover.io import limits
from graphrecover.tasks.archive import MOST_COMPRESSED
from graphrecover.tasks.field.fitter import Chosen
from graphrecover.tasks.fill.plan import Plan
from graphrecover.tasks.interpolate.samples import Samples

pytestmark = pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")

RNG = np.random.default_rng(0)
GRID = gr.Graph.from_grid((12, 14))
PLACES = np.column_stack(np.divmod(GRID.nodes, 14)) + RNG.uniform(-0.3, 0.3, (168, 2))
SMOOTH = np.sin(PLACES[:, 0] / 3) + np.cos(PLACES[:, 1] / 4)
GAPS = np.where(RNG.random(168) < 0.6, 0, np.nan)
VALUES = SMOOTH + RNG.normal(0, 0.1, 168) + GAPS
WILD = VALUES + 30 * np.isin(GRID.nodes, np.flatnonzero(GAPS == 0)[[5, 40]])
SIDE = RNG.integers(5, 20, 168)
COUNTS = RNG.binomial(SIDE, 1 / (1 + np.exp(-SMOOTH))) + GAPS
KNOWN = pd.DataFrame(
    {
        "km": np.where(GRID.nodes % 11, RNG.random(168), np.nan),
        "cover": np.where(GRID.nodes % 13, RNG.choice(["wood", "=town"], 168), None),
        ("zone", 1): pd.Categorical(RNG.choice([10, 30, 20], 168)),
        7: pd.cut(PLACES[:, 0], 2),
        "whole": pd.array(SIDE, "Int64"),
    }
)
EFFECTS = 2 * KNOWN["km"].fillna(0.5).to_numpy() + (KNOWN["cover"] == "wood").to_numpy()

# The values, and the other arguments.
SHARED = {
    "root": (VALUES**2, {"transform": "sqrt"}),
    "skewed": (np.exp(2 * VALUES) - 20 * (WILD - VALUES), {}),
    "capped": (np.minimum(WILD, 1), {}),
    "default": (VALUES, {"on_unknown": "skip"}),
    "covariates": (VALUES + EFFECTS, {"covariates": KNOWN}),
    "stiffness": (VALUES, {"stiffness": np.float32(3), "anisotropy": (3, 30)}),
    "outliers": (WILD, {}),
    "robust": (WILD, {"robust": True, "anisotropy": None}),
    "limits": (VALUES, {"limits": (None, 1), "noise_scale": SIDE}),
    "known noise": (WILD, {"noise_std": SIDE / 100, "robust": True}),
    "solver": (VALUES, {"solver": "jacobi"}),
    "angle": (40 * VALUES % 360, {"family": "angle", "covariates": KNOWN[["km"]]}),
    "poisson": (COUNTS, {"family": "poisson", "exposure": SIDE}),
    "binomial": (COUNTS, {"family": "binomial", "exposure": SIDE, "covariates": KNOWN[["km"]]}),
}
FILL = SHARED | {
    "extent": (np.where(GRID.nodes < 90, VALUES, np.nan), {"keep_labels": True, "max_distance": 2}),
    "joint": (
        pd.DataFrame({"few": np.where(GRID.nodes % 3, np.nan, 2 * VALUES), 5: VALUES}).add(
            EFFECTS, 0
        ),
        {"joint": True, "covariates": KNOWN},
    ),
    "signals": (pd.DataFrame({"a": VALUES, ("b", 2): np.roll(WILD, 3)}), {}),
}
INTERPOLATE = SHARED | {"solver": (VALUES, {"metric": "haversine", "solver": "superlu"})}


@pytest.fixture
def reloaded(tmp_path, monkeypatch):
    def reloaded(result):
        result.save(tmp_path / "fit.npz")
        with monkeypatch.context() as patch:
            patch.setattr("graphrecover.gmrf.search.likeliest", None)
            patch.setattr("graphrecover.tasks.field.directions.likeliest_anisotropy", None)
            return gr.load(tmp_path / "fit.npz")

    return reloaded


def assert_alike(found, expected):
    if isinstance(expected, pd.Series | pd.DataFrame):
        assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def assert_same_model(loaded, fit):
    assert type(loaded) is type(fit)
    assert (loaded.anisotropy, loaded.transform) == (fit.anisotropy, fit.transform)
    assert repr(loaded.outliers) == repr(fit.outliers)
    for name in "gamma", "stiffness", "coefficients", "residuals":
        assert_alike(getattr(loaded, name), getattr(fit, name))
    for ours, theirs in zip(*(np.ravel([one.leave_out]) for one in (loaded, fit)), strict=True):
        assert ours.error == pytest.approx(theirs.error)


@pytest.mark.parametrize(("call", "cases"), [(gr.fill, FILL), (gr.interpolate, INTERPOLATE)])
def test_every_argument_has_a_case(call, cases):
    arguments = list(inspect.signature(call).parameters)[2:]
    assert set(arguments) == {name for _, given in cases.values() for name in given}


@pytest.mark.parametrize("case", FILL)
def test_a_fit_gives_the_same_answers(case, reloaded):
    values, arguments = FILL[case]
    fit = gr.fill(GRID, values, **arguments)
    loaded, new = reloaded(fit), values * 1.0
    new[:20] = np.nan
    refitted = fit.refit(new)
    for ours, theirs in (
        (loaded, fit),
        (loaded.refit(new), refitted),
        (reloaded(refitted), refitted),
    ):
        assert_same_model(ours, theirs)
        for ask in (
            lambda one: one.values,
            lambda one: one.std,
            lambda one: one.prediction_interval(0.8),
            lambda one: one.value_interval(0.8),
        ):
            assert_alike(ask(ours), ask(theirs))
    assert_alike(loaded.means(GRID.nodes // 60), fit.means(GRID.nodes // 60))
    assert_alike(loaded.sample(2), fit.sample(2))


@pytest.mark.slow
@pytest.mark.parametrize("case", INTERPOLATE)
def test_a_surface_gives_the_same_answers(case, reloaded):
    values, arguments = INTERPOLATE[case]
    surface, known = gr.interpolate(PLACES, values, **arguments), arguments.get("covariates")
    loaded, new = reloaded(surface), (PLACES, np.where(GRID.nodes < 20, np.nan, values), known)
    refitted = surface.refit(*new)
    for ours, theirs in (
        (loaded, surface),
        (loaded.refit(*new), refitted),
        (reloaded(refitted), refitted),
    ):
        assert_same_model(ours, theirs)
        for name in "__call__", "std", "prediction_interval", "value_interval":
            assert_alike(
                *(getattr(s, name)(PLACES + 0.4, covariates=known) for s in (ours, theirs))
            )


def test_the_order_of_latitude_and_longitude_is_kept(reloaded, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(PLACES, columns=["lon", "lat"])
    surface = gr.interpolate(table, VALUES, stiffness=0)
    assert_alike(reloaded(surface)(PLACES), surface(table))
    table.assign(value=VALUES).to_csv("t.csv", index=False)
    run("interpolate t.csv --at t.csv --model fit.npz -o out.csv")
    assert pd.read_csv("out.csv")["value"].to_numpy() == pytest.approx(surface(table))


def test_no_part_has_gained_an_attribute_that_is_not_saved():
    """A new one needs an entry in its record.py and in the manual, and then in this count."""
    # Samples lie on no grid, so the `cells` that they inherit are always None.
    counts = {Chosen: 10, Measurements: 7, Samples: 9, Sites: 4, Placement: 5, Cells: 5, Plan: 6}
    assert {part: len(dataclasses.fields(part)) for part in counts} == counts


def line(ids):
    graph = gr.Graph.from_edges(ids[:-1], ids[1:])
    return gr.fill(graph, {ids[0]: 0, ids[-1]: 1})


@pytest.mark.parametrize(
    "ids",
    [
        [5, -3, 2**70],
        ["007", "7", "é\0", "nan", ""],
        [1, "2", 1.5, (1, ("a", None)), b"\0", float("inf")],
        [dt.date(2024, 1, 1), dt.datetime(2024, 1, 2, 3), pd.Period("2024-03"), pd.Timedelta(1)],
        [dt.datetime(2024, 10, 27, 2, 30, tzinfo=ZoneInfo("Europe/Rome"), fold=1), "x"],
        list(pd.date_range("2024-01-01", periods=3, freq="ns", tz="Asia/Tokyo")),
        list(np.arange("2024-01", "2024-04", dtype="datetime64[M]")),
    ],
)
def test_ids_and_names_come_back_as_they_were(ids, reloaded):
    fit = line(ids)
    assert repr(reloaded(fit).to_frame()["node"].tolist()) == repr(fit.to_frame()["node"].tolist())
    names = pd.Index(ids[-2:], dtype=object, tupleize_cols=False)
    both = gr.fill(gr.Graph.from_grid(3), pd.DataFrame(np.eye(3, 2) + 0.5, columns=names))
    assert repr([*reloaded(both).to_frame()["signal"]]) == repr([*both.to_frame()["signal"]])


def test_what_cannot_come_back_is_refused_by_name(tmp_path):
    with pytest.raises(gr.InputError, match=r"graph\.nodes .* frozenset"):
        line(["a", frozenset("b")]).save(tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())


def test_an_xarray_and_its_grid_come_back(reloaded):
    xr = pytest.importorskip("xarray")
    coords = {"lat": np.arange(12.0), "lon": np.arange(14) * 360 / 14, "crs": 0}
    labels = xr.DataArray(VALUES.reshape(12, 14), coords, ["lat", "lon"], "sst", {"units": "K"})
    labels["crs"].attrs = {"grid_mapping_name": "latitude_longitude", "type": np.arange(2)}
    fit = gr.fill(gr.Graph.from_grid(labels, mask=labels.fillna(0) < 1.9), labels.T, stiffness=1)
    loaded = reloaded(fit)
    ours, theirs = (one.to_xarray()["sst"].round(6) for one in (loaded, fit))
    xr.testing.assert_identical(ours, theirs)
    flipped = labels.sortby("lat", ascending=False)
    assert_alike(loaded.refit(flipped).values, fit.refit(labels).values)
    stations = xr.DataArray([1.0, 0], {"site": ["c", "a"]}, name="level")
    fit = gr.fill(gr.Graph.from_edges(["a", "b"], ["b", "c"]), stations)
    xr.testing.assert_allclose(reloaded(fit).to_xarray(), fit.to_xarray())
    stacked = labels.stack(cell=["lat", "lon"])
    fit = gr.fill(gr.Graph(GRID.adjacency, stacked["cell"].to_numpy()), stacked, stiffness=0)
    xr.testing.assert_allclose(reloaded(fit).to_xarray().unstack(), fit.to_xarray().unstack())


def test_shapes_and_their_system_come_back(reloaded, library):
    geopandas, shapely = library("geopandas"), library("shapely")
    sites = geopandas.GeoSeries.from_xy(*(5e5 + 100 * PLACES).T, crs=32633)
    surface = gr.interpolate(sites, VALUES, stiffness=1)
    assert_alike(reloaded(surface)(sites.to_crs(4326)), surface(sites.to_crs(4326)))
    plots = geopandas.GeoSeries([shapely.box(n, 0, n + 1, 1) for n in range(3)], [*"abc"])
    fit = reloaded(gr.fill(gr.Graph.from_polygons(plots), {"a": 0, "c": 1}))
    by_place = pd.DataFrame({"x": [0.1, 2.9], "y": [0.9, 0.9], "value": [3, 3]})
    assert fit.refit(by_place).values == pytest.approx([3, 3, 3])


def test_the_file_is_plain_small_and_always_the_same(tmp_path):
    fit = gr.fill(gr.Graph.from_grid((60, 70)), dict(enumerate(SMOOTH)), stiffness=0)
    for name in "one.npz", "two.npz":
        fit.save(tmp_path / name)
    content = (tmp_path / "one.npz").read_bytes()
    assert content == (tmp_path / "two.npz").read_bytes()
    assert len(content) < 2 * SMOOTH.nbytes + 1500
    with np.load(tmp_path / "one.npz", allow_pickle=False) as file:
        assert json.loads(file["header.json"])["parameters"][0]["gamma"] == fit.gamma
        assert np.array_equal(file["labels.value"][:, 0], SMOOTH)


def test_no_saved_file_passes_the_readers_limits():
    assert MOST_COMPRESSED < limits.FREE_BYTES
    assert MOST_IMPLIED <= limits.FREE_NODES


def rewritten(path, change=lambda header: None, **members):
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    change(header := json.loads(files["header.json"]))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (files | {"header.json": json.dumps(header)} | members).items():
            archive.writestr(name, content)


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-40]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"\x01", b"\x02")), "damaged"),
        (lambda path: np.savez(path, adjacency=np.eye(2)), "no saved fit"),
        (lambda path: path.write_text("node,value\n"), "no saved fit"),
        (lambda path: path.unlink(), "cannot be opened"),
        (lambda path: rewritten(path, lambda own: own.update(version=2)), "Upgrade"),
        (lambda path: rewritten(path, lambda own: own.pop("labels")), "damaged"),
        (lambda path: rewritten(path, lambda own: own["graph"].update(n_nodes=10**9)), "limit"),
        (lambda p: rewritten(p, lambda own: own["graph"]["grid"].update(shape=[10**9])), "limit"),
        (lambda p: rewritten(p, lambda own: own["parameters"][0].update(gamma=-1)), "damaged"),
        (lambda path: rewritten(path, **{"labels.node.npy": npy([0, 9])}), "damaged"),
        (lambda path: rewritten(path, **{"labels.node.npy": npy([0, print])}), "damaged"),
    ],
)
def test_a_bad_file_is_refused_with_its_name(spoil, words, tmp_path):
    gr.fill(gr.Graph.from_grid(3), {0: 0, 2: 1}).save(path := tmp_path / "fit.npz")
    spoil(path)
    with pytest.raises(gr.InputError, match=f"fit.npz: .*{words}"):
        gr.load(path)


def test_a_fit_opens_where_its_solver_is_missing(tmp_path, notes):
    (fit := line([1, 2, 3])).save(path := tmp_path / "fit.npz")
    rewritten(path, lambda header: header["arguments"].update(solver="elsewhere"))
    assert_alike(gr.load(path).values, fit.values)
    assert "'elsewhere' is not available" in notes()


def test_only_a_saved_fit_is_replaced_and_only_whole(tmp_path, monkeypatch):
    fit, path = line([1, 2, 3]), tmp_path / "fit.npz"
    np.savez(tmp_path / "graph.npz", np.eye(2))
    with pytest.raises(gr.InputError, match="would be lost"):
        fit.save(tmp_path / "graph.npz")
    with pytest.raises(gr.InputError, match=r"end in \.npz"):
        fit.save(tmp_path / "fit")
    fit.save(path)
    line([4, 5, 6]).save(path)
    monkeypatch.setattr("numpy.save", lambda *_, **__: tmp_path.read_text())
    with pytest.raises(gr.InputError, match="Nothing was written"):
        fit.save(path)
    assert gr.load(path).to_frame()["node"].tolist() == [4, 5, 6]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"node": [f"n{n}" for n in range(168)], "x": PLACES[:, 0]})
    table = table.assign(y=PLACES[:, 1], value=COUNTS, km=SIDE)
    table.to_csv("old.csv", index=False)
    table.assign(value=COUNTS[::-1]).to_csv("new.csv", index=False)
    table[["node", "x", "y"]].to_csv("sites.csv", index=False)
    return table.assign(value=COUNTS[::-1]).set_index("node")


def test_fill_saves_and_refits(files, run):
    run("fill sites.csv old.csv --column value --family poisson --covariate km --save m.npz")
    expected = gr.load("m.npz").refit(files["value"])
    for graph in "", "sites.csv":
        said = run(f"fill {graph} new.csv --column value --model m.npz -o out.csv").words
        assert_alike(pd.read_csv("out.csv")["value"].to_numpy(), expected.values)
        assert "Poisson" in said
    files["value"].rename({"n0": "other"}).fillna(1).to_csv("more.csv")
    assert "--on-unknown" in run("fill more.csv --model m.npz", 2).words
    run("fill more.csv --model m.npz --on-unknown skip")
    for flags, words in {
        "new.csv": "Missing argument",
        "sites.csv new.csv --k 3 --model m.npz": "another graph",
        "new.csv --model m.npz --stiffness 1": "--stiffness",
        "new.csv --model m.npz --save m.npz": "never overwritten",
    }.items():
        assert words in run(f"fill {flags} --column value", 2).words
    assert "a model of fill" in run("interpolate new.csv --grid 1 --model m.npz", 2).words


def test_interpolate_saves_and_refits(files, run):
    flags = "--column value --covariate km --at old.csv"
    run(f"interpolate old.csv {flags} --anisotropy 3,20 --save m.npz")
    run(f"interpolate new.csv {flags} --model m.npz -o out.csv")
    expected = gr.load("m.npz").refit(PLACES, COUNTS[::-1], {"km": SIDE})
    assert_alike(pd.read_csv("out.csv")["value"].to_numpy(), expected(PLACES, {"km": SIDE}))
    said = run(f"interpolate new.csv {flags} --coordinates y x --model m.npz", 2).words
    assert "another order" in said
