"""`graphrecover classify`."""

from dataclasses import replace
from typing import Any

import click

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.files import Call, Job
from graphrecover.cli.runner import Answer, command, on_nodes
from graphrecover.cli.summary import counted
from graphrecover.graph.graph import components_of, placement_of
from graphrecover.inputs.classes import parse_classes
from graphrecover.inputs.rows import Matcher
from graphrecover.tasks.classify.classify import POINT_WEIGHTS

_RULES = {
    "equal": "equal",
    "given": "as given",
    "frequencies": "the labels' frequencies, which predicted held-out labels best",
    "plain": "none, since the plain scores predicted held-out labels best",
}


def _shares(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> Any:
    if given in ((), ("equal",)):
        return "equal"
    pairs = [pair.rpartition("=") for pair in given]
    try:
        shares = {name: float(share) for name, _sign, share in pairs if name}
    except ValueError:
        shares = {}
    if len(shares) < len(given):
        raise click.BadParameter("Give CLASS=SHARE, such as oak=0.7, once for each class.")
    return shares


@command(
    "Give every node a class.",
    options.RESULTS,
    options.plot("the classes"),
    options.flag(
        "--priors CLASS=SHARE",
        "A class's expected share of the nodes; give one for each class [equal].",
        multiple=True,
        callback=_shares,
    ),
    options.covariates("A column of LABELS with a feature, or a pattern such as 'word_*'"),
    options.SOLVER,
    *options.GRAPH,
    *options.LABELS,
)
def classify(job: Job, **flags: Any) -> Answer:
    """Give every node of GRAPH a class, from the classes of a few in LABELS.

    Writes a table of node, value (the class), labeled and probability, and says how often held-out
    labels are predicted correctly. An empty cell is no label. Several columns are read as one-hot.
    With covariates, LABELS has a row for every node that has them.

    \b
      graphrecover classify edges.csv species.csv -o classes.csv --plot classes.png
      graphrecover classify edges.csv species.csv --priors oak=0.7 --priors ash=0.3
      graphrecover classify cites.csv papers.csv --column topic --covariate "word_*"
    """
    call = read(job, flags)
    result = call.to(gr.classify)
    table = result.to_frame()
    sizes = table["value"].value_counts().reindex(result.classes, fill_value=0)
    largest = sizes.sort_values(ascending=False, kind="stable").items()
    accuracy = "There are too few labels to estimate it."
    if result.accuracy is not None:
        accuracy = f"{result.accuracy:.1%} of the held-out labels are predicted correctly."
    facts = [
        ("priors", _RULES[result.report.rule]),
        ("classes", summary.listed([f"{name} ({counted(n, 'node')})" for name, n in largest])),
        ("accuracy", accuracy),
    ]
    record = {"classes": result.classes, "counts": sizes.to_numpy(), "accuracy": result.accuracy}
    return on_nodes(job, call, result, table, record, facts)


def read(job: Job, flags: dict[str, Any]) -> Call:
    from graphrecover.io.columns import matching_columns

    graph = job.graph(point_weights=POINT_WEIGHTS)
    with job.files["labels"].in_use() as table:
        features = matching_columns(table, flags["covariates"], graph)
    call = job.call(graph, flags | {"covariates": features}, text=True)
    # Pieces of a graph of points are often classes, so they are joined only if one has no label.
    labeled = parse_classes(Matcher(graph, flags["on_unknown"]), call.columns.labels).positions
    is_covered = len(set(components_of(graph)[labeled])) == graph.n_components
    if is_covered or placement_of(graph).coordinates is None:
        return call
    return replace(call, graph=job.graph(point_weights=POINT_WEIGHTS, connect=True))
