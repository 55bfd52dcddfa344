"""What a transfer carries: numbered pieces. It knows nothing of files.

A node's *store* says which pieces it holds and which it lacks, and both may change as it learns
more. Lower numbers are the more urgent. `files/` has the two stores that give pieces a meaning.
"""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from braidcast.protocol.transfer.spans import Span, Spans

MAX_PIECE_BYTES = 1024 * 1024
MAX_BATCH_BYTES = 4 * 1024 * 1024  # of the pieces that travel in one message
MAX_BATCH_PIECES = 512
JOINED_BYTES = 16 * 1024  # smaller pieces are copied together, which costs less than handling each

Buffer = bytes | memoryview

HEADER = struct.Struct(">QI32s")  # a piece's number, size and checksum, as they travel


class Piece(NamedTuple):
    number: int
    checksum: bytes  # as the sender computed it
    data: Buffer
    digest: bytes = b""  # of `data`, if this node has computed it already. It does not travel

    @property
    def header(self) -> bytes:
        return HEADER.pack(self.number, len(self.data), self.checksum)


class Refusal(Exception):
    """Why a receiver gives up a transfer, for the sender to show."""


class Update(NamedTuple):
    """The present state of the pieces whose state has changed."""

    held: Spans
    lacking: Spans
    settled: Spans  # no longer lacking: held, or of no use


class PieceMap:
    """A store's account of the pieces that it holds and lacks."""

    def __init__(self) -> None:
        self.held, self.lacking, self._changed = Spans(), Spans(), Spans()

    def want(self, start: int, end: int) -> None:
        self.lacking.add(start, end)
        self._changed.add(start, end)

    def settle(self, start: int, end: int) -> None:
        self.lacking.remove(start, end)
        self._changed.add(start, end)

    def hold(self, start: int, end: int) -> None:
        self.held.add(start, end)
        self.settle(start, end)

    def take_update(self) -> Update:
        changed, self._changed = self._changed, Spans()
        held, lacking = Spans(self.held.among(changed)), Spans(self.lacking.among(changed))
        changed.subtract(lacking)
        return Update(held, lacking, changed)


class Store(Protocol):
    """Pieces on a disk. Calls never overlap, and may block."""

    piece_map: PieceMap

    def read(self, number: int) -> Piece | None:
        """Returns None if the store cannot supply that piece after all."""

    def close(self) -> None: ...


def read_batch(
    read: Callable[[int], Piece | None], spans: Iterable[Span], size: int
) -> list[Piece]:
    """Read about `size` bytes of the first of these pieces, up to one that cannot be read."""
    pieces: list[Piece] = []
    total = 0
    for start, end in spans:
        for number in range(start, end):
            if (pieces and total >= size) or len(pieces) == MAX_BATCH_PIECES:
                return pieces
            piece = read(number)
            if piece is None or total + len(piece.data) > MAX_BATCH_BYTES:
                return pieces
            pieces.append(piece)
            total += len(piece.data)
    return pieces
