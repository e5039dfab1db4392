"""The large suite: time and peak memory of the rules with budgets, on big real graphs."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from bench import families
from bench.isolation import Record, faults_of
from bench.jobs import JOBS, time_job
from bench.problems import problem_on
from bench.runner import Case, Settings
from bench.tables import at_most, figure, table, timing

SHARE = 0.02
HUGE = "grid2d-1e7"
FLORIDA_MB = {"local": 2000, "global": 3000, "chebyshev": 3000}


def cases(settings: Settings) -> Iterator[Case]:
    real = families.available(settings, "enron", "wing", "newyork", "florida")
    for graph in ["knn2d-1e4"] if settings.quick else real:
        for job in ("local", "global", "chebyshev"):
            yield f"{graph}-{job}", partial(_run, graph, job, settings.time_cap, settings)
    for job in ("local", "global") if settings.huge else ():
        yield f"{HUGE}-{job}", partial(_run, HUGE, job, 10 * settings.time_cap, settings)


def _run(graph: str, job: str, cap: float, settings: Settings) -> Record:
    problem = problem_on(graph, SHARE, settings)
    result = time_job(job, problem, cap)
    return {
        "graph": graph,
        "job": job,
        "nodes": problem.graph.n_nodes,
        "result": result,
        "faults": faults_of({job: result}),
        "summary": f"{timing(result)} s",
    }


def report(records: list[Record], folder: Path) -> str:
    return table(
        f"{SHARE:.0%} of the nodes labelled; the peak is the whole process's, graph included",
        ["Graph", "Nodes", "Job", "Seconds", "Peak MB (target)", "Solver", "Bound / lower bound"],
        map(_row, sorted(records, key=lambda r: (r["nodes"], list(JOBS).index(r["job"])))),
    )


def _row(record: Record) -> list[str]:
    result = record["result"]
    start = [record["graph"], f"{record['nodes']:,}", JOBS[record["job"]], timing(result)]
    if "stopped" in result:
        return [*start, "", f"**{result['stopped']}**", ""]
    peak = figure(result["peak_mb"])
    if record["graph"] == "florida":
        peak = at_most(result["peak_mb"], FLORIDA_MB[record["job"]])
    gap = f"{result['bound'] / result['lower_bound']:.4f}" if "bound" in result else ""
    return [*start, peak, result["report"]["solver"], gap]
