"""The picture of a surface: the estimate beside its uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from graphrecover.arrays import Floats
from graphrecover.geometry.geography import Raster
from graphrecover.plot.canvas import NotebookFigure
from graphrecover.plot.maps import draw_areas, set_map_aspect
from graphrecover.plot.nodes import PLAIN, plain

_MOST_SAMPLES = 1500  # more dots would hide the surface
_MOST_DOTS = 50_000


@dataclass(frozen=True, kw_only=True)
class SurfaceView:
    """What there is to draw. Rows of coordinates have x, or the longitude, first.

    Attributes:
        name: What was measured.
        axes: The coordinates' names.
        on_globe: Whether they are longitude and latitude.
        sites: Where the samples were taken.
        measured: Their values.
        where: The places of `values`: the cells of a raster, or rows of coordinates.
        values: The estimate, or NaN to leave a place blank.
        low: The lower end of the prediction interval.
        high: Its upper end.
        level: Its level.
    """

    name: Any
    axes: tuple[str, ...]
    on_globe: bool
    sites: Floats
    measured: Floats
    where: Raster | Floats
    values: Floats
    low: Floats
    high: Floats
    level: float


def surface_figure(view: SurfaceView) -> Figure:
    """A curve in its band for one coordinate; otherwise two maps, on the first two."""
    name = "value" if view.name is None else plain(view.name, 50)
    if view.sites.shape[1] == 1:
        return _curve_figure(view, name)
    width, height = np.ptp(view.sites[:, :2], axis=0)
    is_wide = width > 1.7 * height
    figure = NotebookFigure(
        figsize=(10, 8.5) if is_wide else (12, 6), dpi=120, layout="constrained"
    )
    left, right = figure.subplots(*((2, 1) if is_wide else (1, 2)), sharex=True, sharey=True)
    shown = _at_most(_MOST_SAMPLES, len(view.sites))
    x, y = view.sites[shown, :2].T
    area = float(np.clip(3000 / len(x), 3, 30))

    scale = _draw_map(left, view, view.values, "viridis")
    colours = scale.to_rgba(view.measured[shown])
    left.scatter(x, y, area, colours, edgecolors="white", linewidths=area / 30)
    left.set_title(f"Estimated {name}", **PLAIN)
    _draw_map(right, view, view.high - view.low, "magma_r")
    some = f" ({len(x):,} shown)" if len(x) < len(view.sites) else ""
    label = f"{len(view.sites):,} samples{some}"
    right.scatter(x, y, area / 4, "tab:blue", linewidths=0, label=label)
    right.set_title(f"Width of the {100 * view.level:g}% interval")
    figure.legend(loc="outside lower center", frameon=False, markerscale=2)
    return figure


def _draw_map(axes: Axes, view: SurfaceView, values: Floats, colours: str) -> ScalarMappable:
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    margin = 0.0 if high > low else 0.05 * abs(low) or 0.5
    scale = ScalarMappable(Normalize(low - margin, high + margin), colours)
    if isinstance(view.where, Raster):
        draw_areas(axes, view.where, scale.to_rgba(values))
    else:
        shown = _at_most(_MOST_DOTS, len(values))
        x, y = view.where[shown, :2].T
        area = float(np.clip(40_000 / len(x), 3, 120))
        axes.scatter(x, y, area, scale.to_rgba(values[shown]), linewidths=0, rasterized=True)
        set_map_aspect(axes, view.on_globe)
    axes.set_xlabel(plain(view.axes[0], 30), **PLAIN)
    axes.set_ylabel(plain(view.axes[1], 30), **PLAIN)
    axes.xaxis.set_major_locator(MaxNLocator(5))  # map coordinates are long numbers
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.label_outer()
    axes.figure.colorbar(scale, ax=axes, shrink=0.8, pad=0.02)
    return scale


def _curve_figure(view: SurfaceView, name: str) -> Figure:
    assert not isinstance(view.where, Raster)
    figure = NotebookFigure(figsize=(10, 5), dpi=120, layout="constrained")
    axes, order = figure.subplots(), np.argsort(view.where[:, 0])
    x, shown = view.where[order, 0], _at_most(_MOST_SAMPLES, len(view.sites))
    band = f"{100 * view.level:g}% interval"
    axes.fill_between(x, view.low[order], view.high[order], alpha=0.25, linewidth=0, label=band)
    axes.plot(x, view.values[order], label="estimate")
    samples = f"{len(view.sites):,} samples"
    axes.plot(view.sites[shown, 0], view.measured[shown], ".", color="0.2", label=samples)
    axes.set_xlabel(plain(view.axes[0], 30), **PLAIN)
    axes.set_ylabel(name, **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure


def _at_most(most: int, count: int) -> Any:
    """Which of `count` dots to draw."""
    return slice(None) if count <= most else np.random.default_rng(0).choice(count, most, False)
