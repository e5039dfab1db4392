"""`graphrecover fill`."""

import math
from typing import Any

import click
import numpy as np

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.files import Call, Job, saved_model
from graphrecover.cli.options import flag
from graphrecover.cli.runner import Answer, command, on_nodes
from graphrecover.cli.summary import Fact, about, with_draws
from graphrecover.errors import InputError
from graphrecover.inputs.measurements import groups_by_node
from graphrecover.inputs.rows import Matcher

_GROUP_LEVEL = 0.9  # as in Python
_MOST_GROUPS = 60  # listed in the summary; the table and the JSON have them all


@command(
    "The most accurate estimate at every node, with error bars.",
    *options.MODEL,
    flag("--joint", "Let several signals help each other."),
    flag("--keep-labels", "Write the labels as measured, and not their estimates."),
    flag("--max-distance STEPS", "Leave empty what is farther from a label.", click.IntRange(0)),
    flag("--group NAME", "A column of LABELS with each node's region. Adds each region's mean."),
    *options.GRAPH,
    *options.SIGNALS_FOR_MODEL,
)
def fill(
    job: Job,
    interval: float | None,
    group: str | None,
    above: float | None,
    draws: int | None,
    **flags: Any,
) -> Answer:
    """Estimate a value at every node of GRAPH, from the measurements in LABELS.

    Writes a table of node, value, labeled and std. The model is chosen from the labels, and its
    error bars are calibrated on held-out ones; they are no guarantee. Covariates and groups are
    columns of LABELS, which then has a row for every node, with an empty value where there is none.

    \b
      graphrecover fill edges.csv labels.csv -o filled.csv --interval 0.9 --plot filled.png
      graphrecover fill edges.csv counties.csv --column margin --covariate income --group state
      graphrecover fill --model saved.npz tomorrow.csv -o filled.csv
    """
    level, means = interval or _GROUP_LEVEL, None
    earlier = saved_model(job, flags, gr.Fit)
    call = read(job, flags, group, earlier)
    graph, names = call.graph, call.signals
    if group:
        groups = groups_by_node(Matcher(graph, flags["on_unknown"]), call.columns.extra[group])
    fit = earlier.refit(call.columns.labels) if earlier else call.to(gr.fill)
    table = fit.to_frame(interval=interval)
    if above is not None:
        table["above"] = fit.probability_above(above).ravel(order="F")
    if draws is not None:
        by_signal = np.moveaxis(np.atleast_3d(fit.sample(draws)), 2, 0)
        table = with_draws(table, by_signal.reshape(-1, draws))
    if group:
        keys = ["signal", "group"] if names else ["group"]
        means = fit.means(groups.set_axis(graph.nodes), level).rename_axis(keys)
        table["group"] = groups.to_numpy()[table.index % graph.n_nodes]
        table = table.join(means.add_prefix("group_"), on=keys)

    model, effects, each = summary.model_record(fit), _coefficients(fit, names), []
    for j, coefficients in enumerate(effects):
        own = {name: values[j] for name, values in model.items()} if names else model
        each.append(summary.model_facts(own, coefficients, flags))
        if means is not None:
            each[j] += _group_facts(means.loc[names[j]] if names else means, level)
    record = {
        "signals": names,
        "coefficients": effects if names else effects[0],
        "means": None if means is None else means.reset_index().to_dict("records"),
    }
    return on_nodes(job, call, fit, table, model | record, *each)


def read(
    job: Job, flags: dict[str, Any], group: str | None = None, earlier: "gr.Fit | None" = None
) -> Call:
    """Beside an `earlier` fit, a file of the graph may be given too, but must agree with it."""
    from graphrecover.tasks.fill.result import graph_of

    graph = graph_of(earlier) if earlier else job.graph(connect=True)
    if earlier and "graph" in job.files:
        given = job.graph(connect=True)
        if not np.array_equal(given.nodes, graph.nodes) or (given.adjacency != graph.adjacency).nnz:
            raise InputError("The model was fitted on another graph. Leave GRAPH or --model out.")
    return job.call(graph, flags, extra_text=[group] if group else [])


def _coefficients(fit: gr.Fit, names: list[Any] | None) -> list[dict[Any, float]]:
    """Those of each signal."""
    every = fit.coefficients.to_dict()
    if not names:
        return [every]
    return [{key: c for (own, key), c in every.items() if own == name} for name in names]


def _group_facts(means: Any, level: float) -> list[Fact]:
    facts = [("means", f"Each group's mean, with a {100 * level:g}% interval:")]
    for name, value, _, low, high in means.head(_MOST_GROUPS).itertuples():
        found = f"{about(value)} ({about(low)} to {about(high)})"
        facts.append(("", f"{name}: {'no label reaches it' if math.isnan(value) else found}"))
    if len(means) > _MOST_GROUPS:
        facts.append(("", f"The table has the other {len(means) - _MOST_GROUPS:,}."))
    return facts
