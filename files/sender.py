"""The sender's store: it holds every piece, and reads one only when that is asked for."""

from collections import deque
from collections.abc import Iterable, Sequence

from braidcast.files import manifest
from braidcast.files.listing import TOP, Listing, readable
from braidcast.files.numbering import (
    FILE_DIGESTS,
    FILES,
    LIST,
    LIST_PIECE_BYTES,
    PIPE_DIGESTS,
    PIPE_PIECE_BYTES,
    PIPES,
    WITHDRAWN,
    Digests,
    described_by,
    digest,
    digests_for,
)
from braidcast.files.originals import Originals, PathName, Unreadable
from braidcast.files.pipes import Pipe
from braidcast.network.spelling import count, some
from braidcast.protocol.delivery.pieces import Piece, Stock
from braidcast.protocol.delivery.spans import Span, Spans

WINDOW_PIECES = 512  # of pipes, kept until every receiver has them
PIECES_AT_A_TIME = 8


class Sender:
    """A Store. It raises InputError at once for paths that cannot be sent."""

    def __init__(
        self,
        paths: Sequence[PathName],
        *,
        name: str | None = None,
        overwrite: bool = False,
        copy_links: bool = False,
    ) -> None:
        self._originals = Originals(paths, name, copy_links=copy_links)
        self.listing = listing = self._originals.listing
        self.names = [readable(entry.name) for entry in listing.entries if entry.parent == TOP]
        self.files = sum(entry.kind != "folder" for entry in listing.entries)
        self.skipped = self._originals.skipped
        self.warnings = _of_links(listing)
        self.withdrawn: dict[int, str] = {}  # why entries that were listed could not be sent
        self.size = listing.size  # of all the files; it grows as pipes are read
        self.stock = Stock()
        self._list = manifest.pack(manifest.Manifest(listing, overwrite))
        self._digests = Digests()
        self._supplied = Spans()
        self._unread = deque(  # the next piece of each pipe that has not ended
            listing.span(index)[0] for index, e in enumerate(listing.entries) if e.kind == "pipe"
        )
        self._pipe: Pipe | None = None
        self._window: dict[int, Piece] = {}
        self._pipe_ends: dict[int, int] = {}  # the number of each one's last piece, and its size
        self.stock.hold(LIST, LIST + len(self._list) // LIST_PIECE_BYTES + 1)
        self.stock.hold(*listing.file_pieces)
        self.stock.hold(*digests_for(*listing.file_pieces))

    @property
    def is_reading(self) -> bool:
        """Whether a pipe has not ended yet."""
        return bool(self._unread)

    def sent(self, fetched_elsewhere: Iterable[Span] = ()) -> int:
        """The part of `size` that some receiver lacked, and got from here or from another."""
        fetched = Spans(self.stock.held.among([*self._supplied, *fetched_elsewhere]))
        piped = sum(end - start for start, end in fetched if start >= PIPES) * PIPE_PIECE_BYTES
        unfilled = (PIPE_PIECE_BYTES - size for n, size in self._pipe_ends.items() if n in fetched)
        return self.listing.bytes_in(fetched) + piped - sum(unfilled)

    def read(self, number: int) -> Piece | None:
        if number not in self.stock.held:
            return None
        if number >= FILES:
            piece = self._reread_pipe(number) if number >= PIPES else self._read_file(number)
            if piece.sha256 != WITHDRAWN:
                self._supplied.add(number, number + 1)
            return piece
        if number >= PIPE_DIGESTS:
            data = self._digests[described_by(number)[0]]
        elif number >= FILE_DIGESTS:
            [(start, end)] = self.stock.held.within(*described_by(number))
            data = b"".join(map(self._digest_of, range(start, end)))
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
            self._window[number], self._digests[number] = piece, piece.sha256
            self.stock.hold(number, number + 1)
            self.stock.hold(*digests_for(number, number + 1))
            self._unread[0] += 1
            if piece.sha256 == WITHDRAWN or len(piece.data) < PIPE_PIECE_BYTES:
                self._pipe_ends[number] = len(piece.data)
                self._unread.popleft()
                self.close()
        return len(self._window) > had

    def close(self) -> None:
        self._originals.close()
        if self._pipe:
            self._pipe.close()
            self._pipe = None

    def _digest_of(self, number: int) -> bytes:
        known = self._digests[number]
        return self._read_file(number).sha256 if known == WITHDRAWN else known

    def _read_file(self, number: int) -> Piece:
        """A piece that is read twice must be the same, or hosts would get different bytes."""
        place = self.listing.place(number)
        try:
            if place.entry not in self.withdrawn:
                sha256 = digest(data := self._originals.read(place))
                if self._digests[number] not in (sha256, WITHDRAWN):
                    raise self._originals.changed(place.entry)
                self._digests[number] = sha256
                return Piece(number, sha256, data)
        except Unreadable as error:
            self.withdrawn[place.entry] = str(error)
        return Piece(number, WITHDRAWN, self.withdrawn[place.entry].encode())

    def _reread_pipe(self, number: int) -> Piece:
        reason = self.withdrawn.get(
            self.listing.place(number).entry, "a pipe can be read only once"
        )
        return self._window.get(number) or Piece(number, WITHDRAWN, reason.encode())

    def _read_pipe(self) -> Piece | None:
        number = self._unread[0]
        index = self.listing.place(number).entry
        try:
            self._pipe = self._pipe or Pipe(self._originals.open(index))
            if (data := self._pipe.read()) is None:
                return None
        except OSError as error:
            self.withdrawn[index] = str(self._originals.unreadable(index, error))
            return Piece(number, WITHDRAWN, self.withdrawn[index].encode())
        self.size += len(data)
        return Piece(number, digest(data), data)


def _of_links(listing: Listing) -> list[str]:
    if not (links := [readable(listing.path(index)) for index in listing.links_that_lead_out()]):
        return []
    which = f"{count(len(links), 'link leads', 'links lead')} out of what is sent"
    return [f"{which}, and may dangle there: {some(links)}; --copy-links sends what they point to"]
