"""What ZeroMQ does not tell of TCP, or set. A system that lacks an option goes without it."""

import ipaddress
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

USUAL_SEGMENT_BYTES = 1448  # in a packet of 1,500 bytes
MIN_UNSENT_BYTES = 16 * 1024
FAR_SECONDS = 0.01

_SO_MAX_PACING_RATE = 47  # Linux has it; -1 is no limit
# Of Linux's `struct tcp_info`: tcpi_unacked, tcpi_bytes_acked and tcpi_notsent_bytes.
_INFO = struct.Struct("=24xI92xQ16xI")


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


def keep_unsent(descriptor: int, size: int) -> None:
    """Bound what waits in the system to be sent. What is in flight does not count against it."""
    with suppress(OSError, AttributeError), _borrowed(descriptor) as connection:
        size = max(size, MIN_UNSENT_BYTES)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, size)


def keep_pace(descriptor: int, bytes_per_second: float) -> None:
    """Have the system spread segments out, also those that it sends again.

    A process wakes too seldom for that, and a burst from it would overflow a link's queue.
    """
    if sys.platform == "linux":
        with suppress(OSError), _borrowed(descriptor) as connection:
            rate = max(1, int(bytes_per_second)) if bytes_per_second < 2**31 else -1
            connection.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, rate)


def suit_to_distance(descriptor: int, round_trip: float) -> None:
    """On a long link ask for BBR, which neither halves at a lost packet nor restarts when idle."""
    if round_trip > FAR_SECONDS:
        with suppress(OSError, AttributeError), _borrowed(descriptor) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr")


def progress(descriptor: int) -> tuple[int, bool]:
    """How many bytes the other end has acknowledged, and whether more are waiting their turn."""
    with suppress(OSError, AttributeError, struct.error), _borrowed(descriptor) as connection:
        info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
        in_flight, acknowledged, unsent = _INFO.unpack(info)
        return acknowledged, bool(in_flight or unsent)
    return 0, False


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()
