"""Which hosts are neighbours, at which addresses they call each other, and the way through ssh."""

import asyncio
import os
import socket
from random import Random

import pytest

from braidcast import InputError
from braidcast.client.copy.addresses import likely_addresses, other_networks
from braidcast.client.copy.mesh import Neighbours
from braidcast.node.agent import ports
from braidcast.node.agent.channel import ControlChannel, Listening
from braidcast.node.agent.tunnel import Tunnel
from braidcast.node.links.addresses import split_address


def draw(hosts, uploads):
    neighbours = Neighbours(len(hosts), uploads, Random(1))
    for host in hosts:
        neighbours.top_up(host)
    return neighbours.of


def test_up_to_16_hosts_every_pair_is_linked():
    hosts = [f"h{n}" for n in range(16)]
    for host, neighbours in draw(hosts, {}).items():
        assert sorted([host, *neighbours]) == sorted(hosts)


@pytest.mark.parametrize("count", [17, 100, 500])
@pytest.mark.parametrize(
    "uploads",
    [lambda n: 1e6, lambda n: 1e10 if n < 2 else 1e6, lambda n: 1e6 * (n % 2), lambda n: 0.0],
    ids=["alike", "two far quicker", "half give nothing", "none gives anything"],
)
def test_more_hosts_get_a_few_links_each_that_join_them_all(count, uploads):
    hosts = [f"h{n}" for n in range(count)]
    drawn = draw(hosts, {host: uploads(n) for n, host in enumerate(hosts)})
    assert all(host in drawn[other] for host in hosts for other in drawn[host])
    assert all(2 <= len(neighbours) < ports.MAX_NEIGHBOURS for neighbours in drawn.values())
    assert sum(map(len, drawn.values())) <= 2 * 5 * count
    reached = ["h0"]
    for host in reached:
        reached += set(drawn[host]).difference(reached)
    assert len(reached) == count


def test_the_likeliest_addresses_come_first_and_a_stated_one_stands_alone():
    source = Listening(1, ["192.0.2.1"], [], [])
    host = Listening(2, ["192.0.2.2", "2001:db8::2"], ["192.0.2.8"], ["192.0.2.9"])
    found = likely_addresses(source, host, ["192.0.2.7", "192.0.2.2"], only=False)
    assert found == ["192.0.2.9:2", "192.0.2.7:2", "192.0.2.2:2", "[2001:db8::2]:2"]
    assert likely_addresses(host, source, [], only=False) == ["192.0.2.8:1", "192.0.2.1:1"]
    assert likely_addresses(source, host, ["192.0.2.7"], only=True) == ["192.0.2.7:2"]
    assert likely_addresses(source, source, [], only=False)[0] == "127.0.0.1:1"


def test_further_connections_try_each_interface_once_but_not_an_address_that_both_have():
    caller = Listening(1, ["192.0.2.1", "172.17.0.1"], [], [], ["192.0.2.1", "172.17.0.1"])
    networks = ["192.0.2.2", "172.17.0.1", "2001:db8::2"]
    called = Listening(2, [*networks, "2001:db8:1::2"], [], [], networks)
    assert other_networks(caller, called) == ["192.0.2.2:2", "[2001:db8::2]:2"]
    assert other_networks(called, called) == []


def test_a_port_that_is_taken_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port} is in use"):
            ports.open_port([port, port])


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

    def end(connection):
        ends = os.dup(connection.fileno()), connection.detach()
        line = ControlChannel(
            *ends, lambda _, *step: tunnel.receive(*step), lambda _: tunnel.close()
        )
        tunnel = Tunnel(line.send)
        return line, tunnel

    (near_line, near), (far_line, far) = map(end, socket.socketpair())
    async with await asyncio.start_server(echo, "127.0.0.1", 0) as server:
        far.node_port, entrance = server.sockets[0].getsockname()[1], near.entrance()
        await asyncio.gather(call(os.urandom(3_000_000)), call(os.urandom(3_000_000)))
    near_line.close()
    far_line.close()
