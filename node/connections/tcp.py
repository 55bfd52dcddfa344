"""What ZeroMQ does not tell of TCP, or set. A system that lacks an option goes without it."""

import ipaddress
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

USUAL_SEGMENT_BYTES = 1448  # in a packet of 1,500 bytes
FAR_SECONDS = 0.01

# Linux's numbers:
_TCP_THIN_LINEAR_TIMEOUTS, _TCP_RTO_MIN_US, _SO_PEERNAME, _SYN_SENT = 16, 45, 28, b"\2"


def is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def addresses_of(host: str) -> list[str]:
    """IPv4 first. A link-local IPv6 address keeps its zone, without which it leads nowhere."""
    found = set()
    for *_, place in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM):
        address, zone = str(place[0]), place[3] if len(place) == 4 else 0
        found.add(f"{address}%{zone}" if zone and "%" not in address else address)
    return sorted(found, key=lambda address: (":" in address, address))


def segment_bytes(descriptor: int) -> int:
    with suppress(OSError), _borrowed(descriptor) as connection:
        return connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) or USUAL_SEGMENT_BYTES
    return USUAL_SEGMENT_BYTES


def shorten_segments(host: str, port: int, size: int) -> None:
    """On the connection that this process is opening just now, if the answer has not come yet.

    Afterwards the size is fixed, and until then ZeroMQ does not tell which descriptor it uses.
    """
    address = ipaddress.ip_address(host).packed
    start = 4 if len(address) == 4 else 8  # in a `struct sockaddr`
    for descriptor in _open_descriptors():
        with suppress(OSError), _borrowed(descriptor) as connection:
            if connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1) == _SYN_SENT:
                peer = connection.getsockopt(socket.SOL_SOCKET, _SO_PEERNAME, start + len(address))
                if (int.from_bytes(peer[2:4]), peer[start:]) == (port, address):
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, size)


def retry_soon(descriptor: int) -> None:
    """With few segments in flight only a timer finds a loss. By default it is long, and doubles."""
    if sys.platform == "linux":
        _set(descriptor, socket.IPPROTO_TCP, _TCP_THIN_LINEAR_TIMEOUTS, 1)  # BBR ignores it
        _set(descriptor, socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        _set(descriptor, socket.IPPROTO_TCP, _TCP_RTO_MIN_US, 60_000)


def _open_descriptors() -> list[int]:
    with suppress(OSError):
        return [int(path.name) for path in Path("/proc/self/fd").iterdir()]
    return []


def _set(descriptor: int, level: int, option: int, value: int | bytes) -> None:
    with suppress(OSError), _borrowed(descriptor) as connection:
        connection.setsockopt(level, option, value)


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()
