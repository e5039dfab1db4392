"""What is read from a surface, for a picture."""

from dataclasses import dataclass

from graphrecover.arrays import Floats

PICTURE_LEVEL = 0.9  # of the interval that a picture shows


@dataclass(frozen=True)
class Reading:
    """A surface at some points, with the ends of its prediction intervals at `level`."""

    values: Floats
    level: float
    low: Floats
    high: Floats
