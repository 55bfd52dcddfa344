"""What ZeroMQ does not tell of a TCP connection, or set. A system that lacks it goes without."""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

NEAR_SECONDS = 0.002  # a round trip within one site
MIN_RTO_MICROSECONDS = 60_000

_CONGESTION, _THIN_LINEAR_TIMEOUTS, _RTO_MIN_US, _MAX_PACING_RATE = 13, 16, 45, 47  # Linux's
_INFO = struct.Struct("=16xI100xQQ12xI16xQQ")


class Info(NamedTuple):
    """Of Linux's `struct tcp_info`: three in bytes, and three in microseconds."""

    mss: int = 0
    acknowledged: int = 0
    received: int = 0
    least_rtt: int = 0
    busy: int = 0
    rwnd_limited: int = 0


class Tcp:
    """ZeroMQ owns the descriptor, and may have closed it or used it again at any time."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self._inode, self._rate = descriptor, 0, float("inf")
        with suppress(OSError):
            self._inode = os.fstat(descriptor).st_ino

    def info(self) -> Info:
        with suppress(OSError), self._borrowed() as connection:
            raw = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
            return Info._make(_INFO.unpack(raw.ljust(_INFO.size, b"\0")))
        return Info()

    def pace(self, rate: float) -> None:
        if rate != self._rate:
            with suppress(OSError), self._borrowed() as connection:
                value = max(1, int(rate)) if rate < 2**31 else -1
                connection.setsockopt(socket.SOL_SOCKET, _MAX_PACING_RATE, value)
                self._rate = rate

    def retry_soon(self) -> None:
        """With few segments in flight only a timer finds a loss, and that is long, and doubles."""
        with suppress(OSError), self._borrowed() as connection:
            connection.setsockopt(socket.IPPROTO_TCP, _THIN_LINEAR_TIMEOUTS, 1)
            connection.setsockopt(socket.IPPROTO_TCP, _RTO_MIN_US, MIN_RTO_MICROSECONDS)

    def suit_a_site(self) -> None:
        """Dozens of BBR's flows overflow a switch's queue, and a tenth of all is sent twice.

        Reno, which any user may choose, yields to that, and is as quick where the way is short.
        """
        with suppress(OSError), self._borrowed() as connection:
            control = connection.getsockopt(socket.IPPROTO_TCP, _CONGESTION, 16)
            if control.startswith(b"bbr") and self.info().least_rtt < 1e6 * NEAR_SECONDS:
                connection.setsockopt(socket.IPPROTO_TCP, _CONGESTION, b"reno")

    @contextmanager
    def _borrowed(self) -> Iterator[socket.socket]:
        if sys.platform != "linux" or os.fstat(self.descriptor).st_ino != self._inode:
            raise OSError
        connection = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, self.descriptor)
        try:
            yield connection
        finally:
            connection.detach()
