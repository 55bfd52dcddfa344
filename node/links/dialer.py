"""Calling a peer at each of its likely addresses, until one proves to be that very peer."""

import asyncio
import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import zmq

from braidcast.node.links.addresses import Destination
from braidcast.node.links.cipher import FORGED
from braidcast.node.links.connection import HANDSHAKE_SECONDS, Connection, Owner, configure
from braidcast.node.links.handshake import Caller
from braidcast.node.links.sockets import NOBLOCK, SRCFD, Context, Reader, next_event
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.errors import ProtocolError

CONNECT_SECONDS = 2.5  # a round trip of a second, and one lost packet
HEAD_START_SECONDS = 0.2  # each address gets so long before the next is tried beside it
FIRST_PAUSE_SECONDS = 0.02  # between rounds of dialling; it doubles with each

NO_ANSWER, FROZEN = "nothing answers", "it connects, but is frozen or says nothing"
CLOSED_PORT = "its port is closed, or there is no route to it"
HANGS_UP = "it hangs up during the handshake, so it may not be Braidcast"
_FAILURES: dict[int, str] = {
    zmq.EVENT_CLOSED: CLOSED_PORT,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it does not admit this key, or its own is another",
    zmq.EVENT_DISCONNECTED: HANGS_UP,
}
_EVENTS = sum(_FAILURES) | zmq.EVENT_CONNECTED
_serials = itertools.count()


class Dialer:
    """Dials one lane of a link in rounds, each of which tries every address.

    ZeroMQ's own reconnecting is off, since each handshake needs a new greeting.
    """

    def __init__(
        self,
        destinations: Sequence[Destination],
        start: Callable[[str, Callable[["Attempt"], None]], "Attempt"],
        max_pause: float,
        on_failure: Callable[[], None],
    ) -> None:
        self.failure: str | None = None  # why the last round failed, until the lane opens
        self._destinations, self._start = destinations, start
        self._pause, self._max_pause = FIRST_PAUSE_SECONDS, max_pause
        self._on_failure = on_failure
        self._untried: list[str] = []
        self._attempts: list[Attempt] = []
        self._failed: list[Attempt] = []
        self._timer: asyncio.TimerHandle | None = None

    @property
    def problem(self) -> str | None:
        """Why the last round failed, or else how far the current attempt has come."""
        return self.failure or next((attempt.problem for attempt in self._attempts), None)

    def dial(self, after_seconds: float) -> None:
        self.stop()
        if self._destinations:
            self._timer = asyncio.get_running_loop().call_later(after_seconds, self._begin_round)

    def stop(self) -> None:
        """Stop dialling. The attempts that have become connections stay."""
        if self._timer:
            self._timer.cancel()
        self._timer, self._untried, self._failed, self.failure = None, [], [], None
        for attempt in [a for a in self._attempts if not a.connection]:
            self._attempts.remove(attempt)
            attempt.close()

    def close(self) -> None:
        self.stop()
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
        self.failure, self._pause = problem, min(2 * self._pause, self._max_pause)
        self._on_failure()


class Attempt:
    """One call to one address. If its handshake succeeds, it goes on reading the connection."""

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
        self.problem, self.was_connected = f"{NO_ANSWER} at {address}", False
        self._lane, self._owner, self._on_end = lane, owner, on_end
        self._handshake, self._dialled_at = Caller(owner.secret, caller, lane), time.monotonic()
        dealer = self._socket = configure(context.socket(zmq.DEALER))
        dealer.plain_username, dealer.plain_password = self._handshake.greeting, self._handshake.mac
        dealer.reconnect_ivl, dealer.ipv6 = -1, address.startswith("[")
        try:
            self._monitor = dealer.get_monitor_socket(_EVENTS, f"inproc://call-{next(_serials)}")
        except zmq.ZMQError:
            dealer.close()
            raise
        self._readers = [
            Reader(dealer, self._read_frame, on_batch),
            Reader(self._monitor, self._read_event, on_batch),
        ]
        self._timer = asyncio.get_running_loop().call_later(CONNECT_SECONDS, self._end)
        with suppress(zmq.ZMQError):  # the monitor or the timer ends it then
            dealer.connect(f"tcp://{address}")
            dealer.send(b"", NOBLOCK)  # from which the listener learns the route back

    def close(self) -> None:
        self._timer.cancel()
        if self.connection:
            self.connection.close()
        if self._readers:
            self._socket.disable_monitor()
        while self._readers:
            self._readers.pop().close()

    def _end(self, problem: str | None = None) -> None:
        if self._readers:
            self.problem = problem or self.problem
            self.close()
            self._on_end(self)
            if self.connection:
                self._owner.closed(self.connection)

    def _read_event(self) -> None:
        event, _ = next_event(self._monitor)
        if event != zmq.EVENT_CONNECTED:
            self._readers[0].drain()
            self._end(_FAILURES[event])
        elif not self.connection:
            self.problem, self.was_connected = FROZEN, True
            self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self._end)
            self._owner.assume_rtt(time.monotonic() - self._dialled_at)

    def _read_frame(self) -> None:
        frame = self._socket.recv(NOBLOCK, copy=False)
        if self.connection:
            self.connection.receive(frame.buffer)
            return
        try:
            self._confirm(frame.bytes, Tcp(int(frame.get(SRCFD))))
        except ProtocolError as error:
            self._end(str(error))

    def _confirm(self, reply: bytes, tcp: Tcp) -> None:
        """Check the listener's reply, and send the confirmation."""
        ends = tcp, self._socket, self._readers[0], None, self._end
        cipher = self._handshake.finish(reply)
        hooks = self._owner.received, lambda: self._end(FORGED)
        connection = Connection(self._owner.peer, self._lane, cipher, *ends, *hooks)
        connection.start_counting()
        if connection.send(b""):
            self.connection = connection
            self._timer.cancel()
            self._owner.opened(connection)
