"""The forms in which a piece travels: as it is, compressed with zstd, or as nothing, for a hole.

Its digest is always that of the plain bytes, so that tells which form has come.
"""

import errno
import os
from functools import lru_cache
from typing import TYPE_CHECKING

from braidcast.files.listing import Entry
from braidcast.files.numbering import digest
from braidcast.protocol.transfer.pieces import Buffer, Piece
from braidcast.protocol.transfer.spans import Span, Spans

if TYPE_CHECKING:
    import zstandard

_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 4096
_SMALLEST_BYTES = 64  # that may shrink


@lru_cache(16)
def zeros(size: int) -> tuple[bytes, bytes]:
    """And their digest."""
    return bytes(size), digest(bytes(size))


def read(descriptor: int, offset: int, size: int, entry: Entry) -> bytes:
    """Reading a hole would fill the page cache with zeros."""
    if entry.holes:
        try:
            is_hole = os.lseek(descriptor, offset, os.SEEK_DATA) >= offset + size
        except OSError as error:  # no data follows
            is_hole = error.errno == errno.ENXIO and offset + size <= os.fstat(descriptor).st_size
        if is_hole:
            return zeros(size)[0]
    return os.pread(descriptor, size, offset)


def digest_of(data: bytes, entry: Entry) -> bytes:
    """Quickly, for a hole."""
    return zeros(len(data))[1] if entry.holes and data == zeros(len(data))[0] else digest(data)


class Packer:
    """It loads zstd on first use."""

    def __init__(self) -> None:
        self._compressor: zstandard.ZstdCompressor | None = None

    def pack(self, piece: Piece, *, compress: bool, has_holes: bool) -> Piece:
        """The pieces beside holes are compressed too, or those would travel in part."""
        size = len(piece.data)
        if has_holes and piece.sha256 == zeros(size)[1]:
            return piece._replace(data=b"")
        if (compress or has_holes) and size >= _SMALLEST_BYTES:
            import zstandard

            self._compressor = self._compressor or zstandard.ZstdCompressor()
            if len(packed := self._compressor.compress(piece.data)) < size:
                return piece._replace(data=packed)
        return piece


def unpack(piece: Piece, size: int) -> Buffer | None:
    """Its plain bytes, which are `size` at most. None if they do not have its digest."""
    if piece.data[: len(_MAGIC)] == _MAGIC and len(piece.data) < size:
        import zstandard

        try:
            if 0 < zstandard.frame_content_size(piece.data) <= size:
                plain = zstandard.decompress(piece.data)
                if digest(plain) == piece.sha256:
                    return plain
        except zstandard.ZstdError:
            pass  # a pipe's last piece may only look so
    if not piece.data and piece.sha256 == zeros(size)[1]:
        return zeros(size)[0]
    return piece.data if digest(piece.data) == piece.sha256 else None


def filled_runs(data: Buffer, there: bytes) -> list[Span]:
    """What must be written of a file with holes, over what is `there` or over nothing."""
    data, there = bytes(data), there.ljust(len(data), b"\0") if there else zeros(len(data))[0]
    if data == there:
        return []
    blocks = ((at, min(at + _BLOCK_BYTES, len(data))) for at in range(0, len(data), _BLOCK_BYTES))
    return list(Spans((start, end) for start, end in blocks if data[start:end] != there[start:end]))
