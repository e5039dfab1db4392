"""What `Fit` and `Surface` both save, as plain data, and back. docs/saving.md lists the entries."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from graphrecover.errors import GraphRecoverError, note
from graphrecover.gmrf.anisotropy import Anisotropy
from graphrecover.gmrf.observations import Shrinkage
from graphrecover.graph.record import Record
from graphrecover.inputs.trend import Guess, Guesses
from graphrecover.linalg.choice import named_solver
from graphrecover.tasks.field.field import Field, Saved
from graphrecover.tasks.field.fitter import Chosen
from graphrecover.tasks.field.settings import SIDES, Settings
from graphrecover.tasks.field.transform import TRANSFORMS
from graphrecover.tasks.options import parse_limits


def settings_from(arguments: Record, labels: Record) -> Settings:
    """`labels` has an entry for whichever side data was given."""
    try:
        named_solver(arguments["solver"])
    except GraphRecoverError:  # the model does not depend on it
        note(f"The solver {arguments['solver']!r} is not available here, so another is used.")
        arguments = arguments | {"solver": "auto"}
    return Settings.of(arguments | {name: labels.get(name) for name in SIDES})


def parameters_record(field: Field) -> Record:
    """All that was chosen for one signal."""
    chosen, anisotropy, limits = field.solution.chosen, field.anisotropy, field.limits
    return {
        "stiffness": chosen.prior["stiffness"],
        "gamma": chosen.gamma,
        "spacing": field.domain.scale[0],
        "anisotropy": anisotropy and anisotropy.matrix,
        "transform": chosen.transform.name,
        "limits": [end if math.isfinite(end) else None for end in (limits.low, limits.high)],
        "outliers": field.solution.outliers,
        "evened_weights": bool(chosen.prior.get("is_evened")),
        "factored": chosen.is_exact,
        "n_estimated": chosen.n_parameters,
        "overdispersion": chosen.nugget,
        "working": chosen.working,
        "covariate_prior": chosen.shrinkage and asdict(chosen.shrinkage),
        "unit": chosen.own.get("unit"),
        "least_variance": chosen.own.get("least"),
    }


def saved_from(record: Record, guesses: Guesses) -> Saved:
    stiffness, gamma, spacing = record["stiffness"], record["gamma"], record["spacing"]
    if not (0 <= stiffness < math.inf and 0 < gamma < math.inf and 0 < spacing < math.inf):
        raise ValueError("its parameters are out of range")
    chosen = Chosen(
        prior={"stiffness": stiffness, "is_evened": record["evened_weights"]},
        gamma=gamma,
        nugget=record["overdispersion"],
        n_parameters=record["n_estimated"],
        is_exact=record["factored"],
        transform=TRANSFORMS[record["transform"]],
        own={"unit": record["unit"], "least": record["least_variance"]},
        outliers=record["outliers"],
        working=record["working"],
        shrinkage=Shrinkage(**fixed) if (fixed := record.get("covariate_prior")) else None,
    )
    anisotropy = None if record["anisotropy"] is None else Anisotropy(record["anisotropy"])
    return Saved(chosen, spacing, anisotropy, parse_limits(record["limits"]), guesses)


def guesses_record(guesses: Guesses, covariates: Any) -> list[Record]:
    """Those for the `covariates` that were given, in their gaps alone."""
    records = []
    for name, guess in guesses.items():
        if covariates is not None and name in list(covariates):
            own = guess.rows(rows := np.flatnonzero(~np.isnan(guess.values)))
            numbers = {"row": rows, "value": own.values, "std": own.deviations}
            loadings = [*map(list, own.loadings.items())]
            records.append({"name": name, **numbers, "loadings": loadings})
    return records


def guesses_from(record: Record, rows: int) -> Guesses:
    """From the record of one signal's parameters."""
    guesses = {}
    for one in record.get("guesses", []):
        values, deviations = np.full((2, rows), np.nan)
        values[one["row"]], deviations[one["row"]] = one["value"], one["std"]
        guesses[one["name"]] = Guess(values, deviations, dict(one["loadings"]))
    return guesses


def covariates_record(frame: Any) -> list[Record] | None:
    if frame is None:
        return None
    return [{"name": name, "values": column} for name, column in frame.items()]


def covariates_from(columns: list[Record] | None, rows: int) -> Any:
    if columns is None:
        return None
    frame = pd.DataFrame(dict(enumerate(one["values"] for one in columns)), pd.RangeIndex(rows))
    return frame.set_axis(pd.Index([one["name"] for one in columns], tupleize_cols=False), axis=1)
