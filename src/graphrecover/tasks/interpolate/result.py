"""`Surface`: what `interpolate` returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.caching import cached_property
from graphrecover.errors import InputError, Option, warn
from graphrecover.graph.graph import warn_if_misaligned
from graphrecover.graph.ids import as_index
from graphrecover.inputs.containers import by_name
from graphrecover.inputs.rasters import on_meshgrids
from graphrecover.linalg.guard import guarded
from graphrecover.tasks.field import check_draws
from graphrecover.tasks.interpolate.fitted import Fitted
from graphrecover.tasks.interpolate.reading import PICTURE_LEVEL, Reading
from graphrecover.tasks.interpolate.samples import Samples, covariate_rows
from graphrecover.tasks.prediction import Prediction, check_threshold
from graphrecover.validation.calibration import check_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


_BLOCK = 10_000  # points that are read at once, which bounds the memory and stays in the cache
_POLYGONS = 200  # and polygons
_Question = Callable[[Prediction], Sequence[Floats]]


class Surface:
    """A fitted surface: call it on points. Its error bars are estimates, and no guarantee.

    Attributes:
        stiffness: The α of the model, in units of a typical site's area.
        gamma: The weight γ of the samples against the roughness.
        anisotropy: In the plane, its ratio and its degrees; with more axes, each one's relative
            range; or None.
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

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._limits = fitted, fitted.settings.limits
        self._latest: tuple[list[Floats], list[Prediction]] = [], []
        self.stiffness, self.gamma = fitted.field.model.stiffness, fitted.field.model.gamma
        self.anisotropy = fitted.anisotropy.describe() if fitted.anisotropy else None
        self.leave_out, self.report = fitted.field.leave_out, fitted.report

    @on_meshgrids
    @by_name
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
        return self._limits.clip(self._read(points, covariates, lambda found: [found.values])[0])

    @on_meshgrids
    @by_name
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
        low, high = self._read(points, covariates, lambda found: found.interval(level))
        return self._limits.clip(low), self._limits.clip(high)

    @on_meshgrids
    @by_name
    def std(self, points: Any, covariates: Any = None) -> Floats:
        """The standard deviation of the true value at each point, without a sample's noise.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> bool(surface.std([[0.5, 0.5]])[0] < 0.05)
            True
        """
        return self._read(points, covariates, lambda found: [found.std])[0]

    @on_meshgrids
    @by_name
    def value_interval(
        self, points: Any, level: float = 0.9, covariates: Any = None
    ) -> tuple[Floats, Floats]:
        """Arrays `low` and `high` that should hold the true values, which have no noise.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            level: The share of the true values to hold.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> low, high = surface.value_interval([[0.5, 0.5]], 0.99)
            >>> bool(low[0] < np.sin(1.5) + 0.5 < high[0])
            True
        """
        check_level(level)
        low, high = self._read(points, covariates, lambda found: found.value_interval(level))
        return self._limits.clip(low), self._limits.clip(high)

    @on_meshgrids
    @by_name
    def probability_above(self, points: Any, threshold: float, covariates: Any = None) -> Floats:
        """At each point, the chance that a fresh sample exceeds a threshold.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            threshold: A value; or for counts, a rate.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> surface.probability_above([[0.5, 0.5], [0.1, 0.1]], 1.0).round(2)
            array([1., 0.])
        """
        check_threshold(threshold)
        (above,) = self._read(points, covariates, lambda found: [found.above(threshold)])
        return self._limits.chances(above, threshold)

    @on_meshgrids
    @by_name
    @guarded()
    def sample(self, points: Any, count: int, seed: int = 0, covariates: Any = None) -> Floats:
        """Joint draws of the true values, with a row for each point and a column for each draw.

        Args:
            points: A row of coordinates for each point, like those of the samples.
            count: How many to draw.
            seed: The same points, count and seed give the same draws.
            covariates: A row for each point, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> surface.sample([[0.5, 0.5], [0.2, 0.7]], 50).mean(axis=1).round(1)
            array([1.5, 1.3])
        """
        fitted, asked = self._fitted, self._checked(points, covariates)
        count, seed = check_draws(count, seed, len(asked[0]))
        # A point that is asked for twice has one true value.
        _, first, row = np.unique(np.hstack(asked[:2]), True, True, axis=0)
        draws = fitted.field.sample(fitted.places(*(own[first] for own in asked)), count, seed)
        return np.clip(draws, self._limits.low, self._limits.high, out=draws)[row.ravel()]

    @guarded()
    def means(self, polygons: Any, level: float = 0.9) -> "pd.DataFrame":
        """The mean of the true values over each polygon: `value`, `std`, `low` and `high`.

        This is block kriging. A missing or empty polygon gets NaN.

        Args:
            polygons: A GeoDataFrame or a GeoSeries, whose index is kept; or Shapely's polygons, in
                the samples' coordinates.
            level: The chance that an interval holds its polygon's mean.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> from shapely import box
            >>> surface.means([box(0.4, 0.4, 0.6, 0.6)])["value"].round(1).tolist()
            [1.5]
        """
        import pandas as pd

        from graphrecover.tasks.interpolate.areas import polygon_shapes, quadrature

        check_level(level)
        fitted, sites, (shapes, index) = (
            self._fitted,
            self._fitted.samples.sites,
            polygon_shapes(polygons),
        )
        if sites.coordinates.shape[1] != 2 or fitted.trend.terms:
            raise InputError(
                "Means over polygons need a surface with two coordinates and no covariates. "
                "Otherwise, average draws from sample at points inside each polygon."
            )
        frames, far = [], 0
        for start in range(0, len(index), _POLYGONS):
            rows = slice(start, start + _POLYGONS)
            points, weights = quadrature(shapes, rows, sites, fitted.mesh.spacing)
            beyond, design = fitted.beyond(points), np.empty((len(points), 0))
            places = fitted.places(points, design, np.zeros(len(points)), beyond)
            frames.append(pd.DataFrame(fitted.field.means(weights, places, level, self._limits)))
            far += int(np.count_nonzero(weights @ beyond))
        _warn_of_far(far, len(index), "polygons")
        return pd.concat(frames).set_axis(index)

    @by_name
    @guarded()
    def refit(self, points: Any, values: Any, covariates: Any = None) -> "Surface":
        """The surface through new samples, under the same model.

        The covariates' effects and the size of the error bars are estimated anew. On another mesh,
        `stiffness` is converted to its unit of length.

        Args:
            points: The same sites or others. Only the same keep their exposures and their noise.
            values: A number for each row, or NaN to leave it out.
            covariates: A row for each, if the surface was fitted with covariates.

        Example:
            >>> import numpy as np
            >>> import graphrecover as gr
            >>> sites = np.random.default_rng(0).random((100, 2))
            >>> surface = gr.interpolate(sites, np.sin(3 * sites[:, 0]) + sites[:, 1])
            >>> surface.refit(sites, np.cos(3 * sites[:, 0]))([[0.2, 0.5]]).round(1)
            array([0.8])
        """
        fitted, old = self._fitted, self._fitted.given
        warn_if_misaligned(points=points, values=values)
        self._check_covariates(covariates)
        metric, places = old.sites.system.metric, old.sites.alike(points)
        is_same = np.array_equal(places, old.sites.coordinates)
        sides = {"exposure": old.side} if is_same else {}  # or whichever kind it is
        new = Samples.of(places, values, covariates, sides, metric, "raise")
        sites = replace(old.sites, coordinates=new.sites.coordinates)
        side = new.side if is_same else old.side
        if not is_same and not np.array_equal(sites.coordinates, old.sites.coordinates):
            side = old.side_at(
                sites.coordinates, is_relative=not fitted.settings.has_absolute_sides
            )
        return Surface(Fitted.of(replace(new, sites=sites, side=side), fitted.settings, fitted))

    @cached_property
    def coefficients(self) -> "pd.Series":
        """The change in the value for one unit of each covariate, as in `Fit.coefficients`."""
        return self._fitted.trend.in_user_units(self._fitted.field.coefficients)

    @cached_property
    def residuals(self) -> "pd.Series":
        """Each sample less its prediction from the other sites, by row number or pandas index."""
        import pandas as pd

        index = as_index(self._fitted.samples.ids)
        return pd.Series(self._fitted.field.residuals, index, name="residual", copy=True)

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

        samples = self._fitted.samples
        raster, places = canvas(samples.sites)
        near = np.flatnonzero(self._fitted.beyond(places) == 0)  # the rest is left blank
        at_means = np.zeros((len(near), len(self.coefficients)))  # the design is centred
        asked = places[near], at_means, np.zeros(len(near)), np.zeros(len(near))
        found = self._in_blocks(asked, lambda at: [at.values, *at.interval(PICTURE_LEVEL)])
        values, low, high = map(self._limits.clip, found)
        cells = None if raster is None else (raster, near)
        return picture(samples, asked[0], Reading(values, PICTURE_LEVEL, low, high), cells)

    def __repr__(self) -> str:
        return (
            f"Surface(n_samples={len(self._fitted.samples.values)}, "
            f"stiffness={self.stiffness:.3g}, gamma={self.gamma:.3g})"
        )

    def _read(self, points: Any, covariates: Any, question: _Question) -> list[Floats]:
        return self._in_blocks(self._checked(points, covariates), question)

    def _checked(self, points: Any, covariates: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """The arguments of `Fitted.places`, with warnings of what the user should know."""
        fitted, trend = self._fitted, self._fitted.trend
        warn_if_misaligned(points=points, covariates=covariates)
        places = fitted.samples.sites.alike(points)
        self._check_covariates(covariates)
        design, unknown = np.empty((len(places), 0)), np.zeros(len(places))
        if covariates is not None:
            covariate_rows(covariates, len(places), "point")
            trend.warn_of_doubts(covariates)
            design = trend.design(covariates)
            unknown = trend.unknown(covariates, fitted.field.coefficients)
        beyond = fitted.beyond(places)
        _warn_of_far(int(np.count_nonzero(beyond)), len(places), "points")
        return places, design, unknown, beyond

    @guarded()
    def _in_blocks(self, asked: Sequence[Floats], question: _Question) -> list[Floats]:
        """The latest predictions are kept, since several questions usually share their points."""
        fitted, (latest, found) = self._fitted, self._latest
        if not latest or not all(map(np.array_equal, asked, latest)):
            starts = range(0, max(len(asked[0]), 1), _BLOCK)
            blocks = (fitted.places(*(own[i : i + _BLOCK] for own in asked)) for i in starts)
            found = list(map(fitted.field.predict, blocks))
            self._latest = [own.copy() for own in asked], found
        return list(map(np.concatenate, zip(*map(question, found), strict=True)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": ([], [])}

    def _check_covariates(self, covariates: Any) -> None:
        option = Option("covariates")
        if covariates is None and self._fitted.trend.terms:
            raise InputError(
                "The surface was fitted with covariates. Give " + option + " at these points too."
            )
        if covariates is not None and not self._fitted.trend.terms:
            raise InputError("The surface was fitted without covariates. Leave " + option + " out.")


def _warn_of_far(far: int, count: int, what: str) -> None:
    if far:
        warn(
            f"{far:,} of the {count:,} {what} {'is' if far == 1 else 'are'} far from every sample, "
            "so the values there are guesses, with widened intervals. If that is a surprise, check "
            "the coordinates' order and units."
        )
