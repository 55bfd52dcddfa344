"""The addresses at which one node of a `copy` dials another."""

import socket

from braidcast.deploy.ssh.hosts import Hosts
from braidcast.node.agent.channel import Listening
from braidcast.node.agent.ports import own_addresses, shortlist
from braidcast.node.agent.tunnel import LOOPBACK


def here(port: socket.socket) -> Listening:
    """Where the source's node, in this process, listens."""
    return Listening(port.getsockname()[1], own_addresses(), [], [])


def to_dial(hosts: Hosts, source: Listening, caller: str, called: str) -> list[str]:
    """The addresses that one node tries for another. The source is the one that is not a host."""
    ends = [hosts[name].listening if name in hosts else source for name in (caller, called)]
    assert ends[0] and ends[1]
    named, only = hosts.addresses.get(called, []), called in hosts.stated
    return likely_addresses(ends[0], ends[1], named, only=only)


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
    return [
        f"[{ip}]:{called.port}" if ":" in ip else f"{ip}:{called.port}" for ip in shortlist(found)
    ]
