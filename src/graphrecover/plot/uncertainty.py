"""The picture of a fit: the estimate on the graph, beside its standard deviation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from graphrecover.arrays import Floats, Indices
from graphrecover.graph.graph import Graph
from graphrecover.plot.canvas import NotebookFigure
from graphrecover.plot.layout import node_positions
from graphrecover.plot.nodes import PLAIN, draw_signal, plain


class Row(NamedTuple):
    """One signal. It has a name if it is one of several."""

    name: Any
    values: Floats
    std: Floats
    labeled: Indices


def uncertainty_figure(graph: Graph, rows: Sequence[Row], total: int) -> Figure:
    """The `rows`, which are the first of `total` signals."""
    positions = node_positions(graph)
    figure = NotebookFigure(figsize=(13, 5.8 * len(rows)), dpi=120, layout="constrained")
    for pair, row in zip(figure.subplots(len(rows), 2, squeeze=False), rows, strict=True):
        name = "" if row.name is None else f" of {plain(row.name, 50)}"
        panels = {f"Estimate{name}": row.values, "Uncertainty (standard deviation)": row.std}
        for axes, (title, shown) in zip(pair, panels.items(), strict=True):
            if np.isnan(shown).all():  # each component has one label, so nothing shows the error
                axes.set_axis_off()
                continue
            scale = draw_signal(axes, positions, graph, shown, row.labeled)
            figure.colorbar(scale, ax=axes, shrink=0.8, pad=0.02)
            axes.set_title(title, **PLAIN)
    if total > len(rows):
        figure.suptitle(f"The first {len(rows)} of {total:,} signals")
    return figure
