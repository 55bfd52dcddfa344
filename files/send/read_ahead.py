"""Reading and hashing a file's pieces a block at a time, and ahead of a reader that is quick."""

import os
from collections import deque
from functools import partial

from braidcast.files import buffers
from braidcast.files.digests import Contents, digest
from braidcast.files.listing import Entry, Extent
from braidcast.files.threads import Pool, Task, may_hold_descriptors
from braidcast.protocol.transfer.pieces import MAX_BATCH_BYTES

BLOCK_BYTES = MAX_BATCH_BYTES  # a multiple of every size of piece
READERS = 4  # that may each be at another place, and still count as reading in order


class ReadAhead:
    """It reads only where pieces are asked for in their order, as those of a first copy are."""

    def __init__(self) -> None:
        self._pool, self._uses_pool = Pool(), may_hold_descriptors()
        self._blocks: dict[tuple[int, int], Task[list[Contents]]] = {}  # by entry and offset
        self._expected: deque[tuple[int, int]] = deque(maxlen=READERS)  # where the last reads ended

    def take(self, place: Extent, entry: Entry, descriptor: int) -> list[Contents]:
        """The block that starts here, or nothing if the piece must be read by itself.

        It raises OSError.
        """
        index, offset, size = place
        if offset % BLOCK_BYTES or (offset and (index, offset) not in self._expected):
            self._expected.append((index, offset + size))
            return []
        self._expected.append((index, offset + BLOCK_BYTES))
        task = self._blocks.pop((index, offset), None)
        if self._uses_pool and self._pool.wants(min(BLOCK_BYTES, entry.size - offset)):
            self._start_from(index, entry, descriptor, offset + BLOCK_BYTES)
        return task.result() if task else _read(descriptor, entry, offset)

    def clear(self) -> None:
        self._blocks.clear()

    def _start_from(self, index: int, entry: Entry, descriptor: int, start: int) -> None:
        blocks, depth = self._blocks, self._pool.size
        for offset in range(start, entry.size, BLOCK_BYTES)[:depth]:
            if (index, offset) not in blocks:
                job = partial(_read_and_close, os.dup(descriptor), entry, offset)
                blocks[index, offset] = self._pool.start(job)
        while len(blocks) > depth:
            del blocks[next(iter(blocks))]


def _read(descriptor: int, entry: Entry, offset: int) -> list[Contents]:
    """If the file has shrunk, pieces are short or empty."""
    size, step = min(BLOCK_BYTES, entry.size - offset), entry.piece_bytes
    buffer = buffers.take(size)
    data = buffer[: os.preadv(descriptor, [buffer], offset)]
    pieces = (data[at : at + step] for at in range(0, size, step))
    return [(piece, digest(piece)) for piece in pieces]


def _read_and_close(descriptor: int, entry: Entry, offset: int) -> list[Contents]:
    try:
        return _read(descriptor, entry, offset)
    finally:
        os.close(descriptor)
