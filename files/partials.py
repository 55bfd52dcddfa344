"""Where files wait until they are whole and checked: a private folder inside the receiver's.

A partial file is named by the digest of its path, so that the same command finds it again.
A transfer locks the folder. One that finds it locked takes another, with a number.
"""

import errno
import fcntl
import hashlib
import os
import stat
import time
from contextlib import suppress
from pathlib import Path

from braidcast.files.listing import PARTIAL_FOLDER

EXPIRY_SECONDS = 7 * 24 * 3600
MAX_TRANSFERS = 64  # into one folder at a time
FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW


def remove_expired(folder: Path) -> None:
    """Remove partial data that nothing has been added to for a week, unless it is in use."""
    with suppress(OSError):
        root = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            for number in range(MAX_TRANSFERS):
                with suppress(OSError):
                    Partials(root, _folder_name(number)).close()
        finally:
            os.close(root)


class Partials:
    def __init__(self, root: int, name: bytes) -> None:
        """Lock a folder of partial files, and clear it of all that cannot be used."""
        self._root, self.name = root, name
        self.descriptor = os.open(name, FOLDER_FLAGS, dir_fd=root)
        try:
            self._lock()
            self.sizes = self._take_stock()  # as found
        except OSError:
            os.close(self.descriptor)
            raise

    @classmethod
    def claim(cls, root: int) -> "Partials":
        for name in map(_folder_name, range(MAX_TRANSFERS)):
            with suppress(FileExistsError):
                os.mkdir(name, 0o700, dir_fd=root)
            with suppress(OSError):  # it is in use, another user's, or no folder
                return cls(root, name)
        raise OSError(errno.EBUSY, "no folder for partial data can be had")

    @staticmethod
    def name_for(path: bytes) -> str:
        return hashlib.sha256(path).hexdigest()[:32]

    def open(self, name: str) -> int:
        return os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666, dir_fd=self.descriptor)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(name, dir_fd=self.descriptor)

    def close(self) -> None:
        with suppress(OSError):  # it stays if it holds anything
            os.rmdir(self.name, dir_fd=self._root)
        os.close(self.descriptor)

    def _lock(self) -> None:
        try:
            fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # not every file system has locks
        if not os.path.samestat(os.fstat(self.descriptor), os.lstat(self.name, dir_fd=self._root)):
            raise FileNotFoundError  # its last user has just removed it

    def _take_stock(self) -> dict[str, int]:
        sizes, oldest = {}, time.time() - EXPIRY_SECONDS
        for name in os.listdir(self.descriptor):  # noqa: PTH208 (a descriptor)
            status = os.lstat(name, dir_fd=self.descriptor)
            # With a second name it is also a finished file, which must not be written to.
            own = stat.S_ISREG(status.st_mode) and status.st_nlink == 1
            if own and status.st_mtime > oldest and status.st_mode & 0o600 == 0o600:
                sizes[name] = status.st_size
            else:
                os.unlink(name, dir_fd=self.descriptor)
        return sizes


def _folder_name(number: int) -> bytes:
    return PARTIAL_FOLDER + (b"-%d" % number if number else b"")
