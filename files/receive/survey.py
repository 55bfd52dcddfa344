"""Looking at what a receiver has under each name of the list, before anything is written."""

import os
import stat
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from braidcast.files.hash_cache import version_of
from braidcast.files.listing import TOP, Entry
from braidcast.files.numbering import seal_of
from braidcast.files.receive.access import could_write, may_write, unlock
from braidcast.files.receive.writer import InTheWay, Writer


class Old(NamedTuple):
    """The regular file that has an entry's name."""

    status: os.stat_result
    prints: bytes  # as remembered, or empty


class Names:
    """Those of one folder, told apart as its disk does."""

    def __init__(self, ignores_case: bool) -> None:
        self._names: set[bytes] = set()
        self._ignores_case = ignores_case

    def __contains__(self, name: object) -> bool:
        return isinstance(name, bytes) and self._key(name) in self._names

    def add(self, name: bytes) -> bool:
        """False if it is there already."""
        names, count = self._names, len(self._names)
        names.add(self._key(name) if self._ignores_case else name)
        return len(names) > count

    def _key(self, name: bytes) -> bytes:
        if not self._ignores_case:
            return name
        text = unicodedata.normalize("NFD", name.decode(errors="surrogateescape")).casefold()
        return text.encode(errors="surrogateescape")


class Survey:
    def __init__(self, writer: Writer) -> None:
        self.same: dict[int, bytes] = {}  # the fingerprints of files that need nothing at all
        self.names = {TOP: Names(writer.disk.area_within(TOP).ignores_case)}  # by folder
        self.present = set() if writer.disk.is_absent else {TOP}  # the folders that are there
        self._writer, self._disk, self._choices = writer, writer.disk, writer.choices

    def files(self) -> Iterator[tuple[int, Old | None]]:
        """The files and pipes that may have to be written."""
        writer, is_open = self._writer, self._writer.open
        for index, entry in enumerate(writer.listing.entries):
            writer.step()
            parent, old = entry.parent, None
            if parent != TOP and not is_open[parent]:
                is_open[index] = False
                writer.failed.add(index)
            elif not self.names[parent].add(entry.name):
                writer.fail(index, f"{writer.shown(index)} and another name sent are one name here")
            else:
                try:
                    old = self._look(index, entry)
                except OSError as error:
                    writer.fail_on(index, error)
            if is_open[index] and entry.kind in ("file", "pipe"):
                yield index, old

    def _look(self, index: int, entry: Entry) -> Old | None:
        writer, old = self._writer, None
        status = self._disk.existing(index) if entry.parent in self.present else None
        if status and stat.S_ISREG(status.st_mode):
            prints = writer.hashes.recall(version_of(status))
            there = stat.S_IMODE(status.st_mode), status.st_mtime_ns, status.st_size
            if prints and there == entry[3:6] and entry.seal == seal_of(prints):
                self.same[index] = prints
                writer.keep(index)
                return None
            old = Old(status, prints)
        if not status:
            writer.space.reserve_name(index)
        elif entry.kind == "folder" and self._is_folder(index, status):
            is_within = entry.parent != TOP or self._choices.name == "."
            if is_within and version_of(status) in writer.sources:
                raise InTheWay("is the source of this transfer")
            self.present.add(index)
            if not self._choices.dry_run and status.st_mode & 0o500 != 0o500:
                unlock(entry.name, self._disk.folder(entry.parent), status)
        else:
            self._make_way(index, entry, status)
        if self._choices.dry_run and index not in self.present and self._is_shut(entry.parent):
            writer.forbidden.add(index)
        if entry.kind == "folder":
            self._disk.note_folder(index, exists=index in self.present)
            self.names[index] = Names(self._disk.area_within(index).ignores_case)
        return old

    def _is_shut(self, folder: int) -> bool:
        allows = may_write if folder == TOP else could_write
        return folder in self.present and not allows(self._disk.folder(folder))

    def _is_folder(self, index: int, status: os.stat_result) -> bool:
        may_follow = self._choices.keep_dirlinks and stat.S_ISLNK(status.st_mode)
        return stat.S_ISDIR(status.st_mode) or (may_follow and self._disk.follow(index))

    def _make_way(self, index: int, entry: Entry, status: os.stat_result) -> None:
        """Raises unless what is there may be the same, or may be replaced."""
        writer, mode = self._writer, status.st_mode
        file = writer.listing.entries[int(entry.target)] if entry.kind == "hard link" else entry
        fits = file.kind == "pipe" or (file.kind, file.size) == ("file", status.st_size)
        writer.occupied.add(index)
        if stat.S_ISDIR(mode):
            if not self._choices.delete:
                raise IsADirectoryError
            writer.blocked.add(index)
        elif not stat.S_ISLNK(mode):
            if not (self._choices.overwrite or (stat.S_ISREG(mode) and fits)):
                raise FileExistsError
        elif entry.kind == "link" and self._disk.existing_target(index) == entry.target:
            writer.adopt(index, status)
        elif not self._choices.overwrite:
            through = "-K writes through a link to a folder, and " * (entry.kind == "folder")
            raise InTheWay(f"is a link; {through}--overwrite replaces it")
        elif entry.kind == "folder":
            writer.dropped_links.append(index)
