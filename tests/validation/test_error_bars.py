"""`recover`'s error bars against the actual errors, however the labels lie."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

import graphrecover as gr
from problems import grid

SIDE, NOISE = 44, 0.1
GRAPH = gr.Graph(grid(SIDE))


def field(rng):
    smooth = gaussian_filter(rng.standard_normal((SIDE, SIDE)), 3, mode="wrap").ravel()
    return smooth / smooth.std()


def squares(rng, count, width):
    inside = np.zeros((SIDE, SIDE), dtype=bool)
    for row, column in rng.integers(0, SIDE - width, (count, 2)):
        inside[row : row + width, column : column + width] = True
    return inside.ravel()


LAYOUTS = {
    "duplicated": lambda rng: rng.choice(SIDE**2, 300, replace=False),
    "repeats": lambda rng: np.tile(rng.choice(SIDE**2, 200, replace=False), 3),
    "mixed noise": lambda rng: rng.choice(SIDE**2, 601, replace=False),
    "holes": lambda rng: np.flatnonzero(~squares(rng, 6, 7)),
    "clusters": lambda rng: np.flatnonzero(squares(rng, 30, 3)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_error_bars_match_the_actual_errors(layout):
    coverages, ratios = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        truth, nodes = field(rng), LAYOUTS[layout](rng)
        scale = rng.choice([1, 1, 5] if layout == "mixed noise" else [1], SIDE**2)
        labels = pd.Series(truth[nodes] + rng.normal(0, NOISE * scale[nodes]), nodes)
        labels = pd.concat([labels, labels]) if layout == "duplicated" else labels
        result = gr.recover(GRAPH, labels, noise_scale=scale[labels.index])
        fresh, (low, high) = truth + rng.normal(0, NOISE * scale), result.prediction_interval()
        coverages.append(np.delete((low <= fresh) & (fresh <= high), nodes).mean())
        actual = np.sqrt(np.mean(np.delete(result.values - fresh, nodes) ** 2))
        ratios.append(result.leave_out.error / actual)
    assert 0.85 <= np.mean(coverages) <= 0.95
    assert 1 / 1.4 <= np.mean(ratios) <= 1.4


def test_labels_in_one_corner_draw_a_warning_that_names_the_signal():
    corner = np.arange(SIDE**2).reshape(SIDE, SIDE)[:8, :8].ravel()
    labels = pd.DataFrame({"depth": field(np.random.default_rng(0))[corner]}, corner)
    result = gr.recover(GRAPH, labels, tau=0.9)
    with pytest.warns(gr.GraphRecoverWarning, match="cannot tell.*leave-out error of 'depth'"):
        assert result.leave_out[0].count > 0
    with pytest.warns(gr.GraphRecoverWarning, match="cannot tell.*intervals"):
        result.prediction_interval()


def test_folds_wait_until_they_are_asked_for_where_the_graph_clearly_helps(caplog):
    truth = field(np.random.default_rng(0))
    with caplog.at_level("INFO", "graphrecover"):
        result = gr.recover(GRAPH, pd.Series(truth).sample(300, random_state=0))
        assert "held-out" not in caplog.text
        assert pickle.loads(pickle.dumps(result)).leave_out.helps
        assert "held-out" in caplog.text
