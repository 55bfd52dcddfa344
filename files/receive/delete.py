"""Deleting what a receiver's folders hold beyond the list. It enters no link, and no mount."""

import errno
import os
import stat
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import accumulate
from posixpath import dirname, join

from braidcast.files.filesystems import PATH_FLAGS, Identity, identity, mount_of
from braidcast.files.hash_cache import version_of
from braidcast.files.listing import is_reserved
from braidcast.files.manifest import Manifest
from braidcast.files.patterns import Filter
from braidcast.files.receive.access import could_write, is_locked, unlock
from braidcast.files.receive.descriptors import FOLDER_FLAGS, OpenFolders, names_in
from braidcast.files.receive.rename import status_of
from braidcast.files.receive.spelling import extra_names
from braidcast.files.sharing import MARKERS
from braidcast.network.cache import cache_folder

MOUNTED = "something is mounted there, and --delete stops at mounts; --exclude it"


@dataclass(eq=False)
class _Folder:
    """A folder that is being emptied. These form a stack, since a tree may be of any depth."""

    parent: "_Folder | None"
    name: bytes
    prefix: bytes  # of the paths in it
    status: os.stat_result
    names: list[bytes] | None = None  # that are still to go. None until it has been listed
    is_empty: bool = True  # nothing has had to stay so far

    def locate(self) -> tuple["_Folder", bytes, int]:
        assert self.parent
        return self.parent, self.name, FOLDER_FLAGS


class Deleter:
    def __init__(self, manifest: Manifest, step: Callable[[], None], *, is_trial: bool) -> None:
        """A trial deletes nothing, and gives the account of what would go."""
        self.deleted: list[bytes] = []  # a folder's path ends in a slash
        self.errors: list[tuple[bytes, OSError]] = []
        self._filter, self._spared = Filter(manifest.choices.rules), set(manifest.spared)
        self._sources, self._step = set(manifest.named), step
        self._is_trial, self._may_unlock = is_trial, not manifest.choices.dry_run
        self._kept: set[Identity] = set()  # folders in which nothing is deleted
        self._on_the_way: set[Identity] = set()  # the links and folders that lead to those
        with suppress(OSError):  # this very node may be running from there
            self._kept.add(identity(cache_folder().stat()))

    def keep(self, folder: int) -> None:
        """Spare a folder that was written to through a link. The mirror may hold it too."""
        self._kept.add(identity(os.fstat(folder)))

    def keep_way(self, folder: int, path: bytes) -> None:
        """Spare the links and folders by which this path leads where it does."""
        for way in accumulate(path.split(b"/"), lambda above, name: above + b"/" + name):
            status = os.lstat(way or b"/", dir_fd=folder)
            is_new = identity(status) not in self._on_the_way
            self._on_the_way.add(identity(status))
            if is_new and stat.S_ISLNK(status.st_mode):
                self.keep_way(folder, join(dirname(way), os.readlink(way, dir_fd=folder)))

    def extra(self, folder: int, prefix: bytes, wanted: Collection[bytes]) -> list[bytes]:
        """The names in a folder that are neither wanted nor spared."""
        self._step()
        if identity(os.fstat(folder)) in self._kept:
            return []
        statuses = ((name, status_of(name, folder)) for name in extra_names(folder, wanted))
        return [
            name
            for name, status in statuses
            if status and not self._is_spared(prefix, name, status)
        ]

    def remove(self, folder: int, prefix: bytes, names: list[bytes]) -> bool:
        """Delete these, with all that is in them. Returns whether all is gone."""
        current = top = _Folder(None, b"", prefix, os.fstat(folder), names[::-1])
        with closing(OpenFolders(top, folder, _Folder.locate)) as folders:
            while current.parent or current.names:
                self._step()
                path = current.prefix.removesuffix(b"/")
                try:
                    if current.names is None:
                        self._list(current, folders.get)
                    elif current.names:
                        path = current.prefix + (name := current.names.pop())
                        current = self._visit(current, folders.get(current), name)
                    else:
                        emptied, current = current, current.locate()[0]
                        self._leave(emptied, folders)
                except FileNotFoundError:
                    pass  # a host that shares the folder was quicker
                except OSError as error:
                    self.errors.append((path, error))
                    current.is_empty = False
        return top.is_empty

    def _is_spared(self, prefix: bytes, name: bytes, status: os.stat_result) -> bool:
        path, is_folder = prefix + name, stat.S_ISDIR(status.st_mode)
        return is_reserved(name) or path in self._spared or self._filter.excludes(path, is_folder)

    def _list(self, folder: _Folder, open_folder: Callable[[_Folder], int]) -> None:
        folder.names = []
        descriptor = open_folder(folder)
        if status_of(MARKERS.encode(), descriptor):
            raise OSError(f"another copy writes there, or was killed and left {MARKERS}")
        folder.names = names_in(descriptor)

    def _visit(self, folder: _Folder, descriptor: int, name: bytes) -> _Folder:
        """Delete a file, or step into a folder. Returns the folder to go on in."""
        status = os.lstat(name, dir_fd=descriptor)
        if self._is_spared(folder.prefix, name, status) or identity(status) in self._kept:
            folder.is_empty = False
        elif version_of(status) in self._sources:
            raise OSError("it is the source of this transfer")
        elif not stat.S_ISDIR(status.st_mode):
            self._delete(folder, descriptor, name, status)
        elif is_mount(name, descriptor):
            raise OSError(MOUNTED)
        else:
            if self._may_unlock and is_locked(status):
                unlock(name, descriptor, status)
            return _Folder(folder, name, folder.prefix + name + b"/", status)
        return folder

    def _leave(self, folder: _Folder, folders: OpenFolders[_Folder]) -> None:
        """Delete a folder if it is empty now. One that stays gets its mode back."""
        parent = folder.locate()[0]
        if self._may_unlock and is_locked(folder.status):
            with suppress(OSError):
                os.fchmod(folders.get(folder), stat.S_IMODE(folder.status.st_mode))
        folders.forget(folder)
        if folder.is_empty:
            self._delete(parent, folders.get(parent), folder.name, folder.status)
        else:
            parent.is_empty = False

    def _delete(
        self, folder: _Folder, descriptor: int, name: bytes, status: os.stat_result
    ) -> None:
        if identity(status) in self._on_the_way:
            folder.is_empty = False
            return
        is_folder = stat.S_ISDIR(status.st_mode)
        if self._is_trial:
            if not could_write(descriptor):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        else:
            try:
                (os.rmdir if is_folder else os.unlink)(name, dir_fd=descriptor)
            except OSError as error:  # a single file can be mounted too
                if error.errno == errno.EBUSY and is_mount(name, descriptor):
                    raise OSError(MOUNTED) from None
                raise
        self.deleted.append(folder.prefix + name + (b"/" if is_folder else b""))


def is_mount(name: bytes, folder: int) -> bool:
    inner = os.open(name, PATH_FLAGS | os.O_NOFOLLOW, dir_fd=folder)
    try:
        return mount_of(inner) != mount_of(folder)
    finally:
        os.close(inner)
