"""A receiver's open descriptors. Entries come folder by folder, so the last of each use is kept."""

import os
from collections.abc import Callable
from contextlib import suppress

from braidcast.files.listing import TOP, Entry
from braidcast.files.receive.flushing import FlushFailed
from braidcast.files.receive.partials import FOLDER_FLAGS
from braidcast.files.receive.rename import READ_FLAGS


class Descriptors:
    def __init__(self, root: int, entries: list[Entry]) -> None:
        self.followed: set[int] = set()  # the folders that are links here, and may be entered
        self._root, self._entries = root, entries
        self._last: dict[str, tuple[int, int]] = {}  # for each use, an entry and its descriptor

    def folder(self, index: int) -> int:
        return self._root if index == TOP else self.get("folder", index, self._walk_to)

    def existing(self, index: int) -> int:
        return self.get("existing", index, self._open_existing)

    def get(self, use: str, index: int, opener: Callable[[int], int]) -> int:
        if (last := self._last.get(use)) and last[0] == index:
            return last[1]
        self.forget(use)
        self._last[use] = index, (descriptor := opener(index))
        return descriptor

    def forget(self, use: str, index: int | None = None) -> None:
        if use in self._last and index in (None, self._last[use][0]):
            try:
                os.close(self._last.pop(use)[1])
            except OSError as error:
                if use == "partial":  # NFS tells of a failed write only now
                    raise FlushFailed(error) from None

    def close(self) -> None:
        for descriptor in (self._root, *(descriptor for _, descriptor in self._last.values())):
            with suppress(OSError):
                os.close(descriptor)

    def _open_existing(self, index: int) -> int:
        entry = self._entries[index]
        return os.open(entry.name, READ_FLAGS, dir_fd=self.folder(entry.parent))

    def _walk_to(self, index: int) -> int:
        way = [index]
        while (parent := self._entries[way[-1]].parent) != TOP:
            way.append(parent)
        descriptor = os.dup(self._root)
        for step in reversed(way):
            above, flags = descriptor, FOLDER_FLAGS & ~(os.O_NOFOLLOW * (step in self.followed))
            try:
                descriptor = os.open(self._entries[step].name, flags, dir_fd=above)
            finally:
                with suppress(OSError):
                    os.close(above)
        return descriptor
