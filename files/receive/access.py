"""Whether a receiver may change a folder, and opening one of its own that a mode has shut."""

import os
import stat
from contextlib import suppress


def may_write(folder: int) -> bool:
    return os.access(".", os.W_OK | os.X_OK, dir_fd=folder, effective_ids=True)


def could_write(folder: int) -> bool:
    """Once it has been opened."""
    return os.fstat(folder).st_uid == os.geteuid() or may_write(folder)


def unlock(name: bytes, parent: int, status: os.stat_result) -> None:
    """Give its owner all rights. Another user's folder may let us in as it is."""
    if status.st_mode & 0o700 != 0o700:
        # Without /proc, some C libraries cannot change a mode and refuse to follow a link.
        with suppress(PermissionError, NotImplementedError, ValueError):
            mode = stat.S_IMODE(status.st_mode) | 0o700
            os.chmod(name, mode, dir_fd=parent, follow_symlinks=False)
