"""The cliffs suite: graphs on which a poor choice of method costs many times the right one."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import graphrecover as gr
from bench import families
from bench.isolation import Record, faults_of, measure
from bench.jobs import time_job
from bench.problems import Problem, ready
from bench.runner import Case, Settings
from bench.signals import available_signals, load_signal
from bench.system import TAU
from bench.tables import at_most, table, timing

SHARE = 0.02
OVER_JACOBI, REML_OVER_GIVEN, GROWTH = 1.5, 5, 20
GRADED_NODES, QUICK_GRADED_NODES = 10_000, 400


def _star(size: int) -> sp.csr_array:
    leaves = np.arange(1, size)
    return sp.coo_array((np.ones(size - 1), (0 * leaves, leaves)), (size, size))


SHAPES = {
    "star": (_star, 200_001),
    "complete": (lambda size: np.ones((size, size)), 3000),
    "social": (partial(families.power_law, links=16), 1900),
}


def cases(settings: Settings) -> Iterator[Case]:
    for name in SHAPES:
        yield name, partial(_against_jacobi, name, settings)
    yield "thirty-decades", partial(_thirty_decades, settings)
    if "california" in available_signals(settings):
        yield "california", partial(_reml, settings)


def _against_jacobi(name: str, settings: Settings) -> Record:
    build, size = SHAPES[name]
    graph = ready(gr.Graph(build(size // 5 if settings.quick else size)).adjacency)
    truth = np.random.default_rng(0).standard_normal(graph.n_nodes)
    labels = Problem.draw(graph, truth, SHARE).labels

    def timed(solver: str) -> Record:
        run = partial(gr.recover, graph, labels, tau=TAU, solver=solver)
        return measure(run, lambda result: {"solver": result.report.solver}, settings.time_cap)

    title = f"`auto` against `jacobi`, {name} graph of {graph.n_nodes:,} nodes"
    return _record(title, timed("auto"), timed("jacobi"), OVER_JACOBI)


def _thirty_decades(settings: Settings) -> Record:
    def timed(size: int) -> Record:
        graph = ready(families.random_weights(size, decades=30))
        truth = np.random.default_rng(0).standard_normal(graph.n_nodes)
        run = partial(gr.recover, graph, Problem.draw(graph, truth, SHARE).labels, gamma=1)
        return measure(
            run,
            lambda result: {"solver": result.report.solver},
            settings.time_cap,
            again=lambda: partial(run.func, ready(graph.adjacency), run.args[1], gamma=1),
        )

    size = QUICK_GRADED_NODES if settings.quick else GRADED_NODES
    title = f"A grid with weights over 30 decades, {10 * size:,} nodes against {size:,}"
    return _record(title, timed(10 * size), timed(size), GROWTH)


def _reml(settings: Settings) -> Record:
    signal = load_signal("california", settings)
    problem = Problem.draw(signal.graph, signal.truth, SHARE)
    first, second = (time_job(job, problem, settings.time_cap) for job in ("reml", "given"))
    return _record("REML against a given τ, California", first, second, REML_OVER_GIVEN)


def _record(title: str, first: Record, second: Record, target: float) -> Record:
    runs = {"first": first, "second": second}
    summary = f"{timing(first, second['seconds'])}×"
    return {"title": title, "target": target, "faults": faults_of(runs), "summary": summary, **runs}


def report(records: list[Record], folder: Path) -> str:
    header = ["Comparison", "First, seconds", "Second, seconds", "Ratio (target)"]
    return table(f"Cliffs, with {SHARE:.0%} of the nodes labelled", header, map(_row, records))


def _row(record: Record) -> list[str]:
    first, second = record["first"], record["second"]
    verdict = at_most(first["seconds"] / second["seconds"], record["target"], "stopped" in first)
    return [record["title"], timing(first), timing(second), verdict]
