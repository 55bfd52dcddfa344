"""What holds for every format."""

import random
from pathlib import Path

import networkx as nx
import pytest

from braidcast.network import textfile
from braidcast.network.errors import InputError
from braidcast.network.readers import read_network
from braidcast.network.terminals import choose_terminals
from tests import shared_data

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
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
    assert "looks like JSON" in refusal('{"nodes": [], "links": []}')
    monkeypatch.setattr(textfile, "MAX_BYTES", 4)
    assert "larger than the limit" in refusal("A,B,1")


@pytest.mark.parametrize("name", ["campus.toml", "islands.csv", "path.graphml"])
def test_damaged_files_are_read_or_refused_in_one_line(read, name):
    if name == "path.graphml":
        graph = nx.Graph([("a", "b", {"capacity": 1}), ("b", "c", {"capacity": 2.5})])
        original = "\n".join(nx.generate_graphml(graph)).encode()
    else:
        original = (EXAMPLES / name).read_bytes()
    rng = random.Random(1)
    refused = 0
    for _ in range(300):
        data = bytearray(original)
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data)), rng.randrange(len(data))
            patch = rng.choice([b"", rng.randbytes(1), data[other : other + rng.randint(1, 30)]])
            data[at : at + rng.randint(0, 8)] = patch
        try:
            network = read(bytes(data), name)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert min(network.forward + network.backward + network.shared) >= 0
    assert 100 < refused < 300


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
