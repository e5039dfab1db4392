"""The tutorial runs as written, and prints what it says that it does."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from graphrecover.cli import cli
from printed import assert_shows

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert_shows(capsys.readouterr().out, block)
        else:
            command, _, shown = block.removeprefix("$ graphrecover ").partition("\n")
            result = CliRunner().invoke(cli, shlex.split(command), catch_exceptions=False)
            assert result.exit_code == 0, result.output
            assert "warning" not in result.stderr
            assert_shows(result.output, shown)
    assert {"map.csv", "map.png", "next.csv", "guaranteed.png"} <= {
        path.name for path in tmp_path.iterdir()
    }
    # The budgets that the page vouches for are true.
    graph, truth = names["graph"], names["truth"].to_numpy()
    assert truth @ graph.laplacian @ truth <= 50**2 * graph.n_edges
    assert ((names["labels"] - names["truth"]).dropna() ** 2).mean() <= 11**2
