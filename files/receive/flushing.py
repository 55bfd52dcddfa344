"""Getting what was written onto the disk, and hearing of it if that fails."""

import ctypes
import errno
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

# Data is flushed as it comes, so that the last flush is short, also on a slow disk.
FLUSH_BYTES, MAX_UNFLUSHED_BYTES = 8 * 1024 * 1024, 128 * 1024 * 1024
CACHED_BYTES = 64 * 1024 * 1024  # behind what is being written, for neighbours that lag a little

_syncfs = getattr(ctypes.CDLL(None, use_errno=True), "syncfs", None)


class FlushFailed(Exception):
    """The system tells of that only once, and not for which bytes. So none can be trusted."""

    def __init__(self, error: OSError) -> None:
        self.error = error


class Flusher:
    """It flushes on a thread of its own, while the next data is written."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._last: Future[None] | None = None
        self._unflushed = 0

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

    def wait(self) -> None:
        try:
            if self._last:
                self._last.result()
        except OSError as error:
            raise FlushFailed(error) from None

    def close(self) -> None:
        self._thread.shutdown()


def flushes_whole(device: int) -> bool:
    """Whether `flush_disk` does its work there, and reports a failure.

    Linux before 5.8 hides failures, and FUSE does not pass the call on.
    """
    release = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    if not _syncfs or release < (5, 8):
        return False
    with suppress(OSError):
        mount = rb"^\S+ \S+ %d:%d .* - fuse" % (os.major(device), os.minor(device))
        return not re.search(mount, Path("/proc/self/mountinfo").read_bytes(), re.MULTILINE)
    return False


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
    """One that may not be read is passed over."""
    for path in paths:
        with suppress(PermissionError):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                flush_folder(descriptor)
            finally:
                os.close(descriptor)


def _flush_and_close(descriptor: int, stale_bytes: int) -> None:
    """The file's start leaves the cache: pages that were just in use are the cheapest to fill."""
    try:
        os.fsync(descriptor)
        if stale_bytes > 0 and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(descriptor, 0, stale_bytes, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)
