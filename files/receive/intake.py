"""What both stores of a receiver do with pieces first: check them, and read the list."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial

from braidcast.files import manifest
from braidcast.files.checksums import Checked, check_piece
from braidcast.files.listing import Listing
from braidcast.files.numbering import FILE_DIGESTS, FILES, LIST, LIST_PIECE_BYTES, PIPES
from braidcast.protocol.transfer.pieces import (
    MAX_BATCH_BYTES,
    MAX_BATCH_PIECES,
    Piece,
    PieceMap,
    Refusal,
)

MAX_SPOILED = 32  # copies of one piece may fail their check: more than a node has neighbours


class Intake(ABC):
    """A Store that starts by lacking the list. Adjacent pieces of files are taken as one *run*."""

    _listing: Listing  # once the list has come

    def __init__(self) -> None:
        self.piece_map = PieceMap()
        # Another thread may watch these three:
        self.steps = 0  # of work, which show that the disk is not stuck
        self.needed_from = PIPES  # the first piece of a pipe that it has not got
        self.is_complete = False  # it lacks nothing
        self.warnings: list[str] = []  # once it has finished
        self.notices: list[str] = []  # those of them that an interruption must not hide
        self._metadata: dict[int, Piece] = {}  # the list and the digests, which stay in memory
        self._spoiled: Counter[int] = Counter()
        self.piece_map.want(LIST, LIST + manifest.MAX_PACKED_BYTES // LIST_PIECE_BYTES)

    def write(self, pieces: Iterable[Piece]) -> list[int]:
        """Returns the numbers of the pieces that fail their check, and so are still lacking."""
        with self._refusing():
            spoiled = [number for run in self._runs(pieces) for number in self._take(run)]
        self.is_complete = not self.piece_map.lacking
        return spoiled

    @abstractmethod
    def _begin(self, listed: manifest.Manifest) -> None:
        """The list has come."""

    def _compare(self, number: int) -> None:  # noqa: B027 (a store need not request any)
        """This page of digests has come."""

    @abstractmethod
    def _take_contents(self, first: int, pieces: list[Checked]) -> None: ...

    @abstractmethod
    def _take_withdrawal(self, number: int, reason: bytes) -> None: ...

    @abstractmethod
    def _refusing(self) -> AbstractContextManager[None]:
        """A block whose errors end the transfer, and are raised as Refusal."""

    def _step(self) -> None:
        self.steps += 1

    def _runs(self, pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
        """The pieces that are lacking. Taking one run may change which of the later ones are."""
        run: list[Piece] = []
        following = end = 0
        for piece in pieces:
            number = piece.number
            if not number == following < end:
                if run:
                    yield run
                run, end = [], self._end_of_run(number)
            if number < end:
                run.append(piece)
            following = number + 1
        if run:
            yield run

    def _end_of_run(self, first: int) -> int:
        """A run has no more bytes than a message, also once it has been decompressed."""
        most = MAX_BATCH_PIECES if FILES <= first < PIPES else 1
        end = min(self.piece_map.lacking.first_absent(first), first + most)
        if end <= first + 1:
            return end
        ends = range(first + 1, end + 1)
        return first + bisect_right(ends, MAX_BATCH_BYTES, key=partial(self._room_from, first))

    def _room_from(self, first: int, end: int) -> int:
        return self._listing.bytes_in([(first, end)])

    def _take(self, run: list[Piece]) -> list[int]:
        self._step()
        first, checked = run[0].number, [check_piece(piece, self._room_for) for piece in run]
        contents = [each for each in checked if each and not each.is_withdrawal]
        if len(contents) == len(run):
            if first >= FILES:
                self._take_contents(first, contents)
            else:
                self._take_metadata(run[0])
        elif len(run) > 1:
            return [number for piece in run for number in self.write([piece])]
        elif checked[0] and first >= FILES:
            self._take_withdrawal(first, bytes(checked[0].data))
        else:
            self._spoiled[first] += 1
            if self._spoiled[first] > MAX_SPOILED:
                raise Refusal("what it is sent keeps having the wrong checksum")
            self.piece_map.want(first, first + 1)
            return [first]
        return []

    def _room_for(self, number: int) -> int:
        return self._listing.place(number).size if number >= FILES else 0

    def _take_metadata(self, piece: Piece) -> None:
        self._metadata[piece.number] = piece._replace(data=bytes(piece.data))
        self.piece_map.hold(piece.number, piece.number + 1)
        if piece.number >= FILE_DIGESTS:
            self._compare(piece.number)
            return
        if len(piece.data) < LIST_PIECE_BYTES:
            self.piece_map.settle(piece.number + 1, FILE_DIGESTS)
        if not self.piece_map.lacking:
            parts = (self._metadata[number].data for number in sorted(self._metadata))
            listed = manifest.unpack(b"".join(parts))
            self._listing = listed.listing
            self._begin(listed)
