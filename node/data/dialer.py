"""Calling a neighbour at each of its likely addresses, until one proves to be that very node."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import zmq

from braidcast.node.data.connection import HANDSHAKE_SECONDS, Connection, Owner, prepared
from braidcast.node.data.seal import Call
from braidcast.node.data.tcp import Tcp
from braidcast.node.sockets import NOBLOCK, SRCFD, Context, Watched
from braidcast.protocol.errors import ProtocolError

CONNECT_SECONDS = 2.5  # a round trip of a second, and one lost packet
HEAD_START_SECONDS = 0.2  # of each address over the next
FIRST_PAUSE_SECONDS, LAST_PAUSE_SECONDS = 0.05, 5.0  # between rounds; it doubles

_ENDINGS = int(zmq.EVENT_CLOSED | zmq.EVENT_DISCONNECTED)
_serials = itertools.count()


class Dialer:
    """For one lane. ZeroMQ's own reconnecting is off, since each handshake needs a new greeting."""

    def __init__(
        self,
        context: Context,
        neighbour: str,
        lane: int,
        addresses: Sequence[str],
        new_call: Callable[[], Call],
        owner: Owner,
    ) -> None:
        self._start = partial(_Attempt, context, neighbour, lane, owner, self._ended)
        self._addresses, self._new_call = addresses, new_call
        self._untried: list[str] = []
        self._attempts: list[_Attempt] = []
        self._pause = FIRST_PAUSE_SECONDS
        self._timer: asyncio.TimerHandle | None = None

    def dial(self, after_seconds: float) -> None:
        self.rest()
        self._untried = list(self._addresses)
        self._timer = asyncio.get_running_loop().call_later(after_seconds, self._try_next)

    def rest(self) -> None:
        """The lane is open. A connection that this end has confirmed must stay."""
        if self._timer:
            self._timer.cancel()
        self._timer, self._untried = None, []
        for attempt in [a for a in self._attempts if not a.connection]:
            self._attempts.remove(attempt)
            attempt.close()

    def close(self) -> None:
        self.rest()
        while self._attempts:
            self._attempts.pop().close()

    def _try_next(self) -> None:
        self._timer = None
        if self._untried:
            with suppress(zmq.ZMQError):  # out of sockets, until other attempts have ended
                self._attempts.append(self._start(self._untried[0], self._new_call()))
                del self._untried[0]
            self._timer = asyncio.get_running_loop().call_later(HEAD_START_SECONDS, self._try_next)

    def _ended(self, attempt: "_Attempt") -> None:
        self._attempts.remove(attempt)
        if attempt.connection:
            self._pause = FIRST_PAUSE_SECONDS
        elif not (self._attempts or self._untried):
            self.dial(self._pause)
            self._pause = min(2 * self._pause, LAST_PAUSE_SECONDS)


class _Attempt:
    def __init__(
        self,
        context: Context,
        neighbour: str,
        lane: int,
        owner: Owner,
        on_end: Callable[["_Attempt"], None],
        address: str,
        call: Call,
    ) -> None:
        self.connection: Connection | None = None
        self._neighbour, self._lane, self._owner = neighbour, lane, owner
        self._on_end, self._call = on_end, call
        dealer = self._socket = prepared(context.socket(zmq.DEALER))
        dealer.plain_username, dealer.plain_password = call.greeting, call.proof
        dealer.reconnect_ivl, dealer.connect_timeout = -1, int(1000 * CONNECT_SECONDS)
        dealer.ipv6 = address.startswith("[")
        try:
            monitor = dealer.get_monitor_socket(_ENDINGS, f"inproc://ending-{next(_serials)}")
        except zmq.ZMQError:
            dealer.close()
            raise
        self._watched = [
            Watched(dealer, self._read, owner.woken),
            Watched(monitor, self._end, owner.woken),
        ]
        self._timer = asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self._end)
        with suppress(zmq.ZMQError):  # the monitor or the timer ends it then
            dealer.connect(f"tcp://{address}")
            dealer.send(b"", NOBLOCK)  # from which the listener learns the route back

    def close(self) -> None:
        self._timer.cancel()
        if self._watched:
            self._socket.disable_monitor()
        while self._watched:
            self._watched.pop().close()

    def _end(self) -> None:
        if self._watched:
            self.close()
            self._on_end(self)
            if self.connection:
                self._owner.closed(self.connection)

    def _read(self) -> None:
        frame, connection = self._socket.recv(NOBLOCK, copy=False), self.connection
        try:
            if not connection:
                self._confirm(frame.bytes, Tcp(int(frame.get(SRCFD))))
                return
            data = connection.seal.open(frame.buffer)
        except ProtocolError:
            self._end()
        else:
            self._owner.received(connection, data)

    def _confirm(self, reply: bytes, tcp: Tcp) -> None:
        ends = tcp, self._socket, self._watched[0], None, self._end
        connection = Connection(self._neighbour, self._lane, self._call.conclude(reply), *ends)
        if connection.send(b""):
            self.connection = connection
            self._timer.cancel()
            self._owner.opened(connection)
