"""The proofs behind `bounds`, fed false claims and poor vectors, and judged in fractions."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import graphrecover as gr
from graphrecover.graph.penalty import Laplacian
from graphrecover.model.problem import Problem
from graphrecover.proofs.intervals import edges, sources
from graphrecover.verify import dirichlet, paths
from graphrecover.verify.network import Range
from graphrecover.verify.paths import Forest
from graphrecover.verify.products import Vector
from graphrecover.verify.rounding import Enclosure, exact, sum_above


def fractions(values):
    return np.array([Fraction(value) for value in values], dtype=object)


def test_a_sum_is_rounded_up_and_no_further():
    first, second = np.random.default_rng(0).normal(size=(2, 50)) * [[1], [1e-3]]
    total, true = sum_above(first, second), fractions(first) + fractions(second)
    assert np.all(fractions(total) >= true)
    assert np.all(fractions(np.nextafter(total, -np.inf)) < true)


def chain(caps):
    """Caps along a path, with stored zeros kept."""
    pattern = gr.Graph.from_grid(len(caps) + 1).adjacency
    return sp.csr_array((np.repeat(np.array(caps, float), 2), pattern.indices, pattern.indptr))


def claimed(caps, height, parent, end=0.0, base=0.0):
    forest = Forest(base, np.array(height, float), np.array(parent))
    return paths.ceiling(chain(caps), np.array([0]), np.array([end]), forest)


def test_a_true_forest_passes():
    found = claimed([1, 0, 0, np.inf], [0, 1, 1, 1, np.inf], [-1, 0, 1, 2, -1])
    assert found == pytest.approx([0, 1, 1, 1, np.inf])


@pytest.mark.parametrize(
    "claim",
    [
        ([1, 1], [0, 1, 2], [-1, 0, 1], 0.5),  # below its own label
        ([1, 1], [1, 2, 3], [-1, 0, 1], 1.0, -1e-20),  # and by less than a rounding
        ([1, 1], [0, 1, 1.5], [-1, 0, 1]),  # short of its cap
        ([1, 1], [0, 1, np.nan], [-1, 0, 1]),
        ([1, 1], [0, 1, 1], [-1, 0, 0]),  # by a pair that is no edge
        ([1, 1], [0, 1, 0], [-1, 0, -1]),  # from no label
        ([1, 1], [-2, -1, 0], [-1, 0, 1], 0.0, 2.0),  # whose sums could cancel
        ([1, 0], [0, 0, 0], [-1, 2, 1]),  # in a circle
        ([1, 0, 0, 0, 0], [0] * 6, [-1, 2, 3, 4, 5, 4]),  # that is some way off
    ],
)
def test_a_false_forest_is_refused(claim):
    assert claimed(*claim) is None


def test_the_sums_along_a_path_are_rounded_up():
    caps = [1.0] + [1e-16] * 200  # each of which is lost when it is added
    found = claimed(caps, [0] + [1] * 201, range(-1, 201))
    assert Fraction(found[-1]) >= sum(map(Fraction, caps))
    assert Fraction(claimed([1e-20], [0, 1e-20], [-1, 0], 1.0, 1.0)[1]) >= 1 + Fraction(1e-20)


def test_a_wrong_search_gives_no_answer(monkeypatch):
    search = edges.shortest_paths

    def short(*given):
        height, parent = search(*given)
        return 0.999 * height, parent

    monkeypatch.setattr(edges, "shortest_paths", short)
    with pytest.raises(gr.ConvergenceError):
        gr.bounds(gr.Graph.from_grid(4), {0: 0}, edge_max=1)


def test_limits_that_are_met_exactly_are_no_conflict():
    steps = np.random.default_rng(0).integers(2**52, 2**53, 60) / 2.0**53
    rise = sum(fractions(steps))
    end = float(rise) if float(rise) <= rise else np.nextafter(float(rise), 0)
    labels = Range.open(61).meet_at([0, 60], Range([0, end], [0, end]))
    assert edges.worst_conflict(chain(steps), labels) is None
    assert edges.worst_conflict(chain(0.999999 * steps), labels).factor > 1


def free_path(size, positions, weights):
    """Unlabelled nodes in a row, with edges out at `positions`."""
    penalty = Laplacian.of_weights(gr.Graph.from_grid(size).adjacency)
    return Problem(penalty, np.array(positions), np.array(weights, float))


def true_outflow(problem, x, ends):
    values = fractions(x.z) + Fraction(x.levels[0])
    flow = problem.laplacian.toarray().astype(int).astype(object) @ values
    for node, weight, end in zip(problem.positions, problem.weights, ends, strict=True):
        flow[node] += Fraction(weight) * (values[node] - Fraction(end))
    return flow


def encloses(found, true):
    return np.all(np.abs(fractions(found.value) - true) <= fractions(found.radius))


@pytest.mark.parametrize(
    ("z", "level", "spread", "source"),
    [
        (0, 0, 1, 0),  # the flows out are rounded
        (1e-20, 1, 0, 0),  # x is
        (0, 0, 1e-30, 1),  # the residual is
    ],
)
def test_the_residual_is_enclosed(z, level, spread, source):
    rng = np.random.default_rng(0)
    problem = free_path(2, [0] * 9 + [1], rng.uniform(1, 2, 10))
    x, ends = Vector(np.full(2, z, float), np.array([float(level)])), rng.normal(level, spread, 10)
    true = source - true_outflow(problem, x, ends)
    assert encloses(dirichlet.residual(problem, x, ends, np.full(2, float(source))), true)


@pytest.mark.parametrize(("weight", "end"), [(0.1, 0.7), (1e-200, 2e-124)])
def test_flows_that_round_or_underflow_are_enclosed(weight, end):
    problem, ends = free_path(2, [0] * 40, [weight] * 40), np.full(40, end)
    x = Vector.of(problem, np.zeros(2))
    assert encloses(dirichlet.outflow(problem, x, ends), true_outflow(problem, x, ends))


def test_a_barrier_is_positive_beyond_its_rounding():
    rng = np.random.default_rng(0)
    problem = free_path(40, range(40), rng.uniform(1, 2, 40))
    v = Vector.of(problem, rng.uniform(1, 1.1, 40))
    least = dirichlet.barrier(problem, v).outflow
    assert np.all(fractions(least) <= true_outflow(problem, v, np.zeros(40)))
    v.z[7] = 0.1
    assert dirichlet.barrier(problem, v) is None


def test_the_error_covers_the_largest_residual():
    height, outflow, value, radius = np.random.default_rng(0).uniform(1, 2, (4, 40))
    barrier = dirichlet.Barrier(free_path(40, [0], [1]), height, outflow)
    for residual in Enclosure(-value, radius), exact(value), exact(np.full(40, 5e-324)):
        most = max(
            (abs(fractions(residual.value)) + fractions(residual.radius)) / fractions(outflow)
        )
        assert np.all(fractions(barrier.error(residual)) >= most * fractions(height))


def test_a_ceiling_is_above_the_exact_vector():
    problem, x = free_path(2, [0], [1]), Vector(np.array([1e-20, 0]), np.array([1.0]))
    found = fractions(dirichlet.ceiling(problem, x, np.array([0, 0.5])))
    assert np.all(found >= [1 + Fraction(1e-20), 1.5])


def test_poor_solves_only_widen_the_intervals(monkeypatch):
    def poor(workspace, residuals, *_):
        return [Vector.of(workspace.problem, np.zeros(workspace.size)) for _ in residuals]

    monkeypatch.setattr(sources, "_steps", poor)
    with pytest.warns(gr.GraphRecoverWarning, match="intervals hold, but"):
        found = gr.bounds(gr.Graph.from_grid(5), {0: 0, 4: 4}, sources=(-2, 2))
    assert np.all(found.low <= [0, -2, -2, 0, 4])
    assert np.all(found.high >= [0, 4, 6, 6, 4])


def test_one_open_source_opens_its_whole_gap():
    with pytest.warns(gr.GraphRecoverWarning, match="both limits at 1[.]"):
        found = gr.bounds(gr.Graph.from_grid(5), {0: 0, 3: 0}, sources=(0, {2: 1, 4: 1}))
    assert found.high == pytest.approx([0, np.inf, np.inf, 0, 1])
    assert found.low == pytest.approx(np.zeros(5))
