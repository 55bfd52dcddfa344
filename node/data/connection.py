"""One connection once its handshake is over. It carries both ways, whichever end dialled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import zmq

from braidcast.node.data.seal import Seal
from braidcast.node.data.tcp import Tcp
from braidcast.node.sockets import MORE, NOBLOCK, Watched
from braidcast.protocol.delivery.pieces import MAX_PARCEL_BYTES

CONTROL, DATA = LANES = 0, 1  # two connections, so that no short message waits behind data

MAX_FRAME_BYTES = MAX_PARCEL_BYTES + 64 * 1024  # past it, ZeroMQ hangs up
HANDSHAKE_SECONDS = 15  # seven round trips, on a long line and a busy machine
SILENCE_SECONDS = 15  # without an acknowledgement, after which TCP gives a connection up
COPIED_BYTES = 256 * 1024  # up to which a copy is cheaper than the thread that pyzmq has for none
QUEUED_FRAMES = 64


@dataclass(eq=False, slots=True)
class Connection:
    neighbour: str
    lane: int
    seal: Seal
    tcp: Tcp
    socket: zmq.Socket[bytes]
    watched: Watched
    route: bytes | None  # at the listener's socket, which all callers share
    on_broken: Callable[[], None]

    def send(self, data: bytes) -> bool:
        """False if it is full, or has turned out to be gone."""
        self.watched.look_again()
        try:
            if self.route:
                self.socket.send(self.route, MORE)
            elif not self.watched.has_room():
                return False
            self.socket.send(self.seal.close(data), NOBLOCK, copy=len(data) < COPIED_BYTES)
        except zmq.ZMQError as error:
            if not (self.route and error.errno == zmq.EAGAIN):
                self.on_broken()
            return False
        return True


class Owner(Protocol):
    def opened(self, connection: Connection) -> None: ...

    def closed(self, connection: Connection) -> None: ...

    def received(self, connection: Connection, data: bytes) -> None: ...

    def woken(self) -> None:
        """After a batch of these."""


def prepared(sock: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
    sock.sndhwm = sock.rcvhwm = QUEUED_FRAMES
    sock.maxmsgsize = MAX_FRAME_BYTES
    sock.handshake_ivl = 1000 * HANDSHAKE_SECONDS
    sock.tcp_maxrt = 1000 * SILENCE_SECONDS
    sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 5, 5
    return sock
