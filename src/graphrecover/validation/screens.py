"""What is done about outliers: nothing, or leaving them out; always, or if some are gross."""

from typing import Any, ClassVar, Protocol

import numpy as np

from graphrecover.arrays import Mask
from graphrecover.errors import InputError, Option
from graphrecover.validation.distances import Voronoi
from graphrecover.validation.outliers import (
    LeftOut,
    far_out,
    gross_outliers,
    in_the_tail,
    large_outliers,
    suspects,
)
from graphrecover.validation.peaks import peaks

# A round takes back the outliers' neighbours, and finds outliers that others masked. Later ones
# seldom change anything.
_ROUNDS = 4
# If under this share of the large errors are gross, the rest are taken for the signal's own tail.
_LEAST_GROSS = 0.4


class Trials(Protocol):
    """Ways to predict each observation from those that are kept."""

    def rough(self, kept: Mask) -> LeftOut:
        """With no model, and at next to no cost."""

    def fitted(self, kept: Mask) -> LeftOut: ...


class Screen:
    """This one keeps every observation. `drops` says whether a screen may leave some out."""

    drops: ClassVar[bool] = False

    def first_kept(self, count: int, trials: Trials) -> Mask:
        """The observations of the first fit."""
        return np.ones(count, dtype=bool)

    def kept(self, first: Mask, trials: Trials, voronoi: Voronoi) -> Mask:
        """Those of the last."""
        return first


class Dropping(Screen):
    """Keeps the observations that are not suspect under their own fit, and any peaks."""

    drops = True

    def first_kept(self, count: int, trials: Trials) -> Mask:
        """Leaving out the plainly wrong ones saves a search that they would mislead."""
        everything = trials.rough(np.ones(count, dtype=bool))
        if not (far := far_out(everything)).any():
            return ~far
        without = trials.rough(~far)  # which clears their neighbours
        errors = np.where(np.isnan(without.errors), everything.errors, without.errors)
        without = without._replace(errors=errors)
        return ~(suspects(without) & gross_outliers(without).any())

    def kept(self, first: Mask, trials: Trials, voronoi: Voronoi) -> Mask:
        left_out, tried = trials.fitted(first), ~first
        if first.all() and not self._dropped(suspects(left_out), left_out, None).any():
            return first
        for _ in range(_ROUNDS - 1):
            found = suspects(left_out, voronoi) | (suspects(left_out) & ~tried)
            if np.array_equal(~found, left_out.kept):
                break
            left_out, tried = trials.fitted(~found), tried | found
        # Peaks come back last, as a fit that bends to one makes suspects of its neighbours.
        if (found := suspects(left_out, voronoi)).any():
            # Lesser suspects cluster in rough regions, so they cannot vouch for a large one.
            large, slot = found & large_outliers(left_out), left_out.observed.problem.slot
            errors = left_out.label_errors  # as a logarithm would make any two look alike
            among_large = peaks(large, errors, slot, voronoi)
            found &= ~np.where(large, among_large, peaks(found, errors, slot, voronoi))
        return ~self._dropped(found, left_out, voronoi)

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        """Which of these suspects go."""
        return found


class DroppingIfGross(Dropping):
    """Real errors have heavy tails, so large ones go only if gross ones show that labels fail."""

    def _dropped(self, found: Mask, left_out: LeftOut, voronoi: Voronoi | None) -> Mask:
        if not found.any():
            return found
        gross = found & gross_outliers(left_out, voronoi)
        large = found & large_outliers(left_out)
        found = large if gross.sum() >= _LEAST_GROSS * large.sum() else gross
        # Until the suspects have been left out, they spoil the errors that would show a tail.
        return found if voronoi is None else found & ~in_the_tail(found, left_out)


def parse_robust(robust: Any) -> Screen:
    if isinstance(robust, str) and robust == "auto":
        return DroppingIfGross()
    if not isinstance(robust, bool | np.bool_):
        raise InputError(Option("robust") + f" must be 'auto', True or False, not {robust!r}.")
    return Dropping() if robust else Screen()
