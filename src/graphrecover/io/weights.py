"""Choosing the edge weights, so that no length or time is silently taken for an affinity."""

import numpy as np

from graphrecover.errors import InputError
from graphrecover.io import names
from graphrecover.io.listing import Listing
from graphrecover.io.options import Options
from graphrecover.io.source import Source
from graphrecover.model.arrays import Floats
from graphrecover.model.ids import some


def edge_weights(listing: Listing, source: Source, options: Options) -> Floats:
    """A weight for each listed edge. The choice is recorded in the source's notes."""
    column = _column(listing, source, options)
    if column is None:
        source.notes["weights"] = "unit"
        return np.broadcast_to(1.0, len(listing.source))
    values = listing.columns[column]()
    if options.weights in ("inverse", f"inverse:{options.weight_column}"):
        source.notes["weights"] = f"inverse of {column!r}"
        return _inverse(values, listing)
    source.notes["weights"] = f"{column!r}, as affinities"
    return values


def _column(listing: Listing, source: Source, options: Options) -> str | None:
    columns = list(listing.columns)
    if options.weights == "unit":
        return None
    if options.weight_column is not None:
        if found := names.find_name(columns, options.weight_column):
            return columns[found[0]]
        raise InputError(_no_such_column(options, columns))

    named = names.affinity_column(columns)
    affinity = listing.affinity or (None if named is None else columns[named])
    lengths = [name for name in columns if names.is_length(name)]
    if options.weights is None:
        if affinity is None and columns:
            _warn_of_unused(listing, (lengths or columns)[0], source)
        return affinity

    affinities = [] if affinity is None else [affinity]
    preferred = lengths or affinities if options.weights == "inverse" else affinities or lengths
    if len(candidates := preferred or columns) != 1:
        raise InputError(_no_such_column(options, columns))
    return candidates[0]


def _no_such_column(options: Options, columns: list[str]) -> str:
    if not columns:
        return f"The edges carry no values for weights={options.weights!r}. Use 'unit'."
    return (
        f"weights={options.weights!r} picks out no one column. Set weights (--weights) to 'unit', "
        f"NAME or 'inverse:NAME', where NAME is one of {some(np.array(columns, object), 10)}."
    )


def _warn_of_unused(listing: Listing, column: str, source: Source) -> None:
    try:
        if (listing.columns[column]() == 1).all():
            return
    except InputError:
        pass  # the column is not in use, so its faults are no reason to stop
    if names.is_length(column):
        content = "holds lengths, not affinities"
    elif names.is_time(column):
        content = "holds times, not affinities"
    else:
        content = "may not hold affinities"
    source.warn(
        f"Using unit weights, because {column!r} {content}. To choose, set weights (--weights) to "
        f"'unit', {f'inverse:{column}'!r} or {column!r}."
    )


def _inverse(lengths: Floats, listing: Listing) -> Floats:
    loop = listing.source == listing.target
    unusable = ~((lengths > 1e-100) & (lengths < np.inf)) & ~loop
    if unusable.any():
        first = int(np.argmax(unusable))
        ends = listing.nodes[[listing.source[first], listing.target[first]]]
        raise InputError(
            f"The edge ({some(ends)}) has length {lengths[first]:g}, which gives no inverse "
            "weight. Make every length positive, or set weights (--weights) to 'unit'."
        )
    return 1 / np.where(loop, 1, lengths)
