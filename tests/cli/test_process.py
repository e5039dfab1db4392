"""The command as a process: its arguments and streams, with what Windows does to them."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from graphrecover.cli import main

RECOVER = ["recover", "edges.csv", "labels.csv", "--tau", "0.5"]
MAIN = "from graphrecover.cli import main; main()"
# What a write to a closed pipe does on Windows.
INVALID_WRITES = f"""
import io, os, sys
class Pipe(io.FileIO):
    def write(self, data):
        try:
            return super().write(data)
        except BrokenPipeError:
            raise OSError({errno.EINVAL}, "Invalid argument") from None
sys.stdout = io.TextIOWrapper(io.BufferedWriter(Pipe(1, "w", closefd=False)))
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs `main` in this process, with streams in Windows-1252, and gives what they got."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gc.freeze", lambda: None)
    Path("edges.csv").write_text("source,target\nA,Łódź\nŁódź,C\n", "utf-8")
    Path("labels.csv").write_text("node,value\nA,1\nC,3\n")

    def start(*arguments):
        out, err = Path("out.txt"), Path("err.txt")
        with (
            out.open("w", encoding="cp1252") as stdout,
            err.open("w", encoding="cp1252", errors="backslashreplace") as stderr,
            monkeypatch.context() as patch,
        ):
            patch.setattr("sys.argv", ["graphrecover", *arguments])
            patch.setattr("sys.stdout", stdout)
            patch.setattr("sys.stderr", stderr)
            with pytest.raises(SystemExit) as end:
                main()
        return SimpleNamespace(
            status=end.value.code, stdout=out.read_text("utf-8"), stderr=err.read_text("utf-8")
        )

    return start


def test_redirected_streams_are_utf_8(start):
    done = start(*RECOVER)
    assert "Łódź,2" in done.stdout
    assert "τ" in done.stderr


def test_a_star_is_no_pattern_of_file_names(start, monkeypatch):
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    Path("labels.csv").write_text("node,value\nA,1\nŁódź,*\nC,3\n", "utf-8")
    done = start(*RECOVER, "--missing", "*")
    assert done.status == 0, done.stderr
    assert "Łódź,2" in done.stdout


def test_an_invalid_argument_elsewhere_is_still_an_error(start, monkeypatch):
    def invalid(*_):
        raise OSError(errno.EINVAL, "Invalid argument", "a file")

    monkeypatch.setattr("graphrecover.io.writers.write_stream", invalid)
    assert "Invalid argument" in start(*RECOVER).stderr


@pytest.mark.slow
@pytest.mark.parametrize("prelude", ["", INVALID_WRITES], ids=["as it is", "as on Windows"])
def test_a_closed_pipe_ends_it_quietly(start, prelude):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-c", prelude + MAIN, *RECOVER]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, encoding="utf-8")
    os.close(writer)
    assert done.returncode == 1
    assert not re.search("error:|Error", done.stderr)
