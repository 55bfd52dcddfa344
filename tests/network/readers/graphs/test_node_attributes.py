"""A rate on a node is read as a limit or refused, in every graph format. It is never dropped."""

import json

import networkx as nx
import pytest

import braidcast
from braidcast.network.readers import Inventory


def graph_with(attributes):
    graph = nx.Graph([("a", "b", {"capacity": "1G"})])
    graph.nodes["a"].update(attributes)
    return graph


def as_json(graph):
    return json.dumps(nx.node_link_data(graph, edges="links"))


def as_dot(graph):
    stated = ", ".join(f'{key}="{value}"' for key, value in graph.nodes["a"].items())
    return f'graph {{ a [{stated}]; a -- b [capacity="1G"] }}'


def in_every_format(attributes):
    graph = graph_with(attributes)
    generators = (nx.generate_gml, nx.generate_graphml, nx.generate_gexf)
    return [as_json(graph), as_dot(graph), *("\n".join(each(graph)) for each in generators)]


@pytest.mark.parametrize(
    "attributes",
    [
        {"host_bandwidth_up": "20 Mbit", "host_bandwidth_down": "50 Mbit"},
        {"bandwidthup": "20M", "bandwidthdown": "50M"},
        {"egress_limit_mbps": 20, "ingress_limit_mbps": 50},
        {"maxUploadSpeed": "20M", "maxDownloadSpeed": "50M"},
        {"upload": "20M", "download": "50M", "port_speed": "1G"},
    ],
    ids=" ".join,
)
def test_a_direction_and_a_limit_are_read(read, attributes):
    for text in in_every_format(attributes):
        network = read(text)
        assert ([*network.uploads.values()], [*network.downloads.values()]) == ([20e6], [50e6])
    assert braidcast.solve(graph_with(attributes), "a", "b").rate == 20e6


@pytest.mark.parametrize(
    "attributes",
    [
        {"bandwidth": "20M"},
        {"capacity": 20},
        {"nic": "10G"},
        {"uplink_speed": "20M"},
        {"tx_rate": 20},
        {"up": 20},
        {"egress": "20M"},
        {"uplaod": "20M"},
        {"line_mbps": 20},
        {"anschluss": "20 Mbit/s"},
        {"rx": "20M", "upload": "5M"},
    ],
    ids=" ".join,
)
def test_what_may_be_a_limit_is_refused(refusal, attributes):
    key = next(iter(attributes))
    for text in in_every_format(attributes):
        assert f"node attribute '{key}'" in refusal(text)
    with pytest.raises(braidcast.InputError, match=key):
        braidcast.solve(graph_with(attributes), "a", "b")


def test_other_attributes_are_ignored(read):
    others = {"cpu_capacity": 8, "memory": "16G", "up": 1, "out": 3, "demand": "5 Mbit/s"}
    for text in in_every_format(others | {"uplink": "core", "speed": "fast", "site_b": 7}):
        assert not read(text).uploads


def test_nested_attributes(read, refusal):
    graph = graph_with({"bandwidth": {"up": "20M"}})
    wrapped = graph_with({"data": {"limits": {"upload": "20M"}}})
    for text in (as_json(graph), as_json(wrapped), "\n".join(nx.generate_gml(graph))):
        assert [*read(text).uploads.values()] == [20e6]
    assert braidcast.solve(graph, "a", "b").rate == 20e6
    assert "'port speed'" in refusal(as_json(graph_with({"port": {"speed": "1G"}})))


def test_given_limits_settle_it(read, tmp_path):
    graph = graph_with({"bandwidth": "20M"})
    (limits := tmp_path / "limits.csv").write_text("node,upload,download\na,,")
    network = read(as_json(graph), limits=limits)
    assert not network.uploads
    assert "'bandwidth' ('20M' on 'a') was not read" in network.notes[0]
    assert braidcast.solve(graph, "a", "b", limits={}).rate == 1e9


def test_info_still_shows_the_file(read):
    read(as_json(graph_with({"bandwidth": "20M"})), inventory=(inventory := Inventory()))
    assert "--limits" in inventory.problems[0]
