"""How long an edge list takes to load, beside `pandas.read_csv`, and how that grows.

    python -m bench.loading [--quick]

Each reading runs in a fresh process, after its imports. The time is the best of the repeats, and
the memory is the rise of the peak resident size.
"""

import argparse
import multiprocessing
import re
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import graphrecover as gr

KINDS = ("integer ids", "integer ids, weights", "text ids")
READERS = {"read_csv": pd.read_csv, "read_graph": gr.read_graph}
ROWS_PER_NODE = 5


def write_edges(path: Path, kind: str, rows: int) -> None:
    """Random pairs in random order, which is the hardest order for the processor's cache."""
    size = max(2, rows // ROWS_PER_NODE)
    source, target = np.random.default_rng(0).integers(size, size=(2, rows))
    frame = pd.DataFrame({"source": source, "target": target})
    if kind == "text ids":
        frame = "n" + frame.astype(str)
    elif kind == "integer ids, weights":
        frame["weight"] = (1 + (source + target) % 9973) / 1000  # a repeated pair agrees
    frame.to_csv(path, index=False)


def peak_bytes() -> int:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would start from the parent's peak
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0])
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return usage if sys.platform == "darwin" else 1024 * usage


def read_once(reader: str, warm_up: Path, path: Path) -> tuple[float, float]:
    """The seconds and the megabytes that one reading takes."""
    READERS[reader](warm_up)
    before, start = peak_bytes(), time.perf_counter()
    content = READERS[reader](path)
    seconds = time.perf_counter() - start
    del content
    return seconds, (peak_bytes() - before) / 1e6


def measure(folder: Path, kind: str, rows: int, repeats: int) -> dict[str, tuple[float, float]]:
    """The best time and memory of each reader, taking turns."""
    warm_up, path = folder / "small.csv", folder / "edges.csv"
    write_edges(warm_up, kind, 100)
    write_edges(path, kind, rows)
    runs: dict[str, list[tuple[float, float]]] = {reader: [] for reader in READERS}
    for _ in range(repeats):
        for reader in READERS:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                runs[reader].append(pool.apply(read_once, (reader, warm_up, path)))
    return {reader: min(results) for reader, results in runs.items()}


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description="Time read_graph on large edge lists.")
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows, once")
    largest, repeats = (500_000, 1) if parser.parse_args().quick else (5_000_000, 3)
    print(f"pandas {pd.__version__}, NumPy {np.__version__}\n")
    print(
        "| Edge list | Rows | `read_csv` | `read_graph` | Ratio | Memory | Growth: time, memory |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS:
            earlier = None
            for rows in (largest // 10, largest):
                best = measure(Path(folder), kind, rows, repeats)
                (seconds, memory), baseline = best["read_graph"], best["read_csv"][0]
                growth = (
                    f"{seconds / earlier[0]:.1f}×, {memory / earlier[1]:.1f}×" if earlier else ""
                )
                print(
                    f"| {kind} | {rows:,} | {baseline:.2f} s | {seconds:.2f} s "
                    f"| {seconds / baseline:.1f} | {memory:.0f} MB | {growth} |",
                    flush=True,
                )
                earlier = seconds, max(memory, 1.0)


if __name__ == "__main__":
    main()
