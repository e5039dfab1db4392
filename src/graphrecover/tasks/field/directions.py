"""The anisotropy of a domain: as the user gives it, or as the labels show it."""

from dataclasses import replace
from typing import Any

import numpy as np

from graphrecover.arrays import Floats, sums
from graphrecover.errors import InputError, Option, collected_warnings, warn
from graphrecover.gmrf.anisotropy import Anisotropy, likeliest_anisotropy
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.field.field import Field, Start
from graphrecover.tasks.field.gaps import Ground
from graphrecover.tasks.field.labels import Labels
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.field.transform import Transform, evening_power
from graphrecover.validation.screens import Screen, rough_suspects

_MOST_WILD = 0.1  # of the labels
_MOST_REGRESSED = 50  # covariates, whose effects are taken off before the anisotropy is sought


def anisotropy_of(
    labels: Labels, sites: Floats | None, settings: Settings, lack: str, *, one_unit: bool
) -> tuple[Anisotropy | None, bool]:
    """And whether it is provisional, as a `Domain` may be.

    `sites` are the labels' places; or None if there are no directions, for the reason `lack`.
    """
    given = settings.anisotropy
    if given is None:
        return None, False
    if isinstance(given, str) and given == "auto":
        return (None, False) if sites is None else _learnt(labels, sites, settings, one_unit)
    if sites is None:
        raise InputError(Option("anisotropy") + f" cannot be given here: {lack} Leave it out.")
    return _parsed(given, sites.shape[1]), False


def fit_on(
    ground: Ground, labels: Labels, settings: Settings, ledger: Ledger, start: Start
) -> Field:
    """If no label is an outlier, all have a say in the domain's shape."""
    with collected_warnings() as warnings:
        own = Ledger()
        field = Field.fit(labels, ground.domain(labels, settings, own, start), settings, own, start)
    if field.domain.is_provisional and not field.solution.outliers.any():
        unscreened = replace(settings, screen=Screen())
        ledger.add(replace(own, notes=[]))
        return replace(fit_on(ground, labels, unscreened, ledger, start), settings=settings)
    ledger.add(own)
    for message in warnings:
        warn(message)
    return field


def _parsed(given: Any, axes: int) -> Anisotropy:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape == (axes,) and np.isfinite(numbers).all():
        if axes == 2 and numbers[0] >= 1:
            return Anisotropy.in_plane(*numbers)
        if axes > 2 and numbers.min() > 0:
            return Anisotropy.along_axes(numbers)
    form = "a ratio of at least 1 with its direction in degrees"
    form = form if axes == 2 else f"a positive range for each of the {axes} axes"
    raise InputError(Option("anisotropy") + f" must be 'auto', None, or {form}, not {given!r}.")


def _learnt(
    labels: Labels, sites: Floats, settings: Settings, one_unit: bool
) -> tuple[Anisotropy | None, bool]:
    (measured, weights), design = settings.likelihood.rough_field(labels), labels.design
    # One wild value makes up a direction or hides one, and spoils the covariates' effects too.
    # So does the top of a skewed signal, unless it is transformed.
    transform = settings.transform or _evening(sites, measured)
    kept = transform.admits(measured)
    sites, measured, weights, design = (x[kept] for x in (sites, measured, weights, design))
    measured = transform.forward(measured)
    everything = sites, measured, weights, design
    for columns in sorted({0, design.shape[1]}) if settings.screen.drops else ():
        kept = ~rough_suspects(sites, _less_effects(measured, design[:, :columns]))
        sites, measured, weights, design = (x[kept] for x in (sites, measured, weights, design))
    found = _likeliest(sites, measured, weights, design, one_unit=one_unit)
    if len(sites) == len(everything[0]):
        return found, False
    return found, found is not None or _likeliest(*everything, one_unit=one_unit) is not None


def _likeliest(
    sites: Floats, measured: Floats, weights: Floats, design: Floats, *, one_unit: bool
) -> Anisotropy | None:
    """From what the covariates leave of the measurements, averaged at each distinct site."""
    measured = _less_effects(measured, design)
    order = np.lexsort(sites.T)
    is_first = np.append(True, np.diff(sites[order], axis=0).any(axis=1))
    site, count = np.cumsum(is_first) - 1, int(is_first.sum())
    totals = sums(site, weights[order], count)
    means = sums(site, (weights * (measured - np.median(measured)))[order], count) / totals
    return likeliest_anisotropy(sites[order[is_first]], means, totals, one_unit=one_unit)


def _evening(sites: Floats, values: Floats) -> Transform:
    """A few wild values below 0 do not rule a power out."""
    if 0 < np.mean(values < 0) <= _MOST_WILD:
        values = values[(values >= 0) | ~rough_suspects(sites, values)]
    return evening_power(values)


def _less_effects(values: Floats, design: Floats) -> Floats:
    if not 0 < design.shape[1] <= min(_MOST_REGRESSED, len(design) / 4):
        return values
    centred = design - design.mean(axis=0)
    left: Floats = values - centred @ np.linalg.lstsq(centred, values - values.mean())[0]
    return left
