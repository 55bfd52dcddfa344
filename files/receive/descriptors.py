"""A receiver's open descriptors, which stay few however large or deep a tree is."""

import os
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Literal, TypeVar

from braidcast.files.listing import TOP, Entry
from braidcast.files.receive.flushing import FlushFailed

READ_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
OPEN_FOLDERS = 32

Folder = TypeVar("Folder")
Use = Literal["existing", "partial"]


def names_in(folder: int) -> list[bytes]:
    return list(map(os.fsencode, os.listdir(folder)))


class OpenFolders(Generic[Folder]):
    """The folders that were used last. Another is walked to from the nearest of them above it."""

    def __init__(
        self, top: Folder, root: int, locate: Callable[[Folder], tuple[Folder, bytes, int]]
    ) -> None:
        """`root` is the descriptor of `top`. `locate` gives a folder's parent, name and flags."""
        self._top, self._root, self._locate = top, root, locate
        self._open: OrderedDict[Folder, int] = OrderedDict()

    def get(self, folder: Folder) -> int:
        if folder == self._top:
            return self._root
        if folder in self._open:
            self._open.move_to_end(folder)
            return self._open[folder]
        way = []
        while folder != self._top and folder not in self._open:
            parent, name, flags = self._locate(folder)
            way.append((folder, name, flags))
            folder = parent
        descriptor = self.get(folder)
        for folder, name, flags in reversed(way):
            descriptor = self._open[folder] = os.open(name, flags, dir_fd=descriptor)
            if len(self._open) > OPEN_FOLDERS:
                self.forget(next(iter(self._open)))
        return descriptor

    def forget(self, folder: Folder) -> None:
        if folder in self._open:
            with suppress(OSError):
                os.close(self._open.pop(folder))

    def close(self) -> None:
        """Close all but the root. It can be used again afterwards."""
        for folder in list(self._open):
            self.forget(folder)


class Descriptors:
    """The open folders, and the existing and the partial file that were used last."""

    def __init__(self, root: int, entries: list[Entry]) -> None:
        self.followed: set[int] = set()  # the folders that are links here, and may be entered
        self.folders = OpenFolders(TOP, root, self._locate)
        # For an entry whose existing file is read in an earlier release, its folder there.
        self.elsewhere: Callable[[int], int | None] = lambda _: None
        self._root, self._entries = root, entries
        self._files: dict[Use, tuple[int, int]] = {}  # for each use, an entry and its descriptor

    def existing(self, index: int) -> int:
        return self.file("existing", index, self._open_existing)

    def folder_of_existing(self, index: int) -> int:
        folder = self.elsewhere(index)
        return self.folders.get(self._entries[index].parent) if folder is None else folder

    def file(self, use: Use, index: int, opener: Callable[[int], int]) -> int:
        if (last := self._files.get(use)) and last[0] == index:
            return last[1]
        self.close_file(use)
        self._files[use] = index, (descriptor := opener(index))
        return descriptor

    def close_file(self, use: Use, index: int | None = None) -> None:
        """With an `index`, only if the open file is that entry's."""
        if use in self._files and index in (None, self._files[use][0]):
            try:
                os.close(self._files.pop(use)[1])
            except OSError as error:
                if use == "partial":  # NFS tells of a failed write only now
                    raise FlushFailed(error) from None

    def close(self) -> None:
        self.folders.close()
        for descriptor in (self._root, *(descriptor for _, descriptor in self._files.values())):
            with suppress(OSError):
                os.close(descriptor)

    def _open_existing(self, index: int) -> int:
        return os.open(self._entries[index].name, READ_FLAGS, dir_fd=self.folder_of_existing(index))

    def _locate(self, index: int) -> tuple[int, bytes, int]:
        entry = self._entries[index]
        flags = FOLDER_FLAGS & ~os.O_NOFOLLOW if index in self.followed else FOLDER_FLAGS
        return entry.parent, entry.name, flags
