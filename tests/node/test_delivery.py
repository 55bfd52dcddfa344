"""Files carried by real processes."""

import fcntl
import json
import os
import shutil
import signal
import subprocess
from collections import Counter
from contextlib import contextmanager
from itertools import combinations
from random import Random

import networkx as nx
import pytest

from braidcast.client.observer import Observer
from braidcast.coding import field
from braidcast.files.send.sender import Sender
from braidcast.network.errors import InputError
from braidcast.protocol.planning.settings import Settings
from braidcast.protocol.rate.bucket import BURST_SECONDS
from braidcast.protocol.transfer.coded.messages import MAX_WINDOW_BYTES
from braidcast.protocol.transfer.coded.outlets import EARLY_SECONDS
from braidcast.testbed.launch import Setup, started
from tests.helpers import (
    BUTTERFLY,
    COMMAND,
    braidcast,
    example,
    multicast_of,
    wait_for,
)
from tests.node.cluster import Cluster
from tests.node.test_staying_up import QUICK
from tests.shared_data import each, named


def sample(folder, size, name="sample.bin"):
    path = folder / name
    path.write_bytes(Random(size).randbytes(size))
    return path


async def deliver(multicast, folder, size):
    """Every receiver must get the same bytes, along the plan's arcs and within their flows."""
    file = sample(folder, size)
    async with started(multicast, Settings(), Setup(carries=True, into=folder / "out")) as net:
        plan, delivered = await net.plan(), await net.deliver(Sender([file]), Observer())
    assert not delivered.failed
    copies = {path.parent.name: path.read_bytes() for path in (folder / "out").glob("*/*")}
    assert copies == dict.fromkeys(plan.receivers, file.read_bytes())
    per_unit = 1 / 8 if plan.unit else 1e6 / 8
    flows = Counter({(arc.tail, arc.head): arc.flow * per_unit for arc in plan.arcs})
    feedback = 0.02 * size + 2000 * delivered.seconds
    seconds = delivered.seconds + BURST_SECONDS + EARLY_SECONDS  # a bucket starts full
    for arc, sent in delivered.link_bytes.items():
        assert sent <= flows[arc] * seconds + feedback
    assert sum(n for (u, _), n in delivered.link_bytes.items() if u == plan.source) > size
    return plan


@pytest.mark.parametrize("arithmetic", ["", "numpy"])
async def test_the_butterfly(tmp_path, monkeypatch, arithmetic):
    monkeypatch.setenv("BRAIDCAST_FIELD", arithmetic)
    await deliver(example(BUTTERFLY), tmp_path, 1_000_003)


async def test_unknown_arithmetic_is_refused_before_any_node_starts(tmp_path, monkeypatch):
    monkeypatch.setenv("BRAIDCAST_FIELD", "abacus")
    field.backend.cache_clear()
    with pytest.raises(InputError, match="should be isal or numpy, not 'abacus'"):
        await deliver(example(BUTTERFLY), tmp_path, 1)


async def test_a_combination_network(tmp_path):
    pairs = list(combinations("abcd", 2))
    links = [("S", relay, 8, "oneway") for relay in "abcd"]
    links += [(relay, "".join(pair), 8, "oneway") for pair in pairs for relay in pair]
    await deliver(multicast_of(links, "S", ["".join(p) for p in pairs]), tmp_path, 1_500_000)


async def test_flows_whose_arcs_wait_for_each_other(tmp_path):
    """Each receiver needs what the source gives all three, so the ring's arcs feed one another."""
    links = [("S", name, 5, "oneway") for name in "ABC"]
    links += [(u, v, 10, "oneway") for u, v in ("AB", "BC", "CA")]
    plan = await deliver(multicast_of(links, "S", "ABC"), tmp_path, 1_500_000)
    feeds = [(a, b) for flow in plan.flows.values() for a in flow for b in flow if a[1] == b[0]]
    assert len(nx.find_cycle(nx.DiGraph(feeds))) == 3


@each(named("polska-10-random"))
async def test_a_reference_network(tmp_path, case):
    await deliver(case.multicast(), tmp_path, 2_000_000)


def test_run_send(tmp_path):
    file = sample(tmp_path, 300_001, "Zürich 東京 $(x).bin")
    (tmp_path / "out/T2").mkdir(parents=True)
    (tmp_path / "out/T2" / file.name).write_text("mine")
    command = ["run", BUTTERFLY, "--send", file, "--into", tmp_path / "out"]

    result = braidcast(*command)
    assert result.returncode == 1
    assert "\n  T2: " in result.stderr and "--overwrite" in result.stderr
    assert (tmp_path / "out/T2" / file.name).read_text() == "mine"
    assert (tmp_path / "out/T1" / file.name).read_bytes() == file.read_bytes()

    result = braidcast(*command, "--overwrite", "--json")
    assert result.returncode == 0
    assert 0 < json.loads(result.stdout)["stats"]["goodput"] < 20e6
    assert (tmp_path / "out/T2" / file.name).read_bytes() == file.read_bytes()
    assert len(list(tmp_path.glob("out/*/*"))) == 2


@pytest.fixture(scope="module")
def butterfly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("butterfly")
    with Cluster(folder, example(BUTTERFLY), coordinator=False, timing=QUICK) as cluster:
        yield cluster


@pytest.fixture
def cluster(butterfly):
    """Whole again, with empty inboxes and logs. Starting all nodes anew would double the cost."""
    butterfly.start(*(name for name in butterfly.names if name not in butterfly.processes))
    butterfly.planned(lambda g: sum(len(part.links) for part in g.parts.values()) == 18)
    for name in ("T1", "T2"):
        wait_for(lambda name=name: is_free(inbox(butterfly, name)))
        shutil.rmtree(inbox(butterfly, name), ignore_errors=True)
    for log in butterfly.folder.glob("*.log"):
        log.write_text("")
    return butterfly


def is_free(inbox):
    """Whether no transfer is writing there."""
    try:
        descriptor = os.open(inbox / ".braidcast-partial", os.O_RDONLY)
    except FileNotFoundError:
        return True
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    finally:
        os.close(descriptor)
    return True


def inbox(cluster, name):
    return cluster.folder / f"nodes/{name}.inbox"


def test_empty_files_and_odd_sizes_one_after_another(cluster, cli):
    for size in (0, 1, 255, 257, 4096, 100_003):
        file = sample(cluster.folder, size, f"{size}.bin")
        assert cli("send", cluster.operator, file).returncode == 0
        for name in ("T1", "T2"):
            assert (inbox(cluster, name) / file.name).read_bytes() == file.read_bytes()


@contextmanager
def sending(cluster, file, received):
    """A sender, once T1 holds more than `received` bytes of its file."""
    command = [*COMMAND, "send", cluster.operator, file, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as sender:
        try:
            partial = wait_for(
                lambda: next(inbox(cluster, "T1").glob(".braidcast-partial/[0-9a-f]*"), None)
            )
            wait_for(lambda: partial.stat().st_size > received)
            yield sender
        finally:
            sender.kill()


@pytest.fixture
def under_way(cluster):
    file = sample(cluster.folder, 8_000_000)
    with sending(cluster, file, received=3_000_000) as sender:
        yield sender, file


@pytest.mark.parametrize("fault", ["a relay dies", "a capacity falls", "a receiver pauses"])
def test_a_transfer_goes_on_from_where_it_was(cluster, under_way, cli, fault):
    sender, file = under_way
    if fault == "a relay dies":
        cluster.kill("C")
    elif fault == "a capacity falls":
        assert cli("link", cluster.operator, "C", "D", "3M").returncode == 0
    else:
        cluster.processes["T2"].send_signal(signal.SIGSTOP)
        wait_for(lambda: "unreachable: T2" in cluster.log("S"))
        cluster.processes["T2"].send_signal(signal.SIGCONT)
    output, errors = sender.communicate(timeout=120)
    if fault == "a capacity falls":
        assert cli("link", cluster.operator, "C", "D", "10M").returncode == 0
    assert sender.returncode == 0, errors
    for name in ("T1", "T2"):
        assert (inbox(cluster, name) / file.name).read_bytes() == file.read_bytes()
    links = json.loads(output)["stats"]["transfer"]["links"]
    # Without C, the last five eighths go to both A and B, which makes 1.63 files. What was on its
    # way to C is lost besides, by as much as timing has it. Starting again would make 2.4.
    assert sum(link["bytes"] for link in links if link["from"] == "S") < 1.9 * file.stat().st_size


@pytest.fixture
def endless(cluster):
    """A sender whose file is too large for the transfer to finish without it."""
    file = cluster.folder / "large.bin"
    file.write_bytes(bytes(2 * MAX_WINDOW_BYTES))  # a hole would not travel
    with sending(cluster, file, received=0) as sender:
        yield sender


@pytest.mark.parametrize(
    ("number", "status", "reason"),
    [
        (signal.SIGTERM, 130, ""),
        (signal.SIGKILL, -signal.SIGKILL, "gave up a transfer: the sender went away"),
    ],
)
def test_one_transfer_at_a_time_and_stopping_it_names_no_file(
    cluster, endless, cli, number, status, reason
):
    assert "something else" in cli("send", cluster.operator, BUTTERFLY).stderr
    endless.send_signal(number)
    assert endless.wait(60) == status
    if not reason:
        failed = json.loads(endless.stdout.read())["stats"]["transfer"]["failed"]
        assert failed == dict.fromkeys(["T1", "T2"], "the command was interrupted")
    assert not list(cluster.folder.glob("nodes/*.inbox/large.bin"))
    assert cli("send", cluster.operator, BUTTERFLY).returncode == 0
    assert reason in cluster.log("S")
