"""What the plots share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from PIL import Image


def panels(columns: int, width: float, height: float, **shared: bool) -> tuple[Figure, list[Axes]]:
    """A row of panels; the size is the whole figure's, in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    row = list(np.atleast_1d(figure.subplots(1, columns, **shared)))
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    return figure, row


def plain_log_ticks(axes: Axes, which: str, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    """A logarithmic ``"x"`` or ``"y"`` axis with ordinary numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, path: Path, legend_columns: int = 6) -> None:
    """Write a small PNG, with one legend for all the panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        place = {"loc": "outside lower center", "ncols": legend_columns, "frameon": False}
        figure.legend(entries.values(), entries.keys(), **place)
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
