import random

import pytest

from braidcast.network.model import KINDS, UNLIMITED, NetworkBuilder
from braidcast.network.readers import read_network
from braidcast.network.switch import behind_switch, for_terminals
from braidcast.network.writer import write_network

NAMES = ["a", "7", "Zürich Hbf", 'say "hi"', "a.b = {c}", "#x", "back\\slash", "links", "name"]


def facts(network):
    arcs = {}
    for u, v, forward, backward, shared in network.links():
        arcs[u, v], arcs[v, u] = (forward, shared), (backward, shared)
    same = ("names", "unit", "title", "source", "receivers", "positions", "addresses")
    return arcs, network.uploads, network.downloads, [getattr(network, key) for key in same]


def again(network, folder):
    write_network(network, folder / "net")
    return read_network(folder / "net")


@pytest.mark.parametrize("seed", range(20))
def test_round_trip(seed, tmp_path):
    rng = random.Random(seed)
    builder = NetworkBuilder()
    builder.add_node("alone")
    for u, v in {tuple(rng.sample(NAMES, 2)): None for _ in range(25)}:
        builder.add_link(u, v, rng.choice([0, 10 ** rng.uniform(-9, 20)]), rng.choice(KINDS))
    builder.add_link("a", "far", UNLIMITED, "duplex")
    network = builder.build()
    network.title, network.unit = 'A "net"', rng.choice([None, "bit/s"])
    network.source, network.receivers = "a", rng.choice([None, "all", ("7", "far")])
    network.uploads, network.downloads = {1: rng.random() * 1e9, 2: 0.0}, {2: 5e7}
    network.addresses, network.positions = {0: "[::1]:7", 1: "x.example"}, {3: (1.5, -2.0)}
    assert facts(again(network, tmp_path)) == facts(network)


def test_hosts_behind_a_switch(tmp_path):
    names = [f"h{i}" for i in range(30)]
    network = behind_switch(names, {i: 1 + 99 * (i == 0) for i in range(30)})
    for case in (network, behind_switch(names, {0: 5}), for_terminals(network, 0, [1, 2])):
        case.title = "Lab"
        read = again(case, tmp_path)
        assert (facts(read), read.switched) == (facts(case), case is network)
