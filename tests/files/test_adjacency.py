"""Adjacency matrices, and the labels and directions of GML and GraphML."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from peeropt import InputError, solve
from peeropt.files.networks.read import from_python, read_network
from support.dispatch_tables import FILES
from support.runs import assert_right, dispatch

NAMES = ["a", "b", "c"]
RING = [[0, 1], [1, 2], [2, 0]]
MATRIX = np.roll(np.eye(3), 1, axis=1)


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, name="links.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(tmp_path / name, names, **options)

    return read


def pairs(links):
    (only,) = links.rounds
    return only.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0,1,0\n0,0,1\n1,0,0\n",
        "# weights\n5.0e-01 5.0e-01 0.0e+00\n0.0e+00 5.0e-01 5.0e-01\n5.0e-01 0.0e+00 5.0e-01",
        "0;0,5;0\n0;0;2,5\n7;0;0",
        ",c,a,b\nb,1,0,0\na,0,0,1\nc,0,1,0",
        "Links\n\nfrom/to;A;B;C\nA;;1;\nB;;;1\nC;1",
        "```\n,B,A,C\na,x,-,-\nb,-,-,x\nc,-,x,-\n```",
        "  a b c\na 0 1 0\nb 0 0 1\nc 1 0 0",
        "b,c,a\nFalse,True,False\nFalse,False,True\nTrue,False,False",
        "b\t0\t1\t0\nc\t0\t0\t1\na\t1\t0\t0",
        ",0,1,2\n0,0,1,0\n1,0,0,1\n2,1,0,0",
        "0,1,2\n0,1,0\n0,0,1\n1,0,0",
        "0,3,1,2\n1,0,0,1\n2,1,0,0\n3,0,1,0",
        '"","V1","V2","V3"\n"1",0,1,0\n"2",0,0,1\n"3",1,0,0',
        "# b,a,c\n0,0,1\n1,0,0\n0,1,0",
        "0,1,0\n0,0,1\n2,0,0",
        "Var1,Var2,Var3\n0,1,0\n0,0,1\n1,0,0",
        "1,-1,0\n0,1,-1\n-1,0,1",
    ],
)
def test_the_agent_of_a_row_sends(read, content):
    links = read(content)
    assert (pairs(links), links.directed) == (RING, True)
    assert "row sends to the agent of a column" in links.notes[-1]


@pytest.mark.parametrize(
    ("content", "names", "expected"),
    [
        ("1,2,3\n0,1,0\n0,0,1\n1,0,0", "123", RING),
        ("0,0,1,0\n1,0,0,1\n2,1,0,0", "012", RING),
        ("0,1,1,0,0\n1,0,1,1,0\n2,0,0,1,1\n3,1,0,0,1", "0123", [[0, 1], [1, 2], [2, 3], [3, 0]]),
        ("0,1,2\n0,2,0\n2,0,2\n0,2,0", "abc", [[0, 1], [1, 0], [1, 2], [2, 1]]),
        ("a,b\n0,1\n1,0", "ab", [[0, 1], [1, 0]]),
    ],
)
def test_labels_on_one_side_are_not_taken_for_links_or_entries(read, content, names, expected):
    assert pairs(read(content, list(names))) == expected


def test_the_files_of_numpy_and_scipy(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "b.npz", links=MATRIX)
    sparse.save_npz(tmp_path / "c.npz", sparse.csr_array(MATRIX))
    assert [pairs(read_network(tmp_path / name, NAMES)) for name in ("a.npy", "b.npz", "c.npz")] == [RING] * 3
    for array, cause in ((MATRIX[0], "two dimensions"), (MATRIX.astype(object), "one matrix of numbers")):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(InputError, match=cause):
            read_network(tmp_path / "a.npy", NAMES)


@pytest.mark.parametrize("matrix", [MATRIX, MATRIX > 0, sparse.csc_array(MATRIX)])
def test_a_matrix_saved_by_matlab(tmp_path, matrix):
    savemat(tmp_path / "a.mat", {"n": 3, "A": matrix, "title": "ring"})
    assert pairs(read_network(tmp_path / "a.mat", NAMES)) == RING


@pytest.mark.parametrize(
    ("variables", "cause"), [({"A": MATRIX, "W": MATRIX.T}, "has A, W"), ({"A": np.eye(4)}, "3 by 3.* none, only A")]
)
def test_a_matlab_file_must_hold_just_one_matrix_of_the_agents(tmp_path, variables, cause):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(InputError, match=cause):
        read_network(tmp_path / "a.mat", NAMES)


def test_names_go_before_labels_that_only_count_the_nodes(read):
    graph = nx.convert_node_labels_to_integers(nx.DiGraph([("2", "1"), ("1", "3")]), 1, label_attribute="name")
    assert pairs(read("\n".join(nx.generate_gml(graph)), list("123"), "n.gml")) == [[0, 2], [1, 0]]


def test_a_symmetric_matrix_is_undirected():
    triangle = read_network(FILES / "adjacency.csv", NAMES)
    assert (pairs(triangle), triangle.directed) == (sorted(RING + [pair[::-1] for pair in RING]), False)
    assert read_network(FILES / "adjacency.csv", NAMES, directed=True).directed


def test_rows_without_labels_are_in_the_agents_order_whatever_their_names(read):
    assert pairs(read("0 1 0\n0 0 1\n1 0 0", ["0", "2", "1"])) == RING


def test_a_square_that_is_an_edge_list_stays_one(read):
    assert pairs(read("1 2 5\n2 3 5\n3 1 5")) == RING
    assert pairs(read("0 1 2\n1 2 1\n2 0 1\n0 0 3")) == RING
    assert pairs(read("0 1 2\n1 0 2\n2 1 0")) == [[0, 1], [1, 0], [2, 1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 2 5\n2 3 5\n3 4 5", "4 numbered nodes"),
        ("source,target,weight\n0,1,1\n1,0,1\n1,1,1", "2 numbered nodes"),
        ("source,target,weight\n1,2,1\n2,3,1\n3,4,1", "4 numbered nodes"),
        ("0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0", "4 rows and 4 columns, and the problem has 3 agents"),
        (",a,b,d\na,0,1,0\nb,0,0,1\nd,1,0,0", "the node 'd' is not an agent"),
        (",a,b,c\na,0,1,0\nb,0,0,1\nd,1,0,0", "differ in 'c', 'd'"),
        (",a,b\na,0,1.5\nb,0,0\nc,1,0", "make it a square adjacency matrix"),
        (",a,b,c\na,0,#DIV/0!,0\nb,0,0,1\nc,1,0,0", "'#DIV/0!' in the row 'a'"),
        (",a,b,c\na,0,1,0\nb,0,0,nan\nc,1,0,0", "'nan' in the row 'b'"),
    ],
)
def test_bad_matrices_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.dok_matrix, lambda A: A > 0])
def test_arrays_point_as_in_networkx(kind):
    assert pairs(from_python(kind(MATRIX), NAMES)) == pairs(from_python(nx.DiGraph(MATRIX), NAMES)) == RING
    problem, optimum = dispatch(3)
    assert_right(solve(problem, network=kind(MATRIX), runtime="sim"), optimum)


def test_a_sequence_of_arrays():
    stored_zero = sparse.coo_array(([1, 0], ([0, 1], [1, 2])), shape=(3, 3))
    for given in ([MATRIX, stored_zero], np.array([MATRIX, stored_zero.toarray()])):
        assert [each.tolist() for each in from_python(given, NAMES).rounds] == [RING, RING[:1]]
    for wrong, cause in ((np.eye(4), "4 rows"), (np.array(RING), "2 columns"), (MATRIX * np.nan, "NaN")):
        with pytest.raises(InputError, match=cause):
            from_python(wrong, NAMES)


def test_names_in_a_western_code_page(read):
    nodes = 'node [id 0 label "a"] node [id 1 label "ü"] edge [source 1 target 0]'
    for name, text in (("n.csv", "ü;a"), ("n.csv", ";a;ü\na;0;0\nü;1;0"), ("n.gml", f"graph [ directed 1 {nodes} ]")):
        links = read(text.encode("cp1252"), ["ü", "a"], name)
        assert (pairs(links), "read as cp1252" in " ".join(links.notes)) == ([[0, 1]], True)


def hub(links):
    return int(np.bincount(links.rounds[0][:, 0]).argmax())


def star(labels, generate, ids=(0, 1, 2)):
    """Its first node is the hub."""
    if generate is nx.generate_gml:
        nodes = (
            f"node [ id {id} {f'label {label!r}' if label else ''} ]" for id, label in zip(ids, labels, strict=True)
        )
        edges = (f"edge [ source {ids[0]} target {id} ]" for id in ids[1:])
        return f"graph [ {' '.join([*nodes, *edges])} ]".replace("'", '"')
    graph = nx.star_graph(ids)
    nx.set_node_attributes(graph, {id: str(label) for id, label in zip(ids, labels, strict=True) if label}, "Label")
    return "\n".join(generate(graph))


MARKUP = pytest.mark.parametrize(("name", "generate"), [("n.gml", nx.generate_gml), ("n.graphml", nx.generate_graphml)])


def test_labels_in_another_letter_case():
    assert hub(read_network(FILES / "labels.gml", ["coal", "hydro", "gas"])) == 2


@MARKUP
@pytest.mark.parametrize(
    ("labels", "ids", "names"),
    [
        (["2", "0", "1"], (0, 1, 2), NAMES),
        ([30, 10, 20], (1, 2, 3), NAMES),
        (["3", "1", "2"], (0, 1, 2), ["0", "1", "2"]),
        (["3.0", "1.0", "2.0"], (1, 2, 3), ["1", "2", "3"]),
        (["x", "y", "z"], (7, 5, 6), ["5", "6", "7"]),
        (["bus", "bus", None], (7, 5, 6), NAMES),
    ],
)
def test_labels_go_before_ids(read, name, generate, labels, ids, names):
    assert hub(read(star(labels, generate, ids), names, name)) == 2


@MARKUP
@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (["C", "A", "d"], "'d' is not"),
        (["c", "a", "a"], "1, 2 all have the label 'a'"),
        (["c", "a", None], "'2' is not"),
    ],
)
def test_ids_do_not_stand_in_for_faulty_labels(read, name, generate, labels, cause):
    with pytest.raises(InputError, match=cause):
        read(star(labels, generate), NAMES, name)


@pytest.mark.parametrize("namespace", ["", ' xmlns="http://graphml.graphdrawing.org/xmlns"'])
@pytest.mark.parametrize(
    ("usual", "first", "second"), [("directed", 'directed="false"', ""), ("undirected", "", 'directed="1"')]
)
def test_graphml_with_mixed_directions(read, namespace, usual, first, second):
    nodes = "".join(f'<node id="{name}"/>' for name in NAMES)
    edges = f'<edge source="a" target="b" {first}/><edge source="b" target="c" {second}/>'
    links = read(f'<graphml{namespace}><graph edgedefault="{usual}">{nodes}{edges}</graph></graphml>', name="n.graphml")
    assert (pairs(links), links.directed) == ([[0, 1], [1, 0], [1, 2]], True)


def test_two_way_links_are_advised_only_where_they_help():
    problem, _ = dispatch(3)
    with pytest.raises(InputError, match=r"add links, or set network\.directed = false$"):
        solve(problem, network=np.triu(MATRIX), runtime="sim")
    for directed in (None, False):
        with pytest.raises(InputError, match=r"; add links$"):
            solve(problem, network={"graph": np.diag([1, 0], 1), "directed": directed}, runtime="sim")


@pytest.mark.parametrize("name", ["n.mtx", "n.txt"])
def test_matrix_market_in_each_form(read, name):
    for content in (
        "%%MatrixMarket matrix array real general\n% by columns\n3 3\n" + "\n".join("001100010"),
        "%%MatrixMarket matrix coordinate real general\n3 3 4\n1 2 0.5\n2 3 -1\n3 1 1\n1 3 0\n",
        "\ufeff%%MatrixMarket matrix coordinate pattern general\r\n\r\n3 3 3\r\n1\t2\r\n2 3\r\n3 1",
    ):
        assert pairs(read(content, NAMES, name)) == RING
    links = read("%%MatrixMarket matrix coordinate integer symmetric\n3 3 3\n2 1 1\n3 1 0\n3 2 1\n", NAMES, name)
    assert (pairs(links), links.directed) == ([[0, 1], [1, 0], [1, 2], [2, 1]], False)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("4 4 1\n1 2 1", "4 rows"),
        ("3 3 2\n1 2 1", "not valid"),
        ("3 3 99999999999", "announces"),
        ("3 3 1\n1 2 nan", "NaN"),
    ],
)
def test_bad_matrix_market_is_refused(read, body, cause):
    with pytest.raises(InputError, match=cause):
        read(f"%%MatrixMarket matrix coordinate real general\n{body}\n", NAMES, "n.mtx")
