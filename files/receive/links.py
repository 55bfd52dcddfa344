"""Whether a symbolic link will lead to something at a receiver, once the list has arrived."""

import errno
import os
from collections.abc import Container, Mapping
from pathlib import Path
from posixpath import dirname, join

from braidcast.files.listing import TOP, Listing

MAX_HOPS = 40  # as in Linux


class LinkResolver:
    """Walks paths as the system would, through what is listed, and elsewhere through the disk."""

    def __init__(
        self,
        folder: Path,
        listing: Listing,
        children: Mapping[int, Mapping[bytes, int]],
        present: Container[int],
        followed: Container[int],
        failed: Container[int],
    ) -> None:
        """For each folder, `children` has the entries by name. Those `present` are on the disk."""
        self._entries, self._children, self._present = listing.entries, children, present
        self._failed = failed
        self._places = {TOP: os.path.realpath(os.fsencode(folder))}  # of the folders, without links
        for index in sorted(children.keys() - {TOP}):
            place = join(self._places[self._entries[index].parent], self._entries[index].name)
            self._places[index] = os.path.realpath(place) if index in followed else place
        self._folders = {place: index for index, place in self._places.items()}

    def dangles(self, index: int) -> bool:
        entry = self._entries[index]
        here, names, hops = self._places[entry.parent], [entry.name], 0
        while names:
            name = names.pop()
            if name == b"..":
                here = dirname(here)
            elif name not in (b"", b"."):
                try:
                    target = self._target(here, name)
                except OSError as error:  # any other error leaves it unknown
                    return error.errno in (errno.ENOENT, errno.ENOTDIR)
                if not target:
                    here = join(here, name)
                elif (hops := hops + 1) > MAX_HOPS:
                    return True
                else:
                    names += reversed(target.split(b"/"))
                    if target.startswith(b"/"):
                        here = b"/"
        return False

    def _target(self, here: bytes, name: bytes) -> bytes:
        """Where a name leads, which is empty if it is no link. It raises OSError for nothing."""
        place, folder = join(here, name), self._folders.get(here)
        if (self._places[TOP] + b"/").startswith(place + b"/"):  # a dry run has not made it
            return b""
        if folder is not None:
            if (index := self._children[folder].get(name)) is not None:
                if index in self._failed:
                    raise OSError("it has failed, and that is what is reported")
                if self._entries[index].kind == "link":
                    return self._entries[index].target
                return b"" if self._places.get(index, place) == place else self._places[index]
            if folder not in self._present:
                raise FileNotFoundError(errno.ENOENT, "it is in a new folder, and not listed")
        try:
            return os.readlink(place)  # noqa: PTH115 (paths are bytes here)
        except OSError as error:
            if error.errno == errno.EINVAL:
                return b""
            raise
