"""The matrix B = A(γ) − QᵀQ/ceiling, whose definiteness bounds λ(γ)."""

from typing import NamedTuple

from graphrecover.arrays import Floats
from graphrecover.model.quantity import Quantity


class Shift(NamedTuple):
    """What is taken from A, with the Ritz pairs on which B is nearly singular, a row each."""

    quantity: Quantity
    ceiling: float
    ritz_values: Floats
    ritz_vectors: Floats
