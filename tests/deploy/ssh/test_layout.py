"""Which links `copy` uses, given who reaches whom."""

import asyncio
import os
import socket

import pytest

from braidcast import InputError
from braidcast.deploy.ssh import layout, reach
from braidcast.deploy.ssh.caps import Caps
from braidcast.deploy.ssh.line import Line
from braidcast.deploy.ssh.tunnel import Tunnel
from braidcast.node.config import split_address


def links(hosts, dials):
    """Each link's ends, and for each end whether it dials directly."""
    drawn = layout.draw(hosts, Caps())
    reached = {
        name: {other: "192.0.2.1" for other in layout.neighbours(drawn, name) if dials(name, other)}
        for name in drawn.names
    }
    network = layout.keep_working(drawn, reached)
    assert len(network.reachable(0)) == len(drawn.names)
    configs, _ = layout.configure(network, dict.fromkeys(reached, 7650), reached)
    assert all(config["measure"] for config in configs.values())
    return {(n, x["name"]): bool(x["address"]) for n, c in configs.items() for x in c["links"]}


def test_pairs_that_do_not_reach_each_other_both_ways_are_left_out():
    barred = {("a", "b"), ("source", "c")}
    found = links("abc", lambda *pair: pair not in barred)
    pairs = {("a", "source"), ("b", "source"), ("a", "c"), ("b", "c")}
    assert {tuple(sorted(pair)) for pair in found} == pairs
    assert all(found.values())


def test_behind_a_nat_only_the_way_back_goes_through_ssh():
    found = links("abc", lambda _, called: called != "source")
    assert len(found) == 12
    assert {pair for pair, direct in found.items() if not direct} == {(h, "source") for h in "abc"}


def test_many_hosts_behind_a_jump_host_get_a_few_links_through_ssh():
    found = links([f"h{n}" for n in range(100)], lambda *pair: "source" not in pair)
    assert sum(caller == "source" for caller, _ in found) == 15
    assert all(direct == ("source" not in pair) for pair, direct in found.items())
    assert len(found) <= 2 * (5 * 101 + 15)


async def test_an_address_counts_only_if_the_right_host_answers():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with socket.create_server(("127.0.0.2", port)) as meant:
            loop = asyncio.get_running_loop()
            for server, token in ((other, b"wrong"), (meant, b"right")):
                loop.add_reader(server, reach.answer_caller, server, token)
            addresses = ["127.0.0.3", "127.0.0.1", "127.0.0.2"]
            assert await reach.find(addresses, port, b"right", 30) == "127.0.0.2"
            assert await reach.find(addresses[:2], port, b"right", 30) is None
            with pytest.raises(InputError, match=f"port {port} is in use"):
                reach.open_port([port, port])
            loop.remove_reader(other)
            loop.remove_reader(meant)


async def test_a_tunnel_carries_connections_whole_and_passes_on_their_end():
    async def echo(reader, writer):
        writer.write(await reader.readexactly(3_000_000))
        await reader.readexactly(1)
        writer.close()

    async def call(data):
        reader, writer = await asyncio.open_connection(*split_address(entrance))
        writer.write(data)
        assert await reader.readexactly(len(data)) == data
        writer.write(b".")
        assert await reader.read() == b""
        writer.close()

    def end(connection, on_host):
        ends = os.dup(connection.fileno()), connection.detach()
        line = Line(*ends, lambda _, *step: tunnel.receive(*step), lambda _: tunnel.close())
        tunnel = Tunnel(line.send, on_host=on_host)
        return line, tunnel

    (near_line, near), (far_line, far) = map(end, socket.socketpair(), (False, True))
    async with await asyncio.start_server(echo, "127.0.0.1", 0) as server:
        far.node_port, entrance = server.sockets[0].getsockname()[1], near.entrance()
        await asyncio.gather(call(os.urandom(3_000_000)), call(os.urandom(3_000_000)))
    near_line.close()
    far_line.close()
