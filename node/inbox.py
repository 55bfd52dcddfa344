"""A file on its way into a receiver's folder. It gets its name only once its SHA-256 is right."""

import errno
import fcntl
import hashlib
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

_PARTIAL = ".braidcast-{}.part"
MAX_NAME_BYTES = 255


class Refusal(Exception):
    """Why a receiver does not have the file, for the sender to show."""


def explain(error: OSError, folder: Path) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    return f"cannot write in {folder}: {'the disk is full' if full else error.strerror or error}"


def remove_leftovers(folder: Path) -> None:
    """Remove the partial files of nodes that were killed. A live node holds a lock on its own."""
    with suppress(OSError):
        for path in folder.glob(_PARTIAL.format("[0-9a-f]" * 16)):
            # An empty one may be too new to be locked, and takes no room.
            with suppress(OSError), path.open("rb") as file:
                if path.stat().st_size:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()


class IncomingFile:
    """Every method may block on the disk, and may raise Refusal or OSError."""

    def __init__(self, folder: Path, name: bytes, size: int, *, overwrite: bool) -> None:
        unsafe = name in (b"", b".", b"..") or b"/" in name or b"\0" in name
        if unsafe or len(name) > MAX_NAME_BYTES:
            raise Refusal(f"{name[:80]!r} is not the name of a file")
        self.path = folder / os.fsdecode(name)
        self._overwrite = overwrite
        folder.mkdir(parents=True, exist_ok=True)
        self._check_name_is_free()
        remove_leftovers(folder)
        if (free := shutil.disk_usage(folder).free) < size:
            raise Refusal(
                f"the disk is full: {size:,} bytes are needed, {folder} has {free:,} free"
            )
        self._partial = folder / _PARTIAL.format(secrets.token_hex(8))
        self._file = self._partial.open("xb")
        with suppress(OSError):  # not every file system has locks
            fcntl.flock(self._file, fcntl.LOCK_EX)
        self._hash = hashlib.sha256()

    def write(self, data: memoryview) -> None:
        self._file.write(data)
        self._hash.update(data)

    def check(self, sha256: bytes) -> None:
        self._file.flush()
        if self._hash.digest() != sha256:
            raise Refusal("what it decoded has the wrong SHA-256")

    def store(self) -> None:
        os.fsync(self._file.fileno())
        if self._overwrite:
            self._partial.replace(self.path)
        else:
            try:
                os.link(self._partial, self.path)  # unlike a rename, this cannot replace a file
            except OSError:  # it exists, or the file system has no links
                self._check_name_is_free()
                self._partial.rename(self.path)
        self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self._partial.unlink()

    def _check_name_is_free(self) -> None:
        if self.path.is_dir() and not self.path.is_symlink():
            raise Refusal(f"{self.path} is a folder")
        if os.path.lexists(self.path) and not self._overwrite:
            raise Refusal(f"{self.path} exists; --overwrite replaces it")
