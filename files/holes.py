"""Reading, hashing and writing sparse files without touching their holes."""

import errno
import os
from functools import lru_cache

from braidcast.files.digests import digest
from braidcast.files.listing import Entry
from braidcast.protocol.transfer.pieces import Buffer
from braidcast.protocol.transfer.spans import Span, Spans

_BLOCK_BYTES = 4096


@lru_cache(16)
def zeros(size: int) -> bytes:
    return bytes(size)


@lru_cache(16)
def digest_of_zeros(size: int) -> bytes:
    return digest(zeros(size))


def read(descriptor: int, offset: int, size: int, entry: Entry) -> bytes:
    """Like `pread`, but a hole is not read, which would fill the page cache with zeros."""
    if entry.holes:
        try:
            is_hole = os.lseek(descriptor, offset, os.SEEK_DATA) >= offset + size
        except OSError as error:  # no data follows
            is_hole = error.errno == errno.ENXIO and offset + size <= os.fstat(descriptor).st_size
        if is_hole:
            return zeros(size)
    return os.pread(descriptor, size, offset)


def digest_of(data: bytes, entry: Entry) -> bytes:
    """The digest of a piece of this entry. That of a hole is not computed anew."""
    if entry.holes and data == zeros(len(data)):
        return digest_of_zeros(len(data))
    return digest(data)


def filled_runs(data: Buffer, there: bytes) -> list[Span]:
    """The parts of `data` that must be written over what is `there`, followed by a hole."""
    data, there = bytes(data), there.ljust(len(data), b"\0") if there else zeros(len(data))
    if data == there:
        return []
    blocks = ((at, min(at + _BLOCK_BYTES, len(data))) for at in range(0, len(data), _BLOCK_BYTES))
    return list(Spans((start, end) for start, end in blocks if data[start:end] != there[start:end]))
