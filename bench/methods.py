"""The methods suite: our algorithms against the plain way to get the same answer."""

import importlib
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import graphrecover as gr
from bench import families
from bench.isolation import Record, faults_of, measure
from bench.jobs import imbalance, time_job
from bench.problems import Problem, problem_on, ready
from bench.runner import Case, Settings
from bench.signals import load_signal
from bench.system import ACCURACY, TAU, System
from bench.tables import at_least, at_most, table, timing
from bench.unit import CANDIDATES, one_solve

SHARE = 0.02
BISECTIONS = 20  # which find τ to 1e-6


def cases(settings: Settings) -> Iterator[Case]:
    for graph in ["terrain", *families.available(settings, "newyork")]:
        yield f"bisection-{graph}", partial(_bisection, graph, settings)
    yield "clarabel-grid", partial(_clarabel, settings)
    yield "signals-terrain", partial(_many_signals, settings)
    yield "import", _import_time


def _problem(graph: str, settings: Settings) -> Problem:
    if graph != "terrain":
        return problem_on(graph, SHARE, settings)
    signal = load_signal(graph, settings)
    return Problem.draw(signal.graph, signal.truth, SHARE)


def _record(title: str, first: Record, second: Record, agree: bool, **target: float) -> Record:
    faults = faults_of({"first": first, "second": second})
    if not agree and "stopped" not in first | second:
        faults.append("the two answers differ")
    summary = f"{timing(first, second['seconds'])}×"
    outcome = {"first": first, "second": second, "faults": faults, "summary": summary}
    return {"title": title, **outcome, **target}


def _bisection(graph: str, settings: Settings) -> Record:
    """Each step of the bisection is a call to the library that solves this system fastest."""
    problem = _problem(graph, settings)
    system = System.of(problem)
    unit = one_solve(system, system.exact(settings), "approx-chol", settings.time_cap)

    def bisect() -> float:
        low, high = 0.0, 1.0
        for _ in range(BISECTIONS):
            tau = (low + high) / 2
            step = System.of(problem, tau / (1 - tau))
            values = CANDIDATES[unit["solver"]](step, unit["tolerance"])
            low, high = (low, tau) if imbalance(problem, values) > 0 else (tau, high)
        return (low + high) / 2

    plain = measure(bisect, lambda tau: {"tau": tau}, settings.time_cap)
    ours = time_job("local", problem, settings.time_cap)
    agree = abs(plain.get("tau", np.nan) - ours.get("tau", np.nan)) < 1e-5
    title = f'Bisection on {unit["solver"]} against `tau="local"`, {graph}'
    return _record(title, plain, ours, agree, at_least=8)


def _clarabel(settings: Settings) -> Record:
    importlib.import_module("cvxpy")  # off the clock
    side = 10 if settings.quick else 30
    problem = _problem(f"grid2d-{side**2}", settings)

    def timed(sdp: str) -> Record:
        def run(graph: gr.Graph) -> gr.RecoveryMap:
            return gr.optimal_map(graph, problem.labeled, sdp=sdp, **problem.budgets)

        return measure(
            partial(run, problem.graph),
            lambda found: {"radius": found.radius, "tau": found.tau},
            settings.time_cap,
            again=lambda: partial(run, ready(problem.graph.adjacency)),
        )

    plain, ours = timed("clarabel"), timed("spectral")
    agree = abs(plain.get("radius", np.nan) / ours.get("radius", np.nan) - 1) <= 1e-3
    title = f"`clarabel` against `spectral`, {side} × {side} grid"
    return _record(title, plain, ours, agree, at_least=100)


def _many_signals(settings: Settings) -> Record:
    problem = _problem("terrain", settings)
    noise = np.random.default_rng(3).standard_normal((problem.graph.n_nodes, 100))
    columns = problem.labels[:, None] + problem.truth.std() * noise
    system = System.of(problem)
    columns[:, 0], exact = problem.labels, system.exact(settings)

    def timed(labels: np.ndarray) -> Record:
        return measure(
            partial(gr.recover, problem.graph, labels, tau=TAU),
            lambda r: {"error": system.distance(r.values.reshape(len(exact), -1)[:, 0], exact)},
            settings.time_cap,
            again=lambda: partial(gr.recover, ready(problem.graph.adjacency), labels, tau=TAU),
        )

    many, one = timed(columns), timed(problem.labels)
    agree = all(run.get("error", np.inf) <= ACCURACY for run in (many, one))
    return _record("100 signals against one, terrain", many, one, agree, at_most=15)


def _import_time() -> Record:
    """The best of five new interpreters, each importing SciPy's solvers and then us."""
    code = (
        "from time import perf_counter as now; a = now(); import scipy.sparse.linalg; b = now(); "
        "import graphrecover; print(now() - b, b - a)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(5)]
    ours, scipy = ({"seconds": float(best)} for best in np.array(runs, dtype=float).min(axis=0))
    title = "What `import graphrecover` adds, against `import scipy.sparse.linalg`"
    return _record(title, ours, scipy, agree=True, at_most=0.5)


def report(records: list[Record], folder: Path) -> str:
    header = ["Comparison", "First, seconds", "Second, seconds", "Ratio (target)"]
    return table(f"Methods, with {SHARE:.0%} of the nodes labelled", header, map(_row, records))


def _row(record: Record) -> list[str]:
    first, second = record["first"], record["second"]
    ratio, stopped = first["seconds"] / second["seconds"], "stopped" in first
    if "stopped" in second:
        verdict = "**stopped**"
    elif "at_least" in record:
        verdict = at_least(ratio, record["at_least"], stopped)
    else:
        verdict = at_most(ratio, record["at_most"], stopped)
    return [record["title"], timing(first), timing(second), verdict]
