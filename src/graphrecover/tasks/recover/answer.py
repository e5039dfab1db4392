"""What is found for one signal."""

from dataclasses import dataclass

from graphrecover.arrays import Floats
from graphrecover.model.signal import Signal


@dataclass(frozen=True)
class Guarantee:
    upper: float
    lower: float
    witnesses: tuple[Floats, Floats]
    certified: bool
    rows: int  # of the quantity


@dataclass(frozen=True)
class Column:
    """One recovered signal, on its problem's nodes."""

    signal: Signal
    gamma: float
    values: Floats
    guarantee: Guarantee | None = None
