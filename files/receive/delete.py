"""Deleting what a receiver's folders hold beyond the list. Nothing is deleted through a link."""

import errno
import os
import stat
from collections.abc import Callable, Container
from contextlib import suppress
from itertools import accumulate
from posixpath import dirname, join

from braidcast.files.cache import cache_folder
from braidcast.files.filesystems import Identity, identity
from braidcast.files.hash_cache import version_of
from braidcast.files.listing import is_reserved
from braidcast.files.manifest import Manifest
from braidcast.files.patterns import Filter
from braidcast.files.receive.access import could_write, unlock
from braidcast.files.receive.partials import FOLDER_FLAGS
from braidcast.files.receive.rename import status_of
from braidcast.files.sharing import MARKS


class Deleter:
    def __init__(self, manifest: Manifest, step: Callable[[], None], *, is_dry: bool) -> None:
        self.deleted: list[bytes] = []  # a folder's path ends in a slash
        self.errors: list[tuple[bytes, OSError]] = []
        self._filter, self._spared = Filter(manifest.choices.rules), set(manifest.spared)
        self._named, self._is_dry, self._step = set(manifest.named), is_dry, step
        self._kept: set[Identity] = set()  # folders in which nothing is deleted
        self._on_the_way: set[Identity] = set()  # to those that links lead to
        with suppress(OSError):  # this very node may be running from there
            self._kept.add(identity(cache_folder().stat()))

    def keep(self, folder: int) -> None:
        """One that was written to through a link. It may have another name in the mirror."""
        self._kept.add(identity(os.fstat(folder)))

    def keep_way(self, folder: int, path: bytes) -> None:
        """The links and folders by which this path leads where it does."""
        for way in accumulate(path.split(b"/"), lambda above, name: above + b"/" + name):
            status = os.lstat(way or b"/", dir_fd=folder)
            is_new = identity(status) not in self._on_the_way
            self._on_the_way.add(identity(status))
            if is_new and stat.S_ISLNK(status.st_mode):
                self.keep_way(folder, join(dirname(way), os.readlink(way, dir_fd=folder)))

    def clear(self, folder: int, prefix: bytes, wanted: Container[bytes]) -> bool:
        """Delete all but these names. Returns whether all else is gone."""
        if identity(os.fstat(folder)) in self._kept:
            return False
        names = map(os.fsencode, os.listdir(folder))
        return all([self.remove(folder, prefix, name) for name in names if name not in wanted])  # noqa: C419

    def remove(self, folder: int, prefix: bytes, name: bytes) -> bool:
        """With all that is in it. False if something stays."""
        self._step()
        path = prefix + name
        try:
            status = os.lstat(name, dir_fd=folder)
            is_folder = stat.S_ISDIR(status.st_mode)
            if is_reserved(name) or path in self._spared or self._filter.excludes(path, is_folder):
                return False
            if version_of(status) in self._named:
                raise OSError("it is the source of this transfer")
            if is_folder and not self._empty(folder, path, name, status):
                return False
            if identity(status) in self._on_the_way:
                return False
            if not self._is_dry:
                (os.rmdir if is_folder else os.unlink)(name, dir_fd=folder)
            elif not could_write(folder):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            self.deleted.append(path + b"/" * is_folder)
        except FileNotFoundError:
            pass  # a host that shares the folder was quicker
        except OSError as error:
            self.errors.append((path, error))
            return False
        except RecursionError:
            self.errors.append((path, OSError("its folders are nested too deeply")))
            return False
        return True

    def _empty(self, folder: int, path: bytes, name: bytes, status: os.stat_result) -> bool:
        """A folder of ours that its mode shuts is opened for the time."""
        if not self._is_dry and status.st_mode & 0o500 != 0o500:
            unlock(name, folder, status)
        inner, mode = os.open(name, FOLDER_FLAGS, dir_fd=folder), stat.S_IMODE(status.st_mode)
        is_shut, is_empty = mode & 0o700 != 0o700 and not self._is_dry, False
        try:
            if is_shut:
                with suppress(PermissionError):
                    os.fchmod(inner, mode | 0o700)
            if status_of(MARKS.encode(), inner):
                raise OSError(f"another copy writes there, or was killed and left {MARKS}")
            is_empty = self.clear(inner, path + b"/", ())
            return is_empty
        finally:
            if is_shut and not is_empty:
                with suppress(PermissionError):
                    os.fchmod(inner, mode)
            os.close(inner)
