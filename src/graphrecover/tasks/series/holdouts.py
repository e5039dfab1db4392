"""Which readings to hide, so that filling them is as hard as filling the real gaps."""

import numpy as np

from graphrecover.arrays import Indices, Mask
from graphrecover.tasks.series.gaps import Gaps

_HIDDEN_SHARE = 0.08  # of the cells; more would make the trial harder than the real thing
_OUTAGE = 4  # gaps this long that begin together have one cause, and are copied together
_LONGEST_SHARE = 1 / 3  # of the record, to which longer gaps are cut
_LENGTHS = np.array([2, 4, 12, 48])  # at which a new kind of gap begins
# Copies of a gap at an end of the record go to this share of the nodes. They come in records that
# are cut short, and they take up to the second share of what is left.
_ENDED_SHARE, _LONGEST_END = 1 / 8, 0.75
_LEAST_CUT, _MOST_CUT = 0.15, 0.5  # of the record, in the shortest; long gaps leave less room
KINDS = 2 * (len(_LENGTHS) + 1)


def kind_of(length: Indices, empty: Mask) -> Indices:
    """A number below `KINDS` for gaps of like length, at times with some reading or with none."""
    kind: Indices = 2 * np.searchsorted(_LENGTHS, length, side="right") + empty
    return kind


def hidden_like(missing: Mask, rng: np.random.Generator) -> Mask:
    """Readings that lie under copies of the real gaps, moved in time. Nodes keep half of theirs."""
    nodes, times = missing.shape
    empty = missing.all(axis=0)
    # The times with no reading are the gaps of one more row, which stands for all the nodes.
    gaps = Gaps.of(np.vstack([missing & ~empty, empty]))
    first = gaps.time == gaps.before + 1
    row, start = gaps.node[first], gaps.time[first]
    length = np.minimum(gaps.length[first], max(int(_LONGEST_SHARE * times), 1))
    cause = np.where(length >= _OUTAGE, start, times + np.arange(len(row)))

    # Rare kinds get more than their share of the copies, since each needs enough to be judged.
    kind = kind_of(length, row == nodes)
    cells = np.bincount(kind, length * np.where(row == nodes, nodes, 1))
    rate = _HIDDEN_SHARE * missing.size / np.sqrt(cells).sum() / np.sqrt(cells[kind])
    copies = (rate + rng.random(times + len(row))[cause]).astype(np.intp)
    gap = np.repeat(np.arange(len(row)), copies)
    copy = np.arange(len(gap)) - (np.cumsum(copies) - copies)[gap]
    event = np.unique(cause[gap] * (copies.max() + 1) + copy, return_inverse=True)[1]

    # A first copy stays at its node. Further ones would smother that node, and go to others.
    elsewhere = (row[gap] + rng.integers(nodes, size=len(gap))[event]) % nodes
    row = np.where((copy == 0) | (row[gap] == nodes), row[gap], elsewhere)
    start = (rng.random(len(gap))[event] * (times - length[gap] + 1)).astype(np.intp)
    edges = np.zeros((nodes + 1, times + 1), dtype=np.int32)
    np.add.at(edges, (row, start), 1)
    np.add.at(edges, (row, start + length[gap]), -1)
    covered = np.cumsum(edges[:, :-1], axis=1) > 0
    hidden: Mask = (covered[:-1] | covered[-1]) & ~missing
    hidden[2 * hidden.sum(axis=1) > np.sum(~missing, axis=1)] = False
    return hidden


def hidden_at_ends(missing: Mask, cut: float, rng: np.random.Generator) -> tuple[slice, Mask]:
    """A part of the record, and the readings at its ends that lie under copies of the real ends.

    An end that is cut off shows nothing, so each copy is as one-sided as the gap it imitates.
    `cut`, from 0 to 1, says how much to take off, so that each trial ends at another time.
    """
    nodes, times = missing.shape
    lengths = np.array([missing.argmin(axis=1), missing[:, ::-1].argmin(axis=1)])
    first, last = lengths[0].min(), times - lengths[1].min()  # where any node has a reading
    span = last - first
    room = max(min(_MOST_CUT * span, span - 2 * lengths.max()), _LEAST_CUT * span)
    shares = np.array([1 - cut, cut]) if lengths.any(axis=1).all() else cut * lengths.any(axis=1)
    start, stop = (room * shares).astype(np.intp)
    window = slice(first + start, last - stop)
    seen = ~missing[:, window]
    for side in lengths:  # each gap stays at its node, and is copied to others if there are few
        ended, free = side[side > 0], rng.permutation(np.flatnonzero(side == 0))
        if len(ended):
            more = free[: max(int(_ENDED_SHARE * nodes) + 1 - len(ended), 0)]
            side[more] = rng.choice(ended, len(more))
            if ended.max() > room / 2:  # at its own node, it would hide few readings
                side[free[:1]] = ended.max()
    lengths = np.minimum(lengths, int(_LONGEST_END * seen.shape[1]))
    time = np.arange(seen.shape[1])
    hidden = seen & ((time < lengths[0, :, None]) | (time[::-1] < lengths[1, :, None]))
    hidden[hidden.sum(axis=1) == seen.sum(axis=1)] = False
    return window, hidden
