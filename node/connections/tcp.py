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
LONG_SECONDS, LONG_SEGMENTS = 0.03, 64  # a round trip, and a window

_SO_MAX_PACING_RATE, _TCP_THIN_LINEAR_TIMEOUTS, _TCP_RTO_MIN_US = 47, 16, 45  # Linux's numbers
# Of Linux's `struct tcp_info`: tcpi_unacked, _total_retrans, _bytes_acked and _notsent_bytes.
_INFO = struct.Struct("=24xI72xI16xQ16xI")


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


def keep_pace(descriptor: int, bytes_per_second: float, round_trip: float) -> None:
    """Have the system spread segments out, also those that it sends again.

    A process wakes too seldom for that, and a burst from it would overflow a link's queue. CUBIC
    keeps to such a pace exactly, but is slow to regain a large window after a loss. So a long link
    that has lost segments gets BBR, which pauses every ten seconds and must be let past the pace.
    """
    if sys.platform != "linux":
        return
    window = bytes_per_second * round_trip / segment_bytes(descriptor)
    is_long = round_trip > LONG_SECONDS and window > LONG_SEGMENTS and _info(descriptor)[1] > 0
    rate = max(1.0, bytes_per_second * (1.25 if is_long else 1))
    _set(descriptor, socket.SOL_SOCKET, _SO_MAX_PACING_RATE, int(rate) if rate < 2**31 else -1)
    _set(descriptor, socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"bbr" if is_long else b"cubic")


def retry_soon(descriptor: int) -> None:
    """With few segments in flight only a timer finds a loss. By default it is long, and doubles."""
    if sys.platform == "linux":
        _set(descriptor, socket.IPPROTO_TCP, _TCP_THIN_LINEAR_TIMEOUTS, 1)  # BBR ignores it
        _set(descriptor, socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
        _set(descriptor, socket.IPPROTO_TCP, _TCP_RTO_MIN_US, 60_000)


def progress(descriptor: int) -> tuple[int, bool]:
    """How many bytes the other end has acknowledged, and whether more are waiting their turn."""
    in_flight, _, acknowledged, unsent = _info(descriptor)
    return acknowledged, bool(in_flight or unsent)


def _info(descriptor: int) -> tuple[int, ...]:
    with suppress(OSError, AttributeError, struct.error), _borrowed(descriptor) as connection:
        return _INFO.unpack(connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size))
    return 0, 0, 0, 0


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
