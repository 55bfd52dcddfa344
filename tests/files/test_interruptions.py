"""Random trees through whole networks, with the sender, the source or a receiver killed."""

import asyncio
import subprocess
from contextlib import suppress
from random import Random

import pytest

import braidcast
from braidcast.client.observer import Observer
from braidcast.deploy.simulator.operator import SimulatedOperator
from braidcast.files.receive.receiver import Receiver
from braidcast.files.send.sender import Sender
from braidcast.protocol.planning.settings import Settings
from tests.files.trees import grow, names, picture
from tests.helpers import BUTTERFLY, COMMAND, example, wait_for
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
        sender = Sender([tree])
        return sender, SimulatedOperator(
            simulator, sender, lambda name: Receiver(tmp_path / name), Observer()
        )

    def run_until(done, seconds=300):
        end = simulator.now + seconds
        while not (done() or simulator.now > end):
            simulator.run_until(lambda: False, steps=20)

    sender, operator = start()
    stop = rng.uniform(0.05, 0.7) * sender.size
    run_until(lambda: held(inboxes[0]) > stop)
    assert not operator.delivery
    if victim != "sender":
        simulator.restart(victim)
    operator.is_stopped = victim != "T1"
    run_until(lambda: operator.delivery, seconds=30)
    sender.close()
    assert_no_partial_data_has_a_name(inboxes[0], tree)
    missing = sender.size - min(map(held, inboxes))

    sender, operator = start()
    run_until(lambda: operator.delivery)
    assert operator.delivery.failed == {}
    assert missing <= sender.sent() <= missing + SLACK_BYTES
    for inbox in inboxes:
        assert picture(inbox / "tree") == picture(tree)
    for host in simulator.hosts.values():
        host.close()
    assert [names(inbox) for inbox in inboxes] == [["tree"], ["tree"]]


@pytest.mark.parametrize("victim", VICTIMS)
async def test_on_processes(tmp_path, victim):
    rng = Random(victim)
    tree = grow(tmp_path / "tree", rng, 60, largest=600_000)
    size = Sender([tree]).size
    async with braidcast.start(BUTTERFLY, emulate=False, coordinator=False) as net:
        inboxes, stop = [net.inbox("T1"), net.inbox("T2")], rng.uniform(0.2, 0.5) * size
        operator = net.engine.local.folder / "operator.toml"
        await net.plan()
        with subprocess.Popen([*COMMAND, "send", operator, tree]) as process:
            try:
                await asyncio.to_thread(wait_for, lambda: held(inboxes[0]) > stop)
                if victim != "sender":
                    await net.restart(victim)
                    assert await asyncio.to_thread(process.wait, 60) == 1
            finally:
                process.kill()
        assert_no_partial_data_has_a_name(inboxes[0], tree)
        await net.plan()
        missing, seen = size - min(map(held, inboxes)), []

        delivery = await net.send(tree, progress=lambda *x: seen.append(x))
        assert (delivery.failed, delivery.size) == ({}, size)
        assert delivery.sent <= missing + SLACK_BYTES < size
        assert seen[-1][0] == dict.fromkeys(["T1", "T2"], size)
        for inbox in inboxes:
            assert picture(inbox / tree.name) == picture(tree)
