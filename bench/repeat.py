"""The suite for the repeated job: the same graph and sensors, with new readings.

The unit is a solve with a kept CHOLMOD factor of L + γP, in its quicker mode, with no proof and
without its factorization. Each job is timed whole: the first call, on a new `Graph`, and all its
repeats. On a graph that is too costly to factor, the unit is a call of `recover`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

import graphrecover as gr
from bench.families import available
from bench.isolation import Record, faults_of, measure
from bench.problems import Problem, problem_on, ready
from bench.runner import Case, Settings
from bench.system import ACCURACY
from bench.tables import at_most, figure, sections, table
from bench.unit import cholmod
from graphrecover_backends import Cholmod

SHARE, GAMMA, NOISE = 0.02, 5.0, 0.05
CALLS, COLUMNS, BLOCK, ROAD_NODES = 100, 1000, 32, 30_000
PLANE, SOCIAL = ("mesh-1.56e4", "knn2d-2.5e4", "grid2d-4e4"), ("powerlaw-1e5", "knn8d-5e4")
# Each job's unit, and its target.
JOBS = {
    "RecoveryMap": ("single", 2),
    "Recovery.refit, given τ": ("single", 3),
    "Recovery.refit, REML": ("single", 3),
    "Columns": ("block", 2),
    "Fit.refit": ("single", 15),
}

Repeat = Callable[[np.ndarray], tuple]  # from labels to values, and their γ if it is to be checked


def cases(settings: Settings) -> Iterator[Case]:
    if cholmod is not None:
        names = ["mesh-2.5e3"] if settings.quick else [*available(settings, "newyork"), *PLANE]
        yield from ((name, partial(_run, name, settings, is_factored=True)) for name in names)
    for name in [] if settings.quick else [*available(settings, "enron"), *SOCIAL]:
        yield name, partial(_run, name, settings, is_factored=False)


def _problem(name: str, settings: Settings) -> Problem:
    problem = problem_on(name, SHARE, settings)
    if name != "newyork":
        return problem
    adjacency = problem.graph.adjacency
    town = np.sort(breadth_first_order(adjacency, adjacency.shape[0] // 2)[0][:ROAD_NODES])
    return Problem.draw(ready(adjacency[town][:, town]), problem.truth[town], SHARE)


def _run(name: str, settings: Settings, *, is_factored: bool) -> Record:
    problem, rng = _problem(name, settings), np.random.default_rng(0)
    graph, labeled, first = problem.graph, problem.labeled, problem.labels
    calls, columns = (5, 40) if settings.quick else (CALLS, COLUMNS if is_factored else CALLS)
    readings = np.tile(first, (columns, 1))
    readings[:, labeled] += rng.normal(0, NOISE * problem.truth.std(), (columns, len(labeled)))
    last = readings[calls - 1]

    def judge(found: tuple[np.ndarray, float | None]) -> Record:
        values, gamma = found
        if gamma is None:
            return {}
        error = np.nanmax(np.abs(values - gr.recover(graph, last, gamma=gamma).values))
        is_right = error <= 2 * ACCURACY * np.ptp(last[labeled])
        return {"wrong": None if is_right else f"off by {error:.1g}"}

    def repeated(first_call: Callable[[gr.Graph], Repeat], count: int = calls) -> Record:
        def run(graph: gr.Graph) -> tuple:
            call = first_call(graph)
            for labels in readings[:count]:
                found = call(labels)
            return found

        def prepare() -> Callable[[], tuple]:
            return partial(run, ready(graph.adjacency))

        return _each(measure(None, judge, settings.time_cap, prepare), count)

    def mapping(graph: gr.Graph) -> Repeat:
        best = gr.optimal_map(graph, labeled, **problem.budgets)
        return lambda labels: (best(labels[labeled]), best.gamma)

    def refitting(call: Callable, graph: gr.Graph, **options: float) -> Repeat:
        result = call(graph, first, **options)
        gamma = result.gamma if call is gr.recover else None
        return lambda labels: (result.refit(labels).values, gamma)

    def together() -> tuple[np.ndarray, float]:
        return gr.recover(graph, readings.T, gamma=GAMMA).values[:, calls - 1], GAMMA

    results = {
        "RecoveryMap": repeated(mapping),
        "Recovery.refit, given τ": repeated(partial(refitting, gr.recover, gamma=GAMMA)),
        "Recovery.refit, REML": repeated(partial(refitting, gr.recover)),
        "Columns": _each(measure(together, judge, settings.time_cap), columns),
    }
    if is_factored:
        results["Fit.refit"] = repeated(partial(refitting, gr.fill))
        results |= _units(problem, readings[: max(calls, BLOCK)], settings)
    else:
        anew = repeated(lambda new: lambda y: (gr.recover(new, y, gamma=GAMMA).values, None), 5)
        results |= {"single": anew, "block": anew}
    record = {"is_factored": is_factored, **results, "faults": faults_of(results)}
    return record | {"summary": ", ".join(figure(_ratio(record, job)) for job in JOBS)}


def _units(problem: Problem, readings: np.ndarray, settings: Settings) -> dict[str, Record]:
    reached = problem.reached
    fidelity = GAMMA * np.isfinite(problem.labels[reached])
    matrix = sp.csc_matrix(problem.graph.laplacian[reached][:, reached] + sp.diags_array(fidelity))
    sides = fidelity * np.nan_to_num(readings[:, reached])

    def solving(mode: str, blocks: list[np.ndarray]) -> Callable[[], None]:
        if hasattr(cholmod, "CholeskyFactor"):  # scikit-sparse 0.5, in the mode that it chooses
            solve = Cholmod().factorizer(sp.csr_array(matrix))(sp.csr_array(matrix)).solve
        else:
            solve = cholmod.cholesky(matrix, mode=mode, ordering_method="amd")
        return lambda: all(solve(block) is not None for block in blocks)

    def quickest(blocks: list[np.ndarray], count: int) -> Record:
        each = (
            measure(None, lambda _: {}, settings.time_cap, partial(solving, mode, blocks))
            for mode in ("simplicial", "supernodal")
        )
        return _each(min(each, key=lambda found: found["seconds"]), count)

    blocks = [sides[start : start + BLOCK].T for start in range(0, len(sides) - BLOCK + 1, BLOCK)]
    return {
        "single": quickest(list(sides), len(sides)),
        "block": quickest(blocks, BLOCK * len(blocks)),
    }


def _each(result: Record, signals: int) -> Record:
    return result | {"seconds": result["seconds"] / signals}


def _ratio(record: Record, job: str) -> float:
    return record[job]["seconds"] / record[JOBS[job][0]]["seconds"] if job in record else np.nan


def report(records: list[Record], folder: Path) -> str:
    def rows(own: list[Record]) -> list[list[str]]:
        return [
            [
                record["case"],
                figure(1000 * record["single"]["seconds"]),
                *(figure(_ratio(record, job)) for job in JOBS),
            ]
            for record in own
        ]

    factored = [record for record in records if record["is_factored"]]
    others = [record for record in records if not record["is_factored"]]
    means = [
        at_most(geometric_mean(_ratio(record, job) for record in factored), target)
        for job, (_, target) in JOBS.items()
        if factored
    ]
    header, last = ["Graph", "The unit's ms", *JOBS], [["Geometric mean", "", *means]] * bool(means)
    return sections(
        table("For each signal, in solves with a kept factor", header, rows(factored) + last),
        table("For each signal, in calls of recover", header, rows(others)),
    )
