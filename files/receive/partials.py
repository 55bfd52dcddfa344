"""Where files wait until they are whole and checked: a private folder inside the receiver's.

A partial file is named by the digest of its path, so that the same command finds it again.

One transfer has the folder at a time, and another takes the next, with a number. A lock decides
that within a host. Over NFS it holds no further, so a transfer also leaves a mark that names its
host, and keeps out of a folder with another host's mark.
"""

import errno
import fcntl
import hashlib
import os
import secrets
import stat
import time
from collections.abc import Set
from contextlib import closing, suppress
from pathlib import Path

from braidcast.files.listing import PARTIAL_FOLDER

EXPIRY_SECONDS = 7 * 24 * 3600
MAX_TRANSFERS = 64  # into one folder at a time
FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW

_MARK = "host-"


def remove_expired(folder: Path) -> None:
    """Remove partial data that nothing has been added to for a week, unless it is in use."""
    with suppress(OSError):
        root = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            tidy(root)
        finally:
            os.close(root)


def tidy(root: int, useless: Set[str] = frozenset()) -> set[str]:
    """Clear the folders that are not in use, also of these. Returns the partial files that stay."""
    left: set[str] = set()
    for number in range(MAX_TRANSFERS):
        with suppress(OSError), closing(Partials(root, _folder_name(number))) as partials:
            for name in partials.found.keys() & useless:
                partials.remove(name)
            left |= partials.found.keys() - useless
    return left


class Partials:
    def __init__(self, root: int, name: bytes) -> None:
        """Take a folder of partial files, and clear it of all that cannot be used."""
        self.name, self._mark = name, ""
        self.descriptor = os.open(name, FOLDER_FLAGS, dir_fd=root)
        try:
            self._take(root)
            self.found = self._take_stock()
            self._root = os.dup(root)
        except OSError:
            if self._mark:  # which may have kept the folder's user from removing it
                self._leave(root)
            os.close(self.descriptor)
            raise
        self._made = set(self.found)

    @classmethod
    def claim(cls, root: int) -> "Partials":
        for name in map(_folder_name, range(MAX_TRANSFERS)):
            with suppress(FileExistsError):
                os.mkdir(name, 0o700, dir_fd=root)
            try:
                return cls(root, name)
            except (BlockingIOError, FileNotFoundError, NotADirectoryError, PermissionError):
                pass  # it is in use, another user's, or no folder
            except OSError as error:
                if error.errno not in (errno.ELOOP, errno.ESTALE):
                    raise
        raise OSError(errno.EBUSY, "no folder for partial data can be had")

    @staticmethod
    def name_for(path: bytes) -> str:
        return hashlib.sha256(path).hexdigest()[:32]

    def open(self, name: str) -> int:
        """One that has vanished is not made again, since it would have holes for what it held."""
        flags = os.O_RDWR | os.O_NOFOLLOW | (0 if name in self._made else os.O_CREAT | os.O_TRUNC)
        descriptor = os.open(name, flags, 0o666, dir_fd=self.descriptor)
        self._made.add(name)
        return descriptor

    def remove(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(name, dir_fd=self.descriptor)

    def forget(self, name: str) -> None:
        """It has been given its final name, or is of no more use."""
        self._made.discard(name)
        self.found.pop(name, None)

    def clear(self) -> None:
        for name in self._made:
            self.remove(name)

    def close(self) -> None:
        self._leave(self._root)
        for descriptor in (self.descriptor, self._root):
            with suppress(OSError):
                os.close(descriptor)

    def _leave(self, root: int) -> None:
        self.remove(self._mark)
        with suppress(OSError):  # it stays if it holds anything
            os.rmdir(self.name, dir_fd=root)

    def _take(self, root: int) -> None:
        status = os.fstat(self.descriptor)
        host = _host_of(status)
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # without locks, no mark can be known to be a dead transfer's
            host = secrets.token_hex(8)
        if not os.path.samestat(status, os.lstat(self.name, dir_fd=root)):
            raise FileNotFoundError  # its last user has just removed it
        self._mark = _MARK + host
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
        os.close(os.open(self._mark, flags, 0o600, dir_fd=self.descriptor))

    def _take_stock(self) -> dict[str, os.stat_result]:
        """Of two hosts that mark a folder at the same moment, at least one sees the other."""
        names = os.listdir(self.descriptor)  # noqa: PTH208 (a descriptor)
        found = {name: os.lstat(name, dir_fd=self.descriptor) for name in names}
        if not (mark := found.pop(self._mark, None)):
            raise FileNotFoundError
        oldest = time.time() - EXPIRY_SECONDS
        is_recent = any(status.st_mtime > oldest for status in found.values())
        if is_recent and any(name.startswith(_MARK) for name in found):
            raise BlockingIOError
        for name, status in list(found.items()):
            # With a second name it is also a finished file, which must not be written to.
            own = stat.S_ISREG(status.st_mode) and (status.st_nlink, status.st_uid) == (
                1,
                mark.st_uid,
            )
            if not (own and status.st_mtime > oldest and status.st_mode & 0o600 == 0o600):
                os.unlink(name, dir_fd=self.descriptor)
                del found[name]
        return found


def _host_of(folder: os.stat_result) -> str:
    """The same for all between whom a lock on this folder holds, also after a restart."""
    machine = b""
    with suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes()
    return hashlib.sha256(
        f"{os.uname().nodename} {machine!r} {folder.st_dev}".encode()
    ).hexdigest()[:16]


def _folder_name(number: int) -> bytes:
    return PARTIAL_FOLDER + (b"-%d" % number if number else b"")
