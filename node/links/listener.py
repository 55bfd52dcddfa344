"""A node's port, which admits only callers that prove a link's secret in time."""

import asyncio
import hmac
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import zmq

from braidcast.node.links import handshake
from braidcast.node.links.cipher import FORGED
from braidcast.node.links.connection import HANDSHAKE_SECONDS, Connection, Owner, configure
from braidcast.node.links.sockets import MORE, NOBLOCK, SRCFD, Context, Reader, next_event
from braidcast.node.links.tcp import Tcp
from braidcast.protocol.errors import VERSION, ProtocolError, WrongVersion, check_version

REMEMBERED_GREETINGS = 65536  # a replay of one of these is refused before any frame is read
ASSUMED_RTT = 1.0  # seconds to a caller, until that has been measured


class Listener:
    """One ROUTER socket for all callers. `callers` has their links by label, and may change.

    ZeroMQ's own deadline ends with the greeting, which may be a replay, and a ROUTER cannot hang
    up on one peer. So each TCP connection has a deadline from the moment that it is accepted, and
    is shut down then unless its handshake was confirmed.
    """

    def __init__(
        self,
        context: Context,
        port: socket.socket,
        callers: Mapping[bytes, Owner],
        on_batch: Callable[[], None],
        on_refusal: Callable[[str], None],
    ) -> None:
        self._callers, self._on_refusal = callers, on_refusal
        self._greetings: dict[bytes, bool] = {}  # those admitted, and whether each was answered
        self._connections: dict[bytes, tuple[Connection, Owner]] = {}  # by routing id
        self._deadlines: dict[int, asyncio.TimerHandle] = {}  # by file descriptor
        self._loop = asyncio.get_running_loop()
        # The authenticator must run before the port opens.
        self._zap = context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        router = self._router = configure(context.socket(zmq.ROUTER))
        router.plain_server, router.zap_domain = True, b"braidcast"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self._monitor = router.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        port.setblocking(False)
        router.setsockopt(zmq.USE_FD, port.detach())
        router.bind("tcp://127.0.0.1:1")  # a formality: ZeroMQ takes the descriptor instead
        self._frames = Reader(router, self._read_frame, on_batch)
        self._zap_requests = Reader(self._zap, self._authenticate, None)
        self._events = Reader(self._monitor, self._read_event, on_batch)

    def close(self) -> None:
        self._router.disable_monitor()
        for connection, _ in self._connections.values():
            connection.close()
        for reader in (self._frames, self._zap_requests, self._events):
            reader.close()
        for deadline in self._deadlines.values():
            deadline.cancel()

    def _drop(self, route: bytes) -> None:
        """Ask a caller to hang up, by a frame that it cannot decrypt. It may then dial again."""
        self._frames.drain_soon()
        with suppress(zmq.ZMQError):
            self._router.send(route, MORE)
            self._router.send(b"", NOBLOCK)
        if entry := self._connections.pop(route, None):
            connection, owner = entry
            connection.close()
            if connection.tcp.descriptor not in self._deadlines:
                self._set_deadline(connection.tcp)  # in case it does not
            owner.closed(connection)

    def _read_event(self) -> None:
        event, descriptor = next_event(self._monitor)
        if event == zmq.EVENT_DISCONNECTED:
            self._frames.drain()
            for route, (connection, _) in list(self._connections.items()):
                if connection.tcp.descriptor == descriptor:
                    self._drop(route)
        if deadline := self._deadlines.pop(descriptor, None):
            deadline.cancel()
        if event == zmq.EVENT_ACCEPTED:
            self._set_deadline(Tcp(descriptor))

    def _set_deadline(self, tcp: Tcp) -> None:
        self._deadlines[tcp.descriptor] = self._loop.call_later(
            HANDSHAKE_SECONDS, self._expire, tcp
        )

    def _expire(self, tcp: Tcp) -> None:
        """Shut a TCP connection down, unless it has been confirmed and is still in use."""
        del self._deadlines[tcp.descriptor]
        self._frames.drain()  # the confirmation may be waiting, if this process was held up
        for connection, _ in self._connections.values():
            if connection.tcp.descriptor == tcp.descriptor and connection.cipher.received:
                return
        tcp.shut_down()

    def _authenticate(self) -> None:
        """Answer ZeroMQ's question whether to admit a caller (ZAP), by its greeting."""
        version, request, _, address, _, _, raw, mac = self._zap.recv_multipart()
        self._events.drain()  # the end of the last connection that had this one's descriptor
        greeting = handshake.Greeting.parse(raw)
        owner = self._callers.get(greeting.label) if greeting else None
        status = b"400"
        if not (owner and hmac.compare_digest(mac, handshake.greeting_mac(owner.secret, raw))):
            cause = "its key is not one that is admitted, or it has the wrong key for this node"
            self._on_refusal(f"refused {address.decode()}: {cause}")
        elif raw in self._greetings:
            self._on_refusal(f"refused {address.decode()}: it repeats an earlier greeting")
        else:
            status, self._greetings[raw] = b"200", False
            if len(self._greetings) > REMEMBERED_GREETINGS:
                del self._greetings[next(iter(self._greetings))]
            owner.assume_rtt(ASSUMED_RTT)
        # The greeting becomes the User-Id, which ZeroMQ attaches to each frame of that caller.
        self._zap.send_multipart([version, request, status, b"", raw.hex().encode(), b""])

    def _read_frame(self) -> None:
        route = self._router.recv(NOBLOCK)
        frame = self._router.recv(NOBLOCK, copy=False)
        while frame.more:  # no peer sends such a message, and its last part will not decrypt
            frame = self._router.recv(NOBLOCK, copy=False)
        if not (entry := self._connections.get(route)):
            try:
                self._reply(route, frame)
            except (ProtocolError, zmq.ZMQError) as error:
                self._drop(route)
                if isinstance(error, WrongVersion):
                    self._on_refusal(f"refused {frame.get('Peer-Address')!s}: {error}")
            return
        connection, owner = entry
        if connection.cipher.received:
            connection.receive(frame.buffer)
        elif connection.cipher.decrypting(frame.buffer)() is None:
            connection.on_forged()
        else:  # the confirmation
            connection.start_counting()
            owner.opened(connection)

    def _drop_forger(self, route: bytes, address: str) -> None:
        self._on_refusal(f"hung up on {address}: {FORGED}")
        self._drop(route)

    def _reply(self, route: bytes, first: zmq.Frame) -> None:
        """Reply to a caller's greeting, once its first frame has shown the route back."""
        raw = bytes.fromhex(str(first.get("User-Id")))
        greeting = handshake.Greeting.parse(raw)
        owner = self._callers.get(greeting.label) if greeting else None
        if self._greetings.get(raw, True) or not (greeting and owner):
            raise ProtocolError("a frame on a connection that was given up")
        self._greetings[raw] = True
        if greeting.version != VERSION:
            reply = handshake.signed_version(owner.secret, raw, VERSION)
            self._router.send_multipart([route, reply], NOBLOCK)
            check_version(greeting.version)
        if not owner.admits(greeting.lane):
            raise ProtocolError("it asks for a lane that this link cannot have")
        cipher, reply = handshake.accept(owner.secret, greeting)
        self._router.send_multipart([route, reply], NOBLOCK)
        tcp = Tcp(int(first.get(SRCFD)))
        ends = tcp, self._router, self._frames, route, partial(self._drop, route)
        hooks = owner.received, partial(self._drop_forger, route, str(first.get("Peer-Address")))
        connection = Connection(owner.peer, greeting.lane, cipher, *ends, *hooks)
        self._connections[route] = connection, owner
