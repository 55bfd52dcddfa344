"""Giving a partial file its final name, in one step, and only if that may be done."""

import os
import shutil
from contextlib import suppress

_NEW_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL


def status_of(name: bytes, folder: int) -> os.stat_result | None:
    """The status of a name, or None if there is no such name. Any other error is not absence."""
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None


def move(old: str, old_folder: int, new: bytes, new_folder: int, *, overwrite: bool) -> None:
    """Rename a file. Without `overwrite`, a name that is taken raises FileExistsError."""
    if not overwrite:
        try:  # unlike a rename, this cannot replace a file
            os.link(old, new, src_dir_fd=old_folder, dst_dir_fd=new_folder, follow_symlinks=False)
        except FileExistsError:
            raise
        except OSError:  # the file system may have no links
            if status_of(new, new_folder):
                raise FileExistsError from None
        else:
            with suppress(OSError):  # the next transfer clears it away otherwise
                os.unlink(old, dir_fd=old_folder)
            return
    os.rename(old, new, src_dir_fd=old_folder, dst_dir_fd=new_folder)


def copy_to(file: int, name: str, folder: int, mode: int) -> None:
    """Make a new file with the contents of this one, and flush it."""
    with (
        os.fdopen(os.dup(file), "rb") as old,
        os.fdopen(os.open(name, _NEW_FLAGS, mode, dir_fd=folder), "wb") as new,
    ):
        old.seek(0)
        shutil.copyfileobj(old, new)
        new.flush()
        os.fsync(new.fileno())
