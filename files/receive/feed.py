"""The store of `--pipe`: it feeds the checked bytes to a command, in order, and keeps none."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from braidcast.files import manifest
from braidcast.files.checksums import check_piece
from braidcast.files.numbering import END, FILE_DIGESTS, FILES, LIST, LIST_PIECE_BYTES, PIPES
from braidcast.files.receive import published
from braidcast.files.receive.receiver import MAX_SPOILED
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Buffer, Piece, PieceMap, Refusal
from braidcast.protocol.transfer.spans import Spans

AHEAD_BYTES = 32 * 1024 * 1024  # of a file: as much as other hosts can get from the recent pieces


class Consumer(Protocol):
    """A command that reads a stream. `start` and `write` raise Refusal if it fails."""

    def start(self) -> None: ...

    def write(self, data: Buffer, step: Callable[[], None]) -> bool:
        """False if it wants no more."""

    def end_input(self) -> None: ...

    def stop(self) -> None:
        """Kill it, so that it never sees the end of its input."""


@dataclass
class Fed:
    size: int = 0  # of the pieces that have come
    fetched: Spans = field(default_factory=Spans)


class Feed:
    """It takes the place of a `Receiver`, for a list of one file or pipe."""

    def __init__(self, command: Consumer) -> None:
        self.piece_map, self.contents = PieceMap(), Fed()
        self.steps, self.needed_from, self.is_complete = 0, PIPES, False
        self.warnings: list[str] = []
        self.notices: list[str] = []
        self._command = command
        self._list: dict[int, Piece] = {}
        self._waiting: dict[int, bytes] = {}  # the contents that have come before their turn
        self._spoiled: Counter[int] = Counter()
        self._next = self._wanted_to = self._end = 0  # piece numbers
        self._is_read = True  # by the command, so far
        self.piece_map.want(LIST, LIST + manifest.MAX_PACKED_BYTES // LIST_PIECE_BYTES)

    def read(self, number: int) -> Piece | None:
        """Other hosts get contents only from the scheduler's cache of recent pieces."""
        return self._list.get(number)

    def write(self, piece: Piece) -> bool:
        """Take a piece. False if it fails its check, so that it is still lacking."""
        number = piece.number
        if number not in self.piece_map.lacking:
            return True
        self._step()
        size = self._listing.place(number).size if number >= FILES else 0
        if not (checked := check_piece(piece, size)):
            self._spoiled[number] += 1
            if self._spoiled[number] > MAX_SPOILED:
                raise self._give_up("what it is sent keeps having the wrong checksum")
            self.piece_map.want(number, number + 1)
            return False
        if checked.is_withdrawal:
            raise self._give_up(bytes(checked.data).decode(errors="replace"))
        self.piece_map.hold(number, number + 1)
        try:
            if number < FILES:
                self._take_list(piece)
            else:
                self._take_contents(number, checked.data, size)
        except Refusal as refusal:
            raise self._give_up(str(refusal)) from None
        except ValueError as error:
            raise self._give_up(f"cannot accept what was sent: {error}") from None
        self.is_complete = not self.piece_map.lacking
        return True

    def finish(self) -> Result:
        """Let the command see the end. The session waits for how it ends."""
        if not self._is_dry_run:
            self._command.end_input()
        if not self._is_read:
            self.warnings.append("--pipe ended before it had read all its input")
        return Result(written=1, identical=0, failed=0, errors=[])

    def close(self) -> None:
        self._waiting.clear()

    def _take_list(self, piece: Piece) -> None:
        self._list[piece.number] = piece._replace(data=bytes(piece.data))
        if len(piece.data) < LIST_PIECE_BYTES:
            self.piece_map.settle(piece.number + 1, FILE_DIGESTS)
        if self.piece_map.lacking:
            return
        listed = manifest.unpack(b"".join(self._list[n].data for n in sorted(self._list)))
        self._listing, self._is_dry_run = listed.listing, listed.choices.dry_run
        if [entry.kind for entry in self._listing.entries] not in (["file"], ["pipe"]):
            raise Refusal("--pipe takes one file or stream, and no folder")
        self._entry = self._listing.entries[0]
        self._hasher = published.hasher_for(self._entry) if self._entry.checksum else None
        if not self._is_dry_run:
            self._next, self._end = self._listing.span(0)
            self._wanted_to = self._next
            self._command.start()
            self._want_more()

    def _take_contents(self, number: int, data: Buffer, size: int) -> None:
        if len(data) > size or (len(data) < size and number < PIPES):
            raise ValueError("a piece has the wrong length")
        if len(data) < size:
            self._end = number + 1
            self.piece_map.settle(self._end, END)
        self.contents.size += len(data)
        self.contents.fetched.add(number, number + 1)
        if number != self._next:
            self._waiting[number] = bytes(data)
            return
        self._feed(data)
        while self._next in self._waiting:
            self._feed(self._waiting.pop(self._next))
        self._want_more()

    def _feed(self, data: Buffer) -> None:
        if self._hasher:
            self._hasher.update(data)
            if self._next + 1 == self._end and self._hasher.digest() != self._entry.checksum:
                raise Refusal(published.FAILS)
        if not self._command.write(data, self._step):
            self._is_read = False
        self._next += 1
        self.needed_from = max(self._next, PIPES) if self._next < self._end else END

    def _want_more(self) -> None:
        """The sender reads a pipe only so far ahead. A file is requested a part at a time."""
        entry, end = self._entry, self._end
        if entry.kind == "file":
            end = min(end, self._next + entry.pieces_in(AHEAD_BYTES))
        if end > self._wanted_to:
            self.piece_map.want(self._wanted_to, end)
            self._wanted_to = end

    def _give_up(self, reason: str) -> Refusal:
        self._command.stop()
        return Refusal(reason)

    def _step(self) -> None:
        self.steps += 1
