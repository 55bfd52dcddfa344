"""The sender's disk during one transfer. It also reads pipes, as far as the receivers allow."""

from collections.abc import Callable, Iterable

from braidcast.files.numbering import FILE_DIGESTS, LIST
from braidcast.files.send.sender import Sender
from braidcast.files.send.summary import Summary, summarize
from braidcast.node.disk import Jobs, StoreDisk
from braidcast.protocol.transfer.pieces import Piece, Update
from braidcast.protocol.transfer.ports import Written
from braidcast.protocol.transfer.spans import Span
from braidcast.protocol.transfer.usage import Usage


class Outbox(StoreDisk):
    def __init__(self, sender: Sender, jobs: Jobs) -> None:
        super().__init__(sender, jobs)
        self.sender, self.files = sender, sender.files
        [(_, self.list_pieces)] = sender.piece_map.held.within(LIST, FILE_DIGESTS)
        # While a pipe is being read: the first piece that has not been read yet.
        self.pipe_end = sender.piece_map.held.end if sender.is_reading else None
        self.on_pipe_read: Callable[[], None] = lambda: None
        self._is_advancing = False
        self.start()

    @property
    def size(self) -> int | None:
        """The size of all the files, once that is known."""
        return self.sender.size if self.pipe_end is None else None

    @property
    def steps(self) -> int:
        return self.sender.steps

    @property
    def busy_seconds(self) -> float:
        return self.jobs.busy_seconds

    @property
    def usage(self) -> Usage | None:
        return self.jobs.usage()

    @property
    def stall_cause(self) -> str:
        if downloader := self.sender.downloader:
            return downloader.trouble or "the server does not answer"
        return "this machine's disk does not answer"

    def foresee(self, spans: list[Span]) -> None:
        if self.sender.downloader:
            self.sender.downloader.foresee(spans)

    def summary(self, fetched: Iterable[Span]) -> Summary:
        return summarize(self.sender, fetched)

    def write(self, pieces: Iterable[Piece], then: Written) -> None:
        raise AssertionError("the sender lacks nothing")

    def advance(self, needed_from: int) -> None:
        """Forget the pipes' pieces before this one, and read on."""

        def job() -> tuple[Update, int | None]:
            self.sender.advance(needed_from)
            pieces = self.sender.piece_map
            return pieces.take_update(), pieces.held.end if self.sender.is_reading else None

        def done(outcome: tuple[Update, int | None]) -> None:
            self._is_advancing, (update, self.pipe_end) = False, outcome
            if update.held and self._on_update:
                self._on_update(update)
                self.on_pipe_read()

        if self.pipe_end is not None and self._on_update and not self._is_advancing:
            self._is_advancing = True
            self.jobs.submit(job, done)
