"""The checksum on each piece. `check_piece` is the one place where received bytes are checked.

A piece's checksum is the BLAKE3 of its number and of the digest of its plain contents. So the
right bytes under a wrong number fail as wrong bytes do, whoever has passed them on.

Contents travel as they are, compressed with zstd, or as nothing, for a hole. The checksum tells
which form has come. It also tells a *withdrawal*: the source cannot supply that file after all,
and the piece holds the reason in place of contents.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from braidcast.files.digests import Contents, digest
from braidcast.files.holes import digest_of_zeros, zeros
from braidcast.files.threads import LARGE_BYTES, Pool
from braidcast.protocol.transfer.pieces import Buffer, Piece

_CONTENTS, _WITHDRAWAL = b"contents", b"withdrawal"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SMALLEST_BYTES = 64  # that may shrink


class Checked(NamedTuple):
    """The plain bytes of a piece that has passed its check."""

    data: Buffer
    digest: bytes
    is_withdrawal: bool = False


def check_piece(piece: Piece, room_for: Callable[[int], int]) -> Checked | None:
    """None if the piece fails its checksum. `room_for` gives the most that one may expand to."""
    number, checksum, data, data_digest = piece
    if checksum == _checksum(number, data_digest := data_digest or digest(data)):
        return Checked(data, data_digest)
    size = room_for(number)
    if not data and checksum == _checksum(number, digest_of_zeros(size)):
        return Checked(zeros(size), digest_of_zeros(size))
    plain = _decompressed(data, size)
    if plain and checksum == _checksum(number, content_digest := digest(plain)):
        return Checked(plain, content_digest)
    if checksum == _checksum(number, data_digest, _WITHDRAWAL):
        return Checked(data, data_digest, is_withdrawal=True)
    return None


def with_digests(pieces: list[Piece]) -> list[Piece]:
    """Do the costly part of `check_piece` beforehand. This needs no store, and any thread may."""
    return [Piece(number, checksum, data, digest(data)) for number, checksum, data, _ in pieces]


def plain_piece(number: int, data: Buffer) -> Piece:
    return Piece(number, _checksum(number, digest(data)), data)


def withdrawal(number: int, reason: bytes) -> Piece:
    return Piece(number, _checksum(number, digest(reason), _WITHDRAWAL), reason)


class Packer:
    """Makes pieces of contents whose digest is known. It loads zstd on first use."""

    def __init__(self, *, compress: bool) -> None:
        self._compress, self._pool = compress, Pool()
        self._own = threading.local()  # each thread's compressor

    def pack(self, number: int, data: Buffer, content_digest: bytes, *, has_holes: bool) -> Piece:
        """The pieces beside holes are always compressed, or those holes would travel in part."""
        if has_holes and content_digest == digest_of_zeros(len(data)):
            data = b""
        elif (self._compress or has_holes) and len(data) >= _SMALLEST_BYTES:
            if not hasattr(self._own, "compressor"):
                import zstandard

                self._own.compressor = zstandard.ZstdCompressor()
            data = min(data, self._own.compressor.compress(data), key=len)
        return Piece(number, _checksum(number, content_digest), data)

    def pack_all(self, first: int, block: list[Contents], *, has_holes: bool) -> list[Piece]:
        """Pack adjacent pieces. Compressing them is shared among the cores."""
        if not self._compress or sum(len(data) for data, _ in block) < 2 * LARGE_BYTES:
            return self._pack_here(first, block, has_holes)
        share = -(-len(block) // self._pool.size)
        own, *others = (
            partial(self._pack_here, first + at, block[at : at + share], has_holes)
            for at in range(0, len(block), share)
        )
        tasks = list(map(self._pool.start, others))
        return own() + [piece for task in tasks for piece in task.result()]

    def _pack_here(self, first: int, block: list[Contents], has_holes: bool) -> list[Piece]:
        return [
            self.pack(number, data, content_digest, has_holes=has_holes)
            for number, (data, content_digest) in enumerate(block, first)
        ]


def _checksum(number: int, content_digest: bytes, kind: bytes = _CONTENTS) -> bytes:
    return digest(number.to_bytes(8) + content_digest + kind)


def _decompressed(data: Buffer, size: int) -> bytes | None:
    if data[: len(_ZSTD_MAGIC)] != _ZSTD_MAGIC or len(data) >= size:
        return None
    import zstandard

    try:
        if 0 < zstandard.frame_content_size(data) <= size:
            return zstandard.decompress(data)
    except zstandard.ZstdError:
        pass  # it was spoiled on its way
    return None
