"""The gaps of a stack of images, which are too wide for any one patch to see across.

After a first fill as for any network, each frame is kriged as by `fill`, twice, with the other
frames as its covariates. Copies of real clouds show the errors, and how much of the first to keep.
"""

import numpy as np
import scipy.sparse as sp

from graphrecover.arrays import Floats, Indices, Mask
from graphrecover.gmrf.frames import FEWEST_READINGS, Frames
from graphrecover.linalg.ledger import Ledger
from graphrecover.tasks.series.estimate import Traits
from graphrecover.tasks.series.holdouts import HiddenErrors, Uncertainty
from graphrecover.tasks.series.measured import fill_measured
from graphrecover.validation.holdouts import matching_weights

_TRIED_FRAMES, _TRIED_CELLS = 10, 30_000  # at most: they hold a hundred clouds or so


def fill_stack(
    adjacency: sp.csr_array, table: Floats, traits: Traits, ledger: Ledger, at: Indices
) -> tuple[Floats, list[Uncertainty]]:
    """As `fill_measured`, for nodes that are `at` these indices along the axes of a grid."""
    filled, parts = fill_measured(adjacency, table, traits, ledger)
    some = np.sort(np.argsort(np.abs(at - np.median(at, axis=0)).max(axis=1))[:_TRIED_CELLS])
    hidden, among = _more_clouds(np.isnan(table[some])), adjacency[some][:, some]
    rest = np.where(hidden, np.nan, table[some])
    frames, tried = Frames(adjacency, at, table, ledger), Frames(among, at[some], rest, ledger)
    if np.sum(scored := hidden & tried.gaps) < FEWEST_READINGS or not frames.gaps.any():
        return filled, parts
    real, truth = frames.kriged(filled, frames.gaps), table[some][scored]
    tried.parameters = frames.parameters
    trial = tried.kriged(fill_measured(among, rest, traits, ledger)[0], scored)
    weights = matching_weights(trial.remoteness, real.remoteness)

    # Far from a frame's readings the first fill does well, as it returns to what is usual. Its
    # share there is fitted to the trial, whose few clouds move it from a half only so far.
    middle = np.median(real.remoteness)
    moves, towards = (own.moves / (1 + (middle / own.remoteness) ** 2) for own in (real, trial))
    errors = trial.values - truth
    doubt = 2 * weights @ errors**2 / np.sum(scored.any(axis=0)) + np.finfo(np.float64).tiny
    share = np.clip((doubt / 2 - weights * errors @ towards) / (doubt + weights @ towards**2), 0, 1)
    filled[frames.gaps], errors = real.values + share * moves, errors + share * towards

    # The model's errors grow without end, but none is much larger than that of a cell's mean.
    of_means = np.nanmean(rest, axis=1)[scored.nonzero()[0]] - truth
    unit = np.sqrt(weights @ (errors / trial.remoteness / trial.scales) ** 2) or 1.0
    reach = np.sqrt(weights @ of_means**2) / (unit * np.median(real.scales)) or np.inf
    deviations, expected = (
        unit * own.scales / np.hypot(1 / own.remoteness, 1 / reach) for own in (real, trial)
    )
    held = HiddenErrors(
        truth=truth,
        errors=errors,
        mean_errors=of_means,
        deviations=expected,
        distance=trial.remoteness,
        independent=float(np.sum(np.sqrt(scored.sum(axis=0)))),  # a cloud's errors are much alike
    )
    (node, time), distance = frames.gaps.nonzero(), real.remoteness
    own = Uncertainty(node=node, time=time, deviations=deviations, distance=distance, held=held)
    return filled, [own, *(part.among(~frames.gaps) for part in parts)]


def _more_clouds(missing: Mask) -> Mask:
    """In the clearest frame of each stretch of time, the readings under another frame's gaps."""
    counts, hidden = missing.sum(axis=0), np.zeros_like(missing)
    trials = min(max(len(counts) // 5, 2), len(counts), _TRIED_FRAMES)  # more would hide too much
    stretches = np.array_split(np.arange(len(counts)), trials)
    # The donors are at even steps through the gaps' cells, so cloudy frames are the likelier.
    order = np.argsort(counts, kind="stable")
    before = np.cumsum(np.where(len(missing) - counts < FEWEST_READINGS, 0, counts)[order])
    shares = (np.random.default_rng(0).permutation(trials) + 0.5) / trials
    frames = [stretch[counts[stretch].argmin()] for stretch in stretches]
    hidden[:, frames] = missing[:, order[np.searchsorted(before, shares * before[-1])]]
    hidden[(hidden | missing).all(axis=1)] = False  # every cell keeps a reading
    return hidden & ~missing
