"""The system's end of a data connection: how much waits there, and how fast that is let out.

A process wakes too seldom to spread segments out, and a burst from it would overflow a link's
queue. So Linux is given the pace, which also holds for what it sends again. Elsewhere this does
nothing.
"""

import math
import os
import socket
import struct
import sys
from contextlib import suppress
from typing import NamedTuple

MIN_UNSENT_BYTES = 16 * 1024
LONG_SECONDS, LONG_SEGMENTS = 0.03, 64  # a round trip, and a window
BBR_HEADROOM = 1.25
OWED_SECONDS, OWED_TRIPS = 0.025, 0.25  # the most that is made up for, which a link's queue holds
FREE_SECONDS = 2.0
REPAY_SECONDS, MOST_GAIN = 0.1, 1.5

_SO_MAX_PACING_RATE, _TCP_NOTSENT_LOWAT, _TCP_CONGESTION = 47, 25, 13  # Linux's numbers
_INFO = struct.Struct("=16xI4xI40xI8xI16xI16xQ16xII24xQQ8xQ")


class Info(NamedTuple):
    """Of Linux's `struct tcp_info`."""

    segment_bytes: int = 0
    in_flight: int = 0  # segments
    round_trip: int = 0  # microseconds
    window: int = 0  # segments
    repeated: int = 0  # segments
    acknowledged: int = 0  # bytes
    unsent: int = 0  # bytes
    least_round_trip: int = 0  # microseconds
    waited_for_receiver: int = 0  # microseconds
    waited_for_buffer: int = 0  # microseconds
    sent: int = 0  # bytes

    @property
    def has_work(self) -> bool:
        return bool(self.in_flight or self.unsent)

    def met_resistance(self, last: "Info") -> bool:
        """Whether anything but the pace has held data up. With no information, it may have."""
        return (
            self.in_flight >= 0.9 * self.window - 2
            or self.repeated > last.repeated
            or self.waited_for_receiver > last.waited_for_receiver
            or self.waited_for_buffer > last.waited_for_buffer
            or not self.sent
        )

    @property
    def is_queued(self) -> bool:
        """On the way, by more than arrears account for."""
        return self.round_trip > (1 + 1.5 * OWED_TRIPS) * self.least_round_trip + 1e6 * OWED_SECONDS


class Arrears:
    """How far the system is behind its pace.

    It never makes up for a timer that rings late. On a virtual machine that can cost a quarter of
    the rate, with small segments.
    """

    def __init__(self) -> None:
        self.resisted_at = -math.inf  # when the network last held data up
        self._owed, self._last, self._at = 0.0, Info(), 0.0

    def gain(self, info: Info, pace: float, round_trip: float, now: float) -> float:
        """By how much to raise the pace until the next call."""
        last, seconds, self._last, self._at = self._last, now - self._at, info, now
        if info.met_resistance(last) or info.is_queued or not last.sent:
            self._owed, self.resisted_at = 0.0, now
            return 1.0
        burst = 2 * info.segment_bytes  # which leaves at once, and so is no sign of anything
        most = burst + pace * (OWED_SECONDS + OWED_TRIPS * round_trip)
        owed = self._owed + (pace * seconds if info.unsent else 0.0) - (info.sent - last.sent)
        self._owed = min(max(owed, -burst), most)
        lacking = max(0.0, self._owed - burst) / max(REPAY_SECONDS, 2 * seconds)
        return min(MOST_GAIN, 1 + lacking / pace)


class Throttle:
    def __init__(self, descriptor: int) -> None:
        """It keeps a descriptor of its own, since ZeroMQ may close the one given at any time."""
        self._socket: socket.socket | None = None
        self._arrears = Arrears()
        self._message_bytes, self._rate, self._is_long = 0, 0.0, False
        if sys.platform == "linux":
            with suppress(OSError):
                self._socket = socket.socket(socket.AF_INET, fileno=os.dup(descriptor))

    def info(self) -> Info:
        if self._socket is None:
            return Info()
        try:
            raw = self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _INFO.size)
        except OSError:
            return Info()
        return Info._make(_INFO.unpack(raw.ljust(_INFO.size, b"\0")))

    def fit(self, size: int) -> None:
        """Let about two such messages wait to be sent. What is in flight does not count."""
        if not self._message_bytes / 2 <= size <= 2 * self._message_bytes:
            self._message_bytes = size
            self._set(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, max(2 * size, MIN_UNSENT_BYTES))

    def keep_pace(self, info: Info, pace: float, round_trip: float, now: float) -> None:
        """CUBIC keeps to a pace exactly, but is slow to regain a large window after a loss.

        So a long link that has lost segments gets BBR, which pauses every ten seconds and must be
        let past the pace.
        """
        is_wide = pace * round_trip > LONG_SEGMENTS * info.segment_bytes
        is_long = round_trip > LONG_SECONDS and is_wide and info.repeated > 0
        if is_long != self._is_long:
            self._is_long = is_long
            self._set(socket.IPPROTO_TCP, _TCP_CONGESTION, b"bbr" if is_long else b"cubic")
        pace = max(1.0, pace)
        gain = self._arrears.gain(info, pace, round_trip, now)
        rate = pace * (BBR_HEADROOM if is_long else gain)
        if abs(rate - self._rate) > rate / 500:
            self._rate = rate
            self._set(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, int(rate) if rate < 2**31 else -1)

    def flows_freely(self, round_trip: float, now: float) -> bool:
        """Whether nothing but its own pace has held the connection up of late."""
        return not self._is_long and now > self._arrears.resisted_at + FREE_SECONDS + 2 * round_trip

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _set(self, level: int, option: int, value: int | bytes) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.setsockopt(level, option, value)
