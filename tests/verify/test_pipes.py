"""Powers and the pipes' law, against 60-digit arithmetic."""

from decimal import Context, Decimal, localcontext

import numpy as np
import pytest

from graphrecover.proofs.intervals import lattice
from graphrecover.proofs.intervals import pipes as newton
from graphrecover.verify.network import Limits, Network, Range
from graphrecover.verify.pipes import Pipes, departures, enclosing_rows, power_above, under_tangent

PRECISE = Context(prec=60)


def power(base, exponent, *, inverse=False):
    exponent = PRECISE.divide(1, Decimal(exponent)) if inverse else Decimal(exponent)
    return PRECISE.power(Decimal(base).copy_abs(), exponent).copy_sign(Decimal(base))


def signed(rng, count, decades):
    return rng.choice([-1, 1], count) * 10 ** rng.uniform(-decades, decades, count)


@pytest.mark.parametrize(
    ("exponent", "inverse"), [(1.852, True), (1.852, False), (2, True), (3, False)]
)
@pytest.mark.parametrize("decades", [0.3, 100])
def test_a_power_is_bounded_closely(exponent, inverse, decades):
    bases = signed(np.random.default_rng(0), 150, decades)
    bounds = power_above(bases, 1 / exponent if inverse else exponent)
    for base, bound in zip(bases, bounds, strict=True):
        exact = power(base, exponent, inverse=inverse)
        assert 0 <= (Decimal(bound) - exact) / abs(exact) < 2e-12


def test_a_power_beyond_the_range_of_doubles_is_bounded():
    bases = np.array([1e-200, 1.2e-160, -1e-200, 1e200, -1e200])
    for base, bound in zip(bases, power_above(bases, 2.0), strict=True):
        assert Decimal(bound) >= power(base, 2)
    assert power_above(np.array([0, np.inf, -np.inf]), 0.54).tolist() == [0, np.inf, -np.inf]


def pipes_of(rng, count, exponent):
    ends = np.arange(count)
    return Pipes(count + 1, ends, ends + 1, 10 ** rng.uniform(-3, 2, count), exponent)


@pytest.mark.parametrize("exponent", [1.852, 2])
def test_the_law_is_enclosed_both_ways(exponent):
    rng = np.random.default_rng(1)
    pipes, given = pipes_of(rng, 100, exponent), signed(rng, 100, 5)
    flows, steps = pipes.flows(Range(given, given)), pipes.steps(Range(given, given))
    with localcontext(PRECISE):
        for i, weight in enumerate(map(Decimal, pipes.weights)):
            assert flows.low[i] <= weight * power(given[i], exponent, inverse=True) <= flows.high[i]
            assert steps.low[i] <= power(Decimal(given[i]) / weight, exponent) <= steps.high[i]


@pytest.mark.parametrize("exponent", [1.1, 1.852, 3])
def test_departures_from_any_line_are_enclosed_closely(exponent):
    rng, count = np.random.default_rng(2), 300
    pipes = pipes_of(rng, count, exponent)
    line = Network(
        pipes.size, pipes.source, pipes.target, pipes.weights * rng.uniform(0.2, 3, count)
    )
    flows = Range(*np.sort(pipes.weights * rng.uniform(-2, 2, (2, count)), axis=0))
    found, tried = departures(pipes, line, flows), np.linspace(*flows, 2001)
    true = np.sign(tried) * np.abs(tried / pipes.weights) ** exponent - tried / line.weights
    assert np.all((found.low <= true) & (true <= found.high))
    assert found.width == pytest.approx(np.ptp(true, axis=0), rel=1e-3)


def test_any_point_serves_for_the_tangent():
    rng, count = np.random.default_rng(3), 300
    pipes = pipes_of(rng, count, 1.852)
    line = Network(
        pipes.size, pipes.source, pipes.target, pipes.weights * rng.uniform(0.2, 3, count)
    )
    ends = np.sort(pipes.weights * rng.uniform(-2, 0, (3, count)), axis=0)
    found, tried = (
        under_tangent(pipes, line, Range(ends[0], ends[2]), ends[1]),
        np.linspace(*ends[::2]),
    )
    assert np.all(-(np.abs(tried / pipes.weights) ** 1.852) - tried / line.weights <= found)


def test_a_lawful_state_meets_the_linear_limits():
    rng = np.random.default_rng(4)
    source, target = np.triu_indices(6, 1)
    pipes = Pipes(6, source, target, rng.uniform(0.5, 2, 15), 1.852)
    line, heads = Network(6, source, target, rng.uniform(0.5, 2, 15)), rng.normal(size=6)
    steps = heads[source] - heads[target]
    flows = pipes.weights * np.sign(steps) * np.abs(steps) ** (1 / 1.852)
    net = np.bincount(source, flows, 6) - np.bincount(target, flows, 6)
    limits = Limits(*(Range(one - 0.01, one + 0.02) for one in (heads, steps, flows, net)))
    rows, unknowns = enclosing_rows(pipes, line, limits, [one.is_limited for one in limits])
    state = np.append(heads, flows / line.weights)
    assert np.all((unknowns.low <= state) & (state <= unknowns.high))
    assert np.all((rows.ends.low <= rows.matrix @ state) & (rows.matrix @ state <= rows.ends.high))


@pytest.fixture
def main():
    """A line with a head of at most 5, and then two sources of at most 1."""
    pipes = Pipes(3, np.array([0, 1]), np.array([1, 2]), np.ones(2), 2.0)
    nodes, sources = (
        Range(np.full(3, -np.inf), np.array(high)) for high in ([5, np.inf, np.inf], [np.inf, 1, 1])
    )
    limits = Limits(nodes, Range(np.full(2, -9.0), np.full(2, 9.0)), Range.open(2), sources)
    return lambda: newton._ceiling(pipes, limits, np.full(3, lattice.OWN))[0]


def test_heads_that_are_too_low_are_not_accepted(main, monkeypatch):
    assert main() == pytest.approx([5, 9, 10])
    monkeypatch.setattr(newton, "_outflow", lambda *both, true=newton._outflow: true(*both) + 0.1)
    assert main() is None


def test_a_poor_policy_refutes_nothing(main, monkeypatch):
    monkeypatch.setattr(newton._Heads, "improved", lambda *_: np.array([lattice.OWN, 1, 3]))
    try:
        found = main()
    except lattice.RefutedError:
        found = None
    assert found == pytest.approx([5, 9, 10])
