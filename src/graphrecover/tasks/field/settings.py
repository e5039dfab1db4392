"""The parts of the model and its options, as `fill` and `interpolate` both name them."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from graphrecover.arrays import is_pandas, is_xarray
from graphrecover.errors import InputError, Option
from graphrecover.gmrf.families import FAMILIES
from graphrecover.interfaces import LinearSolver
from graphrecover.linalg.choice import named_solver
from graphrecover.tasks.field.angles import Angular
from graphrecover.tasks.field.counts import Counting
from graphrecover.tasks.field.gaussian import Gaussian, KnownGaussian
from graphrecover.tasks.field.likelihood import Likelihood
from graphrecover.tasks.field.transform import IDENTITY, Transform, parse_transform
from graphrecover.tasks.options import Limits, parse_limits, parse_stiffness
from graphrecover.validation.screens import Dropping, Screen, parse_robust

_PLAIN: dict[str, Likelihood] = {"noise_scale": Gaussian(), "noise_std": KnownGaussian()}
# For each `family`: its likelihood given each kind of side data that it takes, the usual one first.
LIKELIHOODS: dict[str, dict[str, Likelihood]] = {
    "auto": _PLAIN,
    "gaussian": _PLAIN,
    "angle": {"noise_scale": Angular()},
    **{name: {"exposure": Counting(family)} for name, family in FAMILIES.items()},
}


SIDES = "exposure", "noise_scale", "noise_std"
_DATA = "graph", "points", "labels", "values", "covariates", *SIDES  # all else is an option


@dataclass(frozen=True)
class Settings:
    """`stiffness`, `transform` and `limits` are None to choose them.

    `anisotropy` is still as the user gave it. Under the `family` "auto", angles are refused.
    """

    stiffness: float | None
    likelihood: Likelihood = field(default_factory=Gaussian)
    transform: Transform | None = IDENTITY
    screen: Screen = field(default_factory=Screen)
    limits: Limits | None = field(default_factory=Limits)
    solver: LinearSolver | None = None
    anisotropy: Any = None
    family: str = "gaussian"
    arguments: dict[str, Any] = field(default_factory=dict)  # the options, as they were given
    side: str = ""  # which of the `SIDES` was given
    title: str = ""  # the labels' name and unit, which may say that they are angles

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        """From a call's arguments, by name."""
        likelihood, screen = _likelihood(given), parse_robust(given["robust"])
        transform, limits = parse_transform(given["transform"]), given["limits"]
        is_evident = isinstance(limits, str) and limits == "auto"
        limits = None if is_evident else parse_limits(limits)
        if not likelihood.is_direct:
            if type(screen) is Dropping:
                raise _not_for(likelihood, "robust")
            if transform and transform.name:
                raise _not_for(likelihood, "transform")
            if limits not in (None, Limits()) and not likelihood.gives_rates:
                raise _not_for(likelihood, "limits")
            screen, transform, limits = Screen(), IDENTITY, limits or Limits()
        return cls(
            stiffness=parse_stiffness(given["stiffness"]),
            likelihood=likelihood,
            transform=transform,
            screen=screen,
            limits=limits,
            solver=named_solver(given["solver"]),
            anisotropy=given["anisotropy"],
            family=given["family"].lower(),
            arguments={
                name: copy(one) if isinstance(one, list | np.ndarray) else one
                for name, one in given.items()
                if name not in _DATA
            },
            side=next((name for name in SIDES if given[name] is not None), ""),
            title=_title(given.get("labels", given.get("values"))),
        )


def _title(labels: Any) -> str:
    """That of a Series or a DataArray."""
    if not (is_pandas(labels) or is_xarray(labels)):
        return ""
    name = None if hasattr(labels, "columns") else getattr(labels, "name", None)
    said = name, labels.attrs.get("standard_name"), f"({labels.attrs.get('units', '')})"
    return " ".join(one for one in said if isinstance(one, str))


def _likelihood(given: dict[str, Any]) -> Likelihood:
    family = given["family"]
    if not isinstance(family, str) or (by_side := LIKELIHOODS.get(family.lower())) is None:
        known = ", ".join(map(repr, LIKELIHOODS))
        raise InputError(Option("family") + f" must be one of {known}, not {family!r}.")
    sides = [name for name in SIDES if given[name] is not None]
    if "exposure" in sides and "exposure" not in by_side:
        families = Option("family", "poisson") + " or " + Option("family", "binomial")
        raise InputError(Option("exposure") + " is for counts. Set " + families + " too.")
    if unfit := [name for name in sides if name not in by_side]:
        raise _not_for(next(iter(by_side.values())), unfit[0])
    if len(sides) > 1:
        known_noise = "Give " + Option("noise_std") + " if the noise is known, or "
        raise InputError(
            known_noise + Option("noise_scale") + " if only its ratios are, but not both."
        )
    return by_side[sides[0] if sides else next(iter(by_side))]


def _not_for(likelihood: Likelihood, name: str) -> InputError:
    return InputError(Option(name) + f" is not for {likelihood.unlike_numbers}. Leave it out.")
