"""Readings to hide, so that they are as hard to fill as the real gaps; and what they show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.errors import InputError, warn
from graphrecover.tasks.series.gaps import Gaps
from graphrecover.validation.calibration import Calibration, labels_needed
from graphrecover.validation.cross_validation import LeaveOut, weighted_summary
from graphrecover.validation.holdouts import FEWEST_HELD, matching_weights

_HIDDEN_SHARE = 0.08  # of the readings; more would make the trial harder than the real thing
_SILENCES = 1 / 3, 2 / 3, 0.9, 0.999  # shares of a node's informants that have no reading either


def loneliness(silence: Floats) -> Indices:
    """From 0 among readings, through the rim of a cloud and its middle, to 4 in a blackout."""
    return np.searchsorted(_SILENCES, silence)


def hidden_like(missing: Mask, silence: Floats, rng: np.random.Generator) -> Mask:
    """Readings under copies of the real gaps, moved in time. Nodes keep half of theirs.

    Gaps that neighbours share have one cause, such as a cloud, and move as a whole.
    """
    nodes, times = missing.shape
    gaps = Gaps.of(missing)
    first = gaps.time == gaps.before + 1
    row, start, length = gaps.node[first], gaps.time[first], gaps.length[first]
    lonely = loneliness(np.bincount(np.cumsum(first) - 1, silence[missing]) / length)
    length = np.minimum(length, max(times // 3, 1))
    spell = int(np.median(length[lonely > 0])) if lonely.any() else 1
    cause = np.where(lonely, start // spell, times + np.arange(len(row)))

    # Rare kinds get more than their share of the copies, since each needs enough to be judged.
    kind = np.log(length).astype(np.intp) * (len(_SILENCES) + 1) + lonely
    roots = np.sqrt(np.bincount(kind, length))
    rate = _HIDDEN_SHARE * missing.size / roots.sum() / roots[kind]
    rate = np.bincount(cause, rate * length)[cause] / np.bincount(cause, length)[cause]
    copies = (rate + rng.random(times + len(row))[cause]).astype(np.intp)
    gap = np.repeat(np.arange(len(row)), copies)
    copy = np.arange(len(gap)) - (np.cumsum(copies) - copies)[gap]
    event = np.unique(cause[gap] * len(gap) + copy, return_inverse=True)[1]

    # A first copy stays at its node, if that has room. Others would smother it, and go elsewhere.
    leaves = (copy > 0) | (2 * length > np.sum(~missing, axis=1)[row])[gap]
    row = (row[gap] + leaves * rng.integers(1, max(nodes, 2), len(gap))[event]) % nodes
    start = (start[gap] + rng.integers(times, size=len(gap))[event]) % times
    start = np.minimum(start, times - length[gap])
    edges = np.zeros((nodes, times + 1), dtype=np.int32)
    np.add.at(edges, (row, start), 1)
    np.add.at(edges, (row, start + length[gap]), -1)
    hidden: Mask = (np.cumsum(edges[:, :-1], axis=1) > 0) & ~missing
    hidden[2 * hidden.sum(axis=1) > np.sum(~missing, axis=1)] = False
    return hidden


def hidden_at_ends(missing: Mask, cut: float, rng: np.random.Generator) -> tuple[slice, Mask]:
    """A part of the record, and the readings at its ends that lie under copies of the real ends.

    An end that is cut off shows nothing, so each copy is as one-sided as the gap it imitates.
    `cut`, from 0 to 1, says how much to take off, so that each trial ends at another time.
    """
    lengths = np.array([missing.argmin(axis=1), missing[:, ::-1].argmin(axis=1)])
    first, last = lengths[0].min(), missing.shape[1] - lengths[1].min()  # of any node's readings
    shares = np.array([1 - cut, cut]) if lengths.any(axis=1).all() else cut * lengths.any(axis=1)
    start, stop = (shares * (last - first) / 2).astype(np.intp)
    window, more = slice(first + start, last - stop), 1 + int(_HIDDEN_SHARE * len(missing))
    for side in lengths:  # each gap stays at its node, and the longest also goes to a few others
        side[rng.permutation(np.flatnonzero(side == 0))[:more]] = side.max()
    time = np.arange(window.stop - window.start)
    lengths = np.minimum(lengths, len(time) // 2)[:, :, None]
    hidden = ~missing[:, window] & ((time < lengths[0]) | (time[::-1] < lengths[1]))
    hidden[(hidden | missing[:, window]).all(axis=1)] = False
    return window, hidden


@dataclass(frozen=True, kw_only=True)
class HiddenErrors:
    """The errors at hidden readings.

    Attributes:
        truth: The readings.
        errors: Ours.
        mean_errors: Those of a plain mean.
        deviations: What the model expected of ours.
        distance: The length of each one's gap, or its depth in a gap at an end of the record, or
            its node's distance from a measured one.
        independent: How many independent errors they are worth.
    """

    truth: Floats
    errors: Floats
    mean_errors: Floats
    deviations: Floats
    distance: Floats
    independent: float


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Filled cells of one kind, and the hidden readings that resemble them.

    Attributes:
        node: The cells' rows. This and the next three broadcast together.
        time: Their columns.
        deviations: What the model expects of their errors.
        distance: As in `held`.
        held: The errors by which to correct the model's deviations.
    """

    node: Indices
    time: Indices
    deviations: Floats
    distance: Floats
    held: HiddenErrors

    @property
    def size(self) -> int:
        return np.broadcast(self.node, self.time).size

    def among(self, wanted: Mask) -> "Uncertainty":
        """Those of a flat list of cells that are `wanted`, which is by node and time."""
        own, names = wanted[self.node, self.time], ("node", "time", "deviations", "distance")
        return replace(self, **{name: getattr(self, name)[own] for name in names})

    def drifting(self, pace: Floats) -> "Uncertainty":
        """Hold-outs cannot show that a drift goes on in a gap, as it was found from them too."""
        return replace(self, deviations=np.hypot(self.deviations, pace[self.node] * self.distance))

    def weights(self) -> Floats:
        """The share of the cells that each hidden reading stands for."""
        distances, counts = np.unique(self.distance, return_counts=True)
        return matching_weights(self.held.distance, distances, counts.astype(np.float64))

    def expected_errors(self) -> Floats:
        """The hidden readings' errors, less or more by as much as they were harder or easier."""
        ratio = np.mean(self.deviations**2) / (self.weights() @ self.held.deviations**2)
        return np.asarray(np.sqrt(ratio) * self.held.errors)

    def is_calibrated(self, level: float) -> bool:
        """Whether enough readings were hidden for some to fall outside an interval at `level`."""
        return len(self.held.errors) >= max(labels_needed(level), FEWEST_HELD)

    def half_widths(self, level: float) -> Floats:
        """For a `level` at which it is calibrated."""
        held, count = self.held, len(self.held.errors)
        scores = held.errors / held.deviations
        fitted = Calibration.fit(scores, held.distance, self.weights(), held.independent, count)
        return self.deviations * fitted.drift(self.distance) * fitted.quantile(level)


def check_calibrated(parts: Sequence[Uncertainty], level: float) -> None:
    """Warn if some of the cells can have no interval at `level`, and raise if none can."""
    lacking = [part for part in parts if not part.is_calibrated(level)]
    if not lacking:
        return
    reason = (
        f"The readings that could be held out to imitate {sum(part.size for part in lacking):,} "
        f"of the filled cells are too few for a {level:g} interval"
    )
    remedy = f"Give more times, or at least {FEWEST_HELD} measured nodes, or lower the level."
    if len(lacking) == len(parts):
        raise InputError(f"{reason}. {remedy}")
    warn(f"{reason}, so theirs is NaN. {remedy}")


def leave_out(parts: Sequence[Uncertainty]) -> LeaveOut | None:
    """The held-out error, with each part weighted by its cells; None if too few were held out."""
    parts = [part for part in parts if len(part.held.errors) >= FEWEST_HELD]
    if not parts:
        return None
    shares = np.array([part.size for part in parts]) / sum(part.size for part in parts)
    weights = [share * part.weights() for share, part in zip(shares, parts, strict=True)]
    errors = np.concatenate([part.expected_errors() for part in parts])
    return weighted_summary(
        errors,
        np.concatenate([part.held.mean_errors for part in parts]),
        np.concatenate(weights),
        1 / float(np.sum(shares**2 / [part.held.independent for part in parts])),
        len(errors),
    )
