"""The bounds suite: source limits counted in solves, and edge limits in runs of `dijkstra`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

import graphrecover as gr
from bench import families
from bench.isolation import Record, faults_of, measure
from bench.problems import Problem, problem_on
from bench.runner import Case, Settings
from bench.system import System
from bench.tables import at_most, figure, sections, table, timing
from bench.unit import likely_winner, one_solve

SHARE, MOST_MB = 0.02, 1000
DRAWS, READ_SHARE, READ_ERROR, MOST_DEGREES = 20, 0.1, 0.1, 4.5
TARGETS = {"sources": 2, "one cap": 3, "a cap for each edge": 3}


def cases(settings: Settings) -> Iterator[Case]:
    for graph in ["knn2d-1e4"] if settings.quick else families.available(settings, "florida"):
        for kind in TARGETS:
            yield f"{graph}-{kind.replace(' ', '-')}", partial(_run, graph, kind, settings)
    if not settings.quick and (lines := settings.data_file("power/lines.csv")):
        yield "power", partial(_power, lines)


def _power(lines: Path) -> Record:
    """The median half-width at the unread buses, in each draw."""
    graph, buses = (
        gr.read_graph(lines),
        pd.read_csv(lines.with_name("buses.csv"), dtype={"bus": str}),
    )
    buses, medians, faults = buses.set_index("bus").loc[graph.nodes], [], []
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        read = buses["angle"].sample(frac=READ_SHARE, random_state=rng)
        read += rng.uniform(-READ_ERROR, READ_ERROR, len(read))
        limits = buses["source_low"], buses["source_high"]
        found = gr.bounds(graph, read, sources=limits, noise_max=READ_ERROR)
        medians.append(
            float(np.median((found.high - found.low)[~buses.index.isin(read.index)])) / 2
        )
        if not buses["angle"].between(found.low, found.high).all():
            faults.append(f"seed {seed}: a true angle is outside its interval")
    return {"medians": medians, "faults": faults}


def _limits(problem: Problem, kind: str) -> Record:
    """Limits that the true signal meets, with about as much room as it uses."""
    truth, adjacency = problem.truth, problem.graph.adjacency
    limits: Record = {"noise_max": 1.001 * np.nanmax(np.abs(problem.labels - truth))}
    if kind == "sources":
        net = problem.graph.laplacian @ truth
        return limits | {"sources": (net - np.abs(net).mean(), net + np.abs(net).mean())}
    steps = np.abs(truth[adjacency.indices] - np.repeat(truth, np.diff(adjacency.indptr)))
    if kind == "one cap":
        return limits | {"edge_max": 1.001 * steps.max()}
    caps = steps + steps.mean(), adjacency.indices, adjacency.indptr
    return limits | {"edge_max": sp.csr_array(caps, adjacency.shape)}


def _run(graph: str, kind: str, settings: Settings) -> Record:
    problem = problem_on(graph, SHARE, settings)
    limits = _limits(problem, kind)

    def judge(found: gr.Bounds) -> Record:
        holds = np.all((found.low <= problem.truth) & (problem.truth <= found.high))
        return {"wrong": None if holds else "a true value is outside its interval"}

    run = partial(gr.bounds, problem.graph, problem.labels, **limits)
    result = measure(run, judge, settings.time_cap)
    if kind == "sources":
        system, first = System.of(problem), likely_winner(graph, SHARE)
        unit = one_solve(system, system.exact(settings), first, settings.time_cap)
    else:
        caps = limits["edge_max"] * (problem.graph.adjacency if kind == "one cap" else 1)
        run = partial(dijkstra, caps, indices=0)
        unit = measure(run, lambda _: {"solver": "dijkstra"}, settings.time_cap)
    return {
        "graph": graph,
        "kind": kind,
        "result": result,
        "unit": unit,
        "faults": faults_of({kind: result, "unit": unit}),
        "summary": f"{timing(result, unit['seconds'])} units",
    }


def report(records: list[Record], folder: Path) -> str:
    cost = table(
        f"{SHARE:.0%} of the nodes labelled; the peak is the whole process's, graph included",
        ["Graph", "Limits", "Seconds", "Unit", "Its seconds", "Units (target)", "Peak MB (target)"],
        [_row(record) for record in records if "kind" in record],
    )
    draws = [record["medians"] for record in records if "medians" in record]
    widths = [[at_most(f(medians), MOST_DEGREES) for f in (np.median, max)] for medians in draws]
    title = "The power grid: the median half-width at the unread buses, in degrees"
    return sections(cost, table(title, ["Typical draw", "Worst draw"], widths))


def _row(record: Record) -> list[str]:
    result, unit = record["result"], record["unit"]
    ratio = result["seconds"] / unit["seconds"]
    return [
        record["graph"],
        record["kind"],
        timing(result),
        unit.get("solver", ""),
        figure(unit["seconds"]),
        at_most(ratio, TARGETS[record["kind"]], "stopped" in result),
        at_most(result["peak_mb"], MOST_MB) if "peak_mb" in result else "",
    ]
