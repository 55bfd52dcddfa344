"""One connection once its handshake is over. It carries both ways, whichever end dialled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import zmq

from braidcast.node.links.handshake import Cipher
from braidcast.node.links.sockets import MORE, NOBLOCK, Watched
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.errors import VERSION

CONTROL, DATA = LANES = 0, 1  # two connections, so that no short message waits behind data

MAX_FRAME_BYTES = (2048 + 64) * 1024  # a little over the longest message; past it, ZeroMQ hangs up
HANDSHAKE_SECONDS = 15  # seven round trips, on a long line and a busy machine
SILENCE_SECONDS = 15  # without an acknowledgement, after which TCP gives a connection up
COPIED_BYTES = 256 * 1024  # up to which a copy is cheaper than the thread that pyzmq has for none
QUEUED_FRAMES = 64

MISMATCH = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH
OLD_VERSION = (
    f"wrong version: the peer speaks 2 or earlier (CURVE), this is {VERSION}; "
    "install the same release of Braidcast on both"
)


@dataclass(eq=False, slots=True)
class Connection:
    peer: str
    lane: int
    cipher: Cipher
    tcp: Tcp
    socket: zmq.Socket[bytes]
    watched: Watched
    route: bytes | None  # at the listener's socket, which all callers share
    on_broken: Callable[[], None]
    given: int = 0  # bytes: what TCP will count as acknowledged once all has arrived
    delivered: int = 0  # as last read, and
    busy: int = 0  # in microseconds
    arrivals: int = 0  # bytes and frames, at the last probe
    silent_probes: int = 0

    def send(self, data: bytes) -> bool:
        """False if it is full, or has turned out to be gone."""
        self.watched.look_again()
        try:
            if self.route:
                self.socket.send(self.route, MORE)
            elif not self.watched.has_room():
                return False
            frame = self.cipher.encrypt(data)
            self.socket.send(frame, NOBLOCK, copy=len(data) < COPIED_BYTES)
        except zmq.ZMQError as error:
            if not (self.route and error.errno == zmq.EAGAIN):
                self.on_broken()
            return False
        self.given += len(frame) + (2 if len(frame) < 256 else 9)  # with ZeroMQ's header
        return True


class Owner(Protocol):
    """The link that a connection belongs to."""

    peer: str
    secret: bytes

    def expect(self, rtt: float) -> None:
        """A handshake is under way, with a peer that may be so far away."""

    def opened(self, connection: Connection) -> None: ...

    def closed(self, connection: Connection) -> None: ...

    def received(self, connection: Connection, data: bytes) -> None: ...


def prepared(sock: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
    sock.sndhwm = sock.rcvhwm = QUEUED_FRAMES
    sock.maxmsgsize = MAX_FRAME_BYTES
    sock.handshake_ivl = 1000 * HANDSHAKE_SECONDS
    sock.tcp_maxrt = 1000 * SILENCE_SECONDS
    sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 5, 5
    return sock
