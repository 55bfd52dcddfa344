"""The server, on simulated networks. It shares the test's event loop, so requests go by thread."""

import asyncio
import gc
import json
import socket
import time
import tracemalloc
from asyncio import to_thread

import pytest

import braidcast
from braidcast.watch.controls import Controls
from braidcast.watch.monitor import Monitor
from braidcast.watch.page import LivePage
from tests.helpers import BUTTERFLY, assert_refused, wait_for
from tests.watch.client import Client, serving


@pytest.fixture
async def net():
    async with braidcast.start(BUTTERFLY, simulate=True, watch=True) as net:
        await net.plan()
        yield net


async def test_only_the_token_opens_it_and_no_other_site(net):
    client, kill = Client(net.watch_url), json.dumps({"action": "kill", "node": "C"})
    assert client.host.startswith("127.0.0.1:")
    for path, body in [("/", None), ("/state", None), ("/metrics", None), ("/command", kill)]:
        for token in ("", client.token[:-1], "é"):
            assert (await to_thread(client.get, path, token, body)).status == 403
        for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
            assert (await to_thread(client.get, path, None, body, Origin=origin)).status == 403
    assert not net.dead
    page = await to_thread(client.get, f"/?token={client.token}", "")
    assert (page.status, page.headers["Content-Security-Policy"]) == (200, "frame-ancestors 'none'")
    assert not {"Set-Cookie", "Access-Control-Allow-Origin"} & page.headers.keys()
    await to_thread(client.get, "/command", None, kill, Origin=f"http://{client.host}")
    assert net.dead == {"C"}


async def test_a_wrong_command_is_refused_with_its_cause(net):
    client = Client(net.watch_url)
    for action, fields, words in [
        ("link", {"link": ["S", "A", None], "capacity": "fast"}, "'fast' is not a rate"),
        ("link", {"link": ["S", "T1", None], "capacity": "5M"}, "no link between"),
        ("link", {"link": ["S", "A", None]}, "type a capacity"),
        ("shape", {"link": ["S", "A", None], "delay": "9"}, "more than 1 s"),
        ("limit", {"node": "A"}, "give an upload"),
        ("kill", {"node": "nobody"}, "nobody"),
        ("send", {"path": "notes.txt"}, "no command"),
        ("sleep", {}, "no command"),
    ]:
        answer = await to_thread(client.command, action, **fields)
        assert (answer.status, words in json.loads(answer.text)["message"]) == (400, True), answer
    assert (await to_thread(client.get, "/command", body="{")).status == 400
    assert (await net.plan()).rate == pytest.approx(20e6)


def test_lines_and_limits_show_in_the_metrics_and_on_the_page():
    def rate_becomes(rate):
        def has_settled():
            found = client.metrics()
            loads = [found.get(("link_flow", "S", head), 0) for head in "AB"]
            return [found.get(("rate",)), sum(loads)] == pytest.approx(
                [rate] * 2, rel=1e-4
            ) and found

        return wait_for(has_settled)

    with serving("run", BUTTERFLY, "--simulate", "--watch") as process:
        client = Client(process.url)
        assert rate_becomes(20e6)["upper_bound",] == pytest.approx(20e6)
        client.command("cut", link=["S", "A", None])
        assert rate_becomes(10e6)["link_up", "S", "A"] == 0
        assert "S – A is cut" in client.parts()["troubles"]
        client.command("heal", link=["S", "A", None])
        client.command("limit", node="S", upload="12M")
        assert rate_becomes(12e6)["link_up", "S", "A"] == 1
        client.command("shape", link=["C", "D", None], capacity="1M")
        wait_for(lambda: "C – D is shaped to 1 Mbit/s" in client.parts()["troubles"])
        client.command("kill", node="S")
        assert client.metrics() == {("source_up",): 0}


async def test_a_watched_simulation_keeps_to_the_clock(net):
    started = time.monotonic()
    await asyncio.gather(net.sleep(0.5), net.sleep(0.2))
    assert time.monotonic() - started > 0.3  # a step that was due already may make up some


async def test_what_the_nodes_measure_is_marked(tmp_path):
    (tmp_path / "file").write_bytes(bytes(40_000_000))
    async with braidcast.start(BUTTERFLY, simulate=True) as net:
        await net.shape("S", "A", "2M")
        transfer = asyncio.create_task(net.send(tmp_path / "file"))
        while not (await net.status()).measured():
            await net.sleep(0.5)
        monitor = Monitor(net, owns_timeline=False)
        await monitor.survey_if_due()
        transfer.cancel()
        await asyncio.wait([transfer])
        parts = (await LivePage(monitor, Controls(monitor)).changes(""))["parts"]
    assert "10 Mbit/s was stated" in parts["troubles"]
    assert "slower than stated" in parts["picture"]["legend"]


async def test_memory_is_flat_over_an_hours_events():
    async with braidcast.start(BUTTERFLY, simulate=True) as net:
        await net.plan()
        monitor = Monitor(net, owns_timeline=True)
        page, row, held = LivePage(monitor, Controls(monitor)), net.timeline[-1], []
        await monitor.survey_if_due()
        tracemalloc.start()
        try:
            for tick in range(4 * 3600):  # the timeline's pace, with an event every second
                net.timeline.append(
                    row | {"seconds": tick / 4, "event": "" if tick % 4 else f"{tick}"}
                )
                monitor.journal.read_timeline()
                if tick % 3600 == 3599:
                    await page.changes("")
                    gc.collect()
                    held.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    # Half an hour's rows alone take 3 MB. Lists and dicts that are resized differ by some 30 kB.
    assert held[-1] - held[1] < 100_000


def test_a_port_that_cannot_be_had_is_named(cli, tmp_path):
    cli("deploy", BUTTERFLY, "--out", tmp_path)
    assert_refused(cli("watch", tmp_path / "operator.toml", "--port", 70000), "65535")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("watch", tmp_path / "operator.toml", "--port", port)
    assert (result.returncode, f"port {port}: address already in use" in result.stderr) == (1, True)
