"""The demo's picture: a height map, two sets of samples, what they give, and the errors."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from graphrecover.arrays import Floats
from graphrecover.plot.canvas import NotebookFigure

_ACTUAL, _GUARANTEED, _MUTED = "#1f5f8b", "#b9d3e6", "0.4"
_BAR = 0.36  # its thickness, where rows are 1 apart


class Attempt(NamedTuple):
    """Heights in metres, in C order, and root-mean-square errors.

    Attributes:
        labels: The samples, with NaN where there is none.
        values: The heights estimated from them.
        error: Their actual error.
        bound: Their guaranteed error, if there is one.
    """

    labels: Floats
    values: Floats
    error: float
    bound: float | None


def terrain_figure(
    truth: Floats, random: Attempt, placed: Attempt, filled: Attempt, baseline: float
) -> Figure:
    """Each set of samples above a map made from it. `baseline` is the error of their mean."""
    figure = NotebookFigure(figsize=(12, 6.9), dpi=100, layout="constrained")
    (real, *samples), (errors, *maps) = figure.subplots(2, 3)
    heights = Normalize(truth.min(), truth.max())
    shown = real.imshow(truth, norm=heights)
    real.set_title(f"The truth: {truth.size:,} heights")

    columns = (("taken at random", "recover", random), ("placed by suggest", "fill", filled))
    for above, below, (how, call, attempt) in zip(samples, maps, columns, strict=True):
        (nodes,) = np.nonzero(~np.isnan(attempt.labels))
        row, column = np.unravel_index(nodes, truth.shape)
        above.scatter(column, row, 7, attempt.labels[nodes], norm=heights, linewidths=0)
        above.set(xlim=real.get_xlim(), ylim=real.get_ylim(), aspect="equal")
        above.set_title(f"{len(nodes):,} noisy samples, {how}")
        below.imshow(attempt.values.reshape(truth.shape), norm=heights)
        below.set_title(f"From those, {call} errs by {attempt.error:.0f} m")
    for axes in (real, *samples, *maps):
        axes.set(xticks=[], yticks=[])
    figure.colorbar(shown, ax=[samples[-1], maps[-1]], label="height (m)", shrink=0.6, pad=0.03)

    rows = {"recover, at random": random, "recover, placed": placed, "fill, placed": filled}
    _draw_errors(errors, rows, baseline)
    errors.set_box_aspect(truth.shape[0] / truth.shape[1])
    return figure


def _draw_errors(axes: Axes, attempts: dict[str, Attempt], baseline: float) -> None:
    """For each attempt, its actual error as a bar inside its guarantee."""
    for row, (name, attempt) in enumerate(attempts.items()):
        axes.text(0, row - 0.7 * _BAR, name)
        if attempt.bound is not None:
            bar = axes.barh(row, attempt.bound, _BAR, color=_GUARANTEED)
            axes.bar_label(bar, [f"at most {math.ceil(attempt.bound)}"], padding=4)
        bar = axes.barh(row, attempt.error, _BAR, color=_ACTUAL)
        remark = "" if attempt.bound is not None else ", with no guarantee"
        axes.bar_label(bar, [f"{attempt.error:.0f}{remark}"], padding=4)
    row = len(attempts)
    axes.text(0, row - 0.7 * _BAR, "the samples' mean, for scale", color=_MUTED)
    axes.bar_label(axes.barh(row, baseline, _BAR, color="0.7"), fmt="%.0f", padding=4, color=_MUTED)
    axes.margins(x=0.38)  # room for the longest bar's label
    axes.set(title="RMS error (m): actual, and guaranteed", ylim=(row + 0.4, -0.6))
    axes.set_axis_off()
