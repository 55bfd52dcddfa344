"""A connection to one listener, which mends itself or says why it cannot.

ZeroMQ's own reconnecting is off: it gives up once refused, keeps to one address, and leaves a stuck
connection to TCP, which backs off for minutes. Here each step has a deadline instead: connecting,
the handshake, and then the echo of a probe, which also measures the round trip.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import zmq
from zmq.utils.monitor import parse_monitor_message

from braidcast.node.config import Remote, join_address, split_address
from braidcast.node.connections import tcp
from braidcast.node.connections.sockets import bounded
from braidcast.node.sockets import NOBLOCK, SRCFD, Context, Watched
from braidcast.protocol import wire
from braidcast.protocol.channel import Channel

CONNECT_SECONDS = 2.5  # a round trip of a second, and one lost packet
HANDSHAKE_SECONDS = 10.0  # ZMTP's greeting and CURVE take four round trips
FIRST_PAUSE_SECONDS = 0.02  # between attempts; it grows by half with each failure
EAGER_PAUSE_SECONDS = 0.2  # the longest, at a closed port whose owner will never call us
OPENING_TRIPS = 8  # round trips, from dialling until a channel is up at both ends
MAX_ROUND_TRIP = 3.0  # a later echo tells of a stall, not of distance
CONTROL_MESSAGES = 1000

_EVENTS = int(
    zmq.EVENT_CONNECT_DELAYED
    | zmq.EVENT_CONNECTED
    | zmq.EVENT_CLOSED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
)


def _nothing(*_: object) -> None:
    pass


class Dialer:
    """Sending never blocks. What was on its way when a connection broke is lost."""

    _queue_messages = CONTROL_MESSAGES

    def __init__(
        self,
        context: Context,
        remote: Remote,
        secret_key: str,
        timeout: float,
        *,
        on_open: Callable[[], None] = _nothing,
        on_gone: Callable[[], None] = _nothing,
        on_message: Callable[[bytes], None] = _nothing,
        on_batch: Callable[[], None] | None = None,
    ) -> None:
        """`on_gone` is called when the other end has closed the connection and its port too."""
        self.remote = remote
        self.state: Literal["idle", "connecting", "greeting", "open"] = "idle"
        self.problem: str | None = None  # why it is not open, or does not answer
        self.failures = 0  # since it last answered
        self.host: str | None = None  # the address that last worked
        self.round_trip = 0.0  # in seconds, smoothed; 0 until it is known
        self.segment_bytes = tcp.USUAL_SEGMENT_BYTES
        self._context, self._secret_key, self._timeout = context, secret_key, timeout
        self._on_open, self._on_gone = on_open, on_gone
        self._on_message, self._on_batch = on_message, on_batch
        self._loop = asyncio.get_running_loop()
        self._watched: list[Watched] = []
        self._timer: asyncio.TimerHandle | asyncio.Future[list[str] | str] | None = None
        self._untried: list[str] = []
        self._trying = self._suspect = ""  # the address in use, and the last that missed a deadline
        self._pause = FIRST_PAUSE_SECONDS
        self._hung_up = self._measured = self._checking = False
        self._probe_at = self._probe_gap = 0.0
        self._dial()

    def send(self, data: bytes | memoryview, *, copy: bool = True) -> bool:
        """False if it is full or not open. Without a `copy`, `data` must not change afterwards."""
        if self.state != "open":
            return False
        if time.monotonic() >= self._probe_at:
            self._probe()
        if self._timer or self._on_message is not _nothing:
            self._watched[0].look_again()
        try:
            self._socket.send(data, NOBLOCK, copy=copy)
        except zmq.Again:
            return False
        return True

    def check(self) -> None:
        """There is reason for doubt, so find out whether the connection still works."""
        if self.state == "open" and self._measured and not self._checking:
            self._allow(self._timeout / 4 + 3 * self.round_trip, "it has stopped answering")
            self._checking = True
            self._probe()

    def look_after(self, channel: Channel, tick: float) -> None:
        """At each tick, for the channel that runs over this connection."""
        channel.slack_ticks = int(OPENING_TRIPS * self.round_trip / tick)
        if channel.in_doubt:
            self.check()

    def hurry(self) -> None:
        """The other end has shown that it is running, so do not wait for the next attempt."""
        if self.state == "idle" and not isinstance(self._timer, asyncio.Future):
            self._dial()

    def close(self) -> None:
        self._stop_timer()
        if self._watched:
            self._socket.disable_monitor()
        while self._watched:
            self._watched.pop().close()
        self.state = "idle"

    def _dial(self) -> None:
        self._stop_timer()
        host, _ = split_address(self.remote.address)
        if self._untried:
            self._connect(self._untried.pop(0))
        elif tcp.is_numeric(host):
            self._connect(host)
        elif not self._trying and (best := self._best_host()):
            self._connect(best)
        else:
            self.problem = self.problem or f"looking up {host} takes too long"
            found = self._timer = self._loop.create_future()
            found.add_done_callback(self._looked_up)
            threading.Thread(target=self._look_up, args=(host, found), daemon=True).start()

    def _look_up(self, host: str, found: "asyncio.Future[list[str] | str]") -> None:
        """On a thread that no exit waits for. ZeroMQ would use the one that serves every socket."""
        result: list[str] | str
        try:
            result = tcp.addresses_of(host)
        except (OSError, UnicodeError) as error:
            result = f"cannot resolve {host}: {getattr(error, 'strerror', error)}"
        with suppress(RuntimeError):  # the loop has ended meanwhile
            self._loop.call_soon_threadsafe(
                lambda: None if found.done() else found.set_result(result)
            )

    def _looked_up(self, found: "asyncio.Future[list[str] | str]") -> None:
        if found is not self._timer:
            return
        addresses, best = found.result(), self._best_host()
        if isinstance(addresses, list):
            self._untried = sorted(addresses, key=lambda a: (a == self._suspect, a != best))
            self._dial()
        elif best:
            self._connect(best)
        else:
            self._fail(addresses)

    def _best_host(self) -> str | None:
        return self.host

    def _connect(self, host: str) -> None:
        dealer = self._socket = bounded(self._context.socket(zmq.DEALER), self._queue_messages)
        dealer.curve_secretkey = self._secret_key.encode()
        dealer.curve_publickey = zmq.curve_public(self._secret_key.encode())
        dealer.curve_serverkey = self.remote.public_key.encode()
        dealer.reconnect_ivl = -1
        dealer.ipv6 = ":" in host
        # Its name must be new: the last socket with this descriptor may not be gone yet.
        name = f"inproc://monitor-{id(self)}-{time.monotonic_ns()}"
        self._monitor = dealer.get_monitor_socket(_EVENTS, name)
        self._watched = [
            Watched(dealer, self._read, self._on_batch),
            Watched(self._monitor, self._note_event, None),
        ]
        self.state, self._trying, self._dialled_at = "connecting", host, time.monotonic()
        if not self.failures:
            self.problem = f"nothing answers at {host}"
        self._allow(CONNECT_SECONDS, f"nothing answers at {host}")
        try:
            dealer.connect(f"tcp://{join_address(host, split_address(self.remote.address)[1])}")
        except zmq.ZMQError as error:
            self._fail(f"cannot connect to {host}: {error.strerror}")

    def _note_event(self) -> None:
        news = parse_monitor_message(self._monitor.recv_multipart())
        event = news["event"]
        if event == zmq.EVENT_CONNECT_DELAYED:
            self._calling()
        elif event == zmq.EVENT_CONNECTED:
            if not self._suits(int(news["value"])):
                self.close()
                self._connect(self._trying)
                return
            self.state, self._descriptor = "greeting", int(news["value"])
            self.problem = self.problem if self.failures else None
            if not self.round_trip:  # a first guess
                self.round_trip = min(time.monotonic() - self._dialled_at, MAX_ROUND_TRIP)
            self._allow(max(HANDSHAKE_SECONDS, self._timeout), "it connects, but says nothing")
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._opened()
        elif event == zmq.EVENT_CLOSED:
            self._fail("its port is closed, or there is no route to it")
            if self._hung_up:
                self._on_gone()
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._fail("it does not admit this key")
        elif self.state == "open":
            self._watched[0].drain()
            self._untried.insert(0, self._trying)
            self._fail("it closed the connection")
            self._hung_up = True
        else:  # a process that is dying may still take a connection, so `_hung_up` stands
            self._fail("it ends the handshake, so it has other keys or is not Braidcast")

    def _calling(self) -> None:
        """The first packet has left, and its answer may not have come yet."""

    def _suits(self, descriptor: int) -> bool:
        """Whether to go on with a fresh connection, or else to dial again at once."""
        return True

    def _opened(self) -> None:
        self.state, self.problem, self._hung_up = "open", None, False
        self.segment_bytes = tcp.segment_bytes(self._descriptor)
        tcp.retry_soon(self._descriptor)
        self._stop_timer()
        self._probe_gap, self._measured = 0.0, False
        self._probe()
        self._on_open()

    def _fail(self, problem: str) -> None:
        eager = self.state == "connecting" and self._on_message is not _nothing
        self.close()
        self.problem = problem
        self.failures += 1
        if self._untried and self._untried[0] != self._trying:
            self._timer = self._loop.call_later(0, self._dial)
        else:
            pause = min(self._pause, EAGER_PAUSE_SECONDS) if eager else self._pause
            self._timer = self._loop.call_later(pause, self._dial)
            self._pause = min(1.5 * self._pause, self._timeout / 4, 2.0)

    def _probe(self) -> None:
        now = time.monotonic()
        try:
            self._socket.send(wire.probe(now), NOBLOCK)
        except zmq.Again:  # it goes ahead of the next message instead
            return
        self._probe_at = now + self._next_probe_gap()
        self._watched[0].look_again()
        if not self._timer:
            self._await_echo()

    def _next_probe_gap(self) -> float:
        """Often at first, while the round trip is uncertain."""
        self._probe_gap = min(max(2 * self._probe_gap, self._timeout / 10), 2 * self._timeout)
        return self._probe_gap

    def _await_echo(self) -> None:
        self._allow(self._timeout + 4 * self.round_trip, "it has stopped answering")

    def _read(self) -> None:
        frame = self._socket.recv(NOBLOCK, copy=False)
        sent_at = wire.probe_time(frame.buffer)
        if self.state == "open":
            self.host, self._pause, self._untried = self._trying, FIRST_PAUSE_SECONDS, []
            self.failures = 0
            self._stop_timer()
        if sent_at is None:
            self._on_message(frame.bytes)
        else:
            self._echoed(time.monotonic() - sent_at, int(frame.get(SRCFD)))

    def _echoed(self, seconds: float, descriptor: int) -> None:
        sample = min(max(seconds, 1e-5), MAX_ROUND_TRIP)
        # A busy moment can only lengthen a round trip, so a shorter one is believed at once.
        smoothed = (3 * self.round_trip + sample) / 4 if self._measured else sample
        self.round_trip, self._measured = min(sample, smoothed), True
        self.segment_bytes = tcp.segment_bytes(descriptor)

    def _allow(self, seconds: float, problem: str) -> None:
        self._stop_timer()
        self._timer = self._loop.call_later(seconds, self._overdue, problem)

    def _overdue(self, problem: str) -> None:
        timer = self._timer
        for watched in self._watched.copy():  # it may be this process that was held up
            watched.drain()
        if self._timer is timer:
            self._give_up(problem)

    def _give_up(self, problem: str) -> None:
        self._hung_up = False
        self._suspect = self._trying
        self._fail(problem)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._checking = None, False
