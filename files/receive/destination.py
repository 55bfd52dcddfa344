"""The receiver's disk. Every path is walked from its folder's descriptor.

No link is entered, unless `follow` has allowed that one. Entries are given by their place in the
list. Every method may raise OSError.
"""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

from braidcast.files.listing import TOP, Listing
from braidcast.files.packing import filled_runs, read
from braidcast.files.receive import flushing
from braidcast.files.receive.attributes import is_stamped, stamp
from braidcast.files.receive.descriptors import Descriptors
from braidcast.files.receive.flushing import Flusher, FlushFailed
from braidcast.files.receive.partials import Partials, tidy
from braidcast.files.receive.rename import copy_into, move, remove_copy, status_of
from braidcast.files.receive.staging import StagingArea, traits_of

FEW_ENTRIES = 32  # up to so many are flushed one by one, which waits for nobody else's data


class Destination:
    def __init__(self, folder: Path, listing: Listing, *, untouched: bool = False) -> None:
        """One that is to stay `untouched` may only be looked at, and need not exist."""
        self.lost: dict[str, list[int]] = {}  # the entries whose mode, say, could not be set
        self._listing, self._entries = listing, listing.entries
        self._made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        self._untouched, self.is_absent = untouched, untouched and bool(self._made_in)
        if not untouched:
            folder.mkdir(parents=True, exist_ok=True)
        root = os.open(
            self._made_in[-1] if self.is_absent else folder, os.O_RDONLY | os.O_DIRECTORY
        )
        self.descriptors = Descriptors(root, self._entries)
        self.folder, self.followed = self.descriptors.folder, self.descriptors.followed
        self._areas: dict[int, StagingArea] = {}  # by folder
        self._named: list[int] = []  # files to flush one by one, for their modes and times
        self._flusher = Flusher()
        self._one_by_one = len(self._entries) <= FEW_ENTRIES
        self._disks: dict[int, int] = {}  # by device, a descriptor from before any writing there
        try:
            area = self._begin_area(TOP)
            if not (area.is_shut and self._has_sent_folder()):
                area.check()
        except OSError:
            self.close()
            raise

    def close(self, *, clear: bool = False) -> None:
        """With `clear`, no partial file is left for the next transfer."""
        self._flusher.close()
        try:
            self._flusher.wait()
            self.descriptors.forget("partial")
        except FlushFailed:
            clear = True
        for area in set(self._areas.values()):
            area.close(clear=clear)
        self.descriptors.close()
        for descriptor in self._disks.values():
            with suppress(OSError):
                os.close(descriptor)

    # What is there

    def note_folder(self, index: int, *, exists: bool) -> None:
        """Before anything in it is looked at."""
        self._areas[index] = self.area(index)
        if exists and (
            self.area(index).is_shut or traits_of(self.folder(index)) != self.area(index).traits
        ):
            if not self._untouched:
                self.make_folder(index)
            self._begin_area(index)

    def follow(self, index: int) -> bool:
        """Take a link for the folder that it leads to, if it does."""
        self.followed.add(index)
        try:
            self.folder(index)
        except OSError:
            self.followed.remove(index)
        return index in self.followed

    def area(self, index: int) -> StagingArea:
        return self._areas[self._entries[index].parent]

    def area_within(self, folder: int) -> StagingArea:
        return self._areas[folder]

    def room(self, area: StagingArea) -> os.statvfs_result:
        return os.fstatvfs(self._disks[area.device])

    def existing(self, index: int) -> os.stat_result | None:
        entry = self._entries[index]
        return status_of(entry.name, self.folder(entry.parent))

    def existing_target(self, index: int) -> bytes:
        entry = self._entries[index]
        return os.readlink(entry.name, dir_fd=self.folder(entry.parent))

    def read_existing(self, index: int, offset: int, size: int) -> bytes:
        return read(self.descriptors.existing(index), offset, size, self._entries[index])

    def partial_size(self, index: int) -> int:
        """What an earlier transfer left."""
        return status.st_size if (status := self._left(index)) else 0

    def partial_room(self, index: int) -> int:
        """The part of that which is no hole."""
        return min(status.st_size, 512 * status.st_blocks) if (status := self._left(index)) else 0

    def read_partial(self, index: int, offset: int, size: int) -> bytes:
        """A pipe's empty end has no partial file, and reading it must make none."""
        return read(self._partial(index), offset, size, self._entries[index]) if size else b""

    # Partial files

    def write(self, index: int, offset: int, data: bytes | memoryview) -> None:
        descriptor, runs = self._partial(index), [(0, len(data))]
        if self._entries[index].holes:
            is_used = self.partial_size(index) > offset
            runs = filled_runs(
                data, self.read_partial(index, offset, len(data)) if is_used else b""
            )
        for done, end in runs:
            self._flusher.note_write(descriptor, offset + done, end - done)
            while done < end:
                done += os.pwrite(descriptor, data[done:end], offset + done)

    def copy_existing(self, index: int, at: int, offset: int, size: int) -> bool:
        """Within the kernel. False if that cannot be done, or not for all of it."""
        old, new = self.descriptors.existing(index), self._partial(index)
        self._flusher.note_write(new, offset, size)
        with suppress(OSError, AttributeError):
            return os.copy_file_range(old, new, size, at, offset) == size
        return False

    def end_partial(self, index: int, size: int) -> None:
        if not size or self._entries[index].holes or self.partial_size(index) > size:
            os.ftruncate(self._partial(index), size)
        if self._one_by_one:
            self._flusher.wait()
            try:
                os.fsync(self._partial(index))
            except OSError:  # it would read as whole from the cache, and never be written again
                self.discard_partial(index)
                raise
        self.descriptors.forget("partial")

    def reopen_partial(self, index: int) -> int:
        """It may have been given its own mode already."""
        with suppress(PermissionError):
            os.chmod(self._partial_name(index), 0o600, dir_fd=self.area(index).partials.descriptor)
        return self._partial(index)

    def make_partial_link(self, index: int) -> None:
        """For a twin, a hard link to its file, which has its name by now."""
        self.discard_partial(index)
        entry, name = self._entries[index], self._partial_name(index)
        partials = self.area(index).partials.descriptor
        if entry.kind == "link":
            os.symlink(entry.target, name, dir_fd=partials)
            return
        first = self._entries[int(entry.target)]
        folder = self.folder(first.parent)
        os.link(first.name, name, src_dir_fd=folder, dst_dir_fd=partials, follow_symlinks=False)

    def discard_partial(self, index: int) -> None:
        self.descriptors.forget("partial", index)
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
        entry = self._entries[index]
        status = os.fstat(self.folder(index)) if index in self.followed else self.existing(index)
        if status and stat.S_ISDIR(status.st_mode):
            if status.st_mode & 0o700 != 0o700:
                with suppress(PermissionError):  # another user's may still let us in
                    os.fchmod(self.folder(index), stat.S_IMODE(status.st_mode) | 0o700)
            return
        if status:
            os.unlink(entry.name, dir_fd=self.folder(entry.parent))
        with suppress(FileExistsError):
            os.mkdir(entry.name, 0o700, dir_fd=self.folder(entry.parent))

    def publish(self, index: int, *, overwrite: bool, inherit: bool) -> int:
        """Give a partial file its name, or raise FileExistsError. Returns its inode.

        With `inherit`, it takes over the owner of the file that it replaces.
        """
        entry, name = self._entries[index], self._partial_name(index)
        partials, old = self.area(index).partials, None
        if overwrite and inherit and entry.kind != "hard link":
            old = self.existing(index)
        self.descriptors.forget("partial", index)
        folder, status = self.folder(entry.parent), os.lstat(name, dir_fd=partials.descriptor)
        lost = stamp(entry, name, partials.descriptor, old, status)
        try:
            move(name, partials.descriptor, entry.name, folder, overwrite=overwrite)
        except OSError as error:
            if error.errno != errno.EXDEV or entry.kind == "hard link":
                raise
            with copy_into(folder, entry, name, partials) as copy:
                lost = stamp(entry, copy, folder, old)
                move(copy, folder, entry.name, folder, overwrite=overwrite)
            partials.remove(name)
        partials.forget(name)
        self.descriptors.forget("existing", index)
        self._note_named(index, lost)
        return status.st_ino

    def adopt(self, index: int, status: os.stat_result) -> None:
        """Give a file that was there already the mode and time of the one that was sent.

        Not if that would change another name of it too, which may lie outside the folder.
        """
        entry, lost = self._entries[index], []
        if status.st_nlink > 1:  # the other name may be a copy's, from a transfer that broke off
            with suppress(OSError):
                partials = self.area(index).partials
                remove_copy(self.folder(entry.parent), self._partial_name(index), partials)
        if not is_stamped(entry, status):
            if status.st_nlink > 1:
                return
            if entry.kind == "link":
                lost = stamp(entry, entry.name, self.folder(entry.parent))
            else:
                lost = stamp(entry, self.descriptors.existing(index))
        self._note_named(index, lost)
        if self._left(index):
            self.discard_partial(index)

    def finish_partials(self) -> None:
        """Before the folders, whose times would change with it. None of this list's stays."""
        self.descriptors.forget("partial")
        areas = set(self._areas.values())
        if useless := {name for area in areas for name in area.leftovers}:
            useless.intersection_update(map(self._partial_name, range(len(self._entries))))
        for area in areas:
            area.close()
            if area.leftovers & useless:
                with suppress(OSError):
                    tidy(self.folder(area.index), useless)

    def finish_folder(self, index: int) -> None:
        descriptor = self.folder(index)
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
                os.fsync(self.descriptors.existing(index))
        flushing.flush_folder(self.folder(TOP))
        flushing.flush_folders(self._made_in)

    def _has_sent_folder(self) -> bool:
        """Of its own, as /srv/app in a /srv that is root's."""
        tops = (i for i, e in enumerate(self._entries) if (e.parent, e.kind) == (TOP, "folder"))
        return not self.is_absent and any(map(self.existing, tops))

    def _flush_disks(self) -> None:
        for descriptor in self._disks.values():
            flushing.flush_disk(descriptor)

    def _begin_area(self, index: int) -> StagingArea:
        area = self._areas[index] = StagingArea(
            index, self.folder(index), untouched=self._untouched
        )
        if area.device not in self._disks:
            self._disks[area.device] = os.dup(self.folder(index))
            self._one_by_one = self._one_by_one or not flushing.flushes_whole(area.device)
        return area

    def _note_named(self, index: int, lost: list[str]) -> None:
        self._note_lost(index, lost)
        if self._one_by_one and self._entries[index].kind != "link":
            self._named.append(index)

    def _note_lost(self, index: int, lost: list[str]) -> None:
        for what in lost:
            self.lost.setdefault(what, []).append(index)

    def _left(self, index: int) -> os.stat_result | None:
        found = self.area(index).found
        return found.get(self._partial_name(index)) if found else None

    def _partial_name(self, index: int) -> str:
        return Partials.name_for(self._listing.path(index))

    def _partial(self, index: int) -> int:
        return self.descriptors.get("partial", index, self._open_partial)

    def _open_partial(self, index: int) -> int:
        return self.area(index).partials.open(self._partial_name(index))
