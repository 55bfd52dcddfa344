"""Connections between this machine's node and a host's, carried inside the ssh session.

They stand in where a NAT or a firewall bars the direct way. The nodes still authenticate and
encrypt from end to end. Each connection has a window of its own, so that short messages never wait
behind more than a moment's worth of data.
"""

import asyncio
import itertools
import math
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress

LOOPBACK = "127.0.0.1"
MAX_STREAMS = 32
PIECE_BYTES = 64 * 1024
MIN_WINDOW_BYTES = 16 * 1024
MAX_WINDOW_BYTES = 4 * 1024 * 1024
QUEUE_SECONDS = 0.1


class Tunnel:
    """One end. What connects to its `entrance()` is joined to the other end's `node_port`."""

    def __init__(self, send: Callable[..., None]) -> None:
        self.node_port = 0
        self._send, self._max_streams = send, MAX_STREAMS
        self._entrance_port = 0
        self._numbers = itertools.count()
        self._streams: dict[int, _Stream] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def entrance(self) -> str:
        return f"{LOOPBACK}:{self.entrance_port()}"

    def entrance_port(self) -> int:
        if not self._entrance_port:
            server = socket.create_server((LOOPBACK, 0), backlog=1024)
            server.setblocking(False)
            self._keep(asyncio.create_task(self._accept(server)), server)
            self._entrance_port = server.getsockname()[1]
        return self._entrance_port

    def allow(self, links: int) -> None:
        """Make room for the connections of so many links, and not only of one."""
        self._max_streams = links * MAX_STREAMS

    def receive(self, number: int, step: str, data: bytes = b"") -> None:
        if step == "open":
            self._open(number, socket.socket(), to_node=True)
        elif stream := self._streams.get(number):
            stream.receive(step, data)

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def _accept(self, server: socket.socket) -> None:
        with suppress(OSError):
            while True:
                connection, _ = await asyncio.get_running_loop().sock_accept(server)
                self._send("tunnel", number := next(self._numbers), "open")
                self._open(number, connection, to_node=False)

    def _open(self, number: int, connection: socket.socket, *, to_node: bool) -> None:
        async def carry() -> None:
            try:
                if to_node:
                    place = LOOPBACK, self.node_port
                    await asyncio.get_running_loop().sock_connect(connection, place)
                if len(self._streams) <= self._max_streams:
                    await stream.run()
            except OSError:
                pass
            finally:
                self._streams.pop(number, None)
                self._send("tunnel", number, "close")

        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # What waits in a large buffer here would look delivered to the node that sent it.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * PIECE_BYTES)
        stream = _Stream(connection, lambda *step: self._send("tunnel", number, *step))
        self._streams[number] = stream
        self._keep(asyncio.create_task(carry()), connection)

    def _keep(self, task: asyncio.Task[None], used: socket.socket) -> None:
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: used.close())


class _Stream:
    """Each piece is acknowledged once it is written, and the window follows the delay of that."""

    def __init__(self, connection: socket.socket, send: Callable[..., None]) -> None:
        self._connection, self._send = connection, send
        self._loop = asyncio.get_running_loop()
        self._arrived: asyncio.Queue[bytes] = asyncio.Queue()  # an empty piece is the end
        self._sent: deque[tuple[float, int]] = deque()  # the time and size of what is in flight
        self._in_flight, self._window = 0, MIN_WINDOW_BYTES
        self._rtt = math.inf
        self._acknowledged = asyncio.Event()

    def receive(self, step: str, data: bytes) -> None:
        if step != "written":
            self._arrived.put_nowait(data)
        elif self._sent:
            sent_at, size = self._sent.popleft()
            delay = self._loop.time() - sent_at
            self._rtt = min(self._rtt, delay)
            if delay > self._rtt + QUEUE_SECONDS:
                self._window = max(self._window - size // 2, MIN_WINDOW_BYTES)
            elif 2 * self._in_flight >= self._window:
                self._window = min(self._window + size, MAX_WINDOW_BYTES)
            self._in_flight -= size
            self._acknowledged.set()

    async def run(self) -> None:
        halves = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]
        try:
            await asyncio.wait(halves, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for half in halves:
                half.cancel()
            await asyncio.gather(*halves, return_exceptions=True)

    async def _read(self) -> None:
        while True:
            while self._in_flight >= self._window:
                self._acknowledged.clear()
                await self._acknowledged.wait()
            size = min(PIECE_BYTES, self._window // 2)
            if not (data := await self._loop.sock_recv(self._connection, size)):
                return
            self._sent.append((self._loop.time(), len(data)))
            self._in_flight += len(data)
            self._send("data", data)

    async def _write(self) -> None:
        while data := await self._arrived.get():
            await self._loop.sock_sendall(self._connection, data)
            self._send("written")
