"""TCP's statistics and options that ZeroMQ does not expose. Other systems than Linux go without."""

import math
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from braidcast.node.links.addresses import join_address

NEAR_SECONDS = 0.002  # a round trip within one site
MIN_RTO_MICROSECONDS = 60_000

_CONGESTION, _THIN_LINEAR_TIMEOUTS, _RTO_MIN_US, _MAX_PACING_RATE = 13, 16, 45, 47  # Linux's
_RENO = b"reno".ljust(16, b"\0")
_INFO = struct.Struct("=16xI80xI16xQQ12xI16xQQ")


class Info(NamedTuple):
    """Part of Linux's `struct tcp_info`, in bytes. The last three are in microseconds."""

    mss: int = 0
    retransmits: int = 0  # segments
    acknowledged: int = 0
    received: int = 0
    min_rtt: int = 0
    busy: int = 0
    rwnd_limited: int = 0

    def lets_reno_reach(self, rate: float) -> bool:
        """Whether Reno reaches this rate at the loss seen so far (Mathis et al., 1997)."""
        segments = rate * self.min_rtt / 1e6 / max(1, self.mss)
        return self.retransmits * self.mss * segments**2 <= 1.5 * self.acknowledged


class Tcp:
    """The TCP connection under a ZeroMQ socket.

    ZeroMQ owns the descriptor, and may close or reuse it at any time, so each use checks the inode.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self._inode, self._rate = descriptor, 0, math.inf
        self._system_default = b""  # the system's congestion control
        with suppress(OSError):
            self._inode = os.fstat(descriptor).st_ino

    def info(self) -> Info:
        with suppress(OSError), self._borrowed() as connection:
            raw = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
            return Info._make(_INFO.unpack(raw.ljust(_INFO.size, b"\0")))
        return Info()

    def peer_address(self) -> str | None:
        """The other end, as HOST:PORT."""
        with suppress(OSError), self._borrowed() as connection:
            host, port, *_ = connection.getpeername()
            return join_address(host, port)
        return None

    def shut_down(self) -> None:
        """End the connection at once. ZeroMQ then closes it, as if the peer had hung up."""
        # A duplicate cannot turn into another connection between the check and the shutdown.
        with suppress(OSError):
            duplicate = socket.fromfd(self.descriptor, socket.AF_INET, socket.SOCK_STREAM)
            with duplicate:
                if os.fstat(duplicate.fileno()).st_ino == self._inode:
                    duplicate.shutdown(socket.SHUT_RDWR)

    def pace(self, rate: float) -> None:
        if rate != self._rate:
            with suppress(OSError), self._borrowed() as connection:
                value = max(1, int(rate)) if rate < 2**31 else -1
                connection.setsockopt(socket.SOL_SOCKET, _MAX_PACING_RATE, value)
                self._rate = rate
                self.avoid_bbr()

    def retransmit_sooner(self) -> None:
        """Shorten the retransmission timer, which alone finds a loss among few segments."""
        with suppress(OSError), self._borrowed() as connection:
            connection.setsockopt(socket.IPPROTO_TCP, _THIN_LINEAR_TIMEOUTS, 1)
            connection.setsockopt(socket.IPPROTO_TCP, _RTO_MIN_US, MIN_RTO_MICROSECONDS)

    def avoid_bbr(self) -> None:
        """Where the system has BBR, ask for Reno while that does better. Any user may choose it.

        Within a site, dozens of BBR's flows overflow a switch's queue, and a tenth of all is sent
        twice. On a planned link BBR keeps the queue full, where control messages are then lost,
        and it pauses every ten seconds. But on a long line one loss costs Reno minutes.
        """
        with suppress(OSError), self._borrowed() as connection:
            now, info = connection.getsockopt(socket.IPPROTO_TCP, _CONGESTION, 16), self.info()
            self._system_default = self._system_default or now
            keeps_pace = self._rate < math.inf and info.lets_reno_reach(self._rate)
            is_safe = keeps_pace or info.min_rtt < 1e6 * NEAR_SECONDS
            best = (
                _RENO
                if is_safe and self._system_default.startswith(b"bbr")
                else self._system_default
            )
            if best != now:
                connection.setsockopt(socket.IPPROTO_TCP, _CONGESTION, best)

    @contextmanager
    def _borrowed(self) -> Iterator[socket.socket]:
        if sys.platform != "linux" or os.fstat(self.descriptor).st_ino != self._inode:
            raise OSError
        connection = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, self.descriptor)
        try:
            yield connection
        finally:
            connection.detach()
