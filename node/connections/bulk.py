"""The connection that carries data."""

import time
from collections.abc import Callable
from contextlib import closing

import zmq
from zmq.backend import zmq_poll

from braidcast.node.config import split_address
from braidcast.node.connections import tcp
from braidcast.node.connections.dialer import Dialer
from braidcast.node.connections.throttle import Info, Throttle
from braidcast.protocol.delivery.pacing import FASTEST, FRAMING_BYTES, SLOW_SECONDS

BULK_MESSAGES = 8
BACKLOG_SECONDS = 0.6  # only so much may wait, where one message is slow
COPIED_BYTES = 512 * 1024  # up to which a copy is cheaper than the thread that pyzmq has for none
# Linux sends two segments at a time. On a thin link, two large ones fill the queue by themselves,
# and then acknowledgements and control messages are lost.
SEGMENT_SECONDS = 0.012
SHORTENING_TRIES, NEAR_SECONDS = 8, 0.004

_POLLOUT = int(zmq.POLLOUT)


class BulkDialer(Dialer):
    """A second connection beside `control`, so that no short message waits behind data.

    Its queue is a few messages long, so that a sender soon learns what the link does not carry.
    """

    _queue_messages = BULK_MESSAGES

    def __init__(
        self, control: Dialer, on_echo: Callable[[], None], capacity: float = FASTEST
    ) -> None:
        """`capacity` is the link's, in bytes a second."""
        self._control, self._on_echo = control, on_echo
        self._throttle: Throttle | None = None  # while it is open
        self._acknowledged = self._given = self._tries = 0
        self._longest = int(max(tcp.USUAL_SEGMENT_BYTES, min(capacity, FASTEST) * SEGMENT_SECONDS))
        super().__init__(control._context, control.remote, control._secret_key, control._timeout)

    def send_paced(self, data: bytes | memoryview, pace: float) -> bool:
        """False if it is full or not open. Otherwise `data` must not change afterwards."""
        if self._throttle is None:
            return False
        info, round_trip = self._throttle.info(), self._control.round_trip
        self._throttle.keep_pace(info, pace, round_trip, time.monotonic())
        if not info.has_work:
            self._given = info.acknowledged
        is_behind = self._given - info.acknowledged > pace * (BACKLOG_SECONDS + 2 * round_trip)
        if is_behind and len(data) > SLOW_SECONDS * pace:
            return False
        self._throttle.fit(len(data))
        if not self._has_room():
            return False
        self._given += len(data) + FRAMING_BYTES
        return self.send(data, copy=len(data) < COPIED_BYTES)

    def flows_freely(self) -> bool:
        throttle = self._throttle
        return bool(throttle and throttle.flows_freely(self._control.round_trip, time.monotonic()))

    def close(self) -> None:
        if self._throttle:
            self._throttle.close()
        self._throttle = None
        super().close()

    def _has_room(self) -> bool:
        # Asking also makes ZeroMQ take note of what has left, which sending does only now and then.
        if zmq_poll([(self._socket, _POLLOUT)], 0):
            return True
        self._watched[0].look_again()
        if not self._timer:
            self._probe_at = 0.0
            self._await_echo()
        return False

    def _calling(self) -> None:
        if self._is_too_long(self._control.segment_bytes):
            port = split_address(self.remote.address)[1]
            tcp.shorten_segments(self._trying, port, self._longest)

    def _suits(self, descriptor: int) -> bool:
        """A busy moment can make `_calling` come too late. On a short link it always does."""
        self._tries += 1
        with closing(Throttle(descriptor)) as throttle:
            info = throttle.info()
        may_retry = self._tries < SHORTENING_TRIES and info.round_trip > 1e6 * NEAR_SECONDS
        return not (may_retry and self._is_too_long(info.segment_bytes))

    def _is_too_long(self, segment_bytes: int) -> bool:
        return segment_bytes > 1.15 * self._longest

    def _opened(self) -> None:
        self._throttle, self._given, self._tries = Throttle(self._descriptor), 0, 0
        super()._opened()

    def _best_host(self) -> str | None:
        return self._control.host

    def _next_probe_gap(self) -> float:
        return self._timeout / 4

    def _info(self) -> Info:
        return self._throttle.info() if self._throttle else Info()

    def _await_echo(self) -> None:
        self._acknowledged = self._info().acknowledged
        self._allow(self._timeout + 4 * self._control.round_trip, "its data is not getting through")

    def _echoed(self, seconds: float, descriptor: int) -> None:
        self._on_echo()

    def _give_up(self, problem: str) -> None:
        """A probe waits behind data, so a slow connection must be told from a stuck one."""
        info = self._info()
        if info.has_work and info.acknowledged > self._acknowledged:
            self._await_echo()
        else:
            super()._give_up(problem)
