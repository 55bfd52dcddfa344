"""The sender's store: it holds every piece, and reads one only when that is asked for."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from braidcast.files import manifest
from braidcast.files.choices import Choices
from braidcast.files.listing import TOP, Extent, Listing, readable
from braidcast.files.numbering import (
    FILE_DIGESTS,
    FILES,
    LIST,
    LIST_PIECE_BYTES,
    PIPE_DIGESTS,
    PIPE_PIECE_BYTES,
    PIPES,
    UNKNOWN,
    WITHDRAWN,
    Prints,
    described_by,
    digest,
    digests_for,
    fingerprint,
    print_at,
)
from braidcast.files.packing import Packer, digest_of
from braidcast.files.send.pipes import Pipe
from braidcast.files.send.scanner import PathName, Scanner, Unreadable
from braidcast.network.spelling import count, some
from braidcast.protocol.transfer.pieces import Piece, Stock
from braidcast.protocol.transfer.spans import Span, Spans

WINDOW_PIECES = 512  # of pipes, kept until every receiver has them
PIECES_AT_A_TIME = 8


class Sender:
    """A Store. It raises InputError at once for paths that cannot be sent."""

    def __init__(self, paths: Sequence[PathName], **chosen: Any) -> None:
        """The keywords are those of `Choices`."""
        choices = Choices(**chosen)
        for keyword, value in choices._asdict().items():
            if Choices._field_defaults[keyword] is False and not isinstance(value, bool):
                raise TypeError(f"{keyword} should be True or False, not {value!r}")
        self.choices = choices = choices._replace(overwrite=choices.overwrite or choices.delete)
        self._scanner = Scanner(paths, choices)
        self.listing = listing = self._scanner.listing
        self.names = [readable(entry.name) for entry in listing.entries if entry.parent == TOP]
        self.files = sum(entry.kind != "folder" for entry in listing.entries)
        self.skipped = self._scanner.skipped
        self.warnings = _of_links(listing)
        self._undone: list[str] = []
        if choices.delete and not self._scanner.is_whole:
            choices = choices._replace(delete=False)
            self._undone = ["nothing is deleted, since a link could not be followed"]
        self.withdrawn: dict[int, str] = {}  # why entries that were listed could not be sent
        self.size = listing.size  # of all the files; it grows as pipes are read
        self.stock = Stock()
        spared, named = self._scanner.spared, self._scanner.named * choices.delete
        self._list = manifest.pack(manifest.Manifest(listing, choices, spared, named))
        self._prints, self._packer = Prints(), Packer()
        self._hashed: set[int] = set()  # the files of which this transfer learnt a fingerprint
        self._supplied, self._holes = Spans(), Spans()
        self._unread = deque(  # the next piece of each pipe that has not ended
            listing.span(index)[0]
            for index, entry in enumerate(listing.entries)
            if entry.kind == "pipe" and not choices.dry_run
        )
        self._pipe: Pipe | None = None
        self._window: dict[int, Piece] = {}
        self._pipe_ends: dict[int, int] = {}  # the number of each one's last piece, and its size
        self.stock.hold(LIST, LIST + len(self._list) // LIST_PIECE_BYTES + 1)
        self.stock.hold(*listing.file_pieces)
        self.stock.hold(*digests_for(*listing.file_pieces))

    @property
    def unreadable(self) -> list[str]:
        """Why the transfer falls short for every receiver."""
        return [*self.withdrawn.values(), *self._undone]

    @property
    def is_reading(self) -> bool:
        """Whether a pipe has not ended yet."""
        return bool(self._unread)

    def sent(self, fetched_elsewhere: Iterable[Span] = ()) -> int:
        """The part of `size` that some receiver lacked, and got from here or from another."""
        fetched = Spans(self.stock.held.among([*self._supplied, *fetched_elsewhere]))
        fetched.subtract(self._holes)
        piped = sum(end - start for start, end in fetched if start >= PIPES) * PIPE_PIECE_BYTES
        unfilled = (PIPE_PIECE_BYTES - size for n, size in self._pipe_ends.items() if n in fetched)
        return self.listing.bytes_in(fetched) + piped - sum(unfilled)

    def read(self, number: int) -> Piece | None:
        if number not in self.stock.held:
            return None
        if number >= FILES:
            return self._supply(number)
        if number >= PIPE_DIGESTS:
            data = self._prints[described_by(number)[0]]
        elif number >= FILE_DIGESTS:
            [(start, end)] = self.stock.held.within(*described_by(number))
            data = b"".join(map(self._print_of, range(start, end)))
        else:
            data = self._list[number * LIST_PIECE_BYTES : (number + 1) * LIST_PIECE_BYTES]
        return Piece(number, digest(data), data)

    def write(self, piece: Piece) -> None:
        """It lacks nothing."""

    def advance(self, needed_from: int) -> bool:
        """Forget the pipes' pieces below that number, and read on. Returns whether more came."""
        while self._window and (oldest := next(iter(self._window))) < needed_from:
            del self._window[oldest]
        room, had = min(PIECES_AT_A_TIME, WINDOW_PIECES - len(self._window)), len(self._window)
        while self._unread and len(self._window) < had + room and (piece := self._read_pipe()):
            number = piece.number
            self._window[number] = piece
            self._prints[number] = fingerprint(piece.sha256, piece.data, 0)
            self.stock.hold(number, number + 1)
            self.stock.hold(*digests_for(number, number + 1))
            self._unread[0] += 1
            if piece.sha256 == WITHDRAWN or len(piece.data) < PIPE_PIECE_BYTES:
                self._pipe_ends[number] = len(piece.data)
                self._unread.popleft()
                self._close_pipe()
        return len(self._window) > had

    def close(self) -> None:
        self._close_pipe()
        self._scanner.close()
        hashed, self._hashed = self._hashed, set()
        self._scanner.remember((i, self._prints.of_all(*self.listing.span(i))) for i in hashed)

    def _close_pipe(self) -> None:
        if self._pipe:
            self._pipe.close()
            self._pipe = None

    def _supply(self, number: int) -> Piece:
        place = self.listing.place(number)
        piece = self._reread_pipe(number) if number >= PIPES else self._read_file(number, place)
        if piece.sha256 == WITHDRAWN:
            return piece
        has_holes = bool(self.listing.entries[place.entry].holes)
        piece = self._packer.pack(piece, compress=self.choices.compress, has_holes=has_holes)
        (self._holes if has_holes and not piece.data else self._supplied).add(number, number + 1)
        return piece

    def _known(self, number: int, index: int) -> bytes:
        if prints := self._scanner.recall(index):
            return print_at(prints, number - self.listing.span(index)[0])
        return self._prints[number]

    def _print_of(self, number: int) -> bytes:
        place = self.listing.place(number)
        if self._known(number, place.entry) == UNKNOWN:
            self._read_file(number, place)
        return self._known(number, place.entry)

    def _read_file(self, number: int, place: Extent) -> Piece:
        """A piece that is read twice must be the same, or hosts would get different bytes."""
        index = place.entry
        try:
            if index not in self.withdrawn:
                sha256 = digest_of(data := self._scanner.read(place), self.listing.entries[index])
                if (known := self._known(number, index)) == UNKNOWN:
                    self._prints[number] = fingerprint(sha256, data, place.offset)
                    self._hashed.add(index)
                elif not known.startswith(sha256):
                    raise self._scanner.changed(index)
                return Piece(number, sha256, data)
        except Unreadable as error:
            self.withdrawn[index] = str(error)
        return Piece(number, WITHDRAWN, self.withdrawn[index].encode())

    def _reread_pipe(self, number: int) -> Piece:
        reason = self.withdrawn.get(
            self.listing.place(number).entry, "a pipe can be read only once"
        )
        return self._window.get(number) or Piece(number, WITHDRAWN, reason.encode())

    def _read_pipe(self) -> Piece | None:
        number = self._unread[0]
        index = self.listing.place(number).entry
        try:
            self._pipe = self._pipe or Pipe(self._scanner.open(index))
            if (data := self._pipe.read()) is None:
                return None
        except OSError as error:
            self.withdrawn[index] = str(self._scanner.unreadable(index, error))
            return Piece(number, WITHDRAWN, self.withdrawn[index].encode())
        self.size += len(data)
        return Piece(number, digest(data), data)


def _of_links(listing: Listing) -> list[str]:
    if not (links := [readable(listing.path(index)) for index in listing.links_that_lead_out()]):
        return []
    which = f"{count(len(links), 'link leads', 'links lead')} out of what is sent"
    return [f"{which}, and may dangle there: {some(links)}; --copy-links sends what they point to"]
