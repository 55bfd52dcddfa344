"""Asking in a process: the adapter between its state machine, its links and its store."""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from random import Random
from typing import TypeVar

from braidcast.node.alarm import Alarm
from braidcast.node.links.connection import CONTROL, DATA, Connection
from braidcast.node.links.links import Links
from braidcast.node.memory import keep_freed_memory
from braidcast.node.worker import Worker
from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.pieces import News, Piece, Store, gather
from braidcast.protocol.transfer.pull.scheduler import Asking
from braidcast.protocol.transfer.spans import Span

T = TypeVar("T")


class Exchange:
    def __init__(
        self,
        name: str,
        port: socket.socket,
        neighbours: int,
        store: Store,
        limits: tuple[float, float],
        *,
        on_news: Callable[[], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        """`limits` are its upload and download, in bytes a second. `on_error` gets the store's."""
        keep_freed_memory()
        self._store, self._on_news = store, on_news
        self.asking = Asking(self, Random(), time.monotonic(), *limits)
        self.worker, self._alarm = Worker(on_error), Alarm(self._flush)
        self.links = Links(
            name,
            port,
            neighbours,
            on_message=self._receive,
            on_change=self.asking.reconnected,
            on_batch=self._flush_soon,
        )
        self.send_control, self.send_data = partial(self._send, CONTROL), partial(self._send, DATA)
        self.asking.learn(store.stock.take_news(), [])

    def link(
        self, neighbour: str, secret: bytes, addresses: Sequence[str], first: bool, is_source: bool
    ) -> None:
        self.asking.meet(neighbour, is_source=is_source)
        self.links.add(neighbour, secret, addresses, first=first)

    def unlink(self, neighbour: str) -> None:
        self.links.remove(neighbour)
        self.asking.lose(neighbour)
        self._flush_soon()

    def read(self, spans: list[Span], size: int, then: Callable[[list[Piece]], None]) -> None:
        def done(pieces: list[Piece]) -> None:
            then(pieces)
            self._flush_soon()

        self.worker.submit(partial(gather, self._store.read, spans, size), done)

    def write(self, pieces: list[Piece]) -> None:
        def write_all() -> None:
            for piece in pieces:
                self._store.write(piece)

        self.change(write_all, lambda _: None, pieces)

    def change(
        self, job: Callable[[], T], then: Callable[[T], None], written: Sequence[Piece] = ()
    ) -> None:
        """Run a job that may change what the store holds or lacks."""

        def done(outcome: tuple[T, News]) -> None:
            self.asking.learn(outcome[1], written)
            self._flush_soon()
            self._on_news()
            then(outcome[0])

        self.worker.submit(lambda: (job(), self._store.stock.take_news()), done)

    def close(self, also: Callable[[], None] = lambda: None) -> None:
        """`also` is a last job for the disk."""

        def last_job() -> None:
            self._store.close()
            also()

        self.links.close()
        self._alarm.cancel()
        self.worker.close(last_job)

    def _send(self, lane: int, neighbour: str, data: bytes) -> bool:
        return self.links.is_connected(neighbour) and self.links.peers[neighbour].send(lane, data)

    def _receive(self, connection: Connection, data: memoryview) -> None:
        with suppress(ProtocolError):  # what stays unanswered is asked of someone else
            self.asking.receive(connection.peer, data, time.monotonic())

    def _flush_soon(self) -> None:
        self._alarm.set(0.0)

    def _flush(self) -> None:
        self._alarm.set(self.asking.flush(time.monotonic()))
