import json

import networkx as nx
import pytest

NAMED = [{"name": "A"}, {"name": "B"}]
IDS = [{"id": "A"}, {"id": "B"}]
LINK = {"source": "A", "target": "B", "capacity": 3}
BY_PLACE = {"source": 0, "target": 1, "capacity": 3}

FORMS = {
    "links": {"nodes": IDS, "links": [LINK]},
    "edges": {"nodes": IDS, "edges": [LINK], "directed": False},
    "d3 indexes": {"nodes": NAMED, "links": [BY_PLACE]},
    "d3 indexes beside ids": {"nodes": IDS, "links": [BY_PLACE]},
    "d3 names": {"nodes": NAMED, "links": [LINK]},
    "d3 after a run": {"nodes": IDS, "links": [LINK | {"source": IDS[0], "target": IDS[1]}]},
    "no nodes": {"links": [{"from": "A", "to": "B", "Bandwidth": "3"}]},
    "bare list": [LINK],
    "triples": {"nodes": ["A", "B"], "edges": [["A", "B", 3]]},
    "cytoscape": {"elements": {"nodes": [{"data": n} for n in IDS], "edges": [{"data": LINK}]}},
    "json graph format": {"graph": {"nodes": {"A": {}, "B": {}}, "edges": [LINK]}},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(links, form):
    assert links(json.dumps(FORMS[form], indent=1)) == {("A", "B"): (0, 0, 3)}


def test_ids_win_over_indexes(links):
    content = {"directed": True, "nodes": [{"id": 1}, {"id": 0}], "links": [BY_PLACE]}
    assert links(json.dumps(content)) == {("0", "1"): (3, 0, 0)}


def test_networkx_multigraph_of_tuples(links):
    graph = nx.MultiGraph([((0, 0), (0, 1), {"capacity": 2})] * 2)
    text = json.dumps(nx.node_link_data(graph, edges="edges"))
    assert links(text) == {("(0, 0)", "(0, 1)"): (0, 0, 4)}


def test_topohub(read):
    nodes = [{"id": 0, "name": "Oslo", "pos": [10.7, 59.9]}, {"id": 1, "name": "Bergen"}]
    content = {"graph": {"name": "no", "demands": {}}, "nodes": nodes, "edges": [BY_PLACE]}
    network = read(json.dumps(content))
    assert (network.title, network.names) == ("no", ["Oslo", "Bergen"])
    assert (network.positions, network.geographic) == ({0: (10.7, 59.9)}, True)


def test_both_directions_do_not_double(links, refusal):
    content = {"links": [LINK, LINK | {"source": "B", "target": "A"}]}
    assert "--links oneway" in refusal(json.dumps(content))
    assert links(json.dumps(content), links="shared") == {("A", "B"): (0, 0, 3)}
    assert links(json.dumps(content | {"multigraph": True})) == {("A", "B"): (0, 0, 6)}


def test_escapes_cannot_put_controls_in_names(read):
    assert read(json.dumps([LINK | {"source": "\ud800\x1b\nx"}])).names == ["�� x", "B"]


def listed(*links, nodes=IDS):
    return (
        f'{{"nodes": {json.dumps(nodes)},\n"links": [\n' + ",\n".join(map(json.dumps, links)) + "]}"
    )


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (listed(LINK, LINK | {"target": "Z"}), "line 4: this edge names the node 'Z'"),
        (listed(LINK, LINK | {"capacity": None}), "line 4: no capacity on 1 of 2"),
        (listed(LINK | {"capacity": True}), "line 3: link 'A' to 'B': capacity 'True'"),
        (listed({"source": "A"}), 'line 3: link 1: expected "source" and "target"'),
        (listed(7), "line 3: link 1: expected an object"),
        (listed(LINK, nodes=IDS * 2), "line 1: node id 'A' is repeated"),
        (listed(LINK)[:-1], "line 3: not valid JSON"),
        (listed(LINK).replace("3", "9" * 100_000), "too large"),
        ('{"links": ' + "[" * 100_000, "nested too deeply"),
        ('{"rate": 1, "upper_bound": 1}', "a plan, not a network"),
        ('{"adjacency": []}', "it has 'adjacency'"),
    ],
    ids=lambda value: value[-25:],
)
def test_refused(refusal, text, reason):
    assert reason in refusal(text)
