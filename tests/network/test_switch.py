import hashlib
import random
from math import inf

import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array

from braidcast.network import switch
from braidcast.network.errors import InputError
from braidcast.network.model import UNLIMITED
from braidcast.network.switch import behind_switch, for_terminals
from braidcast.network.terminals import choose_terminals, network_for


def hosts(uploads, downloads=None):
    return behind_switch(
        [f"h{i}" for i in range(len(uploads))], dict(enumerate(uploads)), downloads
    )


def pairs(network):
    return sorted(sorted((network.names[u], network.names[v])) for u, v, *_ in network.links())


def digest(network):
    return hashlib.sha256(repr(pairs(network)).encode()).hexdigest()[:16]


def with_all_pairs(network, source, receivers):
    """Kumar and Ross's optimum, with what helpers add."""
    up, down, count = network.uploads, network.downloads, len(receivers)
    helpers = up.keys() - {source, *receivers}
    helped = (count - 1) * sum(min(up[h] / count, down.get(h, inf)) for h in helpers)
    supply = sum(up[host] for host in (source, *receivers)) + helped
    return min(up[source], supply / count, *(down.get(host, inf) for host in receivers))


def with_drawn_links(network, source, receivers):
    """The optimum by HiGHS. The columns are the rate, the shares, and each receiver's flows."""
    arcs = [arc for u, v, *_ in network.links() for arc in ((u, v), (v, u))]
    nodes, size = len(network.names), len(arcs)
    bounds = [
        limits.get(node, 1e9)
        for limits in (network.uploads, network.downloads)
        for node in range(nodes)
    ]
    below = [(1, row, 1 + a) for a, (u, v) in enumerate(arcs) for row in (u, nodes + v)]
    equal = []
    for k, receiver in enumerate(receivers):
        equal += [(-1, k * nodes + source, 0), (1, k * nodes + receiver, 0)]
        for a, (u, v) in enumerate(arcs):
            flow = 1 + (k + 1) * size + a
            equal += [(1, k * nodes + u, flow), (-1, k * nodes + v, flow)]
            below += [(1, len(bounds), flow), (-1, len(bounds), 1 + a)]
            bounds.append(0)
    width, zeros = 1 + size * (len(receivers) + 1), [0] * (nodes * len(receivers))

    def matrix(entries, height):
        values, *places = zip(*entries, strict=True)
        return coo_array((values, places), shape=(height, width))

    costs = [-1] + [0] * (width - 1)
    return -linprog(costs, matrix(below, len(bounds)), bounds, matrix(equal, len(zeros)), zeros).fun


def random_case(seed, sizes=(17, 21)):
    rng = random.Random(seed)
    size = rng.randint(*sizes)
    speeds = rng.choice([[10], [5, 10, 20, 50, 100], [1] * 9 + [100], [0, 0, 30], [1, 30, 1000]])
    uploads = [rng.choice(speeds) for _ in range(size)]
    source = rng.randrange(size)
    uploads[source] = rng.choice([1, 2, 5]) * max(*uploads, 1)
    others = rng.sample(sorted(set(range(size)) - {source}), size - 1)
    count = rng.choice([size - 1, size - 1, size - 2, rng.randint(1, size - 1)])
    downloads = {helper: rng.choice([0.5, 3, 1000]) for helper in others[count:]}
    return hosts(uploads, downloads), source, others[:count]


@pytest.mark.parametrize("seed", range(5))
def test_the_draw_keeps_the_optimum(seed):
    network, source, receivers = random_case(seed)
    drawn = with_drawn_links(for_terminals(network, source, receivers), source, receivers)
    assert drawn == pytest.approx(with_all_pairs(network, source, receivers))


def test_a_few_hosts_are_all_linked_and_without_limit():
    network = behind_switch(list("abcdefghijklmnop"))
    assert (len(network.u), network.switched) == (120, True)
    assert {link[2:] for link in network.links()} == {(UNLIMITED, UNLIMITED, 0)}


def test_the_draw_never_changes():
    """Stored plans name these links."""
    network = hosts([(5, 10, 20.5, 50, 100)[i * i % 7 % 5] for i in range(200)])
    assert len(network.u) <= 5 * 200
    assert digest(network) == "7e37df0be0cb6c71"
    assert digest(for_terminals(network, 2, range(10, 40))) == "94e772964845c0e4"
    assert digest(behind_switch(network.names, {3: 1e9, 4: 1e6})) == "fe1aa220d282991d"


def test_the_order_of_the_hosts_does_not_matter():
    network = hosts([1 + i % 3 for i in range(50)])
    turned = behind_switch(network.names[::-1], {49 - i: x for i, x in network.uploads.items()})
    assert pairs(turned) == pairs(network)


def test_a_plan_finds_the_links_of_its_terminals_again():
    network = hosts([100] + [10] * 39)
    asked = choose_terminals(network, "h0", "h1,h2,h3").network
    assert len(asked.u) > len(network.u)
    for start in (network, asked):
        assert pairs(network_for(start, "h0", ["h3", "h1", "h2", "gone"])) == pairs(asked)
    assert choose_terminals(network, "h0", "all").network is network


def test_too_many_helpers_are_refused(monkeypatch):
    monkeypatch.setattr(switch, "MAX_HELPER_LINKS", 100)
    with pytest.raises(InputError, match="make them receivers too"):
        for_terminals(hosts([1000] + [1] * 39), 0, range(1, 20))
