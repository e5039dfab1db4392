import numpy as np
import pytest

import graphrecover as gr

SHAPE = 6, 8
RNG = np.random.default_rng(0)
SHADE = RNG.random(SHAPE)
TRUTH = np.add.outer(np.arange(6), np.arange(8) / 2) + SHADE
HOLES = np.where(RNG.random(SHAPE) < 0.3, np.nan, TRUTH)
GRID = gr.Graph.from_grid(SHAPE)


def filled(labels, covariates, graph=GRID):
    return gr.fill(graph, labels, covariates=covariates, stiffness=1).values


def test_arrays_of_the_grids_shape_are_labels_and_covariates(library):
    expected = filled(HOLES.ravel(), SHADE.ravel())
    for covariates in SHADE, {"shade": SHADE}, [SHADE], SHADE[..., None]:
        assert np.array_equal(filled(np.ma.masked_invalid(HOLES), covariates), expected)
    axes = {"lat": 50 - np.arange(6) / 10, "lon": np.arange(8) / 10}
    labels, shade = (library("xarray").DataArray(one, axes, name="a") for one in (HOLES, SHADE))
    turned = shade.sortby("lat").T.assign_coords(lon=shade.lon.astype("f4"))
    for covariates in turned, turned.to_dataset(), {"shade": turned}, SHADE:
        assert np.array_equal(filled(labels.expand_dims("band"), covariates), expected)
    with pytest.raises(gr.InputError, match="along 'lon' are not those"):
        filled(labels, shade.assign_coords(lon=shade.lon + 0.1))
    with pytest.raises(gr.InputError, match=r"shape is \(8, 6\)"):
        filled(HOLES.T, None)


def test_a_mask_keeps_its_cells_and_their_numbers():
    mask = np.array([[1, 1, 0], [0, 1, 0], [0, 1, 1]], bool)
    graph = gr.Graph.from_grid((3, 3), mask)
    assert (graph.nodes.tolist(), graph.n_edges) == ([0, 1, 4, 7, 8], 4)
    labels = np.where(mask, np.nan, 100)
    labels[0, 0], labels[2, 2] = 0, 4
    assert np.allclose(gr.recover(graph, labels, tau=1).values, range(5))
    for wrong in mask[:2], ~np.ones((3, 3), bool), labels:
        with pytest.raises(gr.InputError, match="mask"):
            gr.Graph.from_grid((3, 3), wrong)


def test_a_surface_answers_a_meshgrid_in_its_shape():
    sites, shade = RNG.random((40, 2)), RNG.random(40)
    surface = gr.interpolate(
        sites, sites @ [1, 3] + shade, covariates={"shade": shade}, stiffness=1
    )
    axes = np.linspace(0.2, 0.8, 8), np.linspace(0.2, 0.8, 6)
    x, y = np.meshgrid(*axes)
    flat = surface(np.c_[x.ravel(), y.ravel()], {"shade": SHADE.ravel()}).reshape(SHAPE)
    for mesh in (x, y), np.dstack([x, y]), np.array([x, y]), np.meshgrid(*axes, sparse=True):
        assert np.array_equal(surface(mesh, {"shade": SHADE}), flat)
    assert surface.sample((x, y), 2, covariates=SHADE).shape == (*SHAPE, 2)
    low, high = surface.prediction_interval((x, y), covariates=SHADE)
    assert ((low <= flat) & (flat <= high)).all()
