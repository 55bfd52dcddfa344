"""What ZeroMQ does not tell of a TCP connection, or set. A system that lacks it goes without."""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

NEAR_SECONDS = 0.002  # a round trip within one site

_CONGESTION = 13  # Linux's number
_INFO = struct.Struct("=128xQ12xI")


class Info(NamedTuple):
    """Of Linux's `struct tcp_info`."""

    received: int = 0  # bytes
    least_rtt: int = 0  # microseconds


class Tcp:
    """ZeroMQ owns the descriptor, and may have closed it or used it again at any time."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._inode = descriptor, 0
        with suppress(OSError):
            self._inode = os.fstat(descriptor).st_ino

    def info(self) -> Info:
        with suppress(OSError), self._borrowed() as connection:
            raw = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
            return Info._make(_INFO.unpack(raw.ljust(_INFO.size, b"\0")))
        return Info()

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
        if sys.platform != "linux" or os.fstat(self._descriptor).st_ino != self._inode:
            raise OSError
        connection = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, self._descriptor)
        try:
            yield connection
        finally:
            connection.detach()
