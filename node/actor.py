"""The actor that every node is: links to its neighbours, a thread for its disk, and a scheduler.

It feeds the scheduler what arrives, sends what that hands it, and keeps its one timer. A node of a
plain `copy` is no more than this. `planned.py` adds planning to it.
"""

import socket
import time
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from braidcast.node.alarm import Alarm
from braidcast.node.links.connection import CONTROL, DATA, Connection
from braidcast.node.links.links import Links
from braidcast.node.worker import Worker
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.rate.ports import Carried
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.ports import Scheduler
from braidcast.protocol.transfer.session import Status

S = TypeVar("S", bound=Scheduler)


class Node(Generic[S]):
    def __init__(
        self,
        name: str,
        port: socket.socket | None,
        max_peers: int,
        worker: Worker,
        make_scheduler: Callable[["Node[Any]"], S],
        timeout: float | None = None,
        *,
        relayed: bool = False,
    ) -> None:
        """Without a `port` it only dials. `timeout` and `relayed` are those of its `Links`."""
        self.worker = worker
        self.links = Links(
            name,
            port,
            max_peers,
            timeout,
            on_message=self._receive,
            on_change=self._connection_changed,
            on_batch=self._after_batch,
            on_failure=self._dialling_failed,
            on_refusal=self._drop,
            relayed=relayed,
        )
        self._alarm = Alarm(self.flush)
        worker.after_job = self.wake
        self.scheduler = make_scheduler(self)

    def wake(self) -> None:
        """Flush soon, once for all that happens until then."""
        self._alarm.set(0.0)

    def flush(self) -> None:
        self._alarm.set(self.scheduler.flush(time.monotonic()))

    def close(self) -> None:
        """Stop talking. The worker is left to whoever made it."""
        self._alarm.close()
        self.links.close()

    def describe(self, status: Status) -> Status:
        """Add what the links and the scheduler know to the status of the node's disk."""
        links = self.links
        status = status._replace(
            arriving=links.arriving_bytes(),
            unconnected=[peer for peer in links.peers if links.has_failed_to_dial(peer)],
            link_bytes=dict(links.received_bytes),
        )
        return self.scheduler.describe(status)

    def send_control(self, peer: str, data: bytes) -> bool:
        return self._send(CONTROL, peer, data)

    def send_data(self, neighbour: str, *parts: Buffer) -> bool:
        return self._send(DATA, neighbour, *parts)

    def paths(self, peer: str) -> Iterable[int]:
        link = self.links.peers.get(peer)
        return link.paths.open if link and link.paths else ()

    def send_on_path(self, peer: str, path: int, *parts: Buffer) -> bool:
        return self.links.is_connected(peer) and self.links.peers[peer].send_on_path(path, *parts)

    def pace(self, neighbour: str, rate: float) -> None:
        self.links.peers[neighbour].pace(rate)

    def carried(self, neighbour: str) -> Carried:
        return self.links.peers[neighbour].carried()

    def rtt(self, neighbour: str) -> float:
        return self.links.peers[neighbour].rtt

    def mss(self, neighbour: str) -> int:
        return self.links.peers[neighbour].mss

    def _send(self, lane: int, peer: str, *parts: Buffer) -> bool:
        """A link with one lane down is not used: a request would get no response."""
        return self.links.is_connected(peer) and self.links.peers[peer].send(lane, *parts)

    def _receive(self, connection: Connection, data: memoryview) -> None:
        try:
            self.scheduler.receive(connection.peer, data, time.monotonic())
        except ProtocolError as error:
            self._drop(f"dropped a message from {connection.peer}: {error}")

    def _after_batch(self) -> None:
        self.wake()

    def _connection_changed(self, peer: str) -> None:
        self.scheduler.reconnected(peer)

    def _dialling_failed(self, peer: str) -> None:
        """Dialling goes on by itself, and `describe` names the peer."""

    def _drop(self, complaint: str) -> None:
        """A message or a caller was refused. What stays unanswered is requested again."""
