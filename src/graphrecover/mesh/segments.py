"""Finite elements on a line."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices


@dataclass(frozen=True)
class Segments:
    """A path through `places`, which is one ascending column."""

    places: Floats

    @classmethod
    def of(cls, places: Floats) -> tuple[Self, Indices]:
        """The segments, and each place's node."""
        ascending, node = np.unique(places[:, 0], return_inverse=True)
        return cls(ascending[:, None]), node

    def weights(self) -> sp.csr_array:
        """One over each segment's length."""
        inverse = 1 / np.diff(self.places[:, 0])
        return sp.diags_array([inverse, inverse], offsets=[-1, 1], format="csr")

    def locate(self, points: Floats) -> tuple[Indices, Floats]:
        """The ends of each point's segment, and their shares in it."""
        x, along = points[:, 0], self.places[:, 0]
        right = np.clip(np.searchsorted(along, x), 1, len(along) - 1)
        share = np.clip((x - along[right - 1]) / (along[right] - along[right - 1]), 0, 1)
        return np.column_stack([right - 1, right]), np.column_stack([1 - share, share])
