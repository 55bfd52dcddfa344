"""A node's port. It admits a caller only if that proves a neighbour's secret, and only once."""

import hmac
import socket
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import zmq

from braidcast.node.data import seal
from braidcast.node.data.connection import LANES, Connection, Owner, prepared
from braidcast.node.data.tcp import Tcp
from braidcast.node.sockets import MORE, NOBLOCK, SRCFD, Context, Watched
from braidcast.protocol.errors import VERSION, ProtocolError

REMEMBERED_GREETINGS = 65536


class Listener:
    def __init__(
        self,
        context: Context,
        port: socket.socket,
        callers: Mapping[bytes, tuple[str, bytes]],
        owner: Owner,
    ) -> None:
        """`callers` has each neighbour's name and secret, by its label. It may change later."""
        self._callers, self._owner = callers, owner
        self._greetings: dict[bytes, bool] = {}  # and whether each has been answered
        self._connections: dict[bytes, Connection] = {}  # by route
        self._unconfirmed: set[Connection] = set()
        # The authenticator must run before the port opens.
        self._zap = context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        router = self._router = prepared(context.socket(zmq.ROUTER))
        router.plain_server = True
        router.zap_domain = b"braidcast"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        port.setblocking(False)
        router.setsockopt(zmq.USE_FD, port.detach())
        router.bind("tcp://127.0.0.1:1")  # a formality: ZeroMQ takes the descriptor instead
        self._reading = Watched(router, self._read, owner.woken)
        self._admitting = Watched(self._zap, self._authenticate, None)

    def drop(self, route: bytes) -> None:
        """A caller that cannot open a frame hangs up, and dials again if it is still wanted."""
        self._reading.look_again()
        with suppress(zmq.ZMQError):
            self._router.send(route, MORE)
            self._router.send(b"", NOBLOCK)
        if connection := self._connections.pop(route, None):
            self._unconfirmed.discard(connection)
            self._owner.closed(connection)

    def close(self) -> None:
        self._reading.close()
        self._admitting.close()

    def _authenticate(self) -> None:
        version, request, _, _, _, _, said, proof = self._zap.recv_multipart()
        greeting = seal.Greeting.parse(said)
        caller = self._callers.get(greeting.label) if greeting else None
        admitted = (
            greeting is not None
            and caller is not None
            and hmac.compare_digest(proof, seal.proof(caller[1], said))
            and (greeting.version, greeting.lane in LANES) == (VERSION, True)
            and said not in self._greetings
        )
        if admitted:
            self._greetings[said] = False
            if len(self._greetings) > REMEMBERED_GREETINGS:
                del self._greetings[next(iter(self._greetings))]
        status = b"200" if admitted else b"400"
        self._zap.send_multipart([version, request, status, b"", said.hex().encode(), b""])

    def _read(self) -> None:
        route = self._router.recv(NOBLOCK)
        frame = self._router.recv(NOBLOCK, copy=False)
        while frame.more:  # no neighbour sends such a message, and its last part will not open
            frame = self._router.recv(NOBLOCK, copy=False)
        try:
            if not (connection := self._connections.get(route)):
                said = bytes.fromhex(str(frame.get("User-Id")))
                self._answer(route, said, Tcp(int(frame.get(SRCFD))))
                return
            data = connection.seal.open(frame.buffer)
        except (ProtocolError, zmq.ZMQError):
            self.drop(route)
            return
        if connection in self._unconfirmed:
            self._unconfirmed.remove(connection)
            self._owner.opened(connection)
        else:
            self._owner.received(connection, data)

    def _answer(self, route: bytes, said: bytes, tcp: Tcp) -> None:
        greeting = seal.Greeting.parse(said)
        if self._greetings.get(said, True) or not greeting or greeting.label not in self._callers:
            raise ProtocolError("a frame on a connection that was given up")
        self._greetings[said] = True
        name, secret = self._callers[greeting.label]
        keys, reply = seal.accept(secret, greeting)
        self._router.send(route, MORE)
        self._router.send(reply, NOBLOCK)
        ends = tcp, self._router, self._reading, route, partial(self.drop, route)
        connection = Connection(name, greeting.lane, keys, *ends)
        self._connections[route] = connection
        self._unconfirmed.add(connection)
