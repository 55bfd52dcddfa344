"""Whether a receiver may change a folder, and unlocking one of its own that its mode shuts."""

import os
import stat
from contextlib import suppress


def may_write(folder: int) -> bool:
    return os.access(".", os.W_OK | os.X_OK, dir_fd=folder, effective_ids=True)


def could_write(folder: int) -> bool:
    """Whether the folder could be written to, once it was unlocked."""
    return os.fstat(folder).st_uid == os.geteuid() or may_write(folder)


def is_locked(status: os.stat_result) -> bool:
    return status.st_mode & stat.S_IRWXU != stat.S_IRWXU


def unlock(name: bytes, parent: int, status: os.stat_result, *, follow: bool = False) -> None:
    """Give a folder's owner all rights. Another user's folder may let us in as it is."""
    set_mode(name, parent, stat.S_IMODE(status.st_mode) | stat.S_IRWXU, follow=follow)


def set_mode(name: bytes, parent: int, mode: int, *, follow: bool = False) -> None:
    """Change a folder's mode, if that is permitted."""
    with suppress(PermissionError):
        try:
            os.chmod(name, mode, dir_fd=parent, follow_symlinks=follow)
        except (NotImplementedError, ValueError):
            # Without /proc, some C libraries cannot change a mode and refuse to follow a link.
            folder = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=parent)
            try:
                os.fchmod(folder, mode)
            finally:
                os.close(folder)
