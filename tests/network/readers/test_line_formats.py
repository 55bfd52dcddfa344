"""Edge lists, DIMACS and BRITE."""

import networkx as nx
import numpy as np
import pytest

LINKS = {("a", "b"): (0, 0, 1.5), ("b", "c"): (0, 0, 2)}
DIMACS = "c tiny\np max 4 3\nn 1 s\nn 3 t\na 1 2 5\na 2 1 4\na 2 03 7\n"
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (1 - RTWaxman): 3 1000 100

Nodes: ( 3 )
7 10 20 1 1 -1 RT_NODE
8 30 40 2 2 -1 RT_NODE
9 50 60 1 1 -1 RT_NODE

Edges: (2):
0 7 8 28.3 0.09 10.5 -1 -1 E_RT U
1 8 9 28.3 0.09 20.0 -1 -1 E_RT D
"""


@pytest.mark.parametrize(
    "text",
    [
        "a b 1.5\nb c 2",
        "  a   b\t1.5  # the old cable, 1998\n\nb c 2\n",
        "% by hand, in May\n// more\na b 1.5\n#a c 9\nb c 2",
        "# licence, text\n" * 300 + "a b 1.5\nb c 2",
        "from to delay capacity\na b 9 1.5\nb c 9 2",
        "# src dst delay bw\na b 9 1.5\nb c 9 2",
        "a b 1,5\nb c 2,0",
        '"a" "b" 1.5\n"b" c 2',
        "# from NetworkX\na b {'capacity': 1.5, 'up': True}\nb c {'capacity': 2, 'x': \"it's\"}",
        "a,b,{'capacity': 1.5}\nb,c,{'capacity': 2}",
    ],
    ids=lambda text: text[-30:],
)
def test_edge_lists(links, text):
    assert links(text, "net.txt") == LINKS


def test_networkx_writers(links, refusal):
    graph = nx.Graph([("a", "b", {"weight": np.float64(1.5)}), ("b", "c", {"weight": 2})])
    dicts, weighted, bare = (
        "\n".join(nx.generate_edgelist(graph, data=data)) for data in (True, ["weight"], False)
    )
    assert "--capacity-attribute weight" in refusal(dicts)
    assert links(dicts, capacity_attribute="weight") == links(weighted) == LINKS
    assert "--default-capacity" in refusal(bare)
    assert links(bare, default_capacity=2)["b", "c"] == (0, 0, 2)


@pytest.mark.parametrize("text", ["a b 2 Mbit/s", "a b 2M", "# u v capacity (Mbps)\na b 2"])
def test_units_in_edge_lists(links, text):
    assert links(text) == {("a", "b"): (0, 0, 2e6)}


def test_names_with_spaces_do_not_make_a_table_an_edge_list(links):
    for delimiter in (",", ", ", "\t", ";"):
        text = delimiter.join(["Core Router 1", "Core Router 2"])
        assert list(links(text, default_capacity=1)) == [("Core Router 1", "Core Router 2")]


def test_dimacs(read, links):
    network = read(DIMACS)
    assert (network.names, network.source, network.receivers) == (list("1234"), "1", ("3",))
    assert links(DIMACS) == {("1", "2"): (5, 4, 0), ("2", "3"): (7, 0, 0)}


def test_brite(read, links):
    assert (read(BRITE).unit, read(BRITE).positions[2]) == (None, (50, 60))
    assert links(BRITE, unit="Mbit/s") == {("7", "8"): (0, 0, 10.5e6), ("8", "9"): (20e6, 0, 0)}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a b 1\nb a 1", "--links oneway"),
        ("a b 1\nc\n", "line 2: a link needs two nodes"),
        ("a b 1\nNew York b 2", "--columns"),
        ("New York b {'capacity': 1}", "line 1: expected two nodes"),
        ("a b {}\nb c {'capacity': open('x')}", "line 2: expected {'capacity': 3}"),
        ("a b {'x': " + "[" * 50_000, "line 1: expected {'capacity': 3}"),
        (DIMACS.replace("max 4", f"max {10**12}"), "line 2: the header announces far more"),
        (DIMACS.replace("4 3", "4 9"), "line 2: 9 arcs are announced, but 3 follow"),
        (DIMACS.replace("03", "5"), "line 7: node '5' is not a number from 1 to 4"),
        (DIMACS.replace("03", "9" * 5000), "line 7: node '999"),
        (DIMACS.replace("3 t", "3 s"), "line 4: a second source"),
        (DIMACS.replace(" 5\n", "\n"), "line 5: not valid DIMACS: expected a FROM TO CAPACITY"),
        (DIMACS.replace("max", "sp"), "only 'max' is read"),
        (BRITE.replace("(2)", "(3)"), "line 9: 3 edges are announced"),
        (BRITE.replace("1 8 9", "1 8 6"), "line 11: this edge names the node '6'"),
        (BRITE[:-27], "line 11: expected an edge"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2 3", "looks like Pajek"),
    ],
    ids=lambda value: value[-25:],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text)
