"""The receiver's disk. Every path is walked from its folder's descriptor.

No link is entered, unless `follow` has allowed that one. Entries are given by their index in the
list. Every method may raise OSError.
"""

import os
import stat
from contextlib import suppress
from errno import EACCES
from pathlib import Path

from braidcast.files import holes
from braidcast.files.choices import Choices
from braidcast.files.filesystems import FileSystems
from braidcast.files.listing import PERMISSIONS, TOP, Listing
from braidcast.files.receive import attributes, flushing
from braidcast.files.receive.access import is_locked, set_mode, unlock
from braidcast.files.receive.attributes import SET_ID, UNFINISHED_FOLDER, Attributes
from braidcast.files.receive.descriptors import Descriptors
from braidcast.files.receive.flushing import Flusher, FlushFailed
from braidcast.files.receive.publish import Publisher
from braidcast.files.receive.reclaim import Reclaimer
from braidcast.files.receive.rename import status_of
from braidcast.files.receive.staging import Staging
from braidcast.files.receive.write_behind import WriteBehind, write_all
from braidcast.protocol.transfer.pieces import Buffer

FEW_ENTRIES = 32  # up to so many are flushed one by one, which waits for nobody else's data
MAX_DISKS = 32  # that are flushed whole, for which each holds a descriptor


class Destination:
    def __init__(self, folder: Path, listing: Listing, choices: Choices) -> None:
        """In a dry run the folder is only looked at, and need not exist."""
        self.lost: dict[str, list[int]] = {}  # by attribute, the entries where it could not be set
        self._entries, self._choices = listing.entries, choices
        self._made_in = [path.parent for path in (folder, *folder.parents) if not path.exists()]
        self.is_absent = choices.dry_run and bool(self._made_in)
        if not choices.dry_run:
            folder.mkdir(parents=True, exist_ok=True)
        root = os.open(
            self._made_in[-1] if self.is_absent else folder, os.O_RDONLY | os.O_DIRECTORY
        )
        self.descriptors = Descriptors(root, self._entries)
        self.folder, self.followed = self.descriptors.folders.get, self.descriptors.followed
        self.staging = Staging(listing, self.descriptors, dry_run=choices.dry_run)
        self.publisher = Publisher(self._entries, choices, self.descriptors, self.staging)
        self._file_systems, self._flusher = FileSystems(), Flusher()
        self._behind = WriteBehind(self._flusher)
        self._reclaimer = Reclaimer()
        self._old_folders: dict[int, Attributes] = {}  # what each that was there is to have
        self._unlocked: dict[int, int] = {}  # the modes that such folders had before
        self._named: list[int] = []  # files to flush one by one, for their modes and times
        self._one_by_one = len(self._entries) <= FEW_ENTRIES
        self._disks: dict[int, int] = {}  # by device, a descriptor from before any writing there
        try:
            self._add_existing_folder(TOP)
            self._check_writable()
        except OSError:
            self.close()
            raise

    def close(self, *, clear: bool = False) -> None:
        """With `clear`, no partial file is left for the next transfer."""
        try:
            self._behind.close()
        except FlushFailed:
            clear = True
        self._reclaimer.finish()
        self._flusher.close()
        try:
            self.descriptors.close_file("partial")
            self._flusher.wait()
        except FlushFailed:
            clear = True
        self.staging.close(clear=clear)
        for index, mode in reversed(self._unlocked.items()):
            with suppress(OSError):
                os.fchmod(self.folder(index), mode)
        self.descriptors.close()
        for descriptor in self._disks.values():
            with suppress(OSError):
                os.close(descriptor)

    # What is there

    def add_folder(self, index: int, status: os.stat_result | None) -> None:
        """Get ready to look into a folder of the list. One with a `status` is there already."""
        if not status:
            self.staging.add_folder(index, exists=False)
            return
        entry = self._entries[index]
        self._old_folders[index] = attributes.for_existing(entry, status, self._choices)
        if is_locked(status) and not self._choices.dry_run:
            self._unlocked[index] = stat.S_IMODE(status.st_mode)
            unlock(entry.name, self.folder(entry.parent), status, follow=index in self.followed)
        self._add_existing_folder(index)

    def follow(self, index: int) -> os.stat_result | None:
        """Take a link for the folder that it leads to, if it does. Returns that one's status."""
        self.followed.add(index)
        try:
            return os.fstat(self.folder(index))
        except OSError:
            self.followed.remove(index)
            self.descriptors.folders.forget(index)
            return None

    def existing(self, index: int) -> os.stat_result | None:
        entry = self._entries[index]
        return status_of(entry.name, self.folder(entry.parent))

    def existing_target(self, index: int) -> bytes:
        entry = self._entries[index]
        return os.readlink(entry.name, dir_fd=self.folder(entry.parent))

    def has_real_ctime(self, index: int, status: os.stat_result) -> bool:
        folder = self.descriptors.folder_of_existing(index)
        return self._file_systems.keep_ctime_of(status, self._entries[index].name, folder)

    def read_existing(self, index: int, offset: int, size: int) -> bytes:
        return holes.read(self.descriptors.existing(index), offset, size, self._entries[index])

    # Partial files

    def leftover_size(self, index: int) -> int:
        """The size of the partial file that an earlier transfer left."""
        return status.st_size if (status := self.staging.leftover(index)) else 0

    def read_partial(self, index: int, offset: int, size: int) -> bytes:
        if not size:  # a pipe's empty end has no partial file, and reading it must make none
            return b""
        self._behind.wait(index)
        return holes.read(self.staging.open(index), offset, size, self._entries[index])

    def write(self, index: int, offset: int, parts: list[Buffer]) -> None:
        """Write adjacent parts. In a large file that may be done, and fail, only later."""
        descriptor, entry = self.staging.open(index), self._entries[index]
        if entry.holes:
            for data in parts:
                self._write_around_holes(index, descriptor, offset, data)
                offset += len(data)
        elif self._behind.takes(size := entry.size or offset):
            self._behind.write(index, descriptor, offset, parts, size)
        else:
            self._flusher.note_write(descriptor, offset, sum(map(len, parts)))
            write_all(descriptor, parts, offset)

    def discard_partial(self, index: int) -> None:
        self._behind.forget(index)
        self.staging.discard(index)

    def copy_existing(self, index: int, at: int, offset: int, size: int) -> bool:
        """Copy from the old file to the partial one within the kernel. False if that fell short."""
        self._behind.wait(index)
        old, new = self.descriptors.existing(index), self.staging.open(index)
        self._flusher.note_write(new, offset, size)
        with suppress(OSError, AttributeError):
            return os.copy_file_range(old, new, size, at, offset) == size
        return False

    def end_partial(self, index: int, size: int) -> None:
        self._behind.wait(index, close=True)
        if not size or self._entries[index].holes or self.leftover_size(index) > size:
            os.ftruncate(self.staging.open(index), size)
        if self._one_by_one:
            self._flusher.add_file(self.staging.open(index))
        self.descriptors.close_file("partial")

    def make_partial_link(self, index: int) -> None:
        """Stage a symbolic link, or a hard link to a file that has its name by now."""
        self.staging.discard(index)
        entry, (staged_in, name) = self._entries[index], self.staging.locate(index)
        if entry.kind == "link":
            os.symlink(entry.target, name, dir_fd=staged_in)
            return
        first = self._entries[int(entry.target)]
        folder = self.folder(first.parent)
        staged_in = self.staging.locate(index)[0]  # the walk may have closed it
        os.link(first.name, name, src_dir_fd=folder, dst_dir_fd=staged_in, follow_symlinks=False)

    @property
    def wants_flush(self) -> bool:
        return self._flusher.is_full

    def start_flush(self) -> None:
        """Start putting the partial files that have ended on the disk."""
        if self._one_by_one:
            self._flusher.start_files()
        else:
            self._flusher.start(self._flush_disks)

    def await_flush(self) -> None:
        self._flusher.wait()

    # Final names

    def make_folder(self, index: int) -> None:
        """Make a folder that is writable until `finish_folder`, in place of any file or link."""
        if index in self._old_folders:
            return
        entry, status = self._entries[index], self.existing(index)
        if status and not stat.S_ISDIR(status.st_mode):
            os.unlink(entry.name, dir_fd=self.folder(entry.parent))
        mode = stat.S_IRWXU if entry.mode == stat.S_IRWXU else UNFINISHED_FOLDER
        if entry.mode is None:  # the umask decides
            mode = 0o777
        elif self._choices.perms is False:
            mode = entry.mode & PERMISSIONS | stat.S_IRWXU
        try:
            os.mkdir(entry.name, mode, dir_fd=self.folder(entry.parent))
        except FileExistsError:
            return
        with suppress(OSError):  # on some file systems, mkdir drops the sticky bit
            made = self.existing(index)
            if made and mode == UNFINISHED_FOLDER and not made.st_mode & stat.S_ISVTX:
                set_mode(entry.name, self.folder(entry.parent), mode | made.st_mode & SET_ID)

    def publish(self, index: int, *, overwrite: bool, inherit: bool, is_same: bool) -> int:
        """Give a partial file its name, or raise FileExistsError. Returns its inode.

        With `inherit` it takes over the owner of what it replaces, which `is_same` or not.
        """
        is_inheriting = overwrite and inherit and self._entries[index].kind != "hard link"
        replaced = self.existing(index) if is_inheriting else None
        if replaced and replaced.st_blocks:
            entry = self._entries[index]
            self._reclaimer.hold(entry.name, self.folder(entry.parent), replaced)
        inode, lost = self.publisher.publish(index, replaced, overwrite=overwrite, is_same=is_same)
        self._note_named(index, lost)
        return inode

    def adopt(self, index: int, status: os.stat_result, wanted: Attributes) -> None:
        """Give these attributes to a file or link that was there already."""
        entry, lost = self._entries[index], []
        if wanted.changes(status):
            if entry.kind == "link":
                lost = attributes.apply(wanted, status, entry.name, self.folder(entry.parent))
            else:
                lost = attributes.apply(wanted, status, self.descriptors.existing(index))
        self._note_named(index, lost)
        if self.staging.leftover(index):
            self.discard_partial(index)

    def note_linked(self, index: int) -> None:
        self._note_named(index, [])
        self.staging.discard(index)

    def finish_folder(self, index: int) -> None:
        descriptor = self.folder(index)
        status = os.fstat(descriptor)
        wanted = self._old_folders.get(index) or attributes.for_new(
            self._entries[index], status, self._choices
        )
        self._note_lost(index, attributes.apply(wanted, status, descriptor))
        self._unlocked.pop(index, None)
        if self._one_by_one:
            flushing.flush_folder(descriptor)

    def flush_files(self) -> None:
        """Flush the modes and times of named files, while their folders can still be entered."""
        for index in self._named:
            with suppress(PermissionError, FileNotFoundError):  # its user may have taken it away
                self._flusher.add_file(self.descriptors.existing(index))
            if self._flusher.is_full:
                self._flusher.start_files()
        self._flusher.start_files()
        self._flusher.wait()

    def flush(self) -> None:
        """Afterwards all names and contents are on the disk."""
        self._reclaimer.finish()
        if self._one_by_one:
            flushing.flush_folder(self.folder(TOP))
            flushing.flush_folders(self._made_in)
        else:
            self._flush_disks()

    def _write_around_holes(self, index: int, descriptor: int, offset: int, data: Buffer) -> None:
        is_used = self.leftover_size(index) > offset
        there = self.read_partial(index, offset, len(data)) if is_used else b""
        for start, end in holes.filled_runs(data, there):
            self._flusher.note_write(descriptor, offset + start, end - start)
            write_all(descriptor, [data[start:end]], offset + start)

    def _check_writable(self) -> None:
        """A folder that is shut will do if it holds a sent one, as root's /srv holds /srv/app."""
        area = self.staging.area_in(TOP)
        tops = (i for i, e in enumerate(self._entries) if (e.parent, e.kind) == (TOP, "folder"))
        if area.is_shut and not self.is_absent and any(map(self.existing, tops)):
            return
        if not self._choices.dry_run:
            area.partials()
        elif area.is_shut:
            raise PermissionError(EACCES, os.strerror(EACCES))

    def _add_existing_folder(self, index: int) -> None:
        self.staging.add_folder(index, exists=True)
        device = self.staging.device_of(index)
        if device in self._disks or self._one_by_one:
            return
        if len(self._disks) < MAX_DISKS and flushing.can_flush_whole(self.folder(index)):
            self._disks[device] = os.dup(self.folder(index))
        else:
            self._one_by_one = True

    def _flush_disks(self) -> None:
        for descriptor in self._disks.values():
            flushing.flush_disk(descriptor)

    def _note_named(self, index: int, lost: list[str]) -> None:
        self._note_lost(index, lost)
        if self._one_by_one and self._entries[index].kind != "link":
            self._named.append(index)

    def _note_lost(self, index: int, lost: list[str]) -> None:
        for what in lost:
            self.lost.setdefault(what, []).append(index)
