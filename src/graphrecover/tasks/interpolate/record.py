"""A `Surface` as plain data, and what makes it again. docs/saving.md lists the entries."""

import numpy as np

from graphrecover.geometry.points import checked_points
from graphrecover.graph.record import Record, system_from, system_record
from graphrecover.inputs.sites import Sites
from graphrecover.tasks.field import record as shared
from graphrecover.tasks.field.field import Field, Saved
from graphrecover.tasks.field.settings import Settings
from graphrecover.tasks.interpolate.samples import Samples


def surface_record(given: Samples, field: Field) -> Record:
    sites, settings = given.sites, field.settings
    points = {"coordinates": sites.coordinates, "columns": list(sites.columns)}
    points["longitude_first"] = sites.is_reversed
    labels = {"id": given.ids, "row": given.positions, "value": given.values, "name": given.name}
    guesses = shared.guesses_record(field.labels.guesses, given.covariates)
    return {
        "call": "interpolate",
        "arguments": settings.arguments,
        "points": points | system_record(sites.system),
        "labels": labels | ({settings.side: given.side} if settings.side else {}),
        "covariates": shared.covariates_record(given.covariates),
        "parameters": [shared.parameters_record(field) | {"guesses": guesses}],
    }


def samples_from(record: Record) -> tuple[Samples, Settings, Saved]:
    points, labels, (parameters,) = record["points"], record["labels"], record["parameters"]
    settings, system = shared.settings_from(record["arguments"], labels), system_from(points)
    places, count = checked_points(points["coordinates"], system.metric), len(labels["id"])
    if labels["value"].shape != (count,) or len(places) != count:
        raise ValueError("its labels do not fit its points")
    samples = Samples(
        ids=labels["id"],
        positions=labels["row"],
        values=labels["value"],
        side=labels.get(settings.side, np.ones(count)),
        covariates=shared.covariates_from(record["covariates"], count),
        sites=Sites(places, system, tuple(points["columns"]), points["longitude_first"]),
        name=labels["name"],
    )
    return samples, settings, shared.saved_from(parameters, shared.guesses_from(parameters, count))
