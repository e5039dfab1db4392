"""The two budgets: fᵀLf ≤ ε² on the signal, and ‖e‖ ≤ η on the noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from graphrecover.arrays import Floats, is_pandas, real_array
from graphrecover.errors import InputError, Option
from graphrecover.frames import as_pandas
from graphrecover.graph.graph import Graph, weights_of

_SMOOTHNESS = Option("epsilon") + " (or " + Option("edge_rms") + ")"
_NOISE = Option("eta") + " (or " + Option("noise_rms") + ")"
_DIGITS = 6  # of a number in a message


@dataclass(frozen=True)
class Budgets:
    epsilon: float
    eta: float


def parse_budgets(
    graph: Graph,
    counts: list[int],
    names: list[Any] | None,
    epsilon: Any,
    eta: Any,
    edge_rms: Any,
    noise_rms: Any,
) -> list[Budgets] | None:
    """The budgets of each signal, whose numbers of labels are `counts`; None if none is given."""
    smooth, noisy = epsilon is not None or edge_rms is not None, eta is not None
    if smooth != (noisy or noise_rms is not None):
        lacking = _NOISE if smooth else _SMOOTHNESS
        raise InputError("Only one budget was given. Give " + lacking + " too, or neither.")
    if not smooth:
        return None
    total_weight = 0.0 if edge_rms is None else weights_of(graph).sum() / 2
    epsilons = _either("epsilon", epsilon, "edge_rms", edge_rms, total_weight, names)
    etas = noise_budgets(counts, names, eta, noise_rms)
    return [Budgets(float(e), float(h)) for e, h in zip(epsilons, etas, strict=True)]


def required(budgets: list[Budgets] | None) -> list[Budgets]:
    if budgets is None:
        raise InputError("This needs both budgets: " + _SMOOTHNESS + ", and " + _NOISE + ".")
    return budgets


def noise_budgets(counts: list[int], names: list[Any] | None, eta: Any, noise_rms: Any) -> Floats:
    """η for each signal."""
    if eta is None and noise_rms is None:
        raise InputError("This needs the noise budget: give " + _NOISE + ".")
    return _either("eta", eta, "noise_rms", noise_rms, counts, names)


def per_signal(value: Any, name: str, names: list[Any] | None) -> Floats:
    """One number for each signal, from one for all, a list, or a mapping by the signals' names."""
    value = as_pandas(value)
    if names and (isinstance(value, dict) or is_pandas(value)):
        if not all(key in value for key in names):
            raise InputError(Option(name) + f" must have an entry for each of the signals {names}.")
        value = [value[key] for key in names]
    count = len(names) if names else 1
    if isinstance(value, bool | np.bool_):
        raise InputError(Option(name) + f" must be a number, not {value}.")
    array = real_array(value, f"The values of {name}")
    if array.shape not in ((), (count,)):
        several = f", or one for each of the {count} signals" if count > 1 else ""
        raise InputError(
            Option(name) + f" must be one number{several}, but {array.size:,} were given."
        )
    return np.full(count, array)


def rounded_up(value: float) -> str:
    """`value` shortened for a message, so that the number shown would itself do."""
    if value <= 0:
        return "0"
    return f"{value + 0.5 * 10.0 ** (math.floor(math.log10(value)) + 1 - _DIGITS):.{_DIGITS}g}"


def _either(
    name: str, total: Any, rms_name: str, rms: Any, count: Any, names: list[Any] | None
) -> Floats:
    if total is not None and rms is not None:
        raise InputError(
            Option(name) + " and " + Option(rms_name) + " state the same budget; give only one."
        )
    name, given = (name, total) if rms is None else (rms_name, rms)
    values = per_signal(given, name, names)
    if not all(0 <= value < math.inf for value in values.tolist()):
        raise InputError(Option(name) + f" must be a finite number, zero or more, not {given!r}.")
    return values if rms is None else values * np.sqrt(count)
