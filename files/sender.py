"""The sending end: it turns files into the stream that `frames` describes."""

import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field

from braidcast.files import frames
from braidcast.files.frames import BLOCKS_A_FRAME, DIGEST_BYTES, Frame, Needs, Result
from braidcast.files.listing import MAX_BLOCK_BYTES, TOP, Block, readable
from braidcast.files.originals import Originals, PathName, Unreadable

ENTRIES_A_FRAME = 4096
HASHING_SECONDS = 0.2  # after which the digests so far go out, so that receivers work alongside

_UNASKED, _ASKED, _DONE = range(3)  # what a block is to the sender


@dataclass
class _Peer:
    heard: bytearray = field(default_factory=bytearray)
    answered: bool = False
    may_ask: bool = True
    lacking: list[tuple[int, int]] = field(default_factory=list)  # spans of blocks
    pieces: dict[int, bytes] = field(default_factory=dict)
    result: Result | None = None
    lost: str = ""


class Sender:
    """A Producer. It raises InputError at once for paths that cannot be sent."""

    def __init__(
        self, paths: Sequence[PathName], *, name: str | None = None, overwrite: bool = False
    ) -> None:
        self._originals = Originals(paths, name)
        self._listing = listing = self._originals.listing
        self._overwrite = overwrite
        self.names = [readable(entry.name) for entry in listing.entries if entry.parent == TOP]
        self.files = sum(entry.kind != "folder" for entry in listing.entries)
        self.skipped = self._originals.skipped
        self.withdrawn: list[str] = []  # why files that were listed could not be sent
        self.size = listing.size  # of all the files; it grows as pipes are read
        self.sent = 0  # the part of that which went into the stream
        self.position = 0  # in the stream
        self._pipes = [i for i, entry in enumerate(listing.entries) if entry.kind == "pipe"]
        self.expected = (
            None if self._pipes else self.size
        )  # the stream's length, as far as is known
        self._peers: dict[str, _Peer] = {}
        self._held = bytearray(listing.block_count)
        self._wanted = bytearray(listing.block_count)
        self._wanted_bytes = 0
        self._stream = self._produce()
        self._piece, self._taken = b"", 0

    def start(self, receivers: list[str]) -> None:
        self._peers = {name: _Peer() for name in receivers}

    def read(self, limit: int) -> bytes | None:
        if self._taken == len(self._piece):
            if not self._listeners() or (piece := next(self._stream, None)) is None:
                self.close()
                return None
            self._piece, self._taken = piece, 0
        data = self._piece[self._taken : self._taken + limit]
        self._taken += len(data)
        self.position += len(data)
        left = self.remaining()
        self.expected = None if left is None else self.position + left
        return data

    def remaining(self) -> int | None:
        if self._pipes:
            return None
        answered = all(peer.answered for peer in self._listeners())
        return (self._wanted_bytes if answered else self.size) + len(self._piece) - self._taken

    def hear(self, receiver: str, reply: bytes) -> None:
        peer = self._peers[receiver]
        peer.heard += reply
        try:
            while not peer.lost and (message := frames.take_reply(peer.heard)):
                if isinstance(message, Result):
                    peer.result = message
                else:
                    self._note(peer, message)
        except ValueError as error:
            self.lose(receiver, f"its reply makes no sense: {error}")

    def lose(self, receiver: str, reason: str) -> None:
        peer = self._peers.setdefault(receiver, _Peer())
        peer.lost = peer.lost or reason
        if peer.lacking:  # what it alone asked for need not go any more
            self._wanted[:] = self._wanted.replace(bytes([_ASKED]), bytes([_UNASKED]))
            self._wanted_bytes = 0
            for other in self._listeners():
                self._want(other.lacking)

    def results(self) -> dict[str, Result]:
        """Once the transfer is over. All files count as failed where a receiver gave no result."""
        return {
            name: peer.result or Result(0, 0, self.files, [peer.lost or "it gave no result"])
            for name, peer in self._peers.items()
        }

    def close(self) -> None:
        self._originals.close()

    def _listeners(self) -> list[_Peer]:
        return [peer for peer in self._peers.values() if not peer.lost]

    def _note(self, peer: _Peer, needs: Needs) -> None:
        if max(sum(needs.lacking), sum(needs.held)) > self._listing.block_count:
            raise ValueError("it names blocks that do not exist")
        for start, end in frames.spans_of(needs.held):
            self._held[start:end] = bytes([_ASKED]) * (end - start)
        peer.lacking = list(frames.spans_of(needs.lacking))
        self._want(peer.lacking)
        peer.answered, peer.may_ask = True, not needs.final
        peer.pieces |= needs.pieces

    def _want(self, spans: list[tuple[int, int]]) -> None:
        for start, end in spans:
            if self._wanted.find(_UNASKED, start, end) >= 0:
                for block in self._listing.blocks(start, end):
                    if self._wanted[block.number] == _UNASKED:
                        self._wanted[block.number] = _ASKED
                        self._wanted_bytes += block.size

    def _mark_done(self, marks: bytearray, block: Block) -> None:
        if marks is self._wanted and marks[block.number] == _ASKED:
            self._wanted_bytes -= block.size
        marks[block.number] = _DONE

    def _produce(self) -> Iterator[bytes]:
        entries = self._listing.entries
        for start in range(0, len(entries), ENTRIES_A_FRAME):
            body = frames.pack(entries[start : start + ENTRIES_A_FRAME])
            yield frames.header(Frame.ENTRIES, body=body) + body
        yield frames.header(Frame.LISTED, self._overwrite)
        while not all(peer.answered for peer in self._listeners()):
            yield b""
        yield from self._digests()
        yield frames.header(Frame.COMPARED)
        # From here on every receiver knows what it lacks, so no block needs to go twice.
        yield from self._contents()
        while any(peer.may_ask for peer in self._listeners()):
            yield b""
        yield from self._contents()
        while self._pipes:
            yield from self._pipe(self._pipes[0])
            del self._pipes[0]

    def _digests(self) -> Iterator[bytes]:
        pause_at = time.monotonic() + HASHING_SECONDS
        for batch in self._batches(self._held):
            parts = yield from self._read(batch, self._held)
            body = b"".join(map(frames.digest, parts))
            yield frames.header(Frame.DIGESTS, batch[0].number, len(parts), body) + body
            if time.monotonic() > pause_at:
                yield b""
                pause_at = time.monotonic() + HASHING_SECONDS

    def _contents(self) -> Iterator[bytes]:
        for batch in self._batches(self._wanted):
            parts = yield from self._read(batch, self._wanted)
            body = b"".join(parts)  # which does not copy a single part
            self.sent += len(body)
            yield frames.header(Frame.BLOCKS, batch[0].number, len(parts), body)
            yield from [body] if body else []

    def _batches(self, marks: bytearray) -> Iterator[list[Block]]:
        """Blocks that are asked for and follow each other, about a frame's worth at a time."""
        start = 0
        while (start := marks.find(_ASKED, start)) >= 0:
            batch, size = [], 0
            for block in self._listing.blocks(start, min(start + BLOCKS_A_FRAME, len(marks))):
                size += block.size
                if marks[block.number] != _ASKED or size > MAX_BLOCK_BYTES:
                    break
                batch.append(block)
            yield batch

    def _read(self, batch: list[Block], marks: bytearray) -> Generator[bytes, None, list[bytes]]:
        """The blocks' bytes, up to the first that is unreadable. That one's file is withdrawn."""
        parts = []
        try:
            for block in batch:
                parts.append(self._originals.read(block))
                self._mark_done(marks, block)
        except Unreadable as error:
            for other in self._listing.blocks(*self._listing.span(block.entry)):
                self._mark_done(self._held, other)
                self._mark_done(self._wanted, other)
            yield self._withdraw(block.entry, error)
        return parts

    def _pipe(self, index: int) -> Iterator[bytes]:
        at = 0  # in the digests that receivers gave
        try:
            for piece in self._originals.pieces(index):
                if not piece:
                    yield b""
                    continue
                held = {p.pieces.get(index, b"")[at : at + DIGEST_BYTES] for p in self._listeners()}
                at += DIGEST_BYTES
                self.size += len(piece)
                if len(held) == 1 and (known := held.pop()) and known == frames.digest(piece):
                    yield frames.header(Frame.KEPT, index, body=known) + known
                else:
                    self.sent += len(piece)
                    yield frames.header(Frame.PIECE, index, body=piece)
                    yield piece
            yield frames.header(Frame.ENDED, index)
        except Unreadable as error:
            yield self._withdraw(index, error)

    def _withdraw(self, index: int, error: Unreadable) -> bytes:
        self.withdrawn.append(str(error))
        body = str(error).encode()
        return frames.header(Frame.WITHDRAWN, index, body=body) + body
