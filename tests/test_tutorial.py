"""The tutorial runs as written, and prints what it says that it does."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from graphrecover.cli import cli

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
NUMBER = r"(?<![\w.])\d[\d,]*(?:\.\d+)?"

# These follow the searches' tolerances rather than the problem.
INCIDENTAL = rf"(?<=γ = ){NUMBER}|(?<=within ){NUMBER}|(?<=for about ){NUMBER}"


def assert_shows(output, shown):
    """Each passage between ellipses is in the output, with its numbers to within 5%."""
    output, shown = (re.sub(INCIDENTAL, "x", " ".join(text.split())) for text in (output, shown))
    for passage in map(str.strip, shown.split("…")):
        found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, passage))), output)
        assert found, f"{passage!r} is not in {output!r}"
        actual, stated = (
            [float(number.replace(",", "")) for number in numbers]
            for numbers in (found.groups(), re.findall(NUMBER, passage))
        )
        assert actual == pytest.approx(stated, rel=0.05), passage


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
