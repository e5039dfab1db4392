"""What was released keeps working, and what was stored with it still opens."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import graphrecover as gr
from graphrecover.cli import cli
from surface import surface

RELEASED = Path(__file__).parent / "released"
PAGES = (RELEASED / "manual-0.1.0.md").read_text("utf-8").split("\n## ")[1:]


def test_no_name_argument_or_flag_is_lost_or_slips_in():
    promised, offered = set((RELEASED / "surface.txt").read_text("utf-8").splitlines()), surface()
    assert sorted(promised - set(offered)) == []
    assert [line for line in offered if line not in promised] == [], "record it, for ever"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.partition("\n")[0])
@pytest.mark.slow
def test_the_released_examples_run_unchanged(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, blocks = {"__name__": "example"}, re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(block, names)
        else:
            result = CliRunner().invoke(cli, shlex.split(block)[2:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            assert "warning" not in result.stderr


@pytest.mark.parametrize("suffix", ["csv", "tsv", "json", "parquet", "xlsx"])
def test_a_stored_table_opens(suffix):
    graph = gr.Graph.from_edges(["d", "=c", "Zürich", "x"], ["=c", "Zürich", "007", "y"])
    labels = gr.read_labels(RELEASED / f"table-1.{suffix}", column="value")
    with pytest.warns(gr.GraphRecoverWarning, match="no label"):
        table = gr.recover(graph, labels, tau=1).to_frame()
    assert table["value"][:4].tolist() == pytest.approx([3, 2, 1, 0])
    assert table["labeled"].tolist() == [True] * 4 + [False] * 2
