"""Finding consistent signals that lie far apart. `verify` checks them as the user will see them."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from graphrecover.arrays import Floats
from graphrecover.proofs.guarantees.consistency import SPARE_ROUNDINGS, spent
from graphrecover.proofs.search.questions import LinearMaximum, Region, Worst
from graphrecover.proofs.search.worst_case import Search
from graphrecover.verify import products
from graphrecover.verify.rounding import sum_rounding

IsConsistent = Callable[[Floats], bool]

_ROUNDS = 8  # of turning towards the farthest pair, which gains little after the first few
_RANGE_MARGIN = 1e-6  # a witness needs no proof of λ, so its γ may go this much nearer the ends
# Shares of the upper bound's square:
_CLOSE_ENOUGH, _LEAST_GAIN = 0.996, 1.001  # to stop turning
_EXPECTED, _SYMMETRIC_LOSS = 0.9, 0.1  # below which another pair is tried; the latter of the margin
# Shares of a step:
_NEARLY_WHOLE, _HOPELESS = 0.9999, 1e-3
_CAUTIONS = 1e-11, 1e-8, 1e-6, 1e-4, 1e-2, 0.5  # given up in turn, until rounding is outweighed


def farthest_pair(search: Search, fits: IsConsistent) -> tuple[Floats, Floats]:
    """Two signals that `fit`, as far apart under Q as can be found."""
    region, space, worst = search.region, search.space, search.centre()
    assert worst.direction is not None
    axis = space.vector(worst.model, math.sqrt(worst.spare) * worst.direction)

    def inside(z: Floats) -> Floats:
        nearly = z + search.tolerance * (region.centre - z)
        return nearly if fits(nearly) else pulled_inside(region, z, fits)

    def spread(pair: tuple[Floats, Floats]) -> float:
        return _length(region, (pair[0] - pair[1]) / 2) ** 2

    if not space.has_labels:  # the region is symmetric, and the ellipsoid's axis ends on its rim
        end = inside(axis)
        if _length(region, end) ** 2 < (1 - _SYMMETRIC_LOSS * search.margin) * worst.value:
            end = max(end, inside(_ends(search, worst, axis)[0]), key=partial(_length, region))
        return end, -end
    middle = worst.maximizer(space)
    first, second = map(inside, _ends(search, worst, axis))
    if spread((first, second)) >= _EXPECTED * worst.value:
        return first, second
    # At an end of γ's range the subspace lacks the limit, and the ellipsoid's own axis is better.
    return max((first, second), (inside(middle + axis), inside(middle - axis)), key=spread)


def _ends(search: Search, worst: Worst, h: Floats) -> list[Floats]:
    """Those of the region along ⟨Qh, Qf⟩, where h turns towards the line between the two."""
    region, space, limits = search.region, search.space, search.limits(_RANGE_MARGIN)
    model = space.model(worst.gamma) if search.make_room(worst) else worst.model
    length, reached = _length(region, h), 0.0
    for _ in range(_ROUNDS):
        q = search.gram(h) / (length or 1)
        questions = [LinearMaximum(region.outer, side) for side in (q, -q)]
        ends = [search.balance(question, model, worst.gamma, *limits) for question in questions]
        points = [end.maximizer(space) for end in ends]
        length = _length(region, h := (points[0] - points[1]) / 2)
        previous, reached = reached, length**2
        if not _LEAST_GAIN * previous <= reached < _CLOSE_ENOUGH * worst.value:
            break
        if space.room > len(questions):
            for question, end in zip(questions, ends, strict=True):
                search.expand(question.residual(space, end, search.margin)[0], worst.gamma)
            model = space.model(worst.gamma)
    return points


def pulled_inside(region: Region, z: Floats, fits: IsConsistent) -> Floats:
    """z, moved towards the centre until it `fits`."""
    problem, centre = region.signal.problem, region.centre
    step, here = z - centre, np.array(spent(region.signal, centre))
    share = _share(region, step, here)
    if share < _NEARLY_WHOLE and not region.is_joint:
        # Under an extreme ratio of budgets, only one part of the step is at fault.
        levels = problem.spread(problem.label_means(problem.coordinates.at_labels(step)))
        level, off_labels = problem.coordinates.from_nodes(levels + np.zeros(len(z))), step.copy()
        off_labels[problem.labeled] *= share
        flatter = level + share * (share > _HOPELESS) * (step - level)
        options = [share * step, *(s * _share(region, s, here) for s in (flatter, off_labels))]
        step, share = max(options, key=lambda option: _length(region, option)), 1.0
    for caution in _CAUTIONS:
        z = centre + share * (1 - max(caution, SPARE_ROUNDINGS * sum_rounding(problem))) * step
        if fits(z):
            return z
    return centre


def _length(region: Region, z: Floats) -> float:
    """‖Qx‖."""
    return float(np.linalg.norm(region.quantity(region.workspace.coordinates.to_nodes(z))))


def _share(region: Region, step: Floats, spent_at_centre: Floats) -> float:
    """The largest t ≤ 1 for which centre + t·step meets the budgets; each is quadratic in t."""

    def limited(terms: Iterable[float]) -> Floats:
        return np.array([sum(terms)] if region.is_joint else list(terms))

    problem, room, here = region.signal.problem, limited(region.inner), limited(spent_at_centre)
    there = limited(spent(region.signal, region.centre + step))
    if np.all(there <= room):
        return 1.0
    at_labels = problem.coordinates.at_labels(step)
    own = limited([products.energy(problem, step).high, float(problem.precision @ at_labels**2)])
    share = 1.0
    for a, start, end, limit in zip(own, here, there, room, strict=True):
        if end > limit:
            b, spare = (end - start - a) / 2, max(limit - start, 0)
            radical = math.hypot(b, math.sqrt(a) * math.sqrt(spare))
            share = min(share, spare / (b + radical) if b > 0 else (radical - b) / a if a else 0)
    return share
