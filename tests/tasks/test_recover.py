import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import graphrecover as gr
from oracle import Oracle
from problems import grid, path, random_problem, smooth_labels


def test_integer_labels_interpolate(solver):
    values = gr.recover(path(5), {0: 0, 4: 1}, tau=1, solver=solver).values
    assert values == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-10)
    assert (values[0], values[4]) == (0, 1)


def test_negative_labels_count(solver):
    values = gr.recover(path(3), {0: -3, 2: -1}, tau=1, solver=solver).values
    assert values == pytest.approx([-3, -2, -1])


def test_a_long_path_converges(solver):
    values = gr.recover(path(200), {0: 0, 199: 199}, tau=1, solver=solver).values
    assert values == pytest.approx(np.arange(200), abs=1e-6)


@pytest.mark.parametrize("tau", [0, 0.3, 1])
def test_an_isolated_labelled_node_keeps_its_value(solver, tau):
    adjacency = sp.block_diag([path(3), [[0]]])
    assert gr.recover(adjacency, {0: 1, 2: 2, 3: 0.1}, tau=tau, solver=solver).values[3] == 0.1


def test_networkx_ids_stay_straight():
    result = gr.recover(nx.Graph([(2, 0), (0, 1)]), {2: 0, 1: 4}, tau=1)
    assert result.to_frame().to_dict("list") == {
        "node": [2, 0, 1],
        "value": pytest.approx([0, 2, 4]),
        "labeled": [True, False, True],
    }


@pytest.mark.parametrize("seed", range(12))
def test_values_match_the_oracle(seed, solver):
    problem = random_problem(seed)
    gamma = 10.0 ** (seed - 6)
    options = {"gamma": gamma, "solver": solver, "noise_scale": problem.noise_scale}
    values = gr.recover(problem.adjacency, problem.labels, **options).values
    assert values == pytest.approx(problem.oracle().fit(gamma), abs=1e-6 * np.ptp(problem.y))


def test_tau_zero_gives_each_component_its_mean():
    result = gr.recover(sp.block_diag([path(3), path(2)]), {0: 1, 1: 2, 4: 7}, tau=0)
    assert result.values.tolist() == [1.5, 1.5, 1.5, 7, 7]
    assert (result.gamma, result.error_bound, result.certified) == (0, None, False)


def test_a_long_path_with_weights_over_six_decades():
    weights = 10 ** np.random.default_rng(0).uniform(-3, 3, 19_999)
    resistance = np.concatenate([[0], np.cumsum(1 / weights)])
    values = gr.recover(path(20_000, weights), {0: 0, 19_999: 1}, tau=1).values
    assert np.abs(values - resistance / resistance[-1]).max() < 1e-6


def test_components_without_labels_get_nan_and_one_warning():
    adjacency = sp.block_diag([path(2), path(3), [[0]]])
    with pytest.warns(gr.GraphRecoverWarning, match="2 components have no label") as caught:
        result = gr.recover(adjacency, {2: 0, 4: 1}, epsilon=2, eta=0.1)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(result.values).tolist() == [True, True, False, False, False, True]
    assert (result.report.unreached_components, result.report.unreached_nodes) == (2, 3)
    alone = gr.recover(path(3), {0: 0, 2: 1}, epsilon=2, eta=0.1)
    assert result.error_bound == pytest.approx(alone.error_bound)
    with pytest.raises(gr.InputError, match="depends on 5"):
        gr.recover(adjacency, {2: 0, 4: 1}, epsilon=2, eta=0.1, quantity=[3, 5])


@pytest.mark.parametrize("seed", range(12))
def test_the_local_rule_uses_both_budgets_equally(seed):
    problem = random_problem(3 * seed + 1)
    oracle = problem.oracle()
    result = gr.recover(problem.adjacency, problem.labels, tau="local", **problem.options)
    shares = oracle.roughness(result.values) / problem.epsilon
    assert shares == pytest.approx(oracle.misfit(result.values) / problem.eta, rel=1e-6, abs=1e-12)
    assert (
        result.error_bound
        <= 2.001 * gr.recover(problem.adjacency, problem.labels, **problem.options).error_bound
    )


@pytest.mark.parametrize("tau", ["local", "chebyshev"])
def test_a_search_sets_up_once(tau):
    graph, _, labels, budgets = smooth_labels(60, share=0.02, noise=0.05)
    assert gr.recover(graph, labels, tau=tau, solver="superlu", **budgets).report.set_ups == 1


def test_budgets_in_the_labels_units():
    adjacency, labels = 3 * grid(4), {0: 0, 5: 0.2, 15: 1}
    per_edge = gr.recover(adjacency, labels, edge_rms=0.3, noise_rms=0.1)
    total = gr.recover(adjacency, labels, epsilon=0.3 * np.sqrt(72), eta=0.1 * np.sqrt(3))
    assert per_edge.error_bound == pytest.approx(total.error_bound)
    assert per_edge.rms_bound == pytest.approx(total.error_bound / np.sqrt(13))


def test_no_bound_gives_the_same_values():
    graph, _, labels, budgets = smooth_labels(10, share=0.2, noise=0.05)
    bare = gr.recover(graph, labels, bound=False, **budgets)
    assert bare.error_bound is bare.lower_bound is bare.witnesses is None
    assert np.array_equal(bare.values, gr.recover(graph, labels, **budgets).values)


class TestSeveralSignals:
    @pytest.fixture
    def table(self):
        graph, _, labels, _ = smooth_labels(12, share=0.4, noise=0.05)
        table = pd.DataFrame({"a": labels, "b": 2 * labels + 1, "c": labels**2})
        table.iloc[:9, 2] = np.nan
        return graph, table

    @pytest.mark.parametrize(
        "options",
        [{"tau": 0.7}, {}, {"epsilon": 9, "eta": 1}, {"tau": "global", "epsilon": 9, "eta": 1}],
    )
    def test_each_column_is_as_if_alone(self, table, options):
        graph, table = table
        result = gr.recover(graph, table, **options)
        for j, name in enumerate(table):
            alone = gr.recover(graph, table[name], **options)
            assert result.values[:, j] == pytest.approx(alone.values, abs=1e-6)
            assert result.tau[j] == pytest.approx(alone.tau)
            assert result.leave_out[j].error == pytest.approx(alone.leave_out.error, rel=1e-2)
            assert result.prediction_interval()[1][:, j] == pytest.approx(
                alone.prediction_interval()[1], abs=1e-3
            )
            if alone.error_bound:
                assert result.error_bound[j] == pytest.approx(alone.error_bound, rel=1e-4)

    @pytest.mark.filterwarnings("ignore:The graph does not help")
    def test_no_column_is_moved_by_another(self, solver):
        graph, _, labels, _ = smooth_labels(50, share=0.2, noise=0.1)
        noise = np.random.default_rng(0).standard_normal(len(labels))
        table = pd.DataFrame({"noise": noise, "signal": labels}, index=labels.index)
        together, alone = (gr.recover(graph, y, solver=solver) for y in (table, labels))
        assert together.gamma[1] == pytest.approx(alone.gamma, rel=1e-9)
        assert together.values[:, 1] == pytest.approx(alone.values, abs=1e-9)

    def test_columns_with_the_same_gaps_share_a_set_up(self, table, solver):
        assert gr.recover(*table, tau=0.5, solver=solver).report.set_ups == 2

    def test_a_budget_for_each(self, table):
        graph, table = table
        result = gr.recover(graph, table[["a", "b"]], epsilon=[4, 8], eta={"b": 1.0, "a": 0.5})
        assert result.error_bound[1] == pytest.approx(2 * result.error_bound[0])
        with pytest.raises(gr.InconsistentBudgetsError, match=r"^'b'"):
            gr.recover(graph, table, epsilon=[9, 0.01, 9], eta=1)

    def test_the_frame_has_a_row_for_each_signal_and_node(self, table):
        result = gr.recover(*table, tau=0.5)
        frame = result.to_frame(interval=0.8)
        assert list(frame) == ["node", "value", "labeled", "signal", "low", "high"]
        assert frame.groupby("signal")["labeled"].sum().to_dict() == table[1].count().to_dict()
        assert np.array_equal(frame[frame["signal"] == "b"]["value"], result.values[:, 1])


def test_inputs_are_unchanged_and_results_pickle(solver):
    adjacency, labels = grid(6), np.where(np.arange(36) % 5, np.nan, np.arange(36.0))
    before = adjacency.copy(), labels.copy()
    result = gr.recover(adjacency, labels, epsilon=60, eta=1, solver=solver)
    assert (adjacency != before[0]).nnz == 0
    assert np.array_equal(labels, before[1], equal_nan=True)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).values, result.values)


def test_the_report_gives_the_true_residual():
    graph, _, labels, _ = smooth_labels(50, share=0.05, noise=0.1)
    result = gr.recover(graph, labels, gamma=2, solver="jacobi")
    oracle = Oracle(graph.adjacency, labels.index, labels - labels.mean())
    rhs = 2 * oracle.sample.T @ oracle.y
    x = result.values - labels.mean()
    residual = np.linalg.norm(rhs - graph.laplacian @ x - 2 * oracle.precision * x)
    assert result.report.residual == pytest.approx(residual / np.linalg.norm(rhs), rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 1.5}, r"in \[0, 1\]"),
        ({"tau": np.nan}, r"in \[0, 1\]"),
        ({"tau": True}, "must be a number"),
        ({"tau": "best"}, "chebyshev"),
        ({"tau": "local"}, "needs both budgets"),
        ({"tau": 0.5, "gamma": 1}, "only one"),
        ({"gamma": -1}, "zero or more"),
        ({"epsilon": 1}, "Give eta"),
        ({"noise_rms": 1}, "Give epsilon"),
        ({"epsilon": -1, "eta": 1}, "zero or more"),
        ({"epsilon": np.inf, "eta": 1}, "finite"),
        ({"epsilon": 1, "edge_rms": 1, "eta": 1}, "only one"),
        ({"epsilon": [1, 2], "eta": 1}, "one number"),
        ({"solver": "lu"}, "superlu"),
        ({"solver": 3}, "LinearSolver"),
        ({"sdp": "cvx"}, "clarabel"),
        ({"quantity": "some"}, "unlabeled"),
        ({"quantity": [9]}, "not in the graph"),
        ({"quantity": []}, "no nodes"),
        ({"quantity": np.ones((2, 4))}, "column for each"),
        ({"quantity": np.full((1, 5), np.nan)}, "finite"),
        ({"quantity": np.ones(5)}, "one row"),
        ({"quantity": np.ones(5, dtype=bool)}, "mask"),
        ({"quantity": [0.0, 1.0, 0.0, 0.0, 0.0]}, "one row"),
        ({"quantity": [0, 1, 0, 0, 0]}, "mask"),
        ({"quantity": np.float64(3)}, "list of node ids"),
        ({"bound": "no"}, "True or False"),
        ({"on_unknown": "drop"}, "skip"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(gr.InputError, match=message):
        gr.recover(path(5), {0: 0, 4: 1}, **options)
