"""Writing the runs of a large file on other threads, and past the page cache where that pays.

A direct write costs a tenth of the processor time, and several can be under way at once.
"""

import errno
import fcntl
import os
from collections import deque
from contextlib import suppress
from functools import partial

from braidcast.files import buffers
from braidcast.files.filesystems import FileSystem
from braidcast.files.receive.flushing import Flusher, FlushFailed
from braidcast.files.threads import Pool, Task, may_hold_descriptors
from braidcast.protocol.transfer.pieces import Buffer

LARGE_FILE_BYTES = 8 * 1024 * 1024
DIRECT_FILE_BYTES = 64 * 1024 * 1024  # the end of each waits for the disk, so it must be rare
RUN_BYTES = 1024 * 1024  # adjacent pieces are gathered up to this; the page cache takes less
RUN_PARTS = 256  # or up to so many. One system call takes 1,024
MAX_RUNS = 8  # under way at a time
DIRECT_THREADS = 4  # which wait for the device
OPEN_FILES = 3


class WriteBehind:
    """The writes that are not done yet. Call `wait` before any other use of such a file.

    A write that has failed is reported by each later call for that entry, until `forget`.
    """

    def __init__(self, flusher: Flusher) -> None:
        self._flusher, self._is_on = flusher, may_hold_descriptors()
        self._direct_pool = Pool(DIRECT_THREADS)
        self._cached_pool = Pool(1)  # the kernel takes those writes to a file one by one
        self._files: dict[int, _File] = {}  # by entry
        self._errors: dict[int, OSError] = {}  # by entry
        self._under_way: deque[tuple[int, Task[None]]] = deque()  # each with its entry

    def takes(self, size: int) -> bool:
        """Whether a file of this size is written here."""
        return self._is_on and size >= LARGE_FILE_BYTES

    def write(
        self, index: int, descriptor: int, offset: int, parts: list[Buffer], size: int
    ) -> None:
        """`size` is the file's, as far as that is known. The parts must not change afterwards."""
        if index not in self._files:
            if len(self._files) == OPEN_FILES:
                self._close(next(iter(self._files)))
            self._files[index] = _File(descriptor)
        file = self._files[index]
        file.size = size
        if offset != file.end:
            self._start_run(index)
            file.start = file.end = offset
        file.run += parts
        file.end += sum(map(len, parts))
        if file.end - file.start >= RUN_BYTES or len(file.run) >= RUN_PARTS:
            self._start_run(index)
        if index in self._errors:
            raise self._errors[index]

    def wait(self, index: int, *, close: bool = False) -> None:
        if index in self._files and close:
            self._close(index)
        elif index in self._files:
            self._complete(index)
        if index in self._errors:
            raise self._errors[index]

    def forget(self, index: int) -> None:
        with suppress(OSError):
            self.wait(index, close=True)
        self._errors.pop(index, None)

    def close(self) -> None:
        """Finish all writes. Only FlushFailed is raised."""
        failures = []
        for index in list(self._files):
            try:
                self._close(index)
            except FlushFailed as failure:
                failures.append(failure)
        if failures:
            raise failures[0]

    def _start_run(self, index: int) -> None:
        file = self._files[index]
        run, start, size = file.run, file.start, file.end - file.start
        file.run, file.start = [], file.end
        if not run:
            return
        is_large = file.size >= DIRECT_FILE_BYTES and size >= RUN_BYTES
        is_fit = is_large and all(map(buffers.is_aligned, run))
        if is_fit and (direct := file.open_direct()) is not None:
            job = partial(_write_direct, direct, run, start)
            self._under_way.append((index, self._direct_pool.start(job)))
        else:
            job = partial(write_all, file.cached, run, start)
            if file.direct is None and self._cached_pool.wants(size):
                self._under_way.append((index, self._cached_pool.start(job)))
            else:
                self._collect(0)  # no page may be dirtied while another write could touch it
                self._attempt(index, Task(job))
        # After direct writes too, or the device's own cache fills up, and then it stands still.
        self._attempt(index, Task(partial(self._flusher.note_write, file.cached, start, size)))
        self._collect(MAX_RUNS)

    def _collect(self, most: int) -> None:
        """Take the results that are there, and wait until no more than so many are under way."""
        under_way = self._under_way
        while under_way and (len(under_way) > most or not under_way[0][1].is_pending):
            self._attempt(*under_way.popleft())

    def _attempt(self, index: int, task: Task[None]) -> None:
        try:
            task.result()
        except OSError as error:
            self._errors.setdefault(index, error)

    def _complete(self, index: int) -> None:
        try:
            self._start_run(index)
        finally:
            self._collect(0)

    def _close(self, index: int) -> None:
        try:
            self._complete(index)
        finally:
            self._files.pop(index).close()


class _File:
    """A partial file's own descriptors, and the run that is being gathered for it."""

    def __init__(self, descriptor: int) -> None:
        self.run: list[Buffer] = []
        self.start = self.end = self.size = 0
        self.cached = os.dup(descriptor)
        self.direct: int | None = None
        self._has_tried_direct = False

    def open_direct(self) -> int | None:
        """The descriptor for direct writes, if the file system suits them."""
        if not self._has_tried_direct:
            self._has_tried_direct = True
            with suppress(OSError):
                if FileSystem.of(self.cached).suits_direct_writes:
                    path = f"/proc/self/fd/{self.cached}"
                    self.direct = os.open(path, os.O_WRONLY | os.O_DIRECT)
        return self.direct

    def close(self) -> None:
        if self.direct is not None:
            with suppress(OSError):  # each direct write has told of its own failure
                os.close(self.direct)
        try:
            os.close(self.cached)
        except OSError as error:  # NFS tells of a failed write only now
            raise FlushFailed(error) from None


def _write_direct(descriptor: int, run: list[Buffer], offset: int) -> None:
    try:
        write_all(descriptor, run, offset)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        fcntl.fcntl(descriptor, fcntl.F_SETFL, 0)  # the device has larger blocks
        write_all(descriptor, run, offset)


def write_all(descriptor: int, parts: list[Buffer], offset: int) -> None:
    """A call may write only the start of what it is given."""
    written = os.pwritev(descriptor, parts, offset) if len(parts) > 1 else 0
    for part in parts:
        while written < len(part):
            written += os.pwrite(descriptor, part[written:], offset + written)
        written, offset = written - len(part), offset + len(part)
