"""Termination detection, passes and cycle cancelling, each on its own."""

from collections import defaultdict
from random import Random

import networkx as nx
import pytest

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.planning.local.cycles import Cycles
from braidcast.protocol.planning.local.maxflow import FAR, MaxFlow
from braidcast.protocol.planning.local.termination import Termination
from braidcast.protocol.planning.messages import Ack, Pushes
from tests.helpers import multicast_of
from tests.protocol.transfer.worlds import World


def test_the_waking_message_is_acknowledged_last_and_carries_the_sums():
    node = Termination()
    node.received(0)
    node.received(1)
    node.add([1, 2])
    node.sent()
    assert node.acknowledgements() == {1: Ack(count=1, sums=[])}
    assert node.acknowledgements() == {}
    node.acknowledged(Ack(count=1, sums=[10, 20]))
    assert node.acknowledgements() == {0: Ack(count=1, sums=[11, 22])}


@pytest.mark.parametrize(("width", "parent"), [(3, "S"), (1, "B")])
def test_the_tree_goes_further_round_a_link_the_thinner_it_is(width, parent):
    links = [("S", "T", width), ("S", "A", 20), ("A", "B", 20), ("B", "T", 20)]
    net = World(multicast_of(links, "S", "T")).planned()
    assert net.nodes["T"].planning.parent == parent


def test_an_acknowledgement_of_nothing_is_a_violation():
    with pytest.raises(ProtocolError):
        Termination().acknowledged(Ack(count=1, sums=[]))


def test_a_label_that_comes_with_the_next_pass_does_not_wake_a_flow_at_rest():
    node = MaxFlow(1, is_source=False, receiver=None)
    node.orient([0, 1], 5, [(9, 9)])
    node.begin_pass([0, 1], rise=1)
    node.receive(0, Pushes(amounts={}, labels={0: FAR}), late=False)
    node.begin_pass([1], rise=1)
    assert node.work(may_announce=True) == {}


@pytest.mark.parametrize("seed", range(30))
def test_a_flow_is_trimmed_to_the_rate_and_keeps_no_cycle(seed):
    random, size = Random(seed), 8
    outflow = [[0] * size for _ in range(size)]  # a complete graph, where link v leads to node v
    walks = [[0, *random.sample(range(2, size), 3), 1]]
    walks += [[*cycle, cycle[0]] for cycle in (random.sample(range(size), 3) for _ in range(6))]
    for walk, amount in zip(walks, [5, *random.choices(range(1, 9), k=6)], strict=True):
        for u, v in nx.utils.pairwise(walk):
            outflow[u][v] += amount
            outflow[v][u] -= amount
    nodes = [
        Cycles({0: outflow[u]}, {0: 4 * (u == 1)}, range(size), is_source=u == 0)
        for u in range(size)
    ]
    queues = defaultdict(list)
    while True:
        for u in range(size):
            for v, walk in nodes[u].walks().items():
                queues[u, v].append(walk)
        if not (waiting := [arc for arc, queue in queues.items() if queue]):
            break
        u, v = random.choice(waiting)
        nodes[v].receive(u, queues[u, v].pop(0))
    flows = [node.flows().get(0, [0] * size) for node in nodes]
    assert [sum(flow) for flow in flows] == [4, -4] + [0] * (size - 2)
    assert all(flows[u][v] == -flows[v][u] for u in range(size) for v in range(size))
    arcs = [(u, v) for u in range(size) for v in range(size) if flows[u][v] > 0]
    assert nx.is_directed_acyclic_graph(nx.DiGraph(arcs))
