import networkx as nx
import pytest

from braidcast.network.errors import InputError
from braidcast.network.terminals import find_node

PAIR = '<node id="a"/><node id="b"/>'


def graphml(body, keys="", direction="undirected"):
    return f'<graphml>{keys}\n<graph edgedefault="{direction}">\n{body}</graph></graphml>'


def written(graph):
    return "\n".join(nx.generate_graphml(graph))


def test_topology_zoo_conventions(read):
    graph = nx.MultiGraph(label="Tiny")
    graph.add_node(0, label="Oslo", Longitude=10.7, Latitude=59.9)
    graph.add_nodes_from([1, 2], label="Bergen")
    graph.add_edges_from([(0, 1), (0, 1), (1, 2)], LinkSpeed="10", LinkSpeedRaw=1e10)
    network = read(written(graph))
    assert (network.title, network.names) == ("Tiny", ["Oslo", "Bergen#1", "Bergen#2"])
    assert (network.unit, list(network.shared)) == ("bit/s", [2e10, 1e10])
    assert (network.positions, network.geographic) == ({0: (10.7, 59.9)}, True)
    assert find_node(network, "Bergen#2") == find_node(network, "2") == 2
    with pytest.raises(InputError, match="ambiguous: choose from 'Bergen#1', 'Bergen#2'"):
        find_node(network, "Bergen")


def test_directed_edges_are_one_way(links):
    graph = nx.DiGraph([("a", "b", {"capacity": 3}), ("b", "a", {"capacity": 1.5})])
    assert links(written(graph), links="shared") == {("a", "b"): (3, 1.5, 0)}


def test_capacities_are_never_invented(links, refusal):
    text = written(nx.Graph([("a", "b", {"weight": 4}), ("b", "c", {"weight": 5})]))
    message = refusal(text)
    assert "no capacity on 2 of 2 links" in message
    assert "--default-capacity" in message
    assert "give --capacity-attribute weight" in message
    assert links(text, capacity_attribute="weight")["b", "c"] == (0, 0, 5)
    assert links(text, default_capacity=7)["b", "c"] == (0, 0, 7)
    assert "did you mean 'weight'" in refusal(text, capacity_attribute="wieght")


def test_key_defaults_and_declared_encoding(links):
    keys = '<key id="c" for="edge" attr.name="Bandwidth"><default>2G</default></key>'
    body = '<node id="Łódź"/><node id="b"/><edge source="Łódź" target="b" directed="true"/>'
    text = '\n<?xml version="1.0" encoding="iso-8859-2"?>' + graphml(body, keys)
    assert links(text.encode("iso-8859-2")) == {("Łódź", "b"): (2e9, 0, 0)}


@pytest.mark.parametrize(
    ("back", "forth", "capacities"),
    [("none", "none", (0, 0, 5)), ("none", "standard", (5, 0, 0)), ("delta", "none", (0, 5, 0))],
)
def test_yed_drawing(read, back, forth, capacities):
    body = f"""
        <node id="n0"><data key="d0"><y:ShapeNode><y:Geometry x="1" y="2"/>
          <y:NodeLabel>Main hall<y:LabelModel/></y:NodeLabel></y:ShapeNode></data></node>
        <node id="n1"><graph edgedefault="directed"><node id="n1::n0"/></graph></node>
        <edge source="n0" target="n1::n0"><data key="d1"><y:PolyLineEdge>
          <y:Arrows source="{back}" target="{forth}"/><y:EdgeLabel>5</y:EdgeLabel>
        </y:PolyLineEdge></data></edge>"""
    network = read(graphml(body, direction="directed"), capacity_attribute="label")
    assert (network.names, network.positions) == (["Main hall", "n1", "n1::n0"], {0: (1, -2)})
    u, _, forward, backward, shared = network.link(0)
    assert ((forward, backward, shared) if u == 0 else (backward, forward, shared)) == capacities


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE graphml [<!ENTITY a "b">]>' + graphml(PAIR), "entities such as 'a'"),
        (graphml("<x>" * 200), "nested more than 100 deep"),
        (graphml(PAIR + '<edge source="a" target="z"/>'), "line 3: this edge names the node 'z'"),
        (graphml(PAIR + '<edge source="a"/>'), "<edge> has no 'target'"),
        (graphml(PAIR + PAIR), "node id 'a' is repeated"),
        (graphml(PAIR + "<hyperedge/>"), "hyperedges"),
        (graphml(PAIR + "</graph><graph>"), "more than one graph"),
        (graphml(PAIR)[:-4], "line 3: not valid XML"),
        (graphml(PAIR), "no links"),
        ("<svg/>", "not GraphML"),
    ],
    ids=lambda value: value[-30:],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text, "net.graphml")
