"""`graphrecover bounds`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

import graphrecover as gr
from graphrecover.cli import options, summary
from graphrecover.cli.files import Call, Job
from graphrecover.cli.options import FILE, flag
from graphrecover.cli.runner import Answer, command, on_nodes
from graphrecover.cli.summary import Fact, at_least, at_most, counted
from graphrecover.errors import InputError, Option
from graphrecover.io import output
from graphrecover.paths import destination_of

_WORST = 5  # the most edges to name, of those that are not proved within their rating
_LIMIT = options.number_or()
_ASSUMED = "edge_max", "sources", "noise_max", "faults", "exponent"
_TABLES = ", ".join(output.TABLE_SUFFIXES)


@command(
    "A proved interval at every node and for every flow.",
    flag("--edge-max X|COLUMN", "A cap on the difference across each edge of GRAPH.", _LIMIT),
    flag("--sources LOW HIGH", "Limits on each node's net outflow: numbers or columns.", _LIMIT),
    flag(
        "--flows FILE",
        "Meters and other limits that flows are known to obey: a table of source, target, and low "
        "and high or rating; may be repeated.",
        FILE,
        name="flows_path",
        multiple=True,
    ),
    flag("--noise-max X|COLUMN", "A cap on the error of each of LABELS [0].", _LIMIT, default=0.0),
    flag("--faults K", "How many labels or flows may be wrong [0].", click.IntRange(0), default=0),
    flag("--exponent N", "For pipes: 1.852 for Hazen–Williams, 2 for Darcy [1].", float, default=1),
    flag("--tighten/--no-tighten", "Whether to run the costly steps [if quick].", default=None),
    flag(
        "--ratings FILE",
        "Check the flows against a table of source, target and rating, which may be GRAPH.",
        FILE,
        name="ratings_path",
    ),
    flag("--measure-next N", "Name N sites for further sensors [5].", click.IntRange(0), default=5),
    flag("--among NAME=VALUE", "Only at the rows of LABELS with this value.", options.condition),
    options.RESULTS,
    flag("--flows-output FILE", f"Also write the flows ({_TABLES}).", FILE, name="edges_output"),
    options.plot("the intervals of the nodes and the flows"),
    options.SOLVER,
    *options.GRAPH,
    *options.LABELS,
    *options.of_edges(
        "flows", "A column of limits in --flows: say low and then high, or a rating."
    ),
    *options.of_edges("ratings", "The column of ratings in --ratings."),
)
def bounds(
    job: Job, edges_output: Path | None, measure_next: int, among: Any, **flags: Any
) -> Answer:
    """Give the least and the greatest value that each node of GRAPH can have, given LABELS.

    Writes a table of node, value (the midpoint), labeled, low and high; and likely, if any option
    speaks of flows or pipes. An empty cell in a column of limits is no limit. For the sources of a
    node that was not measured, give it a row in LABELS with an empty value.

    \b
      graphrecover bounds edges.csv labels.csv --edge-max 2 --noise-max 0.1
      graphrecover bounds lines.csv buses.csv --sources least most --flows meters.csv
    """
    output.check_output(edges_output, job.inputs)
    targets = [destination_of(path, ()) for path in (edges_output, job.output) if path]
    if len(set(targets)) < len(targets):
        raise InputError("--output and --flows-output are one file. Give each its own.")
    call = read(job, flags, [among[0]] if among else [])
    sites = None if among is None else _sites(job, call, *among)
    ratings = _frame(job, "ratings", call.graph)
    output.check_size(edges_output, call.graph.n_edges)
    result = call.to(gr.bounds)
    table, more_tables = result.to_frame(), {}
    record, facts = _of_nodes(table)
    facts.insert(0, ("guarantee", _guarantee(call.arguments)))
    # The likely state takes a large factor, which only those who ask about flows wait for.
    if edges_output or job.files.keys() & {"flows", "ratings"} or flags["exponent"] != 1:
        flows, loading, table["likely"] = result.flows, result.loading(ratings), result.likely
        record["flows"], more = _of_flows(flows, loading, is_checked=ratings is not None)
        facts += more
        if edges_output:
            more_tables[edges_output] = _with_loading(flows, loading)
    record["assumed"] = _assumed(job, flags, call)
    record["suspects"] = result.suspects
    if flags["faults"]:
        sensors = (one if isinstance(one, tuple) else [one] for one in result.suspects)
        named = summary.listed([" → ".join(map(str, ends)) for ends in sensors])
        facts.append(("suspects", named or "None: the readings were not refuted."))
    record["measure_next"] = result.measure_next(measure_next, sites)
    if named := ", ".join(map(str, record["measure_next"])):
        facts.append(("sensors", f"Further ones should help most at {named}."))
    answer = on_nodes(job, call, result, table, record, facts)
    return replace(answer, figure=partial(result.plot, ratings), tables=more_tables)


def read(job: Job, flags: dict[str, Any], others: Sequence[str] = ()) -> Call:
    """A limit that names a column becomes a Series. The `others` are columns with other uses."""
    import pandas as pd

    edge_max, limits = flags["edge_max"], [flags["noise_max"], *(flags["sources"] or ())]
    loaded = job.load(edge_max=edge_max if isinstance(edge_max, str) else None)
    named = list(dict.fromkeys(limit for limit in limits if isinstance(limit, str)))
    call = job.call(job.graph(loaded), flags, extra_text=[*named, *others])
    if isinstance(edge_max, str) and loaded.caps is None:
        raise InputError("The graph's file lists no edges, so --edge-max must be a number.")
    with job.files["labels"].in_use() as table:
        columns = {name: table.limits(table.find(name)) for name in named}
    frame = pd.DataFrame(columns, call.columns.labels.index)
    noise, *ends = (frame[limit] if limit in named else limit for limit in limits)
    given = {
        "edge_max": edge_max if loaded.caps is None else pd.DataFrame(loaded.caps),
        "sources": ends or None,
        "flows": _frame(job, "flows", call.graph),
        "noise_max": noise,
        "tighten": "auto" if flags["tighten"] is None else flags["tighten"],
    }
    return replace(call, arguments=flags | given)


def _frame(job: Job, role: str, graph: gr.Graph) -> Any:
    """The rows of all the files of flows, or of ratings; None if there is no such file."""
    import pandas as pd

    from graphrecover.io import flows

    reader, frames = flows.flow_limits if role == "flows" else flows.ratings, []
    for file in job.all_of(role):
        with file.in_use() as table:
            frames.append(reader(table, graph))
    return pd.concat(frames, ignore_index=True) if frames else None


def _sites(job: Job, call: Call, name: str, value: str) -> Any:
    from graphrecover.io.tables.selection import rows_with

    with job.files["labels"].in_use() as table:
        is_site = rows_with(table, table.find(name, Option("among")), [value.strip()])
        if not is_site.any():
            raise InputError(f"No row has {value!r} in column {name!r}. Give --among another.")
    return call.columns.labels.index[is_site]


def _assumed(job: Job, flags: dict[str, Any], call: Call) -> dict[str, Any]:
    """The options as they were given, and the files that their columns are in."""
    graph, flows = job.files["graph"], call.arguments["flows"]
    where = {str(file.path): own for file in job.files.values() if (own := file.options.where)}
    limited = 0 if flows is None else flows[["low", "high"]].notna().any(axis=1).sum()
    return {
        "graph": str(graph.path),
        **summary.attributes(graph.options, "weights", "symmetrize"),
        "labels": str(job.files["labels"].path),
        "flows": [str(file.path) for file in job.all_of("flows")],
        "where": where,
        "flow_limits": limited,
        **{name: flags[name] for name in _ASSUMED},
        "tighten": call.arguments["tighten"],
        "version": gr.__version__,
    }


def _guarantee(flags: dict[str, Any]) -> str:
    conditions = ["the limits hold"]
    if flags["faults"]:
        conditions[0] += f" for all but {counted(flags['faults'], 'sensor')}"
    if flags["sources"] is not None or flags["flows"] is not None:
        power = "" if flags["exponent"] == 1 else f" to the power 1/{flags['exponent']:g}"
        conditions.append(f"each flow is its weight times the difference across it{power}")
    return f"If {', and '.join(conditions)}, every true value lies between its low and its high."


def _of_nodes(table: Any) -> tuple[dict[str, Any], list[Fact]]:
    half, is_full = (table["high"] - table["low"]) / 2, table["labeled"].all()
    covered = half if is_full else half[~table["labeled"]]
    median, widest, node = covered.median(), covered.max(), table["node"][covered.idxmax()]
    record = {
        "labels": table["labeled"].sum(),
        "median_half_width": median,
        "widest_half_width": widest,
        "widest_node": node,
        "infinite": np.isinf(half).sum(),
    }
    return record, [
        ("median", f"{_spread(median)}, over {'all' if is_full else 'the unlabelled'} nodes"),
        ("widest", f"{_spread(widest)}, at node {node}"),
    ]


def _of_flows(flows: Any, loading: Any, *, is_checked: bool) -> tuple[dict[str, Any], list[Fact]]:
    half, is_within = (flows["high"] - flows["low"]) / 2, loading["most"] < 1
    worst = loading[~is_within].sort_values(["likely", "most"], ascending=False, kind="stable")
    beyond = int((loading["least"] > 1).sum())
    record = {
        "median_half_width": half.median(),
        "widest_half_width": half.max(),
        "rated": len(loading),
        "ratings_assumed": not is_checked and len(loading) > 0,
        "within_rating": is_within.sum(),
        "above_rating": beyond,
        "not_within": worst.head(_WORST).to_dict("records"),
    }
    facts = [("flows", f"median {_spread(half.median())}, widest {_spread(half.max())}")]
    if len(loading):
        words = f"{is_within.sum():,} of {len(loading):,} are proved to be within theirs"
        words += f", and {beyond:,} above." if beyond else "."
        if len(worst) and not is_checked:
            words += " The others are assumed to be; to check them, use --ratings instead."
        elif len(worst):
            spans = [
                f"{row.source} – {row.target} at {at_least(100 * row.least, 3)}% to "
                f"{at_most(100 * row.most, 3)}%"
                for row in worst.head(_WORST).itertuples()
            ]
            words += f" {'The worst' if len(worst) > _WORST else 'Not so'}: {', '.join(spans)}."
        facts.append(("ratings", words))
    return record, facts if len(flows) else []


def _with_loading(flows: Any, loading: Any) -> Any:
    """With the greatest share of its rating that each edge, or any circuit of it, may take."""
    import pandas as pd

    if loading.empty:
        return flows
    ends = ["source", "target"]
    turned = loading.rename(columns={"source": "target", "target": "source"})
    most = pd.concat([loading, turned]).groupby(ends, sort=False)["most"].max()
    return flows.join(most.rename("most_loading"), on=ends)


def _spread(half_width: float) -> str:
    return f"±{at_most(half_width)}" if math.isfinite(half_width) else "infinite"
