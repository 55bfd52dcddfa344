"""Fetching pieces from their servers: ahead of the receivers, in parallel, in bounded memory.

Only what some receiver lacks is fetched. A *job* is one request for a run of pieces of one file,
on a thread of its own. A file without ranges has one job, which starts at the file's first byte
every time, and waits whenever it is far enough ahead.
"""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass

from braidcast.files.digests import digest
from braidcast.files.numbering import FILES
from braidcast.files.send.urls.scanner import UrlScanner
from braidcast.files.send.urls.server import Failure, broken_off, translated
from braidcast.protocol.transfer.spans import Span, Spans

CONNECTIONS = 8
MAX_JOB_BYTES = 16 * 1024 * 1024
MIN_JOB_BYTES = 256 * 1024
JOB_SECONDS = 2.0  # that a request is meant to take, on its share of the line
STARVED_SECONDS = 0.5  # of silence in a response, while others go on
AHEAD_BYTES = CONNECTIONS * MAX_JOB_BYTES
MEMORY_BYTES = AHEAD_BYTES + 64 * 1024 * 1024  # the rest holds pieces that may be requested again
PIECE_OVERHEAD_BYTES = 300
# A piece that has left the memory mostly comes from another host. Where it does not, requests for
# such pieces grow, to this part of all that has been fetched again.
REPEAT_PART = 8


@dataclass(eq=False)
class _Job:
    entry: int
    next: int  # the first piece that has not come yet
    end: int
    reached: int  # the last piece that has been asked for
    is_paused: bool = False
    is_replaced: bool = False
    heard_at: float = math.inf  # when more of the present response last came
    received: int = 0  # by all jobs, at that time


class Downloader:
    """Any thread may call it. `accept` sees each piece's digest first, and may raise Failure."""

    def __init__(self, scanner: UrlScanner, accept: Callable[[int, int, bytes], None]) -> None:
        self.received = 0  # bytes
        self.trouble = ""  # the failure that is being waited out
        self._listing, self._origins, self._accept = scanner.listing, scanner.origins, accept
        self._changed = threading.Condition()  # which guards all that follows
        self._pieces: OrderedDict[int, tuple[bytes, bytes]] = OrderedDict()  # contents and digest
        self._memory = 0
        self._jobs: list[_Job] = []
        self._begun = Spans()  # the pieces that have ever been part of a job
        self._wanted = Spans()  # and those that someone lacks, but have not
        self._position = FILES  # the last piece that was read for the first time
        self._unread = Spans([self._listing.file_pieces])
        self._failures: dict[int, Failure] = {}  # by entry
        self._connections, self._job_bytes, self._repeated_bytes = CONNECTIONS, MIN_JOB_BYTES, 0
        self._cancelled = threading.Event()

    def foresee(self, spans: list[Span]) -> None:
        """Note pieces that will probably be read."""
        with self._changed:
            wanted = Spans(self._unread.among(spans))
            wanted.subtract(self._begun.among(spans))
            self._wanted.update(wanted)

    def read(self, number: int, entry: int) -> tuple[bytes, bytes]:
        """Wait for a piece's contents and their digest. It raises Failure."""
        with self._changed:
            if number in self._unread:
                self._unread.remove(number, number + 1)
                self._position = number
            while True:
                if entry in self._failures:
                    raise self._failures[entry]
                if self._cancelled.is_set():
                    raise Failure("the transfer has ended")
                if number not in self._pieces:
                    self._demand(number, entry)
                self._read_ahead(number, entry)
                if number in self._pieces:
                    return self._pieces[number]
                self._changed.wait(STARVED_SECONDS / 2)

    def sleep(self, seconds: float) -> None:
        if self._cancelled.wait(seconds):
            raise Failure("the transfer has ended")

    def cancel(self) -> None:
        self._cancelled.set()
        with self._changed:
            self._pieces.clear()
            self._changed.notify_all()

    def _demand(self, number: int, entry: int) -> None:
        """See to it that a job brings this piece, however many are at work."""
        if job := next((job for job in self._jobs if job.next <= number < job.end), None):
            self._replace_if_starved(job)
        else:
            if number in self._wanted:
                self._start_wanted(number)
                return
            size = min(self._job_bytes, self._repeated_bytes // REPEAT_PART)
            end = self._end_of_run(number, max(size, MIN_JOB_BYTES))
            end = next((n for n in range(number + 1, end) if n in self._pieces), end)
            self._repeated_bytes += self._listing.bytes_in([(number, end)])
            self._start(entry, number, end)

    def _replace_if_starved(self, job: _Job) -> None:
        """On a full line, TCP may leave one connection waiting for seconds, and so all hosts."""
        is_silent = time.monotonic() > job.heard_at + STARVED_SECONDS
        if is_silent and self.received > job.received and self._origins[job.entry].file.has_ranges:
            job.is_replaced = True
            self._jobs.remove(job)
            self._connections = max(self._connections - 1, min(self._connections, 2))
            self._start(job.entry, job.next, job.end)

    def _read_ahead(self, number: int, entry: int) -> None:
        """Let the job that is nearest to this piece go on, and start those that follow."""
        jobs = [job for job in self._jobs if job.entry == entry and number < job.end]
        if number not in self._pieces:
            jobs = [job for job in jobs if job.next <= number]
        if job := min(jobs, key=lambda job: abs(job.next - number), default=None):
            job.reached = max(job.reached, number)
            if job.is_paused and not self._is_far_ahead(job):
                self._changed.notify_all()
        self._fill()

    def _fill(self) -> None:
        """Start jobs for what is wanted next, as far as connections and memory allow."""
        while sum(not job.is_paused for job in self._jobs) < self._connections:
            if (first := self._wanted.lowest(self._position)) is None:
                return
            waiting = self._unread.among(self._begun.within(self._position, first))
            most = min(AHEAD_BYTES, 2 * self._connections * self._job_bytes)
            if self._listing.bytes_in(waiting) + self._job_bytes > most:
                return
            self._start_wanted(first)

    def _start_wanted(self, first: int) -> None:
        [(_, end), *_] = self._wanted.within(first, self._end_of_run(first, self._job_bytes))
        self._start(self._listing.place(first).entry, first, end)

    def _end_of_run(self, first: int, size: int) -> int:
        entry = self._listing.place(first).entry
        count = self._listing.entries[entry].pieces_in(size)
        return min(first + count, self._listing.span(entry)[1])

    def _start(self, entry: int, first: int, end: int) -> None:
        job = _Job(entry, first, end, reached=first)
        if not self._origins[entry].file.has_ranges:
            job.next, job.end = self._listing.span(entry)
        self._begun.add(job.next, job.end)
        self._wanted.remove(job.next, job.end)
        self._jobs.append(job)
        threading.Thread(target=self._run, args=[job], daemon=True).start()

    def _run(self, job: _Job) -> None:
        began_at, received = time.monotonic(), self.received
        failure = None
        try:
            self._fetch_with_retries(job)
        except Failure as error:
            failure = error
        rate = (self.received - received) / (time.monotonic() - began_at)  # of all jobs together
        with self._changed:
            if job.is_replaced:
                return
            if failure:
                self._failures.setdefault(job.entry, failure)
                self._wanted.remove(*self._listing.span(job.entry))
                self._unread.remove(*self._listing.span(job.entry))
            self._jobs.remove(job)
            fitting = max(int(rate * JOB_SECONDS / self._connections), MIN_JOB_BYTES)
            self._job_bytes = min(fitting, 2 * self._job_bytes, MAX_JOB_BYTES)
            if not self._cancelled.is_set():
                self._fill()
            self._changed.notify_all()

    def _fetch_with_retries(self, job: _Job) -> None:
        attempts, received = 0, self.received
        while job.next < job.end:
            had = job.next
            try:
                with translated():
                    self._fetch(job)
            except Failure as failure:
                job.heard_at = math.inf
                self._check_is_needed(job)
                # A server that limits connections refuses some, while it serves the others.
                is_served = job.next > had or (failure.is_throttling and self.received > received)
                attempts, received = 1 if is_served else attempts + 1, self.received
                pause, self.trouble = failure.pause_after(attempts), str(failure)
                if failure.is_throttling:
                    self._connections = max(1, self._connections - 1)
                self.sleep(pause)

    def _fetch(self, job: _Job) -> None:
        """Without ranges the pieces before `job.next` come again, and must be as they were."""
        server, file, _ = self._origins[job.entry]
        number = job.next if file.has_ranges else self._listing.span(job.entry)[0]
        start = self._listing.place(number).offset
        size = self._listing.bytes_in([(number, job.end)])
        piece_bytes = self._listing.entries[job.entry].piece_bytes
        with closing(server.fetch(file, start, start + size)) as chunks:
            for data in self._cut(job, chunks, piece_bytes, size):
                self._accept(number, job.entry, checksum := digest(data))
                if number == job.next:
                    self._keep(job, data, checksum)
                number += 1

    def _cut(self, job: _Job, chunks: Iterator[bytes], step: int, size: int) -> Iterator[bytes]:
        """The first `size` bytes, in pieces."""
        parts: list[memoryview] = []
        missing = min(step, size)  # of the present piece
        for chunk in chunks:
            self._check_is_needed(job)
            self.received, self.trouble = self.received + len(chunk), ""
            job.heard_at, job.received = math.inf, self.received
            view = memoryview(chunk)
            while len(view) >= missing:
                yield (piece := b"".join([*parts, view[:missing]]))
                if not (size := size - len(piece)):
                    return
                parts, view, missing = [], view[missing:], min(step, size)
            parts.append(view)
            missing -= len(view)
            job.heard_at = time.monotonic()
        raise broken_off()

    def _keep(self, job: _Job, data: bytes, checksum: bytes) -> None:
        with self._changed:
            self._check_is_needed(job)
            if job.next not in self._pieces:
                self._pieces[job.next] = data, checksum
                self._memory += len(data) + PIECE_OVERHEAD_BYTES
            while self._memory > MEMORY_BYTES:
                _, (oldest, _) = self._pieces.popitem(last=False)
                self._memory -= len(oldest) + PIECE_OVERHEAD_BYTES
            if job.next <= job.reached:
                self._changed.notify_all()
            job.next += 1
            while self._is_far_ahead(job):
                job.is_paused = True
                self._changed.wait()
                job.is_paused = False
                self._check_is_needed(job)

    def _is_far_ahead(self, job: _Job) -> bool:
        piece_bytes = self._listing.entries[job.entry].piece_bytes
        return job.next < job.end and (job.next - job.reached) * piece_bytes > AHEAD_BYTES // 2

    def _check_is_needed(self, job: _Job) -> None:
        if self._cancelled.is_set() or job.is_replaced or job.entry in self._failures:
            raise Failure("the transfer has ended")
