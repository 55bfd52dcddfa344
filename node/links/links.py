"""A process's links: to each peer a connection on each lane, dialled by whichever end can.

If both ends dial at the same moment, both connections stay, and each end sends on its newest.
Both ends probe every connection, so one that brings nothing is stuck, however long its queue.
"""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable, Sequence

from braidcast.node import descriptors
from braidcast.node.links.connection import CONTROL, Connection
from braidcast.node.links.handshake import label
from braidcast.node.links.link import Link
from braidcast.node.links.listener import Listener
from braidcast.node.links.paths import Paths
from braidcast.node.links.sockets import new_context

PROBE_SECONDS = 1.0  # the longest interval between probes, and between rounds of dialling
UNPROBED_PAUSE_SECONDS = 5.0  # the longest pause between rounds where there are no probes
EAGER_PAUSE_SECONDS = 0.2  # the same for a process that has no port, and so cannot be called
OPENING_TRIPS = 10  # round trips, from dialling until a channel is up at both ends
MAX_DIALLED_PATHS = 64  # of a process. Each takes three of its ZeroMQ sockets
SPARE_DESCRIPTORS = 128  # that paths leave for files


class Links:
    """All the links of one process, and its listener if it has a port.

    Without a `timeout` there are no probes, and only TCP gives a connection up.
    `on_change` is called for each connection that opens or closes, `on_failure` for each round of
    dialling that fails, and `on_batch` after each batch of messages and changes.
    """

    def __init__(
        self,
        name: str,
        port: socket.socket | None,
        max_peers: int,
        timeout: float | None = None,
        *,
        on_message: Callable[[Connection, memoryview], None],
        on_change: Callable[[str], None],
        on_batch: Callable[[], None] = lambda: None,
        on_failure: Callable[[str], None] = lambda _: None,
        on_refusal: Callable[[str], None] = lambda _: None,
        relayed: bool = False,
    ) -> None:
        self.name, self.timeout, self.context = name, timeout, new_context(max_peers)
        self.relayed = relayed  # each TCP connection ends at the emulator of lines, not at the peer
        self.on_message, self.on_change = on_message, on_change
        self.on_batch, self.on_failure = on_batch, on_failure
        self.received_bytes: Counter[str] = Counter()
        self.period = min(timeout / 5, PROBE_SECONDS) if timeout else UNPROBED_PAUSE_SECONDS
        self.max_pause = self.period if port else EAGER_PAUSE_SECONDS
        self.peers: dict[str, Link] = {}
        self._max_peers = max_peers
        self._callers: dict[bytes, Link] = {}
        self._listener = port and Listener(self.context, port, self._callers, on_batch, on_refusal)
        self._timer = asyncio.get_running_loop().call_soon(self._probe)

    def add(
        self,
        peer: str,
        secret: bytes,
        addresses: Sequence[str],
        networks: Sequence[str] | None = None,
        *,
        first: bool,
    ) -> Link:
        """Start a link, in place of any earlier one. Each address is HOST:PORT.

        The end that is not `first` waits a moment, and dials only if no call has come.
        With `networks`, even if it is empty, the link may get further `Paths`.
        """
        self.remove(peer)
        link = Link(self, peer, secret, addresses, 0.0 if first else self.period / 10)
        if networks is not None:
            link.paths = Paths(networks, link.start_attempt, self._may_dial_path, first=first)
        self.peers[peer] = self._callers[label(secret, peer)] = link
        return link

    def remove(self, peer: str) -> None:
        if link := self.peers.pop(peer, None):
            del self._callers[label(link.secret, peer)]
            link.close()

    def is_connected(self, peer: str) -> bool:
        return peer in self.peers and all(self.peers[peer].lanes)

    def has_room_for_path(self) -> bool:
        """Whether enough descriptors would be left for files, and for the links to come."""
        for_links = descriptors.PER_DIALLED * max(0, self._max_peers - len(self.peers))
        return descriptors.has_spare(for_links + SPARE_DESCRIPTORS)

    def arriving_bytes(self) -> int:
        """About how much has come of frames that are not whole yet. One may take minutes."""
        connections = (c for link in self.peers.values() for c in link.data_connections)
        return sum(max(0, c.tcp.info().received - c.framed_bytes) for c in connections)

    def has_failed_to_dial(self, peer: str) -> bool:
        link = self.peers[peer]
        return not link.lanes[CONTROL] and link.dialers[CONTROL].failure is not None

    def drain(self) -> None:
        """Read the control messages that are waiting, without returning to the event loop."""
        for reader in {c.reader for link in self.peers.values() for c in link.lanes[CONTROL]}:
            reader.drain()

    def close(self) -> None:
        self._timer.cancel()
        for peer in list(self.peers):
            self.remove(peer)
        if self._listener:
            self._listener.close()
        self.context.term()

    def _may_dial_path(self) -> bool:
        dialled = sum(len(link.paths.dialers) for link in self.peers.values() if link.paths)
        return dialled < MAX_DIALLED_PATHS and self.has_room_for_path()

    def _probe(self) -> None:
        if self.timeout:
            self._timer = asyncio.get_running_loop().call_later(self.period, self._probe)
            for link in self.peers.values():
                link.probe(self.timeout)
