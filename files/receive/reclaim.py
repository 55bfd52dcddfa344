"""Freeing the files that were replaced, on other threads.

A rename frees the file that had the name, and may wait for the device to do so. If that file is
still open, this happens only when it is closed, which any thread can do.
"""

import os
from collections import deque
from contextlib import suppress
from functools import partial

from braidcast.files.filesystems import PATH_FLAGS, FileSystem
from braidcast.files.threads import Pool, Task, may_hold_descriptors
from braidcast.protocol.transfer.spans import spans_of

FEW_FILES = 100  # so many are replaced before this begins
BATCH_FILES, BATCHES = 32, 3  # which bound the descriptors that it holds


class Reclaimer:
    def __init__(self) -> None:
        self._pool = Pool(BATCHES)
        self._held: list[int] = []
        self._closing: deque[Task[None]] = deque()
        self._suits: dict[int, bool] = {}  # by device
        self._seen = 0

    def hold(self, name: bytes, folder: int, status: os.stat_result) -> None:
        """Call this just before the file is replaced."""
        self._seen += 1
        if self._seen <= FEW_FILES:
            return
        if len(self._held) == BATCH_FILES:
            self._hand_over(BATCHES)
        with suppress(OSError):
            if status.st_dev not in self._suits:
                is_local = FileSystem.of(folder).is_local_disk
                self._suits[status.st_dev] = is_local and may_hold_descriptors()
            if self._suits[status.st_dev]:  # NFS and SMB treat an open file otherwise
                self._held.append(os.open(name, PATH_FLAGS | os.O_NOFOLLOW, dir_fd=folder))

    def finish(self) -> None:
        self._hand_over(0)

    def _hand_over(self, most: int) -> None:
        if self._held:
            held, self._held = self._held, []
            self._closing.append(self._pool.start(partial(_close_all, held)))
        while len(self._closing) > most:
            self._closing.popleft().result()


def _close_all(descriptors: list[int]) -> None:
    """One call closes a run of them, and so waits only once for the interpreter's lock."""
    for start, end in spans_of(sorted(descriptors)):
        os.closerange(start, end)
