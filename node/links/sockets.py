"""ZeroMQ's sockets under asyncio.

They are plain ones, read through their descriptors: `zmq.asyncio` makes a future for each
message, and the number of messages is what sets the run time.
"""

import asyncio
import struct
from collections.abc import Callable

import zmq
from zmq.backend import zmq_poll

from braidcast.files.threads import AMPLE_OPEN_FILES, CORES
from braidcast.node.descriptors import allow_descriptors, open_descriptors, require_descriptors

Context = zmq.Context[zmq.Socket[bytes]]

BATCH_MESSAGES = 128  # read at one go, so that a busy socket cannot starve the timers
MAX_IO_THREADS = 4  # of ZeroMQ, which spreads connections over them
MIN_DESCRIPTORS = 22  # for ZeroMQ's threads, one peer and a file to send

# Plain integers: pyzmq's enums cost more to combine than the calls cost to make.
POLLIN, NOBLOCK, SRCFD = int(zmq.POLLIN), int(zmq.NOBLOCK), int(zmq.SRCFD)
MORE = int(zmq.NOBLOCK | zmq.SNDMORE)


def new_context(peers: int) -> Context:
    """A context with enough sockets, and open files, for so many peers."""
    wanted = 16 * peers + 256  # two monitored connections to each, and those still closing
    allow_descriptors(max(2 * wanted, AMPLE_OPEN_FILES))
    require_descriptors(open_descriptors() + MIN_DESCRIPTORS, "this command")
    context: Context = zmq.Context(io_threads=max(1, min(CORES // 4, MAX_IO_THREADS)))
    context.set(zmq.MAX_SOCKETS, wanted)
    context.setsockopt(zmq.LINGER, 0)
    return context


def next_event(monitor: zmq.Socket[bytes]) -> tuple[int, int]:
    """A monitor's next event and its value. pyzmq's own reader would load `zmq.asyncio`."""
    return struct.unpack("=HI", monitor.recv_multipart()[0])


class Reader:
    """Watches a socket: calls `read` for each waiting message, and `done` after a batch."""

    def __init__(
        self, sock: zmq.Socket[bytes], read: Callable[[], None], done: Callable[[], None] | None
    ) -> None:
        self._socket, self._read, self.done = sock, read, done or (lambda: None)
        self._polled = [(sock, POLLIN)]
        self._loop = asyncio.get_running_loop()
        self._descriptor = int(sock.getsockopt(zmq.FD))
        self._loop.add_reader(self._descriptor, self.drain)
        self._soon: asyncio.Handle | None = None
        self.drain_soon()

    def drain(self) -> None:
        count = 0
        while self._polled and zmq_poll(self._polled, 0):
            if count == BATCH_MESSAGES:
                self.drain_soon()
                break
            self._read()
            count += 1
        if count:
            self.done()

    def drain_soon(self) -> None:
        """Call this with each send: the descriptor signals only edges, and a send swallows one."""
        if self._soon is None:
            self._soon = self._loop.call_soon(self._drain_scheduled)

    def close(self) -> None:
        if self._polled:
            self._polled = []
            self._loop.remove_reader(self._descriptor)
            self._socket.close()

    def _drain_scheduled(self) -> None:
        self._soon = None
        self.drain()
