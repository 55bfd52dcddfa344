"""A connection after its handshake, and the settings that both of its ends use."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import zmq

from braidcast.node.links.cipher import TAG_BYTES, Cipher
from braidcast.node.links.pipeline import Pipeline
from braidcast.node.links.sockets import MORE, NOBLOCK, Reader
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.transfer.pieces import Buffer

CONTROL, DATA = LANES = 0, 1  # a connection each, so no short message waits behind data

MAX_FRAME_BYTES = (4096 + 64) * 1024  # a little over the longest message; past it, ZeroMQ hangs up
HANDSHAKE_SECONDS = 15  # seven round trips, on a long line and a busy machine
RETRANSMIT_SECONDS = 15  # TCP gives a connection up if nothing is acknowledged for so long
COPIED_BYTES = 256 * 1024  # below this, a copy costs less than pyzmq's zero-copy thread
QUEUED_FRAMES = 64
RETRY_SECONDS = 0.01  # before a frame is offered again to a socket that is full


@dataclass(eq=False, slots=True)
class Connection:
    """One encrypted TCP connection to a peer. It carries both ways, whichever end dialled."""

    peer: str
    lane: int
    cipher: Cipher
    tcp: Tcp
    socket: zmq.Socket[bytes]
    reader: Reader
    route: bytes | None  # its routing id, if the socket is the listener's, which all callers share
    hang_up: Callable[[], None]
    on_data: Callable[["Connection", Buffer], None]
    on_forged: Callable[[], None]  # a frame has failed to decrypt, so nothing more is delivered
    sent_bytes: int = 0  # what TCP will count as acknowledged once all has arrived
    framed_bytes: int = 0  # what has come in whole frames
    acknowledged_bytes: int = 0  # TCP's count when it was last read
    busy_microseconds: int = 0  # TCP's time spent sending, when it was last read
    arrivals: int = 0  # the sum of bytes and frames received, at the last probe
    silent_probes: int = 0  # in a row
    _encrypting: Pipeline[Buffer] = field(init=False)
    _decrypting: Pipeline[Buffer | None] = field(init=False)
    _unsent: deque[Buffer] = field(default_factory=deque)  # frames for which there was no room
    _retry: asyncio.TimerHandle | None = None
    _is_closed: bool = False

    def __post_init__(self) -> None:
        self._encrypting = Pipeline(self._encrypted, lambda: None)
        self._decrypting = Pipeline(self._decrypted, self.reader.done)

    def start_counting(self) -> None:
        """Leave the handshake's bytes out of what the connection has carried."""
        self.sent_bytes = self.acknowledged_bytes = self.tcp.info().acknowledged

    def send(self, *parts: Buffer) -> bool:
        """Queue the parts as one message, which must not change afterwards.

        Returns False if the queue is full, or the connection is gone.
        """
        if self._is_closed or (self._unsent and not self._push()):
            return False
        size = sum(map(len, parts)) + TAG_BYTES
        self.sent_bytes += size + (2 if size < 256 else 9)  # with ZeroMQ's header
        self._encrypting.add(self.cipher.encrypting(parts), size)
        return not self._is_closed

    def receive(self, frame: Buffer) -> None:
        """Take the next frame. `on_data` gets its contents, now or soon."""
        self._decrypting.add(self.cipher.decrypting(frame), len(frame))

    def close(self) -> None:
        """Drop what is under way. The socket is left to its owner."""
        self._is_closed = True
        for queue in (self._encrypting, self._decrypting, self._unsent):
            queue.clear()

    def _decrypted(self, data: Buffer | None) -> None:
        if data is None:
            self.close()
            self.on_forged()
        else:
            self.on_data(self, data)

    def _encrypted(self, frame: Buffer) -> None:
        self._unsent.append(frame)
        self._push()

    def _push(self) -> bool:
        """Hand frames to ZeroMQ. Returns whether it has taken all."""
        self.reader.drain_soon()
        try:
            while self._unsent:
                if self.route:
                    self.socket.send(self.route, MORE)
                frame = self._unsent[0]
                self.socket.send(frame, NOBLOCK, copy=len(frame) < COPIED_BYTES)
                self._unsent.popleft()
        except zmq.Again:
            if not self._retry:
                self._retry = asyncio.get_running_loop().call_later(RETRY_SECONDS, self._push_again)
            return False
        except zmq.ZMQError:
            self.close()
            self.hang_up()
            return False
        return True

    def _push_again(self) -> None:
        self._retry = None
        if self._unsent:
            self._push()


class Owner(Protocol):
    """The link that a connection belongs to."""

    peer: str
    secret: bytes

    def admits(self, lane: int) -> bool: ...

    def assume_rtt(self, rtt: float) -> None:
        """Take this as the RTT, unless one is known. A handshake is under way."""

    def opened(self, connection: Connection) -> None: ...

    def closed(self, connection: Connection) -> None: ...

    def received(self, connection: Connection, data: Buffer) -> None: ...


def configure(sock: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
    """Set the limits and timeouts that every socket of a link has."""
    sock.sndhwm = sock.rcvhwm = QUEUED_FRAMES
    sock.maxmsgsize = MAX_FRAME_BYTES
    sock.handshake_ivl = 1000 * HANDSHAKE_SECONDS
    sock.tcp_maxrt = 1000 * RETRANSMIT_SECONDS
    sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 5, 5
    return sock
