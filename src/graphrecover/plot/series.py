"""The picture of a few nodes' series, with the filled stretches marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from graphrecover.arrays import Floats, Mask
from graphrecover.plot.canvas import NotebookFigure
from graphrecover.plot.nodes import PLAIN, plain

_MOST_ROWS = 1500  # about a pixel each; a longer record is cut to its stretch with the most gaps
_MEASURED, _FILLED = "0.25", "tab:red"


@dataclass(frozen=True, kw_only=True)
class Track:
    """One node's series, which of its values were filled in, and their interval if it has one."""

    name: Any
    values: Floats
    filled: Mask
    band: tuple[Floats, Floats]


def series_figure(
    times: Floats, dated: bool, tracks: Sequence[Track], level: float, total: int
) -> Figure:
    """A row for each of `tracks`, out of `total` nodes. Dated times are seconds since 1970."""
    figure = NotebookFigure(figsize=(12, 1 + 1.9 * len(tracks)), dpi=120, layout="constrained")
    rows = figure.subplots(len(tracks), 1, squeeze=False, sharex=True)[:, 0]
    shown = _busiest(np.sum([track.filled for track in tracks], axis=0))
    x = (times * 1e3).astype("datetime64[ms]") if dated else times
    for axes, track in zip(rows, tracks, strict=True):
        _draw(axes, x[shown], track, shown, level)
    if dated:
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        rows[-1].xaxis.set_major_locator(locator)
        rows[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    rows[-1].set_xlabel("time")
    part = f", at {_MOST_ROWS:,} of {len(times):,} times" if len(times) > _MOST_ROWS else ""
    figure.suptitle(f"{len(tracks)} of {total:,} nodes{part}", x=0.01, ha="left")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="upper right", ncols=3, frameon=False)
    return figure


def _busiest(gaps: Any) -> slice:
    before = np.append(0, np.cumsum(gaps))
    width = min(_MOST_ROWS, len(gaps))
    first = int(np.argmax(before[width:] - before[:-width]))
    return slice(first, first + width)


def _draw(axes: Axes, x: Any, track: Track, shown: slice, level: float) -> None:
    values, filled = track.values[shown], track.filled[shown]
    # A filled stretch is drawn out to the readings at its ends.
    joined = filled | np.append(filled[1:], False) | np.append(False, filled[:-1])
    axes.plot(
        x, np.where(filled, np.nan, values), ".-", c=_MEASURED, lw=0.8, ms=1, label="measured"
    )
    axes.plot(x, np.where(joined, values, np.nan), c=_FILLED, lw=1.1, label="filled")
    low, high = (end[shown] for end in track.band)
    label = f"{level:.0%} interval"
    axes.fill_between(x, low, high, joined.tolist(), color=_FILLED, alpha=0.2, lw=0, label=label)
    never = " (never measured)" if track.filled.all() else ""
    axes.set_title(plain(track.name, 50) + never, loc="left", size=10, **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0.005)
