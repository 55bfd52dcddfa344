"""The connection that carries data."""

from collections.abc import Callable

import zmq

from braidcast.node.connections import tcp
from braidcast.node.connections.dialer import Dialer
from braidcast.protocol.delivery.pacing import FRAMING_BYTES

BULK_MESSAGES = 8
SLOW_SECONDS, BACKLOG_SECONDS = 0.05, 0.6  # if one message takes so long, only so much may wait

_POLLOUT, _ZMQ_EVENTS = int(zmq.POLLOUT), int(zmq.EVENTS)


class BulkDialer(Dialer):
    """A second connection beside `control`, so that no short message waits behind data.

    Its queue is a few messages long, so that a sender soon learns what the link does not carry.
    """

    _queue_messages = BULK_MESSAGES

    def __init__(self, control: Dialer, on_echo: Callable[[], None]) -> None:
        self._control, self._on_echo = control, on_echo
        self._message_bytes = self._acknowledged = self._given = 0
        self._pace = 0.0
        super().__init__(control._context, control.remote, control._secret_key, control._timeout)

    def has_room(self) -> bool:
        if self.state != "open":
            return False
        # Asking also makes ZeroMQ take note of what has left, which sending does only now and then.
        if int(self._socket.getsockopt(_ZMQ_EVENTS)) & _POLLOUT:
            return True
        self._watched[0].look_again()
        if not self._timer:
            self._probe_at = 0.0
            self._await_echo()
        return False

    def send(self, data: bytes | memoryview, *, copy: bool = False) -> bool:
        if not self.has_room():
            return False
        if not self._message_bytes / 2 <= len(data) <= 2 * self._message_bytes:
            self._message_bytes = len(data)
            tcp.keep_unsent(self._descriptor, 2 * len(data))
        self._given += len(data) + FRAMING_BYTES
        return super().send(data, copy=copy)

    def send_paced(self, data: bytes | memoryview, pace: float) -> bool:
        if self.state == "open" and abs(pace - self._pace) > pace / 500:
            self._pace = pace
            tcp.keep_pace(self._descriptor, pace, self._control.round_trip)
        if len(data) > SLOW_SECONDS * pace and self._backlog() > pace * (
            BACKLOG_SECONDS + 2 * self._control.round_trip
        ):
            return False
        return self.send(data)

    def _backlog(self) -> int:
        """The bytes that the other end has yet to acknowledge, or 0 if the system does not tell."""
        acknowledged, more = tcp.progress(self._descriptor) if self.state == "open" else (0, False)
        if not more:
            self._given = acknowledged
        return self._given - acknowledged

    def _best_host(self) -> str | None:
        return self._control.host

    def _connect(self, host: str) -> None:
        self._message_bytes, self._given, self._pace = 0, 0, 0.0
        super()._connect(host)

    def _next_probe_gap(self) -> float:
        return self._timeout / 4

    def _await_echo(self) -> None:
        self._acknowledged, _ = tcp.progress(self._descriptor)
        self._allow(self._timeout + 4 * self._control.round_trip, "its data is not getting through")

    def _echoed(self, seconds: float, descriptor: int) -> None:
        self._on_echo()
        self._pace = 0.0  # so that it is set again, in the light of any losses

    def _give_up(self, problem: str) -> None:
        """A probe waits behind data, so a slow connection must be told from a stuck one."""
        acknowledged, more = tcp.progress(self._descriptor) if self.state == "open" else (0, False)
        if more and acknowledged > self._acknowledged:
            self._await_echo()
        else:
            super()._give_up(problem)
