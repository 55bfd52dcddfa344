"""Calling a peer at each of its likely addresses, until one proves to be that very peer."""

import asyncio
import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import zmq

from braidcast.node.links.addresses import Destination
from braidcast.node.links.connection import (
    HANDSHAKE_SECONDS,
    MISMATCH,
    OLD_VERSION,
    Connection,
    Owner,
    prepared,
)
from braidcast.node.links.handshake import Call
from braidcast.node.links.sockets import NOBLOCK, SRCFD, Context, Watched, next_event
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.errors import ProtocolError

CONNECT_SECONDS = 2.5  # a round trip of a second, and one lost packet
HEAD_START_SECONDS = 0.2  # of each address over the next
FIRST_PAUSE_SECONDS = 0.02  # between rounds; it doubles

CLOSED_PORT = "its port is closed, or there is no route to it"
_ENDINGS: dict[int, str] = {
    zmq.EVENT_CLOSED: CLOSED_PORT,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not admit this key, or its own is another",
    # Whichever end first sees that the mechanisms differ hangs up, often before naming its own.
    zmq.EVENT_DISCONNECTED: "it hangs up, so it speaks version 2 or earlier, or is not Braidcast",
}
_EVENTS = sum(_ENDINGS) | zmq.EVENT_CONNECTED | MISMATCH[0]
_serials = itertools.count()


class Dialer:
    """For one lane. ZeroMQ's own reconnecting is off, since each handshake needs a new greeting."""

    def __init__(
        self,
        destinations: Sequence[Destination],
        start: Callable[[str, Callable[["Attempt"], None]], "Attempt"],
        last_pause: float,
        on_failure: Callable[[], None],
    ) -> None:
        self.failure: str | None = None  # of the last round, until the lane opens
        self._destinations, self._start = destinations, start
        self._pause, self._last_pause = FIRST_PAUSE_SECONDS, last_pause
        self._on_failure = on_failure
        self._untried: list[str] = []
        self._attempts: list[Attempt] = []
        self._failed: list[Attempt] = []
        self._timer: asyncio.TimerHandle | None = None

    @property
    def problem(self) -> str | None:
        return self.failure or next((attempt.problem for attempt in self._attempts), None)

    def dial(self, after_seconds: float) -> None:
        self.rest()
        if self._destinations:
            self._timer = asyncio.get_running_loop().call_later(after_seconds, self._begin_round)

    def rest(self) -> None:
        """The lane is open. A connection that this end has confirmed must stay."""
        if self._timer:
            self._timer.cancel()
        self._timer, self._untried, self._failed, self.failure = None, [], [], None
        for attempt in [a for a in self._attempts if not a.connection]:
            self._attempts.remove(attempt)
            attempt.close()

    def close(self) -> None:
        self.rest()
        while self._attempts:
            self._attempts.pop().close()

    def _begin_round(self) -> None:
        self._untried = [address for d in self._destinations for address in d.addresses()]
        if not self._untried:
            self._fail(self._destinations[0].problem)
        elif self.failure == self._destinations[0].problem:
            self.failure = None
        self._try_next()

    def _try_next(self) -> None:
        if self._untried:
            with suppress(zmq.ZMQError):  # out of sockets, until other attempts have ended
                self._attempts.append(self._start(self._untried[0], self._ended))
                del self._untried[0]
            self._timer = asyncio.get_running_loop().call_later(HEAD_START_SECONDS, self._try_next)

    def _ended(self, attempt: "Attempt") -> None:
        self._attempts.remove(attempt)
        if attempt.connection:
            self._pause = FIRST_PAUSE_SECONDS
            return
        self._failed.append(attempt)
        if not (self._untried or any(not other.connection for other in self._attempts)):
            self._fail(max(self._failed, key=lambda failed: failed.was_connected).problem)

    def _fail(self, problem: str) -> None:
        self.dial(self._pause)
        self.failure, self._pause = problem, min(2 * self._pause, self._last_pause)
        self._on_failure()


class Attempt:
    def __init__(
        self,
        context: Context,
        owner: Owner,
        caller: str,
        lane: int,
        on_batch: Callable[[], None],
        address: str,
        on_end: Callable[["Attempt"], None],
    ) -> None:
        self.connection: Connection | None = None
        self.problem, self.was_connected = f"nothing answers at {address}", False
        self._lane, self._owner, self._on_end = lane, owner, on_end
        self._call, self._dialled_at = Call(owner.secret, caller, lane), time.monotonic()
        dealer = self._socket = prepared(context.socket(zmq.DEALER))
        dealer.plain_username, dealer.plain_password = self._call.greeting, self._call.proof
        dealer.reconnect_ivl, dealer.ipv6 = -1, address.startswith("[")
        try:
            self._monitor = dealer.get_monitor_socket(_EVENTS, f"inproc://call-{next(_serials)}")
        except zmq.ZMQError:
            dealer.close()
            raise
        self._watched = [
            Watched(dealer, self._read, on_batch),
            Watched(self._monitor, self._note_event, on_batch),
        ]
        self._timer = asyncio.get_running_loop().call_later(CONNECT_SECONDS, self._end)
        with suppress(zmq.ZMQError):  # the monitor or the timer ends it then
            dealer.connect(f"tcp://{address}")
            dealer.send(b"", NOBLOCK)  # from which the listener learns the route back

    def close(self) -> None:
        self._timer.cancel()
        if self._watched:
            self._socket.disable_monitor()
        while self._watched:
            self._watched.pop().close()

    def _end(self, problem: str | None = None) -> None:
        if self._watched:
            self.problem = problem or self.problem
            self.close()
            self._on_end(self)
            if self.connection:
                self._owner.closed(self.connection)

    def _note_event(self) -> None:
        event, value = next_event(self._monitor)
        if event != zmq.EVENT_CONNECTED:
            self._watched[0].drain()
            problem = _ENDINGS.get(event, _ENDINGS[zmq.EVENT_DISCONNECTED])
            self._end(OLD_VERSION if (event, value) == MISMATCH else problem)
        elif not self.connection:
            self.problem, self.was_connected = "it connects, but is frozen or says nothing", True
            self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self._end)
            self._owner.expect(time.monotonic() - self._dialled_at)

    def _read(self) -> None:
        frame, connection = self._socket.recv(NOBLOCK, copy=False), self.connection
        try:
            if not connection:
                self._confirm(frame.bytes, Tcp(int(frame.get(SRCFD))))
                return
            data = connection.cipher.decrypt(frame.buffer)
        except ProtocolError as error:
            self._end(str(error))
        else:
            self._owner.received(connection, data)

    def _confirm(self, reply: bytes, tcp: Tcp) -> None:
        ends = tcp, self._socket, self._watched[0], None, self._end
        connection = Connection(self._owner.peer, self._lane, self._call.conclude(reply), *ends)
        connection.given = connection.delivered = tcp.info().acknowledged
        if connection.send(b""):
            self.connection = connection
            self._timer.cancel()
            self._owner.opened(connection)
