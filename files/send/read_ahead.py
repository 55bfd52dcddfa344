"""Reading and hashing a file's pieces a block at a time, and ahead of a reader that is quick."""

import os
from functools import partial

from braidcast.files import buffers
from braidcast.files.digests import digest
from braidcast.files.listing import Entry, Extent
from braidcast.files.threads import Pool, Task, may_hold_descriptors
from braidcast.protocol.transfer.pieces import MAX_PIECE_BYTES, Buffer

BLOCK_BYTES = MAX_PIECE_BYTES  # so a block has whole pieces

Block = list[tuple[Buffer, bytes]]  # each piece's contents and digest


class ReadAhead:
    """It reads only where pieces are asked for in their order, as those of a first copy are."""

    def __init__(self) -> None:
        self._pool, self._uses_pool = Pool(), may_hold_descriptors()
        self._blocks: dict[tuple[int, int], Task[Block]] = {}  # by entry and offset
        self._expected = (-1, 0)  # the entry and the offset after the last piece

    def take(self, place: Extent, entry: Entry, descriptor: int) -> tuple[Buffer, bytes] | None:
        """A piece and its digest, or None if it must be read by itself. It raises OSError."""
        index, offset, size = place
        start = offset - offset % BLOCK_BYTES
        is_in_order = self._expected == (index, offset)
        self._expected = index, offset + size
        if offset == start and is_in_order:
            self._schedule(index, entry, descriptor, start)
        if not (task := self._blocks.get((index, start))):
            return None
        if offset + size == min(start + BLOCK_BYTES, entry.size):
            del self._blocks[index, start]
        return task.result()[(offset - start) // entry.piece_bytes]

    def clear(self) -> None:
        self._blocks.clear()

    def _schedule(self, index: int, entry: Entry, descriptor: int, start: int) -> None:
        blocks, depth = self._blocks, 2 * self._pool.size
        if self._uses_pool and self._pool.wants(BLOCK_BYTES):
            end = min(entry.size, start + (depth + 1) * BLOCK_BYTES)
            for offset in range(start, end, BLOCK_BYTES):
                if (index, offset) not in blocks:
                    job = partial(_read_and_close, os.dup(descriptor), entry, offset)
                    blocks[index, offset] = self._pool.start(job)
        elif (index, start) not in blocks:
            task = Task(partial(_read, descriptor, entry, start))
            task.result()  # while the descriptor is open
            blocks[index, start] = task
        while len(blocks) > 2 * depth:
            del blocks[next(iter(blocks))]


def _read(descriptor: int, entry: Entry, offset: int) -> Block:
    """If the file has shrunk, pieces are short or empty."""
    size, step = min(BLOCK_BYTES, entry.size - offset), entry.piece_bytes
    buffer = buffers.take(size)
    data = buffer[: os.preadv(descriptor, [buffer], offset)]
    pieces = (data[at : at + step] for at in range(0, size, step))
    return [(piece, digest(piece)) for piece in pieces]


def _read_and_close(descriptor: int, entry: Entry, offset: int) -> Block:
    try:
        return _read(descriptor, entry, offset)
    finally:
        os.close(descriptor)
