"""The store of `--pipe`: it feeds the checked bytes to a command, in order, and keeps none."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from braidcast.files.checksums import Checked
from braidcast.files.manifest import Manifest
from braidcast.files.numbering import END, PIPES
from braidcast.files.receive import published
from braidcast.files.receive.intake import Intake
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Buffer, Piece, Refusal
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


class Feed(Intake):
    """It takes the place of a `Receiver`, for a list of one file or pipe."""

    def __init__(self, command: Consumer) -> None:
        super().__init__()
        self.contents, self._command = Fed(), command
        self._waiting: dict[int, bytes] = {}  # the contents that have come before their turn
        self._next = self._wanted_to = self._end = 0  # piece numbers
        self._is_read = True  # by the command, so far

    def read(self, number: int) -> Piece | None:
        """Other hosts get contents only from the scheduler's cache of recent pieces."""
        return self._metadata.get(number)

    def finish(self) -> Result:
        """Let the command see the end. The session waits for how it ends."""
        if not self._is_dry_run:
            self._command.end_input()
        if not self._is_read:
            self.warnings.append("--pipe ended before it had read all its input")
        return Result(written=1, identical=0, failed=0, errors=[])

    def close(self) -> None:
        self._waiting.clear()

    def _begin(self, listed: Manifest) -> None:
        self._is_dry_run = listed.choices.dry_run
        if [entry.kind for entry in self._listing.entries] not in (["file"], ["pipe"]):
            raise Refusal("--pipe takes one file or stream, and no folder")
        self._entry = self._listing.entries[0]
        self._hasher = published.hasher_for(self._entry) if self._entry.checksum else None
        if not self._is_dry_run:
            self._next, self._end = self._listing.span(0)
            self._wanted_to = self._next
            self._command.start()
            self._want_more()

    def _take_contents(self, first: int, pieces: list[Checked]) -> None:
        self.piece_map.hold(first, first + len(pieces))
        for number, piece in enumerate(pieces, first):
            self._take_piece(number, piece.data)

    def _take_withdrawal(self, number: int, reason: bytes) -> None:
        raise Refusal(reason.decode(errors="replace"))

    def _take_piece(self, number: int, data: Buffer) -> None:
        size = self._room_for(number)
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

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except Refusal:
            self._command.stop()
            raise
        except ValueError as error:
            self._command.stop()
            raise Refusal(f"cannot accept what was sent: {error}") from None
