"""Readings that are directions in degrees, whose cosines and sines are filled apart."""

from dataclasses import replace

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.inputs.codes import refuse_codes
from graphrecover.inputs.wrapping import TURN, around_zero, on_dial, refuse_radians, refuse_wrapping
from graphrecover.tasks.series.holdouts import Uncertainty


def check_wrapping(table: Floats, family: str) -> None:
    """Refuse directions that would be taken for plain numbers, or radians for degrees."""
    if family != "gaussian":
        seen = ~np.isnan(table)
        earlier = np.flatnonzero(np.diff(np.nonzero(seen)[0]) == 0)
        refuse = refuse_radians if family == "angle" else refuse_wrapping
        refuse(table[seen], earlier, earlier + 1)


def components(degrees: Floats) -> list[Floats]:
    # The dial counts as one point, from which a code such as 999 stands apart.
    refuse_codes(np.where(np.abs(degrees) <= TURN, 0, degrees).ravel(), "The readings")
    return [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]


def directions(
    tables: list[Floats], parts: list[list[Uncertainty]], is_signed: bool
) -> tuple[Floats, list[Uncertainty]]:
    """The degrees and their errors, from those of the filled `components`."""
    vectors = tables[0] + 1j * tables[1]
    arcs = [_in_degrees(vectors, *pair) for pair in zip(*parts, strict=True)]
    return on_dial(np.angle(vectors, deg=True), is_signed), arcs


def _in_degrees(vectors: np.ndarray, cosine: Uncertainty, sine: Uncertainty) -> Uncertainty:
    first, second = cosine.held, sine.held
    truth = first.truth + 1j * second.truth
    ours = truth + first.errors + 1j * second.errors
    means = truth + first.mean_errors + 1j * second.mean_errors
    held = replace(
        first,
        errors=around_zero(np.angle(ours, deg=True) - np.angle(truth, deg=True)),
        mean_errors=around_zero(np.angle(means, deg=True) - np.angle(truth, deg=True)),
        deviations=_arc(ours, first.deviations, second.deviations),
    )
    deviations = _arc(vectors[cosine.node, cosine.time], cosine.deviations, sine.deviations)
    return replace(cosine, deviations=deviations, held=held)


def _arc(vectors: np.ndarray, *deviations: Floats) -> Floats:
    """A short vector says little of its direction."""
    arcs: Floats = np.degrees(np.arctan2(np.hypot(*deviations), np.abs(vectors)))
    return arcs
