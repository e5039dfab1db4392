"""Numbers and messages, as the command line words them."""

import numpy as np
import pytest

from graphrecover.cli import cli
from graphrecover.cli.summary import about, at_least, at_most
from graphrecover.cli.terminal import with_flags
from graphrecover.errors import InputError, Option
from graphrecover.io.options import Options


def test_bounds_stay_bounds():
    rng = np.random.default_rng(0)
    for value in rng.normal(size=500) * 10.0 ** rng.integers(-30, 30, 500):
        low, high = (float(text(value).replace(",", "")) for text in (at_least, at_most))
        assert low <= value <= high
        assert high - low <= 1.001e-3 * abs(value)


def test_numbers_are_short():
    assert [at_most(0.1), at_most(0.0), at_most(1234.01), about(123456.0)] == [
        "0.1",
        "0",
        "1,235",
        "123,500",
    ]


@pytest.mark.parametrize(
    ("command", "option", "shell"),
    [
        ("recover", Option("sdp", "spectral"), "--sdp spectral"),
        ("recover", Option("edge_rms"), "--edge-rms"),
        ("recover", Option("bound", False), "--no-bound"),
        ("recover", Option("weights", "inverse:road length"), "--weights 'inverse:road length'"),
        ("recover", Options(flag_prefix="--labels-").named("header", False), "--labels-no-header"),
        ("recover", Options(flag_prefix="--labels-").named("coordinates"), "--coordinates"),
        ("info", Options().named("header", True), "--header"),
        ("info", Option("sdp", "spectral"), "sdp='spectral'"),
    ],
)
def test_options_become_the_flags_that_the_command_has(command, option, shell):
    error = InputError("Set " + option + ".")
    assert with_flags(error, cli.commands[command]) == f"Set {shell}."


def test_the_users_own_words_are_kept():
    words = "tau: the id eta, or solver='auto'"
    assert with_flags(InputError(words), cli.commands["recover"]) == words
