import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.files.networks.read import from_python, read_network

NAMES = ["a", "b", "c"]
RING = [[0, 1], [1, 2], [2, 0]]
BOTH_WAYS = [[0, 1], [0, 2], [1, 0], [1, 2], [2, 0], [2, 1]]
EMAIL = Path(__file__).parents[3] / "shared/data/manufacturing-email-126.edges"


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, name="links.edges", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, names, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "a b\nb c\nc a",
        "# ring\n% of three\n\n  a \t b # first\nb c\nc a\n\n",
        "a,b # first\nb, c\nc ,a\n,\n",
        'sep=;\n"a";"b"\n"b";"c"\n"c";"a"\n',
        "My network\n\nSource\tTarget\tWeight\na\tb\t2\nb\tc\t1\nc\ta\t1\n",
        "weight,to,from\n1,b,a\n1,c,b\n1,a,c\n",
        ",source,target\n0,a,b\n1,b,c\n2,c,a\n",
        "# time receiver sender\n7 b a\n8 c b\n9 a c\n",
        "LinkLists from north to south\na b\nb c\nc a\n",
        "von;nach\na;b\nb;c\nc;a\n",
        ",a,b\n,b,c\n,c,a\n",
        "a b 0,5 1262482810\nb c 1,5 1262482811\nc a 2,5 1262482812\n",
        "a b {'weight': 1, 'time': 2}\nb c {'weight': 1, 'time': 2}\nc a {}\n",
        "a b\na b\na a\nb c\nc a\n",
        "a b\r\nb c\r\nc a\r\n".encode("utf-16"),
        "# Zürich\na b\nb c\nc a\n".encode("cp1252"),
    ],
)
def test_edge_lists_as_people_save_them(read, content):
    links = read(content)
    assert [pairs.tolist() for pairs in links.rounds] == [RING]
    assert links.directed
    assert links.rounds[0].dtype == np.int64


@pytest.mark.parametrize("names", [["North 1", "Unit #2", "#3"], ["from", "to", "=1+1"], ["3", "1", "2"]])
def test_names_are_matched_exactly_and_without_a_note(read, names):
    links = read("".join(f"{names[i]},{names[j]}\n" for i, j in RING), names)
    assert (links.rounds[0].tolist(), links.notes) == (RING, ())


@pytest.mark.parametrize(
    ("content", "names", "note"),
    [
        ("10 2\n2 9\n9 10", NAMES, "in order: 2 is a"),
        ("0 1\n1 2\n2 0", ["1", "2", "3"], "in order: 0 is 1"),
        ("3.0e+00 1.0\n1.0 2.0\n2.0 3.0", ["3", "1", "2"], "the same numbers"),
        ("A B\nB C\nC A", NAMES, "ignoring case"),
    ],
)
def test_any_other_matching_is_stated(read, content, names, note):
    links = read(content, names)
    assert links.rounds[0].tolist() == RING
    assert note in links.notes[0]


@pytest.mark.parametrize(
    ("content", "names", "cause"),
    [
        ("gen1 gen2\ngen2 gne1", ["gen1", "gen2"], "line 2: the node 'gne1' is not an agent; did you mean 'gen1'"),
        ("x b\nb c\nc a", NAMES, "line 1: the node 'x'"),
        ("a b\nb\nc a", NAMES, "line 2: 'b' is not a link"),
        ("1 2\n2 1", NAMES, "2 numbered nodes.*3 agents"),
        ("1 2\n2 7\n7 1", ["3", "2", "1"], "7 is not"),
        ("a b c\nb c", NAMES, "line 1: a further column names an agent"),
        ('a,b,"not\nb,a"\n', NAMES, "line 1: a quote is not closed"),
        ("# nothing", NAMES, "no links"),
        ("a ü\nü a".encode("cp850"), ["a", "ü"], "line 1.*network.encoding"),
    ],
)
def test_bad_edge_lists_are_refused(read, content, names, cause):
    with pytest.raises(InputError, match=r"links\.edges: .*" + cause):
        read(content, names)


def test_a_code_page_can_be_named(read):
    assert read("a ü".encode("cp1252"), ["ü", "a"], encoding="cp1252").rounds[0].tolist() == [[1, 0]]


def test_direction(read):
    forced = read("a b\nb c\nc a", directed=False)
    assert (forced.rounds[0].tolist(), forced.directed) == (BOTH_WAYS, False)
    assert "3 one-way links were made two-way" in forced.notes[0]
    declared = read("% sym unweighted\na b\nb c\nc a")
    assert (declared.rounds[0].tolist(), declared.directed, declared.notes) == (BOTH_WAYS, False, ())
    mixed = read("Source,Target,Type\na,b,Undirected\nb,c,Directed")
    assert mixed.rounds[0].tolist() == [[0, 1], [1, 0], [1, 2]]


def sequence(**changes):
    return json.dumps({"format": 1, "directed": True, "rounds": [[["a", "b"], ["b", "c"]], [], [["c", "a"]]]} | changes)


def test_sequences(read):
    rounds = read(sequence(), name="n.json").rounds
    assert [pairs.tolist() for pairs in rounds] == [RING[:2], [], RING[2:]]
    assert rounds[1].shape == (0, 2)
    links = read(sequence(directed=False), name="n.json")
    assert (links.rounds[2].tolist(), links.directed) == ([[0, 2], [2, 0]], False)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 2}, '"format" is 2'),
        ({"directed": "false"}, "true or false"),
        ({"direted": False}, "did you mean 'directed'"),
        ({"rounds": []}, "at least one round"),
        ({"rounds": [["ab", "bc"]]}, r"rounds\[0\]: 'ab' is not a link"),
        ({"rounds": [[], [["a", "d"]]]}, r"rounds\[1\]: the node 'd'"),
    ],
)
def test_bad_sequences_are_refused(read, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(sequence(**changes), name="n.json")


@pytest.mark.parametrize(("kind", "expected"), [(nx.DiGraph, RING), (nx.MultiDiGraph, RING), (nx.Graph, BOTH_WAYS)])
@pytest.mark.parametrize(("name", "generate"), [("n.gml", nx.generate_gml), ("n.GraphML", nx.generate_graphml)])
def test_graph_files(read, name, generate, kind, expected):
    graph = kind([("b", "c"), ("a", "b"), ("a", "b"), ("c", "a"), ("c", "c")])
    links = read("\ufeff" + "\r\n".join(generate(graph)), name=name)
    assert (links.rounds[0].tolist(), links.directed, links.notes) == (expected, expected is RING, ())


def test_gml_with_repeated_edges_and_foreign_labels(read):
    nodes = 'node [id 0 label "Oslo"] node [id 1 label "Rome"] '
    links = read(f"graph [ directed 1 {nodes}" + "edge [source 1 target 0] " * 2 + "]", ["a", "b"], "n.gml")
    assert links.rounds[0].tolist() == [[1, 0]]
    assert "0 is a" in links.notes[0]


def test_graphml_in_a_declared_code_page(read):
    body = "".join(nx.generate_graphml(nx.DiGraph([("a", "x")]))).replace('"x"', '"é"')
    content = f'<?xml version="1.0" encoding="ISO-8859-1"?>{body}'.encode("latin-1")
    assert read(content, ["é", "a"], "n.graphml").rounds[0].tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("n.gml", "graph [ node [", "not valid GML"),
        ("n.gml", "graph [" + " a [" * 5000, "nested too deeply"),
        ("n.graphml", "<graphml>", "not valid GraphML"),
        ("n.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
    ],
    ids=["gml", "deep", "graphml", "entities"],
)
def test_bad_graph_files_are_refused(read, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, name=name)


def test_networkx():
    assert from_python(nx.cycle_graph(3, nx.DiGraph), NAMES).rounds[0].tolist() == RING
    mixed = from_python(iter([nx.Graph([("c", "b")]), nx.DiGraph([("b", "a")])]), NAMES)
    assert ([pairs.tolist() for pairs in mixed.rounds], mixed.directed) == ([[[1, 2], [2, 1]], [[1, 0]]], True)
    grid = from_python(nx.grid_2d_graph(1, 3), NAMES)
    assert grid.rounds[0].tolist() == [[0, 1], [1, 0], [1, 2], [2, 1]]
    assert "(0, 0) is a" in grid.notes[0]
    for wrong in ([], 3, [("a", "b")], itertools.repeat(nx.Graph())):
        with pytest.raises(InputError, match=r"^network: "):
            from_python(wrong, NAMES)


@pytest.mark.skipif(not EMAIL.exists(), reason="the e-mail network in ../shared is missing")
def test_a_real_edge_list():
    names = list(nx.read_edgelist(EMAIL))
    pairs = read_network(EMAIL, names).rounds[0]
    assert (len(names), len(pairs)) == (126, 5639)
    assert {(names[i], names[j]) for i, j in pairs} == set(nx.read_edgelist(EMAIL, create_using=nx.DiGraph).edges)
