"""A connection after its handshake, and the settings that both of its ends use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import zmq

from braidcast.node.links.cipher import Cipher
from braidcast.node.links.sockets import MORE, NOBLOCK, Reader
from braidcast.node.links.tcp import Tcp

CONTROL, DATA = LANES = 0, 1  # a connection each, so no short message waits behind data

MAX_FRAME_BYTES = (2048 + 64) * 1024  # a little over the longest message; past it, ZeroMQ hangs up
HANDSHAKE_SECONDS = 15  # seven round trips, on a long line and a busy machine
RETRANSMIT_SECONDS = 15  # TCP gives a connection up if nothing is acknowledged for so long
COPIED_BYTES = 256 * 1024  # below this, a copy costs less than pyzmq's zero-copy thread
QUEUED_FRAMES = 64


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
    sent_bytes: int = 0  # what TCP will count as acknowledged once all has arrived
    framed_bytes: int = 0  # what has come in whole frames
    acknowledged_bytes: int = 0  # TCP's count when it was last read
    busy_microseconds: int = 0  # TCP's time spent sending, when it was last read
    arrivals: int = 0  # the sum of bytes and frames received, at the last probe
    silent_probes: int = 0  # in a row

    def start_counting(self) -> None:
        """Leave the handshake's bytes out of what the connection has carried."""
        self.sent_bytes = self.acknowledged_bytes = self.tcp.info().acknowledged

    def send(self, data: bytes) -> bool:
        """Queue a message. Returns False if the queue is full, or the connection is gone."""
        self.reader.drain_soon()
        try:
            if self.route:
                self.socket.send(self.route, MORE)
            elif not self.reader.has_room():
                return False
            frame = self.cipher.encrypt(data)
            self.socket.send(frame, NOBLOCK, copy=len(data) < COPIED_BYTES)
        except zmq.ZMQError as error:
            if not (self.route and error.errno == zmq.EAGAIN):
                self.hang_up()
            return False
        self.sent_bytes += len(frame) + (2 if len(frame) < 256 else 9)  # with ZeroMQ's header
        return True


class Owner(Protocol):
    """The link that a connection belongs to."""

    peer: str
    secret: bytes

    def admits(self, lane: int) -> bool: ...

    def assume_rtt(self, rtt: float) -> None:
        """Take this as the RTT, unless one is known. A handshake is under way."""

    def opened(self, connection: Connection) -> None: ...

    def closed(self, connection: Connection) -> None: ...

    def received(self, connection: Connection, data: bytes) -> None: ...


def configure(sock: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
    """Set the limits and timeouts that every socket of a link has."""
    sock.sndhwm = sock.rcvhwm = QUEUED_FRAMES
    sock.maxmsgsize = MAX_FRAME_BYTES
    sock.handshake_ivl = 1000 * HANDSHAKE_SECONDS
    sock.tcp_maxrt = 1000 * RETRANSMIT_SECONDS
    sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 5, 5
    return sock
