"""A file's owner, mode and time. Each is tried, and what the system refuses is named."""

import errno
import os
import stat
from collections.abc import Callable
from functools import partial
from typing import Any

from braidcast.files.listing import PERMISSIONS, Entry

_REFUSALS = errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EROFS


def is_stamped(entry: Entry, status: os.stat_result) -> bool:
    same_mode = _mode_for(entry, status) in (None, stat.S_IMODE(status.st_mode))
    return same_mode and entry.mtime_ns in (None, status.st_mtime_ns)


def stamp(
    entry: Entry,
    file: int | str | bytes,
    folder: int | None = None,
    replaced: os.stat_result | None = None,
    status: os.stat_result | None = None,
) -> list[str]:
    """Returns what was lost. A file that replaces another takes over its owner and group.

    `file` is a descriptor, a link, or a name that only this transfer can reach.
    """
    at: dict[str, Any] = {"dir_fd": folder, "follow_symlinks": folder is None}
    look = partial(os.stat, file, **at)
    status, lost = status or look(), []
    if replaced and stat.S_IFMT(replaced.st_mode) == stat.S_IFMT(status.st_mode):
        user, group = replaced.st_uid, replaced.st_gid
        if user != status.st_uid and not _works(os.chown, file, user, -1, **at):
            lost.append("owner")
        if group != status.st_gid and not _works(os.chown, file, -1, group, **at):
            lost.append("group")
        if entry.mode is None:
            entry = entry._replace(mode=replaced.st_mode)
    mode = _mode_for(entry, status)
    if mode is not None and mode != stat.S_IMODE(status.st_mode):
        _works(os.chmod, file, mode, dir_fd=folder)
        if stat.S_IMODE(look().st_mode) != mode:  # some file systems only pretend
            lost.append("permissions")
    if (time := entry.mtime_ns) is not None and not _works(os.utime, file, ns=(time, time), **at):
        lost.append("time")
    return lost


def _mode_for(entry: Entry, status: os.stat_result) -> int | None:
    """A folder keeps the setgid bit that it has, on which a team's sharing rests."""
    if entry.mode is None or entry.kind == "link":
        return None
    return entry.mode & PERMISSIONS | status.st_mode & stat.S_ISGID * (entry.kind == "folder")


def _works(call: Callable[..., None], *arguments: object, **options: object) -> bool:
    try:
        call(*arguments, **options)
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        return False
    return True
