"""A node's port, and the addresses at which others might reach it."""

import errno
import ipaddress
import os
import socket
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain

from braidcast.network.errors import InputError
from braidcast.node.agent.channel import Listening

MAX_ADDRESSES = 12  # that are tried for one host
MAX_NEIGHBOURS = 24  # of a host


def open_port(ports: Sequence[int] | None) -> socket.socket:
    """The first free port from `ports[0]` to `ports[1]`, or any, on every address."""
    first, last = ports or (0, 0)
    both = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both else socket.AF_INET
    for port in range(first, last + 1):
        try:
            return socket.create_server(
                ("", port), family=family, backlog=1024, dualstack_ipv6=both
            )
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                reason = os.strerror(error.errno or 0)
                raise InputError(f"cannot open port {port}: {reason}; change --port") from None
    used = f"port {first} is" if first == last else f"ports {first} to {last} are"
    raise InputError(f"{used} in use; give --port another, or a range such as 7650-7659")


def source_port(ports: Sequence[int] | None) -> socket.socket:
    """Any will do if none of these can be had: the source can still dial the hosts."""
    try:
        return open_port(ports)
    except InputError:
        return open_port(None)


def listening_at(port: socket.socket) -> Listening:
    """Where others might reach this port. Of the machine's addresses, IPv4 comes first."""
    by_interface = _own_addresses()
    everywhere = sorted(chain.from_iterable(by_interface), key=lambda address: ":" in address)
    networks = [addresses[0] for addresses in by_interface if addresses]
    return Listening(port.getsockname()[1], everywhere, *_ssh_ends(), networks)


def _own_addresses() -> list[list[str]]:
    """For each interface, the addresses that others might reach, IPv4 first."""
    import psutil

    found = []
    with suppress(OSError):
        for entries in psutil.net_if_addrs().values():
            addresses = [
                ipaddress.ip_address(entry.address)
                for family in (socket.AF_INET, socket.AF_INET6)
                for entry in entries
                if entry.family == family
            ]
            found.append([str(a) for a in addresses if not (a.is_loopback or a.is_link_local)])
    return found


def _ssh_ends() -> tuple[list[str], list[str]]:
    """The address that this ssh session came from, and the one that it came to, if known."""
    words = os.environ.get("SSH_CONNECTION", "").split()
    return (words[0:1], words[2:3]) if len(words) == 4 else ([], [])


def shortlist(addresses: Iterable[str]) -> list[str]:
    """Without repeats, and without what is not an IP address."""
    found = []
    for text in addresses:
        with suppress(ValueError):
            address = ipaddress.ip_address(text)
            found.append(str(getattr(address, "ipv4_mapped", None) or address))
    return list(dict.fromkeys(found))[:MAX_ADDRESSES]
