"""The source's store: it holds every piece, and reads one only when that is requested."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from braidcast.files import manifest
from braidcast.files.checksums import Packer, plain_piece, withdrawal
from braidcast.files.choices import Choices
from braidcast.files.digests import UNKNOWN, Contents, DigestTable, Fingerprint, digest
from braidcast.files.listing import TOP, Extent, Listing, readable
from braidcast.files.numbering import (
    FILE_DIGESTS,
    FILES,
    LIST,
    LIST_PIECE_BYTES,
    PIPE_DIGESTS,
    PIPE_PIECE_BYTES,
    PIPES,
    described_by,
    digests_for,
)
from braidcast.files.send.pipes import Pipe
from braidcast.files.send.producer import Producer
from braidcast.files.send.read_ahead import READERS
from braidcast.files.send.reader import Reader, Unreadable
from braidcast.files.send.scanner import PathName, Scanner
from braidcast.files.send.urls.address import is_url
from braidcast.network.errors import InputError
from braidcast.network.spelling import count, some
from braidcast.protocol.transfer.pieces import Piece, PieceMap
from braidcast.protocol.transfer.spans import Span, Spans

if TYPE_CHECKING:
    from braidcast.files.send.urls.downloader import Downloader
    from braidcast.files.send.urls.reader import UrlReader
    from braidcast.files.send.urls.scanner import UrlScanner
    from braidcast.files.send.urls.stream import Stream

WINDOW_PIECES = 512  # of pipes, kept until every receiver has them
PIECES_AT_A_TIME = 8


class Sender:
    """The source's Store. It raises InputError at once for paths that cannot be sent."""

    def __init__(
        self, paths: Sequence[PathName], stdin_from: str | None = None, **chosen: Any
    ) -> None:
        """`stdin_from` is a command that makes `-`. The other keywords are those of `Choices`."""
        self._stdin_from = stdin_from
        self.choices = choices = checked_choices(Choices(**chosen))
        self.downloader: Downloader | None = None  # for URLs. Any thread may call it
        self._scanner: Scanner | UrlScanner
        self._reader: Reader | UrlReader
        if any(map(is_url, paths)):
            from braidcast.files.send.urls import reader as urls

            self._scanner, self._reader = urls.open_urls(paths, choices)
            self.downloader, listed_ns = self._reader.downloader, 0
        else:
            self._scanner = Scanner(paths, choices, is_input_piped=bool(stdin_from))
            self._reader, listed_ns = Reader(self._scanner), self._scanner.snapshot.taken_ns
        scanner = self._scanner
        self.listing = listing = scanner.listing
        self.names = [readable(entry.name) for entry in listing.entries if entry.parent == TOP]
        self.files = sum(entry.kind != "folder" for entry in listing.entries)
        self.size = listing.size  # of all the files; it grows as pipes are read
        self.skipped = scanner.skipped
        self._link_warnings = _link_warnings(listing)
        self.withdrawn: dict[int, str] = {}  # why entries that were listed could not be sent
        self._unlisted = list(scanner.not_followed)  # why the list itself falls short
        if choices.delete and scanner.not_followed:
            choices = choices._replace(delete=False)
            self._unlisted.append("nothing is deleted, since a link could not be followed")
        named = scanner.named if choices.delete else []
        errors = [note.encode() for note in scanner.not_followed]
        self._list = manifest.pack(
            manifest.Manifest(listing, choices, scanner.spared, named, errors, listed_ns)
        )
        self._packer = Packer(compress=choices.compress)
        # Of the last blocks, the pieces that have not been asked for yet.
        self._ready: deque[dict[int, Piece]] = deque(maxlen=READERS)
        self._supplied, self._holes = Spans(), Spans()
        self._unread = deque(  # the next piece of each pipe that has not ended
            listing.span(index)[0]
            for index, entry in enumerate(listing.entries)
            if entry.kind == "pipe" and not choices.dry_run
        )
        self._pipe: Pipe | Stream | None = None
        self._window: dict[int, bytes] = {}  # the pipes' pieces that some receiver may still need
        self._pipe_digests = DigestTable()
        self._pipe_ends: dict[int, int] = {}  # the number of each pipe's last piece, and its size
        self.piece_map = PieceMap()
        self.piece_map.hold(LIST, LIST + len(self._list) // LIST_PIECE_BYTES + 1)
        self.piece_map.hold(*listing.file_pieces)
        self.piece_map.hold(*digests_for(*listing.file_pieces))

    @property
    def unreadable(self) -> list[str]:
        """Why the transfer falls short for every receiver."""
        return [*self.withdrawn.values(), *self._unlisted]

    @property
    def warnings(self) -> list[str]:
        """On what arrives, but not quite as it is here."""
        if not (grown := sorted(self._reader.grown.difference(self.withdrawn))):
            return self._link_warnings
        files = some(list(map(self._scanner.shown, grown)))
        return [*self._link_warnings, f"{files} grew while being sent; the new end is left out"]

    @property
    def is_reading(self) -> bool:
        """Whether a pipe has not ended yet."""
        return bool(self._unread)

    @property
    def steps(self) -> int:
        """A count that another thread may watch: it rises while one `read` hashes a whole file."""
        return self._reader.steps

    def sent(self, fetched_elsewhere: Iterable[Span] = ()) -> int:
        """The part of `size` that some receiver lacked, and got from here or from another."""
        fetched = Spans(self.piece_map.held.among([*self._supplied, *fetched_elsewhere]))
        fetched.subtract(self._holes)
        piped = sum(end - start for start, end in fetched if start >= PIPES) * PIPE_PIECE_BYTES
        unfilled = (PIPE_PIECE_BYTES - size for n, size in self._pipe_ends.items() if n in fetched)
        return self.listing.bytes_in(fetched) + piped - sum(unfilled)

    def read(self, number: int) -> Piece | None:
        if number not in self.piece_map.held:
            return None
        if number >= FILES:
            return self._supply(number)
        if number >= PIPE_DIGESTS:
            data = Fingerprint(self._pipe_digests.get(described_by(number)[0])).pack()
        elif number >= FILE_DIGESTS:
            [(start, end)] = self.piece_map.held.within(*described_by(number))
            data = b"".join(self._fingerprint(each).pack() for each in range(start, end))
        else:
            data = self._list[number * LIST_PIECE_BYTES : (number + 1) * LIST_PIECE_BYTES]
        return plain_piece(number, data)

    def write(self, piece: Piece) -> bool:
        """The source lacks nothing, so it ignores every piece."""
        return True

    def advance(self, needed_from: int) -> bool:
        """Forget the pipes' pieces below that number, and read on. Returns whether more came."""
        while self._window and (oldest := next(iter(self._window))) < needed_from:
            del self._window[oldest]
        had = len(self._window)
        while self._unread and len(self._window) < min(had + PIECES_AT_A_TIME, WINDOW_PIECES):
            number = self._unread[0]
            if (data := self._read_pipe(number)) is None:
                break
            self._window[number] = data
            self.size += len(data)
            self.piece_map.hold(number, number + 1)
            self.piece_map.hold(*digests_for(number, number + 1))
            self._unread[0] += 1
            if len(data) < PIPE_PIECE_BYTES:
                self._pipe_ends[number] = len(data)
                self._unread.popleft()
                self._close_pipe()
        return len(self._window) > had

    def close(self) -> None:
        self._close_pipe()
        self._ready.clear()
        self._reader.close()

    def _supply(self, number: int) -> Piece:
        if not (piece := self._take_ready(number)):
            place = self.listing.place(number)
            try:
                read = self._reread_pipe if number >= PIPES else self._read_file
                block = read(number, place)
            except Unreadable as error:
                return withdrawal(number, str(error).encode())
            has_holes = bool(self.listing.entries[place.entry].holes)
            piece, *following = self._packer.pack_all(number, block, has_holes=has_holes)
            if has_holes and not piece.data:
                self._holes.add(number, number + 1)
                return piece
            if following:
                self._ready.append({each.number: each for each in following})
        self._supplied.add(number, number + 1)
        return piece

    def _take_ready(self, number: int) -> Piece | None:
        for pieces in self._ready:
            if number in pieces:
                return pieces.pop(number)
        return None

    def _fingerprint(self, number: int) -> Fingerprint:
        place = self.listing.place(number)
        if place.entry not in self.withdrawn:
            try:
                return self._reader.fingerprint(number, place)
            except Unreadable as error:
                self.withdrawn[place.entry] = str(error)
        return Fingerprint(UNKNOWN)

    def _read_file(self, number: int, place: Extent) -> list[Contents]:
        if place.entry not in self.withdrawn:
            try:
                return self._reader.read(number, place)
            except Unreadable as error:
                self.withdrawn[place.entry] = str(error)
        raise Unreadable(self.withdrawn[place.entry])

    def _reread_pipe(self, number: int, place: Extent) -> list[Contents]:
        if number not in self._window or self._pipe_digests.get(number) == UNKNOWN:
            raise Unreadable(self.withdrawn.get(place.entry, "a pipe can be read only once"))
        return [(self._window[number], self._pipe_digests.get(number))]

    def _read_pipe(self, number: int) -> bytes | None:
        """None if the piece has not come yet. A pipe that breaks ends with no digest."""
        index = self.listing.place(number).entry
        try:
            self._pipe = self._pipe or self._open_pipe(index)
            if (data := self._pipe.read()) is not None:
                self._pipe_digests.put(number, digest(data))
            return data
        except OSError as error:
            self.withdrawn[index] = str(self._reader.unreadable(index, error))
            return b""

    def _open_pipe(self, index: int) -> "Pipe | Stream":
        if self._stdin_from:
            return Producer(self._stdin_from)
        if isinstance(self._scanner, Scanner):
            return Pipe(self._scanner.open(index))
        return self._scanner.open_stream(index)

    def _close_pipe(self) -> None:
        if self._pipe:
            self._pipe.close()
            self._pipe = None


def checked_choices(choices: Choices) -> Choices:
    for keyword, value in choices._asdict().items():
        is_flag = Choices._field_defaults[keyword] is False
        if (is_flag or (keyword == "perms" and value is not None)) and not isinstance(value, bool):
            raise TypeError(f"{keyword} should be True or False, not {value!r}")
    limit = choices.max_delete
    if limit is not None and not (type(limit) is int and 0 <= limit < 2**63):
        raise InputError(f"--max-delete is a number of entries, 0 or more, not {limit!r}")
    return choices._replace(overwrite=choices.overwrite or choices.delete)


def _link_warnings(listing: Listing) -> list[str]:
    if not (links := [readable(listing.path(index)) for index in listing.links_that_lead_out()]):
        return []
    which = f"{count(len(links), 'link leads', 'links lead')} out of what is sent"
    return [f"{which}, and may dangle there: {some(links)}; --copy-links sends what they point to"]
