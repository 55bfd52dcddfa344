"""Random trees through whole networks, with the sender, the source or a receiver killed."""

import subprocess
from contextlib import suppress
from random import Random

import pytest

import braidcast
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.files.send.sender import Sender
from braidcast.files.stream import Incoming, Outgoing
from braidcast.protocol.planning.settings import Settings
from tests.files.trees import grow, names, picture
from tests.helpers import BUTTERFLY, COMMAND, example, wait_for
from tests.node.cluster import Cluster
from tests.node.test_staying_up import QUICK
from tests.protocol.faults import FaultySimulator

VICTIMS = ["sender", "S", "T1"]
SLACK_BYTES = 40_000  # the piece in which a transfer broke off


def held(inbox):
    total = 0
    with suppress(FileNotFoundError):  # it has just got its name
        for path in inbox.rglob("*"):
            total += path.stat().st_size if path.is_file() and not path.is_symlink() else 0
    return total


def assert_no_partial_data_has_a_name(inbox, tree):
    expected = picture(tree)
    for path, (_, _, content) in picture(inbox / tree.name).items():
        assert content == expected[path][2]


@pytest.mark.parametrize("seed", range(9))
def test_in_the_simulator(tmp_path, seed):
    rng, victim = Random(seed), VICTIMS[seed % 3]
    tree = grow(tmp_path / "tree", rng, rng.choice([15, 50]), largest=400_000)
    inboxes = [tmp_path / "T1", tmp_path / "T2"]
    simulator = FaultySimulator(example(BUTTERFLY), Settings(), seed=seed)

    def start():
        stream = Outgoing(sender := Sender([tree]))
        return (
            sender,
            stream,
            SimulatedOperator(
                simulator, stream, lambda name, reply: Incoming(tmp_path / name, reply)
            ),
        )

    def run_until(done, seconds=300):
        end = simulator.now + seconds
        while not (done() or simulator.now > end):
            simulator.run_until(lambda: False, steps=20)

    sender, stream, operator = start()
    stop = rng.uniform(0.05, 0.7) * sender.size
    run_until(lambda: held(inboxes[0]) > stop)
    assert not operator.carried
    if victim != "sender":
        simulator.restart(victim)
    operator.stopped = victim != "T1"
    run_until(lambda: operator.carried, seconds=30)
    sender.close()
    assert_no_partial_data_has_a_name(inboxes[0], tree)
    missing = sender.size - min(map(held, inboxes))

    sender, stream, operator = start()
    run_until(lambda: operator.carried)
    assert [result.errors for result in stream.results().values()] == [[], []]
    assert missing <= sender.sent() <= missing + SLACK_BYTES
    for inbox in inboxes:
        assert picture(inbox / "tree") == picture(tree)
    for host in simulator.hosts.values():
        host.close()
    assert [names(inbox) for inbox in inboxes] == [["tree"], ["tree"]]


def test_on_processes(tmp_path):
    multicast = example(BUTTERFLY)
    inboxes = [tmp_path / f"nodes/{name}.inbox" for name in ("T1", "T2")]
    with Cluster(tmp_path, multicast, coordinator=False, timing=QUICK) as cluster:
        cluster.start(*cluster.names)
        for seed, victim in enumerate(VICTIMS):
            rng = Random(seed)
            tree = grow(tmp_path / victim, rng, 60, largest=600_000)
            before, size = held(inboxes[0]), Sender([tree]).size
            stop = before + rng.uniform(0.2, 0.5) * size
            cluster.planned(lambda g: sum(len(part.links) for part in g.parts.values()) == 18)
            with subprocess.Popen([*COMMAND, "send", cluster.operator, tree]) as process:
                try:
                    wait_for(lambda stop=stop: held(inboxes[0]) > stop)
                    if victim != "sender":
                        cluster.kill(victim)
                        cluster.start(victim)
                        process.wait(60)
                finally:
                    process.kill()
            assert_no_partial_data_has_a_name(inboxes[0], tree)
            cluster.planned(lambda g: sum(len(part.links) for part in g.parts.values()) == 18)
            missing = before + size - min(map(held, inboxes))

            seen = []
            delivery = braidcast.send(
                cluster.operator, tree, progress=lambda *x, seen=seen: seen.append(x)
            )
            assert (delivery.failed, delivery.size) == ({}, size)
            assert delivery.sent <= missing + SLACK_BYTES < size
            assert seen[-1][0] == dict.fromkeys(["T1", "T2"], seen[-1][1])
            for inbox in inboxes:
                assert picture(inbox / tree.name) == picture(tree)
