"""Pieces as one stream of bytes, which is what coding carries, and that stream as pieces again.

Each piece follows its header. A generation's shape says where a piece first begins in it, so a
reader finds its place again after bytes that were damaged or missed.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from braidcast.protocol.transfer.pieces import HEADER, JOINED_BYTES, MAX_PIECE_BYTES, Piece, Update
from braidcast.protocol.transfer.ports import Written
from braidcast.protocol.transfer.spans import Span, Spans, spans_of


class StreamWriter:
    """The source's store: it lacks what receivers have requested, and appends what it gets.

    To the pull scheduler, which fetches those pieces from the sender, it is a disk.
    """

    def __init__(self) -> None:
        self.size = 0  # of the stream so far
        self.taken = 0  # the offset up to which it has been cut into generations
        self.pieces = 0  # so far
        self.new_until = 0  # the offset after the last piece that had not been in it before
        self._seen = Spans()
        self._parts: deque[memoryview] = deque()  # the bytes from `taken` on
        self._starts: deque[int] = deque()  # the offsets of the pieces that begin in those
        self._recent: deque[tuple[int, list[Span]]] = deque()  # pieces, by the end of their batch
        self._on_update: Callable[[Update], None] = lambda _: None

    @property
    def waiting(self) -> int:
        """The bytes that are in no generation yet."""
        return self.size - self.taken

    def follow(self, on_update: Callable[[Update], None]) -> None:
        self._on_update = on_update

    def foresee(self, spans: list[Span]) -> None:
        """The stream serves no reads."""

    def read(self, spans: list[Span], size: int, then: Callable[[list[Piece]], None]) -> None:
        then([])

    def write(self, pieces: Iterable[Piece], then: Written) -> None:
        parts: list[bytes | memoryview] = []
        start, numbers = self.size, []
        for piece in pieces:
            self._starts.append(self.size)
            self.size += HEADER.size + len(piece.data)
            parts += piece.header, piece.data
            numbers.append(piece.number)
        if self.size - start < JOINED_BYTES * len(numbers):
            parts = [b"".join(parts)]
        self._parts += (memoryview(part) for part in parts if part)
        self.pieces += len(numbers)
        self._recent.append((self.size, spans := spans_of(numbers)))
        if self._seen.among(spans) != spans:
            self._seen.update(spans)
            self.new_until = self.size
        then(Update(Spans(), Spans(), Spans(spans)), [])

    def request(self, spans: Iterable[Span], offset: int) -> None:
        """A receiver lacks these pieces at this offset. Those that come later need no repeat."""
        lacking = Spans(spans)
        for end, coming in self._recent:
            if end > offset:
                lacking.subtract(coming)
        self._on_update(Update(Spans(), lacking, Spans()))

    def cancel(self, spans: Spans) -> None:
        self._on_update(Update(Spans(), Spans(), spans))

    def forget_before(self, offset: int) -> None:
        while self._recent and self._recent[0][0] <= offset:
            self._recent.popleft()

    def take(self, size: int) -> tuple[list[memoryview], int]:
        """Cut off the next bytes. Also returns where a piece first begins in them, or `size`."""
        first_piece = min(self._starts[0] - self.taken, size) if self._starts else size
        self.taken += size
        while self._starts and self._starts[0] < self.taken:
            self._starts.popleft()
        return _cut(self._parts, size), first_piece


class StreamReader:
    """A receiver's end of the stream. A damaged piece is left to fail its check, or is skipped."""

    def __init__(self) -> None:
        self.waiting = 0  # bytes of the piece that is not whole yet
        self._parts: deque[memoryview] = deque()
        self._header: tuple[int, int, bytes] | None = None  # of that piece
        self._is_lost = True  # until it is told where a piece begins

    def skip(self) -> None:
        """Some bytes were missed, or make no sense."""
        self._parts.clear()
        self.waiting, self._header, self._is_lost = 0, None, True

    def read(self, parts: list[memoryview], first_piece: int) -> Iterator[Piece]:
        """Yield the pieces that one generation's bytes complete."""
        rest = deque(parts)
        tail = _cut(rest, first_piece)
        if not self._is_lost:
            yield from self._complete(tail)
        if rest:
            self.skip()
            self._is_lost = False
            yield from self._complete(rest)

    def _complete(self, parts: Iterable[memoryview]) -> Iterator[Piece]:
        for part in parts:
            self._parts.append(part)
            self.waiting += len(part)
        while self.waiting >= (size := self._header[1] if self._header else HEADER.size):
            cut = _cut(self._parts, size)
            data = cut[0] if len(cut) == 1 else b"".join(cut)
            self.waiting -= size
            if header := self._header:
                self._header = None
                yield Piece(header[0], header[2], data)
            else:
                self._header = header = HEADER.unpack(data)
                if header[1] > MAX_PIECE_BYTES:
                    self.skip()


def _cut(parts: deque[memoryview], size: int) -> list[memoryview]:
    """Take up to `size` bytes off the front, without copying."""
    cut = []
    while size and parts:
        part = parts.popleft()
        if len(part) > size:
            parts.appendleft(part[size:])
            part = part[:size]
        cut.append(part)
        size -= len(part)
    return cut
