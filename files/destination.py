"""The receiver's disk. Every path is walked from its folder's descriptor, and never through a link.

Entries are given by their place in the list. Every method may raise OSError.
"""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

from braidcast.files import flushing
from braidcast.files.areas import Area, traits_of
from braidcast.files.flushing import Flusher, FlushFailed
from braidcast.files.listing import TOP, Listing
from braidcast.files.naming import READ_FLAGS, copy_into, move, remove_copy, status_of
from braidcast.files.partials import FOLDER_FLAGS, Partials, tidy
from braidcast.files.stamps import is_stamped, stamp

FEW_ENTRIES = 32  # up to so many are flushed one by one, which waits for nobody else's data
COMPARED_BYTES = 1024 * 1024


class Destination:
    def __init__(self, folder: Path, listing: Listing) -> None:
        self.lost: dict[str, list[int]] = {}  # the entries whose mode, say, could not be set
        self._listing, self._entries = listing, listing.entries
        self._made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        self._root = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        self._areas: dict[int, Area] = {}  # by folder
        self._last: dict[str, tuple[int, int]] = {}  # for each use, an entry and its descriptor
        self._named: list[int] = []  # files to flush one by one, for their modes and times
        self._flusher = Flusher()
        self._one_by_one = len(self._entries) <= FEW_ENTRIES
        self._disks: dict[int, int] = {}  # by device, a descriptor from before any writing there
        try:
            self._begin_area(TOP).partials  # noqa: B018 (it raises if nothing can be written)
        except OSError:
            self.close()
            raise

    def close(self, *, clear: bool = False) -> None:
        """With `clear`, no partial file is left for the next transfer."""
        self._flusher.close()
        try:
            self._flusher.wait()
            self._forget("partial")
        except FlushFailed:
            clear = True
        for area in set(self._areas.values()):
            area.close(clear=clear)
        for descriptor in (self._root, *self._disks.values(), *(x for _, x in self._last.values())):
            with suppress(OSError):
                os.close(descriptor)

    # What is there

    def note_folder(self, index: int, *, exists: bool) -> None:
        """Before anything in it is looked at."""
        self._areas[index] = self.area(index)
        if exists and traits_of(self._folder(index)) != self._areas[index].traits:
            self.make_folder(index)
            self._begin_area(index)

    def area(self, index: int) -> Area:
        return self._areas[self._entries[index].parent]

    def room(self, area: Area) -> os.statvfs_result:
        return os.fstatvfs(self._disks[area.device])

    def existing(self, index: int) -> os.stat_result | None:
        entry = self._entries[index]
        return status_of(entry.name, self._folder(entry.parent))

    def existing_target(self, index: int) -> bytes:
        entry = self._entries[index]
        return os.readlink(entry.name, dir_fd=self._folder(entry.parent))

    def read_existing(self, index: int, offset: int, size: int) -> bytes:
        return os.pread(self._existing(index), size, offset)

    def partial_size(self, index: int) -> int:
        """What an earlier transfer left."""
        return status.st_size if (status := self._left(index)) else 0

    def partial_room(self, index: int) -> int:
        """The part of that which is no hole."""
        return min(status.st_size, 512 * status.st_blocks) if (status := self._left(index)) else 0

    def read_partial(self, index: int, offset: int, size: int) -> bytes:
        """A pipe's empty end has no partial file, and reading it must make none."""
        return os.pread(self._partial(index), size, offset) if size else b""

    def partial_equals_existing(self, index: int) -> bool:
        status, entry = self.existing(index), self._entries[index]
        if not status or entry.kind == "link":
            is_link = status is not None and stat.S_ISLNK(status.st_mode)
            return is_link and self.existing_target(index) == entry.target
        with suppress(PermissionError):
            os.chmod(self._partial_name(index), 0o600, dir_fd=self.area(index).partials.descriptor)
        size = os.fstat(self._partial(index)).st_size
        self._forget("existing")
        return (stat.S_ISREG(status.st_mode), status.st_size) == (True, size) and all(
            self.read_partial(index, offset, COMPARED_BYTES)
            == self.read_existing(index, offset, COMPARED_BYTES)
            for offset in range(0, size, COMPARED_BYTES)
        )

    # Partial files

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        descriptor, done = self._partial(index), 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], offset + done)
        self._flusher.note_write(descriptor, offset, done)

    def end_partial(self, index: int, size: int) -> None:
        if not size or self.partial_size(index) > size:
            os.ftruncate(self._partial(index), size)
        if self._one_by_one:
            self._flusher.wait()
            try:
                os.fsync(self._partial(index))
            except OSError:  # it would read as whole from the cache, and never be written again
                self.discard_partial(index)
                raise
        self._forget("partial")

    def make_partial_link(self, index: int) -> None:
        self.discard_partial(index)
        target, name = self._entries[index].target, self._partial_name(index)
        os.symlink(target, name, dir_fd=self.area(index).partials.descriptor)

    def discard_partial(self, index: int) -> None:
        self._forget("partial", index)
        with suppress(OSError):
            partials, name = self.area(index).partials, self._partial_name(index)
            partials.remove(name)
            partials.forget(name)

    def flush_partials(self) -> bool:
        """Start putting those that have ended on the disk. False if they are there already."""
        if not self._one_by_one:
            self._flusher.start(self._flush_disks)
        return not self._one_by_one

    def await_flush(self) -> None:
        self._flusher.wait()

    # Final names

    def make_folder(self, index: int) -> None:
        """Private and writable, until `finish_folder`. Anything else of that name is replaced."""
        entry, status = self._entries[index], self.existing(index)
        if status and stat.S_ISDIR(status.st_mode):
            if status.st_mode & 0o700 != 0o700:
                with suppress(PermissionError):  # another user's may still let us in
                    os.fchmod(self._folder(index), stat.S_IMODE(status.st_mode) | 0o700)
            return
        if status:
            os.unlink(entry.name, dir_fd=self._folder(entry.parent))
        with suppress(FileExistsError):
            os.mkdir(entry.name, 0o700, dir_fd=self._folder(entry.parent))

    def publish(self, index: int, *, overwrite: bool) -> None:
        """Give a partial file its name, or raise FileExistsError."""
        entry, name = self._entries[index], self._partial_name(index)
        partials, old = self.area(index).partials, self.existing(index) if overwrite else None
        self._forget("partial", index)
        folder, lost = self._folder(entry.parent), stamp(entry, name, partials.descriptor, old)
        try:
            move(name, partials.descriptor, entry.name, folder, overwrite=overwrite)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            with copy_into(folder, entry, name, partials) as copy:
                lost = stamp(entry, copy, folder, old)
                move(copy, folder, entry.name, folder, overwrite=overwrite)
            partials.remove(name)
        partials.forget(name)
        self._forget("existing", index)
        self._note_named(index, lost)

    def adopt(self, index: int, status: os.stat_result) -> bool:
        """Give a file that was there already the mode and time of the one that was sent.

        False if that would change another name of it too, which may lie outside the folder.
        """
        entry, lost = self._entries[index], []
        if status.st_nlink > 1:  # the other name may be a copy's, from a transfer that broke off
            with suppress(OSError):
                partials = self.area(index).partials
                remove_copy(self._folder(entry.parent), self._partial_name(index), partials)
        if not is_stamped(entry, status):
            if status.st_nlink > 1:
                return False
            if entry.kind == "link":
                lost = stamp(entry, entry.name, self._folder(entry.parent))
            else:
                lost = stamp(entry, self._existing(index))
        self._note_named(index, lost)
        if self._left(index):
            self.discard_partial(index)
        return True

    def finish_partials(self) -> None:
        """Before the folders, whose times would change with it. None of this list's stays."""
        self._forget("partial")
        areas = set(self._areas.values())
        if useless := {name for area in areas for name in area.leftovers}:
            useless.intersection_update(map(self._partial_name, range(len(self._entries))))
        for area in areas:
            area.close()
            if area.leftovers & useless:
                with suppress(OSError):
                    tidy(self._folder(area.index), useless)

    def finish_folder(self, index: int) -> None:
        descriptor = self._folder(index)
        if not is_stamped(self._entries[index], os.fstat(descriptor)):
            self._note_lost(index, stamp(self._entries[index], descriptor))
        if self._one_by_one:
            flushing.flush_folder(descriptor)

    def flush(self) -> None:
        """Afterwards all names and contents are on the disk."""
        if not self._one_by_one:
            self._flush_disks()
            return
        for index in self._named:
            with suppress(PermissionError, FileNotFoundError):  # its user may have taken it away
                os.fsync(self._existing(index))
        flushing.flush_folder(self._root)
        for path in self._made_in:
            with suppress(PermissionError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    flushing.flush_folder(descriptor)
                finally:
                    os.close(descriptor)

    def _flush_disks(self) -> None:
        for descriptor in self._disks.values():
            flushing.flush_disk(descriptor)

    def _begin_area(self, index: int) -> Area:
        area = self._areas[index] = Area(index, self._folder(index))
        if area.device not in self._disks:
            self._disks[area.device] = os.dup(self._folder(index))
            self._one_by_one = self._one_by_one or not flushing.flushes_whole(area.device)
        return area

    def _note_named(self, index: int, lost: list[str]) -> None:
        self._note_lost(index, lost)
        if self._entries[index].kind != "link":
            self._named.append(index)

    def _note_lost(self, index: int, lost: list[str]) -> None:
        for what in lost:
            self.lost.setdefault(what, []).append(index)

    def _left(self, index: int) -> os.stat_result | None:
        found = self.area(index).found
        return found.get(self._partial_name(index)) if found else None

    def _partial_name(self, index: int) -> str:
        return Partials.name_for(self._listing.path(index))

    # Descriptors. Entries come folder by folder, so it is enough to keep the last of each use.

    def _folder(self, index: int) -> int:
        if index == TOP:
            return self._root
        if not self._is_open("folder", index):
            descriptor = os.dup(self._root)
            for name in self._listing.path(index).split(b"/"):
                above = descriptor
                try:
                    descriptor = os.open(name, FOLDER_FLAGS, dir_fd=above)
                finally:
                    with suppress(OSError):
                        os.close(above)
            self._last["folder"] = index, descriptor
        return self._last["folder"][1]

    def _existing(self, index: int) -> int:
        if not self._is_open("existing", index):
            entry = self._entries[index]
            folder = self._folder(entry.parent)
            self._last["existing"] = index, os.open(entry.name, READ_FLAGS, dir_fd=folder)
        return self._last["existing"][1]

    def _partial(self, index: int) -> int:
        if not self._is_open("partial", index):
            descriptor = self.area(index).partials.open(self._partial_name(index))
            self._last["partial"] = index, descriptor
        return self._last["partial"][1]

    def _is_open(self, use: str, index: int) -> bool:
        """Otherwise make way for it."""
        if use in self._last and self._last[use][0] != index:
            self._forget(use)
        return use in self._last

    def _forget(self, use: str, index: int | None = None) -> None:
        if use in self._last and index in (None, self._last[use][0]):
            try:
                os.close(self._last.pop(use)[1])
            except OSError as error:
                if use == "partial":  # NFS tells of a failed write only now
                    raise FlushFailed(error) from None
