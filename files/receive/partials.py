"""Where files wait until they are whole and checked: a private folder inside the receiver's.

A partial file is named by the digest of its path, so that the same command finds it again.

One transfer has the folder at a time, and another takes the next, with a number. A lock decides
that within a host. Over NFS it holds no further, so a transfer also leaves a *claim* there, an
empty file that names its host, and keeps out of a folder with another host's claim.
"""

import errno
import fcntl
import hashlib
import os
import re
import secrets
import stat
import time
from collections.abc import Set
from contextlib import closing, suppress
from pathlib import Path

from braidcast.files.listing import PARTIAL_FOLDER
from braidcast.files.receive.descriptors import FOLDER_FLAGS, names_in

EXPIRY_SECONDS = 7 * 24 * 3600
MAX_TRANSFERS = 4096  # into one folder at a time

_CLAIM = "host-"
_FOLDER_NAME = re.compile(re.escape(PARTIAL_FOLDER) + rb"(-\d+)?")


def partial_name(path: bytes) -> str:
    return hashlib.sha256(path).hexdigest()[:32]


def is_expired(changed_at: float) -> bool:
    return changed_at <= time.time() - EXPIRY_SECONDS


def remove_expired(folder: Path) -> None:
    """Remove partial data that nothing has been added to for a week, unless it is in use."""
    with suppress(OSError):
        root = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            tidy(root)
        finally:
            os.close(root)


def tidy(root: int, useless: Set[str] = frozenset()) -> set[str]:
    """Clear the idle partial folders of what is expired or `useless`. Returns the files left."""
    left: set[str] = set()
    for name in sorted(filter(_FOLDER_NAME.fullmatch, names_in(root))):
        with suppress(OSError), closing(PartialFolder(root, name)) as folder:
            for file in folder.leftovers.keys() & useless:
                folder.remove(file)
            left |= folder.leftovers.keys() - useless
    return left


class PartialFolder:
    """A folder of partial files, which this transfer has to itself until it is closed."""

    def __init__(self, root: int, name: bytes) -> None:
        """Take the folder, and clear it of all that cannot be used."""
        self.name, self._claim = name, ""
        self.descriptor = os.open(name, FOLDER_FLAGS, dir_fd=root)
        try:
            self._take(root)
            self.leftovers = self._find_leftovers()  # what an earlier transfer left, by name
            self._root = os.dup(root)
        except OSError:
            if self._claim:  # which may have kept the folder's user from removing it
                self._leave(root)
            os.close(self.descriptor)
            raise

    @classmethod
    def first_free(cls, root: int) -> "PartialFolder":
        for number in range(MAX_TRANSFERS):
            name, is_new = PARTIAL_FOLDER + (b"-%d" % number if number else b""), False
            with suppress(FileExistsError):
                os.mkdir(name, 0o700, dir_fd=root)
                is_new = True
            try:
                return cls(root, name)
            except (BlockingIOError, FileNotFoundError, NotADirectoryError):
                pass  # it is in use, or no folder
            except PermissionError:
                if is_new:  # or else it is another user's
                    raise
            except OSError as error:
                if error.errno not in (errno.ELOOP, errno.ESTALE):
                    raise
        raise OSError(errno.EBUSY, f"{MAX_TRANSFERS:,} other transfers write there")

    def is_own(self, status: os.stat_result) -> bool:
        """Whether a file may be written to as a partial one. With a second name it is finished."""
        return stat.S_ISREG(status.st_mode) and (status.st_nlink, status.st_uid) == (1, self._user)

    def is_resumable(self, status: os.stat_result) -> bool:
        is_writable = status.st_mode & 0o600 == 0o600
        return self.is_own(status) and is_writable and not is_expired(status.st_mtime)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(name, dir_fd=self.descriptor)

    def close(self) -> None:
        self._leave(self._root)
        for descriptor in (self.descriptor, self._root):
            with suppress(OSError):
                os.close(descriptor)

    def _leave(self, root: int) -> None:
        self.remove(self._claim)
        with suppress(OSError):  # it stays if it holds anything
            os.rmdir(self.name, dir_fd=root)

    def _take(self, root: int) -> None:
        status = os.fstat(self.descriptor)
        host = _host_of(status)
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # without locks, no claim can be known to be a dead transfer's
            host = secrets.token_hex(8)
        if not os.path.samestat(status, os.lstat(self.name, dir_fd=root)):
            raise FileNotFoundError  # its last user has just removed it
        self._claim = _CLAIM + host
        flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
        os.close(os.open(self._claim, flags, 0o600, dir_fd=self.descriptor))

    def _find_leftovers(self) -> dict[str, os.stat_result]:
        """Of two hosts that claim a folder at the same moment, at least one sees the other here."""
        names = os.listdir(self.descriptor)  # noqa: PTH208 (a descriptor)
        found = {name: os.lstat(name, dir_fd=self.descriptor) for name in names}
        if not (claim := found.pop(self._claim, None)):
            raise FileNotFoundError
        self._user = claim.st_uid  # which a server may have mapped to another than ours
        is_claimed = any(name.startswith(_CLAIM) for name in found)
        if is_claimed and not all(is_expired(status.st_mtime) for status in found.values()):
            raise BlockingIOError
        for name, status in list(found.items()):
            if not self.is_resumable(status):
                os.unlink(name, dir_fd=self.descriptor)
                del found[name]
        return found


def _host_of(folder: os.stat_result) -> str:
    """A name that all share between whom a lock on this folder holds, also after a restart."""
    machine = b""
    with suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes()
    return hashlib.sha256(
        f"{os.uname().nodename} {machine!r} {folder.st_dev}".encode()
    ).hexdigest()[:16]
