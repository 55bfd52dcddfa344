"""Links on loopback, and a proxy that can meddle with what passes between them."""

import asyncio
import socket
from collections import Counter
from contextlib import suppress

import pytest

from braidcast.node.links.connection import CONTROL, DATA
from braidcast.node.links.links import Links

LONG, COMMAND = 2, 4  # flags of a ZeroMQ frame
GREETING_PARTS = 10, 1, 53  # ZeroMQ's: it waits for the other end's between them


class Node:
    def __init__(self, name, timeout=None):
        port = socket.create_server(("127.0.0.1", 0))
        self.name, self.port, self.heard, self.changes = name, port.getsockname()[1], [], Counter()
        self.address = f"127.0.0.1:{self.port}"
        self.refusals = []
        self.links = Links(
            name,
            port,
            1,
            timeout,
            on_message=lambda connection, data: self.heard.append((connection.peer, bytes(data))),
            on_change=lambda neighbour: self.changes.update([neighbour]),
            on_refusal=self.refusals.append,
        )

    def close(self):
        if not self.links.context.closed:
            self.links.close()

    def send_control(self, peer, data):
        return self.links.peers[peer].send(CONTROL, data)

    def send_data(self, peer, data):
        return self.links.peers[peer].send(DATA, data)


class Proxy:
    """`meddle` turns each message's frame, whichever way it goes, into those that are passed on."""

    def __init__(self, node):
        self.meddle = lambda frame: [frame]
        self.delay = 0  # seconds, for each frame
        self.calls, self.replies = [], []  # the bytes of each connection, in the two directions
        self.node, self._writers, self._tasks = node, set(), []

    async def start(self, ip="127.0.0.1"):
        self._server = await asyncio.start_server(self._serve, ip, 0)
        self.address = f"{ip}:{self._server.sockets[0].getsockname()[1]}"

    def cut(self):
        while self._writers:
            self._writers.pop().close()

    async def close(self):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.cut()

    def _serve(self, reader, writer):
        self._writers.add(writer)
        self._tasks.append(asyncio.create_task(self._join(reader, writer)))

    async def _join(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.node.port)
        self._writers.add(far_writer)
        there, back = (reader, far_writer, self.calls), (far_reader, writer, self.replies)
        await asyncio.gather(self._pass(*there), self._pass(*back))

    async def _pass(self, reader, writer, records):
        records.append(record := bytearray())
        with suppress(OSError, EOFError):
            for size in GREETING_PARTS:
                writer.write(part := await reader.readexactly(size))
                record += part
            while True:
                flags = await reader.readexactly(1)
                size = await reader.readexactly(8 if flags[0] & LONG else 1)
                frame = flags + size + await reader.readexactly(int.from_bytes(size))
                await asyncio.sleep(self.delay)
                writer.write(b"".join([frame] if flags[0] & COMMAND else self.meddle(frame)))
                record += frame
        writer.close()


@pytest.fixture
async def node():
    """Makes nodes. An exception in one of their callbacks fails the test."""
    made, errors = [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, news: errors.append(news))
    yield lambda *given: made.append(Node(*given)) or made[-1]
    for each in made:
        each.close()
    assert not errors


@pytest.fixture
async def pair(node):
    """`a`, `b`, and a proxy in front of `b`. They are not linked yet."""
    a, b = node("a"), node("b")
    await (proxy := Proxy(b)).start()
    yield a, b, proxy
    await proxy.close()
