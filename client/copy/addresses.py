"""The addresses at which one node of a `copy` dials another."""

import socket

from braidcast.deploy.ssh.hosts import Hosts
from braidcast.node.agent.channel import Listening
from braidcast.node.agent.ports import listening_at, shortlist
from braidcast.node.agent.tunnel import LOOPBACK
from braidcast.node.links.addresses import join_address


def here(port: socket.socket) -> Listening:
    """Where the source's node, in this process, listens."""
    return listening_at(port)._replace(ssh_client=[], ssh_server=[])


def to_dial(hosts: Hosts, source: Listening, caller: str, called: str) -> list[str]:
    """The addresses that one node tries for another. The source is the one that is not a host."""
    named, only = hosts.addresses.get(called, []), called in hosts.stated
    return likely_addresses(*_ends(hosts, source, caller, called), named, only=only)


def networks_to_try(hosts: Hosts, source: Listening, caller: str, called: str) -> list[str]:
    """Where a busy link may get further connections. A stated address keeps it on its network."""
    if caller in hosts.stated or called in hosts.stated:
        return []
    return other_networks(*_ends(hosts, source, caller, called))


def other_networks(caller: Listening, called: Listening) -> list[str]:
    """IP:PORT on each of the called node's interfaces.

    An address that both have, as Docker's bridge does, would lead the caller to itself.
    """
    theirs = shortlist(ip for ip in called.networks if ip not in caller.interfaces)
    return [join_address(ip, called.port) for ip in theirs]


def likely_addresses(
    caller: Listening, called: Listening, named: list[str], *, only: bool
) -> list[str]:
    """Returns IP:PORT, the likeliest first. Those of its name, `named`, may be the `only` ones.

    A name may be an alias that only ssh knows, and a private address may be another machine's where
    it is dialled. The handshake tells which is right.
    """
    found = named
    if not only:
        found = [*(called.ssh_server or caller.ssh_client), *named, *called.interfaces]
        if called.interfaces == caller.interfaces:  # probably the same machine
            found.insert(0, LOOPBACK)
    return [join_address(ip, called.port) for ip in shortlist(found)]


def _ends(hosts: Hosts, source: Listening, *names: str) -> tuple[Listening, Listening]:
    caller, called = (hosts[name].listening if name in hosts else source for name in names)
    assert caller and called
    return caller, called
