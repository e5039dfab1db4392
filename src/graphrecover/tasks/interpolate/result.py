"""`Surface`: what `interpolate` returns."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.arrays import Floats, Indices
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, warn
from graphrecover.graph.graph import warn_if_misaligned
from graphrecover.graph.ids import as_index
from graphrecover.inputs.trend import Trend, covariate_frame
from graphrecover.linalg.guard import guarded
from graphrecover.linalg.report import Report
from graphrecover.tasks.field import Field, Prediction
from graphrecover.tasks.interpolate.reading import PICTURE_LEVEL, Reading, Samples
from graphrecover.tasks.options import Limits
from graphrecover.validation.calibration import check_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from graphrecover.mesh import Mesh
    from graphrecover.mesh.extent import Extent

_BLOCK = 10_000  # points that are read at once, which bounds the memory and stays in the cache


class Surface:
    """A fitted surface: call it on points. Its error bars are estimates, and no guarantee.

    Attributes:
        leave_out: The error at held-out samples, as a `LeaveOut`; None if they are too few.
        report: How the answer was computed.

    Example:
        >>> import numpy as np
        >>> import graphrecover as gr
        >>> rng = np.random.default_rng(0)
        >>> sites, shade = rng.random((200, 2)), rng.random(200)
        >>> heat = 10 * sites[:, 0] - 3 * shade + rng.normal(0, 0.1, 200)
        >>> surface = gr.interpolate(sites, heat, covariates={"shade": shade})
        >>> low, high = surface.prediction_interval([0.5, 0.5], covariates={"shade": [1]})
        >>> print(f"{surface.coefficients['shade']:.1f}: {low[0]:.1f} to {high[0]:.1f}")
        -3.0: 1.8 to 2.2
    """

    def __init__(
        self,
        samples: Samples,
        mesh: "Mesh",
        place: Indices,
        field: Field,
        trend: Trend,
        limits: Limits,
        report: Report,
    ) -> None:
        self._samples, self._mesh, self._field = samples, mesh, field
        self._place = place  # of each of the mesh's nodes, in the field's arrays
        self._trend, self._limits = trend, limits
        self.leave_out, self.report = field.leave_out, report

    def __call__(self, points: Any, covariates: Any = None) -> Floats:
        """The estimate at each point, which does not depend on the other points.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> surface([[0.5, 0.5]]).round(1)
            array([1.5])
        """
        return self._read(points, covariates, None).values

    def prediction_interval(
        self, points: Any, level: float = 0.9, covariates: Any = None
    ) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold fresh samples with a typical one's noise.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            level: The share of such samples to hold.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> low, high = surface.prediction_interval([[0.5, 0.5]], 0.99)
            >>> bool(low[0] < np.sin(1.5) + 0.5 < high[0])
            True
        """
        check_level(level)
        reading = self._read(points, covariates, level)
        assert reading.low is not None
        assert reading.high is not None
        return reading.low, reading.high

    @cached_property
    def coefficients(self) -> "pd.Series":
        """The change in the value for one unit of each covariate, as in `Fit.coefficients`."""
        return self._trend.in_user_units(self._field.coefficients)

    @cached_property
    def residuals(self) -> "pd.Series":
        """Each sample less its prediction from the other sites, by row number or pandas index."""
        import pandas as pd

        index = as_index(self._samples.ids)
        return pd.Series(self._field.residuals, index, name="residual", copy=True)

    def plot(self) -> "Figure":
        """A figure of the estimate near the samples, beside the width of its 90% interval.

        Covariates are held at their means. In three dimensions or more, only the sites are drawn.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> surface.plot().axes[0].get_title()
            'Estimated value'
        """
        from graphrecover.tasks.interpolate.picture import canvas, picture

        raster, places = canvas(self._samples.sites)
        beyond = self._extent.beyond(places)
        near = np.flatnonzero(beyond == 0)  # the rest is left blank
        at_means = np.zeros((len(near), len(self.coefficients)))  # the design is centred
        places, beyond = places[near], beyond[near]
        reading = self._reading(places, at_means, np.zeros(len(near)), beyond, PICTURE_LEVEL)
        return picture(self._samples, places, reading, None if raster is None else (raster, near))

    def __repr__(self) -> str:
        return (
            f"Surface(n_samples={len(self._samples.values)}, "
            f"stiffness={self._field.model.stiffness:.3g}, gamma={self._field.model.gamma:.3g})"
        )

    def _read(self, points: Any, covariates: Any, level: float | None) -> Reading:
        """Check the user's arguments, and warn of what they should know."""
        warn_if_misaligned(points=points, covariates=covariates)
        places = self._samples.sites.alike(points)
        design, unknown = self._design(covariates, len(places))
        if level is not None and self._field.bars.freedom < 1:
            raise InputError("The samples are too few to give an interval. Add samples.")
        beyond = self._extent.beyond(places)
        if far := np.count_nonzero(beyond):
            warn(
                f"{far:,} of the {len(places):,} points {'is' if far == 1 else 'are'} far from "
                "every sample, so the values there are guesses, with widened intervals. If that is "
                "a surprise, check the coordinates' order and units."
            )
        return self._reading(places, design, unknown, beyond, level)

    @guarded()
    def _reading(
        self, places: Floats, design: Floats, unknown: Floats, beyond: Floats, level: float | None
    ) -> Reading:
        values, std, low, high = np.empty((4, len(places)))
        for rows, found in self._predictions(places, design, unknown, beyond):
            values[rows], std[rows] = found.values, found.std
            if level is not None:
                low[rows], high[rows] = found.interval(level)
        clip = self._limits.clip
        if level is None:
            return Reading(clip(values), std, None, None, None)
        return Reading(clip(values), std, level, clip(low), clip(high))

    def _predictions(
        self, places: Floats, design: Floats, unknown: Floats, beyond: Floats
    ) -> Iterator[tuple[slice, Prediction]]:
        """Block by block."""
        field, scale = self._field, self._field.model.posterior.scale
        per_s = 1 / scale if scale > 0 else 0.0
        # Far out, a slope that the samples could hide would move the truth by their own deviation
        # with every radius. The model's variances, in units of s², stop growing at the mesh's edge.
        drift = float(np.std(self._samples.values)) / field.unit * per_s
        at_nodes = field.model.posterior.field[self._place] * per_s
        for start in range(0, len(places), _BLOCK):
            rows = slice(start, start + _BLOCK)
            stencil = self._mesh.stencil(places[rows]).renumbered(self._place)
            extra = (
                stencil.unresolved @ field.model.posterior.conditional + (drift * beyond[rows]) ** 2
            )
            extra += self._mesh.gap_variances(places[rows], at_nodes)
            read = {"shares": stencil.shares, "extra": extra, "unknown": unknown[rows]}
            yield rows, field.predict(design[rows] @ field.trend, stencil.values, **read)

    def _design(self, covariates: Any, count: int) -> tuple[Floats, Floats]:
        """The design at some points, and the deviation of the effects that it lacks there."""
        names = [term.name for term in self._trend.terms]
        if covariates is None and not names:
            return np.empty((count, 0)), np.zeros(count)
        if covariates is None:
            raise InputError(
                "The surface was fitted with covariates. Give "
                + Option("covariates")
                + " at these points too."
            )
        if not names:
            raise InputError(
                "The surface was fitted without covariates. Leave " + Option("covariates") + " out."
            )
        covariate_rows(covariates, count, "point")
        trend = self._trend
        trend.warn_of_doubts(covariates)
        return trend.design(covariates), trend.unknown(covariates, self._field.coefficients)

    @cached_property
    def _extent(self) -> "Extent":
        from graphrecover.mesh.extent import Extent

        sites = self._samples.sites
        return Extent.of(sites.coordinates, sites.system.on_globe)


def covariate_rows(covariates: Any, count: int, what: str) -> "pd.DataFrame":
    """The covariates, once it is known that they have a row for each of `count` things."""
    frame = covariate_frame(covariates)
    if len(frame) != count:
        raise InputError(
            f"covariates has {len(frame):,} rows for {count:,} {what}s. Give one for each {what}."
        )
    return frame
