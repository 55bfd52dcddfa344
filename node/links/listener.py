"""A node's port. It admits a caller only if that proves a link's secret, and only once."""

import hmac
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import zmq

from braidcast.node.links import handshake
from braidcast.node.links.connection import (
    LANES,
    MISMATCH,
    OLD_VERSION,
    Connection,
    Owner,
    prepared,
)
from braidcast.node.links.sockets import MORE, NOBLOCK, SRCFD, Context, Watched, next_event
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.errors import VERSION, ProtocolError, WrongVersion, check_version

REMEMBERED_GREETINGS = 65536
FAR_SECONDS = 1.0  # the RTT that a caller is given, until it has been measured


class Listener:
    def __init__(
        self,
        context: Context,
        port: socket.socket,
        callers: Mapping[bytes, Owner],
        on_batch: Callable[[], None],
        on_refusal: Callable[[str], None],
    ) -> None:
        """`callers` is by label, and may change later."""
        self._callers, self._on_refusal = callers, on_refusal
        self._greetings: dict[bytes, bool] = {}  # and whether each has been answered
        self._connections: dict[bytes, tuple[Connection, Owner]] = {}  # by route
        # The authenticator must run before the port opens.
        self._zap = context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        router = self._router = prepared(context.socket(zmq.ROUTER))
        router.plain_server, router.zap_domain = True, b"braidcast"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self._monitor = router.get_monitor_socket(zmq.EVENT_DISCONNECTED | MISMATCH[0])
        port.setblocking(False)
        router.setsockopt(zmq.USE_FD, port.detach())
        router.bind("tcp://127.0.0.1:1")  # a formality: ZeroMQ takes the descriptor instead
        self._reading = Watched(router, self._read, on_batch)
        self._admitting = Watched(self._zap, self._authenticate, None)
        self._watching = Watched(self._monitor, self._note_event, on_batch)

    def close(self) -> None:
        self._router.disable_monitor()
        for watched in (self._reading, self._admitting, self._watching):
            watched.close()

    def _drop(self, route: bytes) -> None:
        """A caller that cannot open a frame hangs up, and dials again if it is still wanted."""
        self._reading.look_again()
        with suppress(zmq.ZMQError):
            self._router.send(route, MORE)
            self._router.send(b"", NOBLOCK)
        if entry := self._connections.pop(route, None):
            entry[1].closed(entry[0])

    def _note_event(self) -> None:
        event, value = next_event(self._monitor)
        if (event, value) == MISMATCH:
            self._on_refusal(f"refused a caller: {OLD_VERSION}")
        elif event == zmq.EVENT_DISCONNECTED:
            self._reading.drain()
            for route, (connection, _) in list(self._connections.items()):
                if connection.tcp.descriptor == value:
                    self._drop(route)

    def _authenticate(self) -> None:
        version, request, _, address, _, _, said, proof = self._zap.recv_multipart()
        self._watching.drain()  # the end of the last connection that had this one's descriptor
        greeting = handshake.Greeting.parse(said)
        owner = self._callers.get(greeting.label) if greeting else None
        status = b"400"
        if not (owner and hmac.compare_digest(proof, handshake.proof(owner.secret, said))):
            cause = "its key is not one that is admitted, or it has the wrong key for this node"
            self._on_refusal(f"refused {address.decode()}: {cause}")
        elif said in self._greetings:
            self._on_refusal(f"refused {address.decode()}: it repeats an earlier greeting")
        else:
            status, self._greetings[said] = b"200", False
            if len(self._greetings) > REMEMBERED_GREETINGS:
                del self._greetings[next(iter(self._greetings))]
            owner.expect(FAR_SECONDS)
        self._zap.send_multipart([version, request, status, b"", said.hex().encode(), b""])

    def _read(self) -> None:
        route = self._router.recv(NOBLOCK)
        frame = self._router.recv(NOBLOCK, copy=False)
        while frame.more:  # no peer sends such a message, and its last part will not open
            frame = self._router.recv(NOBLOCK, copy=False)
        if not (entry := self._connections.get(route)):
            try:
                self._answer(route, frame)
            except (ProtocolError, zmq.ZMQError) as error:
                self._drop(route)
                if isinstance(error, WrongVersion):
                    self._on_refusal(f"refused {frame.get('Peer-Address')!s}: {error}")
            return
        connection, owner = entry
        try:
            data = connection.cipher.decrypt(frame.buffer)
        except ProtocolError as error:
            self._on_refusal(f"hung up on {frame.get('Peer-Address')!s}: {error}")
            self._drop(route)
            return
        if connection.cipher.received > 1:
            owner.received(connection, data)
        else:
            connection.given = connection.delivered = connection.tcp.info().acknowledged
            owner.opened(connection)

    def _answer(self, route: bytes, first: zmq.Frame) -> None:
        said = bytes.fromhex(str(first.get("User-Id")))
        greeting = handshake.Greeting.parse(said)
        owner = self._callers.get(greeting.label) if greeting else None
        if self._greetings.get(said, True) or not (greeting and owner):
            raise ProtocolError("a frame on a connection that was given up")
        self._greetings[said] = True
        if greeting.version != VERSION or greeting.lane not in LANES:
            self._router.send_multipart([route, bytes([VERSION])], NOBLOCK)
            check_version(greeting.version)
            raise ProtocolError("malformed message: no such lane")
        keys, reply = handshake.accept(owner.secret, greeting)
        self._router.send_multipart([route, reply], NOBLOCK)
        tcp = Tcp(int(first.get(SRCFD)))
        ends = tcp, self._router, self._reading, route, partial(self._drop, route)
        self._connections[route] = Connection(owner.peer, greeting.lane, keys, *ends), owner
