"""Looking at what a receiver has under each name of the list, before anything is written."""

import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from braidcast.files.digests import file_digest
from braidcast.files.hash_cache import version_of
from braidcast.files.listing import TOP, Entry, readable
from braidcast.files.receive import attributes, published
from braidcast.files.receive.access import could_write, may_write
from braidcast.files.receive.linker import Linker
from braidcast.files.receive.links import LinkResolver
from braidcast.files.receive.spelling import fold, ignores_case
from braidcast.files.receive.writer import InTheWay, Writer


class Old(NamedTuple):
    """The regular file that has an entry's name, here or in an earlier release."""

    status: os.stat_result
    digests: bytes  # as remembered, or empty


class Survey:
    def __init__(self, writer: Writer, linker: Linker) -> None:
        self.linker = linker
        self.same: dict[int, bytes] = {}  # the digests of the files that need nothing at all
        self.children: dict[int, dict[bytes, int]] = {TOP: {}}  # each folder's entries, by name
        self.present = set() if writer.disk.is_absent else {TOP}  # the folders that are there
        self._writer, self._disk, self._choices = writer, writer.disk, writer.choices
        self._entries = writer.listing.entries
        self._folded: dict[int, set[bytes]] = {}  # by folder, those names that folding changes
        self._ignores_case: dict[int, bool] = {}  # by folder, once it has mattered
        self._same_links: dict[int, os.stat_result] = {}

    def files(self) -> Iterator[tuple[int, Old | None]]:
        """Look at every entry, and yield the files and pipes that may have to be written."""
        writer, is_pending = self._writer, self._writer.pending
        for index, entry in enumerate(self._entries):
            writer.step()
            old = None
            if entry.parent != TOP and not is_pending[entry.parent]:
                is_pending[index] = False
                writer.failed.add(index)
            else:
                try:
                    self._add_name(index, entry)
                    old = self._look(index, entry)
                except OSError as error:
                    writer.fail_on(index, error)
            if is_pending[index] and entry.kind in ("file", "pipe"):
                yield index, old
        self._fail_dangling_links()
        for index in self._same_links:
            writer.attempt(index, lambda link: writer.adopt(link, self._same_links[link]))

    def _add_name(self, index: int, entry: Entry) -> None:
        names, key = self.children[entry.parent], fold(entry.name)
        is_alike = key in names or key in self._folded.get(entry.parent, ())
        if entry.name in names or (is_alike and self._folder_ignores_case(entry.parent)):
            raise InTheWay("and another name sent are one name here")
        names[entry.name] = index
        if key != entry.name:
            self._folded.setdefault(entry.parent, set()).add(key)

    def _folder_ignores_case(self, folder: int) -> bool:
        """A folder that is new, or has no name that could tell, is taken to be like its parent."""
        asked = folder
        while folder not in self._ignores_case:
            answer = ignores_case(self._disk.folder(folder)) if folder in self.present else None
            if answer is not None or folder == TOP:
                self._ignores_case[folder] = bool(answer)
            else:
                folder = self._entries[folder].parent
        return self._ignores_case.setdefault(asked, self._ignores_case[folder])

    def _look(self, index: int, entry: Entry) -> Old | None:
        writer, old, folder = self._writer, None, None
        status = self._disk.existing(index) if entry.parent in self.present else None
        if status and stat.S_ISREG(status.st_mode):
            old = Old(status, writer.recall(index, status))
            if self._needs_nothing(entry, old):
                self.same[index] = old.digests
                writer.occupied.add(index)
                writer.keep(index)
                return None
            if entry.checksum and self._is_as_published(index, entry, status):
                return None
        if not status:
            writer.space.reserve_inode(index)
        elif entry.kind == "folder" and (folder := self._as_folder(index, status)):
            is_within = entry.parent != TOP or self._choices.name == "."
            if is_within and version_of(status) in writer.sources:
                raise InTheWay("is the source of this transfer")
            self.present.add(index)
            if attributes.for_existing(entry, folder, self._choices).changes_mode(folder):
                writer.chmodded.add(index)
        else:
            self._check_replaceable(index, entry, status)
        if self._choices.dry_run and index not in self.present and self._is_shut(entry.parent):
            writer.forbidden.add(index)
        if entry.kind == "folder":
            self._disk.add_folder(index, folder)
            self.children[index] = {}
        elif (old or not status) and (earlier := self.linker.choose(index, status)):
            return Old(*earlier)
        return old

    def _needs_nothing(self, entry: Entry, old: Old) -> bool:
        status = old.status
        if not old.digests or (entry.size, entry.digest) != (
            status.st_size,
            file_digest(old.digests),
        ):
            return False
        there = stat.S_IMODE(status.st_mode), status.st_mtime_ns
        if there == (entry.mode, entry.mtime_ns):  # as most are, which is quick to see
            return True
        return not attributes.for_existing(entry, status, self._choices).changes(status)

    def _is_as_published(self, index: int, entry: Entry, status: os.stat_result) -> bool:
        """Keep a file that has the hub's checksum, so that the source need not download it."""
        if status.st_size != entry.size:
            return False
        digests = published.digests_if_right(self._writer, index)
        if not (digests or self._choices.overwrite):
            raise FileExistsError
        if not (digests and self._writer.adopt(index, status, digests)):
            return False
        self.same[index] = digests
        self._writer.occupied.add(index)
        return True

    def _is_shut(self, folder: int) -> bool:
        allows = may_write if folder == TOP else could_write
        return folder in self.present and not allows(self._disk.folder(folder))

    def _as_folder(self, index: int, status: os.stat_result) -> os.stat_result | None:
        """The status of the folder that has this name, or that -K reaches through it."""
        if self._choices.keep_dirlinks and stat.S_ISLNK(status.st_mode):
            return self._disk.follow(index)
        return status if stat.S_ISDIR(status.st_mode) else None

    def _check_replaceable(self, index: int, entry: Entry, status: os.stat_result) -> None:
        """Raise OSError unless what has the name may be the same, or may be replaced."""
        writer, mode = self._writer, status.st_mode
        file = self._entries[int(entry.target)] if entry.kind == "hard link" else entry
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
            self._same_links[index] = status
        elif not self._choices.overwrite:
            through = "-K writes through a link to a folder, and " if entry.kind == "folder" else ""
            raise InTheWay(f"is a link; {through}--overwrite replaces it")
        elif entry.kind == "folder":
            writer.dropped_links.append(index)

    def _fail_dangling_links(self) -> None:
        """A link that leads to something on the sender must do so here. If not, it is not made."""
        writer = self._writer
        links = [i for i, entry in enumerate(self._entries) if entry.resolves and writer.pending[i]]
        if not links:
            return
        folders = self.children, self.present, self._disk.followed
        resolver = LinkResolver(writer.folder, writer.listing, *folders, set(writer.failed))
        for index in links:
            writer.step()
            if resolver.dangles(index):
                link = f"{writer.shown(index)} is a link to {readable(self._entries[index].target)}"
                writer.fail(index, f"{link}, which is not there; -L sends what it points to")
