import networkx as nx
import pytest

GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed">
<attributes class="node"><attribute id="0" title="upload"/></attributes>
<attributes class="edge"><attribute id="0" title="capacity"><default>5</default></attribute>
</attributes>
<nodes><node id="0" label="a"><attvalues><attvalue for="0" value="9"/></attvalues></node>
<node id="1" label="b"/></nodes>
<edges><edge source="0" target="1" weight="2"></edge></edges></graph></gexf>"""
CHANGING = '<attvalue for="0" value="1" end="3"/><attvalue for="0" value="2" start="4"/></edge>'


@pytest.mark.parametrize(
    ("stated", "capacities"),
    [("", (5, 0, 0)), ('type="undirected"', (0, 0, 5)), ('type="mutual"', (5, 5, 0))],
)
def test_types_of_edge(links, stated, capacities):
    assert links(GEXF.replace("<edge ", f"<edge {stated} ")) == {("a", "b"): capacities}


def test_attributes_of_nodes_and_edges_stay_apart(read):
    assert read(GEXF).uploads == {0: 9}
    assert list(read(GEXF, capacity_attribute="weight").forward) == [2]


@pytest.mark.parametrize("version", ["1.1draft", "1.2draft"])
def test_as_networkx_writes_it(read, version):
    graph = nx.MultiGraph([("a", "b", {"capacity": 1.5}), ("a", "b", {"capacity": 2.0})])
    graph.nodes["a"]["viz"] = {"position": {"x": 1.0, "y": 2.0, "z": 0.0}}
    network = read("\n".join(nx.generate_gexf(graph, version=version)))
    assert (list(network.shared), network.positions) == ([3.5], {0: (1, 2)})


def test_refused(refusal):
    assert "'capacity' changes over time" in refusal(GEXF.replace("</edge>", CHANGING))
    assert "line 7: <edge> has no 'target'" in refusal(GEXF.replace("target", "goal"))
    assert "entities" in refusal('<!DOCTYPE gexf [<!ENTITY a "b">]>' + GEXF)
