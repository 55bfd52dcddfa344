"""A receiver's disk during one transfer: it writes pieces, finishes, and says how it stands."""

import zlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import msgpack

from braidcast.files.checksums import with_digests
from braidcast.files.listing import MIN_PIECE_BYTES
from braidcast.files.numbering import END, FILES, LIST, PIPE_DIGESTS, PIPES
from braidcast.files.receive.feed import Feed
from braidcast.files.receive.receiver import Receiver
from braidcast.files.threads import Pool
from braidcast.node.disk import Jobs, StoreDisk
from braidcast.protocol.transfer.pieces import Piece, Refusal, Update
from braidcast.protocol.transfer.ports import Written
from braidcast.protocol.transfer.session import Status
from braidcast.protocol.transfer.spans import Span, Spans

T = TypeVar("T")


class Inbox(StoreDisk):
    def __init__(self, receiver: Receiver | Feed, jobs: Jobs) -> None:
        super().__init__(receiver, jobs)
        self.result = b""  # what `client.receipts.read_result` reads
        self.error = ""  # why it has given up
        self.on_change: Callable[[], None] = lambda: None  # after each job that writes
        self._receiver = receiver
        self._pool = Pool()  # which hashes pieces while earlier ones are written
        self._lacks_files = True
        self._is_finishing = self._is_closed = False

    def status(self) -> Status:
        receiver = self._receiver
        return Status(
            received=receiver.contents.size if receiver.contents else 0,
            steps=receiver.steps,
            lacks_files=self._lacks_files,
            needed_from=receiver.needed_from,
            disk_seconds=self.jobs.busy_seconds,
            result_bytes=len(self.result),
            error=self.error,
            usage=self.jobs.usage(),
            notices=() if self._is_finishing else tuple(receiver.notices),
        )

    def attempt(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        """Run a job on the disk. If it raises Refusal, the receiver gives up instead."""

        def done(outcome: T | None) -> None:
            if outcome is not None:
                then(outcome)
            self.on_change()

        self.jobs.submit(lambda: self._unless_refused(job), done)

    def write(self, pieces: Iterable[Piece], then: Written) -> None:
        hashed = None
        if isinstance(pieces, list) and self._is_worth_a_thread(pieces):
            hashed = self._pool.start(partial(with_digests, pieces))

        def job() -> tuple[Update, list[int]]:
            bad = self._unless_refused(lambda: self._write(hashed.result() if hashed else pieces))
            if bad is None:
                return Update(Spans(), Spans(), Spans([(LIST, END)])), []
            return self._receiver.piece_map.take_update(), bad

        def done(outcome: tuple[Update, list[int]]) -> None:
            then(*outcome)
            if self._receiver.is_complete and not self._is_finishing:
                self._is_finishing = True
                self.attempt(self._finish, self._keep_result)
            self.on_change()

        self.jobs.submit(job, done)

    def close(self) -> None:
        """What is queued is skipped. The partial data stays for the next transfer."""
        if not self._is_closed:
            self._is_closed = True
            self.jobs.submit(self.close_now, lambda _: None)

    def close_now(self) -> None:
        """Call this only on the disk's thread."""
        self._receiver.close()

    def _read_batch(self, spans: list[Span], size: int) -> list[Piece]:
        read = super()._read_batch
        return self._unless_refused(lambda: read(spans, size)) or []

    def _is_worth_a_thread(self, pieces: list[Piece]) -> bool:
        """Small pieces are hashed under the interpreter's lock, so a thread gains nothing."""
        size = sum(len(piece.data) for piece in pieces)
        return size >= len(pieces) * MIN_PIECE_BYTES // 2 and self._pool.wants(size)

    def _write(self, pieces: Iterable[Piece]) -> list[int]:
        """Returns the numbers of the pieces that failed their check."""
        bad = self._receiver.write(pieces)
        lacking = self._receiver.piece_map.lacking
        self._lacks_files = lacking.overlaps(LIST, PIPE_DIGESTS) or lacking.overlaps(FILES, PIPES)
        return bad

    def _finish(self) -> bytes:
        receiver = self._receiver
        result = receiver.finish()
        fetched = list(receiver.contents.fetched) if receiver.contents else []
        return zlib.compress(msgpack.packb([result, fetched, receiver.warnings]), 1)

    def _keep_result(self, result: bytes) -> None:
        self.result = result

    def _unless_refused(self, job: Callable[[], T]) -> T | None:
        if not (self.error or self._is_closed):
            try:
                return job()
            except Refusal as refusal:
                self.error = str(refusal).encode(errors="replace").decode()
        return None
