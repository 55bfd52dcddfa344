"""Deleting what a receiver's folders hold beyond the list. No link is ever followed."""

import os
import stat
from collections.abc import Callable, Container
from contextlib import suppress

from braidcast.files.listing import is_reserved
from braidcast.files.manifest import Manifest
from braidcast.files.partials import FOLDER_FLAGS
from braidcast.files.patterns import Filter


class Mirror:
    def __init__(self, manifest: Manifest, step: Callable[[], None]) -> None:
        self.deleted: list[bytes] = []  # a folder's path ends in a slash
        self.errors: list[tuple[bytes, OSError]] = []
        self._filter, self._spared = Filter(manifest.choices.rules), set(manifest.spared)
        self._is_dry, self._step = manifest.choices.dry_run, step

    def clear(self, folder: int, prefix: bytes, wanted: Container[bytes]) -> bool:
        """Delete all but these names. Returns whether all else is gone."""
        names = map(os.fsencode, os.listdir(folder))
        return all([self.remove(folder, prefix, name) for name in names if name not in wanted])  # noqa: C419

    def remove(self, folder: int, prefix: bytes, name: bytes) -> bool:
        """With all that is in it. False if something stays."""
        self._step()
        path = prefix + name
        try:
            is_folder = stat.S_ISDIR(os.lstat(name, dir_fd=folder).st_mode)
            if is_reserved(name) or path in self._spared or self._filter.excludes(path, is_folder):
                return False
            if is_folder and not self.empty(folder, prefix, name):
                return False
            if not self._is_dry:
                (os.rmdir if is_folder else os.unlink)(name, dir_fd=folder)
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

    def empty(self, folder: int, prefix: bytes, name: bytes) -> bool:
        """A folder of ours that its mode shuts is opened for the time."""
        inner = os.open(name, FOLDER_FLAGS, dir_fd=folder)
        try:
            mode = stat.S_IMODE(os.fstat(inner).st_mode)
            if is_shut := mode & 0o700 != 0o700 and not self._is_dry:
                with suppress(PermissionError):
                    os.fchmod(inner, mode | 0o700)
            is_empty = self.clear(inner, prefix + name + b"/", ())
            if is_shut and not is_empty:
                with suppress(PermissionError):
                    os.fchmod(inner, mode)
            return is_empty
        finally:
            os.close(inner)
