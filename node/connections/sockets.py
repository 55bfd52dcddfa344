"""ZeroMQ sockets under asyncio, always encrypted and authenticated with CURVE.

A process listens on one ROUTER and sends through DEALERs (`dialer.py`).
"""

import errno
import socket
from collections.abc import Callable, Mapping

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from braidcast.network.errors import InputError
from braidcast.node.config import split_address
from braidcast.node.sockets import MORE, NOBLOCK, SRCFD, Context, Watched
from braidcast.protocol.wire import MAX_MESSAGE_BYTES, probe_time

INCOMING_MESSAGES = 32  # for each connection; beyond that, TCP holds the sender up
REPLY_MESSAGES = 1000
# A message over MAX_MESSAGE_BYTES is dropped with a reason. Over this, ZeroMQ hangs up unasked.
MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + 64 * 1024

_NEWS = int(
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)


def listen(address: str) -> socket.socket:
    """Open a listening port. The host `*` means every address, IPv4 and IPv6."""
    host, port = split_address(address)
    try:
        if host != "*":
            family, *_, place = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            return socket.create_server(place, family=family, backlog=1024)
        both = socket.has_dualstack_ipv6()
        family = socket.AF_INET6 if both else socket.AF_INET
        return socket.create_server(("", port), family=family, backlog=1024, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        reason = f"port {port} is in use" if in_use else str(error)
        raise InputError(f"cannot listen on {address}: {reason}") from None


class Listener:
    """Admits the given public keys only, and tells which of them sent each message."""

    def __init__(
        self,
        context: Context,
        port: socket.socket,
        secret_key: str,
        admitted: Mapping[str, str],
        on_message: Callable[[str, bytes, memoryview], None],
        on_batch: Callable[[], None],
        on_refusal: Callable[[str], None],
        on_hangup: Callable[[str | None], None],
        on_caller: Callable[[str], None],
    ) -> None:
        """`admitted` maps a key to the identity that `on_message` gets with the return route."""
        self._admitted = {z85.decode(key.encode()): name for key, name in admitted.items()}
        self._on_message, self._on_refusal, self._on_hangup = on_message, on_refusal, on_hangup
        self._on_caller = on_caller
        self._speakers: dict[int, str] = {}  # a connection's descriptor → who has spoken on it
        self._left_unheard = False  # the connection whose end is about to be reported
        # The authenticator must run before the port opens: without one, CURVE admits anybody.
        self._zap = context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        router = self._router = bounded(context.socket(zmq.ROUTER), REPLY_MESSAGES)
        router.curve_server = True
        router.curve_secretkey = secret_key.encode()
        router.zap_domain = b"braidcast"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self._monitor = router.get_monitor_socket(_NEWS)
        port.setblocking(False)
        router.setsockopt(zmq.USE_FD, port.detach())
        router.bind("tcp://127.0.0.1:1")  # a formality: ZeroMQ takes the descriptor instead
        self._reading = Watched(router, self._read, on_batch)
        self._watched = [
            self._reading,
            Watched(self._zap, self._authenticate, None),
            Watched(self._monitor, self._note_connection, None),
        ]

    def drain(self) -> None:
        self._reading.drain()

    def is_connected(self, identity: str) -> bool:
        return identity in self._speakers.values()

    def reply(self, route: bytes, data: bytes) -> bool:
        self._reading.look_again()
        try:
            self._router.send(route, MORE)
            self._router.send(data, NOBLOCK)
        except zmq.ZMQError:  # gone, or not reading
            return False
        return True

    def close(self) -> None:
        self._router.disable_monitor()
        for watched in self._watched:
            watched.close()

    def _read(self) -> None:
        route = self._router.recv(NOBLOCK)
        frame = self._router.recv(NOBLOCK, copy=False)
        identity = str(frame.get("User-Id"))
        if not frame.more:
            if probe_time(data := frame.buffer) is None:
                self._on_message(identity, route, data)
            else:  # every connection opens with one
                self._speakers[int(frame.get(SRCFD))] = identity
                self.reply(route, frame.bytes)
            return
        while frame.more:
            frame = self._router.recv(NOBLOCK, copy=False)
        self._on_message(identity, route, memoryview(b""))  # which is malformed

    def _authenticate(self) -> None:
        version, request, _, address, _, mechanism, *credentials = self._zap.recv_multipart()
        identity = self._admitted.get(credentials[0]) if mechanism == b"CURVE" else None
        status = b"400" if identity is None else b"200"
        self._zap.send_multipart([version, request, status, b"", (identity or "").encode(), b""])
        if identity is None:
            self._on_refusal(f"refused {address.decode()}: its key is not one that is admitted")
        else:
            self._on_caller(identity)

    def _note_connection(self) -> None:
        news = parse_monitor_message(self._monitor.recv_multipart())
        if news["event"] == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._on_refusal("refused a peer that has the wrong key for this node, or no CURVE")
        elif news["event"] == zmq.EVENT_DISCONNECTED and not self._left_unheard:
            self._on_hangup(self._speakers.pop(int(news["value"]), None))
        # A caller that leaves before the handshake, as one does that dials again, is no news.
        self._left_unheard = news["event"] == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


def bounded(sock: zmq.Socket[bytes], outgoing: int) -> zmq.Socket[bytes]:
    sock.sndhwm, sock.rcvhwm = outgoing, INCOMING_MESSAGES
    sock.maxmsgsize = MAX_FRAME_BYTES
    sock.tcp_keepalive = 1  # frees the connections of machines that have vanished
    sock.tcp_keepalive_idle = 60
    return sock
