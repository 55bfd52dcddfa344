"""`braidcast.start` and `braidcast.connect`, on processes and in the simulator alike."""

import asyncio
import os
import signal
import socket
import tempfile
from contextlib import suppress
from random import Random

import networkx as nx
import psutil
import pytest

import braidcast
from braidcast import InputError, RunError
from braidcast.network.model import KINDS
from braidcast.network.readers import read_network
from tests.helpers import BUTTERFLY, until

both = pytest.mark.parametrize("simulate", [True, False], ids=["simulated", "processes"])


def triangle(capacity=8):
    return nx.Graph([(u, v, {"capacity": capacity}) for u, v in ((0, 1), (0, 2), (1, 2))])


@pytest.fixture
def proved(tmp_path):
    """The rate in Mbit/s, once its plan has been verified against the network as it now is."""

    async def proved(net):
        plan = await net.plan()
        net.save_network(tmp_path / "now.toml")
        braidcast.verify(tmp_path / "now.toml", plan)
        return round(plan.rate / 1e6, 3)

    return proved


@both
async def test_each_plan_allows_for_every_change(simulate, proved):
    async with braidcast.start(BUTTERFLY, simulate=simulate) as net:
        await net.kill("C")
        assert await proved(net) == 15
        await net.link("C", "D", 0)  # at the end that is up
        await net.restart("C")
        assert await proved(net) == 15
        await net.link("D", "C", "10M")
        await net.limit("S", upload="12M")
        assert await proved(net) == 12
        await net.limit("S", upload=None)
        await net.cut("S", "A")
        assert await proved(net) == 10
        await net.heal("A", "S")
        assert await proved(net) == 20
        await net.kill("T1")
        assert (await net.plan()).unreachable == ("T1",)
        await net.kill("S")
        with pytest.raises(RunError, match="node S was killed"):
            await net.plan()
    events = [row["event"] for row in net.timeline if row["event"]]
    assert events[:5] == ["kill C", "link C D 0", "restart C", "link D C 10M", "limit S upload 12M"]


@both
async def test_a_graph_keeps_its_own_nodes_and_files_arrive(simulate, tmp_path):
    (tmp_path / "keep").write_bytes(data := Random(1).randbytes(200_000))
    (tmp_path / "skip").touch()
    async with braidcast.start(triangle(), 0, [1, 2], simulate=simulate, trace=True) as net:
        plan = await net.plan()
        assert (plan.rate, plan.receivers) == (pytest.approx(12), (1, 2))
        assert len(plan.trace) == len(plan.history)
        for name in ("first", "second"):
            assert not (await net.send(tmp_path, name=name, exclude="skip")).failed
            assert {x.name: x.read_bytes() for x in (net.inbox(2) / name).iterdir()} == {
                "keep": data
            }
        with pytest.raises(TypeError, match="excluded"):
            await net.send(tmp_path, excluded="skip")
    assert not net.inbox(2).exists()


@both
async def test_the_nodes_find_a_shaped_line_untold(simulate, tmp_path, proved):
    (tmp_path / "net.csv").write_text("from,to,capacity\nS,T,5M\n")
    (tmp_path / "file").write_bytes(Random(1).randbytes(20_000_000))
    async with braidcast.start(tmp_path / "net.csv", "S", "T", simulate=simulate) as net:
        await net.shape("T", "S", "1M", delay="5ms")
        assert await proved(net) == 5
        transfer = asyncio.create_task(net.send(tmp_path / "file"))
        while net.timeline[-1]["rate"] > 1.1e6:
            assert not transfer.done()
            await net.sleep(0.1)
        assert await proved(net) <= 1.1
        assert list(read_network(tmp_path / "now.toml").link_delays()) == [0.005]
        transfer.cancel()
        await asyncio.wait([transfer])
    assert max(row["goodput"] for row in net.timeline) < 2e6


@pytest.mark.parametrize("seed", range(12))
async def test_after_any_actions_the_plan_is_proved_and_final(seed, tmp_path, proved):
    random = Random(seed)
    pairs = [(f"n{u}", f"n{v}") for u, v in nx.gnm_random_graph(5, 5, seed).edges]
    rows = [f"{u},{v},{random.choice([0, 5, 9])}M,{random.choice(KINDS)}\n" for u, v in pairs]
    (tmp_path / "net.csv").write_text("from,to,capacity,kind\n" + "".join(rows))
    async with braidcast.start(tmp_path / "net.csv", pairs[0][0], "all", simulate=True) as net:
        for _ in range(8):
            ends = random.choice(pairs)
            on_lines = [(net.link, *ends, "3M"), (net.cut, *ends), (net.heal, *ends)]
            action, *arguments = random.choice(
                [*on_lines, (net.kill, ends[1]), (net.restart, ends[0])]
            )
            with suppress(InputError, RunError):  # as for a link whose ends are both dead
                await action(*arguments)
            if net.source not in net.dead:
                rate = await proved(net)
                await net.sleep(12)
                assert await proved(net) == rate


async def test_a_saved_network_has_every_change_at_once(tmp_path):
    async with braidcast.start(BUTTERFLY, simulate=True) as net:
        await net.link("T1", "A", "3M")
        await net.kill("C")
        await net.cut("D", "T2")
        net.save_network(tmp_path / "now.toml")
    now = read_network(tmp_path / "now.toml")
    links = {now.names[x.u] + now.names[x.v]: x.shared / 1e6 for x in now.links()}
    assert links == {"SA": 10, "SB": 10, "AT1": 3, "BT2": 10, "DT1": 10}
    assert (now.title, now.source, len(now.positions)) == ("Butterfly", "S", 7)


async def test_delays_slow_planning_and_a_bad_one_is_refused_where_it_is_needed(tmp_path):
    async def seconds(stated, **options):
        (tmp_path / "net.csv").write_text(f"from,to,capacity,delay\nS,T,5,{stated}\n")
        async with braidcast.start(tmp_path / "net.csv", "S", "T", simulate=True, **options) as net:
            await net.plan()
            return net.seconds

    assert await seconds("100ms") > 10 * await seconds("1ms")
    for delay, words in (("100", "has no unit"), ("2s", "more than the 1 s")):
        with pytest.raises(InputError, match=words):
            await seconds(delay)
    assert await seconds("100", delay=0.1) > 1
    assert (await braidcast.run_async(tmp_path / "net.csv", "S", "T", simulate=True)).rate == 5


async def test_parallel_links_without_a_limit():
    graph = nx.MultiGraph([(0, 1, {"capacity": 1e30})] * 2 + [(1, 2, {"capacity": 3})])
    assert (await braidcast.run_async(graph, 0, [2], simulate=True)).rate == pytest.approx(3)


async def test_what_cannot_be_done_is_refused():
    async with braidcast.start(BUTTERFLY, simulate=True, coordinator=False) as net:
        for call, words in [
            (net.kill("c"), "did you mean 'C'"),
            (net.kill("coordinator"), "there is none"),
            (net.cut("S", "T1"), "no link between 'S' and 'T1'"),
            (net.shape("S", "A"), "a capacity, a delay or both"),
            (net.shape("S", "A", 0), "use cut"),
            (net.shape("S", "A", delay=10), "write 10ms"),
            (net.link("S", "A", "fast"), "not a rate"),
            (net.limit("A"), "an upload, a download or both"),
            (net.sleep(-1), "not a number of seconds"),
        ]:
            with pytest.raises(InputError, match=words):
                await call
        assert not any(row["event"] for row in net.timeline)


async def test_an_operator_has_the_same_handle_as_far_as_that_goes(proved, tmp_path):
    async with (
        braidcast.start(BUTTERFLY) as home,
        braidcast.connect(home.engine.local.folder / "operator.toml") as net,
        braidcast.start(triangle(), 0, "all", emulate=False) as bare,
    ):
        net.save_network(tmp_path / "first.toml")
        assert len(read_network(tmp_path / "first.toml").u) == 9
        await net.link("S", "A", "5M")
        await net.shape("S", "B", delay="1ms")
        assert await proved(net) == 15
        lines = {line.u + line.v: (line.terms.shared, line.delay) for line in await home.lines()}
        assert (lines["SA"], lines["SB"]) == ((5e6, 0), (10e6, 0.001))
        with pytest.raises(InputError, match="an operator cannot kill"):
            await net.kill("C")
        with pytest.raises(InputError, match="inbox"):
            net.inbox("T1")
        with pytest.raises(InputError, match="cut needs emulated lines"):
            await bare.cut(0, 1)

        os.kill(home.engine.local.pids["A"], signal.SIGKILL)
        await until(lambda: home.dead)
        assert await proved(home) == 10
        assert "node A was killed by SIGKILL" in [row["event"] for row in home.timeline]
        assert "link S A 5M" in [row["event"] for row in net.timeline]


@pytest.mark.parametrize("ending", [ZeroDivisionError, asyncio.CancelledError])
async def test_no_process_port_or_file_outlives_the_block(ending, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before, children, ports = set(psutil.Process().children(recursive=True)), set(), []

    async def experiment():
        async with braidcast.start(triangle(), 0, "all") as net:
            await net.restart(1)
            children.update(set(psutil.Process().children(recursive=True)) - before)
            ports.extend(c.laddr for x in children for c in x.net_connections() if not c.raddr)
            if ending is asyncio.CancelledError:
                asyncio.current_task().cancel()
                await net.sleep(60)
            raise ending

    with pytest.raises(ending):
        await asyncio.create_task(experiment())
    assert len(children) == 6  # three nodes, the coordinator, the emulator and their parent
    assert not [child for child in children if child.is_running()]
    assert not list(tmp_path.iterdir())
    held = {c.laddr for c in psutil.Process().net_connections() if c.type == socket.SOCK_STREAM}
    assert ports and held.isdisjoint(ports)
