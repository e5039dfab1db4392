"""The picture of a recovery: each signal on the graph, beside its trade-off curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from graphrecover.arrays import Floats, Indices
from graphrecover.graph.graph import Graph
from graphrecover.model.parameter import tau_of
from graphrecover.plot.canvas import NotebookFigure
from graphrecover.plot.nodes import PLAIN, draw_signal, plain


@dataclass(frozen=True, kw_only=True)
class Panel:
    """One row of the picture.

    Attributes:
        name: The signal's name, if it is one of several.
        values: A value for each node, or NaN.
        labeled: The positions of the labelled nodes.
        curve: Rows of γ, the misfit ‖Λf − y‖ and the roughness ‖L^½f‖, by ascending γ.
        chosen: The same three for `values`.
    """

    name: Any
    values: Floats
    labeled: Indices
    curve: Floats
    chosen: tuple[float, float, float]


def recovery_figure(positions: Floats, graph: Graph, panels: Sequence[Panel], total: int) -> Figure:
    """A row for each of `panels`, which are the first of `total` signals."""
    figure = NotebookFigure(figsize=(12, 0.4 + 5.4 * len(panels)), dpi=120, layout="constrained")
    rows = figure.subplots(len(panels), 2, squeeze=False, width_ratios=[1.8, 1])
    for (left, right), panel in zip(rows, panels, strict=True):
        scale = draw_signal(left, positions, graph, panel.values, panel.labeled)
        figure.colorbar(scale, ax=left, shrink=0.8, pad=0.02)
        name = "signal" if panel.name is None else plain(panel.name, 50)
        left.set_title(f"Recovered {name}", **PLAIN)
        _draw_tradeoff(right, panel)
    if total > len(panels):
        figure.suptitle(f"The first {len(panels)} of {total:,} signals")
    return figure


def _draw_tradeoff(axes: Axes, panel: Panel) -> None:
    gammas, misfit, roughness = panel.curve.T
    gamma, x, y = panel.chosen
    axes.plot(misfit, roughness, color="0.35", label="every τ")
    axes.plot(x, y, "o", color="red", markersize=8, label=f"chosen: {_parameter(gamma)}")
    if roughness.any():
        share = roughness / roughness.max()
        for j in {int(np.argmin(np.abs(share - level))) for level in (0, 0.25, 0.5, 0.75)}:
            point = misfit[j], roughness[j]
            axes.plot(*point, ".", color="0.35")
            words = _parameter(gammas[j], 2)
            axes.annotate(words, point, (5, 3), textcoords="offset points", size=8, color="0.35")
    axes.set(
        title="Trade-off", xlabel="misfit at the labels, ‖Λf − y‖", ylabel="roughness, √(fᵀLf)"
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_box_aspect(1)
    axes.legend(loc="upper right", frameon=False)


def _parameter(gamma: float, digits: int = 4) -> str:
    """τ, unless it is so near 1 that only γ tells it apart."""
    tau = f"{tau_of(gamma):.{digits}g}"
    return f"γ = {gamma:.{digits}g}" if tau == "1" and np.isfinite(gamma) else f"τ = {tau}"
