"""Numbers and messages, as the command line words them."""

import numpy as np
import pytest

from graphrecover.cli.display import about, at_least, at_most
from graphrecover.cli.flags import with_flags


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
    ("python", "shell"),
    [
        ("Use sdp='spectral'.", "Use --sdp spectral."),
        (
            "within epsilon = 3 (edge_rms 1), or eta.",
            "within --epsilon 3 (--edge-rms 1), or --eta.",
        ),
        ("Raise its limits, or use solver='auto'.", "Use --solver auto."),
    ],
)
def test_keywords_become_flags(python, shell):
    assert with_flags(python) == shell


@pytest.mark.parametrize(
    "message", ["tau.csv: 'eta' and 'gamma'", "tau: no such file", "a/gamma beta --eta, a count"]
)
def test_the_users_own_words_are_kept(message):
    assert with_flags(message) == message
