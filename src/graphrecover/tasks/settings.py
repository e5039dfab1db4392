"""The options that `fill` and `interpolate` share, and what they ask of the labels."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from graphrecover.arrays import Floats, Mask, sums
from graphrecover.errors import InputError, Option
from graphrecover.gmrf.anisotropy import Anisotropy, likeliest_anisotropy
from graphrecover.gmrf.families import FAMILIES
from graphrecover.gmrf.likelihood import Likelihood
from graphrecover.gmrf.variational import Counts
from graphrecover.graph.ids import Ids, some
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.tasks.options import Limits, parse_limits, parse_robust, parse_stiffness
from graphrecover.validation.outliers import rough_suspects

_WHOLE = 1e-9  # the share by which a count may miss a whole number, as a rate times an exposure may
_MOST_REGRESSED = 50  # covariates, whose effects are taken off before the anisotropy is sought


@dataclass(frozen=True)
class Settings:
    """`likelihood` is None for Gaussian noise, and `anisotropy` is still as the user gave it."""

    stiffness: float | None
    robust: bool
    limits: Limits
    solver: LinearSolver | None
    likelihood: Likelihood | None
    is_noise_known: bool
    anisotropy: Any

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        """From a call's arguments, by name."""
        family, robust = given["family"], parse_robust(given["robust"])
        if not isinstance(family, str) or family.lower() not in ("gaussian", *FAMILIES):
            known = ", ".join(map(repr, ("gaussian", *FAMILIES)))
            raise InputError(Option("family") + f" must be one of {known}, not {family!r}.")
        likelihood = FAMILIES.get(family.lower())
        noises = [name for name in ("noise_scale", "noise_std") if given[name] is not None]
        if likelihood is None and given["exposure"] is not None:
            raise InputError(
                Option("exposure")
                + " is for counts. Set "
                + Option("family", "poisson")
                + " or "
                + Option("family", "binomial")
                + " too."
            )
        if likelihood is not None and (unfit := noises + ["robust"] * robust):
            raise InputError(
                Option(unfit[0]) + " is not for counts, whose noise and overdispersion are part of "
                "their model. Leave it out."
            )
        if len(noises) == 2:
            raise InputError(
                "Give "
                + Option("noise_std")
                + " if the noise is known, or "
                + Option("noise_scale")
                + " if only its ratios are, but not both."
            )
        stiffness, limits = parse_stiffness(given["stiffness"]), parse_limits(given["limits"])
        solver, is_known = named_solver(given["solver"]), "noise_std" in noises
        return cls(stiffness, robust, limits, solver, likelihood, is_known, given["anisotropy"])

    @property
    def options(self) -> dict[str, Any]:
        """Those that `fit_field` takes."""
        names = "stiffness", "robust", "solver", "is_noise_known"
        return {name: getattr(self, name) for name in names}

    @property
    def has_absolute_sides(self) -> bool:
        """Whether each label has an exposure or a standard error, which cannot be guessed."""
        return self.is_noise_known or self.likelihood is not None

    @property
    def learns_anisotropy(self) -> bool:
        return isinstance(self.anisotropy, str) and self.anisotropy == "auto"

    def given_anisotropy(self, axes: int, lack: str) -> Anisotropy | None:
        """For a space with so many `axes`. Under two, `lack` says why there can be none."""
        if self.anisotropy is None or self.learns_anisotropy:
            return None
        option = Option("anisotropy")
        if axes < 2:
            raise InputError(option + f" cannot be given here: {lack} Leave it out.")
        try:
            numbers = np.array(self.anisotropy, dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if numbers.shape == (axes,) and np.isfinite(numbers).all():
            if axes == 2 and numbers[0] >= 1:
                return Anisotropy.in_plane(*numbers)
            if axes > 2 and numbers.min() > 0:
                return Anisotropy.along_axes(numbers)
        form = "a ratio of at least 1 with its direction in degrees"
        form = form if axes == 2 else f"a positive range for each of the {axes} axes"
        raise InputError(option + f" must be 'auto', None, or {form}, not {self.anisotropy!r}.")

    def learnt_anisotropy(
        self,
        sites: Floats,
        measured: Floats | Counts,
        weights: Floats,
        design: Floats,
        *,
        one_unit: bool,
    ) -> Anisotropy | None:
        """From what the covariates leave of the measurements, averaged at each distinct site."""
        if isinstance(measured, Counts):
            measured, weights = measured.rough_links()
        # One wild value makes up a direction or hides one, and spoils the covariates' effects too.
        for columns in sorted({0, design.shape[1]}) if self.robust else ():
            kept = ~rough_suspects(sites, _less_effects(measured, design[:, :columns]))
            sites, measured, weights, design = (x[kept] for x in (sites, measured, weights, design))
        measured = _less_effects(measured, design)
        order = np.lexsort(sites.T)
        is_first = np.append(True, np.diff(sites[order], axis=0).any(axis=1))
        site, count = np.cumsum(is_first) - 1, int(is_first.sum())
        totals = sums(site, weights[order], count)
        means = sums(site, (weights * (measured - np.median(measured)))[order], count) / totals
        return likeliest_anisotropy(sites[order[is_first]], means, totals, one_unit=one_unit)

    def counts(self, values: Floats, exposure: Floats, ids: Ids) -> tuple[Counts, Mask]:
        """The checked counts that have some exposure, and which those are."""
        assert self.likelihood is not None
        has_trials = math.isfinite(self.likelihood.highest)
        faults = [
            (values < 0, "The counts of {} are negative. Correct them, or leave them empty."),
            (
                _is_fraction(values),
                "The counts of {} are not whole numbers. Give the counts, and not their rates.",
            ),
            (
                ~(exposure >= 0) | np.isinf(exposure) | ((exposure == 0) & (values > 0)),
                "The counts of {} have no exposure: it is missing, zero, negative or infinite. "
                "Give each a positive one.",
            ),
            (
                has_trials & _is_fraction(exposure),
                "The trials of {} are not whole numbers. Give their number as the exposure.",
            ),
            (
                has_trials & (values > exposure),
                "There are more successes than trials at {}. Give the trials as the exposure.",
            ),
        ]
        for is_wrong, message in faults:
            if is_wrong.any():
                raise InputError(message.format(some(ids[is_wrong])))
        if not (kept := exposure > 0).any():
            raise InputError("Every exposure is zero. Give some counts a positive one.")
        return Counts(self.likelihood, np.rint(values[kept]), exposure[kept]), kept


def _less_effects(values: Floats, design: Floats) -> Floats:
    if not 0 < design.shape[1] <= min(_MOST_REGRESSED, len(design) / 4):
        return values
    centred = design - design.mean(axis=0)
    left: Floats = values - centred @ np.linalg.lstsq(centred, values - values.mean())[0]
    return left


def known_weights(std: Floats, ids: Ids) -> Floats:
    """The inverse variances, from `noise_std`. An exact label gets a tiny one."""
    if (is_wrong := ~((std >= 0) & (std <= 1e50))).any():
        raise InputError(
            Option("noise_std") + f" is missing, negative or extreme for {some(ids[is_wrong])}. "
            "Give every label its standard error."
        )
    return np.maximum(std, 1e-50) ** -2.0


def _is_fraction(values: Floats) -> Mask:
    return np.abs(values - np.rint(values)) > _WHOLE * np.abs(values)
