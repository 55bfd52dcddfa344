"""Reading a pipe in pieces, without waiting for a writer that is slow."""

import fcntl
import os
import select
from contextlib import suppress

from braidcast.files.numbering import PIPE_PIECE_BYTES

BUFFER_BYTES = 1024 * 1024
WAIT_SECONDS = 0.002  # in which a writer that keeps up has written more
READS_AT_A_TIME = 64  # or a writer that trickles would keep the store from all else


class Pipe:
    """The reading end of a pipe. It owns the descriptor."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._piece = descriptor, bytearray()
        with suppress(OSError, AttributeError):  # lets the writer work while we do
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, BUFFER_BYTES)
        self._poll = select.poll()
        self._poll.register(descriptor, select.POLLIN)

    def read(self) -> bytes | None:
        """The next piece, or None if it is not there yet. Only the last one is not full."""
        for _ in range(READS_AT_A_TIME):
            if not self._poll.poll(1000 * WAIT_SECONDS):
                return None
            with suppress(BlockingIOError):
                more = os.read(self._descriptor, PIPE_PIECE_BYTES - len(self._piece))
                self._piece += more
                if not more or len(self._piece) == PIPE_PIECE_BYTES:
                    piece, self._piece = bytes(self._piece), bytearray()
                    return piece
        return None

    def close(self) -> None:
        os.close(self._descriptor)
