"""TCP connections that pass through a line.

A socket is read no faster than its buckets allow, and its receive buffer is kept small. That buffer
is the line's queue: once it is full, TCP's own flow control holds the sender back. What has been
read is written to the other socket after the line's delay.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

from braidcast.deploy.emulator.buckets import Bucket
from braidcast.node.links.addresses import split_address

SEGMENT_BYTES = 1460  # as on Ethernet. Loopback's own segments would not fit a slow line's queue
# A long queue lets a line live through a busy moment of the machine. But it hides a thin line from
# the sender for as long, so a line that the nodes have to find out about gets a short one.
QUEUE_SECONDS, SHAPED_QUEUE_SECONDS = 0.1, 0.02
MIN_QUEUE_BYTES, MAX_QUEUE_BYTES = 8 * 1024, 2 * 1024 * 1024
READ_SECONDS, MIN_READ_BYTES, MAX_READ_BYTES = 0.005, 512, 256 * 1024  # beyond a bucket's tokens
BURST_SECONDS = 0.02  # of unused capacity that may be made up for
MAX_LATE_SECONDS = 0.4  # more of it, if the emulator was kept waiting for the processor
PULSE_SECONDS, FADING = 0.01, 0.98  # how often it looks whether it was, and forgets that
MAX_FLYING_BYTES = 64 * 1024 * 1024  # of one connection, between being read and being written
HELD_BYTES = 16 * 1024  # that are read at a cut, so that a caller who gives up is noticed
TIMER_SECONDS = 0.0005  # the event loop's timers round to the millisecond
CONNECT_SECONDS = 2.0

_BUFFER = memoryview(bytearray(MAX_READ_BYTES))  # each read is copied out before the next


class Pulse:
    """Tells how late the emulator has been running. A real line would have carried on meanwhile."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._late_seconds, self._due = 0.0, self._loop.time()
        self._beat()

    def burst_seconds(self, now: float) -> float:
        return BURST_SECONDS + self._lateness(now)

    def _lateness(self, now: float) -> float:
        return min(max(self._late_seconds, now - self._due), MAX_LATE_SECONDS)

    def _beat(self) -> None:
        now = self._loop.time()
        self._late_seconds, self._due = FADING * self._lateness(now), now + PULSE_SECONDS
        self._loop.call_at(self._due, self._beat)


class Direction:
    """One direction of a line, for all the connections on it."""

    def __init__(self, buckets: Sequence[Bucket], pulse: Pulse) -> None:
        self.buckets, self._pulse = buckets, pulse
        self.delay, self.is_cut, self.is_shaped = 0.0, False, False
        self.queue_bytes, self._least_read_bytes = 0, 0.0
        self.senders: set[End] = set()

    def read_bytes(self, now: float) -> int:
        """A late emulator reads more at a time, which is also cheaper."""
        since = now - self._pulse.burst_seconds(now)
        tokens = min([bucket.tokens(since, now + READ_SECONDS) for bucket in self.buckets])
        return int(min(max(tokens, MIN_READ_BYTES, self._least_read_bytes), MAX_READ_BYTES))

    def take(self, size: int, now: float) -> float:
        """Returns when the last of these bytes has passed."""
        since = now - self._pulse.burst_seconds(now)
        return max([bucket.take(size, since) for bucket in self.buckets])

    def refit(self) -> None:
        """Follow a change of the buckets' rates, or of the line."""
        rate = min(bucket.rate for bucket in self.buckets)
        queue_bytes = rate * (SHAPED_QUEUE_SECONDS if self.is_shaped else QUEUE_SECONDS)
        self.queue_bytes = int(min(max(queue_bytes, MIN_QUEUE_BYTES), MAX_QUEUE_BYTES))
        self._least_read_bytes = rate * READ_SECONDS
        for sender in list(self.senders):
            sender.refit()


class End(asyncio.BufferedProtocol):
    """The socket to one node, and the bytes from that node which are still on the line."""

    other: "End"

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._flying: deque[tuple[float, bytes]] = deque()  # when each arrives; b"" is the end
        self._flying_bytes = self._queue_bytes = 0
        self._read_at = 0.0  # when the buckets allow the next read
        self._is_full = False  # the socket takes no more for now
        self._has_ended = self._is_lost = False  # the node sends no more; nor does it receive
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._direction.senders.add(self)
        self.refit()
        self.other.advance()

    def get_buffer(self, sizehint: int) -> memoryview:
        return _BUFFER[: self._direction.read_bytes(self._loop.time())]

    def buffer_updated(self, nbytes: int) -> None:
        now = self._loop.time()
        self._read_at = self._direction.take(nbytes, now)
        # A queue shrinks only by what leaves it, or the system would drop what it has promised to
        # take. The system doubles the size that it is given.
        if self._queue_bytes > self._direction.queue_bytes:
            self._set_queue(max(self._direction.queue_bytes, self._queue_bytes - nbytes // 2))
        self._launch(bytes(_BUFFER[:nbytes]), max(now, self._read_at))

    def eof_received(self) -> bool:
        self._has_ended = True
        self._launch(b"", self._loop.time())
        return True  # the other direction may go on

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport, self._is_lost = None, True
        self.eof_received()
        self.other.advance()

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        self.other.advance()

    def refit(self) -> None:
        if self._direction.queue_bytes > self._queue_bytes:
            self._set_queue(self._direction.queue_bytes)
        self.advance()

    def advance(self) -> None:
        """Hand over what has arrived, read on if that is allowed, and set the timer."""
        if self._timer:
            self._timer.cancel()
        now, flying, other = self._loop.time() + TIMER_SECONDS, self._flying, self.other
        is_open = not self._direction.is_cut and (other._transport or other._is_lost)
        while is_open and flying and flying[0][0] <= now:
            self._hand_over(flying.popleft()[1])
        deadlines = [flying[0][0]] if is_open and flying else []
        if self._has_ended:
            if not flying:
                self._direction.senders.discard(self)
        elif self._transport and not self._transport.is_closing():
            has_room = self._flying_bytes < (MAX_FLYING_BYTES if is_open else HELD_BYTES)
            if has_room and not other._is_full and self._read_at <= now:
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()
                if self._read_at > now:
                    deadlines.append(self._read_at)
        self._timer = self._loop.call_at(min(deadlines), self.advance) if deadlines else None

    def abort(self) -> None:
        self._direction.senders.discard(self)
        if self._transport:
            self._transport.abort()

    def _set_queue(self, size: int) -> None:
        if self._transport:
            self._queue_bytes = size
            with suppress(OSError):  # it has just been closed
                connection = self._transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)

    def _launch(self, data: bytes, left_at: float) -> None:
        self._flying.append((left_at + self._direction.delay, data))
        self._flying_bytes += len(data)
        self.advance()

    def _hand_over(self, data: bytes) -> None:
        self._flying_bytes -= len(data)
        theirs = self.other._transport
        if not theirs or theirs.is_closing():
            return
        if data:
            theirs.write(data)
        elif self._is_lost or (self.other._has_ended and not self.other._flying):
            theirs.close()
        else:
            theirs.write_eof()


class Caller(End):
    """The end that dialled. It has the callee dialled in turn, once the line lets that through."""

    def __init__(self, there: Direction, back: Direction, address: str) -> None:
        super().__init__(there)
        self.other = End(back)
        self.other.other = self
        self._address = address
        self._dialling: asyncio.Task[None] | None = None

    def advance(self) -> None:
        if not self._dialling:
            if not self._direction.is_cut:
                self._dialling = self._loop.create_task(self._dial())
            elif self._has_ended:
                self.abort()
                return
        super().advance()

    async def _dial(self) -> None:
        """If the callee is not there, the caller is hung up on."""
        host, port = split_address(self._address)
        connection = like_ethernet(socket.socket())
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                await self._loop.sock_connect(connection, (host, port))
            if connection.getsockname() == connection.getpeername():
                raise ConnectionRefusedError  # the system gave this socket the dead node's port
            await self._loop.create_connection(lambda: self.other, sock=connection)
        except OSError:
            connection.close()
            self.other.connection_lost(None)


def like_ethernet(connection: socket.socket) -> socket.socket:
    """Set the size of segments, for a socket that is yet to connect or for a port's callers."""
    connection.setblocking(False)
    with suppress(OSError):  # not every system lets it be chosen
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, SEGMENT_BYTES)
    return connection
