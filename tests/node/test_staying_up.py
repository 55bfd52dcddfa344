"""Long-lived nodes under real faults, as the operator's commands show them."""

import asyncio
import json
import os
import signal
import socket
from contextlib import closing

import msgpack
import pytest

from braidcast.network.planfile import plan_from_dict
from braidcast.network.readers import read_network
from braidcast.network.verifier import check_plan
from braidcast.node.config import NodeConfig, Timing
from braidcast.node.configfile import load_config
from braidcast.node.links.addresses import split_address
from braidcast.node.links.connection import CONTROL
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import Links
from tests.helpers import BUTTERFLY, assert_refused, example, running, until

QUICK = Timing(tick=0.2, timeout=2.0, grace=60.0)


@pytest.fixture
async def net():
    async with running(example(BUTTERFLY), timing=QUICK) as net:
        await net.plan()
        yield net


@pytest.fixture
def local(net):
    return net.engine.local


@pytest.fixture
def proved(operate, tmp_path):
    """Wait until `status` shows exactly these nodes down, and verify its plan."""

    async def proved(*down):
        found = {}
        async with asyncio.timeout(90):
            while found.get("down") != sorted(down) or found["links_down"]:
                options = (
                    "--wait",
                    "--json",
                    "--timeout",
                    60,
                    "--network-out",
                    tmp_path / "now.toml",
                )
                found = json.loads((await operate("status", *options)).stdout)
        check_plan(read_network(tmp_path / "now.toml"), plan_from_dict(found))
        assert found["converged"]
        return found

    return proved


async def test_a_killed_relay_and_its_return(net, local, operate, proved):
    await net.kill("C")
    without = await proved("C")
    assert without["rate"] == pytest.approx(15e6)
    shown = (await operate("status")).stdout
    assert "Down         C\n" in shown and "D: no connection to C: its port is closed" in shown
    assert "neighbour C is down: it closed its connection and its port" in local.log("D")
    await net.restart("C")
    again = await proved()
    assert again["epoch"] > without["epoch"]
    assert min(again["counters"][name] for name in ("messages", "bytes", "rounds", "epochs")) > 2


async def test_a_frozen_receiver_is_unreachable_and_the_other_is_served(local, proved):
    os.kill(local.pids["T1"], signal.SIGSTOP)
    found = await proved("T1")
    assert (found["unreachable"], list(found["flows"])) == (["T1"], ["T2"])
    os.kill(local.pids["T1"], signal.SIGCONT)
    assert (await proved())["unreachable"] == []


async def test_a_pause_of_the_whole_machine_makes_no_node_look_dead(net, local, proved):
    epoch = (await proved())["epoch"]
    for number, pause in ((signal.SIGSTOP, 2 * QUICK.timeout), (signal.SIGCONT, 0)):
        for pid in local.pids.values():
            os.kill(pid, number)
        await net.sleep(pause)
    sent = (await net.status()).counters()["messages"]
    while (await net.status()).counters()["messages"] < sent + 500:
        await net.sleep(0.1)
    assert (await proved())["epoch"] == epoch


async def test_a_changed_link_survives_the_restart_of_both_ends(net, operate, proved):
    assert (await operate("link", "D", "C", "4 Mbit/s")).returncode == 0
    rate = (await proved())["rate"]
    assert rate < 19e6
    for action in (net.kill, net.restart):
        for name in "CD":
            await action(name)
    assert (await proved())["rate"] == pytest.approx(rate)

    assert_refused(await operate("link", "S", "T1", "1M"), "no link between")
    assert_refused(await operate("link", "t1", "t2", "1M"), "did you mean 'T2'")
    assert_refused(await operate("link", "S", "A", "nan"), "NaN")
    assert_refused(await operate("status", "--network-out", "now.csv"), ".toml")


async def test_the_source_sets_the_step_sizes_without_the_coordinator(net, proved):
    await net.kill("coordinator")
    await net.link("S", "A", "5M")
    found = await proved()
    assert (found["coordinator"], found["stats"]["paced_by"]) == ("down", "source")


async def test_the_others_wait_for_a_dead_source(net, operate, proved):
    epoch = (await proved())["epoch"]
    await net.kill("S")
    result = await operate("status", "--wait", "--timeout", 1)
    assert (result.returncode, "source S does not answer" in result.stderr) == (1, True)
    await net.restart("S")
    assert (await proved())["epoch"] > epoch


async def test_a_missing_neighbour_and_a_disputed_link_are_named(net, local, operate):
    config = local.folder / "nodes/T1.toml"
    config.write_text(config.read_text().replace("shared = 10000000.0", "shared = 5000000.0", 1))
    await net.kill("D")
    await net.restart("T1")
    await until(lambda: "neighbour D has not appeared" in local.log("T1"))
    await until(lambda: "A and T1 disagree about their link" in local.log("A"))
    assert "A has 10 Mbit/s shared, T1 has 5 Mbit/s shared" in local.log("A")
    assert "Disputed     A and T1" in (await operate("status", "--timeout", 30)).stdout


async def test_strangers_and_bad_messages_are_dropped_and_logged(net, local, proved):
    own, other = (load_config(local.folder / f"nodes/{x}.toml", NodeConfig) for x in ("A", "T1"))
    target = next(link for link in own.links if link.name == "C")
    await net.kill("A")  # the test speaks as A
    epoch = (await proved("A"))["epoch"]

    async def expect(words, message=b"", key=own.secret_key):
        links = Links("A", None, 1, on_message=lambda *_: None, on_change=lambda _: None)
        with closing(links):
            link = links.add("C", link_secret(key, target.public_key), [target.address], first=True)
            async with asyncio.timeout(30):
                while words not in local.log("C"):
                    link.send(CONTROL, message)
                    await asyncio.sleep(0.05)

    await expect("refused 127.0.0.1: its key is not one that is admitted", key=other.secret_key)
    await expect("from neighbour A: malformed message: not msgpack", b"\x92")
    await expect("from neighbour A: malformed message: bad transfer data", b"\xc1")
    await expect("from neighbour A: wrong version", msgpack.packb([9, {}]))
    await expect("from neighbour A: oversize message", bytes(2 * 2**20 + 1))
    with socket.create_connection(split_address(target.address)) as plain:
        plain.sendall(b"GET / HTTP/1.0\r\n\r\n")
    found = await proved("A")
    assert found["epoch"] == epoch
    assert found["counters"]["dropped"] >= 5


async def test_a_changed_limit_survives_a_restart_and_can_be_lifted(net, operate, proved):
    result = await operate("limit", "T1", "--download", "7M", "--upload", "none")
    assert result.stdout == "T1 now has: upload no limit, download 7 Mbit/s.\n"
    assert (await proved())["rate"] == pytest.approx(7e6)
    await net.kill("T1")
    assert "is not answering" in (await operate("limit", "T1", "--upload", "1M")).stderr
    await net.restart("T1")
    assert (await proved())["rate"] == pytest.approx(7e6)
    assert "In force     7 Mbit/s\n" in (await operate("status", "--wait")).stdout
    await operate("limit", "T1", "--download", "none")
    assert (await proved())["rate"] == pytest.approx(20e6)

    assert_refused(await operate("limit", "t1", "--upload", "1M"), "did you mean 'T1'")
    assert_refused(await operate("limit", "T1", "--upload=-1M"), "--upload", "negative")
    assert_refused(await operate("limit", "T1"), "--upload")
