"""A receiver's store: it checks each piece, and learns from the first ones what else it lacks."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from braidcast.files import manifest
from braidcast.files.checksums import check_piece
from braidcast.files.numbering import (
    END,
    FILE_DIGESTS,
    FILES,
    LIST,
    LIST_PIECE_BYTES,
    PIPES,
)
from braidcast.files.receive.assembler import Assembler
from braidcast.files.receive.finalize import Finalizer
from braidcast.files.receive.flushing import FlushFailed
from braidcast.files.receive.linker import Linker
from braidcast.files.receive.releases import refuse_if_written
from braidcast.files.receive.survey import Survey
from braidcast.files.receive.writer import Writer, explain
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Piece, PieceMap, Refusal

MAX_SPOILED = 32  # copies of one piece may fail their check: more than a node has neighbours


class Receiver:
    """A Store that puts what arrives in `folder`. Once it is complete, call `finish`."""

    def __init__(self, folder: Path, link_dest: Sequence[Path] = ()) -> None:
        self._link_dest = link_dest
        self._linker: Linker | None = None
        self.piece_map = PieceMap()
        self.contents: Assembler | None = None  # once it has the list
        # Another thread may watch these three:
        self.steps = 0  # of work, which show that the disk is not stuck
        self.needed_from = PIPES  # the first piece of a pipe that it has not got
        self.is_complete = False  # it lacks nothing
        self.warnings: list[str] = []  # once it has finished
        self.notices: list[str] = []  # those of them that an interruption must not hide
        self._folder = folder
        self._writer: Writer | None = None
        self._metadata: dict[int, Piece] = {}  # the list and the digests, which stay in memory
        self._spoiled: Counter[int] = Counter()
        self.piece_map.want(LIST, LIST + manifest.MAX_PACKED_BYTES // LIST_PIECE_BYTES)

    def read(self, number: int) -> Piece | None:
        if self._writer and self.contents and number >= FILES and number in self.piece_map.held:
            with self._refusing():
                return self.contents.read(number)
        return self._metadata.get(number)

    def write(self, piece: Piece) -> bool:
        """Take a piece. False if it fails its check, so that it is still lacking."""
        number = piece.number
        if number not in self.piece_map.lacking:
            return True
        self._step()
        place = self._listing.place(number) if number >= FILES else None
        checked = check_piece(piece, place.size if place else 0)
        if not checked or (checked.is_withdrawal and not place):
            self._spoiled[number] += 1
            if self._spoiled[number] > MAX_SPOILED:
                raise Refusal("what it is sent keeps having the wrong checksum")
            self.piece_map.want(number, number + 1)
            return False
        try:
            if self.contents and place:
                self.contents.write(number, checked, place)
            else:
                self._take_metadata(piece)
        except (FlushFailed, OSError, ValueError):
            with self._refusing():
                raise
        if self.contents:
            if not FILES <= number < PIPES:
                waiting = self.piece_map.lacking, self.contents.unchecked
                self.needed_from = min(spans.lowest(PIPES) or END for spans in waiting)
            self.is_complete = not self.piece_map.lacking
        return True

    def finish(self) -> Result:
        """End the transfer, and flush all that is reported. Pieces can still be read."""
        with self._refusing():
            if not self._writer:
                raise ValueError("it ended before the files began")
            result, self.warnings = self._finalizer.finish(), self._writer.warnings()
            self.warnings += self._linker.warnings if self._linker else ()
            return result

    def close(self, *, clear: bool = False) -> None:
        if self._linker:
            self._linker.close()
        if self._writer:
            self._writer.hashes.save()
            self._writer.disk.close(clear=clear)
            self._writer = None

    def _take_metadata(self, piece: Piece) -> None:
        self._metadata[piece.number] = piece._replace(data=bytes(piece.data))
        self.piece_map.hold(piece.number, piece.number + 1)
        if self.contents:
            self.contents.compare(piece.number, self._metadata)
        else:
            self._take_list(piece)

    def _take_list(self, piece: Piece) -> None:
        if len(piece.data) < LIST_PIECE_BYTES:
            self.piece_map.settle(piece.number + 1, FILE_DIGESTS)
        if not self.piece_map.lacking:
            listed = manifest.unpack(
                b"".join(self._metadata[n].data for n in sorted(self._metadata))
            )
            refuse_if_written(self._link_dest, self._folder, listed.listing, listed.choices)
            self._writer = Writer(self._folder, listed, self._step)
            self._linker = Linker(self._writer, self._link_dest)
            survey, self._listing = Survey(self._writer, self._linker), listed.listing
            self._finalizer = Finalizer(self._writer, survey, listed)
            self.contents = Assembler(self._writer, survey, self.piece_map)
            self.contents.begin()
            self.notices = self._writer.dropped_link_warnings()

    def _step(self) -> None:
        self.steps += 1

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except FlushFailed as failure:
            self.close(clear=True)
            raise Refusal(explain(failure.error, self._folder)) from None
        except OSError as error:
            raise Refusal(explain(error, self._folder)) from None
        except ValueError as error:
            raise Refusal(f"cannot accept what was sent: {error}") from None
