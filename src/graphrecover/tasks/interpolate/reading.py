"""What goes into a surface, and what is read from it."""

from dataclasses import dataclass
from typing import Any

from graphrecover.arrays import Floats
from graphrecover.graph.ids import Ids
from graphrecover.inputs.sites import Sites

PICTURE_LEVEL = 0.9  # of the interval that a picture shows


@dataclass(frozen=True)
class Samples:
    """The rows that have a value, with what to call each, and the values' name if they have one."""

    sites: Sites
    values: Floats
    ids: Ids
    name: Any


@dataclass(frozen=True)
class Reading:
    """A surface at some points. The interval's ends are `None` unless a level was given."""

    values: Floats
    std: Floats
    level: float | None
    low: Floats | None
    high: Floats | None
