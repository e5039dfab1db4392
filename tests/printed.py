"""Checking what a page of the manual says is printed."""

import re

import pytest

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
