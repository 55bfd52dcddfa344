"""Files carried by real processes."""

import asyncio
import json
import os
import signal
import subprocess
from collections import Counter
from itertools import combinations
from random import Random

import networkx as nx
import pytest

from braidcast.coding import field
from braidcast.network.errors import InputError
from braidcast.protocol.rate.bucket import BURST_SECONDS
from braidcast.protocol.transfer.coded.messages import MAX_WINDOW_BYTES
from braidcast.protocol.transfer.coded.outlets import EARLY_SECONDS
from tests.helpers import (
    BUTTERFLY,
    COMMAND,
    braidcast,
    example,
    multicast_of,
    running,
    until,
)
from tests.node.test_staying_up import QUICK
from tests.shared_data import each, named


def sample(folder, size, name="sample.bin"):
    path = folder / name
    path.write_bytes(Random(size).randbytes(size))
    return path


async def deliver(multicast, folder, size):
    """Every receiver must get the same bytes, along the plan's arcs and within their flows."""
    file = sample(folder, size)
    async with running(multicast, into=folder / "out") as net:
        plan, delivered = await net.plan(), await net.send(file)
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


@pytest.fixture
async def net():
    async with running(example(BUTTERFLY), coordinator=False, timing=QUICK, record=True) as net:
        await net.plan()
        yield net


async def test_empty_files_and_odd_sizes_one_after_another(net, tmp_path):
    for size in (0, 1, 255, 257, 4096, 100_003):
        file = sample(tmp_path, size, f"{size}.bin")
        assert not (await net.send(file)).failed
        for name in ("T1", "T2"):
            assert (net.inbox(name) / file.name).read_bytes() == file.read_bytes()


def least_received(net):
    return min(receiver.received for receiver in net.transfer.receivers) if net.transfer else 0


@pytest.mark.parametrize("fault", ["a relay dies", "a capacity falls", "a receiver pauses"])
async def test_a_transfer_goes_on_from_where_it_was(net, tmp_path, fault):
    file, local = sample(tmp_path, 8_000_000), net.engine.local
    transfer = asyncio.create_task(net.send(file))
    await until(lambda: least_received(net) > 2_500_000)  # the reports lag behind the disks
    if fault == "a relay dies":
        await net.kill("C")
    elif fault == "a capacity falls":
        await net.link("C", "D", "3M")
    else:
        os.kill(local.pids["T2"], signal.SIGSTOP)
        await until(lambda: "unreachable: T2" in local.log("S"))
        os.kill(local.pids["T2"], signal.SIGCONT)
    delivery = await transfer
    assert not delivery.failed
    for name in ("T1", "T2"):
        assert (net.inbox(name) / file.name).read_bytes() == file.read_bytes()
    # Without C, the last five eighths go to both A and B, which makes 1.63 files. What was on its
    # way to C is lost besides, by as much as timing has it. Starting again would make 2.4.
    sent = sum(size for (tail, _), size in delivery.link_bytes.items() if tail == "S")
    assert sent < 1.9 * file.stat().st_size


@pytest.fixture
async def endless(net, tmp_path):
    """A command whose file is too large for the transfer to finish without it."""
    file = tmp_path / "large.bin"
    file.write_bytes(bytes(2 * MAX_WINDOW_BYTES))  # a hole would not travel
    command = [*COMMAND, "send", net.engine.local.folder / "operator.toml", file, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as sender:
        try:
            await until(lambda: net.timeline[-1]["goodput"])
            yield sender
        finally:
            sender.kill()


@pytest.mark.parametrize(
    ("number", "status", "reason"),
    [
        (signal.SIGTERM, 130, ""),
        (signal.SIGKILL, -signal.SIGKILL, "gave up a transfer: the sender went away"),
    ],
)
async def test_one_transfer_at_a_time_and_stopping_it_names_no_file(
    net, endless, operate, number, status, reason
):
    assert "something else" in (await operate("send", BUTTERFLY)).stderr
    shown = f"Transfer     of {2 * MAX_WINDOW_BYTES:,} bytes is under way: T"
    assert shown in (await operate("status")).stdout
    endless.send_signal(number)
    assert await asyncio.to_thread(endless.wait, 60) == status
    if not reason:
        failed = json.loads(endless.stdout.read())["stats"]["transfer"]["failed"]
        assert failed == dict.fromkeys(["T1", "T2"], "the command was interrupted")
    assert not any((net.inbox(name) / "large.bin").exists() for name in ("T1", "T2"))
    assert (await operate("send", BUTTERFLY)).returncode == 0
    assert reason in net.engine.local.log("S")
