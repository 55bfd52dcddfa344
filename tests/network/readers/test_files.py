"""What holds for every format."""

import gzip
from pathlib import Path

import networkx as nx
import pytest

import braidcast
from braidcast.network import textfile
from braidcast.network.errors import InputError
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from tests import shared_data

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
ZOO = [case for case in shared_data.cases(folder="topologies") if case.path.suffix == ".graphml"]


def test_examples():
    butterfly = choose_terminals(read_network(EXAMPLES / "butterfly.toml"), None, None)
    assert list(butterfly.network.shared) == [1e7] * 9
    assert [butterfly.network.names[node] for node in butterfly.receivers] == ["T1", "T2"]
    campus = choose_terminals(read_network(EXAMPLES / "campus.toml"), None, None)
    assert (len(campus.network.positions), len(campus.receivers)) == (8, 3)
    assert sum(read_network(EXAMPLES / "islands.csv").shared) == 1520e6


def test_not_a_network_file(tmp_path, refusal, monkeypatch):
    with pytest.raises(InputError, match="is a folder"):
        read_network(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        read_network(tmp_path / "absent.csv")
    assert "no links" in refusal('{"nodes": [], "links": []}')
    monkeypatch.setattr(textfile, "MAX_BYTES", 4)
    assert "larger than the limit" in refusal("A,B,1")


def test_gzip(read, refusal, monkeypatch):
    packed = gzip.compress(b"A,B,1\n" * 1000)
    network = read(packed, "sites.csv.gz")
    assert (network.title, list(network.shared)) == ("sites", [1000])
    assert "cut short" in refusal(packed[:-9])
    monkeypatch.setattr(textfile, "MAX_BYTES", 1000)
    assert "larger than the limit" in refusal(packed)


def test_unit_applies_to_bare_numbers_only(read):
    network = read("A,B,2\nB,C,1G\nC,D,", unit="Mbit/s", default_capacity=5)
    assert (network.unit, list(network.shared)) == ("bit/s", [2e6, 1e9, 5e6])
    assert "--unit has no effect" in read("u,v,Gbps\nA,B,2", unit="Mbit/s").notes[0]
    graph = nx.Graph([("A", "B", {"capacity": 2})])
    assert braidcast.solve(graph, "A", "B", unit="kbit/s").rate == 2000


@shared_data.each(ZOO)
def test_zoo_agrees_with_networkx(case):
    network, graph = case.multicast().network, nx.read_graphml(case.path)
    speeds = [speed for u, v, speed in graph.edges(data="LinkSpeedRaw") if u != v]
    assert (len(network.names), network.unit) == (len(graph), "bit/s")
    assert sum(network.shared) == pytest.approx(sum(speeds))


@shared_data.each(shared_data.cases("small"))
def test_reference_cases_keep_every_link(case):
    rows = case.path.read_text().splitlines()[1:]
    assert len(case.multicast().network.u) == len({frozenset(row.split(",")[:2]) for row in rows})
