"""The commands that show what there is: `demo`, `info` and `backends`."""

import logging
import math
from typing import Any

import numpy as np

import graphrecover as gr
from graphrecover.arrays import some
from graphrecover.cli import options, summary
from graphrecover.cli.files import Job
from graphrecover.cli.runner import Answer, command
from graphrecover.cli.summary import about, at_most, laid_out
from graphrecover.graph.graph import weights_of
from graphrecover.io.output import PICTURE_SUFFIXES
from graphrecover.linalg.registry import SOLVERS, Registry
from graphrecover.proofs.guarantees.backends import SDP_BACKENDS

_DIGITS = 3  # of a figure in metres
_WHERE = f"Where to save the picture ({', '.join(PICTURE_SUFFIXES)}) [demo.png]."
_KINDS: dict[str, tuple[str, Registry[Any]]] = {
    "solvers": ("Linear solvers (--solver)", SOLVERS),
    "sdp": ("\nSDP backends (--sdp)", SDP_BACKENDS),
}


@command(
    "Recover a real terrain from 2% of its heights, and draw it.",
    options.flag("-o --output FILE", _WHERE, options.FILE, name="plot", default="demo.png"),
)
def demo(_: Job) -> Answer:
    """Recover the terrain that matplotlib ships from noisy heights at 2% of its points.

    The samples are first taken at random, and then placed by `suggest`. The truth is known here,
    so the budgets are exact, and the actual error can be set beside the guaranteed one.
    """
    from graphrecover.plot.terrain import terrain_figure
    from graphrecover.tasks.demo import SHARE, terrain, trial

    heights = terrain()
    found = trial(heights)
    graph, result, (random, placed, filled) = found.graph, found.recovery, found.attempts
    record = summary.attributes(found, "epsilon", "eta") | {
        "rms_error": random.error,
        "placed": {"rms_bound": placed.bound, "rms_error": placed.error},
        "fill": {"rms_error": filled.error},
    }
    step, noise = found.epsilon / math.sqrt(graph.n_edges), found.eta / math.sqrt(found.count)
    given = {
        "signal": "the height of the land around the Jacksboro fault, Tennessee",
        "graph": summary.graph_fact(graph)[1],
        "labels": f"noisy heights at {found.count:,} nodes ({SHARE:.0%}), taken at random",
        "budgets": f"exact: neighbours differ by {_metres(step)} and labels err by "
        f"{_metres(noise)}, in root mean square",
    }
    outcome = {
        "guarantee": "For every terrain that fits the labels and the budgets, the root-mean-square "
        f"error of `recover` at the other nodes is {_limit(random.bound)}.",
        "actual error": f"{_metres(random.error)}, against {_metres(found.baseline)} for the "
        "labels' mean. The guarantee must allow for a mountain in the widest gap between labels.",
        "placed": "`suggest` places as many labels so that they leave no wide gap. The error is "
        f"then {_limit(placed.bound)}, and is actually {_metres(placed.error)}.",
        "fill": "From the placed labels, `fill` gives the most accurate estimate, with no "
        f"guarantee. Its error is actually {_metres(filled.error)}.",
        "next": "With your own data: graphrecover fill edges.csv labels.csv -o filled.csv",
    }
    work = summary.parameter_fact(result), *summary.work_facts(result.report)
    return Answer(
        summary.graph_record(graph) | summary.recovery_record(result) | record,
        [*given.items(), *work, *outcome.items()],
        figure=lambda: terrain_figure(heights, *found.attempts, found.baseline),
    )


def _limit(bound: float | None) -> str:
    assert bound is not None
    return f"at most {at_most(bound, _DIGITS)} m"


def _metres(length: float) -> str:
    return f"{about(length, _DIGITS)} m"


@command("Describe a graph, and say how its file was read.", *options.GRAPH)
def info(job: Job) -> Answer:
    """Count a graph's nodes, edges and components, and say how its file was read."""
    graph, notes, _ = job.load()
    weights = weights_of(graph)
    counts = summary.graph_record(graph) | {"isolated": int((np.diff(weights.indptr) == 0).sum())}
    span = [weights.data.min(), weights.data.max()] if graph.n_edges else None
    record = counts | {"first_ids": graph.nodes[:5], "weight_range": span} | notes
    facts = {name: f"{count:,}" for name, count in counts.items()}
    facts |= {"first ids": some(graph.nodes[:5])} | notes
    if span and notes["weights"] != "unit":
        facts["weights"] += f", from {span[0]:g} to {span[1]:g}"
    return Answer(record, lines=laid_out(facts.items(), wrap=False))


@command("List the solvers that work here, and how to get the rest.")
def backends(_: Job) -> Answer:
    """Try each linear solver and SDP backend on a small problem, and say how to get the rest."""
    record, lines = {}, []
    for kind, (title, registry) in _KINDS.items():
        found = {name: _obstacle(registry, name) for name in registry.names()}
        record[kind] = [{"name": n, "works": not why, "obstacle": why} for n, why in found.items()]
        verdicts = {n: f"unavailable: {why}" if why else "works" for n, why in found.items()}
        lines += [title, *laid_out((f"  {name:<15}", words) for name, words in verdicts.items())]
    return Answer(record, lines=lines)


def _obstacle(registry: Registry[Any], name: str) -> str | None:
    """A library that imports may still be broken, so its answer must pass the core's checks."""
    logging.getLogger("graphrecover").info("Trying %s", name)
    path, labels = np.eye(12, k=1), {0: 0.0, 4: 1.0, 9: 3.0}
    try:
        if obstacle := registry.obstacle(name):
            return obstacle
        if registry is SOLVERS:
            gr.recover(path, labels, tau=0.5, solver=name)
        else:
            gr.optimal_map(path, list(labels), epsilon=1, eta=0.5, sdp=name)
    except Exception as error:
        cause = str(error) if isinstance(error, gr.GraphRecoverError) else repr(error)
        return f"It is installed, but fails on a small problem. {cause}"
    return None
