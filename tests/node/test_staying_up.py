"""Long-lived nodes under real faults."""

import asyncio
import json
import signal
import socket
from contextlib import closing

import msgpack
import psutil
import pytest

from braidcast.network.planfile import plan_from_dict
from braidcast.network.verifier import check_plan
from braidcast.node.config import Timing
from braidcast.node.links.connection import CONTROL
from braidcast.node.links.handshake import link_secret
from braidcast.node.links.links import Links
from tests.helpers import BUTTERFLY, assert_refused, example, multicast_of, wait_for
from tests.node.cluster import Cluster

QUICK = Timing(tick=0.2, timeout=2.0, grace=1.0)


@pytest.fixture
def idle(tmp_path):
    with Cluster(tmp_path, example(BUTTERFLY), timing=QUICK) as cluster:
        yield cluster


@pytest.fixture
def cluster(idle, proved):
    idle.start(*idle.names, "coordinator")
    proved()
    return idle


@pytest.fixture
def proved(idle, cli):
    """Wait until `status` shows exactly these nodes down, and verify its plan for the rest."""
    names = idle.names

    def proved(*down, changes=None):
        def status():
            result = cli("status", idle.operator, "--wait", "--json", "--timeout", 60)
            found = json.loads(result.stdout)
            return found["down"] == sorted(down) and not found["links_down"] and found

        found = wait_for(status)
        links = {(names[x.u], names[x.v]): x.shared for x in idle.multicast.network.links()}
        left = [
            (*ends, c) for ends, c in (links | (changes or {})).items() if not {*ends} & {*down}
        ]
        network = multicast_of(left, "S", ["T1", "T2"]).network
        network.unit = "bit/s"
        check_plan(network, plan_from_dict(found))
        assert found["converged"]
        return found

    return proved


def test_a_killed_relay_and_its_return(cluster, proved, cli):
    cluster.kill("C")
    without = proved("C")
    assert without["rate"] == pytest.approx(15e6)
    assert "Down         C\n" in cli("status", cluster.operator).stdout
    assert "D: no connection to C: its port is closed" in cli("status", cluster.operator).stdout
    assert "neighbour C is down: it closed its connection and its port" in cluster.log("D")
    cluster.start("C")
    again = proved()
    assert again["epoch"] > without["epoch"]
    assert min(again["counters"][name] for name in ("messages", "bytes", "rounds", "epochs")) > 2


def test_a_frozen_receiver_is_unreachable_and_the_other_is_served(cluster, proved):
    cluster.processes["T1"].send_signal(signal.SIGSTOP)
    found = proved("T1")
    assert (found["unreachable"], list(found["flows"])) == (["T1"], ["T2"])
    cluster.processes["T1"].send_signal(signal.SIGCONT)
    assert proved()["unreachable"] == []


def test_a_pause_of_the_whole_machine_makes_no_node_look_dead(cluster, proved):
    epoch = proved()["epoch"]
    for process in cluster.processes.values():
        process.send_signal(signal.SIGSTOP)
    with pytest.raises(psutil.TimeoutExpired):  # the pause, which outlasts the timeout
        psutil.Process(cluster.processes["S"].pid).wait(2 * QUICK.timeout)
    for process in cluster.processes.values():
        process.send_signal(signal.SIGCONT)
    sent = proved()["counters"]["messages"]
    wait_for(lambda: proved()["counters"]["messages"] > sent + 500)
    assert proved()["epoch"] == epoch


def test_a_changed_link_survives_the_restart_of_both_ends(cluster, proved, cli):
    assert cli("link", cluster.operator, "D", "C", "4 Mbit/s").returncode == 0
    changes = {("C", "D"): 4e6}
    rate = proved(changes=changes)["rate"]
    assert rate < 19e6
    for name in "CD":
        cluster.kill(name)
    cluster.start("C", "D")
    assert proved(changes=changes)["rate"] == pytest.approx(rate)

    assert_refused(cli("link", cluster.operator, "S", "T1", "1M"), "no link between")
    assert_refused(cli("link", cluster.operator, "t1", "t2", "1M"), "did you mean 'T2'")
    assert_refused(cli("link", cluster.operator, "S", "A", "nan"), "NaN")


def test_a_link_changes_while_one_end_is_down(cluster, proved, cli):
    cluster.kill("C")
    assert cli("link", cluster.operator, "C", "D", "0").returncode == 0
    cluster.start("C")
    proved(changes={("C", "D"): 0.0})


def test_the_source_sets_the_step_sizes_without_the_coordinator(cluster, proved, cli):
    cluster.kill("coordinator")
    cli("link", cluster.operator, "S", "A", "5M")
    found = proved(changes={("S", "A"): 5e6})
    assert (found["coordinator"], found["stats"]["paced_by"]) == ("down", "source")


def test_the_others_wait_for_a_dead_source(cluster, proved, cli):
    epoch = proved()["epoch"]
    cluster.kill("S")
    result = cli("status", cluster.operator, "--wait", "--timeout", 1)
    assert (result.returncode, "source S does not answer" in result.stderr) == (1, True)
    cluster.start("S")
    assert proved()["epoch"] > epoch


def test_a_missing_neighbour_and_a_disputed_link_are_named(idle, cli):
    config = idle.folder / "nodes/T1.toml"
    config.write_text(config.read_text().replace("shared = 10000000.0", "shared = 5000000.0", 1))
    idle.start("S", "A", "B", "D", "T1", "T2")
    wait_for(lambda: "neighbour C has not appeared" in idle.log("A"))
    wait_for(lambda: "A and T1 disagree about their link" in idle.log("A"))
    assert "A has 10 Mbit/s shared, T1 has 5 Mbit/s shared" in idle.log("A")
    wait_for(
        lambda: "Disputed     A and T1" in cli("status", idle.operator, "--timeout", 30).stdout
    )


def test_strangers_and_bad_messages_are_dropped_and_logged(idle, proved):
    cluster, config = idle, idle.configs["nodes/A.toml"]
    target = next(link for link in config.links if link.name == "C")
    cluster.start(*{*cluster.names} - {"A"})  # the test speaks as A
    epoch = proved("A")["epoch"]

    def expect(words, message=b"", own=config.secret_key):
        async def speak():
            links = Links("A", None, 1, on_message=lambda *_: None, on_change=lambda _: None)
            with closing(links):
                link = links.add(
                    "C", link_secret(own, target.public_key), [target.address], first=True
                )
                async with asyncio.timeout(30):
                    while words not in cluster.log("C"):
                        link.send(CONTROL, message)
                        await asyncio.sleep(0.05)

        asyncio.run(speak())

    not_a_neighbour = cluster.configs["nodes/T1.toml"].secret_key
    expect("refused 127.0.0.1: its key is not one that is admitted", own=not_a_neighbour)
    expect("from neighbour A: malformed message: not msgpack", b"\x92")
    expect("from neighbour A: malformed message: bad transfer data", b"\xc1")
    expect("from neighbour A: wrong version", msgpack.packb([9, {}]))
    expect("from neighbour A: oversize message", bytes(2 * 2**20 + 1))
    with socket.create_connection(("127.0.0.1", cluster.ports["C"])) as plain:
        plain.sendall(b"GET / HTTP/1.0\r\n\r\n")
    found = proved("A")
    assert found["epoch"] == epoch
    assert found["counters"]["dropped"] >= 5


def test_a_changed_limit_survives_a_restart_and_can_be_lifted(cluster, proved, cli):
    def rate():
        found = json.loads(cli("status", cluster.operator, "--wait", "--json").stdout)
        return not found["down"] and found["rate_in_force"]

    result = cli("limit", cluster.operator, "T1", "--download", "7M", "--upload", "none")
    assert result.stdout == "T1 now has: upload no limit, download 7 Mbit/s.\n"
    wait_for(lambda: rate() == pytest.approx(7e6))
    epoch = json.loads(cli("status", cluster.operator, "--wait", "--json").stdout)["epoch"]
    cluster.kill("T1")
    wait_for(lambda: not rate())
    assert "is not answering" in cli("limit", cluster.operator, "T1", "--upload", "1M").stderr
    cluster.start("T1")
    assert wait_for(rate) == pytest.approx(7e6)
    assert "In force     7 Mbit/s\n" in cli("status", cluster.operator, "--wait").stdout
    cli("limit", cluster.operator, "T1", "--download", "none")
    assert proved()["epoch"] > epoch

    assert_refused(cli("limit", cluster.operator, "t1", "--upload", "1M"), "did you mean 'T1'")
    assert_refused(cli("limit", cluster.operator, "T1", "--upload=-1M"), "--upload", "negative")
    assert_refused(cli("limit", cluster.operator, "T1"), "--upload")
