"""The proofs on a network, fed false claims and poor multipliers, and judged in fractions."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.proofs.intervals import faults, lattice
from graphrecover.proofs.intervals import multipliers as programs
from graphrecover.verify.comparison import is_ceiling, is_contradiction
from graphrecover.verify.multipliers import Rows, by_nodes, enclosed, rows_of
from graphrecover.verify.network import (
    Limits,
    Network,
    Range,
    conserved,
    from_neighbours,
    net_outflow,
    part_of,
    totals_above,
)

INF = np.inf
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def path(*weights):
    count = len(weights)
    return Network(count + 1, np.arange(count), np.arange(count) + 1, np.array(weights, float))


def between(low, high=None):
    return Range(np.array(low, float), np.array(low if high is None else high, float))


def limits_on(network, **given):
    nodes, edges = Range.open(network.size), Range.open(len(network.source))
    return Limits(nodes, edges, edges, nodes)._replace(**given)


def holds(found, true):
    return np.all(found.low <= true) and np.all(true <= found.high)


def test_each_operation_on_an_edge_is_rounded_outwards():
    rng = np.random.default_rng(0)
    network, x, y = path(*rng.uniform(1, 2, 30)), rng.normal(size=31), rng.normal(size=30)
    x[::2] *= 1e-3
    assert holds(network.flows(between(y)), exact(y) * exact(network.weights))
    assert holds(network.steps(between(y)), exact(y) / exact(network.weights))
    assert holds(network.differences(between(x)), -np.diff(exact(x)))
    known = Range(np.r_[-INF, 1.0], np.r_[INF, 1.0])
    found = from_neighbours(path(1), limits_on(path(1), nodes=known, steps=between([1e-20])))
    assert holds(found.at([0]), 1 + Fraction(1e-20))
    assert found.width[0] < 1e-15


def test_a_total_covers_each_of_its_roundings():
    terms = np.array([1.0] + [1e-16] * 200)  # each of which is lost when it is added
    assert totals_above(np.zeros(2), np.zeros(201, int), terms)[0] >= exact(terms).sum()
    assert totals_above(np.ones(1), np.zeros(1, int), np.array([1e-20]))[0] > 1
    assert totals_above(np.zeros(2), np.zeros(3, int), np.array([1, 1e-20, -1]))[0] >= 1e-20


def test_an_edge_carries_what_the_others_leave():
    star = Network(4, np.array([0, 1, 1]), np.array([1, 2, 3]), np.ones(3))
    sources = between([-INF, 1, -INF, -INF], [INF, 2, INF, INF])
    found = conserved(star, between([4, -INF, 1], [6, INF, 2]), sources)
    assert np.r_[found] == pytest.approx([4, 3, 1, 6, 7, 2])
    found = conserved(star, between([-INF, 3, 1], [INF, 7, 2]), sources)
    assert np.r_[found.at([0])] == pytest.approx([2, 8])
    two_open = between([4, -INF, -INF], [6, INF, INF])
    assert np.array_equal(conserved(star, two_open, sources), two_open)
    assert np.r_[net_outflow(star, between([4, 3, 1], [6, 7, 2])).at([1])] == pytest.approx([-2, 5])


def test_a_part_takes_what_flows_in_as_sources():
    network, flows = path(1, 2, 3), between([1, -9, 10], [2, 9, 30])
    limits = limits_on(network, flows=flows, sources=between([0] * 4, [0.5] * 4))
    part = part_of(network, limits, np.array([1, 2]))
    assert np.r_[part.limits.sources] == pytest.approx([1, -30, 2.5, -9.5])
    assert (part.edges.tolist(), part.network.weights.tolist()) == ([1], [2])


def test_a_ceiling_breaks_a_limit_at_every_node():
    network = path(1, 1, 1)
    limits = limits_on(
        network,
        nodes=between([-INF] * 4, [0, INF, INF, INF]),
        steps=between([-INF, -1, -INF], [INF, 5, INF]),
        sources=between([-INF] * 4, [INF, 1, INF, INF]),
    )
    assert is_ceiling(network, limits, np.array([0, 2.2, 3.3, INF]))
    for false in (
        [-0.1, 2.2, 3.3, INF],  # below its label
        [0, 2, 3.3, INF],  # within its source's limit
        [0, 2.2, 3.1, INF],  # within its step's
        [0, 2.2, 3.3, 9],  # with no limit at all
        [0, np.nan, 3.3, INF],
    ):
        assert not is_ceiling(network, limits, np.array(false))


def test_a_limit_that_is_only_met_holds_nothing_down():
    """With no label, any level obeys these."""
    pair, lone = path(1), path()
    for limit in {"steps": between([0])}, {"sources": between([0, 0])}:
        assert not is_contradiction(pair, limits_on(pair, **limit), np.zeros(2))
    assert not is_contradiction(lone, limits_on(lone, sources=between([0])), np.zeros(1))
    assert is_contradiction(pair, limits_on(pair, sources=between([-1, -1])), np.zeros(2))
    assert not is_contradiction(pair, limits_on(pair), np.full(2, INF))
    assert not is_contradiction(pair, limits_on(pair, nodes=between([0, 0])), np.zeros(2))


def test_each_kind_of_limit_has_its_row():
    network = path(2, 3)
    limits = Limits(between([1, 2, 3]), between([4, 5]), between([6, 7]), between([8, 9, 10]))
    chosen = [np.array(mask, bool) for mask in ([0, 0, 1], [1, 0], [0, 1], [0, 1, 0])]
    rows = rows_of(network, limits, chosen)
    assert rows.matrix.toarray().tolist() == [[0, 0, 1], [1, -1, 0], [0, 3, -3], [-2, 5, -3]]
    assert rows.ends.low.tolist() == [3, 4, 7, 9]


def sum_by(matrix, ends, nodes, weights, multipliers):
    rows = Rows(sp.csr_array(np.array(matrix, float)), ends, None, None)
    return enclosed(rows, nodes, *(np.array(a, float)[:, None] for a in (weights, multipliers)))


def test_any_multipliers_give_a_true_range():
    given = [[1, -1]], between([1], [2]), between([0, 0], [4, 2]), [1, -1]
    assert np.r_[sum_by(*given, [1])] == pytest.approx([1, 2])
    assert np.r_[sum_by(*given, [0.5])] == pytest.approx([-0.5, 3])
    assert np.isnan(sum_by([[1]], between([1e300]), between([1e300]), [1e10], [1e10])).all()


def test_the_multipliers_roundings_are_covered():
    # The rest is rounded, where the values are large and their difference is not.
    weight, level = 0.1 * 3, 2.0**40
    found = sum_by([[0.1, -1]], between([0]), between([level, 0.1 * level]), [weight, -3], [3])
    assert holds(found, (Fraction(weight) - 3 * Fraction(0.1)) * Fraction(level))
    # The sum over the nodes is, by many small terms.
    values = np.array([1.0] * 64 + [1e-16] * 6400)
    found = sum_by(np.eye(1, 6464), between([1]), between(values), np.ones(6464), [0])
    assert holds(found, 64 + 6400 * Fraction(1e-16))
    # The middle of a row is, where the row is far wider than the nodes allow.
    assert holds(sum_by([[1]], between([1e-3], [1e20]), between([1e-3]), [-1], [-1]), -1e-3)
    assert holds(sum_by([[1]], between([-1], [2.0**60]), between([-1]), [1], [1]), -1)
    # A product underflows.
    found = sum_by([[1]], between([1e-200]), between([1e-200]), [1e-200], [1e-200])
    assert holds(found, Fraction(1e-200) ** 2)
    # Half of an end does, and is then multiplied.
    for multiplier in 0, 1e30:
        found = sum_by([[1]], between([5e-324]), between([5e-324]), [1e30], [multiplier])
        assert holds(found, Fraction(1e30) * Fraction(5e-324))


def test_a_sum_of_the_nodes_own_ends():
    found = by_nodes(sp.csr_array([[2.0, -1, 0], [0, 0, 1]]), between([0, 1, 5], [3, 2, INF]))
    assert np.r_[found] == pytest.approx([-2, 5, 5, INF])
    assert by_nodes(sp.csr_array([[1e-200]]), between([1e-200])).high[0] > 0


@pytest.mark.parametrize("count", [1, 2, 3])
def test_any_few_sensors_are_left_out_together(count):
    order = np.random.default_rng(0).permutation(13)
    left_out = np.array([*faults.omissions(order, 13, faults.group_count(13, count, 0), count)])
    assert all(left_out[:, few].all(axis=1).any() for few in combinations(range(13), count))


ROAD = {"graph": gr.Graph.from_grid(5), "labels": {0: 0, 4: 0}, "sources": ([-1] * 5, [1] * 5)}


def test_a_wrong_program_proves_nothing(monkeypatch):
    def wrong(self, cost, _):
        return np.ones(len(cost)), np.ones(len(self.scale))

    monkeypatch.setattr(programs._Program, "_solved", wrong)
    try:
        low, high = gr.bounds(**ROAD).range({2: 1})
    except gr.InconsistentBudgetsError as error:
        raise AssertionError from error
    assert low <= -1.5 < 1.5 <= high


def test_a_wrong_factor_proves_nothing(monkeypatch):
    factor = lattice.factor_of
    monkeypatch.setattr(lattice, "factor_of", lambda matrix: lambda b: 0.01 * factor(matrix)(b))
    found = gr.bounds(**ROAD)
    assert found.high[2] >= 1.5
    assert "Rounding kept" in " ".join(found.report.notes)


def test_a_policy_that_reaches_no_label_refutes_nothing_unproved():
    network = path(1)
    system = lattice.System(network, limits_on(network, sources=between([0, 0], [1, 1])))
    try:
        system.refute(np.full(2, lattice.BALANCE), np.zeros(2), np.arange(2))
    except lattice.RefutedError as error:
        raise AssertionError from error


def test_repeated_labels_intersect_outwards():
    each = Range.around(np.ones(3), np.array([1, 1e-20, 1]))
    found = Range.open(1).meet_at(np.zeros(3, int), each)
    assert (found.low[0], found.high[0]) == (np.nextafter(1, 0), np.nextafter(1, 2))
