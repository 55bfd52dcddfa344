import networkx as nx
import pytest

PAIR = "node [ id 0 ] node [ id 1 ]\n"


def test_topology_zoo_conventions(read):
    text = """graph [
      label "Tiny"  Note "see [1] # and ?a=1&copy=2"
      node [ id 0 label "R&D &amp; Z&#252;rich" Longitude 8.5 Latitude 47.4 ]
      node [ id 1 label "Bern" ]  # a remark
      node [ id 2 label "Bern" note "" ]
      edge [ source 0 target 1 LinkSpeed "10" LinkSpeedRaw 10000000000.0 ]
      edge [ source 0 target 1 LinkSpeedRaw 10000000000 ]
      edge [ source 2 # a remark
             target 1 LinkSpeedRaw 1.E+9 ]
    ]"""
    network = read(text)
    assert (network.title, network.names) == ("Tiny", ["R&D & Zürich", "Bern#1", "Bern#2"])
    assert (network.unit, list(network.shared)) == ("bit/s", [2e10, 1e9])
    assert (network.positions, network.geographic) == ({0: (8.5, 47.4)}, True)


def test_networkx(read):
    graph = nx.DiGraph([('"é"', "b", {"capacity": 2**40}), ("b", '"é"', {"capacity": 1e-7})])
    graph.nodes["b"]["pos"] = (2.0, 2.0)
    network = read("\n".join(nx.generate_gml(graph)))
    assert (network.names, network.link(0)) == (['"é"', "b"], (0, 1, 2**40, 1e-7, 0))
    assert network.positions == {1: (2, 2)}


@pytest.mark.parametrize(
    ("creator", "arrow", "y", "capacities"),
    [
        ("yFiles", "", -2, (0, 0, 5)),
        ("yFiles", 'targetArrow "standard"', -2, (5, 0, 0)),
        ("Gephi", "", 2, (5, 0, 0)),
        ("igraph version 0.10", "", 2, (5, 0, 0)),
    ],
)
def test_drawing_programs(read, creator, arrow, y, capacities):
    text = f"""Creator\t"{creator}"\nVersion 1\ngraph\n[\n directed 1
      node\n[ id 0 graphics [ x 1.0 y 2.0 ] LabelGraphics [ text "Main\n hall" ] ]
      node [ id "1" name "Lab" ]
      edge [ source 0 target 1 value 5 graphics [ width 2 {arrow} Line [ point [ x 1 ] ] ] ]\n]"""
    network = read(text, capacity_attribute="value")
    assert (network.names, network.positions) == (["Main hall", "Lab"], {0: (1, y)})
    assert network.link(0)[2:] == capacities


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (PAIR + "edge [ source 0 target 7 ]", "line 3: this edge names the node '7'"),
        (PAIR + "edge [ source 0 ]", "line 3: this edge has no target"),
        (PAIR + "edge [ source 0 target 1 capacity NaN ]", "line 3: no capacity on 1 of 1"),
        (PAIR + "edge [ source 0 target 1 capacity 1 capacity 2 ]", "capacity '1, 2'"),
        (PAIR + PAIR, "line 3: node id '0' is repeated"),
        (
            PAIR + "edge [ source 0 target 1",
            "line 1: not valid GML: the list 'graph' is not closed",
        ),
        (PAIR + "]", "expected a key and its value, not ']'"),
        (PAIR + 'label "open', "line 3: not valid GML"),
        (PAIR + "] graph [ " + PAIR, "more than one graph"),
        pytest.param("a [ " * 100_000, "nested over 100 deep", id="deep"),
    ],
)
def test_refused(refusal, body, reason):
    assert reason in refusal(f"graph [\n{body}\n]")


@pytest.mark.parametrize("ending", ["capacity", "capacity 1 label", 'capacity 1 label "x'])
def test_a_key_needs_its_value(refusal, ending):
    """Python 3.11.2 let these through a possessive group."""
    text = f"graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {ending} ] ]"
    assert "not valid GML" in refusal(text, default_capacity=1)
