"""A `Fit` as plain data, and the plan that makes it again. docs/saving.md lists the entries."""

from collections.abc import Sequence

import numpy as np

from graphrecover.graph.graph import Graph
from graphrecover.graph.record import Record, graph_from, graph_record
from graphrecover.inputs.measurements import Measurements, Side
from graphrecover.inputs.rows import Matcher
from graphrecover.inputs.template import Stations, Template
from graphrecover.tasks.field import record as shared
from graphrecover.tasks.field.field import Field
from graphrecover.tasks.fill.extent import Extent
from graphrecover.tasks.fill.nodes import AtNodes, Help
from graphrecover.tasks.fill.plan import Plan


def fit_record(plan: Plan, each: Sequence[AtNodes]) -> Record:
    given, side = plan.labels, plan.labels.side
    labels = {"node": given.positions, "value": given.values, "signals": given.names}
    if side.name:
        labels |= {side.name: side.of_rows, f"{side.name}_by_node": side.at_nodes}
    return {
        "call": "fill",
        "arguments": plan.settings.arguments,
        "graph": graph_record(given.graph),
        "labels": labels,
        "covariates": shared.covariates_record(given.covariates),
        "xarray": _template_record(given.template),
        "parameters": [_signal_record(one, given) for one in each],
    }


def plan_from(record: Record) -> Plan:
    graph, labels, arguments = graph_from(record["graph"]), record["labels"], record["arguments"]
    settings, size = shared.settings_from(arguments, labels), graph.n_nodes
    positions, values = labels["node"], labels["value"]
    saved = [shared.saved_from(one, shared.guesses_from(one, size)) for one in record["parameters"]]
    is_inside = 0 <= positions.min() <= positions.max() < size
    if values.shape != (len(positions), len(saved)) or not is_inside:
        raise ValueError("its labels do not fit its graph")
    side = Side("", np.ones(len(positions)), np.broadcast_to(1.0, size))
    if name := settings.side:
        side = Side(name, labels[name], labels[f"{name}_by_node"])
    given = Measurements(
        matcher=Matcher(graph, arguments["on_unknown"]),
        positions=positions,
        values=values,
        names=labels["signals"],
        side=side,
        template=_template(graph, record["xarray"]),
        covariates=shared.covariates_from(record["covariates"], size),
    )
    extent = Extent(arguments["keep_labels"], arguments["max_distance"])
    helped = [
        Help(one["helpers"], shared.saved_from(one["alone"], own.guesses))
        if "alone" in one
        else None
        for one, own in zip(record["parameters"], saved, strict=True)
    ]
    return Plan(given, settings, extent, saved, any(helped), helped)


def _signal_record(fit: AtNodes, given: Measurements) -> Record:
    record = shared.parameters_record(fit.field)
    record["guesses"] = shared.guesses_record(fit.guesses, given.covariates)
    if fit.help is not None:
        assert isinstance(fit.help.alone, Field)
        record |= {"helpers": fit.help.names, "alone": shared.parameters_record(fit.help.alone)}
    return record


def _template_record(template: Template) -> Record | None:
    if (like := template.like) is None:
        return None
    stations = template.stations
    return {
        "dataset": like.drop_vars(list(like)),
        "arrays": [[name, [*one.dims], [*one.shape], one.attrs] for name, one in like.items()],
        "stations": stations and {"dimensions": list(stations.dims), "node": stations.nodes},
    }


def _template(graph: Graph, record: Record | None) -> Template:
    if record is None:
        return Template(graph)
    arrays = {
        name: (dims, np.broadcast_to(0.0, shape), attributes)
        for name, dims, shape, attributes in record["arrays"]
    }
    stations = record["stations"]
    stations = stations and Stations(tuple(stations["dimensions"]), stations["node"])
    return Template(graph, record["dataset"].assign(arrays), stations)
