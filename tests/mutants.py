"""Removes or weakens each step of the proofs in turn, and fails unless the tests notice.

`make mutants` runs them all; `python tests/mutants.py WORD` runs those whose name has the word.
Each is applied to a copy of the package. One whose text is not in its file exactly once fails too.
Only a failed check catches a mutant: any other exception may just mean that it is badly written.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from mutations import guarantees, intervals, solves

ROOT = Path(__file__).parents[1]
MOST_WORKERS = 4
# How pytest's summary gives a failed `assert`, and a `raises` or `warns` that saw nothing.
FAILED_CHECK = re.compile(
    r"^FAILED \S.*? - (assert |AssertionError|Failed: DID NOT )", re.MULTILINE
)


class Mutant(NamedTuple):
    name: str
    file: str
    old: str
    new: str


AREAS = (solves, guarantees, intervals)
MUTANTS = [Mutant(*row) for area in AREAS for row in area.ROWS]
GUARDS = {key: tests for area in AREAS for key, tests in area.GUARDS.items()}


def run_tests(tests, mutant=None):
    """pytest's result on a copy of the package; None if the mutant no longer applies."""
    with tempfile.TemporaryDirectory() as folder:
        package = shutil.copytree(ROOT / "src/graphrecover", Path(folder, "graphrecover"))
        if mutant:
            source = (package / mutant.file).read_text("utf-8")
            if source.count(mutant.old) != 1:
                return None
            (package / mutant.file).write_text(source.replace(mutant.old, mutant.new), "utf-8")
        paths = os.pathsep.join([folder, str(ROOT / "backends")])
        command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *tests]
        environment = os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        environment["COLUMNS"] = "200"  # or the summary leaves out the cause
        return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def guard_of(mutant):
    return GUARDS.get(mutant.name) or GUARDS[mutant.file]


def fate(mutant):
    result = run_tests([guard_of(mutant)], mutant)
    if result is None:
        return "NO LONGER APPLIES"
    if result.returncode == 0:
        return "SURVIVED"
    return "caught" if FAILED_CHECK.search(result.stdout) else "FAILED NO CHECK"


def main(word=""):
    chosen = [mutant for mutant in MUTANTS if word in mutant.name]
    sound = run_tests(sorted(set(map(guard_of, chosen))))
    if not chosen or sound.returncode != 0:
        print(sound.stdout, "No mutant was chosen, or the tests fail without any.")
        return 1
    fates = []
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_WORKERS)) as pool:
        for mutant, found in zip(chosen, pool.map(fate, chosen), strict=True):
            print(f"{found:>17}: {mutant.name} ({mutant.file})", flush=True)
            fates.append(found)
    print(f"{fates.count('caught')} of {len(fates)} mutants were caught.")
    return int(set(fates) != {"caught"})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
