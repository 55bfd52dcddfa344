"""What delivery carries: numbered pieces. It knows nothing of files.

A node's *store* says which pieces it holds and which it lacks, and both may change as it learns
more. Lower numbers are the more urgent. `files/` has the two stores that give pieces a meaning.
"""

import struct
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from braidcast.protocol.errors import ProtocolError
from braidcast.protocol.transfer.spans import Span, Spans

MAX_PIECE_BYTES = 1024 * 1024
MAX_PARCEL_BYTES = 1024 * 1024  # of the pieces that travel together
MAX_PARCEL_PIECES = 512

Buffer = bytes | memoryview

_COUNT = struct.Struct(">H")
_LABEL = struct.Struct(">QI32s")  # a piece's number, size and digest
LABEL_BYTES = _LABEL.size


class Piece(NamedTuple):
    number: int
    sha256: bytes  # as the sender computed it
    data: Buffer


class Refusal(Exception):
    """Why a receiver gives up a transfer, for the sender to show."""


class News(NamedTuple):
    """How the pieces stand whose state has changed."""

    held: Spans
    lacking: Spans
    settled: Spans  # no longer lacking: held, or of no use


class Stock:
    """A store's account of its pieces."""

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

    def take_news(self) -> News:
        changed, self._changed = self._changed, Spans()
        held, lacking = Spans(self.held.among(changed)), Spans(self.lacking.among(changed))
        changed.subtract(lacking)
        return News(held, lacking, changed)


class Store(Protocol):
    """Calls never overlap, and may block on a disk."""

    stock: Stock

    def read(self, number: int) -> Piece | None:
        """None if it cannot supply that piece after all."""

    def write(self, piece: Piece) -> bool:
        """False if the piece fails its check, so that it stays lacking. It may raise Refusal."""

    def close(self) -> None: ...


def gather(read: Callable[[int], Piece | None], spans: Iterable[Span], size: int) -> list[Piece]:
    """A parcel of about `size` bytes: the first of these pieces, up to one that cannot be read."""
    pieces: list[Piece] = []
    total = 0
    for start, end in spans:
        for number in range(start, end):
            if (pieces and total >= size) or len(pieces) == MAX_PARCEL_PIECES:
                return pieces
            piece = read(number)
            if piece is None or total + len(piece.data) > MAX_PARCEL_BYTES:
                return pieces
            pieces.append(piece)
            total += len(piece.data)
    return pieces


def pack_parcel(pieces: list[Piece]) -> list[Buffer]:
    """In parts, so that whoever puts a header in front copies the data only once."""
    labels = (_LABEL.pack(piece.number, len(piece.data), piece.sha256) for piece in pieces)
    return [_COUNT.pack(len(pieces)), *labels, *(piece.data for piece in pieces)]


def unpack_parcel(data: memoryview) -> list[Piece]:
    try:
        (count,) = _COUNT.unpack_from(data)
        offset, pieces = _COUNT.size + count * LABEL_BYTES, []
        for number, size, sha256 in _LABEL.iter_unpack(data[_COUNT.size : offset]):
            pieces.append(Piece(number, sha256, data[offset : offset + size]))
            offset += size
    except struct.error:
        offset = -1
    if offset != len(data):
        raise ProtocolError("malformed message: pieces that do not fill their parcel")
    return pieces
