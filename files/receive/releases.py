"""The earlier releases of `--link-dest`, as folders that are only read."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from braidcast.files.choices import Choices
from braidcast.files.digests import digest_at
from braidcast.files.hash_cache import HashCache
from braidcast.files.holes import digest_of, read
from braidcast.files.listing import TOP, Entry, Listing, readable
from braidcast.files.receive.descriptors import FOLDER_FLAGS, READ_FLAGS, OpenFolders
from braidcast.protocol.transfer.pieces import Refusal


class Release:
    """One such folder. Entries are given by their index, and no link within it is followed."""

    def __init__(self, path: Path, entries: list[Entry], choices: Choices) -> None:
        self._entries, self._root = entries, os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        self.folders = OpenFolders(TOP, self._root, lambda i: (*entries[i][:2], FOLDER_FLAGS))
        # What the transfer that made this release has remembered. It is never saved from here.
        self.hashes = HashCache(b"to " + os.fsencode(path), distrust=choices.checksum)

    def folder_of(self, index: int) -> int:
        return self.folders.get(self._entries[index].parent)

    def find(self, index: int) -> os.stat_result | None:
        """The status of the regular, readable file that has this entry's path, if there is one."""
        with suppress(OSError):
            name, folder = self._entries[index].name, self.folder_of(index)
            status = os.lstat(name, dir_fd=folder)
            if stat.S_ISREG(status.st_mode) and os.access(name, os.R_OK, dir_fd=folder):
                return status
        return None

    def begins_with(self, index: int, digests: bytes) -> bool:
        """Whether the file's first pieces have these digests."""
        entry = self._entries[index]
        with suppress(OSError):
            file = os.open(entry.name, READ_FLAGS, dir_fd=self.folder_of(index))
            try:
                for position, offset in enumerate(range(0, entry.size, entry.piece_bytes)):
                    if not (wanted := digest_at(digests, position)):
                        break
                    size = min(entry.piece_bytes, entry.size - offset)
                    if digest_of(read(file, offset, size, entry), entry) != wanted:
                        return False
                return True
            finally:
                os.close(file)
        return False

    def close(self) -> None:
        self.folders.close()
        os.close(self._root)


def resolve(link_dest: Sequence[Path], folder: Path) -> list[Path]:
    """The releases' real paths. `folder` itself is none, as when a `current` link leads to it."""
    paths = dict.fromkeys(Path(os.path.realpath(path)) for path in link_dest)
    paths.pop(Path(os.path.realpath(folder)), None)
    return list(paths)


def refuse_if_written(
    link_dest: Sequence[Path], folder: Path, listing: Listing, choices: Choices
) -> None:
    """Raise Refusal if a transfer into `folder` would write or delete within a release."""
    here = os.path.realpath(folder)
    for release in resolve(link_dest, folder):
        if release.is_relative_to(here):
            path = os.fsencode(release.relative_to(here))
            sent = {
                listing.path(i) for i, entry in enumerate(listing.entries) if entry.name in path
            }
            is_mirrored = choices.name == "." or path.partition(b"/")[0] in sent
            if path in sent or (choices.delete and is_mirrored):
                shown = readable(os.fsencode(release))
                raise Refusal(f"--link-dest {shown} lies within what this copy changes")
