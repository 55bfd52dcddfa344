"""Uploads and downloads, in every place where they can be stated."""

import json

import networkx as nx
import pytest

from braidcast._given import Given
from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED
from braidcast.network.readers import read_limits, read_network
from tests.helpers import ROOT

LINKS = "u,v,capacity\na,b,1G\nb,c,1G\n"
LIMITS = ({"a": 2.5e6, "b": 0}, {"a": 1e9})

SAVED = {
    "clean": "node,upload,download\na,2.5 Mbit/s,1G\nb,0,\n",
    "utf-16": "Node\tUpload\tDownload\na\t2.5M\t1G\nb\t0\tN/A\n".encode("utf-16"),
    "locale": "Host;Upload (Mbit/s);Download (Mbit/s)\na;2,5;1.000\nb;0;unlimited\n",
    "title": "Lines,,\n,,\nname,down_gbps,up_kbps\n---,---,---\na,1,2500\nb,inf,0\nTotal,1,2500",
    "row of units": "node,upload,download\n,[Mbps],[Gbps]\na,2.5,1\nb,0\n",
    "column of units": "node,max upload,download speed,unit\na,2.5,1000,Mbps\nb,0,,\n",
    "spaces": "# node upload download\na 2.5 Mbit/s 1 Gbit/s  # fibre\nb 0 -\n",
    "more columns": "rack,machine,egress,ingress,owner\n1,a,2.5M,1G,Ann\n2,b,0,,Bo\n",
    "pandas": ",upload,download\na,2.5M,1G\nb,0,\n",
}


def limits_of(network):
    sides = (network.uploads, network.downloads)
    return tuple({network.names[node]: rate for node, rate in side.items()} for side in sides)


@pytest.fixture
def table(tmp_path):
    def table(content):
        path = tmp_path / "limits.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return table


@pytest.mark.parametrize("form", SAVED)
def test_as_people_save_it(read, table, form):
    beside, alone = read(LINKS, limits=table(SAVED[form])), read(SAVED[form])
    assert limits_of(beside) == limits_of(alone) == LIMITS
    assert (beside.switched, alone.switched, alone.unit) == (False, True, "bit/s")
    assert list(alone.links()) == [(0, 1, UNLIMITED, UNLIMITED, 0)]


def test_limits_without_a_header(read, table):
    assert limits_of(read(LINKS, limits=table("a,2.5,1000\nb,0"), unit="Mbps")) == LIMITS


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("node,upload\naa,1M", "line 2: unknown node 'aa'; did you mean 'a'"),
        ("node,upload\na,-1M", "line 2: the upload of 'a': limit '-1M' is negative"),
        ("node,upload\na,1M\nb,1M\na,2M", "line 4: node 'a' is listed twice, first on line 2"),
        ("node,upload,download\na,1M,5", "line 2: the download of 'a': limit '1M' has a unit and"),
        ("node,upload\na,5", "line 2: the limits have no unit and the network's rates have one"),
        ("node,upload\na,1M,2M", "line 2: this row has 3 cells"),
        ("node,upload\n,1M", "line 2: this row names no node"),
        ("node,upload,donwload\na,1M,1M", "line 1: unknown column 'donwload'; did you mean"),
        ("Rechner,Runter,Rauf\na,1M,1M", "line 1: cannot tell what the columns"),
        ("node,upload,upload_mbps\na,1M,1", "line 1: the upload could be any of"),
        ("node,upload\n", "no nodes"),
        (LINKS, "cannot tell what the columns"),
    ],
)
def test_refused(read, table, text, reason):
    with pytest.raises(InputError, match=r"limits\.csv") as caught:
        read(LINKS, limits=table(text))
    assert reason in str(caught.value)


def test_a_table_of_hosts(read, refusal, table):
    network = read_network(ROOT / "examples" / "hosts.csv")
    assert (len(network.u), network.addresses[0], network.uploads[4]) == (10, "192.0.2.10", 1e7)
    assert read("node,host,port,upload\na,::1,7,1\nb,x,,1").addresses == {0: "[::1]:7", 1: "x"}
    assert read("ip,upload\n192.0.2.1,1\n192.0.2.2,1").addresses[1] == "192.0.2.2"
    assert "line 3: host 'b' has no upload" in refusal("node,upload,download\na,1,\nb,,2")
    assert not read("switch,uplink,speed\n1,2,100").switched
    limits = read_limits(table("node,upload,download\na,,1M\nb,2M,"))
    assert (limits.uploads, limits.unit) == ({"a": None, "b": 2e6}, "bit/s")


def test_a_table_of_limits_overrides_the_columns_that_it_has(read, table):
    hosts = "node,upload,download\na,1,2\nb,3,4"
    network = read(hosts, limits=table("node,download\na,\nb,9"))
    assert limits_of(network) == ({"a": 1, "b": 3}, {"b": 9})


@pytest.mark.parametrize(
    "nodes",
    [
        '[nodes]\na = { upload = "2.5M", download = "1G" }\nb = { upload = 0 }',
        '[nodes.a]\nupload = "2.5M"\ndownload = "1G"\n[nodes.b]\nupload = 0',
        'nodes = [{name = "a", upload = "2.5M", download = "1G"},\n{name = "b", upload = 0}]',
        '[[nodes]]\nname = "a"\nupload = "2.5M"\ndownload = "1G"\n[[nodes]]\nname="b"\nupload = 0',
    ],
)
def test_toml(read, refusal, nodes):
    text = 'links = [{ from = "a", to = "b", capacity = "unlimited" }]\n' + nodes
    linked, alone = read(text), read(nodes)
    assert limits_of(linked) == limits_of(alone) == LIMITS
    assert (linked.unit, linked.shared[0], alone.switched) == ("bit/s", UNLIMITED, True)
    message = refusal(text.replace('to = "b"', 'to = "c"'))
    assert "unknown node 'b'" in message
    assert ", line " in message
    assert "did you mean 'download'" in refusal(text.replace("download", "donwload"))


def graph():
    graph = nx.Graph([("a", "b", {"capacity": "1G"})])
    graph.add_nodes_from([("a", {"upload": "2.5M", "download_gbps": 1}), ("b", {"upload": "0"})])
    return graph


def test_graph_formats(read):
    assert limits_of(read("\n".join(nx.generate_gml(graph())))) == LIMITS
    assert limits_of(read("\n".join(nx.generate_graphml(graph())))) == LIMITS
    assert limits_of(read(json.dumps(nx.node_link_data(graph(), edges="links")))) == LIMITS
    assert limits_of(Given(graph(), {}).network) == LIMITS


def test_python_takes_a_path_or_a_mapping(table):
    numbered = nx.path_graph(3)
    options = {"default_capacity": 9, "limits": {0: {"upload": 2}, 1: (None, 3.5)}}
    assert limits_of(Given(numbered, options).network) == ({"0": 2}, {"1": 3.5})
    options["limits"] = table("node,upload\n2,4")
    assert limits_of(Given(numbered, options).network) == ({"2": 4}, {})
    for bad, reason in (({7: (1, 1)}, "not in the graph"), ({0: 5}, "should have")):
        with pytest.raises(InputError, match=reason):
            Given(numbered, options | {"limits": bad})
