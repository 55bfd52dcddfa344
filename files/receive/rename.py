"""Giving a partial file its final name, in one step, and only if that may be done."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from braidcast.files.listing import Entry
from braidcast.files.receive.partials import Partials

READ_FLAGS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
_NEW_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL


def status_of(name: bytes, folder: int) -> os.stat_result | None:
    """None only if there is no such name. Any other error is not absence."""
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None


def move(old: str, old_folder: int, new: bytes, new_folder: int, *, overwrite: bool) -> None:
    """FileExistsError if the name is taken and may not be."""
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


@contextmanager
def copy_into(folder: int, entry: Entry, name: str, partials: Partials) -> Iterator[str]:
    """For a folder that no rename reaches though it is on the same disk, as under its own quota."""
    copy = remove_copy(folder, name, partials)
    try:
        if entry.kind == "link":
            os.symlink(entry.target, copy, dir_fd=folder)
        else:
            mode = os.lstat(name, dir_fd=partials.descriptor).st_mode & 0o777
            with suppress(PermissionError):
                os.chmod(name, 0o600, dir_fd=partials.descriptor)
            with (
                os.fdopen(os.open(name, READ_FLAGS, dir_fd=partials.descriptor), "rb") as old,
                os.fdopen(os.open(copy, _NEW_FLAGS, mode, dir_fd=folder), "wb") as new,
            ):
                shutil.copyfileobj(old, new)
                new.flush()
                os.fsync(new.fileno())
        yield copy
    finally:
        remove_copy(folder, name, partials)


def remove_copy(folder: int, name: str, partials: Partials) -> str:
    """Returns the name that `copy_into` uses, which is free now."""
    copy = f"{os.fsdecode(partials.name)}-{name}"
    with suppress(FileNotFoundError):
        os.unlink(copy, dir_fd=folder)
    return copy
