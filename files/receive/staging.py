"""Where each entry's partial file lies.

A file takes its group and its ACL from the folder in which it is made, and cannot be renamed onto
another disk. So a folder that differs from the one above it in any of these begins a *staging
area*, with a partial folder of its own. So does one whose parent we may not write to.

Each area holds descriptors, so there are at most MAX_AREAS. Past that, a partial file lies
*beside* its final name, under the lock of some area. It does so too in a pool of disks, where the
folder in which a file is made decides on its disk.
"""

import errno
import os
import re
import stat
from contextlib import suppress
from typing import NamedTuple

from braidcast.files.filesystems import FileSystem
from braidcast.files.listing import PARTIAL_FOLDER, TOP, Listing
from braidcast.files.receive.access import may_write
from braidcast.files.receive.attributes import read_acl
from braidcast.files.receive.descriptors import Descriptors, names_in
from braidcast.files.receive.partials import PartialFolder, is_expired, partial_name, tidy
from braidcast.files.receive.rename import status_of

MAX_AREAS = 32

_BESIDE_NAME = re.compile(re.escape(PARTIAL_FOLDER) + rb"(-\d+)?-[0-9a-f]{32}")


class Traits(NamedTuple):
    """What a folder decides about the files that are made in it."""

    device: int
    group: int | None
    default_acl: bytes

    @classmethod
    def of(cls, folder: int) -> "Traits":
        status = os.fstat(folder)
        group = status.st_gid if status.st_mode & stat.S_ISGID else None
        return cls(status.st_dev, group, read_acl(folder, "system.posix_acl_default"))


class StagingArea:
    """A folder with a partial folder in it. One that cannot have any may hold the right files."""

    def __init__(self, index: int, folder: int, *, dry_run: bool) -> None:
        self.index, self.inode = index, os.fstat(folder).st_ino
        self.is_shut = not may_write(folder)
        self.stale: set[str] = set()  # the files in all the idle partial folders here
        self.held: PartialFolder | None = None
        self._error = OSError(errno.EBADF, "the transfer is over")
        if not dry_run:
            self.stale = tidy(folder)
            try:
                self.held = PartialFolder.first_free(folder)
            except OSError as error:
                self._error = error

    def partials(self) -> PartialFolder:
        """The partial folder. It raises the reason why there is none."""
        if not self.held:
            raise self._error
        return self.held

    def close(self) -> None:
        held, self.held = self.held, None
        if held:
            held.close()


class _Placement(NamedTuple):
    """Where the partial files of one folder's entries lie."""

    area: StagingArea
    traits: Traits  # the folder's own
    is_beside: bool


class Staging:
    def __init__(self, listing: Listing, descriptors: Descriptors, *, dry_run: bool) -> None:
        self._listing, self._entries = listing, listing.entries
        self._descriptors, self._folder = descriptors, descriptors.folders.get
        self._dry_run = dry_run
        self._placements: dict[int, _Placement] = {}  # by folder
        self._areas: list[StagingArea] = []  # those that have a partial folder
        self._left_beside: dict[int, dict[str, os.stat_result]] = {}  # by folder, and name
        self._made: dict[int, str] = {}  # the partial files that were opened: by entry, the name
        self._has_leftovers = False  # anywhere. Most transfers have none to look for

    def add_folder(self, index: int, *, exists: bool) -> None:
        """Decide where this folder's partial files go, before anything in it is looked at."""
        above = None if index == TOP else self._placements[self._entries[index].parent]
        if above and not exists:
            self._placements[index] = above
            return
        folder = self._folder(index)
        traits = Traits.of(folder)
        if above and above.traits == traits and not above.area.is_shut:
            placement = above
        elif len(self._areas) >= MAX_AREAS:
            placement = _Placement(self._areas[0], traits, is_beside=True)
        else:
            is_pool = FileSystem.of(folder).is_pool
            area = StagingArea(index, folder, dry_run=self._dry_run)
            if area.held:
                self._areas.append(area)
                self._has_leftovers |= bool(area.held.leftovers)
            placement = _Placement(area, traits, is_beside=is_pool)
        self._placements[index] = placement
        if placement.is_beside and placement.area.held:
            self._find_left_beside(index, placement.area.held)

    def area_in(self, folder: int) -> StagingArea:
        return self._placements[folder].area

    def device_of(self, folder: int) -> int:
        return self._placements[folder].traits.device

    def is_beside(self, index: int) -> bool:
        return self._placements[self._entries[index].parent].is_beside

    def locate(self, index: int) -> tuple[int, str]:
        """The folder and the name of an entry's partial file."""
        parent = self._entries[index].parent
        area, _, is_beside = self._placements[parent]
        if is_beside:
            return self._folder(parent), self.name_beside(index)
        name = self._made.get(index) or partial_name(self._listing.path(index))
        return area.partials().descriptor, name

    def name_beside(self, index: int) -> str:
        """A name in the entry's own folder, which only the holder of its area's lock uses."""
        area = self.area_in(self._entries[index].parent)
        path = b"%d/%s" % (area.inode, self._listing.path(index))
        return f"{area.partials().name.decode()}-{partial_name(path)}"

    def leftover(self, index: int) -> os.stat_result | None:
        """The partial file that an earlier transfer left, as it was found."""
        found = self._has_leftovers and self._leftovers_near(index)
        return found.get(self.locate(index)[1]) if found else None

    def open(self, index: int) -> int:
        """The descriptor of an entry's partial file, which is made if need be."""
        return self._descriptors.file("partial", index, self._open)

    def forget(self, index: int) -> None:
        """An entry's partial file has been given its final name, or is gone."""
        self._made.pop(index, None)
        if self._has_leftovers and (found := self._leftovers_near(index)):
            found.pop(self.locate(index)[1], None)

    def discard(self, index: int) -> None:
        self._descriptors.close_file("partial", index)
        if self._entries[index].parent in self._placements:
            with suppress(OSError):
                folder, name = self.locate(index)
                self.forget(index)
                os.unlink(name, dir_fd=folder)

    def finish(self) -> None:
        """Remove all partial data of this list's entries, also in other transfers' idle folders."""
        self._descriptors.close_file("partial")
        if self._left_beside:
            self._discard_leftovers()
        if useless := {name for area in self._areas for name in area.stale}:
            paths = map(self._listing.path, range(len(self._entries)))
            useless.intersection_update(map(partial_name, paths))
        for area in self._areas:
            area.close()
            if area.stale & useless:
                with suppress(OSError):
                    tidy(self._folder(area.index), useless)

    def close(self, *, clear: bool) -> None:
        """With `clear`, no partial file of this list is left for the next transfer."""
        if clear:
            for index in list(self._made):
                self.discard(index)
            self._discard_leftovers()
        for area in self._areas:
            area.close()

    def _open(self, index: int) -> int:
        folder, name = self.locate(index)
        flags, entry = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK, self._entries[index]
        # One that has vanished is not made again, since it would have holes for what it held.
        if index in self._made or self.leftover(index):
            descriptor = os.open(name, flags, dir_fd=folder)
            if self.is_beside(index):
                self._refuse_if_swapped(index, descriptor)
        else:
            mode = 0o666 if entry.mode is None else entry.mode & 0o777 | 0o600
            if self.is_beside(index):
                self.discard(index)
                flags |= os.O_EXCL
                if status_of(entry.name, folder):  # which may be more private than what is sent
                    mode = 0o600
            descriptor = os.open(name, flags | os.O_CREAT | os.O_TRUNC, mode, dir_fd=folder)
        self._made[index] = name
        return descriptor

    def _refuse_if_swapped(self, index: int, descriptor: int) -> None:
        """Outside a partial folder, another user may have put something else under the name."""
        try:
            if (
                not self.area_in(self._entries[index].parent)
                .partials()
                .is_own(os.fstat(descriptor))
            ):
                raise OSError("its partial file has been replaced")
        except OSError:
            os.close(descriptor)
            raise

    def _leftovers_near(self, index: int) -> dict[str, os.stat_result] | None:
        parent = self._entries[index].parent
        if not (placement := self._placements.get(parent)) or not placement.area.held:
            return None
        return (
            self._left_beside.get(parent) if placement.is_beside else placement.area.held.leftovers
        )

    def _discard_leftovers(self) -> None:
        for index, entry in enumerate(self._entries):
            if entry.parent in self._left_beside or self._leftovers_near(index):
                self.discard(index)

    def _find_left_beside(self, index: int, partials: PartialFolder) -> None:
        folder = self._folder(index)
        for name in map(bytes.decode, filter(_BESIDE_NAME.fullmatch, names_in(folder))):
            leftovers = self._left_beside.setdefault(index, {})
            with suppress(FileNotFoundError):
                status = os.lstat(name, dir_fd=folder)
                # Its mtime may be the sent one already, a moment before it gets its name.
                if is_expired(status.st_ctime):
                    with suppress(OSError):
                        os.unlink(name, dir_fd=folder)
                elif partials.is_resumable(status):
                    leftovers[name], self._has_leftovers = status, True
