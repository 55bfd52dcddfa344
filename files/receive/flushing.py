"""Getting what was written onto the disk, and hearing of it if that fails."""

import ctypes
import errno
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from braidcast.files.filesystems import FileSystem

# Data is flushed as it comes, so that the last flush is short, also on a slow disk.
FLUSH_BYTES, MAX_UNFLUSHED_BYTES = 8 * 1024 * 1024, 128 * 1024 * 1024
FILES_AT_ONCE = 32  # are flushed side by side, so that a journal commits them together
CACHED_BYTES = 64 * 1024 * 1024  # behind what is being written, for neighbours that lag a little

_syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)


class FlushFailed(Exception):
    """A write was lost. The system tells that once, and not of which bytes, so none is trusted."""

    def __init__(self, error: OSError) -> None:
        self.error = error


class Flusher:
    """Flushes on a thread of its own, while the next data is written."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._last: Future[None] | None = None
        self._unflushed = 0
        self._helpers = ThreadPoolExecutor(FILES_AT_ONCE)  # which start only when they are needed
        self._files: list[int] = []  # descriptors of its own, for `start_files`

    def note_write(self, descriptor: int, offset: int, size: int) -> None:
        self._unflushed += size
        if self._unflushed < FLUSH_BYTES:
            return
        if self._unflushed >= MAX_UNFLUSHED_BYTES or not self._last or self._last.done():
            self.wait()
            self.start(partial(_flush_and_close, os.dup(descriptor), offset - CACHED_BYTES))

    def start(self, flush: Callable[[], None]) -> None:
        self.wait()
        self._last, self._unflushed = self._thread.submit(flush), 0

    def add_file(self, descriptor: int) -> None:
        """Keep a file open for `start_files`. A failure could be forgotten once it was closed."""
        self._files.append(os.dup(descriptor))

    @property
    def is_full(self) -> bool:
        return len(self._files) >= FILES_AT_ONCE

    def start_files(self) -> None:
        """Start flushing the files that were added, each by itself."""
        self.wait()
        files, self._files = self._files, []
        self.start(partial(self._flush_files, files))

    def wait(self) -> None:
        try:
            if self._last:
                self._last.result()
        except OSError as error:
            raise FlushFailed(error) from None

    def close(self) -> None:
        self._thread.shutdown()
        self._helpers.shutdown()
        while self._files:
            with suppress(OSError):
                os.close(self._files.pop())

    def _flush_files(self, files: list[int]) -> None:
        for flush in [self._helpers.submit(_flush_and_close, file, 0) for file in files]:
            flush.result()


def can_flush_whole(folder: int) -> bool:
    """Whether `flush_disk` does its work on this folder's disk, and reports a failure."""
    return _syncfs is not None and FileSystem.of(folder).syncfs_reports_failures


def flush_disk(descriptor: int) -> None:
    if _syncfs and _syncfs(descriptor):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def flush_folder(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # which says that this file system has no need
            raise


def flush_folders(paths: Iterable[Path]) -> None:
    """Flush each folder that may be read."""
    for path in paths:
        with suppress(PermissionError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                flush_folder(descriptor)
            finally:
                os.close(descriptor)


def _flush_and_close(descriptor: int, stale_bytes: int) -> None:
    """Also drop the file's start from the cache: pages just in use are the cheapest to fill."""
    try:
        os.fsync(descriptor)
        if stale_bytes > 0 and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(descriptor, 0, stale_bytes, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)
