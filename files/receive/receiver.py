"""A receiver's store: it learns from the first pieces what else it lacks, and writes the rest."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from braidcast.files.checksums import Checked
from braidcast.files.manifest import Manifest
from braidcast.files.numbering import END, FILES, PIPES
from braidcast.files.receive.assembler import Assembler
from braidcast.files.receive.finalize import Finalizer
from braidcast.files.receive.flushing import FlushFailed
from braidcast.files.receive.intake import Intake
from braidcast.files.receive.linker import Linker
from braidcast.files.receive.releases import refuse_if_written
from braidcast.files.receive.survey import Survey
from braidcast.files.receive.writer import Writer, explain
from braidcast.files.results import Result
from braidcast.protocol.transfer.pieces import Piece, Refusal


class Receiver(Intake):
    """A Store that puts what arrives in `folder`. Once it is complete, call `finish`."""

    def __init__(self, folder: Path, link_dest: Sequence[Path] = ()) -> None:
        super().__init__()
        self.contents: Assembler | None = None  # once it has the list
        self._folder, self._link_dest = folder, link_dest
        self._linker: Linker | None = None
        self._writer: Writer | None = None

    def read(self, number: int) -> Piece | None:
        if self._writer and self.contents and number >= FILES and number in self.piece_map.held:
            with self._refusing():
                return self.contents.read(number)
        return self._metadata.get(number)

    def write(self, pieces: Iterable[Piece]) -> list[int]:
        spoiled = super().write(pieces)
        if self.contents:
            waiting = self.piece_map.lacking, self.contents.unchecked
            self.needed_from = min(spans.lowest(PIPES) or END for spans in waiting)
        return spoiled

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

    def _begin(self, listed: Manifest) -> None:
        refuse_if_written(self._link_dest, self._folder, listed.listing, listed.choices)
        self._writer = Writer(self._folder, listed, self._step)
        self._linker = Linker(self._writer, self._link_dest)
        survey = Survey(self._writer, self._linker)
        self._finalizer = Finalizer(self._writer, survey, listed)
        self.contents = Assembler(self._writer, survey, self.piece_map)
        self.contents.begin()
        self.notices = self._writer.dropped_link_warnings()

    def _compare(self, number: int) -> None:
        assert self.contents
        self.contents.compare(number, self._metadata)

    def _take_contents(self, first: int, pieces: list[Checked]) -> None:
        assert self.contents
        self.contents.write(first, pieces)

    def _take_withdrawal(self, number: int, reason: bytes) -> None:
        assert self.contents
        self.contents.withdraw(number, reason)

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
