"""Edge lists, matrices and points as tables."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

from graphrecover import Graph, GraphRecoverWarning, InputError, read_graph

PATH = {("1", "2"): 1, ("2", "3"): 1}
LETTERS = {("a", "b"): 1, ("b", "c"): 1}
RING = "".join(f"{node},{node % 9 + 1}\n" for node in range(1, 10))


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("a,b\nb,c\n", LETTERS),
        ("u,v\na,b\nb,c\n", LETTERS),
        (",source,target\n0,a,b\n1,b,c\n", LETTERS),
        ("Id,Source,Target,Type,Label\n7,a,b,Undirected,3\n8,b,c,Undirected,4\n", LETTERS),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', LETTERS),
        ("a b {}\nb c {'weight': 2.5}\n", {("a", "b"): 1, ("b", "c"): 2.5}),
        ("first,second\n1,2\n2,3\n", PATH),
        ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n", PATH),
        ("1 2 # the bridge\n2 3\n", PATH),
        ("1 2\n2 1\n2 3\n3 3\n", PATH),
        ("1 2 0,5\n2 3 1,5\n", {("1", "2"): 0.5, ("2", "3"): 1.5}),
        ('from,to\n"a","b"\n"a"",""b",c\n', {("a", "b"): 1, ('a","b', "c"): 1}),
        ("NA,b\nb,null\n", {("NA", "b"): 1, ("b", "null"): 1}),
        ("99999999999999999999,1\n-1,1\n", {("1", "99999999999999999999"): 1, ("-1", "1"): 1}),
        (",a,b,c\na,0,1,\nb,1,0,1\nc,,1,0\n", LETTERS),
        (",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n", LETTERS),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", LETTERS),
        (",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", PATH),
        ("0 1 0\n1 0 2\n0 2 0\n", {("0", "1"): 1, ("1", "2"): 2}),
    ],
)
def test_flavours(content, edges, save, edges_of):
    assert edges_of(read_graph(save(content))) == edges


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("source,target\n", "no rows"),
        ("\u2028\t", "no rows"),
        ("id,lat,lon\n", "no rows"),
        ("source,target\n1,2\n\n# note\n3,\n", "no node id on line 5"),
        ("source,target\n1,2\n2,3,4\n", "more cells on line 3"),
        ("source,target\na,b\nsource,target\nb,c\n", "header is repeated on line 3"),
        ('source,target\na,b\n"b,c\nc,d\n', "line 3 is never closed"),
        ("source,target,weight\na,b,1\nb,c,heavy\n", "'heavy' on line 3"),
        ("source,target,weight\na,b,1\nb,c,\n", "line 3"),
        ("source,target,weight\na,b,1\nb,a,2\n", "symmetrize"),
        ("a;b;1,234\nb;c;2,345\n", "Set decimal"),
        ("1,2,0,5\n2,3,1\n3,4,2\n", "more cells on line 1"),
        ("0,1,2\n1,0,3\n2,4,0\n", "'matrix' or 'edges'"),
        ("0.5,0.25\n1.5,2.75\n0.1,0.3\n", "coordinates"),
        (",a,b,c,d,e\na,0,1,0,0,0\nb,1,0,1,0,0\nc,0,1,0,0,0\n", "is square"),
        ("# Nodes: 3 Edges: 5\n1 2\n2 3\n", "cut short"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
        ("id,x,y\na,1.5,2\na,2.5,3\n", "repeat"),
    ],
)
def test_refusals(content, message, save):
    with pytest.raises(InputError, match=f"file.csv: .*{message}"):
        read_graph(save(content))


def test_a_word_among_numbered_ends_is_pointed_out(save):
    with pytest.warns(GraphRecoverWarning, match="'GND' as a node"):
        assert read_graph(save("source,target\n" + RING + "1,GND\n")).n_nodes == 10


def test_two_spellings_of_an_id_need_a_choice(save):
    path = save("source,target\nLyon,Nice\nNICE.,Pau\n")
    with pytest.raises(InputError, match=r"'Nice' and 'NICE\.' could be one node or two.*'edges'"):
        read_graph(path)
    with pytest.warns(GraphRecoverWarning, match="one node or two"):
        assert read_graph(path, format="edges").nodes.tolist() == ["Lyon", "Nice", "NICE.", "Pau"]


def chain_of(ids):
    return "source,target\n" + "".join(f"{a},{b}\n" for a, b in pairwise(ids))


@pytest.mark.parametrize("gap", ["NA", "null", "-", "?", "#N/A", "#REF!", "<Null>", "-1", "-9999"])
@pytest.mark.parametrize("spelling", ["{}", "MH-{}", "town {}"])
def test_a_gap_among_the_ends_joins_nothing(gap, spelling, save):
    ids = [spelling.format(number) for number in range(9)]
    with pytest.raises(InputError, match="as if an edge lacked its end"):
        read_graph(save(f"{chain_of(ids)}{ids[1]},{gap}\n{gap},island\n"))
    graph = read_graph(save(f"{chain_of(ids)}{spelling.format(20)},{spelling.format(20)}\n"))
    assert (graph.n_nodes, graph.n_edges) == (10, 8)


@pytest.mark.parametrize(
    "ids",
    [
        "ZA BW NA AO ZM ZW MZ",
        "Tak Nan Loei Trat Yala Trang Surin",
        "007 1e5 TRUE Ünï =A1 12-03 NA 1.10",
        "a , null sets . of ?",
        "-2 -1 0 1 2 3 4",
    ],
)
def test_an_id_like_the_others_is_no_gap(ids, save):
    content = chain_of([f'"{node}"' for node in ids.split()])
    assert read_graph(save(content)).nodes.tolist() == ids.split()


def test_ids_that_a_spreadsheet_rounded_are_refused(save):
    with pytest.raises(InputError, match="lost its last digits"):
        read_graph(save(chain_of(["3.6061E+11", "3.60611E+11", "3.60611E+11", "3.60612E+11"])))
    assert read_graph(save(chain_of(["99999", "1e+05", "1.2e+07"]))).nodes[2] == "12000000"


@pytest.mark.parametrize(
    "content",
    [
        " source | target\n--------+-------\n 1 | 2\n 2 | 3\n(2 rows)\n",
        "source,target\n------,------\n1,2\n2,3\n\n(2 rows affected)\n",
    ],
)
def test_a_database_counts_its_rows_below_them(content, save, edges_of):
    assert edges_of(read_graph(save(content))) == PATH


@pytest.mark.parametrize("form", ["column", "weight", "matrix"])
def test_lengths_between_neighbours_are_not_taken_for_affinities(form, save):
    points = np.random.default_rng(0).random((200, 2))
    lengths = squareform(pdist(points))
    lengths[lengths > 0.15] = 0

    def saved(matrix):
        if form == "matrix":
            return save("\n".join(",".join(map(str, row)) for row in matrix))
        rows = (f"{i},{j},{matrix[i, j]}\n" for i, j in np.argwhere(np.triu(matrix)))
        return save("from,to,weight\n" * (form == "weight") + "".join(rows))

    with pytest.raises(InputError, match="as lengths do"):
        read_graph(saved(lengths))
    inverse = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    assert read_graph(saved(lengths), weights="inverse").adjacency.sum() == pytest.approx(
        inverse.sum()
    )
    for matrix in inverse, *(np.exp(-((lengths / r) ** 2)) * (lengths > 0) for r in (0.1, 0.16)):
        assert read_graph(saved(matrix)).adjacency.sum() == pytest.approx(matrix.sum())


def test_a_name_settles_affinities_that_behave_as_lengths(save):
    own = np.random.default_rng(0).lognormal(size=300)
    pairs = [(i, j) for i in range(295) for j in range(i + 1, i + 5)]
    rows = "".join(f"{i},{j},{(own[i] + own[j]) / 2}\n" for i, j in pairs)
    with pytest.raises(InputError, match="as lengths do"):
        read_graph(save("from,to,weight\n" + rows))
    assert read_graph(save("from,to,Conductance\n" + rows)).n_edges == len(pairs)


@pytest.mark.parametrize("order", [1, -1])
def test_zeros_that_one_column_lost_are_restored(order, save, notes):
    rows = [("01001", "1003"), ("01003", "12001"), ("12001", "1005"), ("01003", "1001")]
    graph = read_graph(save("from,to\n" + "".join(",".join(row[::order]) + "\n" for row in rows)))
    assert sorted(graph.nodes) == ["01001", "01003", "01005", "12001"]
    assert graph.n_edges == 3
    assert "'1003' as '01003'" in notes() or "'1001' as '01001'" in notes()


@pytest.mark.parametrize("rows", ["01,02\n2,3\n", "01,1\n02,100\n", "00,1\n0,1\n"])
def test_other_ids_that_differ_by_zeros_are_refused(rows, save):
    with pytest.raises(InputError, match="one node or two"):
        read_graph(save("source,target\n" + rows))


def test_an_unnamed_third_column_is_noted(save, notes):
    assert read_graph(save("a,b,120\nb,c,3400\n")).adjacency.max() == 3400
    assert "'column 3', as affinities" in notes()


def test_options_settle_what_is_ambiguous(save, edges_of):
    grouped = save("a;b;1,234\n")
    assert edges_of(read_graph(grouped, decimal=",")) == {("a", "b"): 1.234}
    assert edges_of(read_graph(grouped, decimal=".")) == {("a", "b"): 1234}
    assert edges_of(read_graph(save("p,q\na,b\nb,c\n"), header=True)) == LETTERS
    assert edges_of(read_graph(save("a:b\nb:c\n"), separator=":")) == LETTERS
    assert edges_of(read_graph(save("x,y\n1,2\n2,3\n"), format="edges")) == PATH


@pytest.mark.parametrize(
    "options",
    [{"format": "dot"}, {"separator": "::"}, {"decimal": "'"}, {"weights": "cost"}, {"k": 3}],
)
def test_options_that_do_not_apply(options, save):
    with pytest.raises(InputError, match=next(iter(options))):
        read_graph(save("source,target\na,b\n"), **options)


def test_konect_keeps_the_nodes_that_it_declares(save):
    graph = read_graph(save("% sym unweighted\n% 2 4 4\n3 2\n1 2\n", "out.sample"))
    assert list(graph.nodes) == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    "content",
    [
        "source,target,distance\na,b,2\nb,c,4\n",
        "source,target,Length_km\na,b,2\nb,c,4\n",
        "source,target,weight (km)\na,b,2\nb,c,4\n",
        "source,target,timestamp\na,b,2\nb,c,4\n",
        "source,target,book\na,b,2\nb,c,4\n",
        "a b 1082040961\nb c 1082155839\n",
        "a b 1999\nb c 2004\n",
    ],
)
def test_lengths_and_times_are_not_affinities(content, save, edges_of, notes):
    assert edges_of(read_graph(save(content))) == LETTERS
    assert "unit weights" in notes()


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (None, [3, 5]),
        ("unit", [1, 1]),
        ("inverse", [0.5, 0.25]),
        ("Distance", [2, 4]),
        ("inverse:weight", [1 / 3, 1 / 5]),
    ],
)
def test_choosing_weights(weights, expected, save, edges_of):
    path = save("source,target,distance,weight\na,b,2,3\nb,c,4,5\n")
    assert list(edges_of(read_graph(path, weights=weights)).values()) == expected


def test_a_length_of_zero_has_no_inverse(save):
    with pytest.raises(InputError, match=r"\('a', 'b'\) has length 0"):
        read_graph(save("source,target,length\na,b,0\n"), weights="inverse")


def test_latitude_and_longitude_wrap_around(save, edges_of):
    path = save("name,lon,lat\na,179.5,0.5\nb,-179.5,0.5\nc,170.5,0.5\nd,171.5,0.5\n")
    assert set(edges_of(read_graph(path, k=1))) == {("a", "b"), ("c", "d")}


@pytest.mark.parametrize("spelling", ["{}", "{:06}", "n{}", "station-number-{}", "{}00000"])
@pytest.mark.parametrize("weighted", [False, True])
def test_many_blocks_agree_with_from_edges(spelling, weighted, save):
    ends = np.random.default_rng(0).integers(1, 9000, size=(2, 20_000))
    source, target = ([spelling.format(node) for node in side] for side in ends.tolist())
    frame = pd.DataFrame({"source": source, "target": target})
    if weighted:
        frame["weight"] = 1 / ends.sum(axis=0) ** 3
    graph = read_graph(save(frame.to_csv(index=False)))
    expected = Graph.from_edges(source, target, frame.get("weight"))
    assert list(graph.nodes) == list(expected.nodes)
    assert (graph.adjacency != expected.adjacency).nnz == 0


@pytest.mark.filterwarnings("ignore::graphrecover.GraphRecoverWarning")
@pytest.mark.parametrize("late", ["007", "+7", "-0", "1e3", "7.5", "123456789", "7:", "x" * 70])
@pytest.mark.parametrize("rest", ["", ",0.5"])
def test_an_odd_id_far_down_keeps_its_text(late, rest, save):
    graph = read_graph(save(f"1,2{rest}\n" * 300 + f"2,{late}{rest}\n"))
    assert list(graph.nodes) == ["1", "2", late]


@pytest.mark.parametrize("symmetrize", ["max", "mean", "sum"])
@pytest.mark.parametrize("heaviest", [1, 5])
def test_repeated_pairs_merge(symmetrize, heaviest, save, edges_of):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(np.sort(rng.integers(9, size=(60, 2))), columns=["source", "target"])
    frame["weight"] = rng.integers(heaviest + 1, size=60)
    listed = frame.query("source != target and weight > 0").astype({"source": str, "target": str})
    expected = listed.groupby(["source", "target"])["weight"].agg(symmetrize).to_dict()
    path = save(frame.to_csv(index=False))
    assert edges_of(read_graph(path, symmetrize=symmetrize)) == pytest.approx(expected)
