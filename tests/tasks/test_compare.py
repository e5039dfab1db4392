"""`compare`: its verdicts on made-up timings, and its processes."""

import enum
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import graphrecover as gr
from graphrecover.interfaces import LinearSolver
from graphrecover.tasks.compare.compare import parse_contenders
from graphrecover.tasks.compare.race import Contender, standings
from graphrecover.tasks.compare.worker import Failure, Run
from graphrecover_backends import Jacobi, SuperLU

GRID = gr.Graph.from_grid((12, 12))
LABELS = {node: np.sin(node % 12 / 3) + node // 12 / 6 for node in range(0, 144, 5)}
REPORT = SimpleNamespace(solver=None, set_ups=0, iterations=0, solve_error=0, notes=())


def ranked(times=None, answers=None, of_classes=False):
    """The standings by name, of solvers with these times or these answers."""
    run = Run(
        seconds=0,
        cpu_seconds=0,
        report=REPORT,
        answer=None,
        tau=None,
        error_bound=None,
        warnings=[],
    )
    records = [
        Contender(
            name,
            "solver",
            name,
            [replace(run, seconds=t, cpu_seconds=2 * t) for t in (times or {}).get(name, [1])],
            np.array((answers or {}).get(name, [0.0])),
        )
        for name in times or answers
    ]
    records.insert(
        0, Contender("broken", "solver", "broken", failure=Failure(gr.BackendError("Broke.")))
    )
    return {row.Index: row for row in standings(records, of_classes=of_classes).itertuples()}


def hooked(hook):
    """A solver of a class that no module has, as in a notebook, which calls `hook` at a set-up."""

    class Hooked(LinearSolver):
        def prepare(self, matrix):
            hook()
            return SuperLU().prepare(matrix)

    return Hooked()


def assert_ends(pid):
    """Within a generous wait. An orphan may stay a zombie, where nothing reaps it."""
    deadline = time.monotonic() + 20
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.1)


def test_rows_have_medians_and_spreads_and_the_fastest_is_first():
    rows = ranked({"steady": [2, 2.1, 2.2], "jumpy": [1, 9, 1.5], "slow": [20, 21, 22]})
    assert list(rows) == ["jumpy", "steady", "slow", "broken"]
    jumpy = rows["jumpy"]
    assert (jumpy.seconds, jumpy.seconds_spread) == (1.5, 8)
    assert (jumpy.cpu_seconds, jumpy.cpu_spread) == (3, 16)
    assert [row.tied_with for row in rows.values()] == [("steady",), ("jumpy",), (), ()]


def test_a_small_lead_takes_more_runs_to_count():
    for repeats, tied in [(1, ("b",)), (3, ("b",)), (10, ())]:
        assert ranked({"a": [1] * repeats, "b": [1.1] * repeats})["a"].tied_with == tied


def test_equal_solvers_are_seldom_told_apart():
    times = np.exp(np.random.default_rng(0).normal(0, 0.15, (300, 2, 3))).tolist()
    assert np.mean([not ranked({"a": a, "b": b})["a"].tied_with for a, b in times]) < 0.02


def test_a_stray_answer_shows_in_its_own_row():
    rows = ranked(answers={"a": [0, 2, np.nan], "b": [0, 2, np.nan], "stray": [0.5, 2, np.nan]})
    assert [rows[name].difference for name in ("a", "b", "stray")] == [0, 0, 0.25]


@pytest.mark.parametrize(
    ("one", "other", "of_classes", "expected"),
    [
        ([0, np.inf, 1], [0, np.inf, 1], False, 0),
        ([0, np.inf, 1], [0, 5, 1], False, np.inf),
        ([0, np.nan, 1], [0, 5, 1], False, np.inf),
        ([3.0, 3.0], [3.0, 3.0], False, 0),
        ([[0, 0], [1e6, 1]], [[0, 0.5], [1e6, 1]], False, 0.5),  # each signal has its own range
        (["a", "b", None, "b"], ["a", "a", None, "b"], True, 0.25),
    ],
)
def test_the_distance_between_answers(one, other, of_classes, expected):
    rows = ranked(answers={"one": one, "other": other}, of_classes=of_classes)
    assert rows["one"].difference == rows["other"].difference == expected


def test_every_way_to_name_a_solver():
    given = ["amg", Jacobi(), Jacobi, "graphrecover_backends:SuperLU", "clarabel"]
    found = [(one.name, one.kind) for one in parse_contenders(given)]
    names = ["amg", "jacobi", "jacobi (2)", "graphrecover_backends:SuperLU"]
    assert found == [*((name, "solver") for name in names), ("clarabel", "sdp")]
    assert [one.name for one in parse_contenders({"mine": Jacobi()})] == ["mine"]
    assert [one.name for one in parse_contenders("amg")] == ["amg"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"solvers": ["nativ"]}, "choose from auto, native"),
        ({"solvers": []}, "no solver to compare"),
        ({"solvers": [3]}, "must be a name"),
        ({"solvers": ["json:JSONDecoder"]}, "must be a name"),
        ({"solvers": ["json:Absent"]}, "does not load"),
        ({"solvers": ["scs"], "call": "fill"}, "solves no SDP"),
        ({"solver": "amg"}, "as `solvers`"),
        ({"call": "interpolate"}, "call must be one of"),
        ({"call": "fill", "tau": 1}, "fill takes no 'tau'"),
        ({"repeats": 0}, "repeats must be"),
        ({"repeats": 2.5}, "repeats must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"quantity": threading.Lock()}, "cannot be sent"),
        pytest.param({"tau": 2}, "tau must be", marks=pytest.mark.slow),
        ({"tau": 2, "solvers": "jacobi"}, "tau must be"),
    ],
)
def test_bad_input_raises(given, words):
    with pytest.raises(gr.InputError, match=words):
        gr.compare(GRID, LABELS, **given)


def test_the_solvers_take_turns_after_a_warm_up(tmp_path):
    log = tmp_path / "log"

    def signing(letter, seconds):
        def sign():
            with log.open("a") as file:
                file.write(letter)
            print("chatter", flush=True)
            time.sleep(seconds)

        return hooked(sign)

    solvers = {"sleepy": signing("s", 0.1), "awake": signing("a", 0)}
    table = gr.compare(GRID, LABELS, solvers=solvers, repeats=2, tau=0.5)
    assert log.read_text() == "sa" * 3
    assert table.loc["sleepy", "seconds"] >= 0.09
    assert table["difference"].tolist() == [0, 0]
    assert table["used"].tolist() == ["Hooked"] * 2
    assert table["failure"].tolist() == ["", ""]


@pytest.mark.slow
def test_failures_are_rows_and_leave_no_process(monkeypatch, tmp_path):
    monkeypatch.setattr("graphrecover.tasks.compare.worker.available_bytes", lambda: 1.6e9)
    before = set(psutil.Process().children())

    def refuse():
        raise gr.InputError("Not this matrix.")

    def hang_with_a_helper():
        helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
        (tmp_path / "helper").write_text(str(helper.pid))
        time.sleep(60)

    solvers = {
        "refuses": hooked(refuse),
        "exits": hooked(lambda: sys.exit("No licence.")),
        "raises": hooked(lambda: 1 + None),
        "hangs": hooked(hang_with_a_helper),
        "crashes": hooked(lambda: os._exit(9)),
        "swells": hooked(lambda: [np.ones(110_000_000), time.sleep(60)]),
        "hasty": Jacobi(max_iterations=1),
        "sound": "superlu",
    }
    table = gr.compare(GRID, LABELS, solvers=solvers, repeats=1, time_limit=5, tau=0.5)
    assert table.index[0] == "sound"
    assert table["seconds"].isna().tolist() == [False] + [True] * 7
    causes = [
        "Not this",
        "No licence",
        "operand",
        "after 5 s; time_limit",
        "status 9",
        "memory",
        "did not converge",
    ]
    for failure, cause in zip(table["failure"][1:], causes, strict=True):
        assert cause in failure
    assert set(psutil.Process().children()) <= before
    assert_ends(int((tmp_path / "helper").read_text()))


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["psutil.Process(caller).kill()", "os.killpg(0, 15)"])
def test_a_run_ends_and_leaves_no_file_when_its_caller_is_killed(ending, tmp_path):
    if "killpg" in ending and not hasattr(os, "killpg"):
        pytest.skip("needs process groups")
    script = f"""
import os, pathlib, time, psutil
import graphrecover as gr

caller = os.getpid()

class Hanging(gr.interfaces.LinearSolver):
    def prepare(self, matrix):
        pathlib.Path({str(tmp_path / "worker")!r}).write_text(str(os.getpid()))
        {ending}
        time.sleep(60)

gr.compare(gr.Graph.from_grid(9), {{0: 0, 8: 1}}, solvers=Hanging, tau=0.5)
"""
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    command = [sys.executable, "-c", script]
    assert subprocess.run(command, env=environment, start_new_session=True).returncode
    assert_ends(int((tmp_path / "worker").read_text()))
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_classes_may_be_of_a_type_that_no_module_has():
    tree = enum.Enum("Tree", "oak ash")
    labels = {0: tree.oak, 143: tree.ash}
    table = gr.compare(GRID, labels, solvers=["superlu"], call="classify", repeats=1)
    assert table["failure"].tolist() == [""]


@pytest.mark.slow
def test_a_fit_with_no_factor_shows_as_a_difference_with_its_note():
    table = gr.compare(GRID, LABELS, solvers=["superlu", "jacobi"], call="fill", repeats=1)
    exact, iterated = (gr.fill(GRID, LABELS, solver=name).values for name in ("superlu", "jacobi"))
    expected = np.abs(exact - iterated).max() / np.ptp([exact, iterated])
    assert 0 < expected < 0.01
    assert table["difference"].tolist() == pytest.approx([expected] * 2)
    assert "random draws" in " ".join(table.loc["jacobi", "notes"])


@pytest.mark.slow
def test_a_warning_comes_once_and_frames_go_by_name(library):
    islands = gr.Graph.from_edges(["A", "B", "X"], ["B", "C", "Y"])
    labels = library("polars").DataFrame({"node": ["C", "A"], "value": [1.0, 2.0]})
    with pytest.warns(gr.GraphRecoverWarning, match="1 component has no label") as caught:
        table = gr.compare(islands, labels, solvers=["superlu", "jacobi"], tau=0.5)
    assert len(caught) == 1
    assert table["difference"].max() < 1e-6


@pytest.mark.slow
def test_a_script_under_spawn_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import multiprocessing
import graphrecover as gr
from graphrecover_backends import SuperLU

multiprocessing.set_start_method("spawn")

class Mine(gr.interfaces.LinearSolver):
    def prepare(self, matrix):
        return SuperLU().prepare(matrix)

table = gr.compare(gr.Graph.from_grid(9), {0: 0, 8: 1}, solvers=[Mine()], tau=0.5)
print(table.loc["Mine", "used"])
""")
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["Mine"]


@pytest.mark.slow
def test_it_runs_inside_a_spawned_worker(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import multiprocessing
import graphrecover as gr
from graphrecover_backends import SuperLU

class Mine(gr.interfaces.LinearSolver):
    def prepare(self, matrix):
        return SuperLU().prepare(matrix)

def job():
    return gr.compare(gr.Graph.from_grid(9), {0: 0, 8: 1}, solvers=Mine, tau=0.5)

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(pool.apply(job).loc["Mine", "used"])
""")
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["Mine"]


def test_what_python_prints_as_it_starts_is_no_reply(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome!\\n' * 20_000, end='>', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("graphrecover.tasks.compare.worker._GRACE", 30)
    table = gr.compare(GRID, LABELS, solvers="superlu", repeats=1, tau=0.5)
    assert table["failure"].tolist() == [""]
    assert table.loc["superlu", "seconds"] > 0


@pytest.mark.parametrize("kind", [threading.Lock, multiprocessing.Lock])
def test_a_solver_that_holds_a_lock_gets_a_row(kind):
    lock = kind()
    table = gr.compare(GRID, LABELS, solvers={"locked": hooked(lambda: lock)}, tau=0.5)
    assert "cannot be sent to another process" in table.loc["locked", "failure"]
