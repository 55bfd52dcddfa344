"""One real process for each node."""

import asyncio
import tempfile

import psutil
import pytest

from braidcast.network.verifier import check_plan
from braidcast.protocol.planning.settings import Settings
from braidcast.testbed.launch import Setup, launch, started
from tests.helpers import BUTTERFLY, CAMPUS, DEMO, braidcast, example, multicast_of, simulated
from tests.shared_data import cases, each, named

SPREAD = ("triangle", "combination-5-3", "polska-10-random", "cost266-10-mixed", "giul39-10-wide")


@each(named(*SPREAD))
async def test_reference_cases(case):
    multicast = case.multicast()
    coordinator = len(multicast.network.names) % 2 == 0  # some cases with one, and some without
    plan = await launch(multicast, Settings(), Setup(coordinator=coordinator))
    check_plan(multicast.network, plan)
    assert plan.converged
    assert plan.rate == pytest.approx(case.optimum, rel=1.01e-6)
    assert plan.stats["paced_by"] == ("coordinator" if coordinator else "source")


@each([case for case in cases(folder="topologies") if case.path.name == "Geant2009.graphml"])
def test_geant_2009(case):
    result = braidcast("run", *case.arguments)
    assert result.returncode == 0
    assert "Rate         25.675 Gbit/s" in result.stdout
    assert "34 node processes and a coordinator" in result.stdout


@pytest.mark.parametrize("coordinator", [True, False])
async def test_processes_give_the_simulators_answer(coordinator):
    multicast = example(CAMPUS)
    real = await launch(multicast, Settings(), Setup(coordinator=coordinator))
    model = await asyncio.to_thread(simulated, multicast)
    check_plan(multicast.network, real)
    assert real.rate == pytest.approx(model.rate, rel=2e-6)


async def test_the_papers_rule_on_the_butterfly():
    multicast = example(BUTTERFLY)
    plan = await launch(multicast, Settings(rule="paper", gap=0.01))
    check_plan(multicast.network, plan)
    assert plan.rate >= 0.99 * 20e6


async def test_names_are_only_text():
    names = ["../up", "a/b", "Zürich, HB", "$(x) `y` %s", '"\n', "coordinator", "é" * 400, "A", "a"]
    links = [(u, v, 4.0) for u, v in zip(names, [*names[1:], names[0]], strict=True)]
    multicast = multicast_of(links, names[0], names[4:5])
    plan = await launch(multicast, Settings())
    check_plan(multicast.network, plan)
    assert plan.rate == pytest.approx(8)


async def test_configs_stay_apart_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    multicast = multicast_of([("hub", "HUB", 1.0)], "hub", ["HUB"])
    async with started(multicast, Settings(), Setup()) as local:
        assert (await local.plan()).rate == pytest.approx(1)
        assert len({path.name.lower() for path in tmp_path.glob("*/nodes/*.toml")}) == 2


async def test_each_process_is_connected_to_its_neighbours_only():
    multicast = example(DEMO)
    network, before = multicast.network, set(psutil.Process().children(recursive=True))
    async with started(multicast, Settings(), Setup(coordinator=False)) as local:
        await local.plan()
        sockets = {
            child.name().removeprefix("bc:"): child.net_connections("tcp")
            for child in set(psutil.Process().children(recursive=True)) - before
        }
    listeners = {c.laddr: name for name, own in sockets.items() for c in own if not c.raddr}
    dialled = {
        (n, listeners[c.raddr]) for n, own in sockets.items() for c in own if c.raddr in listeners
    }
    pairs = {(network.names[link.u], network.names[link.v]) for link in network.links()}
    assert set(map(frozenset, dialled)) == set(map(frozenset, pairs))  # either end may dial
    assert set(psutil.Process().children(recursive=True)) == before
