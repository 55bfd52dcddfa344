"""A node's links: to each neighbour a connection on each lane, dialled by whichever end can.

If both ends dial at the same moment, both connections stay, and each end sends on its newest.
"""

import socket
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from braidcast.node.data import seal
from braidcast.node.data.connection import CONTROL, DATA, LANES, Connection
from braidcast.node.data.dialer import FIRST_PAUSE_SECONDS, Dialer
from braidcast.node.data.listener import Listener
from braidcast.node.sockets import new_context
from braidcast.protocol.rate.bucket import FRAMING_BYTES

YIELD_SECONDS = 0.5  # that one end leaves the other to dial


@dataclass
class _Link:
    label: bytes
    dialers: list[Dialer]  # by lane, as are
    connections: list[list[Connection]]
    wait_seconds: float


class Links:
    def __init__(
        self,
        name: str,
        port: socket.socket,
        most: int,
        *,
        on_message: Callable[[str, memoryview], None],
        on_change: Callable[[str], None],
        on_batch: Callable[[], None],
    ) -> None:
        """`on_change` is told of each connection that opens or closes. `most` is of neighbours."""
        self.received_bytes: Counter[str] = Counter()
        self._name, self._on_message, self._on_change = name, on_message, on_change
        self.woken = on_batch
        self._links: dict[str, _Link] = {}
        self._callers: dict[bytes, tuple[str, bytes]] = {}
        self._context = new_context(most)
        self._listener = Listener(self._context, port, self._callers, self)

    def add(self, neighbour: str, secret: bytes, addresses: Sequence[str], *, first: bool) -> None:
        """Addresses are IP:PORT. The end that is not `first` dials only if no call comes."""
        self.remove(neighbour)
        calls = [partial(seal.Call, secret, self._name, lane) for lane in LANES]
        dialers = [Dialer(self._context, neighbour, i, addresses, calls[i], self) for i in LANES]
        wait = 0.0 if first else YIELD_SECONDS
        link = self._links[neighbour] = _Link(
            seal.label(secret, neighbour), dialers, [[], []], wait
        )
        self._callers[link.label] = neighbour, secret
        for dialer in dialers:
            dialer.dial(wait)

    def remove(self, neighbour: str) -> None:
        if link := self._links.pop(neighbour, None):
            del self._callers[link.label]
            for dialer in link.dialers:
                dialer.close()
            for connection in (*link.connections[CONTROL], *link.connections[DATA]):
                connection.on_broken()

    def is_connected(self, neighbour: str) -> bool:
        return neighbour in self._links and all(self._links[neighbour].connections)

    def arriving_bytes(self) -> int:
        """It changes with each segment of data, also where a whole frame takes minutes."""
        connections = (c for link in self._links.values() for c in link.connections[DATA])
        return sum(connection.tcp.info().received for connection in connections)

    def send_control(self, neighbour: str, data: bytes) -> bool:
        return self._send(neighbour, CONTROL, data)

    def send_data(self, neighbour: str, data: bytes) -> bool:
        return self._send(neighbour, DATA, data)

    def close(self) -> None:
        for link in self._links.values():
            for dialer in link.dialers:
                dialer.close()
        self._links.clear()
        self._listener.close()
        self._context.term()

    def opened(self, connection: Connection) -> None:
        if not (link := self._links.get(connection.neighbour)):
            connection.on_broken()
            return
        connection.tcp.suit_a_site()
        link.connections[connection.lane].append(connection)
        link.dialers[connection.lane].rest()
        self._on_change(connection.neighbour)

    def closed(self, connection: Connection) -> None:
        """It dials even if another is open: only a new one tells the other end of the loss."""
        link = self._links.get(connection.neighbour)
        if link and connection in (others := link.connections[connection.lane]):
            others.remove(connection)
            link.dialers[connection.lane].dial(FIRST_PAUSE_SECONDS + link.wait_seconds)
            self._on_change(connection.neighbour)

    def received(self, connection: Connection, data: bytes) -> None:
        self.received_bytes[connection.neighbour] += len(data) + FRAMING_BYTES
        self._on_message(connection.neighbour, memoryview(data))

    def _send(self, neighbour: str, lane: int, data: bytes) -> bool:
        return self.is_connected(neighbour) and self._links[neighbour].connections[lane][-1].send(
            data
        )
