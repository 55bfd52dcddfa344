"""The further connections of a link. Each address of loopback stands for a network."""

import asyncio
import socket

import pytest

from braidcast.node import descriptors
from braidcast.node.links import paths
from tests.node.links.conftest import Proxy

SECRET, BLOCK = bytes(32), bytes(paths.FIRST_BYTES)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


async def linked(a, b, networks):
    far = b.links.add("a", SECRET, [], [], first=False)
    near = a.links.add("b", SECRET, [b.address], networks, first=True)
    await until(lambda: a.links.is_connected("b") and b.links.is_connected("a"))
    return near, far


@pytest.fixture
async def second(node):
    """`a`, `b`, and a second network to `b`."""
    a, b = node("a"), node("b")
    await (proxy := Proxy(b)).start("127.0.0.2")
    yield a, b, proxy
    await proxy.close()


async def test_only_a_busy_link_tries_other_networks_and_keeps_those_that_lead_to_its_peer(
    second, node
):
    a, b, proxy = second
    await (stranger := Proxy(node("c"))).start("127.0.0.3")
    with socket.create_server(("127.0.0.4", 0)) as closed:
        nowhere = f"127.0.0.4:{closed.getsockname()[1]}"
    near, far = await linked(a, b, [b.address, stranger.address, nowhere, proxy.address])
    assert far.send_on_path(0, b"little")
    await until(lambda: a.heard)
    assert not near.paths.dialers
    assert far.send_on_path(0, BLOCK)
    await until(lambda: far.paths.open and near.paths.dialers.keys() == far.paths.open.keys())
    [path] = far.paths.open
    assert far.send_on_path(path, BLOCK)
    await until(lambda: len(a.heard) == 3)
    assert len(proxy.replies[0]) > len(BLOCK)
    assert len(stranger.calls) == 1 and not stranger.node.heard
    await stranger.close()


async def test_a_path_that_breaks_leaves_its_link_alone_and_is_dialled_again(second, monkeypatch):
    monkeypatch.setattr(paths, "REDIAL_SECONDS", 0.2)
    a, b, proxy = second
    near, far = await linked(a, b, [proxy.address])
    near.send_on_path(0, BLOCK)
    await until(lambda: far.paths.open)
    [(path, old)], changes = far.paths.open.items(), a.changes + b.changes
    proxy.cut()
    await until(lambda: far.paths.open.get(path) is not old)
    assert far.send_on_path(path, b"by either way")
    await until(lambda: a.heard and far.paths.open)
    assert a.changes + b.changes == changes


async def test_no_path_takes_the_last_descriptors(second, monkeypatch):
    a, b, proxy = second
    near, far = await linked(a, b, [proxy.address])
    monkeypatch.setattr(b.links, "has_room_for_path", lambda: False)
    near.send_on_path(0, BLOCK)
    await until(lambda: proxy.calls and not near.paths.dialers)
    assert not far.paths.open and a.links.is_connected("b")
    assert descriptors.has_spare(1) and not descriptors.has_spare(2**31)


async def test_a_link_whose_connection_is_not_enough_gets_more(node, monkeypatch):
    monkeypatch.setattr(paths, "connections_needed", lambda rate, rtt: 3)
    near, far = await linked(node("a"), node("b"), [])
    await until(lambda: far.send_on_path(0, BLOCK) and len(far.paths.open) == 2)
    assert len(near.paths.dialers) == 2


@pytest.mark.parametrize(
    ("mbit", "rtt", "needed"), [(1000, 0.001, 1), (50, 0.1, 1), (200, 0.1, 2), (25000, 1e-4, 6)]
)
def test_how_many_connections_a_rate_needs(mbit, rtt, needed, monkeypatch):
    monkeypatch.setattr(paths.os, "cpu_count", lambda: 32)
    assert paths.connections_needed(mbit * 1e6 / 8, rtt) == needed
